"""Parsing PRISM text, with errors that say where and what was expected."""

import bisect
import re
from functools import cache
from importlib.resources import files
from itertools import accumulate, islice
from typing import Any

import lark

from .. import limits
from ..text import PlacedError, at
from .builder import Builder, placing

_COMMENT = re.compile(r'"[^"\n]*"|(//[^\n]*|/\*.*?(?:\*/|\Z))', re.DOTALL)
_TOKEN = re.compile(r"\w+|\S")
_WORDS = {
    "$END": "the end",
    "NAME": "a name",
    "NUMBER": "a number",
    "QUOTED": "a name in double quotes",
    "PRIMED": "a variable with a prime",
    "MODEL_TYPE": "'ctmc'",
    "PREFIX": "'F'",
    "INFIX": "'U'",
}
_EXPRESSION = {"NUMBER", "NAME", "QUOTED", "TRUE", "FALSE", "FUNCTION", "LPAR", "MINUS", "BANG", "FILTER"}
_EXPRESSION |= {"PROBABILITY", "STEADY", "REWARD", "QUANTIFIER", "PROPERTY_NAME", "PREFIX"}
_OPERATORS = {"+", "-", "*", "/", "^", "<", "<=", ">", ">=", "=", "!=", "&", "|", "=>", "<=>", "?"}


class Misparse(PlacedError):
    """A syntax error, so far into the text."""

    offset = 0


class Source:
    """A text with its comments blanked out, and the places in it."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self.text = _COMMENT.sub(lambda match: re.sub(".", " ", match[0]) if match[1] else match[0], text)
        self._lines = [0, *(match.end() for match in re.finditer("\n", text))]
        with at(name):
            _check_size(self.text)

    def line(self, offset: int) -> int:
        """Return the number of the line of a character."""
        return bisect.bisect_right(self._lines, offset)

    def place(self, offset: int) -> str:
        """Return the file, line and column of a character."""
        line = self.line(offset)
        return f"{self.name}, line {line}, column {offset - self._lines[line - 1] + 1}"

    def parse(self, rule: str, start: int = 0, end: int | None = None, marked: str | None = None) -> Any:
        """Parse a "model", a "statement" or an "expression". `marked` is its text with temporal operators circled."""
        text, previous = self.text[start:end], placing.set(lambda offset: self.place(start + offset))
        try:
            return _parser().parse(marked or text, rule)
        except lark.UnexpectedInput as error:
            at_end = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
            offset = len(text.rstrip()) if at_end else error.pos_in_stream or 0
            found = re.match(r"\w{1,40}|\S", text[offset:])
            cause = f"Syntax error: expected {_expected(error)}, but found {repr(found[0]) if found else 'the end'}."
            misparse = Misparse(self.place(start + offset), cause)
            misparse.offset = offset
            raise misparse from None
        finally:
            placing.reset(previous)


def _check_size(text: str) -> None:
    """Refuse in a moment what would take minutes to parse."""
    count = sum(1 for _ in islice(_TOKEN.finditer(text), limits.TOKENS + 1))
    limits.require(count, limits.TOKENS, "The text has {} words and signs")
    depths = accumulate(1 if sign == "(" else -1 for sign in re.findall("[()]", text))
    limits.require(max(depths, default=0), limits.PARENTHESES, "Parentheses are nested {} levels deep")


def _expected(error: Any) -> str:
    """The parser's own set is too wide, as LALR merges states, so each terminal is tried."""
    accepted, words = set(error.interactive_parser.accepts()), []
    if {"NUMBER", "LPAR"} <= accepted:
        accepted, words = accepted - _EXPRESSION, ["an expression"]
    literal = {name: _parser().get_terminal(name).pattern.value for name in accepted - _WORDS.keys()}
    if {"&", "+"} <= set(literal.values()):
        literal = {name: text for name, text in literal.items() if text not in _OPERATORS}
        words.append("an operator")
    words = [*sorted(map(repr, literal.values())), *(_WORDS[name] for name in sorted(accepted & _WORDS.keys())), *words]
    return " or ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


@cache
def _parser() -> lark.Lark:
    grammar = files(__package__).joinpath("grammar.lark").read_text("utf-8")
    return lark.Lark(grammar, parser="lalr", start=["model", "statement", "expression"], transformer=Builder())
