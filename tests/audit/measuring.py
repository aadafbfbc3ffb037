"""Runs a cell on a range of seeds, and counts."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

from rarerust import _engine
from rarerust.api.call import Call
from rarerust.api.estimation import answer
from rarerust.language.queries import ceiling
from rarerust.runs.report import report
from rarerust.runs.run import Run, Stalled
from rarerust.runs.stream import Stream
from rarerust.session import Session
from rarerust.simulation.schemes import Candidate

REL_ERROR = 0.05
LEAST_COVERAGE = 0.92
MOST_STEPS = 2_000_000
"""A budget in steps, unlike one in seconds, gives the same counts on a busy machine."""


@dataclass(frozen=True)
class Count:
    runs: int = 0
    converged: int = 0
    covered: int = 0
    """Of those that converged."""

    def __add__(self, other):
        return Count(self.runs + other.runs, self.converged + other.converged, self.covered + other.covered)

    @property
    def passes(self):
        return self.covered >= LEAST_COVERAGE * self.converged

    def __str__(self):
        coverage = f"{100 * self.covered / self.converged:.1f}" if self.converged else "–"
        return coverage if self.converged == self.runs else f"{coverage} ({100 * self.converged / self.runs:.3g}%)"


def keep_to_budget(run):
    if sum(stream.tally.steps for stream in run.streams) > MOST_STEPS:
        raise _engine.OutOfTime


def asked(cell, seed):
    options = dict(cell.options)
    importance, biasing = options.pop("importance", None), options.pop("biasing", None)
    settings = {name: options.pop(name) for name in ("dynamics", "max_states") if name in options}
    return Candidate(cell.method, importance, biasing, options), Session(
        REL_ERROR, 600, seed=seed, threads=1, **settings
    )


def run(cell, seed):
    """This is `rr.estimate`, stopped after the round in which it passes the budget."""
    return answer(cell.problem.query, *asked(cell, seed), keep_to_budget)


def runs_on_one_plan(cell, seeds):
    """The first seed makes the plan, and each then draws replications of its own."""
    query, (candidate, session) = cell.problem.query, asked(cell, seeds[0])
    plan = Call(query, candidate).prepare(session)[1]
    for seed in seeds:
        parts = [
            Stream(part.sampler, (seed, 2**40 + i)) if part in plan.streams else part
            for i, part in enumerate(plan.parts)
        ]
        run = Run(parts, plan.combine, session)
        with suppress(Stalled):
            run.finish(lambda _: None)
        yield report(query.name, ceiling(query), cell.method, run, session, None)


def measure(cell, seeds):
    if cell.seeds_per_plan == 1:
        results = [run(cell, seed) for seed in seeds]
    else:
        groups = groupby(seeds, lambda seed: seed // cell.seeds_per_plan)
        results = [result for _, group in groups for result in runs_on_one_plan(cell, list(group))]
    intervals = [result.interval for result in results if result.converged]
    return Count(len(results), len(intervals), sum(bool(low <= cell.problem.answer <= high) for low, high in intervals))
