"""Cutting a long run into cycles, each from one entry into a *home* to the next.

A single state as home makes the cycles independent (regeneration). Where no state recurs often, home is a set in
which the quantities that matter most are at their usual values, and cycles start from its stationary entrances
(A-cycles: Nicola, Shahabuddin, Heidelberger and Glynn, 1993). A pilot finds either, for the start may be a poor one.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Ints, row_keys
from ..chain.payoff import UNIT, Entrances
from ..chain.trace import Trace
from ..diagnostics.journey import dies_out, is_steady, travel
from ..diagnostics.recurrence import PILOT_LENGTHS, all_lead_to, explored, needs_table, rivals, stray, traps
from ..errors import ModelError
from ..language.display import brief
from ..language.expressions import Expr
from ..session import MAX_STATES
from ..simulation.problem import Problem
from .usual import usual_set

PATHS = 16
LONGEST_REGENERATION = 1000
"""A mean length in steps."""
_LONGEST_DETOUR = 10**7
"""The steps of a journey that only a simulation needs, since the table can answer without it."""
_MOST_MOVES = 6
_FEWEST_PASSES = 10
"""With fewer in a path, cycles are too little shorter to make up for a ratio of two estimates."""


class SeveralClasses(ModelError):
    """The chain has several recurrent classes, or may have."""


@dataclass(frozen=True, eq=False)
class Home:
    """`entrances` is None if home is the single state `start`."""

    start: tuple[int, ...]
    condition: Expr
    entrances: Entrances | None = None
    recurs: bool = True
    """Whether every path of the pilot kept coming back."""
    journey: int = 0
    """The steps that it took to get near, if the pilot alone was too short."""
    is_solved: bool = False
    """Whether only the table can be trusted with its cycles."""
    is_fresh: bool = False
    """Whether cycles end there only when the age of every clock is zero."""

    def describe(self, problem: Problem) -> str:
        """Return the note that names it."""
        if self.is_fresh:
            return f"Cycles regenerate on entering {brief(self.condition.sympy)} with every clock at age zero."
        if self.entrances is None:
            return f"Cycles regenerate in state {problem.chain.graph.describe(self.start)}."
        return f"No state recurs often, so cycles begin on entering {brief(self.condition.sympy)}, with batch means."

    def cycle(self, problem: Problem) -> Problem:
        """Return a problem over one cycle."""
        problem = replace(problem, fresh="before") if self.is_fresh else problem
        return replace(
            problem, start=self.start, before=self.condition, entrances=self.entrances, is_solved=self.is_solved
        )


def find_home(plain: Problem, event: Expr, single: bool, patient: bool = False) -> Home | None:
    """Return a home, which is one state if `single`. Returns None if most paths end before they settle.

    If they are still on their way to where the chain lives, one goes ahead: with `patient`, for as long as it takes.
    """
    start, journey = np.array([plain.start], dtype=np.int32), 0
    while len(start) and (found := _pilot(plain, event, single, start)):
        home, paths, stride = found
        leg = 3 * journey or paths[..., 0].size * stride
        if home.recurs or not (patient or journey + leg < _LONGEST_DETOUR) or not dies_out(plain, paths, stride):
            return replace(home, journey=journey)
        start, journey = travel(plain.chain, paths[:1, -1], leg), journey + leg
    return None


def passing_home(plain: Problem) -> Home | None:
    """Return a state that paths keep passing through, although they end too soon for `find_home`."""
    trace = Trace.plain(plain.chain, np.array([plain.start] * PATHS, dtype=np.int32), PILOT_LENGTHS[0])
    if not len(states := trace.states):
        return None
    home, cycle = _most_visited(plain, states[None])
    return replace(home, recurs=True) if len(states) / cycle >= _FEWEST_PASSES * PATHS else None


def nearby_home(plain: Problem, event: Expr, state: Ints) -> Home | None:
    """Return a home that paths from a state keep coming back to, if there is one."""
    found = _pilot(plain, event, False, state[None])
    return found[0] if found and found[0].recurs else None


def _pilot(plain: Problem, event: Expr, single: bool, start: Ints) -> tuple[Home, Ints, int] | None:
    """Return the best home that some paths show, those paths, and the steps between their states."""
    starts = start.repeat(PATHS, axis=0)
    for length in PILOT_LENGTHS:
        stride = 1 if single or length == PILOT_LENGTHS[0] else Trace.stride_for(plain.chain, PATHS, length)
        going = (trace := Trace.plain(plain.chain, starts, length, stride=stride)).is_going
        if 2 * going.sum() <= PATHS:
            return None
        starts = trace.last_states[going]
        paths = trace.states[going[trace.paths]].reshape(len(starts), -1, starts.shape[1])
        paths = paths[:, paths.shape[1] // 4 :]
        home, cycle = _most_visited(plain, paths)
        if home.recurs and (single or cycle <= LONGEST_REGENERATION):
            break
        may_widen = not single and length > PILOT_LENGTHS[0] and is_steady(paths)
        is_needed = length == PILOT_LENGTHS[-1] and not home.recurs
        if may_widen and (wider := usual_set(plain, event, paths, stride, is_needed)):
            condition, entrances = wider
            return Home(tuple(entrances.states[-1].tolist()), condition, entrances), paths, stride
    return home, paths, stride


def _most_visited(plain: Problem, paths: Ints) -> tuple[Home, float]:
    """Return the state that the paths visited most, and the mean number of steps between visits."""
    states = paths.reshape(-1, paths.shape[2])
    keys = row_keys(states)
    _, places, counts = np.unique(keys, return_index=True, return_counts=True)
    best = places[counts.argmax()]
    visits = (keys == keys[best]).reshape(len(paths), -1)
    recurs = all(half.any(axis=1).all() for half in np.array_split(visits, 2, axis=1))
    return _state_as_home(plain, states[best], recurs), len(states) / counts.max()


def _state_as_home(plain: Problem, state: Ints, recurs: bool = True) -> Home:
    """Return a regeneration state."""
    start = tuple(state.tolist())
    return Home(start, plain.model.is_in(start), None, recurs)


def steady_home(plain: Problem, event: Expr, single: bool) -> Home:
    """Return a home for a steady state, or raise if there is no single steady state."""
    table, describe = explored(plain), plain.chain.graph.describe
    closed = [table.states[state] for state in traps(table)]
    if apart := rivals(plain, table):
        first, second = (describe(state.tolist()) for state in apart)
        raise SeveralClasses(
            f"The chain has several recurrent classes, such as those of {first} and of {second}, so its long run "
            "depends on chance. Ask about one by starting the model in it."
        )
    if closed and not table.complete and not all_lead_to(table, traps(table)[0]):
        raise SeveralClasses(
            f"The chain can be trapped for ever in the recurrent class of {describe(closed[0].tolist())}, and it may "
            "have several. If the long run of that class is meant, start the model in it."
        )
    if closed and not table.complete:
        plain.session.notes.append(
            "Only a part of the states was explored, so it is assumed that no other recurrent class lies beyond."
        )
    inner = replace(plain, start=tuple(closed[0].tolist())) if closed else plain
    if closed and not explored(inner).rates.size:
        return _state_as_home(plain, closed[0])
    home = _lasting_home(inner, event, single or bool(closed))
    cycle = home.cycle(replace(plain, running=UNIT))
    if not (closed or home.entrances) and needs_table(cycle):
        plain.session.notes.append("Some cycles go too far to be simulated, so all are solved on the table.")
        return replace(home, is_solved=True)
    if not (home.recurs or closed or cycle.solver.is_solvable()):
        if plain.chain.volume <= MAX_STATES and not table.complete:  # It is stable, and only the settings hide that.
            return replace(home, is_solved=True)
        raise _unsettled(may_be_unstable=not home.journey)
    return home


def _unsettled(may_be_unstable: bool) -> ModelError:
    unstable = ", or is unstable" if may_be_unstable else ""
    return ModelError(
        "The chain does not settle: in a pilot its paths drifted or kept apart. It mixes too slowly to simulate, "
        f"or has several recurrent classes{unstable}."
    )


def _lasting_home(plain: Problem, event: Expr, single: bool) -> Home:
    """Move on from a home that the chain can leave for good, until there is one that all the table leads to."""
    table, origin, tried = explored(plain), plain, list[tuple[int, ...]]()
    while len(tried) < _MOST_MOVES and origin.start not in tried:
        tried.append(origin.start)
        if (home := find_home(origin, event, single, patient=not table.complete)) is None:
            raise ModelError("The chain comes to a state with no enabled transition, and it may have several such.")
        if table.complete or (state := stray(plain, table, home.condition, journey=home.journey)) is None:
            return home
        origin = replace(plain, start=tuple(state.tolist()))
    if home and not home.recurs and plain.chain.volume == math.inf:
        raise _unsettled(may_be_unstable=True)
    describe = plain.chain.graph.describe
    raise ModelError(
        f"The chain does not get from {describe(origin.start)} to {describe(home.start if home else plain.start)}. "
        "It has several recurrent classes, or is unstable, or mixes too slowly to simulate."
    )
