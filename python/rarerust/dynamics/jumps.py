"""The plain case: the integers are the whole state, and it changes only by jumps."""

from dataclasses import replace

from ..chain.compiler import Chain
from ..chain.payoff import Payoff
from ..chain.solver import Solver
from ..chain.table import Table
from ..language.expressions import Expr
from ..language.queries import Query
from ..reduction.cycles import steady_home
from ..session import Session
from ..simulation.problem import Problem


class Jumps:
    """The `Dynamics` of a continuous-time Markov chain. It keeps the tables of one call."""

    default_importance = "learned"
    default_tilt: tuple[str, str | None] = "cross-entropy", None
    has_ages = False

    def __init__(self) -> None:
        self._tables: dict[object, Table] = {}

    def chain(self, query: Query, payoff: Payoff, session: Session) -> Chain:
        return Chain(query, payoff, session)

    def solver(self, chain: Chain) -> Solver:
        return Solver(chain, self._tables)

    def require_integers(self, subject: str) -> None:
        pass

    def require_jumps(self, subject: str) -> None:
        pass

    def cycles(self, rare: Problem, per: Expr, single: bool) -> list[Problem]:
        home = steady_home(replace(rare, running=None), rare.event, single)
        rare.session.notes.append(home.describe(rare))
        rare = home.cycle(replace(rare, is_steady=True))
        problems = [rare, replace(rare, running=per, landmark=None, is_denominator=True)]
        if rare.chain.rates([home.start]).any():
            return problems
        # The chain stays there for ever, so the rewards are those of any time.
        return [replace(problem, running=None, at_end=problem.running, horizon=0.0) for problem in problems]
