"""The condition that some nodes of a graph are connected, with no list of paths or cuts.

Nodes are taken out one by one, and each pair of a node's neighbours gets a link that stands for the way through it.
The condition then grows with the nodes times the square of the neighbours, and not with the number of paths.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import combinations

from .logic import FALSE, TRUE, Logic

Edge = tuple[Hashable, Hashable]
_MOST_KEPT = 3
"""So few terminals are taken out last. More would make every set of neighbours larger."""


def sweep_order(edges: Sequence[Edge]) -> list[Hashable]:
    """Return the nodes so that few of the later ones are next to an earlier one at any point."""
    neighbours: dict[Hashable, dict[Hashable, None]] = {}
    for a, b in edges:
        neighbours.setdefault(a, {})[b] = neighbours.setdefault(b, {})[a] = None
    starts = sorted(neighbours, key=lambda node: len(neighbours[node]))[:8]
    return min((_greedy(neighbours, start) for start in starts), key=lambda found: found[0])[1]


def _greedy(neighbours: Mapping[Hashable, Mapping[Hashable, None]], start: Hashable) -> tuple[int, list[Hashable]]:
    """Always take the node that widens the frontier least, and of those the one that has waited longest."""
    done, frontier, cost = dict[Hashable, None](), {start: None}, 0
    while len(done) < len(neighbours):
        frontier = frontier or {next(node for node in neighbours if node not in done): None}
        node = min(frontier, key=lambda node: sum(n not in done and n not in frontier for n in neighbours[node]))
        done[node] = frontier.pop(node)
        frontier |= {other: None for other in neighbours[node] if other not in done}
        cost += 3 ** len(frontier)
    return cost, list(done)


def connected(
    logic: Logic, links: Sequence[tuple[Edge, int]], terminals: Collection[Hashable], order: Sequence[Hashable]
) -> int:
    """Return the condition that all the terminals are joined by links that work. Each link comes with its condition."""
    ways: dict[Hashable, dict[Hashable, int]] = {node: {} for node in order}
    for (a, b), works in links:
        if a != b:
            ways[a][b] = ways[b][a] = logic.any([ways[a].get(b, FALSE), works])
    last = [node for node in order if node in terminals][-len(terminals) if len(terminals) <= _MOST_KEPT else -1 :]
    exits = {}
    for node in [*(node for node in order if node not in last), *last[:-1]]:
        exits[node] = ways.pop(node)
        for other in exits[node]:
            del ways[other][node]
        for (a, there), (b, onward) in combinations(exits[node].items(), 2):
            ways[a][b] = ways[b][a] = logic.any([ways[a].get(b, FALSE), logic.all([there, onward])])
    # Each terminal has to reach a later one. Those that are later all being joined, any of them will do.
    reaches, tests = {last[-1]: TRUE}, []
    for node in reversed(exits):
        found = logic.any(logic.all([way, reaches[other]]) for other, way in exits[node].items())
        reaches[node] = TRUE if node in terminals else found
        tests += [found] * (node in terminals)
    return logic.all(tests)
