"""A chain whose rates are linear in the coordinates, for which exponentials of the state stay exponentials."""

import math
import threading
import warnings
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Ints
from .channels import Channels

_NEIGHBOUR, _VARIATION = 0.1, 1e-4
"""The weights in the fit of the states one jump away, and of those that the chain may never be in."""
_MOST_NUMBERS, _CENTRES = 600_000, 12
_ROUNDING = 1e-9
"""A smaller part of a rate is dropped. Left in, it could outweigh all of a rare route."""
_MOST_EXPONENT, _MOST_CALLS = 100.0, 4000
_SOLVER = threading.Lock()
"""LSODA solves one problem at a time."""


class _Diverges(Exception):
    """The mean of the exponential is infinite."""


class Affine:
    """The rates are fitted to a cloud of states at each of some times left, and interpolated between."""

    def __init__(self, channels: Channels, times: Floats, clouds: Sequence[Ints]) -> None:
        self.channels, self.times, self.session = channels, times, channels.chain.session
        graph, self._readers = channels.chain.graph, defaultdict[tuple[int, ...], list[int]](list)
        for k, (rate, cases) in enumerate(zip(graph.rates, channels.cases, strict=True)):
            self._readers[tuple(sorted({*graph.variables_of(rate), *cases.switches}))].append(k)
        self.misfit = 0.0
        """The largest error of a fit, as a share of its rate."""
        rates = np.array([self._fit(cloud) for cloud in clouds])
        is_used = rates.any(axis=(0, 2))
        self._rates, self._shifts = rates[:, is_used], channels.shifts[is_used]
        self.fastest = float(np.abs(self._shifts.T @ self._rates[0])[1:, 1:].sum(axis=0).max(initial=0))
        """Roughly the highest rate at which anything relaxes."""

    def _fit(self, cloud: Ints) -> Floats:
        """Return a row of coefficients for each channel."""
        channels, chain = self.channels, self.channels.chain
        width = channels.size + len(channels.cases)
        centres = cloud[:: -(-len(cloud) // int(np.clip(_MOST_NUMBERS // width**2, 1, _CENTRES)))]
        enabled = chain.rates(centres).T > 0
        near = np.concatenate(
            [centres[rows] + channels.moves[channels.of(k, centres[rows])] for k, rows in enumerate(enabled)]
        )
        parts = [cloud, near, channels.variations(centres)]
        weights = np.repeat(
            np.sqrt([1 / len(cloud), _NEIGHBOUR / len(centres), _VARIATION / len(centres)]), [*map(len, parts)]
        )
        states = np.concatenate(parts)
        coordinates = channels.coordinates(states) * weights[:, None]
        rates = np.nan_to_num(chain.rates(states), posinf=0) * weights[:, None]
        found = np.zeros((len(channels.shifts), channels.size))
        for variables, transitions in self._readers.items():
            columns = [0, *(column for index in variables for column in channels.columns[index])]
            design = coordinates[:, columns]
            scales = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
            inverse = np.linalg.pinv(design / scales)
            for k in transitions:
                own = channels.cases[k].channels
                wanted = rates[:, k, None] * (channels.of(k, states)[:, None] == np.arange(own.start, own.stop))
                fit, sizes = inverse @ wanted, np.linalg.norm(wanted, axis=0)
                fit = np.where(np.abs(fit) > _ROUNDING * sizes, fit, 0) / scales[:, None]
                found[own, columns] = fit.T
                self.misfit = max(self.misfit, float(np.linalg.norm(design @ fit - wanted) / (math.hypot(*sizes) or 1)))
        return found

    def relaxations(self) -> Floats:
        """Return the rates at which the means settle, far from the event."""
        return -np.linalg.eigvals(self._shifts.T @ self._rates[-1]).real

    def backward(self, last: Floats, times: Floats) -> Floats | None:
        """Return θ at times left from 0 up, where exp(θ·x) is the mean of exp(last·x) at the end. None if infinite."""
        from scipy.integrate import odeint  # noqa: PLC0415 (slow to import)

        self.session.budget()
        knots, shifts, calls = self.times, self._shifts, iter(range(_MOST_CALLS))

        def parts(theta: Floats, time: float) -> tuple[Floats, int, float]:
            exponents = shifts @ theta
            if next(calls, None) is None or not exponents.max(initial=0) < _MOST_EXPONENT:
                raise _Diverges
            knot = min(max(int(knots.searchsorted(time)), 1), len(knots) - 1)
            return exponents, knot, min(max((time - knots[knot - 1]) / (knots[knot] - knots[knot - 1]), 0), 1)

        def slope(theta: Floats, time: float) -> Floats:
            exponents, knot, share = parts(theta, time)
            earlier, later = np.expm1(exponents) @ self._rates[knot - 1 : knot + 1]
            found: Floats = earlier + share * (later - earlier)
            return found

        def jacobian(theta: Floats, time: float) -> Floats:
            exponents, knot, share = parts(theta, time)
            found: Floats = (
                ((1 - share) * self._rates[knot - 1] + share * self._rates[knot]).T * np.exp(exponents) @ shifts
            )
            return found

        with _SOLVER, warnings.catch_warnings():
            warnings.filterwarnings("error", ".*Run with full_output")  # how it reports a failure
            try:
                thetas: Floats = odeint(slope, last, times, Dfun=jacobian, rtol=1e-4, atol=1e-20, mxstep=_MOST_CALLS)
            except (_Diverges, Warning):
                return None
        return thetas
