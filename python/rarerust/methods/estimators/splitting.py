"""Estimators that copy a path as it reaches each of a series of levels. A pilot sets whatever the user does not."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import options
from ...arrays import Floats
from ...chain.payoff import Payoff
from ...errors import NotApplicable
from ...simulation.ladder import Ladder, climb
from ...simulation.problem import Problem
from ...simulation.schemes import Sampler
from ...simulation.walk import EngineSampler, Walk

_REPLICATION_VARIANCE = 0.5
"""The relative variance aimed at for one replication: small enough to be nearly normal, and no smaller."""
_MOST_PARTICLES = 2**22
_MOST_FACTOR = 1e6
_TRUNCATION = 1


class Levels:
    """The levels of a walk, and the settings that follow from them. The pilot runs only if something needs it."""

    def __init__(self, walk: Walk, given: Any, spacing: float = 2.0) -> None:
        self.walk = walk
        self.scores = self.ladder.levels(spacing) if given is None else options.numbers_in("levels", given)

    @cached_property
    def ladder(self) -> Ladder:
        """The pilot."""
        return climb(self.walk)

    def efforts(self, given: Any) -> list[float]:
        """The number of paths in each stage, in proportion to the square root of its odds against."""
        if given is None:
            odds = np.sqrt(np.maximum(1 / self._chances() - 1, 1))
            given = np.minimum(np.ceil(odds * odds.sum() / _REPLICATION_VARIANCE), _MOST_PARTICLES)
        efforts = options.one_each("effort", given, len(self.scores) + 1)
        return [float(options.whole("effort", effort, 1, _MOST_PARTICLES)) for effort in efforts]

    def factors(self, given: Any, randomised: Any = True) -> list[float]:
        """The splitting factor at each level, which makes up for the paths that the next stage loses."""
        if given is not None:
            return options.one_each("factors", given, len(self.scores))
        factors = np.clip(1 / self._chances()[1:], 1, _MOST_FACTOR).tolist()
        if not options.flag("randomised", randomised):
            # Each takes up what rounding did to those before it, so that the population neither grows nor withers.
            carry = 1.0
            for i, factor in enumerate(factors):
                factors[i] = float(max(round(min(factor * carry, _MOST_FACTOR)), 1))
                carry *= factor / factors[i]
        return list(factors)

    def truncation(self, given: Any) -> int | None:
        """By default, paths that fall back are truncated only if the importance says how much they are worth."""
        if isinstance(given, str):
            options.one_of("truncation", given, ["auto"])
            return _TRUNCATION if self.walk.importance and self.walk.importance.is_log_probability else None
        return None if given is None else options.whole("truncation", given, 0, 10**6)

    def _chances(self) -> Floats:
        return self.ladder.stage_probabilities(self.scores)


def fixed_effort(
    problem: Problem,
    importance: Any = None,
    *,
    levels: Any = None,
    effort: Any = None,
    assignment: str = "fixed",
    truncation: Any = "auto",
) -> Sampler:
    """Run a set number of paths from each level to the next (Garvels and Kroese, 1998)."""
    random = options.one_of("assignment", assignment, ["fixed", "random"]) == "random"
    plan = Levels(Walk(problem, problem.importance(importance)), levels)
    settings = {"efforts": plan.efforts(effort), "random_assignment": random, "truncation": plan.truncation(truncation)}
    return EngineSampler(plan.walk, "staged", levels=plan.scores, **settings)


def fixed_splitting(
    problem: Problem,
    importance: Any = None,
    *,
    levels: Any = None,
    factors: Any = None,
    randomised: bool = True,
    step: str = "global",
    roots: Any = None,
    truncation: Any = "auto",
) -> Sampler:
    """Split a path by a set factor the first time that it reaches each level, root by root or stage by stage."""
    single = options.one_of("step", step, ["global", "single"]) == "single"
    plan = Levels(Walk(problem, problem.importance(importance)), levels)
    chosen, depth = plan.factors(factors, randomised), plan.truncation(truncation)
    if not single:
        return EngineSampler(plan.walk, "branching", levels=plan.scores, factors=chosen, truncation=depth)
    first = plan.efforts(None)[0] if roots is None else float(options.whole("roots", roots, 1, _MOST_PARTICLES))
    settings = {"efforts": [first, *chosen], "per_entrance": True, "truncation": depth}
    return EngineSampler(plan.walk, "staged", levels=plan.scores, **settings)


def restart(
    problem: Problem,
    importance: Any = None,
    *,
    levels: Any = None,
    factors: Any = None,
    randomised: bool = True,
    variant: str = "restart",
) -> Sampler:
    """Split at every upward crossing of a level, and end the retrials when they fall below it again.

    In a steady state, RESTART lets time pass by the path that goes on. Bayes (1970) lets it pass by the mean of all.
    """
    averaged = options.one_of("variant", variant, ["restart", "bayes"]) == "bayes"
    plan = Levels(Walk(problem, problem.importance(importance)), levels, spacing=1.2)
    settings = {"levels": plan.scores, "factors": plan.factors(factors, randomised), "truncation": None}

    def over_the_same_cycle(other: Payoff) -> EngineSampler:
        if (other.start, other.prize) != (problem.start, problem.prize) or other.before is not problem.before:
            raise NotApplicable("The variant 'bayes' is for long_run and mean_time_between.")
        return EngineSampler(
            Walk(replace(problem, **other.parts()), plan.walk.importance, table=plan.walk.table), "restart", **settings
        )

    sampler = EngineSampler(plan.walk, "restart", **settings)
    sampler.companion = over_the_same_cycle if averaged else None
    return sampler


def adaptive_splitting(
    problem: Problem, importance: Any = None, *, particles: Any = None, discard: Any = None
) -> Sampler:
    """Replace the paths that got least far by branches of the others, until all reach the target."""
    walk = Walk(problem, problem.importance(importance))
    if particles is None:
        odds = np.expm1(-np.diff([*(ladder := climb(walk)).log_probabilities, ladder.log_top]))
        particles = min(max(math.ceil(2 * odds.sum() / _REPLICATION_VARIANCE), 16), 2**18)
    count = options.whole("particles", particles, 2, _MOST_PARTICLES)
    least = max(count // 8, 1) if discard is None else options.whole("discard", discard, 1, count - 1)
    return EngineSampler(walk, "adaptive", particles=count, discard=least)
