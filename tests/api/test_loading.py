import sys

import pytest

import rarerust as rr
from rarerust.api.registry import registered
from rarerust.hooks import hookimpl

WALK = """import rarerust as rr
m = rr.Model("café")
up, start = m.parameter("up", 1), m.parameter("start", 1)
x = m.variable("x", initial=start)
m.transition("up", rate=up, jump={x: +1})
m.transition("down", rate=2, jump={x: -1})
m.reach(x >= 10, before=x == 0, name="top")
"""


def ruin(up, level):
    """The gambler's chance of reaching `level` from 1."""
    return pytest.approx((2 / up - 1) / ((2 / up) ** level - 1), rel=1e-8)


@pytest.fixture
def write(tmp_path):
    def write(text=WALK, name="walk.py", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def test_parameters_reach_the_queries_of_the_file_and_later_ones(write):
    m = rr.load(write(name="WALK.PY"), {"up": 0.5})
    assert rr.estimate(m.queries["top"]).value == ruin(0.5, 10)
    assert rr.estimate(m.reach(m["x"] >= 5, before=m["x"] == 0)).value == ruin(0.5, 5)


def test_parameters_do_not_stick_to_an_imported_model(write):
    write(name="neighbouring_walk.py")
    path, search_path = write("from neighbouring_walk import m"), list(sys.path)
    assert rr.load(path, {"up": 3}).parameters["up"] == 3
    assert rr.load(path).parameters["up"] == 1
    assert sys.path == search_path


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"upp": 1}, "Did you mean 'up'"),
        ({"up": "fast"}, "finite number"),
        ({"up": -1}, "'up' has the rate -1"),
        ({"start": 0.5}, "whole number"),
        ([1], "must map names"),
    ],
)
def test_bad_parameters(write, parameters, message):
    with pytest.raises(rr.RarerustError, match=message):
        rr.load(write(), parameters)


@pytest.mark.parametrize(
    ("head", "encoding"),
    [("", "utf-8-sig"), ("", "utf-16"), ("\ufeff", "utf-16-be"), ("", "utf-32"), ("# coding: cp1252\n", "cp1252")],
)
def test_encodings(write, head, encoding):
    assert rr.load(write((head + WALK).replace("\n", "\r\n"), encoding=encoding)).name == "café"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_an_unmarked_encoding_is_not_guessed(write, encoding):
    with pytest.raises(rr.ModelError, match="Save it as UTF-8"):
        rr.load(write(encoding=encoding))


@pytest.mark.parametrize(
    ("tail", "name"),
    [
        ("alias = m", "café"),
        ("model = rr.Model('chosen')", "chosen"),
        ("if __name__ == '__main__': 1 / 0", "café"),
        ("import dataclasses\n@dataclasses.dataclass\nclass A: x: 'int'", "café"),
    ],
)
def test_the_model_is_found(write, tail, name):
    assert rr.load(write(WALK + tail)).name == name


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("def f():\n  1 / 0\nf()", r"walk\.py, line 9: ZeroDivisionError"),
        ("x = = 1", r"walk\.py, line 8: SyntaxError"),
        ("m.parameter('x', 1)", r"walk\.py, line 8: Duplicate name"),
        ("raise SystemExit(3)", r"line 8: The file exits"),
        ("del m", "defines no model"),
        ("other = rr.Model()", r"several models \(m, other\)"),
    ],
)
def test_bad_files(write, tail, message):
    with pytest.raises(rr.ModelError, match=message):
        rr.load(write(WALK + tail))


def test_bad_paths(write, tmp_path):
    cases = {
        tmp_path / "absent.py": "There is no file",
        tmp_path: "is a directory",
        write(name="walk.txt"): r"unknown file type '\.txt'.*\.py",
        write(name="walk"): "no extension",
        None: "Expected the path",
    }
    for path, message in cases.items():
        with pytest.raises(rr.RarerustError, match=message):
            rr.load(path)


def test_the_readers_of_a_plugin(write):
    readers = {".good": lambda path, values: rr.Model(values["name"]), ".bad": lambda *_: 1 / 0, ".odd": lambda *_: 1}

    class Plugin:
        @hookimpl
        def rarerust_readers(self):
            return readers

    with registered(Plugin(), "mine"):
        assert rr.load(write(name="a.good"), {"name": "given"}).name == "given"
        with pytest.raises(rr.RarerustError, match=r"'mine' failed.*ZeroDivisionError"):
            rr.load(write(name="a.bad"))
        with pytest.raises(rr.RarerustError, match="must return a Model"):
            rr.load(write(name="a.odd"))


def test_a_property_asks_about_a_python_model(write):
    model = rr.load(write(), {"up": 4}, property="P=? [ x>0 U x=2 ]")
    assert rr.estimate(model.queries["property_1"]).value == ruin(4, 2)
