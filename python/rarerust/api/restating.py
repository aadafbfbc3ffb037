"""Properties as plain queries of a chain that is made from the model's: with a step counter, a timer, or an end."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import cast
from weakref import WeakKeyDictionary

import sympy

from ..language import symbolic
from ..language.delays import Delay
from ..language.expressions import Expr, Value
from ..language.model import Model
from ..language.properties import Complement, Stepped, Window, Wrapper
from ..language.queries import (
    Cumulative,
    Eventual,
    LongRun,
    Query,
    Reach,
    RewardUntil,
    TimeAverage,
    Until,
    ValueAt,
    ceiling,
)
from ..language.symbolic import Tree

_STEPS, _OPEN = "steps taken", "window open"
_made: WeakKeyDictionary[Model, dict[str, tuple[Hashable, Model]]] = WeakKeyDictionary()
"""The latest of each kind, so that a sweep lowers it once, and an importance learned on it can be used again."""


@dataclass(frozen=True, eq=False, repr=False)
class _Ending(Until):
    """Every path comes to the goal or to `before`."""


def plain(query: Query) -> Query:
    """Return the query that has the same paths, and is no property in disguise."""
    match query:
        case Stepped():
            return _in_steps(query)
        case Wrapper():
            return plain(query.unwrapped())
        case Window():
            return _with_timer(query)
    return query


def started(query: Query, state: Sequence[int]) -> Query:
    """Return a query from another initial state."""

    def make(model: Model) -> Model:
        (variant := model.variant()).begin_at(state)
        return variant

    return replace(query, model=_derived(query, "start", tuple(state), make))


def opposite(query: Query) -> Query:
    """Return one minus a plain probability, as a query whose own event is that opposite."""
    head = query.name, query.overrides
    if isinstance(query, ValueAt | LongRun):
        return replace(query, reward=(+~Expr(query.reward.args[0])).sympy)
    assert isinstance(query, Until)
    goal, before = Expr(query.goal), Expr(sympy.false if query.before is None else query.before)
    if isinstance(query, _Ending):
        return Until(query.model, *head, (before & ~goal).sympy, goal.sympy, None, (before & ~goal).sympy)
    model = _derived(query, "end", (query.goal, query.before), lambda model: model.variant(~goal & ~before))
    missed = (+~goal).sympy
    return Eventual(model, *head, missed, None) if query.within is None else ValueAt(model, *head, missed, query.within)


def with_opposite(query: Complement) -> tuple[Query, Query]:
    """Return the plain probability that a complement is of, and the complement as a plain query."""
    inner = plain(query)
    if type(inner) is Reach:  # A property has no `before` unless it is an `Until`.
        return inner, opposite(
            Until(inner.model, inner.name, inner.overrides, inner.target, sympy.false, inner.within, inner.target)
        )
    return inner, opposite(inner)


def _derived(query: Query, kind: str, key: Hashable, make: Callable[[Model], Model]) -> Model:
    model = cast(Model, query.model)
    known, source = _made.setdefault(model, {}), (model.revision, key)
    if kind not in known or known[kind][0] != source:
        known[kind] = source, make(model)
    return known[kind][1]


def _with_timer(query: Window) -> Query:
    def make(model: Model) -> Model:
        flag = (variant := model.variant()).variable(_OPEN, high=1)
        variant.clock("window opens", Delay("fixed", {"t": query.earliest, "shift": 0}), {flag: +1}, flag == 0)
        return variant

    model = _derived(query, "window", query.earliest, make)
    goal, before = (Expr(query.goal) & (model[_OPEN] == 1)).sympy, query.before
    return Until(
        model, query.name, query.overrides, goal, sympy.false if before is None else before, query.within, goal
    )


def _in_steps(query: Stepped) -> Query:
    """In a discrete-time chain a step takes the time 1 on average, so a reward per step is one per unit of time."""
    inner, head = query.unwrapped(), (query.name, query.overrides)
    given = inner.arguments()
    if isinstance(inner, ValueAt) and ceiling(inner) == 1:
        inner = Window(query.model, *head, inner.reward.args[0], None, inner.time, inner.time)
    first, last = given.get("earliest", symbolic.ZERO), given.get("time", given.get("within"))
    top = first if last is None else (Expr(last) + 1).sympy if isinstance(inner, ValueAt) else last
    model = _derived(
        query, "steps", (top, last is None, query.idle), lambda m: _counting(m, query.idle, top, last is None)
    )
    is_over = model[_STEPS] >= top
    if isinstance(inner, ValueAt | Cumulative | TimeAverage):
        weight: Value = (
            model[_STEPS] == last
            if isinstance(inner, ValueAt)
            else 1 / Expr(last)
            if isinstance(inner, TimeAverage)
            else 1
        )
        return RewardUntil(model, *head, (Expr(inner.reward) * weight).sympy, is_over.sympy)
    assert isinstance(inner, Reach | Window)
    before = Expr(sympy.false if inner.before is None else inner.before)
    before = before if last is None else before | is_over
    if type(inner) is Reach and inner.before is not None:
        return Reach(model, *head, inner.target, before.sympy, None)
    goal = Expr(inner.goal if isinstance(inner, Until | Window) else inner.target)
    goal = goal & (model[_STEPS] >= inner.earliest) if isinstance(inner, Window) else goal
    return (Until if last is None else _Ending)(model, *head, goal.sympy, before.sympy, None, goal.sympy)


def _counting(model: Model, idle: Tree, top: Tree, goes_on: bool) -> Model:
    """Count the steps up to `top`, where the chain stops unless it `goes_on`."""
    counting, symbols = model.variant().without_transitions(), [variable.symbol for variable in model.variables]
    steps = counting.variable(_STEPS, high=top)
    step, guard = (+(steps < top), Expr(sympy.true)) if goes_on else (1, steps < top)
    for each in model.transitions:
        jump = {symbols[index]: Expr(change) for index, change in each.jump.items()}
        counting.transition(each.name, Expr(each.rate), {**jump, steps: step}, guard & Expr(each.when), each.kind)
    counting.transition("a step that changes nothing", Expr(idle), {steps: +1}, steps < top)
    return counting
