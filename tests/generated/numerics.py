"""Linear algebra of Markov chains that never subtracts, so that tiny values keep their relative accuracy."""

import math

import numpy as np
from scipy import sparse, stats

from .spaces import Unsolved

DENSE_SHARE = 0.08  # with this share of its entries filled, a matrix is faster to eliminate as a dense one
BLOCK = 48  # the states that one product of dense matrices eliminates
MOST_DENSE_STATES = 500  # squaring a larger matrix thirty times takes seconds
MOST_WORK = 2e8  # steps times entries of a uniformisation, which is about a second
NEGLIGIBLE = 1e-14  # the share of a sum that its remaining terms may have


def censor(rates, leak, earnings):
    """Eliminate every state but the first, as in the algorithm of Grassmann, Taksar and Heyman.

    A path ends at the rate `leak` and earns at the rates in the columns of `earnings`. Returns both for the first
    state, per unit of time spent there, with all that happens on its excursions.
    """
    carried = np.column_stack([leak, earnings]).astype(float)
    with np.errstate(all="ignore"):  # the caller refuses what is not finite
        while len(carried) > BLOCK and rates.nnz < DENSE_SHARE * len(carried) ** 2:
            rates, carried = eliminate_apart(rates, carried)
        first = eliminate_dense(rates.toarray(), carried)
    return first[0], first[1:]


def eliminate_apart(rates, carried):
    """Eliminate at once the states that have fewer edges than all their neighbours, and so no edge between them."""
    links = (rates + rates.T).tocoo()
    rank = np.bincount(links.row, minlength=len(carried)) + np.random.default_rng(0).random(len(carried))
    rank[0] = np.inf
    stays = np.arange(len(carried)) == 0
    stays[links.row[rank[links.row] > rank[links.col]]] = True
    out, kept = rates[~stays][:, stays], rates[stays]
    total = out.sum(axis=1) + carried[~stays, 0]
    into = kept[:, ~stays]
    merged = (kept[:, stays] + into @ (sparse.diags_array(1 / total) @ out)).tocoo()
    moves = merged.row != merged.col
    rates = sparse.csr_array((merged.data[moves], (merged.row[moves], merged.col[moves])), shape=merged.shape)
    return rates, carried[stays] + into @ (carried[~stays] / total[:, None])


def eliminate_dense(rates, carried):
    width = carried.shape[1]
    matrix = np.hstack([carried, rates])
    while len(matrix) > 1:
        kept = max(1, len(matrix) - BLOCK)
        panel = matrix[kept:]
        for row, column in enumerate(range(width + kept, matrix.shape[1])):
            panel[row, column] = 0
            panel[row] /= panel[row, 0] + panel[row, width:].sum()
            panel += np.outer(panel[:, column], panel[row])
            panel[:, column] = 0
        matrix = matrix[:kept, : width + kept] + matrix[:kept, width + kept :] @ panel[:, : width + kept]
    return matrix[0, :width]


def transient(rates, leak, reward, time):
    """From the first state, the mean reward at the time and its integral up to then."""
    exits = rates.sum(axis=1) + leak
    uniform = 1.1 * exits.max() or 1.0  # with a tenth to spare, the one subtraction loses at most a digit
    step = sparse.csr_array(rates / uniform + sparse.diags_array(1 - exits / uniform))
    if uniform * time > 2000 and len(reward) <= MOST_DENSE_STATES:
        with_sink = np.block([[step.toarray(), leak[:, None] / uniform], [np.zeros(len(leak)), 1]])
        return by_squaring(with_sink, uniform, np.append(reward, 0), time)
    if uniform * time * (step.nnz + 5000) > MOST_WORK:  # a product costs as much to start as 5,000 entries do
        raise Unsolved("too stiff")
    return by_steps(step, uniform, reward, time)


def by_steps(step, uniform, reward, time):
    mean = uniform * time
    counts = np.arange(int(mean + 40 * math.sqrt(mean) + 200))  # the Poisson tail is then below 1e-300
    weights, tails = stats.poisson.pmf(counts, mean), stats.poisson.sf(counts, mean)
    at, integral, largest = 0.0, 0.0, reward.max()
    for weight, tail in zip(weights, tails, strict=True):
        at, integral = at + weight * reward[0], integral + tail * reward[0] / uniform
        if tail * largest < NEGLIGIBLE * min(at, integral / time):
            break
        reward = step @ reward
    return at, integral


def by_squaring(step, uniform, reward, time):
    """The time is cut into more slices than there are states or jumps, so that 25 jumps a slice are ample."""
    halvings = math.ceil(math.log2(max(uniform * time, len(reward))))
    mean = uniform * time / 2**halvings
    power, matrix, integral = np.eye(len(reward)), 0, 0
    for count in range(25):
        matrix = matrix + stats.poisson.pmf(count, mean) * power
        integral = integral + stats.poisson.sf(count, mean) / uniform * (power @ reward)
        power = power @ step
    for _ in range(halvings):
        matrix[matrix < 1e-150] = 0  # subnormal products are very slow
        matrix /= matrix.sum(axis=1, keepdims=True)  # or each squaring would double the rounding of the sums
        matrix, integral = matrix @ matrix, integral + matrix @ integral
    at = (matrix @ reward)[0]
    if min(at, integral[0]) < 1e-120 * reward.max():
        raise Unsolved("too small to square")
    return at, integral[0]
