"""Each kind of query as a function of one or a few problems (Shahabuddin, 1995, sections 2 and 4).

Steady-state measures are ratios of expectations over a cycle. The numerator is rare and the denominator is not, so
they are estimated apart. Such a ratio is consistent, but not unbiased.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from ..chain.bounds import Bounds
from ..chain.classes import log_long_run
from ..chain.payoff import NEVER, UNIT
from ..chain.ranges import value_range
from ..chain.table import Table
from ..diagnostics.recurrence import dead_end, departure, explored, needs_table, stray
from ..errors import ModelError, NotApplicable, OptionError
from ..language.display import brief
from ..language.expressions import Expr
from ..language.queries import (
    Cumulative,
    Eventual,
    LongRun,
    MeanTimeBetween,
    MeanTimeTo,
    Reach,
    RewardUntil,
    TimeAverage,
    ValueAt,
)
from ..language.symbolic import Tree
from ..simulation.problem import Problem
from . import aged
from .cycles import Home, SeveralClasses, find_home, passing_home, steady_home
from .wells import Renewal, entries, seek_well


@dataclass(frozen=True)
class Reduction:
    """`combine` maps the logarithms of the problems' values to that of the answer. The first one is the rare one."""

    problems: Sequence[Problem]
    combine: Callable[[Sequence[float]], float] = itemgetter(0)
    known: Bounds | None = None
    """The answer, if it took no problem."""


def untimed_reach(problem: Problem) -> Problem:
    """Return the problem of reaching the query's target, if it has one, before its `before`."""
    target, before = (getattr(problem.query, role, None) for role in ("target", "before"))
    target, before = (NEVER if tree is None else Expr(tree) for tree in (target, before))
    return replace(problem, target=target, before=before)


def reduce(problem: Problem, single: bool = False) -> Reduction:
    """Return the problems behind a query, given that of a path which earns nothing and never ends.

    With `single`, cycles must begin at one state, as a table needs.
    """
    query = problem.query
    if isinstance(query, MeanTimeBetween | MeanTimeTo) and problem.model.fluids:
        raise NotApplicable(
            f"A model with fluids answers reach, value_at, time_average and long_run, but not {query.verb}."
        )

    def time(tree: Tree | None) -> float:
        return math.inf if tree is None else problem.chain.graph.constant_value(tree, query.parameters)

    match query:
        case Reach():
            return Reduction([replace(untimed_reach(problem), horizon=time(query.within))])
        case ValueAt():
            return Reduction([replace(problem, at_end=Expr(query.reward), horizon=time(query.time))])
        case TimeAverage():
            total = replace(problem, running=Expr(query.reward), horizon=time(query.within))
            return Reduction([total], lambda logs: logs[0] - math.log(total.horizon))
        case Eventual():
            rare = replace(problem, running=Expr(query.reward))
            try:
                return _steady_ratio(rare, UNIT, single, _quotient)
            except SeveralClasses:
                return Reduction([rare], known=_over_classes(rare))
        case LongRun():
            per = UNIT if query.per is None else Expr(query.per)
            return _steady_ratio(replace(problem, running=Expr(query.reward)), per, single, _quotient)
        case MeanTimeBetween():
            return _steady_ratio(entries(problem, Expr(query.target)), UNIT, single, lambda logs: logs[1] - logs[0])
        case MeanTimeTo():
            return _mean_time_to(replace(problem, target=Expr(query.target), prize=0), single)
        case Cumulative():
            total = replace(problem, running=Expr(query.reward), horizon=time(query.within))
            return Reduction([total if query.within is not None else _finite(total)])
        case RewardUntil():
            return _mean_time_to(replace(problem, target=Expr(query.target), prize=0), single, Expr(query.reward))
    raise OptionError(f"No method answers {query}.")


def _quotient(logs: Sequence[float]) -> float:
    return logs[0] - logs[1]


def _over_classes(problem: Problem) -> Bounds:
    session = problem.session
    if not (table := Table(problem.chain, session.max_states)).complete:
        raise ModelError(
            "The chain may have several recurrent classes. Their long run is found only on the whole table, which has "
            f"more than {len(table):,} states. Raise max_states, or start the chain in one class."
        )
    log = float(log_long_run(table, problem.solver.rewards(table)[:1], session.budget())[0])
    session.notes.append("The recurrent classes were solved one by one, and weighted by the chances of entering them.")
    return Bounds(log, log)


def _finite(total: Problem) -> Problem:
    """Refuse a total reward that the table shows to be infinite."""
    table = explored(total)
    if (endless := table.is_live & (table.native.closed_classes() >= 0) & total.solver.earns(table)).any():
        state = total.chain.graph.describe(table.states[endless.argmax()].tolist())
        raise ModelError(f"The total reward is infinite: the chain keeps earning it in state {state}.")
    return total


def _steady_ratio(rare: Problem, per: Expr, single: bool, combine: Callable[[Sequence[float]], float]) -> Reduction:
    if rare.session.wells:
        home = steady_home(replace(rare, running=None), rare.event, single)
        renewal = Renewal.of(home, [rare, replace(rare, running=per, landmark=None)], rare.event)
        return Reduction(renewal.problems, renewal.ratio(combine))
    problems = rare.dynamics.cycles(rare, per, single)
    if problems[1].chain.evident_log() == -math.inf or problems[1].solver.is_zero():
        raise ModelError("The reward 'per' is zero in the long run, so the ratio is undefined.")
    return Reduction(problems, combine)


