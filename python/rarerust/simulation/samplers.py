"""Samplers as the run loop sees them: sources of blocks of replications, each with a random stream of its own."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..chain.recipe import Recipe
from ..errors import NotApplicable, OptionError, PluginError
from ..hooks import blaming
from ..session import UNLIMITED, Session
from .schemes import Sampler
from .tally import Tally

if TYPE_CHECKING:
    from ..chain.payoff import Payoff

LANES = 32

Key = tuple[int, int]
Block = tuple[int, int]
"""An index and a number of replications."""


class Batch(NamedTuple):
    """The blocks that were finished, in order, and the interruption that cut them short, if one did."""

    tallies: list[Tally]
    interruption: BaseException | None = None


@dataclass(frozen=True)
class Witness:
    """An independent estimate of the same problem by another method, with which a run must not disagree."""

    description: str
    log_value: float
    rel_error: float


class BlockSampler(ABC):
    """`method` and `description` say which estimator made it."""

    method = ""
    description = ""
    is_bernoulli = False
    """Whether every replication is 0 or 1, so that a run with no hit still gives an upper bound."""
    step_cost = 1.0
    """Roughly what a step costs, in steps on the table."""
    block_steps = 400_000
    least_blocks = 16
    """Blocks of about `block_steps` are the unit of work, and a round has enough of them to share among threads."""
    lanes = 1
    """The replications that it runs side by side. A block has this many, however long, if the round allows."""
    first_round = 0
    """The fewest replications to begin with, where all earn something and a run that is any shorter is not trusted."""
    company = 0
    """The replications in a block that keep those lanes busy, if they move in lockstep."""
    lockstep_share = 1.0
    """What a step costs in such a block, over what it does in a small one."""
    paths_each = 1
    """The paths of which one replication is the mean."""

    witness: Witness | None = None
    log_floor = -math.inf
    """A lower bound that a truncated table has proved."""
    doubts: tuple[str, ...] = ()
    """Reasons to withhold `converged` that no number of replications can remove."""
    widens = False
    """Whether a somewhat heavy tail widens the error, in place of withholding `converged`. A learned h always has
    one, from the corners that its pilots seldom saw, so waiting for it to vanish could take for ever."""
    version = 2
    """That of the format in which its run was first saved."""

    companion: Callable[[Payoff], BlockSampler | None] | None = None
    """Makes the sampler for another part of a ratio, or returns None to leave that to plain simulation."""

    longer: BlockSampler | None = None
    """One with long paths, to take its place if every part of the ratio has one."""

    patience = math.inf
    """The work after which a run that is still far from its end asks the `successor`."""
    successor: Callable[[Tally], BlockSampler] | None = None
    """Plans again, given the run so far. It may return this sampler."""

    def form(self) -> dict[str, Any] | None:
        """Return the plain data from which it can be made again with no pilot, if there is any. Its keys are stored."""
        return None

    def explaining(self) -> AbstractContextManager[None]:
        """Turn a fault that the engine meets into an error that names its cause."""
        return nullcontext()

    @abstractmethod
    def run(self, key: Key, blocks: Sequence[Block], steps: float = UNLIMITED) -> Batch:
        """Run blocks until the deadline, or until one needs more than `steps`."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Return `count` replications."""


class NativeSampler(BlockSampler):
    """One of the engine's samplers, on the walk that a recipe makes."""

    def __init__(
        self,
        recipe: Recipe,
        spec: Mapping[str, Any],
        session: Session,
        explaining: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self.recipe, self.spec, self.session, self._explaining = recipe, spec, session, explaining
        self.native: _engine.Walk = recipe.make(session)
        self.lanes = LANES if spec["kind"] == "direct" else 1

    def explaining(self) -> AbstractContextManager[None]:
        return self._explaining()

    def form(self) -> dict[str, Any]:
        return {"walk": self.recipe, "spec": self.spec}

    def run(self, key: Key, blocks: Sequence[Block], steps: float = UNLIMITED) -> Batch:
        session = self.session
        try:
            with self.explaining():
                rows, signal = self.native.run(self.spec, key, blocks, session.thread_count, session.budget(steps))
        except (ValueError, _engine.Exhausted) as error:
            kind = OptionError if isinstance(error, ValueError) else NotApplicable
            raise kind(f"The estimator cannot run: {error}.") from None
        return Batch([Tally(*row) for row in rows], signal)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        tallies, interruption = self.run(draw_key(rng), [(index, 1) for index in range(count)])
        if interruption or len(tallies) < count:
            raise interruption or _engine.OutOfTime
        self.session.pilot_steps += sum(tally.steps for tally in tallies)
        return np.exp([tally.log_mean for tally in tallies])


class ComposedSampler(BlockSampler):
    """A sampler whose blocks are put together in Python, from arrays and from batch calls of the engine."""

    block_steps = 4_000_000
    least_blocks = 1

    def __init__(self, session: Session) -> None:
        self.session = session

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int, steps: float) -> tuple[Floats, int]:
        """Return the logarithms of `count` replications, and the steps taken. `steps` is the engine's allowance."""

    def run(self, key: Key, blocks: Sequence[Block], steps: float = UNLIMITED) -> Batch:
        tallies = []
        try:
            for index, count in blocks:
                self.session.budget()
                tallies.append(Tally.of(*self.draw(np.random.default_rng([*key, index]), count, steps)))
        except (_engine.OutOfTime, _engine.Exhausted):
            pass
        except KeyboardInterrupt as interruption:
            return Batch(tallies, interruption)
        return Batch(tallies)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        logs, steps = self.draw(rng, count, UNLIMITED)
        self.session.pilot_steps += steps
        return np.exp(logs)


class PluginSampler(ComposedSampler):
    """A plugin's own sampler. A replication counts as one step, plus those that it has the engine take."""

    block_steps = 100_000

    def __init__(self, sampler: Sampler, session: Session, method: str) -> None:
        super().__init__(session)
        self.sampler, self.method, self.description = sampler, method, method

    def draw(self, rng: np.random.Generator, count: int, steps: float) -> tuple[Floats, int]:
        before = self.session.pilot_steps
        with blaming(f"The sampler of {self.method!r}"):
            values = np.asarray(self.sampler.sample(rng, count), dtype=np.float64)
        taken, self.session.pilot_steps = self.session.pilot_steps - before, before
        if values.shape != (count,) or not ((values >= 0) & (values < np.inf)).all():
            raise PluginError(f"The sampler of {self.method!r} must return {count} finite, non-negative values.")
        with np.errstate(divide="ignore"):
            return np.log(values), count + taken


def draw_key(rng: np.random.Generator) -> Key:
    """Return a key for the engine's random streams."""
    return int(rng.integers(2**63)), int(rng.integers(2**63))
