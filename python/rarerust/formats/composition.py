"""From a network of commands to a model: each way in which commands can fire together is one transition."""

import math
import operator
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import islice, product
from typing import Any, NamedTuple

import sympy

from ..errors import ModelError
from ..language import display, symbolic
from ..language.arithmetic import ExpressionGraph
from ..language.checks import ROUNDING, Total
from ..language.delays import Delay
from ..language.expressions import Expr, all_of, maximum
from ..language.solutions import solutions
from ..language.symbolic import Tree
from . import limits, terms
from .declarations import DEADLOCK, Context, Firing, LoadedModel, counted, require_declared
from .identities import is_always_one
from .network import Assignment, Command, Network, Variable
from .questions import ask
from .terms import Term
from .text import at


def compose(network: Network, parameters: Mapping[str, Any]) -> LoadedModel:
    """Return the model of a file, with a query for each of its properties."""
    model = LoadedModel(network.name, network.strict)
    context = model.context = Context(model, network)
    with at(network.place):
        count = sum(math.prod(sum(len(c.branches) for c in party) for party in sync.parties) for sync in network.syncs)
        limits.require(count, limits.TRANSITIONS, "The commands synchronise in {} combinations")
        require_declared(parameters, network)
        context.declare(network, parameters)
        context.on_edge.require(_dynamics(network))
        _declare_variables(context)
        context.check(network)
        _Composer(context).run()
        _settle_start(context)
    ask(context, network.properties)
    return model


def _dynamics(network: Network) -> Iterator[Term | None]:
    """Yield the terms that every query needs."""
    yield network.initial
    for variable in network.variables:
        yield from (variable.initial, variable.low, variable.high)
    for command in (command for sync in network.syncs for party in sync.parties for command in party):
        yield from (command.guard, command.delay)
        for rate, assignments in command.branches:
            yield rate
            yield from (each.value for each in assignments if each.variable not in network.transients)


def _declare_variables(context: Context) -> None:
    variables = context.network.variables
    fixed = _fixed_by(context.network.initial, variables)
    for variable in variables:
        with at(variable.place):
            context.variable(variable._replace(initial=variable.initial or fixed.get(variable.name)))


def _settle_start(context: Context) -> None:
    """Find the initial states that the declarations leave open, and let the opening happen."""
    network, model, scope = context.network, context.model, context.scope
    start, fixed = (
        scope.condition(network.initial, "The initial condition"),
        _fixed_by(network.initial, network.variables),
    )
    pairs = zip(network.variables, model.variables, strict=True)
    given = [own.symbol == Expr(own.initial) for each, own in pairs if each.initial or each.name in fixed]
    if len(given) < len(network.variables):
        start = all_of([start, *given])
        if found := list(islice(solutions(model, start.sympy, model.parameters), 2)):
            model.begin_at(found[0])
            is_fixed = len(found) == 1 and not any(
                symbol.name in model.parameters for symbol in start.sympy.free_symbols
            )
            model.starts = None if is_fixed else start
    if start.sympy is not sympy.true and not model.holds_at_start(start.sympy, model.parameters):
        raise ModelError("The initial values do not meet the initial condition, so there is no initial state.")
    if network.opening:
        values = {
            each.name: scope.typed(Expr(each.initial), each.name in model.demands.booleans, "")
            for each in model.variables
        }
        after = context.outcome(network.opening, values, values)
        model.begin_at(counted(after[name]) for name in values)


def _fixed_by(condition: Term, variables: Sequence[Variable]) -> dict[str, Term]:
    """Return the values that a conjunction of `x = value`, `b` and `!b` gives to variables."""
    state, fixed = {variable.name for variable in variables}, {}
    for part in terms.conjuncts(condition):
        sides = {"=": part.operands, "!": (*part.operands, terms.FALSE), "name": (part, terms.TRUE)}.get(part.op)
        for name, value in (sides, sides[::-1]) if sides else ():
            if name.op == "name" and not terms.names([value]) & state:
                fixed[name.name] = value
    return fixed


class _Share(NamedTuple):
    """One party's share in a transition: a branch of a command."""

    command: Command
    name: str
    guard: Expr
    rate: Expr
    assignments: Sequence[Assignment]
    pinned: dict[Tree, Tree]
    doubtful_total: Expr | None


