"""The names in a model, and what happens when one is declared again."""

import inspect
import reprlib
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import sympy

from ..errors import ModelError
from . import symbolic
from .declarations import Declarations
from .expressions import Expr
from .symbolic import Step, Tree


def valid(name: str, kind: str) -> str:
    """Return a name, or raise if it is none."""
    if not isinstance(name, str) or not name:
        article = "an" if kind[0] in "aeiou" else "a"
        raise ModelError(f"The name of {article} {kind} must be a non-empty string, not {reprlib.repr(name)}.")
    return name


def duplicate(name: str, kind: str) -> ModelError:
    """Return the refusal of a name that is taken."""
    return ModelError(f"Duplicate name: the model already has a {kind} called {name!r}.")


def symbol_for(model: Declarations, name: str, kind: str) -> Expr:
    """Return a new symbol, or the one that a variable, fluid or parameter of this name has already."""
    if valid(name, kind) not in model.symbols:
        return Expr(symbolic.new_symbol(name))
    earlier = model.leaves[model.symbols[name].sympy][0]
    if model.demands.unique_names:
        raise duplicate(name, "variable or parameter")
    if earlier != kind:
        raise ModelError(f"{duplicate(name, earlier)} Give the {kind} another name, or make the model anew.")
    return model.symbols[name]


def mind_change(
    what: str, earlier: Any, later: Any, advice: str = "To keep both, as in a loop, give each its own name."
) -> None:
    """Warn if a declaration replaces one that differs from it."""
    shapes = _Shapes()
    if shapes.of(earlier) != shapes.of(later):
        warn(f"{what} was declared before, differently, and is now replaced. {advice} If you meant that, all is well.")


def warn(message: str) -> None:
    """Give a warning at the line that made the declaration."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


class _Shapes:
    """Numbers the distinct trees, since SymPy's own comparison would recurse."""

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}
        self._memo: dict[int, tuple[Tree, int]] = {}

    def of(self, value: Any) -> Any:
        """Return plain data that is equal for equal declarations."""
        if isinstance(value, Expr | sympy.Basic):
            return symbolic.fold(value.sympy if isinstance(value, Expr) else value, self._expand, self._memo)
        if is_dataclass(value):
            return {field.name: self.of(getattr(value, field.name)) for field in fields(value)}
        if isinstance(value, Mapping):
            return {key: self.of(item) for key, item in value.items()}
        return [self.of(item) for item in value] if isinstance(value, list) else value

    def _expand(self, tree: Tree) -> Step[int]:
        def number(parts: list[int]) -> int:
            return self._numbers.setdefault((type(tree), *parts) if parts else tree, len(self._numbers))

        return symbolic.arguments(tree), number
