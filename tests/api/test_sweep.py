import csv
import io
import itertools
import json
import pickle
from pathlib import Path

import pytest

import rarerust as rr
from rarerust.chain.lowering import Graph
from rarerust.cli import main
from rarerust.plugin import Biasing

TANDEM = Path(__file__).parents[2] / "docs" / "examples" / "tandem.py"


def ruin(up="up", name="top"):
    m = rr.Model("ruin")
    rate, top = m.parameter(up, 1), m.parameter("n", 5)
    x = m.variable("x", initial=1, high=top)
    m.transition("win", rate=rate * x, jump={x: +1})
    m.transition("lose", rate=2 * x, jump={x: -1})
    return m.reach(x == top, before=x == 0, name=name)


def chance(up, n):
    return (2 / up - 1) / ((2 / up) ** n - 1)


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture
def run(capfd):
    return lambda *arguments: (main(["sweep", *map(str, arguments)]), *capfd.readouterr())


def test_every_combination_is_answered_from_one_lowering(monkeypatch):
    query, made, make = ruin(), [], Graph.__init__
    monkeypatch.setattr(Graph, "__init__", lambda graph, model: made.append(model) or make(graph, model))
    points = rr.sweep(query, {"up": [0.5, 1], "n": range(3, 6)})
    assert [tuple(point.parameters.values()) for point in points] == list(itertools.product([0.5, 1], [3, 4, 5]))
    assert [point.result.value for point in points] == pytest.approx([chance(**point.parameters) for point in points])
    assert len(made) == 1
    assert len(str(points).splitlines()) == 2 + 6


def test_each_point_has_its_own_seed_which_reproduces_it():
    query, options = ruin(), {"method": "crude", "replications": 5000}
    first, again = (rr.sweep(query, {"n": [3, 3]}, seed=1, **options) for _ in range(2))
    assert [point.result.value for point in first] == [point.result.value for point in again]
    assert first[0].result.value != first[1].result.value
    alone = rr.estimate(query.with_parameters(n=3), seed=first[1].result.seed, **options)
    assert alone.value == first[1].result.value == pytest.approx(chance(1, 3), abs=5 * alone.std_error)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"upp": [1]}, {}, "Did you mean 'up'"),
        ({"up": [1, float("nan")]}, {}, "finite number"),
        ({"n": [3, 2.5]}, {}, "At n=2.5"),
        ({"n": [3, 0]}, {}, "At n=0"),
        ({"n": []}, {}, "at least one number"),
        ({"n": 3}, {}, "at least one number"),
        ({"n": "345"}, {}, "at least one number"),
        ({"n": itertools.count(3)}, {}, "at most"),
        ({}, {}, "by name"),
        ([3, 4], {}, "by name"),
        ({"n": [3]}, {"rel_eror": 0.1}, "rel_error"),
        ({"n": [3]}, {"threads": 0}, "threads"),
    ],
)
def test_bad_input_is_refused_before_any_work(values, options, message):
    calls = []
    with pytest.raises(rr.RarerustError, match=message):
        rr.sweep(ruin(), values, "importance-sampling", biasing=lambda problem: calls.append(problem), **options)
    assert not calls


def test_a_failed_point_is_recorded_and_stored():
    points = rr.sweep(ruin(), {"up": [1, -1, 0.5]})
    assert [point.result is None for point in points] == [False, True, False]
    assert "'win'" in points[1].error
    assert points[1].error in " ".join(str(points).split())
    assert rows(points.to_csv())[1]["error"] == points[1].error
    assert rr.Sweep.from_json(points.to_json()) == points == pickle.loads(pickle.dumps(points))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a saved"),
        ("[]", "not a saved"),
        ("{}", "no 'format'"),
        ('{"format": "rarerust-sweep", "version": 2}', "upgrade"),
    ],
)
def test_other_json_is_refused(text, message):
    with pytest.raises(rr.RarerustError, match=message):
        rr.Sweep.from_json(text)


def test_ctrl_c_keeps_the_finished_points():
    def biasing(problem):
        if problem.query.parameters["n"] == 5:
            raise KeyboardInterrupt
        return Biasing()

    with pytest.raises(rr.SweepInterrupted) as caught:
        rr.sweep(ruin(), {"n": [3, 4, 5, 6]}, "importance-sampling", biasing=biasing, replications=100)
    assert [point.parameters["n"] for point in caught.value.sweep] == [3, 4]
    assert not caught.value.sweep.complete


@pytest.mark.parametrize(
    ("name", "header"), [("=1+1", "'=1+1"), ("007", "'007"), ('λ,"\r', 'λ,"\r'), ("value", "value_")]
)
def test_names_stay_text_in_csv(name, header):
    (row,) = rows(rr.sweep(ruin(name, "@q"), {name: [0.5]}).to_csv())
    assert (row[header], row["query"], float(row["value"])) == ("0.5", "'@q", pytest.approx(chance(0.5, 5)))


def test_csv_keeps_a_value_below_the_range_of_floats():
    (row,) = rows(rr.sweep(ruin(), {"up": [0.2], "n": [400]}).to_csv())
    assert row["value"] == "9.000000000e-400"
    assert float(row["log10"]) == pytest.approx(-399.04576)


def test_the_command_spaces_values_and_replaces_the_file(run, tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    status, out, _ = run(TANDEM, "--vary", "level=2:8:3:log", "--vary", "lam=0.1:0.3:3", "--csv", path, "--json")
    expected = list(itertools.product([2, 4, 8], [0.1, 0.2, 0.3]))
    assert status == 0
    assert [tuple(point.parameters.values()) for point in rr.Sweep.from_json(out)] == expected
    assert [(int(row["level"]), float(row["lam"])) for row in rows(path.read_text())] == expected
    assert list(tmp_path.iterdir()) == [path]


def test_the_exit_status_is_the_worst_of_the_points(run):
    status, out, _ = run(TANDEM, "--vary", "level=2,60", "--method", "crude", "--replications", "1e5", "--csv", "-")
    assert (status, [row["converged"] for row in rows(out)]) == (1, ["True", "False"])
    status, out, err = run(TANDEM, "--vary", "lam=-1,1", "--set", "level=5", "--json")
    assert (status, json.loads(out)["points"][1]["result"]["converged"]) == (2, True)
    assert "1 of 2 points" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "--vary"),
        ("--vary lam=1,x", "not a number"),
        ("--vary lam=1:2", "LOW:HIGH:COUNT"),
        ("--vary lam=1:2:1e99", "count"),
        ("--vary lam=1:nan:2", "finite"),
        ("--vary lam=0:2:3:log", "positive"),
        ("--vary lam=1 --vary lam=2", "twice"),
        ("--vary lam=1 --set lam=2", "both"),
        ("--vary lam=1 --csv - --json", "both"),
        ("--vary lam=1 --csv missing/out.csv", "Cannot write"),
        ("--vary lam=1 --csv .", "regular file"),
        ("--vary lam=1 --csv model.py", "model's file"),
    ],
)
def test_bad_flags_are_refused_before_the_model_runs(run, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text("raise SystemError")
    status, out, err = run("model.py", *arguments.split())
    assert (status, out) == (2, "")
    assert message in err
