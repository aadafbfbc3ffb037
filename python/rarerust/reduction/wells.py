"""A home in each well of a chain that seldom passes from one to another, as with a slow mode or a second steady state.

A cycle that strays into another well would last too long to simulate. So it ends at that well's home. What a cycle
earns, and its small chance of ending at each other home, then make a semi-Markov chain of the homes, which is solved.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from ..arrays import Floats, Ints
from ..chain.payoff import NEVER
from ..chain.ranges import directions
from ..chain.trace import Trace
from ..errors import NotApplicable
from ..language.expressions import Expr, any_of, where
from ..simulation.problem import Problem
from .cycles import Home, nearby_home

_MOST_WELLS = 3
"""Beside that of the first home. The problems grow as the square."""
_PATHS, _STAY = 8, 20_000
"""A few hundred cycles that each last more steps than this would make most of a run."""


class Metastable(BaseException):
    """Set-up has met a well, and must begin again with a home in it. It passes through a plugin's handlers."""

    def __init__(self, state: tuple[int, ...]) -> None:
        self.state = state


class Crowded(NotApplicable):
    """The wells have no homes that keep apart."""


def seek_well(cycle: Problem, state: Ints) -> None:
    """Raise `Metastable` if paths from a state that a cycle can get to settle, and do not end."""
    session = cycle.session
    if cycle.dynamics.has_ages:
        return
    if not session.seeks_wells or len(session.wells) >= _MOST_WELLS or cycle.before is NEVER:
        return
    trace = Trace.plain(cycle.chain, np.tile(state, (_PATHS, 1)), _STAY)
    if 2 * trace.is_going.sum() > _PATHS and trace.lengths.max() > 1:
        last = trace.last_states[trace.is_going][0]
        if nearby_home(cycle, cycle.event, last):
            raise Metastable(tuple(last.tolist()))


def entries(problem: Problem, target: Expr) -> Problem:
    """Return the problem whose reward is the rate of jumps into the target."""
    rates = (where(problem.after(target, k), problem.rate(k), 0) for k in range(len(problem.model.transitions)))
    return replace(problem, running=where(target, 0, sum(rates)), landmark=target)


@dataclass(frozen=True)
class Renewal:
    """`places` gives each problem's row and column. The columns are the homes, the target, and then the rewards."""

    problems: list[Problem]
    places: list[tuple[int, int]]
    count: int

    @classmethod
    def of(cls, first: Home, rewards: Sequence[Problem], event: Expr) -> "Renewal":
        """`rewards` are the problems of an endless path, or of one that ends at their common target."""
        plain = replace(rewards[0], running=None, landmark=None, has_rival_homes=True)
        homes = _apart(plain, [first, *(_home_of(plain, event, well) for well in plain.session.wells)])
        plain.session.notes += [f"{home.describe(plain)[:-1]}, in one of {len(homes)} wells." for home in homes]
        is_led = plain.target is not NEVER and first.start != plain.start
        homes = [Home(plain.start, NEVER), *homes] if is_led else homes
        problems, places = list[Problem](), list[tuple[int, int]]()
        for row, home in sorted(enumerate(homes), key=lambda pair: pair[1].condition is NEVER):
            ends = {column: other.condition for column, other in enumerate(homes) if _may_pass(plain, home, other)}
            ends |= {} if plain.target is NEVER else {len(homes): plain.target}
            cycle = replace(home.cycle(plain), target=any_of(ends.values()), prize=0, is_solved=False)
            found = {
                len(homes) + 1 + i: replace(cycle, running=each.running, landmark=each.landmark)
                for i, each in enumerate(rewards)
            }
            for column, end in ends.items():
                if column < len(homes) or home.condition is not NEVER:  # On the way in, the target adds no time.
                    end = end if end is plain.target or plain.target is NEVER else end & ~plain.target
                    found[column] = entries(cycle, end) if len(ends) > 1 else replace(cycle, prize=1)
            problems += found.values()
            places += [(row, column) for column in found]
        return cls(problems, places, len(homes))

    def ratio(self, combine: Callable[[Sequence[float]], float]) -> Callable[[Sequence[float]], float]:
        """Return what makes a steady ratio of the problems' logarithms, given what does so for a single home."""
        return lambda logs: combine(self._first_row(logs)[self.count + 1 :].tolist())

    def total(self, logs: Sequence[float]) -> float:
        """Return the logarithm of what a path earns until the target."""
        absorbed, earned = self._first_row(logs)[self.count : self.count + 2].tolist()
        return float(earned - absorbed if (0, self.count) in self.places else earned)

    def _first_row(self, logs: Sequence[float]) -> Floats:
        """Eliminate the other homes, with no subtraction (Grassmann, Taksar and Heyman, 1985)."""
        matrix = np.full((self.count, self.count + 3), -math.inf)
        matrix[tuple(zip(*self.places, strict=True))] = logs
        with np.errstate(invalid="ignore"):
            for last in range(self.count - 1, 0, -1):
                leaving = np.logaddexp.reduce([*matrix[last, :last], matrix[last, self.count]])
                matrix[:last] = np.logaddexp(matrix[:last], matrix[:last, last, None] + matrix[last] - leaving)
        row: Floats = matrix[0]
        return row


def _home_of(plain: Problem, event: Expr, well: tuple[int, ...]) -> Home:
    if (home := nearby_home(plain, event, np.array(well, dtype=np.int32))) is None:
        raise Crowded
    return home


def _apart(plain: Problem, homes: list[Home]) -> list[Home]:
    """Fence a set off from the other wells, by a variable that tells them apart."""
    starts = (np.tile(np.array(home.start, dtype=np.int32), (_PATHS, 1)) for home in homes)
    visited, homes = [Trace.plain(plain.chain, each, _STAY // _PATHS).states for each in starts], list(homes)
    for own, other in permutations(range(len(homes)), 2):
        if homes[own].entrances is None and homes[own].start != homes[other].start:
            continue
        lows, highs = ([extreme(visited[i], axis=0) for i in (own, other)] for extreme in (np.min, np.max))
        above, below = lows[0] - highs[1], lows[1] - highs[0]
        index = int(np.maximum(above, below).argmax())
        if max(above[index], below[index]) <= 0:
            raise Crowded
        x, middle = plain.model.variables[index].symbol, np.median([*lows, *highs], axis=0)[index]
        fence = x > float(middle) if above[index] > 0 else x < float(middle)
        homes[own] = replace(homes[own], condition=homes[own].condition & fence)
    return homes


def _may_pass(plain: Problem, home: Home, other: Home) -> bool:
    """Whether the other is a home, and no variable that moves only one way keeps a path from it."""
    rises, falls = directions(plain.chain)
    moves = enumerate(np.subtract(other.start, home.start).tolist())
    is_open = all(index in (rises if move > 0 else falls) for index, move in moves if move)
    return other is not home and other.condition is not NEVER and is_open
