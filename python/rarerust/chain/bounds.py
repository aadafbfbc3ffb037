"""What the solver hands back."""

from dataclasses import dataclass

from ..arrays import Floats


@dataclass(frozen=True)
class Bounds:
    """An answer that was computed rather than sampled, as the natural logarithms of its bounds."""

    log_lower: float
    log_upper: float


@dataclass(frozen=True, eq=False)
class Profile:
    """Scores that depend on the time left: a row for each state of the table, and a column for each time."""

    times: Floats
    scores: Floats
