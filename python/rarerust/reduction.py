"""Each kind of query as a function of one or a few problems (Shahabuddin, 1995, sections 2 and 4).

Steady-state measures are ratios of expectations over a cycle. The numerator is rare and the denominator is not, so
they are estimated apart. Such a ratio is consistent, but not unbiased.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from .cycles import Home, find_home, steady_home
from .errors import ModelError, NotApplicable, OptionError
from .expressions import Expr, where
from .fluid import regeneration
from .logic import Cumulative, RewardUntil
from .problem import NEVER, UNIT, Problem
from .queries import LongRun, MeanTimeBetween, MeanTimeTo, Query, Reach, TimeAverage, ValueAt
from .ranges import value_range
from .recurrence import dead_end, departure, explored, needs_table, stray
from .session import Session
from .symbolic import Tree


@dataclass(frozen=True)
class Reduction:
    """`combine` maps the logarithms of the problems' values to that of the answer. The first one is the rare one."""

    problems: Sequence[Problem]
    combine: Callable[[Sequence[float]], float] = itemgetter(0)


def whole_chain(query: Query, session: Session) -> Problem:
    """Return the problem of a path from the initial state that earns nothing and never ends."""
    if not query.model.variables and query._is_of_chain:
        raise ModelError(f"Model {query.model.name!r} has no variables.")
    return Problem(query, tuple(start for start, _, _ in query.model._graph().bounds(query.parameters)), session)


def untimed_reach(query: Query, session: Session) -> Problem:
    """Return the problem of reaching the query's target, if it has one, before its `before`."""
    if not query._is_of_chain:
        raise NotApplicable(f"Query {query.name!r} is not about a chain, so it has no table.")
    target, before = (getattr(query, role, None) for role in ("target", "before"))
    target, before = (NEVER if tree is None else Expr(tree) for tree in (target, before))
    return replace(whole_chain(query, session), target=target, before=before)


def reduce(query: Query, session: Session, single: bool = False) -> Reduction:
    """Return the problems behind a query. With `single`, cycles must begin at one state, as a table needs."""
    chain = whole_chain(query, session)

    def time(tree: Tree | None) -> float:
        return math.inf if tree is None else chain._compiler.graph.constant_value(tree, query.parameters)

    match query:
        case Reach():
            return Reduction([replace(untimed_reach(query, session), horizon=time(query.within))])
        case ValueAt():
            return Reduction([replace(chain, at_end=Expr(query.reward), horizon=time(query.time))])
        case TimeAverage():
            total = replace(chain, running=Expr(query.reward), horizon=time(query.within))
            return Reduction([total], lambda logs: logs[0] - math.log(total.horizon))
        case LongRun():
            per = UNIT if query.per is None else Expr(query.per)
            return _steady_ratio(replace(chain, running=Expr(query.reward)), per, single, _quotient)
        case MeanTimeBetween() | MeanTimeTo() if chain._is_fluid:
            raise NotApplicable(
                f"A model with fluids answers reach, value_at, time_average and long_run, but not {query._method}."
            )
        case MeanTimeBetween():
            return _steady_ratio(_entries(chain, Expr(query.target)), UNIT, single, lambda logs: logs[1] - logs[0])
        case MeanTimeTo():
            return _mean_time_to(replace(chain, target=Expr(query.target), prize=0), single)
        case Cumulative():
            return Reduction([replace(chain, running=Expr(query.reward), horizon=time(query.within))])
        case RewardUntil():
            return _mean_time_to(replace(chain, target=Expr(query.target), prize=0), single, Expr(query.reward))
    raise OptionError(f"No method answers {query}.")


def _quotient(logs: Sequence[float]) -> float:
    return logs[0] - logs[1]


def _entries(chain: Problem, target: Expr) -> Problem:
    """Return the problem whose reward is the rate of jumps into the target."""
    rates = (where(chain.after(target, k), chain.rate(k), 0) for k in range(len(chain.model.transitions)))
    return replace(chain, running=where(target, 0, sum(rates)), _landmark=target)


def _steady_ratio(rare: Problem, per: Expr, single: bool, combine: Callable[[Sequence[float]], float]) -> Reduction:
    if rare._is_fluid:
        cycle = regeneration.cycle(replace(rare, running=None))
        problems = [replace(cycle, running=reward) for reward in (rare.running, per)]
    else:
        problems = _steady_cycles(rare, per, single)
    if problems[1]._evident_log() == -math.inf or problems[1]._solver.is_zero():
        raise ModelError("The reward 'per' is zero in the long run, so the ratio is undefined.")
    return Reduction(problems, combine)


