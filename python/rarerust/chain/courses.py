"""What a path earns by each of many times, from one table and one pass over time."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..errors import NotApplicable
from ..session import Session
from .ranges import value_range
from .solver import Solver
from .table import Table
from .uniformised import LOG_CUT, Uniformised

SLACK = math.exp(0.9 * LOG_CUT)
"""More than the chance that the series of a pass leave out. A value that is not far above it stays unknown."""
_MOST_WEIGHTS = 2e7
"""Steps of a pass times its times. A few arrays of so many numbers are held at once."""
_MOST_WORK = 4e9
"""As much as one time may take before it is simulated."""
_FEW_STATES, _MANY_STEPS = 100, 20_000
"""So small a table is solved sooner at each time by the engine than stepped through so many times in Python."""


class Course(NamedTuple):
    """The bounds of a value at each time."""

    lower: Floats
    upper: Floats


def fits_one_pass(table: Table, times: Floats) -> bool:
    """Whether the chain takes few enough steps by the last time."""
    steps = table.uniform_rate * float(times.max())
    return (steps - 2 * LOG_CUT) * len(times) <= _MOST_WEIGHTS and (steps < _MANY_STEPS or len(table) > _FEW_STATES)


def course_on_table(solver: Solver, times: Floats, patient: bool) -> Course:
    """Return it on the table that solves a problem whose horizon is the last time, or raise `NotApplicable`."""
    chain, payoff = solver.chain, solver.payoff
    if chain.evident_log() is not None or solver.is_zero():
        raise NotApplicable("There is nothing to solve.")
    solver.bounds(patient)
    assert solver.best is not None
    table, accumulates = solver.best.table, payoff.running is not None
    running, at_end = solver.rewards(table)
    rewards = running if accumulates else at_end + table.is_target
    most = float(rewards.max())
    if payoff.has_rewards and not table.complete:
        most = value_range(chain, chain.reward(payoff.running if accumulates else payoff.at_end))[1]
    if most == math.inf:
        raise NotApplicable("Nothing bounds what is earned beyond the table.")
    lower, beyond = _means(table, rewards, accumulates, times, chain.session)
    return Course(lower, lower + (beyond + SLACK) * most * (times if accumulates else 1))


def _means(table: Table, rewards: Floats, accumulates: bool, times: Floats, session: Session) -> Floats:
    """Return a row of what is earned on the table, and one of the chance to have left it."""
    frontier, nothing = table.is_frontier.astype(float), np.zeros(len(table))
    if fits_one_pass(table, times):
        with suppress(_engine.Exhausted):
            chain = Uniformised(table, session, _MOST_WORK)
            rows = np.array([rewards, frontier])
            return chain.forward(_Accumulating(rows, chain.rate) if accumulates else rows, times)
    payoffs = [(nothing, rewards) if accumulates else (rewards, nothing), (frontier, nothing)]
    logs = np.full((len(times), 2), -math.inf)
    for row, time in zip(logs, times.tolist(), strict=True):
        wanted = payoffs[: 2 - table.complete]
        row[: len(wanted)] = table.native.transient(wanted, time, session.budget(_MOST_WORK))
    means: Floats = np.exp(logs.T)
    return means


class _Accumulating:
    """Rewards for the laws of successive steps, of which the first row gives what the steps before have earned.

    Given that there are k steps by a time, each of the k + 1 stays is as long as the others. Weighing that by the law
    of k comes to 1 / rate for each stay that has ended.
    """

    def __init__(self, rows: Floats, rate: float) -> None:
        self._rows, self._rate, self._earned = rows, rate, 0.0

    def __matmul__(self, law: Floats) -> Any:
        means = self._rows @ law
        means[0], self._earned = self._earned, self._earned + means[0] / self._rate
        return means
