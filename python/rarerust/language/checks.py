"""What a file must meet at any values of its parameters, and in any state. None of it is a part of the chain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..errors import ModelError
from . import symbolic
from .arithmetic import ExpressionGraph
from .symbolic import PicklesTrees, Step, Tree

ROUNDING = 1e-6
"""How far from a whole number a value may be, as files give their decimals to some seven digits."""
_CANCELLATION = 1e-12
"""What floating point may leave of terms that cancel, relative to them: thousands of roundings."""


@dataclass(frozen=True, eq=False)
class Amount(PicklesTrees):
    """The initial amount of a species, before it is rounded to a count."""

    species: str
    tree: Tree

    def check(self, graph: ExpressionGraph, parameters: Mapping[str, float]) -> None:
        """Raise unless it is whole but for rounding. However small, it is zero only if its terms cancel."""
        if not math.isfinite(value := graph.constant_value(self.tree, parameters)) or value.is_integer():
            return
        count = round(value)
        slack = ROUNDING if count else min(ROUNDING, _CANCELLATION * self._size(graph, parameters))
        if self.tree.is_Number or abs(value - count) >= slack:
            raise ModelError(
                f"The initial amount of {self.species!r} counts molecules, so it must be a whole number, "
                f"not {value:.12g}. Units are not converted: give the molecules in one unit of the file's amounts "
                "with --set system_size=NUMBER."
            )

    def _size(self, graph: ExpressionGraph, parameters: Mapping[str, float]) -> float:
        """Return the value that it would have if nothing cancelled."""

        def expand(tree: Tree) -> Step[float]:
            parts = symbolic.arguments(tree)
            if tree.is_Add or tree.is_Mul:
                return parts, sum if tree.is_Add else math.prod
            if isinstance(tree, symbolic.Where | symbolic.Minimum | symbolic.Maximum):
                value = graph.constant_value(tree, parameters)
                options = parts[1:] if isinstance(tree, symbolic.Where) else parts
                chosen = [part for part in options if graph.constant_value(part, parameters) == value]
                return chosen, lambda sizes: min(sizes, default=0)
            return (), lambda _: abs(graph.constant_value(tree, parameters))

        return symbolic.fold(self.tree, expand, {})


@dataclass(frozen=True, eq=False)
class Total(PicklesTrees):
    """The sum of the probabilities of an edge's destinations, and the transitions that the edge is a part of."""

    place: str
    edge: str
    enabled: Tree
    tree: Tree
    transitions: list[str]

    def fails(self, graph: ExpressionGraph) -> int:
        """Return the node that says whether the edge is enabled and the sum is not 1."""
        error = graph.node("abs", graph.node("sub", graph.lower(self.tree), graph.constant(1)))
        is_one = graph.node("le", error, graph.constant(ROUNDING))
        return graph.node("and", graph.lower(self.enabled), graph.node("not", is_one))


@dataclass(eq=False)
class Demands:
    """All that the file of a model demands of it."""

    is_strict: bool = False
    """Whether a jump out of a variable's range is an error, where the DSL would disable it."""
    booleans: set[str] = field(default_factory=set)
    """The variables that are only ever given 0 or 1."""
    amounts: list[Amount] = field(default_factory=list)
    totals: list[Total] = field(default_factory=list)
    unique_names: bool = False
    """Whether a part of the chain that is declared twice is an error, as it is where a program makes up the names."""
    is_derived: bool = False
    """Whether the model was made from another, which has met the demands on its lookups."""
