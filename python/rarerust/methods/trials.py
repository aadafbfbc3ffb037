"""Pilot runs of whole estimators: to rank them, and to check one against another. They are measured in steps."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..diagnostics.witness import LEAST_PILOT_HITS, is_short_of
from ..errors import NotApplicable, PluginError
from ..runs.stream import Stream
from ..simulation.problem import Problem
from ..simulation.samplers import BlockSampler
from ..simulation.schemes import Candidate
from ..simulation.tally import Tally

PILOT_WORK = 1e7
"""Work is counted in steps on the table."""
ENOUGH_HITS = 300
_STARTING_STEPS = 5
"""What it costs to begin a replication."""


@dataclass(frozen=True)
class Trial:
    """What a candidate did in its pilot."""

    candidate: Candidate
    sampler: BlockSampler
    tally: Tally

    @property
    def unit_work(self) -> float:
        """The work to a relative error of one."""
        tally = self.tally
        if tally.hits < LEAST_PILOT_HITS:
            return math.inf
        return tally.rel_variance * tally.steps / tally.count * self.sampler.step_cost

    def is_short_of(self, others: Iterable["Trial"]) -> bool:
        """Whether it is so far below one of them that it must have missed a route."""
        return any(is_short_of(self.tally, other.tally) for other in others)

    def __str__(self) -> str:
        tally = self.tally
        outcome = f"{self.candidate}: {tally.hits:,} hits in {tally.steps:,} steps"
        if self.unit_work == math.inf:
            return outcome
        return f"{outcome}, which promises 1% in {1e4 * self.unit_work / self.sampler.step_cost:.1e} steps"


def attempt(
    problem: Problem, candidate: Candidate, work: float = PILOT_WORK, share: float = 0.8, hits: int = ENOUGH_HITS
) -> Trial | None:
    """Set a candidate up and run it for `work`, or longer after a costly set-up, in a `share` of the time."""
    session, before = problem.session, problem.session.pilot_steps
    stream = None
    with session.attempt(share):
        try:
            stream = Stream(problem.resolver.sampler(problem, candidate), session.new_key())
        except (NotApplicable, PluginError) as reason:
            session.notes.append(f"{candidate} does not apply. {reason}")
            return None
        allowance = max(work / stream.sampler.step_cost, min(session.pilot_steps - before, work / 5))
        while stream.tally.effective_hits < hits:
            left = allowance / (stream.steps_each + _STARTING_STEPS) - stream.tally.count
            if left <= 0 or not stream.extend(left, allowance / 4):
                break
    if stream is None:
        session.notes.append(f"{candidate} took too long to set up.")
        return None
    session.pilot_steps += stream.tally.steps
    return Trial(candidate, stream.sampler, stream.tally)
