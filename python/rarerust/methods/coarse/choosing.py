"""Adding one axis after another: first for routes that no path takes, and then while a pilot says that it pays."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ... import _engine
from ...arrays import Floats
from ...diagnostics.routes import has_unseen_jump
from ...errors import ModelError, NotApplicable, OptionError
from ...language.display import listed
from ...result import scientific
from ...simulation.problem import Problem
from ...simulation.schemes import Candidate, Importance
from ..blas import serial_blas
from ..trials import Trial, attempt
from .candidates import Candidates
from .cells import Barren, Cells, Solution
from .extremes import runaway, seek_wells
from .grid import Axis, Grid
from .guide import CoarseGuide
from .survey import Survey

_MOST_AXES, _MOST_SETBACKS = 7, 2
"""The search also ends when so many axes in a row have not helped."""
_MOST_WHOLE = 24
"""The most variables that are tried as the axes, since each costs every jump a look-up."""
_MOST_CELLS, _MOST_TIMED_CELLS, _MOST_NUMBERS = 300_000, 60_000, 10_000_000
"""The last is cells times variables."""
_ROOM = 0.3
"""An axis is tried if the cells, times the values that it was seen to take, would be this share of the most."""
_EXPLORING, _SURVEYING, _REFINING, _CHOOSING = 2e8, 1e7, 1.5e8, 5e8
"""Work is counted in jumps looked at, of which a second has about 5e7."""
_PILOT, _PATIENCE = 3e7, 4.0
"""A pilot's work, in steps on the table. The search ends once the run would cost this many times the search so far."""
_HEAD_START = 3.0
"""Another guide's work counts for this much less, since further axes may well fail to beat it."""
_SEARCHING_SHARE, _REFINING_SHARE = 0.7, 0.5
"""Each of the time that the coarse chain has left. The rest is for its pilot."""
_CHEAP = 2e8
"""Runs of less work take a second or two, and count as equal."""
_LEAST_HITS = 2000
"""A run has about this many, however small its variance."""
_SETTLED_VARIANCE = 0.5
"""Better rates would hardly shorten a run whose paths vary less."""
_VARIANCE, _POTENTIAL = 0.05, 0.3
"""The least that earns an axis."""
_GREAT_POTENTIAL, _TWIN = 5.0, 0.95
"""Such a variable comes before the dormant ones. Those that have nearly all of its potential share its axis."""
_FINER, _MOST_FITTED = 0.85, 300
"""A fitted sum, and each finer one, must be this much better to be worth its cells. It has at most so many terms."""
_FEW = 3
"""So many dormant variables get an axis each, and more get one together. So many variables are tried as the axes."""
_LOG_ROUTE = math.log(2e-3)
"""An axis stays if the cells that it opens have this share of the answer."""
_LOG_WELL = math.log(1e-4)
"""A well with such a share of the answer gets a home of its own."""
_JUMPS_PER_STEP = 30
"""For the count of steps that a result reports."""


def coarse(problem: Problem) -> Importance:
    """Solve the chain projected on a few axes. It finds routes from the rates, and needs no path to have taken them."""
    problem.dynamics.require_jumps("A coarse chain needs a chain of integers, and the model has fluids.")
    try:
        with problem.chain.explaining(), serial_blas():
            search = _Search(problem)
            with problem.session.attempt(_SEARCHING_SHARE):
                search.run()
            cells, solution = search.refined()
            growth = runaway(cells, solution)
    except (_engine.Exhausted, ModelError, OptionError):  # Cells go where no path may, so a fault there proves nothing.
        raise NotApplicable("The coarse chain could not be built.") from None
    guide = replace(search.guide(cells, solution), has_hidden_route=search.has_route, gaps=search.gaps() + growth)
    names = "; ".join(axis.name for axis in cells.grid.axes)
    problem.session.pilot_steps += int(search.work) // _JUMPS_PER_STEP
    value = scientific(solution.log_value / math.log(10), 2)
    problem.session.notes.append(f"A coarse chain of {cells.count:,} cells gives about {value}. Its axes: {names}.")
    problem.resolver.learned = problem.resolver.learned or guide  # the rare problem comes first
    return Importance(guide, is_log_probability=True)


@dataclass(frozen=True, eq=False)
class _Attempt:
    cells: Cells
    solution: Solution
    trial: Trial | None

    @property
    def work_left(self) -> float:
        """What a run under this guide would cost."""
        if (trial := self.trial) is None or trial.unit_work == math.inf:
            return math.inf
        each = trial.tally.steps / trial.tally.hits * trial.sampler.step_cost
        return max(trial.unit_work / self.cells.session.rel_error**2, _LEAST_HITS * each)


