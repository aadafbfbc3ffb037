"""A timed query at many times."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import OptionError
from ..language.queries import Query, ceiling, require_query
from ..options import numbers_in
from ..result import Result
from ..runs.report import report
from ..runs.run import Run
from .call import parse
from .pointwise import Points
from .progress import watching
from .resolver import check
from .restating import plain
from .sheets import Sheet
from .tabular import Tabular, columns, figures, remarks, verdict
from .timing import at_time, solved_at_once

_MOST_TIMES = 10_000
"""More than any picture can show."""
_AT_ONCE = "All the times that could be were solved together, with one set-up."


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Tabular):
    """A query's answer at each of some times. It prints as a table, and `rr.plot.curve` draws it.

    Each array has an entry for each time, in the order given. Early points of a rare event are far rarer than late
    ones, so each has its own error, and its own verdict in `converged`. `to_arrays` and `to_pandas` have the column
    `time`, and then those of the results.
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
        return self._columns()["value"]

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

    def __repr__(self) -> str:
        return f"<Curve of {self.query!r}: {len(self):,} times, {self.converged.sum():,} converged>"

    def _sheet(self, verbose: bool = False) -> Sheet:
        points = list(zip(self._times, self.results, strict=True))
        title = f"{self.query} over time" + f", seed {self.seed}" * any(each.replications for each in self.results)
        rows = [[f"{time:.6g}", *figures(each), each.method, verdict(each)] for time, each in points]
        said = remarks([(f"time={time:.6g}", each, None) for time, each in points], verbose)
        return Sheet(title, ["time", "estimate", "rel. error", "method", ""], rows, said, parameters=1)

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {"time": self.times} | columns([(result, None) for result in self.results])


def curve(query: Query, times: Iterable[float], method: str = "auto", **options: Any) -> Curve:
    """Estimate a timed query at each of `times`, which take the place of its own time.

    The query is a `reach` with `within`, a `value_at`, a `time_average`, or a timed property of a file. A
    `time_average` at the time 0 is its limit, the reward at the start. The model and its parameters stay as they are.

    Where the chain can be solved, one table and one pass over time give all the points. Otherwise the paths to the
    last time are read at the earlier ones. A point that is far rarer gets a run of its own, since the way to the event
    depends on the time, and that run serves the points before it. Points that share paths have correlated errors.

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
    with watching(query.name, session):
        with session.doing("solving all the times"):
            solved = solved_at_once(query, list(queries), candidate, session)
        session.notes = [_AT_ONCE]
        for time, bounds in solved.items():
            run = Run([bounds], sum, session)
            results[time] = report(query.name, ceiling(plain(query)), "exact", run, session, None)
        rest = {time: each for time, each in queries.items() if time not in solved}
        try:
            results |= Points(rest, candidate, session, executor).results()
        except KeyboardInterrupt:
            raise KeyboardInterrupt from None  # `Interrupted` would pass one point off as the answer.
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
