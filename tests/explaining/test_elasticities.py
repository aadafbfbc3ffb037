"""Elasticities, against differences of exact answers and against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import rarerust as rr

VALUES = {"lam": 0.3, "mu": 2.0, "crowd": 0.4, "share": 0.25, "power": 0.7, "price": 3.0, "time": 2.5, "top": 4}
SPEEDS = ("speed0", "speed1", "speed2", "speed3")


def shop():
    """Parameters are factors, parts of sums, exponents, and in the reward and the time."""
    m = rr.Model("shop")
    p = {name: m.parameter(name, value) for name, value in (VALUES | dict.fromkeys(SPEEDS, 1.0)).items()}
    x, y = m.variable("x", high=4), m.variable("y", high=3)
    m.transition("t0", p["speed0"] * p["lam"] * (1 - p["share"]) / (1 + p["crowd"] * y), {x: +1})
    m.transition("t1", p["speed1"] * (p["lam"] * p["share"] + 0.1 * x), {y: +1})
    m.transition("t2", p["speed2"] * p["mu"] * x ** p["power"], {x: -1})
    m.transition("t3", p["speed3"] * rr.where(x > 1, p["mu"] ** 2, rr.exp(-p["crowd"])), {y: rr.where(x < 3, -1, 0)})
    full, cost = x >= p["top"], rr.where(x > 2, p["price"] * x + y, 0)
    m.reach(full, before=x + y == 0, name="cycle")
    m.reach(full, within=p["time"], name="within")
    m.value_at(cost, 2 * p["time"], name="at")
    m.time_average(cost, p["time"], name="average")
    m.long_run(cost, per=1 + p["price"] * y, name="ratio")
    m.mean_time_to(full, name="to")
    m.mean_time_to((x == 0) & (y == 1), name="soon")
    m.mean_time_between(full, name="between")
    return m


def differenced(query, name):
    logs = [
        rr.estimate(query.with_parameters(**{name: query.parameters[name] * f}), "exact").log10
        for f in (0.9999, 1.0001)
    ]
    return (logs[1] - logs[0]) * math.log(10) / 2e-4


def assert_near(found, wanted, slack=1e-5):
    for name, value in wanted.items():
        assert abs(found[name].value - value) <= 4 * found[name].std_error + slack, name


@pytest.mark.parametrize("name", shop().queries)
def test_every_kind_of_query_solved_and_simulated(name):
    query = shop().queries[name]
    wanted = {each: differenced(query, each) for each in [*VALUES, *SPEEDS] if each != "top"}
    for options in ({}, {"method": "simulate"}, {"method": "crude", "dynamics": "on-the-fly"}):
        found = rr.explain(query, seed=1, rel_error=0.05 if "dynamics" in options else 0.02, threads=1, **options)
        assert found.converged
        assert (found.result.method == "exact") == (not options)
        assert_near(found.parameters, wanted)
        assert_near(found.transitions, {f"t{k}": wanted[speed] for k, speed in enumerate(SPEEDS)})
        assert ("level" in (found.parameters["top"].reason or "")) == (name in ("cycle", "within", "to", "between"))


def test_a_long_stiff_horizon_and_a_large_table():
    disk = rr.models.network([(0, 1), (0, 1)], failure_rates=1e-6, repair_rates=100, mission_time=1e6)
    tandem = rr.models.tandem((3, 2.5, 2), level=12, capacities=30)
    for query, names in (
        (disk.queries["unreliability"], ("lam", "mu", "mission_time")),
        (tandem.queries["overflow"], ("mu1",)),
    ):
        found = rr.explain(query, "exact")
        assert_near(found.parameters, {name: differenced(query, name) for name in names})


@pytest.mark.parametrize("kind", ["within", "union", "long run", "at", "ratio", "between", "priced", "average"])
def test_independent_blocks(kind):
    m = rr.Model("plant")
    lam, mu, wear, time = (m.parameter(*pair) for pair in {"lam": 0.01, "mu": 2, "wear": 0.5, "time": 3}.items())
    down = [m.variable(f"x{i}", high=2) for i in range(9)]
    for i, x in enumerate(down):
        m.transition(f"fail{i}", lam * (1 + i + wear * x), {x: +1})
        m.transition(f"mend{i}", mu * int(kind != "within"), {x: -1})
    ring = rr.any_of((down[i] == 2) & (down[i - 1] > 0) for i in range(9))
    query = {
        "within": lambda: m.reach(ring, within=time),
        "union": lambda: m.reach(rr.any_of(x == 2 for x in down), within=time),
        "long run": lambda: m.long_run(ring),
        "at": lambda: m.value_at(rr.maximum(sum(down) - 3, 0), time),
        "ratio": lambda: m.long_run(ring, per=1 + wear * down[0]),
        "between": lambda: m.mean_time_between(ring),
        "priced": lambda: m.value_at(ring * (1 + wear * down[0]), time),
        "average": lambda: m.time_average(wear * sum(x == 2 for x in down), time),
    }[kind]()
    found = rr.explain(query)
    assert "9 independent blocks" in " ".join(found.result.explanation)
    assert found.result.value == pytest.approx(rr.estimate(query).value, rel=1e-8)
    assert_near(found.parameters, {name: differenced(query, name) for name in m.parameters})


@pytest.mark.parametrize("kind", ["long run", "ratio", "fixed ratio", "at", "average"])
def test_terms_that_share_a_cause(kind):
    m, given = rr.Model("weather"), {"lam": 0.01, "mu": 2, "storms": 0.1, "price": 3, "time": 4}
    lam, mu, storms, price, time = (m.parameter(*pair) for pair in given.items())
    storm, units = m.variable("storm", high=1), m.array("down", 16, high=2)
    m.transition("breaks", storms, {storm: +1})
    m.transition("clears", 1, {storm: -1})
    for i, x in enumerate(units):
        m.transition(f"fail{i}", lam * (1 + i + 9 * storm), {x: +1})
        m.transition(f"mend{i}", mu, {x: -1}, when=storm == 0)
    cost = price * sum(x == 2 for x in units)
    query = {
        "long run": lambda: m.long_run(cost),
        "ratio": lambda: m.long_run(cost, per=storm),
        "fixed ratio": lambda: m.long_run(cost, per=price * time),
        "at": lambda: m.value_at(cost, time),
        "average": lambda: m.time_average(cost, time),
    }[kind]()
    found = rr.explain(query)
    assert "sum of terms" in " ".join(found.result.explanation)
    assert found.result.value == pytest.approx(rr.estimate(query).value, rel=1e-8)
    assert_near(found.parameters, {name: differenced(query, name) for name in given})


@pytest.mark.parametrize("kind", ["cycle", "to", "within", "cost"])
@pytest.mark.parametrize("levels", [1, 2])
def test_exchangeable_components_are_lumped(kind, levels):
    """One crew is shared. `load` is no plain factor of a rate, and `price` is in the reward."""
    m, given = rr.Model("rack"), {"lam": 0.01, "mu": 2, "load": 0.3, "price": 3, "time": 4}
    lam, mu, load, price, time = (m.parameter(*pair) for pair in given.items())
    units = m.array("unit", 24, high=levels)
    down = sum(x == levels for x in units) if levels > 1 else sum(units)
    for i, x in enumerate(units):
        m.transition(f"wear{i}", lam * (1 + load * down), {x: +1})
        m.transition(f"mend{i}", mu / rr.maximum(down, 1), {x: -levels})
    query = {
        "cycle": lambda: m.reach(down >= 6, before=down == 0),
        "to": lambda: m.mean_time_to(down >= 6),
        "within": lambda: m.reach(down >= 6, within=time),
        "cost": lambda: m.long_run((down >= 6) * (1 + price * down)),
    }[kind]()
    found, wanted = rr.explain(query), {name: differenced(query, name) for name in given}
    assert found.result.method == "exact"
    assert_near(found.parameters, wanted)
    assert_near(found.transitions, {"wear0": wanted["lam"] / 24, "mend23": wanted["mu"] / 24})
    assert "unit" in " ".join(found.course.means)


def test_a_horizon_that_settles_is_not_stepped_through():
    m = rr.Model("long")
    lam, mu, time = m.parameter("lam", 1), m.parameter("mu", 1), m.parameter("time", 1e7)
    counts = [m.variable(name, high=60) for name in "xy"]
    for x, other in (counts, counts[::-1]):
        m.transition(f"come {x}", lam * (1 + other / 50), {x: +1})
        m.transition(f"go {x}", mu * x, {x: -1})
    for query in (m.reach(counts[0] >= 55, within=time), m.time_average(counts[0] >= 55, time)):
        found = rr.explain(query, "exact")
        assert_near(found.parameters, {name: differenced(query, name) for name in m.parameters}, slack=1e-4)


@pytest.mark.parametrize("name", ["cycle", "long run", "between"])
def test_time_reversal_carries_derivatives(name):
    m = rr.Model("line")
    lam, first, second, price = (m.parameter(*pair) for pair in {"lam": 1, "mu1": 3, "mu2": 2, "price": 2}.items())
    x, y = m.variable("x", initial=1), m.variable("y")
    m.transition("arrive", lam, {x: +1})
    m.transition("pass", first, {x: -1, y: +1})
    m.transition("leave", second, {y: -1})
    query = {
        "cycle": lambda: m.reach(x + y >= 15, before=x + y == 0),
        "long run": lambda: m.long_run((x + y >= 15) * (1 + price * (x > 0))),
        "between": lambda: m.mean_time_between(x + y >= 15),
    }[name]()
    found = rr.explain(query, "time-reversal", rel_error=0.02, seed=1, threads=1)
    assert found.converged
    assert_near(found.parameters, {each: differenced(query, each) for each in m.parameters})
    assert found.course.means["y"][-1] > 8


@pytest.mark.slow
@pytest.mark.parametrize("method", ["simulate", "time-reversal"])
def test_a_long_run_with_no_state_that_recurs(method):
    m = rr.Model("crowd")
    counts = [m.variable(f"x{i}", initial=10) for i in range(6)]
    for i, x in enumerate(counts):
        m.transition(f"come{i}", 10, {x: +1})
        m.transition(f"go{i}", x, {x: -1})
    found = rr.explain(m.long_run(sum(counts) >= 75), method, rel_error=0.1, seed=1)
    value = 10 * stats.poisson(60).pmf(74) / stats.poisson(60).sf(74)
    assert found.converged
    assert "batch means" in " ".join(found.result.explanation)
    assert_near(found.transitions, {"come0": value, "go5": -value})


@pytest.mark.parametrize("method", ["crude", "auto"])
def test_the_laws_of_clocks(method):
    """A life ends before a check that comes after a lognormal time, and before an exponential shock."""

    def chance(shape=2.0, scale=4.0, mu=0.5, sigma=0.6, shock=0.2):
        life, check = stats.weibull_min(shape, scale=scale), stats.lognorm(sigma, 0.3, math.exp(mu))
        return integrate.quad(lambda t: life.pdf(t) * check.sf(t) * math.exp(-shock * t), 0, 3, points=[0.3])[0]

    m, given = rr.Model("race"), {"shape": 2.0, "scale": 4.0, "mu": 0.5, "sigma": 0.6, "shock": 0.2}
    p, state = {name: m.parameter(name, value) for name, value in given.items()}, m.variable("state", high=2)
    m.clock("life", rr.delays.weibull(p["shape"], p["scale"]), {state: +2}, when=state == 0)
    m.clock(
        "check", rr.delays.lognormal(p["mu"], p["sigma"], shift=m.parameter("least", 0.3)), {state: +1}, when=state == 0
    )
    m.transition("shock", p["shock"], {state: +1}, when=state == 0)
    wanted = {
        k: math.log(chance(**{k: v * 1.001}) / chance(**{k: v / 1.001})) / 2 / math.log(1.001) for k, v in given.items()
    }
    for query in (m.reach(state == 2, within=3), m.value_at(state == 2, 3)):
        found = rr.explain(query, method, seed=1)
        assert_near(found.parameters, wanted)
        assert_near(found.transitions, {"life": -wanted["scale"], "shock": wanted["shock"]})
        assert "least" in found.parameters["least"].reason
        assert math.isnan(found.transitions["check"].value)


@pytest.mark.parametrize("law", ["weibull", "gamma"])
def test_the_long_run_of_clocks_depends_on_their_means(law):
    m = rr.Model("unit")
    down, life, repair = m.variable("down", high=1), m.parameter("life", 50), m.parameter("repair", 1)
    m.clock("fail", getattr(rr.delays, law)(2, life), {down: +1})
    m.clock("mend", rr.delays.exponential(repair), {down: -1})
    up = 1 - 1 / (1 + 50 * (math.gamma(1.5) if law == "weibull" else 2))
    found = rr.explain(m.long_run(down), seed=1, rel_error=0.02)
    assert_near(found.parameters, {"life": -up, "repair": up})
    assert_near(found.transitions, {"fail": up, "mend": -up})
    assert_near(
        rr.explain(m.mean_time_between(down == 1), seed=1, rel_error=0.02).parameters, {"life": up, "repair": 1 - up}
    )


def test_a_fluid():
    """An on-off source fills a buffer, whose content is exponential with the rate off - on."""
    m = rr.Model("buffer")
    on, y = m.variable("on", high=1), m.fluid("y")
    m.transition("starts", m.parameter("start", 1), {on: +1})
    m.transition("stops", m.parameter("stop", 2), {on: -1})
    m.drift({y: m.parameter("peak", 2) * on - 1})
    found = rr.explain(m.long_run(y > 5), seed=1, rel_error=0.02)
    assert_near(found.parameters, {"start": 5 + 2 / 3, "stop": -10 - 2 / 3})
    assert "drift" in found.parameters["peak"].reason
    assert np.ptp(found.course.means["y"]) > 4


def test_properties_with_steps_and_complements(tmp_path):
    (tmp_path / "m.prism").write_text(
        "dtmc const double p = 0.01; module m x : bool; [] !x -> p : (x'=true) + 1-p : true; endmodule"
    )
    query = rr.load(tmp_path / "m.prism", property="P=? [ G<=7 !x ]").queries["property_1"]
    for p in (1e-9, 0.9):
        found = rr.explain(query.with_parameters(p=p))
        assert found.parameters["p"].value == pytest.approx(-7 * p / (1 - p), rel=1e-7, abs=0)


def test_the_errors_are_those_that_repeated_runs_show():
    query = rr.models.repairable().queries["failure"]
    exact = rr.explain(query).transitions["fail2"].value
    runs = [
        rr.explain(query, "simulate", seed=seed, replications=2000, threads=1).transitions["fail2"]
        for seed in range(40)
    ]
    assert 0.6 < np.sqrt(np.mean([((value - exact) / error) ** 2 for value, error, _ in runs])) < 1.4
