"""What `explain` returns: its parts, how it prints, and its stored form."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..language.display import listed
from ..result import Result, reading, written
from ..showing import Shown, aligned, data_frame, wrapped

_FORMAT, _VERSION = "rarerust-explanation", 1
_MOST_ROWS, _MOST_SHARES, _COLUMNS = 8, 5, 5
_TELLING = 0.25
"""Sequences that together have this share of the answer are its story. Otherwise the course is."""


class Elasticity(NamedTuple):
    """By how many percent the answer changes if something grows by 1%: d log(answer) / d log(that)."""

    value: float
    std_error: float
    reason: str | None = None
    """Why there is none, in which case `value` is NaN."""


class Share(NamedTuple):
    """Something in the model's own names, and the share of the answer that comes about that way."""

    text: str
    share: float


class Course(NamedTuple):
    """The mean of the main variables on the way to the event.

    Each path counts from when it last left its start, and is stretched to the mean duration.
    """

    times: Floats
    means: Mapping[str, Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Explanation(Shown):
    """An estimate, what it depends on, and how the event comes about."""

    result: Result
    """The estimate, from the same run."""
    converged: bool
    """Whether the estimate has converged, and the elasticities have the precision that was asked for."""
    warnings: tuple[str, ...] = ()
    """Those about the elasticities. The estimate has its own."""
    transitions: Mapping[str, Elasticity] = field(repr=False)
    """By name, the elasticity to each transition's rate, and to each clock's speed."""
    parameters: Mapping[str, Elasticity] = field(repr=False)
    """By name, the elasticity to each parameter."""
    ways: tuple[Share, ...] = ()
    """The minimal cut sets of an event about components, or else the alternatives of the event, if it has several."""
    rare_transitions: tuple[Share, ...] = ()
    """Those that seldom fire, but do so on the way to the event."""
    sequences: tuple[Share, ...] = ()
    """The likeliest sequences of transitions from the start to the event, where they are short."""
    course: Course = field(default_factory=lambda: Course(np.empty(0), {}), repr=False)
    """The mean course of the main variables."""

    def __str__(self) -> str:
        return told(self)

    def to_pandas(self) -> Any:
        """Return the elasticities as a data frame, with the columns kind, name, value, std_error and reason."""
        return data_frame(self.to_arrays())

    def to_arrays(self) -> dict[str, Any]:
        """Return the same columns as NumPy arrays."""
        kinds = {"transition": self.transitions, "parameter": self.parameters}
        rows = [(kind, name, *each) for kind, found in kinds.items() for name, each in found.items()]
        return {
            name: np.array([row[i] for row in rows]) for i, name in enumerate(("kind", "name", *Elasticity._fields))
        }

    def to_json(self) -> str:
        """Return strict JSON with a format version. A number that is not finite is a string, such as "nan"."""
        data = {"result": json.loads(self.result.to_json()), "converged": self.converged, "warnings": self.warnings}
        for kind in ("transitions", "parameters"):
            data[kind] = {name: _portable(each) for name, each in getattr(self, kind).items()}
        for kind in ("ways", "rare_transitions", "sequences"):
            data[kind] = [each._asdict() for each in getattr(self, kind)]
        data["course"] = {
            "times": self.course.times.tolist(),
            "means": {k: v.tolist() for k, v in self.course.means.items()},
        }
        return json.dumps({"format": _FORMAT, "version": _VERSION, **data}, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Explanation:
        """Read what `to_json` wrote, in this release or an earlier one."""
        with reading(text, _FORMAT, _VERSION) as data:
            parts: dict[str, Any] = {"converged": data["converged"], "warnings": tuple(data["warnings"])}
            for kind in ("transitions", "parameters"):
                found = dict(data[kind]).items()
                parts[kind] = {k: Elasticity(float(v["value"]), float(v["std_error"]), v["reason"]) for k, v in found}
            for kind in ("ways", "rare_transitions", "sequences"):
                parts[kind] = tuple(Share(**each) for each in data[kind])
            means = {name: np.array(values, dtype=float) for name, values in dict(data["course"]["means"]).items()}
            course = Course(np.array(data["course"]["times"], dtype=float), means)
            return cls(result=Result.from_json(json.dumps(data["result"])), course=course, **parts)


def told(explanation: Explanation, verbose: bool = False) -> str:
    """Return an explanation as text, with the notes on its run if `verbose`."""
    lines = [written(explanation.result, verbose), *(wrapped(each, "  warning: ") for each in explanation.warnings)]
    for section in _sections(explanation):
        lines += ["", *section]
    return "\n".join(lines)


def lists_of(explanation: Explanation) -> dict[str, tuple[Share, ...]]:
    """Return the lists that are worth showing, by their titles."""
    is_short = sum(each.share for each in explanation.sequences) >= _TELLING
    lists = {"Ways to fail": explanation.ways, "Rare transitions on the way": explanation.rare_transitions}
    lists["Likeliest sequences"] = explanation.sequences * is_short
    return {title: shares for title, shares in lists.items() if shares}


def without_elasticity(explanation: Explanation) -> list[str]:
    """Return a sentence for each reason, with the names that have it."""
    names: dict[str, list[str]] = {}
    for name, each in (*explanation.parameters.items(), *explanation.transitions.items()):
        if each.reason:
            names.setdefault(each.reason, []).append(name)
    return [f"{listed(found)}: {reason}" for reason, found in names.items()]


def _sections(explanation: Explanation) -> Iterator[list[str]]:
    rows = [*_rows("parameters", explanation.parameters), *_rows("transitions", explanation.transitions)]
    if rows:
        yield ["Elasticities: if it grows by 1%, the answer changes by so many percent", *aligned(rows, "  ")]
    if missing := without_elasticity(explanation):
        yield ["No elasticity", *(wrapped(each, "  ") for each in missing)]
    for title, shares in (lists := lists_of(explanation)).items():
        yield [title, *(wrapped(text, f"  {share:4.0%}  ") for text, share in shares[:_MOST_SHARES])]
    times, means = explanation.course
    if means and "Likeliest sequences" not in lists:
        places = np.linspace(0, len(times) - 1, _COLUMNS).astype(int)
        table = [[name, *(f"{x:.3g}" for x in values[places])] for name, values in [("time", times), *means.items()]]
        yield ["The mean course, since last leaving the start", *aligned(table, "  ")]


def ranked(found: Mapping[str, Elasticity]) -> list[tuple[str, Elasticity]]:
    """Return those that have a value, the largest first."""
    known = ((name, each) for name, each in found.items() if math.isfinite(each.value))
    return sorted(known, key=lambda pair: -round(abs(pair[1].value), 9))


def _rows(kind: str, found: Mapping[str, Elasticity]) -> list[list[str]]:
    if not (pairs := ranked(found)):
        return []
    places = int(np.clip(2 - math.floor(math.log10(abs(pairs[0][1].value) or 1)), 0, 12))
    rows = [
        [
            f"  {name}",
            f"{round(value, places) + 0:+.{places}f}",
            f"± {error:.{places}f}" if round(error, places) else "",
        ]
        for name, (value, error, _) in pairs[:_MOST_ROWS]
    ]
    more = [[f"  and {len(pairs) - _MOST_ROWS:,} smaller", "", ""]] * (len(pairs) > _MOST_ROWS)
    return [[kind, "", ""], *rows, *more]


def _portable(elasticity: Elasticity) -> dict[str, Any]:
    return {k: str(v) if isinstance(v, float) and not math.isfinite(v) else v for k, v in elasticity._asdict().items()}
