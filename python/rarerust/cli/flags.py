"""The flags that commands share, in groups, and the objects of the library that they stand for."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeVar

import click

from ..errors import ModelError, OptionError, suggest

if TYPE_CHECKING:
    from ..language.model import Model
    from ..language.queries import Query
    from ..session import Session
    from ..simulation.schemes import Candidate

_Command = TypeVar("_Command", bound=Callable[..., Any])


def number(text: str) -> int | float:
    """Read `12` or `1e6`. Whole numbers stay exact, as a 64-bit seed needs. The library checks the range."""
    with suppress(ValueError):
        return int(text)
    try:
        return float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a number.") from None


def _value(text: str) -> Any:
    """Read JSON, else a number that JSON does not allow, such as `.5`, else a string."""
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    with suppress(ValueError):
        return float(text)
    return text


def assigned(texts: Sequence[str]) -> dict[str, str]:
    """Split each NAME=VALUE."""
    values = {}
    for text in texts:
        name, equals, value = map(str.strip, text.partition("="))
        if not (name and equals and value):
            raise click.BadParameter(f"{text!r} is not of the form NAME=VALUE.")
        if name in values:
            raise click.BadParameter(f"{name!r} is given twice.")
        values[name] = value
    return values


def _assignments(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> dict[str, Any]:
    return {name: _value(text) for name, text in assigned(texts).items()}


def _named_values(flag: str, name: str, help: str) -> Any:
    return click.option(flag, name, multiple=True, metavar="NAME=VALUE", callback=_assignments, help=help)


def _number(flag: str, help: str) -> Any:
    return click.option(flag, type=number, metavar="NUMBER", help=help)


def _group(*flags: Any) -> Callable[[_Command], _Command]:
    return lambda command: reduce(lambda decorated, flag: flag(decorated), reversed(flags), command)


def _kept(context: click.Context, flag: click.Parameter, value: str | None) -> None:
    context.meta.setdefault(__name__, {})[flag.name] = value


def _for_loading(flag: str, metavar: str, help: str) -> Any:
    return click.option(flag, metavar=metavar, expose_value=False, callback=_kept, help=help)


model = _group(
    click.argument("file"),
    _named_values("--set", "parameters", "Set a parameter or constant. Repeatable."),
    _for_loading("--properties", "FILE", "Take the queries from this file of PRISM properties."),
    _for_loading("--property", "TEXT", "Ask this PRISM property, such as 'P=? [ F<=10 x>9 ]'."),
)
"""Gives `file` and `parameters`, for `load`."""

query = _group(click.option("--query", "query_name", metavar="NAME", help="The query. Default: the only one."))
"""Gives `query_name`, for `chosen_query`."""

method = _group(
    click.option("--method", default="auto", metavar="NAME", help="The estimator. Default: auto."),
    click.option("--importance", metavar="NAME", help="The importance function. Default: the method chooses."),
    click.option("--biasing", metavar="NAME", help="The biasing scheme. Default: the method chooses."),
    _named_values("--option", "options", "Set one of the method's own options, to JSON or else a string. Repeatable."),
)
"""Gives `method`, `importance`, `biasing` and `options`, the arguments of `new_candidate`."""

_resources = _group(
    _number("--seed", "The seed. Default: a random one, which is printed."),
    _number("--threads", "The number of threads. Default: one per core."),
    _number("--max-states", "Enumerate no more states than this. Default: 2e6."),
)

settings = _group(
    _number("--rel-error", "Stop at this standard error over the value. Default: 0.01."),
    _number("--max-seconds", "Stop after this time, set-up included. Default: 60."),
    _number("--replications", "Run this many replications, whatever the error."),
    _number("--confidence", "The level of the interval. Default: 0.95."),
    _resources,
    click.option("--dynamics", metavar="NAME", help="auto, table or on-the-fly. Default: auto."),
)
"""Gives a keyword for each field of `Session`, to collect as `**settings` for `new_session`."""

equal_budget = _group(_number("--max-seconds", "The time for each method, set-up included. Default: 2."), _resources)
"""Gives the keywords of `compare`."""

as_json = _group(click.option("--json", "as_json", is_flag=True, help="Print JSON."))

verbose = _group(click.option("-v", "--verbose", is_flag=True, help="Also print the notes on what was tried."))


def load(file: str, parameters: Mapping[str, Any]) -> Model:
    """Read a model, with the properties that the flags give."""
    from ..api import loading

    return loading.load(file, parameters, **click.get_current_context().meta[__name__])


def require_queries(model: Model) -> Model:
    """Return the model, or raise if it asks nothing."""
    if not model.queries:
        advice = "Ask one with --property, as in 'P=? [ F<=10 x>9 ]', or add one to its file."
        raise OptionError(f"Model {model.name!r} has no queries. {advice}")
    return model


def chosen_query(model: Model, name: str | None) -> Query:
    """Return the query of this name or, given no name, the only one."""
    from ..language.queries import Refused

    queries = require_queries(model).queries
    if name is None and len(queries) > 1:
        names = ", ".join(map(repr, queries))
        raise OptionError(f"Model {model.name!r} has several queries. Choose one with --query: {names}.{_or_all()}")
    if name is not None and name not in queries:
        raise OptionError(f"Model {model.name!r} has no query {name!r}.{suggest(name, queries)}")
    if isinstance(query := queries[name or next(iter(queries))], Refused):
        raise ModelError(query.reason)
    return query


def _or_all() -> str:
    context = click.get_current_context(silent=True)
    return " Or ask for --all." if context and any("--all" in flag.opts for flag in context.command.params) else ""


def new_candidate(method: str, importance: str | None, biasing: str | None, options: Mapping[str, Any]) -> Candidate:
    """Return the way to estimate that the flags ask for."""
    from ..simulation.schemes import Candidate

    taken = {flag for parameter in click.get_current_context().command.params for flag in parameter.opts}
    for name in options:
        if (flag := f"--{name.replace('_', '-')}") in taken:
            raise OptionError(f"Set {name} with {flag}, not with --option.")
    return Candidate(method, importance, biasing, options)


def new_session(settings: Mapping[str, Any]) -> Session:
    """Start the clock of one estimate. Flags that were left out keep the library's defaults."""
    from ..session import Session

    return Session(**{name: value for name, value in settings.items() if value is not None})
