"""A model as one graph of operations for the engine: the rate and the jump of every transition.

Parameters stay symbolic, so a sweep over their values lowers the model once.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from weakref import WeakKeyDictionary

import sympy

from ..language import display, symbolic
from ..language.arithmetic import ExpressionGraph
from ..language.declarations import Declarations, Transition, Variable, variable_bounds
from ..language.symbolic import Step, Tree

_MOST_SHOWN = 8
"""A message names no more variables of a state, which then fits on a line or two."""


class Graph(ExpressionGraph):
    """A model's dynamics as nodes; more expressions can be lowered into it at any time.

    `jumps[k]` lists (variable index, node of its change). `rates[k]` is 0 where transition k is disabled, and
    NaN where its rate is negative or its jump fractional: the engine stops there, and `explain` says why.
    """

    def __init__(self, model: Declarations) -> None:
        super().__init__(dict(model.leaves))
        self._variables, self._transitions = model.variables, model.transitions
        self._afters: dict[tuple[int, int], int] = {}
        self.jumps = [self._jump(transition) for transition in self._transitions]
        self.rates = [self._rate(*pair) for pair in zip(self._transitions, self.jumps, strict=True)]

    def _expand(self, tree: Tree) -> Step[int]:
        if isinstance(tree, symbolic.Rate):
            return (), lambda _: self.rates[int(tree.args[0])]
        if isinstance(tree, symbolic.After):
            return tree.args[:1], lambda inner: self.after(inner[0], int(tree.args[1]))
        return super()._expand(tree)

    def after(self, node: int, transition: int) -> int:
        """Return the node that computes `node` in the state that follows a transition's jump."""
        if (key := (node, transition)) not in self._afters:
            self._afters[key] = self.shifted(node, dict(self.jumps[transition]))
        return self._afters[key]

    def _jump(self, transition: Transition) -> list[tuple[int, int]]:
        changes = [(index, self.lower(change)) for index, change in transition.jump.items()]
        return [(index, change) for index, change in changes if self.literal(change) != 0]

    def _rate(self, transition: Transition, jump: Sequence[tuple[int, int]]) -> int:
        zero, guard = self.constant(0), self.lower(transition.when)
        moves = self.reduce("or", [self.node("not", self.node("eq", change, zero)) for _, change in jump])
        inside = [test for index, change in jump for test in self._bound_tests(transition, index, change)]
        enabled = self.reduce("and", [guard, moves, *inside])
        rate = self.node("select", enabled, self.node("checked", self.lower(transition.rate)), zero)
        doubtful = [change for _, change in jump if not self.is_whole(change)]
        if not doubtful:
            return rate
        whole = self.reduce(
            "and", [self.node("eq", self.node("sub", c, self.node("floor", c)), zero) for c in doubtful]
        )
        return self.node("select", self.node("and", guard, self.node("not", whole)), self.constant(math.nan), rate)

    def _bound_tests(self, transition: Transition, index: int, change: int) -> Iterator[int]:
        """Yield the conditions that keep one variable within the bounds that its change could cross."""
        variable, x, step = self._variables[index], self.variable(index), self.literal(change)
        if variable.low == 0 and transition.jump[index] == symbolic.negative(variable.symbol.sympy):
            return  # The jump empties it.
        guarded_by_rate = step == -1 and variable.low == 0 and self._is_mass_action(transition.rate, variable)
        if variable.low is not None and (step is None or step < 0) and not guarded_by_rate:
            yield self.node("le", self.node("sub", self.lower(variable.low), change), x)
        if variable.high is not None and (step is None or step > 0):
            yield self.node("le", x, self.node("sub", self.lower(variable.high), change))

    def _is_mass_action(self, rate: Tree, variable: Variable) -> bool:
        """Whether the rate is a constant times powers of variables, this one among them: zero when it is."""
        reactants = []
        for factor in sympy.Mul.make_args(rate):
            base = factor.base if factor.is_Pow and factor.exp.is_Integer and factor.exp.p > 0 else factor
            if base.is_Symbol:
                reactants.append(base)
            elif not self.is_fixed(self.lower(base)):
                return False
        return variable.symbol.sympy in reactants

    def explain(self, state: Sequence[int], parameters: Mapping[str, float]) -> str | None:
        """Say which transition has an invalid rate or jump in this state, or return None if none has."""
        for k, transition in enumerate(self._transitions):
            if not math.isfinite(self.evaluate(self.rates[k], parameters, state)):
                fault, rule = self._fault(k, state, parameters)
                return f"Transition {transition.name!r} {fault} in the state {self.describe(state)}. {rule}"
        return None

    def _fault(self, k: int, state: Sequence[int], parameters: Mapping[str, float]) -> tuple[str, str]:
        for index, node in self.jumps[k]:
            if not (change := self.evaluate(node, parameters, state)).is_integer():
                fault = f"changes {self._variables[index].name!r} by {display.number(change)}"
                return fault, "A jump must be a whole number."
        rate = self.evaluate(self.lower(self._transitions[k].rate), parameters, state)
        return f"has the rate {display.number(rate)}", "A rate must be finite and not negative."

    def describe(self, state: Sequence[int]) -> str:
        """Return a state by its variables' names, leaving out the zeros of a large one, and then its end."""
        pairs = list(zip(self._variables, state, strict=False))
        shown = [f"{variable.name}={value}" for variable, value in pairs if value or len(pairs) <= _MOST_SHOWN]
        rest = ["all others 0" if shown else "all 0"] if len(shown) < len(pairs) else []
        if len(shown) > _MOST_SHOWN:
            shown, rest = shown[:_MOST_SHOWN], [f"and {len(pairs) - _MOST_SHOWN} more variables"]
        return f"({', '.join(shown + rest)})"


