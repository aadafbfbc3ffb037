"""A start that is far from where the chain lives, so that a pilot's paths are still on their way when it ends.

Such paths drift as those of an unstable chain do. The rates tell the two apart: further on, the drift of a stable chain
dies out. The way there is simulated and not leapt over, so the state that it ends in can really be reached.
"""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..chain.compiler import Chain
from ..chain.trace import Trace
from ..language.declarations import COUNTER_LIMIT
from ..simulation.problem import Problem

_MOST_DRIFT = 6.0
"""In standard errors."""
_SAMPLED_STATES = 256


def drift(paths: Ints) -> Floats:
    """Return each variable's mean change per step along some paths, or zero where that may be noise."""
    early, late = (half.mean(axis=1) for half in np.array_split(paths, 2, axis=1))
    change, noise = (late - early).mean(axis=0), (late - early).std(axis=0, ddof=1) / math.sqrt(len(paths))
    return np.where(np.abs(change) > _MOST_DRIFT * noise + 1e-9, 2 * change / paths.shape[1], 0.0)


def is_steady(paths: Ints) -> bool:
    """Whether no variable drifts, and every path comes near every variable's mean."""
    middle = np.median(np.array_split(paths, 2, axis=1)[1].mean(axis=1), axis=0)
    apart = (paths.min(axis=1) > middle + 1) | (paths.max(axis=1) < middle - 1)
    return not (drift(paths).any() or apart.any())


def dies_out(plain: Problem, paths: Ints, stride: int) -> bool:
    """Whether the paths drift, and would stop doing so at some distance along their course."""
    if not (velocity := drift(paths) / stride).any():
        return False
    states = paths.reshape(-1, paths.shape[2])[:: max(paths[..., 0].size // _SAMPLED_STATES, 1)]
    course = velocity / np.abs(velocity).max()
    near, *far = speeds(plain, states, course)
    # The states' other variables are only a sample, whose noise cancels in the difference.
    return bool((np.array(far) - near + velocity @ course <= 0).any())


def speeds(plain: Problem, states: Ints, course: Floats) -> Floats:
    """Return the mean advance per step along a course, from these states moved by 0, 1, 2, 4, ... times it.

    The last is −∞ if the course meets a bound.
    """
    position = sum(share * v.symbol for share, v in zip(course.tolist(), plain.model.variables, strict=True) if share)
    rates = [plain.rate(k) for k in range(len(plain.model.transitions))]
    advance = sum(rate * (plain.after(position, k) - position) for k, rate in enumerate(rates)) / sum(rates)
    _, lows, highs = np.array(plain.chain.bounds).T
    moved = np.concatenate([states + np.round(distance * course) for distance in [0, *2.0 ** np.arange(31)]])
    moved = moved.clip(np.fmax(lows, -COUNTER_LIMIT), np.fmin(highs, COUNTER_LIMIT))
    means: Floats = plain.evaluate([advance], moved).reshape(-1, len(states)).mean(axis=1)
    return np.append(means, -math.inf) if np.isfinite(np.where(course > 0, highs, lows))[course != 0].any() else means


def travel(chain: Chain, states: Ints, steps: int) -> Ints:
    """Return where a path from each state is after so many steps, leaving out those that have ended."""
    while steps > 0 and len(states):
        trace = Trace.plain(chain, states, steps)
        states, steps = trace.last_states[trace.is_going], steps - int(trace.lengths.max())
    return states
