"""What an explanation and a curve cost, over one estimate of the same query."""

from functools import partial

import numpy as np

import rarerust as rr

from .measuring import Figure, timed
from .subjects import ANSWERS, example

SETTINGS = {"rel_error": 0.02, "max_seconds": 90, "seed": 1}
POINTS = 26


def seconds(function, make):
    """Each call gets a model that has not been compiled. A quick one is the best of three."""
    found, best = timed(partial(function, make(), **SETTINGS))
    return found, min([best, *(timed(partial(function, make(), **SETTINGS))[1] for _ in range(2 * (best < 1)))])


def explanations():
    for case in ANSWERS:
        (_, plain), (found, explained) = (seconds(each, partial(example, case)) for each in (rr.estimate, rr.explain))
        detail = f"{explained:.2f} s by {found.result.method}{'' if found.converged else ', NOT CONVERGED'}"
        yield Figure(f"explaining {case}", explained / plain, "×", detail, at_most=3)


def curves():
    for case in ("cascade10", "yeast-polarisation", "loan-book"):
        times = np.linspace(0.5, 1, POINTS) * float((query := example(case)).within)
        plain = timed(partial(rr.estimate, query, **SETTINGS))[1]
        found, taken = timed(partial(rr.curve, example(case), times, **SETTINGS))
        yield Figure(f"a curve of {case}", taken / plain, "×", f"{found.converged.sum()} of {len(times)} converged")


BENCHMARKS = [explanations, curves]
