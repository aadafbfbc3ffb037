"""The law of a reversible reaction as the rate forwards less the rate backwards."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from itertools import count

from ...language.symbolic import Step, fold
from .. import limits, terms
from ..network import Function
from ..terms import Term, apply

_Parts = tuple[Term, Term]
"""What is added, and what is taken away. Either may be `terms.ZERO` itself."""


class Splitter:
    """Looks through `rules` and `functions`. A difference that `is_steady` is one number, and is not split."""

    def __init__(
        self, rules: Mapping[str, Term], functions: Mapping[str, Function], is_steady: Callable[[Term], bool]
    ) -> None:
        self._rules, self._functions, self._is_steady = rules, functions, is_steady

    def directions(self, law: Term, used: Collection[str], made: Collection[str]) -> _Parts | None:
        """Return both rates, or None unless each vanishes with what it uses up, and not with what it makes."""
        forward, backward = fold(self._written_out(law), self._split, {})
        if backward is terms.ZERO:
            return law, backward
        for rate, takes, gives in ((forward, used, made), (backward, made, used)):
            if not all(_vanishes(rate, name) for name in takes) or any(_vanishes(rate, name) for name in gives):
                return None
        return forward, backward

    def _written_out(self, law: Term) -> Term:
        visits = count()  # which also ends a recursion

        def expand(term: Term) -> Step[Term]:
            limits.require(next(visits), limits.INLINED, "The kinetic law expands to {} operations")
            meaning = self._rules.get(term.name) if term.op == "name" else None
            if term.op == "call" and (function := self._functions.get(term.name)):
                meaning = terms.substitute(
                    function.body, dict(zip(function.parameters, term.operands, strict=False)).get
                )
            if meaning is not None:
                return [meaning], lambda parts: parts[0]
            return term.operands, lambda parts: Term(term.op, tuple(parts), term.name) if parts else term

        return fold(law, expand, {})

    def _split(self, term: Term) -> Step[_Parts]:
        if term.op not in ("+", "-", "negative", "*", "/", "?") or self._is_falling(term) or self._is_steady(term):
            is_negative = term.op == "negative" or (term.op == "number" and term.value < 0)
            return (), lambda _: (terms.ZERO, apply("negative", term)) if is_negative else (term, terms.ZERO)
        return term.operands, partial(_joined, term)

    def _is_falling(self, term: Term) -> bool:
        """Whether it is a factor such as X - 1, of a reaction between like molecules."""
        if term.op != "-" or term.operands[1].op != "number":
            return False
        amount = term.operands[0]
        while amount.op == "/" and self._is_steady(amount.operands[1]):
            amount = amount.operands[0]
        return amount.op == "name"


def _joined(term: Term, parts: list[_Parts]) -> _Parts:
    op, operands = term.op, term.operands
    if op in ("-", "negative"):
        op, parts = "+", [*parts[:-1], parts[-1][::-1]]
    if op == "+":
        return _sum(*(part[0] for part in parts)), _sum(*(part[1] for part in parts))
    signed = [place for place, part in enumerate(parts) if part[1] is not terms.ZERO]
    if op == "?" and signed:
        return apply(op, operands[0], parts[1][0], parts[2][0]), apply(op, operands[0], parts[1][1], parts[2][1])
    if not signed or (op == "/" and signed[0]):
        return term, terms.ZERO
    place = signed[0]
    plus, minus = (apply(op, *operands[:place], side, *operands[place + 1 :]) for side in parts[place])
    return (plus, minus) if op == "/" or len(signed) == 1 else (terms.ZERO, term)


def _sum(*parts: Term) -> Term:
    kept = [part for part in parts if part is not terms.ZERO]
    return apply("+", *kept) if kept else terms.ZERO


def _vanishes(rate: Term, name: str) -> bool:
    """Whether its form shows that it is zero with a species."""

    def expand(term: Term) -> Step[bool]:
        if term.op in ("*", "min"):
            return term.operands, any
        if term.op in ("+", "-", "max", "?"):
            return term.operands[term.op == "?" :], all
        if term.op in ("/", "pow", "negative", "abs"):
            return term.operands[:1], all
        return (), lambda _: term.name == name or (term.op == "number" and term.value == 0)

    return fold(rate, expand, {})
