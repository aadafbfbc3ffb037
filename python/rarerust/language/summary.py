"""A whole model as tables, in text and in LaTeX."""

from collections.abc import Callable, Mapping, Sequence

import sympy

from ..showing import ruled
from .declarations import Clock, Declarations, Transition
from .display import latex, number, text
from .expressions import Expr
from .symbolic import Tree, arguments, join, latex_text, negative


def as_text(model: Declarations, queries: Mapping[str, object]) -> str:
    """Return a model as aligned tables."""
    tables = [ruled(rows) for rows in _tables(model, text, str, "->")]
    asked = [ruled([["query", "asks"], *([name, str(q)] for name, q in queries.items())])]
    return "\n\n".join([f"Model {model.name}", *tables, *(asked if queries else [])])


def as_latex(model: Declarations) -> str:
    """Return a model as LaTeX arrays."""
    arrays = [_array(rows) for rows in _tables(model, latex, latex_text, r"\to")]
    body = r" \\[1em] ".join([latex_text(f"Model {model.name}"), *arrays])
    return rf"$$\begin{{array}}{{l}} {body} \end{{array}}$$"


def _tables(
    model: Declarations, show: Callable[[Tree], str], word: Callable[[str], str], arrow: str
) -> list[list[list[str]]]:
    """Return the tables that have rows, each with its header first and without its empty columns."""
    variables = model.variables

    def optional(tree: Tree) -> str:
        return "" if tree is None or tree is sympy.true else show(tree)

    def words(*texts: str | bool | None) -> list[str]:
        return [word(text) if isinstance(text, str) else "" for text in texts]

    def jump(transition: Transition | Clock) -> str:
        symbols = ((variables[i].symbol, change) for i, change in transition.jump.items())
        return ", ".join(f"{show(x.sympy)} {arrow} {show(_new_value(x, change))}" for x, change in symbols)

    tables = {
        ("variable", "initial", "low", "high"): [
            [word(v.name), show(v.initial), optional(v.low), optional(v.high)] for v in variables
        ],
        ("fluid", "initial", "low", "high", "drift"): [
            [word(f.name), show(f.initial), optional(f.low), optional(f.high), optional(f.drift)] for f in model.fluids
        ],
        ("parameter", "value"): [[word(name), word(number(value))] for name, value in model.parameters.items()],
        ("transition", "rate", "jump", "when", "kind"): [
            [word(t.name), show(t.rate), jump(t), optional(t.when), *words(t.kind)] for t in model.transitions
        ],
        ("clock", "delay", "jump", "when", "resume", "kind"): [
            [word(c.name), c.delay.written(show, word), jump(c), optional(c.when), *words(c.resume and "yes", c.kind)]
            for c in model.clocks
        ],
    }
    return [_without_empty_columns([[*map(word, header)], *rows]) for header, rows in tables.items() if rows]


def _new_value(x: Expr, change: Tree) -> Tree:
    """A jump that sets a variable shows the value, and not `x + value - x`."""
    terms, cleared = list(arguments(change)) if change.is_Add else [change], negative(x.sympy)
    if cleared not in terms:
        return (x + change).sympy
    terms.remove(cleared)
    return join(sympy.Add, terms)


def _without_empty_columns(rows: list[list[str]]) -> list[list[str]]:
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return [list(row) for row in zip(*columns, strict=True)]


def _array(rows: Sequence[Sequence[str]]) -> str:
    header, *lines = (" & ".join(row) for row in rows)
    body = r" \\ ".join(lines)
    return rf"\begin{{array}}{{{'l' * len(rows[0])}}} {header} \\ \hline {body} \end{{array}}"
