"""Plugins: discovery, the three kinds of hook, and broken ones."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from plans import crowded, paired
from scipy.stats import poisson

import rarerust as rr
from rarerust.plugin import Biasing, Bounds, Candidate, NotApplicable, PluginError, PluginWarning, hookimpl, registered

INSTALLED = """
from rarerust.plugin import hookimpl

@hookimpl
def rarerust_estimators():
    return {"installed": lambda problem: problem.sampler("crude")}
"""
USER = """
import rarerust as rr

m = rr.Model()
x = m.variable("x", initial=1)
m.transition("up", rate=1, jump={x: +1})
m.transition("down", rate=3, jump={x: -1})
print(rr.estimate(m.reach(x == 2, before=x == 0), "installed", seed=1).to_json())
"""


def offering(**hooks):
    """Register a plugin whose hooks return these values."""
    return registered(SimpleNamespace(**{f"rarerust_{name}": constant_hook(value) for name, value in hooks.items()}))


def constant_hook(value):
    return hookimpl(lambda: value)


def assert_near(result, value):
    assert result.converged, result
    assert abs(result.value - value) < 5 * result.std_error


def test_an_installed_plugin_is_found_beside_a_broken_one(tmp_path):
    (tmp_path / "good_plugin.py").write_text(INSTALLED)
    (tmp_path / "broken_plugin.py").write_text("raise RuntimeError('no luck')")
    (info := tmp_path / "some_plugins-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: some-plugins\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[rarerust]\nbroken = broken_plugin\ngood = good_plugin\n")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    run = subprocess.run(
        [sys.executable, "-c", USER], env={**os.environ, "PYTHONPATH": path}, capture_output=True, text=True, timeout=60
    )
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["method"] == "installed"
    assert_near(rr.Result.from_json(run.stdout), 1 / 4)
    assert "Plugin 'broken' failed to import (RuntimeError: no luck)" in run.stderr


def test_an_estimator_composes_the_engine_and_takes_options(ruin):
    def averaged(problem, *, group=1):
        crude = problem.sampler("crude")
        return SimpleNamespace(sample=lambda rng, count: crude.sample(rng, count * group).reshape(count, -1).mean(1))

    case, options = ruin(3), {"group": 4, "replications": 2000, "rel_error": 0.1, "seed": 1}
    with offering(estimators={"averaged": averaged}):
        one, five = (rr.estimate(case.query, "averaged", threads=n, **options) for n in (1, 5))
    assert_near(one, case.value)
    assert (one.method, one.value) == ("averaged", five.value)
    assert one.steps > 4 * 2000
    with pytest.raises(rr.OptionError, match="Unknown method"):
        rr.estimate(case.query, "averaged")


@pytest.mark.parametrize(
    "score", [lambda problem: problem.model["x"], lambda problem: problem.table().states[:, 0]], ids=["expr", "array"]
)
def test_an_importance_function_by_name_or_as_an_object(ruin, score):
    case, options = ruin(20), {"rel_error": 0.05, "seed": 1}
    with offering(importance_functions={"height": score}):
        named = rr.estimate(case.query, "fixed-effort", importance="height", **options)
    assert_near(named, case.value)
    assert rr.estimate(case.query, "fixed-effort", importance=score, **options).value == named.value


@pytest.mark.parametrize("dynamics", ["table", "on-the-fly"])
def test_a_biasing_scheme(ruin, dynamics):
    case = ruin(100)
    with offering(biasing_schemes={"swap": lambda problem: Biasing([problem.rate(1), problem.rate(0)])}):
        assert_near(rr.estimate(case.query, biasing="swap", dynamics=dynamics, seed=1), case.value)


@pytest.mark.parametrize("dynamics", ["table", "on-the-fly"])
@pytest.mark.parametrize("rate", [0, -1, np.inf])
def test_a_biasing_that_loses_paths_is_refused(ruin, rate, dynamics):
    with pytest.raises(rr.RarerustError, match="'lose'"):
        rr.estimate(ruin(5).query, "importance-sampling", biasing=Biasing([1, rate]), dynamics=dynamics, seed=1)


def test_auto_takes_a_plugins_candidate_when_it_is_best(ruin):
    case = ruin(30)
    with offering(candidates=[Candidate("importance-sampling", biasing=Biasing([2, 1]))]):
        result = rr.estimate(case.query, dynamics="on-the-fly", seed=1)
    assert result.method == "importance-sampling"
    assert_near(result, case.value)


@pytest.mark.parametrize(
    ("hooks", "message"),
    [
        ({"estimator": {}}, "Did you mean 'rarerust_estimators'"),
        ({"estimators": ["crude"]}, "must return a mapping"),
        ({"estimators": {"crude": print}}, "'rarerust.estimators' already has"),
    ],
)
def test_a_faulty_plugin_is_reported_and_the_rest_go_on(ruin, hooks, message):
    case = ruin(3)
    with pytest.warns(PluginWarning, match=message), offering(**hooks):
        assert_near(rr.estimate(case.query, "crude", seed=1), case.value)


def test_each_fault_names_its_plugin_whose_other_offers_still_work(ruin):
    def crude(problem):
        return problem.sampler("crude")

    sloppy = SimpleNamespace(
        rarerust_estimators=constant_hook({"exact": crude, "sound": crude}),
        rarerust_biasing_scheme=constant_hook({}),
        rarerust_readers=dict,
        rarerust_importance_functions=hookimpl(lambda: 1 / 0),
    )
    case = ruin(3)
    with pytest.warns(PluginWarning) as caught, registered(sloppy, "sloppy"):
        sound, exact = (rr.estimate(case.query, method, seed=1) for method in ("sound", "exact"))
    assert_near(sound, case.value)
    assert (exact.replications, exact.value) == (0, pytest.approx(1 / 7))
    faults = [
        "has the unknown hook 'rarerust_biasing_scheme'",
        "has rarerust_readers without the decorator",
        "offers the method 'exact'",
        "failed in rarerust_importance_functions (ZeroDivisionError",
    ]
    for fault, warning in zip(faults, caught, strict=True):
        assert str(warning.message).startswith(f"Plugin 'sloppy' {fault}")


@pytest.mark.parametrize(
    "estimator",
    [
        lambda problem: 1 / 0,
        lambda problem: 0.5,
        lambda problem: SimpleNamespace(sample=lambda rng, count: np.ones(count + 1)),
        lambda problem: SimpleNamespace(sample=lambda rng, count: -np.ones(count)),
        lambda problem: SimpleNamespace(sample=lambda rng, count: np.full(count, np.nan)),
        lambda problem: SimpleNamespace(sample=lambda rng, count: 1 / 0),
    ],
    ids=["raises", "no sampler", "too many", "negative", "nan", "sampler raises"],
)
def test_an_estimator_that_breaks_its_contract_is_named(ruin, estimator):
    with offering(estimators={"faulty": estimator}), pytest.raises(PluginError, match="'faulty'"):
        rr.estimate(ruin(3).query, "faulty")


def estimators(**named):
    return registered(SimpleNamespace(rarerust_estimators=hookimpl(lambda: named)))


def test_the_options_of_an_inner_sampler_reach_its_biasing_and_its_importance(ruin):
    seen = []

    def spy(problem, *, strength=1.0):
        seen.append(strength)
        return Biasing()

    def slope(problem, *, steepness=1.0):
        seen.append(steepness)
        return steepness * problem.model["x"]

    def outer(problem):
        for steepness in (2.0, 3.0):
            problem.sampler("fixed-effort", importance="slope", steepness=steepness)
        problem.sampler("importance-sampling", biasing=spy, strength=7.0)
        return problem.sampler("importance-sampling", biasing=spy)

    importances = SimpleNamespace(rarerust_importance_functions=hookimpl(lambda: {"slope": slope}))
    with estimators(outer=outer), registered(importances, "slope"):
        rr.estimate(ruin(3).query, "outer", replications=10, seed=1)
    assert seen == [2.0, 3.0, 7.0, 1.0]


def test_over_a_cycles_only_a_plugin_that_draws_on_the_engine_is_trusted():
    def own(problem):
        return SimpleNamespace(sample=lambda rng, count: 1 + rng.random(count))

    options = {"max_states": 1000, "dynamics": "on-the-fly", "rel_error": 0.1, "seed": 1}
    with estimators(own=own, paired=paired, computed=lambda problem: Bounds(0.0, 0.0)):
        biased, drawn = (rr.estimate(crowded(), method, **options) for method in ("own", "paired"))
        with pytest.raises(NotApplicable, match="no state recurs"):
            rr.estimate(crowded(), "computed", **options)
    assert not biased.converged
    assert any("biased" in warning for warning in biased.warnings)
    assert drawn.converged
    assert abs(drawn.value - poisson.sf(27, 20)) < 4 * drawn.std_error
