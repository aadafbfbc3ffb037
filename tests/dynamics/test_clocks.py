"""Models with clocks, against closed forms and quadrature. A comparison allows 4.5 standard errors."""

import math

import numpy as np
import pytest
from measuring import check, run
from scipy import integrate, stats

import rarerust as rr
from rarerust import delays

LAWS = {
    "uniform": (delays.uniform(0.5, 2, shift=0.25), stats.uniform(0.75, 1.5)),
    "shifted exponential": (delays.exponential(0.8, shift=0.5), stats.expon(0.5, 0.8)),
    "gamma": (delays.gamma(2.5, 0.5), stats.gamma(2.5, scale=0.5)),
    "young Weibull": (delays.weibull(0.7, 1), stats.weibull_min(0.7)),
    "old Weibull": (delays.weibull(3, 1.5), stats.weibull_min(3, scale=1.5)),
    "lognormal": (delays.lognormal(0, 0.6), stats.lognorm(0.6)),
}
each_law = pytest.mark.parametrize(("delay", "law"), LAWS.values(), ids=LAWS)


def once(delay):
    m = rr.Model("once")
    m.clock("ring", delay, {m.variable("rung", high=1): +1})
    return m


@each_law
def test_both_far_tails_of_a_law(delay, law):
    m, early, late = once(delay), law.ppf(1e-9), law.isf(1e-9 if law.support()[1] < math.inf else 1e-20)
    check(m.reach(m["rung"] == 1, within=early), law.cdf(early))
    check(m.value_at(m["rung"] == 0, late), law.sf(late))


@each_law
@pytest.mark.parametrize("method", ["crude", "auto"])
def test_every_query_on_a_unit_that_fails_and_is_mended(delay, law, method):
    m = rr.Model("unit")
    down = m.variable("down", high=1)
    m.clock("fail", delay, {down: +1})
    m.clock("mend", delays.fixed(0.5), {down: -1})
    options, time = {"method": method, "rel_error": 0.01}, law.ppf(0.2)
    check(m.long_run(down), 0.5 / (0.5 + law.mean()), **options)
    check(m.mean_time_between(down == 1), 0.5 + law.mean(), **options)
    check(m.mean_time_to(down == 1), law.mean(), **options)
    check(m.reach(down == 1, within=time), 0.2, **options)
    if time < 0.5 + law.support()[0]:  # so that no unit is mended yet
        check(m.value_at(down, time), 0.2, **options)
        check(m.time_average(down, time), integrate.quad(law.cdf, 0, time)[0] / time, **options)


def test_a_queue_with_fixed_services_regenerates():
    """M/D/1/K, by the chain that departures leave behind."""
    m, size, arrivals = rr.Model("M/D/1"), 14, stats.poisson(0.5)
    q = m.variable("q", high=size)
    m.transition("arrive", 0.5, {q: +1})
    m.clock("serve", delays.fixed(1), {q: -1})
    left = [1.0]
    for j in range(1, 4 * size):
        left.append((arrivals.sf(j - 1) + sum(left[i] * arrivals.sf(j - i) for i in range(1, j))) / arrivals.pmf(0))
    beyond = sum(left[size:]) / sum(left)
    result = check(m.long_run(q == size), 0.5 * beyond / (1 - 0.5 * beyond))
    assert "with every clock at age zero" in result.explanation[0]


def test_a_mean_time_that_regenerates_only_after_the_first_failure():
    m = rr.Model("cold standby")
    down = m.variable("down", high=2)
    m.clock("fail", delays.weibull(2, 300), {down: +1})
    m.clock("mend", delays.uniform(0, 2), {down: -1})
    life = stats.weibull_min(2, scale=300)
    result = check(m.mean_time_to(down == 2), life.mean() * (1 + 2 / integrate.quad(life.cdf, 0, 2)[0]))
    assert result.explanation[0].startswith("Cycles regenerate on entering down == 1")


