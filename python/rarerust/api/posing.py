"""Queries that are not about a chain. A plugin brings a sampler, and rarerust the seeds, stopping rule and result."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ..chain.bounds import Bounds
from ..errors import NotApplicable, PluginError
from ..hooks import blaming
from ..language.arithmetic import ExpressionGraph
from ..language.expressions import Value
from ..language.model import Model
from ..language.queries import Query
from ..runs.run import Run
from ..runs.stream import Stream
from ..session import Session
from ..simulation.samplers import ComposedSampler, PluginSampler
from ..simulation.schemes import Candidate, Sampler


class Setting:
    """What one call of `estimate` hands to a question."""

    def __init__(self, query: Query, session: Session) -> None:
        self._query, self._session = query, session

    def value(self, constant: Value, what: str = "A value") -> float:
        """A number or an expression of the parameters, at the query's values. `what` starts an error message."""
        model = self._query.model
        return ExpressionGraph(model.leaves).constant_value(model.as_constant(constant, what), self._query.parameters)

    def spend(self, steps: int) -> None:
        """Count steps of work, and end the run if its time is up. A sampler calls this in every long loop."""
        self._session.pilot_steps += int(steps)
        self._session.budget()

    def note(self, text: str) -> None:
        """Add a sentence to the result's explanation."""
        self._session.notes.append(text)


@dataclass(frozen=True, eq=False)
class Plan:
    """The answer is exp(`log_scale`) times the mean of `sampler`."""

    method: str
    """The name that the result shows. The user may ask for it, for `auto` or for `simulate`."""
    sampler: Sampler
    log_scale: float = 0.0


@runtime_checkable
class Question(Protocol):
    """Something to estimate. Its `str` is how the query prints."""

    def plan(self, setting: Setting, /) -> Plan | Bounds:
        """Return how to estimate it, or the answer if that is known."""


def pose(model: Model, question: Question, *, name: str | None = None) -> Query:
    """Add a query to a model, which need have nothing but the parameters that the question uses."""
    if not isinstance(model, Model):
        raise PluginError(f"A question is posed of a Model, not of {type(model).__name__}.")
    if not isinstance(question, Question):
        raise PluginError(f"A question needs the method plan, which {type(question).__name__} lacks.")
    return model.ask(Posed, name, question)


@dataclass(frozen=True, eq=False, repr=False)
class Posed(Query):
    """A plugin's question."""

    question: Question
    verb = "question"
    is_of_chain = False

    def _call(self) -> str:
        return str(self.question)

    def run(self, candidate: Candidate, session: Session) -> Run:
        """Return the run that answers it."""
        if candidate.importance is not None or candidate.biasing is not None or candidate.options:
            raise NotApplicable(f"Query {self.name!r} takes a method, but no importance, biasing or further options.")
        with blaming(f"Query {self.name!r}"):
            plan = self.question.plan(Setting(self, session))
        if isinstance(plan, Bounds):
            return Run([plan], sum, session)
        if not (isinstance(plan, Plan) and math.isfinite(plan.log_scale)):
            raise PluginError(f"The plan of query {self.name!r} must be Bounds, or a Plan with a finite log_scale.")
        if candidate.method not in ("auto", "simulate", plan.method):
            raise NotApplicable(f"Query {self.name!r} is answered by {plan.method}, not by {candidate.method}.")
        sampler = PluginSampler(plan.sampler, session, plan.method)
        sampler.block_steps = ComposedSampler.block_steps  # as its steps are counted, where an estimator's need not be
        return Run([Stream(sampler, session.new_key())], lambda logs: plan.log_scale + logs[0], session)
