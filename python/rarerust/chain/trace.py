"""Paths written down step by step, for pilots that learn from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .. import _engine
from ..arrays import Floats, Ints
from .compiler import Chain

_MOST_NUMBERS, _MOST_INSTRUCTIONS = 20_000_000, 3e9
NARROW = 32
"""The lengths of pilots and cycles were chosen for chains of up to about so many variables."""


@dataclass(frozen=True, eq=False)
class Trace:
    """The first fields have an entry for each step, as it began, with the paths one after another."""

    states: Ints
    times_left: Floats
    log_ratios: Floats
    transitions: Ints
    """The jump that ended the step, or -1."""
    earned: Floats
    alternatives: Ints
    """That jump, then transitions drawn as it was but independently of it. -1 stands for none, or a repeat of it."""
    exposures: Floats
    """For each of them, its part in an unbiased estimate of the true rates times the time spent."""
    lengths: Ints
    """This and the rest have an entry for each path."""
    last_states: Ints
    last_times: Floats
    last_scores: Floats
    """NaN where the path ended."""

    @classmethod
    def of(
        cls,
        chain: Chain,
        walk: _engine.Walk,
        starts: Ints,
        times_left: Floats | None = None,
        *,
        most: int = 2**31,
        longest: int = 2**31,
        level: float = math.inf,
        until: float = -math.inf,
        alternatives: int = 0,
        stride: int = 1,
        key: tuple[int, int] | None = None,
    ) -> Trace:
        """Run a path from each start until it ends, has taken `longest` steps, or reaches a score or a time left.

        Starts are left out once there are about `most` steps. The `key` of the random streams is a new one by default.
        With a `stride`, each step that is noted and counted stands for so many.
        """
        session, variables = chain.session, starts.shape[1]
        most = min(most, cls.room(variables))
        times = np.full(len(starts), float(chain.payoff.horizon)) if times_left is None else times_left
        leg = {"longest": min(longest, most), "level": level, "until": until, "alternatives": alternatives}
        leg["skipped"] = stride - 1
        both = np.ascontiguousarray(starts), np.ascontiguousarray(times)
        fields = walk.trace(both, leg, most, key or session.new_key(), session.thread_count, session.budget())
        steps = len(fields["earned"])
        session.pilot_steps += steps * stride
        fields |= {name: fields[name].reshape(-1, variables) for name in ("states", "last_states")}
        fields |= {name: fields[name].reshape(steps, alternatives) for name in ("alternatives", "exposures")}
        return cls(**fields)

    @classmethod
    def plain(
        cls, chain: Chain, starts: Ints, longest: int, key: tuple[int, int] | None = None, stride: int = 1
    ) -> Trace:
        """Run a path at the true rates from each start, for `longest` steps or as many as there is room for."""
        longest = min(longest, cls.room(starts.shape[1]) // len(starts))
        with chain.explaining():
            return cls.of(chain, chain.walk(), starts, longest=longest, stride=stride, key=key)

    @classmethod
    def stride_for(cls, chain: Chain, paths: int, length: int) -> int:
        """Return that with which each variable of a wide chain moves as often as in `length` steps of a narrow one.

        It is odd, so that a chain of period two shows all its states.
        """
        variables = len(chain.bounds)
        noted = min(length, cls.room(variables) // paths)
        affordable = int(_MOST_INSTRUCTIONS / (paths * noted * chain.native.cost() + 1))
        return 1 if variables < 2 * NARROW else min(variables // NARROW * math.ceil(length / noted), affordable) | 1

    @staticmethod
    def room(variables: int) -> int:
        """The most steps that a trace may hold."""
        return _MOST_NUMBERS // (variables + 8)

    @property
    def is_going(self) -> NDArray[np.bool_]:
        """For each path, whether it has not ended."""
        return ~np.isnan(self.last_scores)

    @cached_property
    def ends(self) -> NDArray[np.int64]:
        """For each path, the number of steps up to its end."""
        return np.cumsum(self.lengths, dtype=np.int64)

    @property
    def firsts(self) -> NDArray[np.int64]:
        """For each path, its first step."""
        return self.ends - self.lengths

    @cached_property
    def paths(self) -> NDArray[np.int64]:
        """For each step, its path."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def log_weights(self) -> Floats:
        """For each step, the logarithm of the likelihood ratio of its path so far."""
        sums = np.concatenate([[0.0], np.cumsum(self.log_ratios)])
        logs: Floats = sums[:-1] - sums[self.firsts][self.paths]
        return logs

    def per_path(self, values: Floats) -> Floats:
        """Return the sum of each path's values."""
        return np.bincount(self.paths, values, len(self.lengths)).astype(np.float64, copy=False)
