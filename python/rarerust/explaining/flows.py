"""The adjoint of a solved chain: where the paths go that make the answer.

With m(x) the time that paths spend in x and h(x) what they earn from there, the derivative by the logarithm of an
edge's rate r is m(x) r (h(y) - h(x)). Over the answer, that is how often the answer's paths take the edge, less how
often they would at its true rate.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..chain.table import Table
from ..errors import NotApplicable
from ..methods.blas import serial_blas
from ..session import Session

_ROUNDING, _ITERATED = 1e-13, 1e-9
"""The relative errors of one operation's worth of a flow, and of an h that may have come from iteration."""
_LOG_LEAST, _LOG_TAIL = -500.0, -30.0
"""Of an answer that plain floats can follow in time, and of the share of it that may be cut."""
_MOST_WORK, _MOST_DENSE = 2e10, 2500
_WORK_PER_STEP, _WORK_PER_EDGE, _WORK_PER_PRODUCT = 100, 3, 0.05
"""Roughly in nanoseconds."""
_FIRST_STEPS, _TRYING_SHARE = 512.0, 0.1
"""In case the chain settles, ever longer beginnings of a horizon are tried, while one costs this share of the whole.
With fewer steps, the paths that take under half as many would not be negligible."""
_SETTLED_CHANGE, _SETTLED_VALUE = 1e-3, 1e-5
"""It has if the edges' elasticities together move less than the first, and the answer is the solver's to the second."""
_MARGIN = 1.02
"""The engine's uniformised clock is so much faster than the fastest state."""
_TERMS, _TINY = 14, 1e-290
"""Of the series for the first piece of time, and the least chance that is kept."""


@dataclass(frozen=True, eq=False)
class Flow:
    """Means over the paths from `origin`, weighted by what they earn."""

    table: Table
    counts: Floats
    """How often they take each edge."""
    times: Floats
    """How long they stay in each state."""
    ends: Floats
    """The share of the answer that is earned in each state."""
    precision: float
    """The relative error of the counts and the times."""
    origin: int = 0
    slack: float = 0.0
    """What any elasticity may be wrong by beyond that."""

    @property
    def gradient(self) -> Floats:
        """The elasticity of the answer to each edge's rate."""
        gradient: Floats = self.counts - self.table.rates * self.times[self.table.sources]
        return gradient


def untimed(table: Table, log_h: Floats, running: Floats, session: Session, home: int | None = None) -> Flow:
    """Paths end where they have no edge. With a `home` they begin there, and end on coming back."""
    sources, successors, origin, stays = table.sources, table.successors, home or 0, table.exit_rates > 0
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        gains = np.nan_to_num(np.exp(log_h[successors] - log_h[sources]), posinf=0) * (successors != home)
        means = np.where(stays, 1 / table.exit_rates, 0.0)
        chances, exits = table.rates * gains * means[sources], np.nan_to_num(np.exp(np.log(running * means) - log_h))
    visits = table.native.visits(chances, exits, origin, session.budget(_MOST_WORK))
    if not np.isfinite(visits).all():
        raise NotApplicable("The adjoint equations are singular to rounding.")
    ends = np.where(stays, visits * exits, visits)
    return Flow(table, visits[sources] * chances, visits * means, ends, _ITERATED, origin)


def timed(table: Table, rewards: tuple[Floats, Floats], time: float, log_value: float, session: Session) -> Flow:
    """`rewards` are earned per unit of time and at the end."""
    if log_value < _LOG_LEAST:
        raise NotApplicable("The answer is too small for its adjoint to be followed in time.")
    rate, size = max(_MARGIN * table.uniform_rate, 1 / time), len(table)
    rarity = max(math.log(rewards[0].max() * time + rewards[1].max()) - log_value, 0) - _LOG_TAIL

    def steps(mean: float) -> int:
        return int(mean + math.sqrt(2 * rarity * mean) + rarity)  # by Bernstein's inequality

    def work(mean: float) -> float:
        return steps(mean) * (_WORK_PER_STEP + _WORK_PER_EDGE * (size + len(table.rates)))

    def stepped(mean: float) -> tuple[Flow, float]:
        """Take about so many steps, and skip the rest of the time."""
        span = {"time": mean / rate, "steps": steps(mean), "skipped": max(time - mean / rate, 0)}
        sums, log = table.native.exposure(rewards[::-1], span, session.thread_count, session.budget())
        return _flow(table, *sums), log

    halvings = math.ceil(math.log2(rate * time + size)) + 1
    squaring = (halvings + _TERMS) * 3 * _WORK_PER_PRODUCT * size**3 if size <= _MOST_DENSE else math.inf
    mean, last = _FIRST_STEPS, None
    while work(mean) < min(_TRYING_SHARE * min(work(rate * time), squaring), _MOST_WORK):
        with suppress(_engine.Exhausted):
            flow, log = stepped(mean)
            change = float(np.abs(flow.gradient - last.gradient).sum()) if last else math.inf
            if change < _SETTLED_CHANGE and abs(log - log_value) < _SETTLED_VALUE:
                return replace(flow, slack=change)
            last = flow
        mean *= 2
    if min(work(rate * time), squaring) > _MOST_WORK:
        raise NotApplicable("The horizon is too long for the adjoint of so large a table.")
    if work(rate * time) < squaring:
        return stepped(rate * time)[0]
    with serial_blas():
        return _flow(table, *_by_squaring(table, rewards, time, halvings, session))


def _flow(table: Table, pairs: Floats, stays: Floats, ends: Floats) -> Flow:
    if not 0 < (value := ends.sum()) < math.inf:
        raise _engine.Exhausted
    return Flow(table, table.rates * pairs / value, stays / value, ends / value, 1e2 * _ROUNDING)


def _by_squaring(
    table: Table, rewards: tuple[Floats, Floats], time: float, halvings: int, session: Session
) -> list[Floats]:
    """Return ∫ p(x, t) h(y, time - t) dt for each edge and for each y = x, and what is earned in each state.

    The matrices are dense, and the time is doubled. A last coordinate, which stays 1, pays the running reward.
    """
    size, rate = len(table), table.uniform_rate or 1 / time
    step, piece = np.diag(np.r_[np.maximum(1 - table.exit_rates / rate, 0), 1]), time / 2**halvings
    np.add.at(step, (table.sources, table.successors), table.rates / rate)
    step[:size, size] = rewards[0] / rate
    source = np.outer(np.r_[rewards[1], 1], np.eye(1, size + 1)[0]) / rate
    chances, both = np.eye(size + 1), np.zeros_like(step)  # the blocks of exp([[Q, source], [0, Q]] t)
    for k in range(_TERMS, 0, -1):
        share = rate * piece / k
        chances, both = np.eye(size + 1) + share * step @ chances, share * (step @ both + source @ chances)
    chances, both = chances * math.exp(-rate * piece), both * math.exp(-rate * piece)
    for _ in range(halvings):
        session.budget()
        chances[:size, :size] /= chances[:size, :size].sum(axis=1, keepdims=True)
        chances[size, size] = 1
        chances[:size, :size][chances[:size, :size] < _TINY] = 0
        chances, both = chances @ chances, chances @ both + both @ chances
    ends = chances[0, :size] * rewards[1] + both[size, :size] * rewards[0]
    return [both[table.successors, table.sources], both.diagonal()[:size], ends]
