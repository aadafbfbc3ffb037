"""Timed rewards on chains that stop, against the exponential of the generator."""

import numpy as np
import pytest
from scipy.linalg import expm

import rarerust as rr

TIME = 20
METHODS = ["simulate", "crude", "fixed-effort", "fixed-splitting", "restart", "adaptive-splitting"]
METHODS += ["importance-sampling", "weight-windows"]


def two_units(initial=0):
    """Nothing is repaired once both have failed. There the rate of a failure is −0."""
    m = rr.Model("two units")
    failed = m.variable("failed", initial)
    m.transition("fail", rate=-0.1 * (failed - 2), jump={failed: +1})
    m.transition("repair", rate=1, jump={failed: -1}, when=failed == 1)
    return m, failed


def truths(reward, initial=0):
    generator = np.array([[-0.2, 0.2, 0, 0], [1, -1.1, 0.1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
    generator[:3, 3] = reward
    row = expm(generator * TIME)[initial]
    return row[:3] @ reward, row[3] / TIME


@pytest.mark.parametrize("dynamics", ["table", "on-the-fly"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("least", [1, 2])
def test_an_absorbing_state_goes_on_earning(least, method, dynamics):
    m, failed = two_units()
    options = {"importance": "distance"} if dynamics == "on-the-fly" and method != "crude" else {}
    queries = m.value_at(failed >= least, TIME), m.time_average(failed >= least, TIME)
    for query, truth in zip(queries, truths(np.arange(3) >= least), strict=True):
        result = rr.estimate(query, method, dynamics=dynamics, replications=10_000, seed=1, **options)
        assert abs(result.value - truth) < 4.5 * result.std_error < 0.5 * truth


@pytest.mark.parametrize("dynamics", ["table", "on-the-fly"])
@pytest.mark.parametrize("replications", [3, 500])
def test_a_start_that_is_absorbing_earns_all_the_time(dynamics, replications):
    m, failed = two_units(initial=2)
    for query in (m.value_at(failed, TIME), m.time_average(failed, TIME)):
        assert rr.estimate(query, "crude", dynamics=dynamics, replications=replications).value == pytest.approx(2)
