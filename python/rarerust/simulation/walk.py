"""The engine's dynamics for a problem, an importance and a biasing: on the table if there is one, else on the fly."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .. import _engine
from ..arrays import Floats, Ints
from ..chain.bounds import Profile
from ..chain.compiler import MOST_LOG_RATIO
from ..chain.recipe import Recipe
from ..chain.table import Table
from ..chain.trace import Trace
from ..errors import NotApplicable, OptionError
from ..language.expressions import Expr, Value
from .holding import holding
from .problem import Problem
from .samplers import LANES, NativeSampler
from .schemes import Biasing, Guide, Importance

_NO_COLUMN = np.empty(0)
_MOST_TICKS, _PAYING_TICKS = 2000, 160
_LOG_DROPPED = math.log(1e-9)
"""Paths that need more ticks are dropped, so they must be this small a share of the answer, however rare that is."""
_STATES_AT_ONCE = 2**16
_BRANCHING_ROUNDS = 16
"""Paths that split differ much in length, so a block needs this many for each lane, or most idle while the last end."""
_INSTRUCTIONS, _WEIGHING = 30, 4
"""A step on the table takes as long as so many of the machine's instructions, and weighing a step as so many such."""


class Walk:
    """`table` is None on the fly. With `integrate`, time is integrated out: by default, where that pays."""

    def __init__(
        self,
        problem: Problem,
        importance: Importance | None = None,
        biasing: Biasing | None = None,
        *,
        on_the_fly: bool = False,
        table: Table | None = None,
        integrate: bool | None = False,
    ) -> None:
        self.problem, self.importance, self.biasing = problem, importance, biasing or Biasing()
        self._scores_given = [part.score for part in (importance, self.biasing.guide) if part]
        self._guides = [score for score in self._scores_given if isinstance(score, Guide)]
        self.is_guided = bool(self._guides)
        self.doubts = tuple(dict.fromkeys(doubt for guide in self._guides for doubt in guide.doubts))
        self.table = None if on_the_fly else table or self._choose_table()
        if integrate and self.table and not self.table.complete and not self._has_arrays():
            self.table = Table(problem.chain, problem.session.max_states)
        self.ticks = self._count_ticks(integrate)
        self.step_cost = 1.0 + (self.ticks or 0) / 4
        self.chain = problem.chain
        self._biased_rates: list[int] | None = None
        self._nodes: dict[str, int] = {}
        timed, untimed_reward = problem.horizon < math.inf, problem.horizon == math.inf and problem.running is not None
        self._clock = {
            "horizon": problem.horizon,
            "forcing": self.biasing.forcing and timed,
            "release": self.biasing.rates is not None and untimed_reward,
        }
        try:
            self.recipe = self._on_the_fly() if self.table is None else self._tabulated(self.table)
            self.native: _engine.Walk = self.recipe.make(problem.session)
        except _engine.Exhausted:
            raise NotApplicable("The table is too large to simulate on. Lower max_states to go without.") from None

    @property
    def is_biased(self) -> bool:
        """Whether paths carry likelihood ratios."""
        return self.biasing.rates is not None or self.biasing.guide is not None or bool(self._clock["forcing"])

    @property
    def ideal_weight(self) -> dict[str, list[float]]:
        """h(start) / h(x), for an importance that is log h."""
        score = self.importance.score if self.importance else 0
        if isinstance(score, Profile | np.ndarray):
            start = float(score.scores[0, -1] if isinstance(score, Profile) else score[0])
        else:
            start = score.log_value if isinstance(score, Guide) else float(self.problem.evaluate([score])[0, 0])
        return {
            "scores": [start, start + 1],
            "log_weights": [0.0, -score.steepness if isinstance(score, Guide) else -1.0],
        }

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Wrap calls on `native` in this. Where a guide breaks down, `auto` may try another."""
        try:
            with self.chain.explaining(self._biased_rates):
                yield
        except OptionError as error:
            raise (NotApplicable(str(error)) if self.is_guided else error) from None

    def trace(self, starts: Ints, times_left: Floats | None = None, **limits: Any) -> Trace:
        """Write paths down, on the fly."""
        with self.explaining():
            return Trace.of(self.problem.chain, self.native, starts, times_left, **limits)

    def scores_at(self, states: Ints) -> Floats:
        """Return the importance in some states, of a walk on the fly that has one."""
        return self.chain.evaluate_nodes([self._nodes["score"]], states)[:, 0]

    def _has_arrays(self) -> bool:
        """Whether something has an entry for each state or edge of the problem's table."""
        return any(isinstance(part, np.ndarray | Profile) for part in (*self._scores_given, self.biasing.rates))

    def _choose_table(self) -> Table | None:
        needed, dynamics = self._has_arrays(), self.problem.session.dynamics
        if dynamics == "on-the-fly" or self._needs_the_fly():
            if needed:
                raise NotApplicable("An importance or biasing that is an array needs the table, not 'on-the-fly'.")
            return None
        try:
            return self.problem.solver.table(patient=needed or dynamics == "table")
        except NotApplicable:
            if needed or dynamics == "table":
                raise
            return None

    def _needs_the_fly(self) -> bool:
        """Whether something is a guide, or an expression of the time, which the table's columns cannot hold."""
        rates, chain = self.biasing.rates, self.problem.chain
        parts = [*self._scores_given, *(() if rates is None or isinstance(rates, np.ndarray) else rates)]
        timed = self.problem.horizon < math.inf
        expressions = [part for part in parts if isinstance(part, Expr) and timed]
        return self.is_guided or any(chain.graph.reads_time(chain.lower(part)) for part in expressions)

    def _count_ticks(self, integrate: bool | None) -> int | None:
        """Return so many ticks of the uniformised clock that the paths which need more do not matter."""
        table, horizon = self.table, self.problem.horizon
        ticks, most = math.inf, _MOST_TICKS if integrate else _PAYING_TICKS
        if integrate is not False and table and table.complete and self.biasing.guide is None and horizon < math.inf:
            mean = table.uniform_rate * horizon
            if mean < most:
                ticks = _poisson_cutoff(mean, self.problem.solver.log_share(table) + _LOG_DROPPED)
        if integrate and ticks > _MOST_TICKS:
            raise NotApplicable("Integrating time out needs a short horizon, a complete table and a biasing by rates.")
        return math.ceil(ticks) if ticks <= most else None

    def _on_the_fly(self) -> Recipe:
        guide, nodes, first = self.biasing.guide, self._nodes, next(iter(self._guides), None)
        steering = first.steer(self.chain) if first else None
        chain = self.chain = steering.chain if steering else self.chain
        if self.importance is not None:
            score = self.importance.score
            nodes["score"] = steering.score if steering and score is first else chain.lower(score, "The importance")
        changes: dict[str, Any] = {}
        if guide is not None:
            gains = steering.gains if steering and guide.score is first else self._gains(guide.score)
            self._biased_rates, changes = chain.steered_rates(gains), chain.steered(gains)
        elif self.biasing.rates is not None:
            self._biased_rates = changes["biased_rates"] = self._guarded_rates(self.biasing.rates)
        sampled = chain.recipe(**nodes, **changes)
        unbiased = self.problem.chain.recipe() if (nodes or changes) and self._clock["release"] else None
        choosing = 3.0 + math.log2(1 + len(chain.graph.rates)) + (_WEIGHING if steering else 0)
        self.step_cost = chain.slowness * (choosing + sampled.make(chain.session).cost() / _INSTRUCTIONS)
        recipe = Recipe("Walk.on_the_fly", (sampled, self._clock, unbiased), budgeted=False)
        if steering and guide and guide.score is first and recipe.make(chain.session).lockstep_share():
            with self.explaining():
                held = holding(steering, recipe.make(chain.session))
            return Recipe(recipe.constructor, (*recipe.arguments, held), budgeted=False)
        return recipe

    def _guarded_rates(self, rates: Sequence[Value] | Floats) -> list[int]:
        """Lower biased rates to be zero where the true ones are, and NaN where they would lose a useful jump."""
        chain = self.chain
        graph, zero, nan = chain.graph, chain.graph.constant(0), chain.graph.constant(math.nan)
        nodes = []
        for transition, (true, expression) in enumerate(zip(graph.rates, rates, strict=True)):
            rate = graph.node("checked", chain.lower(expression, "A biased rate"))
            if not self._is_surely_positive(rate, true):
                lost = graph.node("and", graph.node("eq", rate, zero), graph.node("not", chain.is_futile(transition)))
                rate = graph.node("select", lost, nan, rate)
            nodes.append(graph.node("select", graph.node("lt", zero, true), rate, zero))
        return nodes

    def _is_surely_positive(self, rate: int, true: int) -> bool:
        """Whether a checked rate is a positive constant times the true one, the common case that needs no test."""
        graph = self.chain.graph
        inner = graph.operands(rate)[0] if graph.operands(rate) else rate
        factors = graph.operands(inner) if graph.nodes[inner][0] == "mul" else (inner,)
        return all(factor == true or (graph.literal(factor) or 0) > 0 for factor in factors)

    def _gains(self, log_h: Value) -> list[int]:
        """Return the nodes of h(y) / h(x)."""
        graph, score = self.chain.graph, self.chain.lower(log_h, "The importance")
        rises = (graph.node("sub", graph.after(score, k), score) for k in range(len(graph.rates)))
        return [self.chain.bounded_exp(rise) for rise in rises]

    def _tabulated(self, table: Table) -> Recipe:
        problem, guide = self.problem, self.biasing.guide
        steering = guide.score if guide and isinstance(guide.score, Profile) else None
        given = self.importance.score if self.importance else None
        timed = steering or (given if isinstance(given, Profile) else None)
        if timed and self.importance and given is not timed:
            raise NotApplicable("A biasing that depends on the time needs the importance that it follows.")
        scores = _NO_COLUMN if timed or self.importance is None else self._scores(table, self.importance)
        rewards = [column if column.any() else _NO_COLUMN for column in problem.solver.rewards(table)]
        columns = [*rewards, scores, _NO_COLUMN if steering else self._log_biased_rates(table)]
        profile = timed and (timed.times.tolist(), timed.scores.ravel(), steering is not None)
        self.step_cost += 10 if steering else 0
        chain = self.problem.chain.recipe()
        states = Recipe("Table", (chain, table.limit), trailing=(table.discount,)).already(table.native)
        return Recipe("Walk.tabulated", (states, chain, self._clock, columns, profile, self.ticks))

    def _scores(self, table: Table, importance: Importance) -> Floats:
        score = importance.score
        scores = self.problem.evaluate([score], table.states)[:, 0] if isinstance(score, Expr) else np.asarray(score)
        if scores.shape != (len(table),):
            raise OptionError(f"The importance has the shape {scores.shape}, but the table has {len(table)} states.")
        if (invalid := np.isnan(scores) & table.is_live).any():
            state = self.chain.graph.describe(table.states[invalid.argmax()].tolist())
            raise OptionError(f"The importance is not a number in state {state}.")
        return np.where(np.isnan(scores), -np.inf, scores)

    def _log_biased_rates(self, table: Table) -> Floats:
        if self.biasing.rates is None and self.biasing.guide is None:
            return _NO_COLUMN
        useful = table.native.can_reach(self.problem.solver.earns(table) | table.is_frontier)[table.successors]
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.biasing.guide is not None:
                scores = self._scores(table, self.biasing.guide)
                gains = np.minimum(scores[table.successors] - scores[table.sources], MOST_LOG_RATIO)
                gains[np.isneginf(scores[table.sources]) & ~np.isneginf(scores[table.successors])] = 0.0
                logs = np.where(useful, np.log(table.rates) + gains, -np.inf)
            else:
                logs = np.log(self.edge_rates(table))
        if (invalid := ~(logs < np.inf) | (useful & np.isneginf(logs))).any():
            edge = invalid.argmax()
            name = self.problem.model.transitions[table.transitions[edge]].name
            raise self.chain.unsupported(name, table.states[table.sources[edge]].tolist())
        return logs

    def edge_rates(self, table: Table) -> Floats:
        """Return the biasing's rate for each edge of a table."""
        rates = self.biasing.rates
        if isinstance(rates, np.ndarray):
            if rates.shape != table.rates.shape:
                raise OptionError(f"The biasing has the shape {rates.shape} for {len(table.rates)} edges.")
            return rates
        chain = self.problem.chain
        nodes = [chain.lower(rate, "A biased rate") for rate in rates or ()]
        pieces = []
        for first in range(0, len(table), _STATES_AT_ONCE):
            last = min(first + _STATES_AT_ONCE, len(table))
            edges = slice(table.offsets[first], table.offsets[last])
            values = chain.evaluate_nodes(nodes, table.states[first:last])
            pieces.append(values[table.sources[edges] - first, table.transitions[edges]])
        return np.concatenate(pieces)


