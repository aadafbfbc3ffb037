"""One plain path at a time, with all its events, for each way of moving."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..chain.compiler import Chain
from ..chain.payoff import Payoff
from ..chain.trace import Trace
from ..errors import ModelError
from ..language import display
from ..language.dag import OPERATIONS
from ..language.declarations import counter_value
from ..language.delays import Law
from ..language.expressions import Expr, any_of, to, where
from ..language.model import Model
from ..language.queries import Query
from ..session import Session
from .fluid.compiler import FluidChain

_TIE = 1e-12
"""Clocks whose times differ by no more than this share are due together, as in the engine."""
_REMEMBERED_NUMBERS = 2**20
"""The rates and clocks of so many states, over the number of each, are not worked out again."""


class Path(NamedTuple):
    """A row for the start, for each step, and for the horizon if the path is `complete`."""

    times: Floats
    states: NDArray[Any]
    levels: Floats
    moves: NDArray[Any]
    """What led to each row: an index into the transitions and then the clocks, or -1."""
    complete: bool


def follower(query: Query, horizon: float, most_steps: int, session: Session) -> Callable[[], Path]:
    """Return a function that gives the next path of the query's model."""
    model = query.model
    if model.clocks and model.fluids:
        raise ModelError(
            f"Clock {model.clocks[0].name!r} is in a model with fluids. A model may have only one of them."
        )
    kind = _WithClocks if model.clocks else _WithFluids if model.fluids else _Jumping
    longest = min(most_steps, Trace.room(len(model.variables) + len(model.fluids)) - 1)
    return kind(query, horizon, longest, session).follow


def _payoff(query: Query, horizon: float) -> Payoff:
    return Payoff(start=tuple(initial for initial, _, _ in query.model.bounds(query.parameters)), horizon=horizon)


class _Jumping:
    def __init__(self, query: Query, horizon: float, longest: int, session: Session) -> None:
        self._chain, self._longest = Chain(query, _payoff(query, horizon), session), longest
        self._walk = self._chain.walk()

    def follow(self) -> Path:
        chain, payoff = self._chain, self._chain.payoff
        with chain.explaining():
            trace = Trace.of(chain, self._walk, np.array([payoff.start], np.int32), longest=self._longest + 1)
        complete = not trace.is_going[0]
        rows = slice(None if complete else -1)
        times = np.r_[payoff.horizon - trace.times_left, payoff.horizon][rows]
        states, moves = np.r_[trace.states, trace.last_states][rows], np.r_[-1, trace.transitions][rows]
        return Path(times, states, np.empty((len(times), 0)), moves, complete)


class _WithFluids:
    """The engine tells only the states. So one more fluid is the time, and one more variable tells what fired."""

    def __init__(self, query: Query, horizon: float, longest: int, session: Session) -> None:
        source = cast(Model, query.model)
        model, symbols = source.without_transitions(), [variable.symbol for variable in source.variables]
        mark = model.variable(_fresh("last transition", source), low=None)
        model.drift({model.fluid(_fresh("time", source)): 1})
        for number, each in enumerate(source.transitions, 1):
            jump = {symbols[index]: Expr(change) for index, change in each.jump.items()}
            guard = Expr(each.when) & any_of(change != 0 for change in jump.values())
            model.transition(each.name, Expr(each.rate), {**jump, mark: to(where(mark > 0, -number, number))}, guard)
        marked = Query(model, query.name, query.overrides)
        self._chain, self._longest = FluidChain(marked, _payoff(marked, horizon), session), longest
        self._walk = self._chain.walk()

    def follow(self) -> Path:
        chain, session, horizon = self._chain, self._chain.session, self._chain.payoff.horizon
        start, integers = [*chain.payoff.start, *chain.levels], len(chain.bounds)
        with chain.explaining():
            steps = self._walk.wander(self._longest + 1, session.new_key(), session.budget())
        rows = np.r_[start, steps].reshape(-1, len(start))
        if complete := len(rows) <= self._longest + 1 or math.isclose(rows[-1, -1], horizon, rel_tol=_TIE):
            rows[-1, -1] = horizon
        rows = rows if complete else rows[:-1]
        marks = rows[:, integers - 1].astype(np.int64)
        moves = np.where(np.diff(marks, prepend=0) != 0, np.abs(marks) - 1, -1)
        return Path(np.minimum(rows[:, -1], horizon), rows[:, : integers - 1], rows[:, integers:-1], moves, complete)


def _fresh(name: str, model: Model) -> str:
    while name in model:
        name += "'"
    return name


class _Outlook(NamedTuple):
    """What can happen in a state."""

    cumulative_rates: Floats
    running: list[bool]
    changes: list[list[float]]


