"""A quick part of the audit in docs/coverage.md, and the checks that its traps call for.

The runs of several cells are pooled, each cell on seeds of its own. A true coverage of 95% fails the bound once in
1,000 times, and one of 85% passes it less than once in 100.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from audit import __main__ as command
from audit import problems, saving
from audit.cells import cells
from audit.measuring import Count, measure, run
from scipy import stats

import rarerust as rr
from rarerust.simulation.tally import Tally

CELLS = {cell.name: cell for cell in cells()}
QUICK = [
    "methods/queue/crude",
    "methods/queue/fixed-splitting",
    "methods/queue/time-reversal",
    "methods/repairable/fixed-effort",
    "methods/repairable/adaptive-splitting",
    "methods/mission/weight-windows",
    "methods/point/restart",
    "methods/interval/importance-sampling",
    "methods/unavailability/simulate",
    "methods/mtbf/importance-sampling",
]
FALSE_ALARM = 1e-3


def pooled(chosen, each):
    return sum((measure(cell, range(i * each, (i + 1) * each)) for i, cell in enumerate(chosen)), Count())


def covers(count):
    assert count.converged == count.runs
    return stats.binom.cdf(count.covered, count.converged, 0.95) > FALSE_ALARM


def test_intervals_cover():
    assert covers(pooled([CELLS[name] for name in QUICK], 25))


def test_the_check_fails_an_error_that_is_half_what_it_should_be(monkeypatch):
    honest = Tally.rel_variance.fget
    monkeypatch.setattr(Tally, "rel_variance", property(lambda tally: honest(tally) / 4))
    monkeypatch.setattr(
        "rarerust.runs.stream.tail_doubt", lambda tally, *_: None if tally.hits >= 200 else "Too few hits."
    )
    assert not covers(pooled([CELLS["methods/queue/importance-sampling"]], 60))


def test_the_check_fails_an_estimate_that_is_five_percent_low(monkeypatch):
    honest = Tally.log_mean.fget
    monkeypatch.setattr(Tally, "log_mean", property(lambda tally: honest(tally) + math.log(0.95)))
    assert not covers(pooled([CELLS["methods/queue/importance-sampling"]], 60))


def test_a_run_that_misses_its_rare_corrections_covers():
    assert covers(measure(CELLS["near-zero/load-1-in-300/importance-sampling"], range(20)))


@pytest.mark.parametrize("trap", ["rate-swap", "deferred-repair", "downstream", "one-way-of-two"])
def test_a_trap_withholds_converged(trap):
    assert measure(CELLS[f"traps/{trap}/importance-sampling"], range(3)).converged == 0


def has_runaway(query, **options):
    result = rr.estimate(query, "importance-sampling", replications=10, seed=1, threads=1, **options)
    return any("grow with each return" in warning for warning in result.warnings)


@pytest.mark.parametrize("dynamics", ["table", "on-the-fly"])
@pytest.mark.parametrize(("arrival", "is_infinite"), [(17.7, False), (18.6, True)])
def test_an_infinite_variance_is_found_just_where_it_begins(arrival, is_infinite, dynamics):
    """The queue loops between 1 and 2, and a turn has p² / q = (2/9)² (a + 1)² / a, which is 1 at a = 18.2."""
    rates = {"arrive": arrival, "serve1": 1}
    assert has_runaway(problems.queue(3).query, biasing="tilt", rates=rates, dynamics=dynamics) == is_infinite


def test_failure_biasing_is_doubted_with_slow_repair_and_over_many_cycles():
    assert has_runaway(problems.deferred_repair().query, biasing="balanced-failure")
    short, long = (problems.units(0.2, time=time)["mission"].query for time in (2, 200))
    assert [has_runaway(query, biasing="balanced-failure") for query in (short, long)] == [False, True]


@pytest.mark.parametrize("name", ["queue", "point", "interval", "unavailability", "mtbf", "mttf", "loss"])
def test_the_closed_forms_agree_with_the_solver(name):
    problem = CELLS[f"methods/{name}/simulate"].problem
    assert problem.closed_form == pytest.approx(replace(problem, closed_form=None).answer, rel=1e-7)


@pytest.mark.parametrize("row", ["share", "between"])
def test_the_cells_of_a_cycles_have_them_and_the_answer_of_one_count_alone(row):
    assert "No state recurs" in run(CELLS[f"a-cycles/{row}/restart"], 0).explanation[0]
    alone = problems.crowd(7, count=1)[row]
    assert CELLS[f"a-cycles/{row}/restart"].problem.answer == pytest.approx(replace(alone, closed_form=None).answer)


def test_the_audit_runs_what_estimate_does():
    cell = CELLS["methods/queue/weight-windows"]
    direct = rr.estimate(cell.problem.query, cell.method, rel_error=0.05, seed=3, threads=1, **cell.options)
    assert run(cell, 3).interval == direct.interval


@pytest.mark.parametrize("top", range(4, 10))
def test_a_heavy_tail_on_a_lattice_is_seen_wherever_the_tail_is_cut(top):
    """Each value is 3.5 times the last and a fifth as common: a Pareto shape of 0.78."""
    counts = [round(50_000 * 1.3**top / 5**k) for k in range(12)]
    assert Tally.of(np.repeat(np.arange(12) * math.log(3.5), counts), 0).tail_index > 0.5


@pytest.mark.parametrize(("query", "side"), [("unavailability", 1), ("mtbf", -1)])
def test_the_interval_is_longer_on_the_side_to_which_a_large_replication_would_move_it(query, side):
    result = run(CELLS[f"methods/{query}/fixed-effort"], 1)
    assert side * (sum(result.interval) / 2 - result.value) > 0


def ignored(query, importance):
    result = rr.estimate(query, "restart", importance=importance, replications=100, seed=1, threads=1)
    return [warning for warning in result.warnings if "ignores a way" in warning]


def test_a_way_that_the_importance_ignores_is_named_if_it_matters():
    problem, x, y = problems.two_ways()
    m, empty = problem.query.model, x + y == 0
    assert "y >= 12" in ignored(problem.query, x)[0]
    assert ignored(m.reach(~((x < 8) & (y < 8)), within=5), x)
    assert ignored(m.long_run((x >= 8) | (y >= 8)), x)
    assert not ignored(problem.query, rr.maximum(x, y))
    assert not ignored(m.reach((x >= 6) | (y >= 20), before=empty), x)
    assert not ignored(m.reach((x >= 6) | (y < 0), before=empty), x)


def test_the_command_saves_cells_and_goes_on_from_them(tmp_path, monkeypatch, capsys):
    ranges = []

    def all_cover(cell, seeds):
        ranges.append(seeds)
        return Count(len(seeds), len(seeds), len(seeds))

    def audit(*arguments):
        return command.main(["queue/crude", "--saved", str(tmp_path), *arguments])

    monkeypatch.setattr(saving, "measure", all_cover)
    assert [audit("--seeds", "3"), audit("--seeds", "3"), audit("--seeds", "5"), audit("--again")] == [0] * 4
    next(tmp_path.iterdir()).write_text('{"version": 1, "runs"')
    assert audit() == 0
    assert ranges == [range(3), range(3, 5), range(400), range(400)]
    assert "| queue | 100.0 |" in capsys.readouterr().out


@pytest.mark.parametrize("changed", ["product/part/module.py", "product/new.py", "audit/cells.py", "engine.so"])
def test_the_command_takes_no_count_from_other_code(tmp_path, monkeypatch, changed):
    assert [root.name for root in saving.SOURCES] == ["rarerust", "audit"]
    for name in ("product/part/module.py", "audit/cells.py", "engine.so"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("before")
    ranges, arguments = [], ["queue/crude", "--saved", str(tmp_path / "saved"), "--seeds", "3"]
    monkeypatch.setattr(saving, "SOURCES", (tmp_path / "product", tmp_path / "audit"))
    monkeypatch.setattr(saving._engine, "__file__", str(tmp_path / "engine.so"))
    monkeypatch.setattr(saving, "measure", lambda cell, seeds: ranges.append(seeds) or Count(3, 3, 3))
    command.main(arguments)
    command.main(arguments)
    assert ranges == [range(3)]
    (tmp_path / changed).write_text("after")
    command.main(arguments)
    assert ranges == [range(3)] * 2


@pytest.mark.parametrize(("later", "entry", "status"), [(0.95, "94.0†", 0), (0.9, "90.0†", 1)])
def test_a_low_cell_is_judged_on_all_its_seeds_pooled(tmp_path, monkeypatch, capsys, later, entry, status):
    def low_at_first(cell, seeds):
        return Count(len(seeds), len(seeds), round(len(seeds) * (later if seeds.start else 0.9)))

    monkeypatch.setattr(saving, "measure", low_at_first)
    assert command.main(["queue/crude", "--saved", str(tmp_path)]) == status
    assert f"| queue | {entry} |" in capsys.readouterr().out
