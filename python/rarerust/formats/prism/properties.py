"""PRISM properties. Each is parsed on its own, so that one which is not understood leaves the others usable."""

import re
from collections.abc import Iterator
from pathlib import Path

from ...errors import ModelError
from ..network import Constant, Formula, Property, Question, Sheet
from ..text import PlacedError, read_text
from .syntax import Source

_PIECE = re.compile(r'"[^"\n]*"|\w+|\S')
_DECLARATION = re.compile(r"(const|label|formula|rate|prob)\b")
_NAME = re.compile(r'"([^"\n]+)"\s*:')
_TEMPORAL = re.compile(r'"[^"\n]*"|(\b[FGXUWR]\b)(?=\s*(?:[\w("!\[]|[<>]=?\s*[\w.]+\s+(?!U\b)[\w("!]))')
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
    try:
        question: Question = source.parse("statement", start, end)
    except PlacedError as error:
        operators = [op for op in _TEMPORAL.findall(source.text, start, end) if op]
        if len(operators) > 1:
            return ModelError(f"Nested temporal operators ({', '.join(operators[:5])}) are not supported.")
        if operators in (["W"], ["R"]):
            return ModelError(f"The operator {operators[0]} is not supported.")
        return error
    return question
