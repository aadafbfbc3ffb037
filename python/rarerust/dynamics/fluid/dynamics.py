"""Fluids as one way of moving."""

from dataclasses import replace

from ...chain.compiler import Chain
from ...chain.payoff import Payoff
from ...chain.ranges import value_range
from ...chain.solver import Solver
from ...errors import NotApplicable
from ...language.expressions import Expr
from ...language.queries import Query
from ...session import Session
from ...simulation.problem import Problem
from . import regeneration
from .compiler import FluidChain


class Fluids:
    """The `Dynamics` of a chain that drives continuous levels."""

    default_importance = "grid"
    default_tilt: tuple[str, str | None] = "zero-variance", "grid"
    has_ages = False

    def chain(self, query: Query, payoff: Payoff, session: Session) -> Chain:
        return FluidChain(query, payoff, session)

    def solver(self, chain: Chain) -> Solver:
        return _Solver(chain, {})

    def cycles(self, rare: Problem, per: Expr, single: bool) -> list[Problem]:
        cycle = regeneration.cycle(replace(rare, running=None))
        return [replace(cycle, running=reward) for reward in (rare.running, per)]

    def require_integers(self, subject: str) -> None:
        raise NotApplicable(f"{subject} needs a chain of integers, and the model has fluids.")

    def require_jumps(self, subject: str) -> None:
        self.require_integers(subject)


class _Solver(Solver):
    """Every request for a table raises `NotApplicable`, so only the bounds can prove a zero."""

    def is_zero(self) -> bool:
        payoff, chain = self.payoff, self.chain
        earnings = [payoff.event, *(reward for reward in (payoff.running, payoff.at_end) if reward is not None)]
        return all(value_range(chain, chain.lower(part)) == (0, 0) for part in earnings)
