"""One term of a learned h."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from .features import Axis, Factor
from .splines import Grid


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


def log_total(terms: Iterable[Term]) -> float:
    """Return what a path earns from the start by all these ways."""
    return float(np.logaddexp.reduce([term.log_value for term in terms], initial=-np.inf))
