"""A timed query at other times, and at all of them at once where its chain can be solved."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import _engine
from ..chain.bounds import Bounds
from ..chain.courses import Course, course_on_table
from ..deadline import watching
from ..errors import ModelError, NotApplicable, OptionError
from ..language import symbolic
from ..language.properties import Complement, Stepped, Window, Wrapper
from ..language.queries import Cumulative, Query, Reach, TimeAverage, ValueAt
from ..reduction.measures import reduce
from ..session import Session
from ..simplification.courses import simplified_course
from ..simulation.schemes import Candidate
from .call import whole_chain

_SOLVING_SHARE = 0.6
"""Of the time, as for one estimate. If the chain cannot be solved, the rest is for simulating it."""
_WIDEST_GAP = 1e-4
"""A point whose bounds are further apart than this share, and than the last point's, is worth a table of its own."""


def at_time(query: Query, time: float) -> Query:
    """Return a timed query with this time in place of its own. The model does not list it."""
    if isinstance(query, Stepped) and not time.is_integer():
        raise OptionError(f"The times of query {query.name!r} count steps, so they must be whole, not {time:g}.")
    if isinstance(query, Wrapper):
        return replace(query, inner=at_time(query.inner, time))
    tree = symbolic.number(time)
    if isinstance(query, ValueAt):
        return replace(query, time=tree)
    if isinstance(query, TimeAverage) and time == 0:  # its limit
        return ValueAt(query.model, query.name, query.overrides, query.reward, tree)
    if isinstance(query, Reach | TimeAverage | Cumulative | Window) and query.within is not None:
        return replace(query, within=tree)
    raise OptionError(
        f"Query {query.name!r} has no time to vary. A curve is of reach(..., within=t), value_at, time_average or a "
        "cumulative reward, asked with any time t. To vary a parameter, use rr.sweep."
    )


def solved_at_once(query: Query, times: list[float], candidate: Candidate, session: Session) -> dict[float, Bounds]:
    """Return the bounds at those of the increasing times where one pass finds them close enough."""
    times, model = [time for time in times if time > 0], query.model
    is_open = candidate.method in ("auto", "exact") and candidate.importance is None and candidate.biasing is None
    is_plain = isinstance(query, Reach | ValueAt | TimeAverage | Cumulative | Complement)
    if not (times and is_open and is_plain and session.dynamics != "on-the-fly") or model.fluids:
        return {}
    if isinstance(query, Complement):
        inner = solved_at_once(query.unwrapped(), times, candidate, session)
        return {time: bounds for time, found in inner.items() if (bounds := _complement(found))}
    course = _course(at_time(query, times[-1]), times, candidate.method == "exact", session)
    if course is None:
        return {}
    with np.errstate(divide="ignore", invalid="ignore"):
        lower, upper = np.log(course) - (np.log(times) if isinstance(query, TimeAverage) else 0)
        gaps = upper - lower
    widest = min(math.log1p(session.rel_error), np.fmax(_WIDEST_GAP, gaps[-1]))
    return {time: Bounds(float(lower[i]), float(upper[i])) for i, time in enumerate(times) if gaps[i] <= widest}


def _course(query: Query, times: list[float], patient: bool, session: Session) -> Course | None:
    """A fault of the model gives None too, so that a single point meets it and names it."""

    def solve(smaller: Query) -> Course:
        return course_on_table(reduce(whole_chain(smaller, session), single=True).problems[0].solver, axis, patient)

    axis, failures = np.array(times), (NotApplicable, ModelError, RecursionError, _engine.Exhausted, _engine.OutOfTime)
    with suppress(*failures), session.attempt(1 if patient else _SOLVING_SHARE), watching(session.budget):
        if not (whole := whole_chain(query, session)).dynamics.has_ages:
            return simplified_course(whole.query, whole.chain, axis, solve)
    return None


def _complement(bounds: Bounds) -> Bounds | None:
    """Return one minus a probability, unless that is the rare side, which needs a solution of its own."""
    if bounds.log_upper > math.log(0.5):
        return None
    return Bounds(math.log1p(-math.exp(bounds.log_upper)), math.log1p(-math.exp(bounds.log_lower)))
