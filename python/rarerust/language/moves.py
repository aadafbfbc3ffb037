"""From what the user wrote to a transition or a clock that is known to be valid."""

import math
import numbers
import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from ..errors import ModelError, suggest
from . import display, naming
from .arithmetic import ExpressionGraph
from .declarations import Clock, Declarations, Transition, counter_value, require_stepwise
from .delays import Delay
from .expressions import Expr, NewValue, Value
from .lookups import check_lookups, trees_of
from .symbolic import Tree

_KINDS = ("failure", "repair")
_MOST_REACTANTS = 100
"""Of one species. The number of ways to choose many more would overflow before it is divided."""


def transition(
    model: Declarations, name: str, rate: Value, jump: Mapping[Any, Value], when: Value, kind: str | None
) -> Transition:
    """Return a transition of a model, without entering it."""
    owner = _owner("transition", name, kind)
    rate = model.as_number(rate, f"The rate of {owner}")
    made = Transition(name, rate, _changes(model, jump, owner), _guard(model, when, owner), kind)
    fluids = {fluid.symbol.sympy for fluid in model.fluids}
    for part in (made.rate, *made.jump.values()) if fluids else ():
        require_stepwise(part, fluids, f"The rate or jump of {owner}")
    check_lookups(model, trees_of(made), model.parameters)
    check_constants(model, made)
    if jump and all(map(_is_plain_zero, jump.values())):
        naming.warn(
            f"Transition {name!r} changes nothing, so it never fires. "
            "A jump gives changes, not new values: to set x to 0, write {x: rr.to(0)}."
        )
    return made


def clock(
    model: Declarations,
    name: str,
    delay: Delay,
    jump: Mapping[Any, Value],
    when: Value,
    *,
    resume: bool,
    kind: str | None,
) -> Clock:
    """Return a clock of a model, without entering it."""
    owner = _owner("clock", name, kind)
    if not isinstance(delay, Delay):
        raise ModelError(f"The delay of {owner} must be a law such as rr.delays.fixed(1), not {reprlib.repr(delay)}.")
    if not isinstance(resume, bool):
        raise ModelError(f"The argument 'resume' of {owner} must be True or False, not {reprlib.repr(resume)}.")
    trees = {role: model.as_constant(x, f"The argument {role!r} of {owner}") for role, x in delay.arguments.items()}
    guard = _guard(model, when, owner)
    made = Clock(name, Delay(delay.name, trees), _changes(model, jump, owner), guard, resume, kind)
    check_lookups(model, trees_of(made), model.parameters)
    made.law(ExpressionGraph(model.leaves), model.parameters)
    _check_jump(model, made, owner)
    return made


def mass_action(
    model: Declarations, name: str, reactants: Any, products: Any, rate: Value, when: Value
) -> tuple[Expr, dict[Expr, int]]:
    """Return the rate and the jump of a reaction."""
    owner = f"reaction {naming.valid(name, 'reaction')!r}"
    used, made = _counts(model, reactants, f"reactants of {owner}"), _counts(model, products, f"products of {owner}")
    constant = model.as_number(rate, f"The rate of {owner}")
    _check_rate(model, constant, _guard(model, when, owner), f"Reaction {name!r}")
    if max(used.values(), default=0) > _MOST_REACTANTS:
        raise ModelError(f"Reaction {name!r} has more than {_MOST_REACTANTS} reactants of one species.")
    total = Expr(constant)
    for species, count in used.items():
        total = total * math.prod(Expr(species) - taken for taken in range(count)) / math.factorial(count)
    jump = {Expr(x): made[x] - used[x] for x in [*used, *(x for x in made if x not in used)] if made[x] != used[x]}
    if not jump:
        naming.warn(f"Reaction {name!r} has the same products as reactants, so it never fires. Correct or remove it.")
    return total, jump


def _counts(model: Declarations, side: Any, what: str) -> Counter[Tree]:
    is_list = isinstance(side, Iterable) and not isinstance(side, str)
    pairs = side.items() if isinstance(side, Mapping) else [(each, 1) for each in (side if is_list else [side])]
    counts = Counter[Tree]()
    for species, count in pairs:
        symbol = model.as_number(species, f"One of the {what}") if species is not None else sympy.nan
        if model.leaves.get(symbol, ("expression", 0))[0] != "variable":
            raise ModelError(
                f"The {what} must be variables, as in [a, a, b] or {{a: 2, b: 1}}, or [] for none, "
                f"not {reprlib.repr(species)}."
            )
        if not isinstance(count, numbers.Real) or not (count >= 0 and float(count).is_integer()):  # type: ignore[operator]
            raise ModelError(
                f"The count of {symbol.name!r} in the {what} must be a whole number and not negative, "
                f"not {reprlib.repr(count)}."
            )
        counts[symbol] += int(float(count))
    return counts


def check_constants(model: Declarations, move: Transition) -> None:
    """Refuse a rate or a jump that is wrong in every state, unless a guard may be there to protect it."""
    _check_rate(model, move.rate, move.when, f"Transition {move.name!r}")
    _check_jump(model, move, f"transition {move.name!r}")


def _owner(word: str, name: str, kind: str | None) -> str:
    """Check the name and the kind, and return the words for the move in a message."""
    naming.valid(name, word)
    if kind is not None and not (isinstance(kind, str) and kind in _KINDS):
        raise ModelError(f"{word.capitalize()} {name!r} has the unknown kind {kind!r}.{suggest(kind, _KINDS)}")
    return f"{word} {name!r}"


def _guard(model: Declarations, when: Value, owner: str) -> Tree:
    return sympy.true if when is None else model.as_condition(when, f"The guard of {owner}")


def _changes(model: Declarations, jump: Mapping[Any, Value], owner: str) -> dict[int, Tree]:
    what = f"The jump of {owner}"
    if not isinstance(jump, Mapping):
        raise ModelError(f"{what} must map variables to their changes, as in {{x: +1}}, not {reprlib.repr(jump)}.")
    changes = {}
    for key, given in jump.items():
        symbol = model.as_number(key, f"A key in the jump of {owner}")
        kind, index = model.leaves.get(symbol, ("expression", 0))
        if kind != "variable":
            raise ModelError(f"{what} can change only variables, not the {kind} {display.brief(symbol)}.")
        if index in changes:
            raise ModelError(f"{what} changes {symbol.name!r} twice.")
        if isinstance(given, NewValue) and given.value.sympy.is_Number:
            counter_value(float(given.value.sympy), f"The new value of {symbol.name!r} in {owner}")
        change = given.value - Expr(symbol) if isinstance(given, NewValue) else given
        changes[index] = model.as_number(change, f"The change of {symbol.name!r} in {owner}")
    return changes


def _check_rate(model: Declarations, tree: Tree, guard: Tree, owner: str) -> None:
    if (rate := _known_value(model, tree, guard)) is not None and not 0 <= rate < math.inf:
        raise ModelError(f"{owner} has the rate {display.number(rate)}. A rate must be finite and not negative.")


def _check_jump(model: Declarations, move: Transition | Clock, owner: str) -> None:
    for index, tree in move.jump.items():
        if (change := _known_value(model, tree, move.when)) is not None:
            counter_value(change, f"The change of {model.variable_at(index).name!r} in {owner}")


def _known_value(model: Declarations, tree: Tree, guard: Tree) -> float | None:
    return model.value_if_constant(tree, {}) if tree.is_Number or guard is sympy.true else None


def _is_plain_zero(change: Value) -> bool:
    """A zero that is an expression was computed, as when one model is made from another, and is no slip."""
    return isinstance(change, numbers.Real) and change == 0
