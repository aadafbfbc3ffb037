"""Uniformisation for whole vectors, where the engine gives the value at the start alone."""

import math
from typing import Any

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..session import Session
from .table import Table

LOG_CUT = -350.0
"""The series end where the rest of the Poisson law is this small. An answer must be far above that."""
_WORK_PER_STEP = 5000
"""What Python adds to a product with the matrix, in the solvers' nanoseconds."""


class Uniformised:
    """The chain of a table, or of its `kept` edges. `allowance` is for all that is asked of it."""

    def __init__(self, table: Table, session: Session, allowance: float, kept: Any = slice(None)) -> None:
        from scipy import sparse  # noqa: PLC0415 (slow to import)

        sources, rates, size = table.sources[kept], table.rates[kept], len(table)
        exits = np.bincount(sources, rates, size)
        self.rate, self._session, self._allowance = float(exits.max()) or 1.0, session, allowance
        jumps = sparse.csr_matrix((rates / self.rate, (sources, table.successors[kept])), shape=(size, size))
        self._matrix = (jumps + sparse.diags(1 - exits / self.rate)).tocsr()

    def backward(self, at_end: Floats, running: Floats, time: float) -> Floats:
        """Return what a path earns from each state in this time. The rewards have a row for each state."""
        total, earned = np.zeros_like(at_end), np.zeros_like(at_end)
        for weight in self._weights(np.array([time]), at_end.shape[1] * 2)[:, 0]:
            total += weight * (at_end + earned)
            earned += running / self.rate
            at_end, running = self._step(self._matrix, at_end), self._step(self._matrix, running)
        return total

    def forward(self, rewards: Any, times: Floats) -> Floats:
        """Return the mean of each row of a matrix of rewards at each time, from the start."""
        weights, transposed = self._weights(times, 1), self._matrix.T.tocsr()
        law, means = np.eye(1, self._matrix.shape[0])[0], []
        for _ in weights:
            means.append(rewards @ law)
            law = self._step(transposed, law)
        at_times: Floats = np.transpose(means) @ weights
        return at_times

    def _step(self, matrix: Any, values: Floats) -> Floats:
        self._session.budget()
        moved: Floats = matrix @ values if values.any() else values
        return moved

    def _weights(self, times: Floats, columns: int) -> Floats:
        """Return the chance of each number of steps, with a column for each time."""
        from scipy.special import gammaln, xlogy  # noqa: PLC0415 (slow to import)

        most = self.rate * float(times.max())
        count = most + math.sqrt(-2 * LOG_CUT * most) - LOG_CUT  # by Bernstein's inequality
        self._allowance -= count * (_WORK_PER_STEP + columns * self._matrix.nnz + 20 * len(times))
        if not self._allowance > 0:
            raise _engine.Exhausted
        steps, means = np.arange(int(count))[:, None], self.rate * times
        logs = xlogy(steps, means) - means - gammaln(steps + 1)
        weights: Floats = np.exp(logs[: np.flatnonzero(logs.max(axis=1) > LOG_CUT)[-1] + 1])
        weights /= weights.sum(axis=0)
        return weights
