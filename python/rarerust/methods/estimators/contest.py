"""The guides for a chain that has no table, cheapest first, and a new plan for a run that goes nowhere."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...chain.payoff import UNIT
from ...errors import NotApplicable
from ...simulation.problem import Problem
from ...simulation.samplers import BlockSampler
from ...simulation.schemes import Candidate
from ...simulation.tally import Tally
from ..composed.partition import is_decoupled, spans_blocks
from ..influences import influences
from ..mean_field.fitting import is_linear, is_smooth
from ..trials import PILOT_WORK, Trial
from .audit import audit, coarse_guide, guide_of, is_exposed, made_guide
from .long_paths import lengthened, offer
from .pilots import challenge, guided_by, least_work, pilots, winner_of

COMPUTED: dict[str, Callable[[Problem], bool]] = {
    "composed": lambda problem: not problem.has_rival_homes and is_decoupled(influences(problem.chain)),
    "mean-field": lambda problem: problem.horizon < math.inf and is_linear(problem),
}
"""The guides that take a second or so, each with the test for a chain on which it is exact."""
_PROMISING: dict[str, Callable[[Problem], bool]] = {"composed": spans_blocks, "mean-field": is_smooth}
"""The same, each with the test for a chain on which it may well beat the coarse chain, which takes longer."""
_PLAIN_SHARE, _COMPUTING_SHARE, _COARSE_SHARE, _LEARNING_SHARE = 0.25, 0.3, 0.65, 0.8
"""The most that each may take of the time left. Budgets of work end them sooner, unless `max_seconds` is tight."""
_AUDITING_SHARE = 0.4
"""For a coarse chain that only looks for routes. The other part of a ratio will want one too."""
_LAST_RESORT = Candidate("fixed-effort", "distance")
_GUIDING_WORK = 3e8
"""A candidate that finishes within about what it costs to make a guide is good enough."""
_GOOD_WORK = {False: 1e9, True: 3e9}
"""An exact guide that needs no more spares the coarse chain, which costs about half of this: more if there are ages."""
_UNPROMISING_WORK = 1.5e9
"""The other computed guides seldom win, so they are tried only where this much is left."""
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


def audited(problem: Problem, name: str) -> BlockSampler:
    """Keep to a guide that simplifies the chain. Unless it is exact, a coarse chain looks for what it leaves out."""
    sampler = problem.resolver.sampler(problem, guided_by(name))
    if sampler.doubts and (trials := pilots(problem, [guided_by(name)], _COMPUTING_SHARE, _TELLING_PILOT)):
        trials += challenge(problem, trials, "coarse", _COARSE_SHARE, _TELLING_PILOT)
        audit(problem, trials[0], trials, needs_audit=False)
        return trials[0].sampler
    return sampler


class Contest:
    """The pilots so far. Guides are added for as long as the best pilot would cost more than the next guide."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._made = problem, set[str]()
        self.trials = list[Trial]()
        for candidate in problem.resolver.candidates(problem):
            if problem.running is not UNIT or self._work > PILOT_WORK:  # The length of a cycle is seldom hard.
                self.trials += [lengthened(problem, trial) for trial in pilots(problem, [candidate], _PLAIN_SHARE)]
        self._needs_audit = is_exposed(problem, self.trials)

    def sampler(self) -> BlockSampler:
        """Return the winner's, which can ask for a new plan."""
        problem = self.problem
        if self._needs_audit or self._work > _GUIDING_WORK:
            self._try_guides()
        if self._work == math.inf and not problem.resolver.has_found(problem, "learned"):
            self.trials += pilots(problem, [_LAST_RESORT])
        winner = winner_of(problem, self.trials)
        audit(problem, winner, self.trials, self._needs_audit)
        self._hand_on(winner)
        offer(winner)
        if winner.sampler.form() is not None:
            winner.sampler.patience = max(_PATIENCE * least_work(problem, [winner]), _GUIDING_WORK)
            winner.sampler.successor = partial(self._successor, winner)
        return winner.sampler

    def _successor(self, stalled: Trial, tally: Tally) -> BlockSampler:
        """The run takes the place of its pilot, and so is a witness against any that beats it."""
        self.trials[self.trials.index(stalled)] = run = replace(stalled, tally=tally, longer=None)
        self.problem.session.notes.append(f"Planning again after the run of {run}.")
        self._try_guides()
        winner = winner_of(self.problem, [each for each in self.trials if each.sampler.form() is not None])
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
        return least_work(self.problem, self.trials)

    def _try_guides(self) -> None:
        """Those come first that are exact for this chain. Unless one does well, a coarse chain looks for routes."""
        good_work = _GOOD_WORK[self.problem.dynamics.has_ages]
        for name, fits in COMPUTED.items():
            is_good = _fits(self.problem, fits) and self._guide(name, _COMPUTING_SHARE) < good_work
            if is_good and not self._needs_audit and (guide := made_guide(self.problem, name)) and guide.is_complete:
                return
        for name, suits in _PROMISING.items():
            if self._wants_guide() and _fits(self.problem, suits):
                self._guide(name, _COMPUTING_SHARE, _FIRST_PILOT)
        self._guide("coarse", _COARSE_SHARE if self._work > _GUIDING_WORK else _AUDITING_SHARE)
        for name in COMPUTED:
            if self._wants_guide() and self._work > _UNPROMISING_WORK:
                self._guide(name, _COMPUTING_SHARE)
        if self._is_worth_learning():
            self._guide("learned", _LEARNING_SHARE, 1)

    def _guide(self, name: str, share: float, longest: int = _TELLING_PILOT) -> float:
        """Make a guide unless that has been done, and return the work that its pilot promises."""
        if name in self._made:
            return math.inf
        self._made.add(name)
        length = int(np.clip(_PILOT_SHARE * self._work / PILOT_WORK, 1, longest))
        self.trials += (found := challenge(self.problem, self.trials, name, share, length))
        return least_work(self.problem, found)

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
        has_hidden_route = coarse and works and coarse.has_hidden_route
        return self._work > (_LEARNING_WORK if own else _GUIDING_WORK) and not has_hidden_route


def _fits(problem: Problem, test: Callable[[Problem], bool]) -> bool:
    with suppress(NotApplicable), problem.session.attempt(_COMPUTING_SHARE, shifts=False):
        problem.dynamics.require_integers("")
        return test(problem)
    return False
