"""How figures are taken and shown."""

import multiprocessing
import re
import time
from dataclasses import dataclass
from pathlib import Path

import rarerust as rr

ROUNDS = 3


@dataclass
class Figure:
    name: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self):
        aim = ""
        if self.at_least is not None:
            aim = f"aim ≥ {self.at_least:g}: {'met' if self.value >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            aim = f"aim ≤ {self.at_most:g}: {'met' if self.value <= self.at_most else 'MISSED'}"
        return f"{self.name:52} {self.value:7.3g} {self.unit:3} {aim:20} {self.detail}"


def race(name, ours, peer, peer_name, at_least=None):
    """Compare two speeds, each the best of a few rounds taken in turn, so that a noisy moment harms neither."""
    speeds = [(ours(), peer()) for _ in range(ROUNDS)]
    mine, theirs = map(max, zip(*speeds, strict=True))
    return Figure(name, mine / theirs, "×", f"{mine / 1e6:.0f} M steps/s; {peer_name} {theirs / 1e6:.0f}", at_least)


def crude_speed(query, replications, threads=1, **options):
    """Steps per second of a whole call, set-up included."""
    result = rr.estimate(query, "crude", replications=replications, threads=threads, seed=1, **options)
    return result.steps / result.seconds


def timed(function):
    began = time.perf_counter()
    value = function()
    return value, time.perf_counter() - began


def _solve(make, options):
    query = make()
    rr.estimate(rr.models.tandem(level=3).queries["overflow"], "simulate")  # for the imports
    began = time.process_time()
    result = rr.estimate(query, **{"max_seconds": 90, "seed": 1, **options})
    return result.to_json(), peak_megabytes(), time.process_time() - began


def alone(make, **options):
    """Return the result, the peak memory and the processor's time, from a process that does nothing else."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        text, megabytes, busy = pool.apply(_solve, [make, options])
    return rr.Result.from_json(text), megabytes, busy


def peak_megabytes():
    """The most memory that this process has held. Linux only: `ru_maxrss` would include the parent's."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
