"""A learned h."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..plans import Floats, Ints

if TYPE_CHECKING:
    from ..model import Model
    from ..symbolic import Tree
    from .features import Axis, Factor
    from .splines import Grid


class Route(NamedTuple):
    """A way to fail: the index of a clause of the event, and that of a rare transition on the way, if any."""

    clause: int
    trigger: int | None = None


@dataclass(frozen=True, eq=False)
class Term:
    """log h for one way to fail: the sum of the tables, plus a level that depends on the time alone."""

    axes: Sequence[Axis]
    grids: Sequence[Grid]
    tables: dict[Factor, Floats]
    levels: Floats = field(default_factory=lambda: np.zeros((1, 2)))
    """For each slice of time, the level at its lower and its upper edge."""
    log_value: float = 0.0
    """What a path earns by this way from the start."""

    def shape(self, values: Ints, slices: NDArray[np.intp] | int) -> Floats:
        """Return the sum of the tables, at rows of the axes' values."""
        total, cells = np.zeros(len(values)), [grid.cells(values[:, axis]) for axis, grid in enumerate(self.grids)]
        for factor, table in self.tables.items():
            total += table[(*(cells[axis] for axis in factor.axes), *[slices] * factor.timed)]
        return total


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A learned importance function. Pass it as `importance` to a later call, which goes on from it."""

    model: Model
    event: Tree
    terms: dict[Route, Term]
    edges: Floats
    doubt: str | None = None
    """Why it may miss a way to fail."""

    def __repr__(self) -> str:
        tables = sum(len(term.tables) for term in self.terms.values())
        return f"<Learned importance: {len(self.terms)} terms, {tables} tables>"

    @property
    def log_value(self) -> float:
        """The pilots' estimate of what a path earns."""
        return float(np.logaddexp.reduce([term.log_value for term in self.terms.values()]))
