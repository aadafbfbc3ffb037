"""Small problems, each with a closed form or else left to the exact solver."""

import math
from dataclasses import dataclass
from functools import cached_property

from scipy.stats import poisson

import rarerust as rr
from rarerust.language.queries import Query


@dataclass(frozen=True)
class Problem:
    query: Query
    closed_form: float | None = None

    @cached_property
    def answer(self):
        return rr.estimate(self.query, "exact", threads=1).value if self.closed_form is None else self.closed_form


def queue(level, service=2):
    """A queue with arrivals at rate 1 fills within a busy period: the gambler's ruin."""
    query = rr.models.tandem([service], level=level).queries["overflow"]
    return Problem(query, (service - 1) / (service**level - 1))


def tandem(rates, level, query="overflow"):
    return Problem(rr.models.tandem(rates, level=level).queries[query])


def repairable(failure_rates, components):
    return Problem(rr.models.repairable(failure_rates, components=components, needed=1).queries["failure"])


def units(lam, count=3, time=2):
    """Units that fail and are repaired independently, so that each is down at t with a known probability."""
    m = rr.Model("units")
    failed = m.variable("failed", high=count)
    m.transition("fail", lam * (count - failed), {failed: +1}, kind="failure")
    m.transition("repair", failed, {failed: -1}, kind="repair")
    down, share, rate = failed == count, lam / (1 + lam), 1 + lam
    law = [math.comb(count, k) * share**k * (1 - share) ** (count - k) for k in range(count + 1)]
    decays = [-math.expm1(-k * rate * time) / (k * rate * time) if k else 1 for k in range(count + 1)]
    average = share**count * sum(math.comb(count, k) * (-1) ** k * decay for k, decay in enumerate(decays))
    passage = sum(sum(law[: k + 1]) / (law[k] * lam * (count - k)) for k in range(count))
    return {
        "mission": Problem(m.reach(down, within=time)),
        "point": Problem(m.value_at(down, time), (-share * math.expm1(-rate * time)) ** count),
        "interval": Problem(m.time_average(down, time), average),
        "unavailability": Problem(m.long_run(down), law[-1]),
        "mtbf": Problem(m.mean_time_between(down), 1 / (law[-1] * count)),
        "mttf": Problem(m.mean_time_to(down), passage),
    }


def loss(capacity, sources=20, lam=0.04):
    """The share of the arrivals from a finite population that find the queue full."""
    m = rr.Model("loss")
    q = m.variable("q", high=capacity)
    offered = lam * (sources - q)
    m.transition("arrive", offered, {q: +1})
    m.transition("serve", 1, {q: -1})
    flows = [math.perm(sources, k + 1) * lam**k for k in range(capacity + 1)]
    return Problem(m.long_run(offered * (q == capacity), per=offered), flows[-1] / sum(flows))


def crowd(level, count=6, mean=3):
    """Independent Poisson counts, too many for any state to recur often, of which the first is at a level or above."""
    m = rr.Model("crowd")
    counts = [m.variable(f"n{i}", initial=mean) for i in range(count)]
    for i, n in enumerate(counts):
        m.transition(f"come{i}", mean, {n: +1})
        m.transition(f"go{i}", n, {n: -1})
    crowded = counts[0] >= level
    return {
        "share": Problem(m.long_run(crowded), float(poisson.sf(level - 1, mean))),
        "between": Problem(m.mean_time_between(crowded), 1 / (mean * float(poisson.pmf(level - 1, mean)))),
    }


def fluid(level, on=1, off=3, fill=2, drain=1.5):
    """A buffer fed by an on-off source fills within a busy period."""
    m = rr.Model("fluid")
    active, y = m.variable("active", initial=1, high=1), m.fluid("y")
    m.transition("start", on, {active: +1})
    m.transition("stop", off, {active: -1})
    m.drift({y: rr.where(active == 1, fill, -drain)})
    decay, odds = off / fill - on / drain, on * fill / (off * drain)
    return Problem(m.reach(y >= level, before=y <= 0), (1 - odds) / (math.exp(decay * level) - odds))


def molecules(level):
    """Molecules that are made at a constant rate and decay reach a level in time."""
    m = rr.Model("molecules")
    x = m.variable("x")
    m.transition("make", 2, {x: +1})
    m.transition("decay", x, {x: -1})
    return Problem(m.reach(x >= level, within=1))


def deferred_repair(count=5, lam=0.01):
    """The crew comes only once two units are down, and goes when one is: a cycle that is likely, and not a failure."""
    m = rr.Model("deferred repair")
    failed = m.variable("failed", high=count)
    m.transition("fail", lam * (count - failed), {failed: +1}, kind="failure")
    m.transition("repair", failed >= 2, {failed: -1}, kind="repair")
    m.transition("inspect", 0.02 * (failed == 1), {failed: -1}, kind="repair")
    return Problem(m.reach(failed == count, before=failed == 0))


def outage(level=14, onset=1.2e-4):
    """A queue fills in time, about as often while its server is down, which it hardly ever is, as while it is up."""
    m = rr.Model("outage")
    q, down = m.variable("q", high=level), m.variable("down", high=1)
    m.transition("arrive", 1, {q: +1})
    m.transition("serve", 3, {q: -1}, when=down == 0)
    m.transition("break", onset, {down: +1})
    m.transition("mend", 0.5, {down: -1})
    return Problem(m.reach(q == level, within=10))


def two_ways(level=12):
    """Two queues, of which either may fill. Returns the problem and their lengths."""
    m = rr.Model("two ways")
    x, y = m.variable("x", initial=1), m.variable("y")
    for name, q in [("x", x), ("y", y)]:
        m.transition(f"arrive_{name}", 1, {q: +1})
        m.transition(f"serve_{name}", 3, {q: -1})
    return Problem(m.reach((x >= level) | (y >= level), before=x + y == 0)), x, y
