"""A model that came from a file: it also knows the file's formulas, and may not leave its variables' ranges."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .. import display
from ..expressions import Expr
from ..lowering import Graph
from ..model import Model, Transition
from .checks import Amount, Total

if TYPE_CHECKING:
    from .declarations import Context


class LoadedModel(Model):
    """`model[name]` also gives formulas, labels and the constants that are derived from others."""

    _checks: tuple[Amount | Total, ...] = ()

    def __init__(self, name: str, strict: bool) -> None:
        super().__init__(name)
        self._strict = strict
        self._booleans: set[str] = set()
        self._formulas: dict[str, Expr] = {}
        self._context: Context | None = None
        """What further properties are read in."""

    def __getitem__(self, name: str) -> Expr:
        is_formula = isinstance(name, str) and name in self._formulas and name not in self._symbols
        return self._formulas[name] if is_formula else super().__getitem__(name)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or (isinstance(name, str) and name in self._formulas)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_context": None}

    def _graph(self) -> Graph:
        if self._strict and self._lowered is None:
            self._lowered = _StrictGraph(self)
        elif self._checks and self._lowered is None:
            self._lowered = _CountingGraph(self)
        return super()._graph()


class _CountingGraph(Graph):
    """Checks the initial amounts at whatever values the parameters are given."""

    def __init__(self, model: LoadedModel) -> None:
        self._amounts = [check for check in model._checks if isinstance(check, Amount)]
        super().__init__(model)

    def bounds(self, parameters: Mapping[str, float]) -> list[tuple[int, float, float]]:
        for amount in self._amounts:
            amount.check(self, parameters)
        return super().bounds(parameters)


class _StrictGraph(Graph):
    """The rate of a jump out of range is NaN, where the DSL would make it zero. So is that of a faulty edge."""

    def __init__(self, model: LoadedModel) -> None:
        self._booleans = model._booleans
        self._totals = [check for check in model._checks if isinstance(check, Total)]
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
        joints = self._needed(guard, lambda node: self.nodes[node][0] == "and")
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
            bounds = self.bounds(parameters)
            for index, change in self.jumps[k]:
                value, (_, low, high) = state[index] + self.evaluate(change, parameters, state), bounds[index]
                if value < low or value > high:
                    name, ends = self._variables[index].name, "..".join(map(display.number, (low, high)))
                    fault = f"sets {name!r} to {display.number(value)}, outside its range [{ends}],"
                    return fault, "Guard the update, or widen the range."
        return super()._fault(k, state, parameters)
