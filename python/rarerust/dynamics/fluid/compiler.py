"""From a model with fluids to the engine's chain with buffers, and from its faults back to the model's names."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ... import _engine
from ...arrays import Floats
from ...chain.compiler import Chain
from ...chain.payoff import Payoff
from ...errors import ModelError, NotApplicable, OptionError
from ...language import display
from ...language.queries import Query
from ...session import Session
from ...simulation.problem import Problem
from .graph import FluidGraph
from .surfaces import Surfaces


class FluidChain(Chain):
    """`levels` are those at the start. A state given as integers alone has the fluids there."""

    graph: FluidGraph
    graph_type, slowness = FluidGraph, 10.0

    def __init__(self, query: Query, payoff: Payoff, session: Session) -> None:
        super().__init__(query, payoff, session)
        self.graph = self.graph.fork()  # since an importance on a grid adds nodes that need this problem's tables
        declared = self.graph.level_bounds(self.parameters)
        self.level_ranges = [(low, high) for _, low, high in declared]
        self.levels = payoff.levels or tuple(initial for initial, _, _ in declared)

    def evaluate_nodes(self, nodes: Sequence[int], states: ArrayLike, times_left: Floats | None = None) -> Floats:
        rows = np.asarray(states)
        if rows.ndim != 2 or rows.shape[1] != len(self.bounds):
            raise OptionError(f"States need a row each and {len(self.bounds)} columns, not the shape {rows.shape}.")
        graph = self.graph.fork()
        levels = dict(zip(graph.levels, map(graph.constant, self.levels), strict=True))
        fixed = [graph.substitute(node, levels) for node in nodes]
        padded = np.pad(rows, [(0, 0), (0, len(levels))])
        return Chain.evaluate_nodes(self._widened(graph, graph.levels.stop), fixed, padded, times_left)

    def is_futile(self, transition: int) -> int:
        """No jump is taken to be futile, as the levels may have moved on by the time it comes."""
        return self.graph.constant(0)

    def steered(self, gains: Sequence[int]) -> dict[str, Any]:
        return {"biased_rates": self.steered_rates(gains)}

    def describe(
        self, score: int | None = None, biased_rates: Sequence[int] | None = None, **other: Any
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        if other:
            raise NotApplicable("This method needs a chain of integers, and the model has fluids.")
        surfaces = Surfaces(graph := self.graph.fork(), self.parameters)
        bounds = [self._bounding_surfaces(fluid, surfaces) for fluid in range(len(self.levels))]
        spec, drifts, slopes = self.rewritten(surfaces)
        released = graph.levels.stop + len(surfaces.found) + len(self.levels)
        if score is not None:
            spec["score"] = surfaces.rewrite_known(score)
        if biased_rates is not None:
            pairs = zip(spec["rates"], map(surfaces.rewrite_known, biased_rates), strict=True)
            spec["biased_rates"] = [graph.node("select", graph.variable(released), *pair) for pair in pairs]
        steering = {variable - graph.levels.stop for drift in drifts for variable in graph.variables_of(drift)}
        spec["initial"] = [*self.payoff.start, *[0] * (released + 1 - len(self.bounds))]
        spec["buffers"] = {
            "integers": len(self.bounds),
            "buffers": [
                {"initial": level, "drift": drift, "slope": slope, "low": low, "high": high}
                for level, drift, slope, (low, high) in zip(self.levels, drifts, slopes, bounds, strict=True)
            ],
            "surfaces": [{**surface._asdict(), "steers": i in steering} for i, surface in enumerate(surfaces.found)],
            "paced": score is not None or biased_rates is not None,
        }
        return Chain.describe(self._widened(graph, released + 1), **spec)

    def rewritten(self, surfaces: Surfaces) -> tuple[dict[str, Any], list[int], list[int]]:
        """Return the chain's nodes in terms of sides, then the drifts, and then the slopes of the running reward."""
        graph, payoff, model = surfaces.graph, self.payoff, self.model

        def lowered(expression: Any, what: str) -> int:
            return surfaces.rewrite(graph.lower(model.as_number(0 if expression is None else expression, what)), what)

        names = [f"Transition {transition.name!r}" for transition in model.transitions]
        rewards = {role: lowered(getattr(payoff, role), "The reward") for role in ("running", "at_end")}
        spec = {
            "rates": [surfaces.rewrite(*pair) for pair in zip(graph.rates, names, strict=True)],
            "jumps": [
                [(variable, surfaces.rewrite(change, name)) for variable, change in jump]
                for jump, name in zip(graph.jumps, names, strict=True)
            ],
            "target": lowered(payoff.target, "The target"),
            "before": lowered(payoff.before, "The argument 'before'"),
            **{role: graph.node("checked", graph.without_dust(node)) for role, node in rewards.items()},
        }
        drifts = [graph.without_dust(lowered(fluid.drift, f"The drift of {fluid.name!r}")) for fluid in model.fluids]
        return spec, drifts, surfaces.slopes(rewards["running"])

    def _bounding_surfaces(self, fluid: int, surfaces: Surfaces) -> list[int | None]:
        return [
            surfaces.index([(fluid, 1.0)], surfaces.graph.constant(bound)) if math.isfinite(bound) else None
            for bound in self.level_ranges[fluid]
        ]

    def _widened(self, graph: FluidGraph, variables: int) -> Chain:
        """Return a chain of this graph that takes everything after the integers for more of them."""
        wide = self.fork()
        wide.graph = graph
        wide.bounds = self.bounds + [(0, -math.inf, math.inf)] * (variables - len(self.bounds))
        return wide

    @contextmanager
    def explaining(self, biased_rates: Sequence[int] | None = None) -> Iterator[None]:
        with super().explaining(biased_rates):
            try:
                yield
            except _engine.Fault as fault:
                if fault.args[1:] != (None,):
                    raise
                raise ModelError(
                    f"In state {self.graph.describe(fault.args[0])} the drifts push the levels round their thresholds "
                    "without settling on a motion. Say in the drifts what happens where the levels are on them."
                ) from None

    def invalid(self, state: Sequence[Any], biased_rates: Sequence[int] = ()) -> Exception:
        payoff, graph = self.payoff, self.graph
        state = cast("list[Any]", [*state, *self.levels][: graph.levels.stop])
        place = f"in state {graph.describe(state)}"

        def values(nodes: Sequence[int]) -> list[float]:
            return [graph.evaluate(node, self.parameters, state) for node in nodes]

        if message := graph.explain(state, self.parameters):
            return ModelError(message)
        for fluid, drift in zip(self.model.fluids, values(graph.drifts), strict=True):
            if not math.isfinite(drift):
                return ModelError(f"The drift of {fluid.name!r} is {drift} {place}. It must be finite.")
        for reward in values([self.lower(part) for part in (payoff.running, payoff.at_end) if part is not None]):
            if not 0 <= reward < math.inf:
                number = display.number(reward)
                return ModelError(f"The reward is {number} {place}. It must be finite and not negative.")
        for transition, rate in zip(self.model.transitions, values(biased_rates), strict=False):
            if not 0 <= rate < math.inf and self.tables is None:
                return self.unsupported(transition.name, state)
        if payoff.running is not None and payoff.horizon == math.inf and not any(values(graph.rates)):
            return ModelError(f"No transition is enabled {place}, or ever after it.")
        return ModelError(f"A rate, drift, threshold or reward has no valid value {place}, or as the levels leave it.")


def fluid_chain(problem: Problem) -> FluidChain:
    """Return the chain of a problem that has fluids."""
    if not isinstance(problem.chain, FluidChain):
        raise NotApplicable("The importance 'grid' is for models with fluids. Without any, 'exact' does the same.")
    return problem.chain
