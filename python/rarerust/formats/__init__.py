"""The built-in model readers. Each is imported on first use, with the libraries that it needs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from ..hooks import hookimpl
from ..language.model import Model
from . import python

PRISM_TYPES = (".prism", ".sm", ".pm", ".nm")


class Reader(Protocol):
    """Makes a model, with its queries, from a file."""

    def __call__(self, path: Path, parameters: Mapping[str, Any], /) -> Model:
        """`parameters` has the values that the user set, for constants that the file must have to be read."""


def read_prism(path: Path, parameters: Mapping[str, Any], /) -> Model:
    """A CTMC or a DTMC in the PRISM language."""
    from .composition import compose
    from .prism.modules import read

    return compose(read(path), parameters)


def read_jani(path: Path, parameters: Mapping[str, Any], /) -> Model:
    """A CTMC or a DTMC in JANI, with its properties."""
    from .composition import compose
    from .jani.automata import read

    return compose(read(path), parameters)


def read_sbml(path: Path, parameters: Mapping[str, Any], /) -> Model:
    """A reaction network in SBML level 2 or 3."""
    from .composition import compose
    from .sbml.reactions import read

    return compose(*read(path, parameters))


def read_galileo(path: Path, parameters: Mapping[str, Any], /) -> Model:
    """A fault tree, with its unreliability, unavailability and mean time to failure."""
    from .galileo.reader import read

    return read(path, parameters)


@hookimpl
def rarerust_readers() -> Mapping[str, Reader]:
    prism = dict.fromkeys(PRISM_TYPES, read_prism)
    return {
        ".py": python.read,
        **prism,
        ".jani": read_jani,
        ".xml": read_sbml,
        ".sbml": read_sbml,
        ".dft": read_galileo,
    }
