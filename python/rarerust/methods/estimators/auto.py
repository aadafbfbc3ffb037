"""The policy that chooses a method: solve if the table fits, and otherwise let short pilots decide."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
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
from ...simulation.tally import Tally
from ..composed.partition import is_decoupled, spans_blocks
from ..influences import influences
from ..mean_field.fitting import is_linear, is_smooth
from ..trials import PILOT_WORK, Trial, attempt
from .audit import audit, coarse_guide, guide_of, is_exposed, made_guide, own_doubts

_COMPUTED: dict[str, Callable[[Problem], bool]] = {
    "composed": lambda problem: not problem.has_rival_homes and is_decoupled(influences(problem.chain)),
    "mean-field": lambda problem: problem.horizon < math.inf and is_linear(problem),
}
"""The guides that take a second or so, each with the test for a chain on which it is exact."""
_PROMISING: dict[str, Callable[[Problem], bool]] = {"composed": spans_blocks, "mean-field": is_smooth}
"""The same, each with the test for a chain on which it may well beat the coarse chain, which takes longer."""
_PLAIN_SHARE, _COMPUTING_SHARE, _COARSE_SHARE, _LEARNING_SHARE = 0.25, 0.3, 0.5, 0.8
"""The most that each may take of the time left. Budgets of work end them sooner, unless `max_seconds` is tight."""
_LAST_RESORT = Candidate("fixed-effort", "distance")
_GUIDING_WORK = 3e8
"""A candidate that finishes within about what it costs to make a guide is good enough."""
_TRIFLING_WORK = 2e7
"""A coarse chain that needs no more wins, even against less, since it leads along the most routes."""
_GOOD_WORK = 1e9
"""An exact guide that needs no more spares the coarse chain, which costs about half of this."""
_LEARNING_WORK = 3e9
"""Learning costs about half of this, on one core, and seldom beats a computed guide by much."""
_EVEN_WEIGHTS, _COMPLETE_WEIGHTS = 3.0, 30.0
"""Below this relative variance the work is in the length of the paths, which no other guide would shorten. Nor does
learning much improve on a guide that is exact."""
_TELLING_PILOT, _PILOT_SHARE = 9, 0.1
"""A guide's pilot may be this many times as long, if that is a small share of the work to beat."""
_FIRST_PILOT = 4
"""Or this many, for a cheap guide that is tried before the coarse chain."""
_PATIENCE = 2.0
"""A run may take this many times the work that its pilot promised, before it is planned again."""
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
    name = importance.source if isinstance(importance, Guide) else importance
    if biasing is None and isinstance(name, str) and name in _COMPUTED:
        return _audited(problem, name)
    if importance is not None or biasing is not None:
        return _best_of(problem, _around(importance, biasing))
    if problem.running is UNIT and problem.resolver.learned is not None:
        problem.solver.forgo("the rare part had none")
    if problem.solver.cheap_guide() is not None:
        notes.append("The table gives the optimal importance function.")
        return _best_of(problem, _around("exact", "zero-variance")[: 1 if problem.horizon == math.inf else 2])
    return _Contest(problem).sampler()


def _audited(problem: Problem, name: str) -> BlockSampler:
    """Keep to a guide that simplifies the chain. Unless it is exact, a coarse chain looks for what it leaves out."""
    sampler = problem.resolver.sampler(problem, _guided_by(name))
    if sampler.doubts and (trials := _pilots(problem, [_guided_by(name)], _COMPUTING_SHARE, _TELLING_PILOT)):
        problem.session.work_to_beat = _least_work(problem, trials)
        trials += _pilots(problem, [_guided_by("coarse")], _COARSE_SHARE, _TELLING_PILOT)
        problem.session.work_to_beat = math.inf
        audit(problem, trials[0], trials, needs_audit=False)
        return trials[0].sampler
    return sampler