class _WithClocks:
    """In Python, since the engine does not trace clocks."""

    def __init__(self, query: Query, horizon: float, longest: int, session: Session) -> None:
        self._chain = chain = Chain(query, _payoff(query, horizon), session)
        self._clocks, self._laws, self._longest = query.model.clocks, query.model.laws(query.parameters), longest
        graph = chain.graph
        self._guards = [graph.lower(clock.when) for clock in self._clocks]
        self._jumps = graph.jumps + [[(i, graph.lower(x)) for i, x in clock.jump.items()] for clock in self._clocks]
        nodes: set[int] = set()
        for root in [*graph.rates, *self._guards, *(node for jump in self._jumps for _, node in jump)]:
            nodes.update(graph.needed(root, lambda node: node not in nodes))
        self._fixed = {node: graph.evaluate(node, chain.parameters) for node in nodes if graph.is_fixed(node)}
        self._program = [
            (node, *graph.nodes[node][:2], graph.operands(node)) for node in sorted(nodes - {*self._fixed})
        ]
        self._outlook = lru_cache(_REMEMBERED_NUMBERS // len(self._jumps))(self._look)

    def _look(self, state: tuple[int, ...]) -> _Outlook:
        chain, values = self._chain, dict(self._fixed)
        for node, op, immediate, operands in self._program:
            values[node] = OPERATIONS[op][1](*map(values.get, operands)) if operands else float(state[int(immediate)])
        rates = np.cumsum([0.0, *(values[node] for node in chain.graph.rates)])
        if not math.isfinite(rates[-1]):
            raise chain.invalid(state)

        def fits(jump: Sequence[tuple[int, int]]) -> bool:
            ends = ((state[index] + values[node], *chain.bounds[index][1:]) for index, node in jump)
            return not any(value < low or value > high for value, low, high in ends)

        pairs = zip(self._guards, self._jumps[-len(self._clocks) :], strict=True)
        running = [bool(values[guard]) and fits(jump) for guard, jump in pairs]
        return _Outlook(rates, running, [[values[node] for _, node in jump] for jump in self._jumps])

    def follow(self) -> Path:
        payoff, random = self._chain.payoff, np.random.default_rng(self._chain.session.new_key())
        times, states, moves = [0.0], [payoff.start], [-1]
        due: dict[int, float] = {}
        kept: dict[int, float] = {}
        while True:
            now, outlook = times[-1], self._outlook(states[-1])
            for i, runs in enumerate(outlook.running):
                if runs and i not in due:
                    due[i] = now + (kept.pop(i) if i in kept else _delay(self._laws[i], random))
                elif not runs and i in due:
                    left = due.pop(i) - now
                    kept |= {i: max(left, 0.0)} if self._clocks[i].resume else {}
            rates, first = outlook.cumulative_rates, min(due.values(), default=math.inf)
            jump_time = now + random.exponential() / rates[-1] if rates[-1] else math.inf
            complete = bool(min(first, jump_time) > payoff.horizon * (1 + _TIE))
            if complete or len(times) > self._longest:
                break
            if jump_time < first:
                move = int(np.searchsorted(rates, (1 - random.random()) * rates[-1])) - 1
            else:
                del due[clock := min(i for i, time in due.items() if time <= first * (1 + _TIE))]
                move = len(rates) - 1 + clock
            times.append(min(first, jump_time, payoff.horizon))
            states.append(self._after(states[-1], move, outlook.changes[move]))
            moves.append(move)
        if complete:
            times, states, moves = [*times, payoff.horizon], [*states, states[-1]], [*moves, -1]
        return Path(np.array(times), np.array(states), np.empty((len(times), 0)), np.array(moves), complete)

    def _after(self, state: tuple[int, ...], move: int, changes: Sequence[float]) -> tuple[int, ...]:
        after, model = list(state), self._chain.model
        for (index, _), change in zip(self._jumps[move], changes, strict=True):
            try:
                after[index] = counter_value(float(state[index] + change), "Its new value")
            except ModelError as error:
                name = [*(each.name for each in model.transitions), *(each.name for each in self._clocks)][move]
                raise ModelError(
                    f"{name!r} changes {model.variable_at(index).name!r} by {display.number(change)} in the state "
                    f"{self._chain.graph.describe(state)}. {error}"
                ) from None
        return tuple(after)


def _delay(law: Law, random: np.random.Generator) -> float:
    given = law.numbers
    match law.name:
        case "fixed":
            return law.shift
        case "uniform":
            return law.shift + given["width"] * random.random()
        case "gamma":
            return law.shift + random.gamma(given["shape"], given["scale"])
        case "weibull":
            return law.shift + given["scale"] * random.weibull(given["shape"])
    return law.shift + random.lognormal(given["mu"], given["sigma"])
