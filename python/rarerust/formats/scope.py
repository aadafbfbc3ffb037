"""The meanings of a file's names, and with them the translation of its terms into expressions."""

from __future__ import annotations

import copy
import operator
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, MutableMapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

import sympy

from ..errors import ModelError, suggest
from ..language import display, symbolic
from ..language.expressions import Expr, ceil, exp, floor, log, maximum, minimum, where
from ..language.symbolic import Step
from . import limits, terms
from .network import Function
from .terms import Refusal, Term


def _run(combine: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
    return lambda *operands: reduce(combine, operands)


OPERATORS: dict[str, tuple[str, Callable[..., Expr]]] = {
    "+": ("numbers", _run(operator.add)),
    "*": ("numbers", _run(operator.mul)),
    "-": ("numbers", operator.sub),
    "/": ("numbers", operator.truediv),
    "negative": ("numbers", operator.neg),
    "mod": ("numbers", operator.mod),
    "pow": ("numbers", operator.pow),
    "exp": ("numbers", exp),
    "ln": ("numbers", log),
    "log": ("numbers", lambda x, base: log(x) / log(base)),
    "floor": ("numbers", floor),
    "ceil": ("numbers", ceil),
    "round": ("numbers", lambda x: floor(x + 0.5)),
    "trunc": ("numbers", lambda x: where(x < 0, ceil(x), floor(x))),
    "abs": ("numbers", abs),
    "sign": ("numbers", lambda x: (x > 0) - (x < 0)),
    "min": ("numbers", minimum),
    "max": ("numbers", maximum),
    "<": ("numbers", operator.lt),
    "<=": ("numbers", operator.le),
    ">": ("numbers", operator.gt),
    ">=": ("numbers", operator.ge),
    "=": ("alike", operator.eq),
    "!=": ("alike", operator.ne),
    "!": ("conditions", operator.invert),
    "&": ("conditions", _run(operator.and_)),
    "|": ("conditions", _run(operator.or_)),
    "=>": ("conditions", lambda a, b: ~a | b),
    "<=>": ("conditions", operator.eq),
    "?": ("choice", where),
}
"""What each operator takes, and what it does."""

_RUNS = {"+": "+", "-": "+", "*": "*", "/": "*", "&": "&", "|": "|"}
_COPIES = {"trunc": 3, "sign": 2}
"""How many times these repeat their operand."""


class Unset(ModelError):
    """A constant has no value."""


class _Meaning(NamedTuple):
    expr: Expr
    size: int = 1
    depth: int = 0
    run: str | None = None


class Scope:
    """A name is `known` already, or has a definition, or is a constant that is `unset`."""

    def __init__(self, functions: Mapping[str, Function], strict: bool) -> None:
        self.known: MutableMapping[str, Expr] = {}
        self.definitions: MutableMapping[str, Term] = {}
        self.built_in: dict[str, Callable[[], Expr]] = {}
        self.unset: set[str] = set()
        self._functions, self._strict = functions, strict
        self._meanings: dict[int, tuple[Term, _Meaning]] = {}
        self._calls: dict[tuple[object, ...], Term] = {}
        self._open: dict[str, None] = {}
        self._inlined = 0

    def __contains__(self, name: object) -> bool:
        return name in self.known or name in self.definitions or name in self.unset

    def with_values(self, values: dict[str, Expr]) -> Scope:
        """Return a scope in which some names have other values, also inside formulas and functions."""
        inner: Scope = copy.copy(self)
        inner.known, inner._meanings, inner._calls = ChainMap(values, self.known), {}, {}
        return inner

    def with_definitions(self, definitions: Mapping[str, Term]) -> Scope:
        """Return a scope in which some formulas are defined otherwise."""
        inner = self.with_values({})
        inner.definitions = ChainMap(dict(definitions), self.definitions)
        return inner

    def expression(self, term: Term) -> Expr:
        """Translate a number or a condition."""
        try:
            return symbolic.fold(term, self._expand, self._meanings).expr
        finally:
            self._open.clear()

    def number(self, term: Term, what: str) -> Expr:
        """Translate a number. `what` starts the error message."""
        return self.typed(self.expression(term), False, what)

    def condition(self, term: Term, what: str) -> Expr:
        """Translate a condition. `what` starts the error message."""
        return self.typed(self.expression(term), True, what)

    def typed(self, expr: Expr, is_condition: bool, what: str) -> Expr:
        """Return an expression as a condition or as a number, or raise if the format keeps the two apart."""
        if expr.is_condition == is_condition:
            return expr
        if not self._strict:
            return expr != 0 if is_condition else +expr
        wanted, found = ("a condition", "a number") if is_condition else ("a number", "a condition")
        raise ModelError(f"{what} must be {wanted}, but {display.brief(expr.sympy)} is {found}.")

    def needs(self, roots: Iterable[Term]) -> set[str]:
        """Return the names that some terms depend on, through any definitions."""
        found: set[str] = set()
        while new := terms.names(roots) - found:
            found |= new
            roots = [self.definitions[name] for name in new if name in self.definitions]
            roots += [self._functions[name].body for name in new if name in self._functions]
        return found

    def is_refused(self, term: Term) -> bool:
        """Whether a term depends on something that is not supported."""
        names = self.needs([term])
        roots = [self.definitions[name] for name in names if name in self.definitions and name not in self.known]
        roots += [self._functions[name].body for name in names if name in self._functions]
        return any(isinstance(part, Refusal) for part in terms.walk(term, *roots))

    def require(self, roots: Iterable[Term | None]) -> None:
        """Name at once all the unset constants that some terms need."""
        if self.unset and (missing := self.unset & self.needs(filter(None, roots))):
            raise _unset(sorted(missing))

    def _expand(self, term: Term) -> Step[_Meaning]:
        match term.op:
            case "number":
                return (), lambda _: _Meaning(Expr(symbolic.number(float(term.value))))
            case "truth":
                return (), lambda _: _Meaning(Expr(sympy.true if term.value else sympy.false))
            case "name" if term.name not in self.known and term.name in self.definitions:
                return self._enter(term.name, self.definitions[term.name])
            case "name":
                return (), lambda _: _Meaning(self._look_up(term.name))
            case "call":  # The arguments come first, so that f(f(x)) is not taken for a recursion.
                return [*term.operands, Term("body", term.operands, term.name)], operator.itemgetter(-1)
            case "body":
                return self._enter(term.name, self._inline(term))
            case "refused":
                raise term.reason if isinstance(term, Refusal) and term.reason else ModelError(term.name)
        return term.operands, partial(self._apply, term.op)

    def _enter(self, name: str, definition: Term) -> Step[_Meaning]:
        if name in self._open:
            raise ModelError(f"{name!r} is defined in terms of itself, and recursion is not supported.")
        self._open[name] = None

        def leave(meanings: list[_Meaning]) -> _Meaning:
            del self._open[name]
            return meanings[0]._replace(run=None)  # so that a chain of definitions counts as nesting

        return [definition], leave

    def _look_up(self, name: str) -> Expr:
        if name in self.known:
            return self.known[name]
        if name in self.built_in:
            return self.built_in[name]()
        if name in self.unset:
            raise _unset([name])
        inside = f" in the definition of {next(reversed(self._open))!r}" if self._open else ""
        others = [other for other in (*self.known, *self.definitions, *sorted(self.unset)) if "@" not in other]
        raise ModelError(f"The name {name!r}{inside} is not declared.{suggest(name, others)}")

    def _inline(self, call: Term) -> Term:
        if call.name not in self._functions:
            raise ModelError(f"The function {call.name!r} is not declared.{suggest(call.name, self._functions)}")
        parameters, body = self._functions[call.name]
        if len(parameters) != len(call.operands):
            raise ModelError(f"The function {call.name!r} takes {len(parameters)} arguments, not {len(call.operands)}.")
        key = call.name, *(id(self._meanings[id(operand)][1].expr) for operand in call.operands)
        if key not in self._calls:
            self._inlined += sum(1 for _ in terms.walk(body))
            limits.require(self._inlined, limits.INLINED, "The calls of functions expand to {} operations")
            self._calls[key] = terms.substitute(body, dict(zip(parameters, call.operands, strict=True)).get)
        return self._calls[key]

    def _apply(self, op: str, meanings: list[_Meaning]) -> _Meaning:
        takes, function = OPERATORS[op]
        operands, run = self._operands(op, takes, [meaning.expr for meaning in meanings]), _RUNS.get(op)
        copies = 2 if op == "?" and operands[1].is_condition else _COPIES.get(op, 1)
        size = 1 + (copies - 1) * meanings[0].size + sum(meaning.size for meaning in meanings)
        goes_on = run is not None and meanings[0].run == run
        depth = 1 + max([meanings[0].depth - goes_on, *(meaning.depth for meaning in meanings[1:])])
        limits.require(size, limits.OPERATIONS, "An expression has {} operations once its formulas are written out")
        limits.require(depth, limits.NESTING, "An expression is nested {} levels deep")
        return _Meaning(function(*operands), size, depth, run)

    def _operands(self, op: str, takes: str, operands: Sequence[Expr]) -> list[Expr]:
        if takes == "choice":
            return [self.typed(operands[0], True, "The test of a choice"), *self._operands(op, "alike", operands[1:])]
        logical = all(operand.is_condition for operand in operands) if takes == "alike" else takes == "conditions"
        return [self.typed(operand, logical, f"An operand of {op!r}") for operand in operands]


def _unset(names: Sequence[str]) -> Unset:
    subject = "constant {} has" if len(names) == 1 else "constants {} have"
    flags = " ".join(f"--set {name}=VALUE" for name in names)
    entries = ", ".join(f"{name!r}: VALUE" for name in names)
    return Unset(
        f"The {subject.format(', '.join(map(repr, names)))} no value. "
        f"Give {flags}, or in Python parameters={{{entries}}}."
    )
