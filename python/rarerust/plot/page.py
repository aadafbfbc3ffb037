"""One self-contained page of HTML about a result or a sweep. It runs no script and fetches nothing."""

import base64
import html
import io
import math
import platform
import reprlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import partial
from importlib import metadata
from typing import Any

from ..api.explanation import explain
from ..api.sweeping import Sweep
from ..errors import OptionError, RarerustError
from ..explaining.explanation import Explanation, lists_of, without_elasticity
from ..language.queries import Query
from ..result import Result, caveats, figure, known_bounds, percentage
from ..session import Session
from . import explanations, results
from .canvas import SIZE, require
from .landscape import draw_contours, draw_levels
from .scene import SECONDS, Scene

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; overflow-wrap: anywhere;
       max-width: 64rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; margin-bottom: 0 }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #ddd }
h3 { font-size: 1rem; margin: 1rem 0 .3rem }
pre { background: #f5f5f4; padding: .8rem; overflow: auto; font-size: .85rem; overflow-wrap: normal }
details pre, .command { white-space: pre-wrap; overflow-wrap: anywhere }
th { text-align: left; vertical-align: top; font-weight: normal; color: #555; padding-right: 1.5rem;
     white-space: nowrap }
figure { margin: 0; break-inside: avoid }
img { width: 100%; max-width: 40rem }
figcaption, .aside { color: #555; font-size: .9rem }
.answer { font-size: 2rem; margin: 1rem 0 .5rem }
.verdict { font-size: 1rem; color: white; padding: .2rem .6rem; border-radius: .3rem; vertical-align: middle;
           white-space: nowrap }
.good { background: #2b7a3d }
.bad { background: #b3261e }
.pictures { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)); gap: 1.5rem }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LONGEST_MODEL = 60
"""In lines. A longer one is folded away."""
_ROUGH = 0.05
"""The precision of the explanation of a plain result."""
_Picture = tuple[str, Callable[..., object], str]
"""A name, what draws it on `ax`, and its caption."""


class _Markup(str):
    """Text that is HTML already. All other text is escaped on its way into a tag."""


def _tag(name: str, /, *children: str, **attributes: str) -> _Markup:
    written = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    inner = "".join(child if isinstance(child, _Markup) else html.escape(child) for child in children)
    return _Markup(f"<{name}{written}>" + ("" if name in ("img", "meta") else f"{inner}</{name}>"))


def report(query: Query, outcome: Result | Explanation | Sweep, /, **options: Any) -> str:
    """Return a page with the answer, what it depends on and how its event comes about, the method, and the model.

    `options` are those that `estimate`, `explain` or `sweep` was given. They are listed, and the pictures keep to them.
    A plain result is explained by a short run of its own.
    """
    return page(query, outcome, options, command=None)


def page(query: Query, outcome: Result | Explanation | Sweep, options: Mapping[str, Any], command: str | None) -> str:
    """Do the work of `report`. `command` repeats the run."""
    require(query, Query)
    why, outcome = (outcome, outcome.result) if isinstance(outcome, Explanation) else (None, outcome)
    if not isinstance(outcome, Result | Sweep) or outcome.query != query.name:
        raise OptionError(
            f"A report needs a Result, an Explanation or a Sweep of query {query.name!r}, not {reprlib.repr(outcome)}."
        )
    title = f"{query.model.name}: {query.name}"
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        _tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("title", title),
        _tag("style", _Markup(_STYLE)),
    )
    sections = [
        _tag("h1", title),
        _tag("code", str(query), class_="aside"),
        *(_result(query, outcome, why, options) if isinstance(outcome, Result) else _sweep(outcome)),
        *_model(query),
        *_repeating(outcome, options, command),
    ]
    text = _tag("html", head, _tag("body", _Markup("\n".join(sections))), lang="en")
    # In ASCII the page reads the same whatever encoding it is written in.
    return f"<!DOCTYPE html>\n{text}\n".encode("ascii", "xmlcharrefreplace").decode()


def _result(query: Query, result: Result, why: Explanation | None, options: Mapping[str, Any]) -> list[_Markup]:
    value, figures = figure(result, 4 if result.rel_error > 1e-4 else 8), {}
    if value and result.value and result.rel_error < math.inf:
        name = f"{100 * result.confidence:g}% interval" if result.replications else "Bounds"
        figures = {name: _outwards(result), "Relative error": percentage(result.rel_error)}
    work = {"Replications": f"{result.replications:,}", "Steps": f"{result.steps:,}"} if result.replications else {}
    remarks = [*result.warnings, *(why.warnings if why else ()), *caveats(result)]
    return [
        _tag("p", f"{value or 'No estimate'} ", _verdict((why or result).converged), class_="answer"),
        _table(figures) if value else _tag("p", known_bounds(result) or ""),
        *([_tag("h2", "Warnings"), _list(remarks)] if remarks else []),
        *(_explanation(why) if why else _explained_apart(query, result, options)),
        _tag("h2", "How it was obtained"),
        _table({"Method": result.method, **work, "Time": f"{result.seconds:.2f} s"}),
        _list(result.explanation),
        *_pictures("Pictures of the method", _of_result(query, result, options)),
    ]


def _outwards(result: Result) -> str:
    """Round an interval so that it holds all that it did."""
    digits = 6 if result.rel_error > 1e-4 else 10
    pairs = zip(result.interval, (ROUND_FLOOR, ROUND_CEILING), strict=True)
    low, high = (float(Context(digits, way).create_decimal_from_float(end)) for end, way in pairs)
    return f"[{low:.{digits}g}, {high:.{digits}g}]"


def _explained_apart(query: Query, result: Result, options: Mapping[str, Any]) -> list[_Markup]:
    if not (result.converged and query.is_of_chain and math.isfinite(result.log10)):
        return []
    settings = {name: options[name] for name in ("threads", "max_states") if name in options}
    try:
        why = explain(query, rel_error=_ROUGH, max_seconds=SECONDS, seed=result.seed, **settings)
    except RarerustError as reason:
        return [_tag("p", f"Not explained. {reason}", class_="aside")]
    if not why.converged:
        return [_tag("p", f"Not explained within {SECONDS} s. Use explain, with more time.", class_="aside")]
    return [*_explanation(why), _tag("p", "This explanation is from a short run of its own.", class_="aside")]


def _explanation(why: Explanation) -> list[_Markup]:
    bars, rule = partial(explanations.elasticities, why), "Orange raises the answer, and blue lowers it."
    pictures: list[_Picture] = [("Parameters", partial(bars, "parameters"), rule)] * bool(why.parameters)
    parts = _pictures("What it depends on", [*pictures, ("Transitions", partial(bars, "transitions"), rule)])
    if missing := without_elasticity(why):
        parts += [_tag("p", "These have no elasticity:", class_="aside"), _tag("div", _list(missing), class_="aside")]
    course: _Picture = "Course", partial(explanations.course, why), "The mean over the paths that make the answer."
    tables = (
        _tag("div", _tag("h3", title), _tag("table", *(_row(f"{share:.0%}", text) for text, share in shares)))
        for title, shares in lists_of(why).items()
    )
    return [*parts, *_pictures("How it comes about", [course]), _tag("div", *tables, class_="pictures")]


def _of_result(query: Query, result: Result, options: Mapping[str, Any]) -> list[_Picture]:
    settings = {name: options[name] for name in ("threads", "max_states", "dynamics") if name in options}
    choice = getattr(result, "importance", None) or options.get("importance")
    scene = Scene(query, choice, Session(max_seconds=SECONDS, seed=result.seed, **settings), options)
    sampled: list[_Picture] = [
        ("Convergence", partial(results.convergence, result), "Sudden jumps upwards are the sign of a heavy tail."),
        ("Weights", partial(results.weights, result), "The tail should fall faster than the dashed line."),
    ]
    return [
        *(sampled if result.replications else []),
        ("Contours", partial(draw_contours, scene), "Paths that cross the contours steadily mean a good importance."),
        ("Levels", partial(draw_levels, scene), "From a pilot of its own. A steep drop is a step that is itself rare."),
    ]


def _sweep(sweep: Sweep) -> list[_Markup]:
    converged = sweep.complete and all(point.result and point.result.converged for point in sweep)
    caption = "Bars are intervals, and a hollow point did not converge."
    return [
        _tag("p", f"{len(sweep):,} points ", _verdict(converged), class_="answer"),
        _tag("pre", str(sweep)),
        *_pictures("Picture", [("Sweep", partial(results.sweep, sweep), caption)]),
    ]


def _verdict(converged: bool) -> _Markup:
    words, mood = ("converged", "good") if converged else ("not converged", "bad")
    return _tag("span", words, class_=f"verdict {mood}")


def _pictures(title: str, pictures: Iterable[_Picture]) -> list[_Markup]:
    figures, omissions = list[_Markup](), []
    for name, draw, caption in pictures:
        try:
            image = _tag("img", src=_svg(draw), alt=name)
            figures.append(_tag("figure", image, _tag("figcaption", f"{name}. {caption}")))
        except RarerustError as reason:
            omissions.append(_tag("p", f"{name}: not drawn. {reason}", class_="aside"))
    return [_tag("h2", title), _tag("div", *figures, class_="pictures"), *omissions]


def _svg(draw: Callable[..., object]) -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure, file = Figure(figsize=SIZE, layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    # The browser sets the text, with fonts for the scripts that matplotlib's lack.
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"


def _model(query: Query) -> list[_Markup]:
    text = str(query.model)
    shown = _tag("pre", text)
    folded = _tag("details", _tag("summary", repr(query.model)[1:-1]), shown)
    return [_tag("h2", "The model"), shown if text.count("\n") < _LONGEST_MODEL else folded]


def _repeating(outcome: Result | Sweep, options: Mapping[str, Any], command: str | None) -> list[_Markup]:
    given = ", ".join(f"{name}={value!r}" for name, value in options.items() if name != "seed" and value is not None)
    rows = {"Seed": str(outcome.seed), **({"Options": given} if given and not command else {})}
    rows |= {"Versions": ", ".join(_versions()), "System": f"{platform.system()} {platform.machine()}"}
    return [
        _tag("h2", "To repeat it"),
        *([_tag("pre", command, class_="command")] if command else []),
        _table(rows),
        _tag(
            "p", "The seed gives the same bits, unless the run was cut short or its goal was changed.", class_="aside"
        ),
        _tag("details", _tag("summary", "The answer as JSON"), _tag("pre", outcome.to_json())),
    ]


def _versions() -> list[str]:
    plugins = sorted({point.dist.name for point in metadata.entry_points(group="rarerust") if point.dist})
    versions = {"rarerust": "(not installed)", "Python": platform.python_version()}
    for package in ("rarerust", *plugins, "numpy", "scipy", "sympy"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return [f"{name} {version}" for name, version in versions.items()]


def _table(rows: Mapping[str, str]) -> _Markup:
    return _tag("table", *(_row(*pair) for pair in rows.items()))


def _row(head: str, text: str) -> _Markup:
    return _tag("tr", _tag("th", head), _tag("td", text))


def _list(items: Iterable[str]) -> _Markup:
    return _tag("ul", *(_tag("li", item) for item in items))
