"""Expressions as text and as LaTeX, with terms in the order they were written."""

from collections.abc import Iterable
from typing import Any

from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from .symbolic import Tree, arguments, latex_text

BRIEF = 80
_TOO_DEEP = "(too deeply nested to print)"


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


def text(tree: Tree) -> str:
    """Return an expression as plain text."""
    try:
        return str(_Text({"order": "none"}).doprint(tree))
    except RecursionError:
        return _TOO_DEEP


def brief(tree: Tree) -> str:
    """Return an expression as text short enough for an error message."""
    full = text(tree)
    return full if len(full) <= BRIEF else f"{full[:BRIEF]}..."


def latex(tree: Tree) -> str:
    """Return an expression as LaTeX for math mode."""
    try:
        return str(_Latex({"order": "none", "mul_symbol": "dot"}).doprint(tree))
    except RecursionError:
        return latex_text(_TOO_DEEP)


def listed(names: Iterable[str], joint: str = ", ") -> str:
    """Join names, leaving out the middle of a long list."""
    names = list(names)
    return joint.join(names if len(names) <= 4 else [*names[:2], "…", names[-1]])
