"""Exact answers on the table, which is widened until its frontier no longer matters.

A path that reaches the frontier of a truncated table earns at least 0 and, for a probability, at most 1. That gives
a lower and an upper bound, which meet as the table grows if the chain tends to return from far away.

Most rewards have no proved bound beyond the frontier. Then only the whole table is solved, if it fits. If it does not,
the upper bound is *assumed*: the frontier counts for ten times the most that is seen on the table or on paths from
it, and the value may still change by as much as it did since the table was a quarter smaller.

Tables grow breadth first. With a horizon, tables of the likeliest states are tried before those: they are far smaller
where some jumps are much rarer than others.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from . import _engine
from .errors import ModelError, NotApplicable
from .frontier import has_switch_beyond, is_endless, log_excess
from .plans import Bounds, Floats, Profile
from .ranges import value_range
from .result import scientific
from .session import UNLIMITED
from .table import Table

if TYPE_CHECKING:
    from .problem import Problem

_FIRST_SIZE = 4096
_GROWTH = 4
_FIRST_LIKELIEST, _TRIAL_SIZE = 256, 65_536
"""Tables of the likeliest states start small, as far states often have high rates. They grow large only on promise."""
_MET = 1e-9
"""The relative gap at which widening stops."""
_GOOD_GUIDE = 1e-4
"""The relative gap below which a table is good enough to simulate on."""
_IMPATIENT_EDGES = 2e7
_IMPATIENT_SOLVING = {True: 4e9, False: 6e8}
"""What a table may cost when there are other ways: edges explored, and the solver's work if it is complete or not."""
_PATIENT_SOLVING, _GLANCING_SOLVING = 1e13, 3e7
_BEYOND = 10.0
_LOG_UNSEEN = math.log(1e-3)
"""A run may converge on a few hundred replications, and so without an outcome of this probability."""
_TIMES, _MOST_SCORES = 96, 1e7
_PROOF_SIZE, _PROOF_EDGES = 65_536, 3e5
_GLANCED_NUMBERS = 2**23
"""States times variables."""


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


def _frontier_growth(table: Table, previous: Table) -> float:
    """The power of the number of states with which the frontier grows: 1 - 1/d in d dimensions."""
    return math.log(table.is_frontier.sum() / previous.is_frontier.sum()) / math.log(table._limit / previous._limit)


def _unseen(log_chance: float) -> str:
    return (
        f"A path gets beyond the table with a chance of only {scientific(log_chance / math.log(10), 1)}, but earns so "
        "much out there that the estimate may be far too low. Raise max_states, or bound the variables."
    )


