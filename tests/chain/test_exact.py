"""The exact solver against closed forms."""

import math
from fractions import Fraction

import pytest

import rarerust as rr
from rarerust.chain.solver import Solver


def assert_solves(query, value, **options):
    result, value = rr.estimate(query, "exact", **options), Fraction(value)
    assert (result.converged, result.method, result.replications) == (True, "exact", 0)
    assert result.log10 == pytest.approx(math.log10(value.numerator) - math.log10(value.denominator), abs=1e-9)
    if value > 1e-300:
        assert result.interval[0] <= value <= result.interval[1]
    return result


@pytest.mark.parametrize(
    ("top", "up", "down"),
    [(2, 1, 2), (51, 1, 10), (167, 1, 2), (1000, 1, 1), (50, 3, 1), (20_000, 1000, 1001), (5, 1e-12, 1e12)],
)
def test_gamblers_ruin(ruin, top, up, down):
    case = ruin(top, up, down)
    assert assert_solves(case.query, case.value).value == pytest.approx(float(case.value), rel=1e-9, abs=0)


@pytest.mark.parametrize(("top", "up", "down"), [(401, 1, 10), (10_000, 1, 2), (4, 1e-200, 1e200)])
def test_log10_holds_below_the_smallest_float(ruin, top, up, down):
    case = ruin(top, up, down)
    assert assert_solves(case.query, case.value).value == 0


@pytest.mark.parametrize("fast", [1, 10**9, 10**18])
def test_a_fast_cycle_with_slow_exits(fast):
    m = rr.Model()
    phase, end = m.variable("phase", high=1), m.variable("end", low=-1, high=1)
    m.transition("flip", rate=fast, jump={phase: 1 - 2 * phase})
    m.transition("win", rate=1e-6, jump={end: +1}, when=phase == 0)
    m.transition("lose", rate=3, jump={end: -1}, when=phase == 1)
    win = Fraction(1e-6)
    assert_solves(m.reach(end == 1, before=end == -1), win / (win + Fraction(3 * fast, 3 + fast)))


def test_bounds_meet_beside_an_unbounded_queue(ruin):
    case = ruin(100)
    m = case.query.model
    other = m.variable("other")
    m.transition("join", rate=1, jump={other: +1})
    m.transition("leave", rate=2, jump={other: -1})
    assert assert_solves(case.query, case.value).rel_error < 1e-8


def test_a_walk_without_a_lower_bound():
    m = rr.Model()
    x, killed = m.variable("x", low=None), m.variable("killed", high=1)
    m.transition("up", rate=2, jump={x: +1})
    m.transition("down", rate=2, jump={x: -1})
    m.transition("kill", rate=1, jump={killed: +1})
    # One step up has the probability h = (2 + 2 h²) / 5, so h = 1/2.
    assert_solves(m.reach(x >= 100, before=killed == 1), Fraction(1, 2**100))


def test_a_chain_that_may_escape_is_not_called_solved():
    m = rr.Model()
    x = m.variable("x", initial=5)
    m.transition("up", rate=2, jump={x: +1})
    m.transition("down", rate=1, jump={x: -1})
    with pytest.raises(rr.OptionError, match="max_states"):
        rr.estimate(m.reach(x == 0), "exact", max_states=10_000)


def test_the_tandem_queue_has_its_published_value(tandem):
    assert rr.estimate(tandem(60), "exact").value == pytest.approx(1.156e-18, rel=5e-4, abs=0)


def test_a_start_inside_before_first_leaves_it(ruin):
    m = ruin(10).query.model
    x = m["x"]
    assert_solves(m.reach(x >= 12, before=x <= 2), Fraction(1, 2**10 - 1))


def test_the_target_wins_a_tie(ruin):
    case = ruin(10)
    m = case.query.model
    assert_solves(m.reach(m["x"] >= 10, before=(m["x"] == 0) | (m["x"] >= 10)), case.value)


def test_parameters_change_rates_bounds_and_the_start():
    m = rr.Model()
    top, start, down = m.parameter("top", 5), m.parameter("start", 1), m.parameter("down", 2)
    x = m.variable("x", initial=start, high=top)
    m.transition("win", rate=1, jump={x: +1})
    m.transition("lose", rate=down, jump={x: -1})
    query = m.reach(x == top, before=x == 0)
    assert_solves(query.with_parameters(top=30, start=2, down=3), Fraction(3**2 - 1, 3**30 - 1))
    assert_solves(query, Fraction(1, 31))


def test_a_table_that_is_nearly_whole_is_not_solved(monkeypatch):
    m = rr.Model("simplex")
    queues = [m.variable(f"q{i}", initial=int(i == 0)) for i in range(3)]
    for i, queue in enumerate(queues):
        m.transition(f"come{i}", 1, {queue: +1}, when=queue < 25)
        m.transition(f"go{i}", 2, {queue: -1})
    sizes, solve = [], Solver._solve
    monkeypatch.setattr(Solver, "_solve", lambda s, table, work: sizes.append(len(table)) or solve(s, table, work))
    result = rr.estimate(m.reach(sum(queues) == 75, before=sum(queues) == 0), "exact")
    assert (result.converged, sizes) == (True, [26**3])
