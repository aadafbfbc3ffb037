"""Pictures of an explanation."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .. import options
from ..errors import NotApplicable
from ..explaining.explanation import Explanation, ranked
from ..showing import clipped
from .canvas import BLUE, GREY, LITERAL, ORANGE, labelled, legend, require, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS, _LONGEST_LABEL = 12, 28
_ERRORS = 2
"""Standard errors on each side of a bar's end."""


def elasticities(explanation: Explanation, of: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A bar for each of the largest elasticities, with two standard errors on each side.

    `of` is "parameters" or "transitions". By default it is the parameters, if any has an elasticity.
    """
    require(explanation, Explanation)
    default = "parameters" if any(each.value for _, each in ranked(explanation.parameters)) else "transitions"
    kind = options.one_of("of", of or default, ("parameters", "transitions"))
    if not (pairs := ranked(getattr(explanation, kind))):
        raise NotApplicable(f"None of the {kind} has an elasticity.")
    title = f"{shown(explanation.result.query)}: {kind}" + f", the largest {_MOST_BARS} of {len(pairs):,}" * (
        len(pairs) > _MOST_BARS
    )
    ax = labelled(
        ax,
        title + ("" if explanation.converged else " (not converged)"),
        "change of the answer if it grows by 1% (%)",
        "",
    )
    names, found = zip(*pairs[:_MOST_BARS], strict=True)
    values, places = [each.value for each in found], range(len(found))
    errors = [_ERRORS * each.std_error for each in found] if explanation.result.replications else None
    ax.barh(places, values, 0.6, xerr=errors, color=[ORANGE if value > 0 else BLUE for value in values], ecolor=GREY)
    ax.set_yticks(places, [clipped(shown(name), _LONGEST_LABEL) for name in names], **LITERAL)
    ax.set_ylim(max(len(found), 4) - 0.5, -0.5)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.grid(axis="x", alpha=0.25)
    ax.set_axisbelow(True)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    return ax


def course(explanation: Explanation, *, ax: Axes | None = None) -> Axes:
    """The mean of the main variables on the way to the event, from when the chain last left its initial state."""
    times, means = require(explanation, Explanation).course
    if not (means and times[-1] > 0):
        raise NotApplicable("The way to the event takes at most one jump, or no path has found it.")
    ax = labelled(
        ax, f"{shown(explanation.result.query)}: the way to the event", "time since leaving the start", "mean value"
    )
    lines = [ax.plot(times, values, linewidth=2)[0] for values in means.values()]
    legend(ax, lines, [clipped(shown(name), _LONGEST_LABEL) for name in means])
    ax.grid(alpha=0.25)
    return ax
