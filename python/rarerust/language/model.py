"""A continuous-time Markov chain, declared by its variables, parameters and transitions."""

from __future__ import annotations

import copy
import math
import numbers
import reprlib
import warnings
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import count
from types import MappingProxyType
from typing import Any, TypeVar

import sympy

from ..errors import ModelError, suggest
from . import display, summary, symbolic
from .arithmetic import ExpressionGraph
from .declarations import (
    Clock,
    Declarations,
    Fluid,
    Transition,
    Variable,
    counter_value,
    fluid_bounds,
    require_stepwise,
    variable_bounds,
)
from .delays import Delay
from .expressions import Expr, Value
from .queries import LongRun, MeanTimeBetween, MeanTimeTo, Query, Reach, TimeAverage, ValueAt, parameter_value
from .symbolic import Tree

Q = TypeVar("Q", bound=Query)
_KINDS = ("failure", "repair")


class Model(Declarations):
    """A continuous-time Markov chain on vectors of integers, any fluids that it drives, and the queries asked of it."""

    def __init__(self, name: str = "model") -> None:
        super().__init__(_new_name(name, "model", ()))
        self._queries: dict[str, Query] = {}

    @property
    def queries(self) -> Mapping[str, Query]:
        """The queries made so far, by name."""
        return MappingProxyType(self._queries)

    def variable(self, name: str, initial: Value = 0, low: Value = 0, high: Value = None) -> Expr:
        """Declare an integer state variable. A bound of None is no bound."""
        symbol = self._new_symbol(name)
        variable = Variable(name, symbol, *self._start_and_bounds(initial, low, high, f"variable {name!r}"))
        variable_bounds(variable, ExpressionGraph(self.leaves), self._parameters)
        self._declare(symbol, "variable", len(self._variables))
        self._variables.append(variable)
        return symbol

    def fluid(self, name: str, initial: Value = 0, low: Value = 0, high: Value = None) -> Expr:
        """Declare a continuous level, which moves at its `drift` and is held at its bounds."""
        symbol = self._new_symbol(name)
        fluid = Fluid(name, symbol, *self._start_and_bounds(initial, low, high, f"fluid {name!r}"))
        fluid_bounds(fluid, ExpressionGraph(self.leaves), self._parameters)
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
            if (symbol := self.as_number(key, "A key of drift")) not in fluids:
                raise ModelError(f"Only a fluid has a drift, and {display.brief(symbol)} is not one.")
            if fluids[symbol].drift is not None:
                raise ModelError(f"Fluid {symbol.name!r} already has a drift. Give all its terms in one expression.")
            what = f"The drift of {symbol.name!r}"
            require_stepwise(drift := self.as_number(value, what), fluids, what)
            fluids[symbol] = replace(fluids[symbol], drift=drift)
        self._fluids, self.revision = fluids, self.revision + 1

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
        self._check_name_and_kind("transition", name, kind)
        transition = Transition(
            name,
            self.as_number(rate, f"The rate of transition {name!r}"),
            self._jump(jump, f"transition {name!r}"),
            sympy.true if when is None else self.as_condition(when, f"The guard of transition {name!r}"),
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
        self.revision += 1

    def clock(
        self,
        name: str,
        delay: Delay,
        jump: Mapping[Any, Value],
        when: Value = None,
        resume: bool = False,
        kind: str | None = None,
    ) -> None:
        """Declare a jump that comes after a delay of one of the laws in `rr.delays`.

        The clock runs while `when` holds and its jump stays within the bounds. Its delay is drawn when it starts, and
        after each firing. When it stops it is discarded, or with `resume` keeps what is left.
        """
        self._check_name_and_kind("clock", name, kind)
        owner = f"clock {name!r}"
        if not isinstance(delay, Delay):
            raise ModelError(
                f"The delay of {owner} must be a law such as rr.delays.fixed(1), not {reprlib.repr(delay)}."
            )
        if not isinstance(resume, bool):
            raise ModelError(f"The argument 'resume' of {owner} must be True or False, not {reprlib.repr(resume)}.")
        trees = {role: self.as_constant(x, f"The argument {role!r} of {owner}") for role, x in delay.arguments.items()}
        guard = sympy.true if when is None else self.as_condition(when, f"The guard of {owner}")
        clock = Clock(name, Delay(delay.name, trees), self._jump(jump, owner), guard, resume, kind)
        clock.law(ExpressionGraph(self.leaves), self._parameters)
        self._check_jump(clock, owner)
        self._clocks[name] = clock
        self.revision += 1

    def reach(self, target: Value, before: Value = None, within: Value = None, *, name: str | None = None) -> Reach:
        """Ask the probability of hitting `target` before entering `before`, and by the time `within`.

        A chain that starts inside `before` first leaves it. The target wins a tie.
        """
        return self.ask(
            Reach,
            name,
            self.as_condition(target, "The target"),
            None if before is None else self.as_condition(before, "The argument 'before'"),
            None if within is None else self.as_constant(within, "The time 'within'"),
        )

    def value_at(self, reward: Value, time: Value, *, name: str | None = None) -> ValueAt:
        """Ask the expected reward at a time. A reward is a condition or a non-negative expression."""
        return self.ask(ValueAt, name, self.as_number(reward, "The reward"), self.as_constant(time, "The time"))

    def time_average(self, reward: Value, within: Value, *, name: str | None = None) -> TimeAverage:
        """Ask the expected average of the reward over `[0, within]`."""
        horizon = self.as_constant(within, "The time 'within'")
        return self.ask(TimeAverage, name, self.as_number(reward, "The reward"), horizon)

    def long_run(self, reward: Value, per: Value = None, *, name: str | None = None) -> LongRun:
        """Ask the steady-state mean of the reward or, with `per`, the ratio of two such means."""
        divisor = None if per is None else self.as_number(per, "The reward 'per'")
        return self.ask(LongRun, name, self.as_number(reward, "The reward"), divisor)

    def mean_time_to(self, target: Value, *, name: str | None = None) -> MeanTimeTo:
        """Ask the mean time until `target` first holds."""
        return self.ask(MeanTimeTo, name, self.as_condition(target, "The target"))

    def mean_time_between(self, target: Value, *, name: str | None = None) -> MeanTimeBetween:
        """Ask the steady-state mean time between entries into `target`."""
        return self.ask(MeanTimeBetween, name, self.as_condition(target, "The target"))

    def copy_at(self, parameters: Mapping[str, float]) -> Model:
        """Return a copy at other values of all the parameters, or raise if it is invalid there."""
        model: Model = copy.deepcopy(self)
        model._parameters = dict(parameters)
        model.bounds(parameters)
        for transition in model.transitions:
            model._check_constants(transition)
        model._queries = {name: replace(query) for name, query in model.queries.items()}  # which checks them
        return model

    def without_transitions(self) -> Model:
        """Return one with the same symbols, and no transitions, clocks or queries."""
        model: Model = Model.__new__(Model)
        vars(model).update({name: copy.copy(part) for name, part in vars(self).items()})
        model._transitions, model._clocks, model._queries = {}, {}, {}
        return model

    def variant(self, guard: Value = None) -> Model:
        """Return one with the same symbols and no queries, in which nothing happens unless `guard` holds."""
        model: Model = Model(self.name)
        vars(model).update({name: copy.copy(vars(self)[name]) for name in vars(model).keys() - {"_queries"}})
        if guard is not None:
            both = partial(symbolic.build, sympy.And, self.as_condition(guard, "A guard"))
            model._transitions = {name: replace(t, when=both(t.when)) for name, t in self._transitions.items()}
            model._clocks = {name: replace(clock, when=both(clock.when)) for name, clock in self._clocks.items()}
        return model

    def begin_at(self, state: Iterable[Value]) -> None:
        """Replace the initial value of every variable."""
        pairs = zip(self._variables, state, strict=True)
        self._variables = [replace(variable, initial=self.as_constant(x, "A start")) for variable, x in pairs]
        self.revision += 1

    def __str__(self) -> str:
        return summary.as_text(self, self.queries)

    def __repr__(self) -> str:
        clocks = f", {len(self._clocks)} clocks" if self._clocks else ""
        return f"<Model {self.name!r}: {len(self._variables)} variables, {len(self._transitions)} transitions{clocks}>"

    def _repr_latex_(self) -> str:
        return summary.as_latex(self)

    def _check_name_and_kind(self, what: str, name: str, kind: str | None) -> None:
        _new_name(name, what, ())
        _new_name(name, "transition", self._transitions)
        _new_name(name, "clock", self._clocks)
        if kind is not None and not (isinstance(kind, str) and kind in _KINDS):
            raise ModelError(f"{what.capitalize()} {name!r} has the unknown kind {kind!r}.{suggest(kind, _KINDS)}")

    def _new_symbol(self, name: str) -> Expr:
        return Expr(symbolic.new_symbol(_new_name(name, "variable or parameter", self.symbols)))

    def _start_and_bounds(self, initial: Value, low: Value, high: Value, owner: str) -> tuple[Tree, Tree, Tree]:
        return (
            self.as_constant(initial, f"The initial value of {owner}"),
            self._bound(low, -sympy.oo, f"The lower bound of {owner}"),
            self._bound(high, sympy.oo, f"The upper bound of {owner}"),
        )

    def _bound(self, value: Value, absent: Tree, what: str) -> Tree | None:
        tree = absent if value is None else self.as_constant(value, what)
        return None if tree == absent else tree

    def _declare(self, symbol: Expr, kind: str, index: int) -> None:
        self.symbols[symbol.sympy.name] = symbol
        self.leaves[symbol.sympy] = kind, index
        self.revision += 1

    def ask(self, kind: type[Q], name: str | None, *arguments: Tree) -> Q:
        """Add a query of any kind, whose arguments are trees in this model's symbols."""
        if name is None:
            name = kind.verb
            if name in self._queries:
                name = next(n for i in count(len(self._queries) + 1) if (n := f"{name}_{i}") not in self._queries)
        query = kind(self, _new_name(name, "query", self._queries), {}, *arguments)
        self._queries[name] = query
        return query

    def _jump(self, jump: Mapping[Any, Value], owner: str) -> dict[int, Tree]:
        what = f"The jump of {owner}"
        if not isinstance(jump, Mapping):
            raise ModelError(f"{what} must map variables to their changes, as in {{x: +1}}, not {reprlib.repr(jump)}.")
        changes = {}
        for key, change in jump.items():
            symbol = self.as_number(key, f"A key in the jump of {owner}")
            kind, index = self.leaves.get(symbol, ("expression", 0))
            if kind != "variable":
                raise ModelError(f"{what} can change only variables, not the {kind} {display.brief(symbol)}.")
            if index in changes:
                raise ModelError(f"{what} changes {symbol.name!r} twice.")
            changes[index] = self.as_number(change, f"The change of {symbol.name!r} in {owner}")
        return changes

    def _check_constants(self, transition: Transition) -> None:
        """Refuse a rate or a jump that is wrong in every state, unless a guard may be there to protect it."""
        if (rate := self._known_value(transition.rate, transition)) is not None and not 0 <= rate < math.inf:
            raise ModelError(
                f"Transition {transition.name!r} has the rate {display.number(rate)}. "
                "A rate must be finite and not negative."
            )
        self._check_jump(transition, f"transition {transition.name!r}")

    def _check_jump(self, move: Transition | Clock, owner: str) -> None:
        for index, tree in move.jump.items():
            if (change := self._known_value(tree, move)) is not None:
                counter_value(change, f"The change of {self._variables[index].name!r} in {owner}")

    def _known_value(self, tree: Tree, move: Transition | Clock) -> float | None:
        return self.value_if_constant(tree, {}) if tree.is_Number or move.when is sympy.true else None


def _is_plain_zero(change: Value) -> bool:
    """A zero that is an expression was computed, as when one model is made from another, and is no slip."""
    return isinstance(change, numbers.Real) and change == 0


def _new_name(name: str, kind: str, taken: Container[str]) -> str:
    if not isinstance(name, str) or not name:
        raise ModelError(f"The name of a {kind} must be a non-empty string, not {reprlib.repr(name)}.")
    if name in taken:
        raise ModelError(f"Duplicate name: the model already has a {kind} called {name!r}.")
    return name
