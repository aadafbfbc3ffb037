"""An importance for fluids: log h of the chain on a grid, interpolated between its nodes.

The grid only decides where the effort goes. Paths follow the true motion, so its error costs variance and adds no bias.
That error is in proportion to the step, so a second grid with twice the step cancels most of it (Richardson).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...chain.bounds import Profile
from ...chain.table import Table
from ...errors import ModelError, NotApplicable
from ...hooks import hookimpl
from ...language.expressions import Expr
from ...simulation.problem import ImportanceFunction, Problem
from ...simulation.schemes import Candidate, Importance
from .compiler import fluid_chain
from .graph import LOG_H, FluidGraph
from .grid import LEAST_CELLS, Grid, axes, modes

_STATES, _TIMED_STATES = 40_000, 6000
_ENOUGH_NODES = 64
"""For each state of the integers, even if that makes more states than planned."""
_MOST_STATES, _MOST_ENTRIES = 300_000, 1e7
_HOPELESS = 2.0
"""How much less than its neighbours, in logarithms, a node is worth if nothing can be earned from it."""


@hookimpl
def rarerust_candidates(problem: Problem) -> Iterator[Candidate]:
    if problem.model.fluids:
        yield Candidate("weight-windows", "grid", "zero-variance")
        yield Candidate("weight-windows", "grid", "none")


@hookimpl
def rarerust_importance_functions() -> Mapping[str, ImportanceFunction]:
    return {"grid": grid}


def grid(problem: Problem) -> Importance:
    """For a model with fluids, log h as solved on a grid of the levels. It needs few fluids and few other states."""
    chain = fluid_chain(problem)
    most, least_nodes = min(_MOST_STATES, problem.session.max_states), (LEAST_CELLS + 1) ** len(chain.levels)
    if modes(chain) * least_nodes > most:
        raise NotApplicable(f"A grid of the levels would need more than {most:,} states.")
    planned = _STATES if problem.horizon == math.inf else _TIMED_STATES
    states = min(max(planned, _ENOUGH_NODES * modes(chain)), most / 2)
    fine = axes(chain, states / modes(chain))
    ticks, values = _chart(Grid(problem, fine))
    rough = _resampled(*_chart(Grid(problem, [replace(axis, cells=axis.cells // 2) for axis in fine])), ticks)
    chain.tables = (2 * values - rough).ravel()
    chain.graph.log_h = _interpolation(chain.graph, ticks, chain.lower(problem.before))
    shape = " × ".join(str(len(ticks[1 + axis])) for axis in chain.graph.levels)
    problem.session.notes.append(f"The importance was solved for on a grid of {shape} levels.")
    return Importance(Expr(LOG_H), is_log_probability=True)


def _chart(imitation: Grid) -> tuple[list[Floats], Floats]:
    """Return the evenly spaced ticks of the axes, and log h: by `before`, integers, levels and the log of the time.

    On the edge of `before`, h has two values: that of a path that has yet to leave, and zero for one that drifts in.
    """
    table, solved = _solve(imitation.problem)
    integers = len(table.variables) - len(imitation.axes)
    log_h, times = (solved.scores, solved.times) if isinstance(solved, Profile) else (solved[:, None], np.ones(1))
    drifted_to = np.zeros(len(table), dtype=bool)
    drifted_to[table.successors[table.transitions >= imitation.jumps]] = True
    lost = drifted_to & ~np.isfinite(log_h[:, -1])
    outside, inside = (_filled(table, log_h, integers, table.states[rows]) for rows in (lost, slice(0)))
    nodes = [
        float(first) + np.arange(size) for first, size in zip(table.states.min(axis=0), inside.shape, strict=False)
    ]
    levels = [axis.low + axis.step * own for axis, own in zip(imitation.axes, nodes[integers:], strict=True)]
    return [np.arange(2.0), *nodes[:integers], *levels, np.log(times)], np.stack([outside, inside])


def _resampled(ticks: Sequence[Floats], values: Floats, wanted: Sequence[Floats]) -> Floats:
    for axis, (old, new) in enumerate(zip(ticks, wanted, strict=True)):
        places = np.interp(new, old, np.arange(len(old)))
        near, far = (np.moveaxis(values, axis, -1)[..., end(places).astype(int)] for end in (np.floor, np.ceil))
        values = np.moveaxis(near + places % 1 * (far - near), -1, axis)
    return values


def _solve(imitation: Problem) -> tuple[Table, Floats | Profile]:
    try:
        if imitation.chain.evident_log() is not None:
            raise NotApplicable("The start is too close to the target for a grid of the levels.")
        return imitation.solver.table(patient=False), imitation.solver.guide(patient=False)
    except ModelError as error:  # The grid visits states that the true paths may not.
        raise NotApplicable(f"The model cannot be imitated on a grid of the levels. {error}") from None


def _filled(table: Table, log_h: Floats, integers: int, lost: Ints) -> Floats:
    """Return an array with an axis for each variable and one for the time. Gaps take after their nearest node.

    The `lost` states count as hopeless, even if the table also has them as states that a path goes on from.
    """
    from scipy.ndimage import distance_transform_edt  # noqa: PLC0415 (slow to import)

    places = table.states.astype(np.int64) - table.states.min(axis=0)
    shape = tuple((places.max(axis=0) + 1).tolist())
    if math.prod(shape) * max(log_h.shape[1], len(shape)) > _MOST_ENTRIES:
        raise NotApplicable("The integer variables have too wide a range for a grid of the levels.")
    if not np.isfinite(log_h[0, -1]) or not (log_h < np.inf).all():
        raise NotApplicable("On a grid of the levels, no path gets to the event and then ends.")
    hopeful = np.isfinite(log_h[:, -1])
    rows = np.full(shape, -1)
    rows[tuple(places[hopeful].T)] = np.flatnonzero(hopeful)
    rows[tuple((lost - table.states.min(axis=0)).T)] = -1
    hopeless = np.zeros(shape, dtype=bool)
    hopeless[tuple(places[~hopeful].T)] = True
    lengths = [max(shape) if axis < integers else 1 for axis in range(len(shape))]
    nearest = distance_transform_edt(rows < 0, lengths, return_distances=False, return_indices=True)
    finite = np.maximum(log_h, log_h[np.isfinite(log_h)].min())
    return np.asarray(finite[rows[tuple(nearest)]] - _HOPELESS * (hopeless & (rows < 0))[..., None])


def _interpolation(graph: FluidGraph, ticks: Sequence[Floats], before: int) -> int:
    """Return the node that looks up the array, linearly between entries along the levels and the time."""
    node, constant = graph.node, graph.constant
    coordinates = [before, *map(graph.variable, range(graph.levels.stop)), node("log", node("time"))]
    offsets, fractions = [], []
    for axis, (coordinate, own) in enumerate(zip(coordinates, ticks, strict=True)):
        if len(own) == 1:
            continue
        stride = math.prod(map(len, ticks[axis + 1 :]))
        place = node("mul", node("sub", coordinate, constant(own[0])), constant(1 / (own[1] - own[0])))
        cell = place = node("min", node("max", place, constant(0)), constant(len(own) - 1))
        if axis > graph.levels.start:
            cell = node("min", node("floor", place), constant(len(own) - 2))
            fractions.append((stride, node("sub", place, cell)))
        offsets.append(node("mul", cell, constant(stride)))

    def blend(first: int, remaining: Sequence[tuple[int, int]]) -> int:
        if not remaining:
            return node("lookup", first)
        (stride, fraction), *rest = remaining
        near, far = blend(first, rest), blend(node("add", first, constant(stride)), rest)
        return node("add", near, node("mul", fraction, node("sub", far, near)))

    return blend(graph.reduce("add", offsets), fractions)
