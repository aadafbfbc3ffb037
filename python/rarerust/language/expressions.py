"""Expressions of a model's state: a thin wrapper over SymPy in which `==` means what it says."""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any, NoReturn, TypeAlias

import sympy as sp

from ..errors import ModelError
from . import display, symbolic
from .symbolic import Tree, build

Value: TypeAlias = Any
"""An `Expr`, a Python or NumPy number, or a plain SymPy expression."""


def _comparison(relation: Any) -> Callable[[Expr, Value], Expr]:
    def compare(self: Expr, other: Value) -> Expr:
        return Expr(build(relation, as_number(self), as_number(other)))

    return compare


class Expr:
    """A number or a condition that depends on a model's variables and parameters.

    Combine numbers with `+ - * / // % **`, compare them with `< <= == != >= >`, and combine conditions with
    `& | ~`. A condition in arithmetic counts as 0 or 1.
    """

    __slots__ = ("_head", "_last", "_length", "_rest", "_tree")
    _op_priority = 1000.0  # SymPy's operators defer to ours,
    __array_ufunc__ = None  # and so do NumPy's.

    def __init__(self, tree: Tree) -> None:
        # A run of one operator, `a + b + c`, is a linked list until its tree is needed, so `sum` takes linear time.
        self._tree = tree
        self._head: Any = None
        self._rest: Expr | None = None
        self._last: Tree = None
        self._length = 1

    @property
    def sympy(self) -> Tree:
        """The SymPy expression, unsimplified."""
        if self._tree is None:
            parts, link = [], self
            while link._head is self._head and link._rest is not None:
                parts.append(link._last)
                link = link._rest
            self._tree = symbolic.join(self._head, [link.sympy, *reversed(parts)])
        return self._tree

    @property
    def is_condition(self) -> bool:
        """Whether this is true or false, rather than a number."""
        if self._head is None:
            return symbolic.is_condition(self._tree)
        return self._head is sp.And or self._head is sp.Or

    def _chain(self, head: Any, other: Expr) -> Expr:
        """Apply a commutative operator by extending the longer run of it, which keeps the tree shallow."""
        if other._head is head and (self._head is not head or self._length < other._length):
            return other._chain(head, self)
        result: Expr = Expr(None)
        result._head, result._last = head, other.sympy
        result._rest, result._length = (self, self._length + 1) if self._head is head else (Expr(self.sympy), 1)
        return result

    def _sympy_(self) -> Tree:
        return self.sympy

    def __add__(self, other: Value) -> Expr:
        return Expr._chain(_numeric(self), sp.Add, _numeric(other))

    def __radd__(self, other: Value) -> Expr:
        return Expr._chain(_numeric(other), sp.Add, _numeric(self))

    def __sub__(self, other: Value) -> Expr:
        return self + -_numeric(other)

    def __rsub__(self, other: Value) -> Expr:
        return _numeric(other) - self

    def __mul__(self, other: Value) -> Expr:
        return Expr._chain(_numeric(self), sp.Mul, _numeric(other))

    def __rmul__(self, other: Value) -> Expr:
        return Expr._chain(_numeric(other), sp.Mul, _numeric(self))

    def __truediv__(self, other: Value) -> Expr:
        return self * Expr(symbolic.reciprocal(as_number(other)))

    def __rtruediv__(self, other: Value) -> Expr:
        return _numeric(other) / self

    def __floordiv__(self, other: Value) -> Expr:
        return floor(self / other)

    def __rfloordiv__(self, other: Value) -> Expr:
        return _numeric(other) // self

    def __mod__(self, other: Value) -> Expr:
        return _apply(sp.Mod, self, other)

    def __rmod__(self, other: Value) -> Expr:
        return _apply(sp.Mod, other, self)

    def __pow__(self, other: Value) -> Expr:
        return _apply(sp.Pow, self, other)

    def __rpow__(self, other: Value) -> Expr:
        return _apply(sp.Pow, other, self)

    def __neg__(self) -> Expr:
        return Expr(symbolic.negative(as_number(self)))

    def __pos__(self) -> Expr:
        return _numeric(self)

    def __abs__(self) -> Expr:
        return _apply(sp.Abs, self)

    __lt__ = _comparison(sp.Lt)
    __le__ = _comparison(sp.Le)
    __gt__ = _comparison(sp.Gt)
    __ge__ = _comparison(sp.Ge)
    __eq__ = _comparison(sp.Eq)  # type: ignore[assignment]
    __ne__ = _comparison(sp.Ne)  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __and__(self, other: Value) -> Expr:
        return Expr._chain(_logical(self, "Each side of &"), sp.And, _logical(other, "Each side of &"))

    def __rand__(self, other: Value) -> Expr:
        return _logical(other, "Each side of &") & self

    def __or__(self, other: Value) -> Expr:
        return Expr._chain(_logical(self, "Each side of |"), sp.Or, _logical(other, "Each side of |"))

    def __ror__(self, other: Value) -> Expr:
        return _logical(other, "Each side of |") | self

    def __invert__(self) -> Expr:
        return Expr(build(sp.Not, as_condition(self, "The operand of ~")))

    def __xor__(self, other: Value) -> NoReturn:
        raise ModelError("^ is not an operator of models. Write ** for a power, or != for an exclusive or.")

    __rxor__ = __xor__

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"Python cannot tell whether {display.brief(self.sympy)} is true: that depends on the model's state or "
            "parameters. Write & | ~ for and, or, not; (a < x) & (x < b) for a < x < b; rr.where for if; "
            "and rr.minimum, rr.maximum, rr.any_of, rr.all_of for min, max, any, all."
        )

    def __float__(self) -> NoReturn:
        raise ModelError(
            f"{display.brief(self.sympy)} is not a Python number. "
            "Use rr.exp, rr.log, rr.sqrt, rr.floor and rr.ceil in place of the math module's functions."
        )

    def __repr__(self) -> str:
        return display.text(self.sympy)

    def _repr_latex_(self) -> str:
        return f"${display.latex(self.sympy)}$"

    def __reduce__(self) -> tuple[Any, ...]:
        return Expr, (symbolic.for_pickle(self.sympy),)


