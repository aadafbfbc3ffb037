import math
import operator
import pickle
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import rarerust as rr
from rarerust.chain.lowering import lowered

MODEL = rr.Model("pair")
X, Y = MODEL.variable("x", low=None), MODEL.variable("y", low=None)
x, y = sympy.symbols("x y")


def value(expression, *state):
    graph = lowered(MODEL)
    return graph.evaluate(graph.lower(MODEL.as_number(expression, "it")), {}, state)


OPERATORS = ["+", "-", "*", "<", "<=", "==", "!=", ">=", ">"]
FORMULAS = st.recursive(
    st.sampled_from(["x", "y"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from(OPERATORS), inner | st.integers(-5, 5)),
        st.builds("({} {} {})".format, st.integers(-5, 5), st.sampled_from(OPERATORS), inner),
        st.builds("({} {} {})".format, inner, st.sampled_from(["//", "%"]), st.sampled_from([-3, 2, 49])),
        st.builds("({}**{})".format, inner, st.integers(0, 2)),
        st.builds("{}({})".format, st.sampled_from(["abs", "-"]), inner),
    ),
    max_leaves=6,
)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(FORMULAS, st.integers(-7, 7), st.integers(-7, 7))
def test_integer_formulas_agree_exactly_with_python(formula, a, b):
    expected = eval(formula, {"x": a, "y": b})
    assume(abs(expected) < 2**40)
    assert value(eval(formula, {"x": X, "y": Y}), a, b) == expected


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (rr.minimum(X, Y, 4), 3),
        (rr.maximum([X, Y, 4]), 5),
        (rr.where(X > Y, 1, X / 2), 1.5),
        (rr.where(X < Y, Y == 5, X == 0) & (X == 3), 1),
        (rr.exp(X) + rr.log(Y), math.exp(3) + math.log(5)),
        (rr.sqrt(X + 1) + rr.floor(Y / 2) + rr.ceil(Y / 2), 7),
        (2**X + X**-2 + Y**1.5, 8 + 1 / 9 + 5**1.5),
        (7 // X + 7 % X + 6 / X, 5),
        (rr.any_of([]), 0),
        (rr.all_of([]), 1),
        (rr.any_of(v > 4 for v in (X, Y)), 1),
        (rr.all_of(v > 4 for v in (X, Y)), 0),
        (~(X == 0) & ((X == 1) | (Y != 0)), 1),
        (np.float64(0.5) * X + np.int32(2) * Y + Fraction(1, 2), 12),
        (np.int64(3) <= X, 1),
        (x * Y + sympy.Rational(1, 2) * X, 16.5),
    ],
    ids=str,
)
def test_helpers_and_mixed_operands(expression, expected):
    assert isinstance(expression, rr.Expr)
    assert value(expression, 3, 5) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    "plain",
    [
        sympy.Piecewise((x, x > 1), (y, y > 0), (7, True)),
        sympy.Min(x, y) + 2 * sympy.Max(x, y, 1),
        sympy.Mod(x, 3) + sympy.Abs(y) + sympy.floor(x / 2) + sympy.ceiling(y / 3),
        sympy.Heaviside(x) + 3 * sympy.sign(y) + sympy.KroneckerDelta(x, y),
        sympy.binomial(x, 3) * sympy.pi,
        sympy.ITE(x > 0, y > 0, y < 0),
        sympy.Xor(x > 0, y > 0, x > y),
        sympy.Implies(x > 0, y > 0),
        sympy.Equivalent(x > 0, y > 0),
    ],
    ids=str,
)
def test_plain_sympy_means_what_sympy_says(plain):
    for a in (-2, 0, 1, 5):
        for b in (-4, 0, 5):
            expected = plain.subs({x: a, y: b})
            assert value(plain, a, b) == pytest.approx(float(expected if expected.is_number else bool(expected)))


def test_rounding_follows_what_was_written():
    assert value(X / 49 >= 1, 49, 0) == 1
    assert value(X / 49.0 + Y / 49 == 1, 20, 29) == 1
    assert value(1e-30 + (5 - X), 5, 0) == value(5 - X + 1e-30, 5, 0) == 1e-30
    headroom = pickle.loads(pickle.dumps(0.1 * (10 - X - Y)))
    assert [value(headroom, a, 10 - a) for a in range(11)] == [0] * 11


@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        (lambda: X > 1 and Y > 1, r"& \| ~"),
        (lambda: 0 < X < 3, r"\(a < x\) & \(x < b\)"),
        (lambda: min(X, 3), "rr.minimum"),
        (lambda: math.exp(X), "rr.exp"),
        (lambda: X ^ 2, r"\*\*"),
        (lambda: X >= 3 | Y >= 3, "parentheses"),
        (lambda: (x == 0) | (Y > 3), "Python bool"),
        (lambda: rr.where(np.True_, 1, 2), "Python bool"),
        (lambda: ~X, "must be a condition"),
        (lambda: X + "y", "never parsed"),
        (lambda: X * 1j, "real number"),
        (lambda: rr.minimum(), "at least one"),
        (lambda: rr.any_of(X > 1), "iterable"),
        (lambda: value(sympy.sin(x)), "sin is not supported"),
        (lambda: value(sympy.binomial(x, y)), "lower argument"),
        (lambda: value(sympy.And(x, y > 1)), "must be a condition"),
    ],
)
def test_mistakes_come_with_a_hint(mistake, hint):
    with pytest.raises(rr.ModelError, match=hint):
        mistake()


def test_long_chains_need_no_recursion():
    clauses = reduce(operator.or_, [2 * i == X for i in range(2000)])
    prepended = reduce(lambda total, i: i * X + total, range(2000), Y)
    table = reduce(lambda rest, i: rr.where(i == X, i * i, rest), range(2000), -1)
    assert [value(clauses, a, 0) for a in (3997, 3998)] == [0, 1]
    assert value(prepended, 1, 1) == 1 + sum(range(2000))
    assert value(pickle.loads(pickle.dumps(table)), 12, 0) == 144


def test_expressions_print_as_written():
    assert str((X - 2 * (Y + 1) == 0) | ~(X / 3 > 0.1)) == "(x - 2*(y + 1) == 0) | (~(x/3 > 0.1))"