class _Composer:
    def __init__(self, context: Context) -> None:
        self.context, self.model, self.scope = context, context.model, context.on_edge
        self.symbols = {variable.name: variable.symbol for variable in self.model.variables}
        self.names: Counter[str] = Counter()
        self.totals: dict[tuple[int, ...], list[Total]] = {}
        """For each combination of commands, the sums of probabilities that have to be checked state by state."""
        self.scratch = ExpressionGraph(self.model.leaves)
        self.choices: Expr | None = None
        """In discrete time, how many combinations of commands are enabled."""

    def run(self) -> None:
        context, syncs = self.context, self.context.network.syncs
        if context.network.is_discrete:
            count: Expr = sum(
                (reduce(operator.mul, map(self._enabled, sync.parties)) for sync in syncs), Expr(symbolic.ZERO)
            )
            self.choices = maximum(count, 1)
            context.firings.append(Firing(DEADLOCK, count == 0, Expr(symbolic.ONE), [], is_idle=True))
        for sync in syncs:
            parties = [[share for command in party for share in self._shares(command)] for party in sync.parties]
            for shares in product(*parties):
                with at(shares[0].command.place):
                    self._fire(sync.action, shares)
        self.model.demands.totals += (total for totals in self.totals.values() for total in totals)
        self.model.idle = context.idle_rate() if context.network.is_discrete else None

    def _enabled(self, party: Sequence[Command]) -> Expr:
        count = Expr(symbolic.ZERO)
        for command in party:
            with at(command.place):
                count += counted(self.scope.condition(command.guard, "A guard"))
        return count

    def _shares(self, command: Command) -> list[_Share]:
        with at(command.place):
            total = self._doubtful_total(command)
            guard, shares = self.scope.condition(command.guard, "A guard"), []
            pinned = self._pinned(guard.sympy)
            for position, (rate, assignments) in enumerate(command.branches, 1):
                name = command.name + (f" branch {position}" if len(command.branches) > 1 else "")
                shares.append(
                    _Share(command, name, guard, self.scope.number(rate, "A rate"), assignments, pinned, total)
                )
            return shares

    def _doubtful_total(self, command: Command) -> Expr | None:
        """Return the sum of the probabilities, unless it is 1 whatever the state and the parameters."""
        if command.total is terms.ONE:
            return None
        total = self.scope.number(command.total, "A probability")
        value = self.model.value_if_constant(total.sympy, {})
        if value is not None and abs(value - 1) > ROUNDING:
            raise ModelError(f"The probabilities of the destinations add up to {display.number(value)}, not 1.")
        is_literal = self.scratch.literal(self.scratch.lower(total.sympy)) is not None
        return None if is_literal or is_always_one(total.sympy, self.scratch) else total

    def _totals(self, shares: Sequence[_Share], guard: Expr) -> list[Total]:
        """Commands are enabled together where their guards hold and none has the rate zero."""
        if not (doubtful := [(s.command, s.doubtful_total) for s in shares if s.doubtful_total is not None]):
            return []
        if (key := tuple(id(share.command) for share in shares)) not in self.totals:
            enabled = all_of([guard, *(self.scope.number(share.command.rate, "A rate") > 0 for share in shares)])
            self.totals[key] = [Total(c.place, c.name, enabled.sympy, total.sympy, []) for c, total in doubtful]
        return self.totals[key]

    def _pinned(self, guard: Tree) -> dict[Tree, Tree]:
        """Return the values that a guard fixes. They turn `x = 1 -> (x' = 2)` into a constant jump."""
        pinned, pending = {}, [guard]
        while pending:
            test = pending.pop()
            if isinstance(test, sympy.And):
                pending.extend(symbolic.arguments(test))
                continue
            negated = isinstance(test, sympy.Not)
            test = test.args[0] if negated else test
            if isinstance(test, sympy.Eq) and test.lhs.is_Symbol and test.rhs.is_Integer:
                if not negated:
                    pinned[test.lhs] = test.rhs
                elif test.lhs.name in self.model.demands.booleans:
                    pinned[test.lhs] = 1 - test.rhs
        return pinned

    def _fire(self, action: str, shares: Sequence[_Share]) -> None:
        guard = all_of(share.guard for share in shares)
        rate = reduce(operator.mul, (share.rate for share in shares))
        rate = rate if self.choices is None else rate / self.choices
        assignments = [assignment for share in shares for assignment in share.assignments]
        pinned, jump = {x: value for share in shares for x, value in share.pinned.items()}, {}
        for name, value in self.context.outcome(assignments, self.symbols).items():
            value = counted(self.scope.typed(value, name in self.model.demands.booleans, f"The new value of {name!r}"))
            if (change := _change(self.symbols[name].sympy, value.sympy, pinned)) is not symbolic.ZERO:
                jump[self.symbols[name]] = change
        totals = self._totals(shares, guard)
        if (delay := shares[0].command.delay) is not None:
            law = Delay("fixed", {"t": self.scope.number(delay, "A time"), "shift": 0})
            self.model.clock(self._name(action, shares), law, jump, guard)
            return
        self.context.firings.append(Firing(action, guard, rate, assignments, is_idle=not jump))
        if jump:
            self.model.transition(name := self._name(action, shares), rate, jump, guard)
            for total in totals:
                total.transitions.append(name)

    def _name(self, action: str, shares: Sequence[_Share]) -> str:
        name = (f"[{action}] " if action else "") + ", ".join(share.name for share in shares)
        self.names[name] += 1
        return name if self.names[name] == 1 else f"{name} ({self.names[name]})"


def _change(x: Tree, value: Tree, pinned: Mapping[Tree, Tree]) -> Tree:
    """Return `value - x`, as a constant where that is evident."""
    parts = list(symbolic.arguments(value)) if value.is_Add else [value]
    if x in parts:
        parts.remove(x)
    else:
        parts.append(symbolic.negative(pinned.get(x, x)))
    return sum(parts, symbolic.ZERO) if all(part.is_Integer for part in parts) else symbolic.join(sympy.Add, parts)
