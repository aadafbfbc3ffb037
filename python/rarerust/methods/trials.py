"""Pilot runs of whole estimators: to rank them, and to check one against another. They are measured in steps."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..diagnostics.tails import has_heavy_tail
from ..diagnostics.witness import LEAST_PILOT_HITS, is_short_of
from ..errors import NotApplicable, PluginError
from ..runs.stream import FIRST_ROUND, Stream
from ..session import Session
from ..simulation.problem import Problem
from ..simulation.samplers import LANES, BlockSampler
from ..simulation.schemes import Candidate
from ..simulation.tally import Tally

PILOT_WORK = 1e7
"""Work is counted in steps on the table."""
_ENOUGH_HITS, _SHARE_OF_RUN = 300, 0.25
_HEAVY_TAIL = 10
"""A run with a heavy tail may never be trusted. It counts as this many times as long as its variance says."""
_MILD_UNEVENNESS = 10.0
"""Hits of this relative variance come with a tail that the pilot has not seen, which about doubles the work."""
_TELLING_HITS = 30
_STARTING_STEPS = 5
"""What it costs to begin a replication."""


@dataclass(frozen=True)
class Trial:
    """What a candidate did in its pilot."""

    candidate: Candidate
    sampler: BlockSampler
    tally: Tally
    longer: "Trial | None" = None
    """What the same method did on long paths, where that is cheaper."""

    @property
    def unit_work(self) -> float:
        """The work to a relative error of one."""
        tally = self.tally
        if self.longer:
            return self.longer.unit_work
        if tally.hits < LEAST_PILOT_HITS:
            return math.inf
        work = tally.rel_variance * tally.steps / tally.count * self.sampler.step_cost
        unevenness = (tally.hits / tally.effective_hits - 1) / _MILD_UNEVENNESS if self.sampler.widens else 0.0
        return work * (_HEAVY_TAIL if has_heavy_tail(tally) else min(1 + unevenness, _HEAVY_TAIL))

    def is_even(self, most_variance: float) -> bool:
        """Whether there are hits enough to tell that a path has less than this relative variance."""
        tally = self.tally
        is_small = tally.rel_variance * self.sampler.paths_each < most_variance
        return is_small and tally.hits >= _TELLING_HITS and not has_heavy_tail(tally)

    def is_short_of(self, others: Iterable["Trial"]) -> bool:
        """Whether it is so far below one of them that it must have missed a route."""
        return any(is_short_of(self.tally, other.tally) for other in others)

    def __str__(self) -> str:
        if self.longer:
            return f"{self.longer}, on long paths"
        tally = self.tally
        if not tally.count:
            return f"{self.candidate}: stopped before its first replication ended"
        hits = "no hit" if not tally.hits else "1 hit" if tally.hits == 1 else f"{tally.hits:,} hits"
        outcome = f"{self.candidate}: {hits} in " + (
            f"{tally.steps:,} steps" if tally.steps else f"{tally.count:,} replications"
        )
        if self.unit_work == math.inf:
            return outcome
        steps = 1e4 * self.unit_work / self.sampler.step_cost
        return f"{outcome}, which " + (
            "is enough for 1%" if steps <= tally.steps else f"promises 1% in {steps:.1e} steps"
        )


def attempt(
    problem: Problem, candidate: Candidate, work: float = PILOT_WORK, share: float = 0.8, length: int = 1
) -> Trial | None:
    """Set a candidate up and run it for `work`, or longer after a costly set-up, in a `share` of the time.

    A pilot that has seen the event may go on for `length` times the work, to show the tail of its weights.
    """
    session, before = problem.session, problem.session.pilot_steps
    stream = None
    with session.attempt(share):
        try:
            with session.doing(set_up_phase(candidate)):
                stream = Stream(problem.resolver.sampler(problem, candidate), session.new_key())
            with session.doing(f"pilot of {candidate.method}"):
                _run(stream, session, work, length, session.pilot_steps - before)
        except (NotApplicable, PluginError) as reason:
            if stream and isinstance(reason, PluginError):
                raise
            session.notes.append(f"{candidate} does not apply. {reason}")
            return None
    if stream is None:
        session.notes.append(f"{candidate} took too long to set up.")
        return None
    session.pilot_steps += stream.tally.steps
    return Trial(candidate, stream.sampler, stream.tally)


def set_up_phase(candidate: Candidate) -> str:
    """Return what a line of progress says while a candidate is set up."""
    if isinstance(candidate.importance, str):
        return f"building a guide ({candidate.importance})"
    return "solving" if candidate.method == "exact" else "setting up"


def _run(stream: Stream, session: Session, work: float, length: int, set_up: int) -> None:
    cost = stream.sampler.step_cost
    first, whole = (max(each / cost, min(set_up, each / 5)) for each in (work, length * work))
    while (wanted := _wanted(stream, math.isqrt(length) * _ENOUGH_HITS, session.rel_error)) > 0:
        allowance = whole if stream.tally.hits else max(first, whole / 3)
        left = allowance / (stream.steps_each + _STARTING_STEPS) - stream.tally.count
        is_full = stream.tally.count > 0 and left >= LANES
        speed = 1.0 if is_full else stream.sampler.lockstep_share
        count, most = min(left * speed, max(wanted, stream.least_round)), whole * speed
        if left <= 0 or not stream.extend(count, most if is_full and stream.sampler.company else most / 4):
            break


def gets_home(sampler: BlockSampler, problem: Problem) -> bool:
    """Whether a few replications end soon, as they do not if some stray into another well."""
    stream = Stream(sampler, problem.session.new_key())
    return stream.extend(FIRST_ROUND, PILOT_WORK / sampler.step_cost / 4)


def _wanted(stream: Stream, most_hits: float, rel_error: float) -> float:
    """Return how many more replications bring enough effective hits. Beyond the least, that is a share of the run's."""
    tally = stream.tally
    if tally.hits < LEAST_PILOT_HITS:
        return math.inf
    of_run = _SHARE_OF_RUN * (1 - tally.effective_hits / tally.count) / rel_error**2
    hits = max(min(most_hits, of_run), _ENOUGH_HITS)
    return 0.0 if tally.effective_hits >= hits else tally.count * (1.1 * hits / tally.effective_hits - 1)
