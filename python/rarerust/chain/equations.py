"""The answer on one table, between two bounds.

A path that reaches the frontier of a truncated table earns at least 0 and, for a probability, at most 1. That gives
a lower and an upper bound, which meet on larger tables if the chain tends to return from far away.

Most rewards have no proved bound beyond the frontier. Then only the whole table is solved, if it fits. If it does not,
the upper bound is *assumed*: the frontier counts for ten times the most that is seen on the table or on paths from
it, and the value may still change by as much as it did since the table was a quarter smaller.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..result import scientific
from .bounds import Bounds
from .compiler import Chain
from .frontier import log_excess
from .ranges import value_range
from .table import Table

_BEYOND = 10.0
_LOG_UNSEEN = math.log(1e-3)
"""A run may converge on a few hundred replications, and so without an outcome of this probability."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The bounds that one table gives, and for each of its states the logarithm of the upper one, if untimed."""

    table: Table
    bounds: Bounds
    log_h: Floats | None
    log_remainder: float
    """The part of the upper bound that is earned beyond the frontier."""
    log_most: float
    """The most that a state of the table is worth."""
    time_left: float = math.inf
    """The mean time that a path has left when it gets to the frontier."""

    @property
    def gap(self) -> float:
        """The logarithm of the upper bound over the lower."""
        return 0.0 if self.bounds.log_lower == self.bounds.log_upper else self.bounds.log_upper - self.bounds.log_lower


class Equations:
    """What the states of a table earn, and what a path does in all."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self.payoff, self.session = chain, chain.payoff, chain.session
        self.doubts: tuple[str, ...] = ()
        """What a table that was cut short has shown, that a simulation would miss."""
        self.spares_guides = False
        """Whether that is only a reward which lies further out, as a guide expects, and neither growth nor a drift."""
        self._rewards: tuple[Table, list[Floats]] | None = None

    @cached_property
    def _is_assumed(self) -> bool:
        """Whether what a path can earn beyond a frontier has no proved bound."""
        return self.payoff.has_rewards and (self.payoff.horizon == math.inf or self._most_anywhere == math.inf)

    def rewards(self, table: Table) -> list[Floats]:
        """Return what each state earns per unit of time, and at the horizon."""
        if self._rewards is None or self._rewards[0] is not table:
            payoff, values = self.payoff, np.zeros((len(table), 2))
            if payoff.has_rewards:
                nodes = [self.chain.reward(reward) for reward in (payoff.running, payoff.at_end)]
                values = np.where(table.is_live[:, None], self.chain.evaluate_nodes(nodes, table.states), 0.0)
            if not (valid := np.isfinite(values).all(axis=1)).all():
                raise self.chain.invalid(table.states[valid.argmin()].tolist())
            self._rewards = table, list(np.ascontiguousarray(values.T))
        return self._rewards[1]

    def earns(self, table: Table) -> NDArray[np.bool_]:
        """Return the states in which a path earns something."""
        return np.logical_or(table.is_target, np.any(self.rewards(table), axis=0), dtype=np.bool_)

    def _most(self, table: Table) -> float:
        """Return the most that a path can earn by the horizon, while it stays on the table."""
        running, at_end = self.rewards(table)
        return float(running.max() * self.payoff.horizon + at_end.max()) if self.payoff.has_rewards else 1.0

    @cached_property
    def _most_anywhere(self) -> float:
        """The most that a path can earn by the horizon, as far as the variables' bounds show."""
        payoff, chain = self.payoff, self.chain
        running, at_end = (value_range(chain, chain.reward(part))[1] for part in (payoff.running, payoff.at_end))
        return running * payoff.horizon + at_end if payoff.has_rewards else 1.0

    def _frontier_worth(self, most: float) -> float:
        """Return what a path is taken to earn from the frontier on, by the horizon."""
        return min(_BEYOND * most if self._is_assumed else self._most_anywhere, 1e300)

    def _solve(self, table: Table, allowance: float) -> Solution:
        payoff, budget = self.payoff, self.session.budget(allowance)
        (running, at_end), frontier = self.rewards(table), [] if table.complete else [table.is_frontier.astype(float)]
        ceiling = math.inf if payoff.has_rewards else 0.0
        if payoff.horizon < math.inf:
            most, payoffs = self._most(table), [(at_end + table.is_target, running)]
            for edge in frontier:
                worth = edge * self._frontier_worth(most)
                payoffs += [(worth, 0 * edge), (0 * edge, worth)][: 1 + self._is_assumed]
            lower, remainder, late = [*table.native.transient(payoffs, payoff.horizon, budget), *[-math.inf] * 2][:3]
            bounds = Bounds(min(lower, ceiling), min(float(np.logaddexp(lower, remainder)), ceiling))
            time_left = math.exp(min(late - remainder, 700)) if remainder > -math.inf else 0.0
            return Solution(table, bounds, None, remainder, math.log(most) if most else -math.inf, time_left)
        if (stuck := (running > 0) & (table.exit_rates == 0)).any():
            raise self.chain.invalid(table.states[stuck.argmax()].tolist())
        lowers, *escapes = table.native.solve([running + table.is_target, *frontier], budget)
        worth = math.log(_BEYOND) + lowers.max() if payoff.has_rewards else 0.0
        remainders = escapes[0] + worth if escapes else np.full(1, -math.inf)
        log_h = np.minimum(np.logaddexp(lowers, remainders) if escapes else lowers, ceiling)
        bounds = Bounds(min(float(lowers[0]), ceiling), float(log_h[0]))
        return Solution(table, bounds, log_h, float(remainders[0]), float(lowers.max()))

    def _questioned(self, solution: Solution, allowance: float) -> Solution:
        """Raise an assumed upper bound by what paths from the frontier earn, and by how the value has been moving."""
        table, lower = solution.table, solution.bounds.log_lower
        excess = log_excess(self.chain, table, solution.log_most, solution.time_left)
        log_chance = solution.log_remainder - solution.log_most - math.log(_BEYOND)
        matters = excess > 0 and solution.log_remainder + excess > lower + math.log(self.session.rel_error)
        self.doubts = (_unseen(log_chance),) if matters and log_chance < _LOG_UNSEEN else ()
        self.spares_guides = excess < math.inf and self.payoff.horizon == math.inf
        if excess == math.inf:
            return replace(solution, bounds=Bounds(lower, math.inf))
        smaller = Table(self.chain, 3 * len(table) // 4, discount=table.discount)
        earlier = self._solve(smaller, allowance).bounds.log_lower if smaller.is_live[0] else -math.inf
        moved = lower + math.log1p(-math.expm1(min(earlier - lower, 0)))
        return replace(solution, bounds=Bounds(lower, float(np.logaddexp(moved, solution.log_remainder + excess))))


def _unseen(log_chance: float) -> str:
    return (
        "Very rare paths go beyond the table of states that were solved (with a chance of "
        f"{scientific(log_chance / math.log(10), 1)}), and collect so much reward there that the estimate may be far "
        "too low. Raise max_states, or bound the variables."
    )
