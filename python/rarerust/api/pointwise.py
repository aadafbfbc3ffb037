"""The points of a curve that one pass cannot solve, within one budget of time."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor

import numpy as np

from ..language.queries import Query, ceiling
from ..result import Result
from ..runs.report import report
from ..runs.run import Run
from ..session import Session
from ..simulation.schemes import Candidate, Guide
from .call import for_point
from .dating import earlier_points
from .estimation import answer
from .progress import watching

_WORTH_RETRYING = 2
"""A point that ran out of time is begun again if it can now have so many times as long."""
_FEW_RUNS = 3
"""A run that may answer the points before it too gets one of so many shares of the time. Reading those leaves one."""


class Points:
    """Each point gets an equal share of the time left, and one that ran out of it waits for what the others leave.

    No share is less than twice the last set-up. Until there has been one, each point that fails to get through its
    own doubles the share. A few points are worth more than a whole curve of set-ups that were cut short.
    """

    def __init__(
        self, queries: Mapping[float, Query], candidate: Candidate, settings: Session, executor: Executor | None
    ) -> None:
        self._queries, self._candidate, self._settings, self._executor = queries, candidate, settings, executor
        self._results: dict[float, Result] = {}
        self._waiting = dict.fromkeys(_coarse_to_fine(list(queries)), 0.0)
        """The seconds that each has had in vain, in the order of their turns."""
        self._earlier: Guide | None = None
        self._shares_paths = executor is None
        """Whether a point's paths may yet answer others. While they may, the latest point goes first."""
        self._set_up = 0.0
        """The seconds before the replications began, at the last point that got so far."""

    def results(self) -> dict[float, Result]:
        """Return one for every time."""
        settings, waiting, least = self._settings, self._waiting, 0.0
        while waiting and (left := settings.max_seconds - settings.seconds) > 0:
            fresh = [time for time, had in waiting.items() if not had]
            time, turns = next(iter(waiting)), len(fresh or waiting)
            if self._shares_paths and time and fresh:
                time, turns = max(fresh), min(turns, _FEW_RUNS)
            share = min(max(left / turns, _WORTH_RETRYING * (self._set_up or least)), left)
            if share > _WORTH_RETRYING * waiting.pop(time) and not self._estimate(time, share):
                waiting[time], least = share, share
        cause, idle = "The time ran out before this point was begun. Raise max_seconds.", settings.again()
        for time in self._queries.keys() - self._results.keys():
            query = self._queries[time]
            self._results[time] = report(query.name, ceiling(query), self._candidate.method, None, idle, cause)
        return self._results

    def _estimate(self, time: float, seconds: float) -> bool:
        """Returns False if more time might have let it converge."""
        query, session, runs = self._queries[time], self._session(time, seconds), list[tuple[Run, float]]()

        def keep(run: Run) -> None:
            runs[1:] = [(run, session.seconds)]
            show(run)

        with watching(f"{query.name} at {time:g}", session) as show:
            result = answer(query, self._candidate, session, keep, executor=self._executor, earlier=self._earlier)
        is_over, self._earlier = result.converged or not session.is_hurried, result.importance or self._earlier
        self._keep(time, result)
        if runs and (is_over or result.rel_error < math.inf):
            self._set_up = runs[0][1]
        if time and (is_over or result.rel_error < math.inf):
            self._shares_paths &= result.converged and bool(runs)
        if self._shares_paths and runs and result.converged and sum(0 < other < time for other in self._waiting) > 1:
            self._read_earlier(time, result, runs[-1][0])
        return is_over

    def _read_earlier(self, time: float, result: Result, run: Run) -> None:
        if (left := self._settings.max_seconds - self._settings.seconds) <= 0:
            return
        queries = {each: self._queries[each] for each in (time, *self._waiting)}
        session = self._session(-time, left * (1 - 1 / _FEW_RUNS))
        run.session.deadline = session.deadline  # Its sampler goes on.
        with watching(f"{result.query} up to {time:g}", session):
            found = earlier_points((time, result, run), queries, self._candidate, session)
        self._shares_paths = any(each.converged for each in found.values())
        for other, each in found.items():
            self._keep(other, each)
            if each.converged:
                del self._waiting[other]

    def _keep(self, time: float, result: Result) -> None:
        """A point's own run replaces what it had, unless the clock left it less precise."""
        had = self._results.get(time)
        if had is None or result.rel_error <= max(had.rel_error, self._settings.rel_error):
            self._results[time] = result

    def _session(self, time: float, seconds: float) -> Session:
        return for_point(self._settings, int(np.float64(time).view(np.uint64)), max_seconds=seconds)


def _coarse_to_fine(times: list[float]) -> list[float]:
    """The last comes first, and then ever shorter strides back from it, so any beginning covers the whole range."""
    order = sorted(range(len(times)), key=lambda back: -(back & -back) if back else -math.inf)
    return sorted((times[-1 - back] for back in order), key=bool)  # The time 0 costs nothing, so it leads.
