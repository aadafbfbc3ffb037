"""A circuit with its leaves at every time that matters, as a guide."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Floats
from ...chain.compiler import Chain
from ...errors import NotApplicable
from ...simulation.problem import Problem
from ...simulation.schemes import Steering
from ..computed import FLOOR, Simplification, ratios
from ..slices import shares, slice_edges
from .formula import Circuit
from .motion import Motion

_LANES = 12
"""The engine's. Each is one time in the integral."""
_LEAST_GAIN = 1e-12
"""Below this, what the engine finds after a jump is rounding."""
_SETTLED = 0.05
"""A leaf has settled once it changes by less than this share of its greatest value."""
_SHORTEST = 0.25
"""The first time in the integral, in units of the shortest stay."""
_MOST_NUMBERS = 4_000_000
_TINY = 1e-300


@dataclass(frozen=True, eq=False, repr=False)
class ComposedGuide(Simplification):
    """`edges` are the times left at which slices begin."""

    spec: dict[str, Any]
    leaves: Floats
    edges: list[float]
    log_start: float = 0.0
    is_complete: bool = False
    has_prize: bool = False
    """Whether the circuit does not read the target, so that a jump into it must be given its worth."""
    source = "composed"

    @classmethod
    def of(
        cls, problem: Problem, motion: Motion, circuit: Circuit, rewards: tuple[float, float], span: float
    ) -> "ComposedGuide":
        """Return that of a path which earns in the circuit's event, per unit of time and at the end, within a span."""
        timetable = _Timetable(problem, motion, circuit, *rewards)
        timetable.settling = min(timetable.settling, span)
        rough = timetable.guide(0).levelled(problem)
        return timetable.guide(-rough.log_start).levelled(problem) if problem.horizon < math.inf else rough

    def levelled(self, problem: Problem) -> "ComposedGuide":
        """Return it with its value at the start. With no horizon, that is its value after the first jump."""
        chain, count = self._installed(problem.chain), len(problem.chain.graph.rates)
        starts = [problem.start] if problem.entrances is None else problem.entrances.states[-256:]
        values = chain.evaluate_nodes([*map(chain.graph.circuit, range(count + 1)), *chain.graph.rates], starts)
        h, afters, rates = values[:, 0], values[:, 1 : count + 1], values[:, count + 1 :]
        with np.errstate(invalid="ignore"):
            mean = float(np.mean(h if self.edges else (afters * rates).sum(axis=1) / rates.sum(axis=1)))
        if not _TINY < mean < math.inf:
            raise NotApplicable("The blocks show no way to the event.")
        return replace(self, log_start=math.log(mean))

    def __repr__(self) -> str:
        return f"<Composed importance: {len(self.spec['blocks'])} blocks, {len(self.spec['gates']):,} gates>"

    def _installed(self, chain: Chain) -> Chain:
        chain = chain.fork()
        chain.circuit, chain.slices = (self.spec, self.leaves), self.edges
        return chain

    def steer(self, chain: Chain) -> Steering:
        chain = self._installed(chain)
        graph, constant, jumps = chain.graph, chain.graph.constant, self.spec["jumps"]
        floor = constant(FLOOR * math.exp(self.log_start))
        h, *afters = (graph.node("add", graph.circuit(output), floor) for output in range(len(jumps) + 1))
        if self.has_prize:
            afters = [graph.node("select", chain.arrivals[k], constant(1), each) for k, each in enumerate(afters)]
        gains = [graph.node("max", gain, constant(_LEAST_GAIN)) for gain in ratios(graph, afters, h)]
        return Steering(chain, graph.node("log", h), gains)


class _Timetable:
    """The leaves on the motion's times, from which those of the lanes are interpolated."""

    def __init__(self, problem: Problem, motion: Motion, circuit: Circuit, running: float, at_end: float) -> None:
        self.problem, self.motion, self.circuit = problem, motion, circuit
        self.used = [index for index, leaves in enumerate(circuit.leaves) if leaves.size]
        carried = np.hstack([motion.carried(i, circuit.leaves[i]).reshape(len(motion.times), -1) for i in self.used])
        is_moving = (np.abs(carried - carried[-1]) > _SETTLED * carried.max(axis=0)).any(axis=1)
        self.logs, self.shortest = np.log(np.maximum(carried, _TINY)), _SHORTEST / motion.fastest
        self.settling = float(motion.times[np.flatnonzero(is_moving).max(initial=0) + 1])
        self.running, self.at_end = running, at_end

    def guide(self, depth: float) -> ComposedGuide:
        """Return one whose slices suit an event of this many nats."""
        edges = slice_edges(self.problem.horizon, self.shortest, self.settling, depth)
        middles = (edges[:-1] + edges[1:]) / 2 if len(edges) else np.array([self.settling])
        spans, room = np.minimum(middles, self.settling), _MOST_NUMBERS // (self.logs.shape[1] * _LANES) + 1
        distinct, pages = np.unique(spans, return_inverse=True)
        stride = math.ceil(len(distinct) / room)
        distinct, pages = distinct[::-stride], (len(distinct) - 1 - pages) // stride
        times = [self._lanes(span) for span in distinct]
        slices = [(int(page), self._weights(times[page], t).tolist()) for page, t in zip(pages, middles, strict=True)]
        places = {index: place for place, index in enumerate(self.used)}
        blocks = [(self.motion.blocks[index], self.circuit.leaves[index].shape[1]) for index in self.used]
        spec = {
            "blocks": [
                {"digits": list(zip(b.variables, b.lows, b.sizes, strict=True)), "leaves": n} for b, n in blocks
            ],
            "gates": self.circuit.gates,
            "jumps": [[(places[i], rows.tolist()) for i, rows in j.items() if i in places] for j in self.motion.jumps],
            "slices": slices,
        }
        return ComposedGuide(spec, np.concatenate([self._page(each) for each in times]), edges[:-1].tolist())

    def _lanes(self, span: float) -> Floats:
        return np.geomspace(min(self.shortest, span / _LANES), span, _LANES) if self.running else np.array([span])

    def _weights(self, times: Floats, time_left: float) -> Floats:
        weights = self.running * shares(times, time_left)
        weights[-1] += self.at_end
        return weights

    def _page(self, times: Floats) -> Floats:
        grid = np.log(self.motion.times)
        places = np.interp(np.log(times), grid, np.arange(len(grid)))
        below = np.minimum(places.astype(int), len(grid) - 2)
        logs = self.logs[below] + (places - below)[:, None] * (self.logs[below + 1] - self.logs[below])
        return np.where(logs > math.log(_TINY) / 2, np.exp(logs), 0.0).T.ravel()
