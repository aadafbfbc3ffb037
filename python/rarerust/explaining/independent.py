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
from ..chain.solver import Solver
from ..chain.table import Table
from ..errors import NotApplicable
from ..language.expressions import Expr
from ..language.queries import Query
from ..session import Session
from ..simplification.blocks import MOST_STATES, MOST_WORK, Block
from ..simplification.laws import Independent, Law
from ..simplification.piece import Piece, operands_of
from ..simplification.product import Product
from . import flows
from .directions import Directions
from .flows import Flow
from .paths import Findings, Indices, Legs, Paths, drawn, generator, joined, sample_size
from .solved import Embedding, flow_of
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
        if len(blocks) < 2 or not self.time or all(block.is_small for block in blocks) != are_small:
            raise NotApplicable("The chain is in one piece.")
        log = self._solve(blocks)
        self.session.notes.append(
            f"The chain falls into {len(blocks)} independent blocks, which were solved one by one."
        )
        findings = Embedding.whole(self.chain, self.directions).findings(self.values, self.errors, self.gap)
        paths = joined(self.chain.payoff.start, self.legs, np.full(self.count, 1 / self.count))
        return Bounds(log, log + self.gap), findings, paths

    def _solve(self, blocks: Sequence[Piece]) -> float:
        """Only the law of a whole block at one time, or in the long run, goes into products."""
        payoff, product = self.terms[0].payoff, Product(self.piece, blocks, lambda block: block, self.session)
        if not payoff.has_rewards:
            return self._products(blocks) if product.lasts(self.piece.outputs[0]) else self._union()
        if self.time < math.inf and payoff.running is not None:
            return self._sum(self.piece.terms())
        terms = list[Piece]()
        if self.time < math.inf and any(block.volume > MOST_STATES for block in blocks):
            with suppress(NotApplicable):
                terms = self.piece.terms()
        return self._sum(terms) if terms else self._products(blocks)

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
            log += term.power * self._product(blocks, parts, slopes, term)
        return log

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
            flow = _over_cycle(table, reward, self.session)
            self._add(embedding, _over_cycle(table, np.ones(len(table)), self.session), -weight)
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
        logs, found = self._solved(self.piece.ways())
        if not logs.max() < -1e-9:
            raise NotApplicable("The answer is 1.")
        misses = np.log(-np.expm1(logs))
        total = float(np.logaddexp.reduce(logs + np.r_[0, np.cumsum(misses[:-1])]))
        self._add_each(found, np.exp(logs - total), np.exp(misses.sum() - misses))
        return total

    def _sum(self, terms: Sequence[Piece]) -> float:
        """The reward has independent terms. A path shows only the block in which it earns."""
        logs, found = self._solved(terms)
        self._add_each(found, np.exp(logs - (total := float(np.logaddexp.reduce(logs)))), np.ones(len(logs)))
        self.values += self._slopes[0][0]
        return total

    def _solved(self, pieces: Sequence[Piece]) -> tuple[Floats, list[tuple[Embedding, Solver]]]:
        """Put the question to each piece. Return the log answers and the solvers of those that are not zero."""
        logs, found, asked = [], [], self.terms[0].payoff
        for piece in pieces:
            (model, writer), (output,) = piece.as_model(), piece.outputs
            if not (start := tuple(counter.initial for counter in piece.counters.values())):
                raise NotApplicable("A part of the event is constant.")
            payoff = Payoff(start=start, horizon=self.time)
            if not asked.has_rewards:
                payoff = replace(payoff, target=writer.condition(output))
            elif asked.running is None:
                payoff = replace(payoff, at_end=writer.number(output))
            else:
                payoff = replace(payoff, running=writer.number(output))
            solver = Solver(Chain(Query(model, model.name, {}), payoff, self.session), {})
            if solver.chain.evident_log() is not None:
                raise NotApplicable("The answer is settled at the start.")
            if not solver.is_zero():
                logs.append(solver.bounds(patient=False).log_lower)
                found.append((self._embedding(piece), solver))
        if not found:
            raise NotApplicable("The answer is 0.")
        return np.array(logs), found

    def _add_each(self, found: Sequence[tuple[Embedding, Solver]], shares: Floats, slopes: Floats) -> None:
        """Each piece has a share of the answer, and a slope by which the answer follows it."""
        taken = drawn(shares, self.count, self.rng)
        for place, (embedding, solver) in enumerate(found):
            flow, gap = flow_of(solver)
            self._add(embedding, flow, shares[place] * slopes[place])
            self._tell(embedding, flow, [(flow.ends * solver.earns(flow.table), np.flatnonzero(taken == place))])
            self.gap += gap * shares[place]


def _reward(payoff: Payoff) -> Expr:
    return next(part for part in (payoff.running, payoff.at_end, payoff.target) if part is not None)


def _owners(blocks: Sequence[Piece]) -> dict[int, int]:
    return {variable: index for index, block in enumerate(blocks) for variable in block.counters}


def _over_cycle(table: Table, reward: Floats, session: Session) -> Flow:
    """Return the flow of what is earned from the first recurrent state until the chain is there again."""
    classes = table.native.closed_classes()
    if len(np.unique(classes[classes >= 0])) > 1:
        raise NotApplicable("A block has several recurrent classes.")
    home, size = int((classes >= 0).argmax()), len(table)
    if not table.exit_rates[home]:
        return Flow(table, 0 * table.rates, np.zeros(size), np.eye(1, size, home)[0], 0.0)
    is_away = np.arange(size) != home
    until_home = table.native.pruned(is_away, [True] * (int(table.transitions.max()) + 1))
    log_h, edges = until_home.solve([reward * is_away], session.budget(MOST_WORK))[0], table.sources == home
    with np.errstate(divide="ignore"):
        terms = np.r_[np.log(reward[home]), np.log(table.rates[edges]) + log_h[table.successors[edges]]]
    log_h[home] = np.logaddexp.reduce(terms) - math.log(table.exit_rates[home])
    return flows.untimed(table, log_h, reward, session, home)
