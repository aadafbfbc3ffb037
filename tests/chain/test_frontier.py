"""The solver on rewards that have no proved bound beyond a frontier, against closed forms."""

import math
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import softmax

import rarerust as rr
from rarerust.plugin import NotApplicable, hookimpl, registered


def thrashing(m, name, onset, high=None, relief=math.inf, guarded=False):
    """Add a queue whose server slows down above `onset`, up to `relief`. Returns its length and its law."""
    q = m.variable(name, high=None if guarded else high)
    m.transition(f"arrive {name}", 1, {q: +1}, when=q < high if guarded else None)
    is_slow = (q > onset) & (q <= min(relief, 2**30))
    m.transition(f"serve {name}", rr.where(is_slow, 0.2, 2), {q: -1})
    lengths = np.arange(1, (high or relief + 100) + 1)
    return q, softmax(np.cumsum([0, *np.where((lengths > onset) & (lengths <= relief), math.log(5), -math.log(2))]))


def is_assumed(result):
    return any("assumed" in note for note in result.explanation)


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("guarded", [False, True])
def test_a_second_well_is_solved_on_the_whole_table(method, guarded):
    m = rr.Model()
    (x, law), (y, _) = (thrashing(m, name, 100, 150, guarded=guarded) for name in "xy")
    for reward, truth in [(x, law @ np.arange(151)), (x >= 140, law[140:].sum()), (x + y == 0, law[0] ** 2)]:
        result = rr.estimate(m.long_run(reward), method, seed=1)
        assert result.converged
        assert not is_assumed(result)
        assert result.value == pytest.approx(truth, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("onset", "relief"), [(3000, 6000), (20_000, 40_000), pytest.param(100, 90_000, marks=pytest.mark.slow)]
)
def test_a_second_well_of_an_unbounded_queue_is_found(onset, relief):
    m = rr.Model()
    q, law = thrashing(m, "q", onset, relief=relief)
    result = rr.estimate(m.long_run(q), seed=1, max_seconds=600)
    assert result.converged
    assert is_assumed(result)
    assert result.value == pytest.approx(law @ np.arange(len(law)), rel=1e-8)


def test_a_drift_that_turns_smoothly_is_seen_on_the_frontier():
    m = rr.Model()
    x = m.variable("x")
    ratio = lambda x, exp: 0.5 + 4 * exp(-(((x - 5000) / 1500) ** 2))  # noqa: E731
    m.transition("up", ratio(x, rr.exp), {x: +1})
    m.transition("down", 1, {x: -1})
    law = softmax(np.cumsum([0, *np.log(ratio(np.arange(12_000), np.exp))]))
    result = rr.estimate(m.long_run(x), seed=1)
    assert result.value == pytest.approx(law @ np.arange(len(law)), rel=1e-8)
    assert result.value > 5000


def test_a_second_well_beyond_max_states_is_not_solved():
    m = rr.Model()
    q, _ = thrashing(m, "q", 900, 3000)
    with pytest.raises(rr.RarerustError, match="cannot be solved"):
        rr.estimate(m.long_run(q), "exact", max_states=1000, seed=1)


def mutants(time):
    m = rr.Model()
    n = m.variable("n")
    m.transition("mutate", 1e-9, {n: +1})
    m.transition("divide", n, {n: +1})
    return m.value_at(1 + n, time)


@pytest.mark.slow
def test_a_reward_that_outgrows_the_table_is_not_solved():
    with pytest.raises(rr.OptionError, match="cannot be solved"):
        rr.estimate(mutants(25), "exact", max_states=5000)


def test_a_reward_that_grows_within_the_table_is_solved():
    result = rr.estimate(mutants(4), "exact")
    assert is_assumed(result)
    assert result.value - 1 == pytest.approx(1e-9 * math.expm1(4), rel=1e-3)


def test_an_assumption_is_stated_and_a_proof_is_not():
    m = rr.models.tandem()
    total = m["q1"] + m["q2"]
    mean, timed = (rr.estimate(query, "exact") for query in (m.long_run(total), m.value_at(total >= 9, 2)))
    assert mean.value == pytest.approx(1 / 3 + 1, rel=1e-9)
    assert (mean.converged, is_assumed(mean), is_assumed(timed)) == (True, True, False)


@pytest.mark.slow
def test_a_loaded_tandem_is_not_taken_to_drift_away():
    m = rr.models.tandem([4, 1.1])
    assert rr.estimate(m.long_run(m["q2"]), "exact").value == pytest.approx(10, rel=1e-8)


def test_what_the_frontier_shows_counts_against_a_simulation():
    m = rr.Model()
    q, _ = thrashing(m, "q", 900, 3000)
    for query, method, max_states in [(mutants(25), "auto", 5000), (m.long_run(q), "crude", 1000)]:
        result = rr.estimate(query, method, max_states=max_states, seed=1, max_seconds=10)
        assert not result.converged
        assert any("beyond the table" in warning for warning in result.warnings)
    assert not rr.estimate(m.long_run(q), max_states=1000, seed=1, max_seconds=3).converged  # whose wells are too deep


def test_a_simulation_does_not_converge_below_the_lower_bound_of_a_table():
    m = rr.Model()
    q, mode = m.variable("q", 1), m.variable("mode", high=1)
    for name in "ab":  # so that no table is enough
        m.transition(f"count {name}", 5, {m.variable(name): +1})
    m.transition("arrive", rr.where(mode == 1, 20, 1), {q: +1})
    m.transition("serve", 2, {q: -1})
    m.transition("flood", 1e-9, {mode: +1})
    query = m.reach((q >= 7) & (mode == 1), before=q == 0)
    usual = SimpleNamespace(sample=lambda rng, count: 1e-15 * rng.random(count))

    def blind(problem):
        with suppress(NotApplicable):
            problem.table()
        return usual

    with registered(SimpleNamespace(rarerust_estimators=hookimpl(lambda: {"blind": blind}))):
        result = rr.estimate(query, "blind", max_states=2000, seed=1)
    assert not result.converged
    assert "A route to the event was missed" in result.warnings[0]


@pytest.mark.parametrize("dynamics", ["table", "on-the-fly"])
def test_a_rare_part_of_a_common_reward_is_not_missed_in_silence(dynamics):
    m = rr.Model()
    x = m.variable("x", high=2)
    m.transition("up", 1e-3, {x: +1})
    result = rr.estimate(m.value_at(1 + 1e9 * (x == 2), 1), "crude", dynamics=dynamics, seed=1)
    assert not result.converged
    assert "alone gives 500.7" in result.warnings[0]


@pytest.mark.parametrize("max_states", [22, 25, 60])
def test_a_second_absorbing_state_beyond_the_table_is_found(max_states):
    m = rr.Model()
    x, y = m.variable("x", high=5), m.variable("y", high=40)
    for name, rate, jump in [("up", 1, {x: +1}), ("down", 2, {x: -1}), ("count", 0.1, {y: +1})]:
        m.transition(name, rate, jump, when=x < 5)
    with pytest.raises(rr.ModelError, match="several recurrent classes"):
        rr.estimate(m.long_run(y), "exact", max_states=max_states, seed=1)
