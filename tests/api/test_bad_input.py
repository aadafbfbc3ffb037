"""Bad input names its cause, and awkward input gets an honest answer."""

import math

import numpy as np
import pytest

import rarerust as rr
from rarerust import _engine

WAYS = [
    {"method": "auto"},
    {"method": "exact"},
    {"method": "simulate"},
    {"method": "crude", "dynamics": "table"},
    {"method": "crude", "dynamics": "on-the-fly"},
    {"method": "fixed-effort", "dynamics": "on-the-fly"},
    {"method": "importance-sampling", "dynamics": "on-the-fly"},
]
every_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: "-".join(way.values()))


@pytest.fixture
def m():
    return rr.Model()


@pytest.mark.parametrize("rate", [-1, math.nan, math.inf])
def test_a_bad_constant_rate(m, rate):
    with pytest.raises(rr.ModelError, match="'grow'"):
        m.transition("grow", rate=rate, jump={m.variable("x"): +1})


@every_way
@pytest.mark.parametrize(
    "rate",
    [lambda x: 5999.5 - x, lambda x: rr.sqrt(5999.5 - x), lambda x: 1 / (6000 - x)],
    ids=["negative", "nan", "infinite"],
)
def test_a_bad_rate_first_met_deep_in_a_run(m, rate, way):
    x = m.variable("x")
    m.transition("tick", rate=1, jump={x: +1})
    m.transition("grow", rate=rate(x), jump={x: +1})
    with pytest.raises(rr.ModelError, match=r"'grow'.*x ?= ?6000"):
        rr.estimate(m.reach(x >= 7000), seed=1, max_seconds=10, **way)


def test_a_rate_made_negative_by_a_parameter(m):
    x = m.variable("x")
    m.transition("grow", rate=m.parameter("lam", 1), jump={x: +1})
    with pytest.raises(rr.ModelError, match="'grow'"):
        rr.estimate(m.reach(x >= 3).with_parameters(lam=-1))


@pytest.mark.parametrize("initial", [0.5, -1, 4, math.nan])
def test_a_bad_start(m, initial):
    with pytest.raises(rr.ModelError, match="'x'"):
        m.variable("x", initial=initial, high=3)


@pytest.mark.parametrize("start", [0.5, 4])
def test_a_start_made_bad_by_a_parameter(m, start):
    x = m.variable("x", initial=m.parameter("start", 0), high=3)
    with pytest.raises(rr.ModelError, match="'x'"):
        rr.estimate(m.reach(x == 3).with_parameters(start=start))


@pytest.mark.parametrize(
    "declare",
    [
        lambda m: m.variable("twice"),
        lambda m: m.parameter("twice", 1),
        lambda m: m.transition("twice", rate=1, jump={m["x"]: 1}),
        lambda m: m.reach(m["x"] > 1, name="twice"),
    ],
)
def test_a_duplicate_name(m, declare):
    m.variable("x")
    declare(m)
    before = str(m)
    declare(m)
    assert str(m) == before


@pytest.mark.parametrize(
    "use",
    [
        lambda m, alien: m.transition("t", rate=alien, jump={m["x"]: 1}),
        lambda m, alien: m.transition("t", rate=1, jump={alien: 1}),
        lambda m, alien: m.reach(alien > 1),
        lambda m, alien: rr.estimate(m.queries["top"], "fixed-effort", importance=alien),
    ],
)
def test_a_symbol_of_another_model(ruin, use):
    with pytest.raises(rr.ModelError, match="'x' belongs to another model"):
        use(ruin(5).query.model, rr.Model("other").variable("x"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fixed_efort"}, "Did you mean 'fixed-effort'"),
        ({"method": None}, "Unknown method"),
        ({"importance": "distanse"}, "Did you mean 'distance'"),
        ({"biasing": "zero-varience"}, "Did you mean 'zero-variance'"),
        ({"dynamics": "tabel"}, "Did you mean 'table'"),
        ({"rel_err": 0.1}, "Did you mean 'rel_error'"),
        ({"method": "fixed-effort", "level": [1]}, "Did you mean 'levels'"),
        ({"method": "crude", "importance": "distance"}, "takes no importance"),
        ({"method": "fixed-effort", "importance": "exact", "dynamics": "on-the-fly"}, "needs the table"),
        ({"method": "fixed-effort", "effort": 0}, "effort"),
        ({"method": "fixed-effort", "levels": "many"}, "levels"),
        ({"method": "fixed-effort", "levels": [-1, -3]}, "levels"),
    ],
    ids=str,
)
def test_an_unknown_or_unsuitable_choice(ruin, options, message):
    with pytest.raises(rr.OptionError, match=message):
        rr.estimate(ruin(5).query, **options)


