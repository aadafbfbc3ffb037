"""Timed, steady-state and mean-time queries on small bounded chains, with their exact answers.

Timed ones come from a matrix exponential and the others from rational arithmetic. Each function returns None where
its query has no single finite value, or is slow to simulate.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache, partial

import numpy as np
from scipy.linalg import expm

from .cases import MOST_JUMPS, Case, Parts
from .chain import Chain, Condition, State, Weighted
from .rational import Equation, solve

Reward = Condition | Weighted
Rate = Callable[[State], Fraction | int]
"""What a path earns per unit of time."""
Test = Callable[[State], bool]

_LEAST_TIMED = 1e-4
"""The exponential's error is absolute, so smaller values have too few digits."""


def _one(state: State) -> int:
    return 1


def _never(state: State) -> bool:
    return False


def _case(chain: Chain, kind: str, arguments: dict[str, Reward | float], value: Fraction, parts: Parts | None) -> Case:
    model = chain.model()
    variables = [variable.symbol for variable in model.variables]
    given = {role: part if isinstance(part, float) else part.at(variables) for role, part in arguments.items()}
    call = ", ".join(f"{role}={part}" for role, part in arguments.items())
    return Case(getattr(model, kind)(**given), value, f"{chain}\nquery = m.{kind}({call})", parts and cache(parts))


def _reachable(chain: Chain, start: State, ends: Test = _never) -> list[State]:
    """The states that a path can jump from, the start first."""
    states = [start]
    for state in states:  # which grows meanwhile
        states += sorted({after for after, _ in chain.jumps(state) if not ends(after)} - set(states))
    return states


def _exit_rate(chain: Chain, state: State) -> Fraction:
    return sum((rate for _, rate in chain.jumps(state)), Fraction(0))


def _entry_rate(chain: Chain, inside: Test, state: State) -> Fraction:
    return sum((rate for after, rate in chain.jumps(state) if inside(after) and not inside(state)), Fraction(0))


def _by_time(chain: Chain, running: Rate, time: float, ends: Test = _never) -> tuple[float, float]:
    """Return the mean of a reward at a time, and its integral up to then (Van Loan, 1978)."""
    index = {state: i for i, state in enumerate(_reachable(chain, chain.start, ends))}
    generator = np.zeros((len(index) + 1,) * 2)
    for state, i in index.items():
        generator[i, i], generator[i, -1] = -_exit_rate(chain, state), running(state)
        for after, rate in chain.jumps(state):
            if not ends(after):
                generator[i, index[after]] += rate
    row = expm(generator * time)[0]
    return float(row @ generator[:, -1]), float(row[-1])


@lru_cache(maxsize=256)
def timed(chain: Chain, kind: str, reward: Reward, time: float) -> Case | None:
    """Return a case of `reach`, whose reward is the target, or of `value_at` or `time_average`."""
    arguments: dict[str, Reward | float]
    if kind == "reach":
        arguments = {"target": reward, "within": time}
        entering = partial(_entry_rate, chain, reward.at)
        value = 1.0 if reward.at(chain.start) else _by_time(chain, entering, time, reward.at)[1]
    else:
        arguments = {"reward": reward, "time" if kind == "value_at" else "within": time}
        at_end, total = _by_time(chain, reward.at, time)
        value = at_end if kind == "value_at" else total / time
    if value < _LEAST_TIMED or _by_time(chain, partial(_exit_rate, chain), time)[1] > MOST_JUMPS:
        return None
    return _case(chain, kind, arguments, Fraction(value), None)


def _until(chain: Chain, start: State, running: Rate, ends: Test) -> Fraction | None:
    """Return what a path earns until a jump takes it to where it ends, or None if it may never."""
    equations = {}
    for state in _reachable(chain, start, ends):
        if not (total := _exit_rate(chain, state)):
            return None
        row = equations[state] = Equation(running(state) / total)
        for after, rate in chain.jumps(state):
            if not ends(after):
                row.add(after, rate / total)
    values = solve(equations)
    return values[start] if values else None


def _over_cycle(chain: Chain, rates: tuple[Rate, Rate], home: State) -> list[Fraction | None]:
    """In an absorbing state there is no cycle, and any unit of time will do."""
    if not _exit_rate(chain, home):
        return [Fraction(rate(home)) for rate in rates]
    return [_until(chain, home, rate, home.__eq__) for rate in rates]


def _passage_parts(chain: Chain, target: Test, home: State) -> list[Fraction | None]:
    """A cycle's chance of the target and its length, then the time until home or the target, and the chance of home."""

    def ends(state: State) -> bool:
        return state == home or target(state)

    hitting, homing = partial(_entry_rate, chain, target), partial(_entry_rate, chain, home.__eq__)
    paths: list[tuple[State, Rate]] = [(home, hitting), (home, _one), (chain.start, _one), (chain.start, homing)]
    return [_until(chain, start, rate, ends) for start, rate in paths]


@lru_cache(maxsize=256)
def steady(chain: Chain, kind: str, reward: Reward, per: Reward | None = None) -> Case | None:
    """Return a case of `long_run`, or of `mean_time_between`, whose reward is the target."""
    reached = [set(_reachable(chain, state)) for state in _reachable(chain, chain.start)]
    if not (recurrent := set.intersection(*reached)):
        return None
    earning = reward.at if kind == "long_run" else partial(_entry_rate, chain, reward.at)
    cycles = partial(_over_cycle, chain, (earning, _one if per is None else per.at))
    rare, common = cycles(min(recurrent))
    if not rare or not common:
        return None
    if kind == "mean_time_between":
        return _case(chain, kind, {"target": reward}, common / rare, cycles)
    arguments: dict[str, Reward | float] = {"reward": reward} if per is None else {"reward": reward, "per": per}
    return _case(chain, kind, arguments, rare / common, cycles)


@lru_cache(maxsize=256)
def mean_time_to(chain: Chain, target: Condition) -> Case | None:
    """Return a case of `mean_time_to`."""
    if target.at(chain.start) or (value := _until(chain, chain.start, _one, target.at)) is None:
        return None
    return _case(chain, "mean_time_to", {"target": target}, value, partial(_passage_parts, chain, target.at))