def test_overlapping_lives_carry_their_ages():
    m = rr.Model("four")
    units = [m.variable(f"x{i}", high=1) for i in range(4)]
    for x in units:
        m.clock(f"fail {x}", delays.weibull(2.5, 100), {x: +1})
        m.clock(f"mend {x}", delays.lognormal(-0.125, 0.5), {x: -1})
    result = check(m.long_run(sum(units) == 4), (1 + 100 * math.gamma(1.4)) ** -4, threads=None)
    assert result.explanation[0].startswith("No state recurs often")


@pytest.mark.parametrize("resume", [False, True])
def test_a_stopped_clock_resumes_or_begins_again(resume):
    """A job of length 2 is interrupted at the rate 1, each time for a mean of 0.5."""
    m = rr.Model("job")
    done, up = m.variable("done", high=1), m.variable("up", initial=1, high=1)
    m.transition("break", 1, {up: -1})
    m.transition("mend", 2, {up: +1})
    m.clock("work", delays.fixed(2), {done: +1}, when=up == 1, resume=resume)
    check(m.mean_time_to(done == 1), 3 if resume else 1.5 * math.expm1(2), method="crude", rel_error=0.01)
    if resume:
        stops = np.arange(1, 80)
        check(m.value_at(done == 0, 20), stats.poisson(2).pmf(stops) @ stats.gamma(stops, scale=0.5).sf(18))


@pytest.mark.parametrize("options", [{"method": "crude"}, {"method": "restart", "importance": "distance"}])
@pytest.mark.parametrize("order", [1, -1])
def test_clocks_that_tie_fire_in_their_order_also_at_the_horizon(order, options):
    m = rr.Model("ties")
    ticks, seen = m.variable("ticks"), m.variable("seen")
    for name, time, jump in [("tick", 0.1, {ticks: +1}), ("look", 0.3, {seen: ticks})][::order]:
        m.clock(name, delays.fixed(time), jump)
    assert run(m.value_at(seen, 0.3), replications=8, **options).value == pytest.approx(3 if order == 1 else 2)


def test_erlang_clocks_are_solved_exactly():
    m = rr.Model("stages")
    count = m.variable("count")
    m.clock("count", delays.gamma(3, m.parameter("scale", 0.5)), {count: +1})
    m.clock("idle", delays.exponential(1), {})
    result = rr.estimate(m.reach(count >= 10, within=2).with_parameters(scale=0.25))
    assert (result.method, result.value) == ("exact", pytest.approx(stats.gamma(30, scale=0.25).cdf(2), rel=1e-8))


def test_a_sweep_over_the_argument_of_a_law():
    m = rr.Model("once")
    m.clock("ring", delays.weibull(m.parameter("shape", 1.5), 100), {m.variable("rung", high=1): +1})
    sweep = rr.sweep(m.reach(m["rung"] == 1, within=1), {"shape": [1, 2, 4]}, rel_error=0.02, seed=1)
    assert [point.result.value for point in sweep] == pytest.approx([1e-2, 1e-4, 1e-8], rel=0.08)


def test_clocks_print_and_show_in_the_report():
    m = once(delays.weibull(2, 12, shift=6))
    m.clock("undo", delays.fixed(3), {m["rung"]: -1}, resume=True, kind="repair")
    assert "weibull(2, 12, shift=6)" in str(m)
    assert str(m).splitlines()[-1].split() == ["undo", "fixed(3)", "rung", "->", "rung", "-", "1", "yes", "repair"]
    assert "weibull" in m._repr_latex_()
    query = m.reach(m["rung"] == 1, within=7)
    pytest.importorskip("matplotlib")
    assert "weibull(2, 12, shift=6)" in rr.plot.report(query, run(query))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "exact"},
        {"method": "time-reversal"},
        {"method": "crude", "dynamics": "table"},
        {"method": "weight-windows", "importance": "learned"},
        {"method": "restart", "importance": "exact"},
        {"method": "importance-sampling", "biasing": "tilt", "multipliers": {"ring": 2}},
    ],
    ids=str,
)
def test_what_needs_a_markov_chain_names_the_clock(options):
    m = once(delays.weibull(2, 10))
    with pytest.raises(rr.OptionError, match="clock 'ring'"):
        run(m.reach(m["rung"] == 1, within=1), **options)


