"""The command `compare`."""

import json
from typing import Any

import click

from . import flags, output


def _method(text: str) -> Any:
    """Read a name, or a JSON object of the keywords of `estimate`."""
    try:
        return json.loads(text) if text.lstrip().startswith("{") else text
    except (ValueError, RecursionError) as error:
        raise click.BadParameter(f"{text!r} is not valid JSON ({error}).") from None


@click.command()
@flags.model
@flags.query
@click.option(
    "--method",
    "methods",
    multiple=True,
    type=_method,
    metavar="METHOD",
    help='A name, or JSON such as {"method": "restart", "importance": "distance"}. Repeatable. Default: several.',
)
@flags.equal_budget
@flags.as_json
@flags.verbose
def compare(
    file: str,
    parameters: dict[str, Any],
    query_name: str | None,
    methods: tuple[Any, ...],
    as_json: bool,
    verbose: bool,
    **settings: Any,
) -> None:
    """Run several methods on a query in FILE, each for the same time."""
    from ..api import comparison, tabular

    given = {name: value for name, value in settings.items() if value is not None}
    with output.prints_to_stderr():
        query = flags.chosen_query(flags.load(file, parameters), query_name)
        table = comparison.compare(query, methods or None, **given)
    click.echo(table.to_json() if as_json else output.as_text(tabular.written(table, verbose)))
