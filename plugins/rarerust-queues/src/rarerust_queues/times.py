"""Distributions of interarrival and service times, as they are declared."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rarerust import ModelError
from rarerust.plugin import Delay, Setting

from .laws import Atoms, Flat, Gammas, Law, Shifted, Smooth
from .values import Floats, Number, chances, listed, non_negative, positive, real, whole

_NODES = np.linspace(-36, 36, 14_401)
_LOG_LONGEST = 300.0


class Time(ABC):
    """A distribution whose numbers may be expressions of the model's parameters."""

    @abstractmethod
    def _law(self, setting: Setting) -> Law:
        """Return it at the parameters' values, or raise if it is invalid there."""


@dataclass(frozen=True, eq=False)
class Exponential(Time):
    """Its mean is 1 / `rate`."""

    rate: Number

    def _law(self, setting: Setting) -> Law:
        return Gamma(1, self.rate)._law(setting)


@dataclass(frozen=True, eq=False)
class Erlang(Time):
    """The sum of `phases` exponential times, each of this `rate`."""

    phases: Number
    rate: Number

    def _law(self, setting: Setting) -> Law:
        return Gamma(whole(setting, self.phases, "The number of phases", 1), self.rate)._law(setting)


@dataclass(frozen=True, eq=False)
class Gamma(Time):
    """Its mean is `shape` / `rate`."""

    shape: Number
    rate: Number

    def _law(self, setting: Setting) -> Law:
        shape, rate = positive(setting, self.shape, "The shape"), positive(setting, self.rate, "The rate")
        return Gammas(shape, np.ones(1), np.array([rate]))


@dataclass(frozen=True, eq=False)
class Hyperexponential(Time):
    """An exponential time whose rate is one of `rates`, with these `probabilities`."""

    probabilities: Sequence[Number]
    rates: Sequence[Number]

    def __post_init__(self) -> None:
        vars(self).update(probabilities=listed(self.probabilities, "probabilities"), rates=listed(self.rates, "rates"))
        if len(self.probabilities) != len(self.rates):
            raise ModelError(f"There are {len(self.probabilities)} probabilities for {len(self.rates)} rates.")

    def _law(self, setting: Setting) -> Law:
        rates = np.array([positive(setting, rate, "Each rate") for rate in self.rates])
        return Gammas(1, chances(setting, self.probabilities, "the probabilities"), rates)


@dataclass(frozen=True, eq=False)
class Deterministic(Time):
    """Always the same `time`."""

    time: Number

    def _law(self, setting: Setting) -> Law:
        return Empirical([self.time])._law(setting)


@dataclass(frozen=True, eq=False)
class Uniform(Time):
    """Equally likely to be anywhere from `low` to `high`."""

    low: Number
    high: Number

    def _law(self, setting: Setting) -> Law:
        low, high = non_negative(setting, self.low, "The lower end"), real(setting, self.high, "The upper end")
        if high < low:
            raise ModelError(f"The upper end, {high:g}, is below the lower end, {low:g}.")
        return Flat(low, high) if low < high else Deterministic(low)._law(setting)


@dataclass(frozen=True, eq=False, repr=False)
class Empirical(Time):
    """One of the observed `times`, all equally likely. It has no tail beyond the largest."""

    times: Sequence[Number]

    def __post_init__(self) -> None:
        vars(self).update(times=listed(self.times, "times"))

    def __repr__(self) -> str:
        return f"Empirical({len(self.times):,} times)"

    def _law(self, setting: Setting) -> Law:
        values, counts = np.unique([non_negative(setting, time, "A time") for time in self.times], return_counts=True)
        return Atoms(values, counts.astype(np.float64))


@dataclass(frozen=True, eq=False)
class Lognormal(Time):
    """Its logarithm has the mean `mu` and the standard deviation `sigma`. For interarrival times only."""

    mu: Number
    sigma: Number

    def _law(self, setting: Setting) -> Law:
        mu, sigma = real(setting, self.mu, "mu"), positive(setting, self.sigma, "sigma")
        mean = math.exp(min(mu + sigma * sigma / 2, _LOG_LONGEST))
        return Smooth(0, mean, lambda z: _exp(mu + sigma * z), lambda z: -z * z / 2, _NODES)


@dataclass(frozen=True, eq=False)
class Pareto(Time):
    """It exceeds x ≥ `scale` with the probability (`scale` / x) ^ `shape`. For interarrival times only."""

    shape: Number
    scale: Number

    def _law(self, setting: Setting) -> Law:
        shape, scale = positive(setting, self.shape, "The shape"), positive(setting, self.scale, "The scale")
        mean = scale * shape / (shape - 1) if shape > 1 else math.inf
        return Smooth(scale, mean, lambda z: scale * _exp(_exp(z) / shape), lambda z: z - _exp(z), _NODES[_NODES < 6])


def law_of(time: Time | Delay, setting: Setting) -> Law:
    """Return that of one of these distributions, or of one of `rarerust.delays`."""
    if isinstance(time, Time):
        return time._law(setting)
    shift = non_negative(setting, time.arguments["shift"], "The shift")
    law = _unshifted(time.name, list(time.arguments.values())[:-1], setting)
    return Shifted(shift, law) if shift else law


def _unshifted(name: str, numbers: Sequence[Number], setting: Setting) -> Law:
    if name in _ALIKE:
        return _ALIKE[name](*numbers)._law(setting)
    shape = 1.0 if name == "exponential" else positive(setting, numbers[0], "The shape")
    scale = positive(setting, numbers[-1], "The mean" if name == "exponential" else "The scale")
    if name == "gamma" or shape == 1:
        return Gamma(shape, 1 / scale)._law(setting)
    mean = scale * math.exp(min(math.lgamma(1 + 1 / shape), _LOG_LONGEST))
    weibull = Smooth(0, mean, lambda z: scale * _exp(z / shape), lambda z: z - _exp(z), _NODES[_NODES < 6])
    weibull.limit = math.inf if shape > 1 else 0.0
    return weibull


_ALIKE: dict[str, Callable[..., Time]] = {"fixed": Deterministic, "uniform": Uniform, "lognormal": Lognormal}


def _exp(logs: Floats) -> Floats:
    return np.asarray(np.exp(np.minimum(logs, _LOG_LONGEST)))