def test_a_table_and_an_export_name_the_clock():
    for refusing in (rr.tabulate, rr.to_jani):
        with pytest.raises(rr.RarerustError, match="lock 'ring'"):
            refusing(once(delays.fixed(1)))


@pytest.mark.parametrize(
    "delay",
    [
        *(delays.fixed(-1), delays.fixed(math.inf), delays.fixed("soon"), delays.exponential(0), delays.uniform(2, 1)),
        *(delays.gamma(0, 1), delays.weibull(1, -1), delays.lognormal(0, 0), delays.fixed(1, shift=-1), 3.0, None),
    ],
    ids=repr,
)
def test_a_bad_delay_names_its_clock(delay):
    with pytest.raises(rr.ModelError, match="clock 'ring'"):
        once(delay)


def test_faults_that_show_later_name_their_clock():
    m = rr.Model("faulty")
    x = m.variable("x", high=1)
    m.clock("on", delays.fixed(m.parameter("time", 0)), {x: +1})
    m.clock("off", delays.lognormal(0, m.parameter("sigma", 1)), {x: -1}, when=m["time"] > 0)
    m.clock("back", delays.fixed(0), {x: -1}, when=m["time"] == 0)
    for method in ("crude", "auto"):
        with pytest.raises(rr.ModelError, match=r"Clock '(on|back)' fires again and again"):
            run(m.value_at(x, 1), method=method)
    with pytest.raises(rr.ModelError, match="fires again and again"):
        run(m.long_run(x))
    with pytest.raises(rr.ModelError, match="clock 'on' has t=-1"):
        run(m.value_at(x, 1).with_parameters(time=-1))
    with pytest.raises(rr.ModelError, match="clock 'off' is infinite"):
        run(m.long_run(x).with_parameters(time=1, sigma=50))
    with pytest.raises(rr.ModelError, match="may depend on parameters only"):
        m.clock("slow", delays.fixed(x), {x: +1})
    with pytest.warns(UserWarning, match="Clock 'on' was declared before"):
        m.transition("on", 1, {x: +1})


def test_a_fractional_jump_is_a_fault():
    m = rr.Model("halves")
    x = m.variable("x", initial=6)
    m.clock("halve", delays.fixed(1), {x: -x / 2})
    with pytest.raises(rr.ModelError, match=r"'halve' changes 'x' by -1\.5"):
        run(m.value_at(x, 5), method="crude")


def test_an_unstable_queue_is_refused():
    m = rr.Model("overloaded")
    q = m.variable("q")
    m.transition("arrive", 1.2, {q: +1})
    m.clock("serve", delays.fixed(1), {q: -1})
    with pytest.raises(rr.ModelError, match="does not settle"):
        run(m.long_run(q == 0))


def test_fluids_and_clocks_do_not_mix():
    m = once(delays.fixed(1))
    level = m.fluid("level")
    m.drift({level: 1})
    with pytest.raises(rr.ModelError, match="Clock 'ring' is in a model with fluids"):
        run(m.reach(level >= 1, within=2))


def test_a_million_delays_of_zero_with_time_between_them_do_not_stop_it():
    m = rr.Model("served at once")
    waiting, served = m.variable("waiting"), m.variable("served")
    m.transition("arrive", 1, {waiting: +1})
    m.clock("serve", delays.fixed(0), {waiting: -1, served: +1})
    assert run(m.value_at(served, 1.1e6), method="crude", replications=2).value == pytest.approx(1.1e6, rel=0.005)


def test_a_delay_of_zero_ends_at_once():
    m = once(delays.uniform(0, 2))
    alarm = m.variable("alarm", high=1)
    m.clock("raise", delays.fixed(0), {alarm: +1}, when=m["rung"] == 1)
    check(m.reach(alarm == 1, within=1e-6), 5e-7)
