"""The private SymPy layer: expression trees that stay as the user wrote them.

SymPy's constructors simplify. That is slow, and in floating point it is wrong: `0.1*(10 - x - y)` becomes
`1.0 - 0.1*x - 0.1*y`, which can be negative where the original is zero. So nodes are made by `build`, which
never simplifies, and are walked by `fold`, which never recurses.
"""

import math
import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

import sympy
from sympy.logic.boolalg import Boolean

from ..deadline import mind
from ..errors import ModelError

Tree: TypeAlias = Any
"""A SymPy number, expression or condition. SymPy has no usable type annotations."""

T = TypeVar("T")
Step: TypeAlias = tuple[Sequence[Tree], Callable[[list[T]], T]]
"""The parts of a node, and the function that combines their results into the node's."""

ZERO, ONE, MINUS_ONE, HALF = sympy.S.Zero, sympy.S.One, sympy.S.NegativeOne, sympy.S.Half


class Name(sympy.Dummy):  # type: ignore[misc]
    """A variable or parameter. It equals only itself and its pickled copies, whatever its name."""

    __slots__ = ()

    def _sympystr(self, printer: Any) -> str:
        return str(self.name)

    def _latex(self, printer: Any) -> str:
        return latex_text(self.name)


def new_symbol(name: str) -> Tree:
    """Return a symbol that no other model has, in this process or another."""
    return Name(name, dummy_index=uuid.uuid4().int)


class Given(Name):
    """A number that belongs to no model. Whoever lowers it knows what it stands for."""

    __slots__ = ()


class LastIndex(sympy.Integer):  # type: ignore[misc]
    """A plain integer, by which a lookup is known: `index < LastIndex(n)` says that the index must be from 0 to n."""

    __slots__ = ()

    def __new__(cls, value: int) -> Tree:
        node = sympy.Expr.__new__(cls)  # SymPy's own would return its shared 0 and 1.
        node.p = value
        return node


TIME_LEFT = Given("time_left", dummy_index=0)
"""The time that remains of a time-bounded query."""

_LATEX_ESCAPES = {ord(c): rf"}}\{c}\text{{" for c in "_#$%&{}"} | {
    ord("\\"): r"}\backslash\text{",
    ord("^"): r"}\hat{}\text{",
    ord("~"): r"}{\sim}\text{",
}


def latex_text(text: str) -> str:
    """Return upright LaTeX. Special characters are escaped in math mode, where all renderers agree."""
    return rf"\text{{{text.translate(_LATEX_ESCAPES)}}}"


class _Inert(sympy.Expr):  # type: ignore[misc]
    """A function that SymPy carries along but never evaluates."""

    is_commutative = True
    label: str

    def __new__(cls, *args: Any) -> Tree:
        return build(cls, *(sympy.sympify(arg, strict=True) for arg in args))

    def _sympystr(self, printer: Any) -> str:
        return f"{self.label}({', '.join(self._printed(printer))})"

    def _latex(self, printer: Any) -> str:
        return rf"\operatorname{{{self.label}}}\left({', '.join(self._printed(printer))}\right)"

    def _printed(self, printer: Any) -> list[str]:
        return [printer._print(part) for part in self.args]  # noqa: SLF001


class Where(_Inert):
    """`Where(condition, a, b)` is `a` where the condition holds and `b` elsewhere."""

    label = "where"

    def _latex(self, printer: Any) -> str:
        condition, a, b = self._printed(printer)
        if self.args[1:] == (ONE, ZERO):
            return rf"\left[{condition}\right]"
        return rf"\begin{{cases}} {a} & \text{{if }} {condition} \\ {b} & \text{{otherwise}} \end{{cases}}"


class Minimum(_Inert):
    """The least of its arguments."""

    label = "min"


class Maximum(_Inert):
    """The greatest of its arguments."""

    label = "max"


class After(_Inert, Boolean):  # type: ignore[misc]
    """`After(e, k)` is the number or condition `e` in the state that follows the jump of transition `k`."""

    label = "after"


class Rate(_Inert):
    """`Rate(k)` is the rate of transition `k`, and zero where it is disabled."""

    label = "rate"


_FUNCTIONS = frozenset({sympy.exp, sympy.log, sympy.floor, sympy.ceiling, sympy.Abs, sympy.Mod})
_ARITHMETIC = frozenset({sympy.Add, sympy.Mul, sympy.Pow})
_RELATIONS = frozenset({sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge, sympy.Eq, sympy.Ne})
_LOGIC = frozenset({sympy.And, sympy.Or, sympy.Not})
_CORE = _FUNCTIONS | _ARITHMETIC | _RELATIONS | _LOGIC | {Where, Minimum, Maximum, After, Rate}


