"""The transition table's arrays."""

import gc

import numpy as np
import pytest
from hypothesis import given, settings

import rarerust as rr
from rarerust.chain.table import Table
from rarerust.testing import chains


@pytest.fixture
def queue():
    m = rr.Model("queue")
    q = m.variable("q", high=3)
    m.transition("arrive", rate=1, jump={q: +1})
    m.transition("serve", rate=2 * q, jump={q: -1})
    m.transition("idle", rate=100, jump={q: 0 * q})
    return m


def test_a_model_lists_its_states_and_enabled_jumps(queue):
    table = rr.tabulate(queue)
    assert (len(table), table.variables, table.complete) == (4, ("q",), True)
    assert table.states.tolist() == [[0], [1], [2], [3]]
    assert table.offsets.tolist() == [0, 1, 3, 5, 6]
    edges = np.column_stack([table.sources, table.successors, table.transitions, table.rates]).tolist()
    assert edges == [[0, 1, 0, 1], [1, 2, 0, 1], [1, 0, 1, 2], [2, 3, 0, 1], [2, 1, 1, 4], [3, 2, 1, 6]]


def test_the_uniformised_chain(queue):
    table = rr.tabulate(queue)
    assert (table.exit_rates.tolist(), table.uniform_rate) == ([1, 3, 5, 6], 6)
    assert table.probabilities == pytest.approx(np.array([1, 1, 2, 1, 4, 6]) / 6)
    assert table.self_loops == pytest.approx(np.array([5, 3, 1, 0]) / 6)


def test_a_query_ends_paths_and_lists_a_start_inside_before_apart(queue):
    table = rr.tabulate(queue.reach(queue["q"] == 2, before=queue["q"] == 0))
    assert table.states[:2].tolist() == [[0], [1]]
    assert table.states[table.is_target].tolist() == [[2]]
    assert table.states[table.is_stopped].tolist() == [[0]]
    assert np.diff(table.offsets).tolist() == [1, 2, 0, 0]


def test_an_unbounded_chain_is_cut_at_max_states(tandem):
    table = rr.tabulate(tandem(10), max_states=500)
    assert not table.complete
    assert len(np.unique(table.states, axis=0)) == len(table)
    assert 450 < len(table) <= 500
    assert table.successors.max() < len(table)
    assert not table.exit_rates[table.is_frontier].any()
    assert "and more" in repr(table)


@pytest.mark.parametrize("name", ["states", "offsets", "successors", "rates", "transitions", "sources", "exit_rates"])
def test_arrays_are_read_only_and_outlive_the_table(queue, name):
    array = getattr(rr.tabulate(queue), name)
    with pytest.raises(ValueError, match="read-only"):
        array[0] = 9
    assert np.array_equal(array, getattr(rr.tabulate(queue), name))


@settings(max_examples=40)
@given(chains())
def test_the_arrays_are_enough_to_solve_a_query(case):
    table = rr.tabulate(case.query)
    jumps = np.zeros((len(table), len(table)))
    np.add.at(jumps, (table.sources, table.successors), table.rates / table.exit_rates[table.sources])
    values = np.linalg.solve(np.eye(len(table)) - jumps, table.is_target)
    assert table.complete
    assert values[0] == pytest.approx(float(case.value), abs=1e-12)


def test_a_call_frees_its_tables_without_the_garbage_collector(queue):
    def tables():
        return sum(isinstance(each, Table) for each in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = tables()
        assert rr.estimate(queue.long_run(queue["q"] == 3), "simulate", rel_error=0.1, seed=1).converged
        assert tables() == before
    finally:
        gc.enable()
