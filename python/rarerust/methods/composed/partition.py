"""Small blocks of variables, with the strong couplings inside them where there is room."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...arrays import Ints
from ...errors import NotApplicable
from ...simulation.problem import Problem
from ..flags import precursor
from ..influences import Influences, influences

_MOST_ROWS, _MOST_VALUES = 128, 400
"""Of a block, and of a variable that is one by itself. The work grows as the cube."""
_FEW_BLOCKS = 4


@dataclass(frozen=True, eq=False)
class Block:
    """A row is a number with a digit for each variable, the first one lowest."""

    variables: list[int]
    lows: list[int]
    sizes: list[int]

    @cached_property
    def values(self) -> Ints:
        """The variables in each row."""
        digits = np.unravel_index(np.arange(math.prod(self.sizes)), self.sizes, order="F")
        return (np.column_stack(digits) + self.lows).astype(np.int32)

    def rows(self, values: Ints) -> NDArray[np.intp]:
        """Return the nearest rows to these values of the variables."""
        return np.asarray(np.ravel_multi_index(tuple((values - self.lows).T), self.sizes, mode="clip", order="F"))


def partition(seen: Influences) -> list[Block]:
    """Return the blocks."""
    lows, sizes = seen.lows, seen.sizes
    if sizes.max() > _MOST_VALUES:
        raise NotApplicable("A variable has too many values for a block.")
    groups = sorted(_split(seen.acts | seen.acts.T, sizes, np.arange(len(sizes))))
    return [Block(group, lows[group].tolist(), sizes[group].tolist()) for group in groups]


def is_decoupled(seen: Influences) -> bool:
    """Whether there are several blocks, and none was seen to act on another."""
    blocks = partition(seen) if seen.sizes.max() <= _MOST_VALUES else []
    return len(blocks) > 1 and all(seen.acts[b.variables].any(axis=0).sum() <= len(b.variables) for b in blocks)


def spans_blocks(problem: Problem) -> bool:
    """Whether the event reads more blocks than a coarse chain could give an axis each."""
    chain, guards = problem.chain, precursor(problem)
    owners, event = block_of(partition(influences(chain))), guards.condition if guards else problem.event
    return len({owners[index] for index in chain.graph.variables_of(chain.lower(event))}) > _FEW_BLOCKS


def _split(ties: NDArray[np.bool_], sizes: NDArray[np.int64], members: NDArray[np.intp]) -> Iterator[list[int]]:
    """A part that is too large loses the variables with the most ties, such as a shared environment."""
    from scipy.sparse.csgraph import connected_components  # noqa: PLC0415 (slow to import)

    count, labels = connected_components(ties[np.ix_(members, members)], directed=False)
    for part in (members[labels == label] for label in range(count)):
        if len(part) == 1 or math.prod(sizes[part].tolist()) <= _MOST_ROWS:
            yield part.tolist()
            continue
        degrees = ties[np.ix_(part, part)].sum(axis=1)
        yield from ([index] for index in part[degrees == degrees.max()].tolist())
        if len(rest := part[degrees < degrees.max()]):
            yield from _split(ties, sizes, rest)


def block_of(blocks: Sequence[Block]) -> dict[int, int]:
    """Return each variable's block."""
    return {variable: index for index, block in enumerate(blocks) for variable in block.variables}
