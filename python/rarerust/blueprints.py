"""A run's plan as plain data, from which another process makes the same samplers.

The built-in samplers are stored as the engine's recipes, so no pilot runs again. A plugin's own sampler is code, and
then the whole plan is made again from its seed. Either way each sampler is tried on a probe before it is used.

What needs SymPy is imported late, since most workers can do without it.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from . import _engine
from .archive import Stored
from .errors import RarerustError
from .plans import Bounds, Candidate
from .recipes import Recipe
from .running import Part, Run, Stream
from .sampling import BlockSampler, NativeSampler, Witness
from .session import Session
from .tally import Tally

if TYPE_CHECKING:
    from .queries import Query
    from .reduction import Reduction

_TRAITS = Stored(
    BlockSampler,
    "",
    "method description is_bernoulli step_cost block_steps least_blocks witness log_floor doubts widens",
)
_PROBE_BLOCK = 2**62
_PROBE_HITS, _PROBE_SECONDS = 16, 0.005
_Form = Mapping[str, Any]


class Irreproducible(RarerustError):
    """A plan did not give the replications that it gave where it was made."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "Its plan does not give the same replications here. Either rarerust or a plugin has changed, or a "
            "plugin's sampler uses randomness that does not come from the seed, or max_seconds cut a pilot short."
        )


class Call(NamedTuple):
    """What was asked."""

    query: Query
    candidate: Candidate


@dataclass(frozen=True, eq=False)
class Design:
    """One stream. `form` is None if its sampler cannot be stored. `probe` is a block that no estimate includes."""

    form: _Form | None
    traits: Mapping[str, Any]
    key: tuple[int, int]
    probe: Tally

    @classmethod
    def of(cls, stream: Stream, options: Mapping[str, Any]) -> Design:
        """Describe a stream."""
        count = 1
        while True:
            began, probe = time.monotonic(), _probe(stream, count)
            if probe.hits >= _PROBE_HITS or time.monotonic() - began > _PROBE_SECONDS:
                break
            count *= 8
        return cls(_form(stream.sampler, options), _TRAITS.state(stream.sampler), stream.key, probe)

    def stream(self, sampler: BlockSampler) -> Stream:
        """Return the stream with a sampler that has been made again."""
        vars(sampler).update({_TRAITS.attributes[word]: trait for word, trait in self.traits.items()})
        return Stream(sampler, self.key)

    def is_repeated_by(self, stream: Stream) -> bool:
        """Whether a stream gives the same probe."""
        now, before = _probe(stream, self.probe.count), self.probe
        # Processors differ in the last bits of exp and log.
        close = math.isclose(now.log_mean, before.log_mean, abs_tol=1e-9)
        return (now.hits, now.steps) == (before.hits, before.steps) and close


@dataclass(frozen=True, eq=False)
class Blueprint:
    """`settings` are those of the session that made the plan."""

    parts: tuple[Design | Bounds, ...]
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    pilot_steps: int

    @classmethod
    def of(cls, run: Run) -> Blueprint:
        """Describe a run that has just been set up."""
        session = run.session
        parts = tuple(part if isinstance(part, Bounds) else Design.of(part, session.options) for part in run.parts)
        settings = {name: getattr(session, name) for name in ("rel_error", "replications", "max_states", "dynamics")}
        return cls(parts, settings | {"seed": session.root_seed}, tuple(session.notes), session.pilot_steps)

    @property
    def is_stored(self) -> bool:
        """Whether the samplers can be made without planning again."""
        return all(part.form for part in self.parts if isinstance(part, Design))

    @property
    def needs_call(self) -> bool:
        """Whether some sampler cannot be made without the query."""
        return any(isinstance(part, Design) and not (part.form and "walk" in part.form) for part in self.parts)


CLASSES = (
    Stored(Blueprint, "Blueprint", "parts settings notes pilot_steps"),
    Stored(Design, "Design", "form traits key probe"),
    Stored(Bounds, "Bounds", "log_lower log_upper"),
    Stored(Recipe, "Recipe", "constructor arguments budgeted trailing"),
    Stored(Tally, "Tally", "count hits steps log_scale mean spread largest"),
    Stored(Witness, "Witness", "description log_value rel_error"),
)
"""All that a blueprint is made of."""


