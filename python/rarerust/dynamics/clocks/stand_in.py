"""The Markov chain that stands in for a model with clocks. Each clock has a variable for its phase.

If every law is exponential or Erlang, it is the model. Otherwise only guides are made from it.
"""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import sympy

from ...arrays import Floats
from ...language import symbolic
from ...language.declarations import Clock, Transition
from ...language.delays import Law
from ...language.expressions import Expr, Value, all_of, where
from ...language.model import Model
from ...language.queries import Query
from ...language.symbolic import Step, Tree
from .phases import Phases

_PHASES = ((2, 48), (3, 16), (math.inf, 7))
"""Up to so many clocks get so many each. A life, a repair and their flag still fit a block of a composed importance."""
_INSTANT = 1e-4
"""The share of the shortest mean that a delay of zero takes."""


@dataclass(frozen=True, eq=False)
class Timer:
    """A clock that has an age, with the indices of its variable and transitions in the stand-in."""

    clock: Clock
    law: Law
    phases: Phases
    runs: Expr
    phase: int
    fires: int
    advances: int


class StandIn:
    """`timers` is empty if the stand-in is exact. `touched` lists those that each transition may start or stop."""

    def __init__(self, query: Query, model: Model) -> None:
        self.model, self.own_variables = model.without_transitions(), len(model.variables)
        laws = model.laws(query.parameters)
        is_exact = all(law.stages for law in laws)
        phased = [(clock, law) for clock, law in zip(model.clocks, laws, strict=True) if law.stages != 1]
        plain = [*model.transitions]
        plain += [
            Transition(clock.name, symbolic.number(1 / law.mean), clock.jump, clock.when, clock.kind)
            for clock, law in zip(model.clocks, laws, strict=True)
            if law.stages == 1
        ]
        size = next(size for most, size in _PHASES if len(phased) <= most)
        instant = _INSTANT * min((law.mean for law in laws if 0 < law.mean < math.inf), default=_INSTANT)
        timers = []
        for i, (clock, law) in enumerate(phased):
            phases = (
                Phases.erlang(law.stages, law.mean) if is_exact else Phases.fitted(law, size, horizon(query), instant)
            )
            self.model.variable(_fresh(f"age of {clock.name}", self.model), high=len(phases.edges))
            phase, fires = self.own_variables + i, len(plain) + i
            timers.append(Timer(clock, law, phases, self._runs(clock), phase, fires, fires + len(phased)))
        self._readers = _readers(self.model, timers)
        self.touched: list[list[int]] = []
        self._declare(plain, timers)
        self.timers = [] if is_exact else timers

    def _declare(self, plain: Sequence[Transition], timers: Sequence[Timer]) -> None:
        model, symbols = self.model, [variable.symbol for variable in self.model.variables]
        for each in plain:
            jump = self._jump(each.jump, timers)
            model.transition(each.name, Expr(each.rate), jump, Expr(each.when), each.kind)
        for i, timer in enumerate(timers):
            clock, phase = timer.clock, symbols[timer.phase]
            jump = self._jump(clock.jump, timers, i)
            model.transition(clock.name, _by_phase(phase, timer.phases.firing), jump, Expr(clock.when), clock.kind)
        names = {each.name for each in model.transitions}
        for timer in timers:
            phase, name = symbols[timer.phase], _fresh(f"{timer.clock.name} ages", names)
            model.transition(name, _by_phase(phase, timer.phases.advancing), {phase: +1}, timer.runs)
            self.touched.append([])

    def _runs(self, clock: Clock) -> Expr:
        tests = [Expr(clock.when)]
        for index, change in clock.jump.items():
            variable, sign = self.model.variables[index], float(change) if change.is_Number else math.nan
            if variable.low is not None and not sign >= 0:
                tests.append(variable.symbol + Expr(change) >= Expr(variable.low))
            if variable.high is not None and not sign <= 0:
                tests.append(variable.symbol + Expr(change) <= Expr(variable.high))
        return all_of(tests)

    def _jump(
        self, changes: Mapping[int, Tree], timers: Sequence[Timer], firing: int | None = None
    ) -> dict[Expr, Value]:
        """Return a jump that also clears the phase of the clock that is `firing`, and of those that it discards."""
        symbols = [variable.symbol for variable in self.model.variables]
        jump: dict[Expr, Value] = {symbols[index]: Expr(change) for index, change in changes.items()}
        afters = {x.sympy: (x + change).sympy for x, change in jump.items()}
        readers = {i for symbol in afters for i in self._readers.get(symbol, ())}
        self.touched.append(touched := sorted(readers if firing is None else readers | {firing}))
        for i in touched:
            phase = symbols[timers[i].phase]
            if i == firing:
                jump[phase] = -phase
            elif not timers[i].clock.resume:
                jump[phase] = where(Expr(_substituted(timers[i].runs.sympy, afters)), 0, -phase)
        return jump


def _readers(model: Model, timers: Sequence[Timer]) -> dict[Tree, list[int]]:
    """Return for each symbol the clocks whose running depends on it."""

    def symbols(tree: Tree) -> Step[frozenset[Tree]]:
        own = frozenset({tree} if tree in model.leaves else ())
        return symbolic.arguments(tree), lambda parts: own.union(*parts)

    found: dict[Tree, list[int]] = {}
    for i, timer in enumerate(timers):
        for symbol in symbolic.fold(timer.runs.sympy, symbols, {}):
            found.setdefault(symbol, []).append(i)
    return found


def _substituted(root: Tree, values: Mapping[Tree, Tree]) -> Tree:
    def expand(tree: Tree) -> Step[Tree]:
        parts = symbolic.arguments(tree)
        return parts, lambda new: symbolic.build(type(tree), *new) if parts else values.get(tree, tree)

    return symbolic.fold(root, expand, {})


def _by_phase(phase: Expr, rates: Floats, first: int = 0) -> Value:
    if (rates == rates[0]).all():
        return float(rates[0])
    half = len(rates) // 2
    return where(
        phase < first + half, _by_phase(phase, rates[:half], first), _by_phase(phase, rates[half:], first + half)
    )


def horizon(query: Query) -> float:
    """Return the time that a query asks about, beyond which no clock ages."""
    times = (tree for role, tree in query.arguments().items() if role in ("time", "within") and tree is not None)
    value = query.model.value_if_constant(next(times, sympy.oo), query.overrides)
    return math.inf if value is None else value


def _fresh(name: str, taken: Container[str]) -> str:
    return next(each for primes in count() if (each := name + "′" * primes) not in taken)
