"""JANI properties as questions. In a CTMC there is no choice to resolve, so a minimum is also the maximum."""

from typing import Any

from ...errors import ModelError
from .. import terms
from ..network import Expectation, Filter, Opposite, Path, Question, Reward, temporal
from ..terms import Term
from .document import Part
from .expressions import term

_MEASURES = ("Pmin", "Pmax", "Smin", "Smax", "Emin", "Emax")
_FILTERS = {way: way for way in ("min", "max", "avg", "sum")} | dict.fromkeys(("values", "∀", "∃"), "state")


def question(prop: Part, is_discrete: bool) -> Question:
    """Return what a property asks, or why it is refused."""
    try:
        return _question(prop, "expression", is_discrete)
    except ModelError as error:
        return error
    except RecursionError:
        return ModelError("This is nested too deeply to read.")


def _op(data: Any) -> Any:
    return data.get("op") if isinstance(data, dict) else None


def _question(outer: Part, key: str, is_discrete: bool) -> Question:
    """A comparison with a bound is taken off."""
    data = outer.get(key, object)
    if (op := _op(data)) == "filter":
        if (way := (part := outer.part(key)).get("fun", str)) not in _FILTERS:
            raise part.error(f"The filter {way!r} is not supported.")
        return Filter(_question(part, "values", is_discrete), part.read_as("states", term), _FILTERS[way])
    if op == "-" and isinstance(data, dict) and data.get("left") == 1:
        return Opposite(_question(outer.part(key), "right", is_discrete))
    if op in ("<", "≤", ">", "≥"):
        outer = outer.part(key)
        key, bound = ("left", "right") if _op(outer.get("left", object)) in _MEASURES else ("right", "left")
        outer.read_as(bound, term)
    if _op(outer.get(key, object)) not in _MEASURES:
        outer.read_as(key, term)  # which names the operator that is in the way, if there is one
        raise outer.error("A property with no P, S or E operator is not supported.")
    match (measure := outer.part(key)).get("op", str)[0]:
        case "P":
            return _path(measure.part("exp"))
        case "S":
            return Expectation("long run", _long_run_reward(measure))
    return _expectation(measure, is_discrete)


def _path(path: Part) -> Question:
    if (op := path.get("op", str)) == "¬":
        return Opposite(_path(path.part("exp")))
    if op not in ("U", "W", "R", "F", "G"):
        raise path.error(f"The path operator {op!r} is not supported.")
    path.refuse(["reward-bounds", *["step-bounds"] * ("time-bounds" in path)])
    left = terms.TRUE if op in "FG" else path.read_as("left", term)
    return temporal(op, left, path.read_as("exp" if op in "FG" else "right", term), _bounds(path))


def _bounds(path: Part) -> Path:
    if (key := next((key for key in ("time-bounds", "step-bounds") if key in path), None)) is None:
        return Path(terms.TRUE)
    times = path.part(key)
    low, high = (times.get(f"{end}-exclusive", bool, False) for end in ("lower", "upper"))
    if (low or high) and "lower" in times and times.data["lower"] == times.data.get("upper"):
        raise times.error("The interval of time is empty.")
    earliest, latest = (times.read_as(end, term) if end in times else None for end in ("lower", "upper"))
    return Path(terms.TRUE, terms.TRUE, earliest, latest, (low, high), in_steps=key == "step-bounds")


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


def _expectation(measure: Part, is_discrete: bool) -> Expectation:
    measure.refuse(["reward-instants", *["step-instant"] * (not is_discrete)])
    if len(ends := [key for key in ("reach", "time-instant", "step-instant") if key in measure]) > 1:
        raise measure.error(f"An expectation with both {ends[0]!r} and {ends[1]!r} is not supported.")
    if not ends:
        return Expectation("total", _reward(measure))
    if "reach" in measure:
        return Expectation("until", _reward(measure), measure.read_as("reach", term))
    if measure.get("accumulate", list, []):
        return Expectation("cumulative", _reward(measure), measure.read_as(ends[0], term))
    return Expectation("instant", Reward(measure.read_as("exp", term)), measure.read_as(ends[0], term))
