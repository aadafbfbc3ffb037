"""Chains that are simplified before they are solved, against closed forms and against their whole tables."""

import math
import random

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import binom, poisson

import rarerust as rr
from rarerust.simplification import piece, solving


def solved(query, *words, **options):
    result = rr.estimate(query, **options)
    assert result.method == "exact"
    assert result.converged
    assert all(word in " ".join(result.explanation) for word in words)
    return result.value


def components(rates, repair=1.0):
    m = rr.Model("plant")
    down = [m.variable(f"x{i}", high=1) for i in range(len(rates))]
    for i, (x, rate) in enumerate(zip(down, rates, strict=True)):
        m.transition(f"fail{i}", rate, {x: +1})
        if repair:
            m.transition(f"mend{i}", repair, {x: -1})
    return m, down


def law_of_count(chances):
    law = np.ones(1)
    for chance in chances:
        law = np.convolve(law, [1 - chance, chance])
    return law


RATES = np.linspace(1e-4, 1e-3, 200)


def test_two_hundred_unlike_components_are_convolved():
    m, down = components(RATES)
    shares = RATES / (1 + RATES)
    assert solved(m.long_run(sum(down) >= 12), "200 independent blocks") == pytest.approx(
        law_of_count(shares)[12:].sum(), rel=1e-10, abs=0
    )
    assert solved(m.value_at(sum(down) >= 12, time=0.5)) == pytest.approx(
        law_of_count(shares * -np.expm1(-0.5 * (1 + RATES)))[12:].sum(), rel=1e-9, abs=0
    )


def test_entries_into_a_vote_are_counted():
    m, down = components(RATES[:20])
    expected = 1 / (3 * law_of_count(RATES[:20] / (1 + RATES[:20]))[3])  # which is left by one of three repairs
    assert solved(m.mean_time_between(sum(down) >= 3), "blocks") == pytest.approx(expected, rel=1e-10)


def test_without_repair_a_first_passage_is_a_value_at_the_end():
    m, down = components(RATES[:40], repair=0)
    expected = law_of_count(-np.expm1(-2 * RATES[:40]))[9:].sum()
    assert solved(m.reach(sum(down) >= 9, within=2), "blocks") == pytest.approx(expected, rel=1e-9, abs=0)


def test_independent_ways_to_fail_are_joined_without_cancellation():
    m, down = components(rates := RATES[:40] * 1e-6)
    pairs = [a + b == 2 for a, b in zip(down[::2], down[1::2], strict=True)]
    expected = 0.0
    for a, b in zip(rates[::2], rates[1::2], strict=True):
        expected += 2 * a * b * (10 - 1 + math.exp(-10))  # to first order in the rates
    assert solved(m.reach(rr.any_of(pairs), within=10), "20 independent ways") == pytest.approx(expected, 1e-7, 0)


def test_cuts_that_share_components_go_into_a_diagram():
    m, down = components(rates := RATES[:30])
    chances = rates / (1 + rates)
    rows = np.array([1.0, 0.0, 0.0, 0.0])  # the length of the latest run of failures; three is final
    for q in chances:
        rows = np.array([(1 - q) * rows[:3].sum(), q * rows[0], q * rows[1], q * rows[2] + rows[3]])
    event = rr.any_of(rr.all_of(x == 1 for x in down[i : i + 3]) for i in range(28))
    assert solved(m.long_run(event), "blocks") == pytest.approx(rows[3], rel=1e-10, abs=0)


def test_a_slow_mode_survives_the_lumping():
    m = rr.Model("modes")
    mode, counts = m.variable("mode", high=1), [m.variable(f"x{i}") for i in range(8)]
    m.transition("degrade", 1e-9, {mode: +1})
    m.transition("recover", 5e-10, {mode: -1})
    for i, x in enumerate(counts):
        m.transition(f"in{i}", (0.25 + 0.25 * mode) * (i + 1) / 4.5, {x: +1})
        m.transition(f"out{i}", x, {x: -1})
    expected = poisson.sf(7, 2) / 3 + 2 * poisson.sf(7, 4) / 3
    assert solved(m.long_run(sum(counts) >= 8), "only a sum matters: x0 + x1") == pytest.approx(expected, rel=1e-6)


