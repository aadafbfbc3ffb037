"""Plain sample paths, to see that a model does what was meant."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from .. import options
from ..arrays import Floats
from ..dynamics.paths import Path, follower
from ..errors import ModelError, NotApplicable, OptionError, suggest
from ..formats.declarations import LoadedModel
from ..language.model import Model
from ..language.queries import Query
from ..session import Session
from ..showing import WIDTH, Shown, clipped, data_frame, wrapped

_MOST_NUMBERS = 100_000_000
"""In all the paths of a call, which then take about a gigabyte."""
_HEAD, _TAIL = 10, 5
"""The rows that are printed of a long path."""
_LONGEST_NAME = 24
"""As printed, so that a few columns fit beside it."""


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Shown):
    """One path of a model: a row for its start, for each event, and for its end. The arrays are read-only.

    `path["x"]` has the values of a variable or fluid just after each of the `times`. A variable keeps its value until
    the next row, and a fluid moves in a straight line to it.
    """

    model: str
    """The model's name."""
    times: Floats
    transitions: NDArray[Any]
    """The name of the transition or clock that fired at each time. It is "" at the start, at the end, and where a fluid
    meets a threshold or a bound."""
    complete: bool
    """False if `max_steps` ended the path before the time `until`."""
    seed: int
    """That of the call which made it."""
    _columns: dict[str, NDArray[Any]]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, and then of the fluids."""
        return tuple(self._columns)

    def __getitem__(self, name: str) -> NDArray[Any]:
        if not isinstance(name, str):
            raise OptionError(f"A trajectory takes the name of a variable, as in path['x'], not {name!r}.")
        if name not in self._columns:
            raise ModelError(f"Model {self.model!r} has no variable or fluid {name!r}.{suggest(name, self._columns)}")
        return self._columns[name]

    def __len__(self) -> int:
        return len(self.times)

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with the columns `time`, `transition`, and one for each variable and fluid.

        If a variable has one of the first two names, that column's name gets an underscore at its end.
        """
        own = {}
        for word, column in (("time", self.times), ("transition", self.transitions)):
            name = word
            while name in self._columns:
                name += "_"
            own[name] = column
        return data_frame(own | self._columns)

    def __repr__(self) -> str:
        return f"<Trajectory of {self.model!r}: {self._extent()}>"

    def __str__(self) -> str:
        is_long = len(self) > _HEAD + _TAIL + 1
        rows = [*range(_HEAD), *range(-_TAIL, 0)] if is_long else list(range(len(self)))
        fired = [clipped(name, _LONGEST_NAME) for name in ("transition", *self.transitions[rows])]
        lines = _beside([], _cells("time", self.times[rows]))
        lines = _beside(lines, [name.ljust(max(map(len, fired))) for name in fired])
        shown = 0
        for name, column in self._columns.items():
            if len((wider := _beside(lines, _cells(name, column[rows])))[0]) > WIDTH:
                break
            lines, shown = wider, shown + 1
        lines[_HEAD + 1 : _HEAD + 1] = [f"  ... {len(self) - len(rows):,} more rows"] * is_long
        if hidden := len(self._columns) - shown:
            lines.append(f"  ... {hidden:,} more columns, which to_pandas() has")
        return "\n".join([wrapped(f"A path of {self.model}, seed {self.seed}: {self._extent()}"), *lines])

    def _extent(self) -> str:
        jumps = f"{np.count_nonzero(self.transitions != ''):,} jumps to the time {self.times[-1]:.6g}"
        return jumps + ("" if self.complete else " (cut short)")


def _cells(name: str, values: NDArray[Any]) -> list[str]:
    return [clipped(name, _LONGEST_NAME), *(f"{x:.6g}" if isinstance(x, float) else str(x) for x in values.tolist())]


def _beside(lines: list[str], cells: list[str]) -> list[str]:
    width = max(map(len, cells))
    return [f"{line}  {cell:>{width}}" for line, cell in zip(lines or [""] * len(cells), cells, strict=True)]


def trajectories(
    model: Model | Query, until: float, count: int = 1, *, seed: int | None = None, max_steps: int = 100_000
) -> list[Trajectory]:
    """Return a list of `count` independent paths of a model, from its initial state to the time `until`.

    They run at the true rates, so they show what usually happens, and hardly ever a rare event. Clocks and fluids are
    followed exactly. A query stands for its model at its parameter values: paths do not stop at its target.

    A path that needs more than `max_steps` steps is cut short, with a `UserWarning`, and is not `complete`. The same
    seed gives the same paths, and a larger `count` adds to them.
    """
    query = _subject(model)
    until, count = options.between("until", until), options.whole("count", count)
    max_steps = options.whole("max_steps", max_steps, most=2**31 - 2)
    session = Session(max_seconds=math.inf, seed=seed, threads=1)
    follow, paths, numbers = follower(query, until, max_steps, session), [], 0
    for _ in range(count):
        path = follow()
        paths.append(_named(path, query, session.root_seed))
        numbers += path.states.size + path.levels.size + 2 * len(path.times)
        if numbers > _MOST_NUMBERS:
            raise OptionError(f"The first {len(paths):,} paths fill the memory allowed. Lower count or until.")
    if short := [path for path in paths if not path.complete]:
        steps = len(short[0]) - 1
        advice = "Raise max_steps, lower until," if steps >= max_steps else "No more fit in memory. Lower until,"
        warnings.warn(
            f"{len(short):,} of {count:,} paths were cut short, the first at the time {short[0].times[-1]:.6g} after "
            f"{steps:,} steps. {advice} or look for a rate that grows without bound.",
            stacklevel=2,
        )
    return paths


def _subject(given: Model | Query) -> Query:
    if not isinstance(given, Model | Query):
        raise OptionError(f"Expected a model or a query, not {type(given).__name__}.")
    query = given if isinstance(given, Query) else Query(given, given.name, {})
    model = cast(Model, query.model)
    if not (model.variables or model.fluids):
        raise ModelError(f"Model {model.name!r} has no variables.")
    if isinstance(model, LoadedModel) and model.idle is not None:
        raise NotApplicable(f"Model {model.name!r} has discrete time, and trajectories are in continuous time.")
    if isinstance(model, LoadedModel) and model.starts is not None:
        raise NotApplicable(f"Model {model.name!r} has several initial states, and a trajectory needs a single one.")
    return Query(model, query.name, query.parameters)


def _named(path: Path, query: Query, seed: int) -> Trajectory:
    model = query.model
    moves = [*(each.name for each in model.transitions), *(each.name for each in model.clocks), ""]
    names = [*(each.name for each in model.variables), *(each.name for each in model.fluids)]
    columns = dict(zip(names, [*path.states.T.astype(np.int64, order="C"), *path.levels.T], strict=True))
    fired = np.array(moves, dtype=object)[path.moves]
    for array in (path.times, fired, *columns.values()):
        array.flags.writeable = False
    return Trajectory(model.name, path.times, fired, path.complete, seed, columns)