def build(head: Any, *args: Tree) -> Tree:
    """Return `head(*args)` exactly as given."""
    node = sympy.Basic.__new__(head, *args)  # SymPy's cache would compare equal trees, shared parts and all.
    if head in _FUNCTIONS:
        node.nargs = head.nargs
    elif head in _ARITHMETIC:
        node.is_commutative = True
    elif head is sympy.And or head is sympy.Or:
        node._argset = frozenset(args)  # noqa: SLF001
    hash(node)  # SymPy caches it, so hashing a deep tree never has to recurse.
    return node


def arguments(node: Tree) -> tuple[Tree, ...]:
    """Return a node's arguments in the order written; `.args` would sort those of `And` and `Or`."""
    return tuple(node._args)  # noqa: SLF001


def is_condition(node: Tree) -> bool:
    """Tell a condition from a number. To SymPy a symbol is both; here it is a number."""
    while isinstance(node, After):
        node = node.args[0]
    return isinstance(node, Boolean) and not node.is_Symbol


def indicator(condition: Tree) -> Tree:
    """Return 1 where the condition holds and 0 elsewhere."""
    return build(Where, condition, ONE, ZERO)


def number(value: float) -> Tree:
    """Return a constant, as an integer if it is one, so that `x / 49.0` is as exact as `x / 49`."""
    return sympy.Integer(int(value)) if value.is_integer() and abs(value) <= 2**53 else sympy.Float(value)


def join(head: Any, parts: Iterable[Tree]) -> Tree:
    """Return the sum, product, conjunction or disjunction of any number of parts."""
    if head is sympy.Mul:
        parts = _gather_coefficient(parts)
    kept = [part for part in parts if part is not head.identity]
    if len(kept) < 2:
        return kept[0] if kept else head.identity
    return build(head, *kept)


def _gather_coefficient(parts: Iterable[Tree]) -> list[Tree]:
    factors = [factor for part in parts for factor in sympy.Mul.make_args(part)]
    numbers = [factor for factor in factors if factor.is_Number]
    coefficient = math.prod(numbers[1:], start=numbers[0]) if numbers else ONE
    return [coefficient, *(factor for factor in factors if not factor.is_Number)]


def negative(node: Tree) -> Tree:
    """Return `-node`, without distributing the sign over a sum."""
    return join(sympy.Mul, [MINUS_ONE, node])


def reciprocal(node: Tree) -> Tree:
    """Return `1 / node`, without rounding."""
    if node.is_Rational and node.p:
        return sympy.Rational(node.q, node.p)
    return build(sympy.Pow, node, MINUS_ONE)


def support(reward: Tree) -> Tree:
    """Return a condition that holds where a reward is positive, with the structure that the reward has."""
    parts = arguments(reward)
    if reward.is_Number:
        return sympy.true if reward else sympy.false
    if isinstance(reward, Where) and parts[2] == 0:
        return join(sympy.And, [parts[0], support(parts[1])])
    if isinstance(reward, Where) and parts[1] == 0:
        return join(sympy.And, [build(sympy.Not, parts[0]), support(parts[2])])
    if isinstance(reward, sympy.Mul):
        tests = [part for part in parts if isinstance(part, Where | Maximum)]
        if tests:
            return join(sympy.And, map(support, tests))
        if len(rest := [part for part in parts if not _is_positive_number(part)]) == 1:
            return support(rest[0])
    if isinstance(reward, Minimum):
        return join(sympy.And, [support(part) for part in parts if not _is_positive_number(part)] or [sympy.true])
    if isinstance(reward, sympy.Add) and all(isinstance(part, Where | sympy.Mul) for part in parts):
        return join(sympy.Or, map(support, parts))
    if isinstance(reward, Maximum):
        return join(sympy.Or, [build(sympy.Gt, part, ZERO) for part in parts if part != 0])
    return build(sympy.Gt, reward, ZERO)


def _is_positive_number(node: Tree) -> bool:
    base = node.base if isinstance(node, sympy.Pow) else node
    return bool(base.is_Number and base > 0)


def to_core(node: Tree) -> Tree:
    """Rewrite the top node of a plain SymPy expression with the few kinds of node that are lowered."""
    head = type(node)
    if head is sympy.log and len(node.args) == 2:
        return join(sympy.Mul, [build(head, node.args[0]), reciprocal(build(head, node.args[1]))])
    if head in _CORE or node.is_Symbol or node.is_Number or node.is_NumberSymbol:
        return node
    if node is sympy.true or node is sympy.false:
        return node
    if head in _REWRITES:
        return to_core(_REWRITES[head](*node.args))
    raise ModelError(f"{node if node.is_Atom else head.__name__} is not supported in a model's expressions.")