def test_like_units_with_three_states_are_counted():
    m = rr.Model("wear")
    units, storm = [m.variable(f"u{i}", high=2) for i in range(30)], m.variable("storm", high=1)
    m.transition("storm", 1e-9, {storm: +1})
    for i, u in enumerate(units):
        m.transition(f"wear{i}", rr.where(u == 0, 0.1, 0.03) * (1 + 1e-9 * storm), {u: +1})
        m.transition(f"renew{i}", 1, {u: -u})
    worn = expm(3 * np.array([[-0.1, 0.1, 0], [1, -1.03, 0.03], [1, 0, -1]]))[0, 2]
    value = solved(m.value_at(sum(rr.where(u == 2, 1, 0) for u in units) >= 8, time=3), "exchangeable")
    assert value == pytest.approx(binom.sf(7, 30, worn), rel=1e-8, abs=0)


def test_what_lies_downstream_is_left_out():
    overflow = rr.models.tandem([2, 3, 4, 5, 6], level=10)
    first = overflow["q1"]
    value = solved(overflow.reach(first >= 60, before=first == 0), "cannot influence")
    assert value == pytest.approx(1 / (2**60 - 1), rel=1e-9, abs=0)


def test_an_invalid_rate_is_reported_in_the_models_own_names():
    m, down = components(RATES[:30])
    m.transition("odd", 0.5 - down[3], {down[4]: +1})
    with pytest.raises(rr.ModelError, match="'odd'"):
        rr.estimate(m.value_at(sum(down) >= 3, time=1))


def random_query(rng):
    """A small chain that is symmetric, lumpable or independent, or just short of it."""
    m, high, count = rr.Model("random"), rng.choice([1, 1, 2, 3]), rng.randint(3, 5)
    xs = [m.variable(f"x{i}", initial=rng.choice([0, 0, 0, 1]), high=high) for i in range(count)]
    mode, total = m.variable("mode", high=1), sum(xs)
    m.transition("on", rng.choice([0.3, 0.3, 0.1 * (1 + total)]), {mode: +1})
    m.transition("off", 1, {mode: -1})
    rises = [lambda x: 0.2, lambda x: 0.2 * (high - x), lambda x: 0.1 * (high - x) * (1 + mode), lambda x: 1 / (2 + x)]
    rises += [lambda x: 0.05 * (high - x) * (1 + total), lambda x: 0.1 * (high - x) + 0.1 * mode * (high - x) * total]
    falls = [lambda x: 1, lambda x: x, lambda x: x / rr.maximum(total, 1), lambda x: x * rr.where(total > 2, 3, 1)]
    if rng.random() < 0.4:  # which leaves the variables independent
        rises, falls = rises[:2], falls[:2]
    rise, fall, odd = rng.choice(rises), rng.choice(falls), rng.choice([None, None, 0, 1])
    for i, x in enumerate(xs):
        m.transition(f"up{i}", rise(x) * (1.5 if i == odd else 1), {x: +1})
        m.transition(f"down{i}", fall(x) * (0.9 if i == odd == 0 else 1), {x: rng.choice([-1] * 9 + [-x])})
    if rng.random() < 0.3:
        m.transition("pass", 0.4 * xs[0], {xs[0]: -1, xs[1]: +1})
    events = [total >= count, total + 2 * mode >= count, rr.any_of(x == high for x in xs) & (mode == 1)]
    events += [(xs[0] + xs[1] >= 2) | (xs[2] + mode >= 2), total + xs[0] > count, rr.maximum(*xs[1:]) * xs[0] >= 1]
    event = rng.choice([*events, rr.any_of(x == high for x in xs[1:]) | (xs[0] + mode > high)])
    queries = [
        lambda: m.reach(event, within=2),
        lambda: m.reach(events[3] | (xs[-1] > high - 1), within=0.5),
        lambda: m.reach(event, before=total + mode == 0),
        lambda: m.value_at(event * (1 + 0.3 * total) + 0.1 * xs[1], time=1.5),
        lambda: m.time_average(event, within=3),
        lambda: m.long_run(event, per=1 + total),
        lambda: m.mean_time_between(event),
        lambda: m.mean_time_to(event),
    ]
    return rng.choice(queries)()


