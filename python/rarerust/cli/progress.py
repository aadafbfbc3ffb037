"""One live line on a terminal: a spinner during set-up, then the estimate so far and how near the run is to its end."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from ..result import percentage, scientific
from ..runs.run import Run
from ..session import Session
from .output import as_text

_BAR_WIDTH = 20
_ALMOST = 0.99
"""The bar stops here: a run that is precise enough goes on while the diagnostics doubt it."""


@contextmanager
def watching(name: str, session: Session) -> Iterator[Callable[[Run], None]]:
    """Show the progress of an estimate if standard error is a terminal. Yields the `on_progress` of `answer`."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    line = _Line(name, session)
    with Live(console=Console(stderr=True), get_renderable=line.render, refresh_per_second=8, transient=True):
        yield line.update


class _Line:
    """The run updates the numbers. Another thread draws them, so the clock moves between updates too."""

    def __init__(self, name: str, session: Session) -> None:
        self.name, self.session = as_text(name), session
        self.spinner = Spinner("dots")
        self.estimate: str | None = None
        self.work_done = 0.0

    def update(self, run: Run) -> None:
        log, error = run.combine(run.logs), run.rel_error
        if self.session.replications:
            self.work_done = min(stream.tally.count for stream in run.streams) / self.session.replications
        else:  # the error falls as the square root of the work
            self.work_done = (self.session.rel_error / error) ** 2 if error > self.session.rel_error else 1.0
        value = f"= {scientific(log / math.log(10))} ± {percentage(error)}"
        self.estimate = value if math.isfinite(log) else "has no hit yet"

    def render(self) -> RenderableType:
        seconds = self.session.seconds
        cells: list[RenderableType] = [self.spinner, Text(f"{self.name} {self.estimate or 'is being set up'}")]
        if self.estimate:
            done = min(max(self.work_done, seconds / self.session.max_seconds), _ALMOST)
            cells += [ProgressBar(1, done, _BAR_WIDTH), Text(f"{done:.0%}")]
        row = Table.grid(padding=(0, 1))
        row.add_row(*cells, Text(f"{seconds:.0f} s"))
        return row
