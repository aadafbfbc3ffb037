"""What plain paths do from far cells. They may stay in another well, earn without bound, or never end."""

import math
from contextlib import suppress

import numpy as np

from ... import _engine
from ...chain.frontier import log_growth
from ...diagnostics.recurrence import TRAPPED
from ...errors import ModelError
from ...language.queries import ceiling
from ...reduction.wells import seek_well
from ..trials import PILOT_WORK
from .cells import Cells, Solution

_LOG_MATTERS, _LOG_GROWN = math.log(1e-3), math.log(10)
"""A share of the answer, and by how much paths must outdo their cell."""
_LOG_TIED = 0.01
"""All the cells from which growth soon gets to the last ones are worth about the same. The furthest shows it best."""
_KEY = (0, 4)


def seek_wells(cells: Cells, solution: Solution, log_share: float) -> None:
    """Raise `Metastable` if the best of the cells with at least this share lies in another well."""
    if cells.problem.running is not None and cells.problem.horizon == math.inf:
        logs = np.where(solution.is_live & (solution.log_shares >= log_share), solution.log_h[:, 0], -math.inf)
        if logs.max() > -math.inf:
            seek_well(cells.problem, cells.states(int(logs.argmax()))[0])


def runaway(cells: Cells, solution: Solution) -> tuple[str, ...]:
    """Return a doubt if a reward goes on growing beyond the last cells, by enough to matter."""
    problem = cells.problem
    if problem.horizon == math.inf or not problem.has_rewards or ceiling(problem.query) < math.inf:
        return ()
    worths = np.where(solution.is_live, solution.log_h[:, -1], -math.inf)
    best = int(np.flatnonzero(worths >= worths.max() - _LOG_TIED)[-1])
    excess = log_growth(problem.chain, cells.states(best)[0], float(solution.log_h[best, -1]))
    if excess < _LOG_GROWN or solution.log_shares[best] + excess < _LOG_MATTERS:
        return ()
    return (
        "On rare paths the reward grows too fast to follow, so the estimate may be far too low. Bound the variables.",
    )


def trap(cells: Cells) -> tuple[str, ...]:
    """Return a doubt unless a path ends from each dead end, which then is one only because the cells stop there."""
    problem, session = cells.problem, cells.session
    if not (cells.is_whole and problem.has_rewards and len(cells.dead_ends)):
        return ()
    starts = np.array([cells.states(cell)[0] for cell in cells.dead_ends.tolist()])
    with suppress(_engine.Exhausted, ModelError), problem.chain.explaining():
        lasts = problem.chain.walk().advance(starts, _KEY, session.thread_count, session.budget(PILOT_WORK))[1]
        has_moved = ((lasts := lasts.reshape(starts.shape)) != starts).any(axis=1)
        if has_moved.all() and problem.chain.evaluate([problem.before | problem.target], lasts).all():
            return ()
    return (TRAPPED,)
