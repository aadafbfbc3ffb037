"""The flags and the command that serve model files."""

import json
from pathlib import Path

import pytest

DISKS = Path(__file__).parents[2] / "docs" / "examples" / "disks.prism"


def test_a_constant_is_asked_for_only_by_the_query_that_needs_it(run):
    assert run("estimate", DISKS, "--set", "disks=8", "--query", "mttf")[0] == 0
    status, _, err = run("estimate", DISKS, "--set", "disks=8", "--query", "loss")
    assert (status, "--set T=VALUE" in err) == (2, True)


def test_a_properties_file_replaces_the_sibling(run, tmp_path):
    (tmp_path / "other.csl").write_text("const bool soon; T=? [ F down=(soon ? 1 : 2) ]")
    flags = "--properties", tmp_path / "other.csl", "--set", "disks=4", "--set", "soon=true", "--json"
    assert json.loads(run("estimate", DISKS, *flags)[1])["value"] == pytest.approx(1 / 4e-5)


def test_describe_lists_a_refused_property(run):
    status, out, _ = run("describe", DISKS, "--set", "disks=8", "--property", "E [ G down=0 ]")
    assert (status, "operator E is not supported" in out, "4 states" in out) == (0, True, True)


def test_an_exported_file_gives_the_same_answer(run, tmp_path):
    values, question = ("--set", "disks=8", "--set", "T=100"), ("--query", "spares", "--json")
    assert run("export", DISKS, tmp_path / "disks.jani", *values) == (0, "", "")
    theirs, ours = run("estimate", tmp_path / "disks.jani", *question), run("estimate", DISKS, *values, *question)
    assert json.loads(theirs[1])["value"] == pytest.approx(json.loads(ours[1])["value"], rel=1e-9)


def test_a_failed_export_leaves_the_destination(run, tmp_path):
    (old := tmp_path / "old.jani").write_text("kept")
    assert run("export", DISKS, old)[0] == 2
    assert "must end in .jani" in run("export", DISKS, tmp_path / "new.prism")[2]
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("old.jani", "kept")]


ZERO_JUMP = """import rarerust as rr
m = rr.Model()
x = m.variable("x", high=1)
m.transition("up", 1, {x: 1})
m.transition("reset", 1, {x: 0})
"""


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.prism", "ctmc module m x : [0..1]; [] x=0 -> 1^3^2 : (x'=1); endmodule", "line 1, column 40: a^b^c"),
        ("m.py", ZERO_JUMP, "'reset' changes nothing"),
    ],
    ids=["prism", "python"],
)
def test_a_warning_is_one_line_beside_the_answer(run, tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    status, out, err = run("estimate", tmp_path / name, "--property", "T=? [ F x=1 ]", "--json")
    (line,) = err.splitlines()
    assert (status, json.loads(out)["value"]) == (0, pytest.approx(1))
    assert (line.startswith("Warning: "), words in line, ".py" in line) == (True, True, False)
