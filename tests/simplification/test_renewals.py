"""Chains that are solved between renewals or between fixed clocks, against integrals and matrix exponentials."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import expm

import rarerust as rr


def cleared(rates, crowding=0.0):
    """Units fail, and a clearing after two stages of rate 3 renews them all. With `crowding`, all but one interact."""
    m = rr.Model()
    down, stage = [m.variable(f"down{i}", high=1) for i in range(len(rates))], m.variable("stage", high=1)
    for i, rate in enumerate(rates):
        m.transition(f"fail{i}", rate * (1 + crowding * down[max(i - 1, 1)] if crowding and i else 1), {down[i]: +1})
    m.transition("nears", 3, {stage: +1})
    m.transition("clears", 3, {stage: -1, **{x: -x for x in down}})
    return m, sum(down)


def at_least(count, rates, age):
    law = [1.0]
    for rate in rates:
        law = np.convolve(law, [math.exp(-rate * age), -math.expm1(-rate * age)])
    return law[count:].sum()


@pytest.mark.parametrize("crowding", [0, 1e-9])
def test_between_renewals_the_blocks_are_solved_for_each_age(crowding):
    rates, period = 1e-5 * (1 + np.arange(24) / 7), stats.gamma(2, scale=1 / 3)
    m, failed = cleared(rates.tolist(), crowding)
    time_down, hit = (
        integrate.quad(lambda age, weight=weight: at_least(3, rates, age) * weight(age), 0, 30, epsabs=0)[0]
        for weight in (period.sf, period.pdf)
    )
    values = {m.long_run(failed >= 3): time_down * 1.5, m.mean_time_to(failed >= 3): (2 / 3 - time_down) / hit}
    for query, value in values.items():
        result = rr.estimate(query)
        assert "Between its renewals" in " ".join(result.explanation)
        assert result.interval[0] * (1 - 1e-7) < value < result.interval[1] * (1 + 1e-7)
        assert result.converged


def inspected(period, when=None):
    m = rr.Model()
    wear, night = m.variable("wear", high=3), m.variable("night", high=1)
    m.transition("wears", 1e-3 * (1 + night), {wear: +1})
    m.clock("dusk or dawn", rr.delays.fixed(0.5), {night: 1 - 2 * night})
    m.clock("inspects", rr.delays.fixed(period), {wear: rr.where(wear < 3, -wear, 0)}, when=when and when(wear))
    return m, wear


def test_fixed_clocks_are_solved_from_one_to_the_next():
    m, wear = inspected(0.75)
    step, renewed, law = np.eye(4, k=1) - np.diag([1, 1, 1, 0]), np.eye(4)[[0, 0, 0, 3]], np.eye(4)[0]
    for quarter in range(12):
        law = law @ expm(step * 0.25e-3 * (1 + quarter // 2 % 2))
        law = law @ renewed if quarter % 3 == 2 else law
    assert rr.estimate(m.reach(wear == 3, within=3), "exact").value == pytest.approx(law[3], rel=1e-6, abs=0)
    assert rr.estimate(m.value_at(wear, 3), "exact").value == pytest.approx(3 * law[3], rel=1e-6, abs=0)
    assert rr.estimate(m.time_average(wear, 0.5), "exact").value == pytest.approx(0.25e-3)


def test_a_clock_that_waits_for_chance_has_no_schedule():
    m = inspected(0.75, when=lambda wear: wear > 0)[0]
    bounded = inspected(0.75)[0]
    bounded.clock("heals", rr.delays.fixed(1), {bounded["wear"]: -1})
    for model in (m, bounded):
        with pytest.raises(rr.OptionError, match="clock"):
            rr.estimate(model.reach(model["wear"] == 3, within=3), "exact")
