"""The long run of something common, from paths of many cycles in place of single ones."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ... import _engine
from ...chain.payoff import NEVER, UNIT
from ...diagnostics.witness import objections
from ...runs.stream import Stream
from ...simulation.batches import LongPaths
from ...simulation.problem import Problem
from ...simulation.samplers import BlockSampler
from ...simulation.schemes import Candidate
from ...simulation.walk import EngineSampler, Walk
from ..trials import PILOT_WORK, Trial, attempt

_CYCLES, _KEY = 512, (0, 3)
"""So many measure how long cycles last. They do not depend on the seed, so both parts of a ratio find the same."""
_LEAST_PATHS = 512
"""About so many, of both parts together, make the shortest run."""
_PILOT_PATHS, _LONGEST_PILOT = 64, 20 * PILOT_WORK
_LEGS, _LEAST_LEGS, _LEAST_SETTLED_LEGS = 0.09, 2, 12
"""A path has the first over the relative error. With more the shortest run is longer, and with fewer the way home adds
more variance. If it must first forget its start, that is to be a small part of it."""
_SHARE = 0.3


def lengthened(problem: Problem, trial: Trial) -> Trial:
    """Return a pilot of plain cycles with one of long paths, if those would be cheaper."""
    session = problem.session
    if trial.candidate.method != "crude" or trial.unit_work == math.inf or not may_run_long(problem):
        return trial
    with suppress(_engine.Exhausted), session.attempt(_SHARE, shifts=False):
        paths, steps = _long_paths(problem)
        work = math.inf if problem.is_denominator else 2 * trial.unit_work / session.rel_error**2
        if steps * paths.step_cost < min(work / _LEAST_PATHS, _LONGEST_PILOT / _PILOT_PATHS):
            stream = Stream(paths, session.new_key())
            stream.plan(_PILOT_PATHS)
            stream.advance(1, _LONGEST_PILOT / paths.step_cost)
            session.pilot_steps += stream.tally.steps
            longer = Trial(trial.candidate, paths, stream.tally)
            if longer.unit_work < (math.inf if problem.is_denominator else 2 * trial.unit_work):
                session.notes.append(f"Pilot of {(trial := replace(trial, longer=longer))}.")
    return trial


def may_run_long(problem: Problem) -> bool:
    """Whether it is a part of a steady-state ratio, whose replications may be anything."""
    session = problem.session
    is_steady = problem.is_steady and problem.running is not None and not problem.is_solved
    is_free = session.replications is None and session.dynamics != "table"
    return is_steady and is_free and (session.runs_long or not problem.is_denominator)


def offer(trial: Trial) -> None:
    """Give a sampler its long paths. They have a scale of their own, so its witnesses judge the pilot instead."""
    sampler = trial.sampler
    if trial.longer and not any(objections(sampler, trial.tally, trial.tally.rel_error)):
        sampler.longer = trial.longer.sampler


def offer_in_place_of(problem: Problem, sampler: BlockSampler) -> None:
    """The same, for the sampler of a call that asked for `crude` and so had no pilot."""
    if trial := attempt(problem, Candidate("crude"), share=_SHARE):
        trial = lengthened(problem, replace(trial, sampler=sampler))
        offer(trial)


def _long_paths(problem: Problem) -> tuple[LongPaths, float]:
    """Return the sampler, and roughly the steps of a path. A leg lasts as long as the cycle that a moment falls in."""
    session, entrances = problem.session, problem.entrances
    states = np.array([problem.start], dtype=np.int32) if entrances is None else entrances.states
    timer = Walk(replace(problem, running=UNIT), on_the_fly=True)
    starts = states[np.linspace(0, len(states) - 1, _CYCLES).astype(int)]
    with timer.explaining():
        times, _, steps = timer.native.advance(starts, _KEY, session.thread_count, session.budget(PILOT_WORK))
    leg = max(float(times @ times / times.sum()), entrances.memory * float(times.mean()) if entrances else 0)
    legs = max(_LEGS / session.rel_error, _LEAST_SETTLED_LEGS if entrances else _LEAST_LEGS)

    def lasting(time: float) -> Walk:
        return Walk(replace(problem, before=NEVER, entrances=None, horizon=time), on_the_fly=True)

    inner, homing = EngineSampler(lasting(legs * leg), "direct"), Walk(problem, on_the_fly=True).recipe
    paths = LongPaths(inner, homing, lasting(leg).recipe if entrances else None, states)
    paths.method = paths.description = "crude"
    return paths, (legs + 1) * leg * steps / float(times.sum())
