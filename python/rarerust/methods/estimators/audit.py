"""Evidence against the winner of the pilots, from methods that fail in other ways."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from ...diagnostics.routes import has_unseen_jump
from ...diagnostics.witness import MOST_DISAGREEMENT, testimony
from ...errors import NotApplicable
from ...result import percentage, scientific
from ...simulation.problem import Problem
from ...simulation.samplers import Witness
from ...simulation.schemes import Candidate, Guide
from ...simulation.tally import Tally
from ..coarse.guide import CoarseGuide
from ..computed import Simplification
from ..influences import influences
from ..trials import PILOT_WORK, Trial, attempt

_NEED_NO_GUIDE = ("crude", "time-reversal")
_WITNESSES = (
    Candidate("adaptive-splitting", "distance", options={"particles": 200}),
    Candidate("weight-windows", "learned", "none"),
)
"""The first knows nothing of h. The second has no likelihood ratios."""
_MOST_RATIO = 100
"""Values that are further apart are easier to read than their ratio."""


def audit(problem: Problem, winner: Trial, trials: list[Trial], needs_audit: bool) -> None:
    """Give the winner's sampler all the doubts and witnesses that there are."""
    sampler, own, coarse = winner.sampler, guide_of(problem, winner), coarse_guide(problem)
    sampler.doubts = own_doubts(problem, winner)
    is_complete = own is not None and own.is_complete
    if winner.candidate.method not in _NEED_NO_GUIDE and not is_complete:
        _cross_check(problem, winner)
    elif needs_audit and not coarse and problem.session.is_hurried:
        sampler.doubts += ("There was no time to look for rare paths with a large reward. Raise max_seconds.",)
    _hear_rivals(winner, trials)
    sampler.log_floor = coarse.log_floor if coarse else -math.inf
    if coarse and coarse is not own:
        is_confirmable = any(guide_of(problem, each) is coarse and each.unit_work < math.inf for each in trials)
        sampler.doubts += () if is_complete else coarse.doubts
        sampler.doubts += () if is_confirmable else _unconfirmed_route(coarse, winner)


def own_doubts(problem: Problem, trial: Trial) -> tuple[str, ...]:
    """Return those of a trial's sampler. A guide that simplifies the chain has none once there is a coarse one."""
    is_audited = isinstance(guide_of(problem, trial), Simplification) and coarse_guide(problem)
    return () if is_audited else trial.sampler.doubts


def guide_of(problem: Problem, trial: Trial) -> Guide | None:
    """Return the guide that a trial has asked for by name."""
    return made_guide(problem, name) if isinstance(name := trial.candidate.importance, str) else None


def made_guide(problem: Problem, name: str) -> Guide | None:
    """Return the guide of this name, if it was made."""
    score = problem.importance(name).score if problem.resolver.has_found(problem, name) else None
    return score if isinstance(score, Guide) else None


def is_exposed(problem: Problem, trials: list[Trial]) -> bool:
    """Whether plain paths would win, though one that is too rare to be seen could earn more than all the rest."""
    cheapest = min(
        (each for each in trials if each.unit_work < math.inf), key=lambda each: each.unit_work, default=None
    )
    if not (problem.has_rewards and cheapest and cheapest.candidate.method == "crude"):
        return False
    return problem.horizon == math.inf or _may_miss(problem)


def _may_miss(problem: Problem) -> bool:
    """Whether paths at the true rates may well miss a rare jump, or a far greater reward."""
    if has_unseen_jump(problem):
        return True
    with suppress(NotApplicable):
        problem.dynamics.require_integers("")
        return problem.has_rewards and influences(problem.chain).hides_reward(problem.chain)
    return False


def coarse_guide(problem: Problem) -> CoarseGuide | None:
    """Return the coarse chain, if one was made."""
    return guide if isinstance(guide := made_guide(problem, "coarse"), CoarseGuide) else None


def _unconfirmed_route(guide: CoarseGuide, winner: Trial) -> tuple[str, ...]:
    """Return a doubt if the coarse chain is far above the winner. Its own paths may be too long ever to say so."""
    if not (winner.tally.hits and guide.log_trusted > winner.tally.log_mean + winner.tally.rel_error):
        return ()
    ours, theirs = (scientific(log / math.log(10), 2) for log in (winner.tally.log_mean, guide.log_value))
    return (
        f"A route to the event seems to be missed: a trial run of {winner.candidate} gives {ours}, and a simplified "
        f"chain {theirs}. Paths along it are too long to simulate. Raise max_states, so that the chain can be solved.",
    )


def _hear_rivals(winner: Trial, trials: list[Trial]) -> None:
    """Make a witness of the pilot that sets the highest floor, since unbiased methods fail by coming out too low."""

    def floor(witness: Witness) -> float:
        return witness.log_value - MOST_DISAGREEMENT * witness.rel_error

    rivals = [trial for trial in trials if trial is not winner and trial.tally.log_mean > winner.tally.log_mean]
    heard = [testimony(str(trial.candidate), trial.tally, winner.tally, lambda: True) for trial in rivals]
    winner.sampler.witness = max(filter(None, [winner.sampler.witness, *heard]), key=floor, default=None)


def _compared(witness: Witness, pilot: Tally) -> str:
    """Say how a witness stands to the winner's pilot, which may have seen nothing."""
    log_ratio, error = witness.log_value - pilot.log_mean, math.hypot(witness.rel_error, pilot.rel_error)
    if abs(log_ratio) < math.log(_MOST_RATIO) and math.isfinite(error):
        return f"{math.exp(log_ratio):.3g} times the pilot's value, ± {percentage(error)}"
    ours = f"gave {scientific(pilot.log_mean / math.log(10), 2)}" if pilot.hits else "never saw the event"
    return f"about {scientific(witness.log_value / math.log(10), 2)}, where the pilot {ours}"


def _cross_check(problem: Problem, winner: Trial) -> None:
    """Give the winner a witness that fails differently, for a small part of the work that the estimate will take."""
    session = problem.session
    work = float(np.clip(0.1 * winner.unit_work / session.rel_error**2, 3 * PILOT_WORK, 20 * PILOT_WORK))
    for candidate in _WITNESSES[: 2 if problem.resolver.has_found(problem, "learned") else 1]:
        trial = attempt(problem, candidate, work, share=0.15)
        if trial and (witness := testimony(str(candidate), trial.tally, winner.tally, partial(_may_miss, problem))):
            winner.sampler.witness = witness
            session.notes.append(f"Cross-check by {candidate}: {_compared(witness, winner.tally)}.")
            return
    session.notes.append("No other method got near enough for a cross-check.")
