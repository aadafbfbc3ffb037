"""A table with a title and remarks, laid out for 80 columns or as HTML."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from ..showing import VERBATIM, WIDTH, printable, wrapped

_GAP = "  "
_MOST_ROWS = 60
"""A notebook shows no more, as with pandas."""


class Remark(NamedTuple):
    """A paragraph below a table, and the rows that it is about."""

    subject: str
    text: str


class Sheet(NamedTuple):
    """Each row has its name, or the values of so many `parameters`, then its figures, and last a verdict."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    remarks: Sequence[Remark]
    parameters: int = 0

    def text(self) -> str:
        """Return it as lines that fit a terminal. Nothing is cut off: a long name gets a line of its own."""
        table = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        if not self.parameters:
            lines = _named(table)
        elif sum(widths := _widths(table)) + len(_GAP) * (len(widths) - 1) <= WIDTH:
            lines = [_line(row, widths) for row in table]
        else:
            names, count = table[0][: self.parameters], self.parameters
            rows = [[", ".join(map("{}={}".format, names, row)), *row[count:]] for row in table[1:]]
            lines = _named([["", *table[0][count:]], *rows])
        remarks = ("  - " + wrapped(f"{subject}: {text}", "    ").lstrip() for subject, text in self.remarks)
        return "\n".join([self.title if len(self.title) <= WIDTH else wrapped(self.title), *lines, *remarks])

    def html(self) -> str:
        """Return it as a table that takes the notebook's own style."""
        left = {len(self.header) - 1} | (set() if self.parameters else {0})

        def row(cells: Sequence[str], tag: str) -> str:
            sides = ("left" if index in left else "right" for index in range(len(cells)))
            pairs = zip(sides, cells, strict=True)
            return "".join(f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>' for side, cell in pairs)

        body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in self.rows)
        items = "".join(f"<li><b>{escape(subject)}</b>: {escape(text)}</li>" for subject, text in self.remarks)
        table = f"<table><thead><tr>{row(self.header, 'th')}</tr></thead><tbody>{body}</tbody></table>"
        return f"<div {VERBATIM}><p>{escape(self.title)}</p>{table}{items and f'<ul>{items}</ul>'}</div>"

    def abridged(self) -> "Sheet":
        """Return it without the middle of a table that is too long for a notebook."""
        if len(self.rows) <= _MOST_ROWS:
            return self
        half, remarks = _MOST_ROWS // 2, self.remarks[:_MOST_ROWS]
        more = Remark("…", f"This is {_MOST_ROWS} of {len(self.rows):,} rows. Use print or to_pandas for all of it.")
        rows = [*self.rows[:half], ["…"] * (len(self.header) - 1) + [""], *self.rows[-half:]]
        return self._replace(rows=rows, remarks=[*remarks, more])


def _widths(table: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*table, strict=True)]


def _line(cells: Sequence[str], widths: Sequence[int]) -> str:
    return _GAP.join([*map(str.rjust, cells[:-1], widths), cells[-1]]).rstrip()


def _named(table: Sequence[Sequence[str]]) -> list[str]:
    widths = _widths(table)[1:]
    room = WIDTH - sum(widths) - len(_GAP) * len(widths)
    first = max((len(name) for name, *_ in table if len(name) <= room), default=0)
    lines = []
    for name, *cells in table:
        lines += [wrapped(name)] * (len(name) > room)
        lines.append(("" if len(name) > room else name).ljust(first) + _GAP + _line(cells, widths))
    return lines
