"""Derivatives of expressions by the logarithms of all the parameters at once.

Most parameters are a plain factor of a rate, or a power of one. That is kept as a number, the *degree*, so that their
elasticities follow from those of the transitions with no further work on any path.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeAlias

import sympy

from ..language import symbolic
from ..language.arithmetic import ExpressionGraph
from ..language.declarations import Declarations
from ..language.symbolic import MINUS_ONE, ZERO, Step, Tree, Where, build, join

Partials: TypeAlias = Mapping[Hashable, float | Tree]
"""By parameter: the derivative as a tree, or as a float if it is that multiple of the expression itself."""

LEVEL = "It is a level: the state is compared with it."
_KINK = "It is where a minimum, a maximum or an absolute value turns."
_ROUNDED = "It is rounded to a whole number."
_EDGE = "It is just where a part of the model switches on."


class _Found(NamedTuple):
    tree: Tree
    partials: Partials
    reads_state: bool

    def derivative(self, key: Hashable) -> Tree:
        return as_tree(self.partials.get(key, ZERO), self.tree)


def as_tree(part: float | Tree, whole: Tree) -> Tree:
    """Return a derivative as an expression."""
    return _product(symbolic.number(part), whole) if isinstance(part, float) else part


class Differentiator:
    """`reasons` say why a parameter has no derivative. `switches` choose between branches, and may have one too."""

    def __init__(
        self, model: Declarations, parameters: Mapping[str, float], of_rate: Callable[[int], Partials]
    ) -> None:
        self._leaves, self._of_rate, self._memo = model.leaves, of_rate, dict[int, tuple[Tree, _Found]]()
        self._value = partial(ExpressionGraph(model.leaves).constant_value, parameters=parameters)
        self.reasons, self.switches = dict[Hashable, str](), set[Hashable]()

    def of(self, tree: Tree) -> Partials:
        """Return the derivatives of a number. A condition has none, but its parameters get their reasons."""
        return symbolic.fold(tree, self._expand, self._memo).partials

    def refuse(self, tree: Tree | None, reason: str) -> None:
        """Give the parameters of an expression a reason."""
        known = len(self.reasons)
        self._block(() if tree is None else self.of(tree), reason)
        self.reasons |= dict.fromkeys(islice(reversed(self.reasons), len(self.reasons) - known), reason)

    def _block(self, keys: Sequence[Hashable] | Partials, reason: str) -> Partials:
        for key in keys:
            self.reasons.setdefault(key, reason)
        return {}

    def _expand(self, tree: Tree) -> Step[_Found]:
        if isinstance(tree, symbolic.Rate):
            return (), lambda _: _Found(tree, self._of_rate(int(tree.args[0])), True)
        if tree.is_Symbol:
            is_parameter = self._leaves.get(tree, ("",))[0] == "parameter"
            return (), lambda _: _Found(tree, {tree.name: 1.0} if is_parameter else {}, not is_parameter)
        return symbolic.arguments(tree), partial(self._combine, tree)

    def _combine(self, tree: Tree, parts: list[_Found]) -> _Found:
        reads_state, holders = any(part.reads_state for part in parts), defaultdict[Hashable, list[int]](list)
        if isinstance(tree, Where) and not parts[0].reads_state:
            return parts[1 if self._value(parts[0].tree) else 2]._replace(tree=tree, reads_state=reads_state)
        for place, part in enumerate(parts):
            for key in part.partials:
                holders[key].append(place)
        if (
            tree.is_Relational
            and holders
            and not reads_state
            and self._value(parts[0].tree) != self._value(parts[1].tree)
        ):
            self.switches.update(holders)
            holders.clear()
        found = {}
        for key, places in holders.items():
            if isinstance(partial := self._partial(tree, parts, places, key, reads_state), str):
                self._block([key], partial)
            elif isinstance(partial, float) or reads_state:
                found[key] = partial
            elif whole := self._value(tree):
                found[key] = self._value(partial) / whole
            elif self._value(partial):
                self._block([key], _EDGE)
        return _Found(tree, found, reads_state)

    def _partial(
        self, tree: Tree, parts: list[_Found], places: list[int], key: Hashable, reads_state: bool
    ) -> float | Tree | str:
        """Return the derivative by one parameter, which is in the parts at these places, or why there is none."""
        own, first = [parts[place].partials[key] for place in places], parts[0]
        are_degrees = all(isinstance(each, float) for each in own)
        if tree.is_Relational:
            return LEVEL if reads_state else _EDGE
        if tree.is_Mul:
            others = ([part.tree for i, part in enumerate(parts) if i != place] for place in places)
            terms = (_product(parts[place].derivative(key), *rest) for place, rest in zip(places, others, strict=True))
            return sum(own) if are_degrees else join(sympy.Add, terms)
        if tree.is_Pow:
            is_plain = are_degrees and places == [0] and not parts[1].reads_state
            return own[0] * self._value(parts[1].tree) if is_plain else _power(tree, first, parts[1], key)
        if isinstance(tree, sympy.exp | sympy.log):
            return _product(
                first.derivative(key), tree if isinstance(tree, sympy.exp) else symbolic.reciprocal(first.tree)
            )
        if not isinstance(tree, sympy.Add | Where | symbolic.Minimum | symbolic.Maximum | sympy.Abs | symbolic.After):
            return _ROUNDED
        terms_in = [part for part in parts[isinstance(tree, Where) :] if part.tree is not ZERO]
        if are_degrees and len(own) == len(terms_in) and len(set(own)) == 1:
            return own[0]
        if tree.is_Add:
            return join(sympy.Add, (parts[place].derivative(key) for place in places))
        if isinstance(tree, Where):
            return build(Where, first.tree, parts[1].derivative(key), parts[2].derivative(key))
        chosen = [] if reads_state else [part for part in parts if self._value(part.tree) == self._value(tree)]
        return chosen[0].derivative(key) if len(chosen) == 1 else _KINK


def _product(*factors: Tree) -> Tree:
    return ZERO if any(factor is ZERO for factor in factors) else join(sympy.Mul, factors)


def _power(tree: Tree, base: _Found, exponent: _Found, key: Hashable) -> Tree:
    lower = build(sympy.Pow, base.tree, join(sympy.Add, [exponent.tree, MINUS_ONE]))
    by_base = _product(base.derivative(key), exponent.tree, lower)
    by_exponent = _product(exponent.derivative(key), tree, build(sympy.log, base.tree))
    return build(Where, build(sympy.Ne, base.tree, ZERO), join(sympy.Add, [by_base, by_exponent]), ZERO)
