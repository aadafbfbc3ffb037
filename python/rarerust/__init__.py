"""Probabilities of rare events in continuous-time Markov chains.

Names are imported on first use, so that `import rarerust` does not wait for SymPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import delays as delays
    from . import models as models
    from . import plot as plot
    from .api.comparison import Comparison as Comparison
    from .api.comparison import compare as compare
    from .api.curves import Curve as Curve
    from .api.curves import curve as curve
    from .api.estimation import estimate as estimate
    from .api.estimation import tabulate as tabulate
    from .api.explanation import explain as explain
    from .api.loading import load as load
    from .api.several import Results as Results
    from .api.several import estimate_all as estimate_all
    from .api.sweeping import Sweep as Sweep
    from .api.sweeping import SweepInterrupted as SweepInterrupted
    from .api.sweeping import sweep as sweep
    from .api.trajectories import Trajectory as Trajectory
    from .api.trajectories import trajectories as trajectories
    from .chain.table import Table as Table
    from .errors import ModelError as ModelError
    from .errors import OptionError as OptionError
    from .errors import RarerustError as RarerustError
    from .explaining.explanation import Explanation as Explanation
    from .formats.jani.writer import to_jani as to_jani
    from .language.expressions import Expr as Expr
    from .language.expressions import all_of as all_of
    from .language.expressions import any_of as any_of
    from .language.expressions import ceil as ceil
    from .language.expressions import exp as exp
    from .language.expressions import floor as floor
    from .language.expressions import log as log
    from .language.expressions import lookup as lookup
    from .language.expressions import maximum as maximum
    from .language.expressions import minimum as minimum
    from .language.expressions import sqrt as sqrt
    from .language.expressions import to as to
    from .language.expressions import where as where
    from .language.model import Model as Model
    from .language.queries import Query as Query
    from .result import Interrupted as Interrupted
    from .result import Result as Result

_EXPORTS = {
    "api.comparison": ["Comparison", "compare"],
    "errors": ["ModelError", "OptionError", "RarerustError"],
    "api.estimation": ["estimate", "tabulate"],
    "language.expressions": [
        "Expr",
        "all_of",
        "any_of",
        "ceil",
        "exp",
        "floor",
        "log",
        "lookup",
        "maximum",
        "minimum",
        "sqrt",
        "to",
        "where",
    ],
    "formats.jani.writer": ["to_jani"],
    "api.loading": ["load"],
    "language.model": ["Model"],
    "language.queries": ["Query"],
    "result": ["Interrupted", "Result"],
    "api.sweeping": ["Sweep", "SweepInterrupted", "sweep"],
    "chain.table": ["Table"],
    "api.curves": ["Curve", "curve"],
    "api.several": ["Results", "estimate_all"],
    "api.trajectories": ["Trajectory", "trajectories"],
    "api.explanation": ["explain"],
    "explaining.explanation": ["Explanation"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted([*_MODULES, "delays", "models", "plot"])


def __getattr__(name: str) -> Any:
    if name in ("delays", "models", "plot"):
        return import_module(f".{name}", __name__)
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_MODULES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
