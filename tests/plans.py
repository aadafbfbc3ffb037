"""A call for each kind of plan that has to survive being stored or sent."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import rarerust as rr
import rarerust_queues as rq
from rarerust.plugin import hookimpl

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"
TANDEM = EXAMPLES / "tandem.py"


def overflow(level=6):
    return rr.models.tandem(level=level, capacities=30).queries["overflow"]


def plant(name):
    return rr.load(EXAMPLES / "plant.py").queries[name]


def jackson():
    return rr.models.tandem(level=12).queries["population"]


def crowded():
    """No state recurs often, so cycles start from stationary entrances."""
    m = rr.Model("crowded")
    counts = [m.variable(f"n{i}", initial=20) for i in range(8)]
    for i, count in enumerate(counts):
        m.transition(f"come{i}", 20, {count: +1})
        m.transition(f"go{i}", count, {count: -1})
    return m.long_run(counts[0] >= 28, name="crowding")


def buffer():
    return rr.models.flow_line(level=1).queries["overflow"]


def waiting(level=9):
    m = rr.Model("desk")
    return rq.waiting_time_tail(
        m, arrivals=rq.Erlang(2, m.parameter("rate", 1.2)), service=rq.Uniform(0.5, 1.5), level=level
    )


def ticking():
    """Only a table of the likeliest states is small enough."""
    m = rr.Model("ticking")
    fast, slow = m.variable("fast"), m.variable("slow")
    m.transition("tick", rate=30, jump={fast: +1})
    m.transition("slip", rate=0.01, jump={slow: +1})
    return m.reach(fast >= 50, within=1)


def wearing():
    """A cycle in which the server wears never returns, so some parts of the answer are solved and one is sampled."""
    m = rr.Model("wearing")
    q, worn = m.variable("q", high=6), m.variable("worn", high=1)
    m.transition("arrive", rate=1, jump={q: +1})
    m.transition("serve", rate=8 - worn, jump={q: -1})
    m.transition("wear", rate=1e-9, jump={worn: +1})
    return m.mean_time_to(q == 6)


def stiff(pools=((6, 300, 200, 0.4), (5, 150, 250, 0.7)), level=9):
    """Enzymes bind and release far faster than they catalyse, so a guide's gains are held over many steps."""
    m = rr.Model("stiff")
    product = m.variable("product", high=level)
    for i, (size, binding, release, catalysis) in enumerate(pools):
        bound = m.variable(f"bound{i}", high=size)
        m.transition(f"bind{i}", binding * (size - bound), {bound: +1})
        m.transition(f"release{i}", release * bound, {bound: -1})
        m.transition(f"catalyse{i}", catalysis * bound, {bound: -1, product: +1})
    return m.reach(product >= level, within=0.5)


def busy(load=0.9):
    """Cycles differ much in length, so long paths are cheaper. The second server is idle 1 - load / 1.2."""
    m = rr.Model("busy")
    first, second = m.variable("first"), m.variable("second")
    m.transition("arrive", load, {first: +1})
    m.transition("forward", rr.where(second == 0, 1.1, 1), {first: -1, second: +1})
    m.transition("depart", 1.2, {second: -1})
    return m.long_run(second == 0)


def served():
    """It regenerates, unlike `overlapping`, whose cycles start from entrances with ages."""
    m = rr.Model("served")
    q = m.variable("q", high=8)
    m.transition("arrive", 0.5, {q: +1})
    m.clock("serve", rr.delays.lognormal(-0.5, 0.5), {q: -1})
    return m.long_run(q == 8)


def overlapping():
    m = rr.Model("overlapping")
    units = [m.variable(f"x{i}", high=1) for i in range(3)]
    for x in units:
        m.clock(f"fail {x}", rr.delays.weibull(2, 5), {x: +1})
        m.clock(f"mend {x}", rr.delays.fixed(1), {x: -1})
    return m.long_run(sum(units) >= 2)


def disks():
    return next(iter(rr.load(EXAMPLES / "disks.prism", {"disks": 6, "T": 100}).queries.values()))


def paired(problem):
    crude = problem.sampler("crude")
    return SimpleNamespace(sample=lambda rng, count: crude.sample(rng, 2 * count).reshape(count, 2).mean(axis=1))


PLUGIN = SimpleNamespace(rarerust_estimators=hookimpl(lambda: {"paired": paired}))
FLY = {"dynamics": "on-the-fly"}
PLANS = {
    "table": (overflow, "crude", {"replications": 20_000}),
    "on the fly": (overflow, "fixed-effort", {"importance": "distance", "effort": 20, "rel_error": 0.05, **FLY}),
    "steered": (overflow, "simulate", {"rel_error": 0.001}),
    "timed": (lambda: plant("unreliability").with_parameters(lam=1e-3, mu=0.01), "simulate", {"rel_error": 0.03}),
    "ratio": (
        lambda: plant("unavailability"),
        "importance-sampling",
        {"biasing": "balanced-failure", "rel_error": 0.1},
    ),
    "batch means": (crowded, "crude", {"replications": 40, "max_states": 1000, **FLY}),
    "reversed": (jackson, "time-reversal", {"rel_error": 0.03}),
    "likeliest": (ticking, "restart", {"importance": "distance", "rel_error": 0.1, "max_states": 1100}),
    "learned": (overflow, "weight-windows", {"importance": "learned", "rel_error": 0.01, **FLY}),
    "fluid": (buffer, "weight-windows", {"rel_error": 0.02}),
    "posed": (waiting, "auto", {"replications": 20_000}),
    "plugin": (overflow, "paired", {"replications": 300}),
    "partly solved": (wearing, "simulate", {"rel_error": 0.01}),
    "witnessed": (lambda: overflow(16), "simulate", {"rel_error": 0.01, **FLY}),
    "loaded": (disks, "simulate", {"rel_error": 0.01}),
    "held": (stiff, "weight-windows", {"importance": "coarse", "biasing": "zero-variance", "rel_error": 0.01}),
    "clocks": (served, "simulate", {"rel_error": 0.02}),
    "ages": (overlapping, "crude", {"rel_error": 0.02}),
    "long paths": (busy, "crude", {"rel_error": 0.005, **FLY}),
}


def bits(result):
    """All of a result but the time."""
    return replace(result, seconds=0.0)
