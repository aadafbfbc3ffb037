"""What the cells hide: looked for in states of the cells that the answer passes through.

If h were right, the *residual* (Lh + reward) / h would be the same throughout a cell. Its integral along a path is the
logarithm of the path's weight.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints, bit_flags
from ...chain.linear import Linear, LinearForms
from ...chain.structure import whole_weights
from .cells import Cells, Solution
from .grid import Axis

_CELLS, _STATES_EACH, _NUMBERS = 200, 12, 2_000_000
"""How many are looked at, and the most numbers in one array."""
_JUMPS = 4
"""Drawn from each state, to see how fast an axis moves."""
_SIGNIFICANCE = 4.0
"""A covariance counts for what it has beyond two standard errors."""
_RIDGE = 0.01
"""It keeps a sum that no sampled jump changes from getting a boundless weight."""
_MOST_LOG_GAIN = 30.0
_REACH = 8
"""How far beyond what was seen an unbounded variable is probed."""
_HOMES = 9
"""So many of the cells in which ordinary paths stay are probed too, since a rare jump is likeliest from there."""
_TELLING = 0.9
"""The quantile over all cells. A route may lead through a corner in which, for all the cells know, nothing happens."""
_SELDOM = 2e-3
"""A variable that a successful path changes less often than this is dormant."""
_UNSEEN = 1e-3
"""So is one that a jump changes whose chance is always below this, however often other jumps do."""
_FAINT = 0.01
"""A rate that changes by less is taken not to depend on a variable."""


class Survey:
    """`weights` is the time that a successful path spends in each state and those that it stands for."""

    def __init__(self, cells: Cells, solution: Solution) -> None:
        self.cells, self.chain, self._rng = cells, cells.chain, cells.problem.rng()
        self._width = 2 * len(cells.nodes) + len(self.chain.bounds)
        columns, shares = solution.columns, np.exp(solution.log_shares) * solution.is_live
        count = int(np.clip(_NUMBERS // (self._width * _STATES_EACH), 8, _CELLS))
        chosen, draws = np.unique(self._rng.choice(len(shares), count, p=shares / shares.sum()), return_counts=True)
        self._outposts = self._rng.choice(np.flatnonzero(solution.is_live & (solution.log_h[:, -1] > -math.inf)), count)
        times = np.exp(solution.log_occupancies - solution.log_occupancies.max()) * (solution.log_h[:, -1] > -math.inf)
        self._homes = self._rng.choice(len(times), _HOMES, p=times / times.sum())
        cells.refine(solution, 0, chosen, _STATES_EACH * count // len(chosen))
        self.solution, self._order = solution, solution.keys.argsort()
        groups = [cells.states(cell)[: _STATES_EACH * times] for cell, times in zip(chosen, draws, strict=True)]
        self.states, self._groups = np.concatenate(groups), np.repeat(np.arange(len(chosen)), list(map(len, groups)))
        self._columns = columns
        _, self.rates, self.steered, self.residuals = self._flows(self.states, chosen[self._groups])
        logs = solution.log_occupancies[chosen] + solution.log_h[chosen, columns[chosen]] - solution.log_value
        times = np.exp(np.minimum(logs, 600)) * draws / count * shares.sum() / shares[chosen]
        times *= min(1.0, cells.problem.horizon / (times.sum() or 1.0))
        stays = 1 / (self.rates.sum(axis=1) + 1 / min(cells.problem.horizon, 1e300))
        self.weights = stays * (times / np.bincount(self._groups, stays))[self._groups]

    def _flows(self, states: Ints, cells: NDArray[np.intp]) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the keys, rates, steered rates and residuals of states, if they are in these cells."""
        chain, solution = self.chain, self.solution
        nodes, kinds = np.unique(self.cells.nodes, return_inverse=True)
        values = chain.evaluate_nodes([chain.reward(chain.payoff.running), *nodes.tolist(), *chain.graph.rates], states)
        keys, rates = values[:, 1 : len(nodes) + 1], values[:, len(nodes) + 1 :]
        places = self._order[np.searchsorted(solution.keys[self._order], keys).clip(max=len(self._order) - 1)]
        here = solution.log_h[cells, self._columns[cells]]
        is_known = (solution.keys[places] == keys) & (solution.is_live[places] | (keys < 0))
        gains = np.where(is_known, solution.log_h[places, self._columns[cells, None]] - here[:, None], 0.0)
        with np.errstate(all="ignore"):
            steered = rates * np.exp(np.minimum(gains, _MOST_LOG_GAIN))[:, kinds[1:]]
            residuals = (steered - rates).sum(axis=1) + values[:, 0] * np.exp(np.minimum(-here, 600))
            return keys[:, kinds[0]], rates, steered, residuals

    def _centred(self, values: Floats) -> Floats:
        """Subtract from each column its mean over the cell."""
        firsts = np.flatnonzero(np.r_[True, np.diff(self._groups) > 0])
        sums = np.add.reduceat(self.weights[:, None] * values, firsts)
        means: Floats = sums / np.maximum(np.add.reduceat(self.weights, firsts), 1e-300)[:, None]
        return values - means[self._groups]

    def variances(self, axes: Sequence[Axis]) -> Floats:
        """Return the variance of a path's log weight that each axis would remove.

        That is 2 C² / D, for its covariance C with the residual and its Dirichlet form D: what changes slowly counts.
        """
        expressions, weights, paces = [axis.expression for axis in axes], self.weights, self.steered.sum(axis=1)
        values = self.chain.evaluate(expressions, self.states)
        moved = self.chain.evaluate(expressions, np.concatenate([self._after(self.states, k) for k in self._jumps()]))
        changes = ((moved.reshape(_JUMPS, *values.shape) - values) ** 2).mean(axis=0)
        centred = self._centred(values)
        with np.errstate(all="ignore"):
            dirichlet = (weights * paces) @ changes / 2 + weights @ centred**2 / weights.sum()
            covariances, noise = self._covariances(centred)
            found: Floats = np.nan_to_num(2 * (covariances**2 - _SIGNIFICANCE * noise) / dirichlet)
        return np.where(np.abs(centred).max(axis=0) > 1e-9, found, 0.0)

    def slopes(self) -> Floats:
        """Return the weights of the sum of all the variables that would remove the most variance: D⁻¹ C."""
        count, weights, centred = self.states.shape[1], self.weights, self._centred(self.states.astype(np.float64))
        changes = np.concatenate([self._after(self.states, jump) - self.states for jump in self._jumps()]).astype(float)
        paces = np.tile(weights * self.steered.sum(axis=1), _JUMPS) / _JUMPS
        with np.errstate(all="ignore"):
            spreads = (centred.T * weights) @ centred / weights.sum()
            dirichlet = (changes.T * paces) @ changes / 2 + spreads
            covariances, noise = self._covariances(centred)
            covariances *= np.maximum(1 - _SIGNIFICANCE / 2 * noise / covariances**2, 0)
            scales = np.sqrt(dirichlet.diagonal())
            matrix = np.nan_to_num(dirichlet / scales / scales[:, None]) + _RIDGE * np.eye(count)
            found: Floats = np.nan_to_num(np.linalg.solve(matrix, np.nan_to_num(covariances / scales)) / scales)
        return np.where(spreads.diagonal() > 1e-9, found, 0.0)

    def _covariances(self, centred: Floats) -> tuple[Floats, Floats]:
        """Return that of each column with the residual, and the variance of that estimate."""
        products = centred * self._centred(self.residuals[:, None]) * self.weights[:, None]
        noise = (np.add.reduceat(products, np.arange(0, len(products), _STATES_EACH)) ** 2).sum(axis=0)
        return products.sum(axis=0), noise

    def _jumps(self) -> list[NDArray[np.intp]]:
        """Draw several transitions from each state."""
        sums = np.cumsum(self.steered, axis=1)
        return [(sums < self._rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1) for _ in range(_JUMPS)]

    def spread(self, axis: Axis) -> int:
        """Return how many values an axis takes in the sample."""
        return max(len(np.unique(self.chain.evaluate([axis.expression], self.states))), 2)

    def _after(self, states: Ints, transitions: NDArray[np.intp]) -> Ints:
        jumps, moved = self.chain.graph.jumps, states.copy()
        places = {node: i for i, node in enumerate(dict.fromkeys(node for jump in jumps for _, node in jump))}
        changes = np.nan_to_num(self.chain.evaluate_nodes(list(places), states)).astype(np.int32)
        for k in np.unique(transitions):
            rows = np.flatnonzero(transitions == k)
            for index, node in jumps[k]:
                moved[rows, index] += changes[rows, places[node]]
        return moved

    def probe(self) -> tuple[Floats, list[int]]:
        """Put each variable at either end of its range, where no sampled state may be.

        Returns how much that can raise the residual, over the rate at which the variable would leave. Near 1 or above,
        staying there is a route to the event. Also returns the dormant variables on which a rate or the event depends.
        """
        graph, count = self.chain.graph, len(self.chain.bounds)
        moves = np.zeros((count, len(graph.jumps)), dtype=bool)
        for k, jump in enumerate(graph.jumps):
            moves[[index for index, _ in jump], k] = True
        size = int(np.clip(_NUMBERS // (2 * count * self._width), 1, _CELLS))
        homes = self._homes[: size // 4 + 1]
        cells = np.concatenate([homes, self._outposts[:size]])
        usual = np.array([self.cells.states(cell)[0] for cell in cells])
        usual_keys, usual_rates, _, usual_residuals = self._flows(usual, cells)
        ends = np.array(
            [
                (max(low, seen.min() - _REACH), high if high < math.inf else seen.max() + _REACH)
                for (_, low, high), seen in zip(self.chain.bounds, self.states.T, strict=True)
            ]
        )
        is_joint, rises, is_felt = moves.sum(axis=0) > 1, [], []
        for some in np.array_split(np.arange(count), math.ceil(2 * count * len(cells) * self._width / _NUMBERS)):
            variables, like = np.repeat(some, 2 * len(cells)), np.tile(np.arange(len(cells)), 2 * len(some))
            states = usual[like]
            states[np.arange(len(like)), variables] = np.repeat(ends[some].ravel(), len(cells))
            keys, rates, _, residuals = self._flows(states, cells[like])
            own = moves[variables]
            with np.errstate(all="ignore"):
                leaving = rates.sum(axis=1, where=own) + 1 / self.weights.sum()
                rises.append(np.where(keys == usual_keys[like], (residuals - usual_residuals[like]) / leaving, 0.0))
                changes = np.abs(rates - usual_rates[like]) > _FAINT * usual_rates[like]
            is_felt.append((changes & (~own | is_joint)).any(axis=1))
        potentials = np.nan_to_num(np.concatenate(rises), posinf=0).reshape(count, 2, -1)
        near, far = np.split(potentials, [len(homes)], axis=2)
        potentials = np.maximum(np.median(near, axis=2), np.quantile(far, _TELLING, axis=2)).max(axis=1)
        forms = LinearForms(graph, self.chain.parameters)
        sums = list(filter(None, (forms.linear(self.chain.lower(axis.expression)) for axis in self.cells.grid.axes)))
        is_read = np.concatenate(is_felt).reshape(count, -1).any(axis=1) & self._read_unseen(forms, sums)
        is_read |= potentials > _FAINT
        in_event = set(graph.variables_of(self.chain.lower(self.cells.problem.event)))
        is_read[list(in_event.difference(*(each.coefficients for each in sums)))] = True
        is_seldom = (
            np.broadcast_to(self.weights @ self.steered, moves.shape).sum(axis=1, where=moves) < _SELDOM
        ) & moves.any(axis=1)
        is_dormant = (is_seldom | moves[:, self._unseen_jumps(usual[: len(homes)])].any(axis=1)) & is_read
        return potentials, np.flatnonzero(is_dormant).tolist()

    def _read_unseen(self, forms: LinearForms, sums: Sequence[Linear]) -> NDArray[np.bool_]:
        """Return the variables that some rate reads other than through one of these sums, which the cells do show."""
        graph, shown = self.chain.graph, [whole_weights(each) for each in sums if len(each.coefficients) > 1]
        parts = ((node, linear) for node, linear in forms.linear_parts(graph.rates) if len(linear.coefficients) > 1)
        screens, found = {node for node, linear in parts if whole_weights(linear) in shown}, 0
        for reads, jump in zip(graph.read_past(graph.rates, screens), graph.jumps, strict=True):
            found |= reads & ~(1 << jump[0][0]) if len(jump) == 1 else reads
        return bit_flags(found, len(self.chain.bounds))

    def _unseen_jumps(self, homes: Ints) -> NDArray[np.bool_]:
        """Return the rare transitions that stay within their cell, so that neither the cells nor the guide see them."""
        nodes, horizon = self.cells.nodes, self.cells.problem.horizon
        values = self.chain.evaluate_nodes([*nodes, *self.chain.graph.rates], np.concatenate([homes, self.states]))
        keys, rates = np.split(values, [len(nodes)], axis=1)
        with np.errstate(invalid="ignore"):
            chances = np.nan_to_num(rates / (rates.sum(axis=1, keepdims=True) + 1 / horizon))
        likeliest = np.where(keys[:, 1:] == keys[:, :1], chances, 0).max(axis=0)
        found: NDArray[np.bool_] = (likeliest > 0) & (likeliest < _UNSEEN) & (self.weights @ self.steered < _SELDOM)
        return found
