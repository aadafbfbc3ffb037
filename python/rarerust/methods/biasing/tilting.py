"""Biasing by a multiplier for each transition: the user's, or learned by the cross-entropy method.

Constant multipliers suit a single queue or a reaction network. In a network of queues the right change of measure
depends on which queues are empty, and any constant one can have infinite variance (Glasserman and Kou, 1995).
For a model with fluids, the multipliers that `tilt` learns depend on the state: they are h(y) / h(x) on a grid.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...chain.trace import Trace
from ...errors import NotApplicable, OptionError, suggest
from ...language.expressions import Expr
from ...simulation.problem import Problem
from ...simulation.schemes import Biasing
from ...simulation.walk import Walk

_ROUNDS, _FINAL_ROUNDS = 200, 3
_PATHS = 2000
_ELITE = 0.1
_LEAST_ELITE = 10
_MOST_RATES = 8_000_000


def tilt(problem: Problem, *, multipliers: Any = None, rates: Any = None) -> Biasing:
    """Multiply or replace rates, given as numbers or expressions by transition name. With neither, learn them."""
    if multipliers is None and rates is None:
        return problem.biasing(*problem.dynamics.default_tilt)
    names = [transition.name for transition in problem.model.transitions]
    factors, replaced = _by_name(problem, "multipliers", multipliers), _by_name(problem, "rates", rates)
    return Biasing([replaced.get(name, problem.rate(k)) * factors.get(name, 1) for k, name in enumerate(names)])


def _by_name(problem: Problem, option: str, given: Any) -> dict[str, Expr]:
    names = [transition.name for transition in problem.model.transitions]
    if not isinstance(given, Mapping | None):
        raise OptionError(f"{option} must map the names of transitions to numbers or expressions.")
    for name in given or ():
        if name not in names:
            raise OptionError(f"{option} names the unknown transition {name!r}.{suggest(name, names)}")
    return {name: Expr(problem.model.as_number(value, f"{option}[{name!r}]")) for name, value in (given or {}).items()}


def cross_entropy(problem: Problem, importance: Any = None) -> Biasing:
    """Fit multipliers to the paths that got furthest, moving the goal out until it is the event."""
    score = problem.importance("distance" if importance is None else importance).score
    if not isinstance(score, Expr):
        raise NotApplicable("The cross-entropy method needs an importance that is an expression.")
    multipliers, level, paths, finals = np.ones(len(problem.model.transitions)), -math.inf, _PATHS, 0
    for _ in range(_ROUNDS):
        walk = Walk(problem, biasing=_multiplied(problem, multipliers), on_the_fly=True)
        starts = np.tile(np.array(problem.start, dtype=np.int32), (paths, 1))
        trace = walk.trace(starts, most=_MOST_RATES // len(multipliers), longest=100_000)
        scores = np.where(trace.earned > 0, np.inf, problem.evaluate([score], trace.states)[:, 0])
        if (goal := _next_level(np.fmax.reduceat(scores, trace.firsts), level)) is None:
            if len(trace.ends) < paths or paths > 1e6:
                break
            paths *= 8
            continue
        multipliers, level = _fit(problem, trace, scores >= goal, multipliers), min(goal, np.finfo(float).max)
        if (finals := finals + (goal == math.inf)) == _FINAL_ROUNDS:
            break
    shown = ", ".join(f"{t.name} ×{m:.3g}" for t, m in zip(problem.model.transitions[:12], multipliers, strict=False))
    problem.session.notes.append(f"Cross-entropy {'found' if finals else 'stopped short of the event at'} {shown}.")
    return _multiplied(problem, multipliers)


def _multiplied(problem: Problem, multipliers: Floats) -> Biasing:
    return Biasing([problem.rate(k) * multiplier for k, multiplier in enumerate(multipliers)])


def _next_level(peaks: Floats, level: float) -> float | None:
    """Return a score above `level` that the best paths reached, if enough did."""
    ranked = -np.sort(-peaks[peaks > level])
    return None if len(ranked) < _LEAST_ELITE else float(ranked[: max(int(_ELITE * len(peaks)), _LEAST_ELITE)][-1])


def _fit(problem: Problem, trace: Trace, arrived: NDArray[np.bool_], multipliers: Floats) -> Floats:
    """Return the multipliers under which the paths that arrived, up to their arrival, are likeliest."""
    entries = np.arange(len(arrived))
    arrivals = np.minimum.reduceat(np.where(arrived, entries, len(entries)), trace.firsts)
    elite = arrivals < len(entries)
    arrivals = np.where(elite, arrivals, 0)
    earned = trace.earned[arrivals]
    logs = np.where(elite, trace.log_weights[arrivals] + np.log(np.where(earned > 0, earned, 1)), -np.inf)
    weights = np.exp(logs - logs.max())
    steps = np.flatnonzero(elite[trace.paths] & (entries < (arrivals + (earned > 0))[trace.paths]))
    weight, fired = weights[trace.paths[steps]], trace.transitions[steps]
    counts = np.bincount(fired[fired >= 0], weight[fired >= 0], len(multipliers))
    rates = problem.chain.rates(trace.states[steps])
    # One typical path that behaves as before keeps a transition that no elite path took from dying out.
    prior = float(weights @ weights / weights.sum())
    if problem.horizon < math.inf:
        following = np.append(trace.times_left, 0.0)[steps + 1]
        waits = np.where(np.isin(steps + 1, trace.ends), 0.0, trace.times_left[steps] - following)
        waits[fired < 0] = trace.times_left[steps][fired < 0]
        return (counts + prior) / ((weight * waits) @ rates + prior / multipliers)  # type: ignore[no-any-return]
    fitted = multipliers
    for _ in range(20):
        exposure = weight / np.maximum(rates @ fitted, 1e-300) @ rates
        fitted = (counts + prior) / (exposure + prior / multipliers)
    return fitted
