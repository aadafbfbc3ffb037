"""What goes where: answers to standard output, all else to standard error, and the verdict to the exit status."""

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

import click

SUCCESS, UNFINISHED, BAD_INPUT = range(3)
_STDOUT, _STDERR = 1, 2
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def as_text(text: str) -> str:
    """Return text with escapes for the control characters, by which a name could give orders to a terminal."""
    return _CONTROLS.sub(lambda control: ascii(control[0])[1:-1], text)


def tell(message: str) -> None:
    """Print to standard error, if anything still reads it."""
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
