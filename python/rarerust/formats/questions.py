"""From properties to queries. A property that cannot be answered becomes a query that says why."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import sympy

from ..errors import ModelError, suggest
from ..language import symbolic
from ..language.arithmetic import ExpressionGraph
from ..language.expressions import Expr, where
from ..language.model import Model
from ..language.properties import Complement, Filtered, Stepped, Window
from ..language.queries import (
    Cumulative,
    Eventual,
    MeanTimeTo,
    Query,
    Reach,
    Refused,
    RewardUntil,
    Until,
    ValueAt,
    ceiling,
)
from ..language.symbolic import Step, Tree
from . import terms
from .declarations import DEADLOCK, Context, LoadedModel, counted
from .network import Expectation, Filter, Network, Opposite, Path, Property, Question, Reward, Sheet
from .terms import Term
from .text import PlacedError, at, warn


def with_sheet(model: Model, sheet: Sheet, parameters: Mapping[str, Any]) -> LoadedModel:
    """Return a model that was just read, with the sheet's properties as its only queries."""
    context = (isinstance(model, LoadedModel) and model.context) or _context_for(model)
    context.scope.unset -= {constant.name for constant in sheet.constants}  # JANI lists those of its properties too
    context.declare(sheet, parameters)
    context.check(sheet)
    context.model.forget_queries()
    ask(context, sheet.properties)
    return context.model


def _context_for(original: Model) -> Context:
    """Work on a copy, as the model of a Python file may belong to a module that outlives this load."""
    model = LoadedModel(original.name, strict=False)
    vars(model).update(vars(copy.deepcopy(original)))
    context = Context(model, Network(place=model.name, name=model.name))
    context.scope.known.update(model.symbols)
    del context.scope.built_in[terms.label("deadlock")]
    return context


def ask(context: Context, properties: Iterable[Property]) -> None:
    """Add a query for each property."""
    model = context.model
    for place, name, question in properties:
        if name in model.queries:
            raise PlacedError(place, f"There are two properties called {name!r}.")
        try:
            with at(place):
                model.keep(model.from_all_starts(_Asker(context, place, name).query(question)))
        except PlacedError as error:
            position, cause = error.args
            model.keep(Refused(model, name, {}, f"{position}: Property {name!r}: {cause}"))


