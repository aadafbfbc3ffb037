"""Expectations over the paths of a small chain, in rational arithmetic."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from .chain import State


@dataclass
class Equation:
    """v(state) = constant + Σ weights[other] v(other)."""

    constant: Fraction = Fraction(0)
    weights: dict[State, Fraction] = field(default_factory=dict)

    def add(self, other: State, weight: Fraction) -> None:
        self.weights[other] = self.weights.get(other, 0) + weight


def solve(equations: Mapping[State, Equation]) -> dict[State, Fraction] | None:
    """Solve by Gaussian elimination. Returns None if the system is singular: then some paths never end."""
    rows = {state: Equation(row.constant, dict(row.weights)) for state, row in equations.items()}
    eliminated = []
    while rows:
        state, row = rows.popitem()
        if not (leaving := 1 - row.weights.pop(state, Fraction(0))):
            return None
        row = Equation(row.constant / leaving, {other: weight / leaving for other, weight in row.weights.items()})
        for user in rows.values():
            if share := user.weights.pop(state, None):
                user.constant += share * row.constant
                for other, weight in row.weights.items():
                    user.add(other, share * weight)
        eliminated.append((state, row))
    values: dict[State, Fraction] = {}
    for state, row in reversed(eliminated):
        values[state] = row.constant + sum(weight * values[other] for other, weight in row.weights.items())
    return values
