"""From the user's choice of method, importance and biasing to the objects that the engine is given."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..chain.bounds import Bounds, Profile
from ..chain.solver import Solver
from ..errors import NotApplicable, OptionError, PluginError, suggest
from ..hooks import blaming
from ..language.expressions import Expr
from ..session import SETTINGS, UNLIMITED
from ..simulation.batches import Batches
from ..simulation.problem import Problem
from ..simulation.samplers import BlockSampler, PluginSampler
from ..simulation.schemes import Biasing, Candidate, Guide, Importance, Sampler
from ..simulation.walk import EngineSampler, Walk
from .registry import Entry, registry

_ROLES = ("importance", "biasing")
_LEAST_BATCH, _GUIDED_COST = 4, 20
"""A batch costs about as much as the cycles that it skips, and a guided cycle as much as this many of those."""


def _keywords(function: Callable[..., Any]) -> list[str]:
    """The names of a function's parameters after the problem."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    return [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD]


def _entry(kind: str, choice: Any) -> Entry:
    return Entry(choice, getattr(choice, "__module__", "")) if callable(choice) else registry().find(kind, choice)


def check(candidate: Candidate) -> None:
    """Refuse unknown names and options, before any work is done."""
    known = _keywords(registry().find("method", candidate.method).function)
    for role in _ROLES:
        if (choice := getattr(candidate, role)) is None or (role == "biasing" and _is_named(choice, "none")):
            continue
        if isinstance(choice, str) or callable(choice):
            known += [name for name in _keywords(_entry(role, choice).function) if name not in _ROLES]
        if role not in known:
            users = [name for name, entry in registry().entries["method"].items() if role in _keywords(entry.function)]
            raise OptionError(f"Method {candidate.method!r} takes no {role}. These do: {', '.join(users)}.")
    for name in candidate.options:
        if name not in known:
            hint = suggest(name, [*known, *SETTINGS, "checkpoint", "executor"])
            raise OptionError(f"Method {candidate.method!r} has no option {name!r}.{hint}")


def _is_named(choice: Any, name: str) -> bool:
    return isinstance(choice, str) and choice == name


def _call(kind: str, choice: Any, problem: Problem, offered: Mapping[str, Any]) -> Any:
    """Call a registered function with those of the offered keywords that it takes."""
    function, plugin = _entry(kind, choice)
    name = choice if isinstance(choice, str) else getattr(choice, "__name__", "given")
    with nullcontext() if plugin.startswith("rarerust.") else blaming(f"The {kind} {name!r} of {plugin!r}"):
        return function(problem, **{name: offered[name] for name in _keywords(function) if name in offered})


