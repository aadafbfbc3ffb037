"""Fluid buffers against closed forms. Each comparison allows 4.5 standard errors: one false alarm in 150,000."""

import json
import math
import pickle

import pytest
from scipy import stats

import rarerust as rr
from rarerust.cli import main
from rarerust.plugin import NotApplicable
from rarerust.session import Session

ON, OFF, FILL, DRAIN = 1.0, 3.0, 2.0, 1.5
DECAY, ODDS = OFF / FILL - ON / DRAIN, ON * FILL / (OFF * DRAIN)
BUSY = ON / (ON + OFF) * (FILL + DRAIN) / DRAIN
METHODS = {
    "auto": {},
    "fixed-effort": {"method": "fixed-effort"},
    "fixed-splitting": {"method": "fixed-splitting"},
    "restart": {"method": "restart"},
    "adaptive-splitting": {"method": "adaptive-splitting"},
    "tilt": {"method": "importance-sampling", "biasing": "tilt"},
    "given tilt": {"method": "importance-sampling", "biasing": "tilt", "multipliers": {"start": 1.5, "stop": 0.7}},
    "windows": {"method": "weight-windows", "importance": "grid", "biasing": "zero-variance"},
}
by_method = pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)


def source():
    m = rr.Model("on-off")
    on = m.variable("on", initial=1, high=1)
    m.transition("start", rate=ON, jump={on: +1})
    m.transition("stop", rate=OFF, jump={on: -1})
    return m, on


def on_off(drain=DRAIN, **bounds):
    m, on = source()
    y = m.fluid("y", **bounds)
    m.drift({y: rr.where(on == 1, FILL, -drain)})
    return m, on, y


def overflow(level):
    return (1 - ODDS) / (math.exp(DECAY * level) - ODDS)


def check(query, expected, rel_error=0.01, **options):
    result = rr.estimate(query, rel_error=rel_error, max_seconds=120, seed=1, threads=1, **options)
    assert result.converged, result
    assert abs(result.value - expected) < 4.5 * result.std_error + 1e-12 * expected, result
    return result


@by_method
def test_overflow_in_a_busy_period(options):
    m, _, y = on_off()
    check(m.reach(y >= 8, before=y <= 0), overflow(8), **options)


@by_method
def test_overflow_within_a_time(options):
    """Without a drain, the source must be on for 3 units of time. Its pauses meanwhile must add up to at most 1.5."""
    m, _, y = on_off(drain=0)
    pauses = stats.poisson(OFF * 3)
    expected = pauses.pmf(0) + sum(pauses.pmf(n) * stats.gamma.cdf(1.5 * ON, n) for n in range(1, 60))
    check(m.reach(y >= 3 * FILL, within=4.5), expected, **options)


@by_method
def test_the_stationary_tail(options):
    m, _, y = on_off()
    check(m.long_run(y > 6), BUSY * math.exp(-DECAY * 6), **options)


def test_crude_simulation_answers_every_query_that_fluids_have():
    m, _, y = on_off()
    check(m.reach(y >= 1, before=y <= 0), overflow(1), 0.01, method="crude")
    check(m.long_run(y), BUSY / DECAY, 0.01, method="crude")
    check(m.long_run(y, per=y > 0), 1 / DECAY, 0.01, method="crude")
    m, _, y = on_off(drain=0)
    share, rate, time = ON / (ON + OFF), ON + OFF, 2
    settled = -math.expm1(-rate * time) / rate
    check(m.value_at(y, time), FILL * (share * time + (1 - share) * settled), 0.01, method="crude")
    mean = FILL * (share * time / 2 + (1 - share) * (1 - settled / time) / rate)
    check(m.time_average(y, time), mean, 0.01, method="crude")


def test_far_levels_need_no_options():
    m, _, y = on_off()
    check(m.reach(y >= 80, before=y <= 0), overflow(80))


def test_a_full_buffer_is_held_at_its_bound():
    m, _, y = on_off(high=10)
    check(m.long_run(y >= 10), ON / (ON + OFF) * overflow(10))


def test_the_flow_line_as_the_paper_has_it():
    result = rr.estimate(rr.models.flow_line().queries["overflow"], seed=1, threads=1)
    assert result.converged
    assert abs(result.value / 7.84e-6 - 1) < 4.5 * math.hypot(result.rel_error, 0.002)


def test_crossing_times_are_exact():
    """The level gets to 1 at the time 1/3, and to 2 half a unit of time later."""
    m, _ = source()
    y = m.fluid("y")
    m.drift({y: rr.where(y < 1, 3, 2)})
    for slack, expected in ((1e-9, 1), (-1e-9, 0)):
        assert rr.estimate(m.reach(y >= 2, within=5 / 6 + slack), "crude", replications=50, seed=1).value == expected


def test_a_level_slides_along_a_threshold_without_chattering():
    """Pushed from both sides, it spends two thirds of its time at the lower drift, which the second fluid adds up."""
    m, _ = source()
    y, z = m.fluid("y"), m.fluid("z")
    m.drift({y: rr.where(y < 1, 1, -2), z: rr.where(y < 1, 1, 0)})
    result = rr.estimate(m.value_at(z, 4), "crude", replications=100, seed=1)
    assert result.value == pytest.approx(1 + 3 * 2 / 3)
    assert result.steps < 100 * 20


