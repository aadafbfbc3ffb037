"""Paths to a horizon whose earnings are sorted by when they came, so that they answer for earlier times too."""

import copy
import math
from collections.abc import Sequence

from ..session import UNLIMITED
from .samplers import Batch, Block, BlockSampler, Key
from .tally import Tally
from .walk import EngineSampler
from .watching import Watching, can_watch, off_the_table

_MOST_VALUES = 4_000_000
"""A block holds one for each replication and time."""


def can_date(sampler: BlockSampler) -> bool:
    """A fluid's reward changes within a stay, and a fixed delay may end on the very time, where rounding decides."""
    if not (isinstance(sampler, EngineSampler) and can_watch(sampler)):
        return False
    model = sampler.walk.problem.model
    return not model.fluids and all(clock.delay.name != "fixed" for clock in model.clocks)


class Dated(Watching):
    """Takes the place of a sampler that `can_date`, whose paths have about `steps_each` steps.

    `tallies` has one for each of the rising `times`: of the earnings so far or, with `rates`, per unit of time.
    """

    def __init__(self, sampler: BlockSampler, times: Sequence[float], rates: bool, steps_each: float) -> None:
        assert isinstance(sampler, EngineSampler)
        super().__init__(sampler)
        walk, guide = off_the_table(sampler.walk)
        self._native, self._session = walk.native, sampler.session
        self._specs = sampler.spec, {"times": list(times), "rates": rates}, guide
        self.block_steps = int(min(sampler.block_steps, steps_each * _MOST_VALUES / len(times)))
        self.tallies = [Tally()] * len(times)

    def run(self, key: Key, blocks: Sequence[Block], steps: float = UNLIMITED) -> Batch:
        def run(some: Sequence[Block]) -> Batch:
            session = self._session
            done, signal = self._native.date(self._specs, key, some, session.thread_count, session.budget(steps))
            for place, so_far in enumerate(self.tallies):
                self.tallies[place] = Tally.merge([so_far, *(Tally(*block[1 + place]) for block in done)])
            return Batch([Tally(*block[0]) for block in done], signal)

        return self.in_parts(blocks, run)

    def for_one_time(self) -> BlockSampler:
        """Return the sampler by which to judge one of the tallies. Evidence on the whole does not bear on it."""
        other = copy.copy(self)
        other.witness, other.log_floor = None, -math.inf
        return other
