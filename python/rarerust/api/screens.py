"""The places where a line can be drawn, changed and erased: a terminal and a notebook."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

from ..showing import WIDTH

_TERMINAL_PAUSE, _NOTEBOOK_PAUSE = 0.125, 0.25
"""The seconds between drawings. Each is a message to a notebook, perhaps over a network."""


class Screen(NamedTuple):
    """`opened` yields what draws the line, and erases it afterwards."""

    opened: Callable[[], AbstractContextManager[Callable[[str], None]]]
    width: int
    pause: float


def find_screen() -> Screen | None:
    """Return where someone may be watching this process. The workers of a pool would draw over each other."""
    if (pools := sys.modules.get("multiprocessing")) and pools.parent_process():
        return None
    if (ipython := sys.modules.get("IPython")) and hasattr(ipython.get_ipython(), "kernel"):
        return Screen(_notebook, WIDTH, _NOTEBOOK_PAUSE)
    if _is_terminal(sys.stderr) and os.environ.get("TERM") != "dumb" and not _is_in_background():
        return Screen(_terminal, shutil.get_terminal_size().columns - 1, _TERMINAL_PAUSE)
    return None


def _is_terminal(stream: object) -> bool:
    try:
        return bool(getattr(stream, "isatty", bool)())
    except ValueError:  # closed
        return False


def _is_in_background() -> bool:
    """Whether it is a job that the shell has put behind its prompt."""
    try:
        return os.tcgetpgrp(sys.stderr.fileno()) != os.getpgrp()
    except (AttributeError, OSError):  # no job control
        return False


@contextmanager
def _terminal() -> Iterator[Callable[[str], None]]:
    """What the program prints meanwhile appears above the line, and output that goes elsewhere is left alone."""
    from rich.console import Console  # noqa: PLC0415 (slow to import, and most calls end before they need it)
    from rich.live import Live  # noqa: PLC0415
    from rich.text import Text  # noqa: PLC0415

    console = Console(file=sys.stderr, force_jupyter=False, soft_wrap=True, markup=False, highlight=False)
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=_is_terminal(sys.stdout)) as live:
        console.show_cursor()  # A process that is killed could not bring it back.
        yield lambda line: live.update(Text(line, no_wrap=True, overflow="crop"), refresh=True)


@contextmanager
def _notebook() -> Iterator[Callable[[str], None]]:
    from IPython.display import display  # noqa: PLC0415 (only there in a notebook)

    handle = display({"text/plain": ""}, raw=True, display_id=True)
    try:
        yield lambda line: handle.update({"text/plain": line}, raw=True)
    finally:
        handle.update({"text/plain": "", "text/html": ""}, raw=True)
