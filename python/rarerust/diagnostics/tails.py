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
_OR_CHANGE = "If that does not help, try another method: compare shows which suit the model."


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


def tail_doubt(tally: Tally, widened: bool, limit: str = "max_seconds") -> str | None:
    """Return why the standard error, or the widened one, cannot be trusted yet, if it cannot.

    `limit` is the setting that ends the run.
    """
    if not tally.count:
        return "Not one replication was finished. Raise max_seconds, and check that every path of the model can end."
    if not tally.hits:
        return (
            f"None of {tally.count:,} replications saw the event. Check that it can happen. Then use the method 'auto' "
            f"if you chose another, or raise {limit}."
        )
    if tally.hits < _LEAST_HITS:
        return (
            f"Only {tally.hits} of the replications saw the event, and an interval needs {_LEAST_HITS}. Raise {limit}."
        )
    if tally.effective_hits < _LEAST_EFFECTIVE_HITS:
        return (
            f"A few replications carry most of the estimate: the {tally.hits:,} that saw the event count as only "
            f"{tally.effective_hits:.0f}. Raise {limit}. {_OR_CHANGE}"
        )
    share = (tally.leverage / tally.rel_error) ** 2
    if share > _MOST_VARIANCE_SHARE and not widened:
        return (
            f"One replication makes {share:.0%} of the variance, so larger ones may not have been seen. Raise {limit}."
        )
    if tally.tail_index > (_MOST_WIDENED_TAIL_INDEX if widened else _MOST_TAIL_INDEX):
        return (
            f"The replications' values have a heavy tail (Pareto shape {tally.tail_index:.2f}), so the estimate may be "
            f"too low and its error too small. Raise {limit}. {_OR_CHANGE}"
        )
    return None
