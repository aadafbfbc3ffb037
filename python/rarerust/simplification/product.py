"""A chain as the product of its independent blocks, each solved when it is first needed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..chain.bounds import Bounds
from ..errors import NotApplicable
from ..session import Session
from .blocks import MOST_STATES, Block
from .laws import LOGARITHMS, Independent, Law
from .piece import Piece
from .renewals import Ages, Renewed
from .trends import Trend, lasts_by_blocks

Shrinker = Callable[[Piece], Piece]
"""Makes a block smaller, and keeps the law of its outputs."""


_GLANCED_STATES = MOST_STATES // 8
_SIZES = (MOST_STATES // 4, MOST_STATES, 4 * MOST_STATES)
"""Between renewals a block has little time to stray, so its likeliest states may do. The last is tried on promise."""


class Product:
    """`renewed` says whether a block has been solved by the ages since its renewal.

    The laws that it has given are wrong by at most the chance exp(`log_slack`), of states that were left out.
    """

    def __init__(self, piece: Piece, blocks: Sequence[Piece], shrunk: Shrinker, session: Session) -> None:
        self._piece, self._blocks, self._shrunk, self._session = piece, blocks, shrunk, session
        self._block_of = {variable: index for index, block in enumerate(blocks) for variable in block.counters}
        self._solved: dict[tuple[int, ...], Block] = {}
        self._glanced: dict[int, Block] = {}
        self.renewed, self.log_slack = False, -math.inf

    def lasts(self, condition: int) -> bool:
        """Whether no move makes a condition false."""
        return lasts_by_blocks(self._piece, condition, self._block_of, self._trend)

    def at(self, time: float) -> Independent:
        """Return the laws at a time."""
        return self._laws(lambda index, nodes: self._block(index, *nodes).at(time))

    def in_long_run(self) -> Independent:
        """Return the stationary laws."""
        return self._laws(self._long_run)

    def by_age(self, timer: Piece, node: int) -> tuple[Ages, Law, Floats]:
        """Return the ages between the timer's renewals, a node's law at each, and the log chance that it leaves out."""
        ages, last_gap = Ages(timer, self._session), math.inf
        for size in _SIZES:
            law, unknown = self._at_ages(ages, node, size)
            hits = np.logaddexp.reduce(law.chances[law.values[:, 0] != 0], initial=-np.inf) + ages.log_survival
            with np.errstate(invalid="ignore"):
                gap = np.logaddexp.reduce(unknown + ages.log_survival) - np.logaddexp.reduce(hits)
            if (unknown == -np.inf).all() or gap < (wanted := math.log(self._session.rel_error / 4)):
                return ages, law, unknown
            if size >= MOST_STATES and not 2 * gap - last_gap < wanted:
                break
            last_gap = gap
        raise NotApplicable("A block has too many states.")

    def _at_ages(self, ages: Ages, node: int, size: int) -> tuple[Law, Floats]:
        unknown = [np.full(len(ages.times), -np.inf)]

        def joint(index: int, nodes: tuple[int, ...]) -> Law:
            law, logs = self._block(index, *nodes, cut=(size, ages.mean)).at_each(ages.times)
            unknown.append(logs)
            return law

        laws = self._laws(joint)
        laws.arithmetic = LOGARITHMS._replace(one=np.zeros(len(ages.times)))
        return laws.law(node), np.logaddexp.reduce(unknown)

    def _trend(self, index: int, node: int) -> Trend:
        """One table of the whole block serves all its nodes, if it is small."""
        piece = self._blocks[index]
        if index not in self._glanced:
            self._glanced[index] = Block(piece, self._session, (_GLANCED_STATES, math.inf))
        if (block := self._glanced[index]).table.complete:
            return block.trend(
                piece.graph.evaluate_columns(node, dict(zip(piece.counters, block.table.states.T, strict=True)))
            )
        return (block := self._block(index, node)).trend(block.outputs[:, 0])

    def _laws(self, joint: Callable[[int, tuple[int, ...]], Law]) -> Independent:
        return Independent(self._piece.graph, self._block_of, joint, self._session)

    def _block(self, index: int, *nodes: int, cut: tuple[int, float] | None = None) -> Block:
        if (key := (index, *nodes)) not in self._solved or not self._solved[key].table.complete:
            self._solved[key] = Block(self._shrunk(replace(self._blocks[index], outputs=nodes)), self._session, cut)
        return self._solved[key]

    def _long_run(self, index: int, nodes: tuple[int, ...]) -> Law:
        block = replace(self._blocks[index], outputs=nodes)
        if len(nodes) > 1 or not (between := between_renewals(block, self._shrunk, self._session)):
            return self._block(index, *nodes).in_long_run()
        ages, law, unknown = between[0].by_age(between[1], nodes[0])
        logs: Floats = np.array([ages.log_integral(row + ages.log_survival) for row in law.chances])
        slack = ages.log_bound(unknown + ages.log_survival) - (total := np.logaddexp.reduce(logs))
        self.renewed, self.log_slack = True, float(np.logaddexp(self.log_slack, slack))
        return Law(law.values, logs - total)


def between_renewals(piece: Piece, shrunk: Shrinker, session: Session) -> tuple[Product, Piece] | None:
    """Return the blocks of a large piece between its renewals, and their timer, if there are such."""
    if piece.is_small or (renewed := Renewed.of(piece)) is None or len(blocks := renewed.rest.blocks()) < 2:
        return None
    return Product(renewed.rest, blocks, shrunk, session), renewed.timer


def mean_time(between: Product, timer: Piece, target: int) -> Bounds:
    """It is the mean time for which a period is without the target, over the chance that a period ends in it."""
    if not between.lasts(target):
        raise NotApplicable("The target may be left before a renewal.")
    ages, (values, chances), unknown = between.by_age(timer, target)

    def integral(holds: bool, weights: Floats) -> Bounds:
        logs = np.logaddexp.reduce(chances[(values[:, 0] != 0) == holds], initial=-np.inf)
        return give_or_take(ages.log_integral(logs + weights), ages.log_bound(unknown + weights))

    time, hit = integral(False, ages.log_survival), integral(True, ages.log_density)
    if not hit.log_lower > -math.inf:
        raise NotApplicable("The answer is not finite.")
    return Bounds(time.log_lower - hit.log_upper, time.log_upper - hit.log_lower)


def give_or_take(log: float, log_slack: float) -> Bounds:
    """Return the bounds of a number that may be wrong by so much."""
    if log_slack == -math.inf:
        return Bounds(log, log)
    if not log_slack < log:
        raise NotApplicable("Too much was left out.")
    share = math.exp(log_slack - log)
    return Bounds(log + math.log1p(-share), log + math.log1p(share))