def _steady_cycles(rare: Problem, per: Expr, single: bool) -> list[Problem]:
    home = steady_home(replace(rare, running=None), rare.event, single)
    _note(rare, home)
    problems = [home.cycle(rare), home.cycle(replace(rare, running=per, _landmark=None, _is_denominator=True))]
    if rare.evaluate([rare.rate(k) for k in range(len(rare.model.transitions))], [home.start]).any():
        return problems
    # The chain stays there for ever, so the rewards are those of any time.
    return [replace(problem, running=None, at_end=problem.running, horizon=0.0) for problem in problems]


def _mean_time_to(chain: Problem, single: bool, reward: Expr = UNIT) -> Reduction:
    """With cycles that end at the target too, the time from home is E[cycle] / P(a cycle reaches the target)."""
    target, directly = chain.target, replace(chain, running=reward)
    if chain._evident_log() is not None:
        return Reduction([directly])
    if value_range(chain._compiler, chain._compiler.lower(target)) == (0, 0):
        raise ModelError("The mean time is infinite: the target holds in no state that the chain can get to.")
    table = explored(chain)
    if (stuck := dead_end(chain, table)) is not None:
        state = chain._compiler.graph.describe(stuck.tolist())
        raise ModelError(f"The mean time is infinite: the chain can get to state {state}, and never to the target.")
    home = find_home(chain, target, single or table.complete)
    if home is None or not home.recurs:
        return Reduction([directly])
    _note(chain, home)
    hit, length = home.cycle(replace(chain, prize=1)), home.cycle(replace(directly, _is_denominator=True))
    gone = None if home.entrances else departure(hit)
    duration = length if reward is UNIT else replace(length, running=UNIT)
    if not (table.complete or home.entrances) and needs_table(duration):
        chain._session.notes.append("Some cycles go too far to be simulated, so the time is solved on the table.")
        return Reduction([replace(directly, _is_solved=True)])
    _require_short_cycles(chain, home, duration, gone is not None)
    others = [length]
    if home.start != chain.start:
        others.append(replace(chain, target=target | home.condition, running=reward))
        others.append(replace(chain, target=home.condition & ~target, before=target, prize=1))
    if gone is None or chain._session.dynamics == "on-the-fly" or not (table.complete or length._solver.is_solvable()):
        return Reduction([hit, *others], _lead_then_cycles)
    return _with_departures(hit, others, gone)


def _with_departures(hit: Problem, others: list[Problem], gone: Expr) -> Reduction:
    """A cycle that leaves home for good will hit the target. It may be too rare to be seen, and too long to follow."""
    hit._session.notes.append(f"Cycles that get to {gone} never return, so their share is solved on the table.")
    ending = replace(hit, target=hit.target | gone)
    staying, leaving = (_entries(replace(ending, prize=0), end) for end in (hit.target, gone & ~hit.target))
    solved = [replace(problem, _is_solved=True) for problem in (*others, leaving)]
    if not staying._solver.earns(explored(staying)).any():
        return Reduction([ending, *solved[:-1]], _lead_then_cycles)
    return Reduction([staying, *solved], lambda logs: _lead_then_cycles([np.logaddexp(logs[0], logs[-1]), *logs[1:-1]]))


def _require_short_cycles(chain: Problem, home: Home, length: Problem, may_depart: bool) -> None:
    """A rare cycle that never returns may make most of the mean length, and only the table accounts for it."""
    table = explored(chain)
    has_table = chain._session.dynamics != "on-the-fly"
    if has_table and table.complete:
        return
    state = stray(chain, table, home.condition, patient=not may_depart, journey=home.journey)
    if state is not None and not (has_table and length._solver.is_solvable()):
        describe = chain._compiler.graph.describe
        raise ModelError(
            f"From state {describe(state.tolist())} the chain neither returns to {describe(home.start)} nor soon "
            "reaches the target. The mean time is infinite, or else it can be found only on a table of the states."
        )


def _lead_then_cycles(logs: Sequence[float]) -> float:
    """The last two, the time until home or the target and the chance of home, are absent if home is the start."""
    hit, cycle, lead, gets_home = [*logs, -math.inf, 0.0][:4]
    return float(np.logaddexp(lead, gets_home + cycle - hit)) if hit > -math.inf else math.inf


def _note(problem: Problem, home: Home) -> None:
    if home.entrances is None:
        note = f"Cycles regenerate in state {problem._compiler.graph.describe(home.start)}."
    else:
        note = f"No state recurs often, so cycles begin on entering {home.condition}, with batch means."
    problem._session.notes.append(note)
