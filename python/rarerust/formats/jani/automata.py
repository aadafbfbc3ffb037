"""A JANI model as a network. Locations become a variable, and transient variables become formulas."""

import reprlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ...errors import suggest
from .. import limits, terms
from ..network import Assignment, Branch, Command, Constant, Formula, Function, Kind, Network, Property, Sync, Variable
from ..scope import Scope
from ..terms import Term, apply
from ..text import at, warn
from .document import Part
from .expressions import term
from .properties import question, whole_reward

_KINDS: dict[str, Kind] = {"bool": "bool", "int": "int", "real": "real"}
_REFUSED_WHERE_USED = (
    *("arrays", "datatypes", "derived-operators", "edge-priorities", "functions", "hyperbolic-functions"),
    *("named-expressions", "nondet-selection", "state-exit-rewards", "trigonometric-functions"),
)
"""The standard features. Converters list some that a model does not use."""


def read(path: Path) -> Network:
    """Read a model with its properties."""
    root = Part.read(path)
    _check_header(root)
    network = Network(place=str(path), name=root.get("name", str, "") or path.stem)
    network.is_discrete = root.get("type", str) == "dtmc"
    with at(path):
        _Reader(root, network).read()
    for name, prop in root.by_name("properties").items():
        network.properties.append(Property(prop.place, name, question(prop, network.is_discrete)))
    return network


def _check_header(root: Part) -> None:
    if (version := root.get("jani-version", object)) != 1:
        raise root.error(f"JANI version {reprlib.repr(version)} is not supported, only version 1.")
    if (kind := root.get("type", str)) not in ("ctmc", "dtmc"):
        raise root.error(f"The model type {kind!r} is not supported, only 'ctmc' and 'dtmc'.")
    for feature in root.get("features", list, []):
        if feature not in _REFUSED_WHERE_USED and not str(feature).endswith("-properties"):
            raise root.error(f"The feature {reprlib.repr(feature)} is not supported.")


class _Names:
    """How one automaton, or the model itself, refers to things."""

    def __init__(self, local: Mapping[str, str]) -> None:
        self.local = local

    def name(self, part: Part, key: str = "name") -> str:
        if isinstance(part.get(key, object), dict):
            raise part.error("Arrays and datatypes are not supported.")
        return self.local.get(name := part.get(key, str), name)

    def term(self, part: Part, key: str) -> Term:
        return part.read_as(key, lambda data: term(data, self.local))

    def optional(self, part: Part, key: str) -> Term | None:
        return self.term(part, key) if key in part else None

    def wrapped(self, part: Part, key: str, default: Term) -> Term:
        """Return an expression that is given as {"exp": ...}."""
        return self.term(part.part(key), "exp") if key in part else default

    def type(self, part: Part) -> tuple[Kind, Term | None, Term | None]:
        match part.get("type", object):
            case str(kind) if kind in _KINDS:
                return _KINDS[kind], None, None
            case {"kind": "bounded", "base": "int" | "real" as base}:
                low, high = (self.optional(part.part("type"), f"{end}-bound") for end in ("lower", "upper"))
                return _KINDS[base], low, high
        raise part.error(f"The type {reprlib.repr(part.data['type'])} is not supported.")


