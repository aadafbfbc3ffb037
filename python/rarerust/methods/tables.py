"""Numbers that a guide looks up at every step."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..chain.compiler import Chain


class Tables:
    """Collects them for a fork of a chain. `edges` are the times left at which slices of time begin."""

    def __init__(self, chain: Chain, edges: Sequence[float]) -> None:
        self.chain = chain.fork()
        self.graph, self.chain.slices = self.chain.graph, list(edges)
        self._tables: list[Floats] = [np.zeros(1)]
        self._size = 1

    def store(self, table: Floats) -> int:
        """Return the node of the place at which a table is stored."""
        self._tables.append(table.ravel())
        self._size += table.size
        return self.graph.constant(self._size - table.size)

    def look_up(self, place: int, offset: int) -> int:
        """Return the node of an entry of a stored table."""
        return self.graph.node("lookup", self.graph.node("add", place, offset))

    def entry(self, table: Floats, column: int | None = None) -> int:
        """Return the node of an entry of a table that has a row for each slice of time, or one for all."""
        graph = self.graph
        if table.size == 1:
            return graph.constant(table[0, 0])
        offset = graph.constant(0) if column is None else column
        if len(table) > 1:
            offset = graph.node("add", offset, graph.node("mul", graph.node("slice"), graph.constant(table.shape[1])))
        return self.look_up(self.store(table), offset)

    def installed(self) -> Chain:
        """Return the fork, with all that has been stored."""
        self.chain.tables = np.concatenate(self._tables)
        return self.chain
