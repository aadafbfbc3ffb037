"""Reading JANI, against closed forms, and writing it, by reading it back."""

import copy
import json
import math
import pickle
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rarerust as rr


def op(name, left, right):
    return {"op": name, "left": left, "right": right}


def edge(source, rate, *destinations, **more):
    return {"location": source, "rate": {"exp": rate}, "destinations": list(destinations), **more}


def to(location, chance=1, **values):
    assignments = [{"ref": name, "value": value} for name, value in values.items()]
    return {"location": location, "probability": {"exp": chance}, "assignments": assignments}


def transient(name, kind, usual):
    return {"name": name, "type": kind, "transient": True, "initial-value": usual}


def asking(**measures):
    wrap = {"op": "filter", "fun": "values", "states": {"op": "initial"}}
    return [{"name": name, "expression": {**wrap, "values": measure}} for name, measure in measures.items()]


# The unit fails at the rate 8 × 1/4, and is mended together with the crew at the rate 2 × 1.5.
PLANT = {
    "jani-version": 1,
    "name": "plant",
    "type": "ctmc",
    "features": ["derived-operators", "functions"],
    "actions": [{"name": "mend"}, {"name": "never"}],
    "constants": [{"name": "shocks", "type": "real", "value": 8}, {"name": "T", "type": "real"}],
    "variables": [transient("down", "bool", False), transient("cost", "real", 0)],
    "functions": [
        {"name": "half", "type": "real", "parameters": [{"name": "x", "type": "real"}], "body": op("/", "x", 2)}
    ],
    "automata": [
        {
            "name": "unit",
            "locations": [{"name": "broken", "transient-values": [{"ref": "down", "value": True}]}, {"name": "whole"}],
            "initial-locations": ["whole"],
            "edges": [
                edge("whole", "shocks", to("broken", 0.25), to("whole", 0.75, cost=1)),
                edge("broken", 2, to("whole", cost=5), action="mend"),
                edge("whole", 99, to("broken"), action="never"),
            ],
        },
        {
            "name": "crew",
            "variables": [{"name": "x", "type": "bool", "initial-value": False}],
            "locations": [{"name": "l"}],
            "initial-locations": ["l"],
            "edges": [
                edge(
                    "l", {"op": "call", "function": "half", "args": [3]}, to("l", x=op("=", "x", False)), action="mend"
                )
            ],
        },
    ],
    "system": {
        "elements": [{"automaton": "unit"}, {"automaton": "crew"}],
        "syncs": [{"synchronise": ["mend", "mend"], "result": "mend"}],
    },
    "properties": asking(steady={"op": "Smin", "exp": "down"}),
}
SOON = {"op": "Pmax", "exp": {**op("U", True, "down"), "time-bounds": {"upper": "T"}}}
DOWN_AT_1 = 0.4 * (1 - math.exp(-5))
DOWN_UNTIL_1 = 0.4 * (1 - (1 - math.exp(-5)) / 5)


@pytest.fixture
def load(tmp_path):
    def read(document, encoding="utf-8", **options):
        text = document if isinstance(document, str) else json.dumps(document, ensure_ascii=False)
        (tmp_path / "plant.jani").write_text(text, encoding)
        return rr.load(tmp_path / "plant.jani", **options)

    return read


def value(query):
    return rr.estimate(query, "exact", threads=1).value


def changed(path, new):
    document = part = copy.deepcopy(PLANT)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = new
    return document


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (SOON, 1 - math.exp(-2)),
        (op("<", SOON, 0.1), 1 - math.exp(-2)),
        ({"op": "Pmin", "exp": {"op": "F", "exp": "down", "time-bounds": {"lower": "T", "upper": "T"}}}, DOWN_AT_1),
        ({"op": "Pmin", "exp": op("U", "down", "x")}, 0),
        ({"op": "Pmin", "exp": op("U", op("⇒", "x", False), op("∧", "down", "x"))}, 0),
        ({"op": "Smax", "exp": op("∧", "down", "x")}, 0.2),
        ({"op": "Smin", "exp": "cost"}, 0.6 * 6 + 0.4 * 3 * 5),
        ({"op": "Emin", "exp": 1, "accumulate": ["time"], "reach": "x"}, 1 / 2 + 1 / 3),
        ({"op": "Emax", "exp": "cost", "accumulate": ["steps"], "reach": "x"}, 3 + 5),
        ({"op": "Emin", "exp": "down", "time-instant": 1}, DOWN_AT_1),
        ({"op": "Emin", "exp": "down", "accumulate": ["time"], "time-instant": 1}, DOWN_UNTIL_1),
    ],
)
def test_each_kind_of_property(load, measure, expected):
    model = load(PLANT | {"properties": asking(it=measure)}, parameters={"T": 1})
    assert value(model.queries["it"]) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_prism_property_sees_transient_variables_as_labels_and_rewards(load, encoding):
    queries = load(PLANT, encoding, property='S=? [ "down" ]; R{"cost"}=? [ F x ]').queries
    assert [value(query) for query in queries.values()] == pytest.approx([0.4, 8])


