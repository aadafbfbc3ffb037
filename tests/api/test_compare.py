"""How much a method gets done in its time depends on the machine, so these tests ask for very little of it."""

import json
from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import pytest

import rarerust as rr
from rarerust.api.comparison import Row
from rarerust.cli import main

TANDEM = str(Path(__file__).parents[2] / "docs" / "examples" / "tandem.py")
QUERY = rr.models.tandem([2], level=4).queries["overflow"]
VALUE = 1 / 15
SPLITTING = {"method": "fixed-effort", "importance": "distance", "effort": 50}
FAILURE_BIASING = {"method": "importance-sampling", "biasing": "balanced-failure"}


@pytest.fixture(scope="module")
def comparison():
    return rr.compare(QUERY, ["crude", SPLITTING, FAILURE_BIASING, "exact"], max_seconds=0.5, seed=1, threads=1)


def test_simulations_use_all_their_time_and_that_is_no_failure(comparison):
    for row in comparison.rows[:2]:
        result = row.result
        assert (result.converged, result.warnings, result.seed) == (True, (), 1)
        assert result.seconds >= 0.5
        assert abs(result.value - VALUE) < 5 * result.std_error
        assert row.time_variance == result.seconds * result.rel_error**2


def test_an_exact_answer_has_no_variance_to_compare(comparison):
    row = comparison.rows[3]
    assert (row.result.value, row.result.converged, row.time_variance) == (pytest.approx(VALUE), True, None)


def test_the_table_has_a_line_for_each_method_and_says_why_one_does_not_apply(comparison):
    _, _, crude, splitting, figures, _, biasing, exact, *remark = str(comparison).splitlines()
    assert f"{comparison.rows[0].result.steps:,}" in crude
    assert splitting.startswith("fixed-effort (importance=distance, effort=50)")
    assert f"{comparison.rows[1].result.steps:,}" in figures  # below a name that is too long for its column
    assert biasing.endswith("does not apply")
    assert "0.06667" in exact
    assert 'kind="failure"' in "".join(remark)
    assert comparison.rows[2].result is None


def test_it_is_immutable(comparison):
    with pytest.raises(FrozenInstanceError):
        comparison.rows[0].result = None


def test_json_holds_each_result(comparison):
    rows = json.loads(comparison.to_json())["rows"]
    assert rr.Result.from_json(json.dumps(rows[0]["result"])) == comparison.rows[0].result
    assert (rows[2]["result"], rows[2]["reason"]) == (None, comparison.rows[2].reason)


def test_rows_that_disagree_are_pointed_out(comparison):
    right = comparison.rows[0]
    wrong = Row("wrong", replace(right.result, log10=right.result.log10 - 1))
    assert replace(comparison, rows=(right, right)).warnings == ()
    assert "crude and wrong are more than 4 standard errors apart" in str(replace(comparison, rows=(right, wrong)))


@pytest.mark.parametrize(("seconds", "warning"), [(0.3, "None of"), (1e-9, "The time ran out")])
def test_a_method_that_sees_nothing_is_not_trusted(seconds, warning):
    table = rr.compare(QUERY.with_parameters(level=80), ["crude"], max_seconds=seconds, threads=1)
    (row,) = table.rows
    assert (row.result.converged, row.time_variance) == (False, None)
    assert row.result.warnings[0].startswith(warning)
    assert "not trusted" in str(table)
    assert json.loads(table.to_json())["rows"][0]["result"]["rel_error"] == "inf"


def test_the_default_methods_share_a_seed():
    table = rr.compare(QUERY, max_seconds=0.01, threads=1)
    assert len({row.label for row in table.rows}) > 5
    assert {row.result.seed for row in table.rows if row.result} == {table.seed}


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ([], "at least one method"),
        ("crude", "must be a list"),
        (["crude", 3], "a name or a mapping"),
        (["crude", "restrat"], "Did you mean 'restart'"),
        (["crude", {"method": "restart", "factor": 2}], "Did you mean 'factors'"),
        (["crude", {"method": "crude", "rel_error": 0.1}], "its own rel_error"),
        (["crude", {"method": "crude", "dynamics": "tabel"}], "Did you mean 'table'"),
    ],
)
def test_bad_methods_are_refused_before_any_runs(monkeypatch, methods, message):
    monkeypatch.setattr("rarerust.api.comparison.answer", lambda *_, **__: pytest.fail("A method ran."))
    with pytest.raises(rr.OptionError, match=message):
        rr.compare(QUERY, methods)


@pytest.mark.parametrize("seconds", [0, float("inf"), "2"])
def test_the_time_must_end(seconds):
    with pytest.raises(rr.OptionError, match="max_seconds"):
        rr.compare(QUERY, max_seconds=seconds)


def test_the_command(capfd):
    methods = ["--method", "exact", "--method", json.dumps(FAILURE_BIASING)]
    assert main(["compare", TANDEM, "--set", "level=20", *methods, "--seed", "7", "--json"]) == 0
    data = json.loads(capfd.readouterr().out)
    exact, biasing = data["rows"]
    assert (data["seed"], biasing["result"]) == (7, None)
    assert exact["result"]["value"] == pytest.approx(1.27e-6, rel=5e-3)


@pytest.mark.parametrize(("method", "message"), [("{method: crude}", "not valid JSON"), ("crud", "Did you mean")])
def test_the_command_refuses_a_bad_method(capfd, method, message):
    assert main(["compare", TANDEM, "--method", method]) == 2
    assert message in capfd.readouterr().err
