"""The command `explain`."""

from typing import Any

import click

from . import flags, output, runs


@click.command()
@flags.model
@flags.query
@flags.method
@flags.settings
@runs.report
@flags.as_json
@flags.verbose
def explain(
    file: str,
    parameters: dict[str, Any],
    query_name: str | None,
    method: str,
    importance: str | None,
    biasing: str | None,
    options: dict[str, Any],
    report: str | None,
    as_json: bool,
    verbose: bool,
    **settings: Any,
) -> int:
    """Say what a query depends on, and how its event comes about.

    Exits with 0 if the estimate and the elasticities converged, 1 if not, and 2 on bad input. Ctrl-C prints the
    estimate so far.
    """
    from ..api.explanation import explained
    from ..explaining.explanation import told
    from ..result import Interrupted, written

    candidate, page = flags.new_candidate(method, importance, biasing, options), runs.report_target(report, file, None)
    try:
        with output.prints_to_stderr():
            query = flags.chosen_query(flags.load(file, parameters), query_name)
            found = explained(query, candidate, flags.new_session(settings))
    except Interrupted as interruption:
        click.echo(interruption.result.to_json() if as_json else output.as_text(written(interruption.result, verbose)))
        return output.UNFINISHED
    click.echo(found.to_json() if as_json else output.as_text(told(found, verbose)))
    if page:
        runs.write_report(page, query, found, {**options, **settings, "importance": importance})
    return output.SUCCESS if found.converged else output.UNFINISHED