def test_two_instances_of_an_automaton_have_their_own_variables(load):
    system = {
        "elements": [{"automaton": "crew"}] * 2,
        "syncs": [{"synchronise": ["mend", None]}, {"synchronise": [None, "mend"]}],
    }
    table = rr.tabulate(load(PLANT | {"system": system}))
    assert (table.variables, len(table), set(table.rates)) == (("crew_1_x", "crew_2_x"), 4, {1.5})


@pytest.mark.parametrize(
    ("measure", "cause"),
    [
        (SOON, "--set T=VALUE"),
        ({"op": "Smin", "exp": op(">", SOON, 0.5)}, "nested property"),
        ({"op": "Pmin", "exp": {"op": "G", "exp": {"op": "F", "exp": "down"}}}, "nested property.*'F'"),
        ({"op": "Pmin", "exp": {"op": "F", "exp": "down", "reward-bounds": [{"exp": 1}]}}, "'reward-bounds'"),
        ({"op": "Pmin", "exp": {"op": "F", "exp": "down", "time-bounds": {"lower": 3, "upper": 2}}}, "is empty"),
    ],
)
def test_a_refused_property_leaves_the_others_usable(load, measure, cause):
    queries = load(PLANT | {"properties": asking(bad=measure) + PLANT["properties"]}).queries
    assert value(queries["steady"]) == pytest.approx(0.4)
    with pytest.raises(rr.ModelError, match=cause):
        value(queries["bad"])


