"""A query's rare problem with an importance function, as the pictures look at it."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _engine
from ..api.call import whole_chain
from ..api.resolver import Resolver
from ..arrays import Floats, Ints
from ..chain.bounds import Profile
from ..errors import NotApplicable
from ..language.expressions import Expr
from ..language.queries import Query
from ..reduction.measures import reduce
from ..session import Session
from ..simulation.problem import Problem
from ..simulation.schemes import Guide, Importance
from ..simulation.walk import Walk

SECONDS = 20


class Scene:
    """With no `choice` of importance, it is `exact` where that is cheap, and otherwise `distance`."""

    def __init__(self, query: Query, choice: Any, session: Session, options: Mapping[str, Any] | None = None) -> None:
        self.query, self.choice, self.session, self.options = query, choice, session, options or {}

    @contextmanager
    def in_time(self) -> Iterator[None]:
        """Wrap all work on the scene in this."""
        try:
            yield
        except _engine.OutOfTime:
            raise NotApplicable(f"The picture was not ready within {self.session.max_seconds:g} s.") from None

    @cached_property
    def problem(self) -> Problem:
        """The rare part of the query."""
        problem = reduce(whole_chain(self.query, self.session, Resolver(self.options))).problems[0]
        if not problem.prize:  # a mean time that is not cut into cycles
            problem = replace(problem, prize=1, running=None)
        if problem.chain.evident_log() is not None or problem.solver.is_zero():
            raise NotApplicable("The answer is plain from the start, so there is no way to the event to show.")
        return problem

    @cached_property
    def reach(self) -> Problem:
        """The problem of getting to the event at all."""
        problem = self.problem
        if not problem.has_rewards:
            return problem
        return replace(problem, target=problem.event, running=None, at_end=None, landmark=None)

    @cached_property
    def importance(self) -> Importance:
        """The importance function."""
        if isinstance(self.choice, Guide):
            return Importance(self.choice, is_log_probability=True)
        return self.problem.importance(self._default if self.choice is None else self.choice)

    @cached_property
    def _default(self) -> str:
        return "distance" if self.problem.solver.cheap_guide() is None else "exact"

    @property
    def unit(self) -> float:
        """What scores are divided by on a picture, where a logarithm is to base ten."""
        return math.log(10) if self.importance.is_log_probability else 1.0

    @property
    def label(self) -> str:
        """What an axis calls the importance."""
        choice = self._default if self.choice is None else self.choice
        choice = choice.source if isinstance(choice, Guide) else choice
        named = f"{choice} importance" if isinstance(choice, str) else "importance"
        return f"{named} (log₁₀ h)" if self.importance.is_log_probability else named

    def plane(self, columns: list[int], points: Ints) -> tuple[Ints, Floats]:
        """Return a state for each pair of values of two variables, and its score, which is NaN if there is none.

        The other variables are as at the start or, on a table, as in the state that is the fewest jumps from it.
        """
        problem, score = self.problem, self.importance.score
        states = np.tile(np.array(problem.start, dtype=np.int32), (len(points), 1))
        states[:, columns] = points
        if isinstance(score, Expr | Guide):
            return states, Walk(problem, self.importance, on_the_fly=True).scores_at(states)
        table, scores = problem.table(), score.scores[:, -1] if isinstance(score, Profile) else score
        if scores.shape != (len(table),):
            raise NotApplicable(f"The importance has the shape {scores.shape}, but the table has {len(table)} states.")
        usable = np.flatnonzero(~table.is_frontier & ~table.is_stopped)
        known, firsts = np.unique(_keys(table.states[usable][:, columns]), return_index=True)
        places = np.minimum(np.searchsorted(known, _keys(points)), len(known) - 1)
        found, rows = known[places] == _keys(points), usable[firsts[places]]
        return np.where(found[:, None], table.states[rows], states), np.where(found, scores[rows], np.nan)


def _keys(pairs: Ints) -> NDArray[np.int64]:
    return np.asarray(pairs.astype(np.int64) @ np.array([2**32, 1]))
