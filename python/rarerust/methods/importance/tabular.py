"""Importance functions that are computed on the table."""

import numpy as np

from ...arrays import Floats
from ...simulation.problem import Problem
from ...simulation.schemes import Importance


def exact(problem: Problem) -> Importance:
    """The logarithm of h itself, from the exact solver: the best there is (Garvels, van Ommeren and Kroese, 2002)."""
    return Importance(problem.solver.guide(patient=True), is_log_probability=True)


def best_path(problem: Problem) -> Floats:
    """The log probability of the likeliest path to the event. It is close to log h only where one path dominates."""
    from scipy.sparse import csr_array  # noqa: PLC0415 (slow to import)
    from scipy.sparse.csgraph import dijkstra  # noqa: PLC0415 (slow to import)

    table = problem.table()
    chances = csr_array(
        (table.rates / table.exit_rates[table.sources], (table.successors, table.sources)), (len(table),) * 2
    )
    # An edge of length zero would be no edge.
    chances.data = np.maximum(-np.log(chances.data), 1e-12)
    goals = np.flatnonzero(problem.solver.earns(table))
    scores: Floats = -dijkstra(chances, indices=goals, min_only=True) if len(goals) else np.zeros(len(table))
    # Beyond the frontier nothing is known, so nothing is written off.
    lost = np.isneginf(scores) & table.native.can_reach(table.is_frontier)
    return np.where(lost, scores[np.isfinite(scores)].min(), scores)
