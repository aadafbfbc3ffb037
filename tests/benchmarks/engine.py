"""Steps per second, and the cost of the table."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import rarerust as rr
from rarerust.api.call import whole_chain
from rarerust.reduction.measures import reduce
from rarerust.session import Session
from rarerust.simulation.tally import Tally

from .measuring import Figure, crude_speed, peak_megabytes, race, timed
from .subjects import FUTILE_CYCLE, YEAST_POLARISATION, ring, tandem

ROOT = Path(__file__).parents[2]
RATES, LEVEL = (1, 4, 2), 20


def overflow():
    model, (q1, q2) = tandem(RATES[0], RATES[1:])
    return model.reach(q2 >= LEVEL, before=q1 + q2 == 0)


def table_walk():
    query = overflow()
    subprocess.run(["cargo", "build", "-q", "--release", "--example", "jump_chain"], cwd=ROOT, check=True)

    def by_hand():
        command = [ROOT / "target/release/examples/jump_chain", *map(str, (*RATES, LEVEL, 5_000_000))]
        _, steps, seconds = subprocess.check_output(command).split()
        return int(steps) / float(seconds)

    yield race("table walk, tandem queue", partial(crude_speed, query, 5e7), by_hand, "by hand", 4)


def rebop_speed(network, horizon, steps):
    """The faster of rebop's modes, in one long run that records only its end and takes about `steps` steps."""
    peer, modes = network.rebop(), [False, True][len(network.reactions) > 100 :]
    runs = [lambda s=s: peer.run(network.initial, tmax=horizon, nb_steps=1, rng=1, sparse=s) for s in modes]
    return steps / min(timed(run)[1] for run in runs)


def against_rebop(name, network, horizon, long_run, dynamics, at_least, paths=None):
    """Both simulate with a clock: we many paths to `horizon`, and rebop one to `long_run`, to spare it its overhead.

    rebop does not count its steps, so they are taken from paths of ours that are as long.
    """
    model = network.model()
    reward = model.variables[0].symbol + 1

    def steps_until(time):
        pilot = rr.estimate(model.value_at(reward, time), "crude", replications=4, seed=1, dynamics="on-the-fly")
        return pilot.steps / pilot.replications

    query, steps = model.value_at(reward, horizon), steps_until(long_run)
    paths = paths or round(1e8 / steps_until(horizon))
    ours = partial(crude_speed, query, paths, dynamics=dynamics)
    return race(name, ours, partial(rebop_speed, network, long_run, steps), "rebop", at_least)


def timed_table():
    yield against_rebop("table with a clock, futile cycle", FUTILE_CYCLE, 100, 1e6, "table", 6)
    yield against_rebop("the same, 400 paths to time 20,000", FUTILE_CYCLE, 20_000, 1e6, "table", 6, paths=400)


def on_the_fly():
    yield against_rebop("on the fly, futile cycle", FUTILE_CYCLE, 100, 1e6, "on-the-fly", 3)
    yield against_rebop("on the fly, yeast polarisation", YEAST_POLARISATION, 1e4, 2e6, "on-the-fly", 3)
    yield against_rebop("on the fly, 1,000 reactions", ring(200), 30, 2000, "on-the-fly", 2, paths=1000)


def evaluators():
    """Blocks of fewer than 16 paths go one walker at a time, and larger ones in lockstep where the engine sees fit."""
    subjects = [
        ("futile cycle", FUTILE_CYCLE, 100),
        ("yeast", YEAST_POLARISATION, 200),
        ("1,000 reactions", ring(200), 3),
    ]
    for name, network, horizon in subjects:
        model = network.model()
        problem = reduce(whole_chain(model.value_at(model.variables[0].symbol, horizon), Session(threads=1))).problems[
            0
        ]

        def speed(interpret, paths, problem=problem):
            walk = problem.chain.walk(interpret=interpret)
            blocks = [(index, paths) for index in range(2048 // paths)]
            (rows, _), seconds = timed(lambda: walk.run({"kind": "direct"}, (1, 1), blocks, 1, (60, 2**62)))
            return sum(Tally(*row).steps for row in rows) / seconds

        interpreter = partial(speed, True, 8)
        yield race(f"native code, {name}", partial(speed, False, 8), interpreter, "register machine")
        if len(network.reactions) < 100:
            yield race(f"SIMD across walkers, {name}", partial(speed, False, 1024), interpreter, "register machine")


def compiling():
    """From the first declaration to the first steps."""

    def first_steps(size):
        model = ring(size).model()
        rr.estimate(model.value_at(model["x0"], 0.01), "crude", replications=1, seed=1, dynamics="on-the-fly")

    small, large = (timed(partial(first_steps, size))[1] for size in (200, 2000))
    yield Figure("compiling 200 variables and 1,000 transitions", small, "s", at_most=3)
    yield Figure("ten times that, over it", large / small, "×", f"{large:.1f} s")


def two_threads():
    query = overflow()
    yield race("two threads over one", lambda: crude_speed(query, 4e8, 2), lambda: crude_speed(query, 4e8), "one", 1.8)


def build_table(side):
    """Runs in a process of its own, so that the growth of the peak memory is the table's."""
    model, _ = tandem(1, (2, 3, 4), high=side - 1)
    rr.tabulate(model, max_states=10)
    before = peak_megabytes()
    table, seconds = timed(lambda: rr.tabulate(model, max_states=side**3))
    print(len(table), seconds, peak_megabytes() - before)


def table_building():
    def measure(side):
        code = f"from {__name__} import build_table; build_table({side})"
        runs = [subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).split() for _ in range(2)]
        return [min(map(float, column)) for column in zip(*runs, strict=True)]

    (small, seconds, memory), (large, more_seconds, more_memory) = measure(100), measure(216)
    yield Figure("table of a million states, time", seconds, "s", at_most=1)
    yield Figure("table of a million states, memory", memory, "MB", at_most=150)
    scale = large / small
    yield Figure("ten million, time per state", more_seconds / seconds / scale, "×", f"{more_seconds:.1f} s")
    yield Figure("ten million, memory per state", more_memory / memory / scale, "×", f"{more_memory:.0f} MB")


BENCHMARKS = [table_walk, timed_table, on_the_fly, evaluators, compiling, two_threads, table_building]
