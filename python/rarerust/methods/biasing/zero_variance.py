"""The change of measure q(x, y) ∝ p(x, y) h(y).

With the true h, every path reaches the target with the same weight. With an approximate h the errors multiply along
a path, so the variance can be infinite: combine it with weight windows then.
"""

from typing import Any

from ...simulation.ladder import as_log_probability
from ...simulation.problem import Problem
from ...simulation.schemes import Biasing


def zero_variance(problem: Problem, importance: Any = None) -> Biasing:
    """Follow the importance function, which a pilot first scales if it is not a log probability."""
    return Biasing(guide=as_log_probability(problem, problem.importance(importance)))
