"""The worked examples, against values found in other ways."""

import math
import runpy
from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import rarerust as rr


def queries(name):
    return runpy.run_path(str(Path(__file__).parent.parent / "docs" / "examples" / f"{name}.py"))["model"].queries


def assert_near(query, value):
    result = rr.estimate(query, rel_error=0.02, seed=1)
    assert result.converged
    assert abs(result.value - value) < 4 * result.std_error + 1e-5 * value


def test_a_line_with_stock_only_at_its_end_is_a_tandem_queue():
    law = reduce(np.convolve, [(1 - 1 / rate) * rate ** -np.arange(80.0) for rate in (4, 3, 5)])
    asked = {name: query.with_parameters(stock1=0, stock2=0) for name, query in queries("base_stock").items()}
    assert_near(asked["unfilled"], law[16:].sum())
    assert_near(asked["time between stock-outs"], 1 / law[16])
    assert_near(asked["backlog"], law[16:] @ np.arange(len(law) - 16))


def test_the_unfilled_demand_is_that_of_the_parts_in_front_of_each_machine():
    """Here the state counts the parts that wait at each machine, of which there are at most so many in all."""
    states = {state: i for i, state in enumerate(s for s in product(range(31), repeat=3) if sum(s) <= 30)}
    rates = sparse.lil_matrix((len(states), len(states)))
    for (a, b, c), i in states.items():
        second_is_short = max(a - 2, 0) + b
        demanded = a + 1, b + (a < 2), c + (second_is_short < 4)
        moves = [
            (1, demanded),
            (4, (a - 1, b + (a > 2), c)),
            (3, (a, b - 1, c + (second_is_short > 4))),
            (5, (a, b, c - 1)),
        ]
        for rate, after in moves:
            if after in states:
                rates[i, states[after]] += rate
                rates[i, i] -= rate
    rates = rates.tocsc()
    weights = np.r_[1, spsolve(rates[1:, 1:].T.tocsc(), -rates[0, 1:].toarray().ravel())]
    is_out = [max(max(a - 2, 0) + b - 4, 0) + c >= 8 for a, b, c in states]
    assert_near(queries("base_stock")["unfilled"].with_parameters(stock3=8), weights @ is_out / weights.sum())


@pytest.mark.parametrize("depth", [1, 20])
def test_a_block_error_follows_from_the_forward_recursion(depth):
    step, noise = np.linalg.matrix_power([[0.999, 0.001], [0.1, 0.9]], depth), np.array([1e-4, 0.2])
    law = np.zeros((128, 2))
    law[0] = np.array([0.1, 0.001]) / 0.101
    for _ in range(127):
        law = (law * (1 - noise) + np.roll(law * noise, 1, axis=0)) @ step
    assert_near(queries("bursty_channel")["block error"].with_parameters(depth=depth), math.fsum(law[11:].ravel()))
