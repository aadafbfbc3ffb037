"""Whole calls of `estimate` on ten times the components, and how busy they keep the cores."""

from functools import partial

from .measuring import Figure, alone
from .subjects import components, example


def scaling():
    (few, few_megabytes, _), (many, megabytes, _) = (alone(partial(components, count)) for count in (200, 2000))
    assert few.converged
    assert many.converged
    yield Figure("six of 2,000 components with a shared crew, time", many.seconds, "s", at_most=30)
    yield Figure("the same, memory", megabytes, "MB", at_most=1024)
    yield Figure("its time over that of 200", many.seconds / few.seconds, "×", at_most=15)
    yield Figure("its memory over that of 200", megabytes / few_megabytes, "×", at_most=10)


def busy_cores():
    """With one replication, all of a call is its set-up."""
    for case in ("cascade10", "outbreak", "loan-book", "blocking-line"):
        result, _, busy = alone(partial(example, case), rel_error=0.01, replications=1, threads=2)
        yield Figure(f"cores at work in the set-up of {case}", busy / result.seconds, "", f"{result.seconds:.1f} s")


BENCHMARKS = [scaling, busy_cores]
