"""The command `estimate`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from ..errors import OptionError
from . import flags, output, runs

if TYPE_CHECKING:
    from ..api.several import Results


@click.command()
@flags.model
@flags.query
@click.option("--all", "every", is_flag=True, help="Estimate every query, each with these settings.")
@flags.method
@flags.settings
@runs.checkpoint
@runs.scheduler
@runs.report
@flags.as_json
@flags.verbose
def estimate(
    file: str,
    parameters: dict[str, Any],
    query_name: str | None,
    every: bool,
    method: str,
    importance: str | None,
    biasing: str | None,
    options: dict[str, Any],
    checkpoint: str | None,
    scheduler: str | None,
    report: str | None,
    as_json: bool,
    verbose: bool,
    **settings: Any,
) -> int:
    """Estimate a query of the model in FILE, or all of them.

    Exits with 0 if every estimate converged, 1 if not, and 2 on bad input or if a query failed. Ctrl-C prints the
    estimates so far.
    """
    from ..api.estimation import answer
    from ..api.progress import watching
    from ..api.several import answer_all
    from ..result import Interrupted, written

    candidate = flags.new_candidate(method, importance, biasing, options)
    if every:
        for flag, value in {"--query": query_name, "--checkpoint": checkpoint, "--report": report}.items():
            if value is not None:
                raise OptionError(f"{flag} is for one query, so it cannot go with --all.")
        with output.prints_to_stderr(), runs.connected(scheduler) as executor:
            model = flags.require_queries(flags.load(file, parameters))
            try:
                results = answer_all(model, candidate, flags.new_session(settings), executor)
            except Interrupted as interruption:
                results = interruption.result
        return _conclude(results, as_json, verbose)
    page = runs.report_target(report, file, checkpoint)
    with output.prints_to_stderr(), runs.connected(scheduler) as executor:
        query = flags.chosen_query(flags.load(file, parameters), query_name)
        session = flags.new_session(settings)
        try:
            with watching(query.name, session) as on_progress:
                result = answer(query, candidate, session, on_progress, checkpoint=checkpoint, executor=executor)
            finished = result.converged
        except Interrupted as interruption:
            result, finished = interruption.result, False
    click.echo(result.to_json() if as_json else output.as_text(written(result, verbose)))
    if page:
        runs.write_report(page, query, result, {**options, **settings, "importance": importance})
    return output.SUCCESS if finished else output.UNFINISHED


def _conclude(results: Results, as_json: bool, verbose: bool) -> int:
    """Print the results, tell what went wrong if anything did, and return the exit status."""
    from ..api.tabular import written

    click.echo(results.to_json() if as_json else output.as_text(written(results, verbose)))
    if not results.complete:
        output.tell("Interrupted.")
    if errors := list(results.errors.values()):
        output.tell(f"Error in {len(errors)} of {len(errors) + len(results)} queries. The first: {errors[0]}")
        return output.BAD_INPUT
    return output.SUCCESS if results.converged else output.UNFINISHED
