"""A run that goes nowhere is planned again."""

import pytest
import shapes
from plans import bits

import rarerust as rr
from rarerust import _engine
from rarerust.api.estimation import answer
from rarerust.methods.trials import PILOT_WORK, Trial
from rarerust.session import Session
from rarerust.simulation.schemes import Candidate

SETTINGS = {"max_states": 20, "rel_error": 0.02, "seed": 1}
QUERY = shapes.priorities()


@pytest.fixture(autouse=True)
def flattered(monkeypatch):
    """The pilot of crude simulation seems to promise the answer at once."""
    work = Trial.unit_work.fget

    def promised(trial):
        is_pilot = trial.tally.steps * trial.sampler.step_cost < 2 * PILOT_WORK
        return 1.0 if trial.candidate.method == "crude" and is_pilot else work(trial)

    monkeypatch.setattr(Trial, "unit_work", property(promised))


def test_a_stalled_run_gives_way_to_a_guide():
    result = rr.estimate(QUERY, **SETTINGS)
    assert result.converged
    assert result.method == "weight-windows"
    assert abs(result.value - rr.estimate(QUERY, "exact").value) < 4 * result.std_error
    assert sum(note.startswith("Planning again after the run of crude") for note in result.explanation) == 1


@pytest.mark.parametrize("method", ["crude", "weight-windows"])
@pytest.mark.slow
def test_a_break_before_or_after_the_new_plan_changes_no_bit(method, tmp_path):
    def interrupt(run):
        if run.streams[0].sampler.method == method:
            raise _engine.OutOfTime

    broken = answer(QUERY, Candidate("auto"), Session(**SETTINGS), interrupt, checkpoint=tmp_path / "run")
    assert broken.method == method
    assert not broken.converged
    resumed, unbroken = rr.estimate(QUERY, checkpoint=tmp_path / "run", **SETTINGS), rr.estimate(QUERY, **SETTINGS)
    assert bits(resumed) == bits(unbroken)
