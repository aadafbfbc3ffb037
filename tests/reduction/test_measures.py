"""Timed, steady-state and mean-time queries, against closed forms or the exact solver.

A simulated answer may miss by 4.5 standard errors, so a reseeding fails a comparison about once in 100,000.
"""

import math
import re
from fractions import Fraction

import pytest
from measuring import check, exactly, machines, queue, run
from scipy.stats import poisson

import rarerust as rr
from rarerust.plugin import Biasing
from rarerust.testing.rational import Equation, solve

WAYS = {
    "exact": {"method": "exact"},
    "auto": {},
    "table": {"method": "simulate"},
    "on-the-fly": {"method": "restart", "importance": "distance", "dynamics": "on-the-fly"},
}
each_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
QUERIES = {
    "reach": lambda m, event: m.reach(event, within=20),
    "value_at": lambda m, event: m.value_at(event, 20),
    "time_average": lambda m, event: m.time_average(event, 20),
    "long_run": lambda m, event: m.long_run(event),
    "mean_time_to": lambda m, event: m.mean_time_to(event),
    "mean_time_between": lambda m, event: m.mean_time_between(event),
}
each_query = pytest.mark.parametrize("ask", QUERIES.values(), ids=QUERIES)


def check_or_doubt(query, truth, **options):
    """A refusal will do, and so will a result that does not claim to have converged."""
    try:
        result = run(query, **{"max_seconds": 0.5, **options})
    except rr.RarerustError:
        return
    assert not result.converged or abs(result.value - truth) <= 4.5 * result.std_error + 1e-9 * result.value, result


def passage_time(level, start=0):
    """The mean time that `queue()` takes to rise to a level."""
    return sum(2 ** (k + 1) - 1 for k in range(start, level))


def forked(left=1, right=1, high=3):
    """A queue whose service rate is settled for ever by the first jump of `side`."""
    m, q = queue(high=high)
    side = m.variable("side", high=2)
    m.transition("left", rate=left, jump={side: +1}, when=side == 0)
    m.transition("right", rate=right, jump={side: +2}, when=side == 0)
    m.transition("help", rate=3, jump={q: -1}, when=side == 2)
    return m, q, side


