"""The learned importance and the policy of `auto`, with the table taken away, against the exact solver.

A comparison at four standard errors raises a false alarm about once in 15,000 seeds.
"""

import pickle

import pytest
import scipy.linalg  # noqa: F401  (so that its threads are among those listed)
import shapes
from threadpoolctl import threadpool_info, threadpool_limits

import rarerust as rr
from rarerust.chain.trace import Trace

NO_TABLE = {"max_states": 20, "rel_error": 0.05, "seed": 1, "max_seconds": 120}


def assert_agrees(result, query):
    assert result.converged, result
    assert abs(result.value - rr.estimate(query, "exact").value) < 4 * result.std_error


@pytest.mark.parametrize("shape", shapes.SHAPES, ids=lambda shape: shape.__name__)
def test_auto_needs_no_help(shape):
    query = shape()
    assert_agrees(rr.estimate(query, **NO_TABLE), query)


def test_each_way_to_fail_is_found():
    query = shapes.rival_ways()
    result = rr.estimate(query, importance="learned", **NO_TABLE)
    assert_agrees(result, query)
    assert any("2 ways to fail" in note for note in result.explanation)


def test_interchangeable_components_share_an_axis():
    (named, outage), (counted, its_outage) = shapes.stormy(1e-12, components=28), shapes.stormy(1e-12)
    result = rr.estimate(named.mean_time_to(outage), importance="learned", **NO_TABLE)
    assert_agrees(result, counted.mean_time_to(its_outage))
    assert [len(term.axes) for term in result.importance.terms.values()] == [2]


def test_components_that_differ_keep_their_axes():
    m = rr.Model("uneven")
    queues = [m.variable(f"q{i}", initial=int(i == 0), high=12) for i in range(3)]
    for q in queues:  # Alike, but it matters how the customers are spread over them.
        m.transition(f"arrive {q}", 1, {q: +1})
        m.transition(f"serve {q}", 4, {q: -1})
    query = m.reach(sum(queues) >= 12, before=sum(queues) == 0)
    result = rr.estimate(query, importance="learned", **NO_TABLE)
    assert_agrees(result, query)
    assert [len(term.axes) for term in result.importance.terms.values()] == [4]


def test_the_threads_of_numpy_change_no_bit_and_are_restored():
    values = set()
    for threads in (1, 2):
        with threadpool_limits(threads):
            before = threadpool_info()
            values.add(rr.estimate(shapes.bursts(), **NO_TABLE).value)
            assert threadpool_info() == before
    assert len(values) == 1


@pytest.mark.slow
def test_pilots_get_there_although_their_paths_would_fill_the_memory(monkeypatch):
    monkeypatch.setattr(Trace, "room", staticmethod(lambda variables: 12_000))
    query = rr.models.tandem([4, 2], level=60).queries["overflow"]
    assert_agrees(rr.estimate(query, importance="learned", **NO_TABLE), query)


@pytest.mark.parametrize(("ask", "time"), [("reach", 3e5), ("value_at", 3e4)])
def test_a_stiff_model_with_a_long_horizon(ask, time):
    m = rr.Model("stiff")
    failed = [m.variable(f"x{i}", high=3) for i in (1, 2)]
    for i, x in enumerate(failed, 1):
        m.transition(f"fail{i}", i * 1e-4 * (3 - x), {x: +1})
        m.transition(f"repair{i}", i * x, {x: -1})
    down = rr.any_of([x == 3 for x in failed])
    query = m.reach(down, within=time) if ask == "reach" else m.value_at(down, time)
    assert_agrees(rr.estimate(query, importance="learned", dynamics="on-the-fly", **NO_TABLE), query)


def test_the_choice_is_explained_and_has_the_same_bits_on_any_threads():
    one, two = (rr.estimate(shapes.priorities(), threads=threads, **NO_TABLE) for threads in (1, 2))
    assert (one.value, one.steps) == (two.value, two.steps)
    for start in ("Pilot of crude", "A coarse", "Pilot of weight-windows", "Chose weight-windows", "Cross-check"):
        assert any(note.startswith(start) for note in one.explanation), start


def test_learning_is_explained_and_has_the_same_bits_on_any_threads():
    one, two = (rr.estimate(shapes.priorities(), importance="learned", threads=n, **NO_TABLE) for n in (1, 2))
    assert (one.value, one.steps) == (two.value, two.steps)
    assert any(note.startswith("Learned") for note in one.explanation)


def test_a_fit_is_passed_on_and_belongs_to_its_model():
    query = rr.models.slowdown().queries["overflow"]
    first = rr.estimate(query, importance="learned", **NO_TABLE)
    again = rr.estimate(query, importance=first.importance, **NO_TABLE)
    assert_agrees(again, query)
    assert again.steps < first.steps
    assert rr.Result.from_json(first.to_json()) == first == pickle.loads(pickle.dumps(first))
    with pytest.raises(rr.OptionError, match="another model"):
        rr.estimate(shapes.priorities(), importance=first.importance, **NO_TABLE)


def test_a_sweep_goes_on_from_the_last_point():
    query = rr.models.tandem(level=20).queries["overflow"]
    first, second = (point.result for point in rr.sweep(query, {"level": [20, 22]}, importance="learned", **NO_TABLE))
    assert_agrees(second, query.with_parameters(level=22))
    assert second.steps < first.steps


def test_auto_says_what_to_try_when_it_cannot_get_there():
    m = rr.Model("parity")
    x, y = m.variable("x"), m.variable("y")
    m.transition("up", 1, {x: +2, y: +1})
    m.transition("down", 2, {x: -2})
    result = rr.estimate(m.reach(x * x == 2 * y * y + 3, within=5), max_states=20, max_seconds=2, seed=1)
    assert not result.converged
    assert "max_seconds" in " ".join(result.warnings)
