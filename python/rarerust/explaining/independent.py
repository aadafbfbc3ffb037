"""Elasticities and paths of a chain that falls into independent blocks.

The answer is linear in each block's law. Its derivatives by those laws are rewards, and each block's own adjoint does
the rest.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..chain.bounds import Bounds
from ..chain.compiler import Chain
from ..chain.payoff import Payoff
from ..chain.solver import Solver
from ..chain.table import Table
from ..errors import NotApplicable
from ..language.expressions import Expr
from ..language.queries import LongRun, Query, Reach, ValueAt
from ..session import Session
from ..simplification.blocks import MOST_WORK, Block
from ..simplification.laws import Independent, Law
from ..simplification.piece import Piece, operands_of
from ..simplification.product import Product
from . import flows
from .directions import Directions
from .flows import Flow
from .paths import Findings, Leg, drawn, generator, sample_size
from .solved import Embedding, flow_of
from .tape import Tape

_MOST_WORK = 400_000
"""A step on the tape costs several of those that only find the answer."""
_FAINT = 1e-12
"""A block with a smaller share of the answer is not solved for its derivatives."""


def of_blocks(query: Query, chain: Chain, directions: Directions) -> tuple[Bounds, Findings]:
    """Raises `NotApplicable` unless the query is one that the blocks answer."""
    given = query.arguments()
    is_first_passage = isinstance(query, Reach) and query.before is None and query.within is not None
    if not (is_first_passage or isinstance(query, ValueAt) or (isinstance(query, LongRun) and query.per is None)):
        raise NotApplicable("The blocks meet in this query.")
    tree, end = given.get("target", given.get("reward")), given.get("time", given.get("within"))
    constant, gauges = directions.of_reward(Payoff(start=(), at_end=Expr(tree)))
    if gauges or constant.any():
        raise NotApplicable("The reward has a derivative of its own.")
    time = math.inf if end is None else chain.graph.constant_value(end, chain.parameters)
    return _Blocks(chain, directions, chain.graph.lower(tree), time).run(is_first_passage)


class _Blocks:
    def __init__(self, chain: Chain, directions: Directions, root: int, time: float) -> None:
        self.chain, self.directions, self.time, self.session = chain, directions, time, chain.session
        whole = Piece.of(chain, [root, *chain.graph.rates])
        self.piece, self.rng = replace(whole, outputs=whole.outputs[:1]).sliced(), generator()
        self._movers = defaultdict[int, list[int]](list)
        for k, (rate, jump) in enumerate(zip(whole.outputs[1:], chain.graph.jumps, strict=True)):
            for variable, _ in jump if whole.graph.literal(rate) != 0 else ():
                self._movers[variable].append(k)
        self.values, self.errors = np.zeros((2, directions.count))
        self.paths: list[list[Leg]] = [[] for _ in range(sample_size(len(chain.bounds)))]
        self.gap = 0.0

    def run(self, is_first_passage: bool) -> tuple[Bounds, Findings]:
        blocks, root = self.piece.blocks(), self.piece.outputs[0]
        if not (blocks and self.time) or (len(blocks) == 1 and len(self.piece.counters) == len(self.chain.bounds)):
            raise NotApplicable("The chain is in one piece.")
        if not is_first_passage or Product(self.piece, blocks, lambda block: block, self.session).lasts(root):
            log = self._product(blocks, root)
        else:
            log = self._union(blocks, root)
        self.session.notes.append(
            f"The chain falls into {len(blocks)} independent blocks, which were solved one by one."
        )
        findings = Embedding.whole(self.chain, self.directions).findings(self.values, self.errors, self.paths, self.gap)
        return Bounds(log, log + self.gap), findings

    def _embedding(self, piece: Piece) -> Embedding:
        transitions = sorted({k for variable in piece.counters for k in self._movers[variable]})
        return Embedding(self.chain, self.directions, np.array([*piece.counters]), np.array(transitions, dtype=np.intp))

    def _add(self, embedding: Embedding, flow: Flow, weight: float) -> None:
        values, errors = embedding.channels(flow)
        self.values += weight * values
        self.errors += abs(weight) * errors * (values != 0)

    def _product(self, blocks: Sequence[Piece], root: int) -> float:
        tape, solved = Tape(), list[tuple[Piece, Block, NDArray[np.intp], list[int]]]()

        def joint(index: int, nodes: tuple[int, ...]) -> Law:
            block = Block(piece := replace(blocks[index], outputs=nodes).sliced(), self.session)
            law = block.at(self.time) if self.time < math.inf else block.in_long_run()
            leaves = [tape.leaf(log) for log in law.chances.tolist()]
            places = {row.tobytes(): place for place, row in enumerate(law.values)}
            outcomes = np.array([places.get(row.tobytes(), len(leaves)) for row in block.outputs])
            solved.append((piece, block, outcomes, leaves))
            return Law(law.values, np.array(leaves, dtype=object))

        laws = Independent(self.piece.graph, _owners(blocks), joint, self.session)
        laws.arithmetic, laws.most_work = tape.arithmetic, _MOST_WORK
        values, chances = laws.law(root)
        if not (((values >= 0) & (values < math.inf)).all() and values.any()):
            raise NotApplicable("The answer is zero, or the reward is not valid.")
        pairs = zip(values[:, 0].tolist(), chances.tolist(), strict=True)
        total = reduce(tape.plus, (tape.times(tape.leaf(math.log(value)), chance) for value, chance in pairs if value))
        shares, visitors = tape.shares(total), defaultdict[int, list[int]](list)
        for number in range(len(self.paths)):
            for leaf in tape.term(total, self.rng):
                visitors[leaf].append(number)
        for piece, block, outcomes, leaves in solved:
            if shares[leaves].sum() > _FAINT and block.table.rates.size:
                with np.errstate(divide="ignore"):
                    logs = np.r_[np.log(shares[leaves]) - np.take(tape.logs, leaves), -np.inf]
                reward, log_mean = np.exp(logs - logs.max())[outcomes], math.log(shares[leaves].sum()) - logs.max()
                flow = self._differentiate(
                    embedding := self._embedding(piece), block.table, reward, log_mean, shares[leaves].sum()
                )
                self._tell(
                    embedding, flow, [(flow.ends * (outcomes == i), visitors[leaf]) for i, leaf in enumerate(leaves)]
                )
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

    def _tell(self, embedding: Embedding, flow: Flow, wanted: Sequence[tuple[Floats, list[int]]]) -> None:
        """Give each of some paths a leg to a state that is drawn by the weights beside it."""
        wanted = [(weights, numbers) for weights, numbers in wanted if numbers and weights.any()]
        ends = np.concatenate([[], *(drawn(weights, len(numbers), self.rng) for weights, numbers in wanted)]).astype(
            np.intp
        )
        numbers = np.concatenate([[], *(numbers for _, numbers in wanted)]).astype(np.intp)
        if (has_moved := ends != flow.origin).any():
            for number, leg in zip(numbers[has_moved], embedding.legs(flow, ends[has_moved], self.rng), strict=True):
                self.paths[number].append(leg)

    def _union(self, blocks: Sequence[Piece], root: int) -> float:
        """The event can happen in independent ways."""
        graph, found = self.piece.graph, []
        groups = Independent(graph, _owners(blocks), lambda *_: Law(np.empty(0), np.empty(0)), self.session).groups
        for group in groups(operands_of(graph, "or", root)):
            model, writer = (piece := replace(self.piece, outputs=(graph.reduce("or", group),)).sliced()).as_model()
            start = tuple(counter.initial for counter in piece.counters.values())
            if not start:
                raise NotApplicable("A part of the event is constant.")
            payoff = Payoff(start=start, target=writer.condition(piece.outputs[0]), horizon=self.time)
            solver = Solver(Chain(Query(model, model.name, {}), payoff, self.session), {})
            if solver.chain.evident_log() is not None:
                raise NotApplicable("The event holds at the start.")
            if not solver.is_zero():
                found.append((solver.bounds(patient=False).log_lower, self._embedding(piece), solver))
        logs = np.array([log for log, _, _ in found])
        if not (len(logs) and logs.max() < -1e-9):
            raise NotApplicable("The answer is 0 or 1.")
        misses = np.log(-np.expm1(logs))
        total = float(np.logaddexp.reduce(logs + np.r_[0, np.cumsum(misses[:-1])]))
        ways = drawn(np.exp(logs - logs.max()), len(self.paths), self.rng)
        for way, (weight, (_, embedding, solver)) in enumerate(
            zip(np.exp(logs + misses.sum() - misses - total), found, strict=True)
        ):
            flow, gap = flow_of(solver)
            self._add(embedding, flow, weight)
            self._tell(embedding, flow, [(flow.ends, np.flatnonzero(ways == way).tolist())])
            self.gap += gap * math.exp(logs[way] - total)
        return total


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