def sources(lumped, count=30):
    """On/off sources that feed a queue, each with a variable of its own or all counted in one."""
    m = rr.Model("sources")
    q, size = m.variable("q", high=20), count if lumped else 1
    groups = [m.variable(f"on{i}", high=size) for i in range(count // size)]
    for i, on in enumerate(groups):
        m.transition(f"wake{i}", rate=0.1 * (size - on), jump={on: +1})
        m.transition(f"sleep{i}", rate=0.1 * on, jump={on: -1})
    m.transition("arrive", rate=0.2 * sum(groups), jump={q: +1})
    m.transition("serve", rate=6, jump={q: -1})
    return m, q


@each_way
def test_the_steady_state_of_an_unbounded_queue(way):
    m, q = queue()
    check(m.long_run(q), 1, **way)
    check(m.long_run(q >= 30), 2**-30, **way)
    check(m.mean_time_between(q >= 30), 2**30, **way)


@each_way
@pytest.mark.parametrize("start", [0, 28])
def test_the_mean_time_to_a_high_level(way, start):
    m, q = queue(initial=start)
    check(m.mean_time_to(q >= 30), passage_time(30, start), **way)


@each_way
def test_the_mean_time_to_empty_an_unbounded_queue(way):
    m, q = queue(initial=10)
    check(m.mean_time_to(q == 0), 10, **way)


@each_way
def test_an_unstable_queue_has_a_mean_time_to_fill(way):
    m, q = queue(arrival=2, service=1)
    check(m.mean_time_to(q >= 20), 19 + 2**-20, **way)


@each_way
def test_the_loss_probability_is_the_lost_rate_per_offered_rate(way):
    m = rr.Model("engset")
    busy = m.variable("busy", high=8)
    offered = 0.05 * (12 - busy)
    m.transition("call", rate=offered, jump={busy: +1})
    m.transition("hang up", rate=busy, jump={busy: -1})
    terms = [math.comb(11, k) * 0.05**k for k in range(9)]
    check(m.long_run(rr.where(busy == 8, offered, 0), per=offered), terms[-1] / sum(terms), **way)


@each_way
def test_a_ratio_of_two_rare_rewards(way):
    m, q = queue()
    check(m.long_run(q >= 25, per=q >= 20), 2**-5, **way)


@each_way
def test_a_poor_initial_state_is_forgotten(way):
    m, q = queue(initial=300)
    check(m.long_run(q >= 10), 2**-10, **way)


@each_way
@pytest.mark.parametrize("high", [12, None])
def test_a_transient_initial_state_is_forgotten(way, high):
    m, q, _ = forked(left=0, right=0.1, high=high)
    truth = 0.2**5 if high is None else (0.2**5 - 0.2**13) / (1 - 0.2**13)
    check(m.long_run(q >= 5), truth, **way)


@each_way
@pytest.mark.parametrize("high", [12, None])
def test_a_long_transient_is_not_taken_for_the_steady_state(way, high):
    m, q, _ = forked(left=0, right=1e-9, high=high)
    check(m.long_run(q == 0), 0.8 if high is None else 0.8 / (1 - 0.2**13), **way)


@pytest.mark.parametrize(("arrival", "way"), [(2, "exact"), (2, "on-the-fly"), (2.02, "table"), (3, "auto")])
def test_a_queue_that_is_not_stable_has_no_long_run(way, arrival):
    m, q = queue(arrival)
    with pytest.raises(rr.ModelError, match="unstable"):
        run(m.long_run(q == 0), **WAYS[way])


@each_way
def test_a_queue_that_is_unstable_only_far_out_has_no_long_run(way):
    m = rr.Model("collapse")
    q = m.variable("q")
    m.transition("arrive", rate=1, jump={q: +1})
    m.transition("serve", rate=rr.where(q < 40, 2, 0.5), jump={q: -1})
    with pytest.raises(rr.ModelError, match="unstable"):
        run(m.long_run(q == 0), **way)


@each_way
@pytest.mark.parametrize("high", [3, None])
@pytest.mark.parametrize("right", [1, 1e-9])
def test_several_recurrent_classes_are_named(way, right, high):
    m, q, _ = forked(right=right, high=high)
    for query in (m.long_run(q == 0), m.mean_time_between(q == 0)):
        with pytest.raises(rr.ModelError, match="recurrent class"):
            run(query, **way)


@each_way
def test_the_long_run_of_an_absorbing_state(way):
    m, q = queue(service=0, high=4)
    check(m.long_run(q), 4, **way)
    check(m.long_run(q, per=q + 1), 0.8, **way)
    check(m.long_run(q == 2), 0, **way)


@each_way
def test_a_target_that_is_entered_only_for_a_while_has_no_mean_time_between(way):
    m, q = queue(service=0, high=4)
    with pytest.raises(rr.ModelError, match="infinite"):
        run(m.mean_time_between(q == 2), **way)


@each_way
@pytest.mark.parametrize("high", [3, None])
def test_a_target_that_may_never_be_hit_has_no_mean_time(way, high):
    m, q, side = forked(right=1e-9, high=high)
    for target in (side == 1, q < 0):
        with pytest.raises(rr.ModelError, match="infinite"):
            run(m.mean_time_to(target), **way)


@each_way
@pytest.mark.parametrize("arrival", [2, 2.2])
def test_a_queue_that_is_not_stable_has_no_mean_time_to_empty(way, arrival):
    m, q = queue(arrival, initial=1)
    try:
        outcome = run(m.mean_time_to(q == 0), **way, max_seconds=0.5, max_states=50_000)
    except rr.RarerustError as error:
        outcome = str(error)
    assert re.search("infinite|cannot be solved", outcome) if isinstance(outcome, str) else not outcome.converged


@each_way
def test_a_start_in_the_target(way):
    m, q = queue(initial=3)
    check(m.mean_time_to(q >= 3), 0, **way)
    check(m.reach(q >= 3, within=1), 1, **way)
    check(m.mean_time_between(q >= 3), 8, **way)


@each_way
def test_a_time_of_zero(way):
    m, q = queue(initial=3)
    check(m.value_at(q, 0), 3, **way)
    check(m.reach(q >= 4, within=0), 0, **way)


@pytest.mark.parametrize("name", ["reach", "value_at", "time_average"])
def test_a_method_that_does_not_fit_names_those_that_do(name):
    m, q = queue()
    with pytest.raises(rr.OptionError, match=r"These methods.*exact, crude, fixed-effort") as caught:
        run(QUERIES[name](m, q >= 5), method="time-reversal")
    assert "time-reversal" not in str(caught.value).split("These methods")[1]


def test_a_negative_time_is_an_error():
    m, q = queue()
    t = m.parameter("t", 1)
    for ask in (lambda t: m.reach(q > 1, within=t), lambda t: m.value_at(q, t), lambda t: m.time_average(q, t)):
        with pytest.raises(rr.ModelError, match="-1"):
            ask(-1)
        with pytest.raises(rr.ModelError, match="-1"):
            ask(t).with_parameters(t=-1)


@pytest.mark.parametrize("way", [*WAYS.values(), {"method": "crude", "dynamics": "on-the-fly"}], ids=[*WAYS, "crude"])
def test_a_reward_that_is_negative_in_some_state_is_an_error(way):
    m, q = queue(high=5)
    for reward in (2 - q, -q):
        for query in (m.value_at(reward, 5), m.time_average(reward, 5), m.long_run(reward), m.long_run(q, per=reward)):
            with pytest.raises(rr.ModelError, match=r"reward.*q ?= ?\d"):
                run(query, **way)


@each_way
def test_a_per_that_is_zero_in_the_long_run_is_an_error(way):
    m, q, side = forked(left=0)
    for per in (q > 3, side == 0):
        with pytest.raises(rr.ModelError, match="'per' is zero"):
            run(m.long_run(q, per=per), **way)


@pytest.mark.parametrize(
    ("name", "method"), [("long_run", "crude"), ("long_run", "fixed-effort"), ("mean_time_between", "restart")]
)
@pytest.mark.parametrize(("count", "level"), [(12, 3), (30, 6)])
def test_a_cycles_agree_with_the_lumped_chain(name, method, count, level):
    (m, q), (lumped, total) = sources(False, count), sources(True, count)
    options = {"method": method, "importance": None if method == "crude" else "distance", "max_states": 1000}
    result = check(QUERIES[name](m, q >= level), exactly(QUERIES[name](lumped, total >= level)), **options)
    assert any("batch means" in note for note in result.explanation)


def test_the_mean_time_to_a_level_where_no_state_recurs():
    (m, q), (lumped, total) = sources(False), sources(True)
    check(m.mean_time_to(q >= 6), exactly(lumped.mean_time_to(total >= 6)))


@pytest.mark.parametrize("start", [0, 6])
def test_the_intervals_of_a_ratio_cover(start):
    """With 80% intervals, fewer than 36 or more than 57 of 60 has a chance of 3 in 10,000."""
    m, q = queue(initial=start, high=8)
    options = {"method": "crude", "confidence": 0.8}
    intervals = [run(m.mean_time_to(q >= 8), seed=seed, **options).interval for seed in range(60)]
    assert 36 <= sum(low <= passage_time(8, start) <= high for low, high in intervals) <= 57


@pytest.mark.parametrize(("count", "level"), [(12, 2), (30, 4)])
@pytest.mark.slow
def test_the_intervals_of_batch_means_cover(count, level):
    """With 95% intervals, four misses in ten have a chance of 1 in 1,000."""
    (m, q), (lumped, total) = sources(False, count), sources(True, count)
    truth = exactly(lumped.long_run(total >= level))
    results = [run(m.long_run(q >= level), method="crude", seed=seed, max_states=1000) for seed in range(10)]
    assert all("batch means" in result.explanation[0] for result in results)
    assert sum(result.interval[0] <= truth <= result.interval[1] for result in results) >= 7


@each_way
def test_the_timed_measures_of_independent_machines(way):
    m, down = machines(3, 0.01)
    share, decay = 0.01 / 1.01, 1.01
    check(m.value_at(down == 3, 2), (share * -math.expm1(-2 * decay)) ** 3, **way)
    check(m.time_average(down, 2), 3 * share * (1 + math.expm1(-2 * decay) / (2 * decay)), **way)


@pytest.mark.parametrize("dynamics", ["table", "on-the-fly"])
@pytest.mark.parametrize("name", ["reach", "value_at", "time_average"])
def test_walkers_in_lockstep_agree_with_the_solver(name, dynamics):
    m, q = queue(arrival=1.5)
    query = QUERIES[name](m, q >= 4)
    check(query, exactly(query), method="crude", dynamics=dynamics, rel_error=0.004)


def duplex_unreliability(failure, repair, time):
    """The passage time of `machines(2, ...)` to 2 is a sum of two exponential times."""
    total, product = 3 * failure + repair, 2 * failure**2
    fast = (total + math.sqrt(total**2 - 4 * product)) / 2
    slow = product / fast
    return (slow * math.expm1(-fast * time) - fast * math.expm1(-slow * time)) / (fast - slow)


def second_failure(problem):
    """Splitting cannot help with a jump that is itself rare, so make it come about once in the horizon."""
    return Biasing([problem.rate(0) * rr.where(problem.model["down"] == 1, 3000, 1), problem.rate(1)])


def on_the_fly_by(biasing):
    ways = WAYS | {"on-the-fly": {"method": "importance-sampling", "biasing": biasing, "dynamics": "on-the-fly"}}
    return pytest.mark.parametrize("way", ways.values(), ids=ways)


@on_the_fly_by(second_failure)
def test_a_horizon_of_thousands_of_cycles(way):
    m, down = machines(2, 1e-3, repair=1e4)
    check(m.reach(down == 2, within=1.5e6), duplex_unreliability(1e-3, 1e4, 1.5e6), **way)


@on_the_fly_by("balanced-failure")
def test_a_stiff_model(way):
    m, down = machines(2, 1e-6, repair=1e3)
    check(m.reach(down == 2, within=1000), duplex_unreliability(1e-6, 1e3, 1000), **way)
    # Both must fail in the last millionth of the time, which only an importance from the table knows.
    (check_or_doubt if "dynamics" in way else check)(m.value_at(down == 2, 1000), 1e-18 / (1 + 1e-9) ** 2, **way)
    check(m.long_run(down == 2), 1e-18 / (1 + 1e-9) ** 2, **way)
    check(m.mean_time_to(down == 2), (3e-6 + 1e3) / 2e-12, **way)


@pytest.mark.parametrize("method", ["fixed-effort", "restart", "adaptive-splitting", "weight-windows"])
def test_an_importance_may_depend_on_the_time_left(method):
    m, q = queue(service=0)
    query = m.reach(q >= 20, within=4)
    check(query, poisson.sf(19, 4), method=method, importance=lambda problem: q + 2.5 * problem.time_left)


def test_the_time_left_needs_a_horizon():
    m, q = queue()
    with pytest.raises(rr.OptionError, match="no horizon"):
        run(m.long_run(q >= 5), method="fixed-effort", importance=lambda problem: q + problem.time_left)


@pytest.mark.parametrize("way", [*WAYS.values(), {"method": "fixed-effort"}], ids=[*WAYS, "fixed-effort"])
@pytest.mark.parametrize("change", [{"up": 1}, {"down": 2}], ids=["degradation", "improvement"])
def test_a_rare_permanent_change_keeps_cycles_from_returning(way, change):
    m, q = queue(service=4)
    changed = m.variable("changed", high=1)
    m.transition("change", rate=1e-7, jump={changed: +1})
    m.transition("up", rate=change.get("up", 0) * changed, jump={q: +1})
    m.transition("down", rate=change.get("down", 0) * changed, jump={q: -1})
    query = m.mean_time_to(q >= 14)
    (check_or_doubt if way.get("dynamics") else check)(query, mean_time_with_change(**change), **way)


@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_a_target_that_lies_beyond_a_rare_permanent_change(method):
    m, _ = queue(high=3)
    worn = m.variable("worn", high=2)
    m.transition("wear", rate=1e-7, jump={worn: +1})
    check(m.mean_time_to(worn == 2), 2e7, method=method)


def test_a_mean_time_with_no_cycles_has_nothing_to_learn():
    m, q = queue(arrival=2, service=1)
    check(m.mean_time_to(q >= 20), 19 + 2**-20, method="restart", dynamics="on-the-fly")


def mean_time_with_change(up=0, down=0):
    """The first-step equations of that model, in rational arithmetic."""
    equations = {}
    for changed in (0, 1):
        for q in range(14):
            rates = {(q + 1, changed): Fraction(1 + up * changed), (q - 1, changed): (4 + down * changed) * (q > 0)}
            rates[q, 1] = Fraction(1e-7) * (1 - changed)
            total = sum(rates.values())
            equations[q, changed] = Equation(1 / total, {s: r / total for s, r in rates.items() if r and s[0] < 14})
    return float(solve(equations)[0, 0])


@each_query
@pytest.mark.parametrize("seconds", [1e-6, 0.15])
@pytest.mark.parametrize("method", ["crude", "fixed-effort"])
def test_a_run_cut_short_is_sane(ask, seconds, method):
    m, q = queue()
    query = ask(m, q >= 40)
    result = run(query, method=method, rel_error=1e-6, max_seconds=seconds)
    low, high = result.interval
    assert not result.converged
    assert "time ran out" in result.warnings[0]
    assert not any(map(math.isnan, (result.value, result.log10, result.std_error, result.rel_error)))
    assert 0 <= low <= result.value <= high
    assert low < high
    assert "nan" not in str(result).lower()
    assert "NaN" not in result.to_json()


def test_a_part_that_only_a_larger_table_could_solve_gets_a_warning_and_no_error():
    m = rr.Model("one way")
    x, y, mode = m.variable("x", high=4), m.variable("y", high=4), m.variable("mode", high=1)
    m.transition("x up", 0.0127 * (4 - x) * rr.where(mode == 1, 5.03, 1), {x: +1})
    m.transition("x down", 1.71 * x, {x: -1})
    m.transition("y up", 0.0268 * (4 - y), {y: +1})
    m.transition("y down", 1.97, {y: -1})
    m.transition("mode on", 2.37e-6, {mode: +1})
    query = m.mean_time_to(y >= 4)
    result = rr.estimate(query, importance="coarse", max_states=50, rel_error=0.03, seed=1)
    assert not result.converged
    assert any("Raise max_states" in warning for warning in result.warnings)
    result = rr.estimate(query, max_states=50, rel_error=0.03, seed=1)  # which gives the mode a home of its own
    assert result.converged
    assert abs(result.value - 661654.544) < 4 * result.std_error
    assert rr.estimate(query, max_states=100, rel_error=0.03, seed=1).value == pytest.approx(661654.544, rel=1e-6)
