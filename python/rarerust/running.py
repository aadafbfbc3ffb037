"""Rounds of replications, until the answer is precise and trusted or the budget is spent.

The size of a round depends only on what the earlier ones gave, never on the clock or the number of threads, so a
seed fixes every bit of a run that is not cut short.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from . import _engine
from .plans import Bounds
from .result import percentage, scientific
from .sampling import BlockSampler, Key
from .session import UNLIMITED, Session
from .sums import Sums
from .tally import Tally

_FIRST_ROUND = 16
_MOST_BLOCKS, _MOST_AT_ONCE = 2**16, 4096
"""The blocks of a round, and those whose tallies are held at one time."""
_ROUNDING = 1e-10
"""The relative error of an exact solution."""
MOST_DISAGREEMENT = 4.5
"""In standard errors. Two honest estimates differ by more about once in 150,000 runs."""


@dataclass(eq=False)
class Stream:
    """One sampler's replications so far."""

    sampler: BlockSampler
    key: Key
    sums: Sums = field(default_factory=Sums)

    @property
    def tally(self) -> Tally:
        """Their sums."""
        return self.sums.tally

    @property
    def steps_each(self) -> float:
        """The mean number of steps in a replication."""
        return max(self.tally.steps / max(self.tally.count, 1), 1.0)

    def extend(self, count: float, block_allowance: float = UNLIMITED) -> bool:
        """Add up to `count` replications, in one round. Returns whether the whole round was run."""
        self.plan(count)
        while self.sums.due:
            if not self.advance(_MOST_AT_ONCE, block_allowance):
                return False
        return True

    def plan(self, count: float) -> None:
        """Begin a round of up to `count` replications."""
        sampler, count = self.sampler, math.ceil(min(count, max(7 * self.tally.count, _FIRST_ROUND)))
        size = min(int(sampler.block_steps / self.steps_each), count // sampler.least_blocks)
        size = max(size, sampler.lanes if count >= 3 * sampler.lanes else 1)
        most = min(max(self.sums.blocks // 2, 8 * sampler.least_blocks), _MOST_BLOCKS)
        self.sums = self.sums.with_round(min(count, most * size), size)

    def advance(self, most: int, block_allowance: float = UNLIMITED) -> bool:
        """Run up to `most` blocks of the round. Returns whether none was cut short."""
        blocks = self.sums.upcoming(most)
        tallies, interruption = self.sampler.run(self.key, blocks, block_allowance)
        self.sums = self.sums.plus(tallies)
        if interruption:
            raise interruption
        return len(tallies) == len(blocks)

    @property
    def rel_error(self) -> float:
        """The error that is reported."""
        return self.tally.widened_error(self.sampler.paths_each) if self.sampler.widens else self.tally.rel_error

    def doubt(self) -> str | None:
        """Why that cannot be trusted yet, if it cannot."""
        return self.tally.doubt(self.sampler.widens)

    def objections(self) -> list[str]:
        """Why the estimate is not to be trusted, however long the run."""
        sampler, witness, ours = self.sampler, self.sampler.witness, self.tally
        found, estimate = list(sampler.doubts), f"{sampler.description} gives {_shown(ours.log_mean, ours.rel_error)}"
        if ours.hits and sampler.log_floor - ours.log_mean > MOST_DISAGREEMENT * self.rel_error:
            floor = scientific(sampler.log_floor / math.log(10))
            found.append(f"A route to the event was missed: {estimate}, and a part of the table alone gives {floor}.")
        if witness is not None and ours.hits:
            distance = abs(ours.log_mean - witness.log_value) / math.hypot(ours.rel_error, witness.rel_error)
            if distance > MOST_DISAGREEMENT:
                found.append(
                    f"Two methods disagree: {estimate}, and {witness.description} gave "
                    f"{_shown(witness.log_value, witness.rel_error)}. One of them is wrong, more often the lower."
                )
        return found


Part = Stream | Bounds
Runner = Callable[[Stream, Callable[[], None]], None]
"""Runs what is left of a stream's round, and calls back whenever the sums have grown. Raises `OutOfTime`."""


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
        return int(min(max(steps / stream.steps_each / stream.sums.block_size, 1), _MOST_AT_ONCE))


class LocalRunner:
    """A `Runner` on this process's threads, which calls back about every `seconds`."""

    def __init__(self, threads: int, seconds: float | None = None) -> None:
        self.threads, self.seconds = threads, seconds
        self._paces: dict[Stream, Pace] = {}

    def __call__(self, stream: Stream, progressed: Callable[[], None]) -> None:
        pace = self._paces.setdefault(stream, Pace())
        busy = self.threads * stream.sampler.least_blocks // 4 if self.threads > 1 else 1
        while stream.sums.due:
            began, steps = time.monotonic(), stream.tally.steps
            if not stream.advance(max(pace.blocks(stream, self.seconds), busy) if self.seconds else _MOST_AT_ONCE):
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

    def doubts(self) -> list[str]:
        """Why the error cannot be trusted. Only the tallies' doubts make the run go on."""
        passing = [doubt for stream in self.streams if (doubt := stream.doubt())]
        return [*passing, *(objection for stream in self.streams for objection in stream.objections())]

    def finish(self, on_progress: Callable[[Run], None], runner: Runner | None = None) -> None:
        """Complete the round under way, and run more until none is needed. Raises `OutOfTime` at the deadline."""
        runner = runner or LocalRunner(self.session.thread_count)
        while any(stream.sums.due for stream in self.streams) or self._plan_round():
            for stream in self.streams:
                runner(stream, lambda: on_progress(self))

    def _plan_round(self) -> bool:
        wanted = self._shortfalls()
        for stream, count in wanted:
            stream.plan(count)
        return bool(wanted)

    def _shortfalls(self) -> list[tuple[Stream, float]]:
        if (fixed := self.session.replications) is not None:
            return [(stream, fixed - stream.tally.count) for stream in self.streams if stream.tally.count < fixed]
        doubted = [stream for stream in self.streams if stream.doubt()]
        if self.rel_error <= self.session.rel_error and not doubted:
            return []
        # A widened error can fall much faster than a standard one.
        wanted = {
            stream: min(count, 2 * stream.tally.count) if stream.rel_error > stream.tally.rel_error else count
            for stream, count in self._optimal_counts().items()
        }
        growth = {stream: 0.5 if stream.tally.hits >= 100 else 7.0 for stream in doubted}
        shortfalls = [
            (stream, max(wanted.get(stream, 0) - stream.tally.count, growth.get(stream, 0) * stream.tally.count))
            for stream in self.streams
        ]
        short = [(stream, max(count, _FIRST_ROUND)) for stream, count in shortfalls if count > 0 or stream in doubted]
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


def _shown(log: float, rel_error: float) -> str:
    return f"{scientific(log / math.log(10))} ± {percentage(rel_error)}"


def _rel_error(part: Part) -> float:
    if isinstance(part, Stream):
        return part.rel_error
    if part.log_lower == part.log_upper:
        return _ROUNDING if math.isfinite(part.log_lower) and part.log_lower != 0 else 0.0
    return math.expm1(min(part.log_upper - part.log_lower, 700)) / 2 + _ROUNDING
