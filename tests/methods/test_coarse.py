"""Routes that no ordinary path takes, which the coarse chain must find from the rates."""

from functools import reduce
from itertools import permutations

import numpy as np
import pytest
from audit import large
from scipy.special import gammaln
from scipy.stats import poisson

import rarerust as rr


def assert_right(result, value):
    assert result.converged
    assert abs(result.value - value) < 4 * result.std_error


def axes(result):
    return next(note for note in result.explanation if note.startswith("A coarse chain")).split("Its axes: ")[1]


def test_a_bottleneck_backs_up():
    loss, right = (problem := large.line()).query, problem.answer
    assert right > 3 * 0.1**8  # which the first machine alone would lose
    assert_right(rr.estimate(loss, max_states=500, rel_error=0.03, seed=1), right)


def test_a_rare_mode_gets_an_axis_and_a_later_call_can_ask_for_the_same_guide(tmp_path):
    query, right = (problem := large.crisis()).query, problem.answer
    result = rr.estimate(query, rel_error=0.03, seed=1)
    assert_right(result, right)
    assert "crisis" in axes(result)
    options = {"importance": result.importance, "rel_error": 0.03, "seed": 2, "checkpoint": tmp_path / "run"}
    again = rr.estimate(query, threads=1, **options)
    assert_right(again, right)
    assert "crisis" in axes(again)
    assert rr.estimate(query, **options).value == again.value


def test_a_seed_fixes_the_bits_on_any_number_of_threads():
    query = large.crisis().query
    one, two = (rr.estimate(query, importance="coarse", rel_error=0.05, seed=3, threads=n) for n in (1, 2))
    assert one.value == two.value


def test_a_rare_jump_that_also_moves_the_event_is_found():
    """Only the variant's outbreaks grow large, and its total progeny has a closed form."""
    m = rr.Model("outbreak")
    wild, variant, cases = m.variable("wild", initial=1), m.variable("variant"), m.variable("cases")
    m.transition("infect", 1e-3 * wild, {wild: +1})
    m.transition("recover", wild, {wild: -1})
    m.transition("mutate", 1e-9 * wild, {variant: +1, cases: +1})
    m.transition("variant infects", 0.9 * variant, {variant: +1, cases: +1})
    m.transition("variant recovers", variant, {variant: -1})
    n, p = np.arange(59), 0.9 / 1.9
    births = np.exp(gammaln(2 * n + 1) - gammaln(n + 1) - gammaln(n + 2)) * p**n * (1 - p) ** (n + 1)
    result = rr.estimate(m.reach(cases >= 60, before=wild + variant == 0), max_states=50, rel_error=0.03, seed=1)
    assert_right(result, 1e-9 / (1 - 1e-3) * (1 - births.sum()))


def test_like_variables_share_an_axis_though_no_proof_lumps_them():
    """A Moran population crosses a valley of two mutations, at either of three loci first."""

    def valley(kinds):
        m = rr.Model("valley")
        wild, best = m.variable("wild", initial=59, high=60), m.variable("best", high=60)
        singles = [m.variable(f"single{i}", initial=int(i == 0), high=60) for i in range(kinds)]
        fitness = {wild: 1, best: 1.3, **dict.fromkeys(singles, 0.7)}
        total = sum(w * n for n, w in fitness.items())
        for a, b in permutations(fitness, 2):
            m.transition(f"{a} replaces {b}", fitness[a] * a * b / total, {a: +1, b: -1})
        for n in singles:
            m.transition(f"to {n}", 3e-7 / kinds * wild, {wild: -1, n: +1})
            m.transition(f"from {n}", 1e-7 * n, {n: -1, best: +1})
        return m.reach(best == 60, before=wild == 60)

    result = rr.estimate(valley(6), max_states=50, rel_error=0.03, seed=1)
    assert_right(result, rr.estimate(valley(1), "exact").value)
    assert axes(result) == "wild; best; single0 + single1 + … + single5."


def test_a_rare_jump_is_tried_although_its_variable_often_changes():
    """An error is copied around a ring, and many of those that spread to the panel began outside it."""
    m = rr.Model("rumour")
    wrong = [m.variable(f"wrong{i}", high=1) for i in range(14)]
    for i, x in enumerate(wrong):
        m.transition(f"err{i}", 1e-7 * (1 + i % 3), {x: +1})
        m.transition(f"check{i}", 0.6 + 0.1 * (i % 4), {x: -1})
        for step, rate in ((1, 0.3), (3, 0.15)):
            m.transition(f"copy{i}_{step}", rate, {x: wrong[i - step] - x})
    query = m.value_at(wrong[0] + wrong[5] + wrong[9] == 3, 6)
    result = rr.estimate(query, importance="coarse", rel_error=0.03, seed=1)
    assert_right(result, rr.estimate(query, "exact").value)
    assert "wrong1" in axes(result)


