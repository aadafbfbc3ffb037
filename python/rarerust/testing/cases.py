"""Queries with their exact answers. Untimed probabilities are here, and the other kinds in `measured`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

from ..language.queries import Query
from .chain import Chain, Condition, State
from .rational import Equation, solve

MOST_JUMPS = 40
"""The longest mean path, from any state, that is quick to simulate."""
Parts = Callable[[State], Sequence[Fraction | None]]


@dataclass(frozen=True, repr=False)
class Case:
    """A query and its exact value."""

    query: Query
    value: Fraction
    source: str = ""
    """The code that declares the query, to paste into a regression test."""
    parts: Parts | None = None
    """For a ratio, the exact values of its problems, given the state in which cycles regenerate."""

    def __repr__(self) -> str:
        return f"{self.source or self.query}  # = {float(self.value):.12g}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Keep hypothesis from listing the fields."""
        printer.text(repr(self))


@lru_cache(maxsize=256)  # rational arithmetic is slow, and tests tend to draw the same chains
def reach(chain: Chain, target: Condition, before: Condition) -> Case | None:
    """Return the case of reaching `target` before entering `before`, or None if its paths are long or endless."""
    equations = _first_step_equations(chain, target, before)
    lengths = solve({state: Equation(Fraction(1), row.weights) for state, row in equations.items()})
    if lengths is None or max(lengths.values()) > MOST_JUMPS or (values := solve(equations)) is None:
        return None
    model = chain.model()
    variables = [variable.symbol for variable in model.variables]
    query = model.reach(target.at(variables), before=before.at(variables))
    return Case(query, values[chain.start], f"{chain}\nquery = m.reach({target}, before={before})")


def _first_step_equations(chain: Chain, target: Condition, before: Condition) -> dict[State, Equation]:
    equations: dict[State, Equation] = {}
    pending = [chain.start]
    while pending:
        if (state := pending.pop()) in equations:
            continue
        row = equations[state] = Equation(Fraction(target.at(state)))
        jumps = [] if target.at(state) else list(chain.jumps(state))
        total = sum(rate for _, rate in jumps)
        for after, rate in jumps:
            if target.at(after):
                row.constant += rate / total
            elif before.at(state) or not before.at(after):
                row.add(after, rate / total)
                pending.append(after)
    return equations
