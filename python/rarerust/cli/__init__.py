"""The command line. Commands import the library when they run, so that `--help` does not wait for SymPy."""

import sys
import warnings
from collections.abc import Sequence

import click

from ..errors import RarerustError
from . import output
from .compare import compare
from .describe import describe
from .estimate import estimate
from .explain import explain
from .export import export
from .plugins import plugins
from .sweep import sweep

__all__ = ["main"]


def _print_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if not wanted:
        return
    from importlib.metadata import PackageNotFoundError, version

    try:
        click.echo(f"rarerust {version('rarerust')}")
    except PackageNotFoundError:
        click.echo("rarerust (not installed, so of no known version)")
    context.exit()


@click.group(
    commands=[estimate, explain, sweep, compare, describe, export, plugins],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.option("--version", is_flag=True, expose_value=False, callback=_print_version, help="Show the version and exit.")
def rarerust() -> None:
    """Probabilities of rare events in continuous-time Markov chains."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. No failure leaves as a traceback."""
    output.escape_unprintable()
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with warnings.catch_warnings():
            warnings.showwarning = output.show_warning
            return int(
                rarerust.main(arguments, "rarerust", standalone_mode=False, obj=list(arguments)) or output.SUCCESS
            )
    except SystemExit:  # how click leaves when the reader of a pipe has gone
        return output.UNFINISHED
    except (click.Abort, KeyboardInterrupt):
        output.tell("Interrupted.")
        return output.UNFINISHED
    except click.ClickException as error:
        error.show()
    except BaseException as error:
        output.tell(f"Error: {_explain(error)}")
    return output.BAD_INPUT


def _explain(error: BaseException) -> str:
    if isinstance(error, RarerustError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Lower --max-states."
    return f"{type(error).__name__}: {error}"
