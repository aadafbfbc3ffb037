"""The importance function `composed`."""

import math
from dataclasses import replace

import numpy as np

from ... import _engine
from ...arrays import Ints
from ...errors import NotApplicable
from ...simplification.piece import Piece
from ...simplification.trends import is_lasting
from ...simulation.problem import Problem
from ...simulation.schemes import Importance
from ..blas import serial_blas
from ..flags import precursor
from ..influences import PATHS, influences
from .formula import Circuit
from .guide import ComposedGuide
from .motion import Motion
from .partition import is_decoupled, partition

_USUAL = 64
"""The states over which the rates are averaged."""
_LONGEST = 30
"""With no horizon, the integral ends after at most this many times the length of a path."""
_AGED_SPAN, _LIVES = 1.5, 3.0
"""Ages take a few lives to settle, far longer than a path lasts. So the integral ends after a few path lengths."""


def composed(problem: Problem) -> Importance:
    """Solve small blocks of the chain one by one, and combine their chances as the event combines the blocks."""
    problem.dynamics.require_integers("Composing an importance")
    try:
        with serial_blas():
            guide = _composed(problem)
    except (_engine.Exhausted, RecursionError):
        raise NotApplicable("The event is too tangled.") from None
    problem.session.notes.append(f"Composed an importance from {len(guide.spec['blocks'])} blocks of variables.")
    problem.resolver.learned = problem.resolver.learned or guide
    return Importance(guide, is_log_probability=True)


def _composed(problem: Problem) -> ComposedGuide:
    chain, rng, seen = problem.chain, problem.rng(), influences(problem.chain)
    blocks, trace = partition(seen), seen.trace
    with np.errstate(divide="ignore"):
        stays = np.minimum(np.nan_to_num(1 / chain.rates(trace.states).sum(axis=1), posinf=0), problem.horizon)
    if not stays.any():
        raise NotApplicable("The chain does not move.")
    usual: Ints = trace.states[rng.choice(len(stays), _USUAL, p=stays / stays.sum())]
    longest = problem.horizon if problem.horizon < math.inf else _LONGEST * stays.sum() / PATHS
    span = math.inf
    if problem.horizon == math.inf and problem.dynamics.has_ages:
        span, longest = _AGED_SPAN * longest / _LONGEST, max(longest, _LIVES * chain.longest_delay)
    guards = None if problem.has_rewards else precursor(problem)
    piece = Piece.of(chain, [chain.lower(guards.condition if guards else problem.event)])
    motion = Motion(chain, blocks, usual, seen.probes, longest)
    circuit = Circuit(
        piece.graph, piece.outputs[0], blocks, lambda index: motion.law(index, problem.start), problem.session
    )
    leaving = 0.0 if is_lasting(piece, piece.outputs[0]) else motion.returning(usual[0])
    # The mean number of entries into the target is the chance of being in it, plus the mean number of exits.
    running = 1.0 if problem.running is not None else leaving if problem.at_end is None else 0.0
    at_end = float(problem.running is None or problem.at_end is not None)
    if guards:  # It is the flag that counts, and that races the exit from its guard.
        running, at_end = 1 / (1 / guards.rate + 1 / (motion.returning(usual[0]) + 1 / longest)), 0.0
    is_complete = not guards and is_decoupled(seen) and (problem.horizon < math.inf or motion.forgets())
    return replace(
        ComposedGuide.of(problem, motion, circuit, (running, at_end), span),
        is_complete=is_complete,
        has_prize=bool(guards),
    )
