"""Path formulas, filters, several starts and discrete time, against dense linear algebra."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy.linalg import expm

import rarerust as rr

WEIGHTS = np.array([[1, 3, 0, 0, 0], [2, 0, 1, 0.5, 0], [0, 4, 1, 2, 0], [1, 0, 2, 0, 3], [0, 0, 1, 1, 2]])
STEP = WEIGHTS / WEIGHTS.sum(axis=1, keepdims=True)
GENERATOR = WEIGHTS - np.diag(WEIGHTS.sum(axis=1))
X = np.arange(5)
UNIT = """ctmc const double fail = 1e-3;
    module u down : bool; [] !down -> fail : (down'=true); [] down -> 1 : (down'=false); endmodule"""


def chain(kind, start="init 0"):
    rows = STEP if kind == "dtmc" else WEIGHTS
    branches = (" + ".join(f"{float(w)!r} : (x'={j})" for j, w in enumerate(row) if w) for row in rows)
    commands = "\n".join(f"[go] x={i} -> {each};" for i, each in enumerate(branches))
    inside, block = (start, "") if start == "init 0" else ("", f"init {start} endinit")
    rewards = "rewards true : x; [go] x=1 : 2; endrewards"
    return f"{kind} module m x : [0..4] {inside};\n{commands}\nendmodule {block} {rewards}"


def moved(kind, time, going=X >= 0):
    if kind == "dtmc":
        return np.linalg.matrix_power(np.where(going[:, None], STEP, np.eye(5)), time)
    return expm(GENERATOR * going[:, None] * time)


def until(kind, left, right, first, last):
    later = moved(kind, (4000 if last is None else last) - first, left & ~right) @ right
    if kind == "dtmc":
        return np.linalg.matrix_power(STEP * left[:, None], first) @ later
    return moved(kind, first, left) @ (later * left if first else later)


@pytest.fixture
def ask(tmp_path):
    def make(model, text, **parameters):
        (tmp_path / "m.prism").write_text(model)
        return rr.load(tmp_path / "m.prism", parameters, property=text).queries["property_1"]

    return make


@pytest.fixture
def value(ask):
    def find(model, text, **parameters):
        result = rr.estimate(pickle.loads(pickle.dumps(ask(model, text, **parameters))), seed=1, threads=1)
        assert (result.converged, result.method) == (True, "exact")
        return pytest.approx(result.value, rel=1e-7, abs=0)

    return find


PATHS = {
    "F[1,3] x=4": (False, X >= 0, X == 4, 1, 3),
    "F=3 x=2": (False, X >= 0, X == 2, 3, 3),
    "x!=2 U[2,5] x=3": (False, X != 2, X == 3, 2, 5),
    "x<3 U>=2 x=1": (False, X < 3, X == 1, 2, None),
    "x<3 U[2,2] x=1": (False, X < 3, X == 1, 2, 2),
    "(x!=2 U<=4 x=4)": (False, X != 2, X == 4, 0, 4),
    "G<=3 x<4": (True, X >= 0, X == 4, 0, 3),
    "G<=40 x<2": (True, X >= 0, X >= 2, 0, 40),
    "G[2,3] x>0": (True, X >= 0, X == 0, 2, 3),
    "!(F<=3 x=3)": (True, X >= 0, X == 3, 0, 3),
    "x<2 W<=4 x=2": (True, X != 2, X > 2, 0, 4),
    "x=2 R x<3": (True, X != 2, X >= 3, 0, None),
}


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
@pytest.mark.parametrize("formula", PATHS)
def test_a_path_formula(value, kind, formula):
    is_negated, *parts = PATHS[formula]
    chance = until(kind, *parts)[0]
    if formula == "G<=40 x<2":  # where a subtraction would lose the digits
        assert moved(kind, 40, X < 2)[0, :2].sum() == value(chain(kind), f"P=? [ {formula} ]")
    else:
        assert (1 - chance if is_negated else chance) == value(chain(kind), f"P=? [ {formula} ]")


@pytest.mark.parametrize("kind", ["ctmc", "dtmc"])
def test_the_next_step_may_be_a_self_loop(value, kind):
    assert value(chain(kind), "P=? [ X x=0 ]") == 1 / 4


def test_steps_have_strict_bounds_and_rewards(value, ask):
    model, earned = chain("dtmc"), X + 2 * (X == 1)
    assert until("dtmc", X >= 0, X == 3, 0, 2)[0] == value(model, "P=? [ F<3 x=3 ]")
    assert until("dtmc", X < 3, X == 1, 3, None)[0] == value(model, "P=? [ x<3 U>2 x=1 ]")
    assert moved("dtmc", 4)[0] @ X == value(model, "R=? [ I=4 ]")
    assert sum(moved("dtmc", k)[0] @ earned for k in range(6)) == value(model, "R=? [ C<=6 ]")
    assert moved("dtmc", 4000)[0] @ earned == value(model, "R=? [ S ]")
    assert np.linalg.solve(np.eye(4) - STEP[:4, :4], earned[:4])[0] == value(model, "R=? [ F x=4 ]")
    m = ask(model, "S=? [ x=0 ]").model
    assert rr.estimate(m.value_at(m["x"] == 3, 5)).value == pytest.approx(moved("dtmc", 5)[0, 3])
    assert rr.estimate(m.time_average(m["x"], 2)).value == pytest.approx(3 / 8)


def test_enabled_commands_are_chosen_evenly_and_a_deadlock_stays(value):
    model = """dtmc module a x : [0..2]; [] x=0 -> (x'=1); [] x=0 & y=0 -> 0.5 : (x'=2) + 0.5 : true; endmodule
        module b y : [0..1]; [] y=0 & x=0 -> (y'=1); endmodule"""
    assert value(model, "P=? [ X x=2 ]") == 1 / 6
    assert value(model, "P=? [ F=9 x=2 ]") == (1 - 6**-9) / 5
    assert value(model, 'S=? [ "deadlock" & x=2 ]') == 1 / 5


def test_probabilities_must_add_up(ask):
    with pytest.raises(rr.ModelError, match=r"add up to 0\.9"):
        ask("dtmc module a x : [0..2]; [] x=0 -> 0.4 : (x'=1) + 0.5 : (x'=2); endmodule", "P=? [ F x=1 ]")


@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_the_rare_side_of_a_complement_gets_the_precision(ask, method):
    query = ask(UNIT, "P=? [ G<=10 !down ]")
    near_one = rr.estimate(query.with_parameters(fail=1e-21), method, seed=1)
    assert near_one.converged
    assert -near_one.log10 * math.log(10) == pytest.approx(1e-20, rel=0.04, abs=0)
    assert float(str(near_one).splitlines()[0].partition("= 1 - ")[2]) == pytest.approx(1e-20, rel=0.04, abs=0)
    assert str(rr.Result.from_json(near_one.to_json())) == str(near_one)
    near_zero = rr.estimate(query.with_parameters(fail=1.5), method, seed=1, rel_error=0.02)
    assert near_zero.converged
    assert near_zero.value == pytest.approx(math.exp(-15), rel=0.08, abs=0)


def test_a_window_can_be_simulated_swept_saved_and_written(ask, tmp_path):
    query = ask(UNIT, "const double from = 5; 1 - P=? [ F[from,10] down ]")
    missed = [(1 + 1e-3 * math.exp(-1.001 * t)) / 1.001 * math.exp(-1e-3 * (10 - t)) for t in (5, 0, 10)]
    assert [point.result.value for point in rr.sweep(query, {"from": [5, 0, 10]})] == pytest.approx(missed, rel=1e-9)
    first, again = (rr.estimate(query, "crude", seed=1, checkpoint=tmp_path / "saved") for _ in range(2))
    assert abs(first.value - missed[0]) < 4 * first.std_error < 1e-3
    assert again.value == first.value
    (tmp_path / "m.jani").write_text(rr.to_jani(query.model), "utf-8")
    assert rr.estimate(rr.load(tmp_path / "m.jani").queries["property_1"]).value == pytest.approx(missed[0], rel=1e-9)
    with pytest.raises(rr.ModelError, match="from 11 to 10 is empty"):
        query.with_parameters(**{"from": 11})


def test_filters_choose_among_the_reachable_states(value):
    model, chances = chain("ctmc"), until("ctmc", X >= 0, X == 4, 0, 1)
    assert chances[2] == value(model, "filter(state, P=? [ F<=1 x=4 ], x=2)")
    assert chances[1:4].max() == value(model, "P=? [ F<=1 x=4 {x>0 & x<4}{max} ]")
    assert chances.min() == value(model, "filter(min, P=? [ F<=1 x=4 ])")
    assert chances[:2].mean() == value(model, "filter(avg, P=? [ F<=1 x=4 ], x<2)")
    assert 2 - chances[:2].sum() == value(model, "filter(sum, P=? [ G<=1 x<4 ], x<2)")
    evens = "ctmc module m x : [0..9]; [] x<8 -> 1 : (x'=x+2); endmodule"
    assert value(evens, "filter(state, T=? [ F x=8 ], x>2 & x<6)") == 2


def test_several_starts_must_agree(value, ask):
    model = chain("ctmc", "x=1 | x=3")
    assert moved("ctmc", 200)[0, 4] == value(model, "S=? [ x=4 ]")
    assert until("ctmc", X >= 0, X == 4, 0, 1)[3] == value(model, 'filter(max, P=? [ F<=1 x=4 ], "init")')
    twins = "ctmc module a x : [0..1]; [] x=0 -> 2 : (x'=1); endmodule module b = a [x=y] endmodule init x+y=1 endinit"
    assert value(twins, "T=? [ F x+y=2 ]") == 1 / 2
    query = ask(model, "P=? [ F<=1 x=4 ]")
    stuck = ask("ctmc module a x : [0..2]; [] x=2 -> 1 : (x'=1); endmodule init x!=1 endinit", "S=? [ x=1 ]")
    for each in (query, query.model.mean_time_to(query.model["x"] == 0), stuck):
        with pytest.raises(rr.ModelError, match="depends on which of 2 states"):
            rr.estimate(each)


def test_a_total_reward_and_the_long_run_of_several_classes(value, ask):
    model = """ctmc module m x : [0..4]; [] x=0 -> 1e-12 : (x'=1) + 2 : (x'=3);
        [] x=1 -> 1 : (x'=2); [] x=2 -> 3 : (x'=1); [] x>2 -> 1 : (x'=7-x); endmodule
        rewards "early" x=0 : 5; endrewards rewards "late" x=2 : 1; endrewards"""
    assert value(model, "S=? [ x=2 ]") == 1e-12 / 8
    assert value(model, 'R{"early"}=? [ C ]') == 2.5
    with pytest.raises(rr.ModelError, match="total reward is infinite"):
        rr.estimate(ask(model, 'R{"late"}=? [ C ]'))


@pytest.mark.parametrize(
    "formula",
    ["F<=1 U>0", "F<=1 (F>0)", "X<1 U<=1 G>0", "G=0 U<=1 U=1", "F<=1 X-1>=0", "!(G<=1 R=0 & W<1)", "F<1 U<=1 F=1"],
)
def test_variables_may_have_the_names_of_operators(value, formula):
    variables = "".join(f"{name} : [0..1];" for name in "FGXUWR")
    model = (
        f"ctmc module m {variables} [] F=0 -> 1 : {' & '.join(f'({name}{chr(39)}=1)' for name in 'FGXUWR')}; endmodule"
    )
    assert 1 - math.exp(-1) == value(model, f"P=? [ {formula} ]")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("P=? [ G F x=1 ]", r"temporal operators \(G, F\)"),
        ("P=? [ (F x=1) & (G x<3) ]", "combined temporal"),
        ("P=? [ x=0 U (x=1 U x=2) ]", r"\(U, U\)"),
        ("P=? [ X X x=1 ]", r"\(X, X\)"),
        ("P=? [ F P>0.5 [ X x=1 ] ]", "nested property"),
        ("S=? [ P>0.5 [ x<3 U<=1 x=2 ] ]", "nested property"),
        ("R=? [ (F x=1) & (F x=2) ]", "reward until a path formula"),
        ('P=? [ F^{rew{"r"}<=5} x=1 ]', "bound on a reward"),
        ('P=? [ F{"r"}<=5 x=1 ]', "bound on a reward"),
        ("P=? [ F x=1 || F x=2 ]", "conditional probability"),
        ('R{"a"}/{"b"}=? [ S ]', "ratio of rewards"),
        ("1 - R=? [ S ]", "Only a P or an S"),
        ("E [ F x=1 ]", "operator E"),
        ("filter(count, P>0.5 [ F x=1 ])", "'count'"),
        ("P=? [ F x=1 ] / P=? [ F x=2 ]", "calculation"),
    ],
)
def test_a_valid_property_that_is_not_supported_is_named(ask, text, words):
    with pytest.raises(rr.ModelError, match=words) as refusal:
        rr.estimate(ask(chain("ctmc"), text))
    assert "Syntax" not in str(refusal.value)


