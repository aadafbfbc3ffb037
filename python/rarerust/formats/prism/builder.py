"""What the parser makes of each rule of the grammar. It builds as it goes, so deep nesting costs no recursion."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import lark
from lark import Token

from ...errors import ModelError
from .. import terms
from ..network import (
    Assignment,
    Branch,
    Constant,
    Expectation,
    Filter,
    Formula,
    Kind,
    Opposite,
    Path,
    Question,
    Reward,
    Variable,
    temporal,
)
from ..terms import Term, apply
from ..text import PlacedError, warn

_KINDS: dict[str | None, Kind] = {None: "int", "int": "int", "double": "real", "bool": "bool"}
_ARITIES = {"floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2, "min": None, "max": None}
_NESTED = "A nested property, or a calculation with properties, is not supported."
_FILTERS = {way: way for way in ("first", "min", "max", "avg", "sum")} | dict.fromkeys(
    ("state", "forall", "exists"), "state"
)
_ALWAYS = Path(terms.TRUE)
"""The bounds of an operator that has none."""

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


@dataclass(frozen=True, eq=False, slots=True)
class Temporal(Asked):
    """A path formula, with its operator's letter."""

    letter: str = ""


_StartFilter: TypeAlias = tuple[Term, str] | None


def _asked(question: Question, start: _StartFilter = None) -> Asked:
    return Asked("refused", name=_NESTED, question=question if start is None else Filter(question, *start))


def _temporal(op: Token, left: Term, bounds: Path | None, right: Term) -> Temporal:
    letter = unicodedata.normalize("NFKC", op)
    question = temporal(letter, left, right, bounds or _ALWAYS)
    if letter == "X" and bounds:
        question = ModelError("A bound on the operator X is not supported.")
    return Temporal(
        "refused", (left, right), "A temporal operator belongs inside a P.", question=question, letter=letter
    )


def _path_question(path: Term) -> Question:
    if path.op == "!" and isinstance(path.operands[0], Temporal):
        return Opposite(_path_question(path.operands[0]))
    letters = [part.letter for part in terms.walk(path) if isinstance(part, Temporal)]
    if not letters:
        return Path(path, latest=terms.ZERO)
    if isinstance(path, Temporal) and len(letters) == 1 and path.question is not None:
        return path.question
    return ModelError(f"Nested or combined temporal operators ({', '.join(letters[:5])}) are not supported.")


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
        if isinstance(term, Asked) and not isinstance(term, Temporal) and term.question is not None:
            return term.question
        if term.op == "-" and terms.same(term.operands[0], terms.ONE) and isinstance(term.operands[1], Asked):
            return Opposite(self.property(None, term.operands[1]))
        if any(isinstance(part, Asked) for part in terms.walk(term)):
            return ModelError(_NESTED)
        return ModelError("A property with no P, S or R operator is not supported.")

    def probability(self, _: Token, __: Any, path: Term, start: _StartFilter) -> Asked:
        return _asked(_path_question(path), start)

    def steady(self, _: Token, __: Any, condition: Term, start: _StartFilter) -> Asked:
        return _asked(Expectation("long run", Reward(condition)), start)

    def expectation(self, head: Token, name: Token | None, _: Any, path: Question, start: _StartFilter) -> Asked:
        if isinstance(path, Expectation) and head.startswith("T"):
            path = path._replace(reward=Reward(terms.ONE))
        elif isinstance(path, Expectation) and name is not None:
            path = path._replace(reward=int(name) if name.isdigit() and len(name) < 10 else name.strip('"'))
        return _asked(path, start)

    def filter(self, kind: Token, term: Term, states: Term | None) -> Asked:
        if kind not in _FILTERS:
            return _asked(ModelError(f"The filter {str(kind)!r} is not supported."))
        return _asked(self.property(None, term), (states or terms.TRUE, _FILTERS[str(kind)]))

    def quantified(self, text: Token) -> Asked:
        return _asked(ModelError(f"The operator {re.split(r'[^a-zA-Z]', text)[0]} is not supported."))

    def start_filter(self, states: Term, *extremes: Token) -> _StartFilter:
        return states, str(extremes[0]) if len(extremes) == 1 else "state"

    def prefix(self, op: Token, bounds: Path | None, operand: Term) -> Temporal:
        return _temporal(op, terms.TRUE, bounds, operand)

    def infix(self, left: Term, op: Token, bounds: Path | None, right: Term) -> Temporal:
        return _temporal(op, left, bounds, right)

    def bound(self, order: Token, time: Term) -> Path:
        earliest, latest = (None, time) if "<" in order else (time, None)
        return Path(terms.TRUE, terms.TRUE, earliest, latest, (order == ">", order == "<"))

    def exactly(self, time: Term) -> Path:
        return self.between(time, time)

    def between(self, earliest: Term, latest: Term) -> Path:
        return _ALWAYS._replace(earliest=earliest, latest=latest)

    def long_run(self) -> Expectation:
        return Expectation("long run", 1)

    def instant(self, time: Term) -> Expectation:
        return Expectation("instant", 1, time)

    def cumulative(self, time: Term) -> Expectation:
        return Expectation("cumulative", 1, time)

    def total(self) -> Expectation:
        return Expectation("total", 1)

    def reward_until(self, path: Term) -> Question:
        question = _path_question(path)
        is_plain = isinstance(question, Path) and isinstance(path, Temporal) and path.letter == "F"
        if is_plain and isinstance(question, Path) and not (question.earliest or question.latest):
            return Expectation("until", 1, question.right)
        return ModelError("A reward until a path formula other than a plain F is not supported.")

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
