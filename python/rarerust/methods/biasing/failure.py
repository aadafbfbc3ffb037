"""Failure biasing, for systems whose components fail far more slowly than they are repaired.

Wherever something else can happen too, failures together get a fixed probability. The schemes differ in how they
share it. All can have infinite variance when some failed states have no repair under way (deferred repair).
Within a horizon they also force the jumps to come in time (Lewis and Böhm, 1984), which suits a horizon of few cycles.
"""

from collections.abc import Sequence

from ... import options
from ...errors import NotApplicable
from ...language.conditions import gap
from ...language.expressions import Expr, where
from ...simulation.problem import Problem
from ...simulation.schemes import Biasing

_FAILURE_PROBABILITY = 0.75


def simple_failure(
    problem: Problem, *, failure_probability: float = _FAILURE_PROBABILITY, forcing: bool = True
) -> Biasing:
    """Share in proportion to the true rates (Lewis and Böhm, 1984). It neglects the components that fail least."""
    return _biased(problem, {k: problem.rate(k) for k in _failures(problem)}, failure_probability, forcing)


def balanced_failure(
    problem: Problem, *, failure_probability: float = _FAILURE_PROBABILITY, forcing: bool = True
) -> Biasing:
    """Share equally, which bounds the relative error however rare failures are (Shahabuddin, 1994)."""
    return _biased(problem, {k: +(problem.rate(k) > 0) for k in _failures(problem)}, failure_probability, forcing)


def distance_failure(
    problem: Problem,
    *,
    failure_probability: float = _FAILURE_PROBABILITY,
    forcing: bool = True,
    closer_probability: float = 0.8,
) -> Biasing:
    """Give most to the failures that bring the target closer, and share equally within each group (Carrasco, 1992)."""
    share, distance = options.between("closer_probability", closer_probability, 0, 1), gap(problem.event)
    enabled = {k: problem.rate(k) > 0 for k in _failures(problem)}
    closer = {k: test & (problem.after(distance, k) < distance) for k, test in enabled.items()}
    near = _total(list(closer.values()))
    far = _total(list(enabled.values())) - near
    shares = {k: where(closer[k], share / near, where(test, (1 - share) / far, 0)) for k, test in enabled.items()}
    return _biased(problem, shares, failure_probability, forcing)


def _failures(problem: Problem) -> list[int]:
    failures = [k for k, transition in enumerate(problem.model.transitions) if transition.kind == "failure"]
    if not failures:
        raise NotApplicable('Failure biasing needs transitions declared with kind="failure".')
    return failures


def _total(terms: Sequence[Expr]) -> Expr:
    return sum(terms[1:], start=+terms[0])


def _biased(problem: Problem, shares: dict[int, Expr], failure_probability: float, forcing: bool) -> Biasing:
    """The exit rate stays as it is. In the event itself nothing is biased, so that a path can get home."""
    chance = options.between("failure_probability", failure_probability, 0, 1)
    rates = [problem.rate(k) for k in range(len(problem.model.transitions))]
    failing = _total([rates[k] for k in shares])
    other = sum(rate for k, rate in enumerate(rates) if k not in shares) + 0 * failing
    total = failing + other
    to_failures = where(other > 0, chance * total, total) / _total(list(shares.values()))
    to_others = where(other > 0, (1 - chance) * total / other, 0)
    active = (failing > 0) & ~problem.event
    biased = [shares[k] * to_failures if k in shares else rate * to_others for k, rate in enumerate(rates)]
    return Biasing(
        [where(active, new, old) for new, old in zip(biased, rates, strict=True)],
        forcing=options.flag("forcing", forcing),
    )
