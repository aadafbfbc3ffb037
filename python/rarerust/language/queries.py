"""The questions that can be asked of a model. `Model`'s methods make them."""

import math
import numbers
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NoReturn, Self

import sympy

from ..errors import ModelError, OptionError, suggest
from . import display
from .declarations import Declarations
from .lookups import check_all_lookups
from .symbolic import ONE, ZERO, PicklesTrees, Tree, Where


def parameter_value(name: str, value: Any) -> float:
    """Return a parameter's value as a finite float, or raise."""
    is_real = isinstance(value, numbers.Real) or getattr(value, "is_number", False) is True
    try:
        if is_real and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except (OverflowError, TypeError):  # too large for a float, or complex
        pass
    raise ModelError(f"Parameter {name!r} must be a finite number, not {reprlib.repr(value)}.")


@dataclass(frozen=True, eq=False, repr=False)
class Query(PicklesTrees):
    """A quantity to estimate, at the model's parameter values except for `overrides`."""

    model: Declarations
    name: str
    overrides: Mapping[str, float]
    verb: ClassVar[str] = "query"
    is_of_chain: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for role, tree in self.arguments().items():
            if role in ("time", "earliest", "within", "reward", "per") and tree is not None:
                self._check_constant(role, self.model.value_if_constant(tree, self.overrides))

    def _check_constant(self, role: str, value: float | None) -> None:
        if value is None:
            return
        divides = role == "per" or (role == "within" and isinstance(self, TimeAverage))
        if not math.isfinite(value) or value < 0 or (divides and value == 0):
            raise ModelError(
                f"The argument {role!r} of query {self.name!r} must be finite and "
                f"{'positive' if divides else 'not negative'}, but it is {display.number(value)}."
            )

    @property
    def parameters(self) -> dict[str, float]:
        """The value of every parameter for this query, in the model's order."""
        values = {**self.model.parameters, **self.overrides}
        check_all_lookups(self.model, self.arguments().values(), values)  # as bounds may have changed since it was made
        return values

    def with_parameters(self, /, **values: float) -> Self:
        """Return the same query at other parameter values."""
        known = self.model.parameters
        for name in values:
            if name not in known:
                raise ModelError(f"Model {self.model.name!r} has no parameter {name!r}.{suggest(name, known)}")
        checked = {name: parameter_value(name, value) for name, value in values.items()}
        return replace(self, overrides={**self.overrides, **checked})

    def arguments(self) -> dict[str, Tree]:
        """Return what the query was asked with, by role."""
        return {field.name: getattr(self, field.name) for field in fields(self)[len(fields(Query)) :]}

    def _call(self) -> str:
        given = [(role, _argument_text(tree)) for role, tree in self.arguments().items() if tree is not None]
        call = ", ".join(f"{role}={text}" if position else text for position, (role, text) in enumerate(given))
        return f"{self.verb}({call})"

    def __str__(self) -> str:
        values = ", ".join(f"{name}={display.number(value)}" for name, value in self.overrides.items())
        return self._call() + (f" with {values}" if values else "")

    def __repr__(self) -> str:
        return f"<Query {self.name!r} of model {self.model.name!r}: {self}>"


def _is_indicator(tree: Tree) -> bool:
    return isinstance(tree, Where) and tree.args[1:] == (ONE, ZERO)


def _argument_text(tree: Tree) -> str:
    return display.text(tree.args[0] if _is_indicator(tree) else tree)


def ceiling(query: Query) -> float:
    """Return the most that the answer can be: 1 if it is a probability."""
    is_mean = isinstance(query, ValueAt | TimeAverage) or (isinstance(query, LongRun) and query.per is None)
    return 1.0 if isinstance(query, Reach) or (is_mean and _is_indicator(query.arguments()["reward"])) else math.inf


@dataclass(frozen=True, eq=False, repr=False)
class Reach(Query):
    """The probability of hitting `target` before entering `before`, and by the time `within`."""

    target: Tree
    before: Tree | None
    within: Tree | None
    verb = "reach"


@dataclass(frozen=True, eq=False, repr=False)
class ValueAt(Query):
    """The expected reward at a time."""

    reward: Tree
    time: Tree
    verb = "value_at"


@dataclass(frozen=True, eq=False, repr=False)
class TimeAverage(Query):
    """The expected average of the reward over `[0, within]`."""

    reward: Tree
    within: Tree
    verb = "time_average"


@dataclass(frozen=True, eq=False, repr=False)
class LongRun(Query):
    """The steady-state mean of the reward, divided by that of `per` if there is one."""

    reward: Tree
    per: Tree | None
    verb = "long_run"


@dataclass(frozen=True, eq=False, repr=False)
class MeanTimeTo(Query):
    """The mean time until `target` first holds."""

    target: Tree
    verb = "mean_time_to"


@dataclass(frozen=True, eq=False, repr=False)
class MeanTimeBetween(Query):
    """The steady-state mean time between entries into `target`."""

    target: Tree
    verb = "mean_time_between"


# The queries that the properties of model files have, and the DSL lacks.


@dataclass(frozen=True, eq=False, repr=False)
class Until(Reach):
    """The probability of `~before U goal`. Unlike a plain `Reach`, a path that starts inside `before` has failed."""

    goal: Tree

    def __post_init__(self) -> None:
        super().__post_init__()
        barred, arrived = (self.model.holds_at_start(tree, self.parameters) for tree in (self.before, self.goal))
        object.__setattr__(self, "target", sympy.false if barred and not arrived else self.goal)

    def arguments(self) -> dict[str, Tree]:
        return {"target": self.target, "before": self.before, "within": self.within}


@dataclass(frozen=True, eq=False, repr=False)
class Eventual(LongRun):
    """Unlike a plain `LongRun`, it may weigh several recurrent classes by the chances of entering them."""


@dataclass(frozen=True, eq=False, repr=False)
class Cumulative(Query):
    """The expected integral of the reward over `[0, within]`, or over all time."""

    reward: Tree
    within: Tree | None
    verb = "cumulative"


@dataclass(frozen=True, eq=False, repr=False)
class RewardUntil(Query):
    """The expected integral of the reward until `target` first holds."""

    reward: Tree
    target: Tree
    verb = "reward_until"


@dataclass(frozen=True, eq=False, repr=False)
class Refused(Query):
    """A property that cannot be answered. It keeps its place among the queries, and any use of it says why."""

    reason: str

    @property
    def parameters(self) -> NoReturn:
        raise ModelError(self.reason)

    def with_parameters(self, /, **values: float) -> NoReturn:
        raise ModelError(self.reason)

    def arguments(self) -> dict[str, Tree]:
        return {}

    def __str__(self) -> str:
        return f"(refused) {self.reason}"


def require_query(query: Any) -> None:
    """Refuse anything else."""
    if not isinstance(query, Query):
        hint = " Ask one with m.reach(...), or take one from m.queries." if isinstance(query, Declarations) else ""
        raise OptionError(f"Expected a query, not {type(query).__name__}.{hint}")
