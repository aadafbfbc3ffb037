"""The transition table as NumPy arrays."""

from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import _engine
from ..arrays import Floats, row_keys
from ..session import UNLIMITED
from .compiler import Chain

_LIVE, _TARGET, _STOPPED, _FRONTIER = range(4)
_MOST_STATES = 2**28
_Number = TypeVar("_Number", bound=np.generic)


class Table:
    """The states that a path can visit, breadth first from the start, and the jumps between them.

    The edges of state `i` are `offsets[i]:offsets[i + 1]` of `successors`, `rates` and `transitions`. States at
    which a path ends, and those on the frontier of a table that was cut short, have none. The arrays are read-only.
    """

    def __init__(self, chain: Chain, max_states: int, steps: float = UNLIMITED, discount: float | None = None) -> None:
        self.limit, self.discount = min(max_states, _MOST_STATES), discount
        with chain.explaining():
            self.native = _engine.Table(chain.native, self.limit, chain.session.budget(steps), discount)
        self._kinds = self.native.kinds()
        self.variables: tuple[str, ...] = tuple(variable.name for variable in chain.model.variables)
        """The names of the columns of `states`."""
        self.states: NDArray[np.int32] = self.native.states().reshape(-1, len(self.variables))
        self.offsets: NDArray[np.uint32] = self.native.offsets()
        self.successors: NDArray[np.uint32] = self.native.successors()
        self.rates: Floats = self.native.rates()
        self.transitions: NDArray[np.uint32] = self.native.transitions()
        """For each edge, an index into the model's transitions."""

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return f"<Table: {len(self):,} states{'' if self.complete else ' and more'}, {len(self.rates):,} edges>"

    @property
    def is_target(self) -> NDArray[np.bool_]:
        """For each state, whether it is in the target."""
        return np.equal(self._kinds, _TARGET)

    @property
    def is_stopped(self) -> NDArray[np.bool_]:
        """For each state, whether a path there has entered `before`. A start inside `before` is listed apart."""
        return np.equal(self._kinds, _STOPPED)

    @property
    def is_frontier(self) -> NDArray[np.bool_]:
        """For each state, whether its edges were left out for lack of room."""
        return np.equal(self._kinds, _FRONTIER)

    @property
    def is_live(self) -> NDArray[np.bool_]:
        """For each state, whether its edges are listed."""
        return np.equal(self._kinds, _LIVE)

    def find_live(self, states: NDArray[np.int32]) -> NDArray[np.intp]:
        """Return the index of each state among those that a path goes on from, or -1."""
        live = np.flatnonzero(self.is_live)
        known, wanted = row_keys(self.states[live]), row_keys(states)
        order = known.argsort()
        places = order[np.minimum(np.searchsorted(known[order], wanted), len(live) - 1)]
        return np.where(known[places] == wanted, live[places], -1)

    @cached_property
    def complete(self) -> bool:
        """Whether every state that a path can visit is listed with its edges."""
        return not self.is_frontier.any()

    @cached_property
    def sources(self) -> NDArray[np.uint32]:
        """For each edge, the state that it leaves."""
        return _frozen(np.repeat(np.arange(len(self), dtype=np.uint32), np.diff(self.offsets)))

    @cached_property
    def exit_rates(self) -> Floats:
        """For each state, the sum of its rates."""
        return _frozen(np.bincount(self.sources, self.rates, len(self)).astype(np.float64, copy=False))

    @property
    def uniform_rate(self) -> float:
        """The rate of the uniformised chain's clock: the largest exit rate."""
        return float(self.exit_rates.max())

    @property
    def probabilities(self) -> Floats:
        """For each edge, its probability in the uniformised chain."""
        return self.rates / self.uniform_rate

    @property
    def self_loops(self) -> Floats:
        """For each state, the probability that the uniformised chain stays there."""
        return 1 - self.exit_rates / (self.uniform_rate or 1)


def _frozen(array: NDArray[_Number]) -> NDArray[_Number]:
    array.flags.writeable = False
    return array
