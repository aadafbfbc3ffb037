"""A delay as a Coxian law: phases that a clock goes through in order, from each of which it may fire.

For an Erlang law that is exact. Otherwise a phase stands for a range of ages, with the true chance of outliving it.
"""

import math
from dataclasses import dataclass

import numpy as np

from ... import _engine
from ...arrays import Floats
from ...language.delays import Law

_MANY = 24
_HAZARDS = {True: (1e-10, 50.0), False: (0.02, 6.0)}
"""The cumulative hazards between which phases are told apart: far into both tails if they are many."""
_STEEPEST_UNIFORM = 4.0
"""Beyond this one a uniform law's hazard rate explodes, which would make the chain stiff."""
_GRID = 400


@dataclass(frozen=True, eq=False)
class Phases:
    """The rates at which each one ends. `edges` are the ages between them."""

    firing: Floats
    advancing: Floats
    edges: Floats

    @classmethod
    def erlang(cls, stages: int, mean: float) -> "Phases":
        """Return so many stages, which take this long together."""
        is_last = np.arange(stages) == stages - 1
        return cls(is_last * stages / mean, ~is_last * stages / mean, np.arange(1, stages) * mean / stages)

    @classmethod
    def fitted(cls, law: Law, count: int, horizon: float, instant: float) -> "Phases":
        """Return about `count` for the ages up to the horizon. A delay of zero lasts for an `instant`."""
        if law.name == "fixed":
            return cls.erlang(count, law.shift) if law.shift else cls.erlang(1, instant)
        ages = _ages(law, count, horizon)
        rises, widths = np.diff(np.minimum(_engine.hazards(law.spec, ages.tolist()), 700)), np.diff(ages)
        advancing = np.divide(rises, np.expm1(rises), out=np.ones(len(rises)), where=rises > 0) / widths
        return cls(rises / widths, np.append(advancing[:-1], 0.0), ages[1:-1])


def _ages(law: Law, count: int, horizon: float) -> Floats:
    """Spread them over the orders of magnitude, over the hazard, and over the time up to the median."""
    least, most = _HAZARDS[count >= _MANY]
    most = min(most, _STEEPEST_UNIFORM) if law.name == "uniform" else most
    early, median, late = np.clip(_engine.ages(law.spec, [least, math.log(2), most]), 1e-150, 1e150)
    late = min(late, horizon or late)
    early = float(np.clip(early, late * 1e-9, late / count))
    grid = np.unique(np.r_[np.geomspace(early / _GRID, late, _GRID), np.linspace(0, late, _GRID)])
    parts = [np.log1p(grid / early), np.sqrt(_engine.hazards(law.spec, grid.tolist())), np.minimum(grid, median)]
    progress = np.sum([part / (part[-1] or 1) for part in parts], axis=0)
    return np.unique(np.interp(np.linspace(0, progress[-1], count + 1), progress, grid))
