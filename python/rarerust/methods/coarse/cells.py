"""The coarse chain on given axes: which cells it has, their mean rates, and its solution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ... import _engine
from ...arrays import Floats, Ints
from ...errors import NotApplicable
from ...language.queries import ceiling
from ...simulation.problem import Problem
from .grid import Axis, Grid

TARGET, STOPPED = -1, -2
"""The keys of the cells in which a path ends."""
_FIRST_CELLS, _GROWTH = 256, 4
_LOG_NEGLIGIBLE, _LOG_NEGLIGIBLE_IF_FEW, _FEW = -10.0, -25.0, 1024
"""Cells are explored down to this share of the answer. What lies beyond may earn more, so few are explored further."""
_FEW_IF_ENDLESS = 16_000
"""So many are explored however improbable, where a reward has no bound. That takes a fraction of a second.
For a single variable they are three times as many."""
_HOPELESS = 1.5
"""Cells that are due may turn out not to be needed, as the answer rises, but not so many."""
_COMPILING = 2000
"""What it costs to compile a chain and its guide, for each transition and axis."""
_LOG_IDLE = -11.0
"""A cell with a smaller share keeps its first rates."""
_SETTLING, _SOLVING = 12, 1.5e9
"""Rounds of Gauss-Seidel for the occupancies after a sweep, and the solver's work."""
_MOST_SETTLING = 400
_TOLERANCE = {True: 1e-4, False: 3e-2}
"""Of a solution by iteration, if the cells are whole states and so prove a floor, or if their rates are averages."""
_SOLVING_EACH, _SPARSE = 300, 4000
"""What it costs to solve, for each cell. Beyond so many, on three axes or more, that grows as their square root."""
_SWEEPS, _MOST_STATES = 40, 256
"""Hidden variables relax a step or so in each sweep, so work goes to more sweeps before it goes to more states."""
_ENOUGH_STATES = 24
"""But a typical cell first gets this many. Among fewer, chance and not the flow decides which kind survives."""
_STIRRING, _STIRRED_STATES = 2e6, 8
"""The work and the states with which new cells are swept before they are first solved."""
_EVEN_SLICES, _SLICE_RATIO = 12, 1.6


class Barren(NotApplicable):
    """The cells show no way to the event, or none to the end of a path."""


class Overgrown(NotApplicable):
    """More cells matter than there is room for. `solution` is that of those so far."""

    def __init__(self, most: int, cells: "Cells", solution: "Solution | None") -> None:
        super().__init__(f"The coarse chain needs more than {most:,} cells.")
        self.cells, self.solution = cells, solution


@dataclass(frozen=True, eq=False)
class Solution:
    """An entry or a row for each cell."""

    keys: NDArray[np.int64]
    is_live: NDArray[np.bool_]
    log_h: Floats
    """A column for each time left, or one if there is no horizon."""
    log_value: float
    log_occupancies: Floats
    log_visits: Floats

    @property
    def columns(self) -> NDArray[np.intp]:
        """The first time left at which a cell is worth being in, which stands for the time at which paths pass it."""
        is_worth = self.log_h + self.log_visits[:, None] >= self.log_value
        found: NDArray[np.intp] = np.where(is_worth.any(axis=1), is_worth.argmax(axis=1), self.log_h.argmax(axis=1))
        return found

    @property
    def log_shares(self) -> Floats:
        """Roughly the share of the answer that passes through each cell."""
        shares: Floats = np.minimum(self.log_visits + self.log_h.max(axis=1) - self.log_value, 0.0)
        return shares


