"""A cost that is small nearly always, and a penalty that no plain path ever pays."""

import pytest

import rarerust as rr

OPTIONS = {"max_states": 50, "rel_error": 0.03, "seed": 1}


def cost():
    m = rr.Model("penalty")
    x, y = m.variable("x", high=12), m.variable("y", high=9)
    for count, rate in ((x, 0.6), (y, 1.4)):
        m.transition(f"{count} up", rate, {count: +1})
        m.transition(f"{count} down", 1.2 * count, {count: -1})
    return m, 1 + 1e12 * (x >= 11)


@pytest.mark.parametrize(
    ("ask", "method"),
    [("long_run", "auto"), ("long_run", "time-reversal"), ("value_at", "auto"), ("time_average", "auto")],
)
def test_the_penalty_is_counted(ask, method):
    m, reward = cost()
    query = m.long_run(reward) if ask == "long_run" else getattr(m, ask)(reward, 5)
    right, result = rr.estimate(query, "exact").value, rr.estimate(query, method, **OPTIONS)
    assert right > 2
    assert result.converged
    assert abs(result.value - right) < 4 * result.std_error


def test_a_table_that_ends_before_the_rates_change_is_no_guide():
    m = rr.Model("far start")
    x = m.variable("x", initial=300, high=300)
    m.transition("up", 1, {x: +1})
    m.transition("down", rr.where(x > 230, 0.3, 1.45), {x: -1})
    query = m.long_run(x)
    right, result = rr.estimate(query, "exact").value, rr.estimate(query, **OPTIONS)
    assert right < 200
    assert result.converged
    assert abs(result.value - right) < 4 * result.std_error


def test_time_reversal_draws_from_a_shallow_well_that_earns_much():
    m = rr.Model("shallow")
    x = m.variable("x", high=34)
    m.transition("up", 1, {x: +1})
    m.transition("down", rr.where(x > 28, 0.4, 2), {x: -1})
    query = m.long_run(1 + 1e6 * rr.maximum(x - 29, 0))
    result = rr.estimate(query, "time-reversal", rel_error=0.02, seed=1)
    assert abs(result.value - rr.estimate(query, "exact").value) < 4 * result.std_error < 0.1 * result.value
