"""From a state to its cell, by a few look-ups. The cells fill too little of their box to store it whole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...chain.compiler import Chain
from ...errors import NotApplicable
from .grid import Grid, numbered

_MOST_ENTRIES = 8_000_000
_MOST_MERGED = 500_000
"""The first axes share one level while it has no more entries, since a look-up costs as much as many sums."""


@dataclass(frozen=True, eq=False)
class Index:
    """A level has a row for each known run of the earlier digits, and gives for each digit a row of the next level.

    The first has one row, with an entry for each run of the first `merged` digits. The last gives a cell.
    A digit that no cell has there counts as the nearest that one has.
    """

    grid: Grid
    levels: Sequence[NDArray[np.intp]]
    merged: int

    @classmethod
    def of(cls, wide: Grid, keys: NDArray[np.int64]) -> "Index":
        """Return the index of the cells with these keys. Of equal ones the first counts."""
        digits = np.array(np.unravel_index(keys, wide.sizes[::-1]))[::-1]
        least, sizes = digits.min(axis=1), np.ptp(digits, axis=1) + 1
        order, rows, levels = np.argsort(-sizes, kind="stable"), np.zeros(len(keys), dtype=np.intp), []
        for axis in order:
            if (entries := (rows.max() + 1) * sizes[axis]) > _MOST_ENTRIES:
                raise NotApplicable("The cells of the coarse chain are too scattered.")
            runs = rows * sizes[axis] + digits[axis] - least[axis]
            known, firsts, rows = np.unique(runs, return_index=True, return_inverse=True)
            level = np.full(entries, -1)
            level[known] = firsts if axis == order[-1] else np.arange(len(known))
            levels.append(_filled(level.reshape(-1, sizes[axis])))
        grid = Grid([wide.axes[axis] for axis in order], (least + wide.lows)[order].tolist(), sizes[order].tolist())
        while len(levels) > 1 and levels[0].size * levels[1].shape[1] <= _MOST_MERGED:
            levels[:2] = [levels[1][levels[0]].reshape(1, -1)]
        return cls(grid, levels, len(order) - len(levels) + 1)

    def table(self, width: int) -> NDArray[np.intp]:
        """Return the levels as places in one table, in which they are followed by `width` numbers for each cell."""
        ends, widths = np.cumsum([level.size for level in self.levels]), [*self.grid.sizes[self.merged :], width]
        return np.concatenate(
            [end + level.ravel() * n for end, level, n in zip(ends, self.levels, widths, strict=True)]
        )

    def places(self, chain: Chain) -> list[int]:
        """Return the nodes of where the numbers of the state's cell begin, and then those after each jump."""
        graph = chain.graph
        axes, sizes = self.grid.digits(chain), self.grid.sizes[: self.merged]
        firsts = numbered(chain, axes[: self.merged], [math.prod(sizes[axis + 1 :]) for axis in range(self.merged)])
        places = [graph.node("lookup", first) for first in firsts]
        for digits in axes[self.merged :]:
            places = [graph.node("lookup", graph.node("add", *pair)) for pair in zip(places, digits, strict=True)]
        return places


def _filled(level: NDArray[np.intp]) -> NDArray[np.intp]:
    """Replace each -1 by the nearest other entry of its row."""
    columns, far = np.arange(level.shape[1]), 2 * level.shape[1]
    before = np.maximum.accumulate(np.where(level < 0, -far, columns), axis=1)
    after = np.minimum.accumulate(np.where(level < 0, far, columns)[:, ::-1], axis=1)[:, ::-1]
    return np.take_along_axis(level, np.where(columns - before <= after - columns, before, after), axis=1)
