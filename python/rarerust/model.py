"""A continuous-time Markov chain, declared by its variables, parameters and transitions."""

from __future__ import annotations

import math
import numbers
import operator
import reprlib
import warnings
from collections import ChainMap
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from itertools import count
from types import MappingProxyType
from typing import Any, TypeVar

import sympy

from . import display, symbolic
from .arithmetic import ExpressionGraph
from .errors import ModelError, suggest
from .expressions import Expr, Value, as_condition, as_number
from .fluid.declaration import LOG_H, Fluid, fluid_bounds, require_stepwise
from .fluid.graph import FluidGraph
from .lowering import Graph, counter_value, variable_bounds
from .queries import LongRun, MeanTimeBetween, MeanTimeTo, Query, Reach, TimeAverage, ValueAt, parameter_value
from .symbolic import PicklesTrees, Step, Tree

Q = TypeVar("Q", bound=Query)
_KINDS = ("failure", "repair")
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


class Model:
    """A continuous-time Markov chain on vectors of integers, any fluids that it drives, and the queries asked of it."""

    def __init__(self, name: str = "model") -> None:
        self._name = _new_name(name, "model", ())
        self._variables: list[Variable] = []
        self._fluids: dict[Tree, Fluid] = {}
        self._parameters: dict[str, float] = {}
        self._transitions: dict[str, Transition] = {}
        self._queries: dict[str, Query] = {}
        self._symbols: dict[str, Expr] = {}
        self._leaves: dict[Tree, tuple[str, int]] = {}
        self._adopted: dict[int, tuple[Tree, _Adopted]] = {}
        self._lowered: Graph | None = None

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
    def queries(self) -> Mapping[str, Query]:
        """The queries made so far, by name."""
        return MappingProxyType(self._queries)

    def __getitem__(self, name: str) -> Expr:
        """Return the variable, fluid or parameter of this name."""
        if name not in self:
            hint = suggest(name, self._symbols)
            raise ModelError(f"Model {self.name!r} has no variable or parameter {name!r}.{hint}")
        return self._symbols[name]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._symbols

    def variable(self, name: str, initial: Value = 0, low: Value = 0, high: Value = None) -> Expr:
        """Declare an integer state variable. A bound of None is no bound."""
        symbol = self._new_symbol(name)
        variable = Variable(name, symbol, *self._start_and_bounds(initial, low, high, f"variable {name!r}"))
        variable_bounds(variable, ExpressionGraph(self._leaves), self._parameters)
        self._declare(symbol, "variable", len(self._variables))
        self._variables.append(variable)
        return symbol

    def fluid(self, name: str, initial: Value = 0, low: Value = 0, high: Value = None) -> Expr:
        """Declare a continuous level, which moves at its `drift` and is held at its bounds."""
        symbol = self._new_symbol(name)
        fluid = Fluid(name, symbol, *self._start_and_bounds(initial, low, high, f"fluid {name!r}"))
        fluid_bounds(fluid, ExpressionGraph(self._leaves), self._parameters)
        self._declare(symbol, "fluid", len(self._fluids))
        self._fluids[symbol.sympy] = fluid
        return symbol

    def drift(self, drifts: Mapping[Any, Value]) -> None:
        """Declare how fast fluids change. A drift may depend on the variables, and on comparisons of the levels."""
        if not isinstance(drifts, Mapping):
            raise ModelError(
                f"drift takes a mapping from fluids to drifts, as in {{y: -1}}, not {reprlib.repr(drifts)}."
            )
        fluids = dict(self._fluids)
        for key, value in drifts.items():
            if (symbol := self._number(key, "A key of drift")) not in fluids:
                raise ModelError(f"Only a fluid has a drift, and {display.brief(symbol)} is not one.")
            if fluids[symbol].drift is not None:
                raise ModelError(f"Fluid {symbol.name!r} already has a drift. Give all its terms in one expression.")
            what = f"The drift of {symbol.name!r}"
            require_stepwise(drift := self._number(value, what), fluids, what)
            fluids[symbol] = replace(fluids[symbol], drift=drift)
        self._fluids, self._lowered = fluids, None

    def parameter(self, name: str, value: float) -> Expr:
        """Declare a named constant, which `Query.with_parameters` can change."""
        symbol = self._new_symbol(name)
        self._parameters[name] = parameter_value(name, value)
        self._declare(symbol, "parameter", len(self._parameters) - 1)
        return symbol

    def transition(
        self, name: str, rate: Value, jump: Mapping[Any, Value], when: Value = None, kind: str | None = None
    ) -> None:
        """Declare that, where `when` holds, the variables change by `jump` at this rate.

        All changes are computed in the state before the jump. A jump that would leave a variable's bounds is
        disabled. `kind` is "failure" or "repair", for failure biasing.
        """
        _new_name(name, "transition", self._transitions)
        if kind is not None and not (isinstance(kind, str) and kind in _KINDS):
            raise ModelError(f"Transition {name!r} has the unknown kind {kind!r}.{suggest(kind, _KINDS)}")
        transition = Transition(
            name,
            self._number(rate, f"The rate of transition {name!r}"),
            self._jump(jump, name),
            sympy.true if when is None else self._condition(when, f"The guard of transition {name!r}"),
            kind,
        )
        for part in (transition.rate, *transition.jump.values()) if self._fluids else ():
            require_stepwise(part, self._fluids, f"The rate or jump of transition {name!r}")
        self._check_constants(transition)
        if jump and all(map(_is_plain_zero, jump.values())):
            warnings.warn(
                f"Transition {name!r} changes nothing, so it never fires. "
                "A jump gives changes, not new values: to set x to 0, write {x: -x}.",
                stacklevel=2,
            )
        self._transitions[name] = transition
        self._lowered = None

    def reach(self, target: Value, before: Value = None, within: Value = None, *, name: str | None = None) -> Reach:
        """Ask the probability of hitting `target` before entering `before`, and by the time `within`.

        A chain that starts inside `before` first leaves it. The target wins a tie.
        """
        return self._ask(
            Reach,
            name,
            self._condition(target, "The target"),
            None if before is None else self._condition(before, "The argument 'before'"),
            None if within is None else self._constant(within, "The time 'within'"),
        )

    def value_at(self, reward: Value, time: Value, *, name: str | None = None) -> ValueAt:
        """Ask the expected reward at a time. A reward is a condition or a non-negative expression."""
        return self._ask(ValueAt, name, self._number(reward, "The reward"), self._constant(time, "The time"))

    def time_average(self, reward: Value, within: Value, *, name: str | None = None) -> TimeAverage:
        """Ask the expected average of the reward over `[0, within]`."""
        horizon = self._constant(within, "The time 'within'")
        return self._ask(TimeAverage, name, self._number(reward, "The reward"), horizon)

    def long_run(self, reward: Value, per: Value = None, *, name: str | None = None) -> LongRun:
        """Ask the steady-state mean of the reward or, with `per`, the ratio of two such means."""
        divisor = None if per is None else self._number(per, "The reward 'per'")
        return self._ask(LongRun, name, self._number(reward, "The reward"), divisor)

    def mean_time_to(self, target: Value, *, name: str | None = None) -> MeanTimeTo:
        """Ask the mean time until `target` first holds."""
        return self._ask(MeanTimeTo, name, self._condition(target, "The target"))

    def mean_time_between(self, target: Value, *, name: str | None = None) -> MeanTimeBetween:
        """Ask the steady-state mean time between entries into `target`."""
        return self._ask(MeanTimeBetween, name, self._condition(target, "The target"))

    def __str__(self) -> str:
        return display.model_text(self)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self._variables)} variables, {len(self._transitions)} transitions>"

    def _repr_latex_(self) -> str:
        return display.model_latex(self)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_adopted": {}, "_lowered": None}

    def _graph(self) -> Graph:
        """Return the lowered model, which is kept until the model changes."""
        if self._lowered is None:
            self._lowered = FluidGraph(self) if self._fluids else Graph(self)
        return self._lowered

    def _new_symbol(self, name: str) -> Expr:
        return Expr(symbolic.new_symbol(_new_name(name, "variable or parameter", self._symbols)))

    def _start_and_bounds(self, initial: Value, low: Value, high: Value, owner: str) -> tuple[Tree, Tree, Tree]:
        return (
            self._constant(initial, f"The initial value of {owner}"),
            self._bound(low, -sympy.oo, f"The lower bound of {owner}"),
            self._bound(high, sympy.oo, f"The upper bound of {owner}"),
        )

    def _declare(self, symbol: Expr, kind: str, index: int) -> None:
        self._symbols[symbol.sympy.name] = symbol
        self._leaves[symbol.sympy] = kind, index
        self._lowered = None

    def _ask(self, kind: type[Q], name: str | None, *arguments: Tree) -> Q:
        if name is None:
            name = kind._method
            if name in self._queries:
                name = next(n for i in count(len(self._queries) + 1) if (n := f"{name}_{i}") not in self._queries)
        query = kind(self, _new_name(name, "query", self._queries), {}, *arguments)
        self._queries[name] = query
        return query

    def _jump(self, jump: Mapping[Any, Value], name: str) -> dict[int, Tree]:
        what = f"The jump of transition {name!r}"
        if not isinstance(jump, Mapping):
            raise ModelError(f"{what} must map variables to their changes, as in {{x: +1}}, not {reprlib.repr(jump)}.")
        changes = {}
        for key, change in jump.items():
            symbol = self._number(key, f"A key in the jump of transition {name!r}")
            kind, index = self._leaves.get(symbol, ("expression", 0))
            if kind != "variable":
                raise ModelError(f"{what} can change only variables, not the {kind} {display.brief(symbol)}.")
            if index in changes:
                raise ModelError(f"{what} changes {symbol.name!r} twice.")
            changes[index] = self._number(change, f"The change of {symbol.name!r} in transition {name!r}")
        return changes

    def _check_constants(self, transition: Transition) -> None:
        """Refuse a rate or a jump that is wrong in every state, unless a guard may be there to protect it."""

        def known_value(tree: Tree) -> float | None:
            return self._value_if_constant(tree, {}) if tree.is_Number or transition.when is sympy.true else None

        if (rate := known_value(transition.rate)) is not None and not 0 <= rate < math.inf:
            raise ModelError(
                f"Transition {transition.name!r} has the rate {display.number(rate)}. "
                "A rate must be finite and not negative."
            )
        for index, tree in transition.jump.items():
            if (change := known_value(tree)) is not None:
                counter_value(
                    change, f"The change of {self._variables[index].name!r} in transition {transition.name!r}"
                )

    def _value_if_constant(self, tree: Tree, overrides: Mapping[str, float]) -> float | None:
        if tree.is_Number:
            return float(tree)
        if self._adopt(tree, "An expression")[1]:
            return None
        return ExpressionGraph(self._leaves).constant_value(tree, ChainMap(dict(overrides), self._parameters))

    def _number(self, value: Value, what: str) -> Tree:
        """Convert user input to a number in this model's symbols. A condition counts as 0 or 1."""
        return self._adopt(as_number(value, _capitalised(what)), what)[0]

    def _condition(self, value: Value, what: str) -> Tree:
        """Convert user input to a condition in this model's symbols."""
        return self._adopt(as_condition(value, _capitalised(what)), what)[0]

    def _constant(self, value: Value, what: str) -> Tree:
        tree, reads_state = self._adopt(as_number(value, what), what)
        if reads_state:
            raise ModelError(f"{what} may depend on parameters only, but {display.brief(tree)} depends on the state.")
        return tree

    def _bound(self, value: Value, absent: Tree, what: str) -> Tree | None:
        tree = absent if value is None else self._constant(value, what)
        return None if tree == absent else tree

    def _adopt(self, tree: Tree, what: str) -> _Adopted:
        try:
            return symbolic.fold(tree, self._expand, self._adopted)
        except ModelError as error:
            raise ModelError(f"{_capitalised(what)} is not valid. {error}") from None

    def _expand(self, tree: Tree) -> Step[_Adopted]:
        tree = symbolic.to_core(tree)
        if tree.is_Symbol:
            return (), lambda _: self._resolve(tree)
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
        if symbol in self._leaves:
            return symbol, self._leaves[symbol][0] != "parameter"
        if symbol in (symbolic.TIME_LEFT, LOG_H):
            return symbol, True
        raise ModelError(f"{symbol.name!r} belongs to another model, not to {self.name!r}.")


def _check_conditions(tree: Tree, parts: list[Tree]) -> None:
    """Plain SymPy lets a symbol stand for a condition. Here it is a number, and does not."""
    is_logic = isinstance(tree, sympy.And | sympy.Or | sympy.Not)
    for part in parts if is_logic else parts[:1] if isinstance(tree, symbolic.Where) else ():
        as_condition(part, "A test")


def _is_plain_zero(change: Value) -> bool:
    """A zero that is an expression was computed, as when one model is made from another, and is no slip."""
    return isinstance(change, numbers.Real) and change == 0


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _new_name(name: str, kind: str, taken: Container[str]) -> str:
    if not isinstance(name, str) or not name:
        raise ModelError(f"The name of a {kind} must be a non-empty string, not {reprlib.repr(name)}.")
    if name in taken:
        raise ModelError(f"Duplicate name: the model already has a {kind} called {name!r}.")
    return name
