"""The tables under which the steered chain makes the successful paths likeliest.

With rates r(x, y) h(y) / h(x), the log-likelihood is Σ fired × Δ − due × exp(Δ), where Δ = log h(y) − log h(x): a
Poisson regression, concave in the tables. It is the cross-entropy objective plus a penalty on Ph / h ≠ 1. Each table
has a smoothness prior, whose strength the evidence sets (MacKay, 1992), so that a table that explains nothing vanishes.
"""

import math
from dataclasses import asdict
from functools import reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

from ... import _engine
from ...arrays import Floats
from .evidence import Evidence
from .features import Factor, Features
from .splines import Grid, Spline, place_knots
from .terms import Term

_MOST_CELLS = 600_000
_CURVATURE_ROWS = 12_000
_ITERATIONS = 12
_PRECISIONS = (0.005, 1e4)
_LEADING_PRECISION = 0.03
"""Of the trend along the event's own axis, where one jump can change h a millionfold."""
_NO_EFFECT = 0.003
"""A table that changes log h by less than this at a typical jump is dropped."""
_WANDERING = 4.0
"""At first, wandering along one more axis makes a prior this many times stronger."""

Precisions = dict[tuple[Factor, int], float]
"""For each factor, and each set of its axes along which it wanders, as bits."""


