"""Coordinates in which a state is a vector, and each jump a constant shift."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...chain.compiler import Chain
from ...errors import NotApplicable

FEW_VALUES = 8
_MOST_CASES, _MOST_NUMBERS = 256, 400_000
"""Channels of one transition, and channels times coordinates."""


@dataclass(frozen=True, eq=False)
class Cases:
    """A transition's channels: one for each value of some `switches`, the last of which varies fastest."""

    switches: list[int]
    channels: slice


class Channels:
    """Coordinate 0 is the number 1. A variable with few values is a switch, with a flag for each but the least."""

    def __init__(self, chain: Chain) -> None:
        self.chain, graph = chain, chain.graph
        self.switches = {
            index: range(int(low), int(high) + 1)
            for index, (_, low, high) in enumerate(chain.bounds)
            if high - low < FEW_VALUES
        }
        counts = [len(self.switches[i]) - 1 if i in self.switches else 1 for i in range(len(chain.bounds))]
        self.columns = [range(end - count, end) for end, count in zip(np.cumsum(counts) + 1, counts, strict=True)]
        """Each variable's coordinates."""
        self.size, self.cases = sum(counts) + 1, list[Cases]()
        origins, ends, start = list[Ints](), list[Floats](), np.array(chain.payoff.start, dtype=np.int32)
        for jump in graph.jumps:
            read = {index for _, change in jump for index in graph.variables_of(change)}
            switches = sorted(read | {index for index, _ in jump if index in self.switches})
            if not read <= self.switches.keys() or math.prod(len(self.switches[i]) for i in switches) > _MOST_CASES:
                raise NotApplicable("A jump depends on too much of the state.")
            first = len(origins)
            for values in product(*(self.switches[index] for index in switches)):
                origins.append(state := start.copy())
                state[switches] = values
                ends.append(end := state.astype(np.float64))
                for index, change in jump:
                    end[index] += graph.evaluate(change, chain.parameters, state.tolist())
            self.cases.append(Cases(switches, slice(first, len(origins))))
            if len(origins) * self.size > _MOST_NUMBERS:
                raise NotApplicable("The model has too many variables and transitions.")
        before = np.reshape(origins, (-1, len(start)))
        self.moves: Ints = np.nan_to_num(np.reshape(ends, before.shape) - before, posinf=0, neginf=0).astype(np.int32)
        self.shifts: Floats = self.coordinates(before + self.moves) - self.coordinates(before)
        """For each channel, by how much it changes the state, and the coordinates."""

    def coordinates(self, states: Ints) -> Floats:
        """Return a row for each state."""
        found = np.ones((len(states), self.size))
        for index, columns in enumerate(self.columns):
            column = states[:, index, None]
            found[:, columns] = column == np.array(self.switches[index][1:]) if index in self.switches else column
        return found

    def of(self, transition: int, states: Ints) -> NDArray[np.intp]:
        """Return a transition's channel in each state."""
        found, cases = np.zeros(len(states), dtype=np.intp), self.cases[transition]
        for index in cases.switches:
            found = found * len(self.switches[index]) + states[:, index] - self.switches[index][0]
        return found + int(cases.channels.start)

    def variations(self, states: Ints) -> Ints:
        """Return for each state those that differ from it in one variable: by one, or by any amount for a switch."""
        found = []
        for index, (_, low, high) in enumerate(self.chain.bounds):
            for step in range(1, len(self.switches[index])) if index in self.switches else (1,):
                found.append(moved := states.copy())
                beyond = -int(high - low + 1) if index in self.switches else -2
                moved[:, index] += step + np.where(states[:, index] + step > high, beyond, 0).astype(np.int32)
        return np.concatenate([states[:0], *found])