class Solver:
    """The tables and solutions found so far for one problem.

    A *patient* request goes on to `max_states`. An impatient one, which has other ways, gives up at a modest cost.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.best: Solution | None = None
        self.obstacle = ""
        """Why widening stopped short."""
        self.doubts: tuple[str, ...] = ()
        """What a table that was cut short has shown, that a simulation would miss."""
        self._latest: Table | None = None
        self._likeliest: Table | None = None
        self._settled: Table | None = None
        self._given_up: set[bool] = set()
        self._profile: Profile | None = None
        self._rewards: tuple[Table, list[Floats]] | None = None
        if problem._entrances is not None:
            self._given_up, self.obstacle = {True}, "its cycles have no single start"

    def table(self, patient: bool) -> Table:
        """Return a table to simulate on, the same one every time."""
        if self._settled is None:
            self._widen(_GOOD_GUIDE, patient, solve_if_complete=False)
            if self._latest is not None and self._latest.complete:
                self._settled = self._latest
            elif self.best is not None and self.best.gap <= _GOOD_GUIDE:
                self._settled = self.best.table
            else:
                raise NotApplicable(f"No table fits this problem: {self.obstacle}.")
        return self._settled

    def guide(self, patient: bool) -> Floats | Profile:
        """Return log h on `table()`."""
        table = self.table(patient)
        if self.problem.horizon < math.inf:
            return self._timed_guide(table, patient)
        self._widen(_GOOD_GUIDE, patient)
        if self.best is None or self.best.table is not table or self.best.log_h is None:
            raise NotApplicable(f"The table cannot be solved: {self.obstacle}.")
        return self.best.log_h

    def _timed_guide(self, table: Table, patient: bool) -> Profile:
        if self._profile is None:
            horizon = self.problem.horizon
            shortest = min(horizon / 100, 0.1 / max(table.uniform_rate, 1e-300))
            times = np.geomspace(shortest, horizon, int(np.clip(_MOST_SCORES / len(table), 24, _TIMES)))
            running, at_end = self.rewards(table)
            payoff = at_end + table.is_target + table.is_frontier * self._frontier_worth(self._most(table)), running
            try:
                budget = self.problem._session.budget(_PATIENT_SOLVING if patient else _IMPATIENT_SOLVING[True])
                scores = table._native.profile(payoff, times.tolist(), budget)
            except _engine.Exhausted:
                raise NotApplicable("The table is too large to solve for every time.") from None
            self._profile = Profile(times, scores.reshape(len(table), -1))
        return self._profile

    def bounds(self, patient: bool) -> Bounds:
        """Return the tightest bounds that were found. Raises `NotApplicable` if they miss `rel_error`."""
        best, notes = self._solved(patient), self.problem._session.notes
        note = (
            "The table was cut short, so the answer is not proved. It held still as the table grew, and it is assumed "
            "that the chain comes back from further out as it does from the frontier, and earns no more there."
        )
        if self._is_assumed and not best.table.complete and note not in notes:
            notes.append(note)
        return best.bounds

    def log_floor(self) -> float:
        """Return a proved lower bound, from what was solved or else from the first states, if that is very cheap."""
        if self.best is None and self.problem._entrances is None:
            with suppress(_engine.Exhausted, NotApplicable, ModelError):  # Paths may never meet an invalid state.
                table = self._latest or self._explore(_FIRST_SIZE, UNLIMITED)
                table = table if len(table) <= _FIRST_SIZE else Table(self.problem, _FIRST_SIZE)
                if self.earns(table).any():
                    return self._solve(table, _GLANCING_SOLVING).bounds.log_lower
        return -math.inf if self.best is None else self.best.bounds.log_lower

    def is_solvable(self) -> bool:
        """Whether the bounds meet at a modest cost, which for a mean length shows that paths end."""
        try:
            self._solved(patient=False)
        except NotApplicable:
            return False
        return True

    def _solved(self, patient: bool) -> Solution:
        try:
            self._widen(_MET, patient)
        except _engine.OutOfTime:
            if self.best is None:
                raise
            return self.best
        if self.best is None or self.best.gap > math.log1p(self.problem._session.rel_error):
            raise NotApplicable(f"The problem cannot be solved exactly: {self.obstacle}.")
        return self.best

    def is_zero(self) -> bool:
        """Whether nothing can be earned, as shown by the variables' bounds or by a table that is at hand anyway."""
        compiler = self.problem._compiler
        if value_range(compiler, compiler.lower(self.problem.event)) == (0, 0):
            if self.problem._has_rewards:  # which may be negative, and that is an error
                self.rewards(self._latest or self._explore(_FIRST_SIZE, UNLIMITED))
            return True
        if self.problem._entrances is not None:
            return False
        table = self._latest = self._latest or self._explore(_FIRST_SIZE, UNLIMITED)
        if not self.earns(table).any():
            table = self._glance(_PROOF_SIZE) or table
        return table.complete and not self.earns(table).any()

    def survey(self, size: int) -> Table:
        """Return the whole table if it is cheap, and otherwise its beginning, without solving anything."""
        self._latest = self._latest or self._explore(_FIRST_SIZE, UNLIMITED)
        if self._is_bounded and self.problem._session.dynamics != "on-the-fly":
            self._widen(_GOOD_GUIDE, patient=False, solve_if_complete=False)
        return self._glance(size) or self._latest

    @property
    def _is_bounded(self) -> bool:
        return self._volume() < math.inf

    def _glance(self, size: int) -> Table | None:
        """Return a table larger than the latest, if one is very cheap."""
        size = min(size, _GLANCED_NUMBERS // len(self.problem.start))
        if self._latest and not self._latest.complete and len(self._latest) < size:
            with suppress(_engine.Exhausted):
                return self._explore(size, _PROOF_EDGES)
        return None

    @cached_property
    def _key(self) -> tuple[object, ...]:
        """What problems that share their tables have in common."""
        problem, lower = self.problem, self.problem._compiler.lower
        return problem.start, lower(problem.target), problem.prize, lower(problem.before)

    def _explore(self, size: int, edges: float) -> Table:
        session = self.problem._session
        size, known = min(size, session.max_states), session.tables.get(self._key)
        if known is None or not (known.complete or known._limit == size):
            known = session.tables[self._key] = Table(self.problem, size, edges)
        return known

    def _widen(self, gap: float, patient: bool, solve_if_complete: bool = True) -> None:
        if self._gap <= gap or {True, patient} & self._given_up:
            return
        session = self.problem._session
        self.obstacle = "it takes too long"
        try:
            with nullcontext() if patient else session.attempt(0.6):
                if self._is_assumed:
                    self._seek_whole(patient)
                if self.problem.horizon < math.inf and (solve_if_complete or self._volume() > session.max_states):
                    with suppress(_engine.Exhausted):
                        self._widen_likeliest(gap, _IMPATIENT_SOLVING[patient or solve_if_complete])
                    if self._gap <= (gap if patient else _GOOD_GUIDE) and not self._is_premature():
                        return
                for table in self._tables(patient):
                    if table.complete and not solve_if_complete:
                        return
                    if table.complete or self.earns(table).any():
                        is_needed = patient and self._gap > gap
                        self._improve(table, _PATIENT_SOLVING if is_needed else _IMPATIENT_SOLVING[table.complete])
                        if self._gap <= gap and not self._is_premature():
                            return
        except _engine.Exhausted:
            self.obstacle = "it takes too long"
        self._given_up.add(patient)

    @cached_property
    def _is_assumed(self) -> bool:
        """Whether what a path can earn beyond a frontier has no proved bound."""
        return self.problem._has_rewards and (self.problem.horizon == math.inf or self._most_anywhere == math.inf)

    def _seek_whole(self, patient: bool) -> None:
        """If the whole table fits, make it the latest, and forget what was assumed from a part of it."""
        latest = self._latest = self._latest or self._explore(_FIRST_SIZE, UNLIMITED)
        sought, key = self.problem._session.tables, (self._key, "sought", patient)
        if not (latest.complete or key in sought or is_endless(self.problem, latest)):
            try:
                with suppress(_engine.Exhausted):
                    deque(self._tables(patient), maxlen=0)
            finally:
                self._latest = self._latest if self._latest.complete else latest
            sought[key] = self._latest
        self._latest = sought[key] if key in sought and sought[key].complete else self._latest
        if self._latest.complete and self.best is not None and self.best.table is not self._latest:
            self.best = None

    def _is_premature(self) -> bool:
        """Whether the best solution rests on an assumption, though the model says that it changes further out."""
        best = self.best
        return bool(
            best and self._is_assumed and not best.table.complete and has_switch_beyond(self.problem, best.table)
        )

    def _widen_likeliest(self, gap: float, most_work: float) -> None:
        """Go on while the bounds are close, or the frontier is thin and the steps to the horizon are affordable."""
        problem, is_promising = self.problem, False
        room = min(self._volume() / _GROWTH, problem._session.max_states)
        while self._gap > gap and not (self._latest and self._latest.complete):
            previous = self._likeliest
            size = _FIRST_LIKELIEST if previous is None else _GROWTH * previous._limit
            if size > room or (size > _TRIAL_SIZE and not is_promising and self._gap > 1):
                return
            table = self._likeliest = Table(problem, size, _IMPATIENT_EDGES, discount=1 / problem.horizon)
            if table.complete:
                self._latest = table
                return
            if previous is not None and size >= _TRIAL_SIZE:
                work = table.uniform_rate * problem.horizon * len(table.rates)
                is_promising = work < most_work and _frontier_growth(table, previous) < 0.5
            if self.earns(table).any():
                self._improve(table, most_work if is_promising else _IMPATIENT_SOLVING[False])

    @property
    def _gap(self) -> float:
        return math.inf if self.best is None else self.best.gap

    def _improve(self, table: Table, allowance: float) -> None:
        solution, best = self._solve(table, allowance), self.best
        self.doubts = () if table.complete else self.doubts
        if self._is_assumed and not table.complete and solution.gap < 1:
            solution = self._questioned(solution, allowance)
        if best is None or best.log_h is not None or self._is_assumed or solution.gap <= best.gap:
            self.best = solution

    def _questioned(self, solution: Solution, allowance: float) -> Solution:
        """Raise an assumed upper bound by what paths from the frontier earn, and by how the value has been moving."""
        table, lower = solution.table, solution.bounds.log_lower
        excess = log_excess(self.problem, table, solution.log_most, solution.time_left)
        log_chance = solution.log_remainder - solution.log_most - math.log(_BEYOND)
        matters = excess > 0 and solution.log_remainder + excess > lower + math.log(self.problem._session.rel_error)
        self.doubts = (_unseen(log_chance),) if matters and log_chance < _LOG_UNSEEN else ()
        if excess == math.inf:
            return replace(solution, bounds=Bounds(lower, math.inf))
        smaller = Table(self.problem, 3 * len(table) // 4, discount=table._discount)
        earlier = self._solve(smaller, allowance).bounds.log_lower if smaller._is_live[0] else -math.inf
        moved = lower + math.log1p(-math.expm1(min(earlier - lower, 0)))
        return replace(solution, bounds=Bounds(lower, float(np.logaddexp(moved, solution.log_remainder + excess))))

    def _tables(self, patient: bool) -> Iterator[Table]:
        """Yield the latest table if it is unsolved, and then ever larger ones."""
        limit = self.problem._session.max_states
        table, previous = self._latest, None
        if table is not None and (self.best is None or self.best.table is not table):
            yield table
        while table is None or (not table.complete and table._limit <= len(table) < limit):
            if table is not None and not patient and self._is_hopeless(table, previous):
                self.obstacle = f"its first {len(table):,} states show no sign of an end"
                return
            size = _FIRST_SIZE if table is None else _GROWTH * len(table)
            size = limit if self._volume() <= limit else min(size, limit)
            previous = table
            self._latest = table = self._explore(size, UNLIMITED if patient else _IMPATIENT_EDGES)
            yield table
        self.obstacle = f"it needs more than max_states={limit:,} states"
        if len(table) < limit:
            self.obstacle = "it needs too much memory"

    def _volume(self) -> float:
        """The number of states within the variables' bounds."""
        return math.prod(high - low + 1 for _, low, high in self.problem._compiler.bounds)

    def _is_hopeless(self, table: Table, previous: Table | None) -> bool:
        """Whether a large table's frontier grows as in four dimensions or more, with the bounds still far apart.

        Close bounds earn a table that is mostly frontier another try, but only while that takes little memory.
        """
        if previous is None:
            return False
        is_mostly_frontier = bool(table.is_frontier.mean() > 0.5)
        if self.best is not None and self.best.table is table and self.best.gap < 1:
            return is_mostly_frontier and _GROWTH * table.states.size > _GLANCED_NUMBERS
        return is_mostly_frontier or (len(table) > 50_000 and _frontier_growth(table, previous) > 0.7)

    def rewards(self, table: Table) -> list[Floats]:
        """Return what each state earns per unit of time, and at the horizon."""
        if self._rewards is None or self._rewards[0] is not table:
            problem, values = self.problem, np.zeros((len(table), 2))
            if problem._has_rewards:
                nodes = [problem._compiler.reward(reward) for reward in (problem.running, problem.at_end)]
                values = np.where(table._is_live[:, None], problem._compiler.evaluate_nodes(nodes, table.states), 0.0)
            if not (valid := np.isfinite(values).all(axis=1)).all():
                raise problem._compiler.invalid(table.states[valid.argmin()].tolist())
            self._rewards = table, list(np.ascontiguousarray(values.T))
        return self._rewards[1]

    def earns(self, table: Table) -> NDArray[np.bool_]:
        """Return the states in which a path earns something."""
        return np.logical_or(table.is_target, np.any(self.rewards(table), axis=0), dtype=np.bool_)

    def log_share(self, table: Table) -> float:
        """Return the logarithm of a timed answer over the most that a path can earn, on a complete table."""
        return self._solve(table, _PATIENT_SOLVING).bounds.log_lower - math.log(self._most(table) or 1.0)

    def _most(self, table: Table) -> float:
        """Return the most that a path can earn by the horizon, while it stays on the table."""
        running, at_end = self.rewards(table)
        return float(running.max() * self.problem.horizon + at_end.max()) if self.problem._has_rewards else 1.0

    @cached_property
    def _most_anywhere(self) -> float:
        """The most that a path can earn by the horizon, as far as the variables' bounds show."""
        problem, compiler = self.problem, self.problem._compiler
        running, at_end = (
            value_range(compiler, compiler.reward(part))[1] for part in (problem.running, problem.at_end)
        )
        return running * problem.horizon + at_end if problem._has_rewards else 1.0

    def _frontier_worth(self, most: float) -> float:
        """Return what a path is taken to earn from the frontier on, by the horizon."""
        return min(_BEYOND * most if self._is_assumed else self._most_anywhere, 1e300)

    def _solve(self, table: Table, allowance: float) -> Solution:
        problem, budget = self.problem, self.problem._session.budget(allowance)
        (running, at_end), frontier = self.rewards(table), [] if table.complete else [table.is_frontier.astype(float)]
        ceiling = math.inf if problem._has_rewards else 0.0
        if problem.horizon < math.inf:
            most, payoffs = self._most(table), [(at_end + table.is_target, running)]
            for edge in frontier:
                worth = edge * self._frontier_worth(most)
                payoffs += [(worth, 0 * edge), (0 * edge, worth)][: 1 + self._is_assumed]
            lower, remainder, late = [*table._native.transient(payoffs, problem.horizon, budget), *[-math.inf] * 2][:3]
            bounds = Bounds(min(lower, ceiling), min(float(np.logaddexp(lower, remainder)), ceiling))
            time_left = math.exp(min(late - remainder, 700)) if remainder > -math.inf else 0.0
            return Solution(table, bounds, None, remainder, math.log(most) if most else -math.inf, time_left)
        if (stuck := (running > 0) & (table.exit_rates == 0)).any():
            raise problem._compiler.invalid(table.states[stuck.argmax()].tolist())
        lowers, *escapes = table._native.solve([running + table.is_target, *frontier], budget)
        worth = math.log(_BEYOND) + lowers.max() if problem._has_rewards else 0.0
        remainders = escapes[0] + worth if escapes else np.full(1, -math.inf)
        log_h = np.minimum(np.logaddexp(lowers, remainders) if escapes else lowers, ceiling)
        bounds = Bounds(min(float(lowers[0]), ceiling), float(log_h[0]))
        return Solution(table, bounds, log_h, float(remainders[0]), float(lowers.max()))
