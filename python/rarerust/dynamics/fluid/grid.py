"""An ordinary chain that imitates a model with fluids: each level moves from node to node of a grid, at |drift| / step.

It has the right mean motion and too much noise, so it never gives an answer. It guides the exact simulation, and shows
the traps and instabilities that a pilot would miss.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...chain.ranges import value_range
from ...language import symbolic
from ...language.declarations import COUNTER_LIMIT
from ...language.expressions import Expr, maximum, minimum, where
from ...language.model import Model
from ...language.queries import Query
from ...language.symbolic import Step, Tree
from ...simulation.problem import Problem
from ..jumps import Jumps
from .compiler import FluidChain, fluid_chain
from .surfaces import Surfaces

LEAST_CELLS, _MOST_CELLS = 4, 2000
_MOST_VALUES = 32
"""How many values an integer with a wide range is taken to need."""
_MARGIN = 10
"""In mean distances between jumps."""


@dataclass(frozen=True)
class Axis:
    """Nodes from `low` to `high`. Those nearest to the `marks` are moved onto them, the first mark first."""

    low: float
    high: float
    cells: int
    marks: Sequence[float]

    @property
    def step(self) -> float:
        """The distance between nodes."""
        return (self.high - self.low) / self.cells or 1.0

    def node(self, level: float) -> int:
        """Return the nearest node."""
        return round(min(max((level - self.low) / self.step, -COUNTER_LIMIT), COUNTER_LIMIT))

    def level(self, node: Expr) -> Expr:
        """Return the level at a node."""
        level = self.low + self.step * node
        for mark in reversed(self.marks):
            level = where(node == self.node(mark), mark, level)
        return level


def modes(chain: FluidChain) -> float:
    """Return roughly how many states the integer variables have."""
    return math.prod(min(high - low + 1, _MOST_VALUES) for _, low, high in chain.bounds)


def axes(chain: FluidChain, nodes: float) -> list[Axis]:
    """Return axes that span the thresholds, with about `nodes` nodes in all. Cells come in even numbers."""
    graph, count = chain.graph, len(chain.levels)
    speeds = [_largest(chain, drift) for drift in graph.drifts]
    wait = 1 / _largest(chain, graph.reduce("add", graph.rates))
    marks, distances = _thresholds(chain)
    spans = []
    for level, (low, high), distance, speed in zip(chain.levels, chain.level_ranges, distances, speeds, strict=True):
        extent = (1.5 * distance or 2 * max(distances)) + _MARGIN * speed * wait
        spans.append((max(level - extent, low), min(level + extent, high)))
    times = [(high - low) / speed or 1.0 for (low, high), speed in zip(spans, speeds, strict=True)]
    density = (nodes / math.prod(times)) ** (1 / count)
    cells = [min(max(int(time * density / 2) * 2, LEAST_CELLS), _MOST_CELLS) for time in times]
    return [Axis(*span, size, own) for span, size, own in zip(spans, cells, marks, strict=True)]


def _largest(chain: FluidChain, node: int) -> float:
    """Return a bound on a node's magnitude, or else a guess."""
    bound = max(map(abs, value_range(chain, node)))
    guesses = bound, abs(float(chain.evaluate_nodes([node], [chain.payoff.start])[0, 0]))
    return next((guess for guess in guesses if 0 < guess < math.inf), 1.0)


def _thresholds(chain: FluidChain) -> tuple[list[list[float]], list[float]]:
    """Return each fluid's own bounds and thresholds, and how far it alone must move to meet its farthest surface."""
    surfaces = Surfaces(chain.graph.fork(), chain.parameters)
    chain.rewritten(surfaces)
    marks = [[bound for bound in bounds if math.isfinite(bound)] for bounds in chain.level_ranges]
    distances = [0.0] * len(marks)
    for normal, node in surfaces.found:
        threshold = surfaces.graph.evaluate(node, chain.parameters, chain.payoff.start)
        if math.isfinite(threshold):
            gap = threshold - sum(weight * chain.levels[fluid] for fluid, weight in normal)
            for fluid, weight in normal:
                distances[fluid] = max(distances[fluid], abs(gap / weight))
                marks[fluid] += [threshold] if len(normal) == 1 else []
    return marks, distances


class Grid:
    """`problem` is the imitation. Its nodes end with the axes, or with `open_ended` only at the fluids' bounds."""

    def __init__(self, original: Problem, axes: Sequence[Axis], open_ended: bool = False) -> None:
        chain, source = fluid_chain(original), original.model
        self.axes, model = axes, Model(source.name)
        self.jumps = len(source.transitions)
        """The transitions from this index on are the drifts."""
        self._images = {source[name].sympy: model.parameter(name, x) for name, x in chain.parameters.items()}
        self._done: dict[int, tuple[Tree, Tree]] = {}
        for variable, counter in zip(source.variables, chain.bounds, strict=True):
            self._images[variable.symbol.sympy] = model.variable(variable.name, *counter)
        nodes = []
        for fluid, axis, bounds in zip(source.fluids, axes, chain.level_ranges, strict=True):
            ends = [axis.node(x) if math.isfinite(x) else x for x in (bounds if open_ended else (axis.low, axis.high))]
            nodes.append(model.variable(f"{fluid.name} in steps of {axis.step:.3g}", 0, *ends))
            self._images[fluid.symbol.sympy] = minimum(maximum(axis.level(nodes[-1]), bounds[0]), bounds[1])

        for index, old in enumerate(source.transitions):
            jump = {model.variables[i].symbol: self._image(change) for i, change in old.jump.items()}
            model.transition(f"{old.name} ({index})", self._image(old.rate), jump, self._image(old.when))
        for fluid, axis, node in zip(source.fluids, axes, nodes, strict=True):
            for sign in () if fluid.drift is None else (+1, -1):
                rate = maximum(sign * self._image(fluid.drift), 0) / axis.step
                model.transition(f"{fluid.name} {sign:+}", rate, {node: sign})

        roles = ("target", "before", "running", "at_end")
        parts: dict[str, Any] = {
            r: self._image(part.sympy) for r in roles if (part := getattr(original, r)) is not None
        }
        start = self.state(original.start, chain.levels)
        query, session = Query(model, original.query.name, {}), original.session.aside()
        self.problem = replace(
            original, query=query, session=session, dynamics=Jumps(), start=start, levels=(), **parts
        )

    def state(self, integers: Sequence[int], levels: Sequence[float]) -> tuple[int, ...]:
        """Return the nearest state of the grid."""
        return *integers, *(axis.node(level) for axis, level in zip(self.axes, levels, strict=True))

    def _image(self, root: Tree) -> Expr:
        def expand(tree: Tree) -> Step[Tree]:
            if tree.is_Symbol:
                return (), lambda _: self._images[tree].sympy
            return symbolic.arguments(tree), lambda parts: symbolic.build(type(tree), *parts) if parts else tree

        return Expr(symbolic.fold(root, expand, self._done))
