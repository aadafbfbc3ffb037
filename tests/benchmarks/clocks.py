"""A plain step with clocks, against the same model with exponential delays, on one thread."""

import rarerust as rr

from .guides import PLAIN, step_seconds
from .measuring import Figure


def units(count, has_clocks):
    model = rr.Model("units")
    for i in range(count):
        down = model.variable(f"down{i}", high=1)
        if has_clocks:
            model.clock(f"fail{i}", rr.delays.weibull(1.5, 10), {down: +1})
            model.clock(f"mend{i}", rr.delays.lognormal(0, 0.5), {down: -1})
        else:
            model.transition(f"fail{i}", 0.11, {down: +1})
            model.transition(f"mend{i}", 0.88, {down: -1})
    return model.value_at(model["down0"], 1000)


def queue(has_clocks):
    model = rr.Model("queue")
    length = model.variable("length")
    model.transition("arrive", 0.8, {length: +1})
    if has_clocks:
        model.clock("serve", rr.delays.fixed(1), {length: -1})
    else:
        model.transition("serve", 1, {length: -1})
    return model.value_at(length, 1000)


def clock_steps():
    times = {}
    for name, make in {"M/D/1": queue, **{f"{2 * n} clocks": lambda c, n=n: units(n, c) for n in (5, 50, 500)}}.items():
        times[name], plain = (step_seconds(make(has_clocks), PLAIN) for has_clocks in (True, False))
        detail = f"{times[name] * 1e9:.0f} ns; exponential {plain * 1e9:.0f}"
        yield Figure(f"step with clocks, {name}", times[name] / plain, "×", detail, at_most=3)
    growth = times["1000 clocks"] / times["100 clocks"]  # Ten move in lockstep, and keep no agenda.
    yield Figure("step with 1,000 clocks over 100", growth, "×", "their logarithm grows 1.5 times")


BENCHMARKS = [clock_steps]
