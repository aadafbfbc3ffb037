"""One query at every combination of some parameters' values. The model is lowered once, for all of them."""

from __future__ import annotations

import csv
import io
import json
import math
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any, overload

import numpy as np

from ..errors import ModelError, OptionError, RarerustError
from ..language.queries import Query, parameter_value, require_query
from ..result import Result, percentage, reading, scientific
from ..runs.run import Run
from ..session import Session
from ..simulation.schemes import Candidate
from .call import parse, whole_chain
from .estimation import answer
from .resolver import check

MOST_POINTS = 100_000
_FORMAT, _VERSION = "rarerust-sweep", 1
_SEED_BITS = 48
"""Few enough for a spreadsheet to keep every digit."""
_COPIED = ("log10", "rel_error", "converged", "method", "seed", "replications", "steps", "seconds")
_COLUMNS = ("query", "value", "low", "high", *_COPIED, "warnings", "error")

_Watcher = Callable[[str, Session], AbstractContextManager[Callable[[Run], None]]]


@dataclass(frozen=True)
class Point:
    """The result at one combination of values or, if there is none, the message of the error."""

    _values: tuple[tuple[str, float], ...]
    result: Result | None
    error: str | None = None

    @property
    def parameters(self) -> dict[str, float]:
        """The values of the parameters that vary."""
        return dict(self._values)


@dataclass(frozen=True)
class Sweep(Sequence[Point]):
    """A sequence of points, in which the last parameter varies fastest. It prints as a table."""

    query: str
    names: tuple[str, ...]
    seed: int
    complete: bool
    """False if Ctrl-C left points out."""
    _points: tuple[Point, ...]

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, index: int) -> Point: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Point]: ...
    def __getitem__(self, index: int | slice) -> Point | Sequence[Point]:
        return self._points[index]

    def __str__(self) -> str:
        table = [[*self.names, "estimate", "rel. error", "method"], *map(_cells, self)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [f"{self.query}, seed {self.seed}" + ("" if self.complete else "  (interrupted)")]
        for cells, verdict in zip(table, ["", *map(_verdict, self)], strict=True):
            lines.append("  ".join([*map(str.rjust, cells, widths), verdict]).rstrip())
        lines += [f"  - {_label(point.parameters)}: {remark}" for point in self if (remark := _remark(point))]
        return "\n".join(lines)

    def to_csv(self) -> str:
        """Return a header, and a row for each point. Text that does not begin with a letter gets an apostrophe."""
        header: list[str] = []
        for name in map(_as_text, self.names):
            while name in _COLUMNS or name in header:
                name += "_"
            header.append(name)
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*header, *_COLUMNS])
        for point in self:
            record = {"query": _as_text(self.query), **_record(point)}
            writer.writerow([*map(_plain, point.parameters.values()), *map(record.get, _COLUMNS)])
        return text.getvalue()

    def to_json(self) -> str:
        """Return strict JSON with a format version. Each point's `result` is as `Result.to_json` writes it."""
        points = [
            {"parameters": p.parameters, "result": p.result and json.loads(p.result.to_json()), "error": p.error}
            for p in self
        ]
        data = {"query": self.query, "names": self.names, "seed": self.seed, "complete": self.complete}
        return json.dumps({"format": _FORMAT, "version": _VERSION, **data, "points": points}, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Sweep:
        """Read what `to_json` wrote, in this release or an earlier one."""
        with reading(text, _FORMAT, _VERSION) as data:
            names = tuple(data["names"])
            points = tuple(_read_point(names, point) for point in data["points"])
            return cls(data["query"], names, data["seed"], data["complete"], points)


class SweepInterrupted(KeyboardInterrupt):
    """Ctrl-C during a sweep. `sweep` has the points that were finished."""

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep)
        self.sweep = sweep


def sweep(query: Query, values: Mapping[str, Iterable[float]], method: str = "auto", **options: Any) -> Sweep:
    """Estimate a query at every combination of `values`, which maps parameters' names to lists of numbers.

    The options are those of `estimate` and apply to each point, `max_seconds` too. Each point has its own seed,
    derived from `seed`. A point that raises a `RarerustError` keeps the message, and the others go on. Ctrl-C raises
    `SweepInterrupted`, which holds the finished points.
    """
    executor = options.pop("executor", None)
    return traverse(query, values, *parse(method, **options), executor=executor)


