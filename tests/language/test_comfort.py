"""Reactions, arrays, lookups, jumps that set a variable, and declaring a name again."""

import math
import pickle

import numpy as np
import pytest

import rarerust as rr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def exact(query):
    return rr.estimate(query, "exact").value


def rates_at_start(m):
    table = rr.tabulate(m)
    edges = slice(*table.offsets[:2])
    return {tuple(table.states[to]): rate for to, rate in zip(table.successors[edges], table.rates[edges], strict=True)}


def test_a_reaction_counts_the_ways_to_choose_its_reactants():
    m = rr.Model()
    a, b, c = m.array("s", 3, initial=[7, 4, 0], high=9)
    m.reaction("list", [a, b, a], c, 0.5)
    m.reaction("counts", {a: 3, c: 0}, [], 2)
    m.reaction("catalysed", b, {b: 1, c: 2}, 3)
    m.reaction("source", [], [a], 5)
    m.reaction("lacking", {b: 5}, [c], 1)
    assert rates_at_start(m) == pytest.approx(
        {(5, 3, 1): 0.5 * math.comb(7, 2) * 4, (4, 4, 0): 2 * math.comb(7, 3), (7, 4, 2): 12, (8, 4, 0): 5}
    )


def test_a_jump_sets_a_variable_from_the_state_before():
    m = rr.Model()
    x, y = m.array("x", 2, initial=[1, 3], high=3)
    m.transition("swap", 1, {x: rr.to(y), y: rr.to(x)})
    m.transition("clear", 2, {x: +1, y: rr.to(0)})
    assert rates_at_start(m) == {(3, 1): 1, (2, 0): 2}
    assert "x[0] -> x[0] + 1, x[1] -> 0" in str(m)


def test_a_clock_sets_a_variable():
    m = rr.Model()
    down = m.variable("down", high=1)
    m.transition("fail", 1, {down: rr.to(1)})
    m.clock("scrub", rr.delays.fixed(2), {down: rr.to(0)})
    assert rr.estimate(m.value_at(down, 2.5), seed=1).value == pytest.approx(-math.expm1(-0.5), rel=0.05)


def test_an_array_has_named_elements_with_values_of_their_own():
    m = rr.Model()
    x = m.array("x", (2, 3), initial=[[0], [1]], high=[1, 2, m.parameter("n", 5)])
    assert [each.name for each in m.variables][2:4] == ["x[0,2]", "x[1,0]"]
    assert m.bounds(m.parameters)[2:4] == [(0, 0, 5), (1, 0, 1)]
    assert x[1, 2] is m["x[1,2]"]
    assert exact(m.value_at(x.sum() + sum(x[1]), 0)) == pytest.approx(6)


@pytest.mark.parametrize("size", [1, 2, 3, 8, 11])
def test_a_lookup_gives_each_value(size):
    m = rr.Model()
    i = m.variable("i", initial=m.parameter("start", 0), high=size - 1)
    query = m.value_at(rr.lookup([k * k + i + 1 for k in range(size)], i), 0)
    assert [exact(query.with_parameters(start=k)) for k in range(size)] == pytest.approx(
        [k * k + k + 1 for k in range(size)]
    )


def test_a_rate_that_is_looked_up_gives_the_product_form():
    m, service = rr.Model(), np.array([0, 2, 3, 5.0])
    q = m.variable("q", high=6)
    m.transition("arrive", 1, {q: +1})
    m.transition("serve", rr.lookup(service, rr.minimum(q, 3)), {q: -1})
    weights = np.cumprod([1, *(1 / service[min(k, 3)] for k in range(1, 7))])
    assert exact(m.long_run(q == 6)) == pytest.approx(weights[-1] / weights.sum())


@pytest.mark.parametrize("place", ["rate", "guard of a clock", "target"])
def test_an_index_that_later_gets_out_of_range_is_refused(place):
    m = rr.Model()
    q = m.variable("q", high=m.parameter("size", 2))
    found = rr.lookup([1, 2, 3], q)
    m.transition("arrive", found if place == "rate" else 1, {q: +1})
    m.clock("leave", rr.delays.exponential(1), {q: -1}, when=found > 1 if place == "guard of a clock" else None)
    query = m.reach(found >= 3 if place == "target" else q >= 2, within=1)
    assert exact(query) > 0
    with pytest.raises(rr.ModelError, match=r"index q of a lookup in 3 values .* from 0 to 3"):
        exact(pickle.loads(pickle.dumps(query)).with_parameters(size=3))
    with pytest.warns(UserWarning, match="Variable 'q'"):
        m.variable("q")
    with pytest.raises(rr.ModelError, match="from 0 to inf"):
        exact(query)


