"""The policy that chooses a method: solve if the table fits, and otherwise let short pilots decide."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...chain.bounds import Bounds
from ...chain.payoff import UNIT
from ...errors import NotApplicable
from ...hooks import hookimpl
from ...simulation.problem import Problem
from ...simulation.samplers import BlockSampler
from ...simulation.schemes import Candidate, Guide, Sampler
from .contest import COMPUTED, Contest, audited
from .pilots import guided_by, pilots, winner_of

_MOST_LOG_UNEVENNESS = 9.0
"""A cycle's length is simulated plainly unless some state's is this many nats above the start's."""


def auto(problem: Problem, importance: Any = None, biasing: Any = None) -> Sampler | Bounds:
    """Solve exactly where that is cheap, and otherwise simulate."""
    session = problem.session
    if importance is None and biasing is None and session.dynamics != "on-the-fly":
        try:
            with session.doing("solving"):
                return problem.solver.bounds(patient=False)
        except NotApplicable as reason:
            session.notes.append(str(reason))
    return simulate(problem, importance, biasing)


def simulate(problem: Problem, importance: Any = None, biasing: Any = None) -> Sampler:
    """Simulate by the candidate with the least work times variance in a pilot."""
    notes = problem.session.notes
    name = importance.source if isinstance(importance, Guide) else importance
    if biasing is None and isinstance(name, str) and name in COMPUTED:
        return audited(problem, name)
    if importance is not None or biasing is not None:
        return _best_of(problem, _around(importance, biasing))
    if problem.running is UNIT and problem.resolver.learned is not None:
        problem.solver.forgo("the rare part had none")
    if problem.solver.cheap_guide() is not None and not problem.solver.is_premature():
        notes.append("The table gives the optimal importance function.")
        return _best_of(problem, _around("exact", "zero-variance")[: 1 if problem.horizon == math.inf else 2])
    return Contest(problem).sampler()


def common_way(problem: Problem, is_audited: bool) -> Candidate:
    """Return the way to estimate a denominator: plain simulation, unless the rewards may be rare or very uneven.

    A rare cycle may last longer than all the others together. `simulate` looks for such, if that `is_audited`.
    """
    if problem.running is not UNIT or is_audited:
        return Candidate("simulate")
    log_h = problem.solver.cheap_guide() if problem.chain.evident_log() is None else None
    if isinstance(log_h, np.ndarray) and log_h.max() - log_h[0] > _MOST_LOG_UNEVENNESS:
        return Candidate("simulate")
    return Candidate("crude")


@hookimpl
def rarerust_candidates(problem: Problem) -> Iterator[Candidate]:
    yield Candidate("crude")
    yield Candidate("time-reversal")


def _around(importance: Any, biasing: Any) -> list[Candidate]:
    """The candidates that keep to what the user chose."""
    if biasing is not None:
        return [Candidate(method, importance, biasing) for method in ("importance-sampling", "weight-windows")]
    is_named = isinstance(importance, str) and importance in ("learned", "coarse")
    rivals = [] if is_named or isinstance(importance, Guide) else [Candidate("fixed-effort", importance)]
    return [*rivals, guided_by(importance)]


def _best_of(problem: Problem, candidates: list[Candidate]) -> BlockSampler:
    if len(candidates) == 1:
        return problem.resolver.sampler(problem, candidates[0])
    return winner_of(problem, pilots(problem, candidates)).sampler
