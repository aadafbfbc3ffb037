"""The methods on events too rare for crude simulation, and what they refuse."""

import pytest
from scipy.stats import poisson

import rarerust as rr
from rarerust.plugin import NotApplicable


def three_types(count):
    """Example 3 of L'Ecuyer and Tuffin (2006): the system fails when fewer than two of any type are left."""
    m = rr.Model("three types")
    failed = [m.variable(f"x{i}", high=count) for i in range(3)]
    for i, (x, rate) in enumerate(zip(failed, [0.01, 0.015, 0.0002], strict=True)):
        m.transition(f"fail{i}", rate=rate * (count - x), jump={x: +1}, kind="failure")
        m.transition(f"repair{i}", rate=x, jump={x: -1}, kind="repair")
    return m.reach(rr.any_of(x >= count - 1 for x in failed), before=sum(failed) == 0)


def assert_agrees(query, method, **options):
    """Five standard errors: a false alarm about once in a million."""
    result = rr.estimate(query, method, rel_error=0.05, seed=1, **options)
    assert result.converged, result
    assert abs(result.value - rr.estimate(query, "exact").value) < 5 * result.std_error
    return result


def population(problem):
    return problem.model["q1"] + problem.model["q2"]


@pytest.mark.parametrize(
    ("method", "dynamics"),
    [
        *((method, "table") for method in ("fixed-effort", "fixed-splitting", "adaptive-splitting")),
        *((method, "on-the-fly") for method in ("restart", "weight-windows")),
    ],
)
def test_splitting_finds_a_rare_overflow(tandem, method, dynamics):
    assert assert_agrees(tandem(30), method, importance=population, dynamics=dynamics).value < 1e-8


@pytest.mark.parametrize("importance", ["exact", "time-reversal", "best-path"])
def test_an_importance_from_the_table_finds_a_rare_overflow(tandem, importance):
    assert_agrees(tandem(30), "fixed-effort", importance=importance)


def test_time_reversal_finds_the_law_or_takes_it(tandem):
    query = tandem(200)
    assert assert_agrees(query, "time-reversal").value < 1e-59
    assert_agrees(query, "time-reversal", stationary=0.25 ** query.model["q1"] * 0.5 ** query.model["q2"])


def test_a_wrong_stationary_law_is_refused(tandem):
    query = tandem(20)
    with pytest.raises(NotApplicable, match="balance equation of state"):
        rr.estimate(query, "time-reversal", stationary=0.25 ** query.model["q1"] * 0.51 ** query.model["q2"])


@pytest.mark.parametrize("options", [{"multipliers": {"win": 2, "lose": 0.5}}, {"rates": {"win": 2, "lose": 1}}, {}])
def test_a_tilt_given_or_learned_finds_a_rare_win(ruin, options):
    assert_agrees(ruin(100).query, "importance-sampling", biasing="tilt", **options)


@pytest.mark.parametrize("biasing", ["simple-failure", "balanced-failure", "distance-failure"])
def test_failure_biasing_finds_a_rare_failure(biasing):
    assert_agrees(three_types(5), "importance-sampling", biasing=biasing)


@pytest.mark.parametrize("importance", ["best-path", "distance"])
def test_calibrated_windows_rescue_balanced_failure_biasing(importance):
    """Alone, the biasing has the variance 1.3327e-29 a run here, which is 7e5 times the square of the answer."""
    options = {"biasing": "balanced-failure", "importance": importance, "calibrate": True}
    result = assert_agrees(three_types(12), "weight-windows", **options)
    assert result.value == pytest.approx(4.304e-18, rel=0.25, abs=0)
    assert result.std_error**2 * result.replications < 1.3327e-29 / 100


@pytest.mark.parametrize("dynamics", ["table", "on-the-fly"])
@pytest.mark.parametrize("method", ["importance-sampling", "weight-windows"])
def test_a_biasing_that_drops_a_useful_transition_in_some_states_is_refused(tandem, method, dynamics):
    query = tandem(6)
    multipliers = {"depart": rr.where(query.model["q2"] == 2, 0, 1)}
    with pytest.raises(rr.RarerustError, match=r"'depart'.*q2 ?= ?2"):
        rr.estimate(query, method, biasing="tilt", multipliers=multipliers, dynamics=dynamics, seed=1)


@pytest.mark.parametrize("dynamics", ["table", "on-the-fly"])
def test_a_biasing_may_drop_a_jump_that_ends_the_path_with_nothing(ruin, dynamics):
    query = ruin(6).query
    multipliers = {"lose": rr.where(query.model["x"] == 1, 0, 1)}
    assert_agrees(query, "importance-sampling", biasing="tilt", multipliers=multipliers, dynamics=dynamics)


@pytest.mark.parametrize(
    ("method", "options", "named"),
    [
        ("fixed-effort", {"assignment": "randon"}, "Did you mean 'random'"),
        ("fixed-effort", {"effort": 0}, "effort"),
        ("fixed-effort", {"levels": [2, 3], "effort": [5, 5]}, "effort"),
        ("fixed-effort", {"levels": [3, 2]}, "levels"),
        ("fixed-effort", {"levels": [float("nan")]}, "levels"),
        ("fixed-effort", {"truncation": -1}, "truncation"),
        ("fixed-splitting", {"factors": 0.5, "levels": [2]}, "factors"),
        ("fixed-splitting", {"step": "double"}, "step"),
        ("fixed-splitting", {"step": "single", "roots": 0}, "roots"),
        ("restart", {"randomised": "no"}, "randomised"),
        ("adaptive-splitting", {"particles": 1}, "particles"),
        ("adaptive-splitting", {"particles": 4, "discard": 4}, "discard"),
        ("weight-windows", {"window": (2, 0.5)}, "window"),
        ("weight-windows", {"control": "weight"}, "control"),
        ("weight-windows", {"chains": 0}, "chains"),
        ("weight-windows", {"levels": "all"}, "levels"),
        ("weight-windows", {"calibrate": 1}, "calibrate"),
        ("importance-sampling", {"biasing": "tilt", "multipliers": {"fail": 2}}, "unknown transition 'fail'"),
        ("importance-sampling", {"biasing": "simple-failure", "failure_probability": 1}, "failure_probability"),
        ("importance-sampling", {"biasing": "distance-failure", "closer_probability": 0}, "closer_probability"),
    ],
    ids=str,
)
def test_a_bad_option_is_named(method, options, named):
    with pytest.raises(rr.OptionError, match=named):
        rr.estimate(three_types(3), method, seed=1, **options)


@pytest.mark.parametrize("kind", ["reach", "value_at"])
@pytest.mark.parametrize("clock", ["auto", "integrated"])
def test_with_time_integrated_out_a_long_route_counts_beside_a_short_one(kind, clock):
    m = rr.Model("shortcut")
    x = m.variable("x", high=40)
    m.transition("step", 1, {x: +1})
    m.transition("leap", 1e-60, {x: 40 - x})
    query = m.reach(x >= 40, within=1) if kind == "reach" else m.value_at(x >= 40, 1)
    options = {"biasing": "tilt", "rates": {"step": 40, "leap": 0.5}, "rel_error": 0.02, "seed": 1}
    result = rr.estimate(query, "importance-sampling", clock=clock, **options)
    assert result.converged
    assert abs(result.value - poisson.sf(39, 1)) < 4 * result.std_error
