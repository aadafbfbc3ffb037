"""Chains of hundreds of variables."""

import pytest
from measuring import check, exactly

import rarerust as rr
from rarerust import _engine
from rarerust.deadline import watching
from rarerust.language.dag import Dag


@pytest.mark.parametrize("count", [100, 250])
@pytest.mark.slow
def test_a_long_stable_line(count):
    m = rr.Model("line")
    queues = [m.variable(f"q{i}") for i in range(count)]
    m.transition("arrive", 1, {queues[0]: +1})
    for i, queue in enumerate(queues):
        m.transition(f"serve{i}", 3, {queue: -1} | dict.fromkeys(queues[i + 1 : i + 2], +1))
    check(m.long_run(queues[-1] >= 20), 3**-20, rel_error=0.1, threads=None)


@pytest.mark.slow
def test_components_of_two_kinds_that_share_a_crew():
    rates = [(1e-4, 1.0), (2.5e-4, 1.6)]
    wide, counted = rr.Model("one by one"), rr.Model("counted")
    units = [wide.variable(f"unit{i}", high=1) for i in range(300)]
    downs = [counted.variable(f"down{i}", high=6) for i in range(2)]
    for i, unit in enumerate(units):
        wide.transition(f"fail{i}", rates[i % 2][0], {unit: +1})
        wide.transition(f"repair{i}", rates[i % 2][1] / rr.maximum(sum(units), 1), {unit: -1})
    for down, (failure, repair) in zip(downs, rates, strict=True):
        counted.transition(f"fail {down}", failure * (150 - down), {down: +1})
        counted.transition(f"repair {down}", repair * down / rr.maximum(sum(downs), 1), {down: -1})
    value = exactly(counted.reach(sum(downs) >= 6, within=10))
    check(wide.reach(sum(units) >= 6, within=10), value, method="simulate", rel_error=0.01, threads=None)


def test_building_a_large_graph_minds_the_deadline():
    def expired():
        raise _engine.OutOfTime

    graph = Dag()
    with watching(expired), pytest.raises(_engine.OutOfTime):
        graph.reduce("add", [graph.variable(index) for index in range(10_000)])
