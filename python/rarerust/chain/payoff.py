"""Where a path starts and ends, and what it earns."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal

import numpy as np
import sympy

from ..arrays import Ints
from ..language import symbolic
from ..language.expressions import Expr

NEVER, UNIT = Expr(sympy.false), Expr(symbolic.ONE)


@dataclass(frozen=True, eq=False)
class Entrances:
    """States from which A-cycles start, and how many cycles it takes to forget one."""

    states: Ints
    memory: int
    ages: Ints | None = None
    """Those of the clocks in each state, as the engine writes them."""

    @property
    def rows(self) -> Ints:
        """What the engine starts from."""
        return self.states if self.ages is None else np.hstack([self.states, self.ages])


@dataclass(frozen=True, eq=False, kw_only=True)
class Payoff:
    """A path from `start` earns `prize` (1 or 0) on reaching `target`, and ends.

    It also ends on entering `before`, or at the time `horizon`. On the way it earns `running` per unit of time, and at
    the horizon it earns `at_end`.
    """

    start: tuple[int, ...]
    target: Expr = NEVER
    prize: int = 1
    before: Expr = NEVER
    running: Expr | None = None
    at_end: Expr | None = None
    horizon: float = math.inf
    landmark: Expr | None = None
    """What `event` should be, where the rewards are too tangled to tell."""
    entrances: Entrances | None = None
    """If set, paths start from the stationary entrances into `before`, of which `start` is just one."""
    fresh: Literal["target", "before"] | None = None
    """The one of those that a path meets only by entering it with the age of every clock at zero."""
    levels: tuple[float, ...] = ()
    """Where the fluids start, if not at their initial values."""

    @cached_property
    def event(self) -> Expr:
        """The condition that a path must get to in order to earn anything."""
        if self.landmark is not None:
            return self.landmark
        rewards = [symbolic.support(reward.sympy) for reward in (self.running, self.at_end) if reward is not None]
        return Expr(symbolic.join(sympy.Or, [self.target.sympy, *rewards] if self.prize else rewards))

    @property
    def has_rewards(self) -> bool:
        """Whether a path earns anything but the prize."""
        return self.running is not None or self.at_end is not None

    def parts(self) -> dict[str, Any]:
        """Return these fields by name, and none of a subclass."""
        return {part.name: getattr(self, part.name) for part in fields(Payoff)}
