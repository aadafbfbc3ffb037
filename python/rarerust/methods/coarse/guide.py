"""The solution of a coarse chain as a guide: tables that the engine looks up at every step."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...chain.compiler import Chain
from ...errors import NotApplicable
from ...simulation.schemes import Steering
from ..computed import FLOOR, ComputedGuide, ratios
from .cells import Cells, Solution
from .index import Index

_WHOLE_ERROR, _ERROR = 2.0, 100.0
"""The factor by which a value may be too high. With a horizon there is none, as the hidden variables have no time."""
_CUT_OFF = 1e-3
"""Room for the error that comes of turning paths back at the last cells."""
_LOG_SHORTFALL, _LEAST_STEEPNESS = 1.0, 0.5
"""A pilot may be off by the first. A chain that is off by more than half of its depth is no guide anyway."""
_MOST_LOG = 650.0


@dataclass(frozen=True, eq=False, repr=False)
class CoarseGuide(ComputedGuide):
    """`index` finds a state's row of `log_h`."""

    index: Index
    log_h: Floats
    times: Floats
    log_start: float
    log_trusted: float
    """A value that the answer is hardly below, in case no path can confirm the cells."""
    log_floor: float
    """The value, if it was solved on states and not on averages."""
    has_hidden_route: bool = False
    """Whether it leads along a route that paths do not find by themselves, which another guide may well lack."""
    gaps: tuple[str, ...] = ()
    """What the search for routes left undone, and what lies beyond the cells."""
    steepness: float = 1.0
    source = "coarse"

    @classmethod
    def of(cls, cells: Cells, solution: Solution) -> "CoarseGuide":
        """Return the guide of a solution."""
        # A cell that is partly inside `before` is mostly met from outside, so that part comes first.
        live = np.flatnonzero(solution.is_live)
        live = live[np.argsort(solution.keys[live] >= cells.grid.volume, kind="stable")]
        index = Index.of(cells.grid, solution.keys[live] % cells.grid.volume)
        log_h = np.logaddexp(solution.log_h[live], solution.log_value + math.log(FLOOR))
        if log_h.max() - solution.log_value > _MOST_LOG:
            raise NotApplicable("The event is too rare for a coarse chain.")
        error = _WHOLE_ERROR if cells.is_whole else math.inf if len(cells.times) else _ERROR
        log_value = solution.log_value
        is_solved = cells.is_whole and not len(cells.times) and cells.problem.entrances is None
        trusted, floor = log_value - math.log(error), log_value - _CUT_OFF if is_solved else -math.inf
        if cells.problem.dynamics.has_ages:  # The value is a stand-in's.
            trusted = floor = -math.inf
        return cls(index, log_h, cells.times, log_value + math.log1p(FLOOR), trusted, floor)

    def measured(self, log_value: float) -> "CoarseGuide":
        """Return it with the steepness that follows from a pilot's value, if that is well above its own."""
        shortfall, depth = log_value - self.log_start, float(self.log_h.max()) - self.log_start
        if shortfall < _LOG_SHORTFALL or depth < _LOG_SHORTFALL:
            return self
        return replace(self, steepness=max(1 - shortfall / depth, _LEAST_STEEPNESS))

    def __repr__(self) -> str:
        return f"<Coarse chain: {len(self.log_h):,} cells on {', '.join(axis.name for axis in self.index.grid.axes)}>"

    @property
    def doubts(self) -> tuple[str, ...]:
        return self.gaps

    def steer(self, chain: Chain) -> Steering:
        chain = chain.fork()
        graph, constant = chain.graph, chain.graph.constant
        logs, edges = self.log_h - self.log_start, np.r_[0.0, self.times]
        # Within a slice of time the gains are those of its middle, and the score is interpolated.
        earlier = np.c_[logs[:, :1], logs[:, :-1]]
        middles, widths = (logs + earlier) / 2, np.diff(edges) if len(self.times) else np.ones(1)
        tables = [places := self.index.table(logs.shape[1]), np.exp(middles), (logs - earlier) / widths]
        chain.tables = np.concatenate(
            [*(table.ravel() for table in tables), edges[:-1] + widths[: len(self.times)] / 2]
        )
        chain.slices = edges[:-1].tolist()
        column = graph.node("slice") if len(self.times) else constant(0)
        here, *afters = (graph.node("add", place, column) for place in self.index.places(chain))
        h = graph.node("lookup", here)
        prize = constant(math.exp(min(-self.log_start, _MOST_LOG)) if chain.payoff.prize else FLOOR)
        worths = [
            graph.node("select", arrives, prize, graph.node("lookup", after))
            for arrives, after in zip(chain.arrivals, afters, strict=True)
        ]
        score = graph.node("add", graph.node("log", h), constant(self.log_start))
        if len(self.times):
            slope = graph.node("lookup", graph.node("add", here, constant(logs.size)))
            middle = graph.node("lookup", graph.node("add", column, constant(len(places) + 2 * logs.size)))
            score = graph.node("add", score, graph.node("mul", slope, graph.node("sub", graph.node("time"), middle)))
        gains = ratios(graph, worths, h)
        return Steering(chain, score, gains)
