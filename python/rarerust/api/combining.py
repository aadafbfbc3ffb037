"""Results that follow from others: one minus a probability, and the value over several starts."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..diagnostics.verdict import imprecision
from ..errors import ModelError
from ..result import Result, figure, percentage, scientific

_LN10 = math.log(10)
_AGREEMENT = 1e-8
"""Exact values that differ by less are the same but for rounding."""


def complement(result: Result, goal: float) -> Result:
    """Return one minus it. `log10` keeps the distance from 1, however small that is."""
    value = max(-math.expm1(result.log10 * _LN10), 0.0)
    log = math.log1p(-result.value) if result.value < 0.5 else math.log(value) if value else -math.inf
    error = result.std_error / value if value else 0.0 if result.std_error == 0 else math.inf
    warnings = (*result.warnings, *(imprecision(goal) for _ in range(result.converged and error > goal)))
    note = (
        f"This is 1 - {scientific(result.log10)}, and that part has a relative error of {percentage(result.rel_error)}."
    )
    low, high = result.interval
    notes = (note,) if figure(result) else ()
    return replace(
        result,
        value=value,
        log10=log / _LN10,
        rel_error=error,
        interval=(1 - high, 1 - low),
        converged=result.converged and not warnings,
        warnings=warnings,
        explanation=(*result.explanation, *notes),
        history=(),
    )


def over_starts(results: Sequence[Result], way: str) -> Result:
    """Return what a filter makes of exact values."""
    least, most = min(results, key=lambda each: each.log10), max(results, key=lambda each: each.log10)
    if failed := next((each for each in results if not each.converged), None):
        return replace(
            failed, value=0.0, log10=-math.inf, rel_error=math.inf, std_error=math.inf, interval=(0.0, math.inf)
        )
    result, error = least if way == "min" else most, max(each.rel_error for each in results)
    if way in ("avg", "sum"):
        share = 1 / len(results) if way == "avg" else 1
        value, low, high = (share * sum(each) for each in zip(*((r.value, *r.interval) for r in results), strict=True))
        log10 = float(np.logaddexp.reduce([each.log10 * _LN10 for each in results]) + math.log(share)) / _LN10
        result = replace(most, value=value, log10=log10, interval=(low, high), rel_error=error, std_error=value * error)
    elif way not in ("min", "max") and most.log10 > least.log10 + (_AGREEMENT + 2 * error) / _LN10:
        raise ModelError(
            f"The answer depends on which of {len(results)} states the chain starts in: it runs from "
            f"{scientific(least.log10)} to {scientific(most.log10)}. Choose with a filter, as in filter(max, ...)."
        )
    return replace(
        result, explanation=(f"It was solved from each of {len(results)} states.",), seconds=results[-1].seconds
    )
