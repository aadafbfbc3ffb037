"""Plain paths, against closed forms and the rules of clocks and fluids."""

import math

import numpy as np
import pytest

import rarerust as rr


def servers():
    m = rr.Model("servers")
    n = m.variable("n")
    m.reaction("arrive", [], n, m.parameter("lam", 3))
    m.reaction("leave", n, [], 1)
    return m


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * np.std(values) / math.sqrt(len(values))


def test_paths_follow_the_chain():
    paths = rr.trajectories(servers().long_run(1).with_parameters(lam=5), 2, 500, seed=1)
    assert_mean([path["n"][-1] for path in paths], -5 * math.expm1(-2))
    for path in paths[:20]:
        assert (path.times[0], path.times[-1], path.complete) == (0, 2, True)
        assert (np.diff(path.times) > 0).all()
        assert list(np.diff(path["n"])) == [{"arrive": 1, "leave": -1, "": 0}[name] for name in path.transitions[1:]]


def test_a_seed_fixes_the_paths_whatever_their_count():
    one, three = (rr.trajectories(servers(), 5, count, seed=7) for count in (1, 3))
    assert list(one[0].times) == list(three[0].times) != list(three[1].times)


@pytest.mark.parametrize("kind", ["jumps", "clocks", "fluids"])
def test_a_long_path_is_cut_short_and_a_still_one_ends(kind):
    m = rr.Model()
    x = m.variable("x", high=m.parameter("top", 1000))
    m.transition("up", 1, {x: +1})
    if kind == "clocks":
        m.clock("up too", rr.delays.fixed(1), {x: +1})
    if kind == "fluids":
        m.fluid("y")
    with pytest.warns(UserWarning, match="after 20 steps. Raise max_steps"):
        (path,) = rr.trajectories(m, 500, seed=1, max_steps=20)
    assert not path.complete
    assert list(path["x"]) == list(range(21))
    (path,) = rr.trajectories(m.long_run(x).with_parameters(top=20), 500, seed=1, max_steps=20)
    assert (path.complete, path.times[-1], list(path["x"][-2:])) == (True, 500, [20, 20])


@pytest.mark.parametrize(
    ("delay", "mean"),
    [
        (rr.delays.uniform(1, 3), 2),
        (rr.delays.gamma(2.5, 2, shift=1), 6),
        (rr.delays.weibull(2, 3), 3 * math.gamma(1.5)),
        (rr.delays.lognormal(0.5, 0.5), math.exp(0.625)),
        (rr.delays.exponential(4), 4),
    ],
)
def test_a_clock_draws_from_its_law(delay, mean):
    m = rr.Model()
    m.clock("tick", delay, {m.variable("n"): +1})
    assert_mean(np.diff(rr.trajectories(m, 1000 * mean, seed=1)[0].times[:-1]), mean)


@pytest.mark.parametrize(("resume", "done"), [(True, [5.5]), (False, [])])
def test_a_clock_that_stops_is_discarded_or_resumes(resume, done):
    m = rr.Model()
    on, finished = m.variable("on", 1, high=1), m.variable("finished", high=1)
    m.clock("switch", rr.delays.fixed(2), {on: rr.to(1 - on)})
    m.clock("job", rr.delays.fixed(3.5), {finished: +1}, when=on == 1, resume=resume)
    (path,) = rr.trajectories(m, 8, seed=1)
    assert list(path.times[path.transitions == "job"]) == done
    assert list(path.times[path.transitions == "switch"]) == [2, 4, 6, 8]


def test_transitions_race_with_clocks():
    m = rr.Model()
    n = m.variable("n")
    m.transition("one", 1, {n: +1})
    m.transition("two", 3, {n: +2})
    m.clock("clear", rr.delays.fixed(2), {n: rr.to(0)})
    assert_mean([path["n"][-1] for path in rr.trajectories(m, 2.5, 400, seed=1)], 3.5)


def test_a_fluid_moves_at_its_drift_between_rows():
    m = rr.Model()
    on, y = m.variable("on", 1, high=1), m.fluid("time", high=1)
    m.transition("start", 1, {on: rr.to(1)})
    m.transition("stop", 1, {on: rr.to(0)})
    m.drift({y: 2 * on - 1})
    (path,) = rr.trajectories(m, 50, seed=1)
    levels, moved = path["time"], (2 * path["on"][:-1] - 1) * np.diff(path.times)
    assert levels[1:] == pytest.approx(np.clip(levels[:-1] + moved, 0, 1))
    assert list(np.diff(path["on"])) == [{"start": 1, "stop": -1, "": 0}[name] for name in path.transitions[1:]]
    assert path.names == ("on", "time")
    pytest.importorskip("pandas")
    assert list(path.to_pandas()) == ["time_", "transition", "on", "time"]


def test_a_wide_and_long_path_prints_briefly():
    m = servers()
    m.array("unused", 40)
    lines = str(rr.trajectories(m, 100, seed=1)[0]).splitlines()
    assert len(lines) < 22
    assert max(map(len, lines)) <= 80


def test_bad_input():
    m = servers()
    for arguments, message in [((m, -1), "until"), ((m, math.inf), "until"), ((m, 1, 0), "count"), ((3, 1), "model")]:
        with pytest.raises(rr.OptionError, match=message):
            rr.trajectories(*arguments)
    with pytest.raises(rr.ModelError, match="no variable or fluid 'N'"):
        rr.trajectories(m, 1)[0]["N"]
    m.transition("odd", 1 - m["n"], {m["n"]: 2})
    with pytest.raises(rr.ModelError, match="'odd' has the rate -"):
        rr.trajectories(m, 100, seed=1)
