"""Samplers whose paths the engine can follow one by one, to note more of them than what they earn."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..chain.bounds import Profile
from ..errors import NotApplicable, OptionError
from .samplers import Batch, Block, BlockSampler
from .tally import Tally
from .walk import EngineSampler, Walk

_AT_ONCE = 64
"""Blocks."""
_INHERITED = ("method", "description", "step_cost", "witness", "log_floor", "doubts", "widens", "paths_each")


def can_watch(sampler: BlockSampler) -> bool:
    """Whether its paths go one by one, with or without weight windows, and keep to one set of rates."""
    if not isinstance(sampler, EngineSampler) or isinstance(rates := sampler.walk.biasing.rates, np.ndarray):
        return False
    problem, kind = sampler.walk.problem, sampler.spec["kind"]
    is_released = rates is not None and problem.running is not None and problem.horizon == math.inf
    return not is_released and (kind == "direct" or (kind == "windows" and not sampler.spec["chains"]))


def off_the_table(walk: Walk) -> tuple[Walk, Any]:
    """Return the same walk on the fly, and the guide that it must look up on the table, if it has one."""
    if walk.table is None:
        return walk, None
    guide = walk.biasing.guide or walk.importance
    if guide is None or not isinstance(score := guide.score, Profile | np.ndarray):
        return Walk(walk.problem, walk.importance, walk.biasing, on_the_fly=True), None
    times, scores = (score.times.tolist(), score.scores) if isinstance(score, Profile) else ([], score)
    return Walk(walk.problem, on_the_fly=True), (
        walk.table.native,
        times,
        scores.ravel(),
        walk.biasing.guide is not None,
    )


class Watching(BlockSampler):
    """Takes the place of a sampler, with all that is known of it."""

    def __init__(self, sampler: BlockSampler) -> None:
        self.watched = sampler
        for name in _INHERITED:
            setattr(self, name, getattr(sampler, name))

    def explaining(self) -> AbstractContextManager[None]:
        return self.watched.explaining()

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        raise NotApplicable("A sampler that is watched has no replications to hand out.")

    def in_parts(self, blocks: Sequence[Block], run: Callable[[Sequence[Block]], Batch]) -> Batch:
        """Run the blocks a few at a time, so that what is noted of them takes little memory."""
        tallies = list[Tally]()
        for first in range(0, len(blocks), _AT_ONCE):
            try:
                with self.explaining():
                    done, signal = run(some := blocks[first : first + _AT_ONCE])
            except _engine.OutOfTime:
                break
            except ValueError as error:
                raise OptionError(f"The estimator cannot run: {error}.") from None
            tallies += done
            if signal or len(done) < len(some):
                return Batch(tallies, signal)
        return Batch(tallies)
