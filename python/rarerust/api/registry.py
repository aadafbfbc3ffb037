"""Finds the plugins and lists what they offer. One that is broken is reported and left out; the rest go on."""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.metadata import entry_points
from typing import Any, NamedTuple

import pluggy

from .. import formats
from ..dynamics.fluid import guide
from ..errors import NotApplicable, OptionError, suggest
from ..methods import biasing, estimators, importance
from ..simulation.problem import Problem
from ..simulation.schemes import Candidate
from . import hookspecs

HOOKS = {
    "method": "rarerust_estimators",
    "importance": "rarerust_importance_functions",
    "biasing": "rarerust_biasing_schemes",
    "file type": "rarerust_readers",
}
_BUILT_IN = {
    "estimators": estimators,
    "importance": importance,
    "biasing": biasing,
    "fluids": guide,
    "formats": formats,
}
_lock = threading.Lock()


class PluginWarning(UserWarning):
    """A plugin, or a part of one, was left out."""


class Entry(NamedTuple):
    """A registered function, and the plugin that it came from."""

    function: Callable[..., Any]
    plugin: str


class Registry:
    """`entries` maps each kind in `HOOKS` to its names. Of two plugins that offer a name, the first keeps it."""

    def __init__(self) -> None:
        self.entries: dict[str, dict[str, Entry]] = {kind: {} for kind in HOOKS}
        self.faults: list[str] = []
        self._manager = pluggy.PluginManager("rarerust")
        self._manager.add_hookspecs(hookspecs)
        for name, module in _BUILT_IN.items():
            self.add(f"rarerust.{name}", module)
        for point in sorted(entry_points(group="rarerust"), key=lambda point: point.name):
            with self._guard(point.name, "failed to import"):
                self.add(point.name, point.load())

    def add(self, name: str, plugin: object) -> None:
        """Register a module or an object with hooks."""
        with self._guard(name, "was refused"):
            self._check_hook_names(name, plugin)
            self._manager.register(plugin, name)
            for kind, hook in HOOKS.items():
                for implementation in getattr(self._manager.hook, hook).get_hookimpls():
                    if implementation.plugin is plugin:
                        with self._guard(name, f"failed in {hook}"):
                            self._enter(kind, name, implementation.function())

    def remove(self, name: str) -> None:
        """Undo `add`."""
        self._manager.unregister(name=name)
        for kind, entries in self.entries.items():
            self.entries[kind] = {key: entry for key, entry in entries.items() if entry.plugin != name}

    def find(self, kind: str, name: object) -> Entry:
        """Return what is registered under a name, or raise with the nearest one."""
        entries = self.entries[kind]
        if not isinstance(name, str) or name not in entries:
            faults = "".join(f" {fault}" for fault in self.faults)
            raise OptionError(f"Unknown {kind} {name!r}.{suggest(name, entries)}{faults}")
        return entries[name]

    def candidates(self, problem: Problem) -> list[Candidate]:
        """Return what the plugins offer to `auto`."""
        offers: list[Candidate] = []
        for implementation in self._manager.hook.rarerust_candidates.get_hookimpls():
            with self._guard(implementation.plugin_name, "failed in rarerust_candidates"):
                offered: Any = implementation.function(*[problem][: len(implementation.argnames)])
                offers.extend(offered or ())
        return offers

    def _check_hook_names(self, name: str, plugin: object) -> None:
        known = [hook for hook in vars(hookspecs) if hook.startswith("rarerust_")]
        for attribute in dir(plugin):
            marks = self._manager.parse_hookimpl_opts(plugin, attribute)
            hook = (marks and marks.get("specname")) or attribute
            if marks is not None and hook not in known:
                self._report(name, f"has the unknown hook {hook!r}.{suggest(hook, known)}")
            elif marks is None and attribute in known:
                self._report(name, f"has {attribute} without the decorator @hookimpl.")

    def _enter(self, kind: str, plugin: str, offered: Any) -> None:
        if not isinstance(offered, Mapping) or not all(isinstance(k, str) and callable(v) for k, v in offered.items()):
            raise TypeError("it must return a mapping from names to functions")
        for name, function in offered.items():
            if owner := self.entries[kind].get(name):
                self._report(plugin, f"offers the {kind} {name!r}, which {owner.plugin!r} already has.")
            else:
                self.entries[kind][name] = Entry(function, plugin)

    @contextmanager
    def _guard(self, plugin: str, failure: str) -> Iterator[None]:
        try:
            yield
        except NotApplicable:
            pass
        except (Exception, SystemExit) as error:
            if plugin.startswith("rarerust.") or type(error).__module__ == "rarerust._engine":
                raise
            self._report(plugin, f"{failure} ({type(error).__name__}: {error}).")

    def _report(self, plugin: str, fault: str) -> None:
        if (message := f"Plugin {plugin!r} {fault}") not in self.faults:
            self.faults.append(message)
            warnings.warn(message, PluginWarning, stacklevel=2)


_discover = cache(Registry)


def registry() -> Registry:
    """Return the registry of this process, discovering the plugins on first use."""
    with _lock:
        return _discover()


@contextmanager
def registered(plugin: object, name: str = "temporary") -> Iterator[None]:
    """Use a module or object with hooks as a plugin, without installing it, for the length of a `with` block."""
    registry().add(name, plugin)
    try:
        yield
    finally:
        registry().remove(name)
