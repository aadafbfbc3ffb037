"""The long run of something common, against closed forms."""

import math
from itertools import pairwise

import pytest
from measuring import check, run
from plans import busy

import rarerust as rr

NOTE = "Each replication follows one path through many cycles."


@pytest.mark.parametrize("method", ["auto", "crude"])
def test_long_paths_take_the_place_of_uneven_cycles(method):
    """All that comes in leaves by the last server, whatever the others do."""
    m = rr.Model("line")
    queues = [m.variable(f"q{i}") for i in range(6)]
    m.transition("arrive", 0.7, {queues[0]: +1})
    for queue, after in pairwise(queues):
        m.transition(f"serve {queue}", rr.where(after == 0, 1.3, 1), {queue: -1, after: +1})
    m.transition("depart", 1, {queues[-1]: -1})
    assert NOTE in check(m.long_run(queues[-1] == 0), 0.3, method=method, rel_error=0.01).explanation


def test_the_intervals_hold_the_answer():
    results = [run(busy(0.8), method="crude", rel_error=0.01, dynamics="on-the-fly", seed=seed) for seed in range(20)]
    scores = [(result.value - (1 - 0.8 / 1.2)) / result.std_error for result in results]
    assert all(NOTE in result.explanation for result in results)
    assert abs(sum(scores)) < 3.5 * math.sqrt(20)
    assert 0.5 < math.sqrt(sum(score**2 for score in scores) / 20) < 1.5


@pytest.mark.slow
def test_where_no_state_recurs():
    m = rr.Model("pools")
    counts = [m.variable(f"n{i}", initial=20) for i in range(8)]
    for i, count in enumerate(counts):
        m.transition(f"come{i}", 20, {count: +1})
        m.transition(f"go{i}", count, {count: -1})
    result = check(m.long_run(counts[0] * counts[1]), 400, method="crude", rel_error=0.002, dynamics="on-the-fly")
    assert NOTE in result.explanation
    assert result.explanation[0].startswith("No state recurs often")


def test_a_given_number_of_replications_counts_cycles():
    assert NOTE not in run(busy(), method="crude", replications=1000, dynamics="on-the-fly").explanation


@pytest.mark.slow
def test_where_the_reward_moves_far_more_slowly_than_the_rest():
    m = rr.Model("pools")
    counts = [m.variable(f"n{i}", initial=20) for i in range(8)]
    for count, speed in zip(counts, [0.05, *[1] * 7], strict=True):
        m.transition(f"come {count}", 20 * speed, {count: +1})
        m.transition(f"go {count}", count * speed, {count: -1})
    check(m.long_run(counts[0]), 20, method="crude", rel_error=0.01, dynamics="on-the-fly")
