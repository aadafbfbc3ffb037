"""One expectation over the paths of a chain: what importance functions, biasing schemes and estimators work on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from . import choices, symbolic
from .compiler import Compiler
from .errors import NotApplicable
from .expressions import Expr, Value
from .fluid.compiler import FluidCompiler, FluidSolver
from .plans import Biasing, Candidate, Floats, Importance, Sampler
from .solution import Solver

if TYPE_CHECKING:
    from .cycles import Entrances
    from .model import Model
    from .queries import Query
    from .session import Session
    from .table import Table

NEVER, UNIT = Expr(sympy.false), Expr(symbolic.ONE)


@dataclass(frozen=True, eq=False)
class Problem:
    """The expected total that a path from `start` *earns*. Every query is reduced to one or a few of these.

    A path earns `prize` (1 or 0) on reaching `target`, and ends. It also ends on entering `before`, or at the time
    `horizon`. On the way it earns `running` per unit of time, and at the horizon it earns `at_end`.
    """

    query: Query
    start: tuple[int, ...]
    _session: Session = field(repr=False)
    _: KW_ONLY
    target: Expr = NEVER
    prize: int = 1
    before: Expr = NEVER
    running: Expr | None = None
    at_end: Expr | None = None
    horizon: float = math.inf
    _landmark: Expr | None = None
    """What `event` should be, where the rewards are too tangled to tell."""
    _entrances: Entrances | None = None
    """If set, paths start from the stationary entrances into `before`, of which `start` is just one."""
    _is_denominator: bool = False
    """Whether it is the cycle by which a rare one is divided."""
    _is_solved: bool = False
    """Whether only the table can be trusted with it, whatever the method."""
    _levels: tuple[float, ...] = ()
    """Where the fluids start, if not at their initial values."""

    @property
    def model(self) -> Model:
        """The query's model."""
        return self.query.model

    @cached_property
    def event(self) -> Expr:
        """The condition that a path must get to in order to earn anything."""
        if self._landmark is not None:
            return self._landmark
        rewards = [symbolic.support(reward.sympy) for reward in (self.running, self.at_end) if reward is not None]
        return Expr(symbolic.join(sympy.Or, [self.target.sympy, *rewards] if self.prize else rewards))

    @property
    def time_left(self) -> Expr:
        """The time until the horizon, for an importance or a biasing to depend on."""
        if self.horizon == math.inf:
            raise NotApplicable("The problem has no horizon.")
        return Expr(symbolic.TIME_LEFT)

    def rate(self, transition: int) -> Expr:
        """The rate of a transition, by index: zero where its guard fails or its jump would leave the bounds."""
        return Expr(symbolic.Rate(range(len(self._compiler.graph.rates))[transition]))

    def after(self, expression: Value, transition: int) -> Expr:
        """An expression or condition in the state that follows the jump of a transition."""
        tree = expression.sympy if isinstance(expression, Expr) else expression
        return Expr(symbolic.After(tree, range(len(self._compiler.graph.rates))[transition]))

    def evaluate(self, expressions: Sequence[Value], states: ArrayLike | None = None) -> Floats:
        """The values of expressions, with a row for each of `states` (by default the start alone)."""
        return self._compiler.evaluate(expressions, [self.start] if states is None else states)

    def table(self) -> Table:
        """The transition table: complete, or cut where it hardly matters. Raises `NotApplicable` if it is too large."""
        return self._solver.table(patient=True)

    def rng(self) -> np.random.Generator:
        """A generator for a pilot: fixed by the seed, and independent of everything else."""
        return np.random.default_rng(self._session.new_key())

    def importance(self, choice: Any = None) -> Importance:
        """Resolve a name, an expression, an array or a plugin's object. With no choice, take the best there is."""
        return choices.importance(self, choice)

    def biasing(self, choice: Any = None, importance: Any = None) -> Biasing:
        """Resolve a name or a plugin's object. `importance` is for schemes that follow one."""
        return choices.biasing(self, choice, importance)

    def sampler(self, method: str, *, importance: Any = None, biasing: Any = None, **options: Any) -> Sampler:
        """Set up a registered estimator on this problem, for a plugin's estimator to return or to draw from."""
        return choices.sampler(self, Candidate(method, importance, biasing, options))

    @cached_property
    def _compiler(self) -> Compiler:
        return FluidCompiler(self) if self._is_fluid else Compiler(self)

    @cached_property
    def _solver(self) -> Solver:
        self._session.solving.append(self)
        return FluidSolver(self) if self._is_fluid else Solver(self)

    @cached_property
    def _resolved(self) -> dict[tuple[Any, ...], tuple[Importance | NotApplicable, list[Any]]]:
        """Importance functions by name and the ids of their options, which are kept so that the ids stay theirs."""
        return {}

    def _forget(self) -> None:
        for name in ("_solver", "_resolved"):
            vars(self).pop(name, None)

    @property
    def _is_fluid(self) -> bool:
        return bool(self.model.fluids)

    @property
    def _has_rewards(self) -> bool:
        return self.running is not None or self.at_end is not None

    def _evident_log(self) -> float | None:
        """The logarithm of the answer, if it follows from the start alone."""
        in_target, value = self.evaluate([self.target, 0 if self.at_end is None else self.at_end])[0]
        if not in_target and self.horizon > 0:
            return None
        if not 0 <= value < math.inf:
            raise self._compiler.invalid(self.start)
        value = self.prize if in_target else value
        return math.log(value) if value else -math.inf
