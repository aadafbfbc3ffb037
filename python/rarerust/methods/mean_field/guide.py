"""Tilts as a guide: a sum of exponentials of the state, one for each way to the event and each time until it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...chain.compiler import MOST_LOG_RATIO, Chain
from ...simulation.schemes import Steering
from ..computed import FLOOR, Simplification, ratios
from ..tables import Tables
from .channels import Cases, Channels

_SMALL = 1e-6
"""Below this, exp(u) − 1 is taken to be u."""
_MOST_LOG_GAIN, _MOST_LOG_TERM = 100.0, 550.0
"""A term times its gain stays within the range of floats."""


@dataclass(frozen=True, eq=False)
class Term:
    """`weights` × (exp(θ·x) − 1), or without the one. There is a row for each slice of time, or one for all."""

    thetas: Floats
    weights: Floats
    has_one: bool
    slopes: Floats | None = None
    """How θ changes with the time left within each slice. Without them, h would leap by many nats at the edges."""


@dataclass(frozen=True, eq=False, repr=False)
class MeanFieldGuide(Simplification):
    """The terms add up to about 1 at the start. `edges` are those of the slices of time."""

    channels: Channels
    terms: Sequence[Term]
    edges: Floats
    log_start: float
    is_complete: bool = False
    source = "mean-field"

    def __repr__(self) -> str:
        return f"<Mean-field importance: {len(self.terms)} exponentials>"

    def steer(self, chain: Chain) -> Steering:
        tables = Tables(chain, self.edges[:-1].tolist())
        graph, constant = tables.graph, tables.graph.constant
        values, changes = zip(*(self._nodes(tables, term) for term in self.terms), strict=True)
        total = graph.reduce("add", values)
        totals = [total, *(graph.reduce("add", [total, *filter(None, row)]) for row in zip(*changes, strict=True))]
        h, *afters = (graph.node("add", graph.node("max", each, constant(0)), constant(FLOOR)) for each in totals)
        score = graph.node("add", graph.node("log", h), constant(self.log_start))
        gains = ratios(graph, afters, h)
        return Steering(tables.installed(), score, gains)

    def _nodes(self, tables: Tables, term: Term) -> tuple[int, list[int | None]]:
        """Return the node of a term, and that of its change by each jump that has one."""
        graph, channels, thetas = tables.graph, self.channels, term.thetas
        exponent, weight = self._product(tables, thetas), tables.entry(term.weights[:, None])
        if term.slopes is not None:
            middles = tables.entry((self.edges[:-1, None] + self.edges[1:, None]) / 2)
            offset = graph.node("sub", graph.node("time"), middles)
            exponent = graph.node("add", exponent, graph.node("mul", self._product(tables, term.slopes), offset))
        if (room := _MOST_LOG_TERM - math.log(max(term.weights.max(), 1))) < MOST_LOG_RATIO:
            exponent = graph.node("min", exponent, graph.constant(room))
        power = value = tables.chain.bounded_exp(exponent)
        if term.has_one:
            is_small = graph.node("lt", graph.node("abs", exponent), graph.constant(_SMALL))
            value = graph.node("select", is_small, exponent, graph.node("sub", power, graph.constant(1)))
        power = graph.node("mul", weight, power)
        rises = np.expm1(np.minimum(thetas @ channels.shifts.T, _MOST_LOG_GAIN))

        def change(cases: Cases) -> int:
            rise = tables.entry(rises[:, cases.channels], case := self._case(tables, cases.switches))
            if term.has_one and term.slopes is not None:  # The last unit must take all of the term with it.
                slopes = (1 + rises[:, cases.channels]) * (term.slopes @ channels.shifts[cases.channels].T)
                rise = graph.node("add", rise, graph.node("mul", tables.entry(slopes, case), offset))
            return graph.node("mul", power, rise)

        changes = [change(cases) if rises[:, cases.channels].any() else None for cases in channels.cases]
        return graph.node("mul", weight, value), changes

    def _product(self, tables: Tables, thetas: Floats) -> int:
        """Return the node of θ·x."""
        graph, parts = tables.graph, [tables.entry(thetas[:, :1])]
        for index, columns in enumerate(self.channels.columns):
            if thetas[:, columns].any() and index in self.channels.switches:
                parts.append(tables.entry(np.c_[0 * thetas[:, 0], thetas[:, columns]], self._case(tables, [index])))
            elif thetas[:, columns].any():
                parts.append(graph.node("mul", tables.entry(thetas[:, columns]), graph.variable(index)))
        return graph.reduce("add", parts)

    def _case(self, tables: Tables, switches: list[int]) -> int | None:
        """Return the node that numbers the values of some switches."""
        graph, sizes = tables.graph, [len(self.channels.switches[index]) for index in switches]
        digits = [graph.node("sub", graph.variable(i), graph.constant(self.channels.switches[i][0])) for i in switches]
        strides = [graph.constant(math.prod(sizes[place + 1 :])) for place in range(len(sizes))]
        terms = [graph.node("mul", *pair) for pair in zip(digits, strides, strict=True)]
        return graph.reduce("add", terms) if terms else None
