"""How answers are shown: as text in a terminal, in a notebook, and as a data frame."""

import html
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .errors import RarerustError

WIDTH = 80


class Shown:
    """A base for what shows in IPython and in a notebook as it prints."""

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(str(self))}</pre>'


def wrapped(text: str, first: str = "") -> str:
    """Break a paragraph into lines that fit. `first` begins the first line, and the others are indented as far."""
    indents = {"initial_indent": first, "subsequent_indent": " " * len(first)}
    return "\n".join(textwrap.wrap(text, WIDTH, **indents, break_on_hyphens=False))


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


def data_frame(columns: Mapping[str, Any]) -> Any:
    """Return these columns as a `pandas.DataFrame`."""
    try:
        import pandas  # noqa: PLC0415 (an extra)
    except ImportError:
        raise RarerustError("to_pandas needs pandas: pip install 'rarerust[pandas]'.") from None
    return pandas.DataFrame(dict(columns))
