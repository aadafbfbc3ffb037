"""The importances `composed` and `mean-field`, on chains whose answers are known in closed form."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import poisson

import rarerust as rr

OPTIONS = {"rel_error": 0.03, "seed": 1}


def assert_right(result, value):
    assert result.converged, result
    assert abs(result.value - value) < 4 * result.std_error


def chosen(result):
    return next(note for note in result.explanation if note.startswith("Chose"))


def ring(count=24, time=3):
    """Three neighbours in a ring of unlike links are down. Each feels the next by a millionth, so no proof applies."""
    m = rr.Model("ring")
    down, rates = [m.variable(f"link{i}", high=1) for i in range(count)], np.geomspace(1e-4, 1e-3, count)
    for i, (x, rate) in enumerate(zip(down, rates, strict=True)):
        m.transition(f"fail{i}", rate * (1 + 1e-6 * down[i - 1]), {x: +1})
        m.transition(f"mend{i}", 1, {x: -1})
    chances = rates / (1 + rates) * -np.expm1(-(1 + rates) * time)
    cuts = [down[i] + down[i - 1] + down[i - 2] == 3 for i in range(count)]
    runs = chances * np.roll(chances, 1) * np.roll(chances, 2)
    return m.value_at(rr.any_of(cuts), time), (runs * (1 - np.roll(chances, 3))).sum()


def pipeline(stages=7, level=45, time=6):
    """Molecules pass through first-order stages, so the product is Poisson's."""
    m = rr.Model("pipeline")
    counts, rates = [m.variable(f"m{i}") for i in range(stages + 1)], np.linspace(1, 3, stages)
    m.transition("make", 5, {counts[0]: +1})
    drift = np.zeros((stages + 2, stages + 2))
    drift[0, -1] = 5
    for i, rate in enumerate(rates):
        m.transition(f"stage{i}", rate * counts[i], {counts[i]: -1, counts[i + 1]: +1})
        drift[i, i], drift[i + 1, i] = -rate, rate
    return m.reach(counts[-1] >= level, within=time), poisson.sf(level - 1, expm(drift * time)[stages, -1])


GUIDES = {"composed": ring, "mean-field": pipeline}


@pytest.mark.parametrize("name", GUIDES)
def test_auto_takes_a_guide_that_is_exact_and_needs_no_other(name):
    query, value = GUIDES[name]()
    result = rr.estimate(query, max_states=1000, **OPTIONS)
    assert_right(result, value)
    assert f"importance {name}" in chosen(result)
    assert not any(note.startswith("A coarse chain") for note in result.explanation)


@pytest.mark.parametrize("name", GUIDES)
def test_the_bits_are_the_same_on_any_threads_from_a_checkpoint_and_for_the_guide_passed_on(name, tmp_path):
    query, options = GUIDES[name]()[0], {"replications": 300, "seed": 2}
    first = rr.estimate(query, importance=name, threads=2, **options)
    saved = [rr.estimate(query, importance=name, threads=1, checkpoint=tmp_path / "run", **options) for _ in range(2)]
    again = rr.estimate(query, importance=first.importance, **options)
    assert [result.value for result in (*saved, again)] == [first.value] * 3


def test_a_long_sum_of_unlike_weights_is_composed_by_a_tilt():
    m = rr.Model("book")
    weights, lost = range(3, 63, 2), [m.variable(f"loan{i}", high=1) for i in range(30)]
    law, chance = np.ones(1), -math.expm1(-0.02)
    for i, (weight, x) in enumerate(zip(weights, lost, strict=True)):
        m.transition(f"default{i}", 0.02, {x: +1})
        law = np.convolve(law, [1 - chance, *[0] * (weight - 1), chance])
    query = m.reach(sum(weight * x for weight, x in zip(weights, lost, strict=True)) >= 400, within=1)
    assert_right(rr.estimate(query, importance="composed", **OPTIONS), law[400:].sum())


@pytest.mark.parametrize("name", GUIDES)
def test_a_guide_that_is_not_exact_is_not_trusted_alone(name):
    m = rr.Model("contagion")
    counts = [m.variable(f"n{i}", high=9) for i in range(4)]
    for i, n in enumerate(counts):
        m.transition(f"up{i}", 0.3 + 0.02 * counts[i - 1] ** 2, {n: +1})
        m.transition(f"down{i}", n, {n: -1})
    result = rr.estimate(m.value_at(sum(counts) >= 9, 2), importance=name, replications=500, seed=1)
    assert not result.converged
    assert any("may miss a route" in warning for warning in result.warnings)


def test_a_second_well_in_an_independent_block_is_not_overlooked():
    m = rr.Model("thrashing")
    x, y = m.variable("x", high=140), m.variable("y", high=137)
    m.transition("x up", 1, {x: +1})
    m.transition("x down", rr.where(x > 103, 0.184, 1.77), {x: -1})
    m.transition("y up", 1, {y: +1})
    m.transition("y down", 2, {y: -1})
    query = m.long_run(rr.maximum(x - 70, 0))
    assert_right(rr.estimate(query, max_states=50, **OPTIONS), rr.estimate(query, "exact").value)


@pytest.mark.parametrize("name", GUIDES)
def test_fluids_are_refused(name):
    with pytest.raises(rr.RarerustError, match="fluids"):
        rr.estimate(rr.models.flow_line(level=1).queries["overflow"], "weight-windows", importance=name)
