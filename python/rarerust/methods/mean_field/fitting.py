"""The importance function `mean-field`."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ... import _engine
from ...arrays import Floats, Ints
from ...chain.payoff import NEVER
from ...chain.trace import Trace
from ...errors import ModelError, NotApplicable
from ...result import scientific
from ...simplification.piece import Piece
from ...simplification.trends import is_lasting
from ...simulation.problem import Problem
from ...simulation.schemes import Importance
from ..blas import serial_blas
from ..influences import influences
from ..slices import shares, slice_edges
from .affine import Affine
from .bounds import Bound, Threshold, best_bound, log_expm1, thresholds
from .channels import FEW_VALUES, Channels
from .guide import MeanFieldGuide, Term

_PATHS, _STEPS, _MOST_STEPS = 48, 2000, 400_000
_KNOTS = np.array([0, 0.01, 0.03, 0.08, 0.16, 0.28, 0.42, 0.58, 0.75, 0.9, 0.97, 1])
"""The shares of the span at which the rates are made linear."""
_TIMES = np.unique([*np.linspace(0, 1, 101), *np.geomspace(1e-7, 0.2, 100)])
_RELAXATIONS, _SLOWEST = 6.0, 1e-7
"""With no horizon the span is this many of the slowest relaxation. What is far slower still counts as conserved."""
_MOST_ROUNDS, _SETTLED, _LINEAR = 6, 0.3, 1e-4
"""Rounds end when the bound changes by fewer nats, or at once if the rates are fitted to this share."""
_MOST_LANES, _SPACING = 16, 1.2
"""Exponentials for successive times differ by this standard deviation, in their logarithms."""
_LOG_ONE_MATTERS, _LOG_NEGLIGIBLE = 3.0, -14.0
_KINKS = frozenset({"lt", "le", "eq", "min", "max", "abs", "floor"})


def mean_field(problem: Problem) -> Importance:
    """Tilt the chain as the backward equations of its mean field say. It suits large counts and branching."""
    problem.dynamics.require_integers("A mean field")
    try:
        with serial_blas():
            fitter = _Fitter(problem)
            ways = [min(map(fitter.way, needs), key=lambda way: way.bound.log_value) for needs in fitter.needs]
            guide = fitter.guide(ways)
    except (_engine.Fault, ModelError, np.linalg.LinAlgError):  # These paths go on where the problem's would end.
        raise NotApplicable("The mean field could not be followed.") from None
    bound = scientific(np.logaddexp.reduce([way.bound.log_value for way in ways]) / math.log(10), 2)
    problem.session.notes.append(f"The mean field puts the chance of being in the event below about {bound}.")
    problem.resolver.learned = problem.resolver.learned or guide
    return Importance(guide, is_log_probability=True)


def is_linear(problem: Problem) -> bool:
    """Whether the rates are so all over the variables' ranges, which makes the mean field exact."""
    with suppress(NotApplicable, np.linalg.LinAlgError), serial_blas():
        return Affine(Channels(problem.chain), _KNOTS[:1], [influences(problem.chain).probes]).misfit < _LINEAR
    return False


def is_smooth(problem: Problem) -> bool:
    """Whether there are several counts, and no rate has a kink or a guard that a count could cross."""
    graph, sizes = problem.chain.graph, influences(problem.chain).sizes
    counts = np.flatnonzero(sizes > FEW_VALUES).tolist()
    roots = [graph.lower(part) for each in problem.model.transitions for part in (each.rate, each.when)]
    nodes = {node for root in roots for node in graph.needed(root, lambda node: graph.reads_any(node, counts))}
    has_mass_action = any(graph.reads_any(root, counts) for root in roots)
    return len(counts) > 1 and has_mass_action and _KINKS.isdisjoint(graph.nodes[node][0] for node in nodes)


@dataclass(frozen=True, eq=False)
class _Way:
    """A bound, and the states at each knot along the way that it was fitted to."""

    bound: Bound
    clouds: Sequence[Ints]
    affine: Affine


