"""All of a model's queries in one call and in one command."""

import pickle
from pathlib import Path

import pytest

import rarerust as rr
from rarerust.cli import main
from rarerust.plugin import Biasing

DISKS = Path(__file__).parents[2] / "docs" / "examples" / "disks.prism"
SETTINGS = ["--set", "disks=8"]


def walk():
    m = rr.Model("walk")
    up, x = m.parameter("up", 1), m.variable("x", 1, high=5)
    m.transition("win", up, {x: +1})
    m.transition("lose", 2, {x: -1})
    for level in (3, 4, 5):
        m.reach(x == level, before=x == 0, name=f"to {level}")
    return m


def test_each_result_is_that_of_estimate_with_the_same_seed():
    m, options = walk(), {"method": "crude", "rel_error": 0.05}
    results = rr.estimate_all(m, **options)
    assert (list(results), results.converged, results.errors) == (list(m.queries), True, {})
    for name, result in results.items():
        assert result.value == rr.estimate(m.queries[name], seed=results.seed, **options).value
    with pytest.raises(KeyError, match="Did you mean"):
        results["to 33"]


def test_a_query_that_fails_keeps_its_message_and_the_others_go_on():
    def biasing(problem):
        if problem.query.name == "to 4":
            raise rr.ModelError("Not this one.")
        return Biasing()

    results = rr.estimate_all(walk(), "importance-sampling", biasing=biasing, rel_error=0.1, seed=1)
    assert (list(results), len(results), results.converged) == (["to 3", "to 5"], 2, False)
    assert "Not this one." in results.errors["to 4"]
    assert "Not this one." in str(results)
    with pytest.raises(KeyError, match="Not this one"):
        results["to 4"]
    frame = results.to_pandas()
    assert (list(frame["query"]), list(frame["value"].isna())) == (["to 3", "to 4", "to 5"], [False, True, False])
    assert rr.Results.from_json(results.to_json()) == results == pickle.loads(pickle.dumps(results))


def test_ctrl_c_keeps_the_finished_results_and_the_one_under_way():
    def biasing(problem):
        if problem.query.name == "to 4":
            raise KeyboardInterrupt
        return Biasing()

    with pytest.raises(rr.Interrupted) as caught:
        rr.estimate_all(walk(), "importance-sampling", biasing=biasing, rel_error=0.1, seed=1)
    results = caught.value.result
    assert (list(results), results.complete, results["to 3"].converged) == (["to 3", "to 4"], False, True)
    assert results["to 4"].warnings[0] == "Interrupted."


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (walk().queries["to 3"], {}, "Expected a model"),
        (rr.Model(), {}, "no queries"),
        (walk(), {"rel_eror": 0.1}, "rel_error"),
        (walk(), {"checkpoint": "run"}, "one query"),
    ],
)
def test_bad_input_is_refused(model, options, message):
    with pytest.raises(rr.OptionError, match=message):
        rr.estimate_all(model, **options)


def test_a_later_version_is_refused():
    with pytest.raises(rr.RarerustError, match="upgrade"):
        rr.Results.from_json('{"format": "rarerust-results", "version": 2}')


def test_the_command_exits_with_the_worst_of_the_queries(capfd, tmp_path):
    def run(*flags):
        return main(["estimate", str(DISKS), *SETTINGS, "--all", *flags]), *capfd.readouterr()

    status, out, err = run("--set", "T=8760", "--json")
    assert (status, list(rr.Results.from_json(out)), err) == (0, ["loss", "mttf", "spares"], "")
    assert run("--set", "T=8760", "--method", "crude", "--replications", "10")[0] == 1
    (path := tmp_path / "asked.props").write_text('"odd": P=? [ F (G down=3) ];\n"loss": P=? [ F<=10 down=3 ];\n')
    status, out, err = run("--properties", str(path), "--json")
    results = rr.Results.from_json(out)
    assert (status, list(results.errors), list(results)) == (2, ["odd"], ["loss"])
    assert "1 of 2 queries" in err
    for flag in ("--query", "--checkpoint", "--report"):
        status, out, err = run(flag, str(tmp_path / "x.html"))
        assert (status, out, "cannot go with --all" in err) == (2, "", True)
