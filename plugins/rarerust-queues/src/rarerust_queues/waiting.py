"""The tail of the steady-state waiting time of a GI/GI/1 queue, by Siegmund's algorithm.

The waiting time is distributed as the maximum of a random walk whose steps are a service time less an interarrival
time. Under the tilt by the θ* that solves M_A(−θ) M_S(θ) = 1, the walk surely passes the level x, and its likelihood
ratio is then exp(−θ* x) times exp(−θ* overshoot). The overshoot has a limiting law, so the relative error is bounded.
"""

from __future__ import annotations

import math
import reprlib
from dataclasses import dataclass

import numpy as np

from rarerust import Model, ModelError, Query
from rarerust.plugin import Bounds, Delay, NotApplicable, Plan, Setting, pose

from .laws import Law
from .roots import positive_root, require_stable
from .times import Time, law_of
from .values import Floats, Number, non_negative

_AT_ONCE = 2**16
_TIE = 1e-10
"""A walk this near the level, in relative terms, is on it: 0.1 + 0.2 does not exceed 0.3."""


def waiting_time_tail(
    model: Model, *, arrivals: Time | Delay, service: Time | Delay, level: Number, name: str | None = None
) -> Query:
    """Ask the steady-state probability that a customer waits longer than `level` for its service to begin."""
    for role, time in (("arrivals", arrivals), ("service", service)):
        if not isinstance(time, Time | Delay):
            raise ModelError(f"{role} must be a distribution, such as Exponential(1), not {reprlib.repr(time)}.")
    return pose(model, WaitingTimeTail(arrivals, service, level), name=name)


@dataclass(frozen=True, eq=False)
class WaitingTimeTail:
    """The question."""

    arrivals: Time | Delay
    service: Time | Delay
    level: Number

    def __str__(self) -> str:
        return f"waiting_time_tail(arrivals={self.arrivals}, service={self.service}, level={self.level})"

    def plan(self, setting: Setting) -> Plan | Bounds:
        """Find θ*, and return the tilted walk."""
        arrivals, service = _law(self.arrivals, "interarrival", setting), _law(self.service, "service", setting)
        level = non_negative(setting, self.level, "The level")
        if service.high <= arrivals.low:
            setting.note("No service outlasts an interarrival time, so nobody waits.")
            return Bounds(-math.inf, -math.inf)
        if service.limit == 0:
            raise NotApplicable(
                f"The service time {self.service} has a heavy tail: E exp(θS) is infinite for every θ > 0, so there "
                "is no θ* to tilt by."
            )
        require_stable(load := service.mean / arrivals.mean if arrivals.mean else math.inf)

        def growth(theta: float) -> float:
            return arrivals.log_mgf(-theta) + service.log_mgf(theta)

        # Under a very light load θ* is the limit but for rounding. The walk's weights allow for stopping short of it.
        theta = positive_root(growth, 1 / service.mean, min(service.limit * (1 - 1e-9), 1e12 / service.mean))
        setting.note(f"The load is {load:.6g}, and the times are tilted by θ* = {theta:.6g}.")
        level += _TIE * (level + service.mean)
        walk = TiltedWalk(arrivals, service, theta, level, setting)
        return Plan("importance-sampling", walk, walk.growth - theta * level)


def _law(time: Time | Delay, role: str, setting: Setting) -> Law:
    try:
        return law_of(time, setting)
    except ModelError as error:
        raise ModelError(f"The {role} time {time} is not valid. {error}") from None


class TiltedWalk:
    """Its replications are likelihood ratios times exp(θ × level − `growth`), where `growth` is zero at θ*."""

    def __init__(self, arrivals: Law, service: Law, theta: float, level: float, setting: Setting) -> None:
        self.service, self.theta, self.level, self.setting = service, theta, level, setting
        self.draw_pauses, self.draw_services = arrivals.tilted(-theta), service.tilted(theta)
        self.growth = arrivals.log_mgf(-theta) + service.log_mgf(theta)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Return `count` replications."""
        sizes = [min(_AT_ONCE, count - first) for first in range(0, count, _AT_ONCE)]
        return np.concatenate([np.exp(self._log_weights(rng, size)) for size in sizes])

    def _log_weights(self, rng: np.random.Generator, count: int) -> Floats:
        """Extend all unfinished walks by a stretch of customers at a time, which grows with the length so far."""
        logs, going, heights, customers = np.empty(count), np.arange(count), np.zeros(count), 0
        while len(going):
            stretch = min(1 + customers // 4, _AT_ONCE // len(going))
            self.setting.spend(size := stretch * len(going))
            services = self.draw_services(rng, size).reshape(-1, stretch)
            pauses = self.draw_pauses(rng, size).reshape(-1, stretch)
            walks = heights[:, None] + np.cumsum(services - pauses, axis=1)
            passed = (above := walks > self.level).any(axis=1)
            if passed.any():
                rows, last = np.flatnonzero(passed), above[passed].argmax(axis=1)
                gaps = self.level - np.where(last > 0, walks[rows, last - 1], heights[rows]) + pauses[rows, last]
                discounts = self.service.log_discount(self.theta, services[rows, last], gaps)
                logs[going[rows]] = discounts + (customers + last) * self.growth
            going, heights, customers = going[~passed], walks[~passed, -1], customers + stretch
        return logs
