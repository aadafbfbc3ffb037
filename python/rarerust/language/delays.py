"""The law of a clock's delay: as it was written, and at given values of the parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import ModelError
from . import display
from .symbolic import PicklesTrees

_POSITIVE, _SIGNED = ("mean", "shape", "scale", "sigma"), ("mu",)
_MOST_STAGES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Delay(PicklesTrees):
    """A function of `rarerust.delays` and its arguments, of which the last is the shift."""

    name: str
    arguments: dict[str, Any]

    def written(self, show: Callable[[Any], str], word: Callable[[str], str] = str) -> str:
        """Return the call that makes it."""
        *others, shift = map(show, self.arguments.values())
        shifted = [] if shift == "0" else [f"{word('shift')}={shift}"]
        return f"{word(self.name)}({', '.join(others + shifted)})"

    def __repr__(self) -> str:
        return self.written(str)


@dataclass(frozen=True)
class Law:
    """A delay is `shift` and then a time of one of the engine's shapes."""

    shift: float
    name: str
    numbers: Mapping[str, float]

    @classmethod
    def of(cls, name: str, values: Mapping[str, float], owner: str) -> "Law":
        """Return that of a delay whose arguments have these values, or raise an error that names its `owner`."""
        for role, value in values.items():
            least = "positive" if role in _POSITIVE else "" if role in _SIGNED else "not negative"
            if not math.isfinite(value) or (least and value < 0) or (least == "positive" and value == 0):
                raise ModelError(
                    f"The {name} delay of {owner} has {role}={display.number(value)}. "
                    f"It must be finite{least and ' and '}{least}."
                )
        shift, numbers = values["shift"], {role: value for role, value in values.items() if role != "shift"}
        if name == "uniform":
            if (width := values["high"] - values["low"]) < 0:
                raise ModelError(f"The uniform delay of {owner} has its low above its high.")
            return cls(shift + values["low"], *(("uniform", {"width": width}) if width else ("fixed", {})))
        if name == "exponential":
            return cls(shift, "weibull", {"shape": 1.0, "scale": values["mean"]})
        return cls(shift + values["t"], name, {}) if name == "fixed" else cls(shift, name, numbers)

    @property
    def spec(self) -> dict[str, Any]:
        """As the engine takes it."""
        return {"shift": self.shift, "shape": {"name": self.name, **self.numbers}}

    @property
    def stages(self) -> int:
        """How many exponential stages of equal means it is made of, or zero if it is not made so."""
        shape = self.numbers.get("shape", 0.0)
        is_erlang = shape == 1 or (self.name == "gamma" and shape.is_integer() and shape <= _MOST_STAGES)
        return int(shape) if is_erlang and not self.shift else 0

    @property
    def mean(self) -> float:
        """It is infinite where it would overflow."""
        numbers = self.numbers
        try:
            if self.name == "weibull":
                return self.shift + numbers["scale"] * math.gamma(1 + 1 / numbers["shape"])
            if self.name == "lognormal":
                return self.shift + math.exp(numbers["mu"] + numbers["sigma"] ** 2 / 2)
        except OverflowError:
            return math.inf
        return self.shift + numbers.get("width", 0) / 2 + numbers.get("shape", 0) * numbers.get("scale", 0)
