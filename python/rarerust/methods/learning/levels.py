"""What the regression leaves open: the level of log h, which jumps do not show, and the times with few earnings."""

import math
from dataclasses import replace

import numpy as np

from .evidence import slice_of
from .features import Features
from .relay import Leg, Lineage
from .terms import Term

_MOST_STEPS = 50_000
_SLACK = 1.0
_LEAST_EARNERS = 8


def levelled(term: Term, features: Features, legs: list[Leg], lineage: Lineage) -> Term:
    """Return the term at the levels for which Σ weight × h is, at each time, what the paths went on to earn."""
    edges = features.edges
    states, times = (np.concatenate([getattr(leg.trace, name) for leg in legs]) for name in ("states", "times_left"))
    log_weights, worths = np.concatenate([leg.step_log_weights for leg in legs]), np.concatenate(lineage.worths)
    if not len(edges):
        some = slice(None, None, max(len(worths) // _MOST_STEPS, 1))
        expected = np.logaddexp.reduce(log_weights[some] + term.shape(features.values(states[some]), 0))
        level = lineage.log_value + math.log(max(worths[some].sum(), 1e-9)) - expected
        return replace(term, levels=np.full((1, 2), level), log_value=lineage.log_value)

    # Every path begins a step at each edge.
    uppers = slice_of(edges, times)
    on_edge = np.flatnonzero(times == edges[uppers + 1])
    values, uppers, count = features.values(states[on_edge]), uppers[on_edge], len(edges) - 1
    earned = np.maximum(np.bincount(uppers, worths[on_edge], count), 0.02 * edges[1:] / edges[-1])
    levels = np.full((2, count), -np.inf)
    for side, slices in enumerate([np.minimum(uppers + 1, count - 1), uppers]):
        np.logaddexp.at(levels[side], uppers, log_weights[on_edge] + term.shape(values, slices))
    known = np.isfinite(levels[1])
    levels = lineage.log_value + np.log(earned) - levels
    beneath, upper = (np.interp(np.arange(count), np.flatnonzero(known), side[known]) for side in levels)
    term = replace(term, levels=np.column_stack([[upper[0], *beneath[:-1]], upper]), log_value=lineage.log_value)
    return _lasting(term) if len(term.tables) == 1 and features.problem.at_end is None else term


def continued(term: Term, features: Features, legs: list[Leg], lineage: Lineage) -> Term:
    """Return the term with its tables held constant from the last time after which enough paths still earned.

    Beyond that the fit is guesswork, and if it steers too little there, the next round sees no earnings either.
    """
    if not len(edges := features.edges):
        return term
    times, worths = np.concatenate([leg.trace.times_left for leg in legs]), np.concatenate(lineage.worths)
    slices = slice_of(edges, times)
    on_edge = times == edges[slices + 1]
    sums, squares = (np.bincount(slices[on_edge], worths[on_edge] ** power, len(edges) - 1) for power in (1, 2))
    held = np.maximum(np.arange(len(sums)), (sums**2 > _LEAST_EARNERS * squares).argmax())
    return replace(term, tables={f: table[..., held] if f.timed else table for f, table in term.tables.items()})


def _lasting(term: Term) -> Term:
    """Mend a term of one table where h falls as the time left grows, which the true one never does.

    A fit that has written off a period sends no paths to succeed in it, and so would never learn better. One that
    overrates a state near the horizon splits the paths there without end. In that later half of the slices most of a
    table is extrapolated, so it is only kept below the rest.
    """
    ((factor, table),) = term.tables.items()
    levels = term.levels.mean(axis=1)
    late, early = np.split(table + levels, 2, axis=-1)
    highest = np.maximum.accumulate(early, axis=-1)
    logs = np.concatenate([np.minimum(late, highest[..., -1:] + _SLACK), np.maximum(early, highest - _SLACK)], axis=-1)
    return replace(term, tables={factor: logs - levels})