def test_a_rate_may_change_at_a_threshold():
    m = rr.Model()
    broken, wear = m.variable("broken", high=1), m.fluid("wear")
    m.drift({wear: 2})
    m.transition("fail", rate=rr.where(wear > 3, 0.5, 0.1), jump={broken: +1})
    check(m.reach(broken == 1, within=2.5), -math.expm1(-0.1 * 1.5 - 0.5 * 1), 0.01, method="crude")


def test_a_threshold_may_be_on_a_sum_of_levels():
    m, on = source()
    y, z = m.fluid("y"), m.fluid("z")
    m.drift(dict.fromkeys((y, z), rr.where(on == 1, FILL, -DRAIN) / 3))
    check(m.reach(y + 2 * z >= 10, before=y + 2 * z <= 0), overflow(10))


def test_a_level_beyond_the_bound_is_proved_unreachable():
    m, _, y = on_off(high=2)
    result = rr.estimate(m.reach(y >= 3, before=y <= 0))
    assert (result.value, result.converged, result.replications) == (0, True, 0)


def test_parameters_threads_and_pickling_keep_the_answer():
    query = rr.models.flow_line().queries["overflow"].with_parameters(level=1, capacity=0.5)
    direct = rr.models.flow_line(level=1, capacity=0.5).queries["overflow"]
    runs = ((query, 1), (pickle.loads(pickle.dumps(query)), 2), (direct, 1))
    values = {rr.estimate(q, "restart", replications=2000, seed=1, threads=threads).value for q, threads in runs}
    assert len(values) == 1
    assert values != {0}


def test_the_pilot_on_the_grid_shares_no_random_stream_with_the_run(monkeypatch):
    """It draws some only where the grid's table shows no way home, so here it is made to."""
    keys, new_key = [], Session.new_key
    monkeypatch.setattr(Session, "new_key", lambda session: keys.append((session, new_key(session))) or keys[-1][1])
    monkeypatch.setattr(
        "rarerust.dynamics.fluid.regeneration.stray", lambda plain, *_: [plain.rng() for _ in range(3)] and None
    )
    m, _, y = on_off()
    rr.estimate(m.long_run(y > 1), "crude", replications=100, seed=1, threads=1)
    assert len({id(session) for session, _ in keys}) == 2
    assert len({key for _, key in keys}) == len(keys)


def test_the_command_line_describes_and_estimates(tmp_path, capfd):
    (file := tmp_path / "line.py").write_text("import rarerust as rr\nmodel = rr.models.flow_line()\n")
    assert main(["describe", str(file)]) == 0
    assert "drift" in capfd.readouterr().out
    assert main(["estimate", str(file), "--set", "level=0.5", "--seed", "1", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["converged"]


def other_fluid(m, drift=1):
    z = m.fluid("z")
    m.drift({z: drift})
    return z


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, on, y: m.transition("leak", rate=y, jump={on: -1}), "varies continuously with the fluid 'y'"),
        (lambda m, on, y: other_fluid(m, -y), "drift of 'z' varies continuously"),
        (lambda m, on, y: m.transition("spill", rate=1, jump={y: -1}), "only variables, not the fluid y"),
        (lambda m, on, y: m.drift({on: 1}), "Only a fluid has a drift"),
        (lambda m, on, y: m.drift([y, 1]), "takes a mapping"),
        (lambda m, on, y: m.variable("y"), "'y'"),
        (lambda m, on, y: m.fluid("z", initial=2, high=1), "starts at 2"),
        (lambda m, on, y: m.fluid("z", low=2, high=1), "no number"),
        (lambda m, on, y: m.fluid("z", high=on), "depends on the state"),
        (lambda m, on, y: rr.estimate(m.reach(y * y >= 3, before=y <= 0)), "product or a quotient of levels"),
        (lambda m, on, y: rr.estimate(m.reach(rr.exp(y) >= 3, before=y <= 0)), "not piecewise linear"),
        (lambda m, on, y: rr.estimate(m.long_run(y * y)), "piecewise linear"),
        (lambda m, on, y: rr.estimate(m.time_average(1 - y, 5), "crude", seed=1), "reward is -"),
        (lambda m, on, y: rr.estimate(m.reach(other_fluid(m, 1 / on) > 9), "crude", seed=1), "drift of 'z' is inf"),
        (lambda m, on, y: rr.estimate(m.long_run(other_fluid(m) > 1), seed=1), "unstable"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(rr.ModelError, match=message):
        mistake(*on_off())


@pytest.mark.parametrize("drain", [0.3, FILL * ON / OFF])
def test_an_unstable_buffer_has_no_long_run(drain):
    m, _, y = on_off(drain)
    with pytest.raises(rr.ModelError, match="unstable"):
        rr.estimate(m.long_run(y > 5), seed=1, threads=1)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "exact"},
        {"method": "time-reversal"},
        {"method": "crude", "dynamics": "table"},
        {"method": "fixed-effort", "importance": "exact"},
        {"method": "fixed-effort", "importance": "best-path"},
        {"method": "fixed-effort", "importance": "time-reversal"},
        {"method": "importance-sampling", "biasing": "cross-entropy"},
    ],
    ids=str,
)
def test_what_needs_a_chain_of_integers_does_not_apply(options):
    m, _, y = on_off()
    with pytest.raises(NotApplicable, match="fluids"):
        rr.estimate(m.reach(y >= 3, before=y <= 0), **options)


def test_there_is_no_table_and_no_mean_time():
    m, _, y = on_off()
    for call in (lambda: rr.tabulate(m), lambda: rr.estimate(m.mean_time_to(y > 3))):
        with pytest.raises(NotApplicable, match="fluids"):
            call()
