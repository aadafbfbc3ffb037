"""What a model is made of, and how the user's input becomes trees in its symbols."""

import math
import operator
from collections import ChainMap
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import sympy

from ..errors import ModelError, suggest
from . import display, symbolic
from .arithmetic import ExpressionGraph
from .checks import Demands
from .delays import Delay, Law
from .expressions import Expr, Value, all_of, as_condition, as_number
from .symbolic import PicklesTrees, Step, Tree

COUNTER_LIMIT = 2**31 - 1
_Adopted = tuple[Tree, bool]
"""A tree in the model's own symbols, and whether it depends on the state."""


@dataclass(frozen=True, eq=False)
class Variable(PicklesTrees):
    """An integer state variable. Its start and bounds may depend on parameters; a bound of None is absent."""

    name: str
    symbol: Expr
    initial: Tree
    low: Tree | None
    high: Tree | None


@dataclass(frozen=True, eq=False)
class Transition(PicklesTrees):
    """One kind of jump. `jump` maps the indices of variables to their changes."""

    name: str
    rate: Tree
    jump: dict[int, Tree]
    when: Tree
    kind: str | None


@dataclass(frozen=True, eq=False)
class Clock(PicklesTrees):
    """A jump that comes after a delay of any law. The delay's arguments are trees."""

    name: str
    delay: Delay
    jump: dict[int, Tree]
    when: Tree
    resume: bool
    kind: str | None

    def law(self, graph: ExpressionGraph, parameters: Mapping[str, float]) -> Law:
        """Return that of its delay at these parameter values, or raise if it is invalid there."""
        values = {role: graph.constant_value(tree, parameters) for role, tree in self.delay.arguments.items()}
        return Law.of(self.delay.name, values, f"clock {self.name!r}")


@dataclass(frozen=True, eq=False)
class Fluid(PicklesTrees):
    """A continuous level. A bound of None is absent, and a fluid with no drift stays where it is."""

    name: str
    symbol: Expr
    initial: Tree
    low: Tree | None
    high: Tree | None
    drift: Tree | None = None


class Declarations:
    """The variables, fluids, parameters, transitions and clocks of a model. `Model` adds the ways to declare them."""

    has_lookups = False
    """Whether there may be indices to check, which spares other models the search for them."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._variables: list[Variable] = []
        self._fluids: dict[Tree, Fluid] = {}
        self._parameters: dict[str, float] = {}
        self._transitions: dict[str, Transition] = {}
        self._clocks: dict[str, Clock] = {}
        self.symbols: dict[str, Expr] = {}
        self.leaves: dict[Tree, tuple[str, int]] = {}
        """Each symbol's kind and index."""
        self._adopted: dict[int, tuple[Tree, _Adopted]] = {}
        self.demands = Demands()
        self.has_lookups = False
        self.revision = 0
        """Counts the changes to the chain, so that what was made of an earlier one is not used again."""

    @property
    def name(self) -> str:
        """The model's name."""
        return self._name

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The variables, in the order of a state's entries."""
        return tuple(self._variables)

    @property
    def fluids(self) -> tuple[Fluid, ...]:
        """The fluids, in the order declared."""
        return tuple(self._fluids.values())

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters' declared values, by name."""
        return MappingProxyType(self._parameters)

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The transitions, in the order declared."""
        return tuple(self._transitions.values())

    @property
    def clocks(self) -> tuple[Clock, ...]:
        """The clocks, in the order declared."""
        return tuple(self._clocks.values())

    def variable_at(self, index: int) -> Variable:
        """Return one variable, without the copy that `variables` makes of them all."""
        return self._variables[index]

    def laws(self, parameters: Mapping[str, float], graph: ExpressionGraph | None = None) -> list[Law]:
        """Return the law of each clock at these parameter values, or raise if one is invalid."""
        graph = graph or ExpressionGraph(self.leaves)
        return [clock.law(graph, parameters) for clock in self.clocks]

    def __getitem__(self, name: str) -> Expr:
        """Return the variable, fluid or parameter of this name."""
        if name not in self:
            hint = suggest(name, self.symbols)
            raise ModelError(f"Model {self.name!r} has no variable or parameter {name!r}.{hint}")
        return self.symbols[name]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self.symbols

    def bounds(
        self, parameters: Mapping[str, float], graph: ExpressionGraph | None = None
    ) -> list[tuple[int, float, float]]:
        """Return each variable's (initial, low, high) at these parameter values, or raise if anything is invalid."""
        graph = graph or ExpressionGraph(self.leaves)
        for amount in self.demands.amounts:
            amount.check(graph, parameters)
        for fluid in self.fluids:
            fluid_bounds(fluid, graph, parameters)
        self.laws(parameters, graph)
        return [variable_bounds(variable, graph, parameters) for variable in self._variables]

    def holds_at_start(self, condition: Tree, parameters: Mapping[str, float]) -> bool:
        """Whether a condition is true in the initial state."""
        graph = ExpressionGraph(self.leaves)
        start = [initial for initial, _, _ in self.bounds(parameters, graph)]
        return bool(graph.evaluate(graph.lower(condition), parameters, start))

    def is_in(self, state: Iterable[int]) -> Expr:
        """Return the condition that the variables have these values."""
        return all_of(variable.symbol == x for variable, x in zip(self._variables, state, strict=True))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_adopted": {}}

    def value_if_constant(self, tree: Tree, overrides: Mapping[str, float]) -> float | None:
        """Return the value of a tree at the parameters' values, or None if it depends on the state."""
        if tree.is_Number:
            return float(tree)
        if self._adopt(tree, "An expression")[1]:
            return None
        return ExpressionGraph(self.leaves).constant_value(tree, ChainMap(dict(overrides), self._parameters))

    def as_number(self, value: Value, what: str) -> Tree:
        """Convert user input to a number in this model's symbols. A condition counts as 0 or 1."""
        return self._adopt(as_number(value, _capitalised(what)), what)[0]

    def as_condition(self, value: Value, what: str) -> Tree:
        """Convert user input to a condition in this model's symbols."""
        return self._adopt(as_condition(value, _capitalised(what)), what)[0]

    def as_constant(self, value: Value, what: str) -> Tree:
        """Convert user input to a number that may depend on parameters only."""
        tree, reads_state = self._adopt(as_number(value, what), what)
        if reads_state:
            raise ModelError(f"{what} may depend on parameters only, but {display.brief(tree)} depends on the state.")
        return tree

    def _adopt(self, tree: Tree, what: str) -> _Adopted:
        try:
            return symbolic.fold(tree, self._expand, self._adopted)
        except ModelError as error:
            raise ModelError(f"{_capitalised(what)} is not valid. {error}") from None

    def _expand(self, tree: Tree) -> Step[_Adopted]:
        tree = symbolic.to_core(tree)
        if tree.is_Symbol:
            return (), lambda _: self._resolve(tree)
        self.has_lookups |= isinstance(tree, symbolic.LastIndex)
        parts = symbolic.arguments(tree)

        def rebuild(results: list[_Adopted]) -> _Adopted:
            new = [part for part, _ in results]
            _check_conditions(tree, new)
            same = all(map(operator.is_, new, parts))
            reads_state = isinstance(tree, symbolic.Rate) or any(reads for _, reads in results)
            return tree if same else symbolic.build(type(tree), *new), reads_state

        return parts, rebuild

    def _resolve(self, symbol: Tree) -> _Adopted:
        if not isinstance(symbol, symbolic.Name):
            symbol = self[symbol.name].sympy
        if symbol in self.leaves:
            return symbol, self.leaves[symbol][0] != "parameter"
        if isinstance(symbol, symbolic.Given):
            return symbol, True
        raise ModelError(f"{symbol.name!r} belongs to another model, not to {self.name!r}.")


