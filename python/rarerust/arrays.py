"""The types of arrays, and a hash of their rows."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int32]


def row_keys(states: NDArray[np.integer[Any]]) -> NDArray[np.uint64]:
    """Return a hash of each row. A rare collision can only make a pilot a little worse."""
    keys = np.zeros(len(states), dtype=np.uint64)
    for column in states.T:
        keys = (keys ^ (keys >> np.uint64(29)) ^ column.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    return keys