class _StrictGraph(Graph):
    """The rate of a jump out of range is NaN, where the DSL would make it zero. So is that of a faulty edge."""

    def __init__(self, model: Declarations) -> None:
        self._booleans, self._totals = model.demands.booleans, model.demands.totals
        super().__init__(model)
        indices = {transition.name: k for k, transition in enumerate(self._transitions)}
        for total in self._totals if indices else ():
            for k in [indices[name] for name in total.transitions] or [0]:  # An edge of self-loops has no transition.
                self.rates[k] = self.node("select", total.fails(self), self.constant(math.nan), self.rates[k])

    def explain(self, state: Sequence[int], parameters: Mapping[str, float]) -> str | None:
        for total in self._totals:
            if self.evaluate(total.fails(self), parameters, state):
                value = display.number(self.evaluate(self.lower(total.tree), parameters, state))
                return (
                    f"{total.place}: The probabilities of the destinations of {total.edge!r} add up to {value}, not 1, "
                    f"in the state {self.describe(state)}."
                )
        return super().explain(state, parameters)

    def _bound_tests(self, transition: Transition, index: int, change: int) -> Iterator[int]:
        return iter(())

    def _rate(self, transition: Transition, jump: Sequence[tuple[int, int]]) -> int:
        rate, facts = super()._rate(transition, jump), self._conjuncts(self.lower(transition.when))
        tests: list[int] = []
        for index, change in jump:
            if self._variables[index].name not in self._booleans and not self._is_guarded(index, change, facts):
                tests.extend(super()._bound_tests(transition, index, change))
        if not tests:
            return rate
        leaves = self.node("and", self.node("lt", self.constant(0), rate), self.node("not", self.reduce("and", tests)))
        return self.node("select", leaves, self.constant(math.nan), rate)

    def _conjuncts(self, guard: int) -> list[int]:
        joints = self.needed(guard, lambda node: self.nodes[node][0] == "and")
        return [guard, *(part for joint in joints for part in self.operands(joint))]

    def _is_guarded(self, index: int, change: int, facts: Sequence[int]) -> bool:
        """Whether a comparison in the guard keeps a constant step in range, so that no step need test it."""
        variable, x, step = self._variables[index], self.variable(index), self.literal(change)
        if step is None or (tree := variable.high if step > 0 else variable.low) is None:
            return False
        bound = self.lower(tree)
        for op, _, a, b, _ in (self.nodes[fact] for fact in facts):
            near, far = (a, b) if (a == x if op == "eq" else step > 0) else (b, a)
            if op in ("lt", "le", "eq") and near == x:
                room = 0 if far == bound else self.literal(self.node("sub", bound, far))
                if room is not None and (room if step > 0 else -room) + (op == "lt") >= abs(step):
                    return True
        return False

    def _fault(self, k: int, state: Sequence[int], parameters: Mapping[str, float]) -> tuple[str, str]:
        if 0 <= self.evaluate(self.lower(self._transitions[k].rate), parameters, state) < math.inf:
            for index, change in self.jumps[k]:
                value = state[index] + self.evaluate(change, parameters, state)
                _, low, high = variable_bounds(self._variables[index], self, parameters)
                if value < low or value > high:
                    name, ends = self._variables[index].name, "..".join(map(display.number, (low, high)))
                    fault = f"sets {name!r} to {display.number(value)}, outside its range [{ends}],"
                    return fault, "Guard the update, or widen the range."
        return super()._fault(k, state, parameters)


_lowered: WeakKeyDictionary[Declarations, tuple[int, Graph]] = WeakKeyDictionary()


def lowered(model: Declarations, kind: type[Graph] = Graph) -> Graph:
    """Return the graph of a model, which is kept until the model changes."""
    if (known := _lowered.get(model)) is None or known[0] != model.revision:
        known = _lowered[model] = model.revision, (_StrictGraph if model.demands.is_strict else kind)(model)
    return known[1]
