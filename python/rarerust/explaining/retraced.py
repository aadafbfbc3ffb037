"""Elasticities and paths from time reversal, whose paths are those of the answer, read backwards."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ..chain.trace import Trace
from ..methods.reversal.estimator import Reversal
from ..reduction.wells import entries
from ..simulation.samplers import ComposedSampler, draw_key
from .directions import Directions
from .paths import LONGEST, Legs, Paths, generator, joined, normalised, sample_size
from .scores import GROUPS, Scores
from .stories import entered

_TELLING_STEPS = 500_000
"""Those of the paths that are written down for the story."""
_AT_ONCE = 4_000_000
"""Derivatives of the reward that are evaluated together."""


class Retraced(Scores, ComposedSampler):
    """Takes the place of a reversal. A path earns at its first state, so the derivative of that is known at once.

    In a reversible chain, a transition's score less that of its opposite's reversed rate is the number of times that
    the one fired more than the other, which does not grow with the path. So the latter serves as a control variate.
    """

    def __init__(self, reversal: Reversal, directions: Directions) -> None:
        problem = self._problem = reversal.problem
        earning = entries(problem, problem.target) if problem.running is None else problem
        constant, of_reward = directions.of_reward(earning)
        others = [gauge.channel for gauge in (*directions.gauges, *of_reward)]
        super().__init__(reversal, directions, [*range(directions.transitions), *others], constant)
        self._reversal, chain, self.session = reversal, problem.chain, problem.session
        self._rewards = [chain.reward(earning.running), *(chain.lower(gauge.tree) for gauge in of_reward)]
        gauges = [*chain.graph.rates, *(chain.lower(gauge.tree) for gauge in directions.gauges)]
        self._native = chain.walk(**reversal.changes, gauges=gauges)
        self._opposites = _opposites(reversal.law.jumps, len(gauges))
        self._spec: dict[str, object] = {"gauged": [gauge.transition for gauge in directions.gauges]}
        self._spec |= {"memory": problem.entrances and problem.entrances.memory}

    def draw(self, rng: np.random.Generator, count: int, steps: float) -> tuple[Floats, int]:
        session, (states, logs) = self.session, self._reversal.starts(rng, count)
        if not (useful := logs > -np.inf).any():
            return logs, count
        states, log_unit, size = states[useful], float(logs.max()), math.ceil(useful.sum() / GROUPS)
        weights = np.exp(logs[useful] - log_unit)
        with self._reversal.refusing():
            groups, taken = self._native.retrace(
                self._spec, (states, weights, size), draw_key(rng), session.thread_count, session.budget(steps)
            )
        values, masses, scores, reversed_scores = zip(*groups, strict=True)
        controls = np.array(reversed_scores) @ self._opposites * (count / weights.sum())
        weights, own = weights * np.concatenate(masses), np.zeros((len(groups), len(self._rewards)))
        for some in np.array_split(np.arange(len(states)), 1 + len(states) * len(self._rewards) // _AT_ONCE):
            rewards = self._problem.chain.evaluate_nodes(self._rewards, states[some])
            firsts = np.flatnonzero(np.diff(some // size, prepend=-1))
            own[some[firsts] // size] += np.add.reduceat(rewards * (weights[some] / rewards[:, 0])[:, None], firsts)
        self.add(log_unit, np.column_stack([own[:, :1], np.array(scores), own[:, 1:]]), controls)
        with np.errstate(divide="ignore"):
            logs[useful] += np.log(np.concatenate(values)) - self._reversal.log_start
        return logs, taken + self._reversal.START_STEPS * count

    def paths(self) -> Paths | None:
        problem, reversal, chain = self._problem, self._reversal, self._problem.chain
        states, logs = reversal.starts(problem.rng(), sample_size(len(problem.start)))
        if not (useful := logs > -np.inf).any():
            return None
        with reversal.refusing():
            trace = Trace.of(chain, reversal.walk, states[useful], most=_TELLING_STEPS, longest=10 * LONGEST)
        values, earns = trace.per_path(trace.earned), np.flatnonzero(trace.earned)
        if not len(kept := np.flatnonzero((values > 0) | trace.is_going)):
            return None
        # A path's story is its steps up to the first that earns, which is the last time that it left its start.
        firsts = trace.firsts[kept]
        lengths = (
            np.minimum(np.append(earns, len(trace.earned))[np.searchsorted(earns, firsts)], trace.ends[kept]) - firsts
        )
        rows = (firsts + np.cumsum(lengths) - 1).repeat(lengths) - np.arange(lengths.sum())
        stays = 1 / chain.evaluate_nodes([reversal.law.exit_rate], trace.states)[:, 0]
        times = np.cumsum(stays)
        before_end = times[rows] - (times - stays)[firsts].repeat(lengths)
        transitions, variables = trace.transitions[rows].astype(np.intp), np.arange(len(problem.start))
        legs = Legs(variables, np.arange(len(kept)), lengths, transitions, before_end, rows, trace.states)
        paths = joined(problem.start, [legs], normalised(logs[useful][kept]))
        paths.ends[:] = trace.states[firsts]
        return entered(chain, problem.target, paths, generator()) if problem.running is None else paths


def _opposites(jumps: Sequence[Mapping[int, int]], columns: int) -> Any:
    """Return the sparse matrix that shares what each transition has among those with the opposite jump."""
    from scipy import sparse  # noqa: PLC0415 (slow to import)

    undoing, matrix = defaultdict[Hashable, list[int]](list), sparse.lil_matrix((len(jumps), columns))
    for k, jump in enumerate(jumps):
        undoing[frozenset((index, -change) for index, change in jump.items())].append(k)
    for k, jump in enumerate(jumps):
        if others := undoing[frozenset(jump.items())]:
            matrix[k, others] = 1 / len(others)
    return matrix.tocsr()
