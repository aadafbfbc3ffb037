"""An SBML model as a network: amounts count molecules, and each kinetic law is a propensity.

Everything has two meanings: its value now, and its value at the start, which initial assignments read. Where the two
differ, the second goes by the name with `_START` appended.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ...errors import ModelError, suggest
from ...language.checks import ROUNDING
from .. import terms
from ..network import Assignment, Branch, Command, Constant, Formula, Function, Network, Sync, Variable
from ..terms import Term, apply
from ..text import PlacedError, at, warn
from . import mathml, units
from .document import open_document

_START = "@start"


def read(path: Path) -> Network:
    """Read a model. SBML has no queries."""
    document = open_document(path)  # It owns the model's memory, so it has to outlive the reader.
    model = document.getModel()
    network = Network(place=str(path), name=model.getId() or path.stem, strict=False)
    _Reader(model, network).read()
    return network


class _Reader:
    def __init__(self, model: Any, network: Network) -> None:
        self.model, self.network = model, network
        self.species = {each.getId(): each for each in model.getListOfSpecies()}
        self.rules = {rule.getVariable(): rule for rule in model.getListOfRules()}
        self.initials = {each.getSymbol(): each for each in model.getListOfInitialAssignments()}
        self.changing = {name for name, each in self.species.items() if not _is_fixed(each)} | self.rules.keys()
        self.changing |= {reaction.getId() for reaction in model.getListOfReactions()}

    def read(self) -> None:
        model = self.model
        self._refuse_unsupported()
        for definition in model.getListOfFunctionDefinitions():
            self._function(definition)
        for each in model.getListOfCompartments():
            self._quantity(each, terms.number(each.getSize()) if each.isSetSize() else None)
        for each in model.getListOfParameters():
            self._quantity(each, _value(each))
        for each in model.getListOfSpecies():
            self._quantity(each, self._initial_amount(each))
        self.network.syncs.append(Sync("", [[self._reaction(each) for each in model.getListOfReactions()]]))
        declared = {each.name for each in self.network.constants} | {each.name for each in self.network.formulas}
        declared |= {each.name for each in self.network.variables}
        for name, element in {**self.initials, **self.rules}.items():
            if name not in declared:
                raise self._error(element, f"This assigns to {name!r}, which is not declared.{suggest(name, declared)}")
        self._warn_of_units()

    def _warn_of_units(self) -> None:
        """Warn once, of the first thing that is read as a count and declared as something else."""
        counted = [self.species[variable.name] for variable in self.network.variables]
        declared = [(each, f"The amount of {each.getId()!r}", units.of_species(each, self.model)) for each in counted]
        declared.append((self.model, "The extent of the reactions", self.model.getExtentUnits()))
        for element, what, unit in declared:
            if words := units.unless_molecules(unit, self.model):
                warn(
                    self._place(element),
                    f"{what} is in {words}, but is read as a count of molecules: units are not converted. "
                    "If the numbers are counts, declare the unit 'item'.",
                )
                return

    def _place(self, element: Any) -> str:
        return f"{self.network.place}, line {element.getLine()}"

    def _error(self, element: Any, cause: str) -> PlacedError:
        return PlacedError(self._place(element), cause)

    def _refuse_unsupported(self) -> None:
        for event in self.model.getListOfEvents():
            raise self._error(event, f"SBML events are not supported, and the model has the event {event.getId()!r}.")
        for constraint in self.model.getListOfConstraints():
            raise self._error(constraint, "SBML constraints are not supported.")
        for rule in self.model.getListOfRules():
            if rule.isRate():
                raise self._error(rule, f"Rate rules are not supported, and {rule.getVariable()!r} has one.")
            if rule.isAlgebraic():
                raise self._error(rule, "Algebraic rules are not supported.")
        if len(self.rules) + len(self.initials.keys() - self.rules.keys()) < (
            self.model.getNumRules() + self.model.getNumInitialAssignments()
        ):
            raise self._error(self.model, "Something has more than one rule or initial assignment.")

    def _function(self, definition: Any) -> None:
        parameters = [f"@{definition.getArgument(i).getName()}" for i in range(definition.getNumArguments())]

        def meaning(name: str) -> Term:
            if f"@{name}" not in parameters:
                raise ModelError(
                    f"The function {definition.getId()!r} uses {name.strip('@')!r}, not a parameter of it."
                )
            return terms.named(f"@{name}")

        with at(self._place(definition)):
            self.network.functions[definition.getId()] = Function(
                parameters, mathml.term(definition.getBody(), meaning)
            )

    def _reference(self, name: str, start: bool) -> Term:
        return terms.named(name + _START if start and name in self.changing else name)

    def _volume(self, name: str, start: bool) -> Term | None:
        """Return the size of a species' compartment, if its identifier means a concentration."""
        if (species := self.species.get(name)) is None or species.getHasOnlySubstanceUnits():
            return None
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is not None and compartment.getSpatialDimensionsAsDouble() == 0:
            return None
        return self._reference(species.getCompartment(), start)

    def _math(self, element: Any, start: bool, local: Mapping[str, str] | None = None) -> Term:
        def meaning(name: str) -> Term:
            if local and name in local:
                return terms.named(local[name])
            if name == mathml.TIME:
                if not start:
                    raise ModelError("A dependence on time is not supported.")
                return terms.ZERO
            amount, volume = self._reference(name, start), self._volume(name, start)
            return amount if volume is None else apply("/", amount, volume)

        with at(self._place(element)):
            return mathml.term(element.getMath(), meaning)

    def _assigned(self, name: str, element: Any, start: bool) -> Term:
        """Return what a rule or an initial assignment gives, which for a species is turned into an amount."""
        value, volume = self._math(element, start), self._volume(name, start)
        return value if volume is None else apply("*", value, volume)

    def _initial_amount(self, species: Any) -> Term | None:
        if species.getConstant() and species.getCompartment() in self.rules and self._volume(species.getId(), False):
            raise self._error(species, "A constant concentration in a compartment with a rule is not supported.")
        if species.isSetInitialConcentration():
            volume = self._reference(species.getCompartment(), start=True)
            return apply("*", terms.number(species.getInitialConcentration()), volume)
        return terms.number(species.getInitialAmount()) if species.isSetInitialAmount() else None

    def _quantity(self, element: Any, value: Term | None) -> None:
        """Declare a compartment, parameter, species or stoichiometry, given the value in its attributes."""
        name, place, network = element.getId(), self._place(element), self.network
        if name in self.initials:
            value = self._assigned(name, self.initials[name], start=True)
        if name in self.rules:
            for suffix in ("", _START):
                rule = self._assigned(name, self.rules[name], start=bool(suffix))
                network.formulas.append(Formula(self._place(self.rules[name]), name + suffix, rule))
        elif name not in self.changing:
            network.constants.append(Constant(place, name, "real", value))
        elif value is None:
            raise self._error(element, f"The species {name!r} has no initial amount.")
        else:
            network.formulas.append(Formula(place, name + _START, value))
            network.variables.append(Variable(place, name, "int", _as_count(value), terms.ZERO, amount=value))

    def _reaction(self, reaction: Any) -> Command:
        name, place, law = reaction.getId(), self._place(reaction), reaction.getKineticLaw()
        if reaction.getReversible():
            raise self._error(
                reaction,
                f"Reaction {name!r} is reversible, and one net rate does not give the rates of its two directions. "
                'Split it in two, or if it runs one way mark it reversible="false".',
            )
        if reaction.isSetFast() and reaction.getFast():
            raise self._error(reaction, f"Reaction {name!r} is marked as fast, which is not supported.")
        if law is None:
            raise self._error(reaction, f"Reaction {name!r} has no kinetic law.")
        local = {}
        for each in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
            local[each.getId()] = f"{name}.{each.getId()}"
            self.network.constants.append(Constant(self._place(each), local[each.getId()], "real", _value(each)))
        for suffix in ("", _START):
            self.network.formulas.append(Formula(place, name + suffix, self._math(law, bool(suffix), local)))
        return Command(place, name, terms.TRUE, [Branch(terms.named(name), list(self._changes(reaction)))])

    def _changes(self, reaction: Any) -> Iterator[Assignment]:
        counts: dict[str, list[Term]] = {}
        for references, sign in ((reaction.getListOfReactants(), -1), (reaction.getListOfProducts(), 1)):
            for reference in references:
                count = apply("*", terms.number(sign), self._stoichiometry(reference))
                if (name := reference.getSpecies()) not in self.species:
                    raise self._error(reference, f"There is no species {name!r}.{suggest(name, self.species)}")
                if _is_fixed(self.species[name]):
                    continue
                if name in self.rules:
                    raise self._error(reference, f"The species {name!r} is changed by both a rule and a reaction.")
                counts.setdefault(name, []).append(count)
        for name, parts in counts.items():
            if factor := self.species[name].getConversionFactor() or self.model.getConversionFactor():
                parts = [apply("*", terms.named(factor), apply("+", *parts))]
            yield Assignment(name, apply("+", terms.named(name), *parts))

    def _stoichiometry(self, reference: Any) -> Term:
        if reference.isSetStoichiometryMath():
            return self._math(reference.getStoichiometryMath(), start=False)
        is_given = reference.getLevel() < 3 or reference.isSetStoichiometry()
        value = terms.number(reference.getStoichiometry()) if is_given else None
        if reference.getLevel() > 2 and reference.isSetId():
            self._quantity(reference, value)
            return terms.named(reference.getId())
        if value is None:
            raise self._error(reference, f"The stoichiometry of {reference.getSpecies()!r} is missing.")
        return value


def _is_fixed(species: Any) -> bool:
    return bool(species.getBoundaryCondition() or species.getConstant())


def _value(parameter: Any) -> Term | None:
    return terms.number(parameter.getValue()) if parameter.isSetValue() else None


def _as_count(amount: Term) -> Term:
    """Remove the rounding error of a concentration times a volume. `checks.Amount` refuses any other fraction."""
    if amount.op == "number":
        return amount
    nearest = apply("round", amount)
    return apply("?", apply("<", apply("abs", apply("-", amount, nearest)), terms.number(ROUNDING)), nearest, amount)
