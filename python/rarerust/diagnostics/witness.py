"""Other evidence on the same problem, with which a run must not disagree."""

import math
from collections.abc import Callable, Iterator

from ..result import percentage, scientific
from ..simulation.samplers import BlockSampler, Witness
from ..simulation.tally import Tally
from .tails import tail_doubt

MOST_DISAGREEMENT = 4.5
"""In standard errors. Two honest estimates differ by more about once in 150,000 runs."""
_ROUGHEST_WITNESS = 0.5
_SHORTFALL = 3.0
"""In standard errors. A false alarm only chooses a slower guide."""
LEAST_PILOT_HITS = 5


def testimony(description: str, tally: Tally, winner: Tally, may_miss: Callable[[], bool]) -> Witness | None:
    """Return what an independent pilot says, if that can be held against the winner's.

    An unbiased method that works badly comes out too low, and hardly ever far too high. So a pilot that the
    diagnostics doubt, or that `may_miss` a rare jump, counts only if it is near or the higher one.
    """
    is_near = winner.log_mean - tally.log_mean < 2 * tally.rel_error < 2 * _ROUGHEST_WITNESS
    is_lower = not tally.log_mean > winner.log_mean and not is_near
    if tally.hits < LEAST_PILOT_HITS or (is_lower and (tail_doubt(tally, widened=False) or may_miss())):
        return None
    return Witness(description, tally.log_mean, tally.rel_error)


def is_short_of(tally: Tally, other: Tally) -> bool:
    """Whether one pilot is so far below another that it must have missed a route. Too high a value is seldom luck."""
    margin = _SHORTFALL * math.hypot(min(tally.rel_error, 1), other.rel_error)
    return other.hits >= LEAST_PILOT_HITS and other.log_mean - tally.log_mean > margin


def objections(sampler: BlockSampler, ours: Tally, rel_error: float) -> Iterator[str]:
    """Yield why an estimate is not to be trusted, however long the run."""
    yield from sampler.doubts
    if not ours.hits:
        return
    witness, estimate = sampler.witness, f"{sampler.description} gives {_shown(ours.log_mean, ours.rel_error)}"
    if sampler.log_floor - ours.log_mean > MOST_DISAGREEMENT * rel_error:
        floor = scientific(sampler.log_floor / math.log(10))
        yield (
            f"A route to the event was missed: {estimate}, and a part of the chain alone gives {floor} when it is "
            "solved. Take that as a lower bound. Use the method 'auto' with no importance or biasing, or 'exact' with "
            "a larger max_states."
        )
    if witness and abs(ours.log_mean - witness.log_value) > MOST_DISAGREEMENT * math.hypot(
        ours.rel_error, witness.rel_error
    ):
        yield (
            f"Two methods disagree: {estimate}, and {witness.description} gave "
            f"{_shown(witness.log_value, witness.rel_error)}. One of them is wrong, more often the lower. "
            "Run compare to see which value other methods support, or use 'exact' with a larger max_states."
        )


def _shown(log: float, rel_error: float) -> str:
    value = scientific(log / math.log(10))
    return f"{value} ± {percentage(rel_error)}" if math.isfinite(rel_error) else f"roughly {value}"
