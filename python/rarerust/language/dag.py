"""A hash-consed graph of floating-point operations, in the form that the engine reads.

A node is `(op, immediate, a, b, c)`. Its operands are earlier nodes, or 0 where unused. Conditions are 0.0 or 1.0.
"""

import copy
import functools
import math
import operator
import threading
from array import array
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ..arrays import Floats, Ints, set_bits
from ..deadline import mind

Node = tuple[str, float, int, int, int]


def _ieee(function: Callable[..., float]) -> Callable[..., float]:
    """Adapt a NumPy function, which gives an infinity or NaN where Python's own would raise."""

    def quiet(*values: float) -> float:
        with np.errstate(all="ignore"):
            return float(function(*values))

    return quiet


OPERATIONS: dict[str, tuple[int, Callable[..., float]]] = {
    "add": (2, operator.add),
    "sub": (2, operator.sub),
    "mul": (2, operator.mul),
    "div": (2, _ieee(np.divide)),
    "pow": (2, _ieee(np.power)),
    "min": (2, _ieee(np.minimum)),
    "max": (2, _ieee(np.maximum)),
    "exp": (1, _ieee(np.exp)),
    "log": (1, _ieee(np.log)),
    "sqrt": (1, _ieee(np.sqrt)),
    "floor": (1, _ieee(np.floor)),
    "abs": (1, abs),
    "lt": (2, lambda a, b: float(a < b)),
    "le": (2, lambda a, b: float(a <= b)),
    "eq": (2, lambda a, b: float(a == b)),
    "and": (2, lambda a, b: float(a != 0 and b != 0)),
    "or": (2, lambda a, b: float(a != 0 or b != 0)),
    "not": (1, lambda a: float(a == 0)),
    "select": (3, lambda a, b, c: b if a != 0 else c),
    "checked": (1, lambda a: a if a >= 0 else math.nan),
    "lookup": (1, lambda _: math.nan),  # in tables that only the engine has
}
"""The number of operands and the meaning of each operation that is not a leaf."""

_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "pow": np.power, "abs": np.abs},
    **{"min": np.minimum, "max": np.maximum, "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "floor": np.floor},
    **{"lt": np.less, "le": np.less_equal, "eq": np.equal, "and": np.logical_and, "or": np.logical_or},
    **{"not": np.logical_not, "select": np.where, "checked": lambda a: np.where(a >= 0, a, math.nan)},
}
_CONDITIONS = frozenset({"lt", "le", "eq", "and", "or", "not"})
_KEEP_WHOLE = frozenset({"add", "sub", "mul", "min", "max", "abs", "select"})
_NEUTRAL = {"add": 0.0, "sub": 0.0, "mul": 1.0, "div": 1.0, "and": 1.0, "or": 0.0}
_COMMUTATIVE = frozenset({"add", "mul", "min", "max", "eq", "and", "or"})
_WORK_PER_LOOK = 2000
_CODES = {
    op: code for code, op in enumerate([*OPERATIONS, "const", "variable", "parameter", "circuit", "time", "slice"])
}


