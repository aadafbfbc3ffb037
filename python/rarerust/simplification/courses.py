"""A timed query at many times at once, on a chain that is first made smaller or taken apart."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..chain.compiler import Chain
from ..chain.courses import SLACK, Course, fits_one_pass
from ..errors import ModelError, NotApplicable
from ..language.queries import Query, Reach, ValueAt
from .asking import Question
from .blocks import Block
from .counts import counted
from .laws import LOGARITHMS, Independent, Law
from .piece import SMALL, Piece, operands_of
from .product import Product
from .sums import summed


def simplified_course(query: Query, chain: Chain, times: Floats, solve: Callable[[Query], Course]) -> Course:
    """Return the course of a query that asks about the last time. `solve` gives that of one on its own table."""
    if chain.volume <= SMALL:
        return solve(query)
    tracer = _Tracer(query, chain, times, solve)
    return tracer.course(Piece.of(chain, [*map(chain.graph.lower, tracer.question.trees.values())]))


def _shrunk(piece: Piece) -> Piece:
    piece = piece.sliced()
    piece = summed(piece)[0].sliced() if len(piece.counters) > 1 and not piece.is_small else piece
    return piece if piece.is_small else counted(piece)[0]


class _Tracer:
    """The outputs of its pieces are the query's conditions and rewards, in the order of the `question`."""

    def __init__(self, query: Query, chain: Chain, times: Floats, solve: Callable[[Query], Course]) -> None:
        self._query, self._session, self._times, self._solve = query, chain.session, times, solve
        self.question = Question(query, chain)

    def course(self, piece: Piece) -> Course:
        """Raises `NotApplicable` if what is left cannot be solved."""
        piece = piece.sliced()
        if not piece.counters:
            raise NotApplicable("There is nothing to solve.")
        if len(blocks := piece.blocks()) > 1 and len(piece.outputs) == 1:
            with suppress(NotApplicable, _engine.Exhausted):
                return self._of_blocks(piece, blocks)
        piece = _shrunk(piece)
        if self.question.is_additive:
            with suppress(NotApplicable, ModelError, _engine.Exhausted):
                return Course(*np.sum([self.course(term) for term in piece.terms(piece.outputs[0])], axis=0))
        model, writer = piece.as_model()
        return self._solve(self.question.of(model, self.question.written(writer, piece.outputs)))

    def _of_blocks(self, piece: Piece, blocks: Sequence[Piece]) -> Course:
        graph, (output,), times = piece.graph, piece.outputs, self._times

        def joint(index: int, nodes: tuple[int, ...]) -> Law:
            block = Block(_shrunk(replace(blocks[index], outputs=nodes)), self._session)
            if not fits_one_pass(block.table, times):
                raise NotApplicable("A block takes too many steps.")
            return block.at_each(times)[0]

        block_of = {variable: index for index, block in enumerate(blocks) for variable in block.counters}
        laws = Independent(graph, block_of, joint, self._session)
        laws.arithmetic = LOGARITHMS._replace(one=np.zeros(len(times)))
        is_passage = isinstance(self._query, Reach)
        lasts = is_passage and Product(piece, blocks, _shrunk, self._session).lasts(output)
        if lasts or isinstance(self._query, ValueAt):
            terms = [output] if laws.is_local(output) else operands_of(graph, "add", output)
            lower, upper = np.sum([_mean(laws.law(term)) for term in terms], axis=0)
            return Course(lower, upper)
        if is_passage:
            ways = [self.course(way) for way in piece.ways()]
            with np.errstate(divide="ignore"):
                return Course(*-np.expm1(np.log1p(-np.minimum(ways, 1)).sum(axis=0)))
        raise NotApplicable("The blocks meet in this query.")


def _mean(law: Law) -> Course:
    values = law.values[:, 0]
    if not ((values >= 0) & (values < math.inf)).all():
        raise NotApplicable("A term of the reward is negative, or not valid in every state.")
    mean = values @ np.exp(law.chances)
    return Course(mean, mean + SLACK * max(values.max(), 1))
