"""One live line that says what a call is doing: its phase, the estimate so far, and how near the run is to its end.

The call only leaves numbers here. Another thread draws them, so the clock moves while the engine works, and no bit of
a result depends on whether anyone is watching.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context

from ..result import percentage, scientific
from ..runs.run import Run
from ..session import SIMULATING, Session
from ..showing import clipped, printable
from .screens import Screen, find_screen

_QUIET_SECONDS = 0.5
"""A call that ends sooner shows nothing."""
_ALMOST = 0.99
"""The share stops here: a run that is precise enough goes on while the diagnostics doubt it."""
_SHORTEST_TITLE = 12
_OFF = ("0", "false", "no", "off")


class _Task:
    """What is known of one estimate."""

    def __init__(self, title: str, session: Session) -> None:
        self.title, self.session = " ".join(printable(title).split()), session
        self.estimate: str | None = None
        self.work_done = 0.0

    def update(self, run: Run) -> None:
        log, error = run.combine(run.logs), run.rel_error
        if self.session.replications:
            self.work_done = min(stream.tally.count for stream in run.streams) / self.session.replications
        else:  # the error falls as the square root of the work
            self.work_done = (self.session.rel_error / error) ** 2 if error > self.session.rel_error else 1.0
        spread = f" ± {percentage(error)}" if math.isfinite(error) else ""
        self.estimate = f" = {scientific(log / math.log(10))}{spread}," if math.isfinite(log) else ": no hit yet,"

    def line(self, seconds: float, width: int) -> str:
        state = f": {(phase := self.session.phase)}"
        if phase == SIMULATING and self.estimate:
            done = min(max(self.work_done, self.session.seconds / self.session.max_seconds), _ALMOST)
            state = f"{self.estimate} {phase}, {done:.0%} done"
        state += f", {seconds:.0f} s"
        return (clipped(self.title, max(width - len(state), _SHORTEST_TITLE)) + state)[:width]


_tasks: ContextVar[list[_Task]] = ContextVar("tasks")
"""Those of the line that this thread has open, the innermost last."""
_one_line = threading.Lock()
"""Of calls on several threads, the first has the screen."""


@contextmanager
def watching(title: str, session: Session) -> Iterator[Callable[[Run], None]]:
    """Show the progress of the block in a terminal or a notebook, and erase it. Yields the `on_progress` of `answer`.

    `session.doing` names the phases. A block inside another takes over its line, so that many quick parts of a long
    call show too. With the environment variable `RARERUST_PROGRESS` at 0, nothing is shown.
    """
    if tasks := _tasks.get(None):
        tasks.append(task := _Task(title, session))
        try:
            yield task.update
        finally:
            tasks.remove(task)
        return
    screen = None if os.environ.get("RARERUST_PROGRESS", "").lower() in _OFF else find_screen()
    if screen is None or not _one_line.acquire(blocking=False):
        yield lambda _: None
        return
    tasks, ended = [task := _Task(title, session)], threading.Event()
    # A notebook knows the cell of an output by the context.
    painter = threading.Thread(target=copy_context().run, args=(_paint, screen, tasks, ended), daemon=True)
    token = _tasks.set(tasks)
    try:
        with suppress(RuntimeError):  # no thread to be had
            painter.start()
        yield task.update
    finally:
        ended.set()
        _tasks.reset(token)
        _one_line.release()
        if painter.is_alive():
            painter.join()


def _paint(screen: Screen, tasks: list[_Task], ended: threading.Event) -> None:
    if ended.wait(_QUIET_SECONDS):
        return
    with suppress(OSError, ValueError), screen.opened() as draw:  # A screen that has gone must not stop the work.
        while True:
            draw(tasks[-1].line(tasks[0].session.seconds, screen.width))
            if ended.wait(screen.pause):
                return
