"""The states from which a property is asked, where a filter gives them or a model has several initial ones."""

from collections.abc import Sequence
from itertools import islice
from typing import cast

from ..chain.table import Table
from ..errors import ModelError
from ..formats.declarations import LoadedModel
from ..language import display
from ..language.model import Model
from ..language.properties import Complement, Filtered
from ..language.queries import LongRun, Query
from ..language.solutions import solutions
from ..reduction.cycles import SeveralClasses, steady_home
from ..session import Session
from .call import whole_chain

State = tuple[int, ...]
_MOST_INITIAL = 4096
_MOST_SOLVED = 256
"""Each start takes a solution of its own."""
_CHOOSING = "choosing a start"


def starts_of(query: Filtered, session: Session) -> list[State]:
    """Return those whose values are needed."""
    found = _initial(query) if query.states is None else _reachable(query, session)
    if query.way == "first" or (len(found) > 1 and query.way != "sum" and _forgets(query, found, session)):
        return found[:1]
    if len(found) > _MOST_SOLVED:
        raise ModelError(
            f"A property of more than {_MOST_SOLVED} starting states is not supported. Name one in a filter."
        )
    return found


def _initial(query: Query) -> list[State]:
    model, parameters = query.model, query.parameters
    if not isinstance(model, LoadedModel) or model.starts is None:
        return [tuple(initial for initial, _, _ in model.bounds(parameters))]
    found = list(islice(solutions(model, model.starts.sympy, parameters), _MOST_INITIAL + 1))
    if not 0 < len(found) <= _MOST_INITIAL:
        count = f"more than {_MOST_INITIAL:,}" if found else "no"
        raise ModelError(f"The model has {count} initial states, which is not supported. Name one in a filter.")
    return found


def _reachable(query: Filtered, session: Session) -> list[State]:
    """If the condition leaves just one state, the chain need not be enumerated."""
    model, what = query.model, display.brief(query.states)
    try:
        if len(found := list(islice(solutions(model, query.states, query.parameters), 2))) == 1:
            return found
    except ModelError:
        pass
    either = _from_any(query, _initial(query))
    chain = whole_chain(Query(either, query.name, query.overrides), session).chain
    if not (table := Table(chain, session.max_states)).complete:
        raise ModelError(
            f"The chain is too large to find the states with {what}. Give each variable a value in the filter."
        )
    holds = chain.evaluate([query.states], table.states)[:, 0] != 0
    if not (found := sorted({tuple(row) for row in table.states[holds, :-1].tolist()})):
        raise ModelError(f"The filter {what} holds in no state that the chain can get to.")
    return found


def _from_any(query: Query, states: Sequence[State]) -> Model:
    """Return a chain whose first jump goes to any of the states."""
    model = cast(Model, query.model).variant()
    model.begin_at(states[0])
    symbols, is_choosing = [variable.symbol for variable in model.variables], model.variable(_CHOOSING, 1, high=1)
    model = model.variant(is_choosing == 0)
    for number, state in enumerate(states):
        jump = {x: value - first for x, value, first in zip(symbols, state, states[0], strict=True)}
        model.transition(f"start {number}", 1, {**jump, is_choosing: -1}, is_choosing == 1)
    return model


def _forgets(query: Filtered, states: Sequence[State], session: Session) -> bool:
    """Whether it asks about the long run, and the starts pass the test for a single recurrent class together."""
    inner = query.inner.inner if isinstance(query.inner, Complement) else query.inner
    if not isinstance(inner, LongRun) or len(states) > _MOST_INITIAL:
        return False
    problem = whole_chain(Query(_from_any(query, states), query.name, query.overrides), session.aside())
    try:
        steady_home(problem, problem.event, single=False)
    except SeveralClasses:
        return False
    return True
