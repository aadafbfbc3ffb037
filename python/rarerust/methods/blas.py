"""Keeps NumPy's and SciPy's linear algebra on one thread while a guide is made.

Their threads spin between calls, and so take the cores from the engine's. And the way they share out a sum depends
on how many there are, which would make the bits of a fit depend on the machine.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """Under OpenMP and MKL a limit is the calling thread's, and each caller lifts its own.

    One that is the whole process's is lifted by the last caller.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._holders, self._shared = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with ExitStack() as own:
            with self._lock:
                self._holders += 1
                own.callback(self._leave)
                for library in _libraries():
                    if (count := library.get_num_threads()) and count > 1:
                        (self._shared if _limit(library) else own).callback(library.set_num_threads, count)
            yield

    def _leave(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._shared.close()


def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _limit(library: Any) -> bool:
    """Hold a library to one thread, and return whether that holds for the whole process."""
    other = threading.Thread(target=library.set_num_threads, args=[1])
    other.start()
    other.join()
    is_shared = bool(library.get_num_threads() == 1)
    library.set_num_threads(1)
    return is_shared


serial_blas = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.reset)