class EngineSampler(NativeSampler):
    """One of the engine's samplers on a problem's walk."""

    def __init__(self, walk: Walk, kind: str, **settings: Any) -> None:
        super().__init__(walk.recipe, {"kind": kind, **settings}, walk.problem.session, walk.explaining)
        self.walk = walk
        self.is_bernoulli = kind == "direct" and not walk.is_biased and not walk.problem.has_rewards and not walk.ticks
        self.step_cost, self.doubts, self.widens = walk.step_cost, walk.doubts, walk.is_guided and kind == "windows"
        marches = kind == "windows" and settings["chains"] is None if walk.is_biased else kind == "direct"
        if marches and (share := self.native.lockstep_share()):
            self.step_cost, self.lockstep_share = share * walk.step_cost, share
            self.company = LANES * (_BRANCHING_ROUNDS if walk.is_biased else 1)
        self.run((0, 0), [])


def _poisson_cutoff(mean: float, log_tail: float) -> float:
    """Return a number of ticks that is reached with a chance below exp(`log_tail`), by Chernoff's bound."""
    mean = max(mean, 1e-3)  # as the engine's clock is no slower
    counts = np.arange(math.ceil(mean), _MOST_TICKS + 1)
    enough = counts[counts * (1 + np.log(mean / counts)) - mean < log_tail]
    return float(enough[0]) if len(enough) else math.inf
