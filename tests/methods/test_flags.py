"""An event that is one flag, which any of many groups can set."""

import numpy as np
import pytest
from scipy.linalg import expm

import rarerust as rr


def groups(style, count=12, time=100):
    """A group of four is lost with its third unit: by a jump of its own, along with that failure, or after it."""
    m = rr.Model(style)
    lost, conditions, value = m.variable("lost", high=1), [], 0.0
    for group in range(count):
        fails, mends = 1e-4 * (1 + group / 4), 0.5 + group % 3 / 2
        units = [m.variable(f"unit{group}_{i}", high=1) for i in range(4)]
        down = sum(units)
        for x in units:
            if style == "own jump":
                m.transition(f"fail {x}", fails, {x: +1}, when=down < 2)
                m.transition(f"lose {x}", fails, {lost: +1}, when=(down == 2) & (x == 0))
            else:
                m.transition(
                    f"fail {x}", fails, {x: +1} | ({lost: rr.where(down == 2, 1, 0)} if style == "along" else {})
                )
            m.transition(f"mend {x}", mends, {x: -1})
        conditions.append(down >= 3)
        rates = np.zeros((6, 6))  # how many are down, and then lost
        for k in range(4):
            rates[k, k + 1 if style == "after" or k < 2 else 5], rates[k + 1, k] = (4 - k) * fails, (k + 1) * mends
        rates[3:5, 5] = 2
        value += expm((rates - np.diag(rates.sum(axis=1))) * time)[0, 5]
    if style == "after":
        m.transition("trip", 2, {lost: +1}, when=rr.any_of(conditions))
    return m.reach(lost == 1, within=time), value


@pytest.mark.parametrize("style", ["own jump", "along", "after"])
@pytest.mark.slow
def test_the_guards_of_a_flag_lead_the_way(style):
    query, value = groups(style)
    result = rr.estimate(query, max_states=1000, rel_error=0.03, seed=1)
    assert result.converged
    assert abs(result.value - value) < 4 * result.std_error
    assert any("the distance to setting a flag" in note for note in result.explanation)
    composed = rr.estimate(query, importance="composed", replications=2000, seed=1)
    assert abs(composed.value - value) < 4 * composed.std_error < 0.4 * value
