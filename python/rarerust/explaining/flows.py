"""The adjoint of a solved chain: where the paths go that make the answer.

With m(x) the time that paths spend in x and h(x) what they earn from there, the derivative by the logarithm of an
edge's rate r is m(x) r (h(y) - h(x)). Over the answer, that is how often the answer's paths take the edge, less how
often they would at its true rate.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..chain.table import Table
from ..errors import NotApplicable
from ..session import Session

_FACTORED, _MOST_FACTORED, _ITERATIONS = 20_000, 300_000, 1500
"""Larger systems are iterated first, and the largest only iterated."""
_RESIDUAL, _ROUNDING = 1e-10, 1e-13
_LOG_LEAST, _LOG_TAIL = -500.0, -30.0
"""Of an answer that plain floats can follow in time, and of the share of it that may be cut."""
_MOST_WORK, _MOST_DENSE = 2e10, 2500
_WORK_PER_STEP, _WORK_PER_EDGE, _WORK_PER_PRODUCT = 40_000, 12, 0.15
"""Roughly in nanoseconds."""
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
    origin: int = 0

    @property
    def gradient(self) -> Floats:
        """The elasticity of the answer to each edge's rate."""
        gradient: Floats = self.counts - self.table.rates * self.times[self.table.sources]
        return gradient


def untimed(table: Table, log_h: Floats, running: Floats, session: Session, home: int | None = None) -> Flow:
    """Paths end where they have no edge. With a `home` they begin there, and end on coming back."""
    from scipy import sparse  # noqa: PLC0415 (slow to import)

    size, sources, successors, origin = len(table), table.sources, table.successors, home or 0
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        gains = np.nan_to_num(np.exp(log_h[successors] - log_h[sources]), posinf=0) * (successors != home)
        chances, shares = table.rates * gains / table.exit_rates[sources], np.exp(np.log(running) - log_h)
    arriving = sparse.csr_matrix((chances, (successors, sources)), shape=(size, size))
    visits, precision = _solved(sparse.identity(size, format="csr") - arriving, np.eye(1, size, origin)[0], session)
    stays = table.exit_rates > 0
    times = np.where(stays, visits / np.where(stays, table.exit_rates, 1), 0.0)
    ends = np.where(stays, times * np.nan_to_num(shares), visits)
    return Flow(table, visits[sources] * chances, times, ends, precision, origin)


def _solved(matrix: Any, right: Floats, session: Session) -> tuple[Floats, float]:
    from scipy.sparse import linalg  # noqa: PLC0415 (slow to import)

    def is_close(guess: Floats) -> bool:
        return bool(np.abs(matrix @ guess - right).sum() < 1e3 * _RESIDUAL * max(np.abs(guess).max(), 1))

    if len(right) > _FACTORED:
        # The shadow of BiCGSTAB is the first residual, which must not be one state alone.
        first = np.random.default_rng(0).random(len(right)) / len(right)
        guess = linalg.bicgstab(
            matrix,
            right,
            first,
            atol=_RESIDUAL,
            **{_tolerance(): 0},
            maxiter=_ITERATIONS,
            callback=lambda _: session.budget(),
        )[0]
        if is_close(guess):
            return np.maximum(guess, 0), 1e3 * _RESIDUAL
    if len(right) <= _MOST_FACTORED:
        try:
            factors = linalg.splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        except RuntimeError:
            raise NotApplicable("The adjoint equations are singular to rounding.") from None
        if is_close(guess := factors.solve(right)):
            return np.maximum(guess, 0), _ROUNDING * (1e2 + float(guess.max()))
    raise NotApplicable("The adjoint equations are too large to solve.")


def _tolerance() -> str:
    """SciPy 1.12 renamed it."""
    from scipy import __version__  # noqa: PLC0415 (slow to import)

    return "tol" if __version__.startswith("1.11.") else "rtol"


