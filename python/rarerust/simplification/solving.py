"""Answering a query by simplifying it until what is left can be solved."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from .. import _engine
from ..chain.bounds import Bounds
from ..chain.compiler import Chain
from ..errors import ModelError, NotApplicable
from ..language.display import listed
from ..language.queries import LongRun, MeanTimeBetween, MeanTimeTo, Query, Reach, ValueAt, ceiling
from .asking import Question
from .counts import counted
from .piece import SMALL, Piece
from .product import Product, between_renewals, give_or_take, mean_time
from .sums import summed

_RENEWED = "Between its renewals the chain falls into independent blocks, which were solved for each age."


def simplified_answer(query: Query, chain: Chain, solve: Callable[[Query], Bounds]) -> Bounds | None:
    """Return the answer, if the chain can be made smaller and `solve` can answer what is left.

    A fault of the model gives None too, so that it is met again where it has the model's own names.
    """
    if chain.model.fluids or chain.volume <= SMALL:
        return None
    notes, before, said = chain.session.notes, len(chain.session.notes), list[str]()
    try:
        simplifier = _Simplifier(query, chain, solve)
        bounds = simplifier.answer(simplifier.whole)
        said = [*simplifier.notes(), *dict.fromkeys(notes[before:])]
    except (NotApplicable, ModelError, RecursionError, _engine.Exhausted):
        return None
    finally:
        notes[before:] = said
    return bounds


class _Simplifier:
    """The outputs of its pieces are the query's conditions and rewards, in the order of `roles`."""

    def __init__(self, query: Query, chain: Chain, solve: Callable[[Query], Bounds]) -> None:
        self.query, self.session, self.solve = query, chain.session, solve
        self.question = Question(query, chain)
        self.time, self.roles = self.question.time, list(self.question.trees)
        self.whole = Piece.of(chain, [chain.graph.lower(tree) for tree in self.question.trees.values()])
        self._dropped: list[str] = []
        self._sums: list[str] = []
        self._counts: list[str] = []
        self._ways: list[str] = []

    def notes(self) -> list[str]:
        """Say what was done."""
        sentences = {
            "Left out what cannot influence the answer: {}.": (self._dropped, ", "),
            "Lumped the variables of which only a sum matters: {}.": (self._sums, "; "),
            "Counted the exchangeable variables by level: {}.": (self._counts, "; "),
        }
        said = [text.format(listed(dict.fromkeys(names), joint)) for text, (names, joint) in sentences.items() if names]
        return [*said, *dict.fromkeys(self._ways)]

    def answer(self, whole: Piece) -> Bounds:
        """Raises `NotApplicable` if nothing is gained."""
        piece = whole.sliced()
        self._dropped = [counter.name for index, counter in whole.counters.items() if index not in piece.counters]
        return self._answer(piece, is_smaller=bool(self._dropped))

    def _answer(self, piece: Piece, is_smaller: bool) -> Bounds:
        piece = self._summed(piece)
        if bounds := self._tried(self._by_parts, piece):
            return bounds
        counts, piece = len(self._counts), self._counted(piece)
        if self.question.is_additive and len(self._counts) == counts and (bounds := self._tried(self._by_terms, piece)):
            return bounds
        if not (piece.counters and (is_smaller or self._sums or self._counts)):
            raise NotApplicable("Nothing simplifies.")
        model, writer = piece.as_model()
        return self.solve(self.question.of(model, self.question.written(writer, piece.outputs)))

    def _tried(self, way: Callable[[Piece], Bounds], piece: Piece) -> Bounds | None:
        said = self._sums[:], self._counts[:], self._ways[:]
        with suppress(NotApplicable, _engine.Exhausted):
            return way(piece)
        self._sums, self._counts, self._ways = said
        return None

    def _by_terms(self, piece: Piece) -> Bounds:
        """Each term gets a table of its own, which may be cut. So does the `per` of a ratio."""
        reward, *per = piece.outputs
        total = self._total(terms := piece.terms(reward))
        below = self._mean(piece.reading(per[0])) if per else Bounds(0.0, 0.0)
        if below.log_lower == -math.inf:
            raise NotApplicable("The ratio is undefined.")
        self._ways.append(f"The reward is a sum of {len(terms)} terms, which were solved one by one.")
        return Bounds(total.log_lower - below.log_upper, total.log_upper - below.log_lower)

    def _total(self, terms: Sequence[Piece]) -> Bounds:
        ends = [(each.log_lower, each.log_upper) for each in map(self._mean, terms)]
        return Bounds(*np.logaddexp.reduce(ends).tolist())

    def _mean(self, piece: Piece) -> Bounds:
        """That of a piece's only output."""
        if not piece.counters and 0 < (value := piece.graph.evaluate(piece.outputs[0], {})) < math.inf:
            return Bounds(math.log(value), math.log(value))
        try:
            return self._answer(piece, is_smaller=True)
        except ModelError:
            raise NotApplicable("A term is no reward by itself.") from None

    def _summed(self, piece: Piece) -> Piece:
        self.session.budget()
        piece, names = summed(piece) if len(piece.counters) > 1 else (piece, [])
        self._sums += names
        return piece.sliced() if names else piece

    def _counted(self, piece: Piece) -> Piece:
        self.session.budget()
        piece, names = (piece, []) if piece.is_small else counted(piece)
        self._counts += names
        return piece

    def _shrunk(self, block: Piece) -> Piece:
        return block if block.is_small else self._counted(self._summed(block.sliced()))

    def _of_blocks(self, piece: Piece, blocks: Sequence[Piece]) -> Bounds:
        product, first = Product(piece, blocks, self._shrunk, self.session), piece.outputs[0]
        laws = product.at(self.time) if self.time < math.inf else product.in_long_run()
        is_first_passage = isinstance(self.query, Reach) and self.roles == ["target"] and self.time < math.inf
        if isinstance(self.query, ValueAt | LongRun) or (is_first_passage and product.lasts(first)):
            logs = [*map(laws.log_mean, piece.outputs), 0.0]
        elif isinstance(self.query, MeanTimeBetween):
            logs = [0.0, laws.log_mean(_entry_rate(piece, first))]
        elif is_first_passage:
            bounds = [self._answer(part, is_smaller=True) for part in piece.ways()]
            self._ways.append(f"The event can happen in {len(bounds)} independent ways, which were solved one by one.")
            return Bounds(_log_union([b.log_lower for b in bounds]), _log_union([b.log_upper for b in bounds]))
        else:
            raise NotApplicable("The blocks meet in this query.")
        if logs[1] == -math.inf:
            raise NotApplicable("The ratio is undefined.")
        if product.log_slack > -math.inf and (
            ceiling(self.query) > 1 or not product.log_slack - logs[0] < math.log(self.session.rel_error / 2)
        ):
            raise NotApplicable("What was left out may matter.")
        self._ways += [f"The chain falls into {len(blocks)} independent blocks, which were solved one by one."] * (
            len(blocks) > 1
        )
        self._ways += [_RENEWED] * product.renewed
        return give_or_take(logs[0] - logs[1], product.log_slack)

    def _by_parts(self, piece: Piece) -> Bounds:
        """Raises `NotApplicable` unless there are blocks, at least between renewals."""
        blocks, is_timed = piece.blocks(), isinstance(self.query, MeanTimeTo)
        may_renew = len(blocks) == 1 and (is_timed or isinstance(self.query, LongRun))
        between = between_renewals(piece, self._shrunk, self.session) if may_renew else None
        if between and is_timed:
            self._ways.append(_RENEWED)
            return mean_time(*between, piece.outputs[0])
        if len(blocks) < 2 and not between:
            raise NotApplicable("The chain is in one piece.")
        return self._of_blocks(piece, blocks)


def _entry_rate(piece: Piece, target: int) -> int:
    """Return the node of the rate of jumps into the target."""
    graph, terms = piece.graph, []
    for rate, jump, _ in piece.moves:
        moved = {index: graph.node("add", graph.variable(index), change) for index, change in jump.items()}
        enters = graph.node("and", graph.substitute(target, moved), graph.node("not", target))
        terms.append(graph.node("select", enters, rate, graph.constant(0)))
    return graph.reduce("add", terms)


def _log_union(logs: Sequence[float]) -> float:
    """Return the log probability that one of some independent events occurs, as a sum over which is the first."""
    with np.errstate(divide="ignore"):
        misses = np.log(-np.expm1(np.minimum(logs, 0.0)))
    return min(float(np.logaddexp.reduce(np.r_[0.0, np.cumsum(misses[:-1])] + logs)), 0.0)
