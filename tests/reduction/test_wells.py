"""Chains that seldom pass from one well to another, with the table taken away."""

import pytest
from scipy.stats import poisson

import rarerust as rr

NO_TABLE = {"max_states": 20, "rel_error": 0.03, "seed": 1}


def assert_right(result, value, wells):
    assert result.converged, result
    assert abs(result.value - value) < 4 * result.std_error
    assert sum(f"one of {wells} wells" in note for note in result.explanation) == wells


def thrashing():
    m = rr.Model("thrashing")
    x, y = m.variable("x", high=100), m.variable("y", high=3)
    m.transition("arrive", 1 + 0.01 * y, {x: +1})
    m.transition("serve", rr.where(x > 60, 0.35, 2), {x: -1})
    m.transition("on", 1, {y: +1})
    m.transition("off", y, {y: -1})
    return m


def seasons(off, initial=0):
    """A queue whose server is slower in a mode that comes once in 1e9."""
    m = rr.Model("seasons")
    q, slow = m.variable("q", initial=initial, high=25), m.variable("slow", high=1)
    m.transition("arrive", 1, {q: +1})
    m.transition("serve", 4 - 1.5 * slow, {q: -1})
    m.transition("on", 1e-9, {slow: +1})
    if off:
        m.transition("off", off, {slow: -1})
    return m


QUERIES = {
    "a mean that both wells share": lambda: (m := thrashing()).long_run(m["x"]),
    "a well that only lengthens the cycles": lambda: (m := thrashing()).long_run(m["x"] == 0),
    "a slow mode": lambda: (m := seasons(3e-9)).long_run(m["q"] >= 20),
    "entries": lambda: (m := seasons(3e-9)).mean_time_between((m["q"] >= 3) | (m["slow"] == 1)),
    "a mean time": lambda: (m := seasons(3e-9)).mean_time_to(m["q"] >= 24),
    "a mode for good, from a far start": lambda: (m := seasons(0, initial=9)).mean_time_to(m["q"] >= 24),
}


@pytest.mark.parametrize("name", QUERIES)
def test_each_well_gets_a_home(name):
    query = QUERIES[name]()
    assert_right(rr.estimate(query, **NO_TABLE), rr.estimate(query, "exact").value, 2)


@pytest.mark.slow
def test_homes_that_are_sets_are_fenced_apart():
    """No state recurs often. In either season the counts are Poisson's."""
    m = rr.Model("crowds")
    busy, counts = m.variable("busy", high=1), [m.variable(f"n{i}", initial=5) for i in range(6)]
    m.transition("on", 1e-10, {busy: +1})
    m.transition("off", 1e-8, {busy: -1})
    for i, n in enumerate(counts):
        m.transition(f"come{i}", 5 + 3 * busy * int(i == 0), {n: +1})
        m.transition(f"go{i}", n, {n: -1})
    result = rr.estimate(m.long_run(counts[0] >= 17), **NO_TABLE | {"rel_error": 0.05})
    assert_right(result, (100 * poisson.sf(16, 5) + poisson.sf(16, 8)) / 101, 2)
    assert "batch means" in result.explanation[0]


def test_a_checkpoint_remembers_the_wells(tmp_path):
    query, path = QUERIES["a slow mode"](), tmp_path / "run"
    first = rr.estimate(query, checkpoint=path, **NO_TABLE)
    assert rr.estimate(query, checkpoint=path, **NO_TABLE).value == first.value == rr.estimate(query, **NO_TABLE).value
    finer = rr.estimate(query, checkpoint=path, **NO_TABLE | {"rel_error": 0.01})
    assert_right(finer, rr.estimate(query, "exact").value, 2)
