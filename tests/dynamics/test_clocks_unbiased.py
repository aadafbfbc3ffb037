"""Every method on generated models with clocks, against phase-type chains that are solved exactly.

A shift of 1e-12 changes no answer that a test could see, but makes an Erlang clock one that is simulated by its age.
"""

import random
from itertools import islice, product

import pytest

import rarerust as rr
from rarerust.plugin import NotApplicable

DISTANCE = {"importance": "distance"}
WAYS = {
    "crude": {"method": "crude"},
    "fixed-effort": {"method": "fixed-effort", "effort": 8, **DISTANCE},
    "fixed-splitting": {"method": "fixed-splitting", **DISTANCE},
    "restart": {"method": "restart", **DISTANCE},
    "adaptive-splitting": {"method": "adaptive-splitting", "particles": 8, **DISTANCE},
    "weight-windows": {"method": "weight-windows", "biasing": "zero-variance", **DISTANCE},
    "coarse": {"method": "weight-windows", "biasing": "zero-variance", "importance": "coarse"},
    "composed": {"method": "weight-windows", "biasing": "zero-variance", "importance": "composed"},
}
QUERIES = {
    "reach": lambda m, x: m.reach(x == 3, before=x == 0),
    "reach in time": lambda m, x: m.reach(x == 3, within=2),
    "value_at": lambda m, x: m.value_at(x >= 2, 2),
    "time_average": lambda m, x: m.time_average(x >= 2, 3),
    "long_run": lambda m, x: m.long_run(x == 3),
    "mean_time_between": lambda m, x: m.mean_time_between(x == 3),
    "mean_time_to": lambda m, x: m.mean_time_to(x == 3),
}
CLOCKS = list(product((1, 2, 3, 4), (0.5, 1.0, 2.0), (False, True), (False, True)))


def built(clocks, verb, shift):
    """Clocks raise and lower a level. Some run only while a switch is on, and some of those resume."""
    m = rr.Model("generated")
    x, on = m.variable("x", initial=1, high=3), m.variable("on", initial=1, high=1)
    m.transition("on", 1.5, {on: +1})
    m.transition("off", 1, {on: -1})
    for i, ((stages, mean, is_switched, resume), step) in enumerate(zip(clocks, (1, -1, -1), strict=False)):
        delay = rr.delays.gamma(stages, mean / stages, shift=shift)
        m.clock(f"clock{i}", delay, {x: step}, when=(on == 1) if is_switched else None, resume=resume)
    return QUERIES[verb](m, x)


def answers(way):
    """Not by hypothesis, whose draws change with the constants of whatever modules are loaded."""
    rng = random.Random(way)
    while True:
        clocks, verb = rng.choices(CLOCKS, k=rng.randint(2, 3)), rng.choice(list(QUERIES))
        if not 2e-3 < (truth := rr.estimate(built(clocks, verb, 0), "exact").value) < 500:
            continue
        try:
            yield rr.estimate(built(clocks, verb, 1e-12), rel_error=0.03, seed=1, threads=1, **WAYS[way]), truth
        except NotApplicable:  # A mean time that is not cut into cycles has no rare event to compose a guide from.
            if (way, verb) != ("composed", "mean_time_to"):
                raise


@pytest.mark.parametrize("way", WAYS)
def test_is_unbiased(way):
    for result, truth in islice(answers(way), 10):
        assert result.rel_error <= 0.03
        assert abs(result.value - truth) < 4.5 * result.std_error


def test_a_rough_guide_over_long_cycles_is_doubted_and_auto_does_without():
    query, exact = (built([(3, 2.0, False, True)] * 2, "long_run", shift) for shift in (1e-12, 0))
    guided = rr.estimate(query, replications=500, rel_error=0.5, seed=1, threads=1, **WAYS["coarse"])
    assert not guided.converged
    result = rr.estimate(query, rel_error=0.03, seed=1, threads=1)
    assert result.converged
    assert abs(result.value - rr.estimate(exact, "exact").value) < 4.5 * result.std_error
