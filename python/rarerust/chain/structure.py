"""What can be read off a model's graph: what influences what, and the comparisons that make up a condition."""

from __future__ import annotations

import math
from collections.abc import Iterator

from .compiler import Chain
from .linear import Linear, LinearForms
from .lowering import Graph

Form = dict[int, int]
"""The whole coefficients of a sum of variables."""
_FINEST, _MOST_WEIGHT = 16, 1000
"""Weights that are not in the ratios of small whole numbers are rounded to this many parts of the largest."""


def whole_weights(linear: Linear) -> Form:
    """Return whole weights in the same ratios, the first one positive. None is rounded to zero."""
    terms = sorted(linear.coefficients.items())
    if not terms or not all(math.isfinite(weight) for _, weight in terms):
        return {}
    sizes = [abs(weight) for _, weight in terms]
    ratios = sizes if all(size.is_integer() for size in sizes) else [size / min(sizes) for size in sizes]
    if max(ratios) > _MOST_WEIGHT or any(abs(ratio - round(ratio)) > 1e-9 for ratio in ratios):
        ratios = [size / max(sizes) * _FINEST for size in sizes]
    wholes = [max(round(ratio), 1) for ratio in ratios]
    unit, sign = math.gcd(*wholes), math.copysign(1, terms[0][1])
    return {i: int(math.copysign(whole // unit, sign * c)) for (i, c), whole in zip(terms, wholes, strict=True)}


def distinct(forms: list[Form]) -> list[Form]:
    """Return the forms, each one once."""
    return list({tuple(form.items()): form for form in forms}.values())


class Structure(LinearForms):
    """Looks at nodes with the parameters bound."""

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain.graph, chain.parameters)
        self.graph: Graph = chain.graph

    def constant_jumps(self) -> list[dict[int, int]] | None:
        """Return each transition's changes, or None if one depends on the state."""
        if not all(self.graph.is_fixed(change) for jump in self.graph.jumps for _, change in jump):
            return None
        values = [{i: self.graph.evaluate(change, self.parameters) for i, change in jump} for jump in self.graph.jumps]
        if not all(change.is_integer() for jump in values for change in jump.values()):
            return None
        return [{i: int(change) for i, change in jump.items() if change} for jump in values]

    def comparisons(self, condition: int) -> Iterator[tuple[int, bool]]:
        """Yield the tests under a condition's and, or and not, each with the outcome that helps it to hold."""
        pending, seen = [(condition, True)], set()
        while pending:
            node, wanted = item = pending.pop()
            if item in seen or self.graph.is_fixed(node):
                continue
            seen.add(item)
            op = self.graph.nodes[node][0]
            if op in ("and", "or", "not"):
                pending.extend((operand, wanted ^ (op == "not")) for operand in self.graph.operands(node))
            else:
                yield node, wanted

    def conjuncts(self, condition: int) -> list[int]:
        """Return the conditions that must all hold for this one to."""
        found, seen = [condition], {condition}
        for node in found:  # which grows meanwhile
            if self.graph.nodes[node][0] == "and":
                found += [part for part in self.graph.operands(node) if part not in seen]
                seen.update(self.graph.operands(node))
        return [node for node in found if self.graph.nodes[node][0] != "and"]

    def forms(self, root: int) -> list[Form]:
        """Return the largest linear expressions of the state that a node is made of, in whole numbers."""
        return distinct([form for _, linear in self.linear_parts([root]) if (form := whole_weights(linear))])

    def influences(self, root: int, members: bool = True) -> list[Form]:
        """Return a node's forms, then those that set the rates at which these change, and so on, nearest first.

        A sum stands before its members, which without `members` are left out along with what acts on them alone.
        """
        movers: dict[int, list[int]] = {}
        for transition, jump in enumerate(self.graph.jumps):
            for variable, _ in jump:
                movers.setdefault(variable, []).append(transition)
        found = self.forms(root)
        known, visited = {tuple(form.items()) for form in found}, set()
        for form in found:  # which grows meanwhile
            if len(form) > 1:
                nearer = [{variable: 1} for variable in form] if members else []
            else:
                moving = [k for k in movers.get(next(iter(form)), ()) if k not in visited]
                visited.update(moving)
                nodes = [node for k in moving for node in (self.graph.rates[k], *dict(self.graph.jumps[k]).values())]
                nearer = [other for node in nodes for other in self.forms(node)]
            for other in nearer:
                if (key := tuple(other.items())) not in known:
                    known.add(key)
                    found.append(other)
        return found
