"""Weight windows (L'Ecuyer and Tuffin, 2006): splitting and roulette keep each path's weight near an ideal one.

They are only as good as the ideal weight. If it falls too slowly towards the target, the paths that get close are
killed and the run stalls. So unless the importance is known to be log h, a pilot measures how the weight must fall.
"""

import math
from typing import Any

import numpy as np

from ... import options
from ...errors import OptionError
from ...simulation.ladder import Ladder, climb
from ...simulation.problem import Problem
from ...simulation.schemes import Sampler
from ...simulation.walk import EngineSampler, Walk
from .splitting import Levels

_CONTROLS = ("weighted-importance", "likelihood-ratio")


def weight_windows(
    problem: Problem,
    importance: Any = None,
    biasing: Any = None,
    *,
    window: Any = (0.5, 2.0),
    control: str = _CONTROLS[0],
    chains: Any = None,
    levels: Any = None,
    calibrate: bool | None = None,
) -> Sampler:
    """Split a path that is too heavy for where it is, and play roulette with one that is too light."""
    low, high = options.one_each("window", window, 2)
    if not 0 < low < 1 < high:
        raise OptionError(f"window must be two numbers with 0 < low < 1 < high, not {window!r}.")
    on_ratio = options.one_of("control", control, _CONTROLS) == "likelihood-ratio"
    guide = problem.importance(importance)
    walk = Walk(problem, guide, problem.biasing(biasing, importance))
    if on_ratio or (not guide.is_log_probability if calibrate is None else options.flag("calibrate", calibrate)):
        ideal = _measured_ideal(climb(walk), on_ratio)
    else:
        ideal = walk.ideal_weight
    if levels is not None:
        plan = Levels(walk, None if isinstance(levels, str) and options.one_of("levels", levels, ["auto"]) else levels)
        return EngineSampler(walk, "staged", levels=plan.scores, efforts=plan.efforts(chains), ideal=ideal)
    count = None if chains is None else options.whole("chains", chains, 1, 2**22)
    return EngineSampler(walk, "windows", ideal=ideal, low=math.log(low), high=math.log(high), chains=count)


def _measured_ideal(ladder: Ladder, on_ratio: bool) -> dict[str, list[float]]:
    """The ideal weight at a score is the chance of getting there or, for `on_ratio`, the mean likelihood ratio."""
    logs = ladder.log_probabilities - (ladder.log_sampled_probabilities if on_ratio else 0)
    knots = np.isin(ladder.scores, [ladder.scores[0], *ladder.levels(1.0), ladder.scores[-1]]) & np.isfinite(
        ladder.scores
    )
    scores, logs = (ladder.scores[knots], logs[knots]) if knots.any() else (np.zeros(1), np.zeros(1))
    # Beyond the pilot's range the weight goes on falling at its mean slope.
    span, fall = (scores[-1] - scores[0], logs[0] - logs[-1]) if len(scores) > 1 else (1.0, 0.0)
    return {
        "scores": [scores[0] - span, *scores, scores[-1] + span],
        "log_weights": [logs[0] + fall, *logs, logs[-1] - fall],
    }