class _Reader:
    def __init__(self, root: Part, network: Network) -> None:
        self.root, self.network = root, network
        self.actions = root.by_name("actions")
        self.transients: dict[str, Term] = {}
        self.formulas: dict[str, Formula] = {}
        self.setters: dict[str, str] = {}
        """The automaton whose locations give a transient variable its value."""
        network.transients = self.transients

    def read(self) -> None:
        names, system = _Names({}), self.root.part("system")
        for name, part in self.root.by_name("constants").items():
            kind, low, high = names.type(part)
            self.network.constants.append(Constant(part.place, name, kind, names.optional(part, "value"), low, high))
        self._declare(self.root, names)
        edges = [self._automaton(*instance) for instance in self._instances(system)]
        for element, own in zip(system.parts("elements"), edges, strict=True):
            for action in (self._action(element, name) for name in element.get("input-enable", list, [])):
                own[action] = _input_enabled(element.place, own.get(action, []))
        self.network.syncs = list(self._syncs(system, edges))
        self.network.formulas += self.formulas.values()
        self._warn_of_transients([command for own in edges for commands in own.values() for command in commands])

    def _warn_of_transients(self, commands: Sequence[Command]) -> None:
        """The specification leaves open if a guard, rate or probability is read in the state or the transition."""
        scope, pending = Scope(self.network.functions, strict=True), set(self.setters)
        for command in commands if pending else ():
            for name in sorted(pending & scope.needs([command.guard, command.rate, command.total])):
                pending.remove(name)
                warn(
                    command.place,
                    f"On an edge the transient variable {name!r} has its initial value, as in Storm, "
                    "not the one that a location gives it.",
                )

    def _instances(self, system: Part) -> Iterator[tuple[str, Part, _Names]]:
        """Yield each element. A local name stays as it is, unless the model has it twice."""
        automata, elements = self.root.by_name("automata"), []
        for element in system.parts("elements"):
            if (name := element.get("automaton", str)) not in automata:
                raise element.error(f"There is no automaton {name!r}.{suggest(name, automata)}")
            elements.append(name)
        count = sum(len(automata[name].get("edges", list, [])) for name in elements)
        limits.require(count, limits.TRANSITIONS, "The automata have {} edges")
        owners = [self.root, *(automata[name] for name in elements)]
        declared = [[*owner.by_name("variables"), *owner.by_name("functions")] for owner in owners]
        uses = Counter([*self.root.by_name("constants"), *(name for names in declared for name in names)])
        copies = Counter(elements)
        for position, (name, own) in enumerate(zip(elements, declared[1:], strict=True), 1):
            title = name if copies[name] == 1 else f"{name}_{position}"
            yield title, automata[name], _Names({each: f"{title}_{each}" for each in own if uses[each] > 1})

    def _declare(self, owner: Part, names: _Names) -> None:
        for part in owner.by_name("variables").values():
            self._variable(part, names)
        for part in owner.by_name("functions").values():
            parameters = {name: f"@{name}" for name in part.by_name("parameters")}
            body = _Names({**names.local, **parameters}).term(part, "body")
            self.network.functions[names.name(part)] = Function(list(parameters.values()), body)
        if (initial := names.wrapped(owner, "restrict-initial", terms.TRUE)) is not terms.TRUE:
            self.network.initial = apply("&", self.network.initial, initial)

    def _variable(self, part: Part, names: _Names) -> None:
        name, (kind, low, high) = names.name(part), names.type(part)
        if not part.get("transient", bool, False):
            if kind == "real":
                raise part.error(f"The variable {name!r} is real, which is not supported unless it is transient.")
            initial = names.optional(part, "initial-value")
            self.network.variables.append(Variable(part.place, name, kind, initial, low, high))
            return
        self.transients[name] = names.term(part, "initial-value")
        self.formulas[name] = Formula(part.place, name, self.transients[name])
        if kind == "bool":  # so that PRISM's property language can refer to it
            self.network.formulas.append(Formula(part.place, terms.label(name), terms.named(name)))
        else:
            self.network.rewards.append((name, whole_reward(terms.named(name))))

    def _automaton(self, title: str, automaton: Part, names: _Names) -> dict[str, list[Command]]:
        """Return the edges by their actions."""
        self._declare(automaton, names)
        locations = _Locations(title, automaton)
        if locations.variable is not None:
            self.network.variables.append(locations.variable)
        if locations.initial is not None:
            self.network.initial = apply("&", self.network.initial, locations.initial)
        for location in automaton.parts("locations"):
            location.refuse(["time-progress"])
            for setting in location.parts("transient-values"):
                self._set_transient(title, setting, locations.test(location, "name"), names)
        assignable = {variable.name for variable in self.network.variables} | self.transients.keys()
        edges: dict[str, list[Command]] = {}
        for position, edge in enumerate(automaton.parts("edges"), 1):
            command = _command(edge, f"{title} edge {position}", locations, names, self.network.is_discrete)
            for name in {each.variable for branch in command.branches for each in branch.assignments} - assignable:
                raise edge.error(f"The edge assigns to {name!r}, which is not a variable.{suggest(name, assignable)}")
            edges.setdefault(self._action(edge, edge.data.get("action")), []).append(command)
        return edges

    def _set_transient(self, title: str, setting: Part, there: Term, names: _Names) -> None:
        if (name := names.name(setting, "ref")) not in self.transients:
            raise setting.error(f"{name!r} is not a transient variable.")
        if self.setters.setdefault(name, title) != title:
            raise setting.error(f"Locations of several automata set {name!r}, which is not supported.")
        value, elsewhere = names.term(setting, "value"), self.formulas[name].value
        value = value if there is terms.TRUE else apply("?", there, value, elsewhere)
        self.formulas[name] = Formula(setting.place, name, value)

    def _action(self, part: Part, name: object) -> str:
        if name is not None and not (isinstance(name, str) and name in self.actions):
            raise part.error(f"The action {reprlib.repr(name)} is not declared.{suggest(name, self.actions)}")
        return name or ""

    def _syncs(self, system: Part, edges: Sequence[Mapping[str, list[Command]]]) -> Iterator[Sync]:
        """An edge with an action fires only through a vector, unless there is just one automaton and no vectors."""
        yield from (Sync("", [own.get("", [])]) for own in edges)
        if "syncs" not in system:
            alone = [Sync(action, [commands]) for own in edges for action, commands in own.items() if action]
            if alone and len(edges) > 1:
                raise system.error(f"There are no 'syncs' to say how the action {alone[0].action!r} is taken.")
            yield from alone
        for sync in system.parts("syncs"):
            vector = [self._action(sync, name) for name in sync.get("synchronise", list)]
            if len(vector) != len(edges) or not any(vector):
                raise sync.error(
                    f"A vector needs an entry for each of the {len(edges)} elements, not all of them null."
                )
            parties = [own.get(action, []) for own, action in zip(edges, vector, strict=True) if action]
            yield Sync(sync.get("result", str, ""), parties)


