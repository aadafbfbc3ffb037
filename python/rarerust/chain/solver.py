"""Exact answers on the table, which is widened until its frontier no longer matters.

Tables grow breadth first. With a horizon, tables of the likeliest states are tried before those: they are far smaller
where some jumps are much rarer than others.
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from functools import cached_property

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..errors import ModelError, NotApplicable
from ..session import UNLIMITED
from .bounds import Bounds, Profile
from .compiler import Chain
from .equations import Equations, Solution
from .frontier import has_switch_beyond, is_endless
from .ranges import value_range
from .table import Table

_FIRST_SIZE = 4096
_GROWTH = 4
_STIFF_GROWTH = 1.5
"""For a timed table whose largest rate grows faster than its size, so that its cost grows faster than the square."""
_FIRST_LIKELIEST, _TRIAL_SIZE = 256, 65_536
"""Tables of the likeliest states start small, as far states often have high rates. They grow large only on promise."""
_CLOSING, _THIN = 0.7, 100
"""A frontier shrinks to this share of itself, less so many states."""
_MET = 1e-9
"""The relative gap at which widening stops."""
_GOOD_GUIDE = 1e-4
"""The relative gap below which a table is good enough to simulate on."""
_IMPATIENT_EDGES = 2e7
_IMPATIENT_SOLVING = {True: 4e9, False: 6e8}
"""What a table may cost when there are other ways: edges explored, and the solver's work if it is complete or not."""
_PATIENT_SOLVING, _GLANCING_SOLVING = 1e13, 3e7
_TIMES, _MOST_SCORES = 96, 1e7
_PROOF_SIZE, _PROOF_EDGES = 65_536, 3e5
_GLANCED_NUMBERS = 2**23
"""States times variables."""


def _frontier_growth(table: Table, previous: Table) -> float:
    """The power of the number of states with which the frontier grows: 1 - 1/d in d dimensions."""
    return math.log(table.is_frontier.sum() / previous.is_frontier.sum()) / math.log(table.limit / previous.limit)


def _is_closing(table: Table, previous: Table) -> bool:
    """Whether a wide frontier has shrunk so much that the next table is likely whole, which spares solving this one."""
    return bool(0 < table.is_frontier.sum() < _CLOSING * previous.is_frontier.sum() - _THIN)