class Resolver:
    """The `Resolver` of one call, which looks names up in the registry."""

    def __init__(self, options: Mapping[str, Any], earlier: Guide | None = None) -> None:
        self.options, self.earlier = options, earlier
        self.learned: Guide | None = None
        self._found: WeakKeyDictionary[Solver, dict[tuple[Any, ...], tuple[Importance | str, list[Any]]]]
        self._found = WeakKeyDictionary()
        """For each problem, each importance or the reason for none, by its name and the ids of the options kept."""

    def importance(self, problem: Problem, choice: Any) -> Importance:
        """Resolve an importance. With no choice, return the best that needs no help."""
        if isinstance(choice, Guide):
            self.earlier, choice = choice, choice.source
        if isinstance(choice, str):
            return self._named(problem, choice)
        if choice is not None:
            return _as_importance(
                problem, _call("importance", choice, problem, problem.options) if callable(choice) else choice
            )
        if problem.solver.cheap_guide() is not None:
            return self._named(problem, "exact")
        if problem.session.dynamics != "table":
            with suppress(NotApplicable):
                return self._named(problem, problem.dynamics.default_importance)
        return self._named(problem, "distance")

    def _named(self, problem: Problem, name: str) -> Importance:
        """Make an importance once, or fail to once, since several candidates may want one that is costly to find."""
        known = self._found.setdefault(problem.solver, {})
        given = [problem.options.get(keyword) for keyword in _keywords(_entry("importance", name).function)]
        if (key := (name, *map(id, given))) not in known:
            try:
                known[key] = _as_importance(problem, _call("importance", name, problem, problem.options)), given
            except NotApplicable as reason:
                known[key] = str(reason), given
                raise
        if isinstance(found := known[key][0], str):
            raise NotApplicable(found)
        return found

    def has_found(self, problem: Problem, importance: str) -> bool:
        """Whether the importance of this name was made for the problem."""
        known = self._found.get(problem.solver, {}).items()
        return any(key[0] == importance and isinstance(found, Importance) for key, (found, _) in known)

    def biasing(self, problem: Problem, choice: Any, importance: Any) -> Biasing:
        """Resolve a biasing."""
        found = Biasing() if choice is None else choice
        if not isinstance(found, Biasing):
            found = _call("biasing", choice, problem, {**problem.options, "importance": importance})
        if not isinstance(found, Biasing):
            raise PluginError(f"The biasing {choice!r} must return a Biasing, not {type(found).__name__}.")
        if found.guide is not None:
            return Biasing(guide=_as_importance(problem, found.guide), forcing=found.forcing)
        count = len(problem.model.transitions)
        if found.rates is not None and not isinstance(found.rates, np.ndarray) and len(found.rates) != count:
            raise OptionError(f"The biasing has {len(found.rates)} rates, but the model has {count} transitions.")
        return found

    def sampler(self, problem: Problem, candidate: Candidate) -> BlockSampler:
        """Set up an estimator that must sample."""
        check(candidate)
        if isinstance(made := estimator(problem, candidate), Bounds):
            raise NotApplicable(f"Method {candidate.method!r} computes the answer, and has no replications to draw.")
        return made

    def candidates(self, problem: Problem) -> list[Candidate]:
        """Return what the plugins offer to `auto`."""
        return registry().candidates(problem)


def _as_importance(problem: Problem, value: Any) -> Importance:
    given = value if isinstance(value, Importance) else Importance(value)
    if isinstance(given.score, Profile | Guide):
        return given
    if isinstance(given.score, np.ndarray):
        return Importance(np.asarray(given.score, dtype=np.float64), given.is_log_probability)
    return Importance(Expr(problem.model.as_number(given.score, "The importance")), given.is_log_probability)


def estimator(problem: Problem, candidate: Candidate) -> BlockSampler | Bounds:
    """Set up an estimator. Its options, over those of the call, also go to the importance and the biasing."""
    offered = {**candidate.options, "importance": candidate.importance, "biasing": candidate.biasing}
    made = _call("method", candidate.method, problem.with_options(candidate.options), offered)
    if isinstance(made, Bounds):
        if problem.entrances is not None:
            raise NotApplicable(
                f"Method {candidate.method!r} computes a cycle from one state, and here no state recurs often. "
                'With dynamics="table" cycles begin at one all the same.'
            )
        return made
    if not isinstance(made, Sampler):
        raise PluginError(f"The method {candidate.method!r} must return a Sampler, not {type(made).__name__}.")
    sampler = over_cycles(
        problem, made if isinstance(made, BlockSampler) else PluginSampler(made, problem.session, candidate.method)
    )
    if candidate.method not in ("auto", "simulate"):
        sampler.method, sampler.description = candidate.method, str(candidate)
    return sampler


def over_cycles(problem: Problem, sampler: BlockSampler) -> BlockSampler:
    """Return the sampler for a problem whose paths may start from stationary entrances."""
    if (entrances := problem.entrances) is None:
        return sampler
    if isinstance(sampler, EngineSampler):
        count = max(entrances.memory // (_GUIDED_COST if sampler.widens else 1), _LEAST_BATCH)
        plain = Walk(sampler.walk.problem, on_the_fly=True).recipe
        return Batches(sampler, plain, entrances.rows, entrances.memory, count)
    # Only the engine's samplers know the entrances, so one that has the engine take no step begins at the start.
    if isinstance(sampler, PluginSampler) and sampler.draw(np.random.default_rng(0), 1, UNLIMITED)[1] == 1:
        sampler.doubts = (
            f"No state recurs often, and the sampler of {sampler.method!r} begins every cycle in the same one, so it "
            'is biased. Use a built-in method, or dynamics="table" for cycles that do begin in one state.',
        )
    return sampler