class _Locations:
    """The locations of an automaton, numbered from 0 in a variable if there are several."""

    def __init__(self, title: str, automaton: Part) -> None:
        self._numbers = {name: terms.number(i) for i, name in enumerate(automaton.by_name("locations"))}
        self.variable: Variable | None = None
        self.initial: Term | None = None
        """The condition on the first location, if there is a choice."""
        if not (starts := [self._number(automaton, name) for name in automaton.get("initial-locations", list)]):
            raise automaton.error("An automaton needs an initial location.")
        if len(self._numbers) > 1:
            name, last = f"{title}_location", terms.number(len(self._numbers) - 1)
            self.variable = Variable(automaton.place, name, "int", None if starts[1:] else starts[0], terms.ZERO, last)
            self.initial = (
                apply("|", *(apply("=", terms.named(name), start) for start in starts)) if starts[1:] else None
            )

    def test(self, part: Part, key: str) -> Term:
        number = self._number(part, part.get(key, str))
        return terms.TRUE if self.variable is None else apply("=", terms.named(self.variable.name), number)

    def move(self, destination: Part, level: int) -> list[Assignment]:
        number = self._number(destination, destination.get("location", str))
        return [] if self.variable is None else [Assignment(self.variable.name, number, level)]

    def _number(self, part: Part, name: object) -> Term:
        if not isinstance(name, str) or name not in self._numbers:
            raise part.error(f"There is no location {reprlib.repr(name)}.{suggest(name, self._numbers)}")
        return self._numbers[name]


def _input_enabled(place: str, commands: Sequence[Command]) -> list[Command]:
    """Where no edge has the action, the specification adds a self-loop of rate 1."""
    otherwise = apply("!", apply("|", terms.FALSE, *(command.guard for command in commands)))
    return [*commands, Command(place, "input enabled", otherwise, [Branch(terms.ONE, [])])]


def _command(edge: Part, name: str, locations: _Locations, names: _Names, is_discrete: bool) -> Command:
    edge.refuse(["priority", *["rate"] * is_discrete])
    rate, branches, chances = terms.ONE if is_discrete else names.term(edge.part("rate"), "exp"), [], []
    for destination in edge.parts("destinations"):
        assignments = [
            Assignment(names.name(each, "ref"), names.term(each, "value"), each.get("index", int, 0))
            for each in (*edge.parts("assignments"), *destination.parts("assignments"))
        ]
        assignments += locations.move(destination, max((each.level for each in assignments), default=0))
        chances.append(names.wrapped(destination, "probability", terms.ONE))
        branches.append(Branch(_share(rate, chances[-1]), assignments))
    if not branches:
        raise edge.error("An edge needs a destination.")
    guard = apply("&", locations.test(edge, "location"), names.wrapped(edge, "guard", terms.TRUE))
    return Command(edge.place, name, guard, branches, apply("+", *chances), rate)


def _share(rate: Term, chance: Term) -> Term:
    """Converters write a branch's probability as its rate over the edge's, which is 0/0 where that is zero."""
    if terms.ONE in (chance, rate):
        return rate if chance is terms.ONE else chance
    if chance.op == "/" and terms.same(chance.operands[1], rate):
        return chance.operands[0]
    product = apply("*", rate, chance)
    divides = any(part.op == "/" and terms.names(part.operands[1:]) for part in terms.walk(chance))
    return apply("?", apply("=", rate, terms.ZERO), terms.ZERO, product) if divides else product
