"""Loops in which the likelihood ratio of a biasing runs away, as under failure biasing with deferred repair.

The true chain goes round such a loop often and the biased one seldom, so each turn multiplies the weight. Now and then
a sample of those weights looks light-tailed, and is far too low. But the variance is infinite if the matrix p² / q has
a spectral radius above 1, and if that holds on the first states of the table, it holds on all of it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..chain.table import Table
from ..errors import NotApplicable
from ..simulation.walk import Walk

_STATES = 1000
_ROUNDING = 1e-9
_MOST_LOG_GROWTH = 20.0
"""Within a horizon the variance is finite, and the question is whether a loop multiplies it by e to this power."""


def runaway(walk: Walk) -> tuple[str, ...]:
    """Return a doubt if whole paths under the walk's biased rates have such a loop near the start."""
    problem, given = walk.problem, walk.biasing.rates
    if given is None:
        return ()
    table = walk.table if isinstance(given, np.ndarray) else None
    try:
        table = table or Table(problem.chain, min(_STATES, problem.session.max_states))
    except NotApplicable:
        return ()
    rates, earns = walk.edge_rates(table), problem.solver.earns(table)
    exit_rates = np.bincount(table.sources, rates, len(table))
    if problem.horizon < math.inf and not np.allclose(exit_rates, table.exit_rates, rtol=_ROUNDING, atol=0):
        return ()  # The holding times have ratios too, which may make up for those of the jumps.

    looping = table.native.can_reach(earns | table.is_frontier) & ~earns & (np.arange(len(table)) < _STATES)
    edges = np.flatnonzero(looping[table.sources] & looping[table.successors] & (rates > 0))
    sources, true = table.sources[edges], table.rates[edges]
    with np.errstate(all="ignore"):
        ratios = true / table.exit_rates[sources] / (rates[edges] / exit_rates[sources])
        moments = ratios * true / (table.exit_rates[sources] + _MOST_LOG_GROWTH / problem.horizon)
    if (state := _diverging(sources, table.successors[edges], moments)) is None:
        return ()
    return (
        "Under this biasing the weights of paths grow with each return to state "
        f"{problem.chain.graph.describe(table.states[state].tolist())}, so their variance is "
        f"{'infinite' if problem.horizon == math.inf else 'vast'} and the estimate may be far too low. Use this "
        "biasing with the method 'weight-windows', or use 'auto' with none.",
    )


def _diverging(rows: NDArray[np.uint32], columns: NDArray[np.uint32], entries: Floats) -> int | None:
    """Return where the powers of a non-negative matrix M diverge: at the first negative pivot of I − M, if any."""
    from scipy.sparse import csc_array, identity, linalg  # noqa: PLC0415 (slow to import)

    if not (len(entries) and np.isfinite(entries).all()):
        return None
    size = int(max(rows.max(), columns.max())) + 1
    system = identity(size, format="csc") - csc_array((entries, (rows, columns)), shape=(size, size))
    try:
        factors = linalg.splu(system.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot is zero, within rounding
        return None
    pivots = factors.U.diagonal()
    first = int((pivots > _ROUNDING).argmin())
    return int(np.argsort(factors.perm_c)[first]) if -math.inf < pivots[first] < -_ROUNDING else None
