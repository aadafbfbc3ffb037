"""Running the pilots of some candidates, and choosing among them."""

import math
from collections.abc import Iterable
from typing import Any

from ... import _engine
from ...simulation.problem import Problem
from ...simulation.schemes import Candidate
from ..coarse.guide import CoarseGuide
from ..trials import PILOT_WORK, Trial, attempt
from .audit import guide_of, own_doubts

_TRIFLING_WORK = 2e7
"""A coarse chain that needs no more wins, even against less, since it leads along the most routes."""
_SPARED = 4.0
"""Long paths need no work on a denominator. Where the event is common, that makes cycles up to so much dearer."""


def guided_by(importance: Any) -> Candidate:
    """Return the way to follow a guide."""
    return Candidate("weight-windows", importance, "zero-variance")


def pilots(problem: Problem, candidates: Iterable[Candidate], share: float = 0.8, length: int = 1) -> list[Trial]:
    """Return the pilots of those that apply, and note them."""
    trials = []
    for candidate in candidates:
        if trial := attempt(problem, candidate, PILOT_WORK, share, length):
            problem.session.notes.append(f"Pilot of {trial}.")
            trials.append(trial)
    return trials


def challenge(problem: Problem, trials: list[Trial], guide: str, share: float, length: int) -> list[Trial]:
    """Return the pilot of a guide whose set-up stays in proportion to the work of the best so far."""
    problem.session.work_to_beat = least_work(problem, trials)
    found = pilots(problem, [guided_by(guide)], share, length)
    problem.session.work_to_beat = math.inf
    return found


def least_work(problem: Problem, trials: list[Trial]) -> float:
    """Return what the cheapest would take to the precision asked for."""
    return min((trial.unit_work for trial in trials), default=math.inf) / problem.session.rel_error**2


def winner_of(problem: Problem, trials: list[Trial]) -> Trial:
    """Where no pilot saw enough of the event, the last candidate is the most elaborate one."""
    if not trials:
        raise _engine.OutOfTime

    def rank(trial: Trial) -> tuple[bool, bool, bool, float]:
        is_safest = isinstance(guide_of(problem, trial), CoarseGuide)
        work = 0.0 if is_safest and least_work(problem, [trial]) < _TRIFLING_WORK else trial.unit_work
        work /= _SPARED if trial.longer else 1
        return trial.unit_work == math.inf, trial.is_short_of(trials), bool(own_doubts(problem, trial)), work

    winner = min(reversed(trials), key=rank)
    if winner.unit_work == math.inf:
        problem.session.notes.append(
            f"No pilot saw the event often, so {winner.candidate} runs. If it fails, raise max_seconds, give an "
            "importance of your own, or sweep a parameter from where the event is common."
        )
    elif len(trials) > 1:
        is_cheapest = winner.longer or winner.unit_work == min(trial.unit_work for trial in trials)
        reason = "needs the least work" if is_cheapest else "is the cheapest that shows no sign of missing a route"
        problem.session.notes.append(f"Chose {winner.candidate}, which {reason}.")
    return winner
