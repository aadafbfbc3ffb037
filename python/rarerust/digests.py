"""Hashes that tell whether a call in another process asks the same question in the same way."""

from __future__ import annotations

import hashlib
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import sympy

from . import symbolic
from .expressions import Expr
from .plans import Candidate
from .queries import Query
from .session import Session
from .symbolic import Step, Tree

_NOT_THE_CHAIN = ("_name", "_parameters", "_queries", "_symbols", "_leaves", "_adopted", "_lowered", "_checks")


def digests(query: Query, candidate: Candidate, session: Session) -> dict[str, str]:
    """Return a hash of each thing that a plan depends on, under the words that a message has for it."""
    parts = {
        "another model": {name: part for name, part in vars(query.model).items() if name not in _NOT_THE_CHAIN},
        "other parameter values": query.parameters,
        "another query": (query._method, query._arguments()),
        "another method, importance, biasing or option": candidate,
        "another max_states or dynamics": (session.max_states, session.dynamics),
    }
    hasher = _Hasher()
    return {words: hasher.digest(part) for words, part in parts.items()}


class _Hasher:
    def __init__(self) -> None:
        self._trees: dict[int, tuple[Tree, str]] = {}

    def digest(self, value: Any) -> str:
        """A function counts by its name alone, and any other object by its fields or by how it prints."""
        if isinstance(value, Expr | sympy.Basic):
            return symbolic.fold(value.sympy if isinstance(value, Expr) else value, _expand, self._trees)
        if value is None or isinstance(value, str | bytes | numbers.Real):
            return _joined([repr(float(value) if isinstance(value, numbers.Real) else value)])
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, Mapping):
            return _joined(sorted(self.digest(item) for item in value.items()))
        if isinstance(value, Sequence | np.ndarray):
            return _joined([self.digest(item) for item in value])
        name = getattr(value, "__qualname__", type(value).__qualname__)
        if is_dataclass(value) and not isinstance(value, type):
            return self.digest((name, {field.name: getattr(value, field.name) for field in fields(value)}))
        return _joined([name, str(value) if _prints_itself(value) else ""])


def _prints_itself(value: object) -> bool:
    """The default text has an address in it."""
    return any("__str__" in vars(kind) for kind in type(value).__mro__[:-1])


def _expand(tree: Tree) -> Step[str]:
    if tree.is_Atom:
        return (), lambda _: _joined([tree.name if tree.is_Symbol else sympy.srepr(tree)])
    return symbolic.arguments(tree), lambda parts: _joined([type(tree).__name__, *parts])


def _joined(words: Sequence[str]) -> str:
    return hashlib.sha256(ascii(list(words)).encode()).hexdigest()
