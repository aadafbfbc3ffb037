"""The states and rates of a generated chain, as arrays, from the source of its expressions."""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

FUNCTIONS = SimpleNamespace(where=np.where, minimum=np.minimum, maximum=np.maximum)
MOST_STATES = 40_000  # more would take the solver longer than the runs that it judges


class Unsolved(Exception):
    """The solver cannot vouch for an answer, so the case is skipped."""


def evaluate(source, columns):
    size = len(next(iter(columns.values())))
    return np.broadcast_to(eval(source, {"rr": FUNCTIONS}, columns), size).astype(float)


@dataclass
class Space:
    columns: dict  # each variable's value in each state
    rates: sparse.csr_array
    start: int

    def __len__(self):
        return self.rates.shape[0]

    def values(self, source):
        return evaluate(source, self.columns)

    def holds(self, source):
        return self.values(source) > 0

    def reachable(self, rates):
        """The states to which these rates lead from the start, which comes first."""
        return csgraph.breadth_first_order(rates, self.start, return_predecessors=False)


def build(chain, widening=1):
    """Every state within the bounds. An unbounded variable is cut, and a jump across the cut is disabled."""
    shape = [1 + (v.cut * widening if v.high is None else v.high) for v in chain.variables]
    size = math.prod(shape)
    if size > MOST_STATES:
        raise Unsolved("too many states")
    states = np.indices(shape).reshape(len(shape), size)
    columns = {v.name: column.astype(float) for v, column in zip(chain.variables, states, strict=True)}
    rates = sparse.csr_array((size, size))
    for transition in chain.transitions:
        rates = rates + edges(transition, columns, states, shape)
    return Space(columns, rates, int(np.ravel_multi_index([v.initial for v in chain.variables], shape)))


def edges(transition, columns, states, shape):
    rate = evaluate(transition.rate, columns) * evaluate(transition.when or "1", columns)
    after = states + np.array([evaluate(transition.jump.get(name, "0"), columns) for name in columns], int)
    inside = ((after >= 0) & (after < np.array(shape)[:, None])).all(axis=0)
    (sources,) = np.nonzero((rate > 0) & inside & (after != states).any(axis=0))
    successors = np.ravel_multi_index(after[:, sources], shape)
    return sparse.csr_array((rate[sources], (sources, successors)), shape=(len(rate), len(rate)))


def only(rates, sources=None, successors=None):
    """The rates from and to the states of these masks."""
    edges = rates.tocoo()
    kept = np.ones(edges.nnz, bool)
    for mask, ends in ((sources, edges.row), (successors, edges.col)):
        if mask is not None:
            kept &= mask[ends]
    return sparse.csr_array((edges.data[kept], (edges.row[kept], edges.col[kept])), shape=rates.shape)


def leading_to(rates, mask):
    """Whether each state has a path to the mask."""
    if not mask.any():
        return mask
    return np.isfinite(csgraph.dijkstra(rates.T, indices=np.flatnonzero(mask), unweighted=True, min_only=True))


def recurrent_classes(rates, states):
    among = rates[states][:, states].tocoo()
    count, labels = csgraph.connected_components(among, connection="strong")
    left = labels[among.row[labels[among.row] != labels[among.col]]]
    return [np.sort(states[labels == label]) for label in np.setdiff1d(np.arange(count), left)]
