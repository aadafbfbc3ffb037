"""Results and tables as people read them: at 80 columns, in a notebook, and as arrays."""

import math
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rarerust as rr
from rarerust.api.comparison import Comparison, Row
from rarerust.api.sweeping import Point
from rarerust.chain.lowering import lowered
from rarerust.cli import main
from rarerust.methods.estimators.audit import _compared
from rarerust.methods.trials import Trial
from rarerust.showing import ruled
from rarerust.simulation.samplers import Witness
from rarerust.simulation.schemes import Candidate
from rarerust.simulation.tally import Tally

TANDEM = Path(__file__).parents[2] / "docs" / "examples" / "tandem.py"
QUERY = rr.models.tandem(level=5).queries["overflow"]
LONG = "P=? [ F<=10 " + " & ".join(f"<b>{i}" for i in range(20)) + " ]"


@pytest.fixture(scope="module")
def rough():
    return rr.estimate(QUERY, "crude", replications=1000, seed=1)


@pytest.fixture(scope="module")
def things(rough):
    result = replace(rough, query=LONG, method="importance-sampling", steps=10**11, seed=2**64 - 1)
    values = tuple((f"<b>parameter{i}", 1 / 3) for i in range(6))
    points = (Point(values, result), Point(values, None, "It failed. " * 20))
    rows = (Row(LONG, result), Row("other", None, "It does not apply. " * 9))
    return [
        result,
        points[1],
        rows[0],
        rr.Sweep(LONG, tuple(dict(values)), 1, True, points),
        Comparison(LONG, 2, 1, rows),
        rr.Results("model", 1, True, {LONG: result, "other": "It failed."}),
    ]


def test_everything_fits_and_nothing_is_cut_off(things):
    for text in map(str, things):
        assert max(map(len, text.splitlines())) <= 80
    assert all(LONG in " ".join(str(things[i]).split()) for i in (0, 2, 3, 4, 5))


def test_a_notebook_shows_names_as_text_and_never_the_raw_repr(things):
    for thing in things:
        assert "&lt;b&gt;" in thing._repr_html_()
        assert not re.search(r"<b>(\d|parameter)", thing._repr_html_())
        assert "_repr_pretty_" in vars(type(thing))  # IPython prefers a class's own __repr__ to an inherited hook.


def test_a_notebook_leaves_out_the_middle_of_a_long_sweep(rough):
    sweep = rr.Sweep("q", ("n",), 1, True, tuple(Point((("n", n),), rough) for n in range(500)))
    assert sweep._repr_html_().count("<tr>") < 70
    assert len(str(sweep).splitlines()) > 500
    assert str(sweep).count("every row") == len(rough.warnings)


def test_warnings_come_first_and_say_what_to_do_and_only_assumptions_are_noted(rough):
    text = str(replace(rough, explanation=("Pilot of crude: no hit.", "It is assumed that all is well.")))
    assert text.index("warning") < text.index("assumed") < text.index("by crude")
    assert "Pilot" not in text
    assert all("raise replications" in warning.lower() for warning in rough.warnings)


def test_finding_nothing_is_not_an_answer_of_zero():
    unseen = rr.estimate(QUERY.with_parameters(level=40), "crude", replications=1000, seed=1)
    assert str(unseen).startswith("overflow: no estimate  (not converged)\n  It is at most 0.002991, with 95%")
    text = str(rr.estimate(QUERY, max_seconds=1e-9))
    assert text.startswith("overflow: no estimate")
    assert not re.search(r"unknown|inf|\[0,", text)
    assert math.isnan(rr.Results("m", 1, True, {"q": unseen}).to_arrays()["value"][0])


def test_a_value_close_to_one_is_its_distance_from_one_in_every_table(rough):
    near = replace(rough, value=1 - 2e-7, log10=math.log10(1 - 2e-7), std_error=2e-9, rel_error=2e-9)
    tables = [rr.Sweep("q", ("n",), 1, True, (Point((("n", 1),), near),)), Comparison("q", 1, 1, (Row("a", near),))]
    for table in (*tables, rr.Results("m", 1, True, {"q": near})):
        assert re.search(r"1 - 2e-07 +1\.00%\*", str(table))


def test_notes_have_no_absurd_figures():
    assert "0 hits" not in str(Trial(Candidate("crude"), None, Tally()))
    assert _compared(Witness("other", -20, 0.1), Tally()) == "about 2.1e-09, where the pilot never saw the event"


def test_a_large_state_is_shortened():
    m = rr.Model()
    m.transition("t", 1, {m.variable(f"x{i}"): +1 for i in range(24)})
    assert lowered(m).describe([1] * 24).endswith("x7=1, and 16 more variables)")
    assert lowered(m).describe([0] * 23 + [2]) == "(x23=2, all others 0)"


def test_the_widest_columns_of_a_table_are_folded():
    text = ruled([["name", "rate", "when"], ["a", "x + " * 40 + "y", ""], ["b", "1", "z" * 90]])
    assert max(map(len, text.splitlines())) <= 80
    assert (text.count("x"), text.count("z")) == (40, 90)


@pytest.mark.parametrize("command", ["estimate", "estimate --all", "sweep --vary lam=1"])
def test_the_notes_are_printed_only_on_request(capfd, command):
    arguments = [*command.split(), str(TANDEM), "--set", "level=4", "--method", "simulate"]
    for flags in ([], ["--verbose"]):
        main([*arguments, *flags])
        assert ("optimal" in capfd.readouterr().out) == bool(flags)


def test_the_list_of_plugins_fits(capfd):
    main(["plugins"])
    assert max(map(len, capfd.readouterr().out.splitlines())) <= 80


def test_arrays_and_frames_have_a_row_for_each_point(monkeypatch):
    sweep = rr.sweep(QUERY, {"level": [3, 4, 5], "lam": [1, -1]})
    arrays, frame = sweep.to_arrays(), sweep.to_pandas()
    assert list(frame.columns) == list(arrays)
    assert list(arrays["value"].reshape(3, 2)[:, 0]) == [point.result.value for point in sweep[::2]]
    assert np.isnan(arrays["value"][1::2]).all()
    assert list(frame[frame.converged].level) == [3, 4, 5]
    assert list(frame.error[1::2]) == [point.error for point in sweep[1::2]]
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(rr.RarerustError, match="needs pandas"):
        sweep.to_pandas()


def test_a_parameter_does_not_hide_a_column(rough, things):
    arrays = rr.Sweep("q", ("value",), 1, True, (Point((("value", 7),), rough),)).to_arrays()
    assert (arrays["value_"][0], arrays["value"][0]) == (7, rough.value)
    assert things[4].to_arrays()["seed"][0] == 2**64 - 1
    assert list(things[4].to_pandas().time_variance.isna()) == [False, True]
