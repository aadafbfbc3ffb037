"""The sums and products by which the laws of independent blocks make an answer, kept so as to be read backwards."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Floats
from ..simplification.diagram import Arithmetic

_ONE = 0


class Tape:
    """A number is its place here. Each is a *leaf*, or the sum or the product of two earlier ones."""

    def __init__(self) -> None:
        self.logs, self._rows = [0.0], [(False, -1, -1)]
        self.arithmetic = Arithmetic(_ONE, np.frompyfunc(self.times, 2, 1), np.frompyfunc(self.plus, 2, 1))

    def leaf(self, log: float) -> int:
        """Add a number, given by its logarithm."""
        return self._add(log, (False, -1, -1))

    def times(self, a: int, b: int) -> int:
        """Add a product."""
        return a + b if _ONE in (a, b) else self._add(self.logs[a] + self.logs[b], (False, a, b))

    def plus(self, a: int, b: int) -> int:
        """Add a sum."""
        low, high = sorted((self.logs[a], self.logs[b]))
        return self._add(high + math.log1p(math.exp(low - high)) if low > -math.inf else high, (True, a, b))

    def shares(self, root: int) -> Floats:
        """Return for each number the share of the root's terms that have it as a factor."""
        shares, logs = [0.0] * len(self.logs), self.logs
        shares[root] = 1.0
        for place in range(root, _ONE, -1):
            is_sum, *parts = self._rows[place]
            for part in parts if shares[place] and parts[0] >= 0 else ():
                shares[part] += shares[place] * (math.exp(logs[part] - logs[place]) if is_sum else 1)
        return np.array(shares)

    def term(self, root: int, rng: np.random.Generator) -> Iterator[int]:
        """Yield the leaves of one of the root's terms, drawn in proportion to its size."""
        pending = [root]
        while pending:
            is_sum, a, b = self._rows[place := pending.pop()]
            if a < 0:
                yield place
            else:
                pending += [a if rng.random() < math.exp(self.logs[a] - self.logs[place]) else b] if is_sum else [a, b]

    def _add(self, log: float, row: tuple[bool, int, int]) -> int:
        self.logs.append(log)
        self._rows.append(row)
        return len(self.logs) - 1
