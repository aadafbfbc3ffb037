"""Elasticities and paths from a simulation, by the score of the likelihood ratio.

Where cycles do not begin in one state, a path's score includes that of the cycles before it, for as long as the chain
takes to forget.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..chain.recipe import Recipe
from ..session import UNLIMITED
from ..simulation.batches import Batches
from ..simulation.problem import Problem
from ..simulation.samplers import Batch, Block, BlockSampler, Key
from ..simulation.tally import Tally
from ..simulation.walk import EngineSampler, Walk
from ..simulation.watching import can_watch, off_the_table
from .directions import Directions, Gauge
from .paths import FEWEST_PATHS, POINTS, Paths, normalised, sample_size
from .scores import GROUPS, Scores

_TELLING_JUMPS = 2_000_000
"""So many take about a tenth of a second to tell."""


def can_score(sampler: BlockSampler) -> bool:
    """Whether `Scored` can take its place."""
    return can_watch(sampler.inner if isinstance(sampler, Batches) else sampler)


class Scored(Scores):
    """Takes the place of a sampler that `can_score`, and keeps some paths if it `tells`."""

    def __init__(self, sampler: BlockSampler, problem: Problem, directions: Directions, tells: bool) -> None:
        inner = sampler.inner if isinstance(sampler, Batches) else sampler
        assert isinstance(inner, EngineSampler)
        constant, of_reward = directions.of_reward(problem)
        gauges = [*directions.gauges, *([] if problem.model.fluids else of_reward)]
        others = [*(each.channel for each in gauges), *(channel for channel, _ in directions.bends)]
        super().__init__(sampler, directions, [*range(directions.transitions), *others], constant)
        self._session, self._inner, self._width = problem.session, inner, len(problem.start) + len(problem.model.fluids)
        walk, self._guide = off_the_table(inner.walk)
        self._native = self._plain = _with_gauges(walk, gauges)
        self._spec: dict[str, Any] = {"gauged": [each.transition for each in directions.gauges], "groups": GROUPS}
        self._spec |= {"bends": [spec for _, spec in directions.bends], "lead": None}
        if isinstance(sampler, Batches):
            self._plain = _with_gauges(Walk(problem, on_the_fly=True), gauges)
            self.paths_each = min(sampler.paths_each, max(sampler.memory, 1))
            self._spec["lead"] = {"rows": sampler.states.tolist(), "memory": sampler.memory, "cycles": self.paths_each}
        self._room, self._stories = sample_size(self._width) * tells, list[tuple[Any, ...]]()
        """The log weight of each, its transitions, its duration and its course."""
        self._jumps = 0

    @property
    def _has_room(self) -> bool:
        return len(self._stories) < (self._room if self._jumps < _TELLING_JUMPS else min(self._room, FEWEST_PATHS))

    def run(self, key: Key, blocks: Sequence[Block], steps: float = UNLIMITED) -> Batch:
        def run(some: Sequence[Block]) -> Batch:
            spec, session = self._spec | {"tells": self._has_room}, self._session
            specs = self._inner.spec, spec, self._plain, self._guide
            done, signal = self._native.score(specs, key, some, session.thread_count, session.budget(steps))
            return Batch([self._note(*block) for block in done], signal)

        return self.in_parts(blocks, run)

    def paths(self) -> Paths | None:
        if not self._stories:
            return None
        logs, jumps, durations, courses = zip(*self._stories, strict=True)
        weights, states = normalised(np.array(logs)), np.reshape(courses, (len(logs), POINTS, -1))[..., : self._width]
        owners, transitions = np.arange(len(logs)).repeat([*map(len, jumps)]), np.concatenate(jumps).astype(np.intp)
        return Paths(weights, states[:, -1], owners, transitions, weights @ durations, np.tensordot(weights, states, 1))

    def _note(self, tally: Any, log_unit: float, sums: Sequence[Sequence[Floats]], stories: Sequence[Any]) -> Tally:
        rows, controls = map(np.array, sums)
        self.add(log_unit, rows, controls)
        for value, story in zip(rows[:, 0].tolist(), stories, strict=True):
            if story and value and self._has_room:
                self._jumps += len(story[0])
                self._stories.append((log_unit + math.log(value), *story))
        return Tally(*tally)


def _with_gauges(walk: Walk, gauges: Sequence[Gauge]) -> Any:
    """Return the engine's walk, on a chain that also keeps these up to date."""
    if not gauges:
        return walk.native
    nodes, (chain, *others) = [walk.chain.lower(gauge.tree) for gauge in gauges], walk.recipe.arguments
    source, spec = chain.arguments
    source = source | {"graph": source["graph"] | {"nodes": list(walk.chain.graph.nodes)}}
    gauged = Recipe("Chain", (source, spec | {"gauges": nodes}))
    return replace(walk.recipe, arguments=(gauged, *others)).make(walk.problem.session)
