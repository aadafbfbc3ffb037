"""What the parser makes of each rule of the grammar. It builds as it goes, so deep nesting costs no recursion."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import lark
from lark import Token

from ...errors import ModelError
from .. import terms
from ..network import Assignment, Branch, Constant, Expectation, Formula, Kind, Path, Question, Reward, Variable
from ..terms import Term, apply
from ..text import PlacedError, warn

_KINDS: dict[str | None, Kind] = {None: "int", "int": "int", "double": "real", "bool": "bool"}
_ARITIES = {"floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2, "min": None, "max": None}
_NESTED = "A nested property, or a calculation with properties, is not supported."

placing: ContextVar[Callable[[int], str]] = ContextVar("placing")
"""Gives the place of an offset in the text being parsed. One parser serves all texts."""


def _place(token: Token) -> str:
    return placing.get()(token.start_pos or 0)


class RawCommand(NamedTuple):
    """A command as written, before any renaming."""

    place: str
    line: int
    action: str
    guard: Term
    branches: Sequence[Branch]


class Module(NamedTuple):
    """A module as written."""

    place: str
    name: str
    variables: Sequence[Variable]
    commands: Sequence[RawCommand]


class Copy(NamedTuple):
    """A module that is another with some names changed."""

    place: str
    name: str
    original: str
    renamings: Sequence[tuple[str, str]]


class Rewards(NamedTuple):
    """A reward structure. Its name may be empty."""

    place: str
    name: str
    reward: Reward


class Process(NamedTuple):
    """A part of the `system` block: a "module", two processes in "parallel", or one to "relabel"."""

    op: str
    parts: tuple[Process, ...] = ()
    detail: Any = None


class Initial(NamedTuple):
    """The `init` block."""

    condition: Term


@dataclass(frozen=True, eq=False, slots=True)
class Asked(Term):
    """An operator of the property language. It is a property if it stands alone, and refused inside an expression."""

    question: Question | None = None


def _asked(question: Question, start_filter: Term | None = None) -> Asked:
    if start_filter is not None and start_filter.name != terms.label("init"):
        question = ModelError('A filter is not supported, other than over "init".')
    return Asked("refused", name=_NESTED, question=question)


def _guarded(guard: Term, value: Term) -> Term:
    return value if guard is terms.TRUE else apply("?", guard, value, terms.ZERO)


@lark.v_args(inline=True)
class Builder(lark.Transformer[Token, Any]):
    """Has a method for each rule and alias of grammar.lark."""

    def group(self, *items: Any) -> tuple[Any, ...]:
        return tuple(str(item) if isinstance(item, Token) else item for item in items)

    model = group

    def constant(self, kind: Token | None, name: Token, value: Term | None) -> Constant:
        return Constant(_place(name), str(name), _KINDS[kind and str(kind)], value)

    def real_constant(self, name: Token, value: Term | None) -> Constant:
        return Constant(_place(name), str(name), "real", value)

    def formula(self, name: Token, value: Term) -> Formula:
        return Formula(_place(name), str(name), value)

    def bounded(self, name: Token, low: Term, high: Term, initial: Term | None) -> Variable:
        return Variable(_place(name), str(name), "int", initial, low, high)

    def typed(self, name: Token, kind: Token, initial: Term | None) -> Variable:
        if kind not in ("int", "bool"):
            raise PlacedError(_place(kind), f"The type {str(kind)!r} is not supported. Use a range, 'int' or 'bool'.")
        return Variable(_place(name), str(name), _KINDS[str(kind)], initial)

    def module(self, name: Token, *items: Variable | RawCommand) -> Module:
        variables = [item for item in items if isinstance(item, Variable)]
        return Module(_place(name), str(name), variables, [item for item in items if isinstance(item, RawCommand)])

    def copy(self, name: Token, original: Token, *renamings: tuple[str, str]) -> Copy:
        return Copy(_place(name), str(name), str(original), renamings)

    def command(self, bracket: Token, action: Token | None, guard: Term, branches: Sequence[Branch]) -> RawCommand:
        return RawCommand(_place(bracket), bracket.line or 0, str(action or ""), guard, branches)

    def certain(self, update: Sequence[Assignment]) -> list[Branch]:
        return [Branch(terms.ONE, update)]

    def branch(self, rate: Term, update: Sequence[Assignment]) -> Branch:
        return Branch(rate, update)

    def assignment(self, primed: Token, value: Term) -> Assignment:
        return Assignment(primed[:-1], value)

    def rewards(self, keyword: Token, name: Token | None, *items: tuple[str | None, Term]) -> Rewards:
        running = apply("+", terms.ZERO, *(value for action, value in items if action is None))
        on_action = [(action, value) for action, value in items if action is not None]
        return Rewards(_place(keyword), (name or "")[1:-1], Reward(running, on_action))

    def state_reward(self, guard: Term, value: Term) -> tuple[None, Term]:
        return None, _guarded(guard, value)

    def action_reward(self, action: Token | None, guard: Term, value: Term) -> tuple[str, Term]:
        return str(action or ""), _guarded(guard, value)

    def initial(self, condition: Term) -> Initial:
        return Initial(condition)

    def system(self, process: Process) -> Process:
        return process

    def component(self, name: Token) -> Process:
        return Process("module", detail=str(name))

    def parallel(self, left: Process, right: Process) -> Process:
        return Process("parallel", (left, right))

    def interleave(self, left: Process, right: Process) -> Process:
        return Process("parallel", (left, right), ())

    def restrict(self, left: Process, actions: Sequence[str], right: Process) -> Process:
        return Process("parallel", (left, right), actions)

    def hide(self, process: Process, actions: Sequence[str]) -> Process:
        return Process("relabel", (process,), dict.fromkeys(actions, ""))

    def relabel(self, process: Process, *pairs: tuple[str, str]) -> Process:
        return Process("relabel", (process,), dict(pairs))

    def property(self, _: Token | None, term: Term) -> Question:
        if isinstance(term, Asked) and term.question is not None:
            return term.question
        if any(isinstance(part, Asked) for part in terms.walk(term)):
            return ModelError(_NESTED)
        return ModelError("A property with no P, S or R operator is not supported.")

    def probability(self, _: Token, __: Any, question: Question, start_filter: Term | None) -> Asked:
        return _asked(question, start_filter)

    def steady(self, _: Token, __: Any, condition: Term, start_filter: Term | None) -> Asked:
        return _asked(Expectation("long run", Reward(condition)), start_filter)

    def expectation(self, head: Token, name: Token | None, _: Any, path: Question, start_filter: Term | None) -> Asked:
        if isinstance(path, Expectation) and head.startswith("T"):
            path = path._replace(reward=Reward(terms.ONE))
        elif isinstance(path, Expectation) and name is not None:
            path = path._replace(reward=int(name) if name.isdigit() and len(name) < 10 else name.strip('"'))
        return _asked(path, start_filter)

    def filter(self, kind: Token, term: Term, states: Term | None) -> Asked:
        if kind not in ("state", "first", "min", "max", "avg", "sum", "forall", "exists"):
            return _asked(ModelError(f"The filter {str(kind)!r} is not supported."))
        return _asked(self.property(None, term), states or terms.TRUE)

    def quantified(self, text: Token) -> Asked:
        return _asked(ModelError(f"The operator {re.split(r'[^a-zA-Z]', text)[0]} is not supported."))

    def start_filter(self, states: Term) -> Term:
        return states

    def temporal(self, op: Token, times: tuple[Term | None, Term | None] | None, operand: Term) -> Question:
        return (
            self.until(terms.TRUE, times, operand) if op == "F" else ModelError(f"The operator {op} is not supported.")
        )

    def until(self, left: Term, times: tuple[Term | None, Term | None] | None, right: Term) -> Path:
        return Path(right, left, *times or ())

    def latest(self, time: Term) -> tuple[None, Term]:
        return None, time

    def earliest(self, time: Term) -> tuple[Term, None]:
        return time, None

    def exactly(self, time: Term) -> tuple[Term, Term]:
        return time, time

    def long_run(self) -> Expectation:
        return Expectation("long run", 1)

    def instant(self, time: Term) -> Expectation:
        return Expectation("instant", 1, time)

    def cumulative(self, time: Term) -> Expectation:
        return Expectation("cumulative", 1, time)

    def total(self) -> Exception:
        return ModelError("The total reward, C with no time bound, is not supported.")

    def reward_until(self, target: Term) -> Expectation:
        return Expectation("until", 1, target)

    def choice(self, test: Term, yes: Term, no: Term) -> Term:
        return apply("?", test, yes, no)

    def binary(self, left: Term, op: Token, right: Term) -> Term:
        return apply(str(op), left, right)

    def invert(self, operand: Term) -> Term:
        return apply("!", operand)

    def power(self, base: Term, _: Token, exponent: Term) -> Term:
        return apply("pow", base, exponent)

    def tower(self, base: Term, caret: Token, exponent: Term) -> Term:
        warn(_place(caret), "a^b^c is read as (a^b)^c, but PRISM's manual and its parser differ. Add parentheses.")
        return self.power(base, caret, exponent)

    def negative(self, operand: Term) -> Term:
        return apply("negative", operand)

    def number(self, text: Token) -> Term:
        return terms.number(float(text))

    def true(self) -> Term:
        return terms.TRUE

    def false(self) -> Term:
        return terms.FALSE

    def name(self, name: Token) -> Term:
        return terms.named(str(name))

    def call(self, head: Token, *operands: Term) -> Term:
        name, operands = (operands[0].name, operands[1:]) if head == "func" else (str(head), operands)
        if name not in _ARITIES:
            raise PlacedError(_place(head), f"There is no function {name!r}. Known functions: {', '.join(_ARITIES)}.")
        if len(operands) != (_ARITIES[name] or max(len(operands), 1)):
            cause = f"The function {name!r} takes {_ARITIES[name] or 'some'} arguments, not {len(operands)}."
            raise PlacedError(_place(head), cause)
        return apply(name, *operands)
