"""The earlier points of a curve, from paths that are simulated to a later one."""

import math
from collections.abc import Mapping
from contextlib import suppress

from .. import _engine
from ..diagnostics.verdict import Kind
from ..errors import ModelError, NotApplicable
from ..language.queries import Cumulative, Query, Reach, TimeAverage, ValueAt, ceiling
from ..result import Result
from ..runs.report import report
from ..runs.run import Run
from ..runs.stream import Progress, Stream
from ..session import SIMULATING, Session
from ..simulation.dated import Dated, can_date
from ..simulation.samplers import Witness
from ..simulation.schemes import Candidate
from .estimation import answer

_MOST_POINTS = 1000
"""Each adds to the cost of every replication."""
_LOG_LEAST_SHARE = math.log(0.1)
"""The checks of a run vouch for its whole, and could miss a route that matters only to a smaller share of it."""
_FIRST_SHARE, _MARGIN = 0.2, 1.1
"""The share of the later point's replications that shows what the others need, and what is run beyond that need."""
_DOUBTED_GROWTH, _MOST_GROWTH = 1.5, 4.0
"""From one look at the points to the next, as for a single estimate."""
_SET_UP_WORK, _MOST_SAVED = 3e7, 4
"""A point's own run costs its steps and about this much, in steps on the table. No more runs than so many are saved,
since one of them would in turn answer the points before it."""
_SHARED = "The paths were those of the point at the time {:g}, read at this time."


def earlier_points(
    last: tuple[float, Result, Run], queries: Mapping[float, Query], candidate: Candidate, session: Session
) -> dict[float, Result]:
    """Return a result for those of the `queries` that the sampler of a point that has converged can vouch for.

    Some of them may be less precise than was asked.
    """
    horizon, result, run = last
    times = sorted(time for time in queries if 0 < time < horizon)[-_MOST_POINTS:]
    if not isinstance(query := queries[horizon], Reach | ValueAt | TimeAverage | Cumulative):
        return {}
    runs = [run]
    with suppress(NotApplicable, ModelError, _engine.Exhausted, _engine.OutOfTime):
        if isinstance(query, ValueAt) and can_date(run.streams[0].sampler):
            # Paths that are steered to the horizon pass the event only then. Those of the average do so at all times.
            average = TimeAverage(query.model, query.name, query.overrides, query.reward, query.time)
            if not answer(average, candidate, session, runs.append).converged or len(runs) == 1:
                return {}
        if len(runs[-1].parts) == 1 and can_date(runs[-1].streams[0].sampler):
            return _Reading(query, times, result, runs[-1].streams[0], session).results(horizon)
    return {}


class _Reading:
    """Further paths like those of the stream that gave `result`, read at each of the `times`."""

    def __init__(self, query: Query, times: list[float], result: Result, own: Stream, session: Session) -> None:
        self._query, self._times, self._result, self._own, self._session = query, times, result, own, session
        self._dated = Dated(own.sampler, times, isinstance(query, ValueAt), own.steps_each)
        self._dated.witness = Witness(own.sampler.description, own.tally.log_mean, own.rel_error)
        self._whole, self._each = Stream(self._dated, session.new_key()), self._dated.for_one_time()

    def results(self, horizon: float) -> dict[float, Result]:
        session, whole = self._session, self._whole
        wanted = session.replications or max(_FIRST_SHARE * self._own.tally.count, whole.least_round)
        with session.doing(SIMULATING):
            while whole.tally.count < wanted and whole.extend(wanted - whole.tally.count):
                if whole.tally.count >= wanted and not session.replications:
                    wanted = self._worthwhile()
        if any(doubt.kind is Kind.LASTING for doubt in whole.doubts()):
            return {}
        session.notes = [_SHARED.format(horizon), *self._result.explanation]
        return {time: self._reported(time, stream) for time, stream in self._vouched().items()}

    def _reported(self, time: float, stream: Stream) -> Result:
        query, log_span = self._query, math.log(time) if isinstance(self._query, TimeAverage) else 0.0
        run = Run([stream], lambda logs: logs[0] - log_span, self._session)
        return report(query.name, ceiling(query), stream.sampler.method, run, self._session, None)

    def _vouched(self) -> dict[float, Stream]:
        """A plain count of hits needs no one to vouch for it."""
        streams = {}
        for time, tally in zip(self._times, self._dated.tallies, strict=True):
            log_share = tally.log_mean - self._own.tally.log_mean
            if isinstance(self._query, ValueAt):
                log_share = min(log_share + math.log(time), tally.log_mean - self._result.log10 * math.log(10))
            if tally.hits and (log_share > _LOG_LEAST_SHARE or self._own.sampler.is_bernoulli):
                streams[time] = Stream(self._each, self._whole.key, Progress(pooled=tally))
        return streams

    def _worthwhile(self) -> float:
        """Return the most replications that cost less than the runs which they save."""
        count, growths = self._whole.tally.count, list[float]()
        for stream in self._vouched().values():
            is_doubted = any(doubt.kind is Kind.PASSING for doubt in stream.doubts())
            growths.append(max((stream.rel_error / self._session.rel_error) ** 2, _DOUBTED_GROWTH * is_doubted))
        saving = (self._result.steps + _SET_UP_WORK / self._dated.step_cost) / max(self._whole.tally.steps, 1)
        ranked = enumerate(sorted(growths), 1)
        growth = max((each for saved, each in ranked if each < min(saved, _MOST_SAVED) * saving), default=0)
        return min(_MARGIN * growth, _MOST_GROWTH) * count if growth > 1 else count
