"""A fault tree as a model: a variable for each event's stage and each flag, and a transition for each way to change."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from ...errors import ModelError
from ...language import symbolic
from ...language.delays import Delay
from ...language.expressions import Expr, Value, where
from ...language.logic import FALSE, TRUE, Logic
from .. import limits, terms
from ..declarations import Context, LoadedModel, require_declared
from ..network import Constant, Expectation, Network, Property, Question, Reward
from ..network import Path as Until
from ..questions import ask
from ..text import PlacedError, at, warn
from . import lives
from .gates import Flag, Moment, flags_of
from .lives import Life
from .syntax import Gate, parse
from .tree import Tree

_MISSION = "mission_time"
_HASTE = 1e10
"""A model has one start, so whether a `prob` event has failed is settled this many times faster than all else."""
_LAST_DRAW = 100.0
"""After this many mean times of such a draw, it is surely over."""
_MOST_PDEPS = 8
"""That one failure may trigger. It has a transition for each set of them that may strike."""

_Jump = dict[Expr, Value]


def read(path: Path, parameters: Mapping[str, Any]) -> LoadedModel:
    """Read a tree, with the queries `unreliability`, `unavailability` and `mttf`."""
    tree = Tree(file := parse(path))
    constants = [
        *file.constants,
        *(each for item in tree.events.items() for each in lives.constants(*item, parameters)),
    ]
    constants += [Constant(file.place, _MISSION, "real", None)] * all(each.name != _MISSION for each in constants)
    network = Network(constants, place=file.place, name=path.stem)
    model = LoadedModel(network.name, strict=False)
    context = model.context = Context(model, network)
    del context.scope.built_in[terms.label("deadlock")]
    with at(path):
        require_declared(parameters, network)
        context.declare(network, parameters)
        mission = _Reader(tree, context).read()
    top, place = terms.named(terms.label(tree.top)), tree.places[tree.top]
    questions: dict[str, Question] = {
        "unreliability": Until(top, latest=mission),
        "unavailability": Expectation("long run", Reward(top)),
        "mttf": Expectation("until", Reward(terms.ONE), top),
    }
    ask(context, [Property(place, *pair) for pair in questions.items()])
    return model


class _Reader:
    def __init__(self, tree: Tree, context: Context) -> None:
        self.tree, self.context, self.model, self.logic = tree, context, context.model, Logic()
        self.lives: dict[str, Life] = {}
        for name in (name for name in tree.order if name in tree.events):
            with at(tree.places[name]):
                self.lives[name] = Life.of(name, tree.events[name], context)
        self.stages, self.undecided, self.flags = dict[str, Expr](), dict[str, Expr](), dict[Flag, Expr]()
        self._declare_variables()
        own = dict.fromkeys(self.lives, FALSE)
        own |= {name: self.logic.atom(x >= self.lives[name].stages) for name, x in self.stages.items()}
        self.now = Moment(tree, self.logic, own, {flag: self.logic.atom(x >= 1) for flag, x in self.flags.items()})
        self.active, self._warned = self.now.activity(), set[str]()

    def read(self) -> terms.Term:
        """Declare the rest, and return the time that `unreliability` asks about."""
        for name, life in self.lives.items():
            with at(self.tree.places[name]):
                self._wear(name, life)
                if life.repair is not None and name in self.stages:
                    jump = {self.stages[name]: -life.stages, **self._changes(self.now.after_repair({name: FALSE}))}
                    self._add(f"{name} is repaired", life.repair, jump, self.now.own[name], "repair")
        self._check_pdeps()
        for name, gate in self.tree.inspections.items():
            with at(gate.place):
                self._inspection(name, gate)
        for name, condition in self.now.failed.items():
            self.model.formulas[name] = self.context.scope.known[terms.label(name)] = self.logic.expression(condition)
            if name not in self.context.scope:
                self.context.scope.known[name] = self.model.formulas[name]
        return self._draws() if self.undecided else terms.named(_MISSION)

    def _declare_variables(self) -> None:
        """In the order of the tree, which is a good one for a decision diagram."""
        tree, model, names = self.tree, self.model, [*self.tree.order, *self.tree.fdeps]
        blank = {flag: FALSE for name in names for flag in flags_of(tree, name)}
        broken = {name: TRUE for name, life in self.lives.items() if life.starts_failed}
        start = Moment(tree, self.logic, dict.fromkeys(self.lives, FALSE), blank)
        for name in (pdep for event in broken for pdep in start.pdeps_on(event)):
            raise ModelError(
                f"The trigger of the pdep {name!r} may have failed from the start, which is not supported."
            )
        start = start.after_failure(broken, ready=dict.fromkeys(tree.order, TRUE))
        for name in names:
            if (life := self.lives.get(name)) and (
                life.can_fail or not (self.stages or name != next(iter(self.lives)))
            ):
                self.stages[name] = self._variable(f"{name}.stage", life.stages * life.starts_failed, life.stages)
            if life and life.chance is not None:
                self.undecided[name] = self._variable(f"{name} undecided", 1, 1)
            self.flags |= {flag: self._variable(str(flag), start.flags[flag], 1) for flag in flags_of(tree, name)}
        limits.require(len(model.variables), limits.TRANSITIONS, "The tree has {} events and orders to remember")

    def _check_pdeps(self) -> None:
        """A `por` can fail by a repair, and only a failure draws a `pdep`."""
        tree, mended = self.tree, {name for name, life in self.lives.items() if life.repair is not None}
        mended.update(*(gate.children for gate in tree.inspections.values()))
        for gate in (gate for gate in tree.fdeps.values() if gate.number):
            for name in sorted(tree.below(gate.children[:1], through_triggers=True) & tree.gates.keys()):
                if tree.gates[name].kind == "por" and mended & tree.below(tree.gates[name].children[1:], True):
                    raise PlacedError(gate.place, f"A 'pdep' is not supported above {name!r}, a 'por' with repair.")

    def _variable(self, name: str, initial: int, high: int) -> Expr:
        symbol = self.context.scope.known[name] = self.model.variable(name, initial, 0, high)
        return symbol

    def _wear(self, name: str, life: Life) -> None:
        if life.rate is None and life.delay is None:
            return
        logic, x, active = self.logic, self.stages[name], self.active[name]
        dormancy = self._dormancy(name, life) if active != TRUE else symbolic.ONE
        guard = logic.all([self.now.is_allowed(name), active if dormancy == 0 else TRUE])
        if life.delay is not None:
            if dormancy not in (0, 1) or self.now.pdeps_on(name):
                raise ModelError(f"The life of {name!r} is not exponential, so it takes no warm 'dorm' and no 'pdep'.")
            ((_, _, jump, allowed),) = self._failures(name)
            when = logic.expression(logic.all([guard, allowed, logic.negation(self.now.own[name])]))
            self.model.clock(f"{name} fails", life.delay, jump, when, resume=True, kind="failure")
        elif life.rate is not None:
            rate = life.rate if dormancy in (0, 1) else where(logic.expression(active), life.rate, life.rate * dormancy)
            if life.stages > 1:
                self._add(
                    f"{name} wears", rate, {x: +1}, logic.all([guard, logic.atom(x < life.stages - 1)]), "failure"
                )
                guard = logic.all([guard, logic.atom(x >= life.stages - 1)])
            rate = rate if life.undone is None else rate * (1 - life.undone)
            for words, share, jump, allowed in self._failures(name):
                self._add(f"{name} fails{words}", rate * share, jump, logic.all([guard, allowed]), "failure")

    def _dormancy(self, name: str, life: Life) -> symbolic.Tree:
        """With no `dorm`, the keyword of the spare gates above decides."""
        if life.dormancy is not None:
            return life.dormancy.sympy
        above = (self.tree.gates[each] for each in self.tree.above([name], through_triggers=False) - {name})
        keywords = {gate.keyword for gate in above if gate.kind == "spare"}
        if keywords not in ({"csp"}, {"hsp"}):
            self._warn_once("dorm", self.tree.places[name], f"The warm spare {name!r} has no 'dorm'. It is taken as 1.")
        return symbolic.ZERO if keywords == {"csp"} else symbolic.ONE

    def _failures(self, name: str, ready: Mapping[str, int] | None = None) -> Iterator[tuple[str, Value, _Jump, int]]:
        """Yield for each set of `pdep`s that may strike: words for it, its chance, the jump and where it is allowed."""
        tree, pdeps = self.tree, self.now.pdeps_on(name)
        limits.require(len(pdeps), _MOST_PDEPS, f"The failure of {name!r} may trigger {{}} pdep gates")
        for a, b in self.now.races(name)[:1]:
            order = f"{a.dependent!r} is taken to fail before {b.dependent!r}, as listed"
            self._warn_once("order", tree.places[a.gate], f"If {name!r} sets off both, {order}. The order may matter.")
        chances = {each: self._number(each, tree.fdeps[each], "probability", 1) for each in pdeps}
        for strikes in product((False, True), repeat=len(pdeps)):
            striking = [each for each, does in zip(pdeps, strikes, strict=True) if does]
            after = self.now.after_failure({name: TRUE}, striking, ready)
            share = math.prod(chance if each in striking else 1 - chance for each, chance in chances.items())
            jump = {self.stages[name]: +1, **self._changes(after)}
            yield "".join(f", with {each}" for each in striking), share, jump, self.now.keeps_restrictions(after, name)

    def _inspection(self, name: str, gate: Gate) -> None:
        """If any wear is found, all that are listed are renewed. Where all wear is found, that needs no test."""
        logic, stages = self.logic, {each: self.stages[each] for each in gate.children if each in self.stages}
        if aged := [each for each in stages if self.lives[each].delay is not None]:
            raise ModelError(f"The life of {aged[0]!r} is not exponential, so an inspection of it is not supported.")
        is_found = logic.any(logic.atom(x >= self.lives[each].noticed) for each, x in stages.items())
        is_found = TRUE if all(self.lives[each].noticed == 1 for each in stages) else is_found
        after = self.now.after_repair(
            {each: logic.all([self.now.own[each], logic.negation(is_found)]) for each in stages}
        )
        jump: _Jump = {x: -x if is_found == TRUE else where(logic.expression(is_found), -x, 0) for x in stages.values()}
        jump, pace = jump | self._changes(after), self._number(name, gate, "rate or period", math.inf)
        if not gate.size:
            self.model.clock(f"{name} inspects", Delay("fixed", {"t": pace, "shift": 0}), jump, kind="repair")
            return
        is_due = TRUE
        if last := gate.size - 1:
            stage = self._variable(f"{name}.stage", 0, last)
            self._add(f"{name} draws near", pace, {stage: +1}, TRUE, None)
            jump[stage], is_due = -last, logic.atom(stage >= last)
        self._add(f"{name} inspects", pace, jump, is_due, "repair")

    def _draws(self) -> terms.Term:
        """Decide the `prob` events. They fail at one time, so a gate with memory waits for all that are below it."""
        tree, logic, scope = self.tree, self.logic, self.context.scope
        rates = [rate for life in self.lives.values() for rate in (life.rate, life.repair) if rate is not None]
        mission = scope.known.get(_MISSION)
        haste = _HASTE * (sum(rates) + (1 if mission is None else where(mission > 0, 1 / mission, 1)))
        restricted = tree.below([child for gate in tree.restrictions for child in gate.children], through_triggers=True)
        waits = {gate: tree.below([gate], True) & self.undecided.keys() for gate in tree.order if tree.has_memory(gate)}
        is_decided = {name: logic.negation(logic.atom(x >= 1)) for name, x in self.undecided.items()}
        for name, undecided in self.undecided.items():
            with at(tree.places[name]):
                if name in restricted:
                    raise ModelError(f"The event {name!r} has a 'prob', so a restriction on it is not supported.")
                ready = {gate: logic.all(is_decided[each] for each in below - {name}) for gate, below in waits.items()}
                chance, sound = self.lives[name].chance, self.now.after_failure({name: FALSE}, (), ready)
                assert chance is not None
                for words, share, jump, _ in self._failures(name, ready):
                    self._add(
                        f"{name} has failed{words}", haste * chance * share, {undecided: -1, **jump}, TRUE, "failure"
                    )
                self._add(f"{name} is sound", haste * (1 - chance), {undecided: -1, **self._changes(sound)}, TRUE, None)
        scope.known["@draws"] = Expr(symbolic.number(_LAST_DRAW)) / haste
        return terms.apply("max", terms.named(_MISSION), terms.named("@draws"))

    def _changes(self, after: Moment) -> _Jump:
        changed = {self.flags[flag]: value for flag, value in after.flags.items() if value != self.now.flags[flag]}
        return {x: (value if value <= TRUE else +self.logic.expression(value)) - x for x, value in changed.items()}

    def _add(self, name: str, rate: Value, jump: _Jump, guard: int, kind: str | None) -> None:
        limits.require(self.model.revision, limits.OPERATIONS, "The tree has {} variables and transitions")
        if jump and guard != FALSE:
            self.model.transition(name, rate, jump, self.logic.expression(guard), kind)

    def _number(self, name: str, gate: Gate, role: str, most: float) -> Expr:
        assert gate.number is not None
        with at(gate.place):
            return lives.number(self.context, gate.number, f"The {role} of {name!r}", most)

    def _warn_once(self, topic: str, place: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warn(place, message)
