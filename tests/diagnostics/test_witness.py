"""A sampler's witness and fixed doubts withhold `converged`, and do not prolong the run."""

import math

import pytest

import rarerust as rr
from rarerust.api.call import Call
from rarerust.runs.report import report
from rarerust.session import Session
from rarerust.simulation.samplers import Witness
from rarerust.simulation.schemes import Candidate


def judged(**attributes):
    """Crude simulation of a race that is won with probability 1/4."""
    model = rr.Model("race")
    x = model.variable("x", initial=1)
    model.transition("up", rate=1, jump={x: +1})
    model.transition("down", rate=3, jump={x: -1})
    query, session = model.reach(x == 2, before=x == 0), Session(seed=1, threads=1)
    _, run = Call(query, Candidate("crude")).prepare(session)
    vars(run.streams[0].sampler).update(attributes)
    run.finish(lambda _: None)
    return report(query.name, 1.0, "crude", run, session, None)


@pytest.mark.parametrize(("value", "rel_error"), [(0.25, 0.01), (0.3, 0.05), (1e-9, math.inf)])
def test_a_witness_within_its_error_changes_nothing(value, rel_error):
    assert judged(witness=Witness("splitting", math.log(value), rel_error)).converged


@pytest.mark.parametrize("value", [0.2, 0.3])
def test_a_witness_that_disagrees_withholds_converged_and_both_values_are_named(value):
    result = judged(witness=Witness("splitting", math.log(value), 0.02))
    assert not result.converged
    assert f"crude gives {result.value:.4g} ± " in result.warnings[0]
    assert f"splitting gave {value} ± 2.00%" in result.warnings[0]
    assert result.replications == judged().replications


def test_fixed_doubts_are_warnings():
    result = judged(doubts=("The fit is poor.",))
    assert (result.converged, result.warnings) == (False, ("The fit is poor.",))
    assert result.replications == judged().replications
