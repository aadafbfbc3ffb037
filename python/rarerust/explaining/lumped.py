"""A smaller chain from whose elasticities those of the whole one follow.

Speeding one transition up breaks a symmetry. But transitions that the symmetry maps onto each other have the same
elasticity, and speeding all of them up together keeps it. So they get one label, and the chain is lumped with the
labels kept apart. The derivative of a rate is carried along like one more move, and comes out as a parameter.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ..chain.compiler import Chain
from ..chain.payoff import Payoff
from ..errors import NotApplicable
from ..language.display import spanned
from ..language.expressions import Expr, where
from ..language.queries import Query
from ..simplification.asking import Question
from ..simplification.counts import counted
from ..simplification.piece import Move, Piece
from ..simplification.sums import summed
from ..simplification.symmetry import Symmetry
from .directions import Directions
from .paths import Findings

_REWARDS = ("reward", "per")


class Lumped:
    """`query` is of the smaller chain. Raises `NotApplicable` if there is none.

    `names` has the words for its variables and transitions, and `counts` are the variables that count components.
    """

    def __init__(self, query: Query, chain: Chain, directions: Directions, known: set[str]) -> None:
        self._chain, self._directions, self._known, self._question = chain, directions, known, Question(query, chain)
        self._slopes = list[tuple[str, int]]()
        """The role and the channel of each derivative of a reward. Their nodes follow the question's own outputs."""
        self._orbits = defaultdict[int, list[int]](list)
        """The channels of each label."""
        piece = self._labelled(self._with_derivatives().sliced())
        piece, sums = summed(piece) if len(piece.counters) > 1 else (piece, [])
        before = piece = piece.sliced()
        piece, counts = (piece, []) if piece.is_small else counted(piece)
        if not (piece.counters and (sums or counts or len(piece.counters) < len(chain.bounds))):
            raise NotApplicable("Nothing simplifies.")
        self.counts = {each.name for each in piece.counters.values()} - {each.name for each in before.counters.values()}
        own = {variable.name for variable in chain.model.variables}
        self.names = {name: name for name, *_ in piece.counters.values() if name in known or name not in own}
        self._sources = list[list[int]]()
        """For each transition and then each parameter of the smaller model, the channels that share its elasticity."""
        self.query = self._posed(piece)

    def lifted(self, found: Findings) -> Findings:
        """Return the elasticities of the whole chain, given those of the smaller one."""
        values, errors = np.zeros((2, self._directions.count))
        for channels, value, error in zip(self._sources, *found, strict=True):
            values[channels] += value / len(channels)
            errors[channels] += error / len(channels)
        return Findings(self._directions.of(values), self._directions.errors_of(errors))

    def _with_derivatives(self) -> Piece:
        """Return the whole chain, with a move for each channel of a rate, which is its label."""
        chain, directions, outputs = self._chain, self._directions, list(self._question.trees.values())
        for role, tree in self._question.trees.items():
            if role in _REWARDS:
                constant, gauges = directions.of_reward(Payoff(start=(), at_end=Expr(tree)))
                slopes = {int(i): float(constant[i]) * Expr(tree) for i in np.flatnonzero(constant)}
                slopes |= {gauge.channel: Expr(gauge.tree) for gauge in gauges}
                self._slopes += [(role, channel) for channel in slopes]
                outputs += slopes.values()
        nodes = [*map(chain.lower, [*outputs, *(gauge.tree for gauge in directions.gauges)]), *chain.graph.rates]
        piece = Piece.of(chain, nodes)
        rates, derived = piece.outputs[len(nodes) - directions.transitions :], piece.outputs[len(outputs) :]
        live = [k for k, rate in enumerate(rates) if piece.graph.literal(rate) != 0]
        moves = {k: move._replace(label=k) for k, move in zip(live, piece.moves, strict=True)}
        pairs = [
            (gauge, node) for gauge, node in zip(directions.gauges, derived, strict=False) if gauge.transition in moves
        ]
        derivatives = [Move(node, moves[gauge.transition].jump, gauge.channel) for gauge, node in pairs]
        return replace(piece, moves=[*moves.values(), *derivatives], outputs=piece.outputs[: len(outputs)])

    def _labelled(self, piece: Piece) -> Piece:
        """Give one label to the moves that trade places with variables which begin alike."""
        kinds = [move._replace(label=move.label >= self._directions.transitions) for move in piece.moves]
        symmetry = Symmetry(replace(piece, moves=kinds))
        labels = symmetry.orbits(symmetry.classes({index: each[1:] for index, each in piece.counters.items()}))
        for move, label in zip(piece.moves, labels, strict=True):
            self._orbits[label].append(move.label)
        return replace(
            piece, moves=[move._replace(label=label) for move, label in zip(piece.moves, labels, strict=True)]
        )

    def _posed(self, piece: Piece) -> Query:
        model, writer = replace(piece, moves=[]).as_model()
        by_jump, of_parameters = defaultdict[Hashable, list[Move]](list), list[list[int]]()

        def factor(slope: int, whole: int, channels: list[int]) -> Expr:
            """Return a factor of 1, which gives `whole` the derivative `slope` by a new parameter."""
            of_parameters.append(channels)
            base, total = model.parameter(f"slope {len(of_parameters)}", 1), writer.number(whole)
            return base ** where(total > 0, writer.number(slope) / total, 0)

        for move in piece.moves:
            by_jump[frozenset(move.jump.items())].append(move)
        for alike in by_jump.values():
            moves = [move for move in alike if self._orbits[move.label][0] < self._directions.transitions]
            total = piece.graph.reduce("add", [move.rate for move in moves])
            factors = [
                factor(each.rate, total, self._orbits[each.label]) for each in alike if moves and each not in moves
            ]
            for rate, jump, label in moves:
                changes = {model[piece.counters[index].name]: writer.number(by) for index, by in jump.items()}
                model.transition(
                    name := f"move {len(self._sources)}", math.prod(factors, start=writer.number(rate)), changes
                )
                self._sources.append(self._orbits[label])
                self._name(name, self._orbits[label])
        parts, count = self._question.written(writer, piece.outputs), len(self._question.trees)
        wholes = dict(zip(parts, piece.outputs, strict=False))
        for (role, channel), node in zip(self._slopes, piece.outputs[count:], strict=True):
            parts[role] *= factor(node, wholes[role], [channel])
        self._sources += of_parameters
        return self._question.of(model, parts)

    def _name(self, name: str, transitions: list[int]) -> None:
        if own := [each for k in transitions if (each := self._chain.model.transitions[k].name) in self._known]:
            self.names[name] = f"one of {spanned(own)}" if own[1:] else own[0]
