"""A learned h."""

from dataclasses import dataclass
from typing import NamedTuple

from ...arrays import Floats
from ...chain.compiler import Chain
from ...language.model import Model
from ...language.symbolic import Tree
from ...simulation.schemes import Guide, Steering
from .steering import steered
from .terms import Term, log_total


class Route(NamedTuple):
    """A way to fail: the index of a clause of the event, and that of a rare transition on the way, if any."""

    clause: int
    trigger: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Guide):
    """A learned importance function. Pass it as `importance` to a later call, which goes on from it."""

    model: Model
    event: Tree
    terms: dict[Route, Term]
    edges: Floats
    doubt: str | None = None
    """Why it may miss a way to fail."""

    def __repr__(self) -> str:
        tables = sum(len(term.tables) for term in self.terms.values())
        return f"<Learned importance: {len(self.terms)} terms, {tables} tables>"

    @property
    def log_value(self) -> float:
        return log_total(self.terms.values())

    @property
    def doubts(self) -> tuple[str, ...]:
        return (self.doubt,) if self.doubt else ()

    def steer(self, chain: Chain) -> Steering:
        return steered(list(self.terms.values()), self.edges, chain)