def _mean_time_to(problem: Problem, single: bool, reward: Expr = UNIT) -> Reduction:
    """With cycles that end at the target too, the time from home is E[cycle] / P(a cycle reaches the target)."""
    target, directly = problem.target, replace(problem, running=reward)
    if problem.chain.evident_log() is not None:
        return Reduction([directly])
    if value_range(problem.chain, problem.chain.lower(target)) == (0, 0):
        raise ModelError("The mean time is infinite: the target holds in no state that the chain can get to.")
    table = explored(problem)
    if (stuck := dead_end(problem, table)) is not None:
        state = problem.chain.graph.describe(stuck.tolist())
        raise ModelError(f"The mean time is infinite: the chain can get to state {state}, and never to the target.")
    if problem.dynamics.has_ages:
        return _with_ages(problem, reward)
    home = find_home(problem, target, single or table.complete)
    home = passing_home(problem) if home is None and problem.session.differentiates else home
    if home is None or not home.recurs:
        return Reduction([directly])
    if problem.session.wells:
        renewal = Renewal.of(home, [directly], target)
        return Reduction(renewal.problems, renewal.total)
    problem.session.notes.append(home.describe(problem))
    hit, length = home.cycle(replace(problem, prize=1)), home.cycle(replace(directly, is_denominator=True))
    gone = None if home.entrances else departure(hit)
    duration = length if reward is UNIT else replace(length, running=UNIT)
    if not (table.complete or home.entrances) and needs_table(duration):
        problem.session.notes.append("Some cycles go too far to be simulated, so the time is solved on the table.")
        if directly.solver.is_solvable():
            return Reduction([replace(directly, is_solved=True)])
        length = replace(length, is_solved=True)
    else:
        _require_short_cycles(problem, home, duration, gone is not None)
    others = [length]
    if home.start != problem.start:
        others += _lead_in(problem, home, reward)
    if gone is None or problem.session.dynamics == "on-the-fly" or not (table.complete or length.solver.is_solvable()):
        return Reduction([hit, *others], _lead_then_cycles)
    return _with_departures(hit, others, gone)


def _lead_in(problem: Problem, home: Home, reward: Expr) -> list[Problem]:
    """Return the problems of what a path earns until home or the target, and of the chance that it is home."""
    target = problem.target
    if home.is_fresh:
        earning = replace(problem, before=home.condition, fresh="before", running=reward)
        return [earning, replace(problem, target=home.condition, before=target, fresh="target", prize=1)]
    earning = replace(problem, target=target | home.condition, running=reward)
    return [earning, replace(problem, target=home.condition & ~target, before=target, prize=1)]


def _with_ages(problem: Problem, reward: Expr) -> Reduction:
    """No table can account for a cycle that never returns, so then the time is simulated as it is."""
    directly, home = replace(problem, running=reward), aged.find_home(problem, problem.target)
    if home is None or stray(problem, explored(problem), home.condition) is not None:
        return Reduction([directly])
    problem.session.notes.append(home.describe(problem))
    cycles = [home.cycle(replace(problem, prize=1)), home.cycle(replace(directly, is_denominator=True))]
    return Reduction(
        cycles + (_lead_in(problem, home, reward) if home.start != problem.start else []), _lead_then_cycles
    )


def _with_departures(hit: Problem, others: list[Problem], gone: Expr) -> Reduction:
    """A cycle that leaves home for good will hit the target. It may be too rare to be seen, and too long to follow."""
    hit.session.notes.append(
        f"Cycles that get to {brief(gone.sympy)} never return, so their share is solved on the table."
    )
    ending = replace(hit, target=hit.target | gone)
    staying, leaving = (entries(replace(ending, prize=0), end) for end in (hit.target, gone & ~hit.target))
    solved = [replace(problem, is_solved=True) for problem in (*others, leaving)]
    if not staying.solver.earns(explored(staying)).any():
        return Reduction([ending, *solved[:-1]], _lead_then_cycles)
    return Reduction([staying, *solved], lambda logs: _lead_then_cycles([np.logaddexp(logs[0], logs[-1]), *logs[1:-1]]))


def _require_short_cycles(problem: Problem, home: Home, length: Problem, may_depart: bool) -> None:
    """A rare cycle that never returns may make most of the mean length, and only the table accounts for it."""
    table = explored(problem)
    has_table = problem.session.dynamics != "on-the-fly"
    if has_table and table.complete:
        return
    state = stray(problem, table, home.condition, patient=not may_depart, journey=home.journey)
    if state is not None and not (has_table and length.solver.is_solvable()):
        seek_well(length, state)
        describe = problem.chain.graph.describe
        raise ModelError(
            f"From state {describe(state.tolist())} the chain neither returns to {describe(home.start)} nor soon "
            "reaches the target. The mean time is infinite, or else it can be found only on a table of the states."
        )


def _lead_then_cycles(logs: Sequence[float]) -> float:
    """The last two, the time until home or the target and the chance of home, are absent if home is the start."""
    hit, cycle, lead, gets_home = [*logs, -math.inf, 0.0][:4]
    return float(np.logaddexp(lead, gets_home + cycle - hit)) if hit > -math.inf else math.inf
