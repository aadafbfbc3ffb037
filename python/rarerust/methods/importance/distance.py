"""The importance that can be read off the question: how far its comparisons are from holding.

It knows nothing of the dynamics. It is right for one queue, and fails where the way to the target first leads
elsewhere, as when an upstream queue has to fill before the downstream one can.
"""

from ...language.conditions import gap
from ...language.expressions import Expr
from ...simulation.problem import Problem


def distance(problem: Problem) -> Expr:
    """Minus the distance to the target: shortfalls add up under `&`, and the least counts under `|`."""
    return -gap(problem.event)
