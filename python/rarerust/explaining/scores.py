"""The sums of the scores of simulated paths, and the elasticities that follow from them.

Replications are summed in small groups, whose spread gives the errors.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..simulation.samplers import BlockSampler
from ..simulation.tally import Tally
from ..simulation.watching import Watching
from .directions import Directions
from .paths import Findings, Paths

GROUPS = 32
"""In a block."""
_UNSEEN = 1.5
"""A jump that none of n paths made may be in so many n-ths of them."""
_MOST_CONTROL, _TINY = 2.0, 1e-300


class Scores(Watching):
    """A sampler that sums the scores in some `channels`. `constant` is what its reward adds to each of all."""

    def __init__(
        self, sampler: BlockSampler, directions: Directions, channels: Sequence[int], constant: Floats
    ) -> None:
        super().__init__(sampler)
        self._matrix, self._constant = directions.matrix(channels), directions.of(constant)
        self._of_controls = self._matrix[: directions.transitions + len(directions.gauges)]
        self._log_unit, self._groups, self._sums = -math.inf, 0, np.zeros((3, len(directions.names)))
        """Those of the groups' values, derivatives and controls."""
        self._products = np.zeros((3, *self._sums.shape))

    @abstractmethod
    def paths(self) -> Paths | None:
        """Return some of those that earn, if there are any."""

    def findings(self, tally: Tally) -> Findings:
        """Return what the replications of this tally have shown."""
        (v, g, c), squares = self._sums, self._products
        if not (self._groups > 2 and tally.hits):
            return Findings(np.full(len(v), np.nan), np.full(len(v), np.inf))
        # A control that has never fired would fit any noise, so its weight is held near its ideal.
        fitted = (squares[1, 2] - g / v * squares[0, 2]) / np.maximum(squares[2, 2], _TINY)
        weight = np.clip(fitted, 0, _MOST_CONTROL * v / tally.count)
        ratios = (g - weight * c) / v
        residual = np.array([-ratios, np.ones(len(v)), -weight])
        spread = (
            np.maximum(np.einsum("in,ijn,jn->n", residual, squares, residual), 0) * self._groups / (self._groups - 2)
        )
        unseen = _UNSEEN / tally.effective_hits * abs(self._matrix).max(axis=0).toarray().ravel()
        return Findings(ratios + self._constant, np.hypot(np.sqrt(spread) / v, unseen))

    def add(self, log_unit: float, rows: Floats, controls: Floats) -> None:
        """Add groups. Each has a row of its earnings and their derivatives, in a unit, and one of its controls."""
        if most := rows[:, 0].max():
            if (log_most := log_unit + math.log(most)) > self._log_unit:
                factors = np.exp([self._log_unit - log_most] * 2 + [0])
                self._sums *= factors[:, None]
                self._products *= np.outer(factors, factors)[:, :, None]
                self._log_unit = log_most
            rows = rows * (math.exp(log_most - self._log_unit) / most)
        found = rows[:, :1], rows[:, 1:] @ self._matrix, controls @ self._of_controls
        groups = np.array(np.broadcast_arrays(*found))
        self._groups += len(rows)
        self._sums += groups.sum(axis=1)
        self._products += np.einsum("ign,jgn->ijn", groups, groups)
