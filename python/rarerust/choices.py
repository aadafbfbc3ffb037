"""From the user's choice of method, importance and biasing to the objects that the engine is given."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import NotApplicable, OptionError, PluginError, suggest
from .expressions import Expr
from .learning.fit import Fit
from .plans import Biasing, Bounds, Candidate, Importance, Profile, Sampler
from .registry import Entry, registry
from .sampling import BlockSampler, PluginSampler, blaming

if TYPE_CHECKING:
    from .problem import Problem

_ROLES = ("importance", "biasing")
_GENERAL_OPTIONS = ("rel_error", "max_seconds", "replications", "confidence", "seed", "threads", "max_states")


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
            hint = suggest(name, [*known, *_GENERAL_OPTIONS, "dynamics", "checkpoint", "executor"])
            raise OptionError(f"Method {candidate.method!r} has no option {name!r}.{hint}")


def _is_named(choice: Any, name: str) -> bool:
    return isinstance(choice, str) and choice == name


def _call(kind: str, choice: Any, problem: Problem, offered: Mapping[str, Any]) -> Any:
    """Call a registered function with those of the offered keywords that it takes."""
    function, plugin = _entry(kind, choice)
    name = choice if isinstance(choice, str) else getattr(choice, "__name__", "given")
    with nullcontext() if plugin.startswith("rarerust.") else blaming(f"The {kind} {name!r} of {plugin!r}"):
        return function(problem, **{name: offered[name] for name in _keywords(function) if name in offered})


def importance(problem: Problem, choice: Any) -> Importance:
    """Resolve an importance."""
    if choice is None:
        return _default_importance(problem)
    if isinstance(choice, Fit):
        problem._session.earlier_fit, choice = choice, "learned"
    if isinstance(choice, str):
        return _named_importance(problem, choice)
    found = _call("importance", choice, problem, problem._session.options) if callable(choice) else choice
    return _as_importance(problem, found)


def _named_importance(problem: Problem, name: str) -> Importance:
    """Make an importance once for each set of its options, or fail to once."""
    options = problem._session.options
    given = [options.get(keyword) for keyword in _keywords(_entry("importance", name).function)]
    if (key := (name, *map(id, given))) not in problem._resolved:
        try:
            problem._resolved[key] = _as_importance(problem, _call("importance", name, problem, options)), given
        except NotApplicable as reason:
            problem._resolved[key] = reason, given
    if isinstance(found := problem._resolved[key][0], NotApplicable):
        raise found
    return found


def has_learned(problem: Problem) -> bool:
    """Whether an importance was learned for this problem."""
    return any(key[0] == "learned" and isinstance(found, Importance) for key, (found, _) in problem._resolved.items())


def has_exact_guide(problem: Problem) -> bool:
    """Whether h can be had from the table at a modest cost."""
    if problem._session.dynamics == "on-the-fly":
        return False
    try:
        problem._solver.guide(patient=False)
    except NotApplicable:
        return False
    return True


def is_learned(choice: Any) -> bool:
    """Whether a choice of importance is to be learned, from nothing or from an earlier fit."""
    return isinstance(choice, Fit) or _is_named(choice, "learned")


def _default_importance(problem: Problem) -> Importance:
    """Return the best importance function that needs no help."""
    if has_exact_guide(problem):
        return importance(problem, "exact")
    if problem._session.dynamics != "table":
        with suppress(NotApplicable):
            return importance(problem, "grid" if problem._is_fluid else "learned")
    return importance(problem, "distance")


def _as_importance(problem: Problem, value: Any) -> Importance:
    given = value if isinstance(value, Importance) else Importance(value)
    if isinstance(given.score, Profile | Fit):
        return given
    if isinstance(given.score, np.ndarray):
        return Importance(np.asarray(given.score, dtype=np.float64), given.is_log_probability)
    return Importance(Expr(problem.model._number(given.score, "The importance")), given.is_log_probability)


def biasing(problem: Problem, choice: Any, importance_choice: Any) -> Biasing:
    """Resolve a biasing."""
    found = Biasing() if choice is None else choice
    if not isinstance(found, Biasing):
        found = _call("biasing", choice, problem, {**problem._session.options, "importance": importance_choice})
    if not isinstance(found, Biasing):
        raise PluginError(f"The biasing {choice!r} must return a Biasing, not {type(found).__name__}.")
    if found.guide is not None:
        return Biasing(guide=_as_importance(problem, found.guide), forcing=found.forcing)
    count = len(problem.model.transitions)
    if found.rates is not None and not isinstance(found.rates, np.ndarray) and len(found.rates) != count:
        raise OptionError(f"The biasing has {len(found.rates)} rates, but the model has {count} transitions.")
    return found


def estimator(problem: Problem, candidate: Candidate) -> BlockSampler | Bounds:
    """Set up an estimator. Meanwhile its options, over those of the call, go to the importance and the biasing."""
    session, outer = problem._session, problem._session.options
    offered = {**candidate.options, "importance": candidate.importance, "biasing": candidate.biasing}
    session.options = {**outer, **candidate.options}
    try:
        made = _call("method", candidate.method, problem, offered)
    finally:
        session.options = outer
    if isinstance(made, Bounds):
        if problem._entrances is not None:
            raise NotApplicable(
                f"Method {candidate.method!r} computes a cycle from one state, and here no state recurs often. "
                'With dynamics="table" cycles begin at one all the same.'
            )
        return made
    if not isinstance(made, Sampler):
        raise PluginError(f"The method {candidate.method!r} must return a Sampler, not {type(made).__name__}.")
    made = made if isinstance(made, BlockSampler) else PluginSampler(made, session, candidate.method)
    made = made.over_cycles(problem)
    if candidate.method not in ("auto", "simulate"):
        made.method, made.description = candidate.method, str(candidate)
    return made


def sampler(problem: Problem, candidate: Candidate) -> BlockSampler:
    """Set up an estimator that must sample."""
    check(candidate)
    made = estimator(problem, candidate)
    if isinstance(made, Bounds):
        raise NotApplicable(f"Method {candidate.method!r} computes the answer, and has no replications to draw.")
    return made
