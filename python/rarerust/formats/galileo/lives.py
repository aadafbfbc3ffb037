"""What the attributes of a basic event say about its life."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass

from ...errors import ModelError
from ...language import display
from ...language.delays import Delay
from ...language.expressions import Expr
from .. import terms
from ..declarations import Context
from ..network import Constant
from ..terms import Term
from .syntax import Event

_SHARES = ("prob", "res", "cov")
_LAWS = {"lambda": {"lambda", "phases", "res"}, "weibull": {"shape", "rate"}, "lognormal": {"mean", "stddev"}}
_MOST_STAGES = 10_000


def constants(name: str, event: Event, chosen: Container[str]) -> list[Constant]:
    """Return an event's rates as parameters, such as `A.lambda`. No state is spent on a zero that is not `chosen`."""
    given = {f"{name}.{key}": term for key, term in event.attributes.items() if key in ("lambda", "repair")}
    return [
        Constant(event.place, key, "real", term) for key, term in given.items() if key in chosen or not _is(term, 0)
    ]


def number(context: Context, term: Term, what: str, most: float = math.inf, least: float = 0) -> Expr:
    """Translate a number of the file, and check its range."""
    context.scope.require([term])
    value = context.value(expr := context.scope.number(term, what), what)
    if not (least <= value <= most and math.isfinite(value)):
        span = "finite" + (" and not negative" if least == 0 else "") if most == math.inf else f"from 0 to {most:g}"
        raise ModelError(f"{what} is {display.number(value)}. It must be {span}.")
    return expr


@dataclass(frozen=True, eq=False)
class Life:
    """An event goes through `stages` at `rate`, or else lives for a `delay`. What it lacks is None."""

    stages: int
    noticed: int
    """The first stage in which an inspection finds it worn."""
    rate: Expr | None
    delay: Delay | None
    dormancy: Expr | None
    undone: Expr | None
    repair: Expr | None
    chance: Expr | None
    """Of having failed from the start, unless that is 0 or 1."""
    starts_failed: bool

    @classmethod
    def of(cls, name: str, event: Event, context: Context) -> "Life":
        """Read it, once its `constants` have been declared."""
        given = {
            **event.attributes,
            **{c.name.rpartition(".")[2]: terms.named(c.name) for c in constants(name, event, context.scope)},
        }
        values = {key: number(context, term, f"The {key!r} of {name!r}", *_range(key)) for key, term in given.items()}
        said = {key for key, term in given.items() if key == "mean" or not _is(term, 1 if key == "phases" else 0)}
        _require_one_law(name, given, said)
        stages, noticed = (_whole(context, values, key, name) for key in ("phases", "interval"))
        if noticed > (stages or 1):
            raise ModelError(f"The 'interval' of {name!r} is {noticed}, beyond its {stages or 1} phases.")
        delay = None
        if "shape" in given:
            delay = Delay("weibull", {"shape": values["shape"], "scale": values["rate"], "shift": 0})
        elif "stddev" in given:
            delay = Delay("lognormal", {"mu": values["mean"], "sigma": values["stddev"], "shift": 0})
        rate, undone, repair, chance = (
            values[key] if key in said else None for key in ("lambda", "res", "repair", "prob")
        )
        is_sure = _is(given.get("prob"), 1)
        stages = stages or 1
        return cls(
            stages,
            noticed or stages,
            rate,
            delay,
            values.get("dorm"),
            undone,
            repair,
            None if is_sure else chance,
            is_sure,
        )

    @property
    def can_fail(self) -> bool:
        """Whether it may ever have failed by itself."""
        return self.starts_failed or any(part is not None for part in (self.rate, self.delay, self.chance))


def _range(key: str) -> tuple[float, float]:
    return 1 if key in _SHARES else math.inf, -math.inf if key == "mean" else 0


def _is(term: Term | None, value: float) -> bool:
    return term is not None and term.op == "number" and term.value == value


def _whole(context: Context, values: Mapping[str, Expr], key: str, name: str) -> int:
    if key not in values:
        return 0
    value = context.value(values[key], key)
    if not (values[key].sympy.is_Integer and (key == "interval") + value > 0 and value <= _MOST_STAGES):
        raise ModelError(f"The {key!r} of {name!r} must be a whole number from 1 to {_MOST_STAGES:,}.")
    return int(value)


def _require_one_law(name: str, given: Mapping[str, Term], said: set[str]) -> None:
    """`said` leaves out the attributes that have the value which changes nothing."""
    for key, neutral in (("cov", (0, 1)), ("repl", (1,))):
        if key in given and not any(_is(given[key], value) for value in neutral):
            raise ModelError(f"The attribute {key!r} is not supported, other than as {' or '.join(map(str, neutral))}.")
    laws = [keys & said for keys in (*_LAWS.values(), {"prob"}) if keys & said]
    if len(laws) > 1:
        raise ModelError(f"The event {name!r} has both {min(laws[0])!r} and {min(laws[1])!r}, which is not supported.")
    for keys in (_LAWS["weibull"], _LAWS["lognormal"]):
        if keys & given.keys() and (missing := keys - given.keys()):
            raise ModelError(f"The event {name!r} has {min(keys - missing)!r}, so it needs {min(missing)!r} too.")
    if not given.keys() & {"lambda", "prob", "shape", "stddev"}:
        raise ModelError(f"The event {name!r} needs 'lambda', 'prob', 'shape' and 'rate', or 'mean' and 'stddev'.")
