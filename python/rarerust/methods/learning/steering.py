"""A learned h, compiled into the chain's machine.

h becomes ordinary nodes with table look-ups, so the engine updates it as it does the rates: in native code, and only
where a jump changed something. For a constant jump, h(y) / h(x) is itself tabulated.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...chain.compiler import MOST_LOG_RATIO, Chain
from ...language.expressions import Expr
from ...simulation.schemes import Steering
from ..tables import Tables
from .features import Axis
from .splines import Grid
from .terms import Term, log_total

_LEAST_PROGRESS = 0.08
"""While exploring, jumps that lead towards the event get at least this probability together."""
_LEAST_GAIN, _LEAST_EARNING_GAIN = 1e-12, 0.3
_SCOUTS_PER_STEP, _SCOUTS_PER_PATH = 0.02, 0.5
_FLOOR = 0.2
"""A fit knows nothing of the states that its paths avoid, and may write them off although the chain can come back
from them. So with no horizon a constant is added to h: this share of its value at the start."""


def steered(fit: Sequence[Term], edges: Floats, chain: Chain, defensive: bool = True) -> Steering:
    """Return the nodes of the sum of some terms, in a fork of the chain."""
    writer, log_value = _Writer(chain, edges), log_total(fit)
    graph = writer.graph
    terms = [writer.term(term) for term in fit]
    if defensive and not len(edges):
        floor = graph.constant(log_value + math.log(_FLOOR))
        terms.append((floor, graph.constant(0), [graph.constant(1)] * len(graph.rates)))
    logs, slopes, gains = zip(*terms, strict=True)
    score, slope, mixed = logs[0], slopes[0], gains[0]
    if len(logs) > 1:
        # A fixed scale spares the terms that a jump does not touch, where floats have the range for it.
        is_moderate = abs(log_value) < MOST_LOG_RATIO
        scale = graph.constant(log_value / 2) if is_moderate else graph.reduce("max", logs)
        parts = [writer.chain.bounded_exp(graph.node("sub", log, scale)) for log in logs]
        total = graph.reduce("add", parts)
        inverse, one = graph.node("div", graph.constant(1), total), graph.constant(1)

        def mean(nodes: Sequence[int], usual: int) -> int:
            unusual = [(part, node) for part, node in zip(parts, nodes, strict=True) if node != usual]
            excess = [graph.node("mul", part, graph.node("sub", node, usual)) for part, node in unusual]
            return graph.node("add", usual, graph.node("mul", graph.reduce("add", excess), inverse))

        score, slope = graph.node("add", scale, graph.node("log", total)), mean(slopes, graph.constant(0))
        mixed = [graph.node("max", mean(nodes, one), graph.constant(_LEAST_GAIN)) for nodes in zip(*gains, strict=True)]
    if len(edges):
        ahead = graph.node("sub", graph.node("time"), writer.by_slice((edges[:-1] + edges[1:]) / 2))
        score = graph.node("add", score, graph.node("mul", slope, ahead))
        if defensive and chain.payoff.running is not None:
            score, mixed = _while_earning(writer.chain, score, mixed)
    return Steering(writer.installed(), score, mixed)


def _while_earning(chain: Chain, score: int, gains: list[int]) -> tuple[int, list[int]]:
    """Keep a fit from writing off a state that earns: h is at least what it earns there, and no jump is shunned."""
    graph = chain.graph
    running, one = chain.reward(chain.payoff.running), graph.constant(1)
    pace = graph.reduce("add", [*graph.rates, graph.node("div", one, graph.node("time"))])
    earns = graph.node("lt", graph.constant(0), running)
    least = graph.node("mul", earns, graph.constant(_LEAST_EARNING_GAIN))
    floor = graph.node("log", graph.node("div", running, pace))
    return graph.node("max", score, floor), [graph.node("max", gain, least) for gain in gains]


def unsteered(chain: Chain, edges: Floats) -> Steering:
    """Return the nodes of a constant h."""
    writer = _Writer(chain, edges)
    return Steering(writer.chain, writer.graph.constant(0), [writer.graph.constant(1)] * len(writer.graph.rates))


def exploring(steering: Steering, distance: Expr, last: float) -> Steering:
    """Make sure that some jumps lead closer, however slow they are. With no horizon, also favour the closer paths.

    For a reward at the horizon this holds only in the `last` of the time. Earlier it would just spoil the weights.
    """
    chain, graph, horizon = steering.chain, steering.chain.graph, steering.chain.payoff.horizon
    gap, zero = chain.lower(distance), graph.constant(0)
    closer = [graph.node("lt", graph.after(gap, k), gap) for k in range(len(graph.rates))]
    rates = chain.steered_rates(steering.gains)
    towards = graph.reduce("add", [graph.node("select", *pair, zero) for pair in zip(closer, rates, strict=True)])
    is_at_end = chain.payoff.at_end is not None
    time = graph.node("max", graph.node("time"), graph.constant(1e-300)) if is_at_end else graph.constant(horizon)
    pace = graph.reduce("add", [*rates, graph.node("div", graph.constant(20), time)])
    wanted = graph.node("mul", graph.constant(_LEAST_PROGRESS), pace)
    if is_at_end:
        is_late = graph.node("le", graph.node("slice"), graph.constant(bisect(chain.slices, last) - 1))
        wanted = graph.node("select", is_late, wanted, zero)
    boost = graph.node("div", wanted, graph.node("max", towards, graph.constant(1e-300)))
    boost = graph.node("max", boost, graph.constant(1))
    pairs = zip(closer, steering.gains, strict=True)
    gains = [graph.node("select", test, graph.node("mul", gain, boost), gain) for test, gain in pairs]
    score = graph.node("sub", steering.score, gap) if horizon == math.inf else steering.score
    return replace(steering, score=score, gains=gains)


def scouting(chain: Chain, rates: list[int], transitions: list[int]) -> list[int]:
    """Return rates under which each of these transitions is tried now and then. A rare one may open the best route."""
    graph, tried = chain.graph, list(rates)
    horizon, among = chain.payoff.horizon, max(len(transitions), 2)
    least = graph.constant(_SCOUTS_PER_PATH / horizon / among)
    if horizon == math.inf:
        least = graph.node("mul", graph.constant(_SCOUTS_PER_STEP / among), graph.reduce("add", rates))
    for k in transitions:
        is_enabled = graph.node("lt", graph.constant(0), rates[k])
        tried[k] = graph.node("select", is_enabled, graph.node("max", rates[k], least), rates[k])
    return tried


class _Writer(Tables):
    def __init__(self, chain: Chain, edges: Floats) -> None:
        super().__init__(chain, edges[:-1].tolist())
        self.edges = edges

    def by_slice(self, values: Floats) -> int:
        if not len(self.edges):
            return self.graph.constant(values[0])
        return self.look_up(self.store(values), self.graph.node("slice"))

    def cell(self, axis: Axis, grid: Grid) -> int:
        graph = self.graph
        node = graph.node("sub", self.chain.lower(axis.expression), graph.constant(grid.low))
        if grid.unit > 1:
            node = graph.node("floor", graph.node("div", node, graph.constant(grid.unit)))
        return graph.node("min", graph.node("max", node, graph.constant(0)), graph.constant(grid.size - 1))

    def term(self, term: Term) -> tuple[int, int, list[int]]:
        """Return the nodes of a term's logarithm, of that one's slope in time, and of each transition's gain."""
        graph = self.graph
        cells = [self.cell(axis, grid) for axis, grid in zip(term.axes, term.grids, strict=True)]
        logs = [self.by_slice(term.levels.mean(axis=1))]
        gains: list[list[int]] = [[] for _ in graph.rates]
        for factor, table in term.tables.items():
            indices = [cells[axis] for axis in factor.axes] + [graph.node("slice")] * factor.timed
            strides = [graph.constant(math.prod(table.shape[i + 1 :])) for i in range(table.ndim)]
            offset = graph.reduce("add", [graph.node("mul", *pair) for pair in zip(indices, strides, strict=True)])
            logs.append(self.look_up(self.store(table), offset))
            for transition, gain in self._gains([term.axes[axis] for axis in factor.axes], table, offset, logs[-1]):
                gains[transition].append(gain)
        slopes = np.diff(term.levels, axis=1)[:, 0] / np.diff(self.edges) if len(self.edges) else np.zeros(1)
        return graph.reduce("add", logs), self.by_slice(slopes), [graph.reduce("mul", nodes) for nodes in gains]

    def _gains(self, axes: list[Axis], table: Floats, offset: int, log: int) -> list[tuple[int, int]]:
        """Return the transitions that move a table's axes, each with the node of the factor by which h changes."""
        graph, shifts = self.graph, [axis.shifts for axis in axes if axis.shifts is not None]
        if len(shifts) < len(axes):
            afters = ((k, graph.after(log, k)) for k in range(len(graph.rates)))
            return [(k, self.chain.bounded_exp(graph.node("sub", new, log))) for k, new in afters if new != log]
        found = []
        moves, kinds = np.unique(np.array(shifts).T, axis=0, return_inverse=True)
        for kind, move in enumerate(moves):
            if move.any():
                moved = table
                for dimension, shift in enumerate(move):
                    moved = moved.take(np.arange(table.shape[dimension]) + shift, axis=dimension, mode="clip")
                ratios = np.exp(np.clip(moved - table, -MOST_LOG_RATIO / 5, MOST_LOG_RATIO / 5))
                gain = self.look_up(self.store(ratios), offset)
                found += [(int(k), gain) for k in np.flatnonzero(kinds.ravel() == kind)]
        return found
