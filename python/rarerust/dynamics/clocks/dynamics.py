"""Clocks as one way of moving."""

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

from ...chain.compiler import Chain
from ...chain.payoff import Payoff
from ...chain.ranges import value_range
from ...chain.solver import Solver
from ...chain.table import Table
from ...errors import ModelError, NotApplicable
from ...language.expressions import Expr
from ...language.model import Model
from ...language.queries import LongRun, MeanTimeBetween, MeanTimeTo, Query, RewardUntil
from ...reduction.aged import steady_home
from ...session import Session
from ...simulation.problem import Dynamics, Problem
from ..jumps import Jumps
from .compiler import ClockChain, obstacle
from .stand_in import StandIn, horizon

_latest: WeakKeyDictionary[Model, tuple[object, StandIn]] = WeakKeyDictionary()
"""For each model, with what it was made from."""


def with_clocks(query: Query, model: Model) -> tuple[Query, Dynamics]:
    """Return the query of a model with clocks as one of its stand-in, and the way in which that moves."""
    if model.fluids:
        raise ModelError(
            f"Clock {model.clocks[0].name!r} is in a model with fluids. A model may have only one of them."
        )
    for clock, law in zip(model.clocks, model.laws(query.parameters), strict=True):
        if law.mean == math.inf and isinstance(query, LongRun | MeanTimeBetween | MeanTimeTo | RewardUntil):
            raise ModelError(
                f"The mean delay of clock {clock.name!r} is infinite, and {query.verb} needs a finite one."
            )
    source = model.revision, query.parameters, horizon(query)
    if (known := _latest.get(model)) is None or known[0] != source:
        known = _latest[model] = source, StandIn(query, model)
    stand_in = known[1]
    return replace(query, model=stand_in.model), Clocks(stand_in) if stand_in.timers else Jumps()


class Clocks:
    """The `Dynamics` of a model whose state includes the ages of clocks."""

    default_importance = "coarse"
    default_tilt: tuple[str, str | None] = "zero-variance", "coarse"
    has_ages = True

    def __init__(self, stand_in: StandIn) -> None:
        self._stand_in = stand_in

    def chain(self, query: Query, payoff: Payoff, session: Session) -> Chain:
        return ClockChain(query, payoff, session, self._stand_in)

    def solver(self, chain: Chain) -> Solver:
        return _Solver(chain, {}, obstacle(self._stand_in))

    def cycles(self, rare: Problem, per: Expr, single: bool) -> list[Problem]:
        home = steady_home(replace(rare, running=None, landmark=None), rare.event)
        rare.session.notes.append(home.describe(rare))
        rare = home.cycle(rare)
        return [rare, replace(rare, running=per, landmark=None, is_denominator=True)]

    def require_integers(self, subject: str) -> None:
        pass

    def require_jumps(self, subject: str) -> None:
        raise NotApplicable(f"{subject} needs a Markov chain, and {obstacle(self._stand_in)}.")


class _Solver(Solver):
    """The stand-in can do all that the model can. So its tables may prove a zero, but give no other value."""

    def is_zero(self) -> bool:
        if self.payoff.fresh is None:
            return super().is_zero()
        return value_range(self.chain, self.chain.lower(self.payoff.event)) == (0, 0)

    def table(self, patient: bool) -> Table:
        raise NotApplicable(f"No table fits this problem: {self.obstacle}.")

    def log_floor(self) -> float:
        return -math.inf
