"""Every method on generated models with clocks, against phase-type chains that are solved exactly.

A shift of 1e-12 changes no answer that a test could see, but makes an Erlang clock one that is simulated by its age.
"""

import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import rarerust as rr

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
CLOCK = st.tuples(st.integers(1, 4), st.sampled_from([0.5, 1.0, 2.0]), st.booleans(), st.booleans())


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


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=10, phases=[Phase.generate])
@given(clocks=st.lists(CLOCK, min_size=2, max_size=3), verb=st.sampled_from(list(QUERIES)))
def test_is_unbiased(way, clocks, verb):
    truth = rr.estimate(built(clocks, verb, 0), "exact").value
    assume(2e-3 < truth < 500)
    result = rr.estimate(built(clocks, verb, 1e-12), rel_error=0.03, seed=1, threads=1, **WAYS[way])
    assert result.rel_error <= 0.03
    assert abs(result.value - truth) < 4.5 * result.std_error
