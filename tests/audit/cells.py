"""What is audited: a cell is a problem and a way to estimate it."""

from dataclasses import dataclass, field

from . import large, problems
from .problems import Problem

METHODS = (
    "simulate",
    "crude",
    "fixed-effort",
    "fixed-splitting",
    "restart",
    "adaptive-splitting",
    "importance-sampling",
    "weight-windows",
    "time-reversal",
)
_REVERSIBLE = ("queue", "tandem", "unavailability", "mtbf", "loss")
_SHARED = 40


@dataclass(frozen=True)
class Cell:
    group: str
    row: str
    method: str
    problem: Problem
    options: dict = field(default_factory=dict)
    seeds_per_plan: int = 1
    """Where the set-up costs far more than a run, so many seeds share one."""

    @property
    def name(self):
        return f"{self.group}/{self.row}/{self.method}"


def cells():
    return [*_methods(), *_a_cycles(), *_near_zero_variance(), *_traps(), *_learned(), *_large()]


def _methods():
    """With the exact importance every method has an easy time, so only `simulate` gets it."""
    failure = {"biasing": "balanced-failure"}
    swapped = {"biasing": "tilt", "rates": {"arrive": 2, "serve1": 1}}
    rows = {
        "queue": (problems.queue(7), swapped),
        "tandem": (problems.tandem([4, 2], 6), {"biasing": "zero-variance", "importance": "best-path"}),
        "repairable": (problems.repairable([0.1, 0.02], 3), failure),
        "molecules": (problems.molecules(6), {"biasing": "tilt", "multipliers": {"make": 3, "decay": 0.5}}),
        **{row: (problems.units(0.2)[row], failure) for row in ("mission", "point", "interval")},
        **{row: (problems.units(0.05)[row], failure) for row in ("unavailability", "mtbf")},
        "mttf": (problems.units(0.02)["mttf"], failure),
        "loss": (problems.loss(6), {"biasing": "tilt", "multipliers": {"arrive": 1.3}}),
        "fluid": (problems.fluid(3), {"biasing": "tilt"}),
    }
    for row, (problem, biased) in rows.items():
        given = {"simulate": {}, "crude": {}, "time-reversal": {}, "importance-sampling": biased}
        given["weight-windows"] = {"importance": "distance", **biased}
        for method in METHODS if row in _REVERSIBLE else METHODS[:-1]:
            yield Cell("methods", row, method, problem, given.get(method, {"importance": "distance"}))
    # Where the target is common the time is simulated directly, which leaves no cycle to reverse.
    yield Cell("methods", "mttf", "time-reversal", problems.units(0.002)["mttf"])


def _a_cycles():
    """No state recurs, so the errors come from batch means. A small `max_states` saves tabulating in vain."""
    guided, biased = {"importance": "distance"}, {"biasing": "tilt", "multipliers": {"come0": 1.5, "go0": 0.7}}
    given = {"simulate": {}, "crude": {}, "time-reversal": {}, "importance-sampling": biased}
    given["weight-windows"] = guided | biased
    for row, problem in problems.crowd(7).items():
        for method in METHODS:
            if method != "adaptive-splitting":  # which does not converge here within the audit's budget
                options = {"max_states": 1000, **given.get(method, guided)}
                yield Cell("a-cycles", row, method, problem, options, _SHARED if method == "simulate" else 1)


def _near_zero_variance():
    """Nearly every path gives the same value. The others are so few that a run may see none of them."""
    steered = {"biasing": "zero-variance", "importance": "exact"}
    yield Cell("near-zero", "deep-queue", "importance-sampling", problems.queue(100), steered)
    for service in (100, 300):
        swapped = {"biasing": "tilt", "rates": {"arrive": service, "serve1": 1}}
        yield Cell("near-zero", f"load-1-in-{service}", "importance-sampling", problems.queue(5, service), swapped)
    pushed = {"biasing": "balanced-failure", "failure_probability": 0.998}
    yield Cell("near-zero", "reliable", "importance-sampling", problems.repairable([0.002], 4), pushed)


def _traps():
    swapped = {"biasing": "tilt", "rates": {"arrive": 2, "serve2": 1}}
    population, upstream = problems.tandem([2, 2], 15, "population"), problems.tandem([1.5, 3], 8)
    deferred, (either, first, _) = problems.deferred_repair(), problems.two_ways()
    for method in ("simulate", "importance-sampling"):
        yield Cell("traps", "rate-swap", method, population, swapped)
        yield Cell("traps", "deferred-repair", method, deferred, {"biasing": "balanced-failure"})
    for method in ("importance-sampling", "fixed-effort", "restart"):
        yield Cell("traps", "downstream", method, upstream, {"importance": "distance"})
        yield Cell("traps", "one-way-of-two", method, either, {"importance": first})


def _learned():
    rows = {"tandem": problems.tandem([4, 2], 7), "mission": problems.units(0.05)["mission"]}
    for row, problem in (rows | {"outage": problems.outage()}).items():
        yield Cell("learned", row, "simulate", problem, {"importance": "learned", "dynamics": "on-the-fly"})


def _large():
    for make in (large.crisis, large.book, large.line, large.orders, large.ring, large.pipeline):
        yield Cell("large", make.__name__, "simulate", make(), {"max_states": 500}, _SHARED)