def traverse(
    query: Query,
    values: Mapping[str, Iterable[float]],
    candidate: Candidate,
    settings: Session,
    watching: _Watcher = lambda *_: nullcontext(lambda _: None),
    executor: Executor | None = None,
) -> Sweep:
    """Do the work of `sweep`. Each point runs inside `watching(label, session)`, which yields its `on_round`."""
    require_query(query)
    check(candidate)
    grid = list(_combinations(query, values))
    queries = [_checked(query, combination, settings) for combination in grid]
    points: list[Point] = []

    def so_far() -> Sweep:
        return Sweep(query.name, tuple(values), settings.root_seed, len(points) == len(grid), tuple(points))

    earlier = None
    try:
        for index, (combination, varied) in enumerate(zip(grid, queries, strict=True)):
            session = _session_of(settings, index)
            with watching(f"[{index + 1}/{len(grid)}] {query.name}", session) as on_round:
                try:
                    result = answer(varied, candidate, session, on_round, executor=executor, earlier=earlier)
                    earlier = result.importance or earlier
                    points.append(Point(tuple(combination.items()), result))
                except RarerustError as error:
                    points.append(Point(tuple(combination.items()), None, str(error)))
    except KeyboardInterrupt:
        raise SweepInterrupted(so_far()) from None
    return so_far()


def _session_of(settings: Session, index: int) -> Session:
    """Start a point's clock and streams."""
    word = np.random.SeedSequence(settings.root_seed, spawn_key=(index,)).generate_state(1, np.uint64)[0]
    return replace(settings, seed=int(word) % 2**_SEED_BITS)


def _combinations(query: Query, values: Any) -> Iterator[dict[str, float]]:
    if not (isinstance(values, Mapping) and values and all(isinstance(name, str) for name in values)):
        raise OptionError(f"Give the values by name, as in {{'lam': [1, 2]}}, not as {reprlib.repr(values)}.")
    axes = {name: _axis(name, given) for name, given in values.items()}
    query.with_parameters(**{name: query.parameters.get(name, 0) for name in axes})  # refuses unknown names
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise OptionError(f"A sweep has at most {MOST_POINTS:,} points.")
    return (dict(zip(axes, combination, strict=True)) for combination in product(*axes.values()))


def _axis(name: str, given: Any) -> list[float]:
    try:
        listed = [] if isinstance(given, str | bytes | Mapping) else list(islice(given, MOST_POINTS + 1))
    except TypeError:
        listed = []
    if not listed:
        raise OptionError(f"The values of {name!r} must be a list of at least one number, not {reprlib.repr(given)}.")
    return [parameter_value(name, value) for value in listed]


def _checked(query: Query, combination: Mapping[str, float], settings: Session) -> Query:
    """Return the query at a point, or raise if its times, bounds or start are invalid there."""
    try:
        varied = query.with_parameters(**combination)
        whole_chain(varied, settings)
    except ModelError as error:
        raise ModelError(f"At {_label(combination)}: {error}") from None
    return varied


def _read_point(names: Sequence[str], data: Any) -> Point:
    result = None if data["result"] is None else Result.from_json(json.dumps(data["result"]))
    return Point(tuple((name, float(data["parameters"][name])) for name in names), result, data["error"])


def _plain(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _label(parameters: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.10g}" for name, value in parameters.items())


def _cells(point: Point) -> list[str]:
    values = [f"{value:.10g}" for value in point.parameters.values()]
    if (result := point.result) is None:
        return [*values, "-", "-", "-"]
    estimate = scientific(result.log10) if result.converged or math.isfinite(result.log10) else "-"
    return [*values, estimate, percentage(result.rel_error), result.method]


def _verdict(point: Point) -> str:
    return "failed" if point.result is None else "" if point.result.converged else "not converged"


def _remark(point: Point) -> str | None:
    return point.error if point.result is None else " ".join(point.result.warnings)


def _as_text(text: str) -> str:
    """A spreadsheet would read `=x` as a formula and `1-2` as a date."""
    return text if not text or text[0].isalpha() else f"'{text}"


def _record(point: Point) -> dict[str, Any]:
    """A value beyond the range of floats is written out from its logarithm, and has no interval."""
    if (result := point.result) is None:
        return {"converged": False, "error": _as_text(point.error or "")}
    record = {name: getattr(result, name) for name in _COPIED}
    record |= {"method": _as_text(result.method), "warnings": _as_text(" ".join(result.warnings))}
    if 307 < abs(result.log10) < math.inf:
        return record | {"value": scientific(result.log10, 10)}
    return record | {"value": result.value, "low": result.interval[0], "high": result.interval[1]}
