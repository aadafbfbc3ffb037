"""Everything that a plugin needs beyond the modelling language."""

from .api.posing import Plan, Question, Setting, pose
from .api.registry import PluginWarning, registered
from .chain.bounds import Bounds
from .errors import NotApplicable, PluginError
from .formats import Reader
from .hooks import hookimpl
from .language.delays import Delay
from .simulation.problem import BiasingScheme, Estimator, ImportanceFunction, Problem
from .simulation.schemes import Biasing, Candidate, Importance, Sampler

__all__ = [
    "Biasing",
    "BiasingScheme",
    "Bounds",
    "Candidate",
    "Delay",
    "Estimator",
    "Importance",
    "ImportanceFunction",
    "NotApplicable",
    "Plan",
    "PluginError",
    "PluginWarning",
    "Problem",
    "Question",
    "Reader",
    "Sampler",
    "Setting",
    "hookimpl",
    "pose",
    "registered",
]
