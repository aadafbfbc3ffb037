"""What importance functions, biasing schemes and estimators hand back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from ..arrays import Floats
from ..chain.bounds import Profile

if TYPE_CHECKING:
    from ..chain.compiler import Chain
    from ..language.expressions import Expr


@dataclass(frozen=True, eq=False)
class Steering:
    """Nodes of a chain's graph: log h, and for each transition h(y) / h(x)."""

    chain: Chain
    score: int
    gains: list[int]


class Guide(ABC):
    """An approximation of log h that compiles itself into a chain, as no expression could."""

    source = "learned"
    """The importance function that makes one like it, for a later call that is given this one."""
    is_complete = False
    """Whether it was computed from all that matters in the rates, so that it lacks no route."""
    steepness = 1.0
    """The true rise of log h on the way to the event, over its own. Windows that expect too much split too often."""

    @property
    @abstractmethod
    def log_value(self) -> float:
        """Its estimate of what a path earns from the start."""

    @property
    def doubts(self) -> tuple[str, ...]:
        """Why it may miss a way to the event."""
        return ()

    @abstractmethod
    def steer(self, chain: Chain) -> Steering:
        """Return its nodes, in a fork of the chain."""


@dataclass(frozen=True, eq=False)
class Importance:
    """A score for each state, larger where the rare event is closer."""

    score: Expr | Floats | Profile | Guide
    """An expression of the state, or an array with one entry per state of `problem.table()`."""
    is_log_probability: bool = False
    """Whether the score approximates log h up to a constant, where h is what a path earns from the state on."""


@dataclass(frozen=True, eq=False)
class Biasing:
    """The rates to sample from in place of the true ones. With neither field, they are the true ones."""

    rates: Sequence[Expr | float] | Floats | None = None
    """An expression for each transition of the model, or an array with one entry per edge of `problem.table()`."""
    guide: Importance | None = None
    """An approximation of log h: the rate from x to y is multiplied by h(y) / h(x)."""
    forcing: bool = False
    """Whether a jump that is unlikely to come before the horizon is made to."""


@runtime_checkable
class Sampler(Protocol):
    """A source of independent, non-negative and unbiased replications."""

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Return `count` replications, with all randomness drawn from `rng`."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A way to estimate a problem, which `auto` may try against others."""

    method: str
    importance: Any = None
    biasing: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        given = {"importance": self.importance, "biasing": self.biasing}
        named = [
            f"{role} {value if isinstance(value, str) else 'as given'}"
            for role, value in given.items()
            if value is not None
        ]
        return self.method + (f" ({', '.join(named)})" if named else "")
