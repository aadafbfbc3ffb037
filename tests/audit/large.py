"""Chains for which no table will do, each with an answer found another way."""

import math

import numpy as np
from scipy.linalg import expm
from scipy.stats import poisson

import rarerust as rr

from .problems import Problem


def ring(count=24, time=3):
    """Three neighbours in a ring of unlike links are down. Each feels the next by a millionth, so no proof applies."""
    m = rr.Model("ring")
    down, rates = [m.variable(f"link{i}", high=1) for i in range(count)], np.geomspace(1e-4, 1e-3, count)
    for i, (x, rate) in enumerate(zip(down, rates, strict=True)):
        m.transition(f"fail{i}", rate * (1 + 1e-6 * down[i - 1]), {x: +1})
        m.transition(f"mend{i}", 1, {x: -1})
    chances = rates / (1 + rates) * -np.expm1(-(1 + rates) * time)
    cuts = [down[i] + down[i - 1] + down[i - 2] == 3 for i in range(count)]
    runs = chances * np.roll(chances, 1) * np.roll(chances, 2)
    return Problem(m.value_at(rr.any_of(cuts), time), (runs * (1 - np.roll(chances, 3))).sum())


def pipeline(stages=7, level=45, time=6):
    """Molecules pass through first-order stages, so the product is Poisson's."""
    m = rr.Model("pipeline")
    counts, rates = [m.variable(f"m{i}") for i in range(stages + 1)], np.linspace(1, 3, stages)
    m.transition("make", 5, {counts[0]: +1})
    drift = np.zeros((stages + 2, stages + 2))
    drift[0, -1] = 5
    for i, rate in enumerate(rates):
        m.transition(f"stage{i}", rate * counts[i], {counts[i]: -1, counts[i + 1]: +1})
        drift[i, i], drift[i + 1, i] = -rate, rate
    return Problem(m.reach(counts[-1] >= level, within=time), poisson.sf(level - 1, expm(drift * time)[stages, -1]))


def crisis():
    """Defaults that are 20 times as frequent in a crisis, which one year in 10,000 has."""
    m = rr.Model("loans")
    bad, rates = m.variable("crisis", high=1), np.linspace(0.001, 0.003, 40)
    lost = [m.variable(f"d{i}", high=1) for i in range(40)]
    m.transition("crisis", 1e-4, {bad: +1})
    for i, (d, rate) in enumerate(zip(lost, rates, strict=True)):
        m.transition(f"default{i}", rate * (1 + 19 * bad), {d: +1})

    def given(start):
        law = np.ones(1)
        for chance in -np.expm1(-rates * (1 + 19 * (1 - start))):
            law = np.convolve(law, [1 - chance, chance])
        return law[6:].sum()

    nodes, weights = np.polynomial.legendre.leggauss(20)
    inside = sum(w / 2 * 1e-4 * np.exp(-1e-4 * t) * given(t) for t, w in zip((nodes + 1) / 2, weights, strict=True))
    return Problem(m.reach(sum(lost) >= 6, within=1), inside + np.exp(-1e-4) * given(1))


def book():
    """Thirty loans of unlike sizes, whose loss is a convolution."""
    m = rr.Model("book")
    weights, lost = range(3, 63, 2), [m.variable(f"loan{i}", high=1) for i in range(30)]
    law, chance = np.ones(1), -math.expm1(-0.02)
    for i, (weight, x) in enumerate(zip(weights, lost, strict=True)):
        m.transition(f"default{i}", 0.02, {x: +1})
        law = np.convolve(law, [1 - chance, *[0] * (weight - 1), chance])
    loss = sum(weight * x for weight, x in zip(weights, lost, strict=True))
    return Problem(m.reach(loss >= 400, within=1), law[400:].sum())


def line():
    """Four machines with blocking, of which the last is the bottleneck. The whole table gives the answer."""
    m = rr.Model("line")
    q = [m.variable(f"q{i}", high=room) for i, room in enumerate((8, 6, 7, 7))]
    m.transition("arrive", 1, {q[0]: +1})
    for i, rate in enumerate((10, 6, 7, 1.8)):
        m.transition(f"serve{i}", rate, {q[i]: -1} | dict.fromkeys(q[i + 1 : i + 2], +1))
    return Problem(m.long_run(q[0] >= 8))


def orders(level=24):
    """Each order adds to several of ten stocks in transit. Their total is compound Poisson in the long run."""
    m = rr.Model("orders")
    counts, leads = [m.variable(f"n{i}") for i in range(10)], np.linspace(0.5, 2, 10)
    means = np.zeros(3)
    for i, n in enumerate(counts):
        m.transition(f"order{i}", 0.15, {n: +1, counts[i - 1]: +1})
        m.transition(f"deliver{i}", n / leads[i], {n: -1})
        both = 1 / (1 / leads[i] + 1 / leads[i - 1])
        means += 0.15 * np.array([0, leads[i] + leads[i - 1] - 2 * both, both])
    pairs = np.arange(level)
    value = poisson.pmf(pairs, means[2]) @ poisson.sf(level - 1 - 2 * pairs, means[1])
    return Problem(m.long_run(sum(counts) >= level), value + poisson.sf(level - 1, means[2]))