class Builder:
    """Makes a blueprint's parts, under the deadline and on the threads of `host`.

    Without the call, a fault of the model is not explained, but left as the engine raised it.
    """

    def __init__(self, blueprint: Blueprint, call: Call | None, host: Session) -> None:
        self.blueprint, self.call = blueprint, call
        settings = {**blueprint.settings, "options": call.candidate.options if call else {}}
        self.session = replace(host, **settings)
        self.session.deadline = host.deadline

    def parts(self, on_mismatch: Callable[[], None] | None = None) -> list[Part]:
        """Return the parts, with no replications yet. If one does not repeat its probe, call back or else raise."""
        designs = self.blueprint.parts
        parts = [d if isinstance(d, Bounds) else d.stream(self._sampler(d.form, i)) for i, d in enumerate(designs)]
        pairs = zip(designs, parts, strict=True)
        if not all(d.is_repeated_by(part) for d, part in pairs if isinstance(d, Design) and isinstance(part, Stream)):
            if on_mismatch is None:
                raise Irreproducible
            on_mismatch()
        return parts

    def combine(self) -> Callable[[Sequence[float]], float]:
        """Return what makes the answer of the parts."""
        return self._reduction.combine if self.blueprint.is_stored else self._prepared.combine

    def keeps_its_cycles(self, parts: Sequence[Part]) -> bool:
        """Whether new replications of these parts would estimate what the earlier ones did. Raises `OutOfTime`.

        A recipe holds the home of its cycles. A reversal does not, so a pilot finds the home again, and may find
        another after an upgrade or in a hurry. It is the same if the notes name it, or if the probe's hits repeat.
        """
        pairs = zip(self.blueprint.parts, parts, strict=True)
        reversals = [
            (design, part)
            for design, part in pairs
            if isinstance(design, Design) and isinstance(part, Stream) and "reversal" in (design.form or ())
        ]
        if not (reversals and self.blueprint.is_stored):
            return True
        session = self._reducing
        if set(session.notes) <= set(self.blueprint.notes):
            return True
        if all(design.probe.hits and design.is_repeated_by(part) for design, part in reversals):
            return True
        if session.is_hurried:
            raise _engine.OutOfTime
        return False

    def _sampler(self, form: _Form | None, index: int) -> BlockSampler:
        return self._revive(form, index) if form and self.blueprint.is_stored else self._remade(index)

    @cached_property
    def _reduction(self) -> Reduction:
        from .estimation import reduction_for

        assert self.call is not None
        reduction = reduction_for(*self.call, self._reducing)
        if len(reduction.problems) != len(self.blueprint.parts):
            raise Irreproducible
        return reduction

    @cached_property
    def _reducing(self) -> Session:
        """One that draws the same streams as the first did."""
        session = replace(self.session)
        session.deadline = self.session.deadline
        return session

    def _remade(self, index: int) -> BlockSampler:
        parts = self._prepared.parts
        if len(parts) != len(self.blueprint.parts) or not isinstance(part := parts[index], Stream):
            raise Irreproducible
        return part.sampler

    @cached_property
    def _prepared(self) -> Run:
        from .estimation import prepare

        assert self.call is not None
        return prepare(*self.call, self.session)[1]

    def _revive(self, form: _Form, index: int) -> BlockSampler:
        if "walk" not in form:
            from .reversal.estimator import Reversal

            problem = replace(self._reduction.problems[index], _session=self.session)
            return Reversal(problem, self.session.options.get("stationary"))
        explaining: Callable[[], AbstractContextManager[None]] = partial(self._explaining, index)
        sampler = NativeSampler(form["walk"], form["spec"], self.session, explaining if self.call else nullcontext)
        if "plain" not in form:
            return sampler
        from .cycles import Batches, Entrances

        return Batches(sampler, form["plain"], Entrances(form["states"], form["memory"]))

    @contextmanager
    def _explaining(self, index: int) -> Iterator[None]:
        """A recipe has no names, so a fault is handed to the sampler that it was taken from."""
        try:
            yield
        except _engine.Fault:
            with self._remade(index).explaining():
                raise


def _form(sampler: BlockSampler, options: Mapping[str, Any]) -> _Form | None:
    from .cycles import Batches
    from .reversal.estimator import Reversal

    match sampler:
        case NativeSampler():
            return {"walk": sampler.recipe, "spec": sampler.spec}
        case Batches(inner=inner, entrances=entrances):
            return {
                "walk": inner.recipe,
                "spec": inner.spec,
                "plain": sampler.plain,
                "states": entrances.states,
                "memory": entrances.memory,
            }
        case Reversal() if sampler.stationary is options.get("stationary"):
            return {"reversal": True}
    return None


def _probe(stream: Stream, count: int) -> Tally:
    batch = stream.sampler.run(stream.key, [(_PROBE_BLOCK, count)])
    if batch.interruption or not batch.tallies:
        raise batch.interruption or _engine.OutOfTime
    return batch.tallies[0]
