"""Lets long loops in Python notice the deadline, without a session being handed to every one of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_check: ContextVar[Callable[[], object] | None] = ContextVar("check", default=None)


@contextmanager
def watching(check: Callable[[], object]) -> Iterator[None]:
    """Within the block and in this thread, `mind` calls `check`, which may raise."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def mind() -> None:
    """Call this every few milliseconds, wherever an exception leaves nothing half done."""
    if check := _check.get():
        check()
