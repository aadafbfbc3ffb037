"""Rounds of replications, until the answer is precise and trusted or the budget is spent.

The size of a round depends only on what the earlier ones gave, never on the clock or the number of threads, so a
seed fixes every bit of a run that is not cut short.
"""

import math
import time
from collections.abc import Callable, Sequence

from .. import _engine
from ..chain.bounds import Bounds
from ..diagnostics.tails import has_heavy_tail
from ..diagnostics.verdict import Doubt, Kind
from ..session import SIMULATING, Session
from .stream import MOST_AT_ONCE, Stream

_ROUNDING = 1e-10
"""The relative error of an exact solution."""
_FAR = 1.7
"""A run with this many times the error asked for has twice as much to do as it has done."""
_HOPELESS = 0.25
"""A heavy tail gets only this share of the patience."""


Part = Stream | Bounds
Runner = Callable[[Stream, Callable[[], None]], None]
"""Runs what is left of a stream's round, and calls back whenever the sums have grown. Raises `OutOfTime`."""


class Stalled(Exception):
    """The rare part has cost much more than its pilot promised, and is nowhere near its end."""


class Pace:
    """The measured speed of a sampler. It decides how blocks are handed out, which changes no bit."""

    def __init__(self) -> None:
        self._steps, self._seconds = 0.0, 1e-9

    def note(self, steps: int, seconds: float) -> None:
        """Take a measurement, which counts as much as all the earlier ones."""
        self._steps, self._seconds = self._steps / 2 + steps, self._seconds / 2 + seconds

    def blocks(self, stream: Stream, seconds: float) -> int:
        """Return how many blocks of the stream's round take about this time."""
        steps = seconds * self._steps / self._seconds
        return int(min(max(steps / stream.steps_each / stream.progress.block_size, 1), MOST_AT_ONCE))


class LocalRunner:
    """A `Runner` on this process's threads, which calls back about every `seconds`."""

    def __init__(self, threads: int, seconds: float | None = None) -> None:
        self.threads, self.seconds = threads, seconds
        self._paces: dict[Stream, Pace] = {}

    def __call__(self, stream: Stream, progressed: Callable[[], None]) -> None:
        pace = self._paces.setdefault(stream, Pace())
        busy = self.threads * stream.sampler.least_blocks // 4 if self.threads > 1 else 1
        while stream.progress.due:
            began, steps = time.monotonic(), stream.tally.steps
            if not stream.advance(max(pace.blocks(stream, self.seconds), busy) if self.seconds else MOST_AT_ONCE):
                raise _engine.OutOfTime
            pace.note(stream.tally.steps - steps, time.monotonic() - began)
            progressed()