class _Search:
    """`attempts` are those that know every route found so far. The last is the one that gets further axes."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.candidates, self.work = problem, Candidates(problem), 0.0
        most = _MOST_CELLS if problem.horizon == math.inf else _MOST_TIMED_CELLS
        self._most = min(most, _MOST_NUMBERS // len(problem.start))
        self._log_measured = -math.inf
        self._lumped, self._has_lumped = self.candidates.lumped(), False
        self.attempts = [self._piloted(*self._first())]
        self._tried, self._audited, self._others = set(self._axes), set[int](), self.candidates.others()
        self._has_rare_route, self._most_axes = False, _MOST_AXES + len(self._tried & {*self.candidates.modes()})
        self.is_surveyed, self.unchecked = self._hides_nothing, set[int]()
        """Whether dormant variables have been looked for, and those along which no chain has been built."""

    @property
    def _axes(self) -> list[Axis]:
        return list(self.attempts[-1].cells.grid.axes)

    @property
    def _hides_nothing(self) -> bool:
        return self.attempts[-1].cells.is_whole or self._axes == self._lumped

    @property
    def _work_left(self) -> float:
        """What the run will cost. Another guide's promise counts only while no route is known that it may lack."""
        return min(
            self.best().work_left, math.inf if self.has_route else self.problem.session.work_to_beat / _HEAD_START
        )

    def _first(self) -> tuple[Cells, Solution]:
        """Return the finest of the first chains for which there is room."""
        count = len(self._lumped)
        is_small = count <= _FEW or (count <= _MOST_WHOLE and has_unseen_jump(self.problem))  # few states may matter
        if is_small and (built := self._unhidden()):
            return built
        *finer, last = self.candidates.first()
        for axes in finer:
            with suppress(NotApplicable, _engine.Exhausted):
                return self._leading(axes, _ROOM)
        return self._leading(last, 1.0)

    def _unhidden(self) -> tuple[Cells, Solution] | None:
        """Return the chain whose axes hide nothing that matters, if there is room for it."""
        self._has_lumped = True
        with suppress(NotApplicable, _engine.Exhausted):
            if len(self._lumped) <= _MOST_AXES or Grid.holds(self._lumped, self.problem.chain):
                return self._built(self._lumped, _ROOM)
        return None

    def _leading(self, axes: list[Axis], room: float) -> tuple[Cells, Solution]:
        """The event's axes alone may not lead to it, and then there is no solution by which to choose another."""
        if modes := [mode for mode in self.candidates.modes() if mode not in axes]:
            with suppress(NotApplicable, _engine.Exhausted):
                return self._built([*axes, *modes], _ROOM)
        for spare in [spare for spare in self.candidates.blind() if spare not in axes]:
            with suppress(Barren):
                return self._built(axes, room)
            axes = [*axes, spare]
        return self._built(axes, room)

    def run(self) -> None:
        """Go on until nothing more is wanted, or there is no room."""
        setbacks, is_simpler = 0, len(self._lumped) <= min(_MOST_AXES, len(self.problem.start) - 1)
        if is_simpler and not self._has_lumped and self._work_left > _CHEAP and (built := self._unhidden()):
            self.attempts, self.is_surveyed = [self._piloted(*built)], True
        while len(self._axes) < self._most_axes and self.work < _CHOOSING and setbacks < _MOST_SETBACKS:
            last = self.attempts[-1]
            if self._hides_nothing:
                return
            survey = Survey(last.cells, last.solution)
            potentials, dormant = survey.probe()
            self.is_surveyed, self.unchecked = True, self.unchecked | ({*dormant} - self._audited)
            if potentials.max() < _GREAT_POTENTIAL and self._finds_route(dormant):
                continue
            if (axis := self._next_axis(survey, potentials)) is None:
                if self._finds_route(dormant):
                    continue
                return
            if family := self.candidates.with_family(self._axes, axis):
                with suppress(NotApplicable, _engine.Exhausted):
                    self.attempts.append(self._piloted(*self._built(family)))
                if self._axes == family and self.best() is not self.attempts[-1]:
                    self.attempts.pop()
                self._tried.update(self._axes)
                continue
            self._tried.add(axis)
            try:
                self.attempts.append(self._piloted(*self._built([*self._axes, axis])))
            except (NotApplicable, _engine.Exhausted):
                return
            setbacks = 0 if self.best() is self.attempts[-1] else setbacks + 1

    def _finds_route(self, dormant: list[int]) -> bool:
        """Give the dormant variables an axis, and keep it if the answer passes through the cells where they stir."""
        dormant = [index for index in dormant if index not in self._audited]
        for group in [[index] for index in dormant] if len(dormant) <= _FEW else [dormant]:
            self._audited.update(group)
            if not group or self.candidates.total(group) in self._axes:
                self.unchecked.difference_update(group)
            elif stirred := self._stirred(self.candidates.stirring(group)):
                self.unchecked.difference_update(group)
                cells, solution = stirred
                is_stirred = solution.keys % cells.grid.volume >= math.prod(cells.grid.sizes[:-1])
                logs = solution.log_shares[is_stirred & solution.is_live]
                if np.logaddexp.reduce(logs, initial=-math.inf) > _LOG_ROUTE:
                    self.attempts = [self._piloted(cells, solution)]
                    self._has_rare_route = True
                    self._others += [self.candidates.total(group)]
                    return True
        return False

    def _stirred(self, axis: Axis) -> tuple[Cells, Solution] | None:
        """Return the chain with one more axis, in place of the latest ones if there is no room beside them."""
        for count in dict.fromkeys([len(self._axes), len(self.attempts[0].cells.grid.axes)]):
            with suppress(NotApplicable, _engine.Exhausted):
                return self._built([*self._axes[:count], axis])
        return None

    def _next_axis(self, survey: Survey, potentials: Floats) -> Axis | None:
        """Return variables whose ends may be a route, or else what would most reduce the variance, if that pays."""
        strong = [int(index) for index in np.argsort(-potentials) if potentials[index] > _POTENTIAL]
        alike = [index for index in strong if potentials[index] > potentials.max() / 2]
        twins = [index for index in strong if potentials[index] > _TWIN * potentials.max()]
        groups = [alike] if len(alike) > _FEW else [twins, *([index] for index in strong)]
        ranked = [self.candidates.total(group) for group in groups if group]
        if self._work_left > _PATIENCE * self.work:
            fitted = self.candidates.rounded(survey.slopes()) if len(potentials) <= _MOST_FITTED else []
            others = [axis for axis in dict.fromkeys([*self._others, *fitted]) if axis not in self._tried]
            variances = survey.variances(others) if others else np.empty(0)
            worths = variances * [_FINER ** (1 + fitted.index(axis)) if axis in fitted else 1 for axis in others]
            ranked += [others[i] for i in np.argsort(-worths)[: _FEW + len(fitted)] if variances[i] > _VARIANCE]
        room = _ROOM * self._most / survey.cells.count
        return next((axis for axis in ranked if axis not in self._tried and survey.spread(axis) <= room), None)

    @property
    def has_route(self) -> bool:
        """Whether an axis has shown a route that fewer axes missed."""
        first, best = self.attempts[0].trial, self.best().trial
        return self._has_rare_route or bool(first and best and first.tally.hits and first.is_short_of([best]))

    def gaps(self) -> tuple[str, ...]:
        """Return a doubt if the search for routes was cut short."""
        if not self.is_surveyed:
            return ("There was no time to look for routes that paths do not take. Raise max_seconds.",)
        names = listed([self.problem.model.variables[index].name for index in sorted(self.unchecked)], ", ")
        text = f"Paths hardly ever change {names}, and there was no room or time to check for a route that way."
        return (text,) if self.unchecked else ()

    def best(self) -> _Attempt:
        """Return the cheapest of those whose pilot is not short of another's. Among cheap ones, more axes are safer."""
        trials = [each.trial for each in self.attempts if each.trial]

        def rank(each: _Attempt) -> tuple[bool, float]:
            work = max(each.work_left, _CHEAP)
            return not each.trial or each.trial.is_short_of(trials), work

        return min(reversed(self.attempts), key=rank)

    def refined(self) -> tuple[Cells, Solution]:
        """Return the best, after further sweeps in proportion to the work that is left."""
        best, session = self.best(), self.problem.session
        cells, solution = best.cells, best.solution
        least = _PATIENCE * (_SURVEYING + 2 * cells.solving)
        is_settled = cells.is_whole or (best.trial is not None and best.trial.is_even(_SETTLED_VARIANCE))
        if least < best.work_left <= self._work_left * _PATIENCE and not is_settled:
            work = min(best.work_left / 20, _REFINING) / 2
            with suppress(_engine.OutOfTime), session.attempt(_REFINING_SHARE):
                cells.refine(solution, work)
                cells.refine(cells.solve() if cells.solving < work / 2 else solution, work)
                solution = cells.solve()
        return cells, solution

    def guide(self, cells: Cells, solution: Solution) -> CoarseGuide:
        """Return that of a solution, in the light of the pilots so far."""
        return CoarseGuide.of(cells, solution).measured(self._log_measured)

    def _built(self, axes: list[Axis], room: float = 1.0) -> tuple[Cells, Solution]:
        cells = Cells(self.problem, axes)
        try:
            solution = cells.explore(int(room * self._most), math.sqrt(room) * _EXPLORING)
            if not cells.is_whole and cells.solving < _PATIENCE * _SURVEYING:
                cells.refine(solution, _SURVEYING)
                solution = cells.solve()
        finally:
            self.work += cells.work
        return cells, solution

    def _piloted(self, cells: Cells, solution: Solution) -> _Attempt:
        seek_wells(cells, solution, _LOG_WELL)
        importance = Importance(self.guide(cells, solution), is_log_probability=True)
        trial = attempt(self.problem, Candidate("weight-windows", importance, "zero-variance"), _PILOT)
        self.work += trial.tally.steps * trial.sampler.step_cost if trial else 0
        if trial and trial.unit_work < math.inf:
            self._log_measured = max(self._log_measured, trial.tally.log_mean - trial.tally.rel_error)
        else:  # Its paths may have been held in a well whose share the occupancies have not settled on.
            seek_wells(cells, solution, -math.inf)
        return _Attempt(cells, solution, trial)
