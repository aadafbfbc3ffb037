"""One expectation over the paths of a chain: what importance functions, biasing schemes and estimators work on."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Concatenate, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..chain.bounds import Bounds
from ..chain.compiler import Chain
from ..chain.payoff import Payoff
from ..chain.solver import Solver
from ..chain.table import Table
from ..errors import NotApplicable
from ..language import symbolic
from ..language.expressions import Expr, Value
from ..language.model import Model
from ..language.queries import Query
from ..session import Session
from .samplers import BlockSampler
from .schemes import Biasing, Candidate, Guide, Importance, Sampler


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(Payoff):
    """The expected total reward of a path, with all that it takes to estimate that.

    Every query is reduced to one or a few problems. A long run, for instance, is the ratio of two over a cycle.
    """

    query: Query
    session: Session = field(repr=False)
    dynamics: Dynamics = field(repr=False)
    resolver: Resolver = field(repr=False)
    options: Mapping[str, Any] = field(repr=False)
    """Those from which an importance or a biasing takes its own."""
    is_denominator: bool = False
    """Whether it is the cycle by which a rare one is divided."""
    is_steady: bool = False
    """Whether it is a cycle of a chain of integers in its steady state, with one home."""
    is_solved: bool = False
    """Whether only the table can be trusted with it, whatever the method."""
    has_rival_homes: bool = False
    """Whether it is a cycle that may end at the home of another well."""

    @property
    def model(self) -> Model:
        """The query's model."""
        return cast(Model, self.query.model)

    @property
    def time_left(self) -> Expr:
        """The time until the horizon, for an importance or a biasing to depend on."""
        if self.horizon == math.inf:
            raise NotApplicable("The problem has no horizon.")
        return Expr(symbolic.TIME_LEFT)

    def rate(self, transition: int) -> Expr:
        """The rate of a transition, by index: zero where its guard fails or its jump would leave the bounds."""
        return Expr(symbolic.Rate(range(len(self.chain.graph.rates))[transition]))

    def after(self, expression: Value, transition: int) -> Expr:
        """An expression or condition in the state that follows the jump of a transition."""
        tree = expression.sympy if isinstance(expression, Expr) else expression
        return Expr(symbolic.After(tree, range(len(self.chain.graph.rates))[transition]))

    def evaluate(self, expressions: Sequence[Value], states: ArrayLike | None = None) -> Floats:
        """The values of expressions, with a row for each of `states` (by default the start alone)."""
        return self.chain.evaluate(expressions, [self.start] if states is None else states)

    def table(self) -> Table:
        """The transition table: complete, or cut where it hardly matters. Raises `NotApplicable` if it is too large."""
        return self.solver.table(patient=True)

    def rng(self) -> np.random.Generator:
        """A generator for a pilot: fixed by the seed, and independent of everything else."""
        return np.random.default_rng(self.session.new_key())

    def importance(self, choice: Any = None) -> Importance:
        """Resolve a name, an expression, an array or a plugin's object. With no choice, take the best there is."""
        return self.resolver.importance(self, choice)

    def biasing(self, choice: Any = None, importance: Any = None) -> Biasing:
        """Resolve a name or a plugin's object. `importance` is for schemes that follow one."""
        return self.resolver.biasing(self, choice, importance)

    def sampler(self, method: str, *, importance: Any = None, biasing: Any = None, **options: Any) -> Sampler:
        """Set up a registered estimator on this problem, for a plugin's estimator to return or to draw from."""
        return self.resolver.sampler(self, Candidate(method, importance, biasing, options))

    def with_options(self, options: Mapping[str, Any]) -> Problem:
        """The same problem, with what is known of it so far, under some further options."""
        other = replace(self, options={**self.options, **options})
        vars(other).update(chain=self.chain, solver=self.solver, event=self.event)
        return other

    @cached_property
    def chain(self) -> Chain:
        """The model with this payoff, as the engine takes it."""
        return self.dynamics.chain(self.query, Payoff(**self.parts()), self.session)

    @cached_property
    def solver(self) -> Solver:
        """Its tables and their solutions."""
        return self.dynamics.solver(self.chain)


class Resolver(Protocol):
    """Turns choices of method, importance and biasing into objects, for one call."""

    options: Mapping[str, Any]
    """The call's own."""
    earlier: Guide | None
    learned: Guide | None
    """A learned importance to go on from, and the one that this call learned."""

    def importance(self, problem: Problem, choice: Any) -> Importance: ...
    def biasing(self, problem: Problem, choice: Any, importance: Any) -> Biasing: ...
    def sampler(self, problem: Problem, candidate: Candidate) -> BlockSampler: ...
    def candidates(self, problem: Problem) -> list[Candidate]: ...
    def has_found(self, problem: Problem, importance: str) -> bool: ...


class Dynamics(Protocol):
    """One way of moving, for one call. What it lacks, such as a table or a trace, raises `NotApplicable`."""

    default_importance: str
    """For a problem that has no table."""
    default_tilt: tuple[str, str | None]
    """The biasing, and its importance, that `tilt` stands for where it is given no rates."""
    has_ages: bool
    """Whether the chain is only a stand-in, with phases for the ages of clocks."""

    def chain(self, query: Query, payoff: Payoff, session: Session) -> Chain: ...
    def solver(self, chain: Chain) -> Solver: ...

    def cycles(self, rare: Problem, per: Expr, single: bool) -> list[Problem]:
        """Return the problems of a reward and of `per` over a cycle, which begins in one state if `single`."""

    def require_integers(self, subject: str) -> None:
        """Refuse something that needs a chain of integers, for which a stand-in will do."""

    def require_jumps(self, subject: str) -> None:
        """Refuse something that needs the integers to be the whole state."""


ImportanceFunction: TypeAlias = Callable[Concatenate[Problem, ...], Importance | Expr | Floats]
"""Takes a problem. Its keyword-only parameters are options of `estimate`."""
BiasingScheme: TypeAlias = Callable[Concatenate[Problem, ...], Biasing]
"""Takes a problem, and the user's choice of `importance` if it has that parameter. Other keywords are options."""
Estimator: TypeAlias = Callable[Concatenate[Problem, ...], Sampler | Bounds]
"""Takes a problem, and the user's `importance` and `biasing` if it has those parameters. Others are options."""
