"""Entering a file's constants, variables and formulas into a model."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, cast

import sympy

from ..errors import ModelError, suggest
from ..language import display, symbolic
from ..language.arithmetic import ExpressionGraph
from ..language.checks import Amount
from ..language.expressions import Expr, any_of, where
from ..language.model import Model, Q
from ..language.properties import Filtered, Stepped
from ..language.queries import Query, parameter_value
from ..language.symbolic import Tree
from . import terms
from .network import Assignment, Constant, Formula, Network, Sheet, Variable
from .scope import Scope, Unset
from .terms import Term
from .text import at

DEADLOCK = "@deadlock"
"""The action of the step by which a discrete-time chain stays where no command is enabled."""


class Firing(NamedTuple):
    """A transition after synchronisation. It may change nothing, and still earn a reward."""

    action: str
    guard: Expr
    rate: Expr
    assignments: Sequence[Assignment]
    is_idle: bool


class LoadedModel(Model):
    """A model that came from a file. `model[name]` also gives its formulas, labels and derived constants."""

    def __init__(self, name: str, strict: bool) -> None:
        super().__init__(name)
        self.demands.is_strict = strict
        self.formulas: dict[str, Expr] = {}
        self.context: Context | None = None
        """What further properties are read in."""
        self.starts: Expr | None = None
        """The condition that the initial states meet, if there are several."""
        self.idle: Expr | None = None
        """In discrete time, the chance of a step that is none of the transitions."""

    def ask(self, kind: type[Q], name: str | None, *arguments: Tree) -> Q:
        """The query counts steps if time is discrete, and minds all the initial states."""
        query = super().ask(kind, name, *arguments)
        return cast(Q, self.keep(self.from_all_starts(self.in_own_time(query))))

    def in_own_time(self, query: Query) -> Query:
        """Return a query whose times count steps, if time is discrete."""
        is_timed = any(query.arguments().get(role) is not None for role in ("time", "earliest", "within"))
        return Stepped(self, query.name, {}, query, self.idle.sympy) if is_timed and self.idle is not None else query

    def from_all_starts(self, query: Query) -> Query:
        """Return a query whose value must be the same from every initial state."""
        is_due = self.starts is not None and query.is_of_chain and not isinstance(query, Filtered)
        return Filtered(self, query.name, {}, query, None, "state") if is_due else query

    def keep(self, query: Query) -> Query:
        """List a query under its name."""
        self._queries[query.name] = query
        return query

    def __getitem__(self, name: str) -> Expr:
        is_formula = isinstance(name, str) and name in self.formulas and name not in self.symbols
        return self.formulas[name] if is_formula else super().__getitem__(name)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or (isinstance(name, str) and name in self.formulas)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "context": None}

    def forget_queries(self) -> None:
        """Make room for the properties of another file."""
        self._queries.clear()


class Context:
    """A model in the making, with the names and the transitions of its file."""

    def __init__(self, model: LoadedModel, network: Network) -> None:
        self.model, self.network = model, network
        self.scope = Scope(network.functions, network.strict)
        self.scope.built_in = {terms.label("init"): self._is_initial, terms.label("deadlock"): self._is_deadlocked}
        self.on_edge = self.scope.with_definitions(network.transients) if network.transients else self.scope
        """What a transition is read in. There a transient variable has its initial value, not that of the location."""
        self.firings: list[Firing] = []

    def declare(self, sheet: Sheet, parameters: Mapping[str, Any]) -> None:
        """Enter constants and formulas. A constant becomes a parameter, unless it follows from other constants."""
        for constant in sheet.constants:
            with at(constant.place):
                self._require_new(constant.name)
                self._constant(constant, parameters)
        for formula in sheet.formulas:
            with at(formula.place):
                self._require_new(formula.name)
                self.scope.definitions[formula.name] = formula.value

    def variable(self, variable: Variable) -> None:
        """Enter a variable. A Boolean one is 0 or 1. One with no initial value starts anywhere, for the moment."""
        name, is_boolean = variable.name, variable.kind == "bool"
        self._require_new(name)
        start = variable.initial or (terms.FALSE if is_boolean else variable.low or variable.high or terms.ZERO)
        initial = self.scope.typed(self.scope.expression(start), is_boolean, f"The start of {name!r}")
        low, high = (term and self.scope.number(term, f"A bound of {name!r}") for term in (variable.low, variable.high))
        if variable.amount is not None:
            amount = Amount(name, counted(self.scope.expression(variable.amount)).sympy)
            amount.check(ExpressionGraph(self.model.leaves), self.model.parameters)
            if not amount.tree.is_Number:
                self.model.demands.amounts.append(amount)
        symbol = self.model.variable(name, counted(initial), *((0, 1) if is_boolean else (low, high)))
        self.scope.known[name] = symbol == 1 if is_boolean else symbol
        if is_boolean:
            self.model.demands.booleans.add(name)

    def check(self, sheet: Sheet) -> None:
        """Translate the declarations, as far as their constants are set, and let `model[name]` give them."""
        for constant in sheet.constants:
            with self._if_usable(constant):
                self._check_constant(constant)
        for formula in sheet.formulas:
            with self._if_usable(formula):
                self._publish(formula)

    @contextmanager
    def _if_usable(self, declared: Constant | Formula) -> Iterator[None]:
        """What lacks a value or is not supported is an error only where something reads it."""
        try:
            with at(declared.place), suppress(Unset):
                yield
        except ModelError:
            if not self.scope.is_refused(terms.named(declared.name)):
                raise

    def outcome(
        self, assignments: Iterable[Assignment], wanted: Iterable[str], given: Mapping[str, Expr] = {}
    ) -> dict[str, Expr]:
        """Return the values that a transition leaves in the wanted variables, of those that it assigns to."""
        levels: dict[int, dict[str, Term]] = {}
        for variable, value, level in assignments:
            if variable in levels.setdefault(level, {}):
                raise ModelError(f"The variable {variable!r} is assigned twice in one transition.")
            levels[level][variable] = value
        values = dict(given)
        for level in sorted(levels):
            scope = self.on_edge.with_values(values) if values else self.on_edge
            due = [name for name in levels[level] if name in wanted or level < max(levels)]
            values = values | {name: scope.expression(levels[level][name]) for name in due}
        return {name: value for name, value in values.items() if name in wanted}

    def value(self, expr: Expr, what: str) -> float:
        """Return the value of an expression of the constants."""
        if (value := self.model.value_if_constant(counted(expr).sympy, {})) is None:
            raise ModelError(f"{what} depends on the state.")
        return value

    def _require_new(self, name: str) -> None:
        if name in self.scope:
            raise ModelError(f"The name {name!r} is declared twice.")

    def _constant(self, constant: Constant, parameters: Mapping[str, Any]) -> None:
        name, is_boolean, term = constant.name, constant.kind == "bool", constant.value
        if name in parameters:
            given = parameters[name]
            value = float(given) if is_boolean and isinstance(given, bool) else parameter_value(name, given)
        elif term is None:
            self.scope.unset.add(name)
            return
        elif terms.names([term]) or not math.isfinite(value := self._evaluate(constant, term)):
            self.scope.definitions[name] = term
            return
        symbol = self.model.parameter(name, value)
        if is_boolean and value not in (0, 1):
            raise ModelError(f"The constant {name!r} must be true or false, not {display.number(value)}.")
        self.scope.known[name] = symbol != 0 if is_boolean else symbol

    def _evaluate(self, constant: Constant, term: Term) -> float:
        what = f"The constant {constant.name!r}"
        return self.value(self.scope.typed(self.scope.expression(term), constant.kind == "bool", what), what)

    def _check_constant(self, constant: Constant) -> None:
        name, value = constant.name, self._evaluate(constant, terms.named(constant.name))
        if constant.kind == "int" and not value.is_integer():
            raise ModelError(f"The constant {name!r} must be a whole number, not {display.number(value)}.")
        low = -math.inf if constant.low is None else self._evaluate(constant, constant.low)
        high = math.inf if constant.high is None else self._evaluate(constant, constant.high)
        if value < low or value > high:
            raise ModelError(
                f"The constant {name!r} is {display.number(value)}, outside its range [{low:g}..{high:g}]."
            )
        self.model.formulas[name] = self.scope.expression(terms.named(name))

    def _publish(self, formula: Formula) -> None:
        expr, bare = self.scope.expression(terms.named(formula.name)), formula.name.strip('"')
        if bare != formula.name:
            self.model.formulas.setdefault(bare, self.scope.typed(expr, True, "A label"))
        elif "@" not in bare:
            self.model.formulas[bare] = expr

    def _is_initial(self) -> Expr:
        model = self.model
        return model.is_in(variable.initial for variable in model.variables) if model.starts is None else model.starts

    def idle_rate(self) -> Expr:
        """Return the rate of the steps that are no transition. As in PRISM, a deadlock makes one."""
        loops = (where(firing.guard, firing.rate, 0) for firing in self.firings if firing.is_idle)
        return sum(loops, Expr(symbolic.ZERO) if self.network.is_discrete else +self._is_deadlocked())

    def _is_deadlocked(self) -> Expr:
        return ~any_of(firing.guard & (firing.rate > 0) for firing in self.firings if firing.action != DEADLOCK)


def counted(expr: Expr) -> Expr:
    """Return a number as it is, and a condition as 0 or 1."""
    if expr.sympy is sympy.true or expr.sympy is sympy.false:
        return Expr(symbolic.ONE if expr.sympy else symbolic.ZERO)
    return +expr


def require_declared(parameters: Mapping[str, Any], sheet: Sheet) -> None:
    """Refuse a value for a constant that the file does not have."""
    declared = {constant.name: None for constant in sheet.constants}
    for name in parameters:
        if name not in declared:
            raise ModelError(f"There is no constant {name!r} to set.{suggest(name, declared)}")
