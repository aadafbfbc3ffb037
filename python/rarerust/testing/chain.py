"""Small chains as plain data, with a meaning of their own that owes nothing to the lowering or the engine.

`at(state)` takes integers or the model's variables alike, and `str` gives the source that a user would write.
"""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

from ..language.model import Model

NAMES = "xyz"
State = tuple[int, ...]
_RELATIONS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}
_CONNECTIVES = {"&": operator.and_, "|": operator.or_}


@dataclass(frozen=True)
class Comparison:
    """The sum of some variables, by index, against a bound."""

    terms: tuple[int, ...]
    relation: str
    bound: int

    def at(self, state: Sequence[Any]) -> Any:
        return _RELATIONS[self.relation](sum(state[i] for i in self.terms), self.bound)

    def __str__(self) -> str:
        return f"{' + '.join(NAMES[i] for i in self.terms)} {self.relation} {self.bound}"


@dataclass(frozen=True)
class Junction:
    """Comparisons joined by `&` or by `|`."""

    connective: str
    parts: tuple[Comparison, ...]

    def at(self, state: Sequence[Any]) -> Any:
        return reduce(_CONNECTIVES[self.connective], (part.at(state) for part in self.parts))

    def __str__(self) -> str:
        return f" {self.connective} ".join(f"({part})" for part in self.parts)


Condition = Comparison | Junction


@dataclass(frozen=True)
class Weighted:
    """A reward: a variable, by index, plus a constant."""

    variable: int
    offset: int

    def at(self, state: Sequence[Any]) -> Any:
        return state[self.variable] + self.offset

    def __str__(self) -> str:
        return f"{NAMES[self.variable]} + {self.offset}"


@dataclass(frozen=True)
class Move:
    """A transition. Its rate is multiplied by the variable `per`, and a change of None resets its variable to 0."""

    rate: float
    changes: tuple[int | None, ...]
    per: int | None = None
    when: Condition | None = None

    @property
    def kind(self) -> str | None:
        """A move that only raises variables is a failure, and one that only lowers them a repair."""
        rises = {change is not None and change > 0 for change in self.changes if change != 0}
        return "failure" if rises == {True} else "repair" if rises == {False} else None

    def factor(self, state: Sequence[Any]) -> Any:
        return 1 if self.per is None else state[self.per]

    def jump(self, state: Sequence[Any]) -> list[Any]:
        return [-value if change is None else change for value, change in zip(state, self.changes, strict=True)]

    def __str__(self) -> str:
        rate = f"{self.rate!r}" + ("" if self.per is None else f" * {NAMES[self.per]}")
        changes = zip(NAMES, self.changes, strict=False)
        jump = ", ".join(f"{name}: {f'-{name}' if by is None else f'{by:+}'}" for name, by in changes if by != 0)
        return f"rate={rate}, jump={{{jump}}}, when={self.when}, kind={self.kind!r}"


@dataclass(frozen=True)
class Chain:
    """Variables from 0 to `highs`, where None is no bound."""

    start: State
    highs: tuple[int | None, ...]
    moves: tuple[Move, ...]

    def jumps(self, state: State) -> Iterator[tuple[State, Fraction]]:
        """Yield the successor and the rate of each enabled move."""
        for move in self.moves:
            after = tuple(map(operator.add, state, move.jump(state)))
            fits = all(v >= 0 and (high is None or v <= high) for v, high in zip(after, self.highs, strict=True))
            rate = Fraction(move.rate) * move.factor(state)
            if rate and fits and after != state and (move.when is None or move.when.at(state)):
                yield after, rate

    def model(self) -> Model:
        """Declare the chain through the public interface."""
        model = Model("case")
        state = [model.variable(NAMES[i], self.start[i], high=high) for i, high in enumerate(self.highs)]
        for i, move in enumerate(self.moves):
            jump = {v: by for v, by, change in zip(state, move.jump(state), move.changes, strict=True) if change != 0}
            model.transition(
                f"t{i}", move.rate * move.factor(state), jump, move.when and move.when.at(state), move.kind
            )
        return model

    def __str__(self) -> str:
        variables = zip(NAMES, self.start, self.highs, strict=False)
        lines = ["m = rr.Model()"]
        lines += [f"{name} = m.variable({name!r}, initial={start}, high={high})" for name, start, high in variables]
        lines += [f"m.transition('t{i}', {move})" for i, move in enumerate(self.moves)]
        return "\n".join(lines)
