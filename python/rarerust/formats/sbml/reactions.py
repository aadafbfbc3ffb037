"""An SBML model as a network: amounts count molecules, and each kinetic law is a propensity."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ...errors import suggest
from ...language.display import listed
from .. import terms
from ..network import Assignment, Branch, Command, Constant, Formula, Network, Sync
from ..scope import Scope
from ..terms import Term, apply
from ..text import at, warn
from .directions import Splitter
from .document import open_document
from .events import Events
from .quantities import START, Quantities, value_of


def read(path: Path, parameters: Mapping[str, Any]) -> tuple[Network, dict[str, Any]]:
    """Return a model, which has no queries, and the parameters with each initial value under its constant's name."""
    document = open_document(path)  # It owns the model's memory, so it has to outlive the reader.
    model = document.getModel()
    network = Network(place=str(path), name=model.getId() or path.stem, strict=False)
    quantities = Quantities(model, network, parameters)
    with at(path):
        _Reader(quantities).read()
    return network, {quantities.initials.get(name, name): value for name, value in parameters.items()}


class _Reader:
    def __init__(self, quantities: Quantities) -> None:
        self.quantities, self.model, self.network = quantities, quantities.model, quantities.network
        self.split, self.one_way = list[Any](), list[Any]()

    def read(self) -> None:
        quantities, network = self.quantities, self.network
        quantities.declare()
        rules = {each.name: each.value for each in network.formulas if each.name in quantities.rules}
        splitter = Splitter(rules, network.functions, quantities.is_steady)
        commands = [command for each in self.model.getListOfReactions() for command in self._reaction(each, splitter)]
        events = Events(quantities, self._needs)
        read = [term for each in commands for rate, jump in each.branches for term in (rate, *(a.value for a in jump))]
        commands += quantities.timing.used(self._needs([*read, *events.mathematics]))
        network.syncs.append(Sync("", [list(map(events.after, commands))]))
        network.opening = events.opening()
        quantities.check()
        remarks = {"is split at its minus sign": self.split, "has no minus sign, so it runs one way": self.one_way}
        for words, reactions in remarks.items():
            if reactions:
                names = listed(repr(each.getId()) for each in reactions)
                warn(quantities.place(reactions[0]), f"The law of a reversible reaction {words}: {names}.")

    def _needs(self, roots: Iterable[Term]) -> set[str]:
        scope = Scope(self.network.functions, strict=False)
        scope.definitions = {formula.name: formula.value for formula in self.network.formulas}
        return scope.needs(roots)

    def _reaction(self, reaction: Any, splitter: Splitter) -> Iterator[Command]:
        quantities, name, law = self.quantities, reaction.getId(), reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            raise quantities.error(reaction, f"Reaction {name!r} is marked as fast, which is not supported.")
        if law is None:
            raise quantities.error(reaction, f"Reaction {name!r} has no kinetic law.")
        local, place = {}, quantities.place(reaction)
        for each in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
            local[each.getId()] = f"{name}.{each.getId()}"
            self.network.constants.append(Constant(quantities.place(each), local[each.getId()], "real", value_of(each)))
        net, start = (quantities.math(law, start, local) for start in (False, True))
        self.network.formulas += [Formula(place, name, net), Formula(place, name + START, start)]
        changes, rates = self._changes(reaction), [terms.named(name)]
        if reaction.getReversible():
            with at(place):
                rates = self._directions(reaction, net, splitter)
        for rate, title, sign in zip(rates, (name, f"{name} reversed"), "+-", strict=False):
            jump = [Assignment(x, _moved(x, sign, parts)) for x, parts in changes.items()]
            yield Command(
                place, title, terms.TRUE, [Branch(apply("*", rate, size) if (size := quantities.size) else rate, jump)]
            )

    def _directions(self, reaction: Any, law: Term, splitter: Splitter) -> list[Term]:
        sides = reaction.getListOfReactants(), reaction.getListOfProducts()
        left, right = ({each.getSpecies() for each in side} & self.quantities.counted for side in sides)
        if (rates := splitter.directions(law, left - right, right - left)) is None:
            raise self.quantities.error(
                reaction,
                f"Reaction {reaction.getId()!r} is reversible, and its law is not the difference of two rates. "
                'Split it in two, or if it runs one way mark it reversible="false".',
            )
        (self.one_way if rates[1] is terms.ZERO else self.split).append(reaction)
        return [law] if rates[1] is terms.ZERO else list(rates)

    def _changes(self, reaction: Any) -> dict[str, list[Term]]:
        quantities, counts = self.quantities, dict[str, list[Term]]()
        for references, sign in ((reaction.getListOfReactants(), -1), (reaction.getListOfProducts(), 1)):
            for reference in references:
                count = apply("*", terms.number(sign), self._stoichiometry(reference))
                if (name := reference.getSpecies()) not in quantities.species:
                    raise quantities.error(
                        reference, f"There is no species {name!r}.{suggest(name, quantities.species)}"
                    )
                species = quantities.species[name]
                if name in quantities.rules and not (species.getBoundaryCondition() or species.getConstant()):
                    raise quantities.error(reference, f"The species {name!r} is changed by both a rule and a reaction.")
                if name in quantities.counted:
                    counts.setdefault(name, []).append(count)
        for name, parts in counts.items():
            if factor := quantities.species[name].getConversionFactor() or self.model.getConversionFactor():
                counts[name] = [apply("*", terms.named(factor), apply("+", *parts))]
        return counts

    def _stoichiometry(self, reference: Any) -> Term:
        quantities = self.quantities
        if reference.isSetStoichiometryMath():
            return quantities.math(reference.getStoichiometryMath())
        is_given = reference.getLevel() < 3 or reference.isSetStoichiometry()
        value = terms.number(reference.getStoichiometry()) if is_given else None
        if reference.getLevel() > 2 and reference.isSetId():
            quantities.quantity(reference, value)
            return terms.named(reference.getId())
        if value is None:
            raise quantities.error(reference, f"The stoichiometry of {reference.getSpecies()!r} is missing.")
        return value


def _moved(species: str, sign: str, counts: Iterable[Term]) -> Term:
    return apply("+", terms.named(species), *(each if sign == "+" else apply("negative", each) for each in counts))
