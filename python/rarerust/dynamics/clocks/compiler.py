"""The stand-in's chain, from which guides are made, and beside it the engine's chain with the true clocks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ... import _engine
from ...chain.compiler import Chain
from ...chain.payoff import NEVER, Payoff
from ...chain.recipe import Recipe
from ...errors import ModelError, NotApplicable
from ...language.queries import Query
from ...session import Session
from .stand_in import StandIn


class ClockChain(Chain):
    """All that it inherits is of the stand-in. Only its `recipe`, which samplers walk, is of the model itself."""

    def __init__(self, query: Query, payoff: Payoff, session: Session, stand_in: StandIn) -> None:
        super().__init__(query, payoff, session)
        self.stand_in, self.own_variables = stand_in, stand_in.own_variables
        self.longest_delay = max(timer.law.mean for timer in stand_in.timers)

    def is_futile(self, transition: int) -> int:
        """A jump into `before` need not end the path, or may itself earn."""
        is_sure = self.payoff.fresh is None and self.payoff.landmark is None
        return super().is_futile(transition) if is_sure else self.graph.constant(0)

    def recipe(self, **changes: Any) -> Recipe:
        if "biased_rates" in changes:
            raise NotApplicable(f"A biasing by rates needs exponential delays, and {obstacle(self.stand_in)}.")
        graph, timers, payoff = self.graph, self.stand_in.timers, self.payoff
        zero, one, first = graph.constant(0), graph.constant(1), timers[0].fires
        spec: dict[str, Any] = {"rates": [*graph.rates[:first], *map(self._no_rate, range(first, len(graph.rates)))]}
        gains = [one] * len(graph.rates)
        if steering := changes.get("steering"):
            pairs = zip(steering["futile"], steering["gains"], strict=True)
            gains = [graph.node("select", is_futile, zero, gain) for is_futile, gain in pairs]
            spec["steering"] = {part: [*steering[part][:first], *[one] * (len(gains) - first)] for part in steering}
        read = {index for node in {*gains, changes.get("score", zero)} for index in graph.variables_of(node)}
        kept = range(len(self.bounds)) if self.circuit else read.union(range(self.own_variables))
        spec["jumps"] = [[change for change in jump if change[0] in kept] for jump in graph.jumps]
        if payoff.landmark is not None:
            spec["running"] = zero
        spec["clocks"] = {
            "timers": [
                {"law": each.law.spec, "resumes": each.clock.resume, "runs": self.lower(each.runs)}
                | {"fires": each.fires, "gain": gains[each.fires], "phase": each.phase, "advances": each.advances}
                | {"edges": each.phases.edges.tolist(), "is_followed": each.phase in kept}
                for each in timers
            ],
            "touched": self.stand_in.touched,
            "races": bool(changes),
            "fresh": payoff.fresh,
            "counted": self.lower(NEVER if payoff.landmark is None else payoff.landmark),
        }
        return Recipe("Chain", self.describe(**changes | spec))

    def _no_rate(self, transition: int) -> int:
        """Return the node of zero, or of NaN where a clock's jump is no whole number."""
        graph, rate = self.graph, self.graph.rates[transition]
        is_whole = all(graph.is_whole(change) for _, change in graph.jumps[transition])
        return graph.constant(0) if is_whole else graph.node("sub", rate, rate)

    @contextmanager
    def explaining(self, biased_rates: Sequence[int] | None = None) -> Iterator[None]:
        with super().explaining(biased_rates):
            try:
                yield
            except _engine.Fault as fault:
                if fault.args[0] is not None:
                    raise
                name = self.stand_in.timers[fault.args[1]].clock.name
                raise ModelError(
                    f"Clock {name!r} fires again and again while no time passes. Give it a delay above zero."
                ) from None


def obstacle(stand_in: StandIn) -> str:
    """Return the clause that says why the model is no Markov chain."""
    clock = min(stand_in.timers, key=lambda timer: timer.law.stages).clock
    return f"clock {clock.name!r} has a delay that is neither exponential nor Erlang, {clock.delay.name}"
