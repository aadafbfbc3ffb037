"""The lowered form of a model with fluids, whose levels are variables that follow the integer ones."""

from collections.abc import Mapping, Sequence

from ...chain.lowering import Graph
from ...errors import NotApplicable
from ...language.declarations import Declarations, fluid_bounds
from ...language.symbolic import Given, Tree

LOG_H = Given("grid", dummy_index=1)
"""Stands for the importance that was solved for on a grid of the levels, which plugins get as an expression."""


class FluidGraph(Graph):
    """`levels` has the index of each fluid among the variables, and `drifts` the node of its drift."""

    log_h: int | None = None
    """The node that `LOG_H` stands for."""

    def __init__(self, model: Declarations) -> None:
        self._fluids = model.fluids
        self.levels = range(len(model.variables), len(model.variables) + len(self._fluids))
        super().__init__(model)
        self.drifts = [self.lower(0 if fluid.drift is None else fluid.drift) for fluid in self._fluids]

    def _leaf(self, tree: Tree) -> int:
        if tree == LOG_H:
            if self.log_h is None:
                raise NotApplicable("The importance 'grid' serves only the problem that it was solved for.")
            return self.log_h
        kind, index = self._leaves.get(tree, ("", 0))
        return self.variable(self.levels[index]) if kind == "fluid" else super()._leaf(tree)

    def reads_level(self, node: int) -> bool:
        """Whether a node depends on a level."""
        return bool(self._reads[node] >> (self.levels.start + 1) & ((1 << len(self.levels)) - 1))

    def level_bounds(self, parameters: Mapping[str, float]) -> list[tuple[float, float, float]]:
        """Return each fluid's (initial, low, high) at these parameter values, or raise if they are invalid."""
        return [fluid_bounds(fluid, self, parameters) for fluid in self._fluids]

    def describe(self, state: Sequence[float]) -> str:
        integers = super().describe([int(value) for value in state[: self.levels.start]])
        pairs = zip(self._fluids, state[self.levels.start :], strict=False)
        return integers[:-1] + "".join(f", {fluid.name}={level:.6g}" for fluid, level in pairs) + ")"

    def without_dust(self, root: int) -> int:
        """Return a node that is zero where `root` is only the rounding of its terms, as 3 × 0.1 − 0.3 is."""
        sizes: dict[int, int] = {}

        def size(node: int) -> int:
            return sizes[node] if node in sizes else self.node("abs", node)

        for node in self.needed(root, lambda i: self.nodes[i][0] in ("add", "sub", "mul", "div", "select")):
            op, (a, b, *c) = self.nodes[node][0], self.operands(node)
            if op == "select":
                sizes[node] = self.node(op, a, size(b), size(*c))
            elif op == "div":
                sizes[node] = self.node(op, size(a), self.node("abs", b))
            else:
                sizes[node] = self.node("add" if op == "sub" else op, size(a), size(b))
        is_dust = self.node("lt", self.node("abs", root), self.node("mul", self.constant(1e-13), size(root)))
        return self.node("select", is_dust, self.constant(0), root)
