"""The models of `docs/examples/large`: the time to 1% with no options, all set-up included, and the peak memory."""

from functools import partial

from .measuring import Figure, alone
from .subjects import ANSWERS, example


def large_chains():
    for case, row in ANSWERS.items():
        result, megabytes, _ = alone(partial(example, case))
        verdict = f"{result.value / float(row['value']):.3f} of the answer" if result.converged else "NOT CONVERGED"
        yield Figure(case, result.seconds, "s", f"{result.method}, {megabytes:.0f} MB, {verdict}", at_most=10)


BENCHMARKS = [large_chains]
