"""Hashes that tell whether a call in another process asks the same question in the same way.

Checkpoints hold them, so what they are made of is a stored format. The tables here fix its words, whatever the code's.
"""

import hashlib
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy

from ..chain.bounds import Profile
from ..formats.declarations import LoadedModel
from ..language import queries, symbolic
from ..language.declarations import Clock, Declarations, Fluid, Transition, Variable
from ..language.delays import Delay
from ..language.expressions import Expr
from ..language.model import Model
from ..language.queries import Query
from ..language.symbolic import Step, Tree
from ..methods.coarse.guide import CoarseGuide
from ..methods.learning.features import Axis, Factor
from ..methods.learning.fit import Fit
from ..methods.learning.splines import Grid
from ..methods.learning.terms import Term
from ..runs.codec import Stored
from ..session import Session
from ..simulation.schemes import Biasing, Candidate, Importance
from .posing import Posed

_CLASSES = (
    Stored(Variable, "Variable", "name symbol initial low high"),
    Stored(Fluid, "Fluid", "name symbol initial low high drift"),
    Stored(Transition, "Transition", "name rate jump when kind"),
    Stored(Clock, "Clock", "name delay jump when resume kind"),
    Stored(Delay, "Delay", "name arguments"),
    Stored(Candidate, "Candidate", "method importance biasing options"),
    Stored(Importance, "Importance", "score is_log_probability"),
    Stored(Biasing, "Biasing", "rates guide forcing"),
    Stored(Profile, "Profile", "times scores"),
    Stored(Fit, "Fit", "model event terms edges doubt"),
    Stored(CoarseGuide, "CoarseGuide", "log_start"),
    Stored(Term, "Term", "axes grids tables levels log_value"),
    Stored(Axis, "Axis", "expression low high unit shifts"),
    Stored(Factor, "Factor", "axes timed"),
    Stored(Grid, "Grid", "low unit size"),
)
_QUERIES = (
    Stored(queries.Reach, "reach", "target before within"),
    Stored(queries.ValueAt, "value_at", "reward time"),
    Stored(queries.TimeAverage, "time_average", "reward within"),
    Stored(queries.LongRun, "long_run", "reward per"),
    Stored(queries.MeanTimeTo, "mean_time_to", "target"),
    Stored(queries.MeanTimeBetween, "mean_time_between", "target"),
    Stored(queries.Cumulative, "cumulative", "reward within"),
    Stored(queries.RewardUntil, "reward_until", "reward target"),
    Stored(Posed, "question", "question"),
    Stored(Query, "query", ""),
)
_HEADS = {symbolic.Where: "Where", symbolic.Minimum: "Minimum", symbolic.Maximum: "Maximum"}
_HEADS |= {symbolic.After: "After", symbolic.Rate: "Rate"}


def digests(query: Query, candidate: Candidate, session: Session) -> dict[str, str]:
    """Return a hash of each thing that a plan depends on, under the words that a message has for it."""
    kind, hasher = next(entry for entry in _QUERIES if isinstance(query, entry.kind)), _Hasher()
    parts = {
        "another model": _chain(query.model),
        "other parameter values": query.parameters,
        "another query": (kind.word, kind.state(query)),
        "another method, importance, biasing or option": candidate,
        "another max_states or dynamics": (session.max_states, session.dynamics),
    }
    return {words: hasher.digest(part) for words, part in parts.items()}


def _chain(model: Declarations) -> dict[str, Any]:
    """The declarations, and any attributes that the user has added."""
    ours = vars(LoadedModel("model", strict=False) if isinstance(model, LoadedModel) else Model())
    parts = {name: part for name, part in vars(model).items() if name not in ours}
    parts["_variables"], parts["_fluids"] = model.variables, {fluid.symbol.sympy: fluid for fluid in model.fluids}
    parts["_transitions"] = {transition.name: transition for transition in model.transitions}
    parts |= {"_clocks": model.clocks} if model.clocks else {}
    if isinstance(model, LoadedModel):
        context = model.context and SimpleNamespace(__qualname__="Context")
        parts |= {
            "_strict": model.demands.is_strict,
            "_booleans": set(),
            "_formulas": model.formulas,
            "_context": context,
        }
    return parts


class _Hasher:
    def __init__(self) -> None:
        self._trees: dict[int, tuple[Tree, str]] = {}

    def digest(self, value: Any) -> str:
        """A function counts by its name alone, and any other object by its fields or by how it prints."""
        if isinstance(value, Expr | sympy.Basic):
            return symbolic.fold(value.sympy if isinstance(value, Expr) else value, _expand, self._trees)
        if value is None or isinstance(value, str | bytes | numbers.Real):
            return _joined([repr(float(value) if isinstance(value, numbers.Real) else value)])
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, Mapping):
            return _joined(sorted(self.digest(item) for item in value.items()))
        if isinstance(value, Sequence | np.ndarray):
            return _joined([self.digest(item) for item in value])
        if entry := next((entry for entry in _CLASSES if type(value) is entry.kind), None):
            return self.digest((entry.word, entry.state(value)))
        name = getattr(value, "__qualname__", type(value).__qualname__)
        if is_dataclass(value) and not isinstance(value, type):
            return self.digest((name, {field.name: getattr(value, field.name) for field in fields(value)}))
        return _joined([name, str(value) if _prints_itself(value) else ""])


def _prints_itself(value: object) -> bool:
    """The default text has an address in it."""
    return any("__str__" in vars(kind) for kind in type(value).__mro__[:-1])


def _expand(tree: Tree) -> Step[str]:
    if tree.is_Atom:
        return (), lambda _: _joined([tree.name if tree.is_Symbol else sympy.srepr(tree)])
    return symbolic.arguments(tree), lambda parts: _joined([_HEADS.get(type(tree), type(tree).__name__), *parts])


def _joined(words: Sequence[str]) -> str:
    return hashlib.sha256(ascii(list(words)).encode()).hexdigest()
