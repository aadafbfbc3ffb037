"""The built-in estimators."""

from collections.abc import Mapping

from ...hooks import hookimpl
from ...simulation.problem import Estimator
from ..reversal.estimator import time_reversal
from .auto import auto, rarerust_candidates, simulate
from .direct import crude, exact, importance_sampling
from .splitting import adaptive_splitting, fixed_effort, fixed_splitting, restart
from .windows import weight_windows

__all__ = ["rarerust_candidates", "rarerust_estimators"]


@hookimpl
def rarerust_estimators() -> Mapping[str, Estimator]:
    return {
        "auto": auto,
        "simulate": simulate,
        "exact": exact,
        "crude": crude,
        "fixed-effort": fixed_effort,
        "fixed-splitting": fixed_splitting,
        "restart": restart,
        "adaptive-splitting": adaptive_splitting,
        "importance-sampling": importance_sampling,
        "weight-windows": weight_windows,
        "time-reversal": time_reversal,
    }
