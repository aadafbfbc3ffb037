"""What plain paths do from the cell that is worth most. They may stay in another well, or earn without bound."""

import math

import numpy as np

from ...chain.frontier import log_growth
from ...language.queries import ceiling
from ...reduction.wells import seek_well
from .cells import Cells, Solution

_LOG_MATTERS, _LOG_GROWN = math.log(1e-3), math.log(10)
"""A share of the answer, and by how much paths must outdo their cell."""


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
    best = int(np.where(solution.is_live, solution.log_h[:, -1], -math.inf).argmax())
    excess = log_growth(problem.chain, cells.states(best)[0], float(solution.log_h[best, -1]))
    if excess < _LOG_GROWN or solution.log_shares[best] + excess < _LOG_MATTERS:
        return ()
    return (
        "On rare paths the reward grows too fast to follow, so the estimate may be far too low. Bound the variables.",
    )
