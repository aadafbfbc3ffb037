"""The command `plugins`."""

import inspect
import warnings

import click

from . import output


@click.command()
def plugins() -> None:
    """List the methods, importance functions, biasings and file types."""
    from ..api.registry import PluginWarning, registry

    with output.prints_to_stderr(), warnings.catch_warnings(action="ignore", category=PluginWarning):
        found = registry()
    rows = [(name, entry) for entries in found.entries.values() for name, entry in entries.items()]
    name_width, plugin_width = max(len(name) for name, _ in rows), max(len(entry.plugin) for _, entry in rows)
    sections = {
        kind: [
            f"{name:{name_width}}  {entry.plugin:{plugin_width}}  {_summary(entry.function)}"
            for name, entry in entries.items()
        ]
        for kind, entries in found.entries.items()
    } | {"faults": found.faults}
    blocks = [[f"{title}:", *(f"  {line}".rstrip() for line in lines)] for title, lines in sections.items() if lines]
    click.echo("\n\n".join(map("\n".join, blocks)))


def _summary(function: object) -> str:
    return (inspect.getdoc(function) or "").partition("\n")[0]