class Solver(Equations):
    """The tables and solutions found so far for one payoff. `shared` has the latest of each chain, for a ratio's parts.

    A *patient* request goes on to `max_states`. An impatient one, which has other ways, gives up at a modest cost.
    With an `obstacle`, both are refused.
    """

    def __init__(self, chain: Chain, shared: dict[object, Table], obstacle: str = "") -> None:
        super().__init__(chain)
        self._shared = shared
        self.best: Solution | None = None
        self.obstacle = ""
        """Why widening stopped short."""
        self.is_boundless = False
        """Whether that was a frontier too wide to hope for an end."""
        self._latest: Table | None = None
        self._likeliest: Table | None = None
        self._settled: Table | None = None
        self._given_up: set[bool] = set()
        self._profile: Profile | None = None
        if obstacle or self.payoff.entrances is not None:
            self._given_up, self.obstacle = {True}, obstacle or "its cycles have no single start"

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

    @property
    def has_table(self) -> bool:
        """Whether one to simulate on has been found."""
        return self._settled is not None

    def guide(self, patient: bool) -> Floats | Profile:
        """Return log h on `table()`."""
        table = self.table(patient)
        if self.payoff.horizon < math.inf:
            return self._timed_guide(table, patient)
        self._widen(_GOOD_GUIDE, patient)
        if self.best is None or self.best.table is not table or self.best.log_h is None:
            raise NotApplicable(f"The table cannot be solved: {self.obstacle}.")
        return self.best.log_h

    def cheap_guide(self) -> Floats | Profile | None:
        """Return log h, if it can be had at a modest cost and a simulation may use the table."""
        with suppress(NotApplicable):
            return None if self.session.dynamics == "on-the-fly" else self.guide(patient=False)
        return None

    def forgo(self, reason: str) -> None:
        """Try no larger table, unless a request is patient."""
        self._given_up.add(False)
        self.obstacle = reason

    def _timed_guide(self, table: Table, patient: bool) -> Profile:
        if self._profile is None:
            horizon = self.payoff.horizon
            shortest = min(horizon / 100, 0.1 / max(table.uniform_rate, 1e-300))
            times = np.geomspace(shortest, horizon, int(np.clip(_MOST_SCORES / len(table), 24, _TIMES)))
            running, at_end = self.rewards(table)
            payoff = at_end + table.is_target + table.is_frontier * self._frontier_worth(self._most(table)), running
            try:
                budget = self.session.budget(_PATIENT_SOLVING if patient else _IMPATIENT_SOLVING[True])
                scores = table.native.profile(payoff, times.tolist(), budget)
            except _engine.Exhausted:
                raise NotApplicable("The table is too large to solve for every time.") from None
            self._profile = Profile(times, scores.reshape(len(table), -1))
        return self._profile

    def bounds(self, patient: bool) -> Bounds:
        """Return the tightest bounds that were found. Raises `NotApplicable` if they miss `rel_error`."""
        best, notes = self._solved(patient), self.session.notes
        if not patient and self.is_premature():
            raise NotApplicable("The problem cannot be solved exactly: its rates change beyond the table.")
        note = (
            "Only a part of the states was solved, so the answer is not proved. It held still as that part grew, and "
            "it is assumed that the chain comes back from further out as it does from the edge, and collects no more "
            "reward there. To remove the assumption, bound the variables."
        )
        if self._is_assumed and not best.table.complete and note not in notes:
            notes.append(note)
        return best.bounds

    def log_floor(self) -> float:
        """Return a proved lower bound, from what was solved or else from the first states, if that is very cheap."""
        if self.best is None and self.payoff.entrances is None:
            with suppress(_engine.Exhausted, NotApplicable, ModelError):  # Paths may never meet an invalid state.
                table = self._first()
                table = table if len(table) <= _FIRST_SIZE else Table(self.chain, _FIRST_SIZE)
                if self.earns(table).any():
                    return self._solve(table, _GLANCING_SOLVING).bounds.log_lower
        return -math.inf if self.best is None else self.best.bounds.log_lower

    def log_share(self, table: Table) -> float:
        """Return the logarithm of a timed answer over the most that a path can earn, on a complete table."""
        return self._solve(table, _PATIENT_SOLVING).bounds.log_lower - math.log(self._most(table) or 1.0)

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
        if self.best is None or self.best.gap > math.log1p(self.session.rel_error):
            raise NotApplicable(f"The problem cannot be solved exactly: {self.obstacle}.")
        return self.best

    def is_zero(self) -> bool:
        """Whether nothing can be earned, as shown by the variables' bounds or by a table that is at hand anyway."""
        chain = self.chain
        if value_range(chain, chain.lower(self.payoff.event)) == (0, 0):
            if self.payoff.has_rewards:  # which may be negative, and that is an error
                self.rewards(self._first())
            return True
        if self.payoff.entrances is not None:
            return False
        table = self._latest = self._first()
        if not self.earns(table).any():
            table = self._glance(_PROOF_SIZE) or table
        return table.complete and not self.earns(table).any()

    def survey(self, size: int) -> Table:
        """Return the whole table if it is cheap, and otherwise its beginning, without solving anything."""
        self._latest = self._first()
        if self.chain.volume < math.inf and self.session.dynamics != "on-the-fly":
            self._widen(_GOOD_GUIDE, patient=False, solve_if_complete=False)
        return self._glance(size) or self._latest

    def _first(self) -> Table:
        return self._latest or self._explore(_FIRST_SIZE, UNLIMITED)

    def _glance(self, size: int) -> Table | None:
        """Return a table larger than the latest, if one is very cheap."""
        size = min(size, _GLANCED_NUMBERS // len(self.payoff.start))
        if self._latest and not self._latest.complete and len(self._latest) < size:
            with suppress(_engine.Exhausted):
                return self._explore(size, _PROOF_EDGES)
        return None

    @cached_property
    def _key(self) -> tuple[object, ...]:
        """What problems that share their tables have in common."""
        payoff, lower = self.payoff, self.chain.lower
        return payoff.start, lower(payoff.target), payoff.prize, lower(payoff.before)

    def _explore(self, size: int, edges: float) -> Table:
        session = self.session
        size, known = min(size, session.max_states), self._shared.get(self._key)
        if known is None or not (known.complete or known.limit == size):
            known = self._shared[self._key] = Table(self.chain, size, edges)
        return known

    def _widen(self, gap: float, patient: bool, solve_if_complete: bool = True) -> None:
        if self._gap <= gap or {True, patient} & self._given_up:
            return
        session = self.session
        self.obstacle = "it takes too long"
        try:
            with nullcontext() if patient else session.attempt(0.6):
                if self._is_assumed:
                    self._seek_whole(patient)
                if self.payoff.horizon < math.inf and (solve_if_complete or self.chain.volume > session.max_states):
                    with suppress(_engine.Exhausted):
                        self._widen_likeliest(gap, _IMPATIENT_SOLVING[patient or solve_if_complete])
                    if self._gap <= (gap if patient else _GOOD_GUIDE) and not self.is_premature():
                        return
                for table in self._tables(patient):
                    if table.complete and not solve_if_complete:
                        return
                    if table.complete or self.earns(table).any():
                        is_needed = patient and self._gap > gap
                        self._improve(table, _PATIENT_SOLVING if is_needed else _IMPATIENT_SOLVING[table.complete])
                        if self._gap <= gap and not self.is_premature():
                            return
        except _engine.Exhausted:
            self.obstacle = "it takes too long"
        self._given_up.add(patient)

    def _seek_whole(self, patient: bool) -> None:
        """If the whole table fits, make it the latest, and forget what was assumed from a part of it."""
        latest = self._latest = self._first()
        sought, key = self._shared, (self._key, "sought", patient)
        if not (latest.complete or key in sought or is_endless(self.chain, latest)):
            try:
                with suppress(_engine.Exhausted):
                    deque(self._tables(patient), maxlen=0)
            finally:
                self._latest = self._latest if self._latest.complete else latest
            sought[key] = self._latest
        self._latest = sought[key] if key in sought and sought[key].complete else self._latest
        if self._latest.complete and self.best is not None and self.best.table is not self._latest:
            self.best = None

    def is_premature(self) -> bool:
        """Whether the best solution rests on an assumption, though the model says that it changes further out."""
        table = self.best and self.best.table
        return bool(table and self._is_assumed and not table.complete and has_switch_beyond(self.chain, table))

    def _widen_likeliest(self, gap: float, most_work: float) -> None:
        """Go on while the bounds are close, or the frontier is thin and the steps to the horizon are affordable."""
        payoff, is_promising, growth = self.payoff, False, float(_GROWTH)
        room = min(self.chain.volume / _GROWTH, self.session.max_states)
        while self._gap > gap and not (self._latest and self._latest.complete):
            previous = self._likeliest
            size = _FIRST_LIKELIEST if previous is None else int(growth * previous.limit)
            if size > room or (
                size > min(_TRIAL_SIZE, _GLANCED_NUMBERS // len(payoff.start)) and not is_promising and self._gap > 1
            ):
                return
            table = self._likeliest = Table(self.chain, size, _IMPATIENT_EDGES, discount=1 / payoff.horizon)
            if table.complete:
                self._latest = table
                return
            is_stiffening = previous is not None and table.uniform_rate > growth * previous.uniform_rate
            growth = _STIFF_GROWTH if is_stiffening else _GROWTH
            if previous is not None and (size >= _TRIAL_SIZE or is_stiffening):
                work = table.uniform_rate * payoff.horizon * len(table.rates)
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

    def _tables(self, patient: bool) -> Iterator[Table]:
        """Yield the latest table if it is unsolved, and then ever larger ones."""
        limit = self.session.max_states
        table, previous = self._latest, None
        if table is not None and (self.best is None or self.best.table is not table):
            yield table
        while table is None or (not table.complete and table.limit <= len(table) < limit):
            if table is not None and not patient and self._is_hopeless(table, previous):
                self.obstacle = f"its first {len(table):,} states show no sign of an end"
                self.is_boundless = True
                return
            size = _FIRST_SIZE if table is None else _GROWTH * len(table)
            size = limit if self.chain.volume <= limit else min(size, limit)
            previous = table
            self._latest = table = self._explore(size, UNLIMITED if patient else _IMPATIENT_EDGES)
            if not (previous and table.limit <= len(table) < limit and _is_closing(table, previous)):
                yield table
        self.obstacle = f"it needs more than max_states={limit:,} states"
        if len(table) < limit:
            self.obstacle = "it needs too much memory"

    def _is_hopeless(self, table: Table, previous: Table | None) -> bool:
        """Whether a large table's frontier grows as in four dimensions or more, with the bounds still far apart.

        Close bounds earn a table that is mostly frontier another try, but only while that takes little memory.
        """
        is_mostly_frontier = bool(table.is_frontier.mean() > 0.5)
        if previous is None or (self.best is not None and self.best.table is table and self.best.gap < 1):
            return is_mostly_frontier and _GROWTH * table.states.size > _GLANCED_NUMBERS
        return is_mostly_frontier or (len(table) > 50_000 and _frontier_growth(table, previous) > 0.7)
