"""Shares a round's blocks among an executor's workers, and adds their tallies up in order.

A block gives the same bits wherever it runs, so one that is lost or late is simply run again. The plan is sent to a
worker when that says it lacks it, which also serves workers that join late or are restarted.
"""

import math
import secrets
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from .. import _engine
from ..errors import OptionError
from ..simulation.samplers import Block
from ..simulation.tally import Tally
from . import codec, worker
from .cluster import Cluster
from .run import Pace, Run
from .stored import CLASSES, Call, StoredPlan
from .stream import Stream
from .worker import Done, Missing, Parcel, Place, Task

_TASK_SECONDS = 0.5
_SHORTEST_TASK = 0.05
"""In seconds. Below this, a scheduler's overhead outweighs the gain of an even finish."""
_LONGEST_DELIVERY = 600
_LATENESS, _LEAST_DELAY = 3.0, 1.0
"""A task is late after this many times the longest recent turnaround, and so many seconds. Each delay doubles that."""
_FIRST_TURNAROUND, _FADING = 3.0, 0.95
_GONE_SECONDS = 60.0
"""A thread that has finished nothing for this long is no longer counted on."""
_PATIENCE = 0.2
"""The longest wait that Ctrl-C may not get through."""


@dataclass(eq=False)
class _Share:
    """Some blocks, and the attempts to have them run that are still out, each with its serial number."""

    blocks: Sequence[Block]
    attempts: dict[Future[Done | Missing | None], int] = field(default_factory=dict)
    sent: float = 0.0
    delays: int = 0
    """How often it has been sent again for being late."""
    tallies: list[Tally] | None = None


