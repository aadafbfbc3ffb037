"""Seeded runs of a fixed size, measured in steps, so that no figure depends on the machine or its load."""

import math
from dataclasses import dataclass

import rarerust as rr
from rarerust.api.estimation import answer
from rarerust.session import Session
from rarerust.simulation.schemes import Candidate

DOUBTED = " †"


@dataclass(frozen=True)
class Run:
    result: rr.Result
    steps: int
    """Without the pilots, whose share vanishes in a long run."""

    @property
    def work(self):
        """Steps times relative variance: the papers' relative time-variance product, in steps."""
        return self.steps * self.result.rel_error**2

    @property
    def variance(self):
        """That of one replication."""
        return self.result.std_error**2 * self.result.replications

    @property
    def steps_each(self):
        return self.steps / self.result.replications

    def __str__(self):
        if not self.result.value:
            return "no hit"
        return f"{self.result.value:.3e} ± {self.result.rel_error:.1%}{mark(self)}"


def run(query, method, replications, importance=None, biasing=None, **options):
    # Any precision will do, so `converged` is the verdict of the diagnostics alone.
    session = Session(rel_error=1, max_seconds=math.inf, replications=replications, seed=1, threads=1)
    result = answer(query, Candidate(method, importance, biasing, options), session)
    return Run(result, result.steps - session.pilot_steps)


def exact(query):
    return f"{rr.estimate(query, 'exact', threads=1).value:.3e}"


def mark(*runs):
    return "" if all(run.result.converged for run in runs) else DOUBTED


def ratio(value, *runs):
    """Two digits, which is as many as a ratio of sample variances has."""
    return f"{float(f'{value:.2g}'):,g}{mark(*runs)}" if math.isfinite(value) and value else "-"


def gain(better, worse):
    return ratio(worse.work / better.work, better, worse)
