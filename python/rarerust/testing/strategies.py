"""Hypothesis strategies for small chains.

Wholly random chains nearly always give 0 or 1. So each variable first gets a way up and a way down, the target lies
above the start and `before` below it, and the irregular features are laid over that.
"""

from dataclasses import replace

from hypothesis import strategies as st

from ..errors import OptionError, suggest
from . import cases, measured
from .cases import Case
from .chain import Chain, Comparison, Condition, Junction, Move, Weighted

_RATES = st.sampled_from([1.0, 2.0, 0.5, 3.0, 0.3, 5.0])
_STIFFNESS = st.sampled_from([1.0, 1.0, 1e-3, 1e3])
_CHANGES = st.sampled_from([1, -1, 0, 2, -2, None])
_TOPS = {1: st.integers(2, 7), 2: st.integers(2, 4), 3: st.integers(2, 3)}
"""By the number of variables, how far each may rise."""
_TIMES = st.sampled_from([1.0, 0.1, 4.0])
_KINDS = ("reach", "value_at", "time_average", "long_run", "mean_time_to", "mean_time_between")


def chains() -> st.SearchStrategy[Case]:
    """Return a strategy for probabilities on chains of one to three variables, with their exact values.

    The chains have batch jumps, guards, resets, dead ends, rates 1,000 times the others or a 1,000th of them, starts
    inside `before`, and transitions marked as failures and repairs. Every path ends, after a few dozen jumps at most
    on average. Most values are strictly between 0 and 1.
    """
    return _reach_cases().filter(lambda case: case is not None)  # type: ignore[return-value]


def networks(buffers: bool = False) -> st.SearchStrategy[Case]:
    """Return a strategy for overflow probabilities in chains whose stationary law is a product.

    They are open Jackson networks of one to three nodes, with feedback and with one server or unlimited servers, and
    independent birth-death chains. With `buffers`, they are networks with finite buffers: the product is then only
    an approximation.
    """
    drawn = _network_cases(buffers) if buffers else _network_cases(buffers) | _birth_death_cases()
    return drawn.filter(lambda case: case is not None)  # type: ignore[return-value]


def measures(*kinds: str, product_form: bool = False) -> st.SearchStrategy[Case]:
    """Return a strategy for the other queries, on bounded chains of one or two variables like those of `chains`.

    `kinds` are among "reach" (with `within`), "value_at", "time_average", "long_run" (with and without `per`),
    "mean_time_to" and "mean_time_between". By default it draws them all. The start may be transient, and a state
    may be absorbing and go on earning. With `product_form`, the variables are independent birth-death chains.
    """
    for kind in kinds:
        if kind not in _KINDS:
            raise OptionError(f"There is no query {kind!r}.{suggest(kind, _KINDS)}")
    return _measure_cases(kinds or _KINDS, product_form).filter(lambda case: case is not None)  # type: ignore[return-value]


@st.composite
def _measure_cases(draw: st.DrawFn, kinds: tuple[str, ...], product_form: bool) -> Case | None:
    kind, size = draw(st.sampled_from(kinds)), draw(st.integers(1, 2))
    tops = [draw(_TOPS[size + 1]) for _ in range(size)]
    start = tuple(draw(st.integers(0, 1)) for _ in tops)
    chain = Chain(start, tuple(tops), draw((_births_and_deaths if product_form else _moves)(size)))
    target = draw(_targets(tops))[0]
    weighted = st.builds(Weighted, st.integers(0, size - 1), st.integers(0, 1))
    reward = target if kind == "reach" or kind.startswith("mean") else draw(st.just(target) | weighted)
    if kind == "mean_time_to":
        return measured.mean_time_to(chain, target)
    if kind in ("long_run", "mean_time_between"):
        return measured.steady(chain, kind, reward, draw(st.none() | weighted) if kind == "long_run" else None)
    return measured.timed(chain, kind, reward, draw(_TIMES))


@st.composite
def _network_cases(draw: st.DrawFn, buffers: bool) -> Case | None:
    size = draw(st.integers(1 + buffers, 3))
    top, everything = draw(_TOPS[size]), tuple(range(size))
    moves = [Move(draw(_RATES), _route(size, None, i)) for i in everything if not i or draw(st.booleans())]
    for i in everything:
        # The way on to the next node, or out of the last, keeps the network open.
        ends = {i + 1, draw(st.sampled_from([size, *everything]))} - {i}
        per = draw(st.sampled_from([None, i]))
        moves += [Move(3 * draw(_RATES), _route(size, i, end), per) for end in sorted(ends)]
    target = Comparison(everything[-1:], ">=", top) if buffers else Comparison(everything, ">=", top + 1)
    return _busy_period(draw, Chain((0,) * size, (top if buffers else None,) * size, tuple(moves)), target)


