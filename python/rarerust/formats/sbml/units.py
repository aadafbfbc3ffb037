"""Whether a unit of substance is one molecule."""

import math
from typing import Any

from .document import library

_AVOGADRO = 6.02214076e23
_MOLECULES = {"item": 1, "dimensionless": 1, "mole": _AVOGADRO, "avogadro": _AVOGADRO}
_DECADES = 1e-3
"""How far from a molecule a unit may be, in powers of ten, as files give Avogadro's number to three digits."""


def of_species(species: Any, model: Any) -> str:
    """Return the identifier of the unit of a species' amount. In level 3 there may be none."""
    return str(species.getSubstanceUnits() or ("substance" if model.getLevel() < 3 else model.getSubstanceUnits()))


def unless_molecules(unit: str, model: Any) -> str | None:
    """Return words for a unit, or None if it is a molecule or nothing is known of it."""
    if (definition := model.getUnitDefinition(unit) if unit else None) is None:
        if unit == "substance" and model.getLevel() < 3:
            return "moles, the default of level 2"
        return {"mole": "moles", "avogadro": "moles", "gram": "grams", "kilogram": "kilograms"}.get(unit)
    factors = list(definition.getListOfUnits())
    if abs(sum(map(_decades, factors))) < _DECADES:
        return None
    return f"the unit {unit!r} ({' '.join(map(_words, factors))})"


def _kind(factor: Any) -> str:
    return str(library().UnitKind_toString(factor.getKind()))


def _decades(factor: Any) -> float:
    """Return the logarithm of the number of molecules, which is NaN for a mass."""
    size = factor.getMultiplier() * _MOLECULES.get(_kind(factor), math.nan)
    return float(factor.getExponentAsDouble() * (math.log10(size) + factor.getScale())) if size > 0 else math.nan


def _words(factor: Any) -> str:
    size, power = float(f"1e{factor.getScale()}") * factor.getMultiplier(), factor.getExponentAsDouble()
    words = _kind(factor) if size == 1 else f"{size:g} {_kind(factor)}"
    return words if power == 1 else f"({words})^{power:g}"
