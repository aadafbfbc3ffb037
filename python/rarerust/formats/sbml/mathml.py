"""SBML's mathematics as terms."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any

from ...errors import ModelError
from ...language.symbolic import Step, fold
from .. import terms
from ..terms import Term, apply
from .document import library

TIME = "@time"
"""The name under which the time is looked up."""


def _minus(first: Term, second: Term | None = None) -> Term:
    return apply("negative", first) if second is None else apply("-", first, second)


def _piecewise(*parts: Term) -> Term:
    result = parts[-1] if len(parts) % 2 else terms.number(math.nan)
    for value, test in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        result = apply("?", test, value, result)
    return result


def _chained(op: str, *operands: Term) -> Term:
    return apply("&", terms.TRUE, *(apply(op, *pair) for pair in pairwise(operands)))


def _quotient(a: Term, b: Term) -> Term:
    return apply("trunc", apply("/", a, b))


def _hyperbolic(op: str, x: Term) -> Term:
    return apply("/", apply(op, apply("exp", x), apply("exp", _minus(x))), terms.number(2))


def _tanh(x: Term) -> Term:
    two = terms.number(2)
    return _minus(terms.ONE, apply("/", two, apply("+", apply("exp", apply("*", two, x)), terms.ONE)))


def _factorial(n: Term) -> Term:
    if n.op != "number" or n.value not in range(171):
        raise ModelError("The function 'factorial' is not supported, other than of a whole number up to 170.")
    return terms.number(math.factorial(int(n.value)))


_OPERATORS: dict[str, Callable[..., Term]] = {
    "PLUS": partial(apply, "+", terms.ZERO),
    "TIMES": partial(apply, "*", terms.ONE),
    "MINUS": _minus,
    "DIVIDE": partial(apply, "/"),
    "POWER": partial(apply, "pow"),
    "FUNCTION_POWER": partial(apply, "pow"),
    "FUNCTION_ROOT": lambda degree, x: apply("pow", x, apply("/", terms.ONE, degree)),
    "FUNCTION_LOG": lambda base, x: apply("log", x, base),
    "FUNCTION_CEILING": partial(apply, "ceil"),
    **{f"FUNCTION_{op.upper()}": partial(apply, op) for op in ("abs", "exp", "ln", "floor", "min", "max")},
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda a, b: _minus(a, apply("*", b, _quotient(a, b))),
    "FUNCTION_SINH": partial(_hyperbolic, "-"),
    "FUNCTION_COSH": partial(_hyperbolic, "+"),
    "FUNCTION_TANH": _tanh,
    "FUNCTION_FACTORIAL": _factorial,
    "FUNCTION_PIECEWISE": _piecewise,
    "LOGICAL_AND": partial(apply, "&", terms.TRUE),
    "LOGICAL_OR": partial(apply, "|", terms.FALSE),
    "LOGICAL_XOR": lambda *parts: reduce(lambda a, b: apply("!", apply("<=>", a, b)), parts, terms.FALSE),
    "LOGICAL_NOT": partial(apply, "!"),
    "LOGICAL_IMPLIES": partial(apply, "=>"),
    **{
        f"RELATIONAL_{name}": partial(_chained, op)
        for name, op in {"EQ": "=", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}.items()
    },
    "CONSTANT_TRUE": lambda: terms.TRUE,
    "CONSTANT_FALSE": lambda: terms.FALSE,
    "CONSTANT_E": lambda: terms.number(math.e),
    "CONSTANT_PI": lambda: terms.number(math.pi),
    "NAME_AVOGADRO": lambda: terms.number(6.02214179e23),  # as the specification fixes it
}


@cache
def _kinds() -> dict[int, str]:
    constants = vars(library()).items()
    return {code: name[4:] for name, code in constants if name.startswith("AST_") and isinstance(code, int)}


def term(root: Any, meaning: Callable[[str], Term]) -> Term:
    """Convert a tree of libSBML's. `meaning` gives the term for an identifier."""
    if root is None:
        raise ModelError("The mathematics is missing.")
    return fold(root, partial(_expand, meaning), {})


def identifiers(root: Any) -> set[str]:
    """Return the names in a tree of libSBML's, whatever its operators."""
    found, pending = set[str](), [] if root is None else [root]
    while pending:
        node = pending.pop()
        pending += map(node.getChild, range(node.getNumChildren()))
        kind = _kinds().get(node.getType())
        found |= {node.getName()} if kind == "NAME" else {TIME} if kind == "NAME_TIME" else set()
    return found


def _expand(meaning: Callable[[str], Term], node: Any) -> Step[Term]:
    return [node.getChild(i) for i in range(node.getNumChildren())], partial(_combine, meaning, node)


def _combine(meaning: Callable[[str], Term], node: Any, operands: Sequence[Term]) -> Term:
    kind = _kinds().get(node.getType(), "unknown")
    if kind == "REAL_E":  # libSBML would multiply by a power of ten, which rounds twice
        return terms.number(float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}"))
    if node.isNumber():
        return terms.number(node.getValue())
    if kind in ("NAME", "NAME_TIME"):
        return meaning(node.getName() if kind == "NAME" else TIME)
    if kind == "FUNCTION":
        return Term("call", tuple(operands), node.getName())
    name = kind.removeprefix("FUNCTION_").lower().replace("rate_of", "rateOf")
    if kind not in _OPERATORS:
        raise ModelError(f"The function {name!r} is not supported.")
    if not node.hasCorrectNumberArguments() or (name in ("min", "max") and not operands):
        raise ModelError(f"The function {name!r} cannot take {len(operands)} arguments.")
    return _OPERATORS[kind](*operands)
