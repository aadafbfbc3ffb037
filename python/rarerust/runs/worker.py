"""What runs on a worker. It keeps the plans that it was sent, so a task is only a few numbers."""

import os
import platform
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

from .. import _engine
from ..session import Session
from ..simulation.samplers import Block, PluginSampler
from ..simulation.tally import Tally
from . import codec
from .run import Part
from .stored import CLASSES, Builder, Call
from .stream import Stream

_IDLE_SECONDS = 10.0
"""A plan that has been idle for this long is dropped when the next one comes."""


@dataclass(frozen=True, eq=False)
class Parcel:
    """A packed plan. The call comes with it only if it is needed."""

    name: str
    plan: bytes
    call: Call | None
    threads: int


class Place(NamedTuple):
    """A thread of a worker. `address` is set if that is one of Dask's."""

    host: str
    process: int
    thread: int
    address: str | None

    @classmethod
    def here(cls) -> "Place":
        """Return that of the caller."""
        return cls(platform.node(), os.getpid(), threading.get_ident(), _dask_address())


class Done(NamedTuple):
    """The tallies of a task's blocks, as far as the time reached."""

    tallies: list[Tally]
    seconds: float
    place: Place


class Missing(NamedTuple):
    """The worker does not have the plan. `address` is set if it is one of Dask's."""

    process: int
    address: str | None


@dataclass(frozen=True, eq=False)
class Task:
    """Blocks of one part of a plan. `serial` keeps an executor that caches results from mistaking one for another."""

    name: str
    serial: int
    part: int
    blocks: Sequence[Block]
    seconds: float
    parcel: Parcel | None
    __name__ = "rarerust"  # on Dask's dashboard

    def __call__(self) -> Done | Missing:
        deadline = time.monotonic() + self.seconds
        if self.parcel:
            receive(self.parcel)
        if (plan := _plans.get(self.name)) is None:
            return Missing(os.getpid(), _dask_address())
        try:
            return plan.run(self.part, self.blocks, deadline)
        except _engine.OutOfTime:
            return Done([], 0.0, Place.here())


class _Plan:
    """Built by the first task that needs it, and shared by the threads of a process."""

    def __init__(self, parcel: Parcel | None, parts: Sequence[Part] = ()) -> None:
        self.parcel, self.parts, self.used = parcel, parts, time.monotonic()
        self._session: Session | None = None
        self._lock = threading.Lock()

    def run(self, part: int, blocks: Sequence[Block], deadline: float) -> Done:
        self.used = time.monotonic()
        with self._lock:
            if self.parcel and not self.parts:
                self._build(self.parcel, deadline)
            if self._session:
                self._session.deadline = max(self._session.deadline, deadline)
        stream = self.parts[part]
        assert isinstance(stream, Stream)
        # Nothing asks of a plugin's sampler that it can be called from two threads.
        with self._lock if isinstance(stream.sampler, PluginSampler) else nullcontext():
            began, tallies = time.monotonic(), stream.sampler.run(stream.key, blocks).tallies
        self.used = time.monotonic()
        return Done(tallies, self.used - began, Place.here())

    def _build(self, parcel: Parcel, deadline: float) -> None:
        host = Session(threads=parcel.threads)
        host.deadline = deadline
        builder = Builder(codec.unpack(parcel.plan, CLASSES), parcel.call, host)
        self.parts, self._session = builder.parts(), builder.session


_plans: dict[str, _Plan] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_plans.clear)


def receive(parcel: Parcel) -> None:
    """Keep a plan for the tasks to come."""
    for name, plan in _plans.copy().items():
        if plan.parcel and name != parcel.name and time.monotonic() - plan.used > _IDLE_SECONDS:
            forget(name)
    _plans.setdefault(parcel.name, _Plan(parcel))


def lend(name: str, parts: Sequence[Part]) -> None:
    """Let workers that are threads of this process use a run's own samplers."""
    _plans[name] = _Plan(None, parts)


def forget(name: str) -> None:
    """Drop a plan."""
    _plans.pop(name, None)


def _dask_address() -> str | None:
    if "distributed" not in sys.modules:
        return None
    from distributed import get_worker  # noqa: PLC0415 (an extra)

    try:
        return str(get_worker().address)
    except ValueError:
        return None
