import subprocess
import sys

import pytest
from benchmarks.papers.reliability import exact_variance
from benchmarks.papers.runs import run

import rarerust as rr
from rarerust.models import repairable, slowdown, tandem


def solved(query):
    return rr.estimate(query, "exact").value


def close_to(value, rel=1e-8):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("model", "query", "value", "rel"),
    [
        (tandem(level=60), "overflow", 1.16e-18, 5e-3),
        (tandem((4 / 3, 2)), "overflow", 3.82e-6, 5e-3),
        (tandem((2, 3), level=50, capacities=(40, None)), "excursion", 1.03117837e-26, 1e-7),
        (tandem((2, 2, 4), level=10, capacities=(40, 20, None), start=(1, 1, 0)), "excursion", 1.188e-7, 1e-2),
        (tandem((0.55, 0.35), arrival_rate=0.1, start=(12, 0)), "overflow", 1.999273641e-5, 1e-7),
        (slowdown(), "overflow", 3.803206231e-7, 1e-7),
        (repairable([0.001], components=10), "failure", 9.0e-24, 1e-2),
        (repairable(components=12), "failure", 4.304e-18, 2e-4),
    ],
)
def test_the_papers_values(model, query, value, rel):
    assert solved(model.queries[query]) == close_to(value, rel)


@pytest.mark.parametrize("query", ["overflow", "excursion", "population"])
def test_one_queue_is_a_gamblers_ruin(query):
    assert solved(tandem([3], level=9).queries[query]) == close_to(2 / (3**9 - 1))


def test_two_customers_in_two_queues():
    # The one customer leaves unless an arrival comes before either service.
    assert solved(tandem(level=2).queries["population"]) == close_to(1 - 4 / 5 * 2 / 3)


def test_component_types_can_differ():
    # The second type is down at its first failure, and the first at its second.
    model = repairable([1, 2], repair_rates=[5, 7], components=[2, 1], needed=1)
    assert solved(model.queries["failure"]) == close_to(1 / 2 + 1 / 2 * 3 / 8)


@pytest.mark.parametrize(
    ("query", "values", "built"),
    [
        (
            tandem(capacities=30).queries["overflow"],
            {"lam": 0.5, "mu2": 3, "level": 7, "start1": 2, "capacity1": 3},
            tandem((4, 3), arrival_rate=0.5, level=7, start=(2, 0), capacities=(3, 30)),
        ),
        (slowdown().queries["overflow"], {"mu1_slow": 0.1, "threshold": 5}, slowdown(slow_rate=0.1, threshold=5)),
        (
            repairable().queries["failure"],
            {"components2": 4, "needed1": 3},
            repairable(components=(6, 4, 6), needed=(3, 2, 2)),
        ),
    ],
)
def test_parameters_act_as_the_arguments_do(query, values, built):
    assert solved(query.with_parameters(**values)) == close_to(solved(built.queries[query.name]))


@pytest.mark.parametrize(
    ("build", "arguments", "message"),
    [
        (tandem, {"service_rates": []}, "service_rates must be a list"),
        (tandem, {"service_rates": 4}, "service_rates must be a list"),
        (tandem, {"service_rates": [4, "fast"]}, "mu2"),
        (tandem, {"start": [1, 0, 0]}, "start must be one value or a list of 2"),
        (tandem, {"start": [5, 0], "capacities": 3}, "q1"),
        (tandem, {"level": 2.5}, "level must be a whole number"),
        (slowdown, {"service_rates": [1, 2, 3]}, "list of 2"),
        (slowdown, {"slow_rate": -1}, "mu1_slow"),
        (repairable, {"needed": 7}, "needed1 must be a whole number from 0 to 6"),
        (repairable, {"components": None}, "components1"),
    ],
)
def test_bad_arguments_are_named(build, arguments, message):
    with pytest.raises(rr.RarerustError, match=message):
        build(**arguments)


def test_the_module_needs_no_import_of_its_own():
    code = "import rarerust as rr; print(rr.models.tandem().name)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "tandem"


def test_balanced_failure_biasing_has_the_variance_that_its_equations_give():
    query = repairable([0.001], components=10).queries["failure"]
    variance = exact_variance(query, 0.5)
    assert variance == close_to(1.9885e-44, 1e-4)
    # The sample variance rests on one path in 256, so its standard error is 3%.
    sampled = run(query, "importance-sampling", 2**18, biasing="balanced-failure", failure_probability=0.5)
    assert sampled.variance == close_to(variance, 0.15)
