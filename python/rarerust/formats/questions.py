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
from ..language.queries import Cumulative, RewardUntil, Until
from ..language.symbolic import Step, Tree
from . import terms
from .declarations import Context, LoadedModel, counted
from .network import Expectation, Network, Path, Property, Reward, Sheet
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
    model, asker = context.model, _Asker(context)
    for place, name, question in properties:
        if name in model.queries:
            raise PlacedError(place, f"There are two properties called {name!r}.")
        try:
            with at(place):
                if isinstance(question, Exception):
                    raise question
                if isinstance(question, Path):
                    asker.path(name, question)
                else:
                    asker.expectation(place, name, question)
        except PlacedError as error:
            position, cause = error.args
            model.refuse(name, f"{position}: Property {name!r}: {cause}")


class _Asker:
    def __init__(self, context: Context) -> None:
        self.context, self.model, self.scope = context, context.model, context.scope

    def path(self, name: str, path: Path) -> None:
        self.scope.require(path)
        left, right = (self.scope.condition(term, "A side of an until") for term in (path.left, path.right))
        earliest, latest = (
            self.scope.number(term, "A time") if term else None for term in (path.earliest, path.latest)
        )
        anywhere = left.sympy is sympy.true
        if earliest is not None and earliest.sympy is not symbolic.ZERO:
            if not (anywhere and latest is not None and earliest.sympy == latest.sympy):
                raise ModelError("A lower time bound is not supported, other than in F[t,t].")
            self.model.value_at(right, latest, name=name)
        elif anywhere:
            self.model.reach(right, within=latest, name=name)
        else:
            goal, before = (self.model.as_condition(side, "A side of an until") for side in (right, _negation(left)))
            within = None if latest is None else self.model.as_constant(latest, "The time bound")
            self.model.ask(Until, name, goal, before, within, goal)

    def expectation(self, place: str, name: str, question: Expectation) -> None:
        mode, reward, model = question.mode, self._find(question.reward), self.model
        if mode == "instant":
            reward = Reward(reward.running)
        on_actions = [term for _, term in reward.on_action]
        self.scope.require([question.end, reward.running, reward.on_step, reward.on_exit, *on_actions])
        if reward.by_default:
            reward = self._settled(place, name, reward)
        rate = sum(self._rates(reward), Expr(symbolic.ZERO))
        if question.end is None:
            model.long_run(rate, name=name)
        elif mode == "until":
            target = self.scope.condition(question.end, "The target")
            if rate.sympy is symbolic.ONE:
                model.mean_time_to(target, name=name)
            else:
                model.ask(
                    RewardUntil, name, model.as_number(rate, "The reward"), model.as_condition(target, "The target")
                )
        elif mode == "instant":
            model.value_at(rate, self.scope.number(question.end, "A time"), name=name)
        else:
            time = self.scope.number(question.end, "A time")
            model.ask(Cumulative, name, model.as_number(rate, "The reward"), model.as_constant(time, "The time"))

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

    def _settled(self, place: str, name: str, reward: Reward) -> Reward:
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
                place,
                f"Property {name!r} earns its reward on every step as well as over time, as in Storm. "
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
        for each in self.context.firings:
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


def _negation(condition: Expr) -> Expr:
    return Expr(condition.sympy.args[0]) if isinstance(condition.sympy, sympy.Not) else ~condition
