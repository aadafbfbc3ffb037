"""The picture of a query's answer over time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..api.curves import Curve
from ..arrays import Floats
from ..errors import NotApplicable
from ..result import Result
from .canvas import BLUE, ORANGE, labelled, legend, log_y, require, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKERS = 40
"""More would run together."""
_LEAST_DECADES = 2
"""Values or times that span fewer are easier to read on a linear axis."""
_LOG_FLOOR = -3
"""Where an interval that reaches zero ends on a log axis, in decades below the estimate."""
_SMALLEST_LINEAR = -150
"""In decades. Matplotlib cannot scale a linear axis near the end of the range of floats."""


def curve(curve: Curve, ax: Axes | None = None) -> Axes:
    """Draw a curve and its intervals. A hollow point did not converge, and one with no estimate leaves a gap.

    The axis of the values is logarithmic if they span two decades or more, and then it leaves out any zeros.
    """
    order = require(curve, Curve).times.argsort()
    times, results, doubted = curve.times[order], [curve.results[i] for i in order], ~curve.converged[order]
    if np.isnan(curve.values).all():
        raise NotApplicable("No point of the curve has an estimate.")
    ax = labelled(ax, "", "time", shown(curve.query))
    logs = np.array([result.log10 for result in results if math.isfinite(result.log10)])
    if len(logs) and (np.ptp(logs) >= _LEAST_DECADES or logs.max() < _SMALLEST_LINEAR):
        values, lows, highs = log_y(ax, logs)([_span(result) for result in results]).T
    else:
        values, (lows, highs) = curve.values[order], curve.intervals[order].T
        lows, highs = (np.where(np.isnan(values), math.nan, ends) for ends in (lows, highs))
        ax.grid(alpha=0.25)
    marker = "o" if len(times) <= _MOST_MARKERS or np.isnan(curve.values).any() else ""  # A lone point has no line.
    (line,) = ax.plot(times, values, color=BLUE, marker=marker, markersize=3)
    keys: dict[str, Any] = {"estimate": line}
    if any(result.replications for result in results):
        band = ax.fill_between(times, lows, highs, color=BLUE, alpha=0.18, linewidth=0)
        keys[f"{100 * results[0].confidence:g}% interval"] = band
    if (doubted := doubted & ~np.isnan(values)).any():
        (keys["not converged"],) = ax.plot(times[doubted], values[doubted], "o", color=ORANGE, markerfacecolor="white")
    ax.update_datalim([(times[0], 1), (times[-1], 1)], updatey=False)  # so that missing ends show as missing
    ax.autoscale_view()
    if _is_geometric(times):
        ax.set_xscale("log")
    if len(keys) > 1:
        legend(ax, list(keys.values()), list(keys))
    return ax


def _span(result: Result) -> list[float]:
    """Return the logarithms of a value and of the ends of its interval, which may have underflowed."""
    if not math.isfinite(result.log10):
        return [math.nan] * 3
    ends = [end / result.value for end in result.interval] if 0 < result.value < math.inf else None
    ratios = np.clip(ends or [1 - 2 * result.rel_error, 1 + 2 * result.rel_error], 10.0**_LOG_FLOOR, 10.0**-_LOG_FLOOR)
    return [result.log10, *(result.log10 + np.log10(ratios))]


def _is_geometric(times: Floats) -> bool:
    """Whether times span some decades, and are spaced more evenly on a log axis."""
    if len(times) < 3 or times[0] <= 0 or times[-1] < 10**_LEAST_DECADES * times[0]:
        return False
    linear, logarithmic = (np.diff(spread).max() / np.ptp(spread) for spread in (times, np.log(times)))
    return bool(logarithmic < linear)
