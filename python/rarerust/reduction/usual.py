"""The set at whose entrances A-cycles begin, where no single state recurs often."""

import math

import numpy as np

from ..arrays import Ints
from ..chain.payoff import Entrances
from ..chain.structure import Structure
from ..language.expressions import Expr, all_of
from ..simulation.problem import Problem

_LONGEST_CYCLE = 100
"""A mean length in steps."""


def usual_set(plain: Problem, event: Expr, paths: Ints) -> tuple[Expr, Entrances] | None:
    """Pin one quantity after another at its commonest value, as long as the paths still enter the set often."""
    chain = plain.chain
    inside, tests, series = np.ones(paths.shape[:2], dtype=bool), [], []
    for form in Structure(chain).influences(chain.lower(event))[:64]:
        values = paths[:, :, list(form)] @ np.array(list(form.values()))
        series.append(values)
        options, counts = np.unique(values[inside], return_counts=True)
        narrower = inside & (values == options[counts.argmax()])
        entries = narrower[:, 1:] & ~narrower[:, :-1]
        if entries.mean() * _LONGEST_CYCLE >= 1 and entries.any(axis=1).all():
            total = sum(c * plain.model.variables[i].symbol for i, c in form.items())
            inside = narrower
            tests.append(total == int(options[counts.argmax()]))
    if not tests:
        return None
    entries = inside[:, 1:] & ~inside[:, :-1]
    memory = math.ceil(3 * max(map(_correlation_time, series)) * entries.mean())
    return all_of(tests), Entrances(np.ascontiguousarray(paths[:, 1:][entries]), memory)


def _correlation_time(series: Ints) -> float:
    """The first lag, of the powers of two, at which the autocorrelation is below 1/e."""
    centred, lag = series - series.mean(), 1
    while 2 * lag < series.shape[1] and (centred[:, lag:] * centred[:, :-lag]).mean() > centred.var() / math.e:
        lag *= 2
    return lag