FIRST_EDGE = ("automata", 0, "edges", 0)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (changed(["type"], "mdp"), "'mdp' is not supported"),
        (changed(["jani-version"], 2), "version 2"),
        (changed([*FIRST_EDGE, "rate"], None), r"automata\[0\]\.edges\[0\]: The member 'rate' is missing"),
        (changed([*FIRST_EDGE, "rate", "exp"], "T"), "--set T=VALUE"),
        (changed([*FIRST_EDGE, "rate", "exp"], {"op": "aa"}), "'aa' is not supported"),
        (changed([*FIRST_EDGE, "location"], "hole"), "Did you mean 'whole'"),
        (changed([*FIRST_EDGE, "destinations"], [to("broken", 0.5)]), "add up to 0.5"),
        (changed(["automata", 0, "initial-locations"], []), "needs an initial location"),
        (changed(["automata", 1, "variables", 0, "type"], "clock"), "'clock' is not supported"),
        (changed(["functions", 0, "body"], {"op": "call", "function": "half", "args": ["x"]}), "recursion"),
        ('{\n "name": }', "plant.jani, line 2, column 10: Syntax error in JSON: expected value"),
        pytest.param("[" * 100_000, "nested too deeply", id="nesting"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(load, document, cause):
    with pytest.raises(rr.ModelError, match=cause):
        load(document)


def cycle(measure=None, first=None, usual=0):
    """x goes to 1 at the rate 2, with r := 1, and back at the rate 6. So each edge fires 1.5 times per unit of time."""
    first = {**edge("l", 2, to("l", x=1, r=1), guard={"exp": op("=", "x", 0)}), **(first or {})}
    automaton = {
        "name": "a",
        "locations": [{"name": "l", "transient-values": [{"ref": "s", "value": 5}]}],
        "initial-locations": ["l"],
        "edges": [first, edge("l", 6, to("l", x=0), guard={"exp": op("=", "x", 1)})],
    }
    x = {"name": "x", "type": {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 9}}
    return {
        **{key: PLANT[key] for key in ("jani-version", "type", "functions")},
        "constants": [{"name": "zero", "type": "real", "value": 0}, {"name": "p", "type": "real", "value": 0.5}],
        "variables": [{**x, "initial-value": 0}, transient("r", "real", usual), transient("s", "int", 0)],
        "automata": [automaton],
        "system": {"elements": [{"automaton": "a"}]},
        "properties": asking(it=measure or {"op": "Smin", "exp": op("=", "x", 1)}),
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("reward", "more", "expected"),
    [
        (op("*", 60, "r"), {}, 90),
        (op("+", "r", "s"), {}, 1.5 + 5),
        ({"op": "call", "function": "half", "args": ["r"]}, {}, 0.75),
        (op("*", "r", op("+", "x", 1)), {}, 3),
        (op("*", "s", "x"), {}, 1.25),
        (op(">", "r", 0), {}, 0),
        (op("=", "x", 1), {}, 0.25),
        ("x", {"accumulate": ["time"]}, 0.25),
        ("x", {"accumulate": ["steps"]}, 1.5),
    ],
)
def test_a_long_run_number_is_earned_over_time_and_after_each_step(load, reward, more, expected):
    assert value(load(cycle({"op": "Smin", "exp": reward, **more})).queries["it"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("reward", "usual", "expected"), [("x", 0, 0.25 + 1.5), (op("+", "r", 1), 0, 1 + 3 + 1.5), ("r", 3, 3 + 1.5 + 4.5)]
)
def test_a_reward_that_every_step_earns_by_default_is_warned_of(load, reward, usual, expected):
    with pytest.warns(UserWarning, match=r"properties\[0\]: Property 'it' earns its reward on every step"):
        model = load(cycle({"op": "Smin", "exp": reward}, usual=usual))
    assert value(model.queries["it"]) == pytest.approx(expected)


def test_a_reward_structure_may_start_at_a_constant(load):
    assert value(load(cycle(usual="zero"), property='R{"r"}=? [ S ]').queries["property_1"]) == pytest.approx(1.5)


def test_steps_that_earn_nothing_leave_no_trace_in_the_reward(load):
    rewards = ({"op": "Smin", "exp": op("*", "p", "s"), **more} for more in ({}, {"accumulate": ["time"]}))
    assert len({str(load(cycle(reward)).queries["it"]) for reward in rewards}) == 1


@pytest.mark.filterwarnings("error")
def test_an_assignment_reads_the_initial_value_of_a_transient_variable(load):
    first = {"destinations": [to("l", x=op("+", "s", 1), r=op("+", "s", 2))]}
    assert value(load(cycle({"op": "Smin", "exp": "r"}, first)).queries["it"]) == pytest.approx(3)
    first["destinations"][0]["assignments"] += [{"ref": "s", "value": 2}, {"ref": "r", "value": "s", "index": 1}]
    assert value(load(cycle({"op": "Smin", "exp": "r"}, first)).queries["it"]) == pytest.approx(3)


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        ({"guard": {"exp": op("=", "x", "s")}}, 1 / 4),
        ({"rate": {"exp": op("+", "s", 1)}}, 1 / 7),
        ({"destinations": [to("l", op("/", 1, op("+", "s", 2)), x=1), to("l", 0.5)]}, 1 / 7),
    ],
)
def test_so_do_guards_rates_and_probabilities_with_a_warning(load, first, expected):
    with pytest.warns(UserWarning, match=r"edges\[0\]: On an edge the transient variable 's'"):
        model = load(cycle(first=first))
    assert value(model.queries["it"]) == pytest.approx(expected)


QUARTER = op("/", op("+", "x", 1), 4)
HALF_AT_0 = op("/", op("+", "x", 1), 2)


