"""The command `plugins`."""

import inspect
import warnings

import click

from ..showing import wrapped
from . import output

_NAME_WIDTH = 20
"""Room for every built-in name."""


@click.command()
def plugins() -> None:
    """List the methods, importance functions, biasings and file types."""
    from ..api.registry import PluginWarning, registry

    with output.prints_to_stderr(), warnings.catch_warnings(action="ignore", category=PluginWarning):
        found = registry()
    blocks = [
        [f"{kind}:", *(line for name, entry in entries.items() for line in _lines(name, entry.plugin, entry.function))]
        for kind, entries in found.entries.items()
        if entries
    ]
    if found.faults:
        blocks.append(["faults:", *(wrapped(fault, "  ") for fault in found.faults)])
    click.echo(output.as_text("\n\n".join(map("\n".join, blocks))))


def _lines(name: str, plugin: str, function: object) -> list[str]:
    summary = _summary(function)
    return [f"  {name:{_NAME_WIDTH}}  {plugin}", *([wrapped(summary, " " * 6)] if summary else [])]


def _summary(function: object) -> str:
    return (inspect.getdoc(function) or "").partition("\n")[0]
