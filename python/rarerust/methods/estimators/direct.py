"""Estimators that neither split nor kill a path."""

import math
from typing import Any

from ... import options
from ...chain.bounds import Bounds
from ...diagnostics.variance import runaway
from ...simulation.problem import Problem
from ...simulation.schemes import Sampler
from ...simulation.walk import EngineSampler, Walk

_LOG_SPENT = -4.0


def exact(problem: Problem) -> Bounds:
    """Solve the linear equations on the table, to about ten digits at any magnitude."""
    return problem.solver.bounds(patient=True)


def crude(problem: Problem) -> Sampler:
    """Simulate the chain as it is. A probability p takes 10,000 / p paths to 1%."""
    return EngineSampler(Walk(problem), "direct")


def importance_sampling(
    problem: Problem, importance: Any = None, biasing: Any = None, *, clock: str = "auto"
) -> Sampler:
    """Simulate a biased chain, and weigh each path by its likelihood ratio."""
    scheme = problem.biasing("zero-variance" if biasing is None else biasing, importance)
    if scheme.guide is not None and problem.running is not None and problem.horizon == math.inf:
        # Such a guide never lets a path end, since there is always more to earn. Roulette does, once that is little.
        walk = Walk(problem, scheme.guide, scheme)
        return EngineSampler(walk, "windows", ideal=walk.ideal_weight, low=_LOG_SPENT, high=math.inf, chains=None)
    integrate = {"auto": None, "sampled": False, "integrated": True}
    walk = Walk(problem, biasing=scheme, integrate=integrate[options.one_of("clock", clock, integrate)])
    sampler = EngineSampler(walk, "direct")
    sampler.doubts += runaway(walk)
    return sampler
