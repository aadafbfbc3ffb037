"""What sweeps, comparisons and all of a model's results share: a row for each result, to read or to compute with."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..result import Result, caveats, figure, known_bounds, percentage
from ..showing import Shown, data_frame, wrapped
from .sheets import Remark, Sheet

_BLANK: dict[str, Any] = {
    **dict.fromkeys(("value", "low", "high", "log10", "std_error", "rel_error"), math.nan),
    **{"converged": False, "method": "", "seed": 0, "replications": 0, "steps": 0, "seconds": math.nan},
    **{"warnings": "", "error": ""},
}
"""Each column, with what it holds for a row that has no result."""
_TYPES = {float: np.float64, bool: np.bool_, int: np.int64, str: np.object_}
COLUMNS = tuple(_BLANK)
_MOST_NAMED = 3
"""A remark on more rows than this names the first and counts the others."""


class Tabular(Shown, ABC):
    """Results that print as a table, in a terminal and in a notebook, and convert to arrays and data frames."""

    @abstractmethod
    def _sheet(self, verbose: bool = False) -> Sheet: ...

    @abstractmethod
    def _columns(self) -> dict[str, NDArray[Any]]: ...

    def __str__(self) -> str:
        return self._sheet().text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._sheet().abridged().text())

    def _repr_html_(self) -> str:
        return self._sheet().abridged().html()

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return a NumPy array for each column, by its name.

        After those that name the rows come `value`, `low` and `high` (the ends of the interval), `log10`, `std_error`,
        `rel_error`, `converged`, `method`, `seed`, `replications`, `steps`, `seconds`, `warnings` and `error`. Where a
        row failed or found no estimate, `value` and `log10` are NaN.
        """
        return self._columns()

    def to_pandas(self) -> Any:
        """Return the columns of `to_arrays` as a `pandas.DataFrame`. This needs pandas, which is optional."""
        return data_frame(self._columns())


def written(table: Tabular, verbose: bool) -> str:
    """Return a table as text and, if `verbose`, with all the notes of its rows."""
    return table._sheet(verbose).text()  # noqa: SLF001 (of this module's class, and no promise to users)


def figures(result: Result | None) -> list[str]:
    """Return the cells for the estimate and its relative error, which for `1 - x` is that of x."""
    if result is None or (value := figure(result)) is None:
        return ["-", "-"]
    if value.startswith("1 - "):
        return [value, f"{percentage(result.std_error / -math.expm1(result.log10 * math.log(10)))}*"]
    return [value, percentage(result.rel_error)]


def verdict(result: Result | None) -> str:
    """Return the last cell of a row."""
    return "failed" if result is None else "" if result.converged else "not converged"


def remarks(rows: Sequence[tuple[str, Result | None, str | None]], verbose: bool) -> list[Remark]:
    """Return the errors, warnings and assumptions of rows with these labels, each once, and then any other notes."""
    first, later = defaultdict[str, list[str]](list), list[Remark]()
    for label, result, error in rows:
        if result is None:
            first[error or ""].append(label)
            continue
        known = None if figure(result) else known_bounds(result)
        for text in [*filter(None, [known]), *result.warnings, *caveats(result)]:
            first[text].append(label)
        later += [Remark(label, note) for note in result.explanation if verbose and note not in caveats(result)]
    if any(figures(result)[1].endswith("*") for _, result, _ in rows):
        later.insert(0, Remark("*", "The error is relative to the distance from 1."))
    return [*(Remark(_subject(labels, len(rows)), text) for text, labels in first.items()), *later]


def _subject(labels: Sequence[str], count: int) -> str:
    if len(labels) == count > 1:
        return "every row"
    return "; ".join(labels) if len(labels) <= _MOST_NAMED else f"{labels[0]} and {len(labels) - 1} more"


def single(label: str, result: Result | None, error: str | None) -> str:
    """Return one row as text."""
    return f"{wrapped(label)}\n{result or wrapped(error or '', '  ')}"


def columns(rows: Sequence[tuple[Result | None, str | None]]) -> dict[str, NDArray[Any]]:
    """Return the `COLUMNS` of rows that each have a result or an error."""
    records = [_BLANK | (_record(result) if result else {"error": error}) for result, error in rows]
    return {
        name: np.array([each[name] for each in records], np.uint64 if name == "seed" else _TYPES[type(blank)])
        for name, blank in _BLANK.items()
    }


def _record(result: Result) -> dict[str, Any]:
    record = {name: getattr(result, name) for name in COLUMNS if hasattr(result, name)}
    record |= {"low": result.interval[0], "high": result.interval[1], "warnings": " ".join(result.warnings)}
    return record if figure(result) else record | {"value": math.nan, "log10": math.nan}
