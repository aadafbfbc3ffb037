"""Seeds, stopping and intervals."""

import math
import os
import signal
import threading
from dataclasses import replace

import pytest

import rarerust as rr

SAMPLERS = ["crude", "fixed-effort", "importance-sampling", "simulate"]
DYNAMICS = ["table", "on-the-fly"]


def assert_near(result, value):
    """Five standard errors: one false alarm in a million, for a converged run."""
    assert result.converged, result
    assert abs(result.value - value) < 5 * result.std_error


@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.parametrize("method", SAMPLERS)
def test_a_seed_gives_the_same_bits_on_any_number_of_threads(ruin, method, dynamics):
    query, options = ruin(7).query, {"seed": 7, "rel_error": 0.02, "max_seconds": 10, "dynamics": dynamics}
    one, two, five = (replace(rr.estimate(query, method, threads=n, **options), seconds=0) for n in (1, 2, 5))
    assert one.converged
    assert one == two == five


def test_a_run_without_a_seed_reports_the_one_that_repeats_it(ruin):
    query = ruin(10).query
    first, second = (rr.estimate(query, "fixed-effort", replications=500) for _ in range(2))
    assert (first.seed, first.value) != (second.seed, second.value)
    assert rr.estimate(query, "fixed-effort", replications=500, seed=first.seed).value == first.value


def test_seeds_differ(ruin):
    query = ruin(10).query
    assert len({rr.estimate(query, "fixed-effort", replications=500, seed=seed).value for seed in range(4)}) == 4


@pytest.mark.parametrize("rel_error", [0.03, 0.003])
def test_stops_soon_after_the_precision_is_reached(ruin, rel_error):
    case = ruin(5)
    result = rr.estimate(case.query, "crude", rel_error=rel_error, seed=1)
    assert_near(result, case.value)
    assert rel_error / 2 < result.rel_error <= rel_error


@pytest.mark.parametrize("count", [1, 17, 100_003])
def test_stops_at_the_count_whatever_the_precision(ruin, count):
    result = rr.estimate(ruin(3).query, "crude", replications=count, rel_error=0.1, seed=1)
    assert result.replications == count
    assert result.steps >= count
    assert result.converged == (count > 1000)


def test_stops_on_time_with_the_estimate_so_far(ruin):
    case = ruin(5)
    result = rr.estimate(case.query, "crude", rel_error=1e-9, max_seconds=0.5, seed=1)
    assert not result.converged
    assert "time ran out" in result.warnings[0]
    assert abs(result.value - case.value) < 5 * result.std_error < math.inf


def test_time_that_runs_out_during_set_up_claims_nothing(tandem):
    result = rr.estimate(tandem(60), max_seconds=1e-9)
    assert (result.converged, result.interval, result.rel_error) == (False, (0, 1), math.inf)
    assert "set-up" in result.warnings[0]


def test_ctrl_c_gives_the_estimate_so_far(ruin):
    query = ruin(5).query
    rr.estimate(query, "crude", replications=100)
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(rr.Interrupted) as caught:
            rr.estimate(query, "crude", rel_error=1e-9, max_seconds=30, seed=1)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert not caught.value.result.converged
    assert caught.value.result.value == pytest.approx(1 / 31, rel=0.2)


@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_no_hit_by_crude_simulation_gives_the_binomial_bound(ruin, dynamics):
    result = rr.estimate(ruin(60).query, "crude", replications=1000, dynamics=dynamics, seed=1)
    assert (result.value, result.converged) == (0, False)
    assert result.interval == pytest.approx((0, 1 - 0.05 ** (1 / 1000)))


def test_no_hit_by_a_weighted_sampler_bounds_nothing(ruin):
    result = rr.estimate(ruin(60).query, "fixed-effort", levels=[], effort=2, replications=100, seed=1)
    assert (result.value, result.converged, result.interval) == (0, False, (0, 1))


def test_a_few_hits_do_not_converge_at_any_precision(ruin):
    result = rr.estimate(ruin(5).query, "crude", replications=1000, rel_error=0.9, seed=1)
    assert result.rel_error < 0.9
    assert not result.converged


def test_intervals_cover_as_often_as_they_say(ruin):
    """Of 300 intervals at 90%, 248 to 289 cover, but for fewer than one set of seeds in 10,000."""
    case, options = ruin(4), {"confidence": 0.9, "rel_error": 0.05, "threads": 1}
    results = [rr.estimate(case.query, "crude", seed=seed, **options) for seed in range(300)]
    assert all(result.converged for result in results)
    assert 248 <= sum(result.interval[0] <= case.value <= result.interval[1] for result in results) <= 289


@pytest.mark.parametrize(
    "options",
    [
        {"method": "simulate"},
        {"method": "fixed-effort", "importance": "distance"},
        {"method": "fixed-effort", "importance": "exact"},
        {"method": "auto", "dynamics": "on-the-fly"},
    ],
    ids=str,
)
def test_simulation_reaches_a_rare_event(ruin, options):
    case = ruin(16, down=10)
    assert_near(rr.estimate(case.query, rel_error=0.05, seed=1, **options), case.value)


def test_an_expression_serves_as_the_importance(tandem):
    query = tandem(12)
    score = query.model["q1"] + 2 * query.model["q2"]
    result = rr.estimate(query, "fixed-effort", importance=score, rel_error=0.03, seed=1)
    assert_near(result, rr.estimate(query, "exact").value)


def test_simulation_works_below_the_smallest_float(ruin):
    result = rr.estimate(ruin(401, down=10).query, "simulate", seed=1)
    assert result.converged
    assert result.log10 == pytest.approx(math.log10(9) - 401, abs=result.rel_error)


def test_auto_solves_what_it_can_and_simulate_never_does(tandem):
    solved, simulated = rr.estimate(tandem(60)), rr.estimate(tandem(60), "simulate", seed=1)
    assert (solved.method, solved.replications) == ("exact", 0)
    assert simulated.replications > 0
    assert_near(simulated, solved.value)


def test_auto_simulates_a_chain_over_max_states(ruin):
    case = ruin(20)
    result = rr.estimate(case.query, max_states=5, rel_error=0.05, seed=1)
    assert result.replications > 0
    assert_near(result, case.value)