def _piecewise(*pieces: Tree) -> Tree:
    result = sympy.nan
    for value, condition in reversed(pieces):
        result = value if condition is sympy.true else build(Where, condition, value, result)
    return result


def _by_sign(x: Tree, below: Tree, at: Tree, above: Tree) -> Tree:
    cases = ((below, sympy.Lt), (at, sympy.Eq), (above, sympy.Gt))
    return _piecewise(*((value, build(relation, x, ZERO)) for value, relation in cases))


def _if_then_else(condition: Tree, a: Tree, b: Tree) -> Tree:
    return build(sympy.Or, build(sympy.And, condition, a), build(sympy.And, build(sympy.Not, condition), b))


def _count(conditions: Iterable[Tree]) -> Tree:
    return join(sympy.Add, map(indicator, conditions))


def _binomial(n: Tree, k: Tree) -> Tree:
    if not (k.is_Integer and 0 <= k <= 100):
        raise ModelError(f"binomial needs a constant whole number from 0 to 100 as its lower argument, not {k}.")
    falling = [join(sympy.Add, [n, sympy.Integer(-i)]) for i in range(k)]
    return join(sympy.Mul, [sympy.Rational(1, math.factorial(k)), *falling])


_REWRITES: dict[Any, Any] = {
    sympy.Piecewise: _piecewise,
    sympy.Min: Minimum,
    sympy.Max: Maximum,
    sympy.Heaviside: lambda x, at=HALF: _by_sign(x, ZERO, at, ONE),
    sympy.sign: lambda x: _by_sign(x, MINUS_ONE, ZERO, ONE),
    sympy.KroneckerDelta: lambda a, b: indicator(build(sympy.Eq, a, b)),
    sympy.binomial: _binomial,
    sympy.UnevaluatedExpr: lambda x: x,
    sympy.ITE: _if_then_else,
    sympy.Implies: lambda a, b: build(sympy.Or, build(sympy.Not, a), b),
    sympy.Xor: lambda *parts: build(sympy.Eq, build(sympy.Mod, _count(parts), sympy.Integer(2)), ONE),
    sympy.Equivalent: lambda *parts: build(sympy.Eq, build(sympy.Mod, _count(parts), sympy.Integer(len(parts))), ZERO),
}


def fold(root: Tree, expand: Callable[[Tree], Step[T]], memo: dict[int, tuple[Tree, T]]) -> T:
    """Compute a result for each node from those of its parts, visiting shared nodes once.

    The memo is keyed by identity, because comparing deep trees recurses. It holds each node to keep its id in use.
    """
    stack: list[tuple[Tree, Step[T] | None]] = [(root, None)]
    while stack:
        node, step = stack.pop()
        if step is not None:
            parts, combine = step
            memo[id(node)] = node, combine([memo[id(part)][1] for part in parts])
        elif id(node) not in memo:
            mind()
            step = expand(node)
            stack.append((node, step))
            stack.extend((part, None) for part in reversed(step[0]))
    return memo[id(root)][1]


class PicklesTrees:
    """A base for classes that hold trees. SymPy's own unpickling would recurse and simplify."""

    def __getstate__(self) -> dict[str, Any]:
        return {key: for_pickle(value) for key, value in vars(self).items()}


def for_pickle(value: Any) -> Any:
    """Return a stand-in that unpickles as `value`, with its trees exactly as they were."""
    if isinstance(value, dict):
        return {key: for_pickle(item) for key, item in value.items()}
    return _Flattened(value) if isinstance(value, sympy.Basic) else value


class _Flattened:
    """Pickles as a flat list of nodes, and unpickles as the tree itself."""

    def __init__(self, tree: Tree) -> None:
        self.rows: list[tuple[Any, list[int]]] = []
        fold(tree, self._expand, {})

    def _expand(self, node: Tree) -> Step[int]:
        inner = type(node) in _CORE

        def append(parts: list[int]) -> int:
            self.rows.append((type(node) if inner else node, parts))
            return len(self.rows) - 1

        return arguments(node) if inner else (), append

    def __reduce__(self) -> tuple[Any, ...]:
        return _unflatten, (self.rows,)


def _unflatten(rows: list[tuple[Any, list[int]]]) -> Tree:
    nodes: list[Tree] = []
    for head, parts in rows:
        nodes.append(build(head, *(nodes[i] for i in parts)) if parts else head)
    return nodes[-1]
