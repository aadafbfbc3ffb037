"""Runs a cell on a range of seeds, and counts."""

from dataclasses import dataclass

from rarerust import _engine
from rarerust.api.estimation import answer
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


def run(cell, seed):
    """This is `rr.estimate`, stopped after the round in which it passes the budget."""

    def keep_to_budget(run):
        if sum(stream.tally.steps for stream in run.streams) > MOST_STEPS:
            raise _engine.OutOfTime

    options = dict(cell.options)
    importance, biasing = options.pop("importance", None), options.pop("biasing", None)
    settings = {name: options.pop(name) for name in ("dynamics", "max_states") if name in options}
    session = Session(REL_ERROR, seed=seed, threads=1, **settings)
    return answer(cell.problem.query, Candidate(cell.method, importance, biasing, options), session, keep_to_budget)


def measure(cell, seeds):
    results = [run(cell, seed) for seed in seeds]
    intervals = [result.interval for result in results if result.converged]
    return Count(len(results), len(intervals), sum(low <= cell.problem.answer <= high for low, high in intervals))
