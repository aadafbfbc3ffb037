"""The long run on a whole table, however many recurrent classes it has."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from .table import Table


def log_long_run(table: Table, rewards: Sequence[Floats], budget: tuple[float, int]) -> Floats:
    """Return the logarithm of each reward's long-run mean.

    That of a class is a ratio over cycles from its first state. Each class counts by the chance of entering it.
    """
    classes = table.native.closed_classes()
    labels, firsts = np.unique(classes, return_index=True)
    homes, is_away = firsts[labels >= 0], np.ones(len(table), dtype=np.bool_)
    is_away[homes] = False
    until_home = table.native.pruned(is_away, [True] * (int(table.transitions.max(initial=0)) + 1))
    earned = [*rewards, np.ones(len(table))]
    onward = until_home.solve([each * (is_away & (classes >= 0)) for each in earned], budget)
    with np.errstate(divide="ignore"):
        cycles = np.log(np.column_stack(earned))
    leaving = ~is_away[table.sources]
    flows = np.log(table.rates[leaving, None]) + np.column_stack(onward)[table.successors[leaving]]
    np.logaddexp.at(cycles, table.sources[leaving], flows)
    means: Floats = cycles[homes, :-1] - cycles[homes, -1:]
    if len(homes) == 1:
        return means.ravel()
    scales, prizes = np.nan_to_num(means.max(axis=0), neginf=0), np.zeros((len(rewards), len(table)))
    prizes[:, homes] = np.exp(means - scales).T
    weighted: Floats = scales + np.array([solution[0] for solution in until_home.solve(list(prizes), budget)])
    return weighted
