"""Tables of the likeliest states, which answer timed queries that breadth-first ones are too small for."""

import pytest
from scipy.stats import poisson

import rarerust as rr


def test_a_long_likely_path_fits_a_small_table():
    m = rr.Model()
    fast, slow = m.variable("fast"), m.variable("slow")
    m.transition("tick", rate=700, jump={fast: +1})
    m.transition("slip", rate=0.01, jump={slow: +1})
    result = rr.estimate(m.reach(fast >= 800, within=1), "exact", max_states=20_000, threads=1)
    assert result.value == pytest.approx(poisson.sf(799, 700), rel=1e-8)
