"""Opening an SBML file. Its XML is vetted first, as libSBML would expand entities and recurse without limit."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ...errors import ModelError
from .. import limits
from ..text import PlacedError, at, read_text

_LEVELS = (2, 3)
_INERT = ("listOf", "port", "id", "name", "metaIdRef", "unitRef")
"""How the elements and attributes of a package begin that change nothing by themselves: empty lists, and ports."""


def library() -> Any:
    """Return libSBML, or say how to get it."""
    try:
        import libsbml  # noqa: PLC0415 (an extra)
    except ImportError:
        raise ModelError("Reading SBML needs python-libsbml: pip install 'rarerust[sbml]'.") from None
    return libsbml


def open_document(path: Path) -> Any:
    """Return a document that has a model, and needs nothing beyond the core of SBML."""
    text = _declared_as_utf8(read_text(path))
    with at(path):
        _Vetting(path).run(text)
        document = library().readSBMLFromString(text)
        for error in map(document.getError, range(document.getNumErrors())):
            if error.isFatal() or (error.isError() and not _is_about_a_package(error)):
                detail = " ".join(error.getMessage().strip().splitlines()[-1].split())
                place = f"{path}, line {error.getLine()}, column {error.getColumn() + 1}"
                raise PlacedError(place, f"Not valid SBML ({error.getShortMessage()}). {detail}")
        if document.getLevel() not in _LEVELS:
            raise ModelError(f"SBML level {document.getLevel()} is not supported, only levels 2 and 3.")
        if document.getModel() is None:
            raise ModelError("The file has no model.")
    return document


def _is_about_a_package(error: Any) -> bool:
    """Those that could change the dynamics have been refused."""
    is_unknown = error.getErrorId() == library().RequiredPackagePresent
    return is_unknown or error.getPackage() not in ("", "core") or "The L3 package '" in error.getMessage()


def _declared_as_utf8(text: str) -> str:
    """The text is decoded already, so its declaration is replaced, without moving any line."""
    body = re.sub(r"\A\s*<\?xml\s[^>]*\?>", lambda match: "\n" * match[0].count("\n"), text)
    return f'<?xml version="1.0" encoding="UTF-8"?>{body}'


class _Vetting:
    def __init__(self, path: Path) -> None:
        self._path, self._children, self._required = path, [0], set[str]()
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.StartDoctypeDeclHandler = self._doctype

    def run(self, text: str) -> None:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            place = f"{self._path}, line {error.lineno}, column {error.offset + 1}"
            raise PlacedError(place, f"Syntax error in XML: {expat.ErrorString(error.code)}.") from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self._children) == 1:
            self._required = _required_packages(tag, attributes)
        for name in (tag, *attributes) if self._children[1:] else ():
            package, _, word = name.rpartition(" ")
            if package in self._required and not word.startswith(_INERT):
                short = re.sub(r".*/(\w+)/version\d+$", r"\1", package)
                raise ModelError(
                    f"The SBML package {short!r} is not supported, and line {self._parser.CurrentLineNumber} uses it."
                )
        self._children[-1] += 1
        self._children.append(0)
        limits.require(len(self._children), limits.NESTING, "The XML is nested {} levels deep")

    def _end(self, tag: str) -> None:
        count = self._children.pop()
        if tag.endswith(" apply"):
            limits.require(count - 1, limits.OPERANDS, "A MathML operator has {} operands")

    def _doctype(self, *_: object) -> None:
        raise ModelError("A DOCTYPE is not supported: SBML has none, and its entities could refer to other files.")


def _required_packages(tag: str, attributes: dict[str, str]) -> set[str]:
    """Return the namespaces that the root element marks as able to change the model's meaning."""
    if (name := tag.rpartition(" ")[2]) != "sbml":
        raise ModelError(f"This is not SBML: its root element is <{name}>.")
    marked = (key for key, value in attributes.items() if key.endswith(" required") and value.strip() in ("true", "1"))
    return {key.removesuffix(" required") for key in marked if not re.search("/(layout|render)/", key)}
