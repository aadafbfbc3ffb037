"""Adding one axis after another: first for routes that no path takes, and then while a pilot says that it pays."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ... import _engine
from ...arrays import Floats
from ...errors import ModelError, NotApplicable, OptionError
from ...language.display import BRIEF, listed
from ...result import scientific
from ...showing import clipped
from ...simulation.problem import Problem
from ...simulation.schemes import Importance
from ..blas import serial_blas
from .building import MOST_AXES, PATIENCE, ROOM, Attempt, Workshop
from .candidates import Candidates
from .cells import Cells, Overgrown, Solution
from .extremes import runaway, trap
from .grid import Axis
from .survey import Survey

_CHOOSING, _MOST_SETBACKS = 5e8, 2
"""The search ends after so much work, or when so many axes in a row have not helped."""
_LUCK = 1.5
"""Two pilots of one guide may differ by this factor in the work that they promise."""
_HEAD_START = 3.0
"""Another guide's work counts for this much less, since further axes may well fail to beat it."""
_SEARCHING_SHARE = 0.8
"""Of the time that the coarse chain has. The rest is for refining the best one, and for its pilot."""
_CHEAP = 2e8
"""Runs of less work take a second or two, and count as equal."""
_VARIANCE, _POTENTIAL = 0.05, 0.3
"""The least that earns an axis."""
_FINER, _MOST_FITTED = 0.85, 300
"""A fitted sum, and each finer one, must be this much better to be worth its cells. It has at most so many terms."""
_FEW = 3
"""So many dormant variables get an axis each, and more get one together."""
_LOG_ROUTE = math.log(2e-3)
"""An axis stays if the cells that it opens have this share of the answer."""
_LOG_NEEDED = -15.0
"""The cells with less than this share were only explored in case of a second well, and take no room from an axis."""
_JUMPS_PER_STEP = 30
"""For the count of steps that a result reports."""


def coarse(problem: Problem) -> Importance:
    """Solve the chain projected on a few axes. It finds routes from the rates, and needs no path to have taken them."""
    problem.dynamics.require_integers("A coarse chain")
    try:
        with problem.chain.explaining(), serial_blas():
            search = _Search(problem)
            with problem.session.attempt(_SEARCHING_SHARE):
                search.run()
            cells, solution = search.refined()
            beyond = runaway(cells, solution) + trap(cells)
    except Overgrown as last:  # Whatever runs in its place must hear why.
        problem.solver.doubts += runaway(last.cells, last.solution) if last.solution else ()
        raise NotApplicable(str(last)) from None
    except (_engine.Exhausted, ModelError, OptionError):  # Cells go where no path may, so a fault there proves nothing.
        raise NotApplicable("The coarse chain could not be built.") from None
    guide = replace(
        search.workshop.guide(cells, solution), has_hidden_route=search.has_route, gaps=search.gaps() + beyond
    )
    names = "; ".join(clipped(axis.name, BRIEF) for axis in cells.grid.axes)
    problem.session.pilot_steps += int(search.workshop.work) // _JUMPS_PER_STEP
    value = scientific(solution.log_value / math.log(10), 2)
    problem.session.notes.append(f"A coarse chain of {cells.count:,} cells gives about {value}. Its axes: {names}.")
    problem.resolver.learned = problem.resolver.learned or guide  # the rare problem comes first
    return Importance(guide, is_log_probability=True)


