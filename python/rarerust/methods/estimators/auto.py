"""The policy that chooses a method: solve if the table fits, and otherwise let short pilots decide."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ... import _engine
from ...chain.bounds import Bounds
from ...chain.payoff import UNIT
from ...errors import NotApplicable
from ...hooks import hookimpl
from ...simulation.problem import Problem
from ...simulation.samplers import BlockSampler
from ...simulation.schemes import Candidate, Guide, Sampler
from ..composed.partition import is_decoupled
from ..influences import influences
from ..mean_field.fitting import is_linear
from ..trials import ENOUGH_HITS, PILOT_WORK, Trial, attempt
from .audit import audit, coarse_guide, guide_of, is_exposed, own_doubts

_COMPUTED: dict[str, Callable[[Problem], bool]] = {
    "composed": lambda problem: is_decoupled(influences(problem.chain)),
    "mean-field": is_linear,
}
"""The guides that take a second or so, each with the test for a chain on which it is exact."""
_PLAIN_SHARE, _COMPUTING_SHARE, _COARSE_SHARE, _LEARNING_SHARE = 0.25, 0.3, 0.5, 0.8
"""The most that each may take of the time left. Budgets of work end them sooner, unless `max_seconds` is tight."""
_LAST_RESORT = Candidate("fixed-effort", "distance")
_GUIDING_WORK = 3e8
"""A candidate that finishes within about what it costs to make a guide is good enough."""
_GOOD_WORK = 1e9
"""An exact guide that needs no more spares the coarse chain, which costs about half of this."""
_LEARNING_WORK = 8e8
"""Learning seldom beats a coarse chain by much, so it is tried only if there is much to gain."""
_EVEN_WEIGHTS, _COMPLETE_WEIGHTS = 3.0, 30.0
"""Below this relative variance the work is in the length of the paths, which learning would not shorten. Nor does it
much improve on a guide that is exact."""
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

    trials = _pilots(problem, problem.resolver.candidates(problem), _PLAIN_SHARE)
    needs_audit = is_exposed(problem, trials)
    if needs_audit or _least_work(problem, trials) > _GUIDING_WORK:
        _try_guides(problem, trials, needs_audit)
    if _least_work(problem, trials) == math.inf and not problem.resolver.has_found(problem, "learned"):
        trials += _pilots(problem, [_LAST_RESORT])
    winner = _winner(problem, trials)
    audit(problem, winner, trials, needs_audit)
    return winner.sampler


def _try_guides(problem: Problem, trials: list[Trial], needs_audit: bool) -> None:
    """Add the pilots of one guide after another, for as long as the best so far would cost more than the next guide.

    Those come first that are exact for this chain. Unless one of them does well, a coarse chain looks for routes.
    """

    def guided(name: str, share: float) -> list[Trial]:
        problem.session.work_to_beat = _least_work(problem, trials) if trials[plain:] else math.inf
        trials.extend(found := _pilots(problem, [_guided_by(name)], share, 1 if name == "learned" else _TELLING_PILOT))
        problem.session.work_to_beat = math.inf
        return found

    plain, exact = len(trials), [name for name, fits in _COMPUTED.items() if _fits(problem, fits)]
    for name in exact:
        if _least_work(problem, guided(name, _COMPUTING_SHARE)) < _GOOD_WORK and not needs_audit:
            return
    coarse = guided("coarse", _COARSE_SHARE)
    for name in _COMPUTED:
        if name not in exact and _least_work(problem, trials) > _GUIDING_WORK:
            guided(name, _COMPUTING_SHARE)
    if _least_work(problem, trials) > _worth_learning(problem, trials, coarse):
        guided("learned", _LEARNING_SHARE)


def _fits(problem: Problem, test: Callable[[Problem], bool]) -> bool:
    with suppress(NotApplicable), problem.session.attempt(_COMPUTING_SHARE, shifts=False):
        problem.dynamics.require_jumps("")
        return test(problem)
    return False


def _guided_by(importance: Any) -> Candidate:
    return Candidate("weight-windows", importance, "zero-variance")


def _worth_learning(problem: Problem, trials: list[Trial], coarse: list[Trial]) -> float:
    """Return the work from which to learn. Learning follows the paths, so it is no rival where they miss a route."""
    best = min(trials, key=lambda trial: trial.unit_work, default=None)
    if best is None or best.unit_work == math.inf or best.candidate.importance is None:
        return _GUIDING_WORK
    guide = coarse_guide(problem) if _least_work(problem, coarse) < math.inf else None
    is_complete = (own := guide_of(problem, best)) and own.is_complete
    is_needless = best.tally.rel_variance < (_COMPLETE_WEIGHTS if is_complete else _EVEN_WEIGHTS)
    return math.inf if is_needless or (guide and guide.has_hidden_route) else _LEARNING_WORK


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
    is_named = isinstance(importance, str) and importance in ("learned", "coarse", *_COMPUTED)
    rivals = [] if is_named or isinstance(importance, Guide) else [Candidate("fixed-effort", importance)]
    return [*rivals, _guided_by(importance)]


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
        return trial.unit_work == math.inf, trial.is_short_of(trials), bool(own_doubts(problem, trial)), trial.unit_work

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
