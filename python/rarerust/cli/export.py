"""The command `export`."""

from pathlib import Path
from typing import Any

import click

from .. import files
from ..errors import OptionError
from . import flags, output


@click.command()
@flags.model
@click.argument("destination")
def export(file: str, parameters: dict[str, Any], destination: str) -> None:
    """Write the model in FILE, with its queries, to the JANI file DESTINATION."""
    from ..formats.jani.writer import to_jani

    if Path(destination).suffix.lower() != ".jani":
        raise OptionError(f"The destination must end in .jani, the only format that is written, not {destination!r}.")
    target = files.writable(destination, source=file)
    with output.prints_to_stderr():
        text = to_jani(flags.load(file, parameters))
    files.save(target, text)
