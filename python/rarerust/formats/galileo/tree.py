"""How the nodes of a fault tree hang together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ...errors import ModelError, suggest
from .. import limits
from ..text import PlacedError, at, warn
from .syntax import Event, File, Gate

_SILENT = ("fdep", "mutex", "inspection")
"""These never fail themselves. Files list them as children only to tie them to the tree."""


class Dependency(NamedTuple):
    """One dependent of an `fdep` or a `pdep`."""

    gate: str
    trigger: str
    dependent: str


class Tree:
    """`order` has the nodes that can fail, each after its children, and depth first from the top."""

    def __init__(self, file: File) -> None:
        if file.top is None:
            raise PlacedError(file.place, "The file has no 'toplevel' statement.")
        self.top, self.places = file.top[1], {name: node.place for name, node in file.nodes.items()}
        self.events = {name: node for name, node in file.nodes.items() if isinstance(node, Event)}
        self._declared = {name: node for name, node in file.nodes.items() if isinstance(node, Gate)}
        with at(file.top[0]):
            self._require([self.top], "The top")
        self.gates = {name: self._gate(name, gate) for name, gate in self._of_kind(None).items()}
        self.inspections = {name: self._inspection(gate) for name, gate in self._of_kind("inspection").items()}
        self.fdeps = self._of_kind("fdep")
        self.dependencies = list(self._dependencies())
        self.restrictions = [*self._of_kind("seq").values(), *self._of_kind("mutex").values()]
        self.parents, self.causes = defaultdict[str, list[str]](list), defaultdict[str, list[Dependency]](list)
        self._effects = defaultdict[str, list[str]](list)
        for name, gate in self.gates.items():
            for child in dict.fromkeys(gate.children):
                self.parents[child].append(name)
        for each in self.dependencies:
            self.causes[each.dependent].append(each)
            self._effects[each.trigger].append(each.dependent)
        self.order = self._ordered()
        self.users = {name: [p for p in self.parents[name] if self.gates[p].kind == "spare"] for name in self.order}
        """The spare gates that have each node as a child."""
        self._check_restrictions()

    def below(self, names: Iterable[str], through_triggers: bool = False) -> set[str]:
        """Return these nodes, and all that their failure depends on."""
        found, pending = set[str](), list(names)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += self.gates[name].children if name in self.gates else ()
                pending += [each.trigger for each in self.causes[name]] if through_triggers else ()
        return found

    def above(self, names: Iterable[str], through_triggers: bool = True) -> set[str]:
        """Return these nodes and all that they can affect, also by a spare that is taken or given back."""
        found, pending = set[str](), list(names)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += [*self.parents[name], *(self._effects[name] if through_triggers else ())]
                pending += [user for spare in self.shared_spares(name) for user in self.users[spare]]
        return found

    def shared_spares(self, name: str) -> list[str]:
        """Return the spares that a gate has to claim. Another gate's primary cannot be claimed."""
        if name not in self.gates or self.gates[name].kind != "spare":
            return []
        spares = self.gates[name].children[1:]
        return [spare for spare in spares if len(self.users[spare]) > 1 and not self.is_primary(spare)]

    def is_primary(self, name: str) -> bool:
        """Whether a node is the first child of a spare gate."""
        return any(self.gates[user].children[0] == name for user in self.users[name])

    def has_memory(self, name: str) -> bool:
        """Whether a node's state depends on the order in which others failed."""
        return name in self.gates and (self.gates[name].kind in ("pand", "por") or bool(self.shared_spares(name)))

    def _of_kind(self, kind: str | None) -> dict[str, Gate]:
        """None stands for every gate that can fail."""
        gates = self._declared.items()
        return {name: gate for name, gate in gates if (gate.kind == kind if kind else gate.kind not in _SILENT)}

    def _is_silent(self, name: str) -> bool:
        return name in self._declared and self._declared[name].kind in _SILENT

    def _require(self, names: Sequence[str], role: str, least: int = 1) -> None:
        for name in names:
            if name not in self.places:
                raise ModelError(f"The name {name!r} is not declared.{suggest(name, self.places)}")
            if self._is_silent(name):
                raise ModelError(f"{role} cannot be {name!r}, since {self._declared[name].keyword!r} never fails.")
        if len(names) < least:
            raise ModelError(f"This needs {'a child' if least == 1 else 'two children'} that can fail.")

    def _gate(self, name: str, gate: Gate) -> Gate:
        children = [child for child in gate.children if not self._is_silent(child)]
        with at(gate.place):
            self._require(children, "A child")
            if gate.kind not in ("and", "or", "vote") and len(set(children)) < len(children):
                raise ModelError(f"The gate {name!r} has the same child twice.")
        for child in children:
            if child in self._declared and self._declared[child].keyword == "seq":
                warn(gate.place, f"The sequence {child!r} counts as a child that fails with its last, as in Galileo.")
        return gate._replace(children=children)

    def _inspection(self, gate: Gate) -> Gate:
        """Only events wear and are renewed. A gate may be listed beside its events."""
        with at(gate.place):
            self._require(gate.children, "What is inspected")
            if missing := self.below(gate.children) & self.events.keys() - set(gate.children):
                raise ModelError(
                    f"An inspection of a gate is not supported. List its events, such as {min(missing)!r}."
                )
        return gate._replace(children=[child for child in dict.fromkeys(gate.children) if child in self.events])

    def _dependencies(self) -> Iterator[Dependency]:
        for name, gate in self.fdeps.items():
            with at(gate.place):
                self._require(gate.children, "A trigger or a dependent", 2)
            yield from (Dependency(name, gate.children[0], each) for each in dict.fromkeys(gate.children[1:]))

    def _ordered(self) -> list[str]:
        depths, opened = dict[str, int](), set[str]()
        pending = [*reversed([*self.gates, *self.events]), self.top]
        while pending:
            children = self.gates[name].children if (name := pending[-1]) in self.gates else ()
            if name in opened or name in depths:
                if any(child not in depths for child in children):
                    raise PlacedError(self.places[name], f"The gate {name!r} is among its own descendants.")
                depths.setdefault(pending.pop(), 1 + max((depths[child] for child in children), default=0))
            else:
                opened.add(name)
                pending += [child for child in reversed(children) if child not in depths]
        with at(self.places[self.top]):
            limits.require(max(depths.values()), limits.NESTING, "The tree is {} levels deep")
        return list(depths)

    def _check_restrictions(self) -> None:
        """A dependent waits for its turn in a sequence. What else a restriction would do to it, no tool defines."""
        for gate in self.restrictions:
            with at(gate.place):
                self._require(gate.children, "What is restricted")
                hidden = [child for child in gate.children if gate.kind == "mutex" or child in self.gates]
                if dependents := [name for name in sorted(self.below(hidden)) if self.causes[name]]:
                    raise ModelError(f"A {gate.keyword!r} is not supported above the dependent {dependents[0]!r}.")


def predecessors(tree: Tree) -> Mapping[str, list[str]]:
    """Return for each node those that a sequence puts just before it."""
    found = defaultdict[str, list[str]](list)
    for gate in tree.restrictions:
        for earlier, later in zip(gate.children, gate.children[1:] if gate.kind == "seq" else (), strict=False):
            found[later].append(earlier)
    return found