class Regression:
    """`precisions` has the strength of each factor's prior, and is updated for the next round."""

    def __init__(self, features: Features, evidence: Evidence, precisions: Precisions) -> None:
        self.features, self.evidence, self.precisions = features, evidence, precisions
        self.slices = max(len(features.edges) - 1, 1)
        seen = evidence.extremes
        self.ranges = list(zip(seen.min(axis=0).tolist(), seen.max(axis=0).tolist(), strict=True))
        self.grids = [Grid.around(axis, *span) for axis, span in zip(features.axes, self.ranges, strict=True)]
        self.splines = {factor: self._splines(factor) for factor in features.factors if self._fits(factor)}
        self.maps = [[spline.basis @ spline.root for spline in splines] for splines in self.splines.values()]
        """For each table and each of its axes, the matrix from parameters to cells."""
        self.blocks, self.places = (_slices([[m.shape[side] for m in maps] for maps in self.maps]) for side in (1, 0))
        self.groups = {
            (factor, int(kind)): block.start + np.flatnonzero(kinds == kind)
            for (factor, splines), block in zip(self.splines.items(), self.blocks, strict=True)
            for kinds in [_kinds(splines)]
            for kind in np.unique(kinds)
        }
        for factor, kind in self.groups:
            is_leading = factor.axes == (0,) and not kind & 1
            usual = _WANDERING ** (kind.bit_count() + len(factor.axes) - 1) / 2
            precisions.setdefault((factor, kind), _LEADING_PRECISION if is_leading else usual)
        self.size = self.blocks[-1].stop
        factors = [{"axes": factor.axes, "slices": self.slices if factor.timed else 1} for factor in self.splines]
        layout, self.session = ([asdict(grid) for grid in self.grids], factors), features.problem.session
        rows = [evidence.before.ravel(), evidence.after.ravel()], evidence.slices, [evidence.fired, evidence.due]
        self.likelihood = _engine.Likelihood(layout, *rows, self.session.thread_count, self.session.budget())

    def _fits(self, factor: Factor) -> bool:
        cells = math.prod(self.grids[axis].size for axis in factor.axes) * (self.slices if factor.timed else 1)
        return len(factor.axes) == 1 or (cells <= _MOST_CELLS and all(self.grids[a].size > 1 for a in factor.axes))

    def _splines(self, factor: Factor) -> list[Spline]:
        roomy = len(self.features.axes) <= 3
        counts = (14 if roomy else 8, 10) if len(factor.axes) == 1 else (10 if roomy and not factor.timed else 5, 5)
        splines = []
        for index in factor.axes:
            axis, grid, (least, most) = self.features.axes[index], self.grids[index], self.ranges[index]
            walls = (least - axis.low <= axis.unit, axis.high - most <= axis.unit)
            first, last = grid.cells(np.array([least, most])).tolist()
            knots = place_knots(first, last, counts[0], walls)
            splines.append((Spline.alone if len(factor.axes) == 1 else Spline.paired)(knots, grid.size))
        return [*splines, Spline.in_time(counts[1], self.slices)] if factor.timed else splines

    def solve(self, rng: np.random.Generator) -> Term:
        """Return the fitted term, not yet levelled."""
        curvature, point = self._curvature(rng), np.zeros(self.size)
        point = self._maximise(point, curvature, 2 * _ITERATIONS)
        point = self._maximise(self._reweigh(point, curvature), curvature, _ITERATIONS // 2)
        tables: dict[Factor, Floats] = {}
        for factor, maps, block in zip(self.splines, self.maps, self.blocks, strict=True):
            effect = point[block] @ curvature[block, block] @ point[block]
            if effect > min(_NO_EFFECT**2 * self.evidence.fired.sum(), 4.0) or factor.axes == (0,):
                tables[factor] = _along_axes(maps, point[block]).reshape([len(each) for each in maps])
        return Term(self.features.axes, self.grids, _merged(tables))

    def _prior(self) -> Floats:
        prior = np.empty(self.size)
        for key, members in self.groups.items():
            prior[members] = self.precisions[key]
        return prior

    def _curvature(self, rng: np.random.Generator) -> Floats:
        """The Hessian at the optimum, where each row is due as often as it fired, from a sample of the rows."""
        fired = self.evidence.fired
        least = fired.sum() / _CURVATURE_ROWS if np.count_nonzero(fired) > _CURVATURE_ROWS else 0.0
        rows = np.flatnonzero(fired > least * rng.random(len(fired)))
        sides, scales = (self.evidence.after[rows], self.evidence.before[rows]), np.sqrt(np.maximum(fired[rows], least))
        cells = [np.array([grid.cells(side[:, axis]) for side in sides]) for axis, grid in enumerate(self.grids)]
        slices = np.tile(self.evidence.slices[rows], (2, 1))
        places = _slices([[len(spline.root) for spline in splines] for splines in self.splines.values()])
        entries = []
        for (factor, splines), place in zip(self.splines.items(), places, strict=True):
            moved = np.flatnonzero(np.any([cells[axis][0] != cells[axis][1] for axis in factor.axes], axis=0))
            both = [each[:, moved] for each in [*(cells[axis] for axis in factor.axes), *[slices] * factor.timed]]
            knots, weights = _knot_weights(splines, both)
            signed = weights * np.outer([1, -1], scales[moved])
            entries.append((signed.ravel(), np.broadcast_to(moved, knots.shape).ravel(), place.start + knots.ravel()))
        values, *indices = map(np.concatenate, zip(*entries, strict=True))
        design = sparse.csr_array((values, indices), shape=(len(rows), places[-1].stop))
        curvature: Floats = (design.T @ design).toarray()
        roots = [reduce(_kron, [each.root for each in splines]) for splines in self.splines.values()]
        for _ in range(2):
            curvature = np.vstack([root.T @ curvature[place] for root, place in zip(roots, places, strict=True)]).T
        return curvature

    def _maximise(self, start: Floats, curvature: Floats, iterations: int) -> Floats:
        """L-BFGS, in coordinates in which the Hessian is about the identity."""
        prior = self._prior()
        whitening = linalg.cholesky(curvature + np.diag(prior * (1 + 1e-9) + 1e-12 * curvature.diagonal()))
        adjoints = [[each.T for each in maps] for maps in self.maps]

        def loss(whitened: Floats) -> tuple[float, Floats]:
            point = start + linalg.solve_triangular(whitening, whitened, check_finite=False)
            tables = [_along_axes(maps, point[block]) for maps, block in zip(self.maps, self.blocks, strict=True)]
            values, parts = zip(*self.likelihood.losses(np.concatenate(tables), self.session.budget()), strict=True)
            value, pull = sum(values), reduce(np.add, parts)
            pulls = [_along_axes(maps, pull[place]) for maps, place in zip(adjoints, self.places, strict=True)]
            gradient = linalg.solve_triangular(
                whitening, np.concatenate(pulls) + prior * point, trans="T", check_finite=False
            )
            return value + (prior * point) @ point / 2, gradient

        limits = {"maxiter": iterations, "ftol": 0, "gtol": 0.05}
        found = optimize.minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=limits)
        point: Floats = start + linalg.solve_triangular(whitening, found.x)
        return point

    def _reweigh(self, point: Floats, curvature: Floats) -> Floats:
        """Set each prior's precision to its number of well-determined parameters over their squared length."""
        pull = curvature @ point + self._prior() * point
        for _ in range(2):
            prior = self._prior()
            inverse, _ = linalg.lapack.dtrtri(
                linalg.cholesky(curvature + np.diag(prior + 1e-12 * curvature.diagonal()))
            )
            point, determined = inverse @ (inverse.T @ pull), 1 - prior * (inverse**2).sum(axis=1)
            for key, members in self.groups.items():
                precision = (determined[members].sum() + 0.02) / (point[members] @ point[members] + 1e-4)
                self.precisions[key] = float(np.clip(min(precision, 5 * self.precisions[key]), *_PRECISIONS))
        return point


