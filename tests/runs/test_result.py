"""The result object and its stored form."""

import json
import math
import pickle
from dataclasses import FrozenInstanceError, replace
from types import SimpleNamespace

import pytest

import rarerust as rr
from rarerust.plugin import hookimpl, registered

VERSION_1 = """{"format": "rarerust-result", "version": 1, "query": "overflow", "value": 0.0, "log10": "-inf",
"std_error": "inf", "rel_error": "inf", "interval": [0.0, 0.003], "confidence": 0.95, "converged": false,
"warnings": ["None of 1,000 replications saw the event."], "method": "crude", "explanation": ["A note."],
"seed": 18446744073709551615, "replications": 1000, "steps": 2984, "seconds": 0.25}"""
STORED = rr.Result(
    query="overflow",
    value=0.0,
    log10=-math.inf,
    std_error=math.inf,
    rel_error=math.inf,
    interval=(0.0, 0.003),
    confidence=0.95,
    converged=False,
    warnings=("None of 1,000 replications saw the event.",),
    method="crude",
    explanation=("A note.",),
    seed=2**64 - 1,
    replications=1000,
    steps=2984,
    seconds=0.25,
)


def test_a_stored_version_1_document_is_read():
    assert rr.Result.from_json(VERSION_1) == rr.Result.from_json(VERSION_1.encode()) == STORED


def test_version_1_is_what_is_written():
    assert json.loads(STORED.to_json()) == json.loads(VERSION_1) | {"history": [], "weights": []}


@pytest.mark.parametrize(
    ("top", "method"),
    [(5, "exact"), (2000, "exact"), (5, "crude"), (60, "crude"), (20, "fixed-effort"), (9, "simulate")],
)
def test_round_trips_keep_every_bit(ruin, top, method):
    result = rr.estimate(ruin(top).query, method, replications=1000, seed=1)
    json.loads(result.to_json(), parse_constant=pytest.fail)
    assert rr.Result.from_json(result.to_json()) == result
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a saved result"),
        ("[]", "not a saved result"),
        ("{}", "no 'format'"),
        (VERSION_1.replace("rarerust-result", "other"), "'other'"),
        (VERSION_1.replace('"version": 1', '"version": 2'), "upgrade"),
        (VERSION_1.replace('"steps"', '"jumps"'), "no 'steps'"),
        (VERSION_1.replace("[0.0, 0.003]", "[0.0]"), "not a saved result"),
    ],
    ids=["empty", "list", "object", "format", "version", "field", "interval"],
)
def test_other_documents_are_refused(text, message):
    with pytest.raises(rr.RarerustError, match=message):
        rr.Result.from_json(text)


def test_a_result_is_immutable():
    with pytest.raises(FrozenInstanceError):
        STORED.value = 1


def test_the_fields_agree(ruin):
    result = rr.estimate(ruin(5).query, "crude", confidence=0.99, seed=3)
    assert (result.query, result.method, result.seed, result.warnings) == ("top", "crude", 3, ())
    assert float(result) == result.value == pytest.approx(10**result.log10)
    assert result.std_error == pytest.approx(math.sqrt(result.value * (1 - result.value) / result.replications), 1e-3)
    assert result.rel_error == pytest.approx(result.std_error / result.value)
    one_more_hit = (1 - result.value) / result.replications / result.std_error
    ends = [(end - result.value) / result.std_error for end in result.interval]
    assert ends == pytest.approx([-2.576, 2.576 + one_more_hit], 1e-3)


def test_the_text_shows_doubts():
    assert "not converged" in str(STORED)
    assert STORED.warnings[0] in str(STORED)
    assert "not converged" not in str(replace(STORED, converged=True))


def test_the_text_shows_a_value_below_the_smallest_float(ruin):
    text = str(rr.estimate(ruin(400, down=11).query, "exact"))
    assert text.startswith("top = 2.77")
    assert "e-416" in text


@pytest.mark.parametrize("seed", range(1, 6))
def test_a_probability_is_at_most_one_and_lies_in_its_interval(seed):
    m = rr.Model()
    s = m.variable("s", high=3)
    m.transition("on", 20, {s: +1})
    m.transition("back", 3, {s: -1}, when=s == 1)
    m.transition("slip", 1e-6, {s: -1}, when=s == 3)
    for query in (m.reach(s == 3, within=1000), m.value_at(s >= 1, 5), m.long_run(s >= 1)):
        result = rr.estimate(query, "simulate", seed=seed)
        assert result.converged
        assert 0.9 < result.interval[0] <= result.value <= result.interval[1] <= 1
        assert max(row[1] for row in result.history) <= result.log10 + 0.1 <= 0.1


def test_a_probability_far_above_one_is_not_converged(ruin):
    def doubled(problem):
        return SimpleNamespace(sample=lambda rng, count: 1.5 + rng.random(count))

    with registered(SimpleNamespace(rarerust_estimators=hookimpl(lambda: {"doubled": doubled}))):
        result = rr.estimate(ruin(3).query, "doubled", seed=1)
    assert (result.value, result.converged) == (1, False)
