"""h for every state at once, from the visits of reversed paths (Garvels, van Ommeren and Kroese, 2002, section 4.2)."""

from typing import Any

import numpy as np

from ...arrays import Floats
from ...chain.table import Table
from ...chain.trace import Trace
from ...simulation.problem import Problem
from ...simulation.schemes import Importance
from .estimator import Reversal

_PATHS = 20_000
_TRUSTED_PATHS = 30.0
"""With this many paths through a state, its own estimate counts as much as its successors'."""
_MOST_SMOOTHED_EDGES = 3e7


def time_reversal(problem: Problem, *, stationary: Any = None) -> Importance:
    """Estimate h from the reversed chain, and smooth it. The law may be approximate, as with finite buffers."""
    table, reversal = problem.table(), Reversal(problem, stationary)
    starts, log_flows = reversal.starts(problem.rng(), _PATHS)
    useful = np.flatnonzero(log_flows > -np.inf)
    with reversal.refusing():
        trace = Trace.of(problem.chain, reversal.walk, starts[useful], longest=20_000)
    tried = useful[len(trace.ends) - 1] + 1 if len(useful) else _PATHS

    rows = table.find_live(trace.states)
    known = rows >= 0
    logs = (log_flows[useful][trace.paths] + trace.log_weights)[known]
    scale = logs.max(initial=-1e300)
    visits = np.bincount(rows[known], np.exp(logs - scale), len(table))
    witnesses = np.bincount(np.unique(trace.paths[known] * len(table) + rows[known]) % len(table), minlength=len(table))
    with np.errstate(divide="ignore", invalid="ignore"):
        log_h = np.log(visits / tried / table.exit_rates) + scale - reversal.law.log_mass(table.states)
    return Importance(_smooth(table, log_h, np.where(np.isfinite(log_h), witnesses, 0.0)), is_log_probability=True)


def _smooth(table: Table, raw: Floats, witnesses: Floats) -> Floats:
    """Pull each estimate towards the mean of its successors' (h = Ph), the more so the fewer paths it rests on.

    This also fills in the states that no path visited, until every one that can reach the target has a value.
    """
    moving = np.flatnonzero(table.exit_rates)
    firsts, chances = table.offsets[moving], np.log(table.rates / table.exit_rates[table.sources])
    trust = (witnesses**2 / (witnesses**2 + _TRUSTED_PATHS**2))[moving]
    with np.errstate(divide="ignore"):
        own, rest = np.where(trust > 0, np.log(trust) + np.nan_to_num(raw[moving]), -np.inf), np.log1p(-trust)
    log_h = np.where(table.is_target, 0.0, -np.inf)
    for _ in range(int(np.clip(_MOST_SMOOTHED_EDGES / max(len(table.rates), 1), 20, 1000))):
        mean = np.logaddexp.reduceat(chances + log_h[table.successors], firsts)
        previous, log_h[moving] = log_h[moving], np.minimum(np.logaddexp(own, rest + mean), 0)
        if np.allclose(previous, log_h[moving], atol=0.01, rtol=0):
            break
    floor = log_h[log_h > -np.inf].min(initial=0.0)
    return np.where(table.is_stopped, -np.inf, np.maximum(log_h, floor))
