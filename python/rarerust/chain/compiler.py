"""From a model and a payoff to the engine's chain, and from the engine's faults back to the model's names."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _engine
from ..arrays import Floats
from ..errors import ModelError, OptionError
from ..language import display
from ..language.dag import Node
from ..language.declarations import COUNTER_LIMIT
from ..language.expressions import Value
from ..language.queries import Query
from ..session import Session
from .lowering import Graph, lowered
from .payoff import Payoff
from .recipe import Recipe

MOST_LOG_RATIO = 300.0


class Chain:
    """Lowers a payoff's expressions into its model's graph, which outlives it."""

    slowness = 1.0
    """What a step costs, in steps of a chain of integers with as many transitions."""
    graph_type = Graph

    def __init__(self, query: Query, payoff: Payoff, session: Session) -> None:
        self.model, self.parameters, self.payoff, self.session = query.model, query.parameters, payoff, session
        self.graph = lowered(self.model, self.graph_type)
        self.bounds = self.model.bounds(self.parameters, self.graph)
        self.own_variables = len(self.bounds)
        """Those after so many only stand for the ages of clocks."""
        self.longest_delay = 0.0
        """The greatest mean among those clocks."""
        self.level_ranges: list[tuple[float, float]] = []
        self.tables: Floats | None = None
        self.slices: list[float] = []
        self.circuit: tuple[dict[str, Any], Floats] | None = None
        """What the graph's `circuit` nodes read: the engine's spec of it, and its leaves."""

    @property
    def volume(self) -> float:
        """The number of states within the variables' bounds."""
        return math.prod(float(high - low + 1) for _, low, high in self.bounds)

    def lower(self, expression: Value, what: str = "An expression") -> int:
        """Return the node of a number or condition."""
        return self.graph.lower(self.model.as_number(expression, what))

    def fork(self) -> Chain:
        """Return a chain whose new nodes, tables and slices of time do not stay with the model."""
        fork: Chain = copy.copy(self)
        fork.futile, fork.arrivals, fork.graph = self.futile, self.arrivals, self.graph.fork()
        return fork

    def _source(self, nodes: list[Node]) -> dict[str, Any]:
        graph = {
            "nodes": nodes,
            "parameters": list(self.parameters.values()),
            "non_negative": [low >= 0 for _, low, _ in self.bounds],
            "slices": self.slices,
        }
        if self.circuit is None:
            return {"graph": graph, "tables": self.tables}
        return {"graph": graph | {"circuit": self.circuit[0]}, "tables": self.tables, "leaves": self.circuit[1]}

    def evaluate(self, expressions: Sequence[Value], states: ArrayLike) -> Floats:
        """Return a row for each state and a column for each expression."""
        return self.evaluate_nodes([self.lower(expression) for expression in expressions], states)

    def rates(self, states: ArrayLike) -> Floats:
        """Return a row for each state and a column for each transition."""
        return self.evaluate_nodes(self.graph.rates, states)

    def evaluate_nodes(self, nodes: Sequence[int], states: ArrayLike, times_left: Floats | None = None) -> Floats:
        """Return a row for each state and a column for each node. The time left is by default the horizon."""
        rows = np.ascontiguousarray(states, dtype=np.int32)
        if rows.ndim != 2 or rows.shape[1] != len(self.bounds):
            raise OptionError(f"States need a row each and {len(self.bounds)} columns, not the shape {rows.shape}.")
        times = np.array([self.payoff.horizon], float) if times_left is None else times_left
        session, starts = self.session, (rows.ravel(), times)
        values = _engine.evaluate(
            self._source([]), self.graph.packed(), nodes, starts, session.thread_count, session.budget()
        )
        return values.reshape(len(rows), len(nodes))

    def reward(self, expression: Value | None) -> int:
        """Return the node of a reward, which is NaN where the reward is negative."""
        return self.graph.node("checked", self.lower(0 if expression is None else expression))

    def is_futile(self, transition: int) -> int:
        """Return the node of: this jump enters `before`, and so ends the path with nothing more to earn."""
        graph, (before, target) = self.graph, self._ends
        if graph.literal(enters := graph.node("and", graph.after(before, transition), graph.node("not", before))) == 0:
            return enters
        return graph.node("and", enters, graph.node("not", graph.after(target, transition)))

    @cached_property
    def _ends(self) -> tuple[int, int]:
        return self.lower(self.payoff.before), self.lower(self.payoff.target)

    def bounded_exp(self, node: int) -> int:
        """Return the node of an exponential that neither overflows nor reaches zero."""
        graph = self.graph
        below = graph.node("min", node, graph.constant(MOST_LOG_RATIO))
        return graph.node("exp", graph.node("max", below, graph.constant(-MOST_LOG_RATIO)))

    def steered_rates(self, gains: Sequence[int]) -> list[int]:
        """Return the nodes of the rates times their gains, which are zero for a futile jump."""
        graph, zero, nodes = self.graph, self.graph.constant(0), []
        for futile, rate, gain in zip(self.futile, graph.rates, gains, strict=True):
            is_useful = graph.node("and", graph.node("lt", zero, rate), graph.node("not", futile))
            nodes.append(graph.node("select", is_useful, graph.node("mul", rate, gain), zero))
        return nodes

    def steered(self, gains: Sequence[int]) -> dict[str, Any]:
        """Return the changes to a spec that give it those rates."""
        return {"steering": {"gains": gains, "futile": self.futile}}

    @cached_property
    def futile(self) -> list[int]:
        """`is_futile` for each transition."""
        return [self.is_futile(k) for k in range(len(self.graph.rates))]

    @cached_property
    def arrivals(self) -> list[int]:
        """For each transition, the node of: its jump leads into the target."""
        return [self.graph.after(self._ends[1], k) for k in range(len(self.graph.rates))]

    def build(self, **changes: Any) -> _engine.Chain:
        """Return the engine's chain, with some of its nodes changed."""
        return _engine.Chain(*self.describe(**changes), self.session.budget())

    def describe(self, **changes: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the source and the spec of that chain."""
        payoff = self.payoff
        spec = {
            "initial": payoff.start,
            "rates": self.graph.rates,
            "jumps": self.graph.jumps,
            "biased_rates": None,
            "target": self.lower(payoff.target),
            "prize": float(payoff.prize),
            "before": self.lower(payoff.before),
            "running": self.reward(payoff.running),
            "at_end": self.reward(payoff.at_end),
            "score": self.graph.constant(0),
            "forward_exit_rate": None,
            "interpret": False,
        }
        return self._source(list(self.graph.nodes)), spec | changes

    def recipe(self, **changes: Any) -> Recipe:
        """Return how to make the chain that samplers walk."""
        recipe = Recipe("Chain", self.describe(**changes))
        return recipe if changes else recipe.already(self.native)

    @cached_property
    def native(self) -> _engine.Chain:
        """The chain with its true rates and no score."""
        return self.build()

    def walk(self, **changes: Any) -> _engine.Walk:
        """Return the dynamics on the fly, with some of the chain's nodes changed."""
        chain = self.build(**changes) if changes else self.native
        return _engine.Walk.on_the_fly(chain, {"horizon": self.payoff.horizon, "forcing": False})

    def evident_log(self) -> float | None:
        """Return the logarithm of the answer, if it follows from the start alone."""
        payoff = self.payoff
        in_target, value = self.evaluate(
            [payoff.target, 0 if payoff.at_end is None else payoff.at_end], [payoff.start]
        )[0]
        if not in_target and payoff.horizon > 0:
            return None
        if not 0 <= value < math.inf:
            raise self.invalid(payoff.start)
        value = payoff.prize if in_target else value
        return math.log(value) if value else -math.inf

    @contextmanager
    def explaining(self, biased_rates: Sequence[int] | None = None) -> Iterator[None]:
        """Turn a fault that the engine meets into an error that names its cause."""
        try:
            yield
        except _engine.Fault as fault:
            if len(fault.args) == 1:
                raise self.invalid(fault.args[0], biased_rates or ()) from None
            model = self.model
            transition, variable = model.transitions[fault.args[0]].name, model.variables[fault.args[1]].name
            message = f"Transition {transition!r} overflows variable {variable!r}, past ±{COUNTER_LIMIT}."
            raise ModelError(message) from None

    def invalid(self, state: Sequence[int], biased_rates: Sequence[int] = ()) -> Exception:
        """Return the error that says what is wrong in a state."""
        model, graph = self.model, self.graph
        if message := graph.explain(state, self.parameters):
            return ModelError(message)
        place = f"in state {graph.describe(state)}"
        for reward in (self.payoff.running, self.payoff.at_end):
            if reward is not None and not 0 <= (value := self.evaluate([reward], [state])[0, 0]) < math.inf:
                return ModelError(f"The reward is {display.number(value)} {place}. It must be finite and not negative.")
        for transition, rate in zip(model.transitions, self.evaluate_nodes(biased_rates, [state])[0], strict=False):
            if not 0 <= rate < math.inf:
                return self.unsupported(transition.name, state)
        if not self.rates([state]).any():
            return ModelError(f"The chain stays for ever {place}, where no transition is enabled.")
        return ModelError(f"The rates add up to more than the largest floating-point number {place}.")

    def unsupported(self, transition: str, state: Sequence[int]) -> OptionError:
        """Return the refusal of a biasing that would miss some paths."""
        return OptionError(
            f"The biasing gives transition {transition!r} no finite, positive rate in state "
            f"{self.graph.describe(state)}, from where it can lead to the target. The estimate would be wrong."
        )
