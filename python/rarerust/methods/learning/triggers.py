"""Jumps that hardly ever happen within the horizon, but may change the odds: a storm, an outage, a gene's switch.

The paths that get a little way towards the event do so without them, so learning sets out on that route and keeps to
it, even if the whole way is far likelier after such a jump. The paths that make one therefore get a term of their own.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...chain.trace import Trace
from ...language.expressions import Expr
from ...simulation.problem import Problem

_MOST_CHANCE = 0.01
_MOST_TRIGGERS = 4
_PATHS, _STEPS = 16, 200


@dataclass(frozen=True)
class Trigger:
    """Transitions that act alike, and roughly the log probability that a path makes one of them."""

    transitions: list[int]
    log_chance: float


def _firings(problem: Problem) -> Floats:
    """Return how often each transition would fire within the horizon, at the highest rate that plain paths show."""
    chain, starts = problem.chain, np.tile(np.array(problem.start, dtype=np.int32), (_PATHS, 1))
    firings: Floats = problem.horizon * chain.rates(Trace.plain(chain, starts, _STEPS).states).max(axis=0, initial=0)
    return firings


def find_triggers(problem: Problem, axes: list[Expr]) -> list[Trigger]:
    """Return the rare transitions that act on the event only through other rates, grouped by the axes they move."""
    if problem.horizon == math.inf:
        return []
    chain, graph = problem.chain, problem.chain.graph
    direct = set(graph.variables_of(chain.lower(problem.event)))
    reads = [set(graph.variables_of(chain.lower(axis))) for axis in axes]
    if all(read <= direct for read in reads):
        return []
    firings = _firings(problem)
    groups: dict[int, list[int]] = {}
    for transition in np.flatnonzero((firings > 0) & (firings < _MOST_CHANCE)).tolist():
        changed = {variable for variable, _ in graph.jumps[transition]}
        if changed.isdisjoint(direct) and (moved := [i for i, read in enumerate(reads) if read & changed]):
            groups.setdefault(moved[0], []).append(transition)
    found = list(groups.values())
    if len(found) > _MOST_TRIGGERS:
        found[_MOST_TRIGGERS - 1 :] = [[k for group in found[_MOST_TRIGGERS - 1 :] for k in group]]
    return [Trigger(group, math.log(firings[group].sum())) for group in found]