def _check_conditions(tree: Tree, parts: list[Tree]) -> None:
    """Plain SymPy lets a symbol stand for a condition. Here it is a number, and does not."""
    is_logic = isinstance(tree, sympy.And | sympy.Or | sympy.Not)
    for part in parts if is_logic else parts[:1] if isinstance(tree, symbolic.Where) else ():
        as_condition(part, "A test")


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def counter_value(value: float, what: str) -> int:
    """Return a value that a state variable can hold, or raise."""
    if not value.is_integer():
        raise ModelError(f"{what} must be a whole number, not {display.number(value)}.")
    if abs(value) > COUNTER_LIMIT:
        raise ModelError(f"{what} is {display.number(value)}, beyond the 32-bit counters' limit of ±{COUNTER_LIMIT}.")
    return int(value)


def variable_bounds(
    variable: Variable, graph: ExpressionGraph, parameters: Mapping[str, float]
) -> tuple[int, float, float]:
    """Return a variable's validated start and bounds, which are infinite where it has none."""

    def value(tree: Tree, role: str) -> int:
        return counter_value(graph.constant_value(tree, parameters), f"The {role} of variable {variable.name!r}")

    initial = value(variable.initial, "initial value")
    low = -math.inf if variable.low is None else value(variable.low, "lower bound")
    high = math.inf if variable.high is None else value(variable.high, "upper bound")
    if low > high:
        raise ModelError(f"Variable {variable.name!r} has its lower bound {low} above its upper bound {high}.")
    if not low <= initial <= high:
        raise ModelError(f"Variable {variable.name!r} starts at {initial}, outside its bounds [{low}, {high}].")
    return initial, float(low), float(high)


def fluid_bounds(fluid: Fluid, graph: ExpressionGraph, parameters: Mapping[str, float]) -> tuple[float, float, float]:
    """Return a fluid's validated start and bounds, which are infinite where it has none."""
    initial = graph.constant_value(fluid.initial, parameters)
    low = -math.inf if fluid.low is None else graph.constant_value(fluid.low, parameters)
    high = math.inf if fluid.high is None else graph.constant_value(fluid.high, parameters)
    start, span = display.number(initial), f"[{display.number(low)}, {display.number(high)}]"
    if not low <= high:
        raise ModelError(f"Fluid {fluid.name!r} has the bounds {span}, between which there is no number.")
    if not (math.isfinite(initial) and low <= initial <= high):
        raise ModelError(f"Fluid {fluid.name!r} starts at {start}, which is not a finite number in its bounds {span}.")
    return initial, low, high


def require_stepwise(tree: Tree, fluids: Container[Tree], what: str) -> None:
    """Refuse an expression that reads a level other than by comparing it."""

    def exposed(node: Tree) -> Step[Tree | None]:
        if node.is_Symbol:
            return (), lambda _: node if node in fluids else None
        parts = () if node.is_Relational else symbolic.arguments(node)
        return parts, lambda found: next((symbol for symbol in found if symbol is not None), None)

    if (level := symbolic.fold(tree, exposed, {})) is not None:
        raise ModelError(
            f"{what} varies continuously with the fluid {level.name!r}: {display.brief(tree)}. It may depend only on "
            f"which side of a threshold a level is on, as in rr.where({level.name} > 1, a, b)."
        )
