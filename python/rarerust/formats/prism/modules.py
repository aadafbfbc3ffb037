"""A PRISM model as a network: renamed modules are written out, and actions become synchronisations."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from ...errors import ModelError, suggest
from ...language.symbolic import Step, fold
from .. import limits, terms
from ..network import Assignment, Branch, Command, Constant, Formula, Network, Sync, Variable
from ..terms import Term
from ..text import PlacedError, at, read_text, warn
from .builder import Copy, Initial, Module, Process, RawCommand, Rewards
from .syntax import Source

T = TypeVar("T")
_Actions: TypeAlias = dict[str, list[list[list[Command]]]]
"""For each action of a process, the parties of each way to take it."""

_OTHER_TYPE = re.compile(
    r"(?:^|;|\bendmodule\b)[^\S\n]*(mdp|pta|pomdp|popta|smg|csg|tsg|ctmdp|ma|lts|imdp|idtmc|nondeterministic)"
    r"(?=\s*\Z|\s+(?:const|module|global|formula|label|player|observables?|rewards|init|system)\b)",
    re.MULTILINE,
)


def read(path: Path) -> Network:
    """Read a model. Its properties are in another file."""
    source = Source(str(path), read_text(path))
    if other := _OTHER_TYPE.search(source.text):
        raise PlacedError(
            source.place(other.start(1)), f"The model type {other[1]!r} is not supported, only 'ctmc' and 'dtmc'."
        )
    items = source.parse("model")
    network = Network(_all(Constant, items), _all(Formula, items), place=str(path), name=path.stem)
    with at(path):
        if not _all(Module, items):
            raise ModelError("The file has no module.")
        if not _all(str, items):
            raise ModelError("With no model type the model is an MDP, which is not supported. Is 'ctmc' missing?")
        network.is_discrete = _all(str, items)[0] in ("dtmc", "probabilistic")
        modules = _modules(items, network)
        _add_variables(items, modules.values(), network)
        network.syncs = _syncs(_only(Process, items, "system"), modules, {v.name for v in _all(Variable, items)})
        if network.is_discrete:
            network.syncs = _with_totals(network.syncs)
        network.rewards = [(each.name, each.reward) for each in _all(Rewards, items)]
        _require_distinct((name for name, _ in network.rewards if name), "There are two reward structures called {!r}.")
    return network


def _all(kind: type[T], items: Iterable[Any]) -> list[T]:
    return [item for item in items if isinstance(item, kind)]


def _only(kind: type[T], items: Iterable[Any], keyword: str) -> T | None:
    if len(found := _all(kind, items)) > 1:
        raise ModelError(f"There are several {keyword!r} blocks.")
    return found[0] if found else None


def _require_distinct(names: Iterable[str], message: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ModelError(message.format(name))


def _modules(items: Sequence[Any], network: Network) -> dict[str, Module]:
    declared = [item for item in items if isinstance(item, Module | Copy)]
    _require_distinct((each.name for each in declared), "There are two modules called {!r}.")
    modules = {each.name: each for each in _all(Module, items)}
    formulas = {formula.name: formula for formula in network.formulas}
    constants, count = {constant.name for constant in network.constants}, 0
    for copy in _all(Copy, items):
        with at(copy.place):
            if copy.original not in modules:
                raise ModelError(f"There is no module {copy.original!r} to copy.{suggest(copy.original, modules)}")
            count += len(modules[copy.original].commands)
            limits.require(count, limits.TRANSITIONS, "The renamed modules have {} commands")
            renamer = _Renamer(copy, formulas, constants)
            modules[copy.name] = renamer.module(modules[copy.original])
            network.formulas += (copied := renamer.formulas())
            formulas |= {formula.name: formula for formula in copied}
    return {each.name: modules[each.name] for each in declared}


class _Renamer:
    """PRISM writes formulas out before it renames, so a copy gets its own version of each formula that it uses.

    A renaming that names a formula is Storm's extension. It applies to the module's own text, before the formulas are
    written out.
    """

    def __init__(self, copy: Copy, formulas: Mapping[str, Formula], constants: Container[str]) -> None:
        _require_distinct((old for old, _ in copy.renamings), "The name {!r} is renamed twice.")
        self._copy, self._new, self._formulas = copy, dict(copy.renamings), formulas
        self._constants = constants
        self._used: dict[str, Term] = {}
        self._pending: list[str] = []
        self._actions: set[str] = set()
        self._brought_in: dict[str, None] = {}

    def module(self, original: Module) -> Module:
        if kept := [variable.name for variable in original.variables if variable.name not in self._new]:
            raise ModelError(f"The copy must rename the variable {kept[0]!r} of module {original.name!r}.")
        self._actions = {command.action for command in original.commands}
        variables, commands = map(self._variable, original.variables), map(self._command, original.commands)
        return Module(self._copy.place, self._copy.name, list(variables), list(commands))

    def formulas(self) -> list[Formula]:
        originals = (self._formulas[name] for name in self._pending)  # which grows meanwhile
        copies = [
            Formula(each.place, self._used[each.name].name, terms.substitute(each.value, self._in_formula))
            for each in originals
        ]
        self._warn_of_formulas()
        return copies

    def _warn_of_formulas(self) -> None:
        """Say where the order of renaming and writing out matters."""
        for name in sorted(self._inside(self._pending)):
            if name in self._formulas and self._replacement(name) != name:
                warn(self._copy.place, f"As in Storm, the formula {name!r} is not renamed inside other formulas.")
        for name in self._brought_in:
            renamed = (old for old in self._inside([name]) if old not in self._formulas and self._name(old) != old)
            if old := min(renamed, default=None):
                warn(self._copy.place, f"As in Storm, {old!r} is also renamed inside the new formula {name!r}.")

    def _inside(self, formulas: Iterable[str]) -> set[str]:
        """Return the names in some formulas, through any others."""
        found: set[str] = set()
        while new := terms.names(self._formulas[name].value for name in formulas if name in self._formulas) - found:
            found |= new
            formulas = new
        return found

    def _variable(self, variable: Variable) -> Variable:
        parts = (term and self._term(term) for term in (variable.initial, variable.low, variable.high))
        return Variable(self._copy.place, self._new[variable.name], variable.kind, *parts)

    def _command(self, command: RawCommand) -> RawCommand:
        branches = [
            Branch(self._term(rate), [Assignment(self._name(x), self._term(value)) for x, value, _ in assignments])
            for rate, assignments in command.branches
        ]
        return command._replace(action=self._name(command.action), guard=self._term(command.guard), branches=branches)

    def _name(self, name: str) -> str:
        return self._new.get(name, name)

    def _term(self, term: Term) -> Term:
        return terms.substitute(term, self._in_module)

    def _replacement(self, name: str) -> str:
        """An action may have the name of a formula, and be renamed without it."""
        written = name.partition("@")[0]  # The original may be a copy itself.
        new = self._new.get(written, written)
        is_action = name in self._formulas and written in self._actions
        return name if new == written or (is_action and not (new in self._formulas or new in self._constants)) else new

    def _in_module(self, name: str) -> Term:
        if (new := self._replacement(name)) not in self._formulas:
            return terms.named(new)
        if new != name:
            self._brought_in[new] = None
        return self._in_formula(new)

    def _in_formula(self, name: str) -> Term:
        if name in self._formulas and name not in self._used:
            self._used[name] = terms.named(f"{name}@{self._copy.name}")
            self._pending.append(name)
        return self._used.get(name) or terms.named(self._name(name))


def _add_variables(items: Sequence[Any], modules: Iterable[Module], network: Network) -> None:
    variables = [*_all(Variable, items), *(variable for module in modules for variable in module.variables)]
    if (block := _only(Initial, items, "init")) is not None:
        network.initial, network.variables = block.condition, variables
        return
    for variable in variables:
        default = terms.FALSE if variable.kind == "bool" else variable.low or terms.ZERO
        network.variables.append(variable._replace(initial=variable.initial or default))


def _syncs(system: Process | None, modules: Mapping[str, Module], shared: set[str]) -> list[Sync]:
    """By default all modules run in parallel, and synchronise on the actions that they have in common."""
    unused = dict(modules)

    def expand(process: Process) -> Step[_Actions]:
        if process.op != "module":
            return process.parts, partial(_in_parallel if process.op == "parallel" else _relabelled, process.detail)
        if process.detail not in unused:
            raise ModelError(f"The 'system' block has {process.detail!r} twice, or it is not a module.")
        return (), lambda _: _actions(unused.pop(process.detail), shared)

    everything = (Process("module", detail=name) for name in modules)
    actions = fold(system or reduce(lambda *pair: Process("parallel", pair), everything), expand, {})
    if unused:
        raise ModelError(f"The 'system' block leaves out the module {next(iter(unused))!r}.")
    return [Sync(action, parties) for action, ways in actions.items() for parties in ways]


def _with_totals(syncs: Iterable[Sync]) -> list[Sync]:
    """The branches of a command have probabilities, which must add up to 1."""

    def totalled(command: Command) -> Command:
        return command._replace(total=terms.apply("+", *(branch.rate for branch in command.branches)))

    return [Sync(action, [list(map(totalled, party)) for party in parties]) for action, parties in syncs]


def _actions(module: Module, shared: set[str]) -> _Actions:
    own, actions = {variable.name for variable in module.variables}, _Actions()
    for place, line, action, guard, branches in module.commands:
        for name in (assignment.variable for branch in branches for assignment in branch.assignments):
            if name not in own and name not in shared:
                cause = f"Module {module.name!r} updates {name!r}, which is neither its own variable nor a global one."
                raise PlacedError(place, cause)
        actions.setdefault(action, [[[]]])[0][0].append(Command(place, f"{module.name} line {line}", guard, branches))
    return actions


def _in_parallel(together: Iterable[str] | None, sides: list[_Actions]) -> _Actions:
    left, right = sides
    together = (left.keys() & right.keys()) - {""} if together is None else set(together)
    actions = dict(left)
    for action in [*right, *(together - right.keys())]:
        mine, theirs = left.get(action, []), right.get(action, [])
        if action in together:
            limits.require(len(mine) * len(theirs), limits.TRANSITIONS, "The commands synchronise in {} combinations")
            actions[action] = [one + other for one in mine for other in theirs]
        else:
            actions[action] = mine + theirs
    return actions


def _relabelled(new: Mapping[str, str], parts: list[_Actions]) -> _Actions:
    actions: _Actions = {}
    for action, ways in parts[0].items():
        actions.setdefault(new.get(action, action), []).extend(ways)
    return actions
