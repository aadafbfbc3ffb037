"""A run's plan as plain data, from which another process makes the same samplers.

The built-in samplers are stored as the engine's recipes, so no pilot runs again. A plugin's own sampler is code, and
then the whole plan is made again from its seed. Either way each sampler is tried on a probe before it is used.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Protocol

from .. import _engine
from ..chain.bounds import Bounds
from ..chain.recipe import Recipe
from ..errors import RarerustError
from ..session import Session
from ..simulation.batches import Batches, LongPaths
from ..simulation.samplers import BlockSampler, NativeSampler, Witness
from ..simulation.tally import Tally
from .codec import Stored
from .run import Part, Run
from .stream import Stream

if TYPE_CHECKING:
    from ..simulation.problem import Problem

_TRAITS = Stored(
    BlockSampler,
    "",
    "method description is_bernoulli step_cost block_steps least_blocks witness log_floor doubts widens "
    "patience version company",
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


class Reduced(Protocol):
    """The problems behind a query, and what makes the answer of their logarithms."""

    @property
    def problems(self) -> Sequence[Problem]: ...
    @property
    def combine(self) -> Callable[[Sequence[float]], float]: ...


class Call(Protocol):
    """What was asked. It can be sent to a worker."""

    def digests(self, session: Session) -> dict[str, str]:
        """Return a hash of each thing that a plan depends on, under the words that a message has for it."""

    def reduce(self, session: Session) -> Reduced: ...
    def prepare(self, session: Session) -> tuple[Sequence[Problem], Run]: ...

    def revive(self, problem: Problem) -> BlockSampler:
        """Return the sampler of a form that holds no recipe."""


@dataclass(frozen=True, eq=False)
class StoredStream:
    """One stream. `form` is None if its sampler cannot be stored. `probe` is a block that no estimate includes."""

    form: _Form | None
    traits: Mapping[str, Any]
    key: tuple[int, int]
    probe: Tally

    @classmethod
    def of(cls, stream: Stream) -> StoredStream:
        """Describe a stream."""
        count = 1
        while True:
            began, probe = time.monotonic(), _probe(stream, count)
            if probe.hits >= _PROBE_HITS or time.monotonic() - began > _PROBE_SECONDS:
                break
            count *= 8
        return cls(stream.sampler.form(), _TRAITS.state(stream.sampler), stream.key, probe)

    def stream(self, sampler: BlockSampler) -> Stream:
        """Return the stream with a sampler that has been made again."""
        traits = {"version": 1, "patience": math.inf, "company": 0, **self.traits}
        vars(sampler).update({_TRAITS.attributes[word]: trait for word, trait in traits.items()})
        return Stream(sampler, self.key)

    def is_repeated_by(self, stream: Stream) -> bool:
        """Whether a stream gives the same probe."""
        now, before = _probe(stream, self.probe.count), self.probe
        # Processors differ in the last bits of exp and log.
        close = math.isclose(now.log_mean, before.log_mean, abs_tol=1e-9)
        return (now.hits, now.steps) == (before.hits, before.steps) and close


@dataclass(frozen=True, eq=False)
class StoredPlan:
    """`settings` are those of the session that made the plan."""

    parts: tuple[StoredStream | Bounds, ...]
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    pilot_steps: int
    wells: tuple[tuple[int, ...], ...] = ()

    @classmethod
    def of(cls, run: Run) -> StoredPlan:
        """Describe a run that has just been set up."""
        session = run.session
        parts = tuple(part if isinstance(part, Bounds) else StoredStream.of(part) for part in run.parts)
        settings = {name: getattr(session, name) for name in ("rel_error", "replications", "max_states", "dynamics")}
        return cls(
            parts, settings | {"seed": session.root_seed}, tuple(session.notes), session.pilot_steps, session.wells
        )

    @property
    def is_stored(self) -> bool:
        """Whether the samplers can be made without planning again."""
        return all(part.form for part in self.parts if isinstance(part, StoredStream))

    @property
    def needs_call(self) -> bool:
        """Whether some sampler cannot be made without the query."""
        return any(isinstance(part, StoredStream) and not (part.form and "walk" in part.form) for part in self.parts)


CLASSES = (
    Stored(StoredPlan, "Blueprint", "parts settings notes pilot_steps wells"),
    Stored(StoredStream, "Design", "form traits key probe"),
    Stored(Bounds, "Bounds", "log_lower log_upper"),
    Stored(Recipe, "Recipe", "constructor arguments budgeted trailing"),
    Stored(Tally, "Tally", "count hits steps log_scale mean spread largest"),
    Stored(Witness, "Witness", "description log_value rel_error"),
)
"""All that a plan is made of."""


class Builder:
    """Makes a plan's parts, under the deadline and on the threads of `host`.

    Without the call, a fault of the model is not explained, but left as the engine raised it.
    """

    def __init__(self, plan: StoredPlan, call: Call | None, host: Session) -> None:
        self.plan, self.call, self.session = plan, call, host.again(**plan.settings)
        self._reducing = self.session.again()
        """A session that draws the same streams as the first did."""
        self._reducing.wells = plan.wells

    def parts(self, must_repeat: bool = True) -> list[Part]:
        """Return the parts, with no replications yet, and set `repeats` to whether each gives its probe again."""
        saved = self.plan.parts
        parts = [s if isinstance(s, Bounds) else s.stream(self._sampler(s.form, i)) for i, s in enumerate(saved)]
        pairs = zip(saved, parts, strict=True)
        self._pairs = [(s, part) for s, part in pairs if isinstance(s, StoredStream) and isinstance(part, Stream)]
        self.repeats = all(stored.is_repeated_by(stream) for stored, stream in self._pairs)
        if must_repeat and not self.repeats:
            raise Irreproducible
        return parts

    def combine(self) -> Callable[[Sequence[float]], float]:
        """Return what makes the answer of the parts."""
        return self._reduction.combine if self.plan.is_stored else self._prepared.combine

    def keeps_its_cycles(self) -> bool:
        """Whether new replications of the parts would estimate what the earlier ones did. Raises `OutOfTime`.

        A recipe holds the home of its cycles. A reversal does not, so a pilot finds the home again, and may find
        another after an upgrade or in a hurry. It is the same if the notes name it, or if the probe's hits repeat.
        """
        reversals = [(stored, stream) for stored, stream in self._pairs if "reversal" in (stored.form or ())]
        if not (reversals and self.plan.is_stored) or set(self._reducing.notes) <= set(self.plan.notes):
            return True
        if all(stored.probe.hits and stored.is_repeated_by(stream) for stored, stream in reversals):
            return True
        if self._reducing.is_hurried:
            raise _engine.OutOfTime
        return False

    def _sampler(self, form: _Form | None, index: int) -> BlockSampler:
        return self._revive(form, index) if form and (self.plan.is_stored or "walk" in form) else self._remade(index)

    @cached_property
    def _reduction(self) -> Reduced:
        assert self.call is not None
        reduction = self.call.reduce(self._reducing)
        if len(reduction.problems) != len(self.plan.parts):
            raise Irreproducible
        return reduction

    def _remade(self, index: int) -> BlockSampler:
        parts = self._prepared.parts
        if len(parts) != len(self.plan.parts) or not isinstance(part := parts[index], Stream):
            raise Irreproducible
        return part.sampler

    @cached_property
    def _prepared(self) -> Run:
        assert self.call is not None
        return self.call.prepare(self.session)[1]

    def _revive(self, form: _Form, index: int) -> BlockSampler:
        if "walk" not in form:
            assert self.call is not None
            return self.call.revive(replace(self._reduction.problems[index], session=self.session))
        explaining: Callable[[], AbstractContextManager[None]] = partial(self._explaining, index)
        sampler = NativeSampler(form["walk"], form["spec"], self.session, explaining if self.call else nullcontext)
        if "homing" in form:
            return LongPaths(sampler, form["homing"], form["settling"], form["states"])
        if "plain" not in form:
            return sampler
        paths_each = form.get("paths_each", max(form["memory"], 4))  # as in version 1
        return Batches(sampler, form["plain"], form["states"], form["memory"], paths_each)

    @contextmanager
    def _explaining(self, index: int) -> Iterator[None]:
        """A recipe has no names, so a fault is handed to the sampler that it was taken from."""
        try:
            yield
        except _engine.Fault:
            with self._remade(index).explaining():
                raise


def _probe(stream: Stream, count: int) -> Tally:
    batch = stream.sampler.run(stream.key, [(_PROBE_BLOCK, count)])
    if batch.interruption or not batch.tallies:
        raise batch.interruption or _engine.OutOfTime
    return batch.tallies[0]
