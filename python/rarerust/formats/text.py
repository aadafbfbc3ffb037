"""The text of a model file, however it was saved, and errors and warnings that say where in it they arose."""

import codecs
import inspect
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import ModelError
from . import limits

_WIDE_ENCODINGS = {  # UTF-32 comes first, as one of its marks begins like one of UTF-16
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_END_OF_FILE = "\x1a"
_PACKAGE = __name__.partition(".")[0]


class PlacedError(ModelError):
    """An error whose message begins with its place in a file."""

    def __str__(self) -> str:
        return ": ".join(self.args)


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put a place before the errors of a block, unless they have one."""
    try:
        yield
    except PlacedError:
        raise
    except ModelError as error:
        raise PlacedError(str(place), str(error)) from None
    except RecursionError:
        raise PlacedError(str(place), "This is nested too deeply to read.") from None


def warn(place: str, message: str) -> None:
    """Warn of something in a file, on behalf of the line that called the library."""
    packages = [frame.f_globals.get("__package__") or "" for frame, _ in traceback.walk_stack(inspect.currentframe())]
    outermost = max(level for level, name in enumerate(packages, 1) if name.partition(".")[0] == _PACKAGE)
    warnings.warn(f"{place}: {message}", stacklevel=outermost + 1)


def marked_encoding(data: bytes) -> str | None:
    """Return UTF-16 or UTF-32, if the data begin with its byte-order mark."""
    return next((name for name, marks in _WIDE_ENCODINGS.items() if data.startswith(marks)), None)


def read_text(path: Path) -> str:
    """Return a file's text, with plain line ends."""
    with at(path), path.open("rb") as file:
        data = file.read(limits.BYTES + 1)
        limits.require(len(data), limits.BYTES, "The file has {} bytes")
        text = _decode(data).lstrip("\ufeff").rstrip(_END_OF_FILE)
        if "\0" in text:
            raise ModelError("This is a binary file, not text. If it is compressed, unpack it first.")
        return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    """The names in these formats are ASCII or UTF-8, so a wrong guess at a code page harms only comments."""
    unmarked = {(True, False): "utf-16-be", (False, True): "utf-16-le"}.get((data[:1] == b"\0", data[1:2] == b"\0"))
    if wide := marked_encoding(data) or unmarked:
        return data.decode(wide, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
