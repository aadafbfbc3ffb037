"""The true answer to a generated question, or the true reasons to refuse it. It shares no code with the product.

An unbounded variable that returns has a geometric tail beyond its cut, since the generator changes no rate or reward
there, so a cut is harmless if doubling it changes nothing. One that runs away has no such tail: see `runaway`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from . import numerics
from .spaces import Unsolved, build, evaluate, leading_to, only, recurrent_classes

HARMLESS = 1e-9  # what doubling a cut may change, which is a hundredth of the rounding that the judge allows
SMALLEST, LARGEST = 1e-250, 1e250  # beyond these, underflow on the way may have cost digits


@dataclass(frozen=True)
class Truth:
    value: float | None = None  # None where no number is right
    faults: frozenset = frozenset()  # of "classes", "unstable", "per", "infinite": the true reasons to refuse
    states: float = math.inf  # how many the model can reach from its start
    fastest: float = math.inf  # the largest exit rate among them


def solve(chain, question):
    space = build(chain)
    states = space.reachable(space.rates)
    cut = [v for v in chain.variables if v.high is None and space.columns[v.name][states].max() >= v.cut - 3]
    for variable in cut:
        if variable.fate != "returns" and (truth := runaway(chain, question, variable, space)):
            return truth
    truth = answer(space, question)
    if not cut:
        return replace(truth, states=len(states), fastest=space.rates.sum(axis=1)[states].max())
    wider = answer(build(chain, widening=2), question)
    if wider.faults != truth.faults or not is_close(wider.value, truth.value):
        raise Unsolved("the cut matters")
    return wider


def is_close(a, b):
    return a == b or (a is not None and b is not None and math.isclose(a, b, rel_tol=HARMLESS))


def runaway(chain, question, variable, space):
    """The truth where a variable escapes to infinity, or None where a cut is sound all the same."""
    if question.kind in ("long_run", "mean_time_between"):
        others = answer(space, question).faults
        return Truth(faults=others | {"unstable"})
    if question.kind in ("reach", "mean_time_to") and question.time is None:
        states = space.reachable(until(space, question)[0])
        if space.columns[variable.name][states].max() >= variable.cut:
            raise Unsolved("a path can escape")
    elif variable.fate == "grows" and not question.is_condition:
        return Truth(linear_growth(chain, question, variable))
    return None


def linear_growth(chain, question, variable):
    """The drift a + b n gives a mean of a (exp(b t) - 1) / b from zero, and the reward is linear in n too."""
    columns = {variable.name: np.arange(3.0)}
    drift = sum(evaluate(t.rate, columns) * int(t.jump[variable.name]) for t in chain.moving(variable))
    reward = evaluate(question.subject, columns)
    assert variable.initial == 0
    assert np.allclose(np.diff([drift, reward], 2), 0)
    a, b, t = drift[0], drift[2] - drift[1], question.time
    mean = math.expm1(b * t) if question.kind == "value_at" else math.expm1(b * t) / (b * t) - 1
    return float(reward[0] + (reward[1] - reward[0]) * a / b * mean)


def answer(space, question):
    kinds = {"reach": reach, "value_at": timed, "time_average": timed, "mean_time_to": mean_time_to}
    return kinds.get(question.kind, steady)(space, question)


def positive(value):
    if not SMALLEST < value < LARGEST:
        raise Unsolved("beyond the range of floats")
    return float(value)


def until(space, question):
    """The rates of a path that goes on, and from each state its rates of hitting the target and entering `before`."""
    target = space.holds(question.subject)
    before = space.holds(question.before or "0") & ~target
    rates = only(space.rates, ~target, ~target)
    going = only(rates, before) + only(rates, ~before, ~before)
    return going, space.rates @ target.astype(float), only(rates, ~before, before).sum(axis=1)


def among(rates, states):
    """The rates within the states, and from each of them to any other."""
    outside = np.ones(rates.shape[0])
    outside[states] = 0
    return rates[states][:, states], (rates @ outside)[states]


def reach(space, question):
    if space.holds(question.subject)[space.start]:
        return Truth(1.0)
    going, hit, stop = until(space, question)
    states = space.reachable(going)
    states = states[leading_to(going, hit > 0)[states]]
    if not len(states):
        return Truth(0.0)
    rates, lost = among(going, states)
    leak = lost + (hit + stop)[states]
    if question.time is not None:
        return Truth(positive(numerics.transient(rates, leak, hit[states], question.time)[1]))
    ended, (hits,) = numerics.censor(rates, leak, hit[states])
    return Truth(positive(hits / ended))


def timed(space, question):
    states = space.reachable(space.rates)
    reward = space.values(question.subject)[states]
    if not reward.any():
        return Truth(0.0)
    at, integral = numerics.transient(*among(space.rates, states), reward, question.time)
    return Truth(positive(at if question.kind == "value_at" else integral / question.time))


def mean_time_to(space, question):
    if space.holds(question.subject)[space.start]:
        return Truth(0.0)
    going, hit, _ = until(space, question)
    states = space.reachable(going)
    if not leading_to(going, hit > 0)[states].all():
        return Truth(math.inf, frozenset({"infinite"}))
    ended, (time,) = numerics.censor(among(going, states)[0], hit[states], np.ones(len(states)))
    return Truth(positive(time / ended))


def steady(space, question):
    """With several recurrent classes a refusal is due, but a value that all of them share is right too."""
    if question.kind == "long_run":
        top, bottom, fault = space.values(question.subject), space.values(question.per or "1"), "per"
    else:
        target = space.holds(question.subject)
        top, bottom, fault = np.ones(len(space)), (space.rates @ target.astype(float)) * ~target, "infinite"
    classes = recurrent_classes(space.rates, space.reachable(space.rates))
    values = [ratio(space.rates, states, top, bottom) for states in classes]
    faults = frozenset(["classes"] * (len(classes) > 1) + [fault] * (None in values))
    if fault == "infinite":
        values = [math.inf if value is None else value for value in values]
    return Truth(values[0] if all(is_close(value, values[0]) for value in values) else None, faults)


def ratio(rates, states, top, bottom):
    if not bottom[states].any():
        return None
    if not top[states].any():
        return 0.0
    _, (above, below) = numerics.censor(*among(rates, states), np.column_stack([top, bottom])[states])
    return positive(positive(above) / positive(below))
