"""A model as one JANI automaton with a single location, and its queries as properties."""

import json
import re
import reprlib
import warnings
from collections.abc import Iterator
from dataclasses import replace

import sympy

from ...errors import ModelError, OptionError
from ...language import symbolic
from ...language.declarations import Transition, Variable
from ...language.model import Model
from ...language.properties import Complement, Filtered, Stepped, Window
from ...language.queries import (
    Cumulative,
    LongRun,
    MeanTimeBetween,
    MeanTimeTo,
    Query,
    Reach,
    Refused,
    RewardUntil,
    TimeAverage,
    Until,
    ValueAt,
)
from ...language.symbolic import Tree
from .printing import Json, Printer, binary, joined, negation

_RESERVED = {"true", "false", "min", "max", "floor", "ceil", "init", "deadlock"}
_LOCATION = "here"


def to_jani(model: Model) -> str:
    """Return a model and its queries as the text of a JANI file, for Storm or Modest. Save it as UTF-8."""
    if not isinstance(model, Model):
        raise OptionError(f"Expected a model, not {reprlib.repr(model)}.")
    if model.clocks:
        raise ModelError(f"Clock {model.clocks[0].name!r} cannot be written: a JANI chain has only rates.")
    try:
        return json.dumps(_Writer(model).document(), ensure_ascii=False, indent=1) + "\n"
    except RecursionError:
        raise ModelError(f"An expression of model {model.name!r} is nested too deeply to write.") from None


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model, self.taken = model, set(_RESERVED)
        self.names = {symbol: self._fresh(symbol.name) for symbol in model.leaves}
        self.parameters = {model[name].sympy: value for name, value in model.parameters.items()}
        counts = [tree for v in model.variables for tree in (v.initial, v.low, v.high) if tree is not None]
        counts += [change for transition in model.transitions for change in transition.jump.values()]
        counting = {symbol for tree in counts for symbol in tree.free_symbols}
        self.integers = {symbol for symbol, value in self.parameters.items() if symbol in counting and value % 1 == 0}
        self.integers |= {variable.symbol.sympy for variable in model.variables}
        self.printer = Printer(self.names, self.integers)
        self.variables = [self._variable(variable) for variable in model.variables]
        self.in_every_state: list[Json] = []
        self.on_every_edge: list[Json] = []

    def document(self) -> Json:
        properties = list(self._properties())  # These may add variables and assignments.
        automaton = {
            "name": self._fresh("chain"),
            "locations": [{"name": _LOCATION, "transient-values": self.in_every_state}],
            "initial-locations": [_LOCATION],
            "edges": [self._edge(transition) for transition in self.model.transitions],
        }
        return {
            "jani-version": 1,
            "name": self.model.name,
            "type": "ctmc",
            "features": ["derived-operators"],
            "actions": [],
            "constants": [self._constant(*pair) for pair in self.parameters.items()],
            "variables": self.variables,
            "properties": properties,
            "automata": [automaton],
            "system": {"elements": [{"automaton": automaton["name"]}]},
        }

    def _fresh(self, wish: str) -> str:
        """Return an unused name that every tool accepts."""
        name = re.sub(r"^(?=\d)|\W", "_", wish, flags=re.ASCII)
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _constant(self, symbol: Tree, value: float) -> Json:
        kind, number = ("int", int(value)) if symbol in self.integers else ("real", value)
        return {"name": self.names[symbol], "type": kind, "value": number}

    def _variable(self, variable: Variable) -> Json:
        ends = {"lower-bound": variable.low, "upper-bound": variable.high}
        bounds = {key: self.printer.whole(tree) for key, tree in ends.items() if tree is not None}
        kind = {"kind": "bounded", "base": "int", **bounds} if bounds else "int"
        name = self.names[variable.symbol.sympy]
        return {"name": name, "type": kind, "initial-value": self.printer.whole(variable.initial)}

    def _updates(self, transition: Transition) -> Iterator[tuple[Variable, Tree, Json]]:
        variables = self.model.variables
        for index, change in transition.jump.items():
            x = variables[index].symbol.sympy
            yield variables[index], change, self.printer.whole(symbolic.join(sympy.Add, [x, change]))

    def _guard(self, transition: Transition) -> Json:
        """JANI does not disable a jump out of bounds by itself, and wants positive rates."""
        tests = [] if transition.when is sympy.true else [self.printer(transition.when)]
        for variable, change, value in self._updates(transition):
            if variable.low is not None and not (change.is_Number and change >= 0):
                tests.append(binary("≥", value, self.printer.whole(variable.low)))
            if variable.high is not None and not (change.is_Number and change <= 0):
                tests.append(binary("≤", value, self.printer.whole(variable.high)))
        if not (transition.rate.is_Number and transition.rate > 0):
            tests.append(binary(">", self.printer(transition.rate), 0))
        return joined("∧", tests or [True])

    def _edge(self, transition: Transition) -> Json:
        assignments = [{"ref": self.names[x.symbol.sympy], "value": value} for x, _, value in self._updates(transition)]
        return {
            "comment": transition.name,
            "location": _LOCATION,
            "guard": {"exp": self._guard(transition)},
            "rate": {"exp": self.printer(transition.rate)},
            "destinations": [{"location": _LOCATION, "assignments": assignments + self.on_every_edge}],
        }

    def _properties(self) -> Iterator[Json]:
        for name, query in self.model.queries.items():
            if isinstance(query, Refused):
                warnings.warn(f"A property is not written. {query.reason}", stacklevel=5)
                continue
            if isinstance(query.inner if isinstance(query, Complement) else query, Stepped | Filtered):
                warnings.warn(f"Property {name!r} is not written: it counts steps, or has a filter.", stacklevel=5)
                continue
            measure = {"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": self._measure(query)}
            yield {"name": name, "expression": measure}

    def _measure(self, query: Query) -> Json:
        printer, over_time = self.printer, {"op": "Emin", "accumulate": ["time"]}
        match query:
            case Reach():
                return {"op": "Pmin", "exp": self._until(query)}
            case Window():
                left = True if query.before is None else negation(printer(query.before))
                ends = {"lower": query.earliest, "upper": query.within}
                times = {end: printer(tree) for end, tree in ends.items() if tree is not None}
                return {"op": "Pmin", "exp": {**binary("U", left, printer(query.goal)), "time-bounds": times}}
            case Complement():
                return binary("-", 1, self._measure(query.inner))
            case Cumulative() if query.within is None:
                return {**over_time, "exp": self._reward(printer(query.reward))}
            case ValueAt():
                return {"op": "Emin", "exp": self._reward(printer(query.reward)), "time-instant": printer(query.time)}
            case TimeAverage() | Cumulative():
                reward, time = printer(query.reward), printer(query.within)
                reward = binary("/", reward, time) if isinstance(query, TimeAverage) else reward
                return {**over_time, "exp": self._reward(reward), "time-instant": time}
            case MeanTimeTo() | RewardUntil():
                reward = printer(query.reward) if isinstance(query, RewardUntil) else 1
                return {**over_time, "exp": self._reward(reward), "reach": printer(query.target)}
            case LongRun():
                mean = self._long_run(printer(query.reward))
                return mean if query.per is None else binary("/", mean, self._long_run(printer(query.per)))
            case MeanTimeBetween():
                return binary("/", 1, self._long_run(self._entry_rate(query.target)))
        raise ModelError(f"JANI has no property for the query {query.name!r}.")

    def _long_run(self, reward: Json) -> Json:
        return {"op": "Smin", "exp": self._reward(reward)}

    def _reward(self, value: Json) -> str:
        name = self._fresh("reward")
        self.variables.append({"name": name, "type": "real", "transient": True, "initial-value": 0.0})
        self.in_every_state.append({"ref": name, "value": value})
        return name

    def _until(self, query: Reach) -> Json:
        left: Json = True if query.before is None else negation(self.printer(query.before))
        is_plain = query.before is None or isinstance(query, Until)
        if not is_plain and self.model.holds_at_start(query.before, query.parameters):
            left = binary("∨", left, negation(self._has_held(left)))
        right = self.printer(query.goal if isinstance(query, Until) else query.target)
        times = {} if query.within is None else {"time-bounds": {"upper": self.printer(query.within)}}
        return {**binary("U", left, right), **times}

    def _has_held(self, condition: Json) -> str:
        """Add a flag that says whether a condition held in an earlier state."""
        name = self._fresh("has_left")
        self.variables.append({"name": name, "type": "bool", "initial-value": False})
        self.on_every_edge.append({"ref": name, "value": binary("∨", name, condition)})
        return name

    def _entry_rate(self, target: Tree) -> Json:
        rates: list[Json] = [0]
        for transition in self.model.transitions:
            moved = {variable.symbol.sympy: value for variable, _, value in self._updates(transition)}
            after = replace(self.printer, names=self.names | moved)(target)
            enters = joined("∧", [self._guard(transition), negation(self.printer(target)), after])
            rates.append({"op": "ite", "if": enters, "then": self.printer(transition.rate), "else": 0})
        return joined("+", rates)
