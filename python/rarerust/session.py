"""The settings of one call of `estimate`, and the time, work and random streams that it has used."""

from __future__ import annotations

import copy
import math
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

from . import _engine, options

UNLIMITED = 2**62
"""An allowance of steps that is never used up."""
MAX_STATES = 2_000_000
DYNAMICS = ("auto", "table", "on-the-fly")
SIMULATING = "simulating"
"""The phase in which there is an estimate so far."""


@dataclass
class Session:
    """Made once per call, and handed to every part of it."""

    rel_error: float = 0.01
    max_seconds: float = 60
    replications: int | None = None
    confidence: float = 0.95
    seed: int | None = None
    threads: int | None = None
    max_states: int = MAX_STATES
    dynamics: str = "auto"

    def __post_init__(self) -> None:
        self.began = time.monotonic()
        self.rel_error = options.between("rel_error", self.rel_error)
        if self.max_seconds != math.inf:
            self.max_seconds = options.between("max_seconds", self.max_seconds)
        if self.replications is not None:
            self.replications = options.whole("replications", self.replications)
        self.confidence = options.between("confidence", self.confidence, 0, 1)
        self.root_seed = secrets.randbits(32) if self.seed is None else options.whole("seed", self.seed, 0, 2**64 - 1)
        self.thread_count = _cores() if self.threads is None else options.whole("threads", self.threads, 1, 1024)
        self.max_states = options.whole("max_states", self.max_states)
        options.one_of("dynamics", self.dynamics, DYNAMICS)
        self.deadline = self.began + self.max_seconds
        self.pilot_steps = 0
        self.work_to_beat = math.inf
        """What the best way so far would cost, in steps on the table. Set-up should stay in proportion."""
        self.wells: tuple[tuple[int, ...], ...] = ()
        """A state of each further well in which cycles begin."""
        self.differentiates = False
        """Whether paths carry derivatives, whose noise grows with their length."""
        self.seeks_wells = False
        """Whether set-up is under way, and may begin again with one more."""
        self.runs_long = False
        """Whether the rare part of a ratio would follow long paths, if the other part can too."""
        self.has_no_table = False
        """Whether even a simplified chain was too large for one."""
        self.notes: list[str] = []
        """What was tried and decided, for the result's explanation."""
        self._phases = ["setting up"]
        """What is under way, the innermost last. Sessions that are made from this one share the list."""
        self._streams = self._asides = 0
        self._missed: list[float] = []
        """The deadlines of the attempts that ran out of time."""

    @property
    def seconds(self) -> float:
        """The time since the call began."""
        return time.monotonic() - self.began

    @property
    def is_hurried(self) -> bool:
        """Whether the clock has cut anything short, so that the seed alone does not fix what was decided.

        This asks the clock and not who caught `OutOfTime`, since a pilot that is cut short may just return less.
        """
        return bool(self._missed) or time.monotonic() >= self.deadline

    @property
    def limit(self) -> str:
        """The name of the setting that a warning says to raise, for a longer run."""
        return "max_seconds" if self.replications is None else "replications"

    @property
    def phase(self) -> str:
        """What the call is doing, in a few words. Any thread may ask."""
        return self._phases[-1]

    @contextmanager
    def doing(self, phase: str) -> Iterator[None]:
        """Name the phase of the block, for a line of progress. Nothing else depends on it."""
        depth = len(self._phases)
        self._phases.append(phase)
        try:
            yield
        finally:
            del self._phases[depth:]

    def budget(self, steps: float = UNLIMITED) -> tuple[float, int]:
        """Return the limits of a call to the engine, or raise `OutOfTime`."""
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise _engine.OutOfTime
        return left, int(min(steps, UNLIMITED))

    def new_key(self) -> tuple[int, int]:
        """Return the key of random streams that nothing else in this call uses."""
        self._streams += 1
        return self.root_seed, self._streams

    def again(self, **changes: Any) -> Session:
        """Return one with the same deadline, whose notes and random streams begin afresh."""
        other: Session = replace(self, **changes)
        other.deadline, other._phases = self.deadline, self._phases
        return other

    def rewind(self, wells: tuple[tuple[int, ...], ...]) -> None:
        """Begin the set-up again with these wells. The notes and the random streams begin afresh."""
        self.wells, self.notes, self._streams = wells, [], 0

    def aside(self) -> Session:
        """Return one for work on another chain, with notes and random streams of its own."""
        self._asides += 1
        other: Session = copy.copy(self)
        other.wells, other.seeks_wells = (), False
        other.notes, other._streams = [], hash((self._streams, 2, self._asides)) % 2**63
        return other

    @contextmanager
    def attempt(self, share: float, shifts: bool = True) -> Iterator[None]:
        """Give the block a share of the time left, and carry on after it if that runs out.

        Allowances of steps decide how long an attempt takes. This is only the guard for a tight `max_seconds`.
        Those drawn afterwards are shifted by one stream however many it draws, and without `shifts` by none.
        """
        deadline, streams = self.deadline, self._streams
        self.deadline = time.monotonic() + share * self.budget()[0]
        self._streams = hash((streams, 1)) % 2**63
        try:
            yield
        except _engine.OutOfTime:
            pass
        finally:
            if time.monotonic() >= self.deadline:
                self._missed.append(self.deadline)
            self.deadline, self._streams = deadline, streams + shifts


SETTINGS = tuple(setting.name for setting in fields(Session))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
