"""Models from files. A file's extension picks one of the registered readers."""

import os
import reprlib
import stat
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import ModelError, OptionError, PluginError, RarerustError
from ..formats import PRISM_TYPES
from ..formats.questions import with_sheet
from ..language.model import Model
from .registry import Entry, registry

_PROPERTY_TYPES = (".props", ".csl")


def load(
    path: str | os.PathLike[str],
    parameters: Mapping[str, Any] | None = None,
    *,
    properties: str | os.PathLike[str] | None = None,
    property: str | None = None,
) -> Model:
    """Read a model and its queries. `parameters` replaces the file's values, also in queries made later.

    `properties` is a file in PRISM's property language, and `property` is a text in it. Either replaces the model's own
    queries. A `.py` file is run as a program, so load only files that you trust.
    """
    parameters = {} if parameters is None else parameters
    if not isinstance(parameters, Mapping):
        raise OptionError(f"parameters must map names to values, not {reprlib.repr(parameters)}.")
    if not isinstance(property, str | None):
        raise OptionError(f"property must be a text such as 'P=? [ F x>9 ]', not {reprlib.repr(property)}.")
    file = _existing_file(path, "model")
    try:
        listed = _sibling(file) if properties is None else _existing_file(properties, "properties")
        if listed is None and property is None:
            return _read(file, parameters)
        return _read_with_properties(file, parameters, listed, property)
    except OSError as error:
        raise ModelError(f"Cannot read {error.filename or file}: {error.strerror or error}.") from error


def _read_with_properties(file: Path, parameters: Mapping[str, Any], listed: Path | None, text: str | None) -> Model:
    from ..formats.prism.properties import gather  # noqa: PLC0415 (Lark is slow to import)

    sheet = gather(listed, text)
    theirs = {constant.name for constant in sheet.constants}
    model = _read(file, {name: value for name, value in parameters.items() if name not in theirs})
    return with_sheet(model, sheet, parameters)


def _sibling(file: Path) -> Path | None:
    """Return the properties file that has the name of a PRISM model."""
    if file.suffix.lower() not in PRISM_TYPES:
        return None
    spellings = (case(extension) for extension in _PROPERTY_TYPES for case in (str.lower, str.upper, str.title))
    return next(filter(Path.is_file, map(file.with_suffix, spellings)), None)


def _read(file: Path, parameters: Mapping[str, Any]) -> Model:
    read, plugin = _reader(file)
    try:
        model = read(file, dict(parameters))
    except (RarerustError, MemoryError, OSError, Warning):  # A filter may turn a warning into an exception.
        raise
    except Exception as error:
        raise PluginError(f"The reader of {plugin!r} failed on {file} ({type(error).__name__}: {error}).") from error
    if not isinstance(model, Model):
        raise PluginError(f"The reader of {plugin!r} must return a Model, not {type(model).__name__}.")
    return model


def _existing_file(path: str | os.PathLike[str], kind: str) -> Path:
    try:
        file = Path(path)
        mode = file.stat().st_mode
    except (TypeError, ValueError):
        raise OptionError(f"Expected the path of a {kind} file, not {reprlib.repr(path)}.") from None
    except FileNotFoundError:
        raise ModelError(f"There is no file {path}.") from None
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}.") from None
    if not stat.S_ISREG(mode):
        raise ModelError(f"{file} is {'a directory' if stat.S_ISDIR(mode) else 'a special file'}, not a {kind} file.")
    return file


def _reader(file: Path) -> Entry:
    readers = registry().entries["file type"]
    if (extension := file.suffix.lower()) not in readers:
        fault = f"the unknown file type {extension!r}" if extension else "no extension to tell its file type"
        known = f"Known file types: {', '.join(readers)}."
        raise ModelError(" ".join([f"{file} has {fault}.", known, *registry().faults]))
    return readers[extension]
