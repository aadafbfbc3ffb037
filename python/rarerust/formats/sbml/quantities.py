"""The compartments, parameters and species of an SBML model, and what their names mean in its mathematics.

Everything has two meanings: its value now, and its value at the start, which initial assignments read. Where the two
differ, the second goes by the name with `START` appended.
"""

from collections.abc import Collection, Mapping
from typing import Any

from ...errors import ModelError, suggest
from ...language.checks import ROUNDING
from .. import terms
from ..network import Constant, Formula, Function, Network, Variable
from ..terms import Refusal, Term, apply
from ..text import PlacedError, warn
from . import mathml, units
from .timing import Timing

START, INITIAL, SYSTEM_SIZE = "@start", ".initial", "system_size"
_PLENTY = 1e15
"""No run changes so many molecules by a share that matters, and no counter holds them."""


class Quantities:
    """`given` are the names that the user has set. `initials` gives the constant that such a value goes to."""

    def __init__(self, model: Any, network: Network, given: Collection[str]) -> None:
        self.model, self.network, self._given = model, network, given
        self.species = {each.getId(): each for each in model.getListOfSpecies()}
        self.rules = {rule.getVariable(): rule for rule in model.getListOfRules() if not rule.isAlgebraic()}
        self._assigned_at_start = {each.getSymbol(): each for each in model.getListOfInitialAssignments()}
        self.settings: dict[str, list[Any]] = {}
        """The assignments of events to each name."""
        for setting in (each for event in model.getListOfEvents() for each in event.getListOfEventAssignments()):
            self.settings.setdefault(setting.getVariable(), []).append(setting)
        is_scaled = SYSTEM_SIZE in given and model.getElementBySId(SYSTEM_SIZE) is None
        self.size = terms.named(SYSTEM_SIZE) if is_scaled else None
        """The molecules in one unit of the file's amounts."""
        self.counted = {name for name, each in self.species.items() if self._is_counted(each)}
        self.changing = self.counted | self.rules.keys() | self.settings.keys()
        self.changing |= {reaction.getId() for reaction in model.getListOfReactions()}
        self._implicit = self._in_algebraic_rules()
        self.timing, self.initials = Timing(network, self.is_steady), dict[str, str]()
        self.choices: dict[str, list[Term]] = {}
        """The values that events give to a parameter. Its variable says which one it has, and 0 is the initial one."""

    def declare(self) -> None:
        """Enter them all, and the functions."""
        model = self.model
        fixing = [rule.getVariable() for rule in model.getListOfRules() if rule.isAssignment()]
        fixing += [each.getSymbol() for each in model.getListOfInitialAssignments()]
        if len(set(fixing)) < len(fixing) or len(self.rules) < sum(not r.isAlgebraic() for r in model.getListOfRules()):
            raise self.error(model, "Something has more than one rule or initial assignment.")
        self.network.constants += [Constant(self.network.place, SYSTEM_SIZE, "real", None, terms.ZERO)] * bool(
            self.size
        )
        for definition in model.getListOfFunctionDefinitions():
            self._function(definition)
        for each in model.getListOfCompartments():
            self.quantity(each, terms.number(each.getSize()) if each.isSetSize() else None)
        for each in model.getListOfParameters():
            self.quantity(each, value_of(each))
        for each in model.getListOfSpecies():
            self.quantity(each, self._initial_amount(each))

    def check(self) -> None:
        """Refuse an assignment to nothing, and warn of the first count that is declared as something else."""
        network = self.network
        declared = {each.name for each in network.constants} | {each.name for each in network.formulas}
        declared |= {each.name for each in network.variables}
        settings = {name: found[0] for name, found in self.settings.items()}
        for name, element in {**self._assigned_at_start, **self.rules, **settings}.items():
            if name not in declared:
                raise self.error(element, f"This assigns to {name!r}, which is not declared.{suggest(name, declared)}")
        counted = [each for name, each in self.species.items() if name in self.counted]
        measured = [(each, f"The amount of {each.getId()!r}", units.of_species(each, self.model)) for each in counted]
        measured.append((self.model, "The extent of the reactions", self.model.getExtentUnits()))
        for element, what, unit in () if self.size else measured:
            if words := units.unless_molecules(unit, self.model):
                warn(
                    self.place(element),
                    f"{what} is in {words}, but is read as a count of molecules: units are not converted. "
                    f"If the numbers are counts, declare the unit 'item'. If not, set {SYSTEM_SIZE}.",
                )
                return

    def place(self, element: Any) -> str:
        """Return the start of a message about an element."""
        return f"{self.network.place}, line {element.getLine()}"

    def error(self, element: Any, cause: str) -> PlacedError:
        """Return an error about an element."""
        return PlacedError(self.place(element), cause)

    def is_steady(self, term: Term) -> bool:
        """Whether a term reads neither the state nor the time."""
        pending, seen = [term], set[str]()
        while pending:
            for name in terms.names([pending.pop()]) - seen:
                seen.add(name)
                if name in self.rules and not self.rules[name].isRate():
                    pending.append(self._plain(self.rules[name]))
                elif name in self.changing or name == mathml.TIME or name in self.timing.moments:
                    return False
        return True

    def math(self, element: Any, start: bool = False, local: Mapping[str, str] | None = None) -> Term:
        """Convert an element's mathematics. What is not supported becomes a refusal."""

        def meaning(name: str) -> Term:
            if local and name in local:
                return terms.named(local[name])
            if name == mathml.TIME:
                return terms.ZERO if start else terms.named(name)
            amount = self._reference(name, start)
            amount = apply("/", amount, self.size) if self.size and name in self.counted and not start else amount
            return amount if (volume := self._volume(name, start)) is None else apply("/", amount, volume)

        try:
            term = mathml.term(element.getMath(), meaning)
        except ModelError as error:
            return Refusal(reason=self.error(element, str(error)))
        return self.timing.without_time(term, self.place(element), is_trigger=element.getElementName() == "trigger")

    def assigned(self, name: str, element: Any, start: bool = False) -> Term:
        """Return what a rule or an assignment gives, which for a species is turned into an amount."""
        value, volume = self.math(element, start), self._volume(name, start)
        return value if volume is None else apply("*", value, volume)

    def as_count(self, amount: Term) -> Term:
        """Remove the rounding error of a concentration times a volume. Only a system size rounds any other fraction."""
        if self.size:
            return apply("round", apply("*", amount, self.size))
        if amount.op == "number":
            return amount
        nearest = apply("round", amount)
        return apply(
            "?", apply("<", apply("abs", apply("-", amount, nearest)), terms.number(ROUNDING)), nearest, amount
        )

    def quantity(self, element: Any, value: Term | None) -> None:
        """Declare a compartment, parameter, species or stoichiometry, given the value in its attributes."""
        name, place, network = element.getId(), self.place(element), self.network
        if name in self._assigned_at_start:
            value = self.assigned(name, self._assigned_at_start[name], start=True)
        if name in self.rules:
            self._ruled(name, self.rules[name], value)
        elif name in self._implicit:
            cause = f"Algebraic rules are not supported, and {name!r} is in one."
            network.formulas.append(Formula(place, name, Refusal(reason=self.error(self._implicit[name], cause))))
        elif name in self.counted:
            self._count(element, value)
        elif name in self.settings:
            self._settable(element, value)
        else:
            network.constants.append(Constant(place, name, "real", value))

    def _ruled(self, name: str, rule: Any, value: Term | None) -> None:
        if rule.isRate():
            now: Term = Refusal(reason=self.error(rule, f"Rate rules are not supported, and {name!r} has one."))
            start = value or now
        else:
            now, start = (self.assigned(name, rule, start) for start in (False, True))
        self.network.formulas += [Formula(self.place(rule), name, now), Formula(self.place(rule), name + START, start)]

    def _count(self, species: Any, value: Term | None) -> None:
        name, place, network = species.getId(), self.place(species), self.network
        if {name, name + INITIAL} & {*self._given}:
            network.constants.append(Constant(place, self.initials.setdefault(name, name + INITIAL), "int", None))
            count = terms.named(name + INITIAL)
            value = apply("/", count, self.size) if self.size else count
        elif value is None:
            raise self.error(species, f"The species {name!r} has no initial amount. Give --set {name}=COUNT.")
        else:
            count = self.as_count(value)
        network.formulas.append(Formula(place, name + START, value))
        network.variables.append(Variable(place, name, "int", count, terms.ZERO, amount=None if self.size else value))

    def _settable(self, element: Any, value: Term | None) -> None:
        """If events give it values that depend on the state, it has to be a whole number."""
        name, place, network = element.getId(), self.place(element), self.network
        network.constants.append(Constant(place, self.initials.setdefault(name, name + INITIAL), "real", value))
        network.formulas.append(Formula(place, name + START, now := terms.named(name + INITIAL)))
        values = [self.assigned(name, setting) for setting in self.settings[name]]
        if not all(map(self.is_steady, values)):
            network.variables.append(Variable(place, name, "int", now))
            return
        self.choices[name], which = values, choice_of(name)
        network.variables.append(Variable(place, which, "int", terms.ZERO, terms.ZERO, terms.number(len(values))))
        for number, each in enumerate(values, 1):
            now = apply("?", apply("=", terms.named(which), terms.number(number)), each, now)
        network.formulas.append(Formula(place, name, now))

    def _is_counted(self, species: Any) -> bool:
        name = species.getId()
        if species.getBoundaryCondition() or species.getConstant() or name in self.rules:
            return False
        compartment = self.model.getCompartment(species.getCompartment())
        volume = compartment.getSize() if compartment is not None and compartment.isSetSize() else 0
        amount = (
            species.getInitialAmount() if species.isSetInitialAmount() else species.getInitialConcentration() * volume
        )
        if not amount >= _PLENTY or self.size or name in (*self._given, *self._assigned_at_start, *self.settings):
            return True
        warn(self.place(species), f"The species {name!r} has {amount:.3g} molecules, so it is held constant.")
        return False

    def _in_algebraic_rules(self) -> dict[str, Any]:
        """Return all that such a rule may determine. Where that is nothing, the rule only repeats what holds."""
        reactions = self.model.getListOfReactions()
        reacting = {each.getSpecies() for r in reactions for each in (*r.getListOfReactants(), *r.getListOfProducts())}
        found: dict[str, Any] = {}
        for rule in (rule for rule in self.model.getListOfRules() if rule.isAlgebraic()):
            for name in mathml.identifiers(rule.getMath()) - self.rules.keys() - (reacting & self.counted):
                element = self.species.get(name) or self.model.getParameter(name) or self.model.getCompartment(name)
                found |= {name: rule} if element is not None and not element.getConstant() else {}
        self.counted -= found.keys()
        return found

    def _plain(self, element: Any) -> Term:
        """Return a term with the same names in it."""
        names = mathml.identifiers(element.getMath())
        return apply(
            "+", *map(terms.named, names | {self.species[n].getCompartment() for n in names & self.species.keys()})
        )

    def _function(self, definition: Any) -> None:
        parameters = [f"@{definition.getArgument(i).getName()}" for i in range(definition.getNumArguments())]

        def meaning(name: str) -> Term:
            if f"@{name}" not in parameters:
                raise ModelError(
                    f"The function {definition.getId()!r} uses {name.strip('@')!r}, not a parameter of it."
                )
            return terms.named(f"@{name}")

        try:
            body = mathml.term(definition.getBody(), meaning)
        except ModelError as error:
            body = Refusal(reason=self.error(definition, str(error)))
        self.network.functions[definition.getId()] = Function(parameters, body)

    def _reference(self, name: str, start: bool) -> Term:
        return terms.named(name + START if start and name in self.changing and name not in self._implicit else name)

    def _volume(self, name: str, start: bool) -> Term | None:
        """Return the size of a species' compartment, if its identifier means a concentration."""
        if (species := self.species.get(name)) is None or species.getHasOnlySubstanceUnits():
            return None
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is not None and compartment.getSpatialDimensionsAsDouble() == 0:
            return None
        return self._reference(species.getCompartment(), start)

    def _initial_amount(self, species: Any) -> Term | None:
        is_resized = species.getCompartment() in (*self.rules, *self.settings)
        if species.getConstant() and is_resized and self._volume(species.getId(), False):
            raise self.error(
                species, "A constant concentration in a compartment with a rule or an event is not supported."
            )
        if species.isSetInitialConcentration():
            volume = self._reference(species.getCompartment(), start=True)
            return apply("*", terms.number(species.getInitialConcentration()), volume)
        return terms.number(species.getInitialAmount()) if species.isSetInitialAmount() else None


def choice_of(name: str) -> str:
    """Return the name of the variable that says which value a parameter has."""
    return f"{name}.setting"


def value_of(parameter: Any) -> Term | None:
    """Return that of a parameter, if it has one."""
    return terms.number(parameter.getValue()) if parameter.isSetValue() else None
