"""The pictures show what they say, and the page stands alone and keeps names as text."""

import base64
import csv
import io
import math
import re
import shlex
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from plans import ROOT, TANDEM, bits, overflow, plant

import rarerust as rr
from rarerust.cli import main
from rarerust.plugin import NotApplicable

Figure = pytest.importorskip("matplotlib.figure").Figure
HOSTILE = '=</title><script>alert("$x^$")</script>[/b]\\frac{ & \x1b[2J 队'


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def result():
    return rr.estimate(overflow(), "restart", importance="distance", rel_error=0.05, seed=1, threads=1)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)
        sources = {image["alt"]: image["src"] for tag, image in self.tags if tag == "img"}
        self.pictures = {name: ElementTree.fromstring(base64.b64decode(s.split(",")[1])) for name, s in sources.items()}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text


def test_convergence_ends_at_the_result_and_its_interval(result, ax):
    counts, values = rr.plot.convergence(result, ax=ax).lines[0].get_data()
    assert (counts[-1], values[-1]) == (result.replications, pytest.approx(result.value))
    assert len(counts) > 10
    band = ax.collections[0].get_paths()[0].vertices
    ends = band[band[:, 0] == result.replications, 1]
    assert (ends.min(), ends.max()) == pytest.approx(result.interval, rel=1e-3)


def test_weights_follow_the_law_of_the_hits(ax):
    m = rr.Model()
    alive = m.variable("alive", initial=1)
    m.transition("die", 1, {alive: -1})
    lasting = rr.estimate(m.time_average(alive, within=100), "crude", replications=20_000, seed=1)
    values, shares = rr.plot.weights(lasting, ax=ax).lines[0].get_data()
    common = shares > 0.01
    assert common.sum() > 8
    assert np.log(shares[common]) == pytest.approx(-values[common], abs=0.3)


def test_levels_are_the_chances_of_a_gamblers_ruin(ruin, ax):
    query = ruin(20).query
    tops, chances = rr.plot.levels(query, importance=query.model["x"], ax=ax).lines[0].get_data()
    assert list(tops) == list(range(1, 20))
    assert np.log(chances) == pytest.approx(-np.log(2.0**tops - 1), abs=1)


@pytest.mark.parametrize("settings", [{}, {"importance": "distance", "max_states": 10}], ids=["table", "splitting"])
def test_typical_paths_go_by_the_models_jumps_from_the_start_to_the_event(settings, ax):
    rr.plot.contours(overflow(10), "q2", "q1", paths=3, ax=ax, **settings)
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.lines)) == ("q2", "q1", 3)
    for line in ax.lines:
        path = line.get_xydata().round().astype(int)
        assert (path[0].tolist(), path[-1, 0], path[:-1, 0].max()) == ([0, 1], 10, 9)
        assert set(map(tuple, np.diff(path, axis=0).tolist())) <= {(0, 1), (1, -1), (-1, 0)}


def test_a_sweep_is_on_a_log_axis_with_a_line_for_each_other_value(ax):
    points = rr.sweep(overflow(), {"lam": [0.5, 1], "level": [4, 8, 12]})
    rr.plot.sweep(points, ax=ax)
    assert (ax.get_yscale(), ax.get_xlabel()) == ("log", "level")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["lam = 0.5", "lam = 1"]
    assert ax.lines[0].get_ydata() == pytest.approx([point.result.value for point in points[:3]])


