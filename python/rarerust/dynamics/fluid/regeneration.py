"""Cycles for the long run of a model with fluids.

Paths come back to exactly the same state only where the levels are pinned, at bounds or thresholds. A pilot finds the
commonest such state. Then a coarse grid looks for ways of never returning to it that are too rare for the pilot.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...chain.payoff import UNIT
from ...diagnostics.recurrence import PILOT_LENGTHS, explored, needs_table, stray, traps
from ...errors import ModelError
from ...language.expressions import all_of
from ...simulation.problem import Problem
from ...simulation.walk import Walk
from .compiler import fluid_chain
from .grid import Grid, axes

_PATHS = 8
_MOST_NUMBERS = 2e7
_CELLS, _MOST_NODES = 16, 1024


def cycle(plain: Problem) -> Problem:
    """Return the problem of a path from a regeneration state until it is there again."""
    model, state = plain.model, _commonest_state(plain)
    start, levels = tuple(map(int, state[: len(plain.start)])), tuple(state[len(plain.start) :])
    symbols = [variable.symbol for variable in model.variables] + [fluid.symbol for fluid in model.fluids]
    home = all_of(symbol == value for symbol, value in zip(symbols, state, strict=True))
    problem = replace(plain, start=start, levels=levels, before=home)
    _require_return(plain, problem)
    plain.session.notes.append(f"Cycles regenerate in state {fluid_chain(plain).graph.describe(state)}.")
    return problem


def _commonest_state(plain: Problem) -> list[float]:
    walk, width = Walk(plain, on_the_fly=True), len(plain.start) + len(plain.model.fluids)
    for length in PILOT_LENGTHS:
        length = min(length, int(_MOST_NUMBERS / _PATHS / width))
        paths = np.stack([_wander(walk, length, width)[length // 4 :] for _ in range(_PATHS)])
        keys = (paths + 0.0).view(f"V{8 * width}")[..., 0]
        distinct, counts = np.unique(keys, return_counts=True)
        visits = keys == distinct[counts.argmax()]
        if all(half.any(axis=1).all() for half in np.array_split(visits, 2, axis=1)):
            return [float(value) for value in paths[visits][0]]
    raise ModelError(
        "In a pilot no state kept recurring, with every level at a bound or a threshold. The model is unstable, or has "
        "several recurrent classes, or too many states for its long run to be cut into cycles."
    )


def _wander(walk: Walk, length: int, width: int) -> Floats:
    session = walk.problem.session
    with walk.explaining():
        states = walk.native.wander(length, session.new_key(), session.budget()).reshape(-1, width)
    session.pilot_steps += len(states)
    if len(states) < length:
        raise ModelError(
            f"From state {walk.problem.chain.graph.describe(states[-1].tolist())} on no transition is ever "
            "enabled, so there are no cycles to take the long run from. Ask for value_at a late time."
        )
    return states


def _require_return(origin: Problem, home: Problem) -> None:
    grid = Grid(home, axes(fluid_chain(home), min(_CELLS ** len(home.levels), _MOST_NODES)), open_ended=True)
    at_home = grid.problem.model.is_in(start := grid.problem.start)
    plain = replace(grid.problem, start=grid.state(origin.start, fluid_chain(origin).levels), before=origin.before)
    table = explored(plain)
    leads_home = table.native.can_reach(plain.evaluate([at_home], table.states)[:, 0] > 0)
    lost = next((table.states[trap] for trap in traps(table) if not leads_home[trap]), None)
    if lost is not None or (lost := stray(plain, table, at_home)) is not None:
        describe = plain.chain.graph.describe
        raise ModelError(
            f"The model seems never to get from {describe(lost.tolist())} to {describe(start)}. It has several "
            "recurrent classes, or is unstable. If the long run of one class is meant, start the model in it."
        )
    needs_table(replace(grid.problem, before=at_home, running=UNIT), may_solve=False)