def _wrap(value: Value, what: str) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, sp.Basic):
        return Expr(value)
    if type(value).__name__ in ("bool", "bool_"):  # Python's or NumPy's
        raise ModelError(
            f"{what} is the Python bool {value}, which does not depend on the state. On plain SymPy symbols == and "
            "!= give a bool: compare the model's own variables, or use sympy.Eq. For a constant, use sympy.true, "
            "sympy.false, 1 or 0."
        )
    if isinstance(value, numbers.Rational):
        return Expr(sp.Rational(int(value.numerator), int(value.denominator)))
    if isinstance(value, numbers.Real):
        return Expr(symbolic.number(float(value)))
    if isinstance(value, NewValue):
        raise ModelError(f"{what} is rr.{value}, which can only stand alone in a jump, as in {{x: rr.to(0)}}.")
    if isinstance(value, str):
        raise ModelError(f"{what} is the text {value!r}. Text is never parsed: build it from variables, as m[name].")
    raise ModelError(f"{what} must be a real number or an expression, not {reprlib.repr(value)}.")


def _numeric(value: Value, what: str = "An operand") -> Expr:
    expr = _wrap(value, what)
    return Expr(symbolic.indicator(expr.sympy)) if expr.is_condition else expr


def _logical(value: Value, what: str) -> Expr:
    expr = _wrap(value, what)
    if not expr.is_condition:
        raise ModelError(
            f"{what} must be a condition, but {display.brief(expr.sympy)} is a number. "
            "Compare it with something, and put each comparison in parentheses: (x >= 3) | (y >= 3)."
        )
    return expr


def as_number(value: Value, what: str = "An operand") -> Tree:
    """Convert user input to a numeric tree; a condition counts as 0 or 1. `what` starts the error message."""
    return _numeric(value, what).sympy


def as_condition(value: Value, what: str) -> Tree:
    """Convert user input to a condition. `what` starts the error message."""
    return _logical(value, what).sympy


def _apply(head: Any, *values: Value) -> Expr:
    return Expr(build(head, *map(as_number, values)))


