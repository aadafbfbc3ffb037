"""The policy that chooses a method: solve if the table fits, and otherwise let short pilots decide."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ... import _engine
from ...chain.bounds import Bounds
from ...chain.payoff import UNIT
from ...diagnostics.routes import has_unseen_jump
from ...diagnostics.witness import testimony
from ...errors import NotApplicable
from ...hooks import hookimpl
from ...result import percentage
from ...simulation.problem import Problem
from ...simulation.samplers import BlockSampler
from ...simulation.schemes import Candidate, Guide, Sampler
from .trials import PILOT_WORK, Trial, attempt

_LEARNED = Candidate("weight-windows", "learned", "zero-variance")
_LAST_RESORT = Candidate("fixed-effort", "distance")
_WITNESSES = (
    Candidate("adaptive-splitting", "distance", options={"particles": 200}),
    Candidate("weight-windows", "learned", "none"),
)
"""The first knows nothing of h. The second has no likelihood ratios."""
_NEED_NO_GUIDE = ("crude", "time-reversal")
_LEARNING_WORK = 3e8
"""A candidate that finishes within about what it costs to learn an importance is good enough."""
_MOST_LOG_UNEVENNESS = 9.0


def auto(problem: Problem, importance: Any = None, biasing: Any = None) -> Sampler | Bounds:
    """Solve exactly where that is cheap, and otherwise simulate."""
    session = problem.session
    if importance is None and biasing is None and session.dynamics != "on-the-fly":
        try:
            return problem.solver.bounds(patient=False)
        except NotApplicable as reason:
            session.notes.append(str(reason))
    return simulate(problem, importance, biasing)


def simulate(problem: Problem, importance: Any = None, biasing: Any = None) -> Sampler:
    """Simulate by the candidate with the least work times variance in a pilot."""
    notes = problem.session.notes
    if importance is not None or biasing is not None:
        return _best_of(problem, _around(importance, biasing))
    if problem.solver.cheap_guide() is not None:
        notes.append("The table gives the optimal importance function.")
        return _best_of(problem, _around("exact", "zero-variance")[: 1 if problem.horizon == math.inf else 2])

    trials = _pilots(problem, problem.resolver.candidates(problem), share=0.25)
    if _least_work(problem, trials) > _LEARNING_WORK:
        trials += _pilots(problem, [_LEARNED])
    if _least_work(problem, trials) == math.inf and not problem.resolver.has_found(problem, "learned"):
        trials += _pilots(problem, [_LAST_RESORT])
    winner = _winner(problem, trials)
    if winner.candidate.method not in _NEED_NO_GUIDE:
        _cross_check(problem, winner)
    return winner.sampler


def common_way(problem: Problem) -> Candidate:
    """Return the way to estimate a denominator: plain simulation, unless the rewards may be rare or very uneven."""
    if problem.running is not UNIT:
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
    windows = Candidate("weight-windows", importance, "zero-variance")
    is_learned = isinstance(importance, Guide) or (isinstance(importance, str) and importance == "learned")
    return [windows] if is_learned else [Candidate("fixed-effort", importance), windows]


def _best_of(problem: Problem, candidates: list[Candidate]) -> BlockSampler:
    if len(candidates) == 1:
        return problem.resolver.sampler(problem, candidates[0])
    return _winner(problem, _pilots(problem, candidates)).sampler


def _pilots(problem: Problem, candidates: Iterable[Candidate], share: float = 0.8) -> list[Trial]:
    trials = []
    for candidate in candidates:
        if trial := attempt(problem, candidate, share=share):
            problem.session.notes.append(f"Pilot of {trial}.")
            trials.append(trial)
    return trials


def _least_work(problem: Problem, trials: list[Trial]) -> float:
    return min((trial.unit_work for trial in trials), default=math.inf) / problem.session.rel_error**2


def _winner(problem: Problem, trials: list[Trial]) -> Trial:
    """Where no pilot saw enough of the event, the last candidate is the most elaborate one."""
    if not trials:
        raise _engine.OutOfTime
    winner = min(reversed(trials), key=lambda t: (t.unit_work == math.inf, bool(t.sampler.doubts), t.unit_work))
    if winner.unit_work == math.inf:
        problem.session.notes.append(
            f"No pilot saw the event often, so {winner.candidate} runs. If it fails, raise max_seconds, give an "
            "importance of your own, or sweep a parameter from where the event is common."
        )
    elif len(trials) > 1:
        problem.session.notes.append(f"Chose {winner.candidate}, which needs the least work.")
    return winner


def _cross_check(problem: Problem, winner: Trial) -> None:
    """Give the winner a witness that fails differently, for a small part of the work that the estimate will take."""
    session = problem.session
    work = float(np.clip(0.1 * _least_work(problem, [winner]), 3 * PILOT_WORK, 20 * PILOT_WORK))
    for candidate in _WITNESSES[: 2 if problem.resolver.has_found(problem, "learned") else 1]:
        trial = attempt(problem, candidate, work, share=0.15)
        if trial and (
            witness := testimony(str(candidate), trial.tally, winner.tally, partial(has_unseen_jump, problem))
        ):
            winner.sampler.witness = witness
            ratio = math.exp(min(witness.log_value - winner.tally.log_mean, 700))
            error = percentage(math.hypot(witness.rel_error, winner.tally.rel_error))
            session.notes.append(f"Cross-check by {candidate}: {ratio:.3g} times the pilot's value, ± {error}.")
            return
    session.notes.append("No other method got near enough for a cross-check.")
