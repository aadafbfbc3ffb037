"""Pictures of what a result or a sweep holds. They simulate nothing, and work as well on one that was loaded."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from ..api.sweeping import Sweep
from ..errors import NotApplicable, OptionError, suggest
from ..result import Result, figure, scientific
from .canvas import BLUE, GREY, ORANGE, labelled, legend, log_y, require, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_MOST_LABELS = 10
_NARROWEST = 0.05
"""In decades, so that weights which differ by rounding alone look equal."""
_FEW_DECADES, _NEARLY_LINEAR = 2.5, 0.7
"""Over more decades a log axis has enough powers of ten to label, and over fewer even steps are not crowded."""
_FLOOR = 1e-3
"""Where an interval that reaches zero ends on a log axis, as a share of the estimate."""


def convergence(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the estimate and its interval as the replications grew."""
    _require_hits(result)
    counts, logs, widths = np.array(result.history).T
    exponent = math.floor(logs[-1]) if abs(logs[-1]) > 2 else 0
    unit = f" / 1e{exponent}" if exponent else ""
    title = f"{shown(result.query)} = {figure(result) or scientific(result.log10)}" + (
        "" if result.converged else "  (not converged)"
    )
    ax = labelled(ax, title, "replications", f"estimate{unit}")
    values = 10 ** np.minimum(logs - exponent, 100)
    lows, highs = values * np.maximum(1 - widths, 0), values * (1 + widths)
    if 0 < result.value < math.inf:  # The history does not hold the allowance for skew.
        lows[-1], highs[-1] = (values[-1] * (end / result.value) for end in result.interval)
    band = ax.fill_between(counts, lows, highs, color=BLUE, alpha=0.18, linewidth=0)
    (line,) = ax.plot(counts, values, color=BLUE)
    ax.errorbar(counts[-1], values[-1], [values[-1:] - lows[-1], highs[-1:] - values[-1]], fmt="o", color=BLUE, ms=4)
    ax.axhline(values[-1], color=GREY, linewidth=0.7, linestyle=":")
    ax.set_xscale("log")
    _tick(ax.xaxis)
    # The first intervals may be so wide that they would hide the last.
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, 0), min(top, 3 * highs[-1]))
    ax.ticklabel_format(axis="y", useOffset=False)
    legend(ax, [line, band], ["estimate", f"{100 * result.confidence:g}% interval"])
    return ax


def weights(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the distribution of the replications that saw the event. A tail that falls too slowly is a warning."""
    _require_hits(result)
    logs, shares = np.array(result.weights).T
    logs = np.maximum(logs, -100)
    ax = labelled(ax, "Weights", "value of a hit / mean of the hits", "share of hits at least as large")
    (line,) = ax.loglog(10**logs, shares, color=BLUE, marker="o", markersize=3)
    margin = max(0.05 * np.ptp(logs), _NARROWEST)
    ax.set_xlim(10 ** (logs.min() - margin), 10 ** (logs.max() + margin))
    ax.set_ylim(shares.min() / 2, 2)
    ax.grid(alpha=0.25)
    if not np.ptp(logs):
        ax.set_title("all hits are equal", loc="right", fontsize="small", color=GREY)
    # The diagnostics judge the largest twentieth of the hits.
    start = np.abs(np.log(shares / 0.05)).argmin()
    beyond = np.array([0, logs.max() + margin - logs[start]])
    (limit,) = ax.plot(10 ** (logs[start] + beyond), shares[start] / 100**beyond, color=ORANGE, linestyle="--")
    legend(ax, [line, limit], ["hits", "slope of an infinite variance"], loc="lower left")
    _tick(ax.xaxis)
    _tick(ax.yaxis)
    return ax


def _tick(axis: Axis) -> None:
    """Label a log axis at round numbers that stay apart. Over a short range matplotlib would label every minor tick."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

    axis.set_minor_formatter(NullFormatter())
    if (decades := np.ptp(np.log10(axis.get_view_interval()))) > _FEW_DECADES:
        return
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}" if 1e3 <= value < 1e6 else f"{value:g}"))
    if decades > _NEARLY_LINEAR:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < _FEW_DECADES * 2 / 3 else (1, 3)))
    else:
        axis.set(major_locator=MaxNLocator(4, steps=[1, 2, 5, 10]), minor_locator=NullLocator())


def _require_hits(result: Result) -> None:
    if not require(result, Result).replications:
        raise NotApplicable("Nothing was simulated for this result.")
    if not (result.history and result.weights):
        raise NotApplicable("Too few replications saw the event.")


def sweep(sweep: Sweep, x: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a sweep on a log axis against `x`, by default the parameter with the most values.

    There is a line for each combination of the others. A hollow point did not converge.
    """
    names = require(sweep, Sweep).names
    if x is None:
        x = max(names, key=lambda name: len({point.parameters[name] for point in sweep}))
    if x not in names:
        raise OptionError(f"The sweep does not vary {x!r}.{suggest(x, names)}")
    lines = _lines(sweep, x)
    if not lines:
        raise NotApplicable("No point of the sweep has a positive value.")
    ax = labelled(ax, "", shown(x), shown(sweep.query))
    place = log_y(ax, [result.log10 for line in lines.values() for _, result in line])
    handles = []
    for points in lines.values():
        xs, (logs, lows, highs) = np.array([at for at, _ in points]), place([_span(r) for _, r in points]).T
        (line,) = ax.plot(xs, logs, marker="o", markersize=4)
        doubted = np.array([not result.converged for _, result in points])
        ax.vlines(xs, lows, highs, color=line.get_color())
        ax.plot(xs[doubted], logs[doubted], "o", markersize=6, color=line.get_color(), markerfacecolor="white")
        handles.append(line)
    if _is_geometric(sorted({point.parameters[x] for point in sweep})):
        ax.set_xscale("log")
        _tick(ax.xaxis)
    elif all(float(point.parameters[x]).is_integer() for point in sweep):
        ax.locator_params(axis="x", integer=True, nbins="auto")
    if len(names) > 1 and len(lines) <= _MOST_LABELS:
        legend(ax, handles, [", ".join(f"{shown(name)} = {value:.6g}" for name, value in key) for key in lines])
    return ax


def _lines(sweep: Sweep, x: str) -> dict[tuple[tuple[str, float], ...], list[tuple[float, Result]]]:
    """Group the points that a log axis can show by the values of the other parameters."""
    lines = defaultdict(list)
    for point in sorted(sweep, key=lambda point: point.parameters[x]):
        if point.result and figure(point.result) and math.isfinite(point.result.log10):
            others = tuple(item for item in point.parameters.items() if item[0] != x)
            lines[others].append((point.parameters[x], point.result))
    return lines


def _span(result: Result) -> list[float]:
    """Return the logarithms of a value and of the ends of its interval, which may have underflowed."""
    ends = [end / result.value for end in result.interval] if 0 < result.value < math.inf else None
    ratios = ends or [1 - 2 * result.rel_error, 1 + 2 * result.rel_error]
    return [result.log10, *(result.log10 + math.log10(min(max(ratio, _FLOOR), 1 / _FLOOR)) for ratio in ratios)]


def _is_geometric(values: list[float]) -> bool:
    """Whether values span a decade or more, and are spaced more evenly on a log axis."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    linear, logarithmic = (np.diff(spread).max() / np.ptp(spread) for spread in (np.array(values), np.log(values)))
    return bool(logarithmic < linear)
