"""The built-in biasing schemes."""

from collections.abc import Mapping

from ...hooks import hookimpl
from ...simulation.problem import BiasingScheme, Problem
from ...simulation.schemes import Biasing
from .failure import balanced_failure, distance_failure, simple_failure
from .tilting import cross_entropy, tilt
from .zero_variance import zero_variance


def none(problem: Problem) -> Biasing:
    """The true rates."""
    return Biasing()


@hookimpl
def rarerust_biasing_schemes() -> Mapping[str, BiasingScheme]:
    return {
        "none": none,
        "simple-failure": simple_failure,
        "balanced-failure": balanced_failure,
        "distance-failure": distance_failure,
        "tilt": tilt,
        "cross-entropy": cross_entropy,
        "zero-variance": zero_variance,
    }
