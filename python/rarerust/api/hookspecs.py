"""The hooks through which plugins, and the built-ins, add to rarerust."""

from collections.abc import Iterable, Mapping

import pluggy

from ..formats import Reader
from ..simulation.problem import BiasingScheme, Estimator, ImportanceFunction, Problem
from ..simulation.schemes import Candidate

_hookspec = pluggy.HookspecMarker("rarerust")


@_hookspec
def rarerust_importance_functions() -> Mapping[str, ImportanceFunction]:  # type: ignore[empty-body]
    """Return importance functions by name."""


@_hookspec
def rarerust_biasing_schemes() -> Mapping[str, BiasingScheme]:  # type: ignore[empty-body]
    """Return biasing schemes by name."""


@_hookspec
def rarerust_estimators() -> Mapping[str, Estimator]:  # type: ignore[empty-body]
    """Return estimators by name."""


@_hookspec
def rarerust_readers() -> Mapping[str, Reader]:  # type: ignore[empty-body]
    """Return model readers by file extension, in lower case and with the dot."""


@_hookspec
def rarerust_candidates(problem: Problem) -> Iterable[Candidate]:  # type: ignore[empty-body]
    """Return the ways in which `auto` should try to estimate this problem."""
