"""What one block does on its own: the law of its outputs at a time, or in the long run."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..chain.classes import log_long_run
from ..chain.compiler import Chain
from ..chain.payoff import Payoff
from ..chain.table import Table
from ..chain.uniformised import LOG_CUT, Uniformised
from ..errors import NotApplicable
from ..language.queries import Query
from ..session import Session
from .laws import Law
from .piece import Piece
from .trends import Trend

MOST_STATES = 200_000
_MOST_OUTCOMES = 256
"""Each takes a solution of its own, which keeps its own relative accuracy."""
_FEW_OUTCOMES = 8
"""More share one solution, if the horizon is short and none of them is too rare for that."""
MOST_WORK = 4e9
"""As much as a whole chain may take before it is simulated."""


class Block:
    """The table of a piece, and its `outputs` in each state.

    With a `cut`, which is a size and a span of time, the table has just the states that are likeliest in that span.
    """

    def __init__(self, piece: Piece, session: Session, cut: tuple[int, float] | None = None) -> None:
        model, writer = piece.as_model()
        payoff = Payoff(start=tuple(counter.initial for counter in piece.counters.values()))
        chain, self._session = Chain(Query(model, model.name, {}), payoff, session), session
        size, discount = (cut[0], 1 / cut[1]) if cut else (MOST_STATES, None)
        self.table = Table(chain, min(session.max_states, size), discount=discount)
        if not (cut or self.table.complete):
            raise NotApplicable("A block has too many states.")
        self._live = np.flatnonzero(~self.table.is_frontier)
        self.outputs = np.zeros((len(self.table), len(piece.outputs)))
        if piece.outputs:
            self.outputs[self._live] = chain.evaluate(
                [*map(writer.number, piece.outputs)], self.table.states[self._live]
            )

    def trend(self, values: Floats) -> Trend:
        """Return that of something with these values in the states."""
        before, after = values[self.table.sources], values[self.table.successors]
        return not (after <= before).all(), not (after >= before).all()

    def at(self, time: float) -> Law:
        """Return the joint law of the outputs at a time."""

        def logs(marks: Floats) -> Floats:
            if len(marks) > _FEW_OUTCOMES:
                with suppress(_engine.Exhausted):
                    chances = Uniformised(self.table, self._session, MOST_WORK / 40).forward(marks, np.array([time]))
                    if chances.min() > math.exp(LOG_CUT / 2):
                        return np.log(chances[:, 0])
            budget, native = self._session.budget(MOST_WORK / len(marks)), self.table.native
            return np.array([native.transient([(mark, 0 * mark)], time, budget)[0] for mark in marks])

        return self._law(logs)

    def at_each(self, times: Floats) -> tuple[Law, Floats]:
        """Return it with a column for each time, for paths that stay on the table, and the log chance of the rest."""
        from scipy import sparse  # noqa: PLC0415 (slow to import)

        values, outcomes = self._outcomes()
        rows = np.full(len(self.table), len(values))
        rows[self._live] = outcomes
        marks = sparse.csr_matrix((np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(values) + 1, len(rows)))
        chances = Uniformised(self.table, self._session, MOST_WORK / 4).forward(marks, times)
        with np.errstate(divide="ignore"):
            return _given_some(values, np.log(chances[:-1])), np.log(chances[-1])

    def in_long_run(self) -> Law:
        """Return it in the long run."""
        return self._law(lambda marks: log_long_run(self.table, list(marks), self._session.budget(MOST_WORK)))

    def _outcomes(self) -> tuple[Floats, Any]:
        """Return the distinct rows of outputs, and which one each state has."""
        outputs, outcomes = self.outputs[self._live], np.zeros(len(self._live), dtype=np.int64)
        for column in outputs.T:
            keys = outcomes * len(outputs) + np.unique(column, return_inverse=True)[1]
            _, firsts, outcomes = np.unique(keys, return_index=True, return_inverse=True)
        return outputs[firsts], outcomes

    def _law(self, log_means: Callable[[Floats], Floats]) -> Law:
        values, outcomes = self._outcomes()
        if len(values) > _MOST_OUTCOMES:
            raise NotApplicable("A block has too many outcomes.")
        return _given_some(values, log_means((outcomes == np.arange(len(values))[:, None]).astype(np.float64)))


def _given_some(values: Floats, logs: Floats) -> Law:
    occurs = (logs > -math.inf).reshape(len(logs), -1).any(axis=1)
    return Law(values[occurs], logs[occurs] - np.nan_to_num(np.logaddexp.reduce(logs), neginf=0))