class _Asker:
    def __init__(self, context: Context, place: str, name: str) -> None:
        self.context, self.model, self.scope, self.place, self.name = context, context.model, context.scope, place, name

    def query(self, question: Question) -> Query:
        match question:
            case Path():
                return self._path(question)
            case Expectation():
                return self.model.in_own_time(self._expectation(question))
            case Opposite(Opposite(inner)):
                return self.query(inner)
            case Opposite(Path() | Expectation("long run", Reward()) as inner):
                if isinstance(query := self.query(inner), Eventual) and ceiling(query) > 1:
                    raise ModelError("One minus a reward is not supported, only one minus a probability.")
                return self._make(Complement, query)
            case Opposite(inner):
                raise inner if isinstance(inner, Exception) else ModelError("Only a P or an S can be taken from 1.")
            case Filter(inner, states, way):
                if isinstance(query := self.query(inner), Filtered):
                    raise ModelError("A filter inside a filter is not supported.")
                if states.name == terms.label("init"):
                    return query if self.model.starts is None else self._make(Filtered, query, None, way)
                return self._make(Filtered, query, self._condition(states, "The filter"), way)
        raise question

    def _make(self, kind: type[Query], *arguments: Any) -> Query:
        return kind(self.model, self.name, {}, *arguments)

    def _condition(self, term: Term, what: str) -> Tree:
        return self.model.as_condition(self.scope.condition(term, what), what)

    def _time(self, term: Term | None, shift: int = 0) -> Tree | None:
        if term is None:
            return None
        time = self.scope.number(term, "A time")
        return self.model.as_constant(time + shift if shift else time, "The time")

    def _path(self, path: Path) -> Query:
        self.scope.require([path.left, path.right, path.earliest, path.latest])
        left, goal = (self._condition(term, "A side of an until") for term in (path.left, path.right))
        after, short = path.left_out if path.in_steps or self.model.idle is not None else (0, 0)
        earliest, latest = self._time(path.earliest, +after), self._time(path.latest, -short)
        before = None if left is sympy.true else _negation(left)
        if earliest is None or earliest is symbolic.ZERO:
            query = (
                self._make(Reach, goal, None, latest)
                if before is None
                else self._make(Until, goal, before, latest, goal)
            )
        elif before is None and earliest == latest:
            query = self._make(ValueAt, symbolic.indicator(goal), latest)
        else:
            query = self._make(Window, goal, before, earliest, latest)
        if not path.in_steps or self.model.idle is not None:
            return self.model.in_own_time(query)
        if self.model.clocks or not self.context.network.syncs:
            raise ModelError("Steps can be counted only in a PRISM, JANI or SBML model that has no clocks.")
        return self._make(Stepped, query, self.context.idle_rate().sympy)

    def _expectation(self, question: Expectation) -> Query:
        mode, reward = question.mode, self._find(question.reward)
        if mode == "instant":
            reward = Reward(reward.running)
        on_actions = [term for _, term in reward.on_action]
        self.scope.require([question.end, reward.running, reward.on_step, reward.on_exit, *on_actions])
        if reward.by_default:
            reward = self._settled(reward)
        rate = self.model.as_number(sum(self._rates(reward), Expr(symbolic.ZERO)), "The reward")
        if mode == "long run":
            return self._make(Eventual, rate, None)
        if mode == "until" and question.end is not None:
            target = self._condition(question.end, "The target")
            return self._make(MeanTimeTo, target) if rate is symbolic.ONE else self._make(RewardUntil, rate, target)
        return self._make(ValueAt if mode == "instant" else Cumulative, rate, self._time(question.end))

    def _find(self, reward: Reward | str | int) -> Reward:
        rewards = self.context.network.rewards
        if isinstance(reward, str):
            if reward not in (by_name := {name: each for name, each in rewards if name}):
                raise ModelError(f"The model has no reward structure {reward!r}.{suggest(reward, by_name)}")
            return by_name[reward]
        if isinstance(reward, int):
            if not 1 <= reward <= len(rewards):
                raise ModelError(f"The model has no reward structure number {reward}: it has {len(rewards)}.")
            return rewards[reward - 1][1]
        return reward

    def _settled(self, reward: Reward) -> Reward:
        """Leave out the steps if they earn nothing. Warn if even those earn that assign to no transient variable."""
        assert reward.on_step is not None
        unassigned = self.context.on_edge.expression(reward.on_step)
        graph = ExpressionGraph(self.model.leaves)
        if unassigned.is_condition:
            return Reward(reward.running)
        if all(_vanishes(amount.sympy, graph) for _, _, amount in self._steps(reward.on_step)):
            return Reward(reward.running)
        if not _vanishes(unassigned.sympy, graph) and self.model.value_if_constant(unassigned.sympy, {}) != 0:
            warn(
                self.place,
                f"Property {self.name!r} earns its reward on every step as well as over time, as in Storm. "
                'For time alone, give a JANI property "accumulate": ["time"].',
            )
        return reward

    def _rates(self, reward: Reward) -> Iterator[Expr]:
        """Yield what is earned per unit of time. In the mean, a transition earns its reward times its rate."""
        if reward.running is not None:
            yield counted(self.scope.expression(reward.running))
        for guard, rate, amount in self._impulses(reward):
            if amount.sympy is not symbolic.ZERO:
                yield rate * amount if guard.sympy is sympy.true else where(guard, rate * amount, 0)

    def _impulses(self, reward: Reward) -> Iterator[tuple[Expr, Expr, Expr]]:
        firings = self.context.firings
        for action, term in reward.on_action:
            amount = self.scope.number(term, "A reward")
            yield from ((each.guard, each.rate, amount) for each in firings if each.action == action)
        if reward.on_exit is not None:
            amount = counted(self.scope.expression(reward.on_exit))
            yield from ((each.guard, each.rate, amount) for each in firings)
        if reward.on_step is not None:
            yield from self._steps(reward.on_step)

    def _steps(self, reward: Term) -> Iterator[tuple[Expr, Expr, Expr]]:
        """A step earns the value after all its assignments."""
        scope = self.context.on_edge
        if labels := (read := scope.needs([reward])) & scope.built_in.keys():
            raise ModelError(f"A reward for steps is not supported if it depends on {min(labels)}.")
        unassigned = scope.expression(reward)
        for each in (firing for firing in self.context.firings if firing.action != DEADLOCK):
            assigned = self.context.outcome(each.assignments, read)
            amount = scope.with_values(assigned).expression(reward) if assigned else unassigned
            yield each.guard, each.rate, counted(amount)


def _vanishes(amount: Tree, graph: ExpressionGraph) -> bool:
    """Whether a number is evidently zero, whatever the state and the parameters."""

    def expand(tree: Tree) -> Step[bool]:
        parts = symbolic.arguments(tree)
        if tree.is_Add or tree.is_Mul:
            return parts, all if tree.is_Add else any
        if isinstance(tree, symbolic.Where):
            test = graph.literal(graph.lower(parts[0]))
            return parts[1:] if test is None else [parts[1 if test else 2]], all
        return (), lambda _: graph.literal(graph.lower(tree)) == 0

    return symbolic.fold(amount, expand, {})


def _negation(condition: Tree) -> Tree:
    return condition.args[0] if isinstance(condition, sympy.Not) else symbolic.build(sympy.Not, condition)