def _slices(shapes: list[list[int]]) -> list[slice]:
    """Return where arrays of these shapes lie when laid end to end."""
    return [slice(*ends) for ends in pairwise(accumulate(map(math.prod, shapes), initial=0))]


def _along_axes(matrices: list[Floats], flat: Floats) -> Floats:
    """Multiply a flattened array by one matrix along each of its axes."""
    for matrix in matrices:
        flat = flat.reshape(matrix.shape[1], -1).T @ matrix.T
    return flat.ravel()


def _kinds(splines: list[Spline]) -> NDArray[np.intp]:
    """Return, for each parameter of a table, the axes along which it wanders."""
    bits = [(np.arange(spline.root.shape[1]) > 0) << place for place, spline in enumerate(splines)]
    return reduce(np.add.outer, bits).ravel()


def _kron(first: Floats, second: Floats) -> Floats:
    return np.kron(first, second).astype(np.float64, copy=False)


def _knot_weights(splines: list[Spline], cells: list[NDArray[Any]]) -> tuple[NDArray[np.intp], Floats]:
    """Return the knots around the given cells of a table and their interpolation weights, along a new first axis."""
    knots, weights = np.zeros((1, *cells[0].shape), dtype=np.intp), np.ones((1, *cells[0].shape))
    for spline, cell in zip(splines, cells, strict=True):
        left = np.minimum((spline.basis != 0).argmax(axis=1), len(spline.root) - 2)
        share = spline.basis[np.arange(len(left)), left + 1][cell]
        knots = knots * len(spline.root) + left[cell]
        knots, weights = np.vstack([knots, knots + 1]), np.vstack([weights * (1 - share), weights * share])
    return knots, weights


def _merged(tables: dict[Factor, Floats]) -> dict[Factor, Floats]:
    """Add each table over one axis into a larger one that has that axis, which saves look-ups."""
    merged = dict(tables)
    for factor, table in tables.items():
        hosts = [f for f in tables if len(f.axes) == 2 and f.timed == factor.timed and factor.axes[0] in f.axes]
        if len(factor.axes) == 1 and hosts:
            merged[hosts[0]] = merged[hosts[0]] + np.expand_dims(table, 1 - hosts[0].axes.index(factor.axes[0]))
            del merged[factor]
    return merged
