"""The statements of a Galileo file, in the dialects of Storm and DFTCalc."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ...errors import ModelError, suggest
from .. import limits, terms
from ..network import Constant
from ..terms import Term
from ..text import PlacedError, at, read_text

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(
    r'(?P<blank>\s+|//[^\n]*|/\*.*?\*/)|;|"[^"\n]*"|(?:[^\s;"/=]|/(?![/*])|[^\S\n]*=[^\S\n]*)+|.', re.DOTALL
)
_KINDS = {kind: kind for kind in ("and", "or", "seq", "mutex", "fdep")} | {"sand": "seq"}
_KINDS |= dict.fromkeys(("wsp", "csp", "hsp", "spare"), "spare")
_KINDS |= {kind + end: kind for kind in ("pand", "por") for end in ("", "<=", "-inc")}
_ATTRIBUTES = ["lambda", "dorm", "repair", "phases", "interval", "prob", "res", "cov", "repl"]
_ATTRIBUTES += ["shape", "rate", "mean", "stddev"]


class Event(NamedTuple):
    """A basic event."""

    place: str
    attributes: Mapping[str, Term]


class Gate(NamedTuple):
    """Also a dependency, a restriction or an inspection.

    `size` is the failures that a vote needs, or the stages of an inspection, where 0 is a fixed period. `number` is
    an inspection's rate or period, or the probability of a `pdep`.
    """

    place: str
    kind: str
    keyword: str
    children: Sequence[str]
    size: int = 0
    number: Term | None = None


@dataclass
class File:
    """All that a file says."""

    place: str
    top: tuple[str, str] | None = None
    """Its place and its name."""
    nodes: dict[str, Event | Gate] = field(default_factory=dict)
    constants: list[Constant] = field(default_factory=list)


def parse(path: Path) -> File:
    """Read a file, without looking up any name."""
    file = File(str(path))
    for place, (head, *rest) in _statements(path):
        with at(place):
            if head.lower() in ("toplevel", "param"):
                _declaration(file, place, head.lower(), rest)
            elif (name := _name(head)) in file.nodes:
                raise ModelError(f"The name {name!r} is declared twice.")
            elif not rest:
                raise ModelError(f"{name!r} needs a gate and its children, or attributes such as lambda=1e-4.")
            else:
                is_event = "=" in rest[0] and rest[0].lower() not in _KINDS and not rest[0].lower().startswith("pdep=")
                file.nodes[name] = Event(place, _attributes(rest)) if is_event else _gate(place, rest)
    return file


def _statements(path: Path) -> Iterator[tuple[str, list[str]]]:
    """The last may lack its semicolon."""
    line, place, words, count = 1, "", list[str](), 0
    for token in _TOKEN.finditer(read_text(path) + "\n;"):
        if token[0] == ";" and words:
            yield place, words
            words = []
        elif token["blank"] is None and token[0] != ";":
            place, count = place if words else f"{path}, line {line}", count + 1
            with at(place):
                limits.require(count, limits.TOKENS, "The text has {} words and signs")
                if token[0] in ('"', "/"):
                    raise ModelError(f"Syntax error: a {'comment' if token[0] == '/' else 'quotation'} is not closed.")
            words += [token[0]] if token[0][0] == '"' else re.sub(r"(?<!<)\s*=\s*", "=", token[0]).split()
        line += token[0].count("\n")


def _declaration(file: File, place: str, keyword: str, rest: Sequence[str]) -> None:
    if len(rest) != 1:
        raise ModelError(f"Syntax error: {keyword!r} takes one name, and then a semicolon.")
    if keyword == "param":
        file.constants.append(Constant(place, _name(rest[0]), "real", None))
    elif file.top is not None:
        raise ModelError("There are two 'toplevel' statements.")
    else:
        file.top = place, _name(rest[0])


def _name(word: str) -> str:
    if not (name := word.strip('"')) or (name == word and "=" in name):
        raise ModelError(f"Syntax error: expected a name, but found {word[:40]!r}. Is a semicolon missing?")
    return name


def _gate(place: str, words: Sequence[str]) -> Gate:
    keyword, children = words[0].lower(), [_name(word) for word in words[1:]]
    if vote := re.fullmatch(r"([0-9]{1,9})of([0-9]{1,9})|vot([0-9]{1,9})", keyword):
        count, total = int(vote[1] or vote[3]), int(vote[2] or len(children))
        if total != len(children) or not 0 < count <= total:
            raise ModelError(f"The vote {keyword!r} does not fit its {len(children)} children.")
        return Gate(place, "vote", keyword, children, count)
    if inspection := re.fullmatch(rf"([0-9]{{0,4}})insp({_NUMBER})", keyword):
        return Gate(place, "inspection", keyword, children, int(inspection[1] or 0), _value(inspection[2]))
    if keyword.startswith("pdep="):
        return Gate(place, "fdep", "pdep", children, number=_value(words[0][5:]))
    if keyword not in _KINDS:
        known = ["and", "or", "2of3", "wsp", "csp", "hsp", "pand", "por", "seq", "mutex", "fdep", "pdep=p", "2insp4"]
        raise ModelError(f"The gate {words[0][:40]!r} is not supported.{suggest(keyword, known)}")
    return Gate(place, _KINDS[keyword], keyword, children)


def _attributes(words: Sequence[str]) -> dict[str, Term]:
    attributes = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not equals:
            raise ModelError(f"Syntax error: expected NAME=VALUE, but found {word[:40]!r}. Is a semicolon missing?")
        if (name := name.lower()) not in _ATTRIBUTES:
            raise ModelError(f"The attribute {name[:40]!r} is not supported.{suggest(name, _ATTRIBUTES)}")
        if name in attributes:
            raise ModelError(f"The attribute {name!r} is given twice.")
        attributes[name] = _value(text)
    return attributes


def _value(text: str) -> Term:
    """A number, or arithmetic on the file's parameters."""
    if re.fullmatch(f"[-+]?{_NUMBER}", text):
        return terms.number(float(text))
    from ..prism.syntax import Source  # noqa: PLC0415 (Lark is slow to import)

    try:
        term: Term = Source("", text).parse("expression")
    except PlacedError:
        raise ModelError(f"Syntax error: {text[:40]!r} is neither a number nor an expression without spaces.") from None
    return term
