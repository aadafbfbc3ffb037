"""Expressions as a file has them, with names not yet looked up. All the formats are read into these."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from ..language.symbolic import Step, fold


@dataclass(frozen=True, eq=False, slots=True)
class Term:
    """An operator of `scope.OPERATORS` on its operands, or else a "number", "truth", "name" or "call"."""

    op: str
    operands: tuple[Term, ...] = ()
    name: str = ""
    value: float = 0.0


@dataclass(frozen=True, eq=False, slots=True)
class Refusal(Term):
    """Something that is not supported. That is an error only if its value is needed."""

    op: str = "refused"
    reason: Exception | None = None


def number(value: float) -> Term:
    """Return a numeric literal."""
    return Term("number", value=value)


def named(name: str) -> Term:
    """Return a reference to a constant, variable, formula or label."""
    return Term("name", name=name)


def apply(op: str, *operands: Term) -> Term:
    """Return an operator on some operands."""
    return Term(op, operands)


def label(name: str) -> str:
    """Return the name under which a label is defined, apart from all other names."""
    return f'"{name}"'


TRUE, FALSE, ZERO, ONE = Term("truth", value=1), Term("truth"), number(0), number(1)


def walk(*roots: Term) -> Iterator[Term]:
    """Yield every part of some terms, once."""
    pending, seen = list(roots), set()
    while pending:
        if (term := pending.pop()) not in seen:
            seen.add(term)
            pending.extend(term.operands)
            yield term


def names(terms: Iterable[Term]) -> set[str]:
    """Return the names that some terms mention, those of functions included."""
    return {part.name for part in walk(*terms) if part.name}


def same(first: Term, second: Term) -> bool:
    """Whether two terms are written alike."""
    pending = [(first, second)]
    while pending:
        a, b = pending.pop()
        if (a.op, a.name, a.value, len(a.operands)) != (b.op, b.name, b.value, len(b.operands)):
            return False
        pending.extend(zip(a.operands, b.operands, strict=True))
    return True


def substitute(root: Term, meaning: Callable[[str], Term | None]) -> Term:
    """Return a term with each name that has a meaning replaced by it."""

    def expand(term: Term) -> Step[Term]:
        if term.op == "name":
            return (), lambda _: meaning(term.name) or term
        return term.operands, lambda operands: replace(term, operands=tuple(operands)) if operands else term

    return fold(root, expand, {})


def conjuncts(root: Term) -> Iterator[Term]:
    """Yield the parts of a conjunction."""
    pending = [root]
    while pending:
        if (term := pending.pop()).op == "&":
            pending.extend(term.operands)
        else:
            yield term