class _Contest:
    """The pilots so far. Guides are added for as long as the best pilot would cost more than the next guide."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._made = problem, set[str]()
        self.trials = _pilots(problem, problem.resolver.candidates(problem), _PLAIN_SHARE)
        self._needs_audit = is_exposed(problem, self.trials)

    def sampler(self) -> BlockSampler:
        """Return the winner's, which can ask for a new plan."""
        problem = self.problem
        if self._needs_audit or self._work > _GUIDING_WORK:
            self._try_guides()
        if self._work == math.inf and not problem.resolver.has_found(problem, "learned"):
            self.trials += _pilots(problem, [_LAST_RESORT])
        winner = _winner(problem, self.trials)
        audit(problem, winner, self.trials, self._needs_audit)
        self._hand_on(winner)
        if winner.sampler.form() is not None:
            winner.sampler.patience = max(_PATIENCE * _least_work(problem, [winner]), _GUIDING_WORK)
            winner.sampler.successor = partial(self._successor, winner)
        return winner.sampler

    def _successor(self, stalled: Trial, tally: Tally) -> BlockSampler:
        """The run takes the place of its pilot, and so is a witness against any that beats it."""
        self.trials[self.trials.index(stalled)] = run = replace(stalled, tally=tally)
        self.problem.session.notes.append(f"Planning again after the run of {run}.")
        self._try_guides()
        winner = _winner(self.problem, [each for each in self.trials if each.sampler.form() is not None])
        if winner is not run:
            audit(self.problem, winner, self.trials, self._needs_audit)
            self._hand_on(winner)
        return winner.sampler

    def _hand_on(self, winner: Trial) -> None:
        """Let the result have the winner's guide in place of a rival's. A learned one stays, as it took longest."""
        resolver = self.problem.resolver
        if any(resolver.learned is made_guide(self.problem, name) for name in self._made - {"learned"}):
            resolver.learned = guide_of(self.problem, winner) or coarse_guide(self.problem) or resolver.learned

    @property
    def _work(self) -> float:
        return _least_work(self.problem, self.trials)

    def _try_guides(self) -> None:
        """Those come first that are exact for this chain. Unless one does well, a coarse chain looks for routes."""
        for name, fits in _COMPUTED.items():
            is_good = _fits(self.problem, fits) and self._guide(name, _COMPUTING_SHARE) < _GOOD_WORK
            if is_good and not self._needs_audit and (guide := made_guide(self.problem, name)) and guide.is_complete:
                return
        for name, suits in _PROMISING.items():
            if self._wants_guide() and _fits(self.problem, suits):
                self._guide(name, _COMPUTING_SHARE, _FIRST_PILOT)
        self._guide("coarse", _COARSE_SHARE)
        for name in _COMPUTED:
            if self._wants_guide():
                self._guide(name, _COMPUTING_SHARE)
        if self._is_worth_learning():
            self._guide("learned", _LEARNING_SHARE, 1)

    def _guide(self, name: str, share: float, longest: int = _TELLING_PILOT) -> float:
        """Make a guide unless that has been done, and return the work that its pilot promises."""
        if name in self._made:
            return math.inf
        self._made.add(name)
        session = self.problem.session
        session.work_to_beat = self._work
        length = int(np.clip(_PILOT_SHARE * self._work / PILOT_WORK, 1, longest))
        self.trials += (found := _pilots(self.problem, [_guided_by(name)], share, length))
        session.work_to_beat = math.inf
        return _least_work(self.problem, found)

    def _wants_guide(self) -> bool:
        return self._work > _GUIDING_WORK and not self._is_even(_EVEN_WEIGHTS)

    def _is_even(self, most_variance: float) -> bool:
        return bool(self.trials) and min(self.trials, key=lambda trial: trial.unit_work).is_even(most_variance)

    def _is_worth_learning(self) -> bool:
        """Learning follows the paths, so it is no rival where they miss a route."""
        problem, leader = self.problem, min(self.trials, key=lambda trial: trial.unit_work, default=None)
        own = guide_of(problem, leader) if leader and leader.unit_work < math.inf else None
        coarse = coarse_guide(problem)
        works = any(guide_of(problem, each) is coarse and each.unit_work < math.inf for each in self.trials)
        if self._is_even(_COMPLETE_WEIGHTS if own and own.is_complete else _EVEN_WEIGHTS):
            return False
        return self._work > (_LEARNING_WORK if own else _GUIDING_WORK) and not (
            coarse and works and coarse.has_hidden_route
        )


def _fits(problem: Problem, test: Callable[[Problem], bool]) -> bool:
    with suppress(NotApplicable), problem.session.attempt(_COMPUTING_SHARE, shifts=False):
        problem.dynamics.require_jumps("")
        return test(problem)
    return False


def _guided_by(importance: Any) -> Candidate:
    return Candidate("weight-windows", importance, "zero-variance")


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
    return [*rivals, _guided_by(importance)]


def _best_of(problem: Problem, candidates: list[Candidate]) -> BlockSampler:
    if len(candidates) == 1:
        return problem.resolver.sampler(problem, candidates[0])
    return _winner(problem, _pilots(problem, candidates)).sampler


def _pilots(problem: Problem, candidates: Iterable[Candidate], share: float = 0.8, length: int = 1) -> list[Trial]:
    trials = []
    for candidate in candidates:
        if trial := attempt(problem, candidate, PILOT_WORK, share, length):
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
        is_safest = trial.candidate.importance == "coarse" if isinstance(trial.candidate.importance, str) else False
        work = 0.0 if is_safest and _least_work(problem, [trial]) < _TRIFLING_WORK else trial.unit_work
        return trial.unit_work == math.inf, trial.is_short_of(trials), bool(own_doubts(problem, trial)), work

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
