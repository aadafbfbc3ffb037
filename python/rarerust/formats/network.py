"""What PRISM, JANI and SBML files are read into: guarded commands that synchronise, and questions about them.

Every `place` is the file and the position in it, for the start of an error message.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from .terms import ONE, TRUE, Term, apply

Kind: TypeAlias = Literal["bool", "int", "real"]


class Constant(NamedTuple):
    """A value that the user can set. It is None if the user has to."""

    place: str
    name: str
    kind: Kind
    value: Term | None
    low: Term | None = None
    high: Term | None = None


class Formula(NamedTuple):
    """A name for an expression of the state: also a label, a transient variable or an assignment rule."""

    place: str
    name: str
    value: Term


class Function(NamedTuple):
    """A function, which is written out wherever it is called."""

    parameters: Sequence[str]
    body: Term


class Variable(NamedTuple):
    """A part of the state. With no initial value, `Network.initial` has to fix one.

    `amount` is what the initial value is rounded from, if it counts molecules.
    """

    place: str
    name: str
    kind: Kind
    initial: Term | None
    low: Term | None = None
    high: Term | None = None
    amount: Term | None = None


class Assignment(NamedTuple):
    """Assignments of one level happen at once, and see the results of the lower levels."""

    variable: str
    value: Term
    level: int = 0


class Branch(NamedTuple):
    """One outcome of a command."""

    rate: Term
    assignments: Sequence[Assignment]


class Command(NamedTuple):
    """In a format where the branches share out one `rate` by probabilities, `total` is the sum of those."""

    place: str
    name: str
    guard: Term
    branches: Sequence[Branch]
    total: Term = ONE
    rate: Term = ONE
    delay: Term | None = None
    """If set, it fires so long after its guard comes to hold, and has no rate."""


class Sync(NamedTuple):
    """Any choice of one command from each party fires together, at the product of the rates. "" is no action."""

    action: str
    parties: Sequence[Sequence[Command]]


class Reward(NamedTuple):
    """What is earned per unit of time, on each transition with some action, and on every transition.

    `on_step` sees the values that the transition leaves in the variables, and `on_exit` the state that it leaves.
    With `by_default` the file does not say when the reward is earned, and a condition earns nothing on steps.
    """

    running: Term | None = None
    on_action: Sequence[tuple[str, Term]] = ()
    on_step: Term | None = None
    on_exit: Term | None = None
    by_default: bool = False


class Path(NamedTuple):
    """The probability of `left U[earliest, latest] right`. Whether an end is left out matters only for steps."""

    right: Term
    left: Term = TRUE
    earliest: Term | None = None
    latest: Term | None = None
    left_out: tuple[bool, bool] = (False, False)
    in_steps: bool = False
    """Whether the bounds count steps, even in continuous time."""


class Expectation(NamedTuple):
    """The mean of a reward, which may be given by its name or its number. `end` is a time, or for "until" a target."""

    mode: Literal["long run", "instant", "cumulative", "total", "until"]
    reward: Reward | str | int
    end: Term | None = None


class Opposite(NamedTuple):
    """One minus a probability."""

    question: "Question"


class Filter(NamedTuple):
    """A question from the states in which a condition holds. `way` is as in `language.properties.Filtered`."""

    question: "Question"
    states: Term
    way: str


Question: TypeAlias = Path | Expectation | Opposite | Filter | Exception
"""An exception says why the property is refused."""


def temporal(op: str, left: Term, right: Term, bounds: Path) -> Question:
    """Return the probability of a path formula with these `bounds`. Only U, W and R have a `left`."""
    if op == "X":
        return Path(right, TRUE, ONE, ONE, in_steps=True)
    if op in ("F", "U"):
        return bounds._replace(right=right, left=left)
    if op == "W":
        return Opposite(bounds._replace(right=apply("&", apply("!", left), apply("!", right)), left=apply("!", right)))
    return Opposite(bounds._replace(right=apply("!", right), left=TRUE if op == "G" else apply("!", left)))


class Property(NamedTuple):
    """A named question."""

    place: str
    name: str
    question: Question


@dataclass
class Sheet:
    """Properties, and the declarations that come with them."""

    constants: list[Constant] = field(default_factory=list)
    formulas: list[Formula] = field(default_factory=list)
    properties: list[Property] = field(default_factory=list)


@dataclass(kw_only=True)
class Network(Sheet):
    """A whole model file."""

    place: str
    name: str
    variables: list[Variable] = field(default_factory=list)
    functions: dict[str, Function] = field(default_factory=dict)
    syncs: list[Sync] = field(default_factory=list)
    rewards: list[tuple[str, Reward]] = field(default_factory=list)
    transients: Mapping[str, Term] = field(default_factory=dict)
    """The formulas that a transition may assign to, and their values on one that does not."""
    initial: Term = TRUE
    """What must hold at the start."""
    opening: Sequence[Assignment] = ()
    """What happens at the start, before any time has passed."""
    is_discrete: bool = False
    """Whether it moves in steps. Then the rates are probabilities, and one of the enabled commands is chosen evenly."""
    strict: bool = True
    """Whether it is an error to leave a variable's range, or to mix numbers with conditions."""
