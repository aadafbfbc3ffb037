"""Models written in Python: the file is run, and the model is taken from its globals."""

import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import ModelError, RarerustError
from ..language.model import Model
from ..language.queries import Query
from .text import marked_encoding


def read(path: Path, parameters: Mapping[str, Any], /) -> Model:
    """Run a file and return its only model, or else the one called `model`."""
    model = _find_model(_run(_source(path), path), path)
    return _with_parameters(model, parameters) if parameters else model


def _source(path: Path) -> str:
    """Decode by the byte-order mark, else by the coding line, else as UTF-8."""
    data = path.read_bytes()
    wide = marked_encoding(data)
    advice = "Save it as UTF-8, or name its encoding in a first line such as '# coding: cp1252'."
    try:
        source = data.decode(wide) if wide else decode_source(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ModelError(f"{path}, line {line}: This is not {error.encoding} text. {advice}") from None
    except (SyntaxError, LookupError) as error:
        raise ModelError(f"Cannot decode {path} ({error}). {advice}") from None
    if "\0" in source:
        raise ModelError(f"{path} has null bytes: it is binary, or UTF-16 with no byte-order mark. Save it as UTF-8.")
    return source


def _run(source: str, path: Path) -> dict[str, Any]:
    with _module_for(path) as module:
        try:
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise ModelError(_explain(error, str(path))) from error
        return vars(module)


@contextmanager
def _module_for(path: Path) -> Iterator[ModuleType]:
    """Yield a module that can import the file's neighbours, and that dataclasses can find in `sys.modules`."""
    module = ModuleType("rarerust_model")
    module.__name__ += f"_{id(module)}"
    module.__file__ = str(path.absolute())
    name, folder = module.__name__, str(path.resolve().parent)
    sys.modules[name] = module
    sys.path.insert(0, folder)
    try:
        yield module
    finally:
        sys.modules.pop(name, None)
        if folder in sys.path:
            sys.path.remove(folder)


def _explain(error: BaseException, file: str) -> str:
    """Name the last line of the file that was running, and what went wrong there."""
    lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == file]
    line, cause = lines[-1] if lines else None, f"{type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, SyntaxError) and error.filename == file:
        line, cause = error.lineno, f"{type(error).__name__}: {error.msg}"
    elif isinstance(error, SystemExit):
        cause = f"The file exits ({error.code!r}). Put script code under `if __name__ == '__main__':`."
    elif isinstance(error, RarerustError):
        cause = str(error)
    return f"{file}, line {line}: {cause}" if line else f"{file}: {cause}"


def _find_model(names: Mapping[str, Any], path: Path) -> Model:
    models = {name: value for name, value in names.items() if isinstance(value, Model)}
    if not models:
        raise ModelError(f"{path} defines no model. Assign one at the top level, as in `model = rr.Model()`.")
    if "model" not in models and len(set(models.values())) > 1:
        raise ModelError(f"{path} defines several models ({', '.join(models)}). Assign the one to use to `model`.")
    return models.get("model") or next(iter(models.values()))


def _with_parameters(original: Model, parameters: Mapping[str, Any]) -> Model:
    """Return a copy at other values. The original may belong to an imported module, which outlives this load."""
    values = Query(original, original.name, {}).with_parameters(**{str(k): v for k, v in parameters.items()}).parameters
    return original.copy_at(values)