def test_jani_has_steps_filters_and_several_initial_locations(tmp_path):
    def edge(here, *ends):
        return {"location": here, "destinations": [{"location": end, "probability": {"exp": p}} for end, p in ends]}

    at_end = {"op": "=", "left": "a_location", "right": 2}
    measures = {
        "soon": {"op": "Pmax", "exp": {"op": "F", "exp": at_end, "step-bounds": {"upper": 3, "upper-exclusive": True}}},
        "never": {"op": "Pmin", "exp": {"op": "G", "exp": {"op": "¬", "exp": at_end}, "step-bounds": {"upper": 1}}},
        "steps": {"op": "Emax", "exp": 1, "accumulate": ["steps"], "reach": at_end},
    }
    automaton = {"name": "a", "locations": [{"name": name} for name in "pqr"], "initial-locations": ["p", "q"]}
    document = {
        "jani-version": 1,
        "type": "dtmc",
        "automata": [automaton | {"edges": [edge("p", ("q", 1)), edge("q", ("q", 0.75), ("r", 0.25))]}],
        "system": {"elements": [{"automaton": "a"}]},
        "properties": [
            {"name": name, "expression": {"op": "filter", "fun": "max", "states": {"op": "initial"}, "values": each}}
            for name, each in measures.items()
        ],
    }
    (tmp_path / "m.jani").write_text(json.dumps(document))
    found = {name: rr.estimate(query).value for name, query in rr.load(tmp_path / "m.jani").queries.items()}
    assert found == pytest.approx({"soon": 1 - 0.75**2, "never": 1, "steps": 5})