def test_indices_that_the_bounds_keep_in_range():
    m = rr.Model()
    q, free = m.variable("q", high=5), m.variable("free", low=None)
    for index in (q // 2, free % 3, (q > 1) + (free > 0), rr.where(q > 1, 2, 0), abs(q // 2 - 2), 2 - q // 2, 1):
        m.value_at(rr.lookup([1, 2, 3], index), 1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, q: m.transition("t", rr.lookup([1, 2, 3, 4], q - 1), {q: 1}), "from -1 to 2"),
        (lambda m, q: m.reach(rr.lookup([1, 2], q) > 1), "must be from 0 to 1"),
        (lambda m, q: m.reach(rr.lookup([1], q) > 1), "must be from 0 to 0"),
        (lambda m, q: m.reach(rr.lookup([1, 2, 3], q / 2) > 1), "whole number"),
        (lambda m, q: rr.lookup([1, 2], -1), "from 0 to 1, not -1"),
        (lambda m, q: rr.lookup(q, [1, 2]), "takes a list"),
        (lambda m, q: rr.lookup({0: 1}, q), "takes a list"),
        (lambda m, q: m.transition("t", 1, {q: rr.to(0.5)}), "new value of 'q'.*whole"),
        (lambda m, q: m.transition("t", rr.to(1), {q: 1}), "only stand alone in a jump"),
        (lambda m, q: m.reaction("r", [2 * q], [], 1), "reactants of reaction 'r' must be variables"),
        (lambda m, q: m.reaction("r", q, None, 1), r"products.*\[\] for none"),
        (lambda m, q: m.reaction("r", {q: 1.5}, [], 1), "count of 'q'"),
        (lambda m, q: m.reaction("r", {q: -1}, [], 1), "count of 'q'"),
        (lambda m, q: m.reaction("r", q, [], -1), "'r' has the rate -1"),
        (lambda m, q: m.array("x", 0), "shape of array 'x'"),
        (lambda m, q: m.array("x", q), "shape of array 'x'"),
        (lambda m, q: m.array("x", 3, high=[1, 2]), "'high' of array 'x'"),
        (lambda m, q: m.array("x", 2, initial=[0, 5], high=1), r"'x\[1\]' starts at 5"),
        (lambda m, q: m.parameter("q", 1), "already has a variable called 'q'"),
        (lambda m, q: m.parameter("t", -1), "'within'.*not negative"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_model_alone(mistake, message):
    m = rr.Model()
    q = m.variable("q", high=3)
    m.reach(q > 1, within=m.parameter("t", 1))
    before = str(m)
    with pytest.raises(rr.ModelError, match=message):
        mistake(m, q)
    assert str(m) == before


def cell(m, rate=1.0, high=1, size=2, pace=1, speed=1, period=1):
    x, y = m.array("x", size, high=high), m.fluid("y")
    m.transition("fail", pace * m.parameter("rate", rate), {x[0]: +1}, when=(x[1] < 1) & (x[0] < 9))
    m.reaction("pair", [x[1], x[1]], [], 1)
    m.clock("scrub", rr.delays.fixed(period), {x[0]: rr.to(0)})
    m.drift({y: speed * x[0]})
    m.value_at(x[0], 1, name="down")
    return m


def test_the_same_cell_again_changes_nothing():
    assert str(cell(cell(rr.Model()))) == str(cell(rr.Model()))


@pytest.mark.parametrize(
    ("change", "subject"),
    [
        ({"rate": 2}, "Parameter 'rate'"),
        ({"high": 3}, "Array 'x'"),
        ({"pace": 2}, "Transition 'fail'"),
        ({"period": 2}, "Clock 'scrub'"),
        ({"speed": 2}, "The drift of 'y'"),
    ],
)
def test_an_edited_cell_replaces_with_a_warning(change, subject):
    m = cell(rr.Model())
    with pytest.warns(UserWarning, match=f"{subject} was declared before") as seen:
        cell(m, **change)
    assert [each.filename for each in seen] == [__file__]
    assert str(m) == str(cell(rr.Model(), **change))


def test_an_array_that_shrinks_is_warned_of():
    with pytest.warns(UserWarning, match=r"x\[2\].*make the model anew"):
        cell(cell(rr.Model(), size=3))


def test_an_earlier_query_follows_the_new_declarations():
    m = rr.Model()
    x = m.variable("x", high=1)
    m.transition("fail", m.parameter("rate", 1), {x: +1})
    query = m.value_at(x, 1)
    assert exact(query) == pytest.approx(-math.expm1(-1))
    with pytest.warns(UserWarning, match="Parameter 'rate'"):
        m.parameter("rate", 2)
    with pytest.warns(UserWarning, match="Variable 'x'"):
        assert m.variable("x", high=60) is x
    assert exact(query) == pytest.approx(2)


def test_a_file_lets_only_its_queries_be_replaced(tmp_path):
    (path := tmp_path / "m.prism").write_text("ctmc module a x : [0..1]; [] x=0 -> 1 : (x'=1); endmodule")
    m = rr.load(path)
    m.value_at(m["x"], 1, name="q")
    assert m.value_at(m["x"], 2, name="q") is m.queries["q"]
    with pytest.raises(rr.ModelError, match="Duplicate"):
        m.variable("x", high=1)
    with pytest.raises(rr.ModelError, match="Duplicate"):
        m.transition(m.transitions[0].name, 1, {m["x"]: 1})
