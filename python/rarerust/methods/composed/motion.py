"""How each block moves by itself, at its rates averaged over some states of the others."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...chain.compiler import Chain
from ...errors import NotApplicable
from .partition import Block, block_of

_MOST_NUMBERS, _AT_ONCE = 10_000_000, 4_000_000
_MOST_WORK = 3e8
"""The sum of the cubes of the blocks' rows. This takes about three seconds."""
_UNSEEN = 0.05
"""A jump that the usual states never enable gets this share of its mean rate in unusual ones."""
_PER_DOUBLING, _MOST_DOUBLINGS, _TERMS = 4, 60, 6
_FIRST_TIME = 2.0**-8
"""In units of the shortest stay."""
_OVERLAP = 0.1
"""The mass that the laws from all rows have in common, if they forget within a few times the last."""
_TINY = 1e-150
"""Smaller chances are dropped, as their products would be subnormal, and slow."""


class Motion:
    """`jumps` has for each transition the blocks that it moves, each with the row that follows each row."""

    def __init__(self, chain: Chain, blocks: Sequence[Block], usual: Ints, unusual: Ints, longest: float) -> None:
        if sum(len(block.values) ** 3 for block in blocks) > _MOST_WORK:
            raise NotApplicable("The blocks are too large.")
        self.chain, self.blocks, graph, owners = chain, blocks, chain.graph, block_of(blocks)
        self._movers: list[list[int]] = [[] for _ in blocks]
        for k, jump in enumerate(graph.jumps):
            for index in dict.fromkeys(owners[variable] for variable, _ in jump):
                self._movers[index].append(k)
        self.jumps: list[dict[int, NDArray[np.intp]]] = [{} for _ in graph.jumps]
        self.rates = [np.zeros((len(block.values),) * 2) for block in blocks]
        changes = list(dict.fromkeys(node for jump in graph.jumps for _, node in jump))
        steps = self._means(changes, usual[:1], [list(range(len(changes)))] * len(blocks))
        common, rare = (self._means(graph.rates, states, self._movers) for states in (usual, unusual))
        for index, block in enumerate(blocks):
            rows = np.arange(len(block.values))
            rates = np.where(common[index] > 0, common[index], _UNSEEN * rare[index])
            for k, column in zip(self._movers[index], rates.T, strict=True):
                moved, shifts = block.values.copy(), dict(graph.jumps[k])
                for place, variable in enumerate(block.variables):
                    if variable in shifts:
                        moved[:, place] += steps[index][:, changes.index(shifts[variable])].astype(np.int32)
                after = self.jumps[k][index] = block.rows(moved)
                self.rates[index][rows, after] += column * (after != rows)
        self.fastest = max(float(rates.sum(axis=1).max()) for rates in self.rates)
        if not 0 < self.fastest < math.inf:
            raise NotApplicable("No block moves by itself.")
        doublings = int(np.clip(math.ceil(math.log2(longest * self.fastest / _FIRST_TIME)), 12, _MOST_DOUBLINGS))
        last = min(longest, 2.0**doublings * _FIRST_TIME / self.fastest)
        self.times = last * 2.0 ** (np.arange(1 - doublings * _PER_DOUBLING, 1) / _PER_DOUBLING)

    def _means(self, nodes: list[int], states: Ints, wanted: list[list[int]]) -> list[Floats]:
        """Return for each block the mean of its `wanted` nodes in each row. What is not valid counts as zero."""
        sizes, width = [len(block.values) for block in self.blocks], len(nodes) + states.shape[1]
        states = states[:: math.ceil(len(states) * sum(sizes) * width / _MOST_NUMBERS)]
        pieces = math.ceil(len(states) * sum(sizes) * width / _AT_ONCE)
        means = []
        for some in np.array_split(np.arange(len(sizes)), min(pieces, len(sizes))):
            firsts = np.cumsum([0, *(sizes[index] for index in some)])
            grid, own = (
                np.tile(states, (firsts[-1], 1, 1)),
                sorted({place for index in some for place in wanted[index]}),
            )
            for index, first in zip(some, firsts, strict=False):
                grid[first : first + sizes[index], :, self.blocks[index].variables] = self.blocks[index].values[:, None]
            values = self.chain.evaluate_nodes([nodes[place] for place in own], grid.reshape(-1, states.shape[1]))
            for index, rows in zip(
                some, np.split(values.reshape(*grid.shape[:2], len(own)), firsts[1:-1]), strict=True
            ):
                part = rows[:, :, np.searchsorted(own, wanted[index])]
                means.append(np.nan_to_num(part, posinf=0, neginf=0).mean(axis=1))
        return means

    def carried(self, index: int, leaves: Floats) -> Floats:
        """Return the mean of each leaf at each of `times` from each row, by time, row and leaf."""
        return np.concatenate([chances @ leaves for chances in self._chances(index)])

    def law(self, index: int, state: Sequence[int]) -> Floats:
        """Return the chance of each row at the last time, from a state."""
        (chances,) = deque(self._chances(index, 1), maxlen=1)
        block = self.blocks[index]
        law: Floats = chances[-1, block.rows(np.array([state])[:, block.variables])[0]]
        return law

    def forgets(self) -> bool:
        """Whether by the last time it hardly matters in which row a block began, so that none has a second well."""
        lasts = (deque(self._chances(index, 1), maxlen=1)[0][-1] for index in range(len(self.blocks)))
        return all(chances.min(axis=0).sum() > _OVERLAP for chances in lasts)

    def returning(self, state: Ints) -> float:
        """Return the rate at which a typical block that has left this state comes back."""
        pairs = zip(self.blocks, self.rates, strict=True)
        return float(np.mean([rates[:, block.rows(state[None, block.variables])].max() for block, rates in pairs]))

    def _chances(self, index: int, each: int = _PER_DOUBLING) -> Iterator[Floats]:
        """Yield the transition matrices for one doubling of the time after another. Nothing is subtracted."""
        self.chain.session.budget()
        rates, means = self.rates[index], self.fastest * self.times[_PER_DOUBLING - each : _PER_DOUBLING, None, None]
        ticks = rates / self.fastest + np.diag(np.maximum(1 - rates.sum(axis=1) / self.fastest, 0))
        chances = term = np.eye(len(rates)) + 0 * means
        for count in range(1, _TERMS):
            term = term @ ticks * means / count
            chances = chances + term
        for doubling in range(len(self.times) // _PER_DOUBLING):
            chances = chances @ chances if doubling else chances
            chances /= chances.sum(axis=2, keepdims=True)
            chances[chances < _TINY] = 0
            yield chances
