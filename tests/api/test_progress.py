"""The line of progress: where it shows, what it says, and that it changes nothing."""

import io
import sys
import threading
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest

import rarerust as rr
from rarerust.api import progress, screens
from rarerust.session import Session

QUERY = rr.models.tandem(level=6).queries["overflow"]
PATIENCE = 30


@pytest.fixture
def screen(monkeypatch):
    seen = SimpleNamespace(lines=[], opened=0, closed=0, drawn=threading.Event())

    @contextmanager
    def opened():
        seen.opened += 1
        yield lambda line: (seen.lines.append(line), seen.drawn.set())
        seen.closed += 1

    monkeypatch.delenv("RARERUST_PROGRESS", raising=False)
    monkeypatch.setattr(progress, "find_screen", lambda: screens.Screen(opened, 79, 0.001))
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    return seen


def test_it_names_each_phase_and_changes_no_bit(screen, monkeypatch):
    doing, options = Session.doing, {"method": "simulate", "importance": "distance", "rel_error": 0.05, "seed": 1}

    def await_drawing():
        for _ in range(2):
            screen.drawn.clear()
            assert screen.drawn.wait(PATIENCE)

    @contextmanager
    def slowly(session, phase):
        with doing(session, phase):
            yield
            await_drawing()

    with monkeypatch.context() as patch:
        patch.setattr(Session, "doing", slowly)
        watched = rr.estimate(QUERY, **options)
    for words in ("overflow: solving", "building a guide (distance)", "pilot of fixed-effort", "%, simulating"):
        assert any(words in line for line in screen.lines), words
    monkeypatch.setenv("RARERUST_PROGRESS", "0")
    assert replace(rr.estimate(QUERY, **options), seconds=0) == replace(watched, seconds=0)
    assert (screen.opened, screen.closed) == (1, 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: rr.sweep(QUERY, {"level": [3, 4]}),
        lambda: rr.compare(QUERY, ["exact", "exact"]),
        lambda: rr.estimate_all(QUERY.model),
    ],
)
def test_the_parts_of_a_call_share_one_line(screen, monkeypatch, call):
    painted = []
    monkeypatch.setattr(progress, "_paint", lambda *given: painted.append(given))
    call()
    assert len(painted) == 1


def test_a_quick_call_shows_nothing(screen, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 1000)
    rr.estimate(QUERY)
    assert not screen.opened


def test_a_failure_erases_the_line_and_frees_it(screen):
    def fail():
        with progress.watching("\x1b" + "long " * 40, Session()):
            screen.drawn.clear()
            assert screen.drawn.wait(PATIENCE)
            raise KeyboardInterrupt

    for count in (1, 2):
        with pytest.raises(KeyboardInterrupt):
            fail()
        assert screen.closed == count
    assert all(len(line) < 80 and line.isprintable() and "setting up" in line for line in screen.lines)


@pytest.mark.parametrize("stream", [io.StringIO(), None])
def test_there_is_no_screen_without_a_terminal(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    assert screens.find_screen() is None


def test_a_notebook_gets_one_output_which_ends_empty(monkeypatch):
    shown = []
    handle = SimpleNamespace(update=lambda data, raw: shown.append(data))
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1)))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=lambda *_, **__: handle))
    monkeypatch.delitem(sys.modules, "multiprocessing", raising=False)
    with screens.find_screen().opened() as draw:
        draw("working")
    assert [any(data.values()) for data in shown] == [True, False]
