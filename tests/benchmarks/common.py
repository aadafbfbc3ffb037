"""Events that are not rare: `auto` against the fastest method that converges, to 0.2% where that takes a while."""

from contextlib import suppress

import rarerust as rr

from .measuring import ROUNDS, Figure
from .subjects import YEAST_POLARISATION, ring, tandem

METHODS = ("exact", "crude", "time-reversal")


def subjects():
    yeast, network = YEAST_POLARISATION.model(), ring(20).model()
    line, queues = tandem(1, (2, 3, 2.5), high=30)
    yield "small table", line.long_run(queues[-1] >= 2)
    yield "reach in time", yeast.reach(yeast["Gbg"] >= 35, within=20)
    yield "mean at a time", network.value_at(network["x0"], 10)
    yield "long run", network.long_run(network["x0"] >= 4)


def seconds(query, method):
    with suppress(rr.RarerustError):
        result = rr.estimate(query, method, rel_error=0.002, seed=1, max_seconds=20)
        if result.converged:
            again = (rr.estimate(query, method, rel_error=0.002, seed=1) for _ in range(ROUNDS - 1))
            return min(each.seconds for each in (result, *again))
    return float("inf")


def common_events():
    for name, query in subjects():
        methods = METHODS if query.model.name == "tandem" else METHODS[1:]
        auto, (best, method) = seconds(query, "auto"), min((seconds(query, method), method) for method in methods)
        detail = f"{auto:.2f} s; {method} {best:.2f}"
        yield Figure(f"auto over the best named method, {name}", auto / best, "×", detail, at_most=1.3)


BENCHMARKS = [common_events]
