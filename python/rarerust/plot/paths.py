"""Typical paths to the rare event: draws from the chain's law, given that it gets there."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..chain.bounds import Profile
from ..chain.trace import Trace
from ..simulation.ladder import climb
from ..simulation.problem import Problem
from ..simulation.schemes import Biasing, Guide, Importance
from ..simulation.walk import Walk

_LONGEST = 20_000
_TRIES = (1024, 32_768, 1_048_576)
_LEAST_SURVIVORS, _MOST_SURVIVORS = 16, 256


def typical_paths(problem: Problem, importance: Importance, count: int) -> list[Ints]:
    """Return up to `count` independent paths to the problem's target, each with a row for each state.

    They are exact where the table gives h. Otherwise each is a survivor of splitting, and only as good as that.
    """
    paths: list[Ints] = []
    if count and problem.chain.evident_log() is None and not problem.solver.is_zero():
        with problem.session.attempt(0.8):
            draws = _draws(problem, importance)
            for _ in range(count):
                if (path := next(draws)) is not None:
                    paths.append(path)
    return paths


def _draws(problem: Problem, importance: Importance) -> Iterator[Ints | None]:
    if problem.horizon == math.inf and isinstance(log_h := problem.solver.cheap_guide(), np.ndarray):
        while True:
            yield _conditioned(problem, log_h)
    if isinstance(importance.score, np.ndarray | Profile):
        importance = problem.importance("distance")
    biasing = Biasing(guide=importance) if isinstance(importance.score, Guide) else None
    walk = Walk(problem, importance, biasing, on_the_fly=True)
    levels = [*climb(walk).levels(), math.inf]
    while True:
        yield _survivor(walk, levels)


def _conditioned(problem: Problem, log_h: Floats) -> Ints | None:
    """Follow Doob's transform of the table. Adding Gumbel noise and taking the largest draws by logarithms."""
    table, rng, rows = problem.table(), problem.rng(), [0]
    while len(rows) < _LONGEST and (edges := slice(*table.offsets[rows[-1] :][:2])).start < edges.stop:
        successors = table.successors[edges]
        logs = np.log(table.rates[edges]) + log_h[successors]
        rows.append(successors[(logs + rng.gumbel(size=len(logs))).argmax()])
    return table.states[rows] if table.is_target[rows[-1]] else None


class _Particle(NamedTuple):
    states: Ints
    time_left: float
    has_arrived: bool
    log_weight: float


def _survivor(walk: Walk, levels: list[float]) -> Ints | None:
    problem = walk.problem
    front = [_Particle(np.array([problem.start], dtype=np.int32), problem.horizon, False, 0.0)]
    for level in levels:
        for tries in _TRIES:
            if len(survivors := _advance(walk, front, level, tries)) >= _LEAST_SURVIVORS:
                break
        if not (front := survivors):
            return None
    return front[int(_resample(problem, front, 1)[0])].states


def _resample(problem: Problem, front: list[_Particle], count: int) -> np.ndarray:
    logs = np.array([particle.log_weight for particle in front])
    chances = np.exp(logs - logs.max())
    return problem.rng().choice(len(front), count, p=chances / chances.sum())


def _advance(walk: Walk, front: list[_Particle], level: float, tries: int) -> list[_Particle]:
    """Return those of some copies of the particles that get to a level or to the target."""
    problem = walk.problem
    parents = _resample(problem, front, min(tries, Trace.room(len(problem.start))))
    arrived = np.array([particle.has_arrived for particle in front])[parents]
    moving = parents[~arrived]
    starts, times = np.array([p.states[-1] for p in front])[moving], np.array([p.time_left for p in front])[moving]
    trace = walk.trace(starts, times, longest=_LONGEST, level=level)
    arrives, log_weights = trace.per_path(trace.earned) > 0, trace.per_path(trace.log_ratios)
    passed = np.flatnonzero(arrives | (trace.last_scores >= level))[:_MOST_SURVIVORS]
    # Of the copies that had arrived before, keep the share that was looked at of the others.
    looked_at = passed[-1] + 1 if len(passed) == _MOST_SURVIVORS else len(trace.lengths)
    kept = parents[arrived][: round(arrived.sum() * looked_at / len(moving)) if len(moving) else None]
    survivors = [front[parent]._replace(log_weight=0.0) for parent in kept]
    for path in passed:
        leg = trace.states[trace.firsts[path] : trace.ends[path]]
        states = np.concatenate([front[moving[path]].states[:-1], leg, trace.last_states[path : path + 1]])
        survivors.append(_Particle(states, trace.last_times[path], arrives[path], log_weights[path]))
    return survivors