@pytest.mark.parametrize("method", ["exact", "crude"])
@pytest.mark.parametrize(
    ("destinations", "total"),
    [
        ([to("l", QUARTER, x=1), to("l", QUARTER)], 0.5),
        ([to("l", "x", x=1)], 0),
        ([to("l", 1, x=1), to("l", QUARTER)], 1.25),
    ],
)
def test_probabilities_must_add_up_in_every_state(load, destinations, total, method):
    model = pickle.loads(pickle.dumps(load(cycle(first={"destinations": destinations}))))
    with pytest.raises(rr.ModelError, match=rf"'a edge 1' add up to {total}, not 1, in the state \(x=0\)"):
        rr.estimate(model.reach(model["x"] == 1, within=1), method, threads=1, seed=1)


@pytest.mark.parametrize(
    "first",
    [
        {},
        {"guard": {"exp": op("≠", "x", 1)}},
        {"guard": {"exp": True}, "rate": {"exp": op("-", 2, op("*", 2, "x"))}},
    ],
    ids=["disabled", "not reached", "rate zero"],
)
def test_probabilities_need_not_add_up_where_the_edge_is_never_taken(load, first):
    destinations = [to("l", HALF_AT_0, x=1), to("l", HALF_AT_0, x=1)]
    assert value(load(cycle(first={"destinations": destinations, **first})).queries["it"]) == pytest.approx(0.25)


def test_probabilities_must_add_up_on_an_edge_that_only_earns(load):
    model = load(cycle({"op": "Smin", "exp": "r"}, {"destinations": [to("l", QUARTER, r=1)]}))
    with pytest.raises(rr.ModelError, match=r"add up to 0\.25"):
        value(model.queries["it"])


def test_probabilities_must_add_up_at_other_parameter_values(load):
    query = load(cycle(first={"destinations": [to("l", "p", x=1), to("l", 0.5)]})).queries["it"]
    assert value(query) == pytest.approx(1 / 7)
    with pytest.raises(rr.ModelError, match=r"add up to 0\.75"):
        value(query.with_parameters(p=0.25))


def test_probabilities_that_add_up_by_algebra_cost_no_test(load):
    chance = op("/", op("*", 0.1, "p"), op("+", "x", 1))
    assert load(cycle(first={"destinations": [to("l", chance, x=1), to("l", op("-", 1, chance))]})).demands.totals == []


def paths(part, path=()):
    for key in part if isinstance(part, dict) else range(len(part)) if isinstance(part, list) else ():
        yield (*path, key)
        yield from paths(part[key], (*path, key))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=200, suppress_health_check=list(HealthCheck))
@given(
    path=st.sampled_from(list(paths(PLANT))),
    new=st.sampled_from([None, True, -1, 1e308, "", "x", "cost", [], [[]], [{}], {}, {"op": []}, SOON]),
)
def test_a_damaged_file_gives_a_model_or_a_model_error(load, path, new):
    with suppress(rr.ModelError):
        assert str(load(changed(path, new))).startswith("Model")


def test_a_written_model_gives_the_same_answers(load):
    m = rr.Model("batches")
    size, speed = m.parameter("size", 6), m.parameter("speed", 1.5)
    q, spare = m.variable("queue length", high=size), m.variable("min", initial=1, low=-1, high=1)
    m.transition("arrive", rate=rr.exp(-q / 3) + q % 2, jump={q: +2})
    m.transition("serve", rate=speed * rr.minimum(q, 2) ** 0.5, jump={q: -1})
    m.transition("flush", rate=0.1, jump={q: -q, spare: -2 * spare}, when=(q > 1) | (spare < 0))
    m.reach(q >= size, before=q == 0)
    m.reach(q >= 3, before=spare < 0, within=2)
    m.value_at(q / size, 1)
    m.time_average(q > 2, 3)
    m.long_run(rr.where(spare > 0, q, 0.5))
    m.mean_time_to(q == size)
    again = load(rr.to_jani(m))
    assert {name: value(query) for name, query in again.queries.items()} == pytest.approx(
        {name: value(query) for name, query in m.queries.items()}, rel=1e-9
    )


def test_a_loaded_model_can_be_written(load):
    cost = {"op": "Emax", "exp": "cost", "accumulate": ["steps"], "reach": "x"}
    model = load(PLANT | {"properties": asking(cost=cost, soon=SOON)})
    with pytest.warns(UserWarning, match="not written.*'soon'"):
        text = rr.to_jani(model)
    assert {name: value(query) for name, query in load(text).queries.items()} == pytest.approx({"cost": 8})