def test_simplifying_changes_no_answer(monkeypatch):
    queries, ways = [random_query(random.Random(seed)) for seed in range(250)], set()
    wholes = [rr.estimate(query, "exact") for query in queries]
    for module in (piece, solving):
        monkeypatch.setattr(module, "SMALL", 1)
    for seed, (query, whole) in enumerate(zip(queries, wholes, strict=True)):
        result = rr.estimate(query, "exact")
        assert result.value == pytest.approx(whole.value, rel=1e-8, abs=0), seed
        ways.update(" ".join(note.split()[:2]) for note in result.explanation)
    assert ways >= {"Left out", "Lumped the", "Counted the", "The chain", "The event"}


def depots(stocks):
    """Parts that are away pass two stages, so their number is Poisson. The chain has no bounds."""
    m, short = rr.Model("depots"), []
    for i, stock in enumerate(stocks):
        sent, worked = m.variable(f"sent{i}"), m.variable(f"worked{i}")
        m.transition(f"send{i}", 1 + i / 4, {sent: +1})
        m.transition(f"arrive{i}", sent, {sent: -1, worked: +1})
        m.transition(f"return{i}", 2 * worked, {worked: -1})
        short.append(rr.maximum(sent + worked - stock, 0))
    return m, short


def shortage(stocks, time):
    away, counts = 1.5 - 2 * math.exp(-time) + math.exp(-2 * time) / 2, np.arange(100)
    return sum(poisson.pmf(counts + stock, (1 + i / 4) * away) @ counts for i, stock in enumerate(stocks))


def test_the_terms_of_a_reward_are_solved_one_by_one():
    m, short = depots(stocks := (12, 13, 15, 16))
    cost, words = 3 * sum(short) / 2, "sum of 4 terms"
    total = quad(lambda time: shortage(stocks, time), 0, 5, epsabs=0)[0]
    assert solved(m.value_at(cost, 5), words) == pytest.approx(1.5 * shortage(stocks, 5), rel=1e-6, abs=0)
    assert solved(m.time_average(cost, 5), words) == pytest.approx(1.5 * total / 5, rel=1e-6, abs=0)
    assert solved(m.long_run(cost), words) == pytest.approx(1.5 * shortage(stocks, math.inf), rel=1e-6, abs=0)


def test_a_term_may_be_negative_or_constant():
    m, down = components(rates := np.linspace(0.1, 0.5, 13), repair=0)
    spent = (1 + np.expm1(-rates) / rates).sum()
    assert solved(m.time_average(2 + sum(down), 1), "sum of 13 terms") == pytest.approx(2 + spent)
    assert solved(m.time_average(13 - sum(down), 1)) == pytest.approx(13 - spent)


def test_terms_may_share_a_cause():
    """Each unit sees only the weather, so the pair of them is a chain of four states."""
    m = rr.Model("weather")
    storm, rates = m.variable("storm", high=1), np.linspace(1e-3, 2e-3, 30)
    m.transition("breaks", 0.1, {storm: +1})
    m.transition("clears", 1, {storm: -1})
    units, shares = m.array("down", 30, high=1), []
    for i, (x, rate) in enumerate(zip(units, rates, strict=True)):
        m.transition(f"fail{i}", rate * (1 + 9 * storm), {x: +1})
        m.transition(f"mend{i}", 2, {x: -1}, when=storm == 0)
        moves = np.array([[0, rate, 0.1, 0], [2, 0, 0, 0.1], [1, 0, 0, 10 * rate], [0, 1, 0, 0]])
        shares.append(expm((moves - np.diag(moves.sum(axis=1))) * 100)[0, [1, 3]].sum())
    cost = sum((1 + i) * x for i, x in enumerate(units))
    mean = np.arange(1, 31) @ shares
    assert solved(m.long_run(cost), "sum of 30 terms") == pytest.approx(mean)
    assert solved(m.value_at(cost, 100)) == pytest.approx(mean)
    assert solved(m.long_run(cost, per=4)) == pytest.approx(mean / 4)
    assert solved(m.long_run(cost, per=storm)) == pytest.approx(mean * 11)
    assert solved(m.long_run(cost, per=sum(units))) == pytest.approx(mean / sum(shares))
