"""Comparisons of the time with a constant. Each becomes a Boolean variable, which a clock sets."""

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter

from ...language.symbolic import Step, fold
from .. import terms
from ..network import Assignment, Branch, Command, Formula, Network, Variable
from ..terms import Refusal, Term, apply
from ..text import PlacedError
from .mathml import TIME

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "="}


class Timing:
    """`moments` has the time and the command of each variable."""

    def __init__(self, network: Network, is_steady: Callable[[Term], bool]) -> None:
        self._network, self._is_steady = network, is_steady
        self.moments: dict[str, tuple[Term, Command]] = {}

    def without_time(self, root: Term, place: str, is_trigger: bool) -> Term:
        """Replace the comparisons, and refuse any other use of the time. A trigger may also be `time == t`."""
        if TIME not in terms.names([root]):
            return root
        whole = [part for part in terms.conjuncts(root) if part is not terms.TRUE] if is_trigger else []

        def expand(term: Term) -> Step[Term]:
            if term.op in _MIRRORED and (term.op != "=" or whole == [term]):
                for (left, right), op in ((term.operands, term.op), (term.operands[::-1], _MIRRORED[term.op])):
                    if left.name == TIME and self._is_steady(right):
                        past = self._past(apply(">" if op in (">", "<=") else ">=", terms.ZERO, right), place)
                        return [apply("!", past) if "<" in op else past], itemgetter(0)
            if term.name == TIME:
                cause = "A dependence on time is not supported, other than by comparing it with a constant."
                return (), lambda _: Refusal(reason=PlacedError(place, cause))
            return term.operands, lambda operands: replace(term, operands=tuple(operands)) if operands else term

        return fold(root, expand, {})

    def _past(self, at_start: Term, place: str) -> Term:
        """Return the variable of a comparison, given that at the time zero."""
        name = next((name for name, (known, _) in self.moments.items() if terms.same(known, at_start)), None)
        if name is None:
            name, time = f"past time {len(self.moments) + 1}", apply("max", at_start.operands[1], terms.ZERO)
            branch = Branch(terms.ONE, [Assignment(name, terms.TRUE)])
            command = Command(
                place, f"time {len(self.moments) + 1}", apply("!", terms.named(name)), [branch], delay=time
            )
            self.moments[name] = at_start, command
        return terms.named(name)

    def used(self, names: set[str]) -> list[Command]:
        """Declare the variables that are among the names, and return their commands."""
        chosen = {name: moment for name, moment in self.moments.items() if name in names}
        for name, (at_start, command) in self.moments.items():
            if name in chosen:
                self._network.variables.append(Variable(command.place, name, "bool", at_start))
            else:
                reason = PlacedError(
                    command.place, "A comparison of the time is not supported if no reaction depends on it."
                )
                self._network.formulas.append(Formula(command.place, name, Refusal(reason=reason)))
        return [command for _, command in chosen.values()]
