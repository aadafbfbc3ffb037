"""The command `estimate`."""

from typing import Any

import click

from . import flags, output, runs


@click.command()
@flags.model
@flags.query
@flags.method
@flags.settings
@runs.checkpoint
@runs.scheduler
@runs.report
@flags.as_json
def estimate(
    file: str,
    parameters: dict[str, Any],
    query_name: str | None,
    method: str,
    importance: str | None,
    biasing: str | None,
    options: dict[str, Any],
    checkpoint: str | None,
    scheduler: str | None,
    report: str | None,
    as_json: bool,
    **settings: Any,
) -> int:
    """Estimate a query of the model in FILE.

    Exits with 0 if the estimate converged, 1 if not, and 2 on bad input. Ctrl-C prints the estimate so far.
    """
    from ..api.estimation import answer
    from ..result import Interrupted
    from .progress import watching

    candidate = flags.new_candidate(method, importance, biasing, options)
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
    click.echo(result.to_json() if as_json else output.as_text(str(result)))
    if page:
        runs.write_report(page, query, result, {**options, **settings, "importance": importance})
    return output.SUCCESS if finished else output.UNFINISHED
