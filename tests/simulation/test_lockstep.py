"""Guided paths that move many at a time, and hold their gains over fast jumps."""

import pytest
import shapes
from measuring import check, exactly
from plans import bits, stiff

import rarerust as rr
from rarerust.simulation import walk

GUIDED = {"method": "weight-windows", "importance": "coarse", "biasing": "zero-variance"}


@pytest.fixture
def holdings(monkeypatch):
    """What was decided for each guide whose paths move in lockstep."""
    found, decide = [], walk.holding
    monkeypatch.setattr(walk, "holding", lambda *given: found.append(decide(*given)) or found[-1])
    return found


def test_gains_are_held_over_the_fast_reactions_only(holdings):
    query = stiff()
    check(query, exactly(query), rel_error=0.005, **GUIDED)
    assert holdings[-1]["stride"] >= 8
    assert holdings[-1]["quiet"] == [not each.name.startswith("catalyse") for each in query.model.transitions]


@pytest.mark.parametrize("shape", [shapes.blocking, shapes.breakdowns_in_time, shapes.full_at_a_time])
@pytest.mark.parametrize("stride", [1, 4])
def test_old_gains_leave_no_bias_even_where_they_are_poor(shape, stride, monkeypatch):
    query, asked = shape(), []
    held = {"quiet": [True] * len(query.model.transitions), "stride": stride}
    monkeypatch.setattr(walk, "holding", lambda *_: asked.append(True) or held)
    check(query, exactly(query), rel_error=0.01, **GUIDED)
    assert asked


def test_the_threads_change_no_bit(holdings):
    one, three = (rr.estimate(stiff(), rel_error=0.02, seed=1, threads=count, **GUIDED) for count in (1, 3))
    assert bits(one) == bits(three)
    assert holdings
