"""The policy that chooses a method: solve if the table fits, and otherwise let short pilots decide."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ... import _engine
from ...chain.bounds import Bounds
from ...chain.payoff import UNIT
from ...diagnostics.witness import is_short_of
from ...errors import NotApplicable
from ...hooks import hookimpl
from ...simulation.problem import Problem
from ...simulation.samplers import BlockSampler
from ...simulation.schemes import Candidate, Guide, Sampler
from ..trials import ENOUGH_HITS, PILOT_WORK, Trial, attempt
from .audit import coarse_guide, cross_check, hear_rivals, is_exposed, unconfirmed_route

_LEARNED = Candidate("weight-windows", "learned", "zero-variance")
_COARSE = Candidate("weight-windows", "coarse", "zero-variance")
_LAST_RESORT = Candidate("fixed-effort", "distance")
_NEED_NO_GUIDE = ("crude", "time-reversal")
_GUIDING_WORK = 3e8
"""A candidate that finishes within about what it costs to make a guide is good enough."""
_LEARNING_WORK = 8e8
"""Learning seldom beats a coarse chain by much, so it is tried only if there is much to gain."""
_EVEN_WEIGHTS = 3.0
"""Below this relative variance the work is in the length of the paths, which no other guide would shorten."""
_TELLING_PILOT = 9
"""A pilot that may spare the learning may be this many times as long, to show the tail of its weights."""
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
    guided, needs_audit = [], is_exposed(problem, trials)
    if needs_audit or _least_work(problem, trials) > _GUIDING_WORK:
        trials += (guided := _pilots(problem, [_COARSE], share=0.6, length=_TELLING_PILOT))
    if _least_work(problem, trials) > _worth_learning(problem, guided):
        trials += _pilots(problem, [_LEARNED])
    if _least_work(problem, trials) == math.inf and not problem.resolver.has_found(problem, "learned"):
        trials += _pilots(problem, [_LAST_RESORT])
    winner = _winner(problem, trials)
    if winner.candidate.method not in _NEED_NO_GUIDE:
        cross_check(problem, winner)
    elif needs_audit and not guided and problem.session.is_hurried:
        winner.sampler.doubts += ("There was no time to look for rare paths that earn much. Raise max_seconds.",)
    hear_rivals(winner, trials)
    if winner not in guided and (guide := coarse_guide(problem)):
        winner.sampler.log_floor = guide.log_floor
        is_confirmable = _least_work(problem, guided) < math.inf
        winner.sampler.doubts += guide.doubts + (() if is_confirmable else unconfirmed_route(guide, winner))
    return winner.sampler


def _worth_learning(problem: Problem, guided: list[Trial]) -> float:
    """Return the work from which to learn. Learning follows the paths, so it is no rival where they miss a route."""
    if _least_work(problem, guided) == math.inf:
        return _GUIDING_WORK
    guide, is_even = coarse_guide(problem), guided[0].tally.rel_variance < _EVEN_WEIGHTS
    return math.inf if is_even or (guide and guide.has_hidden_route) else _LEARNING_WORK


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
    is_learned = isinstance(importance, Guide) or (isinstance(importance, str) and importance in ("learned", "coarse"))
    return [windows] if is_learned else [Candidate("fixed-effort", importance), windows]


def _best_of(problem: Problem, candidates: list[Candidate]) -> BlockSampler:
    if len(candidates) == 1:
        return problem.resolver.sampler(problem, candidates[0])
    return _winner(problem, _pilots(problem, candidates)).sampler


def _pilots(problem: Problem, candidates: Iterable[Candidate], share: float = 0.8, length: int = 1) -> list[Trial]:
    trials = []
    for candidate in candidates:
        if trial := attempt(problem, candidate, length * PILOT_WORK, share, math.isqrt(length) * ENOUGH_HITS):
            problem.session.notes.append(f"Pilot of {trial}.")
            trials.append(trial)
    return trials


def _least_work(problem: Problem, trials: list[Trial]) -> float:
    return min((trial.unit_work for trial in trials), default=math.inf) / problem.session.rel_error**2


def _winner(problem: Problem, trials: list[Trial]) -> Trial:
    """Where no pilot saw enough of the event, the last candidate is the most elaborate one."""
    if not trials:
        raise _engine.OutOfTime

    def rank(trial: Trial) -> tuple[bool, bool, bool, float]:
        is_short = any(is_short_of(trial.tally, other.tally) for other in trials)
        return trial.unit_work == math.inf, is_short, bool(trial.sampler.doubts), trial.unit_work

    winner = min(reversed(trials), key=rank)
    if winner.unit_work == math.inf:
        problem.session.notes.append(
            f"No pilot saw the event often, so {winner.candidate} runs. If it fails, raise max_seconds, give an "
            "importance of your own, or sweep a parameter from where the event is common."
        )
    elif len(trials) > 1:
        is_cheapest = winner.unit_work == min(trial.unit_work for trial in trials)
        reason = "needs the least work" if is_cheapest else "is the cheapest that shows no sign of missing a route"
        problem.session.notes.append(f"Chose {winner.candidate}, which {reason}.")
    return winner
