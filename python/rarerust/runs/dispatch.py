"""Shares a round's blocks among an executor's workers, and adds their tallies up in order.

A block gives the same bits wherever it runs, so one that is lost is simply run again. The plan is sent to a worker
when that says it lacks it, which also serves workers that join late or are restarted.
"""

import math
import os
import reprlib
import secrets
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

from .. import _engine
from ..errors import OptionError
from ..simulation.samplers import Block
from ..simulation.tally import Tally
from . import codec, worker
from .run import Pace, Run
from .stored import CLASSES, Call, StoredPlan
from .stream import Stream
from .worker import Done, Missing, Parcel, Task

_TASK_SECONDS = 0.5
_SHORTEST_TASK = 0.05
"""In seconds. Below this, a scheduler's overhead outweighs the gain of an even finish."""
_LONGEST_DELIVERY = 600
_PATIENCE = 0.2
"""The longest wait that Ctrl-C may not get through."""


def as_executor(given: Any) -> Executor:
    """Return an executor, which may be that of a Dask client."""
    executor = given.get_executor() if _is_dask(given) and hasattr(given, "get_executor") else given
    if not isinstance(executor, Executor):
        raise OptionError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {reprlib.repr(given)}."
        )
    return executor


def _is_dask(value: object) -> bool:
    return any(kind.__module__.startswith("distributed.") for kind in type(value).__mro__)


@dataclass(eq=False)
class _Share:
    """Some blocks, and the latest attempt to have them run."""

    blocks: Sequence[Block]
    future: Future[Done | Missing]
    serial: int
    tallies: list[Tally] | None = None


class Dispatcher:
    """A `Runner` for one run. Close it afterwards."""

    def __init__(self, executor: Executor, run: Run, plan: StoredPlan, call: Call) -> None:
        self.executor, self.run, self.session = executor, run, run.session
        self._client: Any = getattr(executor, "_client", None) if _is_dask(executor) else None
        threads = 1 if self.session.threads is None else self.session.thread_count
        needed = call if plan.needs_call else None
        self._parcel = Parcel(secrets.token_hex(16), codec.pack(plan, CLASSES), needed, threads)
        self._serials = count()
        self._sent: dict[object, int] = {}
        """For each worker, the first serial number after the plan was last sent."""
        self._paces = {stream: Pace() for stream in run.streams}
        self._slots, self._slots_expire = 1, 0.0
        self._has_worked = self._has_warned = False
        worker.lend(self._parcel.name, run.parts)

    def close(self) -> None:
        """Let go of the plan."""
        worker.forget(self._parcel.name)

    def __call__(self, stream: Stream, progressed: Callable[[], None]) -> None:
        shares: deque[_Share] = deque()
        try:
            while stream.progress.due:
                self._fill(stream, shares)
                self._collect(stream, [share for share in shares if share.tallies is None])
                while shares and (tallies := shares[0].tallies) is not None:
                    stream.progress = stream.progress.plus(tallies)
                    progressed()
                    if len(tallies) < len(shares.popleft().blocks):
                        raise _engine.OutOfTime
        except _engine.OutOfTime:
            if not self._has_worked:
                self.session.notes.append("No worker of the executor finished a task.")
            raise
        finally:
            for share in shares:
                share.future.cancel()

    def _fill(self, stream: Stream, shares: deque[_Share]) -> None:
        """Keep two tasks ready for each worker. They get shorter towards the end of the round, to finish together."""
        slots, pace = self._count_slots(), self._paces[stream]
        given, running = sum(len(share.blocks) for share in shares), sum(share.tallies is None for share in shares)
        while (left := stream.progress.blocks_due - given) and running < 2 * slots and len(shares) < 16 * slots:
            shortest = min(pace.blocks(stream, _SHORTEST_TASK), math.ceil((left + given) / slots))
            size = min(max(left // (2 * slots), shortest), pace.blocks(stream, _TASK_SECONDS))
            blocks = stream.progress.upcoming(size, skipping=given)
            shares.append(_Share(blocks, *self._submit(stream, blocks)))
            given, running = given + len(blocks), running + 1

    def _count_slots(self) -> int:
        """Return how many tasks can run at once. A cluster may grow or shrink."""
        if self._client is None:
            return getattr(self.executor, "_max_workers", None) or os.cpu_count() or 1
        if time.monotonic() > self._slots_expire:
            with suppress(Exception):  # if the scheduler is gone, the tasks will say so
                threads = self._client.sync(self._client.scheduler.ncores, callback_timeout=1)
                self._slots = max(sum(threads.values()), 1)
            self._slots_expire = time.monotonic() + 2
        return self._slots

    def _submit(
        self, stream: Stream, blocks: Sequence[Block], parcel: Parcel | None = None
    ) -> tuple[Future[Done | Missing], int]:
        seconds, serial = self.session.budget()[0], next(self._serials)
        task = Task(self._parcel.name, serial, self.run.parts.index(stream), blocks, seconds, parcel)
        try:
            return self.executor.submit(task), serial
        except Exception as error:
            failed: Future[Done | Missing] = Future()
            failed.set_exception(error)
            return failed, serial

    def _collect(self, stream: Stream, running: Sequence[_Share]) -> None:
        wait([share.future for share in running], min(self.session.budget()[0], _PATIENCE), FIRST_COMPLETED)
        for share in running:
            if not share.future.done():
                continue
            try:
                outcome = share.future.result()
                parcel = self._deliver(outcome, share.serial) if isinstance(outcome, Missing) else None
            except Exception as error:
                share.tallies = self._stand_in(stream, share.blocks, error)
                continue
            if isinstance(outcome, Missing):
                share.future, share.serial = self._submit(stream, share.blocks, parcel)
            else:
                share.tallies, self._has_worked = outcome.tallies, True
                self._paces[stream].note(sum(tally.steps for tally in outcome.tallies), outcome.seconds)

    def _deliver(self, missing: Missing, serial: int) -> Parcel | None:
        """Send the plan to a Dask worker. Other workers have no address, so return it to go with the next task."""
        if serial < self._sent.get(missing, 0):
            return None
        self._sent[missing] = next(self._serials)
        if self._client is None or missing.address is None:
            return self._parcel
        with suppress(OSError):  # the worker has died since, or hangs
            seconds = min(self.session.budget()[0], _LONGEST_DELIVERY)
            self._client.run(worker.receive, self._parcel, workers=[missing.address], callback_timeout=seconds)
        return None

    def _stand_in(self, stream: Stream, blocks: Sequence[Block], error: Exception) -> list[Tally]:
        """Run the blocks of a failed task here. If the model is at fault, that raises the error which names it."""
        tallies, interruption = stream.sampler.run(stream.key, blocks)
        if interruption:
            raise interruption
        failure = f"The executor failed ({type(error).__name__}: {str(error).rstrip('.') or 'no reason given'})."
        if not self._has_worked:
            raise OptionError(f"{failure} Its workers need the same rarerust and plugins as this process.") from error
        if not self._has_warned:
            warnings.warn(f"{failure} Its lost tasks are run in this process.", RuntimeWarning, stacklevel=2)
        self._has_warned = True
        return tallies
