"""A quick part of `python -m tests.generated`, and tests of its solver and its judge.

A slow machine only makes more runs unconverged, which is always allowed. `generated.judging` has the false-alarm rate.
"""

import math
from fractions import Fraction
from types import SimpleNamespace

import pytest
from generated import judging, refusals, routes, running
from generated.chains import Chain, Variable
from generated.expected import MISSED_ROUTES
from generated.questions import Question
from generated.solver import Truth, solve
from generated.spaces import Unsolved
from generated.ways import Way
from scipy import stats

import rarerust as rr
from rarerust.plugin import NotApplicable

SEEDS, BATCH = 120, 30
LEAST_RIGHT = 0.25  # over half of the runs of each batch are right, which leaves room for a slow machine


@pytest.mark.parametrize("first", range(0, SEEDS, BATCH))
def test_generated_runs_are_right_unconverged_or_truly_refused(first):
    runs = [run for seed in range(first, first + BATCH) for run in running.runs_of(seed)]
    missed = [run for run in runs if run.verdict == running.MISSED]
    unlisted = [run for run in missed if run.seed not in MISSED_ROUTES or run.method in ("auto", "simulate")]
    if failures := [r for r in runs if r.verdict == running.WRONG] + unlisted:
        pytest.fail("\n\n".join(run.report for run in failures), pytrace=False)
    assert len({run.seed for run in runs}) > BATCH / 2
    assert sum(run.verdict == running.RIGHT for run in runs) >= LEAST_RIGHT * len(runs)


def walks(up, down, initial=0, high=None, top=30, names="x", **more):
    chain = Chain()
    for name in names:
        chain.add(Variable(name, initial, high, high or top, **more), up, down and str(down).replace("_", name))
    return chain


def ask(kind, subject, **more):
    return Question(kind, subject, "x", **more)


def thrashing_tail():
    law = [Fraction(1, 2) ** min(k, 100) * 5 ** max(k - 100, 0) for k in range(151)]
    return float(law[0] / sum(law))


def seeded(rate):
    chain = walks("x", None, fate="grows")
    chain.jump("seed", rate, {"x": "+1"}, is_rare=True)
    return chain


CLOSED_FORMS = {
    "ruin": (walks(1, 2, initial=1, top=600), ask("reach", "x >= 600", before="x == 0"), 1 / (2**600 - 1)),
    "start inside before": (walks(1, 2), ask("reach", "x >= 30", before="x <= 1"), 1 / (2**29 - 1)),
    "erlang": (walks(1, None, high=40), ask("reach", "x >= 40", time=1), stats.poisson.sf(39, 1)),
    "absorbed": (walks(1, None, high=1), ask("time_average", "x == 1", time=2), 1 + math.expm1(-2) / 2),
    "stiff": (walks(1e-3, 1e6, high=1), ask("value_at", "x == 1", time=10), 1e-3 / (1e6 + 1e-3)),
    "poisson": (walks(2, "_"), ask("value_at", "x >= 30", time=1), stats.poisson.sf(29, -2 * math.expm1(-1))),
    "yule": (seeded(1e-9), ask("value_at", "1 + x", is_condition=False, time=25), 1 + 1e-9 * math.expm1(25)),
    "queue": (walks(1, 4), ask("long_run", "x >= 30", per="x >= 1"), 4.0**-29),
    "passage": (walks(1, 2), ask("mean_time_to", "x >= 30"), 2**31 - 32),
    "entries": (walks(1, 2), ask("mean_time_between", "x >= 30"), 2**30),
    "two wells": (
        walks(1, "rr.where(_ > 100, 0.2, 2)", high=150, names="xy"),
        ask("long_run", "x + y == 0"),
        thrashing_tail() ** 2,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_solver_matches_a_closed_form(name):
    chain, question, value = CLOSED_FORMS[name]
    truth = solve(chain, question)
    assert truth.value == pytest.approx(value, rel=1e-9, abs=0)
    assert not truth.faults


@pytest.mark.parametrize(
    ("chain", "question", "fault"),
    [
        (walks("x * (3 - x)", "_ * (3 - _)", initial=1, high=3), ask("long_run", "x == 0"), "classes"),
        (walks("x", "_", initial=1, high=3), ask("mean_time_to", "x == 3"), "infinite"),
        (walks(1, None, high=3), ask("mean_time_between", "x == 3"), "infinite"),
        (walks(1, None, high=3), ask("long_run", "x", per="x == 0"), "per"),
        (walks(2, 1, fate="drifts"), ask("long_run", "x >= 3"), "unstable"),
    ],
)
def test_the_solver_knows_why_to_refuse(chain, question, fault):
    assert solve(chain, question).faults == {fault}


def test_the_solver_skips_a_case_whose_cut_matters():
    with pytest.raises(Unsolved, match="cut matters"):
        solve(walks(0.99, 1), ask("long_run", "x"))


def result(value, error=0.0, method="crude"):
    return SimpleNamespace(value=value, std_error=error, interval=(value - error, value + error), method=method)


def test_the_judge_allows_five_errors_and_no_false_zero():
    assert judging.mistaken(result(1.04, 0.01), Truth(1.0)) is None
    assert judging.mistaken(result(1.06, 0.01), Truth(1.0))
    assert judging.mistaken(result(0.0, 0.01), Truth(1e-30))
    assert judging.mistaken(result(1.0, 0.01), Truth(None))
    assert judging.malformed(result(1.0, 0.01), ask("reach", "x >= 1"))


def test_only_a_simulation_of_the_lesser_chain_has_missed_a_route():
    case = SimpleNamespace(chain=seeded(1e-9), question=ask("value_at", "1 + x", is_condition=False, time=25))
    assert routes.missed(case, result(1.0)) == "seed"
    assert routes.missed(case, result(2.0)) is None
    assert routes.missed(case, result(1.0, method="exact")) is None


def test_a_refusal_needs_a_true_reason():
    case = SimpleNamespace(truth=Truth(1.0, states=50), question=ask("long_run", "x"))
    too_large = NotApplicable("It needs more than max_states=8 states.")
    assert refusals.false_refusal(too_large, case, Way("exact", {"max_states": 8})) is None
    assert refusals.false_refusal(too_large, case, Way("exact", {"max_states": 100}))
    assert refusals.false_refusal(too_large, case, Way("auto", {"max_states": 8}))
    assert refusals.false_refusal(rr.ModelError("The chain has several recurrent classes."), case, Way("auto", {}))
