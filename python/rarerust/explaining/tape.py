"""The sums and products by which the laws of independent blocks make an answer, kept so as to be read backwards."""

import math

import numpy as np

from ..arrays import Floats
from ..simplification.diagram import Arithmetic
from .paths import Indices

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

    def terms(self, root: int, count: int, rng: np.random.Generator) -> dict[int, Indices]:
        """Draw so many of the root's terms, in proportion to their size. Return for each leaf those that have it."""
        visitors, leaves = {root: [np.arange(count)]}, {}
        for place in range(root, _ONE, -1):
            if place not in visitors:
                continue
            (is_sum, a, b), terms = self._rows[place], np.concatenate(visitors.pop(place))
            if a < 0:
                leaves[place] = terms
                continue
            is_first = rng.random(len(terms)) < math.exp(self.logs[a] - self.logs[place]) if is_sum else None
            for part, some in (
                ((a, terms), (b, terms)) if is_first is None else ((a, terms[is_first]), (b, terms[~is_first]))
            ):
                if len(some):
                    visitors.setdefault(part, []).append(some)
        return leaves

    def _add(self, log: float, row: tuple[bool, int, int]) -> int:
        self.logs.append(log)
        self._rows.append(row)
        return len(self.logs) - 1
