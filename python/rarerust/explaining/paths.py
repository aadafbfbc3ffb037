"""A sample of the paths that make the answer, each since it last left its start."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints
from .flows import Flow

POINTS = 33
"""Those of a course, as in the engine."""
_MOST_PATHS, _FEWEST_PATHS, _MOST_NUMBERS = 1000, 200, 4_000_000
_LONGEST = 2000
"""Of a longer path on a table, only so many last jumps are drawn."""


class Path(NamedTuple):
    """`course` has its state at evenly spaced times. The last is that in which it earns."""

    log_weight: float
    transitions: NDArray[np.intp]
    duration: float
    course: Floats

    @property
    def end(self) -> Ints:
        """The last state, of a chain with no fluids."""
        end: Ints = self.course[-1].astype(np.int32)
        return end


@dataclass(frozen=True, eq=False)
class Findings:
    """The elasticities of one expectation, in the order of `Directions.names`, and its paths."""

    values: Floats
    errors: Floats
    paths: Sequence[Path]


class Leg(NamedTuple):
    """What some `variables` did: each jump, how long before the end it came, and their values after it."""

    variables: NDArray[np.intp]
    transitions: NDArray[np.intp]
    before_end: Floats
    states: Ints


def sample_size(width: int) -> int:
    """Return how many paths are kept, of a chain with so many variables."""
    return int(np.clip(_MOST_NUMBERS // (POINTS * width), _FEWEST_PATHS, _MOST_PATHS))


def generator() -> np.random.Generator:
    """Return the same one every time, so that an exact answer, which has no seed, always has the same story."""
    return np.random.default_rng(0)


def drawn(weights: Floats, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Return indices in proportion to their weights, and as evenly as their number allows."""
    sums = np.cumsum(weights)
    return rng.permutation(np.searchsorted(sums, (np.arange(count) + rng.random()) / count * sums[-1], side="right"))


def legs(
    flow: Flow, ends: NDArray[np.intp], names: tuple[NDArray[np.intp], NDArray[np.intp]], rng: np.random.Generator
) -> list[Leg]:
    """Follow the flow back from each end to its origin. `names` are the table's variables and transitions in the model.

    With a horizon this takes the flow over all times for that at any one, which is close if the way is short beside it.
    """
    table, size = flow.table, len(flow.table)
    edges = np.flatnonzero(flow.counts > 0)
    edges = edges[np.argsort(table.successors[edges], kind="stable")]
    inflows, firsts = (
        np.bincount(table.successors, flow.counts, size),
        np.searchsorted(table.successors[edges], np.arange(size + 1)),
    )
    sums = np.r_[0, np.cumsum(flow.counts[edges] / inflows[table.successors[edges]])]
    stays = flow.times / np.where(inflows > 0, inflows, 1)
    walkers, states, ago, rows = np.arange(len(ends)), ends, np.zeros(len(ends)), [np.empty((3, 0))]
    for step in range(_LONGEST):
        goes_on = (states != flow.origin) & (firsts[states] < firsts[states + 1])
        if not goes_on.any():
            break
        walkers, states, ago = walkers[goes_on], states[goes_on], ago[goes_on]
        ago = ago + stays[states] * rng.exponential(size=len(states)) * (step > 0 or table.exit_rates[states] > 0)
        places = np.searchsorted(sums, sums[firsts[states]] + rng.random(len(states)), side="right") - 1
        taken = edges[np.clip(places, firsts[states], firsts[states + 1] - 1)]
        rows.append(np.array([walkers, taken, ago]))
        states = table.sources[taken].astype(np.intp)
    owners, jumps, times = np.hstack(rows)[:, ::-1]
    order = np.argsort(owners, kind="stable")
    taken, cuts = jumps[order].astype(np.intp), np.searchsorted(owners[order], np.arange(1, len(ends)))
    parts = names[1][table.transitions[taken]], times[order], table.states[table.successors[taken]]
    return [Leg(names[0], *each) for each in zip(*(np.split(part, cuts) for part in parts), strict=True)]


def joined(start: Sequence[int], parts: Sequence[Leg], log_weight: float) -> Path:
    """Return the path of which independent blocks each took one leg."""
    parts = [leg for leg in parts if len(leg.transitions)]
    duration = max((float(leg.before_end[0]) for leg in parts), default=0.0)
    course, times = np.tile(np.array(start, dtype=np.float64), (POINTS, 1)), np.linspace(duration, 0, POINTS)
    for leg in parts:
        done = np.searchsorted(-leg.before_end, -times[1:], side="right")
        course[1:, leg.variables] = np.vstack([course[0, leg.variables], leg.states])[done]
    order = np.argsort(-np.concatenate([[], *(leg.before_end for leg in parts)]), kind="stable")
    return Path(
        log_weight, np.concatenate([[], *(leg.transitions for leg in parts)]).astype(np.intp)[order], duration, course
    )
