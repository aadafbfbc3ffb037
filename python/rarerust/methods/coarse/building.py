"""Building and piloting coarse chains on given axes, and counting what that costs."""

import math
from contextlib import suppress
from dataclasses import dataclass

from ... import _engine
from ...diagnostics.routes import has_unseen_jump
from ...errors import ModelError, NotApplicable
from ...simulation.problem import Problem
from ...simulation.schemes import Candidate, Importance
from ..trials import Trial, attempt
from .candidates import Candidates
from .cells import Barren, Cells, Solution
from .extremes import seek_wells
from .grid import Axis, Grid
from .guide import CoarseGuide

MOST_AXES = 7
_FEW, _MOST_WHOLE = 3, 24
"""So many variables are tried as the axes, or so many where jumps are rare. Each costs every jump a look-up."""
_MOST_CELLS, _MOST_TIMED_CELLS, _MOST_NUMBERS = 300_000, 60_000, 10_000_000
"""The last is cells times variables."""
ROOM, _LEAST_ROOM = 0.3, 0.06
"""The share of the most cells for a chain that may well not fit, and for one on many axes when a run is cheap."""
_EXPLORING, _SURVEYING, _REFINING = 1e8, 1e7, 1.5e8
"""Work is counted in jumps looked at, of which a second has about 5e7."""
PATIENCE = 4.0
"""Work is worth doing while the run would cost this many times as much."""
_REFINING_SHARE = 0.5
"""Of the time that the coarse chain has left. The rest is for its pilot."""
_PILOT = 3e7
"""A pilot's work, in steps on the table. It is less where another way is cheap."""
_LEAST_HITS = 2000
"""A run has about this many, however small its variance."""
_SETTLED_VARIANCE = 0.5
"""Better rates would hardly shorten a run whose paths vary less."""
_LOG_WELL = math.log(1e-4)
"""A well with such a share of the answer gets a home of its own."""


@dataclass(frozen=True, eq=False)
class Attempt:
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


class Workshop:
    """`lumped` are the axes that hide nothing that matters, and `has_lumped` says whether they have been tried."""

    def __init__(self, problem: Problem, candidates: Candidates) -> None:
        self.problem, self.candidates, self.work = problem, candidates, 0.0
        most = _MOST_CELLS if problem.horizon == math.inf else _MOST_TIMED_CELLS
        self.most_cells = min(most, _MOST_NUMBERS // len(problem.start))
        self.lumped, self.has_lumped, self._log_measured = candidates.lumped(), False, -math.inf

    def first(self) -> tuple[Cells, Solution]:
        """Return the finest of the first chains for which there is room."""
        count = len(self.lumped)
        is_small = count <= _FEW or (count <= _MOST_WHOLE and has_unseen_jump(self.problem))  # few states may matter
        is_modest = count > MOST_AXES and self.problem.session.work_to_beat < PATIENCE * _EXPLORING
        if is_small and (built := self.unhidden(_LEAST_ROOM if is_modest else ROOM)):
            return built
        *finer, last = self.candidates.first()
        for axes in finer:
            with suppress(NotApplicable, _engine.Exhausted):
                return self._leading(axes, ROOM)
        return self._leading(last, 1.0)

    def unhidden(self, room: float = ROOM) -> tuple[Cells, Solution] | None:
        """Return the chain whose axes hide nothing that matters, if there is room for it."""
        self.has_lumped = True
        with suppress(NotApplicable, _engine.Exhausted):
            if len(self.lumped) <= MOST_AXES or Grid.holds(self.lumped, self.problem.chain):
                return self.built(self.lumped, room)
        return None

    def _leading(self, axes: list[Axis], room: float) -> tuple[Cells, Solution]:
        """The event's axes alone may not lead to it, and then there is no solution by which to choose another."""
        if modes := [mode for mode in self.candidates.modes() if mode not in axes]:
            with suppress(NotApplicable, _engine.Exhausted):
                return self.built([*axes, *modes], ROOM)
        for spare in [spare for spare in self.candidates.blind() if spare not in axes]:
            with suppress(Barren):
                return self.built(axes, room)
            axes = [*axes, spare]
        return self.built(axes, room)

    def refined(self, best: Attempt) -> tuple[Cells, Solution]:
        """Return a chain after further sweeps, in proportion to the work that is left."""
        cells, solution = best.cells, best.solution
        is_settled = cells.is_whole or (best.trial is not None and best.trial.is_even(_SETTLED_VARIANCE))
        if best.work_left > PATIENCE * (_SURVEYING + 2 * cells.solving) and not is_settled:
            work = min(best.work_left / 20, _REFINING) / 2
            with suppress(_engine.OutOfTime), self.problem.session.attempt(_REFINING_SHARE):
                cells.refine(solution, work)
                cells.refine(cells.solve() if cells.solving < work / 2 else solution, work)
                solution = cells.solve()
        return cells, solution

    def guide(self, cells: Cells, solution: Solution) -> CoarseGuide:
        """Return that of a solution, in the light of the pilots so far."""
        return CoarseGuide.of(cells, solution).measured(self._log_measured)

    def built(self, axes: list[Axis], room: float = 1.0) -> tuple[Cells, Solution]:
        """Return the chain on some axes, or raise if it needs more than this share of the most cells."""
        cells = Cells(self.problem, axes)
        try:
            solution = cells.explore(int(room * self.most_cells), math.sqrt(room) * _EXPLORING)
            if not cells.is_whole and cells.solving < PATIENCE * _SURVEYING:
                cells.refine(solution, _SURVEYING)
                solution = cells.solve()
        finally:
            self.work += cells.work
        return cells, solution

    def piloted(self, cells: Cells, solution: Solution) -> Attempt:
        """Return a chain with what it does in a pilot."""
        try:
            return self._piloted(cells, solution)
        except ModelError as fault:  # Unlike a probe, a path goes only where the chain can.
            self.problem.solver.doubts += (f"A rare path meets a fault. {fault} Raise max_states, or mend the model.",)
            raise

    def _piloted(self, cells: Cells, solution: Solution) -> Attempt:
        seek_wells(cells, solution, _LOG_WELL)
        importance = Importance(self.guide(cells, solution), is_log_probability=True)
        work = min(max(self.problem.session.work_to_beat / PATIENCE**2, _PILOT / PATIENCE), _PILOT)
        trial = attempt(self.problem, Candidate("weight-windows", importance, "zero-variance"), work)
        self.work += trial.tally.steps * trial.sampler.step_cost if trial else 0
        if trial and trial.unit_work < math.inf:
            self._log_measured = max(self._log_measured, trial.tally.log_mean - trial.tally.rel_error)
        else:  # Its paths may have been held in a well whose share the occupancies have not settled on.
            seek_wells(cells, solution, -math.inf)
        return Attempt(cells, solution, trial)
