"""A timed query at many times."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import OptionError
from ..language.queries import Query, ceiling, require_query
from ..options import numbers_in
from ..result import Result, percentage, scientific
from ..runs.report import report
from ..runs.run import Run
from ..session import Session
from ..showing import Shown, aligned, clipped, data_frame, wrapped
from ..simulation.schemes import Candidate, Guide
from .call import parse
from .estimation import answer
from .resolver import check
from .restating import plain
from .timing import at_time, solved_at_once

_MOST_TIMES = 10_000
"""More than any picture can show."""
_SEED_BITS = 48
"""Few enough for a spreadsheet to keep every digit."""
_WORTH_RETRYING = 2
"""A point that ran out of time is begun again if it can now have so many times as long."""
_MOST_ROWS, _MOST_WARNINGS, _LONGEST_METHOD = 30, 3, 26
"""What is printed of a curve, so that it fits a screen."""
_AT_ONCE = "All the times that could be were solved together, with one set-up."


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Shown):
    """A query's answer at each of some times. It prints as a table, and `rr.plot.curve` draws it.

    Each array has an entry for each time, in the order given. Early points of a rare event are far rarer than late
    ones, so each has its own error, and its own verdict in `converged`.
    """

    query: str
    """The query's name."""
    seed: int
    results: tuple[Result, ...]
    """All that is known of each point: its method, its warnings, and its `log10` where the value underflows."""
    _times: tuple[float, ...]

    @property
    def times(self) -> Floats:
        """The times that were asked for."""
        return np.array(self._times)

    @property
    def values(self) -> Floats:
        """The estimates. One is NaN if there is none, as when the time ran out before the event was seen."""
        return np.array([result.value if _has_value(result) else math.nan for result in self.results])

    @property
    def std_errors(self) -> Floats:
        """The standard errors, which are infinite where they are unknown."""
        return np.array([result.std_error for result in self.results], dtype=np.float64)

    @property
    def intervals(self) -> Floats:
        """A row of the low and the high end for each time. The confidence holds for each, and not for all together."""
        return np.array([result.interval for result in self.results])

    @property
    def converged(self) -> NDArray[np.bool_]:
        """For each time, whether the precision asked for was reached, and the diagnostics trust it."""
        return np.array([result.converged for result in self.results])

    def __len__(self) -> int:
        return len(self.results)

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with the columns time, value, std_error, low, high, log10, converged and method."""
        low, high = self.intervals.T
        columns = {"time": self.times, "value": self.values, "std_error": self.std_errors, "low": low, "high": high}
        logs = [result.log10 if _has_value(result) else math.nan for result in self.results]
        methods = [result.method for result in self.results]
        return data_frame({**columns, "log10": logs, "converged": self.converged, "method": methods})

    def __repr__(self) -> str:
        return f"<Curve of {self.query!r}: {len(self):,} times, {self.converged.sum():,} converged>"

    def __str__(self) -> str:
        doubted = [(time, each) for time, each in zip(self._times, self.results, strict=True) if not each.converged]
        title = f"{self.query} at {len(self):,} time{'s' * (len(self) > 1)}"
        title += f", seed {self.seed}" if any(result.replications for result in self.results) else ""
        title += f"  ({len(doubted):,} not converged)" if doubted else ""
        rows = np.unique(np.linspace(0, len(self) - 1, _MOST_ROWS).round().astype(int))
        cells = [_cells(self._times[row], self.results[row]) for row in rows]
        lines = [wrapped(title), *aligned([["time", "estimate", "rel. error", "method", ""], *cells], "  ")]
        if len(rows) < len(self):
            lines.append(f"  ... {len(self) - len(rows):,} more rows between these, which to_pandas() has")
        warned = [(time, each) for time, each in zip(self._times, self.results, strict=True) if each.warnings]
        lines += [wrapped(f"At {t:g}: {' '.join(each.warnings)}", "  warning: ") for t, each in warned[:_MOST_WARNINGS]]
        if len(warned) > _MOST_WARNINGS:
            lines.append(f"  ... and warnings at {len(warned) - _MOST_WARNINGS:,} more times, which are in .results")
        return "\n".join(lines)


def _has_value(result: Result) -> bool:
    return result.converged or math.isfinite(result.log10)


def _cells(time: float, result: Result) -> list[str]:
    estimate, method = scientific(result.log10) if _has_value(result) else "-", clipped(result.method, _LONGEST_METHOD)
    return [f"{time:.6g}", estimate, percentage(result.rel_error), method, "" if result.converged else "not converged"]


def curve(query: Query, times: Iterable[float], method: str = "auto", **options: Any) -> Curve:
    """Estimate a timed query at each of `times`, which take the place of its own time.

    The query is a `reach` with `within`, a `value_at`, a `time_average`, or a timed property of a file. A
    `time_average` at the time 0 is its limit, the reward at the start. The model and its parameters stay as they are.

    Where the chain can be solved, one table and one pass over time give all the points. Otherwise each point is
    estimated by itself, with its own seed derived from `seed`, since the way to the event depends on the time.

    The options are those of `estimate`, except `checkpoint`. `rel_error` and `replications` apply to each point.
    `max_seconds` bounds the whole call and is shared among the points, so raise it if many are simulated.
    """
    require_query(query)
    if "checkpoint" in options:
        raise OptionError("A curve takes no checkpoint. Estimate each time by itself, with a file for each.")
    executor = options.pop("executor", None)
    candidate, session = parse(method, **options)
    check(candidate)
    query.with_parameters()  # A property that was refused says why.
    asked = _times(times)
    queries = {time: at_time(query, time) for time in sorted(set(asked))}
    results = {}
    solved = solved_at_once(query, list(queries), candidate, session)
    session.notes = [_AT_ONCE]
    for time, bounds in solved.items():
        results[time] = report(query.name, ceiling(plain(query)), "exact", Run([bounds], sum, session), session, None)
    results |= _one_by_one({t: each for t, each in queries.items() if t not in solved}, candidate, session, executor)
    return Curve(query.name, session.root_seed, tuple(results[time] for time in asked), tuple(asked))


def _times(given: Any) -> list[float]:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    times = numbers_in("times", list(islice(given, _MOST_TIMES + 1)) if is_list else given)
    if not 0 < len(times) <= _MOST_TIMES:
        raise OptionError(f"A curve needs from 1 to {_MOST_TIMES:,} times.")
    if min(times) < 0:
        raise OptionError(f"The times of a curve must not be negative, but one is {min(times):g}.")
    return times


def _one_by_one(
    queries: dict[float, Query], candidate: Candidate, settings: Session, executor: Executor | None
) -> dict[float, Result]:
    """Each point gets an equal share of the time left. What is left at the end goes to those that ran out."""
    results: dict[float, Result] = {}
    starved = dict.fromkeys(reversed(queries), 0.0)
    earlier: Guide | None = None
    for _ in range(2):
        waiting, starved = starved, {}
        for done, (time, had) in enumerate(waiting.items()):
            share = (settings.max_seconds - settings.seconds) / (len(waiting) - done)
            if share <= _WORTH_RETRYING * had:
                continue
            session = replace(settings, seed=_seed(settings, time), max_seconds=share)
            try:
                result = answer(queries[time], candidate, session, executor=executor, earlier=earlier)
            except KeyboardInterrupt:
                raise KeyboardInterrupt from None  # `Interrupted` would pass one point off as the answer.
            results[time], earlier = result, result.importance or earlier
            if session.is_hurried and not result.converged:
                starved[time] = share
    cause, idle = "The time ran out before this point was begun. Raise max_seconds.", settings.again()
    for time in queries.keys() - results.keys():
        results[time] = report(queries[time].name, ceiling(queries[time]), candidate.method, None, idle, cause)
    return results


def _seed(settings: Session, time: float) -> int:
    """It depends on the time, and not on the other points."""
    key = int(np.float64(time).view(np.uint64))
    word = np.random.SeedSequence(settings.root_seed, spawn_key=(key,)).generate_state(1, np.uint64)[0]
    return int(word % 2**_SEED_BITS)
