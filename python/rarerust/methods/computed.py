"""What the guides that are computed from the rates have in common."""

from collections.abc import Iterable

from ..chain.lowering import Graph
from ..simulation.schemes import Guide

FLOOR = 0.05
"""This share of h at the start is added everywhere, so that no weight gets large where the guide is wrong."""


class ComputedGuide(Guide):
    """`log_start` is its log h at the start."""

    log_start: float

    @property
    def log_value(self) -> float:
        return self.log_start


class Simplification(ComputedGuide):
    """One that leaves part of the rates out, unless it `is_complete`. A coarse chain must look for what it misses."""

    @property
    def doubts(self) -> tuple[str, ...]:
        doubt = (
            f"The importance {self.source!r} is not exact for this chain, so it may miss a route to the event. Use "
            "the method 'auto', which checks that."
        )
        return () if self.is_complete else (doubt,)


def ratios(graph: Graph, afters: Iterable[int], h: int) -> list[int]:
    """Return the nodes of the gains, from those of h after each jump."""
    inverse = graph.node("div", graph.constant(1), h)
    return [graph.node("mul", after, inverse) for after in afters]