class Run:
    """An estimate that is a function of independent parts. The first is the rare one."""

    def __init__(
        self,
        parts: Sequence[Part],
        combine: Callable[[Sequence[float]], float],
        session: Session,
        earlier_seconds: float = 0.0,
    ) -> None:
        self.parts, self.combine, self.session, self._earlier_seconds = parts, combine, session, earlier_seconds
        self.streams = [part for part in parts if isinstance(part, Stream)]

    @property
    def seconds(self) -> float:
        """The time taken, with that of the calls which this one resumes."""
        return self._earlier_seconds + self.session.seconds

    @property
    def logs(self) -> list[float]:
        """The logarithm of each part's estimate."""
        return [part.log_lower if isinstance(part, Bounds) else part.tally.log_mean for part in self.parts]

    def elasticities(self) -> list[float]:
        """For each part, the relative change of the answer per relative change of that part."""
        logs, nudge = self.logs, 1e-5
        if len(logs) == 1 or not math.isfinite(value := self.combine(logs)):
            return [1.0] * len(logs)
        nudged = ([*logs[:i], logs[i] + nudge, *logs[i + 1 :]] for i in range(len(logs)))
        return [(self.combine(other) - value) / nudge for other in nudged]

    def errors(self) -> list[float]:
        """What each part adds to the relative error of the answer (the delta method)."""
        pairs = zip(self.parts, self.elasticities(), strict=True)
        errors = ((_rel_error(part), abs(elasticity)) for part, elasticity in pairs)
        return [error if error in (0, math.inf) else error * elasticity for error, elasticity in errors]

    @property
    def rel_error(self) -> float:
        """The standard error over the answer."""
        return math.hypot(*self.errors())

    def doubts(self) -> list[Doubt]:
        """Why the error cannot be trusted, the passing doubts first. Only those make the run go on."""
        doubts = dict.fromkeys(doubt for stream in self.streams for doubt in stream.doubts(self.session.limit))
        return sorted(doubts, key=lambda doubt: doubt.kind.value)

    @property
    def is_finished(self) -> bool:
        """Whether it needs no further replication."""
        return not (any(stream.progress.due for stream in self.streams) or self._shortfalls())

    def finish(self, on_progress: Callable[["Run"], None], runner: Runner | None = None) -> None:
        """Complete the round under way, and run more until none is needed. Raises `OutOfTime` or `Stalled`."""
        runner = runner or LocalRunner(self.session.thread_count)
        while not self.is_finished:
            is_under_way = any(stream.progress.due for stream in self.streams)
            if not is_under_way and self._is_stalled():
                raise Stalled
            for stream, count in () if is_under_way else self._shortfalls():
                stream.plan(count)
            with self.session.doing(SIMULATING):
                for stream in self.streams:
                    runner(stream, lambda: on_progress(self))

    def with_parts(self, parts: Sequence[Part]) -> "Run":
        """Return the run with other parts. Those that stay keep their replications."""
        return Run(parts, self.combine, self.session, self._earlier_seconds)

    def _is_stalled(self) -> bool:
        rare = self.parts[0]
        if not isinstance(rare, Stream) or self.session.replications is not None:
            return False
        spent = rare.tally.steps * rare.sampler.step_cost / rare.sampler.patience
        is_far = self.errors()[0] > _FAR * self.session.rel_error
        return (is_far and spent > 1) or (has_heavy_tail(rare.tally) and spent > _HOPELESS)

    def _shortfalls(self) -> list[tuple[Stream, float]]:
        if (fixed := self.session.replications) is not None:
            return [(stream, fixed - stream.tally.count) for stream in self.streams if stream.tally.count < fixed]
        doubted = [stream for stream in self.streams if any(doubt.kind is Kind.PASSING for doubt in stream.doubts())]
        if self.rel_error <= self.session.rel_error and not doubted:
            return []
        # A widened error can fall much faster than a standard one, and with it what the other parts need.
        is_widened = any(stream.rel_error > stream.tally.rel_error for stream in self.streams)
        wanted = {
            stream: min(count, 2 * stream.tally.count) if is_widened else count
            for stream, count in self._optimal_counts().items()
        }
        growth = {stream: 0.5 if stream.tally.hits >= 100 else 7.0 for stream in doubted}
        shortfalls = [
            (stream, max(wanted.get(stream, 0) - stream.tally.count, growth.get(stream, 0) * stream.tally.count))
            for stream in self.streams
        ]
        short = [
            (stream, max(count, stream.least_round)) for stream, count in shortfalls if count > 0 or stream in doubted
        ]
        return short or [(stream, 0.1 * stream.tally.count) for stream in self.streams]

    def _optimal_counts(self) -> dict[Stream, float]:
        """The replications of each part that reach the precision at the least cost (Neyman's allocation)."""
        errors = self.errors()
        if not all(map(math.isfinite, errors)):
            return {}
        pairs = [(part, error) for part, error in zip(self.parts, errors, strict=True) if isinstance(part, Stream)]
        deviations = {stream: error * math.sqrt(stream.tally.count) for stream, error in pairs}
        costs = {stream: math.sqrt(stream.steps_each * stream.sampler.step_cost) for stream in deviations}
        total = sum(deviations[stream] * costs[stream] for stream in deviations) / self.session.rel_error
        return {s: 1.05 * total * deviations[s] / costs[s] / self.session.rel_error for s in deviations}


def _rel_error(part: Part) -> float:
    if isinstance(part, Stream):
        return part.rel_error
    if part.log_lower == part.log_upper:
        return _ROUNDING if math.isfinite(part.log_lower) and part.log_lower != 0 else 0.0
    return math.expm1(min(part.log_upper - part.log_lower, 700)) / 2 + _ROUNDING
