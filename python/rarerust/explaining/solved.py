"""Elasticities and paths of a chain that has been solved on its table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..chain.compiler import Chain
from ..chain.solver import Solver
from ..errors import NotApplicable
from ..session import UNLIMITED
from . import flows
from .directions import Directions, Gauge
from .flows import Flow
from .paths import FEWEST_PATHS, LONGEST, Findings, Indices, Legs, Paths, drawn, generator, joined, sample_size

_AT_ONCE = 4_000_000
"""Numbers that are evaluated together."""
_TELLING_JUMPS = 50_000
"""So many take about as long as the smallest tables do to solve."""
_FRONTIER_STEPS = 100
"""Paths beyond a table are a share of the answer that is known. Each is taken to have at most this elasticity."""


@dataclass(frozen=True, eq=False)
class Embedding:
    """A table's variables and transitions, by their indices in the `chain` that is being explained."""

    chain: Chain
    directions: Directions
    variables: Indices
    transitions: Indices

    @classmethod
    def whole(cls, chain: Chain, directions: Directions) -> "Embedding":
        """Return that of the chain's own table."""
        return cls(chain, directions, np.arange(len(chain.bounds)), np.arange(directions.transitions))

    def channels(self, flow: Flow) -> tuple[Floats, Floats]:
        """Return what the rates give to each channel, and the rounding errors of that."""
        table, directions, gradient = flow.table, self.directions, flow.gradient
        owners = self.transitions[table.transitions]
        values, sizes = (np.bincount(owners, each, directions.count).astype(float) for each in (gradient, flow.counts))
        gauges = [each for each in directions.gauges if each.transition in self.transitions]
        for gauge, column in zip(gauges, self.evaluate(gauges, table.states), strict=True):
            edges = owners == gauge.transition
            degrees = column[table.sources[edges]] / table.rates[edges]
            values[gauge.channel], sizes[gauge.channel] = (
                gradient[edges] @ degrees,
                flow.counts[edges] @ np.abs(degrees),
            )
        return values, flow.precision * (1 + sizes) + flow.slack

    def evaluate(self, gauges: Sequence[Gauge], states: Ints) -> Floats:
        """Return a row for each gauge. The variables that the table lacks are as at the start."""
        start, found = np.array(self.chain.payoff.start, dtype=np.int32), [np.empty((0, len(gauges)))]
        for some in np.array_split(states, 1 + len(states) * len(start) // _AT_ONCE) if gauges else ():
            whole = np.tile(start, (len(some), 1))
            whole[:, self.variables] = some
            found.append(self.chain.evaluate([gauge.tree for gauge in gauges], whole))
        return np.vstack(found).T

    def legs(self, flow: Flow, ends: Indices, paths: Indices, rng: np.random.Generator, most: int = UNLIMITED) -> Legs:
        """Follow the flow back to its origin from the end of each of some paths, or of enough to make `most` jumps.

        With a horizon this takes the flow over all times for that at any one, which is close if the way is short.
        """
        table, seed, budget = flow.table, int(rng.integers(2**63)), self.chain.session.budget()
        room = {"longest": LONGEST, "fewest": FEWEST_PATHS, "most": most}
        lengths, edges, before_end = table.native.ways(
            (flow.counts, flow.times, flow.origin), ends.astype(np.uint32), room, seed, budget
        )
        transitions, arrivals = (
            self.transitions[table.transitions].take(edges),
            table.successors.take(edges).astype(np.intp),
        )
        return Legs(
            self.variables,
            paths[: len(lengths)],
            lengths.astype(np.intp),
            transitions,
            before_end,
            arrivals,
            table.states,
        )

    def findings(self, values: Floats, errors: Floats, gap: float = 0.0) -> Findings:
        """Turn channels into elasticities. `gap` is the share of the answer that the table leaves open."""
        return Findings(self.directions.of(values), self.directions.errors_of(errors) + _FRONTIER_STEPS * gap)


def flow_of(solver: Solver) -> tuple[Flow, float]:
    """Return that of the solver's best solution, and the share of the answer that it leaves open."""
    if (best := solver.best) is None:
        raise NotApplicable("The answer did not come from a table.")
    table, (running, at_end), horizon = best.table, solver.rewards(best.table), solver.payoff.horizon
    if best.log_h is not None:
        return flows.untimed(table, best.log_h, running, solver.session), best.gap
    rewards = running, at_end + table.is_target
    return flows.timed(table, rewards, horizon, best.bounds.log_lower, solver.session), best.gap


def of_table(solver: Solver, directions: Directions, tells: bool) -> tuple[Findings, Paths | None]:
    """Return those of a problem that the solver has answered, with paths if it `tells`."""
    chain, paths = solver.chain, None
    embedding, (values, gauges) = Embedding.whole(chain, directions), directions.of_reward(chain.payoff)
    if chain.evident_log() is not None:
        states, shares, errors, gap = np.array([chain.payoff.start], dtype=np.int32), np.ones(1), 0 * values, 0.0
    else:
        flow, gap = flow_of(solver)
        (of_rates, errors), earns = embedding.channels(flow), np.flatnonzero(flow.ends * solver.earns(flow.table))
        values, states, shares = values + of_rates, flow.table.states[earns], flow.ends[earns]
        if tells and len(earns):
            rng, count = generator(), sample_size(len(chain.bounds))
            legs = embedding.legs(flow, earns[drawn(shares, count, rng)], np.arange(count), rng, _TELLING_JUMPS)
            paths = joined(chain.payoff.start, [legs], np.full(len(legs.paths), 1 / len(legs.paths)))
    if gauges:
        reward = chain.payoff.at_end if chain.payoff.running is None else chain.payoff.running
        weights = shares / chain.evaluate([reward], states)[:, 0]
        values[[gauge.channel for gauge in gauges]] += embedding.evaluate(gauges, states) @ weights
    return embedding.findings(values, errors, gap), paths
