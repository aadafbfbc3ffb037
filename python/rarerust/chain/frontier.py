"""Evidence on what lies beyond the frontier of a truncated table, for rewards that have no proved bound there.

A tiny chance of getting to the frontier settles nothing by itself. The chain may stay out there for a time that is
vaster still, as in a second well, or its reward may grow by a greater factor.
"""

import math

import numpy as np

from .. import _engine
from ..arrays import Ints
from .compiler import Chain
from .ranges import node_ranges, variable_ranges
from .table import Table
from .trace import Trace

_EXTREME_PROBES, _SPREAD_PROBES = 8, 4
_COPIES = 8
"""Paths from each probe. With no drift, all of them end up outside less than once in 250 times."""
_LEGS = (4, 16, 64, 256)
"""In steps per unit of the table's width. A drift of one unit in 256 steps is enough to bring a path back."""
_SHORTEST_LEG, _GROWING_STEPS = 500, 20_000
_EARLIEST = 4
"""The paths that get to the frontier first grow most. Their time left is taken to be this many times the mean."""
_KEY = (0, 0)
"""A computed answer does not depend on the seed."""


def is_endless(chain: Chain, table: Table) -> bool:
    """Whether the states are provably infinitely many, since one transition can fire for ever."""
    graph, payoff = chain.graph, chain.payoff
    ends = [chain.lower(payoff.target), chain.lower(payoff.before)]
    for transition, jump in enumerate(graph.jumps):
        changes = {variable: graph.literal(node) or 0 for variable, node in jump}
        ends_of_rays = {i: chain.bounds[i][2 if change > 0 else 1] for i, change in changes.items()}
        if not all(changes.values()) or any(map(math.isfinite, ends_of_rays.values())):
            continue
        if len(sources := table.states[table.sources[table.transitions == transition]]):
            furthest = sources[(sources[:, list(changes)] @ list(changes.values())).argmax()].tolist()
            ray = [(min(x, end := ends_of_rays.get(i, x)), max(x, end)) for i, x in enumerate(furthest)]
            ranges = node_ranges(chain, [graph.rates[transition], *ends], ray)
            if ranges[graph.rates[transition]][0] > 0 and all(ranges[end] == (0, 0) for end in ends):
                return True
    return False


def has_switch_beyond(chain: Chain, table: Table) -> bool:
    """Whether a comparison in a rate, guard, jump or reward has one outcome on the table, and another further out."""
    graph, payoff = chain.graph, chain.payoff
    trees = [part for each in chain.model.transitions for part in (each.rate, each.when, *each.jump.values())]
    roots = [*map(graph.lower, trees), chain.reward(payoff.running), chain.reward(payoff.at_end)]
    live = table.states[table.is_live]
    near = node_ranges(chain, roots, list(zip(live.min(axis=0).tolist(), live.max(axis=0).tolist(), strict=True)))
    far = node_ranges(chain, roots, variable_ranges(chain))
    return any(graph.nodes[node][0] in ("lt", "le", "eq") and near[node] != far[node] for node in near)


def log_excess(chain: Chain, table: Table, log_most: float, time_left: float) -> float:
    """Return by how much, in logarithms, paths from the frontier are seen to earn more than exp(`log_most`).

    It is infinite where they drift away. They may also meet an invalid rate, which shows nothing. `time_left`
    is the mean time that a path has left when it gets to the frontier.
    """
    probes, payoff = _probes(table), chain.payoff
    width = int(np.ptp(table.states.astype(np.int64), axis=0).max())
    try:
        if payoff.horizon < math.inf:
            share = min(_EARLIEST * time_left / payoff.horizon, 1)
            return share * _log_growth(chain, _follow(chain, probes, _LEGS[2] * width), log_most)
        excess = 0.0
        for leg in _LEGS:
            trace = _follow(chain, probes, leg * width)
            earned = trace.per_path(trace.earned).reshape(-1, _COPIES).mean(axis=1).max()
            excess = max(excess, math.log(earned) - log_most if earned else 0.0)
            beyond = (trace.last_states > table.states.max(axis=0)) | (trace.last_states < table.states.min(axis=0))
            is_away = (beyond.any(axis=1) & trace.is_going).reshape(-1, _COPIES).all(axis=1)
            if not len(probes := trace.last_states[is_away.repeat(_COPIES)]):
                return excess
    except _engine.Fault as fault:
        return 0.0 if len(fault.args) == 1 else math.inf  # The other fault is an overflow.
    return math.inf


def log_growth(chain: Chain, state: Ints, log_most: float) -> float:
    """Return by how much, in logarithms, paths from a state are on course to earn more than exp(`log_most`) in time."""
    try:
        return _log_growth(chain, _follow(chain, np.tile(state, (_COPIES, 1)), _GROWING_STEPS), log_most)
    except _engine.Fault as fault:
        return 0.0 if len(fault.args) == 1 else math.inf


def _probes(table: Table) -> Ints:
    """Return copies of the frontier's states that lie furthest out in some variable, and of a few others."""
    states = table.states[table.is_frontier]
    widest = np.argsort(-np.ptp(table.states.astype(np.int64), axis=0), kind="stable")[: _EXTREME_PROBES // 2]
    spread = np.linspace(0, len(states) - 1, _SPREAD_PROBES).astype(int)
    rows = np.unique([*states[:, widest].argmax(axis=0), *states[:, widest].argmin(axis=0), *spread])
    copies: Ints = states[rows].repeat(_COPIES, axis=0)
    return copies


def _follow(chain: Chain, starts: Ints, steps: int) -> Trace:
    longest = min(steps + _SHORTEST_LEG, Trace.room(starts.shape[1]) // len(starts))
    return Trace.of(chain, chain.walk(), starts, longest=longest, key=_KEY)


def _log_growth(chain: Chain, trace: Trace, log_most: float) -> float:
    """A reward that has grown in part of the time is taken to go on growing at that exponential rate."""
    payoff = chain.payoff
    rewards = chain.evaluate(
        [0 if part is None else part for part in (payoff.running, payoff.at_end)], trace.last_states
    )
    worths = (rewards @ [payoff.horizon, 1]).reshape(-1, _COPIES).mean(axis=1)
    shares = 1 - (trace.last_times / payoff.horizon).reshape(-1, _COPIES).mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.fmax.reduce((np.log(worths) - log_most) / shares, initial=0.0))
