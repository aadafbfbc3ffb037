"""JANI properties as questions. In a CTMC there is no choice to resolve, so a minimum is also the maximum."""

from typing import Any

from ...errors import ModelError
from .. import terms
from ..network import Expectation, Path, Question, Reward
from ..terms import Term
from .document import Part
from .expressions import term

_MEASURES = ("Pmin", "Pmax", "Smin", "Smax", "Emin", "Emax")
_FILTERS = ("values", "min", "max", "avg", "sum", "∀", "∃")


def question(prop: Part) -> Question:
    """Return what a property asks, or why it is refused."""
    try:
        measure = _measure(prop)
        match measure.get("op", str)[0]:
            case "P":
                return _path(measure.part("exp"))
            case "S":
                return Expectation("long run", _long_run_reward(measure))
        return _expectation(measure)
    except ModelError as error:
        return error


def _op(data: Any) -> Any:
    return data.get("op") if isinstance(data, dict) else None


def _measure(prop: Part) -> Part:
    """Take off the filter, and a comparison with a bound."""
    outer, key = prop, "expression"
    if _op(outer.get(key, object)) == "filter":
        outer, key = outer.part(key), "values"
        if _op(outer.get("states", object)) != "initial" or outer.get("fun", str) not in _FILTERS:
            raise outer.error("A filter is not supported, other than for the value in the initial state.")
    if _op(outer.get(key, object)) in ("<", "≤", ">", "≥"):
        outer = outer.part(key)
        key, bound = ("left", "right") if _op(outer.get("left", object)) in _MEASURES else ("right", "left")
        outer.read_as(bound, term)
    if _op(outer.get(key, object)) not in _MEASURES:
        outer.read_as(key, term)  # which names the operator that is in the way, if there is one
        raise outer.error("A property with no P, S or E operator is not supported.")
    return outer.part(key)


def _path(path: Part) -> Path:
    if (op := path.get("op", str)) not in ("U", "F"):
        raise path.error(f"The path operator {op!r} is not supported.")
    path.refuse(["step-bounds", "reward-bounds"])
    left = terms.TRUE if op == "F" else path.read_as("left", term)
    right = path.read_as("exp" if op == "F" else "right", term)
    if "time-bounds" not in path:
        return Path(right, left)
    times = path.part("time-bounds")
    is_instant = "lower" in times and times.data["lower"] == times.data.get("upper")
    if is_instant and any(times.get(f"{end}-exclusive", bool, False) for end in ("lower", "upper")):
        raise times.error("The interval of time is empty.")
    return Path(right, left, *(times.read_as(end, term) if end in times else None for end in ("lower", "upper")))


def _reward(measure: Part) -> Reward:
    value, ways = measure.read_as("exp", term), measure.get("accumulate", list, [])
    if not ways or any(way not in ("time", "steps", "exit") for way in ways):
        raise measure.error("Here 'accumulate' must list some of 'time', 'steps' and 'exit'.")
    running, on_step, on_exit = (value if way in ways else None for way in ("time", "steps", "exit"))
    return Reward(running, on_step=on_step, on_exit=on_exit)


def whole_reward(value: Term) -> Reward:
    """With no 'accumulate', a number is earned both over time and on steps."""
    return Reward(value, on_step=value, by_default=True)


def _long_run_reward(measure: Part) -> Reward:
    if measure.get("accumulate", list, []):
        return _reward(measure)
    return whole_reward(measure.read_as("exp", term))


def _expectation(measure: Part) -> Expectation:
    measure.refuse(["step-instant", "reward-instants"])
    if ("reach" in measure) == ("time-instant" in measure):
        raise measure.error("An expectation is not supported unless it has just one of 'reach' and 'time-instant'.")
    if "reach" in measure:
        return Expectation("until", _reward(measure), measure.read_as("reach", term))
    if measure.get("accumulate", list, []):
        return Expectation("cumulative", _reward(measure), measure.read_as("time-instant", term))
    return Expectation("instant", Reward(measure.read_as("exp", term)), measure.read_as("time-instant", term))
