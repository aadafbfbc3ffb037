"""The built-in importance functions."""

from collections.abc import Mapping

from ..fluid.guide import grid, rarerust_candidates
from ..hooks import ImportanceFunction, hookimpl
from ..reversal.importance import time_reversal
from .distance import distance
from .tabular import best_path, exact

__all__ = ["rarerust_candidates", "rarerust_importance_functions"]


@hookimpl
def rarerust_importance_functions() -> Mapping[str, ImportanceFunction]:
    from ..learning.learned import learned  # which builds on `distance`

    return {
        "distance": distance,
        "exact": exact,
        "time-reversal": time_reversal,
        "best-path": best_path,
        "learned": learned,
        "grid": grid,
    }
