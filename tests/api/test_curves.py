"""Curves over time, against closed forms and single estimates."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import rarerust as rr
from rarerust.api import pointwise
from rarerust.plot.curves import curve as draw

TIMES = np.array([0.1, 1, 3, 10])


@pytest.fixture
def in_one_pass(monkeypatch):
    monkeypatch.setattr(pointwise, "answer", lambda *_, **__: pytest.fail("A point was estimated by itself."))


def counter():
    m = rr.Model()
    m.transition("count", 1, {m.variable("n"): +1})
    return m, m["n"]


def machines(count, repair):
    m = rr.Model()
    down = m.array("down", count, high=1)
    for i, x in enumerate(down):
        m.transition(f"fail{i}", 1e-3 * (i + 1), {x: +1}, kind="failure")
        m.transition(f"repair{i}", repair, {x: -1})
    return m, down


def assert_exact(curve, expected, rel=1e-7):
    assert curve.converged.all()
    assert curve.values == pytest.approx(np.array(expected), rel=rel, abs=0)


def test_each_kind_of_query_in_one_pass(in_one_pass):
    m, n = counter()
    assert_exact(rr.curve(m.reach(n >= 25, within=1), TIMES), stats.poisson.sf(24, TIMES))
    assert_exact(rr.curve(m.value_at(n == 25, 1), TIMES), stats.poisson.pmf(25, TIMES))
    assert_exact(rr.curve(m.time_average(n == 25, 1), TIMES), stats.poisson.sf(25, TIMES) / TIMES)
    assert (len(m.queries), len(m.parameters)) == (3, 0)


def test_points_too_rare_for_the_pass_are_solved_by_themselves():
    m, n = counter()
    curve = rr.curve(m.reach(n >= 100, within=1), [50, 0, 1e-3, 50])
    assert list(curve.times) == [50, 0, 1e-3, 50]
    assert_exact(curve, [stats.poisson.sf(99, 50), 0, 0, stats.poisson.sf(99, 50)])
    assert curve.results[2].log10 == pytest.approx(stats.poisson.logpmf(100, 1e-3) / math.log(10), abs=1e-4)


def test_an_unbounded_reward_and_an_average_from_zero():
    m, n = counter()
    assert_exact(rr.curve(m.time_average(n + 1, 1), [0, 1, 4]), [1, 1.5, 3])


def test_a_stiff_chain(in_one_pass):
    m, (x,) = machines(1, repair=1000)
    times, total = np.array([1e-3, 1, 1e5]), 1000.001
    expected = 1e-3 / total * (1 + np.expm1(-total * times) / (total * times))
    assert_exact(rr.curve(m.time_average(x, 1), times), expected)


def test_independent_blocks_in_one_pass(in_one_pass):
    rates = 1e-3 * np.arange(1, 31)[:, None]
    m, down = machines(30, repair=0)
    assert_exact(rr.curve(m.reach(sum(down) >= 30, within=1), TIMES), (-np.expm1(-rates * TIMES)).prod(axis=0))
    m, down = machines(30, repair=1)
    chances = -rates / (rates + 1) * np.expm1(-(rates + 1) * TIMES)
    assert_exact(rr.curve(m.value_at(sum(down), 1), TIMES), chances.sum(axis=0))
    pairs = rr.any_of(down[i] + down[i + 1] == 2 for i in range(0, 30, 2))
    expected = [rr.estimate(m.reach(pairs, within=time), "exact").value for time in (0.1, 10)]
    assert_exact(rr.curve(m.reach(pairs, within=1), [0.1, 10]), expected)


def test_a_fault_tree(tmp_path, in_one_pass):
    (path := tmp_path / "t.dft").write_text('toplevel "T"; "T" pand "A" "B"; "A" lambda=0.001; "B" lambda=0.002;')
    expected = [integrate.quad(lambda s: -0.002 * math.exp(-0.002 * s) * math.expm1(-s / 1e3), 0, t)[0] for t in TIMES]
    assert_exact(rr.curve(rr.load(path, {"mission_time": 1}).queries["unreliability"], TIMES), expected)


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        ("ctmc", "R=? [ C<=1 ]", lambda t: t + np.expm1(-t / 4) * 4),
        ("ctmc", "P=? [ G<=1 x=0 ]", lambda t: np.exp(-t / 4)),
        ("ctmc", "P=? [ x=0 U<=1 x=1 ]", lambda t: -np.expm1(-t / 4)),
        ("ctmc", "P=? [ F[1,2] x=0 ]", lambda t: np.exp(0 * t - 1 / 4)),
        ("dtmc", "P=? [ F<=1 x=1 ]", lambda t: 1 - 0.75**t),
    ],
)
def test_the_properties_of_files(tmp_path, kind, text, expected):
    model = f"{kind} module a x : [0..1]; [] x=0 -> 0.25 : (x'=1) + 0.75 : true; endmodule rewards x=1 : 1; endrewards"
    (tmp_path / "m.prism").write_text(model)
    (tmp_path / "m.props").write_text(text)
    (query,) = rr.load(tmp_path / "m.prism", properties=tmp_path / "m.props").queries.values()
    times = np.array([2.0, 3, 120])
    assert_exact(rr.curve(query, times, seed=1), expected(times))


def test_simulated_points_have_their_own_errors_and_seeds():
    m, n = counter()
    query, settings = m.reach(n >= 12, within=1), {"rel_error": 0.05, "seed": 1, "threads": 1}
    curve = rr.curve(query, [1, 4], "simulate", **settings)
    assert curve.converged.all()
    assert (abs(curve.values - stats.poisson.sf(11, [1, 4])) <= 4 * curve.std_errors).all()
    assert rr.curve(query, [4], "simulate", **settings).values[0] == curve.values[1]


def shared(curve):
    return sum("read at this time" in result.explanation[0] for result in curve.results if result.explanation)


def assert_covered(curve, expected):
    assert curve.converged.all()
    assert (abs(curve.values - expected) <= 4 * curve.std_errors).all()


@pytest.mark.parametrize("kind", ["reach", "value_at", "time_average"])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "simulate"},
        {"method": "crude", "dynamics": "on-the-fly"},
        {"method": "importance-sampling", "biasing": "balanced-failure"},
    ],
)
def test_one_run_answers_for_earlier_times(kind, options):
    m, down = machines(3, repair=0.01)
    times, goal = np.linspace(30, 300, 10), 0.1 if kind == "value_at" else 0.05
    query = getattr(m, kind)(sum(down) == 3, **{"time" if kind == "value_at" else "within": 1})
    curve = rr.curve(query, times, rel_error=goal, seed=1, threads=1, **options)
    assert_covered(curve, rr.curve(query, times, "exact").values)
    assert shared(curve) >= 5
    assert (rr.curve(query, times, rel_error=goal, seed=1, threads=2, **options).values == curve.values).all()


def test_a_far_rarer_point_gets_its_own_run():
    m, n = counter()
    times = [0.5, 3.8, 3.9, 4]
    curve = rr.curve(m.reach(n >= 15, within=1), times, "simulate", rel_error=0.05, seed=1, threads=1)
    assert_covered(curve, stats.poisson.sf(14, times))
    assert shared(curve) == 2


@pytest.mark.parametrize("kind", ["reach", "value_at"])
def test_the_paths_of_clocks_are_read_at_earlier_times(kind):
    m = rr.Model()
    worn = m.array("worn", 2, high=1)
    for i, x in enumerate(worn):
        m.clock(f"wear{i}", rr.delays.weibull(1.5, 20), {x: +1})
    query, times = getattr(m, kind)(sum(worn) == 2, **{"time" if kind == "value_at" else "within": 1}), TIMES / 10 + 2
    curve = rr.curve(query, times, rel_error=0.05, seed=1, threads=1)
    assert_covered(curve, stats.weibull_min(1.5, scale=20).cdf(times) ** 2)
    assert shared(curve) == 3


def test_a_point_that_was_not_seen_has_no_value():
    m, n = counter()
    query = m.reach(n >= 12, within=1)
    curve = rr.curve(query, [0.1, 12], "crude", replications=20_000, rel_error=0.05, seed=1)
    assert list(curve.converged) == [False, True]
    assert math.isnan(curve.values[0])
    assert curve.intervals[0, 0] == 0 < curve.intervals[0, 1] < 1e-3
    assert str(curve).splitlines()[2].endswith("not converged")
    assert max(map(len, str(curve).splitlines())) <= 80
    assert not rr.curve(query, TIMES, max_seconds=1e-9).converged.any()
    pytest.importorskip("pandas")
    assert list(curve.to_pandas()["converged"]) == [False, True]


def test_the_picture():
    figure = pytest.importorskip("matplotlib.figure")
    m, n = counter()
    curve = rr.curve(m.reach(n >= 12, within=1), [3, 0, 1])
    ax = draw(curve, figure.Figure().subplots())
    assert ax.get_yscale() == "log"
    assert ax.lines[0].get_ydata()[1:] == pytest.approx(stats.poisson.sf(11, [1, 3]))


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (5, {}, "times must be a list of finite numbers, not 5"),
        ([1, math.nan], {}, "times must be a list"),
        ([], {}, "from 1 to"),
        ([-1], {}, "negative"),
        ([1], {"rel_eror": 1}, "rel_error"),
        ([1], {"checkpoint": "file"}, "no checkpoint"),
    ],
)
def test_bad_options(times, options, message):
    m, n = counter()
    with pytest.raises(rr.OptionError, match=message):
        rr.curve(m.value_at(n, 1), times, **options)


def test_a_query_with_no_time():
    m, n = counter()
    for query in (m.long_run(n), m.reach(n > 1)):
        with pytest.raises(rr.OptionError, match="no time to vary"):
            rr.curve(query, TIMES)
