"""What one block does on its own: the law of its outputs at a time, or in the long run."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..chain.compiler import Chain
from ..chain.payoff import Payoff
from ..chain.table import Table
from ..errors import NotApplicable
from ..language.queries import Query
from ..session import Session
from .laws import Law
from .piece import Piece

_MOST_STATES = 200_000
_MOST_OUTCOMES = 256
"""Each takes a solution of its own, which keeps its own relative accuracy."""
_MOST_WORK = 4e9
"""As much as a whole chain may take before it is simulated."""


def block_law(block: Piece, time: float, session: Session) -> Law:
    """Return the joint law of a block's outputs. An infinite time is the long run."""
    model, writer = block.as_model()
    outputs, query = [writer.number(node) for node in block.outputs], Query(model, model.name, {})
    payoff = Payoff(start=tuple(counter.initial for counter in block.counters.values()))
    chain = Chain(query, payoff, session)
    table = Table(chain, min(session.max_states, _MOST_STATES))
    if not table.complete:
        raise NotApplicable("A block has too many states.")
    if time == math.inf:
        classes = table.native.closed_classes()
        if classes.max() > 0:
            raise NotApplicable("A block has several recurrent classes.")
        home = tuple(table.states[classes.argmax()].tolist())
        table = Table(Chain(query, replace(payoff, start=home, before=model.is_in(home)), session), len(table) + 1)
    values, outcomes = np.unique(chain.evaluate(outputs, table.states), axis=0, return_inverse=True)
    if len(values) > _MOST_OUTCOMES:
        raise NotApplicable("A block has too many outcomes.")
    logs = _logs(table, outcomes.ravel(), time, session) if len(values) > 1 else np.zeros(1)
    return Law(values[logs > -math.inf], logs[logs > -math.inf])


def _logs(table: Table, outcomes: NDArray[np.intp], time: float, session: Session) -> Floats:
    """Return each outcome's log probability at a time, or its share of a cycle."""
    marks = [((outcomes == outcome) & table.is_live).astype(np.float64) for outcome in range(outcomes.max() + 1)]
    if time == math.inf:
        logs = np.array([solution[0] for solution in table.native.solve(marks, session.budget(_MOST_WORK))])
    else:
        budget = session.budget(_MOST_WORK / len(marks))
        logs = np.array([table.native.transient([(mark, 0 * mark)], time, budget)[0] for mark in marks])
    shares: Floats = logs - np.logaddexp.reduce(logs)
    return shares
