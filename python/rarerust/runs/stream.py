"""One sampler's replications so far, with all that is needed to go on from the middle of a round.

Floating-point sums depend on how they are grouped. The groups here follow from the blocks alone, so it makes no
difference to any bit whether the blocks arrive one by one, all at once, or on either side of a restart.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..diagnostics.tails import first_widened_error, tail_doubt, widened_error
from ..diagnostics.verdict import Doubt, Kind
from ..diagnostics.witness import objections
from ..session import UNLIMITED
from ..simulation.samplers import LANES, Block, BlockSampler, Key
from ..simulation.tally import Tally

FIRST_ROUND = 16
_MOST_BLOCKS, MOST_AT_ONCE = 2**16, 4096
"""The blocks of a round, and those whose tallies are held at one time."""
_MOST_LOOSE = 64
_FEWEST_BLOCKS = 4
"""Blocks in lockstep want to be large, so a small round of them has only this many."""
_SPACING = 1.25
"""The ratio of replications from one milestone to the next."""
_MOST_SAMPLED = 2000


class Milestone(NamedTuple):
    """The estimate as it once stood."""

    replications: int
    log_mean: float
    rel_error: float
    effective_hits: float

    @classmethod
    def at(cls, tally: Tally) -> Milestone:
        """Return the estimate of a tally."""
        return cls(tally.count, tally.log_mean, tally.rel_error, tally.effective_hits)


@dataclass(frozen=True, eq=False)
class Progress:
    """It is replaced and never changed, so an interruption cannot leave it half updated. Its size is bounded."""

    pooled: Tally = field(default_factory=Tally)
    loose: tuple[Tally, ...] = ()
    """The latest blocks, whose group is not yet full."""
    blocks: int = 0
    due: int = 0
    """The replications that are left of the round."""
    block_size: int = 1
    milestones: tuple[Milestone, ...] = ()
    sample: Floats = field(default_factory=lambda: np.empty(0))
    """The logarithms of all the hits of the first `sampled_blocks` blocks."""
    sampled_blocks: int = 0

    @cached_property
    def tally(self) -> Tally:
        """All the replications so far."""
        return Tally.merge([self.pooled, *self.loose]) if self.loose else self.pooled

    @property
    def blocks_due(self) -> int:
        """The blocks that are left of the round."""
        return -(-self.due // self.block_size)

    def upcoming(self, most: int, skipping: int = 0) -> list[Block]:
        """Return the next blocks of the round."""
        places = range(self.blocks_due)[skipping : skipping + most]
        return [(self.blocks + i, min(self.block_size, self.due - i * self.block_size)) for i in places]

    def with_round(self, due: int, block_size: int = 1) -> Progress:
        """Begin a round, in place of what is left of the last."""
        return replace(self, pooled=self.tally, loose=(), due=due, block_size=block_size)

    def plus(self, tallies: Sequence[Tally]) -> Progress:
        """Add the next blocks of the round."""
        pooled, loose, due, milestones = self.pooled, list(self.loose), self.due, list(self.milestones)
        for tally in tallies:
            loose.append(tally)
            due -= tally.count
            count = pooled.count + len(loose) * self.block_size
            landmark = count >= _SPACING * (milestones[-1].replications if milestones else 12)
            if landmark or not due or len(loose) == _MOST_LOOSE:
                pooled, loose = Tally.merge([pooled, *loose]), []
                milestones += [Milestone.at(pooled)] if landmark else []
        blocks, (sample, sampled) = self.blocks + len(tallies), self._sampled(tallies)
        return Progress(pooled, tuple(loose), blocks, due, self.block_size, tuple(milestones), sample, sampled)

    def _sampled(self, tallies: Sequence[Tally]) -> tuple[Floats, int]:
        """A tally lists only its largest values, so the sample ends at the first block with more hits than that."""
        sample, sampled = self.sample, self.sampled_blocks
        for tally in tallies if sampled == self.blocks else ():
            if tally.hits > len(tally.largest) or len(sample) >= _MOST_SAMPLED:
                break
            if tally.hits:
                sample = np.append(sample, np.log(tally.largest[tally.largest > 0]) + tally.log_scale)
            sampled += 1
        return sample, sampled


@dataclass(eq=False)
class Stream:
    """One sampler's replications so far."""

    sampler: BlockSampler
    key: Key
    progress: Progress = field(default_factory=Progress)

    @property
    def tally(self) -> Tally:
        """Their sums."""
        return self.progress.tally

    @property
    def steps_each(self) -> float:
        """The mean number of steps in a replication."""
        return max(self.tally.steps / max(self.tally.count, 1), 1.0)

    @property
    def least_round(self) -> int:
        """Fewer replications are not worth a round."""
        least = 2 * LANES if self.sampler.company else FIRST_ROUND
        return least if self.tally.count else max(least, self.sampler.first_round)

    def extend(self, count: float, block_allowance: float = UNLIMITED) -> bool:
        """Add up to `count` replications, in one round. Returns whether the whole round was run."""
        self.plan(count if self.tally.count else min(count, FIRST_ROUND))
        while self.progress.due:
            if not self.advance(MOST_AT_ONCE, block_allowance):
                return False
        return True

    def plan(self, count: float) -> None:
        """Begin a round of up to `count` replications."""
        sampler, count = self.sampler, math.ceil(min(count, max(7 * self.tally.count, self.least_round)))
        size = min(int(sampler.block_steps / self.steps_each), count // sampler.least_blocks)
        size = max(size, sampler.lanes if count >= 3 * sampler.lanes else 1)
        if sampler.company and count >= LANES:
            fewest = count // min(sampler.least_blocks, _FEWEST_BLOCKS)
            size = max(size, min(fewest, sampler.company), LANES) // LANES * LANES
        most = min(max(self.progress.blocks // 2, 8 * sampler.least_blocks), _MOST_BLOCKS)
        self.progress = self.progress.with_round(min(count, most * size), size)

    def advance(self, most: int, block_allowance: float = UNLIMITED) -> bool:
        """Run up to `most` blocks of the round. Returns whether none was cut short."""
        blocks = self.progress.upcoming(most)
        tallies, interruption = self.sampler.run(self.key, blocks, block_allowance)
        self.progress = self.progress.plus(tallies)
        if interruption:
            raise interruption
        return len(tallies) == len(blocks)

    @property
    def rel_error(self) -> float:
        """The error that is reported."""
        widened = first_widened_error if self.sampler.version == 1 else widened_error
        return widened(self.tally, self.sampler.paths_each) if self.sampler.widens else self.tally.rel_error

    def doubts(self, limit: str = "max_seconds") -> Iterator[Doubt]:
        """Yield why that cannot be trusted. `limit` is the setting that ends the run."""
        if text := tail_doubt(self.tally, self.sampler.widens, limit):
            yield Doubt(Kind.PASSING, text)
        yield from (Doubt(Kind.LASTING, text) for text in objections(self.sampler, self.tally, self.rel_error))
