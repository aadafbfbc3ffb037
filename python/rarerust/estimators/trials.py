"""Pilot runs of whole estimators: to rank them, and to check one against another. They are measured in steps."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import choices
from ..errors import NotApplicable, PluginError
from ..plans import Candidate
from ..problem import Problem
from ..running import Stream
from ..sampling import BlockSampler, Witness
from ..table import Table
from ..tally import Tally

PILOT_WORK = 1e7
"""Work is counted in steps on the table."""
_ENOUGH_HITS, _LEAST_HITS = 300, 5
_STARTING_STEPS = 5
"""What it costs to begin a replication."""
_ROUGHEST_WITNESS = 0.5
_NEAREST_STATES, _UNSEEN_CHANCE = 256, 1e-3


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
        if tally.hits < _LEAST_HITS:
            return math.inf
        return tally.rel_variance * tally.steps / tally.count * self.sampler.step_cost

    def __str__(self) -> str:
        tally = self.tally
        outcome = f"{self.candidate}: {tally.hits:,} hits in {tally.steps:,} steps"
        if self.unit_work == math.inf:
            return outcome
        return f"{outcome}, which promises 1% in {1e4 * self.unit_work / self.sampler.step_cost:.1e} steps"


def attempt(problem: Problem, candidate: Candidate, work: float = PILOT_WORK, share: float = 0.8) -> Trial | None:
    """Set a candidate up and run it for `work`, or longer after a costly set-up, in a `share` of the time."""
    session, before = problem._session, problem._session.pilot_steps
    stream = None
    with session.attempt(share):
        try:
            stream = Stream(choices.sampler(problem, candidate), session.new_key())
        except (NotApplicable, PluginError) as reason:
            session.notes.append(f"{candidate} does not apply. {reason}")
            return None
        allowance = max(work / stream.sampler.step_cost, min(session.pilot_steps - before, work / 5))
        while stream.tally.effective_hits < _ENOUGH_HITS:
            left = allowance / (stream.steps_each + _STARTING_STEPS) - stream.tally.count
            if left <= 0 or not stream.extend(left, allowance / 4):
                break
    if stream is None:
        session.notes.append(f"{candidate} took too long to set up.")
        return None
    session.pilot_steps += stream.tally.steps
    return Trial(candidate, stream.sampler, stream.tally)


def testimony(witness: Trial, winner: Trial, problem: Problem) -> Witness | None:
    """Return what an independent pilot says, if that can be held against the winner.

    An unbiased method that works badly comes out too low, and hardly ever far too high. So a pilot that the
    diagnostics doubt, or that could miss a rare jump, counts only if it is near or the higher one.
    """
    tally = witness.tally
    is_higher = tally.log_mean > winner.tally.log_mean
    is_near = winner.tally.log_mean - tally.log_mean < 2 * tally.rel_error < 2 * _ROUGHEST_WITNESS
    is_lower = not is_higher and not is_near
    if tally.hits < _LEAST_HITS or (is_lower and (tally.doubt() or _has_unseen_jump(problem))):
        return None
    return Witness(str(witness.candidate), tally.log_mean, tally.rel_error)


def _has_unseen_jump(problem: Problem) -> bool:
    """Whether some transition is so unlikely near the start that a pilot at the true rates would miss a route by it."""
    if problem._is_fluid:
        return False
    table, chances = Table(problem, _NEAREST_STATES), np.zeros(len(problem.model.transitions))
    np.maximum.at(chances, table.transitions, table.rates / table.exit_rates[table.sources])
    return bool(((chances > 0) & (chances < _UNSEEN_CHANCE)).any())
