"""The answer itself, from reversed paths."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ... import _engine
from ...arrays import Floats
from ...chain.payoff import NEVER, Payoff
from ...chain.structure import Structure
from ...errors import NotApplicable
from ...simulation.problem import Problem
from ...simulation.samplers import ComposedSampler, draw_key
from ...simulation.schemes import Sampler
from ..influences import influences
from .law import Law
from .regions import Region, States

_CHECKED_STATES, _HIGHEST_PROBED = 500, 10_000
"""Those at which the balance is checked, and the height of an upper bound beyond which it counts as none."""


def time_reversal(problem: Problem, *, stationary: Any = None) -> Sampler:
    """Run the reversed chain from the event back to the start, if the stationary law is a product."""
    if problem.has_rival_homes:
        raise NotApplicable("Time reversal needs cycles that all end at one home.")
    if problem.entrances is not None and problem.is_denominator:
        raise NotApplicable("Over A-cycles, time reversal must give both parts of a ratio.")

    def over_the_same_cycle(other: Payoff) -> Reversal | None:
        """The law may lie mostly beyond a target, so cycles that end at one are simulated forwards if they can be."""
        if other.before is not problem.before or (other.target is not NEVER and other.entrances is None):
            return None
        return Reversal(replace(problem, **other.parts()), stationary).checked()

    reversal = Reversal(problem, stationary).checked()
    reversal.companion = over_the_same_cycle
    return reversal


class Reversal(ComposedSampler):
    """Each step is weighted by the flow into its state over the flow out, which is 1 under the stationary law.

    So the estimate stays unbiased where the law is wrong in a state that the balance check did not visit.

    Over A-cycles the value is that of a cycle times the rate at which cycles begin. That rate is unknown, and cancels
    in a ratio of two reversals.
    """

    step_cost = 5.0
    START_STEPS = 10
    """What it costs to draw a start."""

    def __init__(self, problem: Problem, stationary: Any) -> None:
        problem.dynamics.require_jumps("Time reversal")
        if problem.before is NEVER and not problem.prize:
            raise NotApplicable(
                "Time reversal needs cycles, and a pilot found it better to simulate the time directly."
            )
        if problem.horizon < math.inf or problem.before is NEVER:
            raise NotApplicable("Time reversal needs paths that end on entering a set, and no time limit.")
        super().__init__(problem.session)
        self.problem, self.stationary, self.law = problem, stationary, Law(problem, stationary)
        chain, graph = problem.chain, problem.chain.graph
        self._region, earned = self._earnings()
        self._earning_rate = graph.node("select", chain.lower(problem.target), graph.constant(0), earned)
        arrivals, self.log_start = self._arrivals()
        self.doubts = tuple(self.law.doubts)
        self.changes = {
            "rates": self.law.reversed_rates,
            "jumps": [[(i, graph.constant(-change)) for i, change in jump.items()] for jump in self.law.jumps],
            "before": graph.node("not", chain.lower(problem.before)),
            "running": arrivals,
            "prize": 0.0,
            "forward_exit_rate": self.law.exit_rate,
        }
        """Those that reverse the chain."""
        self.walk = chain.walk(**self.changes)
        finer = self._region.stratified(self._thresholds())
        if finer is not self._region or self.law.support is not None:  # What is earned differs from slice to slice.
            self._region, self.widens = finer, True
            self._region.favour(self._earning_rates)
        self.step_cost += 0 if self.law.support is None else len(self.law.jumps)

    def form(self) -> dict[str, Any] | None:
        return {"reversal": True} if self.stationary is self.problem.resolver.options.get("stationary") else None

    def _earnings(self) -> tuple[Region, int]:
        """Return where a path earns, and the node of what it earns there per unit of time."""
        problem, chain, graph = self.problem, self.problem.chain, self.problem.chain.graph
        if problem.running is not None:
            region = Region.covering if problem.landmark is None else Region.border
            return region(self.law, problem.event), chain.reward(problem.running)
        target = chain.lower(problem.target)
        entries = [graph.node("mul", rate, graph.after(target, k)) for k, rate in enumerate(graph.rates)]
        return Region.border(self.law, problem.target), graph.reduce("add", entries)

    def _thresholds(self) -> list[int]:
        """Return the comparisons beyond which a reward may be far greater: its own, and those of another well."""
        problem, chain = self.problem, self.problem.chain
        if problem.running is None or problem.landmark is not None:
            return []
        graph, own = chain.graph, {test for test, _ in Structure(chain).comparisons(chain.lower(problem.event))}
        roots = [reward := chain.lower(problem.running)]
        read, rates = graph.variables_of(reward), [graph.lower(each.rate) for each in problem.model.transitions]
        if not graph.is_condition(reward) and self.law.support is None and influences(chain).hides_reward(chain):
            roots += rates
        nodes = sorted({node for root in roots for node in graph.needed(root, lambda i: graph.reads_any(i, read))})
        return [node for node in nodes if graph.nodes[node][0] in ("lt", "le", "eq") and node not in own]

    def _arrivals(self) -> tuple[int, float]:
        """Return the node of the rate at which a reversed path meets starts, and the logarithm of their mass."""
        problem, law, graph = self.problem, self.law, self.problem.chain.graph
        if problem.entrances is not None:
            home, exits = problem.chain.lower(problem.before), []
            for rate, jump in zip(law.reversed_rates, law.jumps, strict=True):
                back = {i: graph.node("sub", graph.variable(i), graph.constant(change)) for i, change in jump.items()}
                exits.append(graph.node("select", graph.substitute(home, back), graph.constant(0), rate))
            return graph.node("mul", home, graph.reduce("add", exits)), sum(map(law.log_total, range(len(law.lows))))
        if (log_mass := float(law.log_mass(np.array([problem.start], dtype=np.int32))[0])) == -math.inf:
            raise NotApplicable("The stationary law has no mass at the start.")
        at_start = [graph.node("eq", graph.variable(i), graph.constant(x)) for i, x in enumerate(problem.start)]
        return graph.reduce("and", at_start), log_mass

    def starts(self, rng: np.random.Generator, count: int) -> tuple[States, Floats]:
        """Return states that may earn, and the logarithms of estimates of the stationary rate of earning."""
        states, slices = self._region.draw(rng, count)
        with np.errstate(divide="ignore"):
            return states, self._region.log_mass + np.log(self._earning_rates(states) / slices)

    def _earning_rates(self, states: States) -> Floats:
        rates = self.problem.chain.evaluate_nodes([self._earning_rate], states)[:, 0]
        if not ((rates := np.where(self.law.holds(states), rates, 0.0)) < np.inf).all():
            raise NotApplicable("A rate or reward is invalid in a state to which the stationary law gives mass.")
        return rates

    def checked(self) -> Self:
        """Refuse a law that is not the stationary one."""
        probes = self._probes()
        self.law.check_balance(probes)
        self.law.check_support(probes.max(axis=0))
        return self

    def _probes(self) -> States:
        """Return states from all along the way between the event and the start, and at the upper bounds.

        Some are far from typical. Where the law has little mass, as with two spares down, it may be wrong unnoticed.
        """
        rng, lows = self.problem.rng(), self.law.lows
        border, _ = self.starts(rng, _CHECKED_STATES)
        inner = lows + rng.binomial(border - lows, rng.random((len(border), 1)))
        highs = np.array([high for _, _, high in self.problem.chain.bounds])
        others = np.minimum(lows + rng.geometric(0.4, inner.shape) - 1, highs)
        odd = np.where(rng.random(inner.shape) < rng.random((len(inner), 1)), others, inner).astype(np.int32)
        states = [
            self.problem.start,
            *border,
            *inner,
            *odd[self.problem.evaluate([self.problem.target], odd)[:, 0] == 0],
        ]
        population = math.inf if self.law.population is None else self.law.population
        for variable, height in enumerate((highs - lows).tolist()):
            for state in border[:4] if height < _HIGHEST_PROBED and height <= population else ():
                rest = np.where(np.arange(len(lows)) == variable, 0, state - lows)
                if rest.sum() + height > population:  # A closed network fills one node from the others.
                    rest = rng.multivariate_hypergeometric(rest, int(population - height))
                states.append(np.where(np.arange(len(lows)) == variable, highs, lows + rest))
        probes = np.array([state for state in states if (state - lows).sum() <= population], dtype=np.int32)
        return probes[(self.law.log_mass(probes) > -np.inf) & self.law.holds(probes)]

    def draw(self, rng: np.random.Generator, count: int, steps: float) -> tuple[Floats, int]:
        states, logs = self.starts(rng, count)
        useful = logs > -np.inf
        with self.refusing():
            times, taken = self.walk.run_from(
                {"kind": "direct"}, draw_key(rng), states[useful], self.session.thread_count, self.session.budget(steps)
            )
        logs[useful] += times - self.log_start
        return logs, taken + self.START_STEPS * count

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        if self.problem.entrances is not None:
            raise NotApplicable("Over A-cycles, time reversal gives ratios and not the value of one cycle.")
        return super().sample(rng, count)

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """The reversed chain may visit states that the forward one never does, so a fault is not the model's."""
        try:
            yield
        except _engine.Fault:
            raise NotApplicable("The reversed chain reached a state in which its rates are not valid.") from None
