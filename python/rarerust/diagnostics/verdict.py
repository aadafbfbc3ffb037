"""The one place where `converged` is decided, for solved answers as for sampled ones."""

import math
from collections.abc import Container, Iterable
from enum import Enum, auto
from typing import NamedTuple

from ..result import percentage


class Kind(Enum):
    """What would remove a doubt."""

    PASSING = auto()
    """More replications might."""
    LASTING = auto()
    """Nothing that this run can do."""
    SHORTFALL = auto()
    """More time. What was obtained is not in doubt."""


class Doubt(NamedTuple):
    """A reason to withhold `converged`, and the warning that gives it."""

    kind: Kind
    text: str


def imprecision(goal: float, remedy: str = "raise max_seconds") -> str:
    """Return the warning that the precision was not reached."""
    return f"The relative error is above the {percentage(goal)} asked for. Accept a larger rel_error, or {remedy}."


def verdict(
    doubts: Iterable[Doubt],
    rel_error: float,
    goal: float,
    cause: str | None,
    excused: Container[Kind] = (),
    remedy: str = "raise max_seconds",
) -> tuple[bool, tuple[str, ...]]:
    """Return `converged`, and the warnings. `cause` says why the run was cut short, if it was.

    `remedy` says how to get a smaller error.
    """
    found = list(doubts)
    if goal < rel_error < math.inf:
        found.append(Doubt(Kind.SHORTFALL, imprecision(goal, remedy)))
    if cause and (found or not rel_error <= goal):
        found.insert(0, Doubt(Kind.SHORTFALL, cause))
    warnings = tuple(doubt.text for doubt in found if doubt.kind not in excused)
    return rel_error < math.inf and not warnings, warnings
