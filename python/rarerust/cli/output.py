"""What goes where: answers to standard output, all else to standard error, and the verdict to the exit status."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

import click

from ..showing import WIDTH, printable, wrapped

SUCCESS, UNFINISHED, BAD_INPUT = range(3)
_STDOUT, _STDERR = 1, 2


def as_text(text: str) -> str:
    """Return text with escapes for the control characters, by which a name could give orders to a terminal."""
    return printable(text)


def tell(message: str) -> None:
    """Print to standard error, if anything still reads it. Only for a terminal are long lines broken, so that a log
    has each message on one.
    """
    if sys.stderr.isatty():
        message = "\n".join(line if len(line) <= WIDTH else wrapped(line) for line in as_text(message).split("\n"))
    with suppress(OSError):
        click.echo(as_text(message), file=sys.stderr)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning as one line, in place of `warnings.showwarning`."""
    tell(f"Warning: {' '.join(str(message).split())}")


def escape_unprintable() -> None:
    """Print a name that the output's encoding lacks as an escape, rather than lose the answer."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Keep what model files and plugins print out of the answer, also if they print from C or a subprocess."""
    stdout, saved = sys.stdout, os.dup(_STDOUT)
    stdout.flush()
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        stdout.flush()
        os.dup2(saved, _STDOUT)
        os.close(saved)
