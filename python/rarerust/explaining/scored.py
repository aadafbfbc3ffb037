"""Elasticities and paths from a simulation, by the score of the likelihood ratio.

Replications are summed in small groups, whose spread gives the errors. Where cycles do not begin in one state, a path's
score includes that of the cycles before it, for as long as the chain takes to forget.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..chain.recipe import Recipe
from ..errors import NotApplicable, OptionError
from ..session import UNLIMITED
from ..simulation.batches import Batches
from ..simulation.problem import Problem
from ..simulation.samplers import Batch, Block, BlockSampler, Key
from ..simulation.tally import Tally
from ..simulation.walk import EngineSampler, Walk
from .directions import Directions, Gauge
from .paths import POINTS, Findings, Path, sample_size

_GROUPS = 32
"""In a block."""
_AT_ONCE = 64
"""Blocks, so that their rows take little memory."""
_UNSEEN = 1.5
"""A jump that none of n paths made may be in so many n-ths of them."""
_INHERITED = ("method", "description", "step_cost", "witness", "log_floor", "doubts", "widens", "paths_each")


def can_score(sampler: BlockSampler) -> bool:
    """Whether its paths go one by one, with or without weight windows, and keep to one set of rates."""
    inner = sampler.inner if isinstance(sampler, Batches) else sampler
    if not isinstance(inner, EngineSampler) or inner.walk.table is not None:
        return False
    is_released = inner.walk.recipe.arguments[1]["release"]
    return not is_released and (
        inner.spec["kind"] == "direct" or (inner.spec["kind"] == "windows" and not inner.spec["chains"])
    )


class Scored(BlockSampler):
    """Takes the place of a sampler that `can_score`, and keeps some paths if it `tells`."""

    def __init__(self, sampler: BlockSampler, problem: Problem, directions: Directions, tells: bool) -> None:
        from scipy import sparse  # noqa: PLC0415 (slow to import)

        for name in _INHERITED:
            setattr(self, name, getattr(sampler, name))
        inner = sampler.inner if isinstance(sampler, Batches) else sampler
        assert isinstance(inner, EngineSampler)
        constant, of_reward = directions.of_reward(problem)
        gauges = [*directions.gauges, *([] if problem.model.fluids else of_reward)]
        self._session, self._inner, self._width = problem.session, inner, len(problem.start)
        self._native = self._plain = _with_gauges(inner.walk, gauges)
        self._spec: dict[str, Any] = {"gauged": [each.transition for each in directions.gauges], "groups": _GROUPS}
        self._spec |= {"bends": [spec for _, spec in directions.bends], "lead": None}
        if isinstance(sampler, Batches):
            self._plain = _with_gauges(Walk(problem, on_the_fly=True), gauges)
            self.paths_each = min(sampler.paths_each, max(sampler.memory, 1))
            self._spec["lead"] = {"rows": sampler.states.tolist(), "memory": sampler.memory, "cycles": self.paths_each}
        channels = [
            *range(directions.transitions),
            *(each.channel for each in gauges),
            *(c for c, _ in directions.bends),
        ]
        self._matrix, self._constant = sparse.csr_matrix(directions.matrix[channels]), directions.matrix.T @ constant
        self._room, self._paths = sample_size(self._width) * tells, list[Path]()
        self._log_unit, self._groups, self._sums = -math.inf, 0, np.zeros((5, len(directions.names)))
        """Those of the groups' values v and derivatives g: v, g, v², vg and g²."""

    def explaining(self) -> AbstractContextManager[None]:
        return self._inner.explaining()

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        raise NotApplicable("A scored sampler has no replications to hand out.")

    def run(self, key: Key, blocks: Sequence[Block], steps: float = UNLIMITED) -> Batch:
        session, tallies = self._session, list[Tally]()
        for first in range(0, len(blocks), _AT_ONCE):
            some, spec = blocks[first : first + _AT_ONCE], self._spec | {"tells": len(self._paths) < self._room}
            try:
                with self.explaining():
                    budget = session.budget(steps)
                    done, signal = self._native.score(
                        (self._inner.spec, spec, self._plain), key, some, session.thread_count, budget
                    )
            except _engine.OutOfTime:
                break
            except ValueError as error:
                raise OptionError(f"The estimator cannot run: {error}.") from None
            tallies += [self._add(*block) for block in done]
            if signal or len(done) < len(some):
                return Batch(tallies, signal)
        return Batch(tallies)

    def findings(self, tally: Tally) -> Findings:
        """Return what the replications of this tally have shown."""
        value, slope, squares, products, slopes = self._sums
        if not (self._groups > 1 and tally.hits):
            return Findings(np.full(len(value), np.nan), np.full(len(value), np.inf), [])
        ratios = slope / value
        spread = np.maximum(slopes - 2 * ratios * products + ratios**2 * squares, 0) * self._groups / (self._groups - 1)
        unseen = _UNSEEN / tally.effective_hits * (abs(self._matrix).max(axis=0).toarray().ravel())
        return Findings(ratios + self._constant, np.hypot(np.sqrt(spread) / value, unseen), self._paths)

    def _add(self, tally: Any, log_unit: float, rows: Sequence[Floats], stories: Sequence[Any]) -> Tally:
        self._groups += len(rows)
        if (values := (table := np.array(rows))[:, 0]).any():
            log_most = log_unit + math.log(values.max())
            if log_most > self._log_unit:
                self._sums *= np.exp((self._log_unit - log_most) * np.array([[1], [1], [2], [2], [2]]))
                self._log_unit = log_most
            table = table / values.max() * math.exp(log_most - self._log_unit)
            v, g = table[:, :1], table[:, 1:] @ self._matrix
            self._sums += np.array(
                np.broadcast_arrays(v.sum(), g.sum(axis=0), (v * v).sum(), (v * g).sum(axis=0), (g * g).sum(axis=0))
            )
        for value, story in zip(values.tolist(), stories, strict=True):
            if story and value and len(self._paths) < self._room:
                course = story[2].reshape(POINTS, -1)[:, : self._width]
                self._paths.append(Path(log_unit + math.log(value), story[0].astype(np.intp), story[1], course))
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
