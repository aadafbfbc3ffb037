"""The set at whose entrances A-cycles begin, where no single state recurs often."""

import math
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints
from ..chain.payoff import NEVER, Entrances
from ..chain.structure import Form, Structure
from ..chain.trace import NARROW
from ..language.expressions import Expr, all_of
from ..simulation.problem import Problem

_LONGEST_CYCLE = 100
"""A mean length in steps, on a narrow chain."""
_ORIGINS, _ENTRANCES_EACH = 128, 8
_MOST_PINNED = 64
_TAIL, _TAILS = 0.1, 0.3
"""The share of the time that is fenced off on either side of one sum, and at most of all together."""

Flags = NDArray[np.bool_]


def usual_set(plain: Problem, event: Expr, paths: Ints, stride: int, is_needed: bool) -> tuple[Expr, Entrances] | None:
    """Pin one quantity after another at its commonest value, as long as the paths still enter the set often.

    If the set `is_needed`, or a stride skips most entrances, the first is pinned however slowly it moves.
    """
    structure, node = Structure(plain.chain), plain.chain.lower(event)
    forms = [form for form in structure.influences(node) if max(form) < plain.chain.own_variables]
    inside, fences = _fences(plain, structure.forms(node), forms, paths)
    pins, series, longest = (
        list[Expr](),
        list[Ints](),
        _LONGEST_CYCLE * max(plain.chain.own_variables / NARROW, 1) / stride,
    )
    for form in forms[:_MOST_PINNED]:
        series.append(values := _values(form, paths))
        options, counts = np.unique(values[inside], return_counts=True)
        narrower = inside & (values == options[counts.argmax()])
        entries = narrower[:, 1:] & ~narrower[:, :-1]
        is_often = entries.mean() * longest >= 1 or (not pins and (is_needed or stride > 1))
        if is_often and entries.any(axis=1).all():
            inside = narrower
            pins.append(_total(plain, form) == int(options[counts.argmax()]))
            fences.pop(tuple(form.items()), None)
    if not pins:
        return None
    series += [
        paths[:, :, index] for index in range(plain.chain.own_variables, len(plain.start))[:_MOST_PINNED]
    ]  # ages
    entries = inside[:, 1:] & ~inside[:, :-1]
    condition, states = all_of([*pins, *fences.values()]), np.ascontiguousarray(paths[:, 1:][entries])
    states, rate = (states, entries.mean()) if stride == 1 else _true_entrances(plain, condition, states)
    return condition, Entrances(states, math.ceil(3 * stride * max(map(_correlation_time, series)) * rate))


def _true_entrances(plain: Problem, condition: Expr, inside: Ints) -> tuple[Ints, float]:
    """Return those that follow some states of a set, and how many there are to a step."""
    session, chain = plain.session, replace(plain, before=condition, target=NEVER).chain
    origins = inside[np.linspace(0, len(inside) - 1, _ORIGINS).astype(int)]
    with chain.explaining():
        found, steps = chain.walk().entrances(
            origins, _ENTRANCES_EACH, session.new_key(), session.thread_count, session.budget()
        )
    return found.reshape(-1, inside.shape[1]), _ORIGINS * _ENTRANCES_EACH / steps


def _fences(plain: Problem, own: list[Form], forms: list[Form], paths: Ints) -> tuple[Flags, dict[object, Expr]]:
    """Keep the event's `own` sums within their usual ranges, and the variables that never moved where they were.

    A cycle that began on the way to the event would be too rare to be seen, and could earn more than all the others.
    """
    inside, fences = np.ones(paths.shape[:2], dtype=bool), dict[object, Expr]()
    for form in own if len(own) > 1 else ():
        values, tail = _values(form, paths), min(_TAIL, _TAILS / len(own))
        low, high = map(int, np.quantile(values, [tail, 1 - tail], method="nearest"))
        inside &= (low <= values) & (values <= high)
        fences[tuple(form.items())] = (_total(plain, form) >= low) & (_total(plain, form) <= high)
    is_still = np.ptp(paths, axis=(0, 1)) == 0
    for index in sorted({index for form in forms for index in form if is_still[index]}):
        fences[(index, 1),] = _total(plain, {index: 1}) == int(paths[0, 0, index])
    return inside, fences


def _values(form: Form, paths: Ints) -> Ints:
    values: Ints = paths[:, :, list(form)] @ np.array(list(form.values()))
    return values


def _total(plain: Problem, form: Form) -> Expr:
    return reduce(add, (c * plain.model.variables[i].symbol for i, c in form.items()))


def _correlation_time(series: Ints) -> float:
    """The first lag, of the powers of two, at which the autocorrelation is below 1/e."""
    centred, lag = series - series.mean(), 1
    while 2 * lag < series.shape[1] and (centred[:, lag:] * centred[:, :-lag]).mean() > centred.var() / math.e:
        lag *= 2
    return lag
