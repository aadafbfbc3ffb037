"""Questions that are not about a chain, when a plugin or its user gets them wrong."""

import math
from types import SimpleNamespace

import pytest

import rarerust as rr
from rarerust.plugin import Bounds, NotApplicable, Plan, PluginError, pose

UNIFORM = SimpleNamespace(sample=lambda rng, count: rng.random(count))


def posed(answer):
    return pose(rr.Model(), SimpleNamespace(plan=lambda _: answer))


def test_the_answer_is_the_scaled_mean():
    result = rr.estimate(posed(Plan("own", UNIFORM, log_scale=-50)), seed=1)
    assert (result.converged, result.method) == (True, "own")
    assert abs(result.value - math.exp(-50) / 2) < 4.5 * result.std_error


def test_a_known_answer_is_not_sampled():
    result = rr.estimate(posed(Bounds(-3, -3)))
    assert (result.value, result.replications) == (pytest.approx(math.exp(-3)), 0)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda: pose("model", SimpleNamespace(plan=print)), "of a Model"),
        (lambda: pose(rr.Model(), object()), "needs the method plan"),
        (lambda: pose(rr.Model(), SimpleNamespace(plan=lambda _: 1 / 0)), "ZeroDivisionError"),
        (lambda: posed(0.5), "must be Bounds, or a Plan"),
        (lambda: posed(Plan("own", UNIFORM, math.nan)), "finite log_scale"),
        (lambda: posed(Plan("own", None)), "sampler of 'own' failed"),
    ],
)
def test_a_faulty_plugin_is_named(query, message):
    with pytest.raises(PluginError, match=message):
        rr.estimate(query())


@pytest.mark.parametrize(
    "call", [rr.tabulate, lambda q: rr.estimate(q, "crude"), lambda q: rr.estimate(q, biasing="tilt")]
)
def test_what_needs_a_chain_does_not_apply(call):
    with pytest.raises(NotApplicable, match="Query 'question'"):
        call(posed(Plan("own", UNIFORM)))
