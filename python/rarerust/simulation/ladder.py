"""Short runs that tune an estimator. Their replications never enter the estimate."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..language.expressions import Expr
from .problem import Problem
from .schemes import Importance
from .walk import Walk

_PARTICLES = (512, 8192, 131072)
"""A pilot that dies out, because one jump is itself rare, is repeated with more."""
_LADDER_STEPS = 3e8
_LOG_SPACING = 2.0
"""Levels that are each reached with probability e^-2 minimise work times variance (Garvels and Kroese, 1998)."""


@dataclass(frozen=True, eq=False)
class Ladder:
    """How the probability that a path gets to a score falls as the score rises, from the start's on."""

    scores: Floats
    log_probabilities: Floats
    log_sampled_probabilities: Floats
    """The same under the walk's biasing."""
    log_reach: float | None
    """That of earning anything, or None if the pilot never did."""
    log_value: float | None
    """The pilot's own rough answer."""

    @property
    def log_top(self) -> float:
        """That of earning anything, or a guess."""
        return float(self.log_probabilities[-1]) - _LOG_SPACING if self.log_reach is None else self.log_reach

    def levels(self, spacing: float = _LOG_SPACING) -> list[float]:
        """Return scores that are each reached from the last with about the probability exp(-spacing)."""
        stages = max(round(-self.log_top / spacing), 1)
        wanted = np.linspace(0, self.log_top, stages + 1)[1:-1]
        nearest = {int(np.abs(self.log_probabilities - log).argmin()) for log in wanted}
        if self.log_reach is None:
            nearest.add(len(self.scores) - 1)
        return [float(self.scores[rung]) for rung in sorted(nearest - {0})]

    def stage_probabilities(self, levels: list[float]) -> Floats:
        """Return the probability of each level from the one before, and last that of earning from the top one."""
        rungs = np.searchsorted(self.scores, levels)
        logs = np.append(self.log_probabilities, self.log_top)[rungs]
        chances: Floats = np.exp(np.minimum(np.diff([0.0, *logs, self.log_top]), 0))
        return chances


def climb(walk: Walk) -> Ladder:
    """Find the ladder of a walk's importance, by adaptive splitting."""
    session = walk.problem.session
    allowance = _LADDER_STEPS if walk.table is not None else _LADDER_STEPS / 4
    for particles in _PARTICLES:
        with walk.explaining():
            pilot = {"particles": particles, "discard": particles // 4, "gradual": walk.is_biased}
            rungs, log_value, steps = walk.native.ladder(pilot, session.new_key(), session.budget(allowance))
        session.pilot_steps += steps
        finite = [rungs[0], *(rung for rung in rungs[1:] if rung[0] < math.inf)]
        # With few survivors at a step, the estimate of its probability is too rough to set levels by.
        thinnest = math.exp(min(np.diff([rung[-1] for rung in rungs]), default=0.0)) * particles
        reached = log_value is not None and log_value > -math.inf
        if (reached and thinnest >= 10) or 16 * steps > allowance:
            break
    scores, logs, sampled = np.array(finite).T
    return Ladder(scores, logs, sampled, rungs[-1][1] if reached else None, log_value if reached else None)


def as_log_probability(problem: Problem, importance: Importance) -> Importance:
    """Scale a score so that, over the way to the target, it rises as log h does."""
    if importance.is_log_probability or not isinstance(importance.score, Expr | np.ndarray):
        return importance
    ladder = climb(Walk(problem, importance))
    finite = np.isfinite(ladder.scores)
    scores, logs = ladder.scores[finite], ladder.log_probabilities[finite]
    slope = float((logs[0] - logs[-1]) / (scores[-1] - scores[0])) if len(scores) > 1 else 1.0
    return Importance(importance.score * slope, is_log_probability=True)