class Cells:
    """`nodes` are those of the key, and of the key after each jump. A cell inside `before` has a key of its own."""

    def __init__(self, problem: Problem, axes: Sequence[Axis]) -> None:
        self.problem, self.session, self.chain = problem, problem.session, problem.chain.fork()
        self.grid, self.times, self.work = Grid.widest(axes, self.chain), np.empty(0), 0
        self.nodes, self.count = self._nodes(), 0
        self.work += _COMPILING * len(self.nodes) * len(axes)
        self.is_whole = self.grid.tells_state(self.chain)
        """Whether each cell is one state, so that nothing is hidden."""
        self.dead_ends = np.empty(0, np.intp)
        """A cell of each class that paths enter and never leave, as far as the cells go."""
        entrances = problem.entrances
        starts = np.array([problem.start], np.int32) if entrances is None else entrances.states[-_FIRST_CELLS:]
        self._start_keys = self.chain.evaluate_nodes(self.nodes[:1], starts)[:, 0]
        native = self.chain.build(outputs=self.nodes)
        self._native = _engine.Coarse(native, starts.ravel(), 1 / problem.horizon, self.session.new_key())

    def _nodes(self) -> list[int]:
        chain, graph, problem = self.chain, self.chain.graph, self.problem
        before, beyond = chain.lower(problem.before), self.grid.volume
        key, *afters = self.grid.keys(chain)

        def marked(key: int, is_inside: int) -> int:
            return graph.node("add", key, graph.node("select", is_inside, graph.constant(beyond), graph.constant(0)))

        nodes, arrived = [marked(key, before)], graph.constant(TARGET if problem.prize else STOPPED)
        for k, after in enumerate(afters):
            is_inside = graph.after(before, k)
            enters = graph.node("and", is_inside, graph.node("not", before))
            going = graph.node("select", enters, graph.constant(STOPPED), marked(after, is_inside))
            nodes.append(graph.node("select", chain.arrivals[k], arrived, going))
        return nodes

    def explore(self, most: int, most_work: float) -> Solution:
        """Take in every cell that could matter. Raises `NotApplicable` if they are too many, or none earns."""
        log_least, solution, spent = -math.inf, None, 0
        while True:
            room = min(max((_GROWTH - 1) * self.count, _FIRST_CELLS), most - self.count)
            budget = self.session.budget(max(most_work - spent, 0))
            added, due, work = self._native.grow(math.exp(log_least), room, self._rounds(), budget)
            self.count, self.work, spent = self.count + added, self.work + work, spent + work
            self._stir(0 if self.is_whole else _STIRRING)
            if solution is not None and added <= self.count // 20 and added < room:
                return self.solve() if added else solution
            if solution is not None and self.count + due > _HOPELESS * most:
                raise Overgrown(most, self, solution)
            solution = self._solved()
            if solution is None and not added:
                raise Barren("No cell of the coarse chain earns anything.")
            if self.count >= most:
                raise Overgrown(most, self, solution)
            if solution is not None:
                log_least = solution.log_value - solution.log_h.max() + self._log_negligible()

    def _log_negligible(self) -> float:
        """There may be no bound on what a far cell earns, as in a second well."""
        problem = self.problem
        is_endless = problem.has_rewards and math.inf in (problem.horizon, ceiling(problem.query))
        if is_endless and self.count < _FEW_IF_ENDLESS * (3 if len(problem.start) == 1 else 1):
            return -math.inf
        return _LOG_NEGLIGIBLE_IF_FEW if self.count < _FEW else _LOG_NEGLIGIBLE

    def _stir(self, work: float) -> None:
        """Sweep all the cells while that is cheap, since the first states of each are all of a kind."""
        end, sizes = self.work + work, np.full(len(self._native.summary()[0]), _STIRRED_STATES, dtype=np.uint32)
        for _ in range(_SWEEPS // 2 if _STIRRED_STATES * self.count * len(self.nodes) < work else 0):
            self.work += self._sweep(sizes, 0.7, _SETTLING)
            if self.work > end:
                break

    def refine(self, solution: Solution, work: float, watched: NDArray[np.intp] | None = None, least: int = 0) -> None:
        """Sweep the cells that matter, for about this much work. The `watched` ones get at least `least` states."""
        if self.is_whole:
            return
        weights = np.where(solution.log_shares > _LOG_IDLE, np.exp(solution.log_shares / 2), 0) * solution.is_live
        affordable = work / len(self.nodes) / weights.sum()
        least_scale = float(np.clip(_ENOUGH_STATES * (weights**2).sum() / (weights**3).sum(), 1, max(affordable, 1)))
        scale, end, done = least_scale, self.work + work, 0
        while done < 2 or (self.work < end and done < 4 * _SWEEPS):
            sizes = np.ceil(np.minimum(scale * weights, _MOST_STATES)).astype(np.uint32)
            if watched is not None:
                sizes[watched] = np.maximum(sizes[watched], least)
            # The mean is over the later sweeps, whose states have settled.
            cost = self._sweep(sizes, 1 - 3 / (done + 5), self._rounds())
            self.work, done = self.work + cost, done + 1
            if done % 2 == 0:  # A size shows in the cost of the sweep after it.
                scale = max(
                    min(scale * float(np.clip(work / _SWEEPS / max(cost, 1), 0.5, 4)), _MOST_STATES), least_scale
                )
            if done == _SWEEPS and scale >= _MOST_STATES:
                break

    def _sweep(self, sizes: NDArray[np.uint32], fading: float, rounds: int) -> int:
        return self._native.sweep(sizes, fading, rounds, self.session.thread_count, self.session.budget())

    def states(self, cell: int) -> Ints:
        """Return those that last entered a cell."""
        return self._native.states(cell).reshape(-1, len(self.problem.start))

    def solve(self) -> Solution:
        """Return the solution at the present rates."""
        if (solution := self._solved()) is None:
            raise Barren("No cell of the coarse chain earns anything.")
        return solution

    @property
    def solving(self) -> int:
        """Roughly the work of a solution."""
        fill = math.sqrt(self.count / _SPARSE) if len(self.grid.axes) > 2 else 1
        return int(_SOLVING_EACH * self.count * max(fill, 1))

    def _rounds(self) -> int:
        return int(np.clip(_MOST_SETTLING * _FIRST_CELLS // max(self.count, 1), _SETTLING, _MOST_SETTLING))

    def _solved(self) -> Solution | None:
        keys, (occupancies, running, at_end) = self._native.summary()
        self.work += self.solving
        table, budget = self._native.table([*self.grid.sizes]), self.session.budget(_SOLVING)
        sources = np.repeat(np.arange(len(keys)), np.diff(table.offsets()))
        exits, prize = np.bincount(sources, table.rates(), len(keys)), (keys == TARGET).astype(np.float64)
        if (horizon := self.problem.horizon) == math.inf:
            # A class that is never left would earn for ever. It is one only because its way out was cut off.
            is_closed = (classes := table.closed_classes()) >= 0
            rewards = np.where(is_closed, 0, running) + prize
            log_h = table.solve([rewards], budget, _TOLERANCE[self.is_whole])[0][:, None]
            entered = np.flatnonzero(is_closed & (occupancies > 0))
            self.dead_ends = entered[np.unique(classes[entered], return_index=True)[1]]
        else:
            self.times = _times(horizon, exits.max())
            log_h = table.profile((at_end + prize, running), self.times.tolist(), budget).reshape(len(keys), -1)
        order = keys.argsort()
        starts = order[np.searchsorted(keys, self._start_keys, sorter=order)]
        log_value = float(np.logaddexp.reduce(log_h[starts, -1])) - math.log(len(starts))
        if not math.isfinite(log_value):
            return None
        with np.errstate(divide="ignore"):
            logs = np.log(occupancies)
            return Solution(keys, occupancies > 0, log_h, log_value, logs, logs + np.log(exits + 1 / horizon))


def _times(horizon: float, rate: float) -> Floats:
    """Return times left that are geometric near the end, where h changes fastest, and then even."""
    first_even = horizon / _EVEN_SLICES
    shortest = min(horizon / 100, 0.3 / max(rate, 1e-300))
    count = math.ceil(math.log(first_even / shortest) / math.log(_SLICE_RATIO))
    early = np.geomspace(shortest, first_even, min(count, 2 * _EVEN_SLICES), endpoint=False)
    return np.concatenate([early, first_even * np.arange(1, _EVEN_SLICES), [horizon]])