def test_a_sweep_below_the_smallest_float_shows_exponents(ax):
    m = rr.Model()
    x, top = m.variable("x", initial=1), m.parameter("top", 2)
    m.transition("up", 1, {x: +1})
    m.transition("down", 10, {x: -1})
    rr.plot.sweep(rr.sweep(m.reach(x >= top, before=x == 0), {"top": [100, 500]}), ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx([math.log10(9) - 100, math.log10(9) - 500])


def test_pictures_that_cannot_be_drawn_say_why(ruin, result, ax):
    with pytest.raises(NotApplicable, match="Nothing was simulated"):
        rr.plot.convergence(rr.estimate(overflow()), ax=ax)
    with pytest.raises(NotApplicable, match="Too few"):
        rr.plot.weights(rr.estimate(overflow(25), "crude", replications=100, seed=1), ax=ax)
    with pytest.raises(NotApplicable, match="two variables"):
        rr.plot.contours(ruin(5).query, ax=ax)
    with pytest.raises(rr.OptionError, match="no variable 'q3'"):
        rr.plot.contours(overflow(), "q3", ax=ax)
    with pytest.raises(rr.OptionError, match="of a Query"):
        rr.plot.levels(result, ax=ax)
    with pytest.raises(rr.OptionError, match="of query 'mttf'"):
        rr.plot.report(plant("mttf"), result)


def test_the_page_stands_alone_and_its_command_repeats_the_run(tmp_path, capfd):
    path = tmp_path / "page.html"
    flags = ["--set", "level=8", "--method", "restart", "--replications", "3000", "--json", "--report", str(path)]
    assert main(["estimate", str(TANDEM), *flags]) == 1
    result, page = rr.Result.from_json(capfd.readouterr().out), Page(path.read_text("ascii"))
    assert list(page.pictures) == ["Convergence", "Weights", "Contours", "Levels"]
    for part in (f"{result.value:.4g}", "not converged", *result.warnings, "restart", "forward", np.__version__):
        assert part in page.text
    assert all(attributes.get("src", "data:").startswith("data:") for _, attributes in page.tags)
    assert not {"script", "link", "a"} & {tag for tag, _ in page.tags}
    command = page.text[page.text.index("rarerust estimate") :].splitlines()[0]
    main(shlex.split(command)[1:-2])
    assert bits(rr.Result.from_json(capfd.readouterr().out)) == bits(result)


def test_the_page_of_a_sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    command = shlex.split(re.search("^rarerust (sweep .*)", Path("docs/pictures.md").read_text("utf-8"), re.M)[1])
    assert main([*command[:-1], str(tmp_path / "page.html")]) == 0
    assert list(Page((tmp_path / "page.html").read_text("ascii")).pictures) == ["Sweep"]


def test_a_page_that_would_replace_another_file_is_refused(tmp_path, capfd):
    (model := tmp_path / "model.py").write_bytes(TANDEM.read_bytes())
    both = ["--report", str(tmp_path / "x"), "--checkpoint", str(tmp_path / "x")]
    assert main(["estimate", str(model), "--report", str(model)]) == main(["estimate", str(model), *both]) == 2
    assert capfd.readouterr().err.count("Cannot write") == 2
    assert (model.read_bytes(), list(tmp_path.iterdir())) == (TANDEM.read_bytes(), [model])


HOSTILE_MODEL = f"""
import rarerust as rr
name = {HOSTILE!a}
m = rr.Model(name)
x, y, top = m.variable(name + "x", initial=1), m.variable(name + "y"), m.parameter(name, 4)
m.transition(name, 1, {{x: +1}})
m.transition("on", 3, {{x: -1, y: +1}})
m.transition("off", 2, {{y: -1}})
m.reach(y >= top, before=x + y == 0, name=name)
"""


def test_names_stay_text(tmp_path, capfd, monkeypatch):
    (file := tmp_path / "model.py").write_text(HOSTILE_MODEL)
    query = rr.load(file).queries[HOSTILE]
    points, escaped = rr.sweep(query, {HOSTILE: [3, 4]}), HOSTILE.replace("\x1b", r"\x1b")
    for outcome, picture in ((rr.estimate(query, "simulate", seed=1), "Contours"), (points, "Sweep")):
        page = Page(rr.plot.report(query, outcome))
        assert "script" not in dict(page.tags)
        assert HOSTILE.partition("\x1b")[0] in page.text
        assert escaped[:50] in "".join(page.pictures[picture].itertext())
    header, *rows = csv.reader(io.StringIO(points.to_csv()))
    assert header[0] == rows[0][1] == f"'{HOSTILE}"
    monkeypatch.setattr("click.utils.should_strip_ansi", lambda *_: False)
    assert main(["estimate", str(file)]) == 0
    assert capfd.readouterr().out.startswith(f"{escaped} = ")


@pytest.mark.parametrize("decades", [0.3, 0.95, 2.2])
def test_the_labels_of_log_axes_stay_apart(decades):
    from dataclasses import replace

    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    logs = np.linspace(-decades / 2, decades / 2, 9)
    result = replace(
        rr.estimate(rr.models.tandem(level=3).queries["overflow"], "crude", replications=300, seed=1),
        weights=tuple(zip(logs[::-1], np.geomspace(1e-3, 1, 9), strict=True)),
        history=tuple((3e4 * 10**log, -0.7, 0.1) for log in logs),
    )
    figure = Figure(figsize=(10, 4))
    axes = [
        draw(result, ax=ax)
        for draw, ax in zip((rr.plot.weights, rr.plot.convergence), figure.subplots(1, 2), strict=True)
    ]
    FigureCanvasAgg(figure)
    for ax in axes:
        low, high = ax.get_xlim()
        labels = [t for t in ax.get_xticklabels(which="both") if t.get_text() and low <= t.get_position()[0] <= high]
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) > 1
        assert not any(a.overlaps(b) for i, a in enumerate(boxes) for b in boxes[:i])
