"""What the pictures share: their axes, colours and log scale, and names that stay text."""

from __future__ import annotations

from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import OptionError, RarerustError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#1f5fa8", "#d9480f", "#666666"
SIZE = (6.0, 3.9)
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For text that holds a user's name."""
_LONGEST_NAME = 60
_MOST_DECADES = 150
_Kind = TypeVar("_Kind")


def require_matplotlib() -> None:
    """Raise if pictures cannot be drawn."""
    if find_spec("matplotlib") is None:
        raise RarerustError("Pictures need matplotlib: install it, or rarerust with the extra 'plot'.")


def require(value: Any, kind: type[_Kind]) -> _Kind:
    """Return the subject of a picture, or raise if it is something else."""
    require_matplotlib()
    if not isinstance(value, kind):
        raise OptionError(f"This picture is of a {kind.__name__}, not of {type(value).__name__}.")
    return value


def labelled(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    """Return the axes to draw on."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=SIZE, layout="constrained")
    ax.set_title(title, loc="left", **LITERAL)
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def shown(name: str) -> str:
    """Return a name that fits on a picture, with escapes for the characters that SVG cannot hold."""
    text = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name)
    return text if len(text) <= _LONGEST_NAME else f"{text[:_LONGEST_NAME]}…"


def log_y(ax: Axes, log10s: ArrayLike) -> Callable[[ArrayLike], Floats]:
    """Make the vertical axis logarithmic, and return what places logarithms on it.

    Near the ends of the range of floats the axis shows the exponent instead.
    """
    ax.grid(alpha=0.25)
    if np.abs(np.asarray(log10s)).max() < _MOST_DECADES:
        ax.set_yscale("log")
        return lambda logs: np.power(10.0, logs)
    ax.set_ylabel(f"log₁₀ of {ax.get_ylabel()}", **LITERAL)
    return lambda logs: np.asarray(logs, dtype=np.float64)


def legend(ax: Axes, handles: list[Any], labels: list[str], **settings: Any) -> None:
    """Add a legend whose labels may be any text. Matplotlib would hide those that begin with an underscore."""
    box = ax.legend(handles, ["-"] * len(handles), fontsize="small", framealpha=0.85, edgecolor="none", **settings)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)
