"""Checks that cycles do come home, against ways of leaving that are too rare for a pilot to meet.

A rare jump into another recurrent class, or past a level from which the chain drifts away, changes the long run
altogether, and no simulated cycle shows it. The beginning of the table does, however small the rates. Beyond it,
only a state with no way out is looked for.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import _engine
from ..arrays import Ints
from ..chain.payoff import NEVER, Payoff
from ..chain.ranges import directions, value_range
from ..chain.table import Table
from ..chain.trace import Trace
from ..errors import ModelError
from ..language.expressions import Expr, any_of
from ..language.queries import LongRun, MeanTimeBetween, MeanTimeTo, RewardUntil
from ..simulation.problem import Problem
from .journey import speeds, travel

_CHECKED_STATES = 65_536
_NEAREST_STATES = 4096
_PROBES = 16
PILOT_LENGTHS = (2_000, 16_000, 128_000)
"""The steps that the paths of a pilot take, one after another until one will do."""
_LATENESS = 4
"""How many times as long as the pilot's another path's journey may be."""
_SIZES = (1024, 4096, 16_384, 65_536)
_THIN = 3.0
"""The frontier of n states in one or two dimensions has fewer than this many times √n."""
_SOLVING = 1e9
TRAPPED = (
    "The chain seems to have states from which it never comes back, which would change the long run. Look for "
    "such a trap in the model, or raise max_states so that the chain can be solved."
)


def explored(plain: Problem) -> Table:
    """Return the whole table if it is cheap, and otherwise its beginning."""
    return plain.solver.survey(_CHECKED_STATES)


def traps(table: Table) -> list[int]:
    """Return a state of each class that the chain never leaves, other than those where a path has ended."""
    classes = np.where(table.is_live, table.native.closed_classes(), -1)
    labels, firsts = np.unique(classes, return_index=True)
    return [int(first) for first in firsts[labels >= 0]]


def frozen(plain: Problem, table: Table) -> Iterator[tuple[int, Ints]]:
    """Yield a variable's index and a state from which it provably never changes, once for each such value.

    These are traps too, but may be larger than any table.
    """
    chain, count = plain.chain, min(len(table), _NEAREST_STATES)
    live, edges = table.states[:count][table.is_live[:count]], slice(table.offsets[count])
    sources, successors = table.sources[edges], table.successors[edges]
    for index, column in enumerate(table.states.T):
        left = column[sources][column[sources] != column[successors]]
        for value in np.setdiff1d(live[:, index], left).tolist():
            pairs = zip(chain.graph.rates, chain.graph.jumps, strict=True)
            movers = (rate for rate, jump in pairs if index in dict(jump))
            if all(value_range(chain, rate, (index, value)) == (0, 0) for rate in movers):
                yield index, live[(live[:, index] == value).argmax()]


def rivals(plain: Problem, table: Table) -> list[Ints]:
    """Return two states that lead to no common one, if the table, paths from it or a frozen variable show any."""
    if len(closed := traps(table)) > 1:
        return list(table.states[closed[:2]])
    if closed and not table.complete and (other := _other_end(plain, table, table.states[closed[0]])) is not None:
        return [table.states[closed[0]], other]
    firsts: dict[int, Ints] = {}
    for index, state in () if table.complete else frozen(plain, table):
        if index in firsts:
            return [firsts[index], state]
        firsts[index] = state
    return []


def _other_end(plain: Problem, table: Table, trap: Ints) -> Ints | None:
    """Return a state other than the trap with no way out, that is on the frontier or that a path from there gets to."""
    frontier = table.states[table.is_frontier]
    starts = frontier[np.linspace(0, len(frontier) - 1, _PROBES**2).astype(int)]
    ends = np.concatenate([frontier, Trace.plain(plain.chain, starts, PILOT_LENGTHS[0], key=(0, 0)).last_states])
    others = ends[~plain.chain.rates(ends).any(axis=1) & (ends != trap).any(axis=1)]
    return others[0] if len(others) else None


def far_trap(problem: Problem) -> tuple[str, ...]:
    """Return a doubt about a long run or a mean time if the chain can come to a stop, however seldom.

    Paths that take every enabled transition alike go much further than a table, and no rate is too small for them.
    They keep out of any target.
    """
    query, is_exact = problem.query, not (problem.dynamics.has_ages or problem.model.fluids)
    if not (is_exact and isinstance(query, LongRun | MeanTimeBetween | MeanTimeTo | RewardUntil)):
        return ()
    target = Expr(query.target) if isinstance(query, MeanTimeTo | RewardUntil) else NEVER
    chain = problem.dynamics.chain(query, Payoff(start=problem.start, target=target), problem.session)
    graph, starts = chain.graph, np.array([problem.start] * _PROBES, dtype=np.int32)
    rates = [
        graph.node("and", graph.node("lt", graph.constant(0), rate), graph.node("not", arrives))
        for rate, arrives in zip(graph.rates, chain.arrivals, strict=True)
    ]
    with suppress(_engine.Fault):  # which is for the run to meet and to name
        blind = chain.walk(rates=rates)
        ends = Trace.of(chain, blind, starts, longest=1, stride=PILOT_LENGTHS[0], key=(0, 0)).last_states
        if (~chain.rates(ends).any(axis=1) & (chain.evaluate([target], ends)[:, 0] == 0)).any():
            return (TRAPPED,)
    return ()


def dead_end(problem: Problem, table: Table) -> Ints | None:
    """Return a state from which the target provably cannot be reached."""
    stuck = [table.states[state] for state in traps(table)[:1]]
    if not (stuck or table.complete):
        chain, target = problem.chain, problem.chain.lower(problem.target)
        pins = frozen(problem, table)
        stuck = [state for i, state in pins if value_range(chain, target, (i, int(state[i]))) == (0, 0)]
    return stuck[0] if stuck else None


def all_lead_to(table: Table, state: int) -> bool:
    """Whether the table holds a way to that state from every other."""
    return bool(table.native.can_reach(np.arange(len(table)) == state)[table.is_live].all())


def departure(cycle: Problem) -> Expr | None:
    """Return where a cycle has left home for good, by a variable that moves only one way, if it can get there."""
    rises, falls = directions(cycle.chain)
    symbols = [variable.symbol for variable in cycle.model.variables]
    if not (moved := [symbols[i] != cycle.start[i] for i in sorted(rises ^ falls)]):
        return None
    table, gone = explored(cycle), any_of(moved)
    return gone if cycle.evaluate([gone], table.states[table.is_live]).any() else None


def stray(plain: Problem, table: Table, home: Expr, patient: bool = True, journey: int = 0) -> Ints | None:
    """Return a state from which the table shows no way home, and from which a long path did not get there or end.

    A pilot has got home from the start, after a `journey` of so many steps more than usual.
    """
    leads_home = table.native.can_reach(plain.evaluate([home | plain.model.is_in(plain.start)], table.states)[:, 0] > 0)
    inner = table.is_live & (table.complete | (np.arange(len(table)) < len(table) / 4))
    origins = states = table.states[inner & ~leads_home][:_PROBES]
    if not len(origins):
        return None
    homing = replace(plain, target=plain.target | home, prize=1)
    for length in PILOT_LENGTHS if patient else PILOT_LENGTHS[:1]:
        trace = Trace.plain(homing.chain, states, length)
        if not (going := trace.is_going).any():
            return None
        origins, states = origins[going], trace.last_states[going]
    first: Ints = origins[0]
    return first if not journey or len(travel(homing.chain, states[:1], _LATENESS * journey)) else None


def needs_table(cycle: Problem, may_solve: bool = True) -> bool:
    """Return whether cycles can go so far that no simulation would see their mean length. Raises if it is infinite.

    The solver tells a second well, or a load that is barely stable, from an instability.
    """
    if (far := _escape(cycle)) is None:
        return False
    offset = far - np.array(cycle.start)
    course = np.round(offset / np.abs(offset).max(), 1)
    if may_solve and (speeds(cycle, far[None], course) < 0).any() and cycle.solver.is_solvable():
        return True
    describe, bounds = cycle.chain.graph.describe, cycle.chain.bounds
    verdict = "goes" if all(math.isfinite(high - low) for _, low, high in bounds) else "seems unstable, or else goes"
    raise ModelError(
        f"The chance that the chain drifts as far as {describe(far.tolist())} before it returns to "
        f"{describe(cycle.start)} hardly falls with the distance. It {verdict} too far to be followed."
    )


def _escape(cycle: Problem) -> Ints | None:
    """Return a far state, if the chance that a cycle gets to a distance falls no faster than 1 / distance.

    If that goes on, its mean length is infinite. Only a table in one or two dimensions gets far enough to tell.
    """
    last = math.inf
    for size in _SIZES:
        table = Table(cycle.chain, min(size, cycle.session.max_states))
        if len(table) < size or not 0 < table.is_frontier.sum() < _THIN * math.sqrt(size):
            return None
        try:
            log_escape = table.native.solve([table.is_frontier.astype(float)], cycle.session.budget(_SOLVING))[0][0]
        except _engine.Exhausted:
            return None
        distances = np.abs(table.states[table.is_frontier] - table.states[0]).sum(axis=1)
        if (moment := log_escape + math.log(distances.max())) < last - 0.1 and size > _SIZES[0]:
            return None
        last = moment
    far: Ints = table.states[table.is_frontier][distances.argmax()]
    return far
