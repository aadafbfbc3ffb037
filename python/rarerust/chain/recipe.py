"""The engine's objects as the calls that make them, which are plain data and so can be stored or sent."""

from __future__ import annotations

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from .. import _engine
from ..session import Session


@dataclass(eq=False)
class Recipe:
    """`constructor` is a name in the engine, such as "Walk.on_the_fly". Arguments are plain data or other recipes."""

    constructor: str
    arguments: tuple[Any, ...]
    budgeted: bool = True
    """Whether the constructor takes a budget after them."""
    trailing: tuple[Any, ...] = ()
    """The plain data that it takes after the budget."""

    def __post_init__(self) -> None:
        self._made: Any = None

    def already(self, made: object) -> Recipe:
        """Record that the object exists, so that it is not made again in this process."""
        self._made = made
        return self

    def make(self, session: Session) -> Any:
        """Return the engine's object."""
        if self._made is None:
            if any(name.startswith("_") for name in self.constructor.split(".")):
                raise ValueError(f"the engine has no constructor {self.constructor!r}")
            arguments = [part.make(session) if isinstance(part, Recipe) else part for part in self.arguments]
            budget = [session.budget()] if self.budgeted else []
            self._made = attrgetter(self.constructor)(_engine)(*arguments, *budget, *self.trailing)
        return self._made