class Dispatcher:
    """A `Runner` for one run. Close it afterwards."""

    def __init__(self, executor: Executor, run: Run, plan: StoredPlan, call: Call) -> None:
        self.executor, self.run, self.session = executor, run, run.session
        self._cluster = executor if isinstance(executor, Cluster) else None
        threads = 1 if self.session.threads is None else self.session.thread_count
        needed = call if plan.needs_call else None
        self._parcel = Parcel(secrets.token_hex(16), codec.pack(plan, CLASSES), needed, threads)
        self._serials = count()
        self._sent: dict[Missing, float] = {}
        """For each worker, the first serial number after the plan was last sent."""
        self._deliveries: dict[Missing, Future[Any]] = {}
        self._paces = {stream: Pace() for stream in run.streams}
        self._heard: dict[Place, float] = {}
        """When each thread of a worker last finished a task."""
        self._turnaround = _FIRST_TURNAROUND
        self._late: list[Future[Any]] = []
        """Attempts that were overtaken. They stay out, to show when their worker is back."""
        self._has_warned = False
        worker.lend(self._parcel.name, run.parts)

    def close(self) -> None:
        """Let go of the plan."""
        worker.forget(self._parcel.name)
        for future in self._late:
            future.cancel()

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
            if not self._heard:
                self.session.notes.append(
                    "No worker of the executor finished a task. Check that its workers are running."
                )
            raise
        finally:
            for future in (future for share in shares for future in share.attempts):
                future.cancel()

    def _fill(self, stream: Stream, shares: deque[_Share]) -> None:
        """Keep two tasks ready for each worker. They get shorter towards the end of the round, to finish together."""
        slots, pace = self._count_slots(), self._paces[stream]
        given, running = sum(len(share.blocks) for share in shares), sum(share.tallies is None for share in shares)
        while (left := stream.progress.blocks_due - given) and running < 2 * slots and len(shares) < 16 * slots:
            shortest = min(pace.blocks(stream, _SHORTEST_TASK), math.ceil((left + given) / slots))
            size = min(max(left // (2 * slots), shortest), pace.blocks(stream, _TASK_SECONDS))
            blocks = stream.progress.upcoming(size, skipping=given)
            shares.append(share := _Share(blocks))
            self._submit(stream, share)
            given, running = given + len(blocks), running + 1

    def _count_slots(self) -> int:
        """Return how many tasks can run at once. Other executors show that by how many of their threads answer."""
        return self._cluster.slots if self._cluster else max(len(self._heard_within(_GONE_SECONDS)), 1)

    def _heard_within(self, seconds: float) -> list[Place]:
        return [place for place, then in self._heard.items() if time.monotonic() - then < seconds]

    def _submit(self, stream: Stream, share: _Share, parcel: Parcel | None = None) -> None:
        seconds, serial = self.session.budget()[0], next(self._serials)
        task = Task(self._parcel.name, serial, self.run.parts.index(stream), share.blocks, seconds, parcel)
        future: Future[Done | Missing | None]
        try:
            future = self.executor.submit(task)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        share.attempts[future], share.sent = serial, time.monotonic()

    def _collect(self, stream: Stream, running: Sequence[_Share]) -> None:
        futures = [future for share in running for future in share.attempts]
        wait(futures, min(self.session.budget()[0], _PATIENCE), FIRST_COMPLETED)
        for share in running:
            for future in [future for future in share.attempts if future.done()]:
                if share.tallies is None:
                    self._receive(stream, share, future)
            if share.tallies is not None:
                self._late += share.attempts
                share.attempts = {}
        self._late = [future for future in self._late if not future.done()]
        if self._cluster and not self._late and not any(share.delays for share in running):
            self._cluster.silent.clear()
        self._hasten(stream, [share for share in running if share.tallies is None])

    def _hasten(self, stream: Stream, running: Sequence[_Share]) -> None:
        """Send the late shares again. Whichever attempt comes back first counts."""
        allowed = _LATENESS * self._turnaround + _LEAST_DELAY
        late = [share for share in running if time.monotonic() - share.sent > allowed * 2**share.delays]
        if late and self._cluster:
            self._cluster.find_silent({place.address for place in self._heard_within(allowed / 2)})
        for share in late:
            share.delays += 1
            self._submit(stream, share)

    def _receive(self, stream: Stream, share: _Share, future: Future[Done | Missing | None]) -> None:
        serial = share.attempts.pop(future)
        try:
            outcome = future.result()
        except Exception as error:
            share.tallies = self._stand_in(stream, share.blocks, error)
            return
        if isinstance(outcome, Done):
            now, earlier = time.monotonic(), _FADING * self._turnaround if self._heard else 0.0
            share.tallies, self._heard[outcome.place] = outcome.tallies, now
            self._turnaround = max(earlier, now - share.sent, outcome.seconds)
            self._paces[stream].note(sum(tally.steps for tally in outcome.tallies), outcome.seconds)
        elif outcome is None:  # The plan has been delivered.
            self._submit(stream, share)
        else:
            self._deliver(stream, share, outcome, serial)

    def _deliver(self, stream: Stream, share: _Share, missing: Missing, serial: int) -> None:
        """Send the plan to a Dask worker, and the share after it. Others have no address, so it goes with the task."""
        is_new = serial >= self._sent.get(missing, 0)
        if self._cluster is None or missing.address is None:
            self._sent[missing] = next(self._serials) if is_new else self._sent[missing]
            self._submit(stream, share, self._parcel if is_new else None)
            return
        if is_new:
            seconds, self._sent[missing] = min(self.session.budget()[0], _LONGEST_DELIVERY), math.inf
            self._deliveries[missing] = self._cluster.deliver(self._parcel, missing.address, seconds)
            self._deliveries[missing].add_done_callback(lambda _: self._sent.update({missing: next(self._serials)}))
        share.attempts[self._deliveries[missing]] = serial

    def _stand_in(self, stream: Stream, blocks: Sequence[Block], error: Exception) -> list[Tally]:
        """Run the blocks of a failed task here. If the model is at fault, that raises the error which names it."""
        tallies, interruption = stream.sampler.run(stream.key, blocks)
        if interruption:
            raise interruption
        failure = f"The executor failed ({type(error).__name__}: {str(error).rstrip('.') or 'no reason given'})."
        if not self._heard:
            raise OptionError(f"{failure} Its workers need the same rarerust and plugins as this process.") from error
        if not self._has_warned:
            warnings.warn(f"{failure} Its lost tasks are run in this process.", RuntimeWarning, stacklevel=2)
        self._has_warned = True
        return tallies
