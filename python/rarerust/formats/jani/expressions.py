"""JANI expressions as terms."""

import math
import reprlib
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

from ...errors import ModelError
from ...language.symbolic import Step, fold
from .. import terms
from ..terms import Term

_UNARY = {"¬": "!", "sgn": "sign", "trc": "trunc"} | {op: op for op in ("floor", "ceil", "abs", "exp", "ln")}
_BINARY = {"∨": "|", "∧": "&", "⇒": "=>", "≠": "!=", "≤": "<=", "≥": ">=", "%": "mod"}
_BINARY |= {op: op for op in ("=", "<", ">", "+", "-", "*", "/", "pow", "log", "min", "max")}
_OPERATORS: dict[str, tuple[str, tuple[str, ...]]] = {
    **{op: (ours, ("exp",)) for op, ours in _UNARY.items()},
    **{op: (ours, ("left", "right")) for op, ours in _BINARY.items()},
    "ite": ("?", ("if", "then", "else")),
}
_CONSTANTS = {"e": math.e, "π": math.pi}
_PROPERTY_OPERATORS = {"filter", "U", "W", "R", "F", "G", "∀", "∃", "Pmin", "Pmax", "Smin", "Smax", "Emin", "Emax"}


def term(data: Any, local: Mapping[str, str] | None = None) -> Term:
    """Convert an expression. `local` gives the names in the whole model of an automaton's own."""
    return fold(data, partial(_expand, local or {}), {})


def _expand(local: Mapping[str, str], data: Any) -> Step[Term]:
    match data:
        case bool():
            return (), lambda _: terms.TRUE if data else terms.FALSE
        case int() | float() if abs(data) <= sys.float_info.max:
            return (), lambda _: terms.number(data)
        case str() if len(data) > 0:
            return (), lambda _: terms.named(local.get(data, data))
        case {"constant": str(name)} if name in _CONSTANTS:
            return (), lambda _: terms.number(_CONSTANTS[name])
        case {"op": "call", "function": str(name), "args": list(arguments)}:
            return arguments, lambda operands: Term("call", tuple(operands), local.get(name, name))
        case {"op": "initial" | "deadlock" as name}:
            return (), lambda _: terms.named(terms.label("init" if name == "initial" else name))
        case {"op": str(op)} if op in _OPERATORS:
            ours, keys = _OPERATORS[op]
            if missing := [key for key in keys if key not in data]:
                raise ModelError(f"The operator {op!r} lacks its member {missing[0]!r}.")
            return [data[key] for key in keys], lambda operands: terms.apply(ours, *operands)
        case {"op": str(op)} if op in _PROPERTY_OPERATORS:
            raise ModelError(f"A nested property, or a calculation with properties, is not supported ({op!r}).")
        case {"op": str(op)} if op != "call":
            hint = "" if op.isascii() else " If it looks garbled, save the file as UTF-8."
            raise ModelError(f"The operator {op!r} is not supported.{hint}")
        case {"distribution": _}:
            raise ModelError("Sampling from a distribution is not supported.")
    raise ModelError(f"Expected an expression, but found {reprlib.repr(data)}.")
