"""The product-form law of a chain, and the rates of its reversal."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...chain.ranges import value_range
from ...chain.structure import Structure
from ...errors import NotApplicable
from ...simulation.problem import Problem
from .admission import admitted

NEGLIGIBLE = 80.0
"""A marginal is cut where it has fallen by this many nats for good."""
LONGEST_MARGINAL = 2**17
_MOST_SCANNED = 2**21
"""The numbers in the states at which a marginal is searched for further peaks. Up to 16 variables get the longest."""
_LONGEST_JUMP, _NEAR, _SINGULAR = 32, 128, 1e12
_IMBALANCE = 1e-4
"""A law may hold only roughly, since each step's weight makes up for it. This keeps 10,000 steps within a factor e."""


class Law:
    """π(x) = Π π_i(x_i) up to a constant. `ratios[i]` is the node of π_i(x_i) / π_i(x_i - 1)."""

    def __init__(self, problem: Problem, stationary: Any) -> None:
        self.problem, self.chain, self.graph = problem, problem.chain, problem.chain.graph
        jumps = Structure(self.chain).constant_jumps()
        if jumps is None or any(abs(change) > _LONGEST_JUMP for jump in jumps for change in jump.values()):
            raise NotApplicable("Time reversal needs short jumps that do not depend on the state.")
        if any(low == -math.inf for _, low, _ in self.chain.bounds):
            raise NotApplicable("Time reversal needs a lower bound on every variable.")
        self.jumps = jumps
        self.lows = np.array([low for _, low, _ in self.chain.bounds], dtype=np.int32)
        self._lowest: dict[int, int] = {}
        self.population: int | None = None
        """That of a closed network, above the lower bounds. The law then holds on the states that have it."""
        self.ratios = self._jackson() if stationary is None else self._factorise(stationary)
        self.support = admitted(self.chain, jumps) if stationary is None else None
        """The node of where the law holds, if the product is cut off."""
        self.reversed_rates = [self._reversed(rate, jump) for rate, jump in zip(self.graph.rates, jumps, strict=True)]
        self.exit_rate = self.graph.reduce("add", self.graph.rates)
        self.doubts: list[str] = []
        self._wholes: dict[int, Floats] = {}
        self._scans: dict[int, Floats] = {}

    def log_marginal(self, variable: int, length: int) -> Floats:
        """Return log π_i at up to `length` values from the lower bound on."""
        if len(logs := self._valid_logs(variable, length)) < min(length, self._size(variable)):
            raise NotApplicable(f"No stationary law was found for {self.problem.model.variables[variable].name!r}.")
        return logs

    def _size(self, variable: int) -> float:
        _, low, high = self.chain.bounds[variable]
        return high - low + 1

    def _valid_logs(self, variable: int, length: int) -> Floats:
        """Return log π_i as far as its ratios are numbers. Far out, a formula may overflow."""
        if (count := int(min(length, self._size(variable))) - 1) <= _NEAR:
            ratios = self._near_ratios[:count, variable].copy()
        else:
            states = np.tile(self.lows, (count, 1))
            states[:, variable] += np.arange(1, count + 1, dtype=np.int32)
            ratios = self.chain.evaluate_nodes([self.ratios[variable]], states)[:, 0]
        ratios[np.maximum.accumulate(ratios == 0)] = 0
        ratios = ratios[np.logical_and.accumulate((ratios >= 0) & (ratios < np.inf))]
        with np.errstate(divide="ignore"):
            return np.concatenate([[0.0], np.log(ratios).cumsum()])

    @cached_property
    def _near_ratios(self) -> Floats:
        """Those of all the variables at their first values. Each reads only its own, so one call gives them all."""
        return self.chain.evaluate_nodes(self.ratios, self.lows + np.arange(1, _NEAR + 1)[:, None])

    def whole_log_marginal(self, variable: int) -> Floats:
        """Return log π_i as far as it has any mass, which may be beyond a valley of any depth."""
        if variable not in self._wholes:
            self._wholes[variable] = self._whole(variable)
        return self._wholes[variable]

    def _whole(self, variable: int) -> Floats:
        name, length, near = self.problem.model.variables[variable].name, 64, None
        peak = self.last_peak(variable, self.log_highest(variable) - NEGLIGIBLE)
        while length <= LONGEST_MARGINAL:
            logs = self.log_marginal(variable, length) if near is None else self._valid_logs(variable, length)
            if len(logs) == self._size(variable) < length:
                return logs
            if logs[-1] <= logs.max() - NEGLIGIBLE:
                if peak < len(logs):
                    return logs
                near = logs if near is None else near
            length *= 2
        if near is None:
            raise NotApplicable(f"Variable {name!r} is not stable.")
        self.doubts.append(
            f"The stationary law of {name!r} rises again beyond {self.lows[variable] + len(near) - 1}, and its end was "
            "not found. The chain may be unstable there, and the estimate leaves those states out. Give the variable "
            "an upper bound, or use another method."
        )
        return near

    def _scan(self, variable: int) -> Floats:
        if variable not in self._scans:
            self._scans[variable] = self._valid_logs(variable, min(LONGEST_MARGINAL, _MOST_SCANNED // len(self.lows)))
        return self._scans[variable]

    def log_highest(self, variable: int) -> float:
        """Return the largest value of log π_i."""
        return float(self._scan(variable).max())

    def last_peak(self, variable: int, floor: float) -> int:
        """Return the last height above the lower bound at which log π_i rises, to at least `floor`."""
        logs = self._scan(variable)
        return int(np.flatnonzero((logs[1:] > logs[:-1]) & (logs[1:] >= floor)).max(initial=-1)) + 1

    def log_total(self, variable: int) -> float:
        """Return the logarithm of the sum of π_i."""
        if self.population is not None:
            return float(np.logaddexp.reduce(self.log_marginal(variable, self.population + 1)))
        return float(np.logaddexp.reduce(self.whole_log_marginal(variable)))

    def log_mass(self, states: NDArray[np.int32]) -> Floats:
        """Return log π of each state."""
        columns = (states - self.lows).T
        return np.sum([self.log_marginal(i, int(column.max()) + 1)[column] for i, column in enumerate(columns)], axis=0)  # type: ignore[no-any-return]

    def holds(self, states: NDArray[np.int32]) -> NDArray[np.bool_]:
        """Return which states are not cut off."""
        if self.support is None:
            return np.ones(len(states), dtype=bool)
        found: NDArray[np.bool_] = self.chain.evaluate_nodes([self.support], states)[:, 0] != 0
        return found

    def check_balance(self, states: NDArray[np.int32]) -> None:
        """Refuse a law under which the flow into one of these states differs from the flow out."""
        inflow, outflow = self.chain.evaluate_nodes(
            [self.graph.reduce("add", self.reversed_rates), self.exit_rate], states
        ).T
        if not (balanced := np.isclose(inflow, outflow, rtol=_IMBALANCE, atol=0)).all():
            state = self.graph.describe(states[balanced.argmin()].tolist())
            raise NotApplicable(f"The product-form law does not satisfy the balance equation of state {state}.")

    def check_support(self, tops: NDArray[np.int32]) -> None:
        """Refuse a law that stops at a value which a variable may pass, since reversed paths would never be there."""
        for variable, (low, top) in enumerate(zip(self.lows.tolist(), tops.tolist(), strict=True)):
            logs = self.log_marginal(variable, top - low + 2 * _LONGEST_JUMP)
            if logs[-1] > -np.inf:
                continue
            end = low + int(logs.argmin())
            for rate, jump in zip(self.graph.rates, self.jumps, strict=True):
                values = range(max(end - jump.get(variable, 0), low), end)
                if any(value_range(self.chain, rate, (variable, value)) != (0, 0) for value in values):
                    name = self.problem.model.variables[variable].name
                    raise NotApplicable(f"The product-form law has no mass at {name}={end}, which may be reached.")

    def _on_axis(self, node: int, variable: int, shift: int = 0) -> int:
        """Return `node` with every other variable at its lower bound, and this one shifted."""
        graph, copies = self.graph, dict[int, int]()
        for each in graph.needed(node, lambda i: graph.reads_any(i, (variable,))):
            parts = [copies[i] if i in copies else self._at_lows(i) for i in graph.operands(each)]
            op, parts = (graph.nodes[each][0], parts) if parts else ("add", [each, graph.constant(shift)])
            copies[each] = graph.node(op, *parts)
        return copies[node] if copies else self._at_lows(node)

    def _at_lows(self, node: int) -> int:
        """Return it with all of them there. Many rates may share a long sum, which is then gone through once."""
        graph, known = self.graph, self._lowest
        for each in graph.needed(node, lambda i: i not in known and not graph.is_fixed(i)):
            op, index = graph.nodes[each][:2]
            parts = [known.get(i, i) for i in graph.operands(each)]
            known[each] = graph.node(op, *parts) if parts else graph.constant(self.lows[int(index)])
        return known.get(node, node)

    def _factorise(self, stationary: Any) -> list[int]:
        law = self.chain.lower(stationary, "The stationary law")
        return [self.graph.node("div", self._on_axis(law, i), self._on_axis(law, i, -1)) for i in range(len(self.lows))]

    def _jackson(self) -> list[int]:
        """Read the chain as a network, whose arrivals and service may depend on the node's own length."""
        graph, count = self.graph, len(self.lows)
        arrivals: list[list[int]] = [[] for _ in range(count)]
        services: list[list[int]] = [[] for _ in range(count)]
        routes = []
        for rate, jump in zip(graph.rates, self.jumps, strict=True):
            ends = {change: variable for variable, change in jump.items()}
            if len(ends) != len(jump) or not set(ends) <= {-1, 1}:
                raise NotApplicable("The chain is not a Jackson network. Give its product-form law as `stationary`.")
            if -1 in ends:
                services[ends[-1]].append(self._on_axis(rate, ends[-1]))
                routes.append((ends[-1], ends.get(1, count), services[ends[-1]][-1]))
            elif ends:
                arrivals[ends[1]].append(self._on_axis(rate, ends[1], -1))
        births = [graph.reduce("add", nodes) for nodes in arrivals]
        ratios = []
        for birth, service, flow in zip(births, services, self._internal_flows(births, routes), strict=True):
            inflow = graph.node("add", birth, graph.constant(flow))
            closed = graph.node("eq", inflow, graph.constant(0))
            ratios.append(graph.node("select", closed, inflow, graph.node("div", inflow, graph.reduce("add", service))))
        return ratios

    def _internal_flows(self, births: Sequence[int], routes: Sequence[tuple[int, int, int]]) -> Floats:
        """Solve the traffic equations, for the rate at which each node gets customers from the others."""
        count = len(births)
        values = self.chain.evaluate_nodes([*births, *(node for _, _, node in routes)], [self.lows + 1])[0]
        routing = np.zeros((count, count + 1))
        for (source, destination, _), rate in zip(routes, values[count:], strict=True):
            routing[source, destination] += rate
        routing = (routing / np.maximum(routing.sum(axis=1, keepdims=True), 1e-300))[:, :count]
        system = np.eye(count) - routing.T
        if np.isfinite(values).all() and not any(sum(jump.values()) for jump in self.jumps):
            return self._circulation(system)
        if not np.isfinite(values).all() or np.linalg.cond(system) > _SINGULAR:
            raise NotApplicable("The chain is not an open network. Give its product-form law as `stationary`.")
        flows: Floats = np.maximum(routing.T @ np.linalg.solve(system, values[:count]), 0)
        return flows

    def _circulation(self, system: Floats) -> Floats:
        """Solve those of a closed network (Gordon and Newell, 1967), in which only the ratios of the flows matter."""
        flows: Floats = np.zeros(len(system))
        if np.linalg.cond(system + 1) < _SINGULAR:
            flows += np.linalg.solve(system + 1, np.ones(len(system)))
        if flows.min() < 1 / _SINGULAR or not np.allclose(system @ flows, 0):
            raise NotApplicable("The chain is a closed network in which not every node leads to every other.")
        self.population = int((self.problem.start - self.lows).sum())
        return flows

    def _reversed(self, rate: int, jump: dict[int, int]) -> int:
        graph = self.graph

        def shifted(variable: int, shift: int) -> int:
            return graph.node("add", graph.variable(variable), graph.constant(shift))

        rate = graph.substitute(rate, {variable: shifted(variable, -change) for variable, change in jump.items()})
        tests = [graph.node("lt", graph.constant(0), rate)]
        if self.support is not None and min(jump.values()) < 0:
            tests.append(graph.substitute(self.support, {i: shifted(i, -change) for i, change in jump.items()}))
        for variable, change in jump.items():
            _, low, high = self.chain.bounds[variable]
            sides = (graph.constant(low), shifted(variable, -change), graph.constant(high))
            if change > 0 or high < math.inf:
                tests.append(graph.node("le", *(sides[:2] if change > 0 else sides[1:])))
            for shift in range(1 - change, 1) if change > 0 else range(1, 1 - change):
                ratio = graph.substitute(self.ratios[variable], {variable: shifted(variable, shift)})
                rate = graph.node("div" if change > 0 else "mul", rate, ratio)
        return graph.node("select", graph.reduce("and", tests), graph.node("checked", rate), graph.constant(0))
