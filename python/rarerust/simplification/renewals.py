"""Chains that a small, autonomous *timer* now and then puts back to their start, as an inspection or a clearing does.

Between two renewals the rest of the chain knows nothing of the timer, and may fall into independent blocks. Then the
law of an output at each age is a product of small solutions, and the measures are integrals over the age.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from ..chain.linear import LinearForms
from ..chain.uniformised import LOG_CUT, Uniformised
from ..errors import NotApplicable
from ..session import Session
from .blocks import MOST_WORK, Block
from .piece import Counter, Move, Piece, operands_of

_POINTS = (20, 14)
"""Of Gauss's rule on each span of ages, and of a rougher one that checks it."""
_AGREEMENT = 1e-10
_LOG_UNREACHED = LOG_CUT / 2
"""The chance that a renewal takes longer than the last age."""
_YOUNGEST = 2**-8
"""The first span of ages, in steps of the timer. Each further one is twice as long."""


@dataclass(frozen=True, eq=False)
class Renewed:
    """`rest` is the chain between renewals. In `timer`, which has the rate of renewal as its output, they end it."""

    rest: Piece
    timer: Piece

    @classmethod
    def of(cls, piece: Piece) -> Renewed | None:
        """Return a piece in this form, if it has it."""
        graph, forms = piece.graph, LinearForms(piece.graph, {})
        widest = max(piece.moves, key=lambda move: len(move.jump), default=None)
        if widest is None or widest.jump.keys() != piece.counters.keys() or len(widest.jump) < 2:
            return None
        others, rate = [move for move in piece.moves if move is not widest], _bare_rate(piece, widest, forms)
        timer = replace(piece, moves=others, outputs=(rate,)).sliced()
        rest = replace(piece, moves=others).sliced()
        is_shared = any(
            not timer.counters.keys().isdisjoint(m.jump) and m.jump.keys() - timer.counters.keys() for m in others
        )
        if is_shared or not timer.counters.keys().isdisjoint(rest.counters):
            return None
        for index in rest.counters:
            after = forms.linear(graph.node("add", graph.variable(index), widest.jump[index]))
            if after is None or after.coefficients or after.constant != piece.counters[index].initial:
                return None
        tests = [
            graph.node("eq", graph.node("add", graph.variable(i), widest.jump[i]), graph.constant(counter.initial))
            for i, counter in timer.counters.items()
        ]
        return cls(
            rest, _ending(timer, graph.node("select", graph.reduce("and", tests), rate, graph.constant(math.nan)), rate)
        )


def _bare_rate(piece: Piece, move: Move, forms: LinearForms) -> int:
    """Leave out the tests that always hold, and the one that the jump changes something, which changes no law."""
    graph, (op, _, guard, rate, otherwise) = piece.graph, piece.graph.nodes[move.rate]
    if op != "select" or graph.literal(otherwise) != 0:
        return move.rate
    changes = {graph.node("not", graph.node("eq", change, otherwise)) for change in move.jump.values()}

    def is_idle(test: int) -> bool:
        gap = forms.difference(test) if graph.nodes[test][0] == "le" else None
        return (
            changes <= set(operands_of(graph, "or", test))
            if gap is None
            else not gap.coefficients and gap.constant <= 0
        )

    kept = [test for test in operands_of(graph, "and", guard) if not is_idle(test)]
    return graph.node("select", graph.reduce("and", kept), rate, otherwise)


def _ending(timer: Piece, restarting: int, rate: int) -> Piece:
    """Add a variable that is 1 after the renewal. The rate is invalid wherever that does not restart the timer too."""
    graph, index, zero = timer.graph, max(timer.counters, default=0) + 1, timer.graph.constant(0)
    is_on = graph.node("eq", graph.variable(index), zero)
    rate = graph.node("select", graph.node("and", is_on, graph.node("lt", zero, rate)), restarting, zero)
    counters = {**timer.counters, index: Counter("renewed", 0, 0, 1)}
    return replace(
        timer, counters=counters, moves=[*timer.moves, Move(rate, {index: graph.constant(1)})], outputs=(is_on, rate)
    )


class Ages:
    """The points of the integrals."""

    def __init__(self, timer: Piece, session: Session) -> None:
        block = Block(timer, session)
        chain = Uniformised(block.table, session, MOST_WORK)
        edges = [0.0, _YOUNGEST / chain.rate]
        while chain.forward(block.outputs.T[:1], np.array(edges[-1:]))[0, 0] > math.exp(_LOG_UNREACHED):
            edges.append(2 * edges[-1])
        rules = [np.concatenate(list(_rule(edges, count)), axis=1) for count in _POINTS]
        self.times, widths = np.concatenate(rules, axis=1)
        self._split = rules[0].shape[1]
        with np.errstate(divide="ignore"):
            self.log_survival, self.log_density = np.log(chain.forward(block.outputs.T, self.times) * widths)
        self.mean = math.exp(self.log_integral(self.log_survival))

    def log_integral(self, logs: Floats) -> float:
        """Return that of a function, given by its logarithms with those of `log_survival` or `log_density` added."""
        fine, rough = (float(np.logaddexp.reduce(part)) for part in np.split(logs, [self._split]))
        if not (fine == rough == -math.inf or (abs(fine - rough) < _AGREEMENT and fine > 0.8 * _LOG_UNREACHED)):
            raise NotApplicable("The integral over the ages is not accurate.")
        return fine

    def log_bound(self, logs: Floats) -> float:
        """Return the same where an upper bound will do: the sum of both rules."""
        return float(np.logaddexp.reduce(logs))


def _rule(edges: list[float], count: int) -> Iterator[Floats]:
    points, weights = np.polynomial.legendre.leggauss(count)
    for low, high in pairwise(edges):
        yield np.array([low + (high - low) * (points + 1) / 2, (high - low) * weights / 2])
