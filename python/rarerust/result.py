"""The answer to a query, and its stored form."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

from .errors import RarerustError
from .showing import WIDTH, Shown, wrapped

_FORMAT, _VERSION = "rarerust-result", 1
_NUMBERS = ("value", "log10", "std_error", "rel_error", "confidence", "seconds")
_NEAR_ONE = 1e-4
"""A value that is closer to 1, and clearly below it, is printed as its distance from 1."""
_CAVEATS = ("assum", "No path can reach", "No worker of")
"""Notes with these words bear on the answer and not only on the way to it, so they are always printed. Notes are
stored as plain text, which leaves nothing else to know them by."""
_ROUNDING = 1e-9
"""The bounds of an exact answer with a smaller relative error would only repeat its digits."""
_VAST_ERROR = 1e6
"""A relative error beyond this only says that one bound is missing."""


@dataclass(frozen=True, kw_only=True)
class Result(Shown):
    """An estimate, its error, and how it was obtained.

    It prints as the answer, its warnings and anything that it assumes. The notes on the way there are in `explanation`.
    """

    query: str
    """The query's name."""
    value: float
    """The estimate. Use it only if the run has `converged`, or once you have read the `warnings`."""
    log10: float
    """Valid also where `value` underflows to zero or overflows."""
    std_error: float
    """The standard error, which is infinite where it is unknown. For an exact answer, half the gap of its bounds."""
    rel_error: float
    """That over the value."""
    interval: tuple[float, float]
    """The confidence interval, or the bounds of an exact answer."""
    confidence: float
    """The level of the interval."""
    converged: bool
    """Whether the precision asked for was reached, and the diagnostics trust it."""
    warnings: tuple[str, ...]
    """Why it has not converged, and what to do."""
    method: str
    """The method that gave the answer, which `auto` may have chosen."""
    explanation: tuple[str, ...]
    """What was tried, and why this method was used."""
    seed: int
    """Pass it to the same call to get the same answer again."""
    replications: int
    """Independent samples behind the estimate, of which an exact answer has none."""
    steps: int
    """Transitions simulated, pilots included."""
    seconds: float
    """The time that the call took, set-up included."""
    history: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    """Rows of the replications so far, `log10` then, and half the interval's width over the estimate."""
    weights: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    """Rows of the log10 of a hit's value over the mean hit's, and the share of hits that are at least so large."""
    importance: Any = field(default=None, repr=False, compare=False)
    """The importance function that was learned, if one was. Pass it to a later call. It is not saved."""

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return written(self)

    def to_json(self) -> str:
        """Return strict JSON with a format version. Infinities are the strings "inf" and "-inf"."""
        data = {each.name: getattr(self, each.name) for each in fields(self) if each.compare}
        data |= {name: _portable(data[name]) for name in _NUMBERS}
        data["interval"] = [_portable(bound) for bound in self.interval]
        return json.dumps({"format": _FORMAT, "version": _VERSION, **data}, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Result:
        """Read what `to_json` wrote, in this release or an earlier one."""
        with reading(text, _FORMAT, _VERSION) as saved:
            data = {"history": (), "weights": (), **saved}
            values = {each.name: data[each.name] for each in fields(cls) if each.compare}
            values |= {name: float(values[name]) for name in _NUMBERS}
            values |= {name: tuple(values[name]) for name in ("warnings", "explanation")}
            values |= {name: tuple(map(tuple, values[name])) for name in ("history", "weights")}
            low, high = map(float, values.pop("interval"))
        return cls(interval=(low, high), **values)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during an estimate. `result` is what the call has so far: a `Result`, or from `estimate_all` `Results`."""

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result


@contextmanager
def reading(text: str | bytes, kind: str, version: int) -> Iterator[dict[str, Any]]:
    """Yield a saved document of this format. Whatever is amiss, here or in the block, becomes a `RarerustError`."""
    noun = kind.removeprefix("rarerust-").replace("results", "set of results")
    try:
        data = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
        if data["format"] != kind:
            raise ValueError(f"its format is {data['format']!r}")
        if data["version"] != version:
            raise RarerustError(f"This {noun} has format version {data['version']!r}: upgrade rarerust to read it.")
        yield data
    except KeyError as error:
        raise RarerustError(f"This is not a saved {noun}: it has no {error}.") from None
    except (TypeError, ValueError, RecursionError) as error:
        raise RarerustError(f"This is not a saved {noun}: {error}.") from None


def written(result: Result, verbose: bool = False) -> str:
    """Return a result as text: the answer, the warnings, the method and, if `verbose`, all the notes."""
    value, verdict = figure(result, None), "" if result.converged else "  (not converged)"
    answer = f" = {value}{verdict}" if value else f": no estimate{verdict}"
    is_long = len(result.query + answer) > WIDTH
    lines = [f"{wrapped(result.query)}\n  {answer.lstrip(': ')}" if is_long else result.query + answer]
    lines += [wrapped(line, "  ") for line in [_precision(result) if value else known_bounds(result)] if line]
    lines += [wrapped(warning, "  warning: ") for warning in result.warnings]
    lines += [wrapped(note, "  note: ") for note in caveats(result)]
    effort = f"  by {result.method} in {result.seconds:.2f} s"
    if result.replications:
        work = f"{result.replications:,} replications, {result.steps:,} steps, seed {result.seed}"
        effort += f", {work}" if len(f"{effort}, {work}") <= WIDTH else f",\n{wrapped(work, '  ')}"
    others = [note for note in result.explanation if note not in caveats(result)] if verbose else []
    return "\n".join([*lines, effort, *(wrapped(note, "  - ") for note in others)])


def figure(result: Result, digits: int | None = 4) -> str | None:
    """Return the value as text, or None if the run has found none. One that is close to 1 reads `1 - x`.

    With `digits` None it has as many as its error allows.
    """
    if gap := _gap(result):
        return f"1 - {gap:.{min(_digits(result.std_error / gap), digits or math.inf)}g}"
    was_seen = result.replications > 0 and math.isfinite(result.log10) and result.log10 != 0
    has_value = result.converged or was_seen or result.rel_error < (_VAST_ERROR if result.replications else 1)
    return scientific(result.log10, digits or _digits(result.rel_error)) if has_value else None


def known_bounds(result: Result) -> str | None:
    """Return what a run with no estimate has still shown, if anything."""
    low, high = result.interval
    ends = [f"at least {low:.4g}"] * (0 < low < math.inf) + [f"at most {high:.4g}"] * (
        0 < high < math.inf and high != 1
    )
    level = f", with {100 * result.confidence:g}% confidence" if result.replications else ""
    return f"It is {' and '.join(ends)}{level}." if ends else None


def caveats(result: Result) -> list[str]:
    """Return the notes that whoever uses the answer must see, such as what it assumes."""
    return [note for note in result.explanation if any(words in note for words in _CAVEATS)]


def _gap(result: Result) -> float | None:
    gap = -math.expm1(min(result.log10, 0) * math.log(10))
    return gap if 3 * result.std_error < gap < _NEAR_ONE else None


def _precision(result: Result) -> str | None:
    if _gap(result):
        return f"standard error {result.std_error:.2g}"
    if not result.rel_error < _VAST_ERROR:
        return "a rough value, with too little behind it to tell its error"
    if not result.rel_error or (result.rel_error < _ROUNDING and not result.replications):
        return None
    (low, high), digits = result.interval, _digits(result.rel_error)
    level = f"{100 * result.confidence:g}% interval" if result.replications else "bounds"
    bounds = f"{level} [{low:.{digits}g}, {high:.{digits}g}], " if 0 < result.value < math.inf else ""
    return f"{bounds}relative error {percentage(result.rel_error)}"


def _digits(rel_error: float) -> int:
    return 4 if not 0 < rel_error < 1e-3 else min(1 - int(math.log10(rel_error)), 10)


def _portable(value: float) -> Any:
    return value if math.isfinite(value) else str(value)


def scientific(log10: float, digits: int = 4) -> str:
    """Return the number with this logarithm as text, also beyond the range of floats."""
    if not math.isfinite(log10) or abs(log10) < 300:
        return f"{10**log10:.{digits}g}"
    exponent = math.floor(log10)
    mantissa, carry = f"{10 ** (log10 - exponent):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry):+d}"


def percentage(fraction: float) -> str:
    """Return a relative error as text."""
    if not fraction < _VAST_ERROR:
        return "unknown"
    return f"{fraction:.2%}" if fraction == 0 or 1e-4 <= fraction < 100 else f"{fraction:.1e}"
