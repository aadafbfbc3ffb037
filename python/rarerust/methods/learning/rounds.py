"""Learning one term of h: run a relay under the present fit, refit, and go on while that pays."""

import math
from dataclasses import dataclass

import numpy as np

from ...chain.trace import Trace
from ...language.conditions import gap
from ...language.display import brief
from .evidence import Evidence
from .features import Features, holding_time
from .goals import MOST_GREED, Approach
from .levels import continued, levelled
from .regression import Precisions, Regression
from .relay import Leg, Lineage, Relay
from .steering import exploring, scouting, steered, unsteered
from .terms import Term
from .triggers import Trigger

_MOST_ROUNDS, _MOST_STALLS = 60, 6
_LEAST_HITS, _ENOUGH_ROOTS = 8, 60.0
_FIRST_STEPS, _MOST_STEPS = 60_000, 600_000
_FIRST_PATHS, _FEWEST_PATHS, _LEAST_PATHS, _MOST_PATHS = 400, 50, 300, 4000
_STEPS_PER_PARAMETER = 400
"""Fewer paths would cost less than the regression that they feed."""
_POOLED_ROUNDS, _AGEING = 3, 0.7
"""The richest rounds are pooled, but old ones must make way: they had a poorer fit, and perhaps another goal."""
_NEAR_VARIANCE = 200.0
_LAST_JUMPS = 10
_NATIVE_FROM = 25_000
_ROUGHEST = 0.03
"""The diagnostics seldom trust a run before it is this precise."""
_MILD_VARIANCE = 3.0
"""Above this, a relay's variance is too low: it comes with a tail that only a longer run would see."""
_FITTING_COST = 10.0
"""What it costs to learn from a step, in steps."""


@dataclass(frozen=True)
class _Score:
    """How a term did on fresh paths."""

    term: Term
    variance: float
    steps: float


