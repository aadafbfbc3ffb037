"""Clocks whose firing times are known beforehand. Between two of them the model is a Markov chain."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..chain.bounds import Bounds
from ..chain.compiler import Chain
from ..chain.equations import Equations
from ..chain.table import Table
from ..chain.uniformised import LOG_CUT, Uniformised
from ..errors import ModelError, NotApplicable
from ..language.arithmetic import ExpressionGraph
from ..language.expressions import Expr
from ..language.model import Model
from ..language.queries import Cumulative, Query, Reach, TimeAverage, ValueAt
from ..session import Session
from .blocks import MOST_STATES, MOST_WORK

_SIZES = (MOST_STATES // 64, MOST_STATES // 8, MOST_STATES)
_MOST_FIRINGS = 2000
_TIE = 1e-12
"""As in the engine, times that agree to twelve digits are the same."""

Reducer = Callable[[Query], tuple[Chain, Callable[[Sequence[float]], float]]]
"""Gives the chain of a query that is a single problem, and the function from its logarithm to the query's."""


def scheduled_answer(query: Query, session: Session, reduced: Reducer) -> Bounds | None:
    """Return the answer if every clock is fixed, runs by what clocks alone change, and the table fits."""
    model = cast(Model, query.model)
    if isinstance(query, Reach | ValueAt | TimeAverage | Cumulative) and _own_variables(query) is not None:
        with suppress(NotApplicable, ModelError, _engine.Exhausted):
            chain, combine = reduced(replace(query, model=_with_marks(model)))
            if chain.evident_log() is None and (chain.payoff.horizon < math.inf or not chain.payoff.has_rewards):
                firings = list(_firings(query, chain.payoff.horizon))
                low, high = _solved(chain, len(model.transitions), firings)
                session.notes.append("The clocks keep to a schedule, so the chain was solved from one to the next.")
                return Bounds(combine([low]), combine([high]))
    return None


def _own_variables(query: Query) -> set[int] | None:
    """Return those that follow from the time, or None if the clocks do not."""
    model, graph = query.model, ExpressionGraph(query.model.leaves)
    if any(law.name != "fixed" for law in model.laws(query.parameters)):
        return None
    own = set(range(len(model.variables))).difference(*(each.jump for each in model.transitions))
    reads = [(i, set(graph.variables_of(graph.lower(change)))) for c in model.clocks for i, change in c.jump.items()]
    while mixed := {index for index, read in reads if index in own and read - own}:
        own -= mixed
    return own if all(own.issuperset(graph.variables_of(graph.lower(c.when))) for c in model.clocks) else None


def _with_marks(model: Model) -> Model:
    """Make the clocks the last transitions. Each flips a new variable, so that it has an edge wherever it runs."""
    marked, symbols = model.variant().without_transitions(), [variable.symbol for variable in model.variables]
    parity = marked.variable("parity of the firings", high=1)
    for each in model.transitions:
        marked.transition(
            each.name, Expr(each.rate), {symbols[i]: Expr(x) for i, x in each.jump.items()}, Expr(each.when)
        )
    for clock in model.clocks:
        jump = {symbols[index]: Expr(change) for index, change in clock.jump.items()}
        marked.transition(clock.name, 1, {**jump, parity: 1 - 2 * parity}, Expr(clock.when))
    return marked


def _firings(query: Query, horizon: float) -> Iterator[tuple[float, int]]:
    """Yield the time and the clock of each."""
    model, graph, own = query.model, ExpressionGraph(query.model.leaves), _own_variables(query) or set()
    bounds, delays = model.bounds(parameters := query.parameters), [law.shift for law in model.laws(query.parameters)]
    state, left, now = [initial for initial, _, _ in bounds], delays[:], 0.0
    for _ in range(_MOST_FIRINGS):
        afters = {}
        for k, clock in enumerate(model.clocks):
            changes = {i: graph.evaluate(graph.lower(x), parameters, state) for i, x in clock.jump.items() if i in own}
            after = {i: state[i] + change for i, change in changes.items()}
            is_within = all(bounds[i][1] <= value <= bounds[i][2] for i, value in after.items())
            if is_within and graph.evaluate(graph.lower(clock.when), parameters, state):
                afters[k] = after
            elif not clock.resume:
                left[k] = delays[k]
        wait = min((left[k] for k in afters), default=math.inf)
        if wait == math.inf or (now := now + wait) > horizon * (1 + _TIE):
            return
        yield min(now, horizon), (first := next(k for k in afters if left[k] <= wait + _TIE * now))
        left = [delays[k] if k == first else max(x - wait, 0) if k in afters else x for k, x in enumerate(left)]
        state = [int(afters[first].get(index, value)) for index, value in enumerate(state)]
    raise NotApplicable("The clocks fire too often.")


def _solved(chain: Chain, first_clock: int, firings: Sequence[tuple[float, int]]) -> tuple[float, float]:
    """A table that is cut short gives bounds on a probability, and nothing on a reward."""
    session, last_gap = chain.session, math.inf
    for size in _SIZES:
        table = Table(chain, min(size, session.max_states), MOST_WORK / 200)
        if chain.payoff.has_rewards and not table.complete:
            continue
        earned, lost = _backward(chain, table, first_clock, firings)
        if earned > math.exp(LOG_CUT / 2) and lost <= earned * session.rel_error / 100:
            return math.log(earned), math.log(earned + lost)
        if table.complete or (earned and not lost / earned < last_gap / 2):
            break
        last_gap = lost / earned if earned else math.inf
    raise NotApplicable("The table is too large.")


def _backward(chain: Chain, table: Table, first_clock: int, firings: Sequence[tuple[float, int]]) -> Floats:
    """Return what a path earns, and the chance that it gets to the frontier."""
    session, now, clocks = chain.session, chain.payoff.horizon, table.transitions.astype(int) - first_clock
    running, at_end = Equations(chain).rewards(table)
    values = np.column_stack([at_end + table.is_target, table.is_frontier])
    if now == math.inf:
        kept = np.arange(len(chain.model.transitions)) < first_clock
        rest = table.native.pruned(table.is_live, kept.tolist())
        values = np.exp(rest.solve(list(np.ascontiguousarray(values.T)), session.budget(MOST_WORK))).T
        now = firings[-1][0] if firings else 0.0
    between = Uniformised(table, session, MOST_WORK, clocks < 0)
    for time, clock in [*reversed(firings), (0.0, None)]:
        if time < now:
            values = between.backward(values, np.column_stack([running, 0 * running]), now - time)
        if clock is not None:
            edges, after = clocks == clock, values.copy()
            runs = chain.evaluate([chain.model.transitions[first_clock + clock].when], table.states)[:, 0] != 0
            after[table.is_live & runs] = np.nan  # A bound has stopped the clock there, unless it has an edge.
            after[table.sources[edges]] = values[table.successors[edges]]
            values = after
        now = time
    if np.isnan(values[0]).any():
        raise NotApplicable("A bound stops a clock.")
    start: Floats = values[0]
    return start
