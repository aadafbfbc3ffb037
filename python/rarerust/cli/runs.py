"""The flags for where a run goes on and what it leaves behind: `--checkpoint`, `--scheduler` and `--report`."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from .. import files
from ..errors import OptionError
from . import output

if TYPE_CHECKING:
    from concurrent.futures import Executor
    from pathlib import Path

    from ..api.sweeping import Sweep
    from ..explaining.explanation import Explanation
    from ..language.queries import Query
    from ..result import Result

_CONNECT_SECONDS = 5

checkpoint = click.option("--checkpoint", metavar="PATH", help="Save the run here as it goes, and resume it from here.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
report = click.option("--report", metavar="FILE.html", help="Also write a page with the answer, pictures and model.")


@contextmanager
def connected(address: str | None) -> Iterator[Executor | None]:
    """Yield the executor of the Dask cluster at an address, if there is an address."""
    if address is None:
        yield None
        return
    if not address.strip():
        raise OptionError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("--scheduler needs Dask: install distributed, or rarerust with the extra 'dask'.") from None
    try:
        _knock(address)
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        reason = str(error) or f"it did not answer within {_CONNECT_SECONDS} s"
        raise OptionError(f"Cannot connect to the scheduler at {address!r}: {reason}.") from None
    with client:
        yield client.get_executor()


def _knock(address: str) -> None:
    """Raise if no scheduler answers. A client that fails to connect would hang at exit, and then print a traceback."""
    import asyncio

    from distributed import Security
    from distributed.comm import connect

    async def knock() -> None:
        connection = await connect(address, 2 * _CONNECT_SECONDS, **Security().get_connection_args("client"))
        try:
            await connection.write({"op": "identity"})
            if (kind := (await connection.read()).get("type")) != "Scheduler":
                raise ValueError(f"that is the address of a {kind}")
        finally:
            await connection.close()

    asyncio.run(asyncio.wait_for(knock(), _CONNECT_SECONDS))


def report_target(path: str | None, source: str, other: str | None) -> Path | None:
    """Check before the work that the page can be written, and will not replace the command's `other` output."""
    if path is None:
        return None
    from ..plot.canvas import require_matplotlib

    require_matplotlib()
    if other is not None and os.path.realpath(path) == os.path.realpath(other):
        raise OptionError(f"Cannot write {path!r}: another flag writes there too.")
    return files.writable(path, source)


def write_report(target: Path, query: Query, outcome: Result | Explanation | Sweep, options: Mapping[str, Any]) -> None:
    """Write the page, with the command line that repeats the run."""
    from ..explaining.explanation import Explanation
    from ..plot.page import page

    name, *arguments = click.get_current_context().obj
    seed = (
        ["--seed", str((outcome.result if isinstance(outcome, Explanation) else outcome).seed)]
        if options["seed"] is None
        else []
    )
    given = {name: value for name, value in options.items() if value is not None}
    with output.prints_to_stderr():
        files.save(target, page(query, outcome, given, shlex.join(["rarerust", name, *seed, *arguments])))
