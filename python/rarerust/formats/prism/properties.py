"""PRISM properties. Each is parsed on its own, so that one which is not understood leaves the others usable."""

import re
from collections.abc import Iterator
from itertools import combinations, islice
from pathlib import Path

from ...errors import ModelError
from ..network import Constant, Formula, Property, Question, Sheet
from ..text import PlacedError, read_text
from .syntax import Misparse, Source

_PIECE = re.compile(r'"[^"\n]*"|\w+|\S')
_DECLARATION = re.compile(r"(const|label|formula|rate|prob)\b")
_NAME = re.compile(r'"([^"\n]+)"\s*:')
_LETTER = re.compile(r'"[^"\n]*"|\b([FGXUWR])\b')
_AFTER_A_NAME = re.compile(r"\s*(?:[\])}&|+*/?:,;{^]|!=|=\s*\?|=>|<=>|\Z)")
_OPERAND = re.compile(r'\s*(?:[("!\[]|(?![UWR]\b)\w)')
_MOST_READINGS = 200
_UNSUPPORTED = {
    r"\b[FGUWRC]\s*(?:\^\s*)?\{[^\]]*\}\s*[<>\[](?![^\[\]]*\[)|\b[FGUWRC]\s*\^\s*\{": "A bound on a reward",
    r"\|\|": "A conditional probability",
    r"<<": "A coalition of players",
    r"\}\s*/\s*\{": "A ratio of rewards",
    r"\bquantile\s*\(": "A quantile",
    r"\bHOA\b": "An automaton as a property",
}
"""Valid in PRISM or Storm, and not in the grammar."""
_DEPTHS = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


def gather(path: Path | None, text: str | None) -> Sheet:
    """Read a file, a text or both. The text's properties replace the file's, and may use its constants and labels."""
    sheet = Sheet()
    if path is not None:
        _add(Source(str(path), read_text(path)), sheet)
    if text is not None:
        sheet.properties.clear()
        _add(Source("The property text", text), sheet)
        if not sheet.properties:
            raise ModelError("The property text has no property. One looks like 'P=? [ F<=10 x>9 ]'.")
    return sheet


def _add(source: Source, sheet: Sheet) -> None:
    """A property with no name is called after its position."""
    for start, end in _statements(source.text):
        if _DECLARATION.match(source.text, start):
            declaration = source.parse("statement", start, end)
            if isinstance(declaration, Constant):
                sheet.constants.append(declaration)
                continue
            if isinstance(declaration, Formula):
                sheet.formulas.append(declaration)
                continue
        given = _NAME.match(source.text, start)
        title = given[1] if given else f"property_{len(sheet.properties) + 1}"
        sheet.properties.append(Property(source.place(start), title, _question(source, start, end)))


def _statements(text: str) -> Iterator[tuple[int, int]]:
    """A statement ends at a semicolon or, as older files have none, at a line break between two operands."""
    start, end, depth = None, 0, 0
    for piece in _PIECE.finditer(text):
        breaks = depth <= 0 and "\n" in text[end : piece.start()] and re.match(r'[\w"(!]', piece[0])
        if (
            start is not None
            and breaks
            and re.match(r'[\w")\]]', text[end - 1])
            and not _DECLARATION.match(text, start)
        ):
            yield start, end
            start, depth = None, 0
        if piece[0] == ";":
            if start is not None:
                yield start, piece.end()
            start, depth = None, 0
        elif start is None:
            start = piece.start()
        end, depth = piece.end(), depth + _DEPTHS.get(piece[0], 0)
    if start is not None:
        yield start, end


def _question(source: Source, start: int, end: int) -> Question:
    text, errors = source.text[start:end], list[Misparse]()
    for operators in islice(_readings(text), _MOST_READINGS):
        marked = "".join(chr(ord(c) - ord("A") + ord("Ⓐ")) if i in operators else c for i, c in enumerate(text))
        try:
            question: Question = source.parse("statement", start, end, marked)
        except Misparse as error:
            errors.append(error)
        except PlacedError as error:
            return error
        else:
            return question
    known = (words for pattern, words in _UNSUPPORTED.items() if re.search(pattern, text))
    return (
        ModelError(f"{words} is not supported.")
        if (words := next(known, None))
        else max(errors, key=lambda e: e.offset)
    )


def _readings(text: str) -> Iterator[set[int]]:
    """Yield the places of the temporal operators, as few as may be. Species are often called F, G, R, U, W or X."""
    sure, unsure = list[int](), list[int]()
    for letter in _LETTER.finditer(text):
        if letter[1] and not _AFTER_A_NAME.match(text, letter.end()):
            is_prefix = (
                letter[1] in "FGX"
                and _OPERAND.match(text, letter.end())
                and text[: letter.start()].rstrip()[-1:] in "[("
            )
            (sure if is_prefix else unsure).append(letter.start())
    for count in [*range(not sure, len(unsure) + 1), 0]:
        yield from ({*sure, *chosen} for chosen in combinations(unsure, count))