@st.composite
def _birth_death_cases(draw: st.DrawFn) -> Case | None:
    size = draw(st.integers(1, 3))
    tops = [draw(_TOPS[size]) for _ in range(size)]
    return _busy_period(draw, Chain((0,) * size, tuple(tops), draw(_births_and_deaths(size))), draw(_targets(tops))[0])


@st.composite
def _births_and_deaths(draw: st.DrawFn, size: int) -> tuple[Move, ...]:
    births = [Move(draw(_RATES), _route(size, None, i)) for i in range(size)]
    deaths = [Move(3 * draw(_RATES), _route(size, i, None), draw(st.sampled_from([None, i]))) for i in range(size)]
    return (*births, *deaths)


def _route(size: int, source: int | None, destination: int | None) -> tuple[int, ...]:
    return tuple((i == destination) - (i == source) for i in range(size))


def _busy_period(draw: st.DrawFn, chain: Chain, target: Condition) -> Case | None:
    """Start empty or just after the first arrival, and stop when empty."""
    started = replace(chain, start=(draw(st.sampled_from([1, 0])), *chain.start[1:]))
    return cases.reach(started, target, Comparison(tuple(range(len(chain.start))), "==", 0))


@st.composite
def _reach_cases(draw: st.DrawFn) -> Case | None:
    size = draw(st.integers(1, 3))
    tops, everything = [draw(_TOPS[size]) for _ in range(size)], tuple(range(size))
    target, capped = draw(_targets(tops))
    highs = tuple(None if i in capped and draw(st.booleans()) else top for i, top in enumerate(tops))
    start = (draw(st.sampled_from([1, 0])), *(draw(st.sampled_from([0, 0, 1])) for _ in everything[1:]))
    before = Comparison(draw(st.sampled_from([everything, (0,)])), draw(st.sampled_from(["==", "<="])), 0)
    if min(tops) > 2 and draw(st.booleans()):
        before = Comparison(everything, "<=", 1)
    return cases.reach(Chain(start, highs, draw(_moves(size))), target, before)


def _targets(tops: list[int]) -> st.SearchStrategy[tuple[Condition, tuple[int, ...]]]:
    """A target, and the variables that it keeps finite."""
    everything = tuple(range(len(tops)))
    full = tuple(Comparison((i,), ">=", top) for i, top in enumerate(tops))
    nearly_full = tuple(Comparison((i,), ">", max(top - 2, 1)) for i, top in enumerate(tops))
    return st.sampled_from(
        [
            (full[-1], everything[-1:]),
            (Comparison(everything, ">=", max(tops) + len(tops) - 1), everything),
            (Junction("|", full), everything),
            (Junction("&", nearly_full), ()),
            (Comparison((0,), "==", tops[0]), ()),
        ]
    )


@st.composite
def _moves(draw: st.DrawFn, size: int) -> tuple[Move, ...]:
    moves = []
    for i in range(size):
        feeder = i - 1 if i and draw(st.booleans()) else None
        up = tuple(1 if j == i else -1 if j == feeder else 0 for j in range(size))
        down = tuple(-1 if j == i else 0 for j in range(size))
        moves += [Move(draw(_RATES), up), Move(2 * draw(_RATES), down, per=draw(st.sampled_from([None, i])))]
    changes = st.tuples(*[_CHANGES] * size).filter(lambda changes: set(changes) != {0})
    per = st.none() | st.integers(0, size - 1)
    moves += draw(st.lists(st.builds(Move, _RATES, changes, per, st.none() | _guards(size)), max_size=3))
    stiff = draw(st.integers(0, len(moves) - 1))
    moves[stiff] = replace(moves[stiff], rate=moves[stiff].rate * draw(_STIFFNESS))
    return tuple(_with_dead_end(moves, draw(st.integers(0, size - 1))) if draw(st.integers(0, 3)) == 3 else moves)


def _guards(size: int) -> st.SearchStrategy[Comparison]:
    terms = st.sampled_from([*((i,) for i in range(size)), tuple(range(size))])
    return st.builds(Comparison, terms, st.sampled_from([">=", "<=", "==", "!="]), st.integers(0, 3))


def _with_dead_end(moves: list[Move], variable: int) -> list[Move]:
    """Stop every move where a variable is 2, and add one that leaps over that value."""
    alive = Comparison((variable,), "!=", 2)
    leap = Move(1.0, tuple(2 * (i == variable) for i in range(len(moves[0].changes))))
    guarded = [*moves, leap]
    return [
        replace(m, when=Junction("&", (m.when, alive)) if isinstance(m.when, Comparison) else alive) for m in guarded
    ]
