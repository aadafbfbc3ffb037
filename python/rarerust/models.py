"""The standard test models of rare-event simulation. Every number given to a builder becomes a parameter."""

import math
import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

from . import options
from .errors import ModelError
from .language.connection import Edge, connected, sweep_order
from .language.expressions import Expr, any_of, log, minimum, where
from .language.logic import Logic
from .language.model import Model

__all__ = ["flow_line", "network", "repairable", "slowdown", "tandem"]


def tandem(
    service_rates: Sequence[float] = (4, 2),
    *,
    arrival_rate: float = 1,
    level: int = 20,
    capacities: int | Sequence[int | None] | None = None,
    start: Sequence[int] | None = None,
) -> Model:
    """Single-server queues `q1`, `q2`, ... in a row, by default unbounded and just after the first arrival.

    A full first queue loses arrivals, and any other full queue stops the server before it. The parameters are `lam`,
    `level` and, for queue i, `mu{i}`, `start{i}` and `capacity{i}` if it has one. The queries are the chances that

    - `overflow`: the last queue reaches `level` before the system empties (Garvels and Kroese, 1998);
    - `excursion`: it does so before it empties itself (Garvels, van Ommeren and Kroese, 2002);
    - `population`: all queues together reach `level` before the system empties.
    """
    m, rates = Model("tandem"), _listed("service_rates", service_rates)
    queues = _queues(m, len(rates), arrival_rate, capacities, start)
    for i, (queue, rate) in enumerate(zip(queues, rates, strict=True), 1):
        onward = {queues[i]: +1} if i < len(queues) else {}
        m.transition(f"serve{i}", m.parameter(f"mu{i}", rate), {queue: -1, **onward})
    _ask_overflows(m, queues, level)
    return m


def slowdown(
    service_rates: Sequence[float] = (0.7, 0.2),
    *,
    slow_rate: float = 0.15,
    arrival_rate: float = 0.1,
    level: int = 20,
    threshold: int = 16,
    start: Sequence[int] | None = None,
) -> Model:
    """Two queues whose first server works at `slow_rate` while `q2 >= threshold` (Miretskiy et al., 2012).

    It has the queries and parameters of `tandem`, and the parameters `mu1_slow` and `threshold`.
    """
    m, (first, second) = Model("slowdown"), _one_each("service_rates", service_rates, 2)
    q1, q2 = _queues(m, 2, arrival_rate, None, start)
    slowed = q2 >= _count(m, "threshold", threshold)
    m.transition("serve1", where(slowed, _rate(m, "mu1_slow", slow_rate), _rate(m, "mu1", first)), {q1: -1, q2: +1})
    m.transition("serve2", m.parameter("mu2", second), {q2: -1})
    _ask_overflows(m, [q1, q2], level)
    return m


def repairable(
    failure_rates: Sequence[float] = (0.01, 0.015, 0.0002),
    *,
    repair_rates: float | Sequence[float] = 1,
    components: int | Sequence[int] = 6,
    needed: int | Sequence[int] = 2,
) -> Model:
    """Types of components that fail and are repaired independently, at these rates each (L'Ecuyer and Tuffin, 2006).

    The system is down when fewer than `needed` of any type work. Type i has the variable `failed{i}` and the
    parameters `lam{i}`, `mu{i}`, `components{i}` and `needed{i}`. The query `failure` is the chance that the system
    goes down between leaving the state in which everything works and returning to it.
    """
    m, rates = Model("repairable"), _listed("failure_rates", failure_rates)
    given = {"repair_rates": repair_rates, "components": components, "needed": needed}
    types = zip(rates, *(_one_each(name, value, len(rates)) for name, value in given.items()), strict=True)
    counts, shortages = [], []
    for i, (failure_rate, repair_rate, size, least) in enumerate(types, 1):
        total = _count(m, f"components{i}", size, 1)
        failed = m.variable(f"failed{i}", high=total)
        m.transition(f"fail{i}", (total - failed) * _rate(m, f"lam{i}", failure_rate), {failed: +1}, kind="failure")
        m.transition(f"repair{i}", failed * _rate(m, f"mu{i}", repair_rate), {failed: -1}, kind="repair")
        counts.append(failed)
        shortages.append(total - failed < m.parameter(f"needed{i}", options.whole(f"needed{i}", least, 0, size)))
    m.reach(any_of(shortages), before=sum(counts) == 0, name="failure")
    return m


