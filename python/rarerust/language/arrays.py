"""Arrays of variables: the names of their elements, and a value for each."""

import math
import numbers
import reprlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import ModelError
from .declarations import Declarations
from .expressions import Value
from .naming import warn

_MOST_ELEMENTS = 1_000_000
"""Far more than can be simulated, so that a slip in a size is an error and not a long wait."""


def element_names(name: str, shape: Any) -> NDArray[Any]:
    """Return the names of the elements, or raise if the shape is not valid."""
    sizes = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    are_whole = all(isinstance(size, numbers.Integral) and not isinstance(size, bool) for size in sizes)
    if not (sizes and are_whole and min(sizes) > 0):
        raise ModelError(
            f"The shape of array {name!r} must be a positive whole number or a tuple of them, "
            f"not {reprlib.repr(shape)}. It cannot depend on a parameter."
        )
    if math.prod(map(int, sizes)) > _MOST_ELEMENTS:
        raise ModelError(f"Array {name!r} has more than {_MOST_ELEMENTS:,} elements.")
    return of([_element(name, index) for index in np.ndindex(sizes)], sizes)


def _element(name: str, index: Iterable[int]) -> str:
    return f"{name}[{','.join(map(str, index))}]"


def of(items: Sequence[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Return a read-only array of any objects."""
    array = np.fromiter(items, dtype=object, count=len(items)).reshape(shape)
    array.flags.writeable = False
    return array


def one_each(name: str, role: str, value: Value, shape: tuple[int, ...]) -> list[Value]:
    """Return a value for each element, by NumPy's rules for broadcasting."""
    try:
        return list(np.broadcast_to(np.array(value, dtype=object), shape).flat)
    except ValueError:
        raise ModelError(
            f"The argument {role!r} of array {name!r} must be one value, or a list of {' by '.join(map(str, shape))}, "
            f"not {reprlib.repr(value)}."
        ) from None


def mind_leftovers(model: Declarations, name: str, shape: tuple[int, ...]) -> None:
    """Warn if an array of this name had elements that the new one lacks."""
    beyond = [[size * (axis == other) for other in range(len(shape))] for axis, size in enumerate(shape)]
    other_ranks = [[0] * rank for rank in range(1, len(shape) + 3) if rank != len(shape)]
    names = (_element(name, index) for index in beyond + other_ranks)
    if leftover := next((each for each in names if each in model.symbols), None):
        warn(
            f"Array {name!r} was declared before with other elements, such as {leftover}. They stay in the model, and "
            "so do their transitions. To be rid of them, make the model anew."
        )
