import math
import pickle
import re
from pathlib import Path

import pytest
import sympy

import rarerust as rr
from rarerust.chain.lowering import lowered


@pytest.fixture
def m():
    model = rr.Model("queue")
    q = model.variable("q", initial=1, high=model.parameter("size", 5))
    model.transition("arrive", rate=model.parameter("lambda", 0.5), jump={q: +1})
    model.transition("serve", rate=2, jump={q: -1}, when=q > 0, kind="repair")
    return model


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.variable("size"), "Duplicate name.*'size'"),
        (lambda m: m.variable(""), "non-empty string"),
        (lambda m: m.variable("x", initial=0.5), "'x' must be a whole number"),
        (lambda m: m.variable("x", initial=6, high=m["size"]), "'x' starts at 6"),
        (lambda m: m.variable("x", low=3, high=2), "lower bound 3 above"),
        (lambda m: m.variable("x", initial=2**31), "32-bit"),
        (lambda m: m.variable("x", high=m["q"]), "parameters only"),
        (lambda m: m.parameter("p", math.nan), "'p' must be a finite number"),
        (lambda m: m.parameter("p", "1"), "'p' must be a finite number"),
        (lambda m: m.parameter("p", 10**400), "'p' must be a finite number"),
        (lambda m: m.transition("t", -1, {}), "'t' has the rate -1"),
        (lambda m: m.transition("t", math.nan, {}), "'t' has the rate nan"),
        (lambda m: m.transition("t", math.inf, {}), "'t' has the rate inf"),
        (lambda m: m.transition("t", m["lambda"] - 1, {}), "'t' has the rate -0.5"),
        (lambda m: m.transition("t", 1, {m["q"]: 0.5}), "'q' in transition 't' must be a whole"),
        (lambda m: m.transition("t", 1, {m["size"]: 1}), "not the parameter size"),
        (lambda m: m.transition("t", 1, {m["q"]: 1, sympy.Symbol("q"): 1}), "twice"),
        (lambda m: m.transition("t", 1, [m["q"]]), "must map variables"),
        (lambda m: m.transition("t", 1, {}, when=True), "guard of transition 't' is the Python bool"),
        (lambda m: m.transition("t", 1, {}, kind="fail"), "Did you mean 'failure'"),
        (lambda m: m.transition("t", rr.Model().variable("q"), {}), "'t'.*'q' belongs to another model"),
        (lambda m: m.transition("t", sympy.Symbol("lamda"), {}), "Did you mean 'lambda'"),
        (lambda m: m["nothing"], "Known names: 'size', 'q', 'lambda'"),
        (lambda m: m.reach(m["q"]), "target must be a condition"),
        (lambda m: m.reach("q > 1"), "never parsed"),
        (lambda m: m.reach(m["q"] > 1, within=-1), "'within'.*not negative"),
        (lambda m: m.value_at(m["q"], time=m["q"]), "parameters only"),
        (lambda m: m.time_average(m["q"], within=0), "positive"),
        (lambda m: m.long_run(-1), "'reward'.*not negative"),
    ],
)
def test_bad_declarations_are_named_and_leave_the_model_alone(m, mistake, message):
    before = str(m)
    with pytest.raises(rr.ModelError, match=message):
        mistake(m)
    assert str(m) == before


def test_any_name_works():
    names = ["lambda", "self", "S", "Sa", "I", "E", "gamma", "μ", "a b", "time_left"]
    model = rr.Model()
    total = sum(model.parameter(name, 2**i) for i, name in enumerate(names))
    query = model.long_run(total).with_parameters(self=0)
    assert lowered(model).constant_value(query.reward, query.parameters) == 2 ** len(names) - 3


def test_overrides_accumulate_on_a_copy(m):
    query = m.reach(m["q"] >= 4, within=m["size"])
    changed = query.with_parameters(size=9).with_parameters(**{"lambda": 3})
    assert changed.parameters == {"size": 9, "lambda": 3}
    assert query.parameters == {"size": 5, "lambda": 0.5}
    assert str(changed) == "reach(q >= 4, within=size) with size=9, lambda=3"
    with pytest.raises(rr.ModelError, match="Did you mean 'size'"):
        query.with_parameters(sise=1)
    with pytest.raises(rr.ModelError, match="not negative"):
        query.with_parameters(size=-1)


def test_query_names_are_unique(m):
    made = [m.reach(m["q"] > 1, name=name) for name in (None, "reach_3", None, None)]
    assert list(m.queries.values()) == made
    again = m.mean_time_to(m["q"] > 1, name="reach")
    assert list(m.queries.values()) == [again, *made[1:]]


def test_a_pickled_query_lowers_to_the_same_graph(m):
    query = m.long_run(0.1 * (m["size"] - m["q"]), per=(m["q"] > 3) | (m["q"] < 1)).with_parameters(size=7)
    nodes = lowered(m).nodes
    copy = pickle.loads(pickle.dumps(query))
    assert lowered(copy.model).nodes == nodes
    assert (copy.reward, copy.per, copy.parameters) == (query.reward, query.per, query.parameters)


def test_the_table(m):
    assert str(m).splitlines()[-4:] == [
        "transition  rate    jump        when   kind",
        "----------  ------  ----------  -----  ------",
        "arrive      lambda  q -> q + 1",
        "serve       2       q -> q - 1  q > 0  repair",
    ]


def test_names_stay_text_in_latex(m):
    m.variable("a_b%")
    assert r"\text{lambda}" in m._repr_latex_()
    assert r"\text{a}\_\text{b}\%" in m._repr_latex_()


def test_the_examples_of_the_modelling_page_run():
    page = (Path(__file__).parents[2] / "docs" / "modelling.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["faster"].parameters["mu"] == 3


@pytest.mark.parametrize("zero", [0, 0.0])
def test_a_jump_of_zeros_is_warned_of(m, zero):
    with pytest.warns(UserWarning, match=r"'reset' changes nothing.*\{x: rr.to\(0\)\}") as seen:
        m.transition("reset", 1, {m["q"]: zero})
    assert [each.filename for each in seen] == [__file__]


@pytest.mark.filterwarnings("error")
def test_a_jump_that_may_move_is_not_warned_of(m):
    m.transition("partly", 1, {m["q"]: 0, m.variable("other"): 1})
    m.transition("batch", 1, {m["q"]: m.parameter("batch", 0)})
