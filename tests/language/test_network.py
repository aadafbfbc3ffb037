"""Networks, against a count over all the states of their links."""

import math
import pickle
import random
from itertools import combinations, product

import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.csgraph import connected_components

import rarerust as rr

BRIDGE = [("s", "a"), ("s", "b"), ("a", "b"), ("a", "t"), ("b", "t")]


def grid(side):
    steps = product(range(side), range(side), ((0, 1), (1, 0)))
    return [((i, j), (i + a, j + b)) for i, j, (a, b) in steps if max(i + a, j + b) < side]


def is_cut(edges, terminals, down):
    nodes = {node: i for i, node in enumerate({node for edge in edges for node in edge})}
    links = np.zeros((len(nodes), len(nodes)))
    for (a, b), is_down in zip(edges, down, strict=True):
        links[nodes[a], nodes[b]] += not is_down
    labels = connected_components(links, directed=False)[1]
    return len({labels[nodes[node]] for node in terminals}) > 1


@pytest.mark.parametrize("seed", range(12))
def test_a_random_graph_with_loops_and_parallel_links(seed):
    rng = random.Random(seed)
    edges = [(rng.randrange(6), rng.randrange(6)) for _ in range(8)]
    nodes, chances = sorted({node for edge in edges for node in edge}), [rng.random() / 2 for _ in edges]
    terminals = rng.sample(nodes, rng.randint(2, len(nodes)))
    cuts = (down for down in product((0, 1), repeat=8) if is_cut(edges, terminals, down))
    value = sum(math.prod(q if x else 1 - q for q, x in zip(chances, down, strict=True)) for down in cuts)
    model = rr.models.network(edges, terminals, failure_probabilities=chances)
    assert rr.estimate(model.queries["unreliability"]).value == pytest.approx(value, rel=1e-8)


def test_a_bridge_with_repair():
    states = list(product((0, 1), repeat=5))
    cut, rates = np.array([is_cut(BRIDGE, "st", state) for state in states]), np.zeros((32, 32))
    for (i, a), (j, b) in product(enumerate(states), repeat=2):
        if np.abs(np.subtract(a, b)).sum() == 1:
            rates[i, j] = 0.01 if sum(b) > sum(a) else 2
    rates -= np.diag(rates.sum(axis=1))
    law, inside = linalg.null_space(rates.T)[:, 0], rates[~cut][:, ~cut]
    law /= law.sum()
    values = {
        "unreliability": 1 - linalg.expm(30 * inside)[0].sum(),
        "unavailability": law[cut].sum(),
        "mttf": linalg.solve(-inside, np.ones(len(inside)))[0],
        "mtbf": 1 / (law[~cut] @ rates[~cut][:, cut].sum(axis=1)),
    }
    model = rr.models.network(BRIDGE, ["s", "t"], failure_rates=0.01, repair_rates=2, mission_time=30)
    assert {name: rr.estimate(query).value for name, query in model.queries.items()} == pytest.approx(values, rel=1e-7)


def test_a_grid_of_six_by_six_is_its_smallest_cuts():
    edges, corners = grid(6), [(0, 0), (5, 5)]
    pairs = sum(is_cut(edges, corners, [i in pair for i in range(60)]) for pair in combinations(range(60), 2))
    model = pickle.loads(pickle.dumps(rr.models.network(edges, corners, failure_probabilities=1e-3)))
    result = rr.estimate(model.queries["unreliability"].with_parameters(q=1e-12))
    assert (result.method, result.value) == ("exact", pytest.approx(pairs * 1e-24, rel=1e-8, abs=0))
    assert len(str(model)) < 20_000


@pytest.mark.parametrize(
    ("edges", "terminals", "options", "message"),
    [
        ([], None, {"failure_rates": 1}, "pairs of nodes"),
        ([(1, 2, 3)], None, {"failure_rates": 1}, "pairs of nodes"),
        (BRIDGE, ["s", "x"], {"failure_rates": 1}, "'x' is on no edge"),
        (BRIDGE, ["s", "s"], {"failure_rates": 1}, "at least two"),
        (BRIDGE, None, {}, "either"),
        (BRIDGE, None, {"failure_probabilities": 1}, "below 1"),
        (BRIDGE, None, {"failure_probabilities": [0.1]}, "list of 5"),
        (BRIDGE, None, {"failure_rates": -1}, "negative"),
    ],
)
def test_bad_arguments_are_named(edges, terminals, options, message):
    with pytest.raises(rr.ModelError, match=message):
        rr.models.network(edges, terminals, **options)
