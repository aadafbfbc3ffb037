"""Stable chains that start far from where they live."""

import pytest
from scipy.stats import poisson

import rarerust as rr


def protein(production, initial=0, high=None):
    m = rr.Model("protein")
    n = m.variable("n", initial, high=high)
    m.transition("make", rate=production, jump={n: +1})
    m.transition("decay", rate=n, jump={n: -1})
    return m, n


@pytest.mark.parametrize(("production", "initial"), [(100_000, 0), (20_000, 0), (50, 1_000_000)])
def test_production_and_decay_settle_from_any_start(production, initial):
    m, n = protein(production, initial)
    level = int(production + 6 * production**0.5)
    result = rr.estimate(m.long_run(n >= level), seed=1)
    assert result.converged
    assert result.value == pytest.approx(poisson.sf(level - 1, production), rel=1e-6)


def test_a_far_start_is_simulated_too():
    m, n = protein(50, 1_000_000)
    result = rr.estimate(m.long_run(n >= 60), "crude", dynamics="on-the-fly", rel_error=0.03, seed=1)
    assert result.converged
    assert abs(result.value - poisson.sf(59, 50)) < 4 * result.std_error


def test_an_overloaded_queue_lives_at_its_far_bound():
    m = rr.Model()
    q = m.variable("q", high=3_000_000)
    m.transition("arrive", rate=2, jump={q: +1})
    m.transition("serve", rate=1, jump={q: -1})
    result = rr.estimate(m.long_run(q == 3_000_000), seed=1)
    assert result.converged
    assert result.value == pytest.approx(0.5)


def test_a_backlog_that_cannot_come_back_is_worked_off():
    m, n = protein(5)
    backlog = m.variable("backlog", 300_000)
    m.transition("release", rate=100, jump={backlog: -1, n: +1})
    result = rr.estimate(m.long_run(n >= 20), seed=1)
    assert result.converged
    assert abs(result.value - poisson.sf(19, 5)) < 4 * result.std_error + 1e-14


def test_a_chain_that_is_unstable_beyond_its_journey_is_refused():
    m, n = protein(100_000)
    m.transition("count", rate=n / 10, jump={m.variable("counted"): +1})
    with pytest.raises(rr.ModelError, match="unstable"):
        rr.estimate(m.long_run(n), "simulate", seed=1)


@pytest.mark.parametrize("method", ["auto", "crude", "restart"])
@pytest.mark.parametrize("kind", ["long_run", "mean_time_between", "mean_time_to"])
def test_a_stop_beyond_every_table_withholds_converged(method, kind):
    """Without the stop, y is Poisson. With it the chain ends there, however late."""
    for stops in (True, False):
        m = rr.Model("stopping")
        x, y = m.variable("x"), m.variable("y")
        runs = (x < 20) if stops else None
        m.transition("x up", 1, {x: +1}, when=runs)
        m.transition("x down", 10, {x: -1}, when=runs)
        m.transition("y up", 1, {y: +1}, when=runs)
        m.transition("y down", y, {y: -1}, when=runs)
        result = rr.estimate(getattr(m, kind)(y >= 4), method, max_states=8, rel_error=0.1, seed=1, threads=1)
        assert result.converged != stops
        assert any("never comes back" in warning for warning in result.warnings) == stops


def test_a_small_chain_that_mixes_slowly_asks_for_its_table():
    m = rr.Model("slow")
    x = m.variable("x", high=5000)
    m.transition("up", 1, {x: +1})
    m.transition("down", 1, {x: -1})
    result = rr.estimate(query := m.long_run(x >= 1), "crude", max_states=8, max_seconds=30, replications=20, seed=1)
    assert not result.converged
    assert any("Raise max_states" in warning for warning in result.warnings)
    assert rr.estimate(query).value == pytest.approx(5000 / 5001)


def test_growth_after_a_rare_seed_is_said_not_to_settle():
    m = rr.Model("seeded")
    x, n = m.variable("x", high=1), m.variable("n")
    m.transition("x up", 1, {x: +1})
    m.transition("x down", 2, {x: -1})
    m.transition("grow", n + 1e-11, {n: +1})
    with pytest.raises(rr.ModelError, match=r"does not settle.*unstable"):
        rr.estimate(m.long_run(1 + n), seed=1)