def _extreme(head: Any, name: str, values: tuple[Value, ...]) -> Expr:
    if len(values) == 1 and isinstance(values[0], Iterable) and not isinstance(values[0], str):
        values = tuple(values[0])
    if not values:
        raise ModelError(f"{name} needs at least one value.")
    return _apply(head, *values)


def minimum(*values: Value) -> Expr:
    """The least of several values, or of one iterable of them."""
    return _extreme(symbolic.Minimum, "minimum", values)


def maximum(*values: Value) -> Expr:
    """The greatest of several values, or of one iterable of them."""
    return _extreme(symbolic.Maximum, "maximum", values)


def where(condition: Value, a: Value, b: Value) -> Expr:
    """`a` where the condition holds and `b` elsewhere. It is a condition if both are."""
    test = _logical(condition, "The first argument of where")
    yes, no = _wrap(a, "A branch of where"), _wrap(b, "A branch of where")
    if yes.is_condition and no.is_condition:
        return (test & yes) | (~test & no)
    return Expr(build(symbolic.Where, test.sympy, as_number(yes), as_number(no)))


def lookup(values: Iterable[Value], index: Value) -> Expr:
    """`values[index]`, for an index that depends on the state, as in `rate=rr.lookup([0, 2.0, 3.5], busy)`.

    The values are numbers or expressions. The bounds of the variables must keep the index a whole number from 0 to
    `len(values) - 1`, whatever the guards say, or the model raises a `ModelError`. To use the last value from there on,
    write `rr.minimum(index, len(values) - 1)`.
    """
    is_listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping | Set)
    items = [_wrap(value, "A value of lookup") for value in values] if is_listed else []
    if not items:
        raise ModelError(f"lookup takes a list of at least one value and then an index, not {reprlib.repr(values)}.")
    place, last = as_number(index, "The index of lookup"), len(items) - 1
    if place.is_Number:
        if not (place.is_Integer and 0 <= place <= last):
            raise ModelError(f"The index of lookup must be a whole number from 0 to {last}, not {display.text(place)}.")
        return items[int(place)]

    def is_below(border: int) -> Expr:
        return Expr(build(sp.Lt, place, (symbolic.LastIndex if border == last else sp.Integer)(border)))

    def among(first: int, end: int) -> Expr:
        middle = (first + end) // 2
        return items[first] if middle == first else where(is_below(middle), among(first, middle), among(middle, end))

    return among(0, len(items)) if last else where(is_below(0), items[0], items[0])


class NewValue:
    """What `to` returns."""

    def __init__(self, value: Expr) -> None:
        self.value = value

    def __repr__(self) -> str:
        return f"to({self.value})"


def to(value: Value) -> NewValue:
    """In a jump, set a variable to a value in place of changing it by one: `jump={x: rr.to(0)}`.

    The value may be an expression, which is computed in the state before the jump.
    """
    return NewValue(_numeric(value, "The argument of to"))


def exp(x: Value) -> Expr:
    """The exponential function."""
    return _apply(sp.exp, x)


def log(x: Value) -> Expr:
    """The natural logarithm."""
    return _apply(sp.log, x)


def sqrt(x: Value) -> Expr:
    """The square root."""
    return _apply(sp.Pow, x, symbolic.HALF)


def floor(x: Value) -> Expr:
    """The greatest whole number that is at most `x`."""
    return _apply(sp.floor, x)


def ceil(x: Value) -> Expr:
    """The least whole number that is at least `x`."""
    return _apply(sp.ceiling, x)


def _connect(head: Any, name: str, conditions: Iterable[Value]) -> Expr:
    if not isinstance(conditions, Iterable):
        raise ModelError(f"{name} takes an iterable of conditions, such as a list.")
    return Expr(symbolic.join(head, [as_condition(item, f"An item of {name}") for item in conditions]))


def any_of(conditions: Iterable[Value]) -> Expr:
    """True where at least one of the conditions holds; false if there are none."""
    return _connect(sp.Or, "any_of", conditions)


def all_of(conditions: Iterable[Value]) -> Expr:
    """True where every one of the conditions holds; true if there are none."""
    return _connect(sp.And, "all_of", conditions)
