"""A continuous-time Markov chain, declared by its variables, parameters and transitions."""

from __future__ import annotations

import copy
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from types import MappingProxyType
from typing import Any, TypeVar

import sympy
from numpy.typing import NDArray

from ..errors import ModelError
from . import arrays, display, moves, naming, summary, symbolic
from .arithmetic import ExpressionGraph
from .declarations import (
    Clock,
    Declarations,
    Fluid,
    Transition,
    Variable,
    fluid_bounds,
    require_stepwise,
    variable_bounds,
)
from .delays import Delay
from .expressions import Expr, Value
from .lookups import check_lookups
from .queries import LongRun, MeanTimeBetween, MeanTimeTo, Query, Reach, TimeAverage, ValueAt, parameter_value
from .symbolic import Tree

Q = TypeVar("Q", bound=Query)


class Model(Declarations):
    """A continuous-time Markov chain on vectors of integers, any fluids that it drives, and the queries asked of it.

    A name may be declared again, as when a notebook's cell is run twice. The new declaration replaces the old one, and
    expressions that were made of a variable or parameter stay valid. If a part of the chain is replaced by a different
    one there is a `UserWarning`, since a loop may have reused the name by mistake. Nothing is ever removed: after
    renaming or deleting a declaration, make the model anew. A model from a PRISM, JANI, SBML or Galileo file, or of a
    subclass, lets only its queries be replaced.
    """

    def __init__(self, name: str = "model") -> None:
        super().__init__(naming.valid(name, "model"))
        self.demands.unique_names = type(self) is not Model
        self._queries: dict[str, Query] = {}

    @property
    def queries(self) -> Mapping[str, Query]:
        """The queries made so far, by name."""
        return MappingProxyType(self._queries)

    def variable(self, name: str, initial: Value = 0, low: Value = 0, high: Value = None) -> Expr:
        """Declare an integer state variable. A bound of None is no bound."""
        variable = self._checked_variable(name, initial, low, high)
        self._enter_variables([variable], f"Variable {name!r}")
        return variable.symbol

    def array(
        self, name: str, shape: int | Sequence[int], initial: Value = 0, low: Value = 0, high: Value = None
    ) -> NDArray[Any]:
        """Declare an array of variables, named `x[0]`, `x[1]` and so on, or `x[0,0]` for a shape such as `(2, 3)`.

        `initial`, `low` and `high` are each one value for all, or a list with one for each. The result is a read-only
        NumPy array of expressions, so `x[i]`, `x[1:]`, `sum(x)` and `x.sum()` work. Compare its elements one by one, as
        in `rr.any_of(each > 3 for each in x)`.
        """
        names = arrays.element_names(naming.valid(name, "array"), shape)
        given = {"initial": initial, "low": low, "high": high}
        columns = [arrays.one_each(name, role, value, names.shape) for role, value in given.items()]
        variables = [self._checked_variable(*row) for row in zip(names.flat, *columns, strict=True)]
        arrays.mind_leftovers(self, name, names.shape)
        self._enter_variables(variables, f"Array {name!r}")
        return arrays.of([variable.symbol for variable in variables], names.shape)

    def fluid(self, name: str, initial: Value = 0, low: Value = 0, high: Value = None) -> Expr:
        """Declare a continuous level, which moves at its `drift` and is held at its bounds."""
        symbol = naming.symbol_for(self, name, "fluid")
        fluid = Fluid(name, symbol, *self._start_and_bounds(initial, low, high, f"fluid {name!r}"))
        fluid_bounds(fluid, ExpressionGraph(self.leaves), self._parameters)
        if earlier := self._fluids.get(symbol.sympy):
            naming.mind_change(f"Fluid {name!r}", earlier, fluid := replace(fluid, drift=earlier.drift))
        self._declare(symbol, "fluid", len(self._fluids))
        self._fluids[symbol.sympy] = fluid
        return symbol

    def drift(self, drifts: Mapping[Any, Value]) -> None:
        """Declare how fast fluids change. A drift may depend on the variables, and on comparisons of the levels."""
        if not isinstance(drifts, Mapping):
            raise ModelError(
                f"drift takes a mapping from fluids to drifts, as in {{y: -1}}, not {reprlib.repr(drifts)}."
            )
        fluids, advice = dict(self._fluids), "Give all its terms in one expression."
        for key, value in drifts.items():
            if (symbol := self.as_number(key, "A key of drift")) not in fluids:
                raise ModelError(f"Only a fluid has a drift, and {display.brief(symbol)} is not one.")
            what = f"The drift of {symbol.name!r}"
            require_stepwise(drift := self.as_number(value, what), fluids, what)
            check_lookups(self, [drift], self._parameters)
            if (earlier := fluids[symbol].drift) is not None:
                if self.demands.unique_names:
                    raise ModelError(f"Fluid {symbol.name!r} already has a drift. {advice}")
                naming.mind_change(what, earlier, drift, f"Drifts do not add up. {advice}")
            fluids[symbol] = replace(fluids[symbol], drift=drift)
        self._fluids, self.revision = fluids, self.revision + 1

    def parameter(self, name: str, value: float) -> Expr:
        """Declare a named constant, which `Query.with_parameters` can change."""
        symbol, value = naming.symbol_for(self, name, "parameter"), parameter_value(name, value)
        if self._parameters.get(name, value) != value:
            for query in self._queries.values():
                replace(query, overrides={name: value, **query.overrides})  # which checks it
            naming.mind_change(f"Parameter {name!r}", self._parameters[name], value)
        self._declare(symbol, "parameter", len(self._parameters))
        self._parameters[name] = value
        return symbol

    def transition(
        self, name: str, rate: Value, jump: Mapping[Any, Value], when: Value = None, kind: str | None = None
    ) -> None:
        """Declare that, where `when` holds, the variables change by `jump` at this rate.

        `{x: +1}` adds to a variable and `{x: rr.to(0)}` sets it. All changes are computed in the state before the jump.
        A jump that would leave a variable's bounds is disabled. `kind` is "failure" or "repair", for failure biasing.
        """
        self._enter_move(moves.transition(self, name, rate, jump, when, kind))

    def reaction(
        self, name: str, reactants: Any, products: Any, rate: Value, *, when: Value = None, kind: str | None = None
    ) -> None:
        """Declare a transition that turns `reactants` into `products`, with stochastic mass action.

        Each side is a list of variables with repeats, such as `[a, a, b]`, or a mapping to counts, such as
        `{a: 2, b: 1}`. It may be one variable, or `[]` for nothing. The reaction fires at `rate` times the number of
        ways to choose the reactants, which is Gillespie's convention: for `[a, a, b]`, at `rate * a*(a - 1)/2 * b`.
        """
        self.transition(name, *moves.mass_action(self, name, reactants, products, rate, when), when, kind)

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
        self._enter_move(moves.clock(self, name, delay, jump, when, resume=resume, kind=kind))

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
            moves.check_constants(model, transition)
        model._queries = {name: replace(query) for name, query in model.queries.items()}  # which checks them
        return model

    def without_transitions(self) -> Model:
        """Return one with the same symbols, and no transitions, clocks or queries."""
        model: Model = Model.__new__(Model)
        vars(model).update({name: copy.copy(part) for name, part in vars(self).items()})
        model._transitions, model._clocks, model._queries = {}, {}, {}
        model.demands.unique_names = model.demands.is_derived = True
        return model

    def variant(self, guard: Value = None) -> Model:
        """Return one with the same symbols and no queries, in which nothing happens unless `guard` holds."""
        model: Model = Model(self.name)
        vars(model).update({name: copy.copy(vars(self)[name]) for name in vars(model).keys() - {"_queries"}})
        model.demands.unique_names = model.demands.is_derived = True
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

    def _checked_variable(self, name: str, initial: Value, low: Value, high: Value) -> Variable:
        symbol = naming.symbol_for(self, name, "variable")
        variable = Variable(name, symbol, *self._start_and_bounds(initial, low, high, f"variable {name!r}"))
        variable_bounds(variable, ExpressionGraph(self.leaves), self._parameters)
        return variable

    def _enter_variables(self, variables: Sequence[Variable], owner: str) -> None:
        again = [variable for variable in variables if variable.name in self.symbols]
        naming.mind_change(owner, [self._variables[self.leaves[each.symbol.sympy][1]] for each in again], again)
        for variable in variables:
            index = self._declare(variable.symbol, "variable", len(self._variables))
            self._variables[index : index + 1] = [variable]

    def _enter_move(self, move: Transition | Clock) -> None:
        """Transitions and clocks share their names. One that is declared again keeps its place in the order."""
        if earlier := self._transitions.get(move.name) or self._clocks.get(move.name):
            word = type(earlier).__name__
            if self.demands.unique_names:
                raise naming.duplicate(move.name, word.lower())
            naming.mind_change(f"{word} {move.name!r}", earlier, move)
        if isinstance(move, Clock):
            self._transitions.pop(move.name, None)
            self._clocks[move.name] = move
        else:
            self._clocks.pop(move.name, None)
            self._transitions[move.name] = move
        self.revision += 1

    def _start_and_bounds(self, initial: Value, low: Value, high: Value, owner: str) -> tuple[Tree, Tree, Tree]:
        return (
            self.as_constant(initial, f"The initial value of {owner}"),
            self._bound(low, -sympy.oo, f"The lower bound of {owner}"),
            self._bound(high, sympy.oo, f"The upper bound of {owner}"),
        )

    def _bound(self, value: Value, absent: Tree, what: str) -> Tree | None:
        tree = absent if value is None else self.as_constant(value, what)
        return None if tree == absent else tree

    def _declare(self, symbol: Expr, kind: str, index: int) -> int:
        """Return the symbol's index, which is the given one if it is new."""
        self.symbols[symbol.sympy.name] = symbol
        self.revision += 1
        return self.leaves.setdefault(symbol.sympy, (kind, index))[1]

    def ask(self, kind: type[Q], name: str | None, *arguments: Tree) -> Q:
        """Add a query of any kind, whose arguments are trees in this model's symbols."""
        if name is None:
            name = kind.verb
            if name in self._queries:
                name = next(n for i in count(len(self._queries) + 1) if (n := f"{name}_{i}") not in self._queries)
        query = kind(self, naming.valid(name, "query"), {}, *arguments)
        check_lookups(self, arguments, self._parameters)
        self._queries[name] = query
        return query
