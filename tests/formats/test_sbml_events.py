"""SBML's events, reversible laws, system size, and what is ignored, against closed forms."""

import math
import re

import pytest
from test_sbml import DECAYED, PACKAGE, fill, mean, network

import rarerust as rr

TWO = {"X": {"InitialAmount": 3}, "Y": {"InitialAmount": 0}}


def events(*listed, **options):
    """Each is a trigger, its assignments, and attributes. The parameter `k` may change."""

    def edit(model, _):
        model.getParameter("k").setConstant(False)
        for number, (test, settings, *rest) in enumerate(listed):
            own = {
                "InitialValue": True,
                "Persistent": True,
                "UseValuesFromTriggerTime": True,
                **(rest[0] if rest else {}),
            }
            event = fill(model.createEvent(), Id=f"e{number}", UseValuesFromTriggerTime=own["UseValuesFromTriggerTime"])
            fill(event.createTrigger(), Math=test, InitialValue=own["InitialValue"], Persistent=own["Persistent"])
            if "Priority" in own:
                fill(event.createPriority(), Math=own["Priority"])
            for name, value in settings.items():
                fill(event.createEventAssignment(), Variable=name, Math=value)

    return network(edit=edit, **options)


def finally_y(model):
    return rr.estimate(model.value_at(model["Y"], 60), "exact").value


@pytest.mark.parametrize(
    ("listed", "value"),
    [
        ([("time >= 0.25", {"X": "20"})], 20 * math.exp(-0.75)),
        ([("0.25 < time", {"k": "3"}), ("time == 0.5", {"k": "0.5"})], 10 * math.exp(-1.25)),
        ([("time > 0", {"X": "2 * X"})], 2 * DECAYED),
        ([("time >= 0", {"X": "2 * X"})], DECAYED),
        ([("time >= 0", {"X": "2 * X"}, {"InitialValue": False})], 2 * DECAYED),
        ([("time >= 0.5", {"X": "X - 99"})], 0),
        ([("X > 5", {"k": "X"}, {"InitialValue": False})], 10 * math.exp(-10)),
    ],
    ids=str,
)
def test_an_event_at_a_time(load, listed, value):
    model = load(events(*listed))
    assert rr.estimate(model.value_at(model["X"], 1), seed=1, max_seconds=1).value == pytest.approx(value)


@pytest.mark.parametrize(
    ("listed", "value"),
    [
        ([("X < 3", {"Y": "Y + 1"})], 1),
        ([("X < 3", {"Y": "2"}), ("Y == 2", {"Y": "7"})], 7),
        ([("X < 3", {"Y": "Y + 1"}), ("X < 3", {"Y": "Y + 5"})], 5),
        ([("X < 3", {"Y": "Y + 1"}), ("X < 3", {"Y": "Y + 5"}, {"UseValuesFromTriggerTime": False})], 6),
        ([("X < 3", {"Y": "1"}, {"Priority": "1"}), ("X < 3", {"Y": "5"}, {"Priority": "2"})], 1),
        ([("X < 3", {"Y": "1"}), ("X < 3 && Y == 0", {"Y": "5"}, {"Persistent": False})], 1),
        ([("X < 3", {"Y": "1"}), ("X < 3 && Y == 0", {"Y": "5"})], 5),
        ([("X == 0 && Y < 4", {"X": "2", "Y": "Y + 1"})], 4),
    ],
    ids=str,
)
def test_events_on_the_state_run_in_order(load, listed, value):
    assert finally_y(load(events(*listed, species=TWO))) == pytest.approx(value)


def test_events_that_never_end_are_an_error(load):
    with pytest.raises(rr.ModelError, match="by nan"):
        finally_y(load(events(("X < 3 && Y == 0", {"Y": "1"}), ("Y == 1", {"Y": "0"}), species=TWO)))


