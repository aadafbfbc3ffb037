"""The questions of model files that are other questions in disguise, or are asked of a chain made from the model's."""

from dataclasses import dataclass, replace

import sympy

from ..errors import ModelError
from . import display
from .queries import Query
from .symbolic import Tree


@dataclass(frozen=True, eq=False, repr=False)
class Window(Query):
    """The probability of `~before U goal`, where the goal counts only from the time `earliest` to `within`."""

    goal: Tree
    before: Tree | None
    earliest: Tree
    within: Tree | None
    verb = "window"

    def __post_init__(self) -> None:
        super().__post_init__()
        ends = (sympy.oo if tree is None else tree for tree in (self.earliest, self.within))
        first, last = (self.model.value_if_constant(tree, self.overrides) for tree in ends)
        if first is not None and last is not None and first > last:
            raise ModelError(f"The interval from {display.number(first)} to {display.number(last)} is empty.")


@dataclass(frozen=True, eq=False, repr=False)
class Wrapper(Query):
    """A query that is made of another."""

    inner: Query

    def __post_init__(self) -> None:
        self.unwrapped()  # which checks it

    def unwrapped(self) -> Query:
        """Return the other, of this one's model and at its parameters."""
        return replace(self.inner, model=self.model, overrides=self.overrides)

    def arguments(self) -> dict[str, Tree]:
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class Complement(Wrapper):
    """One minus a probability."""

    def _call(self) -> str:
        return f"1 - {self.inner}"


@dataclass(frozen=True, eq=False, repr=False)
class Stepped(Wrapper):
    """Its times count steps. Those that change nothing, and are no transition of the model, have the rate `idle`."""

    idle: Tree

    def _call(self) -> str:
        return f"{self.inner} in steps"


@dataclass(frozen=True, eq=False, repr=False)
class Filtered(Wrapper):
    """The value from the reachable `states`, or from the initial ones if that is None.

    Of several it takes the "min", "max", "avg", "sum" or "first". With any other `way` they must all agree.
    """

    states: Tree | None
    way: str

    def _call(self) -> str:
        where = "the initial states" if self.states is None else display.text(self.states)
        return f"{self.inner} from {where}" + (f" ({self.way})" if self.way != "state" else "")
