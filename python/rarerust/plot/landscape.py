"""Pictures of the way to the rare event. Each runs a short pilot of its own."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import options
from ..arrays import Floats, Ints
from ..errors import NotApplicable, OptionError, suggest
from ..language.expressions import Expr
from ..language.queries import Query
from ..session import MAX_STATES, Session
from ..simulation.ladder import climb
from ..simulation.walk import Walk
from .canvas import BLUE, GREY, LITERAL, ORANGE, labelled, legend, log_y, require, shown
from .paths import typical_paths
from .scene import SECONDS, Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PATHS = 5
_EVENT = "#b8b8b8"
_MOST_POINTS = 150
_BLIND_REACH = 20
"""How far an axis goes from the start if no path shows how far it should."""


def levels(
    query: Query,
    *,
    importance: Any = None,
    seed: int = 0,
    max_seconds: float = SECONDS,
    max_states: int = MAX_STATES,
    ax: Axes | None = None,
) -> Axes:
    """Draw the probability that a path gets to each value of the importance, and the levels to split at."""
    session = Session(max_seconds=max_seconds, seed=seed, max_states=max_states)
    return draw_levels(Scene(require(query, Query), importance, session), ax=ax)


def contours(
    query: Query,
    x: str | Expr | None = None,
    y: str | Expr | None = None,
    *,
    importance: Any = None,
    paths: int = PATHS,
    seed: int = 0,
    max_seconds: float = SECONDS,
    max_states: int = MAX_STATES,
    ax: Axes | None = None,
) -> Axes:
    """Draw the importance over two variables, by default those that move most, and typical paths to the event."""
    session = Session(max_seconds=max_seconds, seed=seed, max_states=max_states)
    scene = Scene(require(query, Query), importance, session)
    return draw_contours(scene, x, y, options.whole("paths", paths, 0, 1000), ax=ax)


def draw_levels(scene: Scene, *, ax: Axes | None) -> Axes:
    """Do the work of `levels`."""
    with scene.in_time():
        ladder = climb(Walk(scene.problem, scene.importance))
    finite = np.isfinite(ladder.scores)
    scores, logs = ladder.scores[finite] / scene.unit, ladder.log_probabilities[finite] / math.log(10)
    if len(scores) < 2:
        raise NotApplicable("No path rose above the importance of the start, so there are no levels.")
    ax = labelled(ax, "Levels", shown(scene.label), "probability of getting there")
    place, chosen = log_y(ax, [*logs, ladder.log_top / math.log(10)]), np.isin(ladder.scores[finite], ladder.levels())
    handles = ax.plot(scores, place(logs), color=BLUE)
    handles += ax.plot(scores[chosen], place(logs[chosen]), "o", color=BLUE, markersize=4)
    labels = ["pilot", "levels to split at"]
    if ladder.log_reach is not None:
        top = float(place(ladder.log_reach / math.log(10)))
        handles += ax.plot(scores[[0, -1]], [top, top], color=ORANGE, linestyle="--", linewidth=1)
        labels.append("the event")
    legend(ax, handles, labels, loc="upper right")
    return ax


def draw_contours(
    scene: Scene, x: str | Expr | None = None, y: str | Expr | None = None, count: int = PATHS, *, ax: Axes | None
) -> Axes:
    """Do the work of `contours`."""
    given = _given_columns(scene.query, x, y)
    with scene.in_time():
        paths = typical_paths(scene.reach, scene.importance, count or PATHS)
        columns = _columns(given, paths)
        xs, ys = (_axis(scene, column, paths) for column in columns)
        states, scores = scene.plane(columns, np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2))
        in_event = scene.problem.evaluate([scene.problem.event], states).reshape(len(ys), len(xs)) > 0
    heights = np.ma.masked_invalid(scores.reshape(in_event.shape) / scene.unit)
    if min(heights.shape) < 2 or not heights.count():
        raise NotApplicable("The importance has no contours over these variables: one is fixed, or it has no value.")
    if (outside := heights[~in_event]).count():
        heights = np.ma.minimum(heights, outside.max())
    names = [shown(scene.query.model.variables[column].name) for column in columns]
    ax = labelled(ax, f"The way to {shown(scene.query.name)}", *names)
    _fill(ax, xs, ys, heights, shown(scene.label))
    _overlay(ax, xs, ys, in_event, [path[:, columns] for path in paths[:count]])
    if count and not paths:
        ax.set_title("no path got there", loc="right", fontsize="small", color=GREY)
    return ax


def _given_columns(query: Query, x: str | Expr | None, y: str | Expr | None) -> list[int | None]:
    names = [variable.name for variable in query.model.variables]
    if len(names) < 2:
        raise NotApplicable("Contours need a model with two variables or more.")
    wanted = [getattr(given.sympy, "name", str(given)) if isinstance(given, Expr) else given for given in (x, y)]
    for name in wanted:
        if name is not None and name not in names:
            raise OptionError(f"Model {query.model.name!r} has no variable {name!r}.{suggest(name, names)}")
    if wanted[0] is not None and wanted[0] == wanted[1]:
        raise OptionError(f"x and y are both {wanted[0]!r}.")
    return [None if name is None else names.index(name) for name in wanted]


def _columns(given: list[int | None], paths: list[Ints]) -> list[int]:
    """Fill in the variables that were not given with those that the paths move furthest."""
    ranked = np.argsort(-np.sum([np.ptp(path, axis=0) for path in paths], axis=0), kind="stable") if paths else [0, 1]
    spare = iter(sorted([int(column) for column in ranked if column not in given][: given.count(None)]))
    return [next(spare) if column is None else column for column in given]


def _axis(scene: Scene, column: int, paths: list[Ints]) -> Ints:
    """Return the values of a variable that the paths take, and some more."""
    start, (_, low, high) = scene.problem.start[column], scene.problem.chain.bounds[column]
    seen = np.concatenate([path[:, column] for path in paths]) if paths else np.array([start])
    margin = max(math.ceil(np.ptp(seen) / 12), 2) if paths else _BLIND_REACH
    first, last = max(seen.min() - margin, low), min(seen.max() + margin, high)
    return np.unique(np.linspace(first, last, _MOST_POINTS).round().astype(np.int32))


def _fill(ax: Axes, xs: Ints, ys: Ints, heights: Floats, label: str) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap
    from matplotlib.ticker import MaxNLocator

    colours = ListedColormap(colormaps["Blues"](np.linspace(0.05, 0.75, 256)))
    filled = ax.contourf(xs, ys, heights, levels=12, cmap=colours)
    ax.contour(filled, colors="white", linewidths=0.5, linestyles="solid")
    ax.figure.colorbar(filled, ax=ax).set_label(label, **LITERAL)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _overlay(ax: Axes, xs: Ints, ys: Ints, in_event: np.ndarray, paths: list[Ints]) -> None:
    """Shade the event and draw the paths, each a little aside so that those which coincide can be told apart."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    entries: dict[str, Any] = {}
    if in_event.any():
        ax.contourf(xs, ys, in_event * 1.0, levels=[0.5, 1.5], colors=_EVENT, zorder=2)
        entries["the event"] = Patch(color=_EVENT)
    spans = np.array([np.ptp(xs), np.ptp(ys)])
    for i, path in enumerate(paths):
        aside = spans * 0.025 * ((i + 0.5) / len(paths) - 0.5)
        colour = colormaps["YlOrRd"](0.45 + 0.5 * (i + 0.5) / len(paths))
        (line,) = ax.plot(*(path + aside).T, color=colour, linewidth=1, alpha=0.9, marker="o", ms=3, markevery=[-1])
        entries["typical paths"] = line
    ax.set_xlim(xs[0] - spans[0] / 50, xs[-1] + spans[0] / 50)
    ax.set_ylim(ys[0] - spans[1] / 50, ys[-1] + spans[1] / 50)
    if entries:
        legend(ax, list(entries.values()), list(entries))
