"""The command `describe`."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

import click

from ..errors import ModelError
from ..showing import wrapped
from . import flags, output

if TYPE_CHECKING:
    from ..language.model import Model
    from ..language.queries import Query

_SECONDS = 10
_MOST_NUMBERS = 2e7
"""The entries of a table's states and edges together, which bounds its memory to a few hundred megabytes."""
_FIRST_STATES, _GROWTH = 100, 4


@click.command()
@flags.model
@click.option(
    "--max-states", type=flags.number, default="1e6", metavar="NUMBER", help="Count no further. Default: 1e6."
)
def describe(file: str, parameters: dict[str, Any], max_states: float) -> None:
    """Print the model in FILE, its queries and its size."""
    from ..options import whole

    limit = whole("max_states", max_states)
    with output.prints_to_stderr():
        model = flags.load(file, parameters)
    click.echo(output.as_text(f"{model}\n"))
    if (
        model.fluids
        or model.clocks
        or (model.queries and not any(query.is_of_chain for query in model.queries.values()))
    ):
        return  # There are no states to count.
    subjects = _subjects(model)
    faults = []
    for label, subject in subjects.items():
        try:
            size = _size(subject, limit, _SECONDS / len(subjects))
        except ModelError as fault:  # not fatal if a query's paths end before they meet it
            faults.append(fault)
            size = f"unknown. {fault}"
        click.echo(output.as_text(wrapped(f"Size of {label}: {size}")))
    if len(faults) == len(subjects):
        raise faults[0]


def _subjects(model: Model) -> dict[str, Model | Query]:
    """The whole chain, and each query whose paths end early and so may visit fewer states."""
    from ..language.queries import MeanTimeTo, Reach

    ending = {f"query {name}": query for name, query in model.queries.items() if isinstance(query, Reach | MeanTimeTo)}
    return {"the model": model, **ending}


def _size(subject: Model | Query, max_states: int, seconds: float) -> str:
    """Tabulate ever more states, until that is all of them or the next table would be too large or too slow."""
    from ..api.estimation import tabulate

    deadline, limit = time.monotonic() + seconds, _FIRST_STATES
    while True:
        began = time.monotonic()
        table = tabulate(subject, min(limit, max_states))
        if table.complete:
            return f"{len(table):,} states, {len(table.rates):,} edges"
        too_slow = began + (1 + _GROWTH) * (time.monotonic() - began) > deadline
        too_large = _GROWTH * (table.states.size + len(table.rates)) > _MOST_NUMBERS
        if limit >= max_states or too_slow or too_large:
            return f"more than {len(table):,} states"
        limit *= _GROWTH
