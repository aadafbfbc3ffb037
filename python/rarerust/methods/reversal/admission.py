"""Birth-death chains that share capacities, as in a loss network. Their law is the product, cut off at the limits."""

import math
from collections.abc import Iterator, Sequence

from ...chain.compiler import Chain
from ...chain.structure import Structure
from ...language import symbolic
from ...language.conditions import clauses
from ...language.declarations import Transition
from ...language.expressions import Expr

_Weights = tuple[tuple[int, float], ...]


def admitted(chain: Chain, jumps: Sequence[dict[int, int]]) -> int | None:
    """Return the node of the limits on weighted sums that no jump can pass, by its guard. None if there is none."""
    if any(list(jump.values()) not in ([1], [-1]) for jump in jumps):
        return None
    graph, structure, tests = chain.graph, Structure(chain), list[int]()
    pairs = zip(chain.model.transitions, jumps, strict=True)
    births = [
        (index, dict(_limits(chain, structure, each))) for each, jump in pairs for index in jump if jump[index] > 0
    ]
    for weights in dict.fromkeys(weights for _, limits in births for weights in limits):
        steps = dict(weights)
        most = max(limits.get(weights, math.inf) + steps[index] for index, limits in births if index in steps)
        if sum(weight * chain.payoff.start[index] for index, weight in weights) <= most < math.inf:
            total = graph.reduce("add", [graph.node("mul", graph.constant(w), graph.variable(i)) for i, w in weights])
            tests.append(graph.node("le", total, graph.constant(most)))
    return graph.reduce("and", tests) if tests else None


def _limits(chain: Chain, structure: Structure, transition: Transition) -> Iterator[tuple[_Weights, float]]:
    """Yield the sums of several variables with whole weights that the transition needs to be at most something."""
    graph = chain.graph
    runs = Expr(transition.when) & Expr(symbolic.support(transition.rate))
    for obstacle in (chain.lower(Expr(tree)) for tree in clauses(runs.sympy, holds=False)):
        is_denied = graph.nodes[obstacle][0] != "not"
        test = obstacle if is_denied else graph.operands(obstacle)[0]
        if graph.nodes[test][0] == "eq" or (form := structure.difference(test)) is None:
            continue
        sign, is_strict = -1 if is_denied else 1, (graph.nodes[test][0] == "lt") != is_denied
        weights = tuple((index, sign * weight) for index, weight in sorted(form.coefficients.items()))
        is_whole = all(weight > 0 and weight.is_integer() for _, weight in weights) and math.isfinite(form.constant)
        if is_whole and len(weights) > 1 and not transition.jump.keys().isdisjoint(form.coefficients):
            room = -sign * form.constant
            yield weights, math.ceil(room) - 1 if is_strict else math.floor(room)
