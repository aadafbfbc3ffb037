"""The directions in which an answer is differentiated, and the elasticities that follow from them.

A *channel* is the logarithm of a transition's rate, of a parameter within one rate of which it is no plain factor, of
an argument of a clock's law, or of a parameter within the reward. Each elasticity is a weighted sum of channels.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..arrays import Floats
from ..chain.payoff import Payoff
from ..language import symbolic
from ..language.declarations import Clock, Declarations, Fluid, Transition, Variable
from ..language.delays import Law
from ..language.queries import Cumulative, Query
from ..language.symbolic import ZERO, Tree
from .derivatives import LEVEL, Differentiator, Partials

_STEP = 1e-4
"""The relative step by which a law's argument is changed."""
_SCALES = {"mean": "scale", "scale": "scale", "mu": "mu"}
_FIXED, _LIMITED = "Its delay is fixed.", "Its delay has a least or a greatest value."
_STAGES = "It decides how many exponential stages a delay has."


class Gauge(NamedTuple):
    """The derivative of a rate, or of the reward, in one channel."""

    channel: int
    tree: Tree
    transition: int = -1


class Directions:
    """Those of a query, whose paths are of the model `walked`. That differs from its own if it has clocks.

    `names` are the transitions, the clocks and then the parameters, and `reasons` say by place why one has no
    elasticity.
    """

    def __init__(self, query: Query, walked: Declarations, has_ages: bool) -> None:
        self.query, self.model, self._has_ages = query, query.model, has_ages
        moves = [each.name for group in (self.model.transitions, self.model.clocks) for each in group]
        self.names, self.moves, self.transitions = [*moves, *query.parameters], len(moves), len(walked.transitions)
        self._places = {name: place for place, name in enumerate(query.parameters, len(moves))}
        self._indices = {each.name: k for k, each in enumerate(walked.transitions)}
        self._calculus = Differentiator(self.model, query.parameters, self._of_rate)
        self.count, self._entries = self.transitions, list[tuple[int, int, float]]()
        self.reasons, self.gauges, self.bends = dict[int, str](), list[Gauge](), list[tuple[int, dict[str, Any]]]()
        self._direct = {name: self._channel(place) for name, place in self._places.items()}
        self.offset = np.zeros(len(self.names))
        """What the query adds to the elasticities of its problems."""
        self._rates()
        for place, pair in enumerate(zip(self.model.clocks, self.model.laws(query.parameters), strict=True)):
            self._clock(len(self.model.transitions) + place, *pair)
        self._time()
        self._find_reasons()
        rows, columns, weights = np.reshape(self._entries, (-1, 3)).T
        self._channels, self._columns, self._weights = rows.astype(int), columns.astype(int), weights

    def of(self, channels: Floats) -> Floats:
        """Return the elasticities that follow from a value for each channel."""
        return np.bincount(self._columns, self._weights * channels[self._channels], len(self.names)).astype(float)

    def errors_of(self, errors: Floats) -> Floats:
        """Return the most by which they can be wrong, if each channel is by so much."""
        return np.bincount(self._columns, abs(self._weights) * errors[self._channels], len(self.names)).astype(float)

    def matrix(self, channels: Sequence[int]) -> Any:
        """Return the sparse matrix that does the work of `of`, with a row for each of these channels."""
        from scipy import sparse  # noqa: PLC0415 (slow to import)

        shape = self.count, len(self.names)
        return sparse.csr_matrix((self._weights, (self._channels, self._columns)), shape)[list(channels)]

    def of_reward(self, payoff: Payoff) -> tuple[Floats, list[Gauge]]:
        """Return what a payoff's reward adds to each channel: the same everywhere, and by state."""
        constant, gauges, reward = np.zeros(self.count), [], payoff.at_end if payoff.running is None else payoff.running
        is_counted = (
            self._has_ages and payoff.landmark is not None
        )  # Then the engine counts entries, and needs no rate.
        for key, part in ({} if reward is None or is_counted else self._calculus.of(reward.sympy)).items():
            channel = key if isinstance(key, int) else self._direct[str(key)]
            if isinstance(part, float):
                constant[channel] += part
            else:
                gauges.append(Gauge(channel, part))
        return constant, gauges

    def _channel(self, place: int | None = None) -> int:
        self._entries += [] if place is None else [(self.count, place, 1.0)]
        self.count += 1
        return self.count - 1

    def _of_rate(self, transition: int) -> Partials:
        return {transition: 1.0, **{each.channel: each.tree for each in self.gauges if each.transition == transition}}

    def _rates(self) -> None:
        for k, transition in enumerate(self.model.transitions):
            self._entries.append((k, k, 1.0))
            for name, part in self._calculus.of(transition.rate).items():
                if isinstance(part, float):
                    self._entries.append((k, self._places[str(name)], part))
                elif self.model.fluids:
                    self._calculus.reasons.setdefault(
                        name, "In a model with fluids it must be a plain factor of rates."
                    )
                else:
                    is_on = symbolic.build(sympy.Gt, symbolic.Rate(k), ZERO)
                    tree = symbolic.build(symbolic.Where, is_on, part, ZERO)
                    self.gauges.append(Gauge(self._channel(self._places[str(name)]), tree, k))

    def _clock(self, place: int, clock: Clock, law: Law) -> None:
        """A clock's elasticity is that to its speed, which divides its scale."""
        if law.shift or law.name in ("fixed", "uniform"):
            self.reasons[place] = _FIXED if law.name == "fixed" else _LIMITED
        for role, tree in clock.delay.arguments.items():
            if role in ("t", "shift", "low", "high"):
                self._calculus.refuse(tree, "It is a fixed delay, or the least or greatest value of a delay.")
                continue
            if not (channels := list(self._argument(clock, law, _SCALES.get(role, role)))):
                self._calculus.refuse(tree, _STAGES)
            for channel, sign in channels:
                self._entries += [(channel, place, -sign)] * (role in _SCALES)
                for name, part in self._calculus.of(tree).items():
                    degree = part * law.numbers["mu"] if role == "mu" else part
                    self._entries.append((channel, self._places[str(name)], sign * float(degree)))

    def _argument(self, clock: Clock, law: Law, role: str) -> Iterator[tuple[int, float]]:
        """Yield the channels, with their signs, that make up the logarithm of a law's argument, or `mu` itself."""
        fires, own = self._indices[clock.name], len(self.model.transitions) + len(self.model.clocks)
        if self._has_ages and law.stages != 1:
            value = law.numbers[role]
            ends = [value + side * _STEP if role == "mu" else value * math.exp(side * _STEP) for side in (-1, 1)]
            laws = [replace(law, numbers={**law.numbers, role: end}).spec for end in ends]
            timer = fires - (2 * own - self.transitions)
            self.bends.append((self._channel(), {"clock": timer, "fires": fires, "laws": laws, "width": 2 * _STEP}))
            yield self.count - 1, 1.0
        elif role == "scale":
            yield fires, -1.0
            if law.stages > 1:
                yield fires + self.transitions - own, -1.0

    def _time(self) -> None:
        """Lengthening the time is speeding everything up."""
        speeds = [(channel, weight) for channel, place, weight in self._entries if place < self.moves]
        for role in ("time", "within"):
            if (tree := self.query.arguments().get(role)) is not None and (self.reasons or self.model.fluids):
                self._calculus.refuse(tree, "It is a time, and a fixed delay or a fluid does not scale with it.")
            for name, part in ({} if tree is None else self._calculus.of(tree)).items():
                place = self._places[str(name)]
                self._entries += [(channel, place, weight * float(part)) for channel, weight in speeds]
                self.offset[place] += float(part) * isinstance(self.query, Cumulative)

    def _find_reasons(self) -> None:
        model, calculus = self.model, self._calculus
        variables: list[Variable | Fluid] = [*model.variables, *model.fluids]
        moves: list[Transition | Clock] = [*model.transitions, *model.clocks]
        for variable in variables:
            for tree in (variable.low, variable.high):
                calculus.refuse(tree, "It is the bound of a variable.")
            calculus.refuse(variable.initial, "It is an initial value.")
        for fluid in model.fluids:
            calculus.refuse(fluid.drift, "It is in the drift of a fluid.")
        for move in moves:
            calculus.refuse(move.when, LEVEL)
            for change in move.jump.values():
                calculus.refuse(change, "It is the size of a jump.")
        direct = set(self._direct.values())
        used: set[Hashable] = {self.names[to] for by, to, _ in self._entries if to >= self.moves and by not in direct}
        for role, tree in self.query.arguments().items():
            partials = {} if tree is None else calculus.of(tree)
            used.update(partials)
            if model.fluids and role in ("reward", "per"):
                calculus.reasons |= {key: LEVEL for key, part in partials.items() if not isinstance(part, float)}
        reasons = dict.fromkeys(calculus.switches - used, "It only switches between cases.") | calculus.reasons
        self.reasons |= {self._places[str(name)]: reason for name, reason in reasons.items()}
