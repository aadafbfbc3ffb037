"""The importances `composed` and `mean-field`, on chains whose answers are known in closed form."""

import math

import pytest
from audit import large

import rarerust as rr

OPTIONS = {"rel_error": 0.03, "seed": 1}


def assert_right(result, value):
    assert result.converged, result
    assert abs(result.value - value) < 4 * result.std_error


def chosen(result):
    return next(note for note in result.explanation if note.startswith("Chose"))


GUIDES = {"composed": large.ring, "mean-field": large.pipeline}


@pytest.mark.parametrize("name", GUIDES)
def test_auto_takes_a_guide_that_is_exact_and_needs_no_other(name):
    problem = GUIDES[name]()
    result = rr.estimate(problem.query, max_states=1000, **OPTIONS)
    assert_right(result, problem.answer)
    assert f"importance {name}" in chosen(result)
    assert not any(note.startswith("A coarse chain") for note in result.explanation)


@pytest.mark.parametrize("name", GUIDES)
def test_the_bits_are_the_same_on_any_threads_from_a_checkpoint_and_for_the_guide_passed_on(name, tmp_path):
    query, options = GUIDES[name]().query, {"replications": 300, "seed": 2}
    first = rr.estimate(query, importance=name, threads=2, **options)
    saved = [rr.estimate(query, importance=name, threads=1, checkpoint=tmp_path / "run", **options) for _ in range(2)]
    again = rr.estimate(query, importance=first.importance, **options)
    assert [result.value for result in (*saved, again)] == [first.value] * 3


def test_a_long_sum_of_unlike_weights_is_composed_by_a_tilt():
    problem = large.book()
    assert_right(rr.estimate(problem.query, importance="composed", **OPTIONS), problem.answer)


@pytest.mark.parametrize("name", GUIDES)
def test_a_guide_that_is_not_exact_is_trusted_only_beside_a_coarse_chain(name):
    m = rr.Model("contagion")
    counts = [m.variable(f"n{i}", high=9) for i in range(4)]
    for i, n in enumerate(counts):
        m.transition(f"up{i}", 0.3 + 0.02 * counts[i - 1] ** 2, {n: +1})
        m.transition(f"down{i}", n, {n: -1})
    query = m.value_at(sum(counts) >= 9, 2)
    assert_right(rr.estimate(query, importance=name, **OPTIONS), rr.estimate(query, "exact").value)
    result = rr.estimate(query, "weight-windows", importance=name, biasing="zero-variance", replications=500, seed=1)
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


def test_the_last_survivor_of_a_shrinking_population_has_an_even_weight():
    m = rr.Model("cure")
    cells = m.variable("cells", initial=300)
    m.transition("divide", 0.2 * cells, {cells: +1})
    m.transition("die", cells, {cells: -1})
    shrinking = math.exp(-0.8 * 30)
    one = 0.8 * shrinking / (1 - 0.2 * shrinking)  # Kendall (1948)
    result = rr.estimate(m.value_at(cells > 0, 30), importance="mean-field", replications=1000, seed=1)
    assert result.rel_error < 0.02
    assert abs(result.value + math.expm1(300 * math.log1p(-one))) < 4 * result.std_error
