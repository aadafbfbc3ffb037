"""A Dask client as an executor that can address its workers, and so send one a plan or keep tasks away from it."""

import reprlib
import threading
import time
from collections.abc import Callable, Container
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any, TypeVar

from ..errors import OptionError
from . import worker

_FRESH_SECONDS, _ANSWER_SECONDS = 2.0, 1.0
"""For how long the list of workers is believed, and how long the scheduler may take to give it."""
_T = TypeVar("_T")


def as_executor(given: Any) -> Executor:
    """Return an executor, which may be that of a Dask client."""
    is_dask = any(kind.__module__.startswith("distributed.") for kind in type(given).__mro__)
    executor = Cluster(given) if is_dask and hasattr(given, "get_executor") else given
    if not isinstance(executor, Executor):
        raise OptionError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {reprlib.repr(given)}."
        )
    return executor


class Cluster(Executor):
    """`silent` are the addresses of the workers that get no tasks while there are others."""

    def __init__(self, client: Any) -> None:
        self.client, self.silent = client, set[str]()
        self._threads, self._expiry = dict[str, int](), 0.0

    def submit(self, function: Callable[..., _T], /, *arguments: Any, **keywords: Any) -> Future[_T]:
        others = list(self._answering()) if self.silent else []
        executor = self.client.get_executor(**({"workers": others, "allow_other_workers": True} if others else {}))
        future: Future[_T] = executor.submit(function, *arguments, **keywords)
        return future

    @property
    def slots(self) -> int:
        """How many tasks can run at once. A cluster may grow or shrink."""
        return max(sum(self._answering().values()), 1)

    def _answering(self) -> dict[str, int]:
        if time.monotonic() > self._expiry:
            with suppress(Exception):  # if the scheduler is gone, the tasks will say so
                self._threads = self.client.nthreads(callback_timeout=_ANSWER_SECONDS)
            self._expiry = time.monotonic() + _FRESH_SECONDS
        return {address: count for address, count in self._threads.items() if address not in self.silent}

    def find_silent(self, heard: Container[str | None]) -> None:
        """Note the workers that have tasks, and have not been `heard` from of late."""
        with suppress(Exception):
            self.silent |= {
                address for address, keys in self.client.processing().items() if keys and address not in heard
            }

    def deliver(self, parcel: worker.Parcel, address: str, seconds: float) -> Future[Any]:
        """Send a worker the plan, without waiting for it."""
        done: Future[None] = Future()
        done.set_running_or_notify_cancel()

        def send() -> None:
            try:
                with suppress(OSError):  # the worker has died since, or hangs
                    self.client.run(worker.receive, parcel, workers=[address], callback_timeout=seconds)
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)

        threading.Thread(target=send, daemon=True).start()
        return done