@pytest.mark.parametrize("value", [-1, math.nan, "1", True])
@pytest.mark.parametrize(
    "option", ["rel_error", "max_seconds", "replications", "confidence", "seed", "threads", "max_states"]
)
def test_an_option_out_of_range(ruin, option, value):
    with pytest.raises(rr.OptionError, match=f"{option} must be"):
        rr.estimate(ruin(5).query, **{option: value})


def test_a_model_in_place_of_a_query(m):
    with pytest.raises(rr.OptionError, match=r"m\.reach"):
        rr.estimate(m)


@every_way
def test_counter_overflow(m, way):
    x = m.variable("x", initial=1)
    m.transition("double", rate=1, jump={x: x})
    with pytest.raises(rr.ModelError, match=r"'double'.*'x'"):
        rr.estimate(m.reach(x == 3), seed=1, max_seconds=10, **way)


def test_exact_on_a_chain_over_max_states(ruin):
    with pytest.raises(rr.OptionError, match="max_states=100 "):
        rr.estimate(ruin(1000).query, "exact", max_states=100)


@every_way
def test_a_start_inside_the_target_gives_one(m, way):
    x = m.variable("x", initial=2)
    m.transition("fall", rate=1, jump={x: -1})
    result = rr.estimate(m.reach(x >= 2, before=x >= 0), **way)
    assert (result.value, result.interval, result.converged) == (1, (1, 1), True)


@every_way
@pytest.mark.parametrize("cause", ["no transitions", "deadlock", "cycle", "bound"])
def test_zero_where_it_is_proved(m, cause, way):
    x = m.variable("x", high=4 if cause == "bound" else None)
    if cause != "no transitions":
        m.transition("up", rate=1, jump={x: +1}, when=None if cause == "bound" else x < 3)
    if cause == "cycle":
        m.transition("down", rate=1, jump={x: -1})
    result = rr.estimate(m.reach(x >= 5), max_seconds=10, **way)
    assert (result.value, result.log10, result.interval, result.converged) == (0, -math.inf, (0, 0), True)


@pytest.mark.parametrize(
    "way", [way for way in WAYS if way["method"] != "exact" and "table" not in way.values()], ids=str
)
def test_an_unreachable_target_without_proof_stops_on_time(m, way):
    x = m.variable("x", low=None)
    m.transition("up", rate=1, jump={x: +2})
    m.transition("down", rate=1, jump={x: -2})
    result = rr.estimate(m.reach(x == 7), max_seconds=0.3, max_states=10_000, seed=1, **way)
    assert (result.value, result.converged) == (0, False)
    assert result.interval[1] > 0
    assert "time ran out" in result.warnings[0]


def test_a_chain_of_many_unbounded_variables_is_not_enumerated_past_max_states(m):
    for i in range(30):
        m.transition(f"grow{i}", rate=1, jump={m.variable(f"x{i}"): +1})
    table = rr.tabulate(m, max_states=5000)
    assert len(table) <= 5000
    assert not table.complete


def test_a_panic_of_the_engine_is_an_ordinary_error(capfd):
    """No call of the library is known to cause one, so the engine is given rows that are too short."""
    grid = {"low": 0, "unit": 1, "size": 2}
    with pytest.raises(rr.RarerustError, match="bug in rarerust"):
        _engine.Likelihood(([grid], []), [np.zeros(0, np.int32)] * 2, np.zeros(9, int), [np.ones(9)] * 2, 2, (9, 9))
    assert "panicked" not in capfd.readouterr().err
