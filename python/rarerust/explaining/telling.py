"""Which paths tell how an event comes about, and all that they say."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..chain.payoff import NEVER
from ..language.queries import MeanTimeBetween, MeanTimeTo, RewardUntil
from ..simulation.problem import Problem
from .directions import Directions
from .paths import Findings, Paths, generator
from .stories import Storyteller, entered


class Told(NamedTuple):
    """The paths of a problem, and by transition its elasticity towards the event.

    Those of a lumped chain have the `names` and `counts` that a `Storyteller` takes.
    """

    problem: Problem
    paths: Paths
    elasticities: Mapping[str, float]
    names: Mapping[str, str] | None = None
    counts: Collection[str] = ()

    def stories(self, known: Iterable[str]) -> dict[str, Any]:
        """Return those fields of an explanation, in the names that the user knows."""
        problem, paths, event = self.problem, self.paths, self.problem.event
        if problem.landmark is not None and not problem.dynamics.has_ages:
            paths = entered(problem.chain, event, paths, generator())
        teller = Storyteller(problem.chain, paths, self.names or {name: name for name in known}, self.counts)
        return {
            "ways": teller.ways(event),
            "rare_transitions": teller.passes(self.elasticities),
            "sequences": teller.sequences(),
            "course": teller.course(event),
        }


def told(
    problem: Problem,
    own: Findings,
    paths: Paths | None,
    parts: Iterable[tuple[float, Findings]],
    directions: Directions,
) -> Told | None:
    """`own` are the problem's findings. Those of the `parts` of the answer come with their weights."""
    sign = -1 if isinstance(problem.query, MeanTimeTo | MeanTimeBetween | RewardUntil) else 1
    overall = sum(weight * found.values for weight, found in parts)
    largest = np.fmax(own.values, sign * overall)  # The first jump of a cycle is sure in it.
    moves = dict(zip(directions.names[: directions.moves], largest.tolist(), strict=False))
    return Told(problem, paths, moves) if paths else None


def needs_own_paths(problem: Problem) -> bool:
    """Whether it is a mean time that is not cut into cycles, which weighs paths by their length."""
    return not problem.prize and problem.target is not NEVER and problem.landmark is None


def own_problem(problem: Problem) -> Problem:
    """Return the problem whose paths tell the story of such a one."""
    return replace(problem, prize=1, running=None)
