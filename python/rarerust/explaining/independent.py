"""Elasticities and paths of a chain that falls into independent blocks.

The answer is linear in each block's law. Its derivatives by those laws are rewards, and each block's own adjoint does
the rest.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..chain.bounds import Bounds
from ..chain.compiler import Chain
from ..chain.payoff import Payoff
from ..chain.table import Table
from ..errors import NotApplicable
from ..language.expressions import Expr
from ..simplification.blocks import MOST_STATES, Block
from ..simplification.laws import Independent, Law
from ..simplification.piece import Piece, operands_of
from ..simplification.product import Product
from . import flows
from .directions import Directions
from .flows import Flow
from .paths import Findings, Indices, Legs, Paths, drawn, generator, joined, sample_size
from .pieces import Part, over_cycle, parts_of
from .solved import Embedding
from .tape import Tape

_MOST_WORK = 400_000
"""A step on the tape costs several of those that only find the answer."""
_FAINT = 1e-12
"""A block with a smaller share of the answer is not solved for its derivatives."""


class Term(NamedTuple):
    """A reward whose mean is a factor of the answer, with the `power` 1 or -1."""

    payoff: Payoff
    power: int = 1


def of_blocks(
    terms: Sequence[Term], chain: Chain, directions: Directions, are_small: bool
) -> tuple[Bounds, Findings, Paths]:
    """The first term is the rare one. With no horizon they are means in the long run.

    Raises `NotApplicable` unless there are blocks that answer it, and `are_small` says whether all of them are.
    """
    return _Blocks(terms, chain, directions).run(are_small)


class _Blocks:
    def __init__(self, terms: Sequence[Term], chain: Chain, directions: Directions) -> None:
        self.terms, self.chain, self.directions, self.session = terms, chain, directions, chain.session
        self.time, self.rng = terms[0].payoff.horizon, generator()
        self._slopes = [directions.of_reward(term.payoff) for term in terms]
        trees = [_reward(term.payoff) for term in terms] + [each.tree for _, found in self._slopes for each in found]
        whole = Piece.of(chain, [*map(chain.lower, trees), *chain.graph.rates])
        self.piece = replace(whole, outputs=whole.outputs[: len(trees)]).sliced()
        self._movers = defaultdict[int, list[int]](list)
        for k, (rate, jump) in enumerate(zip(whole.outputs[len(trees) :], chain.graph.jumps, strict=True)):
            for variable, _ in jump if whole.graph.literal(rate) != 0 else ():
                self._movers[variable].append(k)
        self.values, self.errors = np.zeros((2, directions.count))
        self.count, self.legs, self.gap = sample_size(len(chain.bounds)), list[Legs](), 0.0

    def run(self, are_small: bool) -> tuple[Bounds, Findings, Paths]:
        blocks = self.piece.blocks()
        if not (blocks and self.time) or all(block.is_small for block in blocks) != are_small:
            raise NotApplicable("The blocks are not of that size.")
        if self.terms[0].payoff.has_rewards or (len(blocks) > 1 and self._lasts(blocks)):
            log = self._products(blocks)
        else:
            log = self._union()
        said = f"chain falls into {len(blocks)} independent blocks" if blocks[1:] else "reward is a sum of terms"
        self.session.notes.append(f"The {said}, which were solved one by one.")
        findings = Embedding.whole(self.chain, self.directions).findings(self.values, self.errors, self.gap)
        paths = joined(self.chain.payoff.start, self.legs, np.full(self.count, 1 / self.count))
        return Bounds(log, log + self.gap), findings, paths

    def _lasts(self, blocks: Sequence[Piece]) -> bool:
        return Product(self.piece, blocks, lambda block: block, self.session).lasts(self.piece.outputs[0])

    def _embedding(self, piece: Piece) -> Embedding:
        transitions = sorted({k for variable in piece.counters for k in self._movers[variable]})
        return Embedding(self.chain, self.directions, np.array([*piece.counters]), np.array(transitions, dtype=np.intp))

    def _add(self, embedding: Embedding, flow: Flow, weight: float) -> None:
        values, errors = embedding.channels(flow)
        self.values += weight * values
        self.errors += abs(weight) * errors * (values != 0)

    def _products(self, blocks: Sequence[Piece]) -> float:
        log, nodes = 0.0, iter(self.piece.outputs[len(self.terms) :])
        for term, root, (constant, gauges) in zip(self.terms, self.piece.outputs, self._slopes, strict=False):
            slopes = {gauge.channel: next(nodes) for gauge in gauges}
            # The rate of entering a set is the sum of its derivatives by the transitions, each of which is simpler.
            entries = [node for channel, node in slopes.items() if channel < self.directions.transitions]
            parts = entries if term.payoff.landmark is not None else [root]
            self.values += term.power * constant
            is_average = self.time < math.inf and term.payoff.running is not None
            has_laws = len(blocks) > 1 and not is_average
            if term.payoff.has_rewards and not slopes and (pieces := self._apart(blocks, root, term, has_laws)):
                log += term.power * self._sum(pieces, term)
            elif has_laws or (term is not self.terms[0] and self.piece.graph.is_fixed(root)):
                log += term.power * self._product(blocks, parts, slopes, term)
            else:
                raise NotApplicable("The chain is in one piece.")
        return log

    def _apart(self, blocks: Sequence[Piece], root: int, term: Term, has_laws: bool) -> list[Piece]:
        """Return a piece for each term of a reward, unless the laws of whole blocks will do."""
        if (has_laws and all(block.volume <= MOST_STATES for block in blocks)) or self.piece.graph.is_fixed(root):
            return []
        with suppress(NotApplicable):
            return self.piece.terms(root)
        return [] if has_laws or term is self.terms[0] else [self.piece.reading(root)]

    def _product(self, blocks: Sequence[Piece], parts: Sequence[int], slopes: Mapping[int, int], term: Term) -> float:
        """Return the log mean of the sum of some `parts`. `slopes` are the nodes of its own derivatives, by channel."""
        tape, solved = Tape(), list[tuple[Piece, Block, Indices, list[int]]]()

        def joint(index: int, nodes: tuple[int, ...]) -> Law:
            block = Block(piece := replace(blocks[index], outputs=nodes).sliced(), self.session)
            law = block.at(self.time) if self.time < math.inf else block.in_long_run()
            leaves = [tape.leaf(log) for log in law.chances.tolist()]
            places = {row.tobytes(): place for place, row in enumerate(law.values)}
            outcomes = np.array([places.get(row.tobytes(), len(leaves)) for row in block.outputs])
            solved.append((piece, block, outcomes, leaves))
            return Law(law.values, np.array(leaves, dtype=object))

        def outcomes_of(node: int, by_terms: bool = True) -> Iterator[tuple[float, int]]:
            """Yield values and chances whose products add up to the mean. A sum needs no law of its total."""
            is_split = by_terms and not laws.is_local(node)
            for values, chances in map(laws.law, operands_of(self.piece.graph, "add", node) if is_split else [node]):
                yield from (pair for pair in zip(values[:, 0].tolist(), chances.tolist(), strict=True) if pair[0])

        laws = Independent(self.piece.graph, _owners(blocks), joint, self.session)
        laws.arithmetic, laws.most_work = tape.arithmetic, _MOST_WORK
        pairs = [pair for part in parts for pair in outcomes_of(part)]
        if any(value < 0 for value, _ in pairs):
            pairs = [pair for part in parts for pair in outcomes_of(part, by_terms=False)]
        if not (pairs and all(0 < value < math.inf for value, _ in pairs)):
            raise NotApplicable("The answer is zero, or the reward is not valid.")
        total = reduce(tape.plus, (tape.times(tape.leaf(math.log(value)), chance) for value, chance in pairs))
        for channel, node in slopes.items():
            means = (value * math.exp(tape.logs[chance] - tape.logs[total]) for value, chance in outcomes_of(node))
            self.values[channel] += term.power * sum(means)
        shares, visitors = tape.shares(total), tape.terms(total, self.count, self.rng) if term is self.terms[0] else {}
        for piece, block, outcomes, leaves in solved:
            if (share := shares[leaves].sum()) > _FAINT and block.table.rates.size:
                with np.errstate(divide="ignore"):
                    logs = np.r_[np.log(shares[leaves]) - [tape.logs[leaf] for leaf in leaves], -np.inf]
                reward, log_mean = np.exp(logs - logs.max())[outcomes], math.log(share) - logs.max()
                embedding = self._embedding(piece)
                flow = self._differentiate(embedding, block.table, reward, log_mean, term.power * share)
                wanted = [
                    (flow.ends * (outcomes == i), visitors[leaf]) for i, leaf in enumerate(leaves) if leaf in visitors
                ]
                self._tell(embedding, flow, wanted)
        return tape.logs[total]

    def _differentiate(
        self, embedding: Embedding, table: Table, reward: Floats, log_mean: float, weight: float
    ) -> Flow:
        """Add so many times the elasticities of a reward's mean in a block, and return its flow."""
        if self.time < math.inf:
            flow = flows.timed(table, (0 * reward, reward), self.time, log_mean, self.session)
        else:
            flow = over_cycle(table, reward, self.session)
            self._add(embedding, over_cycle(table, np.ones(len(table)), self.session), -weight)
        self._add(embedding, flow, weight)
        return flow

    def _tell(self, embedding: Embedding, flow: Flow, wanted: Sequence[tuple[Floats, Indices]]) -> None:
        """Give each of some paths a leg to a state that is drawn by the weights beside it."""
        if wanted := [(weights, paths) for weights, paths in wanted if len(paths) and weights.any()]:
            ends = np.concatenate([drawn(weights, len(paths), self.rng) for weights, paths in wanted])
            paths, has_moved = np.concatenate([paths for _, paths in wanted]), ends != flow.origin
            self.legs.append(embedding.legs(flow, ends[has_moved], paths[has_moved], self.rng))

    def _union(self) -> float:
        """The event can happen in independent ways."""
        logs, found = parts_of(self.piece.ways(), self.terms[0].payoff, self.session)
        if not logs.max() < -1e-9:
            raise NotApplicable("The answer is 1.")
        misses = np.log(-np.expm1(logs))
        total = float(np.logaddexp.reduce(logs + np.r_[0, np.cumsum(misses[:-1])]))
        self._add_each(found, np.exp(logs - total), np.exp(misses.sum() - misses))
        return total

    def _sum(self, pieces: Sequence[Piece], term: Term) -> float:
        """Return the log mean of a reward, given its terms. A path shows only the one in which it earns."""
        logs, found = parts_of(pieces, term.payoff, self.session)
        shares = np.exp(logs - (total := float(np.logaddexp.reduce(logs))))
        self._add_each(found, shares, np.full(len(logs), term.power), tells=term is self.terms[0])
        return total

    def _add_each(self, found: Sequence[Part], shares: Floats, slopes: Floats, tells: bool = True) -> None:
        """Each part has a share of the answer, and a slope by which the answer follows it."""
        taken = drawn(shares, self.count * tells, self.rng)
        for place, (part, weight) in enumerate(zip(found, shares * slopes, strict=True)):
            self._add(embedding := self._embedding(part.piece), part.flow, weight)
            if part.lasting:
                self._add(embedding, part.lasting, -weight)
            self._tell(embedding, part.flow, [(part.flow.ends * part.earns, np.flatnonzero(taken == place))])
            self.gap += part.gap * shares[place]


def _reward(payoff: Payoff) -> Expr:
    return next(part for part in (payoff.running, payoff.at_end, payoff.target) if part is not None)


def _owners(blocks: Sequence[Piece]) -> dict[int, int]:
    return {variable: index for index, block in enumerate(blocks) for variable in block.counters}
