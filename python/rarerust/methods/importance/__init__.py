"""The built-in importance functions."""

from collections.abc import Mapping

from ...hooks import hookimpl
from ...simulation.problem import ImportanceFunction
from ..coarse.choosing import coarse
from ..composed.composing import composed
from ..learning.learned import learned
from ..mean_field.fitting import mean_field
from ..reversal.importance import time_reversal
from .distance import distance
from .tabular import best_path, exact


@hookimpl
def rarerust_importance_functions() -> Mapping[str, ImportanceFunction]:
    return {
        "distance": distance,
        "exact": exact,
        "time-reversal": time_reversal,
        "best-path": best_path,
        "learned": learned,
        "coarse": coarse,
        "composed": composed,
        "mean-field": mean_field,
    }
