"""Pictures of results, explanations, sweeps and curves, and a page that holds them. Needs the extra `plot`.

Each picture is drawn on `ax`, or on a new pyplot figure, and returns its axes.
"""

from .curves import curve
from .explanations import course, elasticities
from .landscape import contours, levels
from .page import report
from .results import convergence, sweep, weights

__all__ = ["contours", "convergence", "course", "curve", "elasticities", "levels", "report", "sweep", "weights"]
