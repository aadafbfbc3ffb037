"""A query taken apart into what it reads of the state, and put again to another model."""

import math
from collections.abc import Mapping

from ..chain.compiler import Chain
from ..language.expressions import Expr
from ..language.model import Model
from ..language.queries import Cumulative, LongRun, Query, Reach, TimeAverage, ValueAt
from .piece import Writer

_TIMES = ("time", "within")
_CONDITIONS = ("target", "before")


class Question:
    """`trees` are the conditions and rewards of a query, by role."""

    def __init__(self, query: Query, chain: Chain) -> None:
        given = {role: tree for role, tree in query.arguments().items() if tree is not None}
        times = [chain.graph.constant_value(given[role], chain.parameters) for role in _TIMES if role in given]
        self.query, self.time = query, times[0] if times else math.inf
        self.trees = {role: tree for role, tree in given.items() if role not in _TIMES}

    @property
    def is_additive(self) -> bool:
        """Whether the answer for a sum of rewards is the sum of their answers."""
        return isinstance(self.query, ValueAt | TimeAverage | Cumulative | LongRun)

    def written(self, writer: Writer, nodes: tuple[int, ...]) -> dict[str, Expr]:
        """Return the expression for each role, given the nodes in their order."""
        pairs = zip(self.trees, nodes, strict=False)
        return {role: (writer.condition if role in _CONDITIONS else writer.number)(node) for role, node in pairs}

    def of(self, model: Model, parts: Mapping[str, Expr]) -> Query:
        """Return the same question of another model, with these expressions in their roles."""
        trees = dict.fromkeys(self.query.arguments()) | {role: part.sympy for role, part in parts.items()}
        if self.time < math.inf:
            trees |= {role: model.as_constant(self.time, role) for role in _TIMES if role in trees}
        kind = Reach if isinstance(self.query, Reach) else type(self.query)
        return kind(model, self.query.name, {}, **trees)
