"""The ways in which a condition can hold."""

import math
from itertools import product

import sympy

from . import symbolic
from .symbolic import Tree


def clauses(condition: Tree, most_expanded: int = 0, holds: bool = True) -> list[Tree]:
    """Return conditions whose union is this one. A conjunction is multiplied out if it gives at most so many."""
    found, pending = [], [(condition, holds)]
    while pending:
        node, holds = pending.pop()
        if isinstance(node, sympy.Not):
            pending.append((symbolic.arguments(node)[0], not holds))
        elif isinstance(node, sympy.Or if holds else sympy.And):
            pending += [(part, holds) for part in reversed(symbolic.arguments(node))]
        else:
            found += _expanded(node, most_expanded, holds) or [node if holds else symbolic.build(sympy.Not, node)]
    return found


def _expanded(conjunction: Tree, most: int, holds: bool) -> list[Tree]:
    if not (most and isinstance(conjunction, sympy.And | sympy.Or)):
        return []
    options = [clauses(part, most, holds) for part in symbolic.arguments(conjunction)]
    if math.prod(map(len, options)) > most:
        return []
    return [symbolic.join(sympy.And, chosen) for chosen in product(*options)]