class Dag:
    """Nodes in dependency order, each stored once. It only ever grows, so indices stay valid."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._lock = threading.RLock()
        self._indices: dict[object, int] = {}
        self._reads: list[int] = []  # Bit 0 is the time and bit i + 1 is variable i.
        self._whole: list[bool] = []
        self._parameter_names: dict[int, str] = {}
        self._packed = array("d")
        self._work = 0

    def fork(self) -> Self:
        """Return a graph with the same nodes, that grows on its own."""
        with self._lock:
            fork = copy.copy(self)
            parts = vars(self).items()
            vars(fork).update({name: copy.copy(part) for name, part in parts if isinstance(part, list | dict | array)})
        return fork

    def packed(self) -> tuple[list[str], Floats]:
        """Return the operations, and five numbers for each node, of which the first is its place among them."""
        with self._lock:
            new = self.nodes[len(self._packed) // 5 :]
            self._packed.fromlist([number for op, *rest in new for number in (_CODES[op], *rest)])
            return list(_CODES), np.array(self._packed)

    def constant(self, value: float) -> int:
        """Return the node of a number."""
        value = float(value)
        return self._intern(value.hex(), ("const", value, 0, 0, 0), 0, value.is_integer())

    def variable(self, index: int) -> int:
        """Return the node of a state variable."""
        node = ("variable", float(index), 0, 0, 0)
        return self._intern(node, node, 2 << index, True)

    def parameter(self, index: int, name: str) -> int:
        """Return the node of a parameter."""
        self._parameter_names[index] = name
        node = ("parameter", float(index), 0, 0, 0)
        return self._intern(node, node, 0, False)

    def circuit(self, output: int) -> int:
        """Return the node of the engine's circuit: its value for 0, and for k + 1 that after jump k."""
        node = ("circuit", float(output), 0, 0, 0)
        return self._intern(node, node, 1, False)

    def node(self, op: str, *operands: int) -> int:
        """Return a node that computes `op` on earlier nodes, folding constants."""
        self._count(1)
        if op in ("time", "slice"):
            return self._intern(op, (op, 0.0, 0, 0, 0), 1, False)
        if op != "lookup" and (simpler := self._simplify(op, operands)) is not None:
            return simpler
        reads = 0
        for operand in operands:
            reads |= self._reads[operand]
        whole = op in _CONDITIONS or (op in _KEEP_WHOLE and all(self._whole[i] for i in operands))
        a, b, c = (*(sorted(operands) if op in _COMMUTATIVE else operands), 0, 0)[:3]
        node = (op, 0.0, a, b, c)
        return self._intern(node, node, reads, whole)

    def _count(self, work: int) -> None:
        """Nearly all that takes long in Python goes through a graph, so this is where the deadline is looked at."""
        self._work += work
        if self._work > _WORK_PER_LOOK:
            self._work = 0
            mind()

    def _intern(self, key: object, node: Node, reads: int, whole: bool) -> int:
        with self._lock:
            index = self._indices.setdefault(key, len(self.nodes))
            if index == len(self.nodes):
                self.nodes.append(node)
                self._reads.append(reads)
                self._whole.append(whole)
            return index

    def _simplify(self, op: str, operands: Sequence[int]) -> int | None:
        values = [self.literal(i) for i in operands]
        if None not in values:
            return self.constant(OPERATIONS[op][1](*values))
        if op in _NEUTRAL:
            if values[1] == _NEUTRAL[op]:
                return operands[0]
            if values[0] == _NEUTRAL[op] and op in _COMMUTATIVE:
                return operands[1]
            if op in ("and", "or") and 1 - _NEUTRAL[op] in values:
                return self.constant(1 - _NEUTRAL[op])
        elif op == "select":
            if values[0] is not None:
                return operands[1] if values[0] else operands[2]
            if values[1:] == [1, 0] and self.is_condition(operands[0]):
                return operands[0]
        return None

    def reduce(self, op: str, operands: Iterable[int]) -> int:
        """Combine operands in a balanced tree, so that a change in one recomputes few nodes.

        Those that do not depend on the state are combined first, for the engine to fold.
        """
        operands = list(operands)
        if not operands:
            return self.constant(_NEUTRAL[op])
        fixed = [i for i in operands if self.is_fixed(i)]
        moving = [i for i in operands if not self.is_fixed(i)]
        return self._balance(op, [self._balance(op, fixed), *moving] if fixed else moving)

    def _balance(self, op: str, operands: Sequence[int]) -> int:
        if len(operands) == 1:
            return operands[0]
        half = (len(operands) + 1) // 2
        return self.node(op, self._balance(op, operands[:half]), self._balance(op, operands[half:]))

    def literal(self, node: int) -> float | None:
        """Return the value of a `const` node, and None for any other."""
        row = self.nodes[node]
        return row[1] if row[0] == "const" else None

    def is_fixed(self, node: int) -> bool:
        """Whether a node depends on neither the state nor the time."""
        return not self._reads[node]

    def variables_of(self, node: int) -> list[int]:
        """Return the indices of the variables that a node depends on."""
        self._count(len(found := set_bits(self._reads[node] >> 1)) + 1)
        return found

    def variable_bits(self, node: int) -> int:
        """Return a bit for each of them."""
        return self._reads[node] >> 1

    def count_variables(self, node: int) -> int:
        """Return how many variables a node depends on."""
        return (self._reads[node] >> 1).bit_count()

    def last_variable(self, node: int) -> int:
        """Return the highest index among them."""
        return self._reads[node].bit_length() - 2

    def read_past(self, roots: Sequence[int], screens: Container[int]) -> list[int]:
        """Return for each root the variables that it reads other than through the `screens`, with a bit for each."""
        reads = dict[int, int]()
        for node in (
            node for root in roots for node in self.needed(root, lambda i: i not in reads and i not in screens)
        ):
            parts = (reads.get(part, 0) for part in self.operands(node))
            reads[node] = functools.reduce(operator.or_, parts, 0) if self.operands(node) else self._reads[node] >> 1
        return [reads.get(root, 0) for root in roots]

    def reads_any(self, node: int, variables: Iterable[int]) -> bool:
        """Whether a node depends on one of these variables."""
        return any(self._reads[node] & 2 << index for index in variables)

    def is_condition(self, node: int) -> bool:
        """Whether a node is a comparison, or made of them."""
        return self.nodes[node][0] in _CONDITIONS

    def reads_time(self, node: int) -> bool:
        """Whether a node depends on the time left."""
        return bool(self._reads[node] & 1)

    def is_whole(self, node: int) -> bool:
        """Whether a node is a whole number by construction."""
        return self._whole[node]

    def operands(self, node: int) -> tuple[int, ...]:
        """Return the nodes that a node reads."""
        row = self.nodes[node]
        return row[2:][: OPERATIONS[row[0]][0]] if row[0] in OPERATIONS else ()

    def needed(self, root: int, wanted: Callable[[int], object]) -> list[int]:
        """Return, in dependency order, the nodes that `root` reads through wanted nodes only."""
        found, stack = set(), [root]
        while stack:
            node = stack.pop()
            if node not in found and wanted(node):
                found.add(node)
                stack.extend(self.operands(node))
        self._count(len(found) + 1)
        return sorted(found)

    def substitute(self, root: int, values: Mapping[int, int]) -> int:
        """Return `root` with some variables, given by index, replaced by nodes. The rest is shared."""
        changed = sum(2 << index for index in values)
        copies: dict[int, int] = {}
        for node in self.needed(root, lambda i: self._reads[i] & changed):
            op, immediate = self.nodes[node][:2]
            if op == "variable":
                copies[node] = values[int(immediate)]
            else:
                copies[node] = self.node(op, *(copies.get(i, i) for i in self.operands(node)))
        return copies.get(root, root)

    def shifted(self, root: int, changes: Mapping[int, int]) -> int:
        """Return `root` after some variables, given by index, have changed by these nodes.

        A whole sum is itself plus its change, which is exact, and the same node for all jumps that change it alike.
        """
        changed = sum(2 << index for index in changes)
        afters, rises = dict[int, int](), dict[int, int]()

        def after(node: int) -> int:
            if node not in afters and self._reads[node] & changed:
                op = self.nodes[node][0]
                is_sum = op == "variable" or (self._whole[node] and op in ("add", "sub"))
                afters[node] = (
                    self.node("add", node, rise(node)) if is_sum else self.node(op, *map(after, self.operands(node)))
                )
            return afters.get(node, node)

        def rise(node: int) -> int:
            if node not in rises:
                op, immediate, a, b, _ = self.nodes[node]
                if op == "variable":
                    rises[node] = changes[int(immediate)]
                elif op == "add" and not (self._reads[a] & changed and self._reads[b] & changed):
                    rises[node] = rise(a if self._reads[a] & changed else b)
                elif op in ("add", "sub"):
                    rises[node] = self.node(
                        op, *(rise(i) if self._reads[i] & changed else self.constant(0) for i in (a, b))
                    )
                elif op == "mul" and (self.is_fixed(a) or self.is_fixed(b)):
                    rises[node] = self.node(op, *(i if self.is_fixed(i) else rise(i) for i in (a, b)))
                else:
                    rises[node] = self.node("sub", after(node), node)
            return rises[node]

        try:
            return after(root)
        except RecursionError:
            return self.substitute(root, {i: self.node("add", self.variable(i), by) for i, by in changes.items()})

    def evaluate(self, node: int, parameters: Mapping[str, float], state: Sequence[int] = ()) -> float:
        """Compute one node with IEEE semantics. The time, and a variable that `state` lacks, are NaN."""
        values: dict[int, float] = {}
        for index in self.needed(node, lambda _: True):
            op, immediate = self.nodes[index][:2]
            if op in OPERATIONS:
                values[index] = OPERATIONS[op][1](*(values[i] for i in self.operands(index)))
            elif op == "parameter":
                values[index] = float(parameters[self._parameter_names[int(immediate)]])
            elif op == "variable" and immediate < len(state):
                values[index] = float(state[int(immediate)])
            else:
                values[index] = immediate if op == "const" else math.nan
        return values[node]

    def evaluate_columns(self, node: int, columns: Mapping[int, Ints]) -> Floats:
        """Compute a node that has no parameters in many states, given a column for each variable that it reads."""
        values: dict[int, Floats] = {}
        with np.errstate(all="ignore"):
            for index in self.needed(node, lambda _: True):
                op, immediate = self.nodes[index][:2]
                if operands := self.operands(index):
                    found = _ON_ARRAYS[op](*(values[i] for i in operands))
                else:
                    found = columns[int(immediate)] if op == "variable" else immediate
                values[index] = np.asarray(found, dtype=np.float64)
        return values[node]
