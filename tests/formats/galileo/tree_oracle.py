"""A brute-force interpreter of docs/fault-trees.md, which shares nothing with the reader.

A tree is a dictionary whose first key is the top. A gate is a tuple of its keyword and its children, and an event is a
dictionary of its attributes. Every gate must be under the top, a `seq` or a `mutex` may list only events, and
dependencies must not form a circle if anything is repaired.
"""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

SPARES = ("wsp", "csp", "hsp", "spare")


def galileo(tree):
    lines = [f'toplevel "{next(iter(tree))}";']
    for name, node in tree.items():
        if isinstance(node, dict):
            words = [f"{key}={value}" for key, value in node.items()]
        else:
            words = [node[0], *(f'"{child}"' for child in node[1:])]
        lines.append(f'"{name}" {" ".join(words)};')
    return "\n".join(lines) + "\n"


class TooLargeError(Exception):
    """The tree has more states than were allowed."""


class State(NamedTuple):
    stages: frozenset = frozenset()  # (event or inspection, stage), but for stage 0
    claims: frozenset = frozenset()  # (spare gate, the child that it uses)
    early: frozenset = frozenset()  # (priority gate, a child that failed out of turn)
    drawn: frozenset = frozenset()  # (dependency, whether it strikes), while its trigger has failed
    forced: frozenset = frozenset()  # (dependency, dependent)
    failed: frozenset = frozenset()


