"""Which jumps change a guide's gains so little that a path may go on with the old ones, and for how many steps.

Old gains leave the estimate unbiased and add to its variance, by an amount that some guided paths show.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _engine
from ..arrays import Floats
from ..chain.trace import Trace
from .schemes import Steering

_PATHS, _MOST_NUMBERS, _KEY = 16, 600_000, (0, 2)
"""The second is steps times transitions."""
_SHORT = 100
"""Paths of fewer steps have too few to spare."""
_STRIDES = (64, 32, 16, 8, 4, 2)
_OF_OWN, _PER_PATH = 0.1, 0.05
"""What may be added to the variance of a log weight: a share of the guide's own, and so much over a whole path."""
_LEAST_SEEN = 30
_LOUDEST = 0.1
"""A jump that changes the log weight by more, in the mean square, makes a path wait for its window anyway."""


def holding(steering: Steering, walk: _engine.Walk) -> dict[str, Any]:
    """Return the engine's spec: the `quiet` transitions, and the `stride` after which gains are always renewed."""
    chain, count = steering.chain, len(steering.gains)
    starts = np.tile(np.array(chain.payoff.start, dtype=np.int32), (_PATHS, 1))
    trace = Trace.of(chain, walk, starts, longest=max(_MOST_NUMBERS // (count * _PATHS), _SHORT), key=_KEY)
    if trace.lengths.mean() < _SHORT:
        return {"quiet": [], "stride": 1}
    with np.errstate(all="ignore"):
        return _Paths(steering, trace).holding()


class _Paths:
    def __init__(self, steering: Steering, trace: Trace) -> None:
        chain, self.trace = steering.chain, trace
        nodes = [*steering.gains, *chain.steered_rates(steering.gains), steering.score]
        values = chain.evaluate_nodes(nodes, trace.states, trace.times_left)
        self.gains, sampled = np.split(values[:, :-1], 2, axis=1)
        self.chances, self.scores = sampled / sampled.sum(axis=1, keepdims=True), values[:, -1]
        self.steps = np.arange(len(values))
        self.is_first = np.isin(self.steps, trace.firsts)
        self.last_jumps = np.where(self.is_first, -1, np.roll(trace.transitions, 1))

    def holding(self) -> dict[str, Any]:
        """The quiet jumps are those that would do little harm one at a time."""
        trace, count = self.trace, self.gains.shape[1]
        own = np.nan_to_num((trace.log_ratios[:-1] + np.diff(self.scores))[~self.is_first[1:]] ** 2, posinf=0)
        allowed = _OF_OWN * float(np.minimum(own, _LOUDEST).mean()) + _PER_PATH / trace.lengths.mean()
        seen = np.bincount(self.last_jumps + 1, minlength=count + 1)
        harms = np.bincount(self.last_jumps + 1, self._added(self.steps - 1), count + 1)
        noises = np.bincount(trace.transitions + 1, trace.log_ratios**2, count + 1)
        quiet = ((seen >= _LEAST_SEEN) & (harms <= allowed * seen) & (noises <= _LOUDEST * seen))[1:]
        is_renewed = ~np.append(quiet, False)[self.last_jumps]
        for stride in (stride for stride in _STRIDES if stride * is_renewed.mean() <= 1):
            sources = np.maximum.accumulate(np.where(is_renewed | (self.steps % stride == 0), self.steps, 0))
            if self._added(sources).mean() <= allowed:
                return {"quiet": quiet.tolist(), "stride": stride}
        return {"quiet": [], "stride": 1}

    def _added(self, sources: NDArray[np.int64]) -> Floats:
        """Return the variance that each step adds if it has the gains of an earlier one: their χ² divergence."""
        ratios = self.gains[sources] / self.gains
        terms = np.where(self.chances > 0, self.chances * (ratios + 1 / ratios - 2), 0)
        found: Floats = np.nan_to_num(terms.sum(axis=1), nan=math.inf)
        return found
