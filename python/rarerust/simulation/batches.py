"""Replications of a long run that each follow a path through many cycles."""

import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..chain.recipe import Recipe
from .samplers import LANES, ComposedSampler, NativeSampler, draw_key


class Batches(ComposedSampler):
    """Batch means over A-cycles. Each batch follows a path of its own, after it has forgotten where it began.

    At each entrance of that path the inner sampler estimates one cycle, while the path goes on at the true rates.
    """

    def __init__(self, inner: NativeSampler, plain: Recipe, states: Ints, memory: int, paths_each: int) -> None:
        super().__init__(inner.session)
        self.inner, self.plain, self.states, self.memory = inner, plain, states, memory
        self.companion, self.witness, self.doubts = inner.companion, inner.witness, inner.doubts
        self.lockstep_share = inner.lockstep_share
        self.step_cost, self.widens, self.paths_each = inner.step_cost, inner.widens, paths_each

    def explaining(self) -> AbstractContextManager[None]:
        return self.inner.explaining()

    def form(self) -> dict[str, Any]:
        cycles = {"states": self.states, "memory": self.memory, "paths_each": self.paths_each}
        return {**self.inner.form(), "plain": self.plain, **cycles}

    def draw(self, rng: np.random.Generator, count: int, steps: float) -> tuple[Floats, int]:
        session, states, memory = self.session, self.states, self.memory
        origins = states[rng.integers(len(states), size=count)]
        with self.explaining():
            visited, walked = self.plain.make(session).entrances(
                origins, memory + self.paths_each, draw_key(rng), session.thread_count, session.budget(steps)
            )
            starts = visited.reshape(count, -1, states.shape[1])[:, memory:].reshape(-1, states.shape[1])
            logs, taken = self.inner.native.run_from(
                self.inner.spec,
                draw_key(rng),
                np.ascontiguousarray(starts),
                session.thread_count,
                session.budget(steps),
            )
        return np.logaddexp.reduce(logs.reshape(count, -1), axis=1) - math.log(self.paths_each), walked + taken


class LongPaths(ComposedSampler):
    """What a plain path earns from one entrance of its home to the first one after a long time.

    Whatever the reward, the mean is that of a cycle times one and the same factor (Wald's identity). But the lengths of
    the cycles nearly add up to a constant, so they hardly add to the variance of a ratio. `inner` walks to the
    horizon, `homing` to the next entrance, and `settling`, if given, for as long as a path takes to forget its start.
    """

    block_steps = 16_000_000
    company, first_round = 2 * LANES, 8 * LANES

    def __init__(self, inner: NativeSampler, homing: Recipe, settling: Recipe | None, states: Ints) -> None:
        super().__init__(inner.session)
        self.inner, self.homing, self.settling, self.states = inner, homing, settling, states
        self.step_cost = inner.step_cost

    def explaining(self) -> AbstractContextManager[None]:
        return self.inner.explaining()

    def form(self) -> dict[str, Any]:
        return {**self.inner.form(), "homing": self.homing, "settling": self.settling, "states": self.states}

    def draw(self, rng: np.random.Generator, count: int, steps: float) -> tuple[Floats, int]:
        session, states = self.session, self.states[rng.integers(len(self.states), size=count)]
        earnings, total = [], 0
        for leg in [*((self.settling, self.homing) if self.settling else ()), self.inner.recipe, self.homing]:
            with self.explaining():
                earned, ends, taken = leg.make(session).advance(
                    states, draw_key(rng), session.thread_count, session.budget(steps)
                )
            earnings.append(earned)
            states, total = ends.reshape(states.shape), total + taken
        with np.errstate(divide="ignore"):
            return np.log(earnings[-2] + earnings[-1]), total
