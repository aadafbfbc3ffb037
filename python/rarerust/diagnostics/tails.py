"""Whether the standard error of a tally can be believed.

The typical failure of a rare-event estimator is a small sample variance around a mean that is far too small, because
the replications that carry the mean have not been seen yet. What can be seen beforehand is a heavy tail.
"""

import math

from ..simulation.tally import Tally

_LEAST_HITS = 200
_LEAST_EFFECTIVE_HITS = 100
_MOST_VARIANCE_SHARE = 0.1
_MOST_TAIL_INDEX = 0.5
"""From this Pareto shape on, the variance is infinite."""
_MOST_WIDENED_TAIL_INDEX = 0.75
_TELLING_HITS = 1000
"""The shape is then known to about a seventh."""
_TAIL_MARGIN = 2.0
"""A run tends to stop while its largest value is still a small one."""
_UNSEEN_WEIGHT = 6.0
"""Under a guide, a path that is too rare to have been seen may weigh this many usual ones. It is the most that
leaves the intervals of the audit's large chains as wide as they should be."""


def widened_error(tally: Tally, paths_each: int) -> float:
    """Return a relative error with room for a heavy tail.

    Beyond the largest value, a Pareto tail of shape k holds k / (1 - k) times as much as that value.
    """
    shape = min(tally.tail_index, _MOST_WIDENED_TAIL_INDEX)
    beyond = _TAIL_MARGIN * tally.leverage * shape / (1 - shape)
    unseen = _UNSEEN_WEIGHT / max(tally.count * paths_each, 1)
    return max(math.hypot(tally.rel_error, beyond), unseen, tally.leverage / math.sqrt(_MOST_VARIANCE_SHARE))


def first_widened_error(tally: Tally, paths_each: int) -> float:
    """Return the wider one of checkpoints of version 1, so that a run that was finished then gives the same result."""
    error = math.hypot(tally.rel_error, math.sqrt(2 / max(tally.count * paths_each, 1)))
    error = max(error, tally.leverage / math.sqrt(_MOST_VARIANCE_SHARE))
    return error * (2 if tally.tail_index > _MOST_TAIL_INDEX else 1)


def has_heavy_tail(tally: Tally) -> bool:
    """Whether there are hits enough to tell, and their tail is too heavy even for a widened error."""
    return tally.hits >= _TELLING_HITS and tally.tail_index > _MOST_WIDENED_TAIL_INDEX


def tail_doubt(tally: Tally, widened: bool) -> str | None:
    """Return why the standard error, or the widened one, cannot be trusted yet, if it cannot."""
    if not tally.hits:
        return f"None of {tally.count:,} replications saw the event."
    if tally.hits < _LEAST_HITS:
        return f"Only {tally.hits} replications saw the event, and an interval needs {_LEAST_HITS}."
    if tally.effective_hits < _LEAST_EFFECTIVE_HITS:
        return f"The weights are so uneven that {tally.hits:,} hits count as {tally.effective_hits:.0f}."
    share = (tally.leverage / tally.rel_error) ** 2
    if share > _MOST_VARIANCE_SHARE and not widened:
        return f"One replication makes {share:.0%} of the variance, so larger ones may not have been seen."
    if tally.tail_index > (_MOST_WIDENED_TAIL_INDEX if widened else _MOST_TAIL_INDEX):
        return f"The weights have a heavy tail (Pareto shape {tally.tail_index:.2f}): the variance may be infinite."
    return None
