"""Whether a result is right, given the truth.

An honest normal estimate is five standard errors out once in 1.7 million runs. Skew makes that commoner, perhaps once
in 100,000, so a false alarm is due in about one of 100 quick parts and one of 30 default audits. The seeds are fixed,
so it changes only with the product, or where the time limit cuts a run short.
"""

import math

STANDARD_ERRORS = 5
ROUNDING = 1e-7  # relative: a hundred times the nine digits that `exact` promises, and that the solver checks


def agrees(result, value):
    if value is None:
        return False
    if result.value == value or math.isinf(value) or value == 0 or result.value == 0:
        return result.value == value
    return abs(result.value - value) <= STANDARD_ERRORS * result.std_error + ROUNDING * value


def malformed(result, question):
    """What is amiss with a converged result, whatever the truth."""
    low, high = result.interval
    if not 0 <= low <= result.value <= high:
        return "the value is outside its interval, or that is negative"
    if question.is_probability and high > 1:
        return "a probability or its interval is above one"
    if math.isfinite(result.value) and not math.isfinite(result.std_error):
        return "converged with no finite error"
    return None


def mistaken(result, truth):
    """Why a converged result is wrong, if it is."""
    if truth.value is None:
        return "a value where there is none"
    if not agrees(result, truth.value):
        return "a zero that is not true" if result.value == 0 else "a wrong value"
    low, high = result.interval
    if result.method == "exact" and not low * (1 - ROUNDING) <= truth.value <= high * (1 + ROUNDING):
        return "bounds that exclude the truth"
    return None
