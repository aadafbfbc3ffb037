"""Cycles of a model with clocks.

It regenerates on entering a state with every age at zero. Where no such entry recurs, the entrances of A-cycles carry
their ages. The pilot's *rows* are a state and then the ages, each as two integers.
"""

import numpy as np

from ..arrays import Ints, row_keys
from ..chain.payoff import Entrances
from ..chain.trace import Trace
from ..diagnostics.journey import is_steady
from ..diagnostics.recurrence import PILOT_LENGTHS, explored, stray
from ..errors import ModelError
from ..language.display import brief
from ..language.expressions import Expr, all_of
from ..simulation.problem import Problem
from ..simulation.walk import Walk
from .cycles import LONGEST_REGENERATION, PATHS, Home
from .usual import usual_set

_MOST_ENTRANCES = 4096
"""They go into checkpoints and to workers, and those that are close in time are alike anyway."""


def steady_home(plain: Problem, event: Expr) -> Home:
    """Return a home for the steady state, or raise if there is no single one."""
    if (home := find_home(plain, event)) is None:
        raise ModelError(
            "The model does not settle: in a pilot its paths drifted, kept apart or came to a stop. It mixes too "
            "slowly to simulate, or has several recurrent classes, or is unstable."
        )
    if (state := stray(plain, explored(plain), home.condition)) is not None:
        raise ModelError(
            f"The model seems never to get from {plain.chain.graph.describe(state.tolist())} to "
            f"{brief(home.condition.sympy)}. It has several recurrent classes, or is unstable. If the long run of one "
            "class is meant, start it there."
        )
    return home


def find_home(plain: Problem, event: Expr) -> Home | None:
    """Return a home, or None if most paths end first or none recurs."""
    width, own = len(plain.start), plain.chain.own_variables
    starts = np.tile(np.pad(np.array(plain.start, dtype=np.int32), (0, 2 * (width - own))), (PATHS, 1))
    walk = Walk(plain, on_the_fly=True)
    for length in PILOT_LENGTHS:
        paths = _paths(walk, starts, min(length, Trace.room(starts.shape[1]) // PATHS))
        if 2 * len(paths) <= PATHS:
            return None
        starts, paths = np.ascontiguousarray(paths[:, -1]), paths[:, paths.shape[1] // 4 :]
        home, cycle = _regeneration(plain, paths)
        if home and cycle <= LONGEST_REGENERATION:
            return home
        may_widen = length > PILOT_LENGTHS[0] and is_steady(paths[..., :own])
        if may_widen and (wider := usual_set(plain, event, paths, 1, length == PILOT_LENGTHS[-1] and not home)):
            states, ages = np.split(wider[1].states[:: len(wider[1].states) // _MOST_ENTRANCES + 1], [width], axis=1)
            return Home(tuple(states[-1].tolist()), wider[0], Entrances(states, wider[1].memory, ages))
    return home


def _paths(walk: Walk, starts: Ints, length: int) -> Ints:
    """Return the rows of those that do not end."""
    session = walk.problem.session
    with walk.explaining():
        rows, counts = walk.native.aged(starts, length, session.new_key(), session.thread_count, session.budget())
    session.pilot_steps += sum(counts)
    is_whole = np.repeat(np.equal(counts, length), counts)
    paths: Ints = rows.reshape(-1, starts.shape[1])[is_whole].reshape(-1, length, starts.shape[1])
    return paths


def _regeneration(plain: Problem, paths: Ints) -> tuple[Home | None, float]:
    """Return the state that was most often entered with no age, if it recurs, and the mean steps between two."""
    own, later = plain.chain.own_variables, paths[:, 1:]
    is_fresh = ~later[..., own:].any(axis=2) & (later[..., :own] != paths[:, :-1, :own]).any(axis=2)
    if not is_fresh.any():
        return None, np.inf
    states = later[is_fresh][:, : len(plain.start)]
    _, places, counts = np.unique(row_keys(states), return_index=True, return_counts=True)
    state = states[places[counts.argmax()]]
    visits = is_fresh & (later[..., :own] == state[:own]).all(axis=2)
    if not all(half.any(axis=1).all() for half in np.array_split(visits, 2, axis=1)):
        return None, np.inf
    condition = all_of(each.symbol == x for each, x in zip(plain.model.variables, state[:own].tolist(), strict=False))
    return Home(tuple(state.tolist()), condition, is_fresh=True), visits.size / counts.max()