class Learner:
    """`share` is this term's part of the effort, and `start` a term to go on from.

    It learns from the paths that fire its `trigger` or, if it has none, from those that fire no trigger.
    """

    def __init__(self, features: Features, share: float, start: Term | None, trigger: Trigger | None = None) -> None:
        self.features, self.problem, self.share, self.trigger = features, features.problem, share, trigger
        self.log_reached = trigger.log_chance if trigger else 0.0
        """The log probability of getting as close to the event as the paths have."""
        self.rounds = 0
        self._term, self._arrived = start, start is not None
        """The latest fit, and whether it is for the event itself."""
        self._greed, self._nearest = 1e-3, math.inf
        self._last_stretch = _LAST_JUMPS * holding_time(self.problem) if self.problem.at_end is not None else math.inf
        self._distance = gap(self.problem.event)
        self._pool: dict[int, Evidence] = {}
        """By the round that gave it."""
        self._precisions: Precisions = {}
        self._scores: list[_Score] = []
        self._paths, self._steps, self._spent = int(_FIRST_PATHS * share**0.25), _FIRST_STEPS * math.sqrt(share), 0
        self._allowance = min(Trace.room(len(self.problem.start)), 5 * _MOST_STEPS)
        self._stalls, self._pushes = 0, not len(features.edges)

    @property
    def goal(self) -> str:
        """What the paths are to do, in words."""
        event = brief(self.problem.event.sympy)
        if self.trigger is None:
            return event
        return f"{event} after {self.problem.model.transitions[self.trigger.transitions[0]].name!r}"

    def advance(self) -> bool:
        """Do a round. Returns whether another is worth its cost."""
        self.rounds += 1
        legs = self._relay()
        steps = sum(len(leg.trace.earned) for leg in legs)
        self._spent += steps
        lineage = None
        if sum(np.count_nonzero(leg.trace.per_path(leg.earned)) for leg in legs) >= _LEAST_HITS:
            lineage = Lineage.of(legs, [leg.earned for leg in legs])
        if lineage and self._term and (self._arrived or not self._pushes):
            term = levelled(self._term, self.features, legs, lineage)
            self._scores.append(_Score(term, self._paths / lineage.roots - 1, steps / self._paths))
            self._note_reach(lineage)
            if not self._pays():
                return False
            self._steps = min(1.5 * self._steps, _MOST_STEPS)
        if lineage and lineage.roots >= self._wanted_roots:
            if not self._arrived:
                self._arrived, self._stalls = True, 0
                self._pool = self._pool if self._is_near else {}
            self._note_reach(lineage)
            self._refit(legs, lineage)
        elif self._arrived and not lineage:
            self._term, self._arrived, self._greed, self._nearest = None, False, 1e-3, math.inf
            self._stalls += 1
        elif legs:
            self._approach(legs)
        steps_each = max(steps, 1) / self._paths
        wanted = max(self._steps / steps_each, _LEAST_PATHS * self.share**0.25) * 1.5**self._stalls
        self._paths = int(max(min(wanted, _MOST_PATHS, 0.8 * self._allowance / steps_each), _FEWEST_PATHS))
        return bool(legs) and self.rounds < _MOST_ROUNDS and self._stalls < _MOST_STALLS

    def best(self) -> Term | None:
        """The last fit saw the most evidence, so it stands unless one before it did clearly better."""
        if not self._scores:
            return self._term if self._arrived else None
        best, last = min(self._scores, key=lambda score: score.variance), self._scores[-1]
        return best.term if last.variance > 2 * best.variance + 1 and best.variance < 10 else last.term

    @property
    def is_sound(self) -> bool:
        """Whether so many paths have reached the event that a run will see this term's share of the answer."""
        return self._arrived or any(score.variance < _NEAR_VARIANCE for score in self._scores)

    @property
    def _scouted(self) -> list[int]:
        """The transitions to try now and then. The usual route leaves the triggers to their own learners."""
        apart = self.trigger.transitions if self.trigger else self.features.triggering
        return [k for k in self.features.side_moves if k not in apart]

    @property
    def _is_near(self) -> bool:
        """Whether so many paths reach the event that a stand-in hardly differs from it."""
        return bool(self._scores) and self._scores[-1].variance < _NEAR_VARIANCE

    @property
    def _wanted_roots(self) -> float:
        """From how many first paths the earnings must descend for a fit to be made. After a stall, ask for less."""
        return min(self._paths / 10, _ENOUGH_ROOTS) / (1 + self._stalls / 2) if len(self.features.edges) else 0.0

    def _approach(self, legs: list[Leg]) -> None:
        """Fit a stand-in, since the paths do not do justice to the event."""
        approach = Approach(self.problem, self._distance, legs)
        wanted = max(self._wanted_roots, min(0.4 * approach.roots(self._greed), self._paths / 10), 1.0)
        greed, nearer = approach.most_greed(self._greed, wanted), approach.nearest < self._nearest
        if not (self._term or self._pushes) and (not approach.has_advanced or approach.roots(greed) < _LEAST_HITS):
            self._pushes = True  # A fit to a few lucky paths would be wild, and later rounds could not mend it.
            return
        self._pushes |= approach.nearest == math.inf or (greed == MOST_GREED and not nearer and not self._scores)
        self._stalls = 0 if greed > 1.1 * self._greed or (nearer and greed == MOST_GREED) else self._stalls + 1
        self._pool = self._pool if self._stalls or self._is_near else {}
        self._greed, self._nearest = greed, min(approach.nearest, self._nearest)
        if approach.nearest < math.inf:
            lineage = Lineage.of(legs, approach.earnings(greed))
            self._note_reach(lineage, -greed * approach.nearest)
            self._refit(legs, lineage)

    def _note_reach(self, lineage: Lineage, log_unit: float = 0.0) -> None:
        """What descends from only a few first paths is most often far too low, and must not write a way off."""
        if lineage.roots >= _LEAST_HITS:
            self.log_reached = lineage.log_value + log_unit

    def _pays(self) -> bool:
        """Learning is worth going on with while the estimate would cost more than it has, and it still improves."""
        scores, wanted = self._scores, self.problem.session.rel_error
        last = scores[-1]
        is_cheap = self._spent < _MOST_STEPS * self.share**0.5
        if last.variance > (_MILD_VARIANCE if is_cheap else self._paths / 15):
            return len(scores) < 20
        variance = max(score.variance for score in scores[-2:])
        variance *= 1 + variance / _MILD_VARIANCE
        remaining = self.share * variance * last.steps / min(max(wanted, 1e-3), _ROUGHEST) ** 2
        earlier = min(score.variance for score in scores[:-2]) if len(scores) > 2 else math.inf
        improves = min(score.variance for score in scores[-2:]) < 0.8 * earlier or self._steps < _MOST_STEPS
        return improves and (remaining > _FITTING_COST * self._spent or (len(scores) < 2 and last.variance > 0.3))

    def _relay(self) -> list[Leg]:
        problem, edges = self.problem, self.features.edges
        chain = problem.chain
        steering = steered([self._term], edges, chain, self._arrived) if self._term else unsteered(chain, edges)
        if self._pushes and not self._arrived:
            steering = exploring(steering, self._distance, self._last_stretch * 4**self._stalls)
        rates = scouting(steering.chain, steering.chain.steered_rates(steering.gains), self._scouted)
        rates = scouting(steering.chain, rates, self.trigger.transitions if self.trigger else [])
        walk = steering.chain.walk(score=steering.score, biased_rates=rates, interpret=self._steps < _NATIVE_FROM)
        with chain.explaining():
            relay = Relay(self.features, walk, self._paths, self._allowance, self.trigger)
            return relay.run(self._term is not None, self._pushes)

    def _refit(self, legs: list[Leg], lineage: Lineage) -> None:
        evidence = Evidence.of(self.features, legs, lineage)
        if not evidence.fired.any():
            self._stalls += 1
            return
        ranked = sorted(self._pool.items(), key=lambda item: item[1].fired.sum() * _AGEING ** (self.rounds - item[0]))
        self._pool = dict([*ranked[1 - _POOLED_ROUNDS :], (self.rounds, evidence)])
        regression = Regression(self.features, Evidence.pooled(list(self._pool.values())), self._precisions)
        self._steps = max(self._steps, min(_STEPS_PER_PARAMETER * regression.size, _MOST_STEPS))
        term = continued(regression.solve(self.problem.rng()), self.features, legs, lineage)
        self._term = levelled(term, self.features, legs, lineage)
