"""Tells a missed route, the known weakness of simulation, from any other wrong answer.

A run has missed a route if it is right about the chain without some rare transitions, or without a well that lies
across a ridge from the start. Nothing that was solved is ever excused.
"""

from dataclasses import replace
from itertools import combinations

from .judging import agrees
from .solver import solve
from .spaces import Unsolved


def missed(case, result):
    """What the run missed, or None."""
    if result.method == "exact":
        return None
    for name, chain in lesser_chains(case.chain):
        try:
            if agrees(result, solve(chain, case.question).value):
                return name
        except Unsolved:
            continue
    return None


def lesser_chains(chain):
    rare = [t for t in chain.transitions if t.is_rare]
    wells = [v for v in chain.variables if v.ridge is not None]
    routes = [*rare, *wells]
    for size in range(1, len(routes) + 1):
        for chosen in combinations(routes, size):
            lesser = chain.without([route for route in chosen if route in rare])
            for variable in (route for route in chosen if route in wells):
                lesser = confined(lesser, variable)
            yield " and ".join(r.name if r in rare else f"the other well of {r.name}" for r in chosen), lesser


def confined(chain, variable):
    """The chain in which the variable keeps to its own side of its ridge."""
    side = "<=" if variable.initial <= variable.ridge else ">"

    def guarded(transition):
        stays = f"{variable.name} + ({transition.jump.get(variable.name, 0)}) {side} {variable.ridge}"
        return replace(transition, when=f"({transition.when}) & ({stays})" if transition.when else stays)

    return replace(chain, transitions=[guarded(t) for t in chain.transitions])
