"""Which variables act on which, as seen in states from all over their ranges. It does not depend on the seed."""

import math
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints
from ..chain.compiler import Chain
from ..chain.linear import LinearForms
from ..chain.ranges import variable_ranges
from ..chain.trace import Trace

PATHS, _STEPS, _KEY = 32, 500, (0, 1)
_MARGIN = 8
_PROBES, _MOST_NUMBERS = 48, 4_000_000
_FAINT = 0.01
"""A rate that changes by less is taken not to depend on a variable."""
_HIDDEN = 100.0
"""A run of a few hundred paths can miss one that earns this many times as much, and be off by tens of percent."""
_FEW_VALUES, _LEAST_RULED, _MOST_MODES = 8, 3, 256
"""A mode has few values, and acts on several variables. All the modes together have no more values than the last."""


class Influences:
    """`trace` has plain paths from the start. `lows` and `sizes` give each variable's least value and their number."""

    def __init__(self, chain: Chain) -> None:
        rng, count = np.random.default_rng(0), len(chain.bounds)
        self.trace = Trace.plain(chain, np.tile(np.array(chain.payoff.start, dtype=np.int32), (PATHS, 1)), _STEPS, _KEY)
        self.lows, self.sizes = _ranges(chain, self.trace.states)
        usual = self.trace.states[rng.integers(len(self.trace.states), size=_PROBES)]
        is_odd = rng.random(usual.shape) < np.geomspace(1 / count, 1, _PROBES)[:, None]
        self.probes: Ints = np.where(is_odd, self.lows + rng.integers(self.sizes, size=usual.shape), usual).astype(
            np.int32
        )
        """Usual states, with some or all of the variables put anywhere."""
        self.acts = np.zeros((count, count), dtype=bool, order="F")
        """Whether one variable acts on the jumps of another, or moves with it."""
        felt, graph = self._felt(chain, rng), chain.graph
        for k, jump in enumerate(graph.jumps):
            moved = [index for index, _ in jump]
            felt[k, [*moved, *(i for _, change in jump for i in graph.variables_of(change))]] = True
            self.acts[:, moved] |= felt[k, :, None]

    def _felt(self, chain: Chain, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Return for each transition and variable whether a change in the latter was seen to change the rate."""
        count, transitions = len(self.lows), len(chain.graph.rates)
        felt = np.zeros((transitions, count), dtype=bool)
        at_once = max(_MOST_NUMBERS // (count * (count + transitions)), 1)
        probes = self.probes[np.unique(np.linspace(0, _PROBES - 1, min(3 * at_once, _PROBES)).astype(int))]
        for chunk in np.array_split(probes, math.ceil(len(probes) / at_once)):
            steps = rng.integers(1, np.maximum(self.sizes, 2), size=chunk.shape)
            others = self.lows + (chunk - self.lows + steps) % self.sizes
            for some in np.array_split(np.arange(count), math.ceil(count * (count + transitions) / _MOST_NUMBERS)):
                states = np.repeat(chunk[:, None], len(some) + 1, axis=1)
                states[:, np.arange(len(some)), some] = others[:, some]
                rates = chain.rates(states.reshape(-1, count)).reshape(len(chunk), len(some) + 1, transitions)
                with np.errstate(invalid="ignore"):
                    felt[:, some] |= (np.abs(rates[:, :-1] - rates[:, -1:]) > _FAINT * rates[:, -1:]).any(axis=0).T
        return felt

    def hides_reward(self, chain: Chain) -> bool:
        """Whether some states earn so much more than plain paths do that a path too rare to be seen may matter."""
        ends = np.array([self.lows, self.lows + self.sizes - 1], dtype=np.int32)
        rewards = [part for part in (chain.payoff.running, chain.payoff.at_end) if part is not None]
        seen, possible = (chain.evaluate(rewards, each) for each in (self.trace.states, np.r_[self.probes, ends]))
        return bool((possible > _HIDDEN * seen.max(axis=0)).any())

    @cached_property
    def modes(self) -> list[int]:
        """The few small variables that act on many which do not act back, as the weather does."""
        ruled = (self.acts & ~self.acts.T).sum(axis=1) * (self.sizes <= _FEW_VALUES)
        found = np.flatnonzero(ruled >= max(_LEAST_RULED, ruled.max() / 3))
        return found.tolist() if math.prod(self.sizes[found].tolist()) <= _MOST_MODES else []


_known = WeakKeyDictionary[Chain, Influences]()


def influences(chain: Chain) -> Influences:
    """Return those of a chain, which are kept for as long as it is."""
    if chain not in _known:
        _known[chain] = Influences(chain)
    return _known[chain]


def _ranges(chain: Chain, seen: Ints) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """A variable keeps to its bounds, and goes somewhat further than the paths do or a comparison in the model asks."""
    forms, start, graph = LinearForms(chain.graph, chain.parameters), chain.payoff.start, chain.graph
    spans = np.ptp(seen, axis=0) + _MARGIN
    lows, highs = (seen.min(axis=0) - spans).astype(np.float64), (seen.max(axis=0) + spans).astype(np.float64)
    for node, linear in forms.linear_parts([chain.lower(chain.payoff.event), *graph.rates]):
        excess = linear.constant + sum(c * start[i] for i, c in linear.coefficients.items())
        for index, coefficient in linear.coefficients.items() if graph.is_condition(node) else ():
            far = start[index] - excess / coefficient
            lows[index], highs[index] = np.fmin(lows[index], far - _MARGIN), np.fmax(highs[index], far + _MARGIN)
    bounds = np.clip(variable_ranges(chain), -(2**30), 2**30).T
    lows, highs = np.clip(np.floor(lows), *bounds), np.clip(np.ceil(highs), *bounds)
    return lows.astype(np.int64), (highs - lows + 1).astype(np.int64)
