"""Piecewise-linear functions along one axis, and what is believed of them before any path is seen."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from .features import Axis

_MOST_CELLS = 2**16


@dataclass(frozen=True)
class Grid:
    """The cells of an axis: `size` values from `low` on, in steps of `unit`. Values beyond count as the last."""

    low: int
    unit: int
    size: int

    def cells(self, values: Ints) -> Ints:
        """Return the cell of each value."""
        return np.clip((values - self.low) // self.unit, 0, self.size - 1)

    @classmethod
    def around(cls, axis: Axis, least: int, most: int) -> Grid:
        """Return a grid over the values seen, with a margin into which the next paths can go."""
        margin = max((most - least) // axis.unit // 2, 3)
        below = int(np.clip((least - axis.low) / axis.unit, 0, margin))
        above = int(np.clip((axis.high - most) / axis.unit, 0, margin))
        size = (most - least) // axis.unit + 1 + below + above
        return cls(least - below * axis.unit, axis.unit, min(size, _MOST_CELLS))


@dataclass(frozen=True, eq=False)
class Spline:
    """`basis` maps values at knots to values in cells. A priori those at knots are `root @` independent normals.

    The first column of `root` is a steady trend, and the others are how the function wanders about it.
    """

    basis: Floats
    root: Floats

    @classmethod
    def alone(cls, knots: Floats, size: int) -> Spline:
        """For an axis by itself: the slope is about constant, and goes on beyond the knots."""
        steps = np.diff(knots)
        return cls(_interpolation(knots, size, extend=True), _from_increments(steps, reach=3.0))

    @classmethod
    def paired(cls, knots: Floats, size: int) -> Spline:
        """For an axis of a pair. A large-deviation rate has mixed differences of about the root of each step."""
        steps = np.sqrt(np.diff(knots))
        return cls(_interpolation(knots, size, extend=False), 0.6 * _from_increments(steps, reach=2.5))

    @classmethod
    def in_time(cls, count: int, slices: int) -> Spline:
        """For the time, which scales the other axes' effects."""
        knots = np.linspace(0, slices - 1, count)
        return cls(_interpolation(knots, slices, extend=False), _smooth_root(count, reach=2.5))


def place_knots(least: int, most: int, count: int, walls: tuple[bool, bool]) -> Floats:
    """Return up to `count` whole knots, closer together at an end that is a wall, where h bends most."""
    span = max(most - least, 1)
    places = np.arange(span + 1.0)
    measure = 1.5 * places / span
    if walls[0]:
        measure += 2 * np.log1p(places) / np.log1p(span)
    if walls[1]:
        measure -= np.log1p(span - places) / np.log1p(span)
    wanted = np.interp(np.linspace(measure[0], measure[-1], count), measure, places)
    next_to_walls = [1.0] * walls[0] + [span - 1.0] * (walls[1] and count > 5)
    knots: Floats = least + (places if span < count else np.unique([*np.round(wanted), *next_to_walls]))
    return knots


def _interpolation(knots: Floats, size: int, extend: bool) -> Floats:
    cells = np.arange(size)
    left = np.clip(np.searchsorted(knots, cells, side="right") - 1, 0, len(knots) - 2)
    share = (cells - knots[left]) / (knots[left + 1] - knots[left])
    share = share if extend else np.clip(share, 0, 1)
    basis = np.zeros((size, len(knots)))
    basis[cells, left], basis[cells, left + 1] = 1 - share, share
    return basis


def _smooth_root(count: int, reach: float) -> Floats:
    """A constant, then a root of the Matérn covariance of what wanders over about `reach` knots."""
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count))) / reach * math.sqrt(3)
    covariance = (1 + lags) * np.exp(-lags) + 0.01 * np.eye(count)
    centring = np.eye(count) - 1 / count
    variances, shapes = np.linalg.eigh(centring @ covariance @ centring)
    return np.column_stack([np.ones(count), (shapes * np.sqrt(np.maximum(variances, 0)))[:, 1:]])


def _from_increments(scales: Floats, reach: float) -> Floats:
    increments = scales[:, None] * _smooth_root(len(scales), reach)
    values = np.vstack([np.zeros(len(scales)), increments.cumsum(axis=0)])
    centred: Floats = values - values.mean(axis=0)
    return centred