class Oracle:
    """The Markov chain of a tree, with every state listed."""

    def __init__(self, tree, max_states=2000):
        self.top = next(iter(tree))
        self.events = {name: node for name, node in tree.items() if isinstance(node, dict)}
        nodes = {name: node for name, node in tree.items() if name not in self.events}
        self.dependencies = {name: node for name, node in nodes.items() if "dep" in node[0]}
        self.inspections = {name: node for name, node in nodes.items() if "insp" in node[0]}
        self.restrictions = {name: node for name, node in nodes.items() if node[0] in ("seq", "mutex")}
        dropped = {*self.dependencies, *self.inspections, *self.restrictions}
        self.kinds = {name: node[0] for name, node in nodes.items() if name not in dropped}
        self.children = {name: [] for name in self.events}
        self.children |= {name: [child for child in nodes[name][1:] if child not in dropped] for name in self.kinds}
        self.upwards = list(dict.fromkeys(node for name in [self.top, *self.children] for node in self.below(name)))
        self.spare_gates = [name for name, kind in self.kinds.items() if kind in SPARES]
        self.roots = {self.top, *self.children.keys() - set(itertools.chain(*self.children.values()))}
        self.explore(max_states)

    def below(self, name):
        """List a node and all that is under it, children first."""
        return [*(node for child in self.children[name] for node in self.below(child)), name]

    def phases(self, name):
        return self.events[name].get("phases", 1)

    def dormancy(self, name):
        cold = [child for gate in self.spare_gates if self.kinds[gate] == "csp" for child in self.children[gate][1:]]
        return self.events[name].get("dorm", 0 if any(name in self.below(child) for child in cold) else 1)

    def active(self, name, claims):
        """Find what a node wakes. A spare gate wakes the child that it uses, and all that it has passed over."""
        children = self.children[name]
        if claims.get(name):
            children = children[: children.index(claims[name]) + 1]
        return {name}.union(*(self.active(child, claims) for child in children))

    def evaluate(self, state):
        """Bring the gates up to date with one simultaneous change of the events."""
        stages, claims, previous = dict(state.stages), dict(state.claims), None
        while claims != previous:
            previous, early = dict(claims), set()
            failed = {name for _, name in state.forced}
            for name in self.upwards:
                kind, children = self.kinds.get(name), self.children[name]
                count = sum(child in failed for child in children)
                if kind is None:
                    down = stages.get(name, 0) == self.phases(name)
                elif kind in SPARES:
                    others = [gate for gate in self.spare_gates if gate != name]
                    taken = {claims.get(gate) for gate in others} | {self.children[gate][0] for gate in others}
                    unusable = failed | (taken - {children[0]})
                    claims[name] = next((child for child in children if child not in unusable), None)
                    down = claims[name] is None
                elif kind in ("pand", "por"):
                    pairs = itertools.pairwise(children) if kind == "pand" else ((children[0], c) for c in children[1:])
                    own = {(name, b) for a, b in pairs if b in failed and (a not in failed or (name, b) in state.early)}
                    early |= own
                    down = not own and (count == len(children) if kind == "pand" else children[0] in failed)
                else:
                    down = count >= ({"and": len(children), "or": 1}.get(kind) or int(re.search(r"\d+", kind)[0]))
                if down:
                    failed.add(name)
        return state._replace(claims=frozenset(claims.items()), early=frozenset(early), failed=frozenset(failed))

    def settle(self, state):
        """List the probabilities and states that result once the dependents have followed, one at a time."""
        state = self.evaluate(state)
        lifted = {name for name, _ in state.drawn if self.dependencies[name][1] not in state.failed}
        if lifted:
            drawn, forced = (frozenset(x for x in old if x[0] not in lifted) for old in (state.drawn, state.forced))
            return self.settle(state._replace(drawn=drawn, forced=forced))
        for name, (keyword, trigger, *dependents) in self.dependencies.items():
            if trigger in state.failed and name not in dict(state.drawn):
                chance = float(keyword.partition("=")[2] or 1)
                return [
                    (p * q, after)
                    for strikes, p in ((True, chance), (False, 1 - chance))
                    if p
                    for q, after in self.settle(state._replace(drawn=state.drawn | {(name, strikes)}))
                ]
            for dependent in dependents:
                due = (name, True) in state.drawn and not self.blocked(dependent, state, last=True)
                if due and (name, dependent) not in state.forced:
                    return self.settle(state._replace(forced=state.forced | {(name, dependent)}))
        return [(1, state)]

    def blocked(self, name, state, last):
        """Say whether a restriction stops the next stage of an event, which may be its last."""
        for kind, *children in self.restrictions.values():
            if kind == "seq":
                if any(a not in state.failed and name == b for a, b in itertools.pairwise(children)):
                    return True
            elif last and name in children and state.failed & set(children) - {name}:
                return True
        return False

    def moves(self, state):
        """Yield each rate, with the stages that it sets."""
        stages = dict(state.stages)
        active = set().union(*(self.active(root, dict(state.claims)) for root in self.roots))
        for name, event in self.events.items():
            stage = stages.get(name, 0)
            last = stage + 1 == self.phases(name)
            if stage == self.phases(name):
                yield event.get("repair", 0), {name: 0}
            elif not self.blocked(name, state, last):
                rate = event.get("lambda", 0) * (1 if name in active else self.dormancy(name))
                yield rate * (1 - event.get("res", 0) if last else 1), {name: stage + 1}
        for name, (keyword, *listed) in self.inspections.items():
            count, rate = keyword.split("insp")
            stage = (stages.get(name, 0) + 1) % int(count)
            worn = any(
                stages.get(event, 0) >= self.events[event].get("interval", self.phases(event)) for event in listed
            )
            yield float(rate), {name: stage} | dict.fromkeys(listed if worn and stage == 0 else (), 0)

    def after(self, state, change):
        stages = dict(state.stages) | change
        return self.settle(state._replace(stages=frozenset(pair for pair in stages.items() if pair[1])))

    def explore(self, max_states):
        states, index, edges = [], {}, []

        def number(state):
            if state not in index:
                if len(states) == max_states:
                    raise TooLargeError
                index[state] = len(states)
                states.append(state)
            return index[state]

        chances = {name: event["prob"] for name, event in self.events.items() if "prob" in event}
        start = []
        for draw in itertools.product((0, 1), repeat=len(chances)):
            if p := math.prod(p if down else 1 - p for p, down in zip(chances.values(), draw, strict=True)):
                start += [(number(s), p * q) for q, s in self.after(State(), dict(zip(chances, draw, strict=True)))]
        for source, state in enumerate(states):
            for rate, change in self.moves(state):
                if rate:
                    edges += [(source, number(after), rate * p) for p, after in self.after(state, change)]
        self.start, self.rates = np.zeros(len(states)), np.zeros((len(states), len(states)))
        for state, p in start:
            self.start[state] += p
        for source, target, rate in edges:
            self.rates[source, target] += rate * (source != target)
        self.down = np.array([self.top in state.failed for state in states])
        self.generator = self.rates - np.diag(self.rates.sum(axis=1))

    def unreliability(self, time):
        return float(self.start @ expm(self.generator * ~self.down[:, None] * time) @ self.down)

    def long_run_shares(self):
        """List the share of the time for which the top has failed, in each recurrent class."""
        count, classes = connected_components(self.rates, connection="strong")
        shares = []
        for inside in (classes == k for k in range(count)):
            if not self.rates[np.ix_(inside, ~inside)].any():
                balance = self.generator[np.ix_(inside, inside)].T
                balance[0] = 1
                shares.append(np.linalg.solve(balance, np.eye(len(balance))[0]) @ self.down[inside])
        return shares

    def unavailability(self):
        """Return the long-run share of the time, or None if it depends on where the chain ends up."""
        shares = self.long_run_shares()
        return float(shares[0]) if np.ptp(shares) < 1e-12 else None

    def mttf(self):
        """Return the mean time to the first failure, which is infinite if that may never come."""
        seen = closure((self.start > 0) & ~self.down, (self.rates > 0) & ~self.down)
        if (seen & ~closure(self.down, self.rates.T > 0)).any():
            return math.inf
        return float(self.start[seen] @ np.linalg.solve(-self.generator[np.ix_(seen, seen)], np.ones(seen.sum())))


def closure(states, edges):
    """Add to a set of states all that the edges lead to."""
    while ((more := states | edges[states].any(axis=0)) != states).any():
        states = more
    return states
