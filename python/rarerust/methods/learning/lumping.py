"""Variables of which only the sum matters, such as forty identical sources, and which therefore share one axis.

That is tested on random states and not proved. A mistake would make h poorer, and leave the estimate unbiased.
"""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...chain.compiler import Chain
from ...chain.structure import Form

_LEAST_MEMBERS = 3
_STATES, _SPAN = 200, 12
_DIGITS = 10


def lumped(forms: list[Form], chain: Chain, jumps: list[dict[int, int]] | None) -> list[Form]:
    """Return the forms, with each set of interchangeable members of a sum replaced by their own sum."""
    sums = [form for form in forms if len(form) > 1]
    members = sorted({variable for form in sums for variable in form})
    if jumps is None or len(members) < _LEAST_MEMBERS:
        return forms
    for group in _lookalikes(members, sums, chain, jumps):
        rest = [form for form in forms if len(form) > 1 or form.keys().isdisjoint(group)]
        rest += [] if (total := dict.fromkeys(group, 1)) in rest else [total]
        if rest[0] is forms[0] and _is_interchangeable(group, rest, chain, jumps):
            forms = rest
    return forms


def _lookalikes(members: list[int], sums: list[Form], chain: Chain, jumps: list[dict[int, int]]) -> list[list[int]]:
    """Group the members by their coefficients, and by how the sums move when one unit is in each."""
    states = np.tile(_box(chain)[0], (len(members), 1))
    states[np.arange(len(members)), members] += 1
    groups: dict[tuple[str, ...], list[int]] = {}
    for member, flows in zip(members, _flows(sums, states, chain, jumps), strict=True):
        looks = [*(form.get(member, 0) for form in sums), *flows]
        groups.setdefault(tuple(f"{number:.{_DIGITS}g}" for number in looks), []).append(member)
    return [group for group in groups.values() if len(group) >= _LEAST_MEMBERS]


def _is_interchangeable(group: list[int], forms: list[Form], chain: Chain, jumps: list[dict[int, int]]) -> bool:
    """Whether the forms move at the same rates after a unit has passed from one of the group to another."""
    rng, (low, high) = np.random.default_rng(0), _box(chain)
    states = low + rng.binomial(high - low, rng.random((_STATES, 1)) ** 2)
    rows = np.arange(_STATES)
    source, sink = (
        np.array(group)[(room[:, group] * (1 + rng.random((_STATES, len(group))))).argmax(axis=1)]
        for room in (states > low, states < high)
    )
    moved = states.copy()
    moved[rows, source] -= 1
    moved[rows, sink] += 1
    valid = ((low <= moved) & (moved <= high)).all(axis=1)
    before, after = (_flows(forms, each[valid], chain, jumps) for each in (states, moved))
    return bool(valid.any()) and np.allclose(before, after, rtol=10.0**-_DIGITS, atol=0, equal_nan=True)


def _box(chain: Chain) -> NDArray[np.int64]:
    """Return the least and the greatest value to try for each variable: its bounds, or a range near its start."""
    starts, lows, highs = np.array(chain.bounds, dtype=float).T
    return np.array([np.maximum(lows, starts - _SPAN), np.minimum(highs, starts + _SPAN)], dtype=np.int64)


def _flows(forms: list[Form], states: NDArray[np.int64], chain: Chain, jumps: list[dict[int, int]]) -> Floats:
    """Return, for each state, the total rate of each way in which a jump can change the forms."""
    shifts = np.array(
        [[sum(form.get(i, 0) * change for i, change in jump.items()) for form in forms] for jump in jumps]
    )
    ways, kinds = np.unique(shifts, axis=0, return_inverse=True)
    rates = chain.rates(states)
    flows: Floats = rates @ (kinds.reshape(-1, 1) == np.flatnonzero(ways.any(axis=1)))
    return flows
