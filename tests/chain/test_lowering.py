import itertools
import math

import pytest

import rarerust as rr
from rarerust.chain.lowering import lowered
from rarerust.language.symbolic import TIME_LEFT, After, Rate


@pytest.fixture
def m():
    model = rr.Model()
    model.variable("x", high=model.parameter("size", 4))
    model.variable("y", low=-1)
    model.parameter("k", 0.5)
    return model


def evaluate(model, tree, *state):
    graph = lowered(model)
    return graph.evaluate(graph.lower(tree), model.parameters, state)


def operations(graph, node):
    return [graph.nodes[node][0], *(op for operand in graph.operands(node) for op in operations(graph, operand))]


def depth(graph, node):
    return max((1 + depth(graph, operand) for operand in graph.operands(node)), default=0)


@pytest.mark.parametrize(
    "rule",
    [
        lambda x, y: (2, 1, 0),
        lambda x, y: (2, -2, 1),
        lambda x, y: (3 * x, -1, 0),
        lambda x, y: (3 * x, -2, 0),
        lambda x, y: (x * y**2, -1, -1),
        lambda x, y: (x + 1, -1, 0),
        lambda x, y: (1, -x, 0),
        lambda x, y: (1, y, -x),
        lambda x, y: (1, 0, 0),
    ],
)
def test_a_rate_is_zero_exactly_where_the_transition_is_disabled(m, rule):
    rate, dx, dy = rule(m["x"], m["y"])
    m.transition("t", rate, {m["x"]: dx, m["y"]: dy}, when=m["y"] != 2)
    for x, y in itertools.product(range(5), range(-1, 6)):
        rate, dx, dy = rule(x, y)
        enabled = y != 2 and 0 <= x + dx <= 4 and y + dy >= -1 and (dx or dy)
        assert evaluate(m, Rate(0), x, y) == (rate if enabled else 0)


def test_mass_action_needs_no_test_and_its_constants_come_first(m):
    m.transition("t", m["x"] * m["k"] * m["y"] * 3, {m["x"]: -1})
    graph = lowered(m)
    assert sorted(operations(graph, graph.rates[0])) == [
        "checked",
        "const",
        *["mul"] * 3,
        "parameter",
        *["variable"] * 2,
    ]
    assert any(graph.is_fixed(i) and node[0] == "mul" for i, node in enumerate(graph.nodes))


def test_after_sees_the_jump_and_shares_the_rest(m):
    x, y = m["x"], m["y"]
    m.transition("swap", 1 + x, {x: y - x, y: x - y})
    m.transition("up", 1, {y: 1})
    assert evaluate(m, After(10 * x + y, 0), 1, 3) == 31
    assert evaluate(m, After(x > y, 0) & (x < y).sympy, 1, 3) == 1
    assert evaluate(m, Rate(1) * After(Rate(0), 0), 1, 3) == 4
    assert lowered(m).lower(After(rr.exp(x), 1)) == lowered(m).lower(rr.exp(x))


def test_invalid_rates_and_jumps_are_nan_and_explained(m):
    x, y = m["x"], m["y"]
    m.transition("shrink", 2 - x, {y: 1})
    m.transition("halve", 1, {y: -y / 2}, when=x == 1)
    m.transition("blow", 1 / abs(y - 7), {y: 1})
    graph = lowered(m)
    assert math.isnan(evaluate(m, Rate(0), 3, 0))
    assert math.isnan(evaluate(m, Rate(1), 1, 3))
    assert "'shrink' has the rate -1 in the state (x=3, y=0)" in graph.explain([3, 0], m.parameters)
    assert "'halve' changes 'y' by -1.5 in the state (x=1, y=3)" in graph.explain([1, 3], m.parameters)
    assert "'blow' has the rate inf" in graph.explain([0, 7], m.parameters)
    assert graph.explain([0, 3], m.parameters) is None


def test_evaluation_never_raises(m):
    x = m["x"]
    assert [evaluate(m, e, 0, 0) for e in (1 / x, -rr.log(x), rr.exp(x + 1000), rr.floor(1 / x))] == [math.inf] * 4
    assert all(math.isnan(evaluate(m, e, 0, 0)) for e in (x / x, rr.sqrt(x - 1), (x - 1) ** 0.3, 1 % x))


def test_bounds_follow_the_parameters(m):
    assert m.bounds({"size": 9}) == [(0, 0, 9), (0, -1, math.inf)]
    with pytest.raises(rr.ModelError, match="upper bound of variable 'x'"):
        m.bounds({"size": 2.5})


def test_the_graph_is_kept_until_the_model_changes(m):
    graph = lowered(m)
    m.reach(m["x"] > 1)
    assert lowered(m) is graph
    assert graph.nodes[graph.lower(TIME_LEFT)] == ("time", 0, 0, 0, 0)
    m.transition("t", 1, {m["x"]: 1})
    assert len(lowered(m).rates) == 1


def test_a_long_sum_is_a_balanced_tree():
    model = rr.Model()
    total = sum(model.variable(f"x{i}") for i in range(2000))
    assert depth(lowered(model), lowered(model).lower(total)) == 11
    assert evaluate(model, total, *range(2000)) == sum(range(2000))