def test_growth_after_a_rare_jump_withholds_convergence():
    m = rr.Model("seeded")
    x, n = m.variable("x", initial=18), m.variable("n")
    for name, rate, jump in (("come", 0.8, {x: +1}), ("go", 1.75 * x, {x: -1}), ("grow", 0.7 * n + 6e-11, {n: +1})):
        m.transition(name, rate, jump)
    result = rr.estimate(m.value_at(1 + n, time=37), max_states=50, rel_error=0.03, seed=1)  # which is 16
    assert not result.converged
    assert any("grows too fast" in warning or "beyond the table" in warning for warning in result.warnings)


def test_a_trap_beyond_the_table_withholds_convergence():
    m = rr.Model("trap")
    x, y = m.variable("x", high=25), m.variable("y", high=3)
    for name, rate, jump in (("up", 1, {x: +1}), ("down", 4, {x: -1}), ("on", 1, {y: +1}), ("off", y, {y: -1})):
        m.transition(name, rate, jump, when=x < 25)
    assert rr.estimate(m.long_run(x == 0), "simulate", max_states=30, rel_error=0.03, seed=1).converged is False


def test_a_trap_that_a_guided_path_falls_into_withholds_convergence():
    m = rr.Model("trap")
    x, y = m.variable("x", initial=1, high=19), m.variable("y", high=27)
    for name, rate, jump in (("come", 1.47, {x: +1}), ("go", 5.05, {x: -1}), ("up", 1, {y: +1})):
        m.transition(name, rate, jump, when=y < 27)
    m.transition("down", rr.where(y > 15, 0.33, 2.26), {y: -1}, when=y < 27)
    assert not rr.estimate(m.long_run(1 + 1e8 * (y >= 27)), max_states=50, rel_error=0.03, seed=1).converged


def test_a_deadlock_gets_an_axis_for_each_role():
    m = rr.Model("table")
    hungry, holding = ([m.variable(f"{role}{i}", high=1) for i in range(7)] for role in ("hungry", "holding"))
    for i, (wants, holds) in enumerate(zip(hungry, holding, strict=True)):
        m.transition(f"hunger{i}", 0.3 + i / 50, {wants: +1}, when=holds == 0)
        m.transition(f"left{i}", 1.5, {wants: -1, holds: +1})
        m.transition(f"right{i}", 6, {holds: -1}, when=holding[i - 1] == 0)
    query = m.reach(rr.all_of([*(x == 1 for x in holding), *(x == 0 for x in hungry)]), within=1)
    result = rr.estimate(query, importance="coarse", rel_error=0.03, seed=1)
    assert_right(result, rr.estimate(query, "exact").value)
    assert "hungry0 + hungry1 + … + hungry6; holding0 + holding1 + … + holding6" in axes(result)


@pytest.mark.slow
def test_cells_that_stop_short_are_no_trap():
    """A server polls twelve stations. In most states on the edge of the cells, every jump leads beyond them."""
    m = rr.Model("polling")
    at, full = m.variable("at", high=11), [m.variable(f"full{i}", high=1) for i in range(12)]
    m.transition("pass", 200, {at: rr.where(at < 11, 1, -11)}, when=sum(x * (at == i) for i, x in enumerate(full)) == 0)
    for i, x in enumerate(full):
        m.transition(f"arrive{i}", 0.08, {x: +1})
        m.transition(f"serve{i}", 1, {x: -1}, when=at == i)
    query = m.long_run(full[0] == 1)
    assert_right(rr.estimate(query, max_states=500, rel_error=0.03, seed=1), rr.estimate(query, "exact").value)


def test_fluids_are_refused():
    m = rr.Model("buffer")
    on, level = m.variable("on", high=1), m.fluid("level")
    m.transition("on", 1, {on: +1})
    m.transition("off", 3, {on: -1})
    m.drift({level: 2 * on - 1})
    with pytest.raises(rr.RarerustError, match="fluids"):
        rr.estimate(m.reach(level >= 5, within=10), "weight-windows", importance="coarse")


def test_each_kind_of_clause_gets_an_axis():
    """The counts are independent and Poisson, so the law of their sum while none is high is a convolution."""
    m, means = rr.Model("racks"), 0.02 * (1 + np.arange(12) / 12)
    counts = [m.variable(f"n{i}") for i in range(12)]
    for i, n in enumerate(counts):
        m.transition(f"up{i}", means[i], {n: +1})
        m.transition(f"down{i}", n, {n: -1})
    laws = poisson.pmf(np.arange(4), means[:, None] * -np.expm1(-1))
    right = 1 - reduce(np.convolve, laws)[:6].sum()
    query = m.value_at(rr.any_of(n >= 4 for n in counts) | (sum(counts) >= 6), 1)
    result = rr.estimate(query, importance="coarse", rel_error=0.03, seed=1)
    assert_right(result, right)
    assert axes(result).count("a clause on") == 2
