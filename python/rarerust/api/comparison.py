"""Several methods on one query, each for the same time.

They are ranked by the relative time-variance product, seconds × rel_error² (Garvels and Kroese, 1998). It settles to
a constant as a run grows, and a method with half of it needs half the time. It is only as good as the error: a
method that misses the likeliest route to the event looks efficient, so doubts and disagreements are printed with it.
"""

import json
import math
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import options
from ..diagnostics.verdict import Kind
from ..errors import NotApplicable, OptionError
from ..language.queries import Query, require_query
from ..result import Result
from ..session import MAX_STATES, Session
from ..showing import Shown
from .call import parse
from .estimation import answer
from .progress import watching
from .resolver import check
from .sheets import Remark, Sheet
from .tabular import Tabular, columns, figures, remarks, single

_Method = str | Mapping[str, Any]

_DEFAULT_METHODS: Sequence[_Method] = (
    "simulate",
    "crude",
    {"method": "fixed-effort", "importance": "distance"},
    {"method": "restart", "importance": "distance"},
    {"method": "adaptive-splitting", "importance": "distance"},
    {"method": "importance-sampling", "biasing": "cross-entropy"},
    {"method": "weight-windows", "importance": "distance", "biasing": "balanced-failure"},
    "time-reversal",
)
"""What `estimate` would simulate by, then methods that also work on a chain too large to solve."""
_BUDGETS = ("max_seconds", "rel_error", "replications")
_OUT_OF_REACH = 1e-9
"""A precision that no simulation gets to, so that it runs to the end of its time."""
_MOST_ERRORS_APART = 4


@dataclass(frozen=True)
class Row(Shown):
    """One method's result or, if it does not apply, the reason."""

    label: str
    result: Result | None
    """No precision was asked for, so it is `converged` when the diagnostics trust its error."""
    reason: str | None = None

    @property
    def time_variance(self) -> float | None:
        """Seconds, set-up included, times the squared relative error. None where nothing was simulated or seen."""
        if self.result is None or not self.result.replications or not math.isfinite(self.result.rel_error):
            return None
        return self.result.seconds * self.result.rel_error**2

    def __str__(self) -> str:
        return single(self.label, self.result, self.reason)


@dataclass(frozen=True)
class Comparison(Tabular):
    """A row for each method, in the order given. It prints as a table.

    `to_arrays` and `to_pandas` have the columns `label` and `time_variance`, and then those of the results.
    """

    query: str
    max_seconds: float
    seed: int
    rows: tuple[Row, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The pairs of converged rows that cannot both be right."""
        trusted = [(row.label, row.result) for row in self.rows if row.result and row.result.converged]
        return tuple(
            f"{one} and {other} are more than {_MOST_ERRORS_APART} standard errors apart, so one of them is wrong, "
            "more often the lower. Add methods or raise max_seconds, to see which value the others support."
            for (one, first), (other, second) in combinations(trusted, 2)
            if _disagree(first, second)
        )

    def _sheet(self, verbose: bool = False) -> Sheet:
        return Sheet(
            f"{self.query}: {self.max_seconds:g} s for each method, seed {self.seed}",
            ["method", "estimate", "rel. error", "steps", "time × var.", ""],
            [_cells(row) for row in self.rows],
            [
                *(Remark("warning", warning) for warning in self.warnings),
                *remarks([(row.label, row.result, row.reason) for row in self.rows], verbose),
            ],
        )

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {
            "label": np.array([row.label for row in self.rows], dtype=object),
            "time_variance": np.array([row.time_variance for row in self.rows], dtype=float),
            **columns([(row.result, row.reason) for row in self.rows]),
        }

    def to_json(self) -> str:
        """Return strict JSON with a format version. Each row's `result` is as `Result.to_json` writes it."""
        rows = [
            vars(row) | {"result": row.result and json.loads(row.result.to_json()), "time_variance": row.time_variance}
            for row in self.rows
        ]
        data = vars(self) | {"rows": rows, "warnings": self.warnings}
        return json.dumps({"format": "rarerust-comparison", "version": 1, **data}, allow_nan=False)


def compare(
    query: Query,
    methods: Iterable[str | Mapping[str, Any]] | None = None,
    *,
    max_seconds: float = 2,
    seed: int | None = None,
    threads: int | None = None,
    max_states: int = MAX_STATES,
) -> Comparison:
    """Run each method for `max_seconds`, set-up included. With no methods, run one of each family.

    A method is a name or a mapping of the keywords of `estimate`, such as
    `{"method": "restart", "importance": "distance"}`. One that does not apply gets a row that says why.
    """
    max_seconds, seed = options.between("max_seconds", max_seconds), Session(seed=seed).root_seed
    shared = {"max_seconds": max_seconds, "seed": seed, "threads": threads, "max_states": max_states}
    checked = [_keywords(method) for method in _listed(_DEFAULT_METHODS if methods is None else methods)]
    require_query(query)
    with watching(query.name, Session()):
        rows = tuple(
            _run(query, _label(keywords), shared | keywords, f"[{number}/{len(checked)}] {keywords['method']}")
            for number, keywords in enumerate(checked, 1)
        )
    return Comparison(query.name, max_seconds, seed, rows)


def _listed(methods: Any) -> list[Any]:
    is_list = isinstance(methods, Iterable) and not isinstance(methods, str | Mapping)
    if not (listed := list(methods) if is_list else []):
        raise OptionError(f"methods must be a list of at least one method, not {reprlib.repr(methods)}.")
    return listed


def _keywords(method: Any) -> dict[str, Any]:
    """Check a method before any has run, so that a slip in the last does not waste the time of the others."""
    if not isinstance(method, str | Mapping):
        raise OptionError(f"A method is a name or a mapping of the keywords of estimate, not {reprlib.repr(method)}.")
    keywords = {"method": method} if isinstance(method, str) else {"method": "auto", **method}
    if budget := next((name for name in _BUDGETS if name in keywords), None):
        raise OptionError(f"Every method runs for the same max_seconds, so none can set its own {budget}.")
    check(parse(**keywords)[0])
    return keywords


def _label(keywords: Mapping[str, Any]) -> str:
    given = [f"{name}={_brief(value)}" for name, value in keywords.items() if name != "method" and value is not None]
    return f"{keywords['method']} ({', '.join(given)})" if given else str(keywords["method"])


def _brief(value: Any) -> str:
    return value if isinstance(value, str) else getattr(value, "__name__", None) or reprlib.repr(value)


def _run(query: Query, label: str, keywords: Mapping[str, Any], title: str) -> Row:
    candidate, session = parse(**keywords, rel_error=_OUT_OF_REACH)
    try:
        with watching(title, session) as on_progress:
            return Row(label, answer(query, candidate, session, on_progress, excused=[Kind.SHORTFALL]))
    except NotApplicable as reason:
        return Row(label, None, str(reason))


def _disagree(first: Result, second: Result) -> bool:
    """The comparison is of logarithms, which do not underflow."""
    gap = 0.0 if first.log10 == second.log10 else abs(first.log10 - second.log10) * math.log(10)
    return gap > _MOST_ERRORS_APART * math.hypot(first.rel_error, second.rel_error)


def _cells(row: Row) -> list[str]:
    if (result := row.result) is None:
        return [row.label, "-", "-", "-", "-", "does not apply"]
    product = "-" if row.time_variance is None else f"{row.time_variance:.1e}"
    steps = f"{result.steps:,}" if result.steps else "-"
    return [row.label, *figures(result), steps, product, "" if result.converged else "not trusted"]
