"""A chain as the product of its independent blocks, each solved when it is first needed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import NotApplicable
from ..session import Session
from .blocks import Block
from .laws import LOGARITHMS, Independent, Law
from .piece import Piece
from .renewals import Ages, Renewed
from .trends import lasts_by_blocks

Shrinker = Callable[[Piece], Piece]
"""Makes a block smaller, and keeps the law of its outputs."""


class Product:
    """`renewed` says whether a block has been solved by the ages since its renewal."""

    def __init__(self, piece: Piece, blocks: Sequence[Piece], shrunk: Shrinker, session: Session) -> None:
        self._piece, self._blocks, self._shrunk, self._session = piece, blocks, shrunk, session
        self._block_of = {variable: index for index, block in enumerate(blocks) for variable in block.counters}
        self._solved: dict[tuple[int, ...], Block] = {}
        self.renewed = False

    def lasts(self, condition: int) -> bool:
        """Whether no move makes a condition false."""
        return lasts_by_blocks(self._piece, condition, self._block_of, lambda *key: self._block(*key).trend)

    def at(self, time: float) -> Independent:
        """Return the laws at a time."""
        return self._laws(lambda index, nodes: self._block(index, *nodes).at(time))

    def in_long_run(self) -> Independent:
        """Return the stationary laws."""
        return self._laws(self._long_run)

    def by_age(self, timer: Piece, node: int) -> tuple[Ages, Law]:
        """Return the ages between the timer's renewals, and the law of a node with a column for each."""
        ages = Ages(timer, self._session)
        laws = self._laws(lambda index, nodes: self._block(index, *nodes).at_each(ages.times))
        laws.arithmetic = LOGARITHMS._replace(one=np.zeros(len(ages.times)))
        return ages, laws.law(node)

    def _laws(self, joint: Callable[[int, tuple[int, ...]], Law]) -> Independent:
        return Independent(self._piece.graph, self._block_of, joint, self._session)

    def _block(self, index: int, *nodes: int) -> Block:
        if (key := (index, *nodes)) not in self._solved:
            self._solved[key] = Block(self._shrunk(replace(self._blocks[index], outputs=nodes)), self._session)
        return self._solved[key]

    def _long_run(self, index: int, nodes: tuple[int, ...]) -> Law:
        block = replace(self._blocks[index], outputs=nodes)
        if len(nodes) > 1 or not (between := between_renewals(block, self._shrunk, self._session)):
            return self._block(index, *nodes).in_long_run()
        ages, law = between[0].by_age(between[1], nodes[0])
        logs: Floats = np.array([ages.log_integral(row + ages.log_survival) for row in law.chances])
        self.renewed = True
        return Law(law.values, logs - np.logaddexp.reduce(logs))


def between_renewals(piece: Piece, shrunk: Shrinker, session: Session) -> tuple[Product, Piece] | None:
    """Return the blocks of a large piece between its renewals, and their timer, if there are such."""
    if piece.is_small or (renewed := Renewed.of(piece)) is None or len(blocks := renewed.rest.blocks()) < 2:
        return None
    return Product(renewed.rest, blocks, shrunk, session), renewed.timer


def log_mean_time(between: Product, timer: Piece, target: int) -> float:
    """It is the mean time for which a period is without the target, over the chance that a period ends in it."""
    if not between.lasts(target):
        raise NotApplicable("The target may be left before a renewal.")
    ages, (values, chances) = between.by_age(timer, target)
    missed, hit = (
        np.logaddexp.reduce(chances[(values[:, 0] != 0) == holds], initial=-np.inf) for holds in (False, True)
    )
    return ages.log_integral(missed + ages.log_survival) - ages.log_integral(hit + ages.log_density)
