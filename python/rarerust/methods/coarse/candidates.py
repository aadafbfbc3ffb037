"""The axes that can be read off a model."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from ...arrays import Floats
from ...chain.linear import Linear, LinearForms
from ...chain.structure import whole_weights
from ...language.conditions import clauses, gap
from ...language.display import listed
from ...language.expressions import Expr, any_of, ceil, minimum, where
from ...simulation.problem import Problem
from ..flags import precursor
from ..influences import influences
from ..lumping import lumps
from .grid import Axis

_MOST_EVENT_FORMS, _MOST_ROLES = 3, 4
_MOST_LEVELS = 12
_MOST_SINGLES, _MOST_SUMS = 200, 60
_TOP_WEIGHTS = (1, 2, 4)
"""The largest weight of a fitted sum. The cells grow in proportion."""
_STIRS = 2
"""Enough for a mode that is reached in two steps, and it only triples the cells."""


class Candidates:
    """Each linear form is made once, so that axes can be told apart by identity."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.chain = problem, problem.chain
        self.forms, self._made = LinearForms(self.chain.graph, self.chain.parameters), dict[Hashable, Axis]()
        self._variables, self._lumps = problem.model.variables, lumps(problem)
        self._families: dict[Axis, tuple[set[int], list[Axis]]] = {}

    def lumped(self) -> list[Axis]:
        """Return the fewest sums that tell all that matters of a state. They may be the variables themselves."""
        return [self.total(group) for group in self._lumps]

    def first(self) -> list[list[Axis]]:
        """Return choices of first axes: the event's own sums with their true weights, and then the distance to it.

        Where one sum says when a path ends, it is an axis too.
        """
        forms, ends = (self._parts([self.chain.lower(part)]) for part in (self.problem.event, self.problem.before))
        rewards = [self.chain.lower(part) for part in (self.problem.running, self.problem.at_end) if part is not None]
        if not forms and len(paid := self._parts(rewards)) <= _MOST_EVENT_FORMS:  # Every state earns, but not alike.
            forms = paid
        guards = precursor(self.problem)
        choices = [[*forms, _distance("setting a flag", guards.condition)]] if guards else []
        choices += [forms] if len(forms) <= _MOST_EVENT_FORMS else []
        choices += [roles] if len(forms) > _MOST_EVENT_FORMS and (roles := self._roles()) else []
        choices += [kinds] if len(forms) > _MOST_EVENT_FORMS and (kinds := self._kinds()) else []
        choices += [[_distance("the event", self.problem.event)]] if len(forms) > 1 else []
        ends = ends if forms and len(ends) == 1 else []
        return [list(dict.fromkeys([*axes, *ends])) or self.blind()[:1] for axes in choices]

    def _roles(self) -> list[Axis]:
        """Return the totals of the variables that jump alike, for an event that needs all of many conditions.

        Such is a deadlock. Its distance counts the conditions that fail, though some are harder to mend than others.
        """
        chain, jumps, roles = self.chain, defaultdict[int, list[Hashable]](list), defaultdict[Hashable, list[int]](list)
        for jump in chain.graph.jumps:
            for index, change in jump:
                jumps[index].append((len(jump), chain.graph.literal(change)))
        for index in chain.graph.variables_of(chain.lower(self.problem.event)):
            roles[chain.bounds[index], frozenset(jumps[index])].append(index)
        is_few = 1 < len(roles) <= _MOST_ROLES and min(map(len, roles.values())) > _MOST_EVENT_FORMS
        is_joint = len(clauses(self.problem.event.sympy)) == 1
        return [self.total(group) for group in roles.values()] if is_few and is_joint else []

    def _kinds(self) -> list[Axis]:
        """Return the distance to each kind of alternative, if there are a few, such as one queue or all together."""
        kinds = defaultdict[int, list[Expr]](list)
        for way in map(Expr, clauses(self.problem.event.sympy)):
            kinds[len(self.chain.graph.variables_of(self.chain.lower(way)))].append(way)
        axes = [_distance(f"a clause on {size} of the variables", any_of(ways)) for size, ways in kinds.items()]
        return axes if 1 < len(axes) <= _MOST_EVENT_FORMS else []

    def modes(self) -> list[Axis]:
        """Return the variables that set the rates of many others."""
        return [self.total([index]) for index in influences(self.chain).modes]

    def blind(self) -> list[Axis]:
        """Return those to add where nothing can be measured yet."""
        return [self.total(range(self.chain.own_variables)), _distance("the end of a path", self.problem.before)]

    def others(self) -> list[Axis]:
        """Return the sums that the model reads, totals and counts of like variables, and the variables themselves."""
        chain, problem, graph = self.chain, self.problem, self.chain.graph
        asked = [chain.lower(part) for part in (problem.before, problem.event, problem.running) if part is not None]
        read = self._parts([*asked, *graph.rates], least=2)[:_MOST_SUMS]
        steps, alike = defaultdict[int, set[float | None]](set), defaultdict[Hashable, list[int]](list)
        for index, change in (pair for jump in graph.jumps for pair in jump):
            steps[index].add(graph.literal(change))
        in_event = set(graph.variables_of(chain.lower(problem.event)))
        for index in sorted(steps):
            alike[chain.bounds[index][1:], index in in_event].append(index)
        groups = [group for group in alike.values() if len(group) > 1]
        totals = [self.total(group) for group in (sorted(steps), *groups, *self._lumps) if len(group) > 1]
        counts = [axis for group in groups if len(group) > 2 for axis in self._counts(group)]
        singles = [self.total([index]) for index in sorted(steps)[:_MOST_SINGLES]]
        return list(dict.fromkeys([*read, *totals, *counts, *singles]))

    def total(self, variables: Iterable[int]) -> Axis:
        """Return the sum of some variables."""
        return self._linear(dict.fromkeys(variables, 1))

    def rounded(self, slopes: Floats) -> list[Axis]:
        """Return sums of several variables with about these weights, ever finer."""
        largest = slopes[np.abs(slopes).argmax()] or 1.0
        wholes = (np.rint(slopes / largest * top).astype(int) for top in _TOP_WEIGHTS)
        forms = (Linear({int(i): float(whole[i]) for i in np.flatnonzero(whole)}) for whole in wholes)
        return list(dict.fromkeys(self._linear(whole_weights(form)) for form in forms if len(form.coefficients) > 1))

    def stirring(self, variables: list[int]) -> Axis:
        """Return how far some variables are from their start, up to a few steps."""
        distance = _sum(abs(self._variables[index].symbol - self.problem.start[index]) for index in variables)
        return Axis(
            f"a change in {listed([self._variables[i].name for i in variables], ', ')}", minimum(distance, _STIRS)
        )

    def _counts(self, group: list[int]) -> list[Axis]:
        (_, low, high), symbols = self.chain.bounds[group[0]], [self._variables[index].symbol for index in group]
        if not (math.isfinite(low) and high - low > 1):
            return []
        levels, name = range(int(low) + 1, int(min(high, low + _MOST_LEVELS)) + 1), self._variables[group[0]].name
        counts = [
            Axis(f"how many like {name} are at {level} or more", _sum(where(x >= level, 1, 0) for x in symbols))
            for level in levels
        ]
        self._families |= dict.fromkeys(counts, (set(group), counts))
        return counts

    def with_family(self, axes: list[Axis], new: Axis) -> list[Axis] | None:
        """If `new` is a count, return all its fellows in place of the axes that read only their variables."""
        if new not in self._families:
            return None
        (group, counts), chain = self._families[new], self.chain
        for count in counts:
            del self._families[count]
        return [
            *(a for a in axes if not group.issuperset(chain.graph.variables_of(chain.lower(a.expression)))),
            *counts,
        ]

    def _parts(self, roots: list[int], least: int = 1) -> list[Axis]:
        linears = (linear for _, linear in self.forms.linear_parts(roots) if len(linear.coefficients) >= least)
        return list(dict.fromkeys(self._linear(weights) for linear in linears if (weights := whole_weights(linear))))

    def _linear(self, weights: Mapping[int, int]) -> Axis:
        if (key := tuple(sorted(weights.items()))) not in self._made:
            terms = [(self._variables[index], weight) for index, weight in key]
            names = [variable.name if weight == 1 else f"{weight} {variable.name}" for variable, weight in terms]
            name = listed(names, " + ").replace("+ -1 ", "- ").replace("+ -", "- ")
            self._made[key] = Axis(name, _sum(weight * variable.symbol for variable, weight in terms))
        return self._made[key]


def _distance(name: str, condition: Expr) -> Axis:
    return Axis(f"the distance to {name}", ceil(gap(condition)))


def _sum(terms: Iterable[Expr]) -> Expr:
    first, *rest = terms
    return sum(rest, first)
