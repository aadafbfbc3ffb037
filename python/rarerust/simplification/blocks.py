"""What one block does on its own: the law of its outputs at a time, or in the long run."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..chain.classes import log_long_run
from ..chain.compiler import Chain
from ..chain.payoff import Payoff
from ..chain.table import Table
from ..chain.uniformised import Uniformised
from ..errors import NotApplicable
from ..language.queries import Query
from ..session import Session
from .laws import Law
from .piece import Piece
from .trends import Trend

_MOST_STATES = 200_000
_MOST_OUTCOMES = 256
"""Each takes a solution of its own, which keeps its own relative accuracy."""
MOST_WORK = 4e9
"""As much as a whole chain may take before it is simulated."""


class Block:
    """The table of a piece, and its `outputs` in each state."""

    def __init__(self, piece: Piece, session: Session) -> None:
        model, writer = piece.as_model()
        payoff = Payoff(start=tuple(counter.initial for counter in piece.counters.values()))
        chain = Chain(Query(model, model.name, {}), payoff, session)
        self.table, self._session = Table(chain, min(session.max_states, _MOST_STATES)), session
        if not self.table.complete:
            raise NotApplicable("A block has too many states.")
        self.outputs = chain.evaluate([writer.number(node) for node in piece.outputs], self.table.states)

    @property
    def trend(self) -> Trend:
        """That of the first output."""
        before, after = (self.outputs[states, 0] for states in (self.table.sources, self.table.successors))
        return not (after <= before).all(), not (after >= before).all()

    def at(self, time: float) -> Law:
        """Return the joint law of the outputs at a time."""

        def logs(marks: Floats) -> Floats:
            budget = self._session.budget(MOST_WORK / len(marks))
            return np.array([self.table.native.transient([(mark, 0 * mark)], time, budget)[0] for mark in marks])

        return self._law(logs)

    def at_each(self, times: Floats) -> Law:
        """The same, with a column of chances for each time."""
        chain = Uniformised(self.table, self._session, MOST_WORK / 10)
        with np.errstate(divide="ignore"):
            return self._law(lambda marks: np.log(chain.forward(marks, times)))

    def in_long_run(self) -> Law:
        """The same, in the long run."""
        return self._law(lambda marks: log_long_run(self.table, list(marks), self._session.budget(MOST_WORK)))

    def _law(self, log_means: Callable[[Floats], Floats]) -> Law:
        values, outcomes = np.unique(self.outputs, axis=0, return_inverse=True)
        if len(values) > _MOST_OUTCOMES:
            raise NotApplicable("A block has too many outcomes.")
        logs = log_means((outcomes.ravel() == np.arange(len(values))[:, None]).astype(np.float64))
        occurs = (logs > -math.inf).reshape(len(logs), -1).any(axis=1)
        return Law(values[occurs], logs[occurs] - np.logaddexp.reduce(logs))