class _Search:
    """`attempts` are those that know every route found so far. The last is the one that gets further axes."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.candidates = problem, Candidates(problem)
        self.workshop = Workshop(problem, self.candidates)
        self.attempts = [self.workshop.piloted(*self.workshop.first())]
        self._tried, self._audited, self._others = set(self._axes), set[int](), self.candidates.others()
        self._has_rare_route, self._most_axes = False, MOST_AXES + len(self._tried & {*self.candidates.modes()})
        self.is_surveyed, self.unchecked = self._hides_nothing, set[int]()
        """Whether dormant variables have been looked for, and those along which no chain has been built."""

    @property
    def _axes(self) -> list[Axis]:
        return list(self.attempts[-1].cells.grid.axes)

    @property
    def _hides_nothing(self) -> bool:
        return self.attempts[-1].cells.is_whole or self._axes == self.workshop.lumped

    @property
    def _work_left(self) -> float:
        """What the run will cost. Another guide's promise counts only while no route is known that it may lack."""
        return min(
            self.best().work_left, math.inf if self.has_route else self.problem.session.work_to_beat / _HEAD_START
        )

    def run(self) -> None:
        """Go on until nothing more is wanted, or there is no room."""
        workshop, setbacks = self.workshop, 0
        is_simpler = len(workshop.lumped) <= min(MOST_AXES, len(self.problem.start) - 1)
        if is_simpler and not workshop.has_lumped and self._work_left > _CHEAP and (built := workshop.unhidden()):
            self.attempts, self.is_surveyed = [workshop.piloted(*built)], True
        while len(self._axes) < self._most_axes and workshop.work < _CHOOSING and setbacks < _MOST_SETBACKS:
            if self._hides_nothing:
                return
            survey = Survey(self.attempts[-1].cells, self.attempts[-1].solution)
            potentials, dormant = survey.probe()
            self.is_surveyed, self.unchecked = True, self.unchecked | ({*dormant} - self._audited)
            if self._finds_route(dormant):
                continue
            if (axis := self._next_axis(survey, potentials)) is None:
                break
            if family := self.candidates.with_family(self._axes, axis):
                self._try_family(family)
                continue
            self._tried.add(axis)
            earlier = self.best()
            try:
                self.attempts.append(workshop.piloted(*workshop.built([*self._axes, axis])))
            except (NotApplicable, _engine.Exhausted):
                break
            setbacks = 0 if self._has_overtaken(earlier) else setbacks + 1
        while self._finds_route(sorted(self.unchecked)):  # after a route that took the last of the work
            pass

    def _has_overtaken(self, earlier: Attempt) -> bool:
        """Whether the last is the best by more than a pilot's luck, or is among the cheap ones."""
        last = self.attempts[-1]
        is_level = _CHEAP < last.work_left <= earlier.work_left < _LUCK * last.work_left
        has_route = bool(earlier.trial and last.trial and earlier.trial.is_short_of([last.trial]))
        return self.best() is last and (has_route or not is_level)

    def _try_family(self, axes: list[Axis]) -> None:
        with suppress(NotApplicable, _engine.Exhausted):
            self.attempts.append(self.workshop.piloted(*self.workshop.built(axes)))
        if self._axes == axes and self.best() is not self.attempts[-1]:
            self.attempts.pop()
        self._tried.update(self._axes)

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
                    self.attempts = [self.workshop.piloted(cells, solution)]
                    self._has_rare_route = True
                    self._others += [self.candidates.total(group)]
                    return True
        return False

    def _stirred(self, axis: Axis) -> tuple[Cells, Solution] | None:
        """Return the chain with one more axis, in place of the latest ones if there is no room beside them."""
        for count in dict.fromkeys([len(self._axes), len(self.attempts[0].cells.grid.axes)]):
            with suppress(NotApplicable, _engine.Exhausted):
                return self.workshop.built([*self._axes[:count], axis])
        return None

    def _next_axis(self, survey: Survey, potentials: Floats) -> Axis | None:
        """Return variables whose ends may be a route, or else what would most reduce the variance, if that pays."""
        strong = [int(index) for index in np.argsort(-potentials) if potentials[index] > _POTENTIAL]
        alike = [index for index in strong if potentials[index] > potentials.max() / 2]
        ranked = [self.candidates.total(group) for group in ([alike] if len(alike) > _FEW else [[i] for i in strong])]
        if self._work_left > PATIENCE * self.workshop.work:
            fitted = self.candidates.rounded(survey.slopes()) if len(potentials) <= _MOST_FITTED else []
            others = [axis for axis in dict.fromkeys([*self._others, *fitted]) if axis not in self._tried]
            variances = survey.variances(others) if others else np.empty(0)
            worths = variances * [_FINER ** (1 + fitted.index(axis)) if axis in fitted else 1 for axis in others]
            ranked += [others[i] for i in np.argsort(-worths)[: _FEW + len(fitted)] if variances[i] > _VARIANCE]
        room = ROOM * self.workshop.most_cells / np.count_nonzero(survey.solution.log_shares > _LOG_NEEDED)
        return next((axis for axis in ranked if axis not in self._tried and survey.spread(axis) <= room), None)

    @property
    def has_route(self) -> bool:
        """Whether an axis has shown a route that fewer axes missed."""
        first, best = self.attempts[0].trial, self.best().trial
        return self._has_rare_route or bool(first and best and first.tally.hits and first.is_short_of([best]))

    def gaps(self) -> tuple[str, ...]:
        """Return a doubt if the search for routes was cut short."""
        if not self.is_surveyed:
            return ("There was no time to look for routes to the event that the simulation misses. Raise max_seconds.",)
        names = listed([self.problem.model.variables[index].name for index in sorted(self.unchecked)], ", ")
        text = (
            f"Simulated paths hardly ever change {names}, and there was no room or time to check for a route to the "
            "event that way. Raise max_seconds and max_states, or estimate that route as a query of its own."
        )
        return (text,) if self.unchecked else ()

    def best(self) -> Attempt:
        """Return the cheapest of those whose pilot is not short of another's. Among cheap ones, more axes are safer."""
        trials = [each.trial for each in self.attempts if each.trial]

        def rank(each: Attempt) -> tuple[bool, float]:
            work = max(each.work_left, _CHEAP)
            return not each.trial or each.trial.is_short_of(trials), work

        return min(reversed(self.attempts), key=rank)

    def refined(self) -> tuple[Cells, Solution]:
        """Return the best, refined unless another guide is far ahead."""
        best = self.best()
        is_rival = best.work_left <= self._work_left * PATIENCE
        return self.workshop.refined(best) if is_rival else (best.cells, best.solution)
