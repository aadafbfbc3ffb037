"""One query at every combination of some parameters' values. The model is lowered once, for all of them."""

from __future__ import annotations

import csv
import io
import json
import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import islice, product
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from ..errors import ModelError, OptionError, RarerustError
from ..language.queries import Query, parameter_value, require_query
from ..result import Result, reading, scientific
from ..session import Session
from ..showing import Shown
from ..simulation.schemes import Candidate
from .call import for_point, parse, whole_chain
from .estimation import answer
from .progress import watching
from .resolver import check
from .sheets import Sheet
from .tabular import COLUMNS, Tabular, columns, figures, remarks, single, verdict

MOST_POINTS = 100_000
_FORMAT, _VERSION = "rarerust-sweep", 1
_COPIED = ("log10", "rel_error", "converged", "method", "seed", "replications", "steps", "seconds")
_COLUMNS = ("query", "value", "low", "high", *_COPIED, "warnings", "error")


@dataclass(frozen=True)
class Point(Shown):
    """The result at one combination of values or, if there is none, the message of the error."""

    _values: tuple[tuple[str, float], ...]
    result: Result | None
    error: str | None = None

    @property
    def parameters(self) -> dict[str, float]:
        """The values of the parameters that vary."""
        return dict(self._values)

    def __str__(self) -> str:
        return single(_label(self.parameters), self.result, self.error)


@dataclass(frozen=True)
class Sweep(Tabular, Sequence[Point]):
    """A sequence of points, in which the last parameter varies fastest. It prints as a table.

    `to_arrays` and `to_pandas` have a column for each parameter, and then those of the results. For a grid of 3 by 4
    values, `sweep.to_arrays()["value"].reshape(3, 4)` is the matrix of estimates.
    """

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

    def _sheet(self, verbose: bool = False) -> Sheet:
        rows = [
            [
                *(f"{value:.10g}" for value in p.parameters.values()),
                *figures(p.result),
                p.result.method if p.result else "-",
                verdict(p.result),
            ]
            for p in self
        ]
        is_sampled = any(p.result and p.result.replications for p in self)
        return Sheet(
            self.query + f", seed {self.seed}" * is_sampled + ("" if self.complete else "  (interrupted)"),
            [*self.names, "estimate", "rel. error", "method", ""],
            rows,
            remarks([(_label(p.parameters), p.result, p.error) for p in self], verbose),
            parameters=len(self.names),
        )

    def _columns(self) -> dict[str, NDArray[Any]]:
        values = (np.array([point.parameters[name] for point in self], dtype=float) for name in self.names)
        named = dict(zip(_apart(self.names, COLUMNS), values, strict=True))
        return named | columns([(point.result, point.error) for point in self])

    def to_csv(self) -> str:
        """Return a header, and a row for each point. Text that does not begin with a letter gets an apostrophe."""
        header = _apart(map(_as_text, self.names), _COLUMNS)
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
    derived from `seed`. The points share the compiled model, and an importance function that was learned at one is
    where the next begins. Each makes its own trial runs, since those are the checks behind `converged`. A point that
    raises a `RarerustError` keeps the message, and the others go on. Ctrl-C raises `SweepInterrupted`, which
    holds the finished points.
    """
    executor = options.pop("executor", None)
    return traverse(query, values, *parse(method, **options), executor=executor)


def traverse(
    query: Query,
    values: Mapping[str, Iterable[float]],
    candidate: Candidate,
    settings: Session,
    executor: Executor | None = None,
) -> Sweep:
    """Do the work of `sweep`."""
    require_query(query)
    check(candidate)
    grid = list(_combinations(query, values))
    queries = [_checked(query, combination, settings) for combination in grid]
    points: list[Point] = []

    def so_far() -> Sweep:
        return Sweep(query.name, tuple(values), settings.root_seed, len(points) == len(grid), tuple(points))

    earlier = None
    try:
        with watching(query.name, settings):
            for index, (combination, varied) in enumerate(zip(grid, queries, strict=True)):
                session = for_point(settings, index)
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


def _apart(names: Iterable[str], taken: Sequence[str]) -> list[str]:
    """Return the names of the parameters' columns, with underscores after any that another column has."""
    header: list[str] = []
    for name in names:
        while name in taken or name in header:
            name += "_"
        header.append(name)
    return header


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
