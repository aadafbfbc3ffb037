"""Pieces of a chain that are each solved by themselves: the ways to an event, or the terms of a reward."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..chain.classes import log_long_run
from ..chain.compiler import Chain
from ..chain.payoff import Payoff
from ..chain.solver import Solver
from ..chain.table import Table
from ..errors import NotApplicable
from ..language.queries import Query
from ..session import Session
from ..simplification.blocks import MOST_WORK, Block
from ..simplification.piece import Piece
from . import flows
from .flows import Flow
from .solved import flow_of


class Part(NamedTuple):
    """A piece and its answer. In the long run, `lasting` is the flow of the length of a cycle."""

    piece: Piece
    log: float
    flow: Flow
    earns: NDArray[np.bool_]
    gap: float = 0.0
    lasting: Flow | None = None


def parts_of(pieces: Sequence[Piece], asked: Payoff, session: Session) -> tuple[Floats, list[Part]]:
    """Ask the same of the only output of each piece. Return the log answers and the parts, except where they are 0."""
    is_timed = asked.horizon < math.inf
    found = (_timed(piece, asked, session) if is_timed else _in_long_run(piece, session) for piece in pieces)
    if not (parts := [part for part in found if part]):
        raise NotApplicable("The answer is 0.")
    return np.array([part.log for part in parts]), parts


def _timed(piece: Piece, asked: Payoff, session: Session) -> Part | None:
    (model, writer), (output,) = piece.as_model(), piece.outputs
    if not (start := tuple(counter.initial for counter in piece.counters.values())):
        raise NotApplicable("A part of the event is constant.")
    payoff = Payoff(start=start, horizon=asked.horizon)
    if not asked.has_rewards:
        payoff = replace(payoff, target=writer.condition(output))
    elif asked.running is None:
        payoff = replace(payoff, at_end=writer.number(output))
    else:
        payoff = replace(payoff, running=writer.number(output))
    solver = Solver(Chain(Query(model, model.name, {}), payoff, session), {})
    if solver.chain.evident_log() is not None:
        raise NotApplicable("The answer is settled at the start.")
    if solver.is_zero():
        return None
    log, (flow, gap) = solver.bounds(patient=False).log_lower, flow_of(solver)
    return Part(piece, log, flow, solver.earns(flow.table), gap)


def _in_long_run(piece: Piece, session: Session) -> Part | None:
    block = Block(piece, session)
    table, reward = block.table, block.outputs[:, 0]
    if not ((reward >= 0) & (reward < math.inf)).all():
        raise NotApplicable("A term is no reward by itself.")
    if (log := float(log_long_run(table, [reward], session.budget(MOST_WORK))[0])) == -math.inf:
        return None
    earning, lasting = (over_cycle(table, each, session) for each in (reward, np.ones(len(table))))
    return Part(piece, log, earning, reward > 0, lasting=lasting)


def over_cycle(table: Table, reward: Floats, session: Session) -> Flow:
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
