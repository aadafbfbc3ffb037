"""The command `sweep`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import click

from .. import files
from ..errors import OptionError
from . import flags, output, runs

if TYPE_CHECKING:
    from ..api.sweeping import Sweep


def _axes(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> dict[str, list[float]]:
    return {
        name: _spaced(text) if ":" in text else [flags.number(word) for word in text.split(",")]
        for name, text in flags.assigned(texts).items()
    }


def _spaced(text: str) -> list[float]:
    """Read LOW:HIGH:COUNT[:log]. The arithmetic is decimal, so that round numbers come out round."""
    from ..api.sweeping import MOST_POINTS
    from ..options import whole

    words = text.split(":")
    if len(words) < 3 or words[3:] not in ([], ["log"]):
        raise click.BadParameter(f"{text!r} is not of the form LOW:HIGH:COUNT or LOW:HIGH:COUNT:log.")
    low, high = (Decimal(repr(flags.number(word))) for word in words[:2])
    steps = whole(f"The count in {text!r}", flags.number(words[2]), 2, MOST_POINTS) - 1
    if not (math.isfinite(low) and math.isfinite(high)):
        raise click.BadParameter(f"The ends of {text!r} must be finite.")
    if not words[3:]:
        return [float((low * (steps - i) + high * i) / steps) for i in range(steps + 1)]
    if min(low, high) <= 0:
        raise click.BadParameter(f"The ends of {text!r} must be positive.")
    growth = (high / low).ln() / steps
    return [float(low * (growth * i).exp()) for i in range(steps + 1)]


@click.command()
@flags.model
@flags.query
@click.option(
    "--vary",
    "values",
    multiple=True,
    required=True,
    callback=_axes,
    metavar="NAME=VALUES",
    help="A parameter's values: 1,2,3 or LOW:HIGH:COUNT or LOW:HIGH:COUNT:log. Repeatable.",
)
@flags.method
@flags.settings
@click.option("--csv", "path", metavar="PATH", help="Write CSV to this file, or with - print it.")
@runs.scheduler
@runs.report
@flags.as_json
@flags.verbose
def sweep(
    file: str,
    parameters: dict[str, Any],
    query_name: str | None,
    values: dict[str, list[float]],
    method: str,
    importance: str | None,
    biasing: str | None,
    options: dict[str, Any],
    path: str | None,
    scheduler: str | None,
    report: str | None,
    as_json: bool,
    verbose: bool,
    **settings: Any,
) -> int:
    """Estimate a query in FILE at every combination of some parameters' values.

    Exits with 0 if every point converged, 1 if not, and 2 on bad input. Ctrl-C keeps the finished points.
    """
    from ..api.sweeping import SweepInterrupted, traverse
    from ..api.tabular import written

    if both := sorted(parameters.keys() & values.keys()):
        raise OptionError(f"Parameter {both[0]!r} is given to both --set and --vary.")
    if path == "-" and as_json:
        raise OptionError("--csv - and --json would both print. Give --csv a path.")
    target = None if path is None or path == "-" else files.writable(path, source=file)
    candidate = flags.new_candidate(method, importance, biasing, options)
    page = runs.report_target(report, file, path)
    with output.prints_to_stderr(), runs.connected(scheduler) as executor:
        # A file may leave a constant open, unless it is a Python program.
        first = {} if file.lower().endswith(".py") else {name: axis[0] for name, axis in values.items()}
        query = flags.chosen_query(flags.load(file, parameters | first), query_name)
        try:
            points = traverse(query, values, candidate, flags.new_session(settings), executor)
        except SweepInterrupted as interruption:
            points = interruption.sweep
    try:
        if target and points:
            files.save(target, points.to_csv())
    finally:
        text = points.to_csv().removesuffix("\n") if path == "-" else output.as_text(written(points, verbose))
        click.echo(points.to_json() if as_json else text)
    if page and points:
        runs.write_report(page, query, points, settings)
    return _conclude(points)


def _conclude(points: Sweep) -> int:
    """Tell what went wrong, if anything did, and return the exit status."""
    if not points.complete:
        output.tell("Interrupted.")
    if errors := [point.error for point in points if point.result is None]:
        output.tell(f"Error at {len(errors)} of {len(points)} points. The first: {errors[0]}")
        return output.BAD_INPUT
    converged = all(point.result and point.result.converged for point in points)
    return output.SUCCESS if converged and points.complete else output.UNFINISHED
