"""The answer to a query, and its stored form."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

from .errors import RarerustError

_FORMAT, _VERSION = "rarerust-result", 1
_NUMBERS = ("value", "log10", "std_error", "rel_error", "confidence", "seconds")
_NEAR_ONE = 1e-4
"""A value that is closer to 1, and clearly below it, is printed as its distance from 1."""


@dataclass(frozen=True, kw_only=True)
class Result:
    """An estimate, its error, and how it was obtained."""

    query: str
    value: float
    log10: float
    """Valid also where `value` underflows to zero or overflows."""
    std_error: float
    rel_error: float
    interval: tuple[float, float]
    confidence: float
    converged: bool
    """Whether the precision asked for was reached, and the diagnostics trust it."""
    warnings: tuple[str, ...]
    method: str
    explanation: tuple[str, ...]
    """What was tried, and why this method was used."""
    seed: int
    replications: int
    steps: int
    """Transitions simulated, pilots included."""
    seconds: float
    history: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    """Rows of the replications so far, `log10` then, and half the interval's width over the estimate."""
    weights: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    """Rows of the log10 of a hit's value over the mean hit's, and the share of hits that are at least so large."""
    importance: Any = field(default=None, repr=False, compare=False)
    """The importance function that was learned, if one was. Pass it to a later call. It is not saved."""

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        low, high = self.interval
        digits = _digits(self.rel_error)
        gap = -math.expm1(min(self.log10, 0) * math.log(10))
        is_near_one = 3 * self.std_error < gap < _NEAR_ONE
        value = f"1 - {gap:.{_digits(self.std_error / gap)}g}" if is_near_one else scientific(self.log10, digits)
        lines = [f"{self.query} = {value}" + ("" if self.converged else "  (not converged)")]
        if is_near_one:
            lines.append(f"  standard error {self.std_error:.2g}")
        elif self.rel_error > 0:
            shown = (self.value > 0 or self.log10 == -math.inf) and self.value < math.inf
            level = f"{100 * self.confidence:g}% interval" if self.replications else "bounds"
            bounds = f"{level} [{low:.{digits}g}, {high:.{digits}g}], " if shown else ""
            lines.append(f"  {bounds}relative error {percentage(self.rel_error)}")
        work = f", {self.replications:,} replications, {self.steps:,} steps, seed {self.seed}"
        lines.append(f"  by {self.method} in {self.seconds:.2f} s{work if self.replications else ''}")
        lines += [f"  - {note}" for note in self.explanation]
        lines += [f"  warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)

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
    """Ctrl-C during an estimate. `result` is the estimate so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result


@contextmanager
def reading(text: str | bytes, kind: str, version: int) -> Iterator[dict[str, Any]]:
    """Yield a saved document of this format. Whatever is amiss, here or in the block, becomes a `RarerustError`."""
    noun = kind.removeprefix("rarerust-")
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
    if not math.isfinite(fraction):
        return "unknown"
    return f"{fraction:.2%}" if 1e-4 <= fraction < 100 else f"{fraction:.1e}"
