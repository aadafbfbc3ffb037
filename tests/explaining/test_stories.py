"""The ways to fail and the typical story, and how an explanation is shown and stored."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import rarerust as rr

TANDEM = Path(__file__).parents[2] / "docs" / "examples" / "tandem.py"
TREE = """toplevel T; T or Pair Valve Order; Pair and A B; Order pand C D; Noise and E F; Spare or Noise Pair;
A lambda=1e-3; B lambda=3e-3; Valve lambda=1e-6; C lambda=2e-3; D lambda=2e-3; E lambda=1; F lambda=1;"""


@pytest.fixture
def tree(tmp_path):
    def read(spares):
        idle = "".join(f"I{i} lambda=1;" for i in range(spares))
        (tmp_path / "t.dft").write_text(TREE + idle)
        return rr.load(tmp_path / "t.dft", {"mission_time": 1}).queries["unreliability"]

    return read


@pytest.mark.parametrize(("method", "spares"), [("auto", 0), ("auto", 8), ("simulate", 0)])
def test_the_cut_sets_of_a_tree_have_their_shares(tree, method, spares):
    found = rr.explain(tree(spares), method, seed=1)
    assert dict(found.ways) == pytest.approx({"A, B": 1 / 2, "C, D": 1 / 3, "Valve": 1 / 6}, abs=0.06)
    rare = dict(found.rare_transitions)
    assert rare["A fails"] == pytest.approx(1 / 2, abs=0.06)
    assert "E fails" not in rare
    assert not any(text.startswith("D fails → C fails") for text, _ in found.sequences)


@pytest.mark.parametrize("method", ["auto", "simulate"])
@pytest.mark.parametrize("kind", ["mean_time_to", "mean_time_between", "long_run"])
def test_a_short_way_is_told_as_a_sequence(method, kind):
    m = rr.Model("rivals")
    x, y = m.variable("x", high=20), m.variable("y", high=20)
    for name, count, rate in (("x", x, 2e-3), ("y", y, 1e-3)):
        m.transition(f"{name} up", rate, {count: +1})
        m.transition(f"{name} down", 1, {count: -1})
    found = rr.explain(getattr(m, kind)((x >= 2) | (y >= 2)), method, seed=1, rel_error=0.02)
    assert dict(found.ways) == pytest.approx({"x >= 2": 0.8, "y >= 2": 0.2}, abs=0.06)
    assert dict(found.sequences) == pytest.approx({"x up ×2": 0.8, "y up ×2": 0.2}, abs=0.06)


@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_a_long_way_is_told_as_a_course(ruin, method):
    """On its way up, a queue has its two rates swapped."""
    found = rr.explain(ruin(60).query, method, seed=1)
    times, means = found.course
    assert times[-1] == pytest.approx(57, rel=0.06)
    assert means["x"][[0, 16, -1]] == pytest.approx([1, 31, 60], abs=2)
    assert "The mean course" in str(found)
    assert not found.rare_transitions


def test_an_exact_answer_has_one_story(tandem):
    first, second = (rr.explain(tandem(6), seed=seed) for seed in (1, 2))
    assert (first.sequences, first.course.times[-1]) == (second.sequences, second.course.times[-1])


def test_it_prints_in_80_columns_and_is_stored_whole(tree):
    found = rr.explain(tree(0).model.queries["mttf"], "simulate", seed=1, rel_error=0.05)
    assert max(map(len, str(found).splitlines())) <= 80
    assert "Ways to fail" in found._repr_html_()
    for again in (rr.Explanation.from_json(found.to_json()), pickle.loads(pickle.dumps(found))):
        assert (str(again), again.to_json()) == (str(found), found.to_json())
    frame = found.to_pandas().set_index("name")
    assert frame.loc["A.lambda", "value"] == found.parameters["A.lambda"].value
    assert np.array_equal(found.to_arrays()["value"], frame["value"])


def test_a_seed_fixes_every_bit_on_any_number_of_threads(tandem):
    runs = [rr.explain(tandem(12), "simulate", seed=3, threads=count) for count in (1, 3)]
    assert runs[0].transitions == runs[1].transitions
    assert np.array_equal(runs[0].course.times, runs[1].course.times)


def test_what_cannot_be_explained_says_why(ruin):
    query = ruin(30).query
    impossible = rr.explain(query.model.reach(query.model["x"] < 0))
    assert (impossible.converged, impossible.transitions["win"].reason) == (True, "The answer is zero.")
    unseen = rr.explain(query, "crude", replications=100, seed=1)
    assert not unseen.converged
    assert math.isnan(unseen.transitions["win"].value)
    assert "None was found" in str(unseen)
    assert not rr.explain(query, "simulate", max_seconds=1e-9).converged
    for options, words in (({"method": "restart"}, "carry no derivatives"), ({"checkpoint": "saved"}, "no checkpoint")):
        with pytest.raises(rr.OptionError, match=words):
            rr.explain(query, **options)


def test_the_command(run, tmp_path):
    status, out, _ = run("explain", TANDEM, "--set", "level=8", "--report", tmp_path / "page.html")
    assert (status, "Elasticities" in out) == (0, True)
    page = (tmp_path / "page.html").read_text()
    assert page.index("What it depends on") < page.index("How it comes about") < page.index("Pictures of the method")
    found = json.loads(run("explain", TANDEM, "--set", "level=8", "--json")[1])
    assert sum(each["value"] for each in found["transitions"].values()) == pytest.approx(0, abs=1e-6)


def test_the_pictures_show_the_numbers(tandem):
    from matplotlib.figure import Figure

    found = rr.explain(tandem(12))
    bars = rr.plot.elasticities(found, ax=Figure().subplots())
    drawn = {label.get_text(): bar.get_width() for label, bar in zip(bars.get_yticklabels(), bars.patches, strict=True)}
    assert drawn == {name: each.value for name, each in found.transitions.items()}
    assert rr.plot.course(found, ax=Figure().subplots()).lines[0].get_ydata()[-1] == pytest.approx(12)


def test_the_bounds_in_a_report_hold_the_answer():
    m = rr.Model("unit")
    down = m.variable("down", high=1)
    m.transition("fail", 1, {down: +1})
    m.transition("mend", 2, {down: -1})
    query = m.long_run(down)
    low, high = map(float, rr.plot.report(query, rr.estimate(query)).split("<td>[")[1].split("]")[0].split(","))
    assert low < 1 / 3 < high