def flow_line(
    speeds: Sequence[float] = (3, 2, 1),
    *,
    failure_rates: Sequence[float] = (5, 2),
    repair_rates: float | Sequence[float] = 1,
    capacity: float = 1,
    level: float = 3,
) -> Model:
    """Three machines with the fluid buffers `y` and `z` between them (Garvels and Kroese, 1998).

    The first two machines fail, even while idle, and `up{i}` says whether they work. The first buffer holds `capacity`.
    The other parameters are `level`, `speed{i}`, `lam{i}` and `mu{i}`. The query `overflow` is the chance that `z`
    reaches `level` before it empties, from a start with both machines up and both buffers empty.
    """
    m, ups = Model("flow-line"), []
    first, second, third = (_rate(m, f"speed{i}", x) for i, x in enumerate(_one_each("speeds", speeds, 3), 1))
    rates = zip(_one_each("failure_rates", failure_rates, 2), _one_each("repair_rates", repair_rates, 2), strict=True)
    for i, (failure_rate, repair_rate) in enumerate(rates, 1):
        ups.append(m.variable(f"up{i}", initial=1, high=1))
        m.transition(f"fail{i}", m.parameter(f"lam{i}", failure_rate), {ups[-1]: -1})
        m.transition(f"repair{i}", m.parameter(f"mu{i}", repair_rate), {ups[-1]: +1})
    y, z = m.fluid("y", high=m.parameter("capacity", capacity)), m.fluid("z")
    passed = ups[1] * where(y > 0, second, minimum(first * ups[0], second))
    m.drift({y: first * ups[0] - passed, z: passed - third})
    m.reach(z >= m.parameter("level", level), before=z <= 0, name="overflow")
    return m


def network(
    edges: Iterable[Edge],
    terminals: Iterable[Hashable] | None = None,
    *,
    failure_probabilities: float | Sequence[float] | None = None,
    failure_rates: float | Sequence[float] | None = None,
    repair_rates: float | Sequence[float] = 1,
    mission_time: float = 1,
) -> Model:
    """An undirected graph whose links fail independently. It is down unless all the terminals are connected.

    `edges` are pairs of nodes, and by default every node is a terminal. Link i has the variable `down{i}`. Give either
    `failure_probabilities` for a static network, with the query `unreliability`, or `failure_rates` for one with
    repair, with `unreliability` by `mission_time`, `unavailability`, `mttf` and `mtbf`. One number is one parameter for
    all links, `q`, `lam` or `mu`, and a list is one for each, as in `q{i}`.
    """
    m, links, logic = Model("network"), _edges(edges), Logic()
    if (failure_probabilities is None) == (failure_rates is None):
        raise ModelError("Give either failure_probabilities, for a static network, or failure_rates.")
    places = {node: place for place, node in enumerate(sweep_order(links))}
    ranked = sorted(range(len(links)), key=lambda i: sorted(places[node] for node in links[i]), reverse=True)
    down = {i: m.variable(f"down{i + 1}", high=1) for i in ranked}  # in a good order for a decision diagram
    works = [(links[i], logic.atom(x == 0)) for i, x in down.items()]
    is_cut = ~logic.expression(connected(logic, works, _terminals(terminals, places), list(places)))
    if failure_probabilities is not None:
        for i, q in enumerate(_shared_or_each(m, "q", "failure_probabilities", failure_probabilities, len(links), 1)):
            m.transition(f"fail{i + 1}", _hazard(q), {down[i]: +1}, kind="failure")
        m.reach(is_cut, within=1, name="unreliability")
        return m
    failures = _shared_or_each(m, "lam", "failure_rates", failure_rates, len(links))
    for i, repair in enumerate(_shared_or_each(m, "mu", "repair_rates", repair_rates, len(links))):
        m.transition(f"fail{i + 1}", failures[i], {down[i]: +1}, kind="failure")
        m.transition(f"repair{i + 1}", repair, {down[i]: -1}, kind="repair")
    m.reach(is_cut, within=m.parameter("mission_time", mission_time), name="unreliability")
    m.long_run(is_cut, name="unavailability")
    m.mean_time_to(is_cut, name="mttf")
    m.mean_time_between(is_cut, name="mtbf")
    return m


