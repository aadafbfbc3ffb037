"""Events without delay, as further assignments of the reaction or the clock that triggers them.

After each change, an event whose trigger has turned true becomes *due*. The first that is due runs, and so on.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from .. import limits, terms
from ..network import Assignment, Branch, Command
from ..terms import Term, apply, named
from .quantities import Quantities, choice_of

_MOST_TOGETHER = 30
"""Of the events that one change may set off. Their expressions grow with the square."""


class _Event(NamedTuple):
    number: int
    trigger: Term
    settings: dict[str, Term]
    reads: set[str]
    is_persistent: bool
    uses_trigger_time: bool
    may_open: bool
    """Whether it fires at the start, if its trigger holds there."""

    def memory(self, word: str) -> str:
        return f"@{self.number} {word}"


class Events:
    """`needs` gives the names that some terms depend on."""

    def __init__(self, quantities: Quantities, needs: Callable[[Iterable[Term]], set[str]]) -> None:
        self._quantities, self._needs = quantities, needs
        listed = [each for each in quantities.model.getListOfEvents() if each.getNumEventAssignments()]
        ranked = sorted((each for each in listed if each.isSetTrigger()), key=self._priority, reverse=True)
        self._events = [self._event(number, each) for number, each in enumerate(ranked)]

    @property
    def mathematics(self) -> list[Term]:
        """All their mathematics."""
        return [term for event in self._events for term in (event.trigger, *event.settings.values())]

    def after(self, command: Command) -> Command:
        """Return a command with the events that it may set off."""
        ((rate, own),) = command.branches
        if not (events := self._closure({each.variable for each in own}, [])):
            return command
        before = [Assignment(event.memory("was true"), event.trigger) for event in events]
        return command._replace(branches=[Branch(rate, [*own, *before, *self._cascade(events)])])

    def opening(self) -> list[Assignment]:
        """Return what happens at the start."""
        events = self._closure(set(), [event for event in self._events if event.may_open])
        before = [
            Assignment(event.memory("was true"), terms.FALSE if event.may_open else event.trigger) for event in events
        ]
        return [*before, *self._cascade(events)]

    def _priority(self, event: Any) -> float:
        if event.getLevel() < 3 or not event.isSetPriority():
            return -math.inf
        if (priority := self._quantities.math(event.getPriority())).op != "number":
            raise self._quantities.error(
                event, f"The priority of event {event.getId()!r} is not supported unless it is a number."
            )
        return priority.value

    def _event(self, number: int, event: Any) -> _Event:
        quantities, trigger = self._quantities, event.getTrigger()
        if event.isSetDelay() and not terms.same(quantities.math(event.getDelay()), terms.ZERO):
            raise quantities.error(
                event, f"Delayed events are not supported, and the event {event.getId()!r} has a delay."
            )
        settings = {}
        for setting in event.getListOfEventAssignments():
            if (name := setting.getVariable()) in quantities.rules:
                raise quantities.error(
                    setting, f"{name!r} is changed by both a rule and an event, which is not supported."
                )
            value = quantities.assigned(name, setting)
            if name in quantities.choices:
                place = next(i for i, each in enumerate(quantities.choices[name], 1) if terms.same(each, value))
                settings[choice_of(name)] = terms.number(place)
            else:
                settings[name] = (
                    apply("max", quantities.as_count(value), terms.ZERO) if name in quantities.counted else value
                )
        test, is_old = quantities.math(trigger), event.getLevel() < 3
        return _Event(
            number,
            test,
            settings,
            self._needs([test]),
            is_old or trigger.getPersistent(),
            event.getUseValuesFromTriggerTime(),
            not (is_old or trigger.getInitialValue()),
        )

    def _closure(self, changed: set[str], events: list[_Event]) -> list[_Event]:
        while True:
            changed = changed.union(*(event.settings for event in events))
            found = [event for event in self._events if event in events or event.reads & changed]
            if len(found) == len(events):
                return found
            events = found

    def _cascade(self, events: Sequence[_Event]) -> Iterator[Assignment]:
        """If one is still due at the end, the jump is NaN, which is an error in that state."""
        limits.require(len(events), _MOST_TOGETHER, "One change may set off {} events")
        is_chained = any(a is not b and a.reads & b.settings.keys() for a in events for b in events)
        yield from (Assignment(event.memory("is due"), terms.FALSE) for event in events)
        yield from (Assignment(event.memory(name), terms.ZERO) for event in events for name in event.settings)
        level = 1
        for _ in range(len(events) * (1 + is_chained)):
            yield from (Assignment(*pair, level) for event in events for pair in _noticed(event))
            yield from (Assignment(*pair, level + 1) for pair in _first_runs(events))
            level += 2
        if is_chained:
            yield from (Assignment(*pair, level) for event in events for pair in _noticed(event))
            is_endless, name = apply("|", *(named(event.memory("is due")) for event in events)), min(events[0].settings)
            yield Assignment(name, apply("?", is_endless, terms.number(math.nan), named(name)), level + 1)


def _noticed(event: _Event) -> Iterator[tuple[str, Term]]:
    rises = apply("&", event.trigger, apply("!", named(event.memory("was true"))))
    due = apply("|", named(event.memory("is due")), rises)
    yield event.memory("was true"), event.trigger
    yield event.memory("is due"), due if event.is_persistent else apply("&", due, event.trigger)
    for name, value in event.settings.items() if event.uses_trigger_time else ():
        yield event.memory(name), apply("?", rises, value, named(event.memory(name)))


def _first_runs(events: Sequence[_Event]) -> Iterator[tuple[str, Term]]:
    values, is_taken = dict[str, Term](), terms.FALSE
    for event in events:
        due = named(event.memory("is due"))
        runs = due if is_taken is terms.FALSE else apply("&", due, apply("!", is_taken))
        for name, value in event.settings.items():
            new = named(event.memory(name)) if event.uses_trigger_time else value
            values[name] = apply("?", runs, new, values.get(name, named(name)))
        yield due.name, apply("&", due, is_taken)
        is_taken = apply("|", is_taken, due)
    yield from values.items()