def test_a_timed_event_is_also_simulated_and_a_rate_may_switch_in_time(load):
    model = load(events(("time >= 0.5", {"X": "X + 10"})), parameters={"k": 2})
    result = rr.estimate(model.value_at(model["X"], 1), "crude", seed=1)
    assert abs(result.value - 10 * (math.exp(-2) + math.exp(-1))) < 4 * result.std_error
    assert mean(load(network("piecewise(k, time < 0.5, 3) * X"))) == pytest.approx(10 * math.exp(-2))


def reversible(law, **options):
    def edit(model, reaction):
        reaction.setReversible(True)
        fill(model.createFunctionDefinition(), Id="net", Math="lambda(a, b, a - 3 * b)")

    return network(law, TWO, products=["Y"], edit=edit, **options)


@pytest.mark.parametrize("law", ["k * X - 3 * Y", "room * (-3 * Y + X) / k", "net(X, Y)", "(2 - k) * 3 * (X / 3 - Y)"])
def test_a_reversible_law_is_split(load, law):
    with pytest.warns(UserWarning, match="split at its minus sign: 'decay'"):
        model = load(reversible(law))
    assert rr.estimate(model.long_run(model["X"] == 0)).value == pytest.approx(4**-3)


def test_a_falling_factorial_runs_one_way(load):
    with pytest.warns(UserWarning, match="runs one way"):
        model = load(reversible("X * (X - 1) / 2", reactants=["X", "X"]))
    assert mean(model, "Y") == pytest.approx(1 - math.exp(-3))


@pytest.mark.parametrize("law", ["X * (1 - Y / X)", "X * (5 - Y)", "X - k", "(X - Y) * (X - 2 * Y)"])
def test_a_law_whose_parts_are_no_rates_is_refused(load, law):
    with pytest.raises(rr.ModelError, match="not the difference of two rates"):
        load(reversible(law))


def test_a_system_size_turns_moles_into_molecules(load):
    text = network("2e-3 - k * X", {"X": {"InitialAmount": 1e-3}}, reactants=[], products=["X"])
    with pytest.raises(rr.ModelError, match="--set system_size"):
        load(text)
    pairs = network("1e3 * X * Y", {"X": {"InitialAmount": 2e-3}, "Y": {"InitialAmount": 1e-3}}, reactants="XY")
    assert mean(load(pairs, parameters={"system_size": 1e3}), "Y") == pytest.approx(math.exp(-2))
    assert mean(load(pairs, parameters={"system_size": 1e3, "X": 5}), "Y") == pytest.approx(math.exp(-5))


def test_an_initial_amount_that_is_set_is_a_parameter(load):
    model = load(network(), parameters={"X": 3})
    query = model.value_at(model["X"], 1)
    values = [rr.estimate(each).value for each in (query, query.with_parameters(**{"X.initial": 10}))]
    assert values == pytest.approx([0.3 * DECAYED, DECAYED])


def test_what_nothing_reads_is_ignored_until_a_property_does(load):
    def edit(model, _):
        for name in ("wave", "total", "free"):
            fill(model.createParameter(), Id=name, Value=0.0, Constant=False)
        fill(model.createAssignmentRule(), Variable="wave", Math="sin(time)")
        fill(model.createRateRule(), Variable="total", Math="X")
        fill(model.createAlgebraicRule(), Math="free + X - 10")
        fill(model.createFunctionDefinition(), Id="f", Math="lambda(x, tan(x))")
        fill(model.createConstraint(), Math="X < 99")

    text = network(edit=edit).replace("<sbml ", PACKAGE)
    assert mean(load(text)) == pytest.approx(DECAYED)
    for name, cause in {"wave": "'sin'", "total": "Rate rules", "free": "Algebraic rules"}.items():
        with pytest.raises(rr.ModelError, match=re.escape(cause)):
            rr.estimate(load(text, property=f"S=? [ {name}>1 ]").queries["property_1"])


def test_a_species_in_plenty_is_held_constant(load):
    with pytest.warns(UserWarning, match="'Y' has 1e.18 molecules"):
        model = load(network("1e-18 * X * Y", {"X": {"InitialAmount": 10}, "Y": {"InitialAmount": 1e18}}, "XY"))
    assert mean(model) == pytest.approx(DECAYED)
