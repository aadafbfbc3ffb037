"""Draws from a product-form law on a region that holds all the states in which something is earned.

A condition holds only where one of its comparisons helps, and a jump into it flips one. So the condition and its
border lie within slices `Σ a_i x_i = s`. On a slice the law is drawn exactly, one variable after another, from the
convolutions of the marginals.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from ...arrays import Floats
from ...chain.ranges import value_range
from ...chain.structure import Structure
from ...errors import NotApplicable
from ...language.dag import OPERATIONS
from ...language.expressions import Expr
from .law import LONGEST_MARGINAL, NEGLIGIBLE, Law

_MOST_CELLS = 3e7
_FAVOURING_STATES, _FAVOURING_ROUNDS, _LEAST_FAVOUR = 200, 5, 0.2
"""From each slice. One in which no state earned keeps the last of its favour in a round, as it may yet hold some."""
States = NDArray[np.int32]


class Region:
    """`log_mass` is the sum over the slices of their mass, so a state on two of them counts twice."""

    def __init__(self, law: Law, slices: Sequence[_Slices]) -> None:
        self.law, self._slices, self._favours = law, slices, np.ones(len(slices))
        masses = _log_masses(law, slices)
        self.log_mass = float(logsumexp([-np.inf, *masses]))
        if self.log_mass == -np.inf:
            raise NotApplicable("The stationary law has no mass next to the target.")
        self._shares = softmax(masses)

    @classmethod
    def border(cls, law: Law, condition: Expr) -> Self:
        """Return one that holds the states from which a jump can enter the condition."""
        return cls(law, [test.border() for test in _tests(law, law.chain.lower(condition))])

    @classmethod
    def covering(cls, law: Law, condition: Expr) -> Self:
        """Return a small one that holds the condition, or else all states. Of what is needed together, one will do."""
        structure, graph = Structure(law.chain), law.chain.graph

        @cache
        def cover(node: int, wanted: bool) -> dict[int, _Slices] | None:
            op, operands = graph.nodes[node][0], graph.operands(node)
            if op == "not":
                return cover(operands[0], not wanted)
            if (ends := value_range(law.chain, node)) in ((0, 0), (1, 1)):
                return None if bool(ends[0]) == wanted else {}
            if op not in ("and", "or"):
                with suppress(NotApplicable):
                    return {node: _Test(law, structure, node, wanted).inside()}
                return None
            parts = [cover(operand, wanted) for operand in operands]
            known = [part for part in parts if part is not None]
            if (op == "and") == wanted:
                return min(known, key=lambda part: logsumexp([-np.inf, *_log_masses(law, part.values())]), default=None)
            return {test: each for part in known for test, each in part.items()} if known == parts else None

        found = cover(law.chain.lower(condition), True)
        return cls(law, [_slices(law, {}, [0])] if found is None else list(found.values()))

    def stratified(self, comparisons: Iterable[int]) -> Self:
        """Return it with further slices on either side of each comparison, or itself if there is none."""
        structure, further = Structure(self.law.chain), []
        for comparison, wanted in product(comparisons, (True, False)):
            with suppress(NotApplicable):
                further.append(_Test(self.law, structure, comparison, wanted).inside())
        return type(self)(self.law, [*self._slices, *further]) if further else self

    def favour(self, earnings: Callable[[States], Floats]) -> None:
        """Draw more often from the slices whose states earn more. It does not depend on the seed."""
        rng, masses = np.random.default_rng(0), np.array(_log_masses(self.law, self._slices))
        chosen = np.flatnonzero(masses > -np.inf).repeat(_FAVOURING_STATES)
        heights = self._heights(rng, chosen)
        earned, within = earnings(heights + self.law.lows), np.array([part.contains(heights) for part in self._slices])
        for _ in range(_FAVOURING_ROUNDS if earned.any() else 0):
            means = np.bincount(chosen, earned / (self._favours @ within), len(masses))
            self._favours *= np.where(means > 0, means / means.max(), _LEAST_FAVOUR)
        self.log_mass = float(logsumexp(masses + np.log(self._favours)))
        self._shares = softmax(masses + np.log(self._favours))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[States, Floats]:
        """Return states, and for each the number of slices that it lies on, each counted with its favour."""
        heights = self._heights(rng, rng.choice(len(self._slices), count, p=self._shares))
        counts = sum(favour * part.contains(heights) for favour, part in zip(self._favours, self._slices, strict=True))
        return heights + self.law.lows, np.asarray(counts)

    def _heights(self, rng: np.random.Generator, chosen: NDArray[np.intp]) -> States:
        """Return a state above the lower bounds from each of these slices."""
        heights = np.zeros((len(chosen), len(self.law.lows)), dtype=np.int32)
        for index in np.unique(chosen):
            part, rows = self._slices[index], np.flatnonzero(chosen == index)
            for variable, column in part.draw(rng, len(rows)).items():
                heights[rows, variable] = column
            for variable in _free(self.law, part):
                chances = softmax(self.law.whole_log_marginal(variable))
                heights[rows, variable] = rng.choice(len(chances), len(rows), p=chances)
        return heights


def _free(law: Law, part: _Slices) -> list[int]:
    return [i for i in range(len(law.lows)) if i not in part.weights and law.population is None]


def _log_masses(law: Law, slices: Iterable[_Slices]) -> list[float]:
    return [part.log_mass + sum(map(law.log_total, _free(law, part))) for part in slices]


def _tests(law: Law, condition: int) -> list[_Test]:
    structure = Structure(law.chain)
    return [_Test(law, structure, *comparison) for comparison in structure.comparisons(condition)]


class _Test:
    """A comparison of a sum of variables, which count from their lower bounds, with a constant."""

    def __init__(self, law: Law, structure: Structure, comparison: int, wanted: bool) -> None:
        form = structure.difference(comparison)
        unit = min(form.coefficients.values(), key=abs, default=1.0) if form else 1.0
        if form and all(c.is_integer() for c in form.coefficients.values()):
            unit = math.copysign(math.gcd(*map(int, form.coefficients.values())) or 1, unit)
        if form is None or not all(c / unit > 0 and (c / unit).is_integer() for c in form.coefficients.values()):
            raise NotApplicable("Time reversal needs a target that compares sums of variables with constants.")
        self.law, self.weights = law, {i: int(c / unit) for i, c in sorted(form.coefficients.items())}
        self._offset = form.constant + sum(c * law.lows[i] for i, c in form.coefficients.items())
        self._unit, self._compare, self._wanted = unit, OPERATIONS[law.graph.nodes[comparison][0]][1], wanted
        self.threshold = round(float(np.clip(-self._offset / unit, -_MOST_CELLS, _MOST_CELLS)))

    def helps(self, value: int) -> bool:
        """Whether, at this sum, it has the outcome that helps the condition to hold."""
        return bool(self._compare(self._unit * value + self._offset, 0)) == self._wanted

    def border(self) -> _Slices:
        """Return the sums from which a jump can flip it."""
        moves = {sum(self.weights.get(i, 0) * change for i, change in jump.items()) for jump in self.law.jumps}
        reach = max(map(abs, moves), default=0) + 1
        nearby = range(max(self.threshold - reach, 0), self.threshold + reach + 1)
        sums = [s for s in nearby if not self.helps(s) and any(self.helps(s + move) for move in moves)]
        return _slices(self.law, self.weights, sums)

    def inside(self) -> _Slices:
        """Return the sums at which it helps, as far as they have any mass."""
        if self.law.population is not None:
            return _slices(self.law, self.weights, [s for s in range(self.law.population + 1) if self.helps(s)])
        margin = 16 * max(self.weights.values(), default=1)
        while (top := max(self.threshold, 0) + margin) < LONGEST_MARGINAL:
            slices = _Slices(self.law, self.weights, [s for s in range(top + 1) if self.helps(s)])
            floor = slices.log_mass - NEGLIGIBLE
            if slices.log_mass_from(top - margin // 16) <= floor and not self._rises_beyond(top, floor):
                return slices
            margin *= 2
        raise NotApplicable("The target is too far for time reversal.")

    def _rises_beyond(self, top: int, floor: float) -> bool:
        """Whether a larger sum may help, and have a mass above `floor` because the law has further peaks."""
        if not self.helps(top + 1):
            return False
        law, highest = self.law, sum(map(self.law.log_highest, self.weights))
        peaks = (weight * law.last_peak(i, floor - highest + law.log_highest(i)) for i, weight in self.weights.items())
        return sum(peaks) > top


class _Slices:
    """The states in which a weighted sum of variables has one of the `values`."""

    def __init__(self, law: Law, weights: dict[int, int], values: Sequence[int]) -> None:
        self.weights, self.values = weights, np.array(values, dtype=int)
        top = int(self.values.max(initial=0))
        if top + (len(weights) - 1) * top**2 >= _MOST_CELLS:
            raise NotApplicable("The target is too far for time reversal.")
        self._convolve(law, top)

    def _convolve(self, law: Law, top: int) -> None:
        """Find the mass of each value of the form, and the law of each variable given the sum up to it."""
        self._cumulative: dict[int, Floats] = {}
        masses = np.where(np.arange(top + 1) == 0, 0.0, -np.inf)
        for position, (variable, weight) in enumerate(self.weights.items()):
            marginal = law.log_marginal(variable, top // weight + 1)
            if not position:
                masses[::weight][: len(marginal)] = marginal
                continue
            rests = np.arange(top + 1)[:, None] - weight * np.arange(len(marginal))
            joint = np.where(rests >= 0, masses[np.maximum(rests, 0)] + marginal, -np.inf)
            masses = logsumexp(joint, axis=1)
            sums = np.exp(joint - np.where(masses > -np.inf, masses, 0)[:, None]).cumsum(axis=1)
            self._cumulative[variable] = sums / np.maximum(sums[:, -1:], 1e-300)
        self.log_masses = masses[self.values]
        self.log_mass = self.log_mass_from(0)

    def log_mass_from(self, least: int) -> float:
        """Return the mass of the values from this one on."""
        return float(np.logaddexp.reduce(self.log_masses[self.values >= least], initial=-math.inf))

    def draw(self, rng: np.random.Generator, count: int) -> dict[int, NDArray[np.intp]]:
        """Return the form's variables, drawn from the law on these slices."""
        return self.given(rng, rng.choice(self.values, count, p=softmax(self.log_masses)))

    def given(self, rng: np.random.Generator, rest: NDArray[np.intp]) -> dict[int, NDArray[np.intp]]:
        """Return the form's variables, drawn from the law at these values of their sum."""
        columns = {}
        for variable, cumulative in reversed(self._cumulative.items()):
            columns[variable] = (cumulative[rest] <= rng.random((len(rest), 1))).sum(axis=1)
            rest = rest - self.weights[variable] * columns[variable]
        return columns | {first: rest // weight for first, weight in list(self.weights.items())[:1]}

    def contains(self, heights: States) -> NDArray[np.bool_]:
        """Return which states lie on these slices."""
        return np.isin(heights[:, list(self.weights)] @ np.array(list(self.weights.values()), int), self.values)


class _ClosedSlices(_Slices):
    """Those of a closed network, in which the other nodes hold the rest of the population."""

    def __init__(self, law: Law, weights: dict[int, int], values: Sequence[int], population: int) -> None:
        if set(weights.values()) - {1}:
            raise NotApplicable("In a closed network, time reversal needs a target that counts each customer once.")
        super().__init__(law, weights, [value for value in values if value <= population])
        others = {index: 1 for index in range(len(law.lows)) if index not in weights}
        self._population, self._others = population, _Slices(law, others, (population - self.values).tolist())
        self.log_masses = self.log_masses + self._others.log_masses
        self.log_mass = self.log_mass_from(0)

    def given(self, rng: np.random.Generator, rest: NDArray[np.intp]) -> dict[int, NDArray[np.intp]]:
        return super().given(rng, rest) | self._others.given(rng, self._population - rest)


def _slices(law: Law, weights: dict[int, int], values: Sequence[int]) -> _Slices:
    return (
        _Slices(law, weights, values) if law.population is None else _ClosedSlices(law, weights, values, law.population)
    )
