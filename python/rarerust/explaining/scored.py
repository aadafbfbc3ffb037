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
from ..chain.bounds import Profile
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
_MOST_CONTROL, _TINY = 2.0, 1e-300
_INHERITED = ("method", "description", "step_cost", "witness", "log_floor", "doubts", "widens", "paths_each")


def can_score(sampler: BlockSampler) -> bool:
    """Whether its paths go one by one, with or without weight windows, and keep to one set of rates."""
    inner = sampler.inner if isinstance(sampler, Batches) else sampler
    if not isinstance(inner, EngineSampler) or isinstance(rates := inner.walk.biasing.rates, np.ndarray):
        return False
    problem, kind = inner.walk.problem, inner.spec["kind"]
    is_released = rates is not None and problem.running is not None and problem.horizon == math.inf
    return not is_released and (kind == "direct" or (kind == "windows" and not inner.spec["chains"]))


def _off_the_table(walk: Walk) -> tuple[Walk, Any]:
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
        self._session, self._inner, self._width = problem.session, inner, len(problem.start) + len(problem.model.fluids)
        walk, self._guide = _off_the_table(inner.walk)
        self._native = self._plain = _with_gauges(walk, gauges)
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
        self._log_unit, self._groups, self._sums = -math.inf, 0, np.zeros((3, len(directions.names)))
        """Those of the groups' values, derivatives and controls."""
        self._products = np.zeros((3, *self._sums.shape))
        self._of_controls = self._matrix[: directions.transitions + len(directions.gauges)]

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
                        (self._inner.spec, spec, self._plain, self._guide), key, some, session.thread_count, budget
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
        (v, g, c), squares = self._sums, self._products
        if not (self._groups > 2 and tally.hits):
            return Findings(np.full(len(v), np.nan), np.full(len(v), np.inf), [])
        # A control that has never fired would fit any noise, so its weight is held near its ideal.
        fitted = (squares[1, 2] - g / v * squares[0, 2]) / np.maximum(squares[2, 2], _TINY)
        weight = np.clip(fitted, 0, _MOST_CONTROL * v / tally.count)
        ratios = (g - weight * c) / v
        residual = np.array([-ratios, np.ones(len(v)), -weight])
        spread = (
            np.maximum(np.einsum("in,ijn,jn->n", residual, squares, residual), 0) * self._groups / (self._groups - 2)
        )
        unseen = _UNSEEN / tally.effective_hits * abs(self._matrix).max(axis=0).toarray().ravel()
        return Findings(ratios + self._constant, np.hypot(np.sqrt(spread) / v, unseen), self._paths)

    def _add(self, tally: Any, log_unit: float, sums: Sequence[Sequence[Floats]], stories: Sequence[Any]) -> Tally:
        rows, controls = map(np.array, sums)
        if (values := rows[:, 0].copy()).any():
            if (log_most := log_unit + math.log(values.max())) > self._log_unit:
                factors = np.exp([self._log_unit - log_most] * 2 + [0])
                self._sums *= factors[:, None]
                self._products *= np.outer(factors, factors)[:, :, None]
                self._log_unit = log_most
            rows *= math.exp(log_most - self._log_unit) / values.max()
        found = rows[:, :1], rows[:, 1:] @ self._matrix, controls @ self._of_controls
        groups = np.array(np.broadcast_arrays(*found))
        self._groups += len(rows)
        self._sums += groups.sum(axis=1)
        self._products += np.einsum("ign,jgn->ijn", groups, groups)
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
