"""Expressions as text and as LaTeX, with terms in the order they were written."""

from collections.abc import Iterable
from typing import Any

from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from .symbolic import Tree, arguments, build, fold, latex_text, new_symbol

BRIEF = 80
_TOO_DEEP = "(too deeply nested to print)"
_MOST_NODES, _KEPT_LEVELS, _KEPT_TERMS = 2000, 3, 4
_ELLIPSIS = new_symbol("…")


def number(value: float) -> str:
    """Return the shortest text that reads back as `value`."""
    return repr(float(value)).removesuffix(".0")


class _Text(StrPrinter):  # type: ignore[misc]
    def _print_Float(self, node: Tree) -> str:
        return number(node)

    def _print_Relational(self, node: Tree) -> str:
        return f"{self._print(node.lhs)} {node.rel_op} {self._print(node.rhs)}"

    def _print_And(self, node: Tree) -> str:
        return " & ".join(f"({self._print(part)})" for part in arguments(node))

    def _print_Or(self, node: Tree) -> str:
        return " | ".join(f"({self._print(part)})" for part in arguments(node))

    def _print_Not(self, node: Tree) -> str:
        return f"~({self._print(node.args[0])})"


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _print_And(self, node: Tree) -> Any:
        return self._print_LogOp(arguments(node), r"\wedge")

    def _print_Or(self, node: Tree) -> Any:
        return self._print_LogOp(arguments(node), r"\vee")


def _abridged(tree: Tree) -> Tree:
    """Keep only the top of one that is too long to read. Written out, shared parts can make it astronomically long."""
    size: int = fold(tree, lambda node: (arguments(node), lambda sizes: 1 + sum(sizes)), {})
    return tree if size <= _MOST_NODES else _top(tree, _KEPT_LEVELS)


def _top(tree: Tree, levels: int) -> Tree:
    if not (parts := arguments(tree)):
        return tree
    if not levels:
        return _ELLIPSIS
    kept = [_top(part, levels - 1) for part in parts[:_KEPT_TERMS]]
    return build(type(tree), *kept, *[_ELLIPSIS] * (len(parts) > _KEPT_TERMS))


def text(tree: Tree) -> str:
    """Return an expression as plain text."""
    try:
        return str(_Text({"order": "none"}).doprint(_abridged(tree)))
    except RecursionError:
        return _TOO_DEEP


def brief(tree: Tree) -> str:
    """Return an expression as text short enough for an error message."""
    full = text(tree)
    return full if len(full) <= BRIEF else f"{full[:BRIEF]}..."


def latex(tree: Tree) -> str:
    """Return an expression as LaTeX for math mode."""
    try:
        return str(_Latex({"order": "none", "mul_symbol": "dot"}).doprint(_abridged(tree)))
    except RecursionError:
        return latex_text(_TOO_DEEP)


def listed(names: Iterable[str], joint: str = ", ") -> str:
    """Join names, leaving out the middle of a long list."""
    names = list(names)
    return joint.join(names if len(names) <= 4 else [*names[:2], "…", names[-1]])


def spanned(names: Iterable[str]) -> str:
    """Name a group of several by its first and its last."""
    first, *others = names
    return f"{first}{' … ' if others[1:] else ', '}{others[-1]}"