def _edges(edges: Any) -> list[Edge]:
    links = [tuple(edge) if _is_list(edge) else () for edge in edges] if isinstance(edges, Iterable) else []
    if not links or not all(len(link) == 2 and all(isinstance(node, Hashable) for node in link) for link in links):
        raise ModelError(f"edges must be a list of pairs of nodes, such as [('a', 'b')], not {reprlib.repr(edges)}.")
    return [(a, b) for a, b in links]


def _terminals(terminals: Any, nodes: Mapping[Hashable, int]) -> set[Hashable]:
    is_listed = isinstance(terminals, Iterable) and not isinstance(terminals, str | bytes)
    given = list(nodes) if terminals is None else list(terminals) if is_listed else []
    for node in given:
        if not (isinstance(node, Hashable) and node in nodes):
            raise ModelError(f"The terminal {reprlib.repr(node)} is on no edge.")
    if len(set(given)) < 2:
        raise ModelError(f"terminals must be a list of at least two nodes, not {reprlib.repr(terminals)}.")
    return set(given)


def _shared_or_each(m: Model, name: str, role: str, value: Any, count: int, below: float = math.inf) -> list[Expr]:
    values = _one_each(role, value, count)
    names = [f"{name}{i}" for i in range(1, count + 1)] if _is_list(value) else [name]
    parameters = [_rate(m, each, number) for each, number in zip(names, values, strict=False)]
    if max(values) >= below:
        raise ModelError(f"{role} must be below {below}, and one is {max(values)}.")
    return parameters * (count // len(names))


def _hazard(q: Expr) -> Expr:
    """Return -log(1 - q), the rate that fails by the time 1 with that chance. A series keeps a small q's digits."""
    return where(q < 1e-4, q * (1 + q * (1 / 2 + q * (1 / 3 + q / 4))), -log(1 - q))


def _queues(m: Model, count: int, arrival_rate: float, capacities: Any, start: Any) -> list[Expr]:
    """Declare the queues, and the arrivals to the first."""
    lengths = _one_each("start", [1] + [0] * (count - 1) if start is None else start, count)
    queues = []
    for i, (length, capacity) in enumerate(zip(lengths, _one_each("capacities", capacities, count), strict=True), 1):
        high = None if capacity is None else _count(m, f"capacity{i}", capacity)
        queues.append(m.variable(f"q{i}", _count(m, f"start{i}", length), high=high))
    m.transition("arrive", m.parameter("lam", arrival_rate), {queues[0]: +1})
    return queues


def _ask_overflows(m: Model, queues: Sequence[Expr], level: int) -> None:
    top, last, total = _count(m, "level", level, 1), queues[-1], sum(queues)
    m.reach(last >= top, before=total == 0, name="overflow")
    m.reach(last >= top, before=last == 0, name="excursion")
    m.reach(total >= top, before=total == 0, name="population")


def _count(m: Model, name: str, value: Any, least: int = 0) -> Expr:
    return m.parameter(name, options.whole(name, value, least, 2**31 - 1))


def _rate(m: Model, name: str, value: Any) -> Expr:
    """A parameter in a rate that depends on the state, which the model cannot check until it is simulated."""
    parameter = m.parameter(name, value)
    if value < 0:
        raise ModelError(f"The rate {name!r} must not be negative, but it is {value}.")
    return parameter


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Set)


def _listed(name: str, value: Any) -> list[Any]:
    if not (items := list(value) if _is_list(value) else []):
        raise ModelError(f"{name} must be a list of at least one number, not {reprlib.repr(value)}.")
    return items


def _one_each(name: str, value: Any, count: int) -> list[Any]:
    items = list(value) if _is_list(value) else [value] * count
    if len(items) != count:
        raise ModelError(f"{name} must be one value or a list of {count}, not {reprlib.repr(value)}.")
    return items
