"""Distributions of a time X, and their exponential tilts: the density times exp(θx) / M(θ), where M(θ) = E exp(θX)."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import gammaincc, gammaln, hyperu, logsumexp

from rarerust.plugin import NotApplicable

from .values import Floats

Draw = Callable[[np.random.Generator, int], Floats]
_Function = Callable[[Floats], Floats]
_NEGLIGIBLE = 20.0
"""In logarithms."""


class Law(ABC):
    """A distribution between `low` and `high`, whose M(θ) is finite below `limit`."""

    mean: float
    low = 0.0
    high = math.inf
    limit = math.inf

    @abstractmethod
    def log_mgf(self, theta: float) -> float:
        """Return log M(θ)."""

    @abstractmethod
    def tilted(self, theta: float) -> Draw:
        """Return a function that draws from the tilted law."""

    def log_discount(self, theta: float, times: Floats, gaps: Floats) -> Floats:
        """Return the logarithm of exp(−θ (time − gap)), or of its mean over the tilted times that exceed the gap."""
        return -theta * (times - gaps)


class Gammas(Law):
    """A mixture of gamma distributions of one shape."""

    def __init__(self, shape: float, weights: Floats, rates: Floats) -> None:
        self.shape, self.weights, self.rates = shape, weights[weights > 0], rates[weights > 0]
        self.mean, self.limit = float(self.weights @ (shape / self.rates)), float(self.rates.min())

    def log_mgf(self, theta: float) -> float:
        return _log_mean_exp(self._log_mgfs(theta), self.weights)

    def tilted(self, theta: float) -> Draw:
        scales = _choosing(1 / (self.rates - theta), np.log(self.weights) + self._log_mgfs(theta))
        return lambda rng, count: rng.standard_gamma(self.shape, count) * scales(rng, count)

    def log_discount(self, theta: float, times: Floats, gaps: Floats) -> Floats:
        """The mean, since under a light load the tilted times overshoot by far more than 1 / θ."""
        true, tilted = (_log_survival(self.shape, np.outer(gaps, rates)) for rates in (self.rates, self.rates - theta))
        beyond = logsumexp(true, axis=1, b=self.weights)
        return np.asarray(theta * gaps + beyond - logsumexp(tilted + self._log_mgfs(theta), axis=1, b=self.weights))

    def _log_mgfs(self, theta: float) -> Floats:
        return np.asarray(self.shape * np.log1p(theta / (self.rates - theta)))


class Atoms(Law):
    """Finitely many values."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        self.values, self.weights = values, weights / weights.sum()
        self.mean, self.low, self.high = float(self.weights @ values), float(values.min()), float(values.max())

    def log_mgf(self, theta: float) -> float:
        return _log_mean_exp(theta * self.values, self.weights)

    def tilted(self, theta: float) -> Draw:
        return _choosing(self.values, np.log(self.weights) + theta * self.values)


class Flat(Law):
    """The uniform distribution."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high, self.mean = low, high, (low + high) / 2

    def log_mgf(self, theta: float) -> float:
        x = abs(theta) * (self.high - self.low)
        centred = x**2 / 24 - x**4 / 2880 if x < 0.01 else x / 2 + math.log(-math.expm1(-x) / x)
        return theta * self.mean + centred

    def tilted(self, theta: float) -> Draw:
        favoured, mass = self.high if theta > 0 else self.low, math.expm1(-abs(theta) * (self.high - self.low))
        return lambda rng, count: favoured + np.log1p(mass * rng.random(count)) / theta


class Shifted(Law):
    """A least duration, and then a time of another law."""

    def __init__(self, shift: float, rest: Law) -> None:
        self.shift, self.rest, self.limit = shift, rest, rest.limit
        self.mean, self.low, self.high = shift + rest.mean, shift + rest.low, shift + rest.high

    def log_mgf(self, theta: float) -> float:
        return theta * self.shift + self.rest.log_mgf(theta)

    def tilted(self, theta: float) -> Draw:
        draw = self.rest.tilted(theta)
        return lambda rng, count: self.shift + draw(rng, count)

    def log_discount(self, theta: float, times: Floats, gaps: Floats) -> Floats:
        left = np.maximum(gaps - self.shift, 0)
        return self.rest.log_discount(theta, times - self.shift, left) - theta * (left + self.shift - gaps)


class Smooth(Law):
    """That of `time(z)`, which rises with z. Unless its `limit` is raised, it can be tilted only towards zero.

    The density of z peaks at 0, and is smooth and so thin at both ends of the `nodes` that the trapezoid rule gives M.
    """

    limit = 0.0

    def __init__(self, low: float, mean: float, time: _Function, log_density: _Function, nodes: Floats) -> None:
        self.low, self.mean, self.time, self.log_density, self.nodes = low, mean, time, log_density, nodes
        self.quadrature = Atoms(time(nodes), np.exp(log_density(nodes)))

    def log_mgf(self, theta: float) -> float:
        return self.quadrature.log_mgf(theta)

    def tilted(self, theta: float) -> Draw:
        """By rejection, under a ceiling that is constant between nodes."""
        left, right = self.nodes[:-1], self.nodes[1:]
        ceilings = np.maximum(self.log_density(left), self.log_density(right))
        ceilings += theta * self.time(left if theta < 0 else right)
        if ceilings[0 if theta < 0 else -1] > ceilings.max() - _NEGLIGIBLE:
            role = "an interarrival" if theta < 0 else "a service"
            raise NotApplicable(f"Waiting needs {role} time so unlikely that it cannot be drawn.")
        chances = np.exp(ceilings - logsumexp(ceilings))

        def draw(rng: np.random.Generator, count: int) -> Floats:
            kept = np.empty(0)
            while (missing := count - len(kept)) > 0:
                cells = rng.choice(len(chances), missing + missing // 8 + 8, p=chances)
                times = self.time(z := rng.uniform(left[cells], right[cells]))
                shortfalls = ceilings[cells] - self.log_density(z) - theta * times
                kept = np.append(kept, times[shortfalls < rng.standard_exponential(len(cells))])
            return kept[:count]

        return draw


def _log_mean_exp(exponents: Floats, weights: Floats) -> float:
    """Keeps its relative precision near zero, where θ* lies under a heavy load."""
    rough = float(logsumexp(exponents + np.log(weights)))
    return math.log1p(weights @ np.expm1(exponents)) if abs(rough) < 0.5 and exponents.max() < 700 else rough


def _choosing(values: Floats, log_weights: Floats) -> Draw:
    if len(values) == 1:
        return lambda _, count: np.broadcast_to(values, count)
    chances = np.exp(log_weights - logsumexp(log_weights))
    return lambda rng, count: rng.choice(values, count, p=chances)


def _log_survival(shape: float, x: Floats) -> Floats:
    """Return log P(X > x) for a gamma variable of rate 1, even where that is below the smallest float."""
    if shape == 1:
        return -x
    survival = gammaincc(shape, x)
    logs, far = np.log(np.maximum(survival, 1e-300)), survival < 1e-300
    logs[far] = shape * np.log(x[far]) - x[far] - gammaln(shape) + np.log(hyperu(1, 1 + shape, x[far]))
    return np.asarray(logs)
