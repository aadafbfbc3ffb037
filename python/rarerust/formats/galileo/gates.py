"""What the gates make of failures and repairs, for all states at once.

The state is which events have failed by themselves, and some *flags* that remember an order. Whether a node has failed
is a condition on these. So a module that has no such memory is read by its parents alone, and stays independent.
"""

from __future__ import annotations

import copy
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from ...language.logic import FALSE, TRUE, Logic
from .tree import Dependency, Tree, predecessors


class Flag(NamedTuple):
    """That a gate's child failed out of order, that a gate holds a shared spare, or that a `pdep` has struck."""

    gate: str
    verb: str
    child: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, self))


def flags_of(tree: Tree, name: str) -> list[Flag]:
    """Return those that a gate or a dependency keeps."""
    if name in tree.fdeps:
        return [Flag(name, "struck")] if tree.fdeps[name].number else []
    if name in tree.gates and tree.gates[name].kind in ("pand", "por"):
        return [Flag(name, "spoilt by", child) for child in tree.gates[name].children[1:]]
    return [Flag(name, "uses", spare) for spare in tree.shared_spares(name)]


class Moment:
    """The conditions for everything at one moment, in terms of the state before a transition."""

    def __init__(self, tree: Tree, logic: Logic, own: Mapping[str, int], flags: Mapping[Flag, int]) -> None:
        self.tree, self.logic, self.own, self.flags = tree, logic, dict(own), dict(flags)
        self.failed, self.pushed = dict[str, int](), dict[Dependency, int]()
        self.earlier: Mapping[str, int] | None = None
        """What had failed before a failure. That clears no flag of order, so one whose child is as it was stays."""
        self._turns, self._places = predecessors(tree), {name: place for place, name in enumerate(tree.order)}
        remembering = [name for name in tree.order if tree.has_memory(name)]
        watched = [tree.fdeps[name].children[0] for name in tree.fdeps if flags_of(tree, name)]
        watched += [child for gate in tree.restrictions for child in gate.children]
        self._watched = tree.below([*remembering, *watched], through_triggers=True)
        """The nodes that a flag or a restriction depends on. A transition need follow no others."""
        self.spread(tree.order)

    def is_allowed(self, name: str) -> int:
        """Return the condition that no restriction keeps a node from failing."""
        logic, groups = self.logic, (gate.children for gate in self.tree.restrictions if gate.kind == "mutex")
        rivals = [self.failed[other] for group in groups if name in group for other in group if other != name]
        return logic.all([*(self.failed[earlier] for earlier in self._turns[name]), *map(logic.negation, rivals)])

    def activity(self) -> dict[str, int]:
        """Return the condition that each node is in use, and not a dormant spare. Only the top's tree uses its own."""
        tree, logic, active = self.tree, self.logic, dict[str, int]()
        under_top = tree.below([tree.top])
        for name in reversed(tree.order):
            parents = [each for each in tree.parents[name] if each in under_top or name not in under_top]
            parents = [
                each for each in parents if each in under_top or tree.gates[each].kind != "seq" or tree.parents[each]
            ]
            ways = [logic.all([active[parent], self._is_reached(parent, name)]) for parent in parents]
            active[name] = logic.any(ways) if ways else TRUE
        return active

    def pdeps_on(self, event: str) -> list[str]:
        """Return those that the failure of an event may trigger."""
        cone = set(self._cone([event]))
        return [name for name, gate in self.tree.fdeps.items() if gate.number and gate.children[0] in cone]

    def races(self, event: str) -> list[tuple[Dependency, Dependency]]:
        """Return the dependencies that an event sets off together, and between which a gate with memory may tell."""
        tree, cone = self.tree, set(self._cone([event]))
        due = [each for each in tree.dependencies if each.trigger in cone and each.dependent in cone]
        reach = {each: tree.above([each.dependent], through_triggers=False) for each in due}
        return [
            (a, b)
            for a, b in combinations(due, 2)
            if a.dependent != b.dependent and a.trigger not in reach[b] and b.trigger not in reach[a]
            if any(map(tree.has_memory, reach[a] & reach[b]))
        ]

    def after_failure(
        self, events: Mapping[str, int], striking: Container[str] = (), ready: Mapping[str, int] | None = None
    ) -> Moment:
        """Return the moment after some events are as given, and then each dependent has failed in the order listed.

        The `pdep`s that are `striking` do so if they are triggered. A gate waits where it is not `ready`.
        """
        logic, after, cone = self.logic, self._with(events), self._cone(events)
        if ready:  # All that has failed from the start has done so together, dependents too.
            after.spread(cone)
        after.earlier = None if ready else self.failed
        due = [each for each in self.tree.dependencies if each.dependent in cone or each.trigger in cone]
        after.settle(cone, cone if ready else events, ready or {})
        for _ in range(len({each.gate for each in due})):
            known = dict(after.pushed)
            for each in due:
                if each.gate in striking:
                    is_new = logic.all([after.failed[each.trigger], logic.negation(self.failed[each.trigger])])
                    flag = Flag(each.gate, "struck")
                    after.flags[flag] = logic.any([self.flags[flag], is_new])
                if (pushed := logic.any([after.pushed[each], after.push_of(each)])) != after.pushed[each]:
                    after.pushed[each] = pushed
                    after.settle(cone, [each.dependent], ready or {})
            if after.pushed == known:
                break
        return after

    def after_repair(self, events: Mapping[str, int]) -> Moment:
        """Return the moment after some events are as given. A spare that is given back may go to the next in turn."""
        tree, after, cone = self.tree, self._with(events), self._cone(events)
        shared = [tree.shared_spares(name) for name in cone]
        rounds = 1 + min(len(set[str]().union(*shared)), 1 if all(len(each) < 2 for each in shared) else len(cone))
        for _ in range(rounds):
            after.spread(cone)
            after.settle(cone, cone, {})
        for flag in (flag for name in tree.fdeps for flag in flags_of(tree, name)):
            if (trigger := tree.fdeps[flag.gate].children[0]) in cone:
                after.flags[flag] = self.logic.all([self.flags[flag], after.failed[trigger]])
        return after

    def keeps_restrictions(self, after: Moment, event: str) -> int:
        """Return the condition that no restricted gate has failed out of turn."""
        logic, restricted = self.logic, {child for gate in self.tree.restrictions for child in gate.children}
        gates = sorted(restricted & self.tree.above([event], through_triggers=False) - {event})
        return logic.all(
            logic.any([self.failed[name], logic.negation(after.failed[name]), after.is_allowed(name)]) for name in gates
        )

    def _with(self, events: Mapping[str, int]) -> Moment:
        other: Moment = copy.copy(self)
        other.own, other.flags = {**self.own, **events}, dict(self.flags)
        other.failed, other.pushed = dict(self.failed), dict(self.pushed)
        return other

    def _cone(self, events: Iterable[str]) -> dict[str, None]:
        """The nodes that they can affect and that are watched, in order."""
        found = self.tree.above(events := list(events))
        while (
            waiting := {name for name, turns in self._turns.items() if self.tree.causes[name] and found & {*turns}}
            - found
        ):
            found |= self.tree.above(waiting)
        return dict.fromkeys(sorted(found & self._watched | {*events}, key=self._places.__getitem__))

    def spread(self, names: Sequence[str] | Mapping[str, None]) -> None:
        """Find the least that has failed, since dependencies may go in a circle."""
        due = [each for name in names for each in self.tree.causes[name]]
        self.pushed |= dict.fromkeys(due, FALSE)
        for _ in range(len({each.dependent for each in due}) + 1):
            self.failed.update((name, self._has_failed(name)) for name in names)
            if (pushed := {each: self.push_of(each) for each in due}).items() <= self.pushed.items():
                break
            self.pushed |= pushed

    def push_of(self, each: Dependency) -> int:
        """Return the condition that a dependency makes its dependent fail."""
        coins = [self.flags[flag] for flag in flags_of(self.tree, each.gate)]
        return self.logic.all([self.failed[each.trigger], *coins, self.is_allowed(each.dependent)])

    def settle(self, cone: Iterable[str], changed: Iterable[str], ready: Mapping[str, int]) -> None:
        """Work up from what has changed, and let each gate on the way set its flags."""
        tree, stale = self.tree, set(changed)
        for name in (name for name in cone if name in stale):
            for flag, value in self._new_flags(name):
                self.flags[flag] = self.logic.choice(ready.get(name, TRUE), value, self.flags[flag])
                stale.update(tree.users[flag.child])
            if (failed := self._has_failed(name)) != self.failed[name]:
                self.failed[name] = failed
                stale.update(tree.parents[name])

    def _new_flags(self, name: str) -> Iterable[tuple[Flag, int]]:
        logic, failed = self.logic, self.failed
        for place, flag in enumerate(flags_of(self.tree, name)):
            gate = self.tree.gates[name]
            if gate.kind == "spare":
                yield flag, logic.all([self._is_reached(name, flag.child), logic.negation(failed[flag.child])])
            else:
                is_early = logic.negation(failed[gate.children[place if gate.kind == "pand" else 0]])
                if self.earlier is None:
                    yield flag, logic.all([failed[flag.child], logic.any([self.flags[flag], is_early])])
                elif failed[flag.child] != self.earlier[flag.child]:
                    yield flag, logic.any([self.flags[flag], logic.all([failed[flag.child], is_early])])

    def _has_failed(self, name: str) -> int:
        logic, gate = self.logic, self.tree.gates.get(name)
        pushed = [self.pushed[each] for each in self.tree.causes[name]]
        if gate is None:
            return logic.any([self.own[name], *pushed])
        parts = [self.failed[child] for child in gate.children]
        if gate.kind == "spare":
            parts = [logic.any([self.failed[child], self._is_taken(name, child)]) for child in gate.children]
        elif gate.kind in ("pand", "por"):
            parts = parts if gate.kind == "pand" else parts[:1]
            parts += [logic.negation(self.flags[flag]) for flag in flags_of(self.tree, name)]
        return logic.any([logic.at_least({"or": 1, "vote": gate.size}.get(gate.kind, len(parts)), parts), *pushed])

    def _is_taken(self, gate: str, child: str) -> int:
        """Return the condition that another spare gate has a child."""
        tree = self.tree
        if child == tree.gates[gate].children[0] or len(tree.users[child]) == 1:
            return FALSE
        if tree.is_primary(child):
            return TRUE
        return self.logic.any(self.flags[Flag(user, "uses", child)] for user in tree.users[child] if user != gate)

    def _is_reached(self, gate: str, child: str) -> int:
        """Return the condition that a gate has come to a child. A spare gate tries them from left to right."""
        logic, children = self.logic, self.tree.gates[gate].children
        if self.tree.gates[gate].kind != "spare":
            return TRUE
        passed = [
            logic.any([self.failed[each], self._is_taken(gate, each)]) for each in children[: children.index(child)]
        ]
        return logic.all([*passed, logic.negation(self._is_taken(gate, child))])
