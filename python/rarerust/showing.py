"""How answers are shown: as text in a terminal, in a notebook, and as a data frame."""

import html
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

from .errors import RarerustError

WIDTH = 80
_NARROWEST = 8
"""A column that is folded further cannot be read."""
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
VERBATIM = 'class="tex2jax_ignore mathjax_ignore"'
"""Keeps a notebook from reading the dollars in a name as mathematics."""


class Shown:
    """A base for what shows in IPython and in a notebook as it prints."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        """IPython asks each class in turn, and would find a dataclass's own `__repr__` before an inherited hook."""
        super().__init_subclass__(**keywords)
        cls._repr_pretty_ = cls._repr_pretty_  # type: ignore[method-assign]

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f'<pre {VERBATIM} style="white-space: pre-wrap">{html.escape(str(self))}</pre>'


def wrapped(text: str, first: str = "") -> str:
    """Break a paragraph into lines that fit. `first` begins the first line, and the others are indented as far."""
    indent = " " * len(first)
    return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False)


def printable(text: str) -> str:
    """Return text with escapes for the control characters, by which a name could give orders to a terminal."""
    return _CONTROLS.sub(lambda control: ascii(control[0])[1:-1], text)


def clipped(text: str, width: int) -> str:
    """Leave out the middle of a text that is too long."""
    return text if len(text) <= width else f"{text[: width // 2]}…{text[len(text) - (width - 1) // 2 :]}"


def aligned(rows: Iterable[Sequence[str]], indent: str = "") -> list[str]:
    """Return the lines of a table of names and then numbers. The names give way where it would be too wide."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    first = min(widths[0], max(WIDTH - len(indent) - sum(widths[1:]) - 2 * len(widths[1:]), 12))
    cells = ([clipped(name, first).ljust(first), *map(str.rjust, rest, widths[1:])] for name, *rest in rows)
    return [(indent + "  ".join(row)).rstrip() for row in cells]


def ruled(rows: Sequence[Sequence[str]]) -> str:
    """Return a table of texts with a rule under its header. The widest columns are folded until it fits."""
    widths = [max(*map(len, column), 1) for column in zip(*rows, strict=True)]
    while sum(widths) + 2 * (len(widths) - 1) > WIDTH and max(widths) > _NARROWEST:
        widths[widths.index(max(widths))] = min(max(widths) - 1, WIDTH)
    lines = []
    for row in [rows[0], ["-" * width for width in widths], *rows[1:]]:
        cells = (
            textwrap.wrap(cell, width, subsequent_indent=" " * (width > 1), break_on_hyphens=False)
            for cell, width in zip(row, widths, strict=True)
        )
        lines += ["  ".join(map(str.ljust, parts, widths)).rstrip() for parts in zip_longest(*cells, fillvalue="")]
    return "\n".join(lines)


def data_frame(columns: Mapping[str, Any]) -> Any:
    """Return these columns as a `pandas.DataFrame`."""
    try:
        import pandas  # noqa: PLC0415 (an extra)
    except ImportError:
        raise RarerustError("to_pandas needs pandas: pip install 'rarerust[pandas]'.") from None
    return pandas.DataFrame(dict(columns))
