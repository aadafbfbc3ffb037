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


def bit_flags(bits: int, count: int) -> NDArray[np.bool_]:
    """Return the lowest bits of a whole number."""
    data = np.frombuffer(bits.to_bytes(count // 8 + 1, "little"), dtype=np.uint8)
    return np.unpackbits(data, count=count, bitorder="little").view(np.bool_)


def set_bits(bits: int) -> list[int]:
    """Return the places of a whole number's ones, from the lowest."""
    if bits.bit_count() <= 1:
        return [bits.bit_length() - 1] if bits else []
    found: list[int] = np.flatnonzero(bit_flags(bits, bits.bit_length())).tolist()
    return found
