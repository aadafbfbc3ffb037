"""What marks the code of a plugin, and what blames it."""

from collections.abc import Iterator
from contextlib import contextmanager

import pluggy

from . import _engine
from .errors import PluginError, RarerustError

hookimpl = pluggy.HookimplMarker("rarerust")
"""Marks a plugin's function as the implementation of the hook with the same name."""


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Turn what a plugin's code raises into an error that names it."""
    try:
        yield
    except (RarerustError, _engine.OutOfTime):
        raise
    except Exception as error:
        raise PluginError(f"{culprit} failed ({type(error).__name__}: {error}).") from error