class _Fitter:
    """Whatever the problem, each bound is fitted as a reward at the end of a `span` of time."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.channels = problem, Channels(problem.chain)
        self._starts = np.tile(np.array(problem.start, dtype=np.int32), (_PATHS, 1))
        self._start = self.channels.coordinates(self._starts[:1])[0]
        self.needs = thresholds(problem, self.channels, self._starts[:2])
        free = replace(problem, target=NEVER, before=NEVER, running=None, at_end=None, entrances=None)
        self.span = problem.horizon if problem.horizon < math.inf else self._relaxation(free)
        self._chain, self._times = replace(free, horizon=self.span).chain, self.span * _TIMES
        self._clouds = self._followed(self._chain.walk())
        self._affine = Affine(self.channels, self.span * _KNOTS, self._clouds)

    def _relaxation(self, free: Problem) -> float:
        trace = Trace.plain(free.chain, self._starts, _STEPS)
        rates = Affine(self.channels, _KNOTS[:1], [trace.last_states]).relaxations()
        if not len(rates := rates[rates > _SLOWEST * np.abs(rates).max()]):
            raise NotApplicable("The mean field does not settle.")
        return _RELAXATIONS / float(rates.min())

    def _followed(self, walk: _engine.Walk) -> list[Ints]:
        """Return the states of some paths at each knot."""
        trace = Trace.of(self._chain, walk, self._starts, most=_MOST_STEPS, longest=_MOST_STEPS // 8)
        if trace.is_going.all():
            raise NotApplicable("Paths are too long to follow the mean field.")
        paths = zip(trace.firsts[~trace.is_going], trace.ends[~trace.is_going], strict=True)
        steps = [a + np.searchsorted(-trace.times_left[a:b], -self.span * _KNOTS, "right") - 1 for a, b in paths]
        return list(trace.states[np.transpose(steps)])

    def way(self, threshold: Threshold) -> _Way:
        """Alternate between the best tilt for some paths, and paths under that tilt."""
        way, clouds, affine = None, self._clouds, self._affine
        for _ in range(_MOST_ROUNDS):
            bound = best_bound(affine, threshold, self._times, self._start, way.bound.tilt if way else None)
            if bound is None:
                break
            change, way = abs(bound.log_value - way.bound.log_value) if way else math.inf, _Way(bound, clouds, affine)
            if change < _SETTLED or bound.log_value > -_SETTLED:
                break
            edges = self._edges(self.span, [way])
            guide = MeanFieldGuide(self.channels, [self._moving(bound, edges, bound.log_value)], edges, 0)
            steering = guide.steer(self._chain)
            clouds = self._followed(steering.chain.walk(**steering.chain.steered(steering.gains)))
            affine = Affine(self.channels, self.span * _KNOTS, clouds)
            if max(affine.misfit, self._affine.misfit) < _LINEAR:
                return _Way(bound, clouds, affine)
        if way is None:
            raise NotApplicable("The mean field shows no way to the event.")
        return way

    def guide(self, ways: list[_Way]) -> MeanFieldGuide:
        """Return the guide for the problem itself."""
        problem, log_value = self.problem, float(np.logaddexp.reduce([way.bound.log_value for way in ways]))
        is_exact = all(way.affine.misfit < _LINEAR for way in ways) and is_linear(problem)
        ways = [way for way in ways if way.bound.log_value > log_value + _LOG_NEGLIGIBLE or not is_exact]
        edges, piece = self._edges(problem.horizon, ways), Piece.of(problem.chain, [problem.chain.lower(problem.event)])
        terms = [self._moving(way.bound, edges, log_value) for way in ways if len(edges)]
        is_final = problem.running is None and (problem.at_end is not None or is_lasting(piece, piece.outputs[0]))
        if not (len(edges) and is_final):
            terms += [term for way in ways for term in self._lanes(way, edges, log_value, _MOST_LANES // len(ways))]
        states = [problem.start] if problem.entrances is None else problem.entrances.states[-256:]
        coordinates, total = self.channels.coordinates(np.array(states)), 0.0
        for term in terms:
            theta = term.thetas[-1] + (0 if term.slopes is None else term.slopes[-1] * (edges[-1] - edges[-2]) / 2)
            exponents = np.minimum(coordinates @ theta, 600)
            total += term.weights[-1] * (np.expm1(exponents) if term.has_one else np.exp(exponents)).mean()
        if not 0 < total < math.inf:
            raise NotApplicable("The mean field shows no way to the event.")
        terms = [replace(term, weights=term.weights / total) for term in terms]
        is_complete = is_exact and problem.horizon < math.inf  # A span may end before a slow mode has its turn.
        return MeanFieldGuide(self.channels, terms, edges, log_value + math.log(total), is_complete)

    def _edges(self, horizon: float, ways: list[_Way]) -> Floats:
        fastest = max(1 / self.span, *(way.affine.fastest for way in ways))
        return slice_edges(horizon, 0.1 / fastest, horizon, -max(way.bound.log_value for way in ways))

    def _moving(self, bound: Bound, edges: Floats, log_unit: float) -> Term:
        """Return the term for being in the event at the horizon."""
        term = self._term(bound, edges, np.ones(1), log_unit)
        slopes = np.diff(term.thetas, axis=0) / np.diff(edges)[:, None]
        return replace(term, thetas=(term.thetas[:-1] + term.thetas[1:]) / 2, slopes=slopes)

    def _lanes(self, way: _Way, edges: Floats, log_unit: float, most: int) -> list[Term]:
        """Return terms for being in the event at earlier times, spaced so that each is like the next."""
        thetas, knots = way.bound.thetas, np.abs(_TIMES[1:, None] - _KNOTS).argmin(axis=1)
        clouds = [self.channels.coordinates(cloud) for cloud in way.clouds]
        steps = [np.std(clouds[knot] @ step) for knot, step in zip(knots, np.diff(thetas, axis=0), strict=True)]
        lengths = np.cumsum([0, *steps]) + _TIMES * 1e-6
        count = int(np.clip(lengths[-1] / _SPACING + 1, 2, most))
        times = np.interp((np.arange(count) + 0.5) / count * lengths[-1], lengths, self._times)
        lefts = (edges[:-1] + edges[1:]) / 2 if len(edges) else np.array([self.span])
        weights = np.array([shares(times, left) for left in lefts]) / times[0] / 2
        return [self._term(way.bound, times[[i]], weights[:, i], log_unit) for i in range(count)]

    def _term(self, bound: Bound, times: Floats, weights: Floats, log_unit: float) -> Term:
        thetas = np.column_stack([np.interp(times, self._times, column) for column in bound.thetas.T])
        height, has_least = bound.tilt * bound.threshold.limit, bound.threshold.has_least
        if has_least and bound.thetas[-1] @ self._start < _LOG_ONE_MATTERS:
            return Term(thetas, weights * math.copysign(math.exp(-log_expm1(height) - log_unit), height), True)
        thetas[:, 0] -= height + log_unit
        return Term(thetas, weights, False)