def timed(table: Table, rewards: tuple[Floats, Floats], time: float, log_value: float, session: Session) -> Flow:
    """`rewards` are earned per unit of time and at the end."""
    if log_value < _LOG_LEAST:
        raise NotApplicable("The answer is too small for its adjoint to be followed in time.")
    rate, size = table.uniform_rate or 1 / time, len(table)
    rarity = max(math.log(rewards[0].max() * time + rewards[1].max()) - log_value, 0) - _LOG_TAIL
    steps = rate * time + math.sqrt(2 * rarity * rate * time) + rarity  # by Bernstein's inequality
    halvings = math.ceil(math.log2(rate * time + size)) + 1
    stepping = steps * (_WORK_PER_STEP + _WORK_PER_EDGE * len(table.rates))
    squaring = (halvings + _TERMS) * 3 * _WORK_PER_PRODUCT * size**3 if size <= _MOST_DENSE else math.inf
    if min(stepping, squaring) > _MOST_WORK:
        raise NotApplicable("The horizon is too long for the adjoint of so large a table.")
    if squaring < stepping:
        pairs, stays, ends = _by_squaring(table, rewards, time, halvings, session)
    else:
        pairs, stays, ends = _by_steps(table, rewards, time, int(steps), session)
    if not 0 < (value := ends.sum()) < math.inf:
        raise _engine.Exhausted
    return Flow(table, table.rates * pairs / value, stays / value, ends / value, 1e2 * _ROUNDING)


def _uniformised(table: Table, rate: float) -> Any:
    from scipy import sparse  # noqa: PLC0415 (slow to import)

    jumps = sparse.csr_matrix((table.rates / rate, (table.sources, table.successors)), shape=(len(table),) * 2)
    return (jumps + sparse.diags(np.maximum(1 - table.exit_rates / rate, 0))).tocsr()


def _by_steps(table: Table, rewards: tuple[Floats, Floats], time: float, steps: int, session: Session) -> list[Floats]:
    """Return ∫ p(x, t) h(y, time - t) dt for each edge and for each y = x, and what is earned in each state.

    The laws go forwards and the values backwards, so only some laws are kept, and the rest are worked out again.
    """
    from scipy.special import gammaln, xlogy  # noqa: PLC0415 (slow to import)

    rate = table.uniform_rate or 1 / time
    backward, counts, stride = _uniformised(table, rate), np.arange(steps + 1), math.isqrt(steps) + 1
    weights = np.exp(xlogy(counts, rate * time) - rate * time - gammaln(counts + 1))
    later, forward = np.r_[np.cumsum(weights[:0:-1])[::-1], 0] / rate, backward.T.tocsr()

    def laws(law: Floats, count: int) -> list[Floats]:
        session.budget()
        return [law, *((law := forward @ law) for _ in range(count))]

    kept = [np.eye(1, len(table))[0]]
    for _ in range(steps // stride):
        kept.append(laws(kept[-1], stride)[-1])
    pairs, (stays, ends, h) = np.zeros(len(table.rates)), np.zeros((3, len(table)))
    sources, successors = table.sources.astype(np.intp), table.successors.astype(np.intp)
    for first, law in reversed(list(zip(range(0, steps + 1, stride), kept, strict=True))):
        for k, now in reversed(list(enumerate(laws(law, min(stride - 1, steps - first)), first))):
            pairs += now[sources] * h[successors]
            stays += now * h
            ends += now * (earned := later[k] * rewards[0] + weights[k] * rewards[1])
            h = earned + backward @ h
    return [pairs / rate, stays / rate, ends]


def _by_squaring(
    table: Table, rewards: tuple[Floats, Floats], time: float, halvings: int, session: Session
) -> list[Floats]:
    """The same with dense matrices, by doubling the time. A last coordinate, which stays 1, pays the running reward."""
    size, rate = len(table), table.uniform_rate or 1 / time
    step, piece = np.eye(size + 1), time / 2**halvings
    step[:size] = np.column_stack([_uniformised(table, rate).toarray(), rewards[0] / rate])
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
