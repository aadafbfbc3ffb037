"""Small chains, composed at random from parts (a variable and its jumps) and twists (changes to the whole).

Expressions are Python source, which the product reads as its own expressions and the solver as NumPy arrays.
"""

import math
from dataclasses import dataclass, field, replace

# An unbounded variable that drifts down is first cut this far above its top: at a load of 0.6 that leaves out 1e-13.
MARGIN = 60


@dataclass
class Variable:
    name: str
    initial: int
    high: int | None
    top: int  # the highest level that a question names
    ridge: int | None = None  # the level between two wells
    fate: str = "returns"  # far out it "returns", "drifts" up at a bounded rate, or "grows" in proportion to itself

    @property
    def cut(self):
        return max(self.top, self.initial) + MARGIN


@dataclass
class Transition:
    name: str
    rate: str
    jump: dict
    when: str | None = None
    kind: str | None = None
    is_rare: bool = False

    def source(self):
        jump = ", ".join(f"{name}: {change}" for name, change in self.jump.items())
        extras = (f", when={self.when}" if self.when else "") + (f', kind="{self.kind}"' if self.kind else "")
        return f'm.transition("{self.name}", {self.rate}, {{{jump}}}{extras})'


@dataclass
class Chain:
    variables: list = field(default_factory=list)
    transitions: list = field(default_factory=list)
    features: list = field(default_factory=list)

    def source(self):
        declared = [f'{v.name} = m.variable("{v.name}", initial={v.initial}, high={v.high})' for v in self.variables]
        return "\n".join(['m = rr.Model("generated")', *declared, *(t.source() for t in self.transitions)])

    def add(self, variable, up, down):
        self.variables.append(variable)
        for word, rate, change, kind in (("up", up, "+1", "failure"), ("down", down, "-1", "repair")):
            if rate:
                self.jump(f"{variable.name} {word}", rate, {variable.name: change}, kind=kind)

    def jump(self, name, rate, jump, **more):
        self.transitions.append(Transition(name, str(rate), jump, **more))

    def moving(self, variable):
        return [t for t in self.transitions if variable.name in t.jump]

    def without(self, transitions):
        return replace(self, transitions=[t for t in self.transitions if t not in transitions])


def spread(rng, low, high):
    """A number of three digits whose logarithm is uniform."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def queue(rng, chain, name):
    top, arrival = rng.randint(3, 20), spread(rng, 0.3, 2)
    service = f"{arrival / spread(rng, 0.15, 0.6):.3g}" + rng.choice(["", "", f" * rr.minimum({name}, 2)"])
    chain.add(Variable(name, rng.choice([0, 0, 1]), rng.choice([top, top, None]), top), arrival, service)


def population(rng, chain, name):
    top = rng.randint(5, 16)
    variable = Variable(name, rng.randint(0, 2), rng.choice([top, None]), top)
    chain.add(variable, spread(rng, 0.3, 3), f"{spread(rng, 0.7, 2)} * {name}")


def units(rng, chain, name):
    count = rng.randint(2, 5)
    repair = f"{spread(rng, 0.5, 2)}" + rng.choice(["", f" * {name}"])
    chain.add(Variable(name, 0, count, count), f"{spread(rng, 2e-3, 0.4)} * ({count} - {name})", repair)


def wear(rng, chain, name):
    count = rng.randint(1, 12)
    chain.add(Variable(name, 0, count, count), spread(rng, 0.02, 1), None)


def epidemic(rng, chain, name):
    """It dies out for good, and may have done so at the start."""
    size = rng.randint(4, 20)
    infection = f"{spread(rng, 0.4, 2.5) / size:.3g} * {name} * ({size} - {name})"
    chain.add(Variable(name, rng.choice([0, 1, 1, 1, 2, 3]), size, size), infection, name)


def near_wells(rng, chain, name):
    ridge = rng.randint(4, 20)
    top = ridge + rng.randint(4, 20)
    service = f"rr.where({name} > {ridge}, {spread(rng, 0.2, 0.6)}, {spread(rng, 1.5, 3)})"
    chain.add(Variable(name, 0, top, top, ridge), 1, service)


def far_well(rng, chain, name):
    """The drift turns round beyond the first 4,096 or 16,384 states. The far well may be the deeper or not."""
    ridge = rng.choice([rng.randint(4200, 6000), rng.randint(16_500, 18_000)])
    width, barrier = rng.randint(100, 400), rng.uniform(150, 400)  # the barrier is e^-400 at worst, which floats hold
    top, near, far = ridge + width, math.exp(barrier / ridge), math.exp(-(barrier + rng.uniform(-15, 30)) / width)
    high, service = top, f"rr.where({name} > {ridge}, {far:.6g}, {near:.6g})"
    if rng.random() < 0.2:
        high, service = None, f"rr.where({name} > {top}, 3, {service})"
    chain.add(Variable(name, 0, high, top, ridge), 1, service)


def thrashing(rng, chain, name):
    """Two of these have more than 16,384 states, and their far well is among the last."""
    top, ridge = rng.randint(135, 150), rng.randint(95, 105)
    service = f"rr.where({name} > {ridge}, {spread(rng, 0.08, 0.2)}, {spread(rng, 1.7, 2.1)})"
    chain.add(Variable(name, 0, top, top, ridge), 1, service)


def growth(rng, chain, name):
    """A seed, rare or not, and then division that outruns death."""
    chain.add(Variable(name, 0, None, rng.randint(5, 40), fate="grows"), name, rng.choice([None, f"0.3 * {name}"]))
    is_rare = rng.random() < 0.8
    rate = spread(rng, 1e-12, 1e-8) if is_rare else spread(rng, 0.01, 0.3)
    chain.jump("seed", rate, {name: "+1"}, kind="failure", is_rare=is_rare)


def overload(rng, chain, name):
    chain.add(Variable(name, 0, None, rng.randint(5, 30), fate="drifts"), 1, spread(rng, 0.3, 0.8))


def mode(rng, chain):
    """A second regime, which is common, rare, slow or for good. An unbounded variable is stable in both."""
    variable = rng.choice(chain.variables)
    changed = rng.choice(chain.moving(variable))
    factor = spread(rng, 2, 10)
    if variable.high is None and changed.kind == "failure":
        factor = round(1 / factor, 3)
    changed.rate = f"({changed.rate}) * rr.where(mode == 1, {factor}, 1)"
    chain.variables.append(Variable("mode", 0, 1, 1))
    tiny, usual = spread(rng, 1e-10, 1e-5), spread(rng, 0.05, 1)
    slow = float(f"{tiny * spread(rng, 0.3, 3):.3g}")
    on, off = rng.choice([(usual, 1), (usual, 1), (tiny, usual), (tiny, slow), (tiny, 0), (usual, 0)])
    chain.jump("mode on", on, {"mode": "+1"}, kind="failure", is_rare=on == tiny)
    if off:
        chain.jump("mode off", off, {"mode": "-1"}, kind="repair", is_rare=off == slow)


def tandem(rng, chain):
    """What leaves the first variable joins the second, which is bounded and so stays stable."""
    first, second = chain.variables[0], chain.variables[-1]
    if first is not second and first.high is not None and second.high is not None:
        for transition in chain.moving(first)[1:2]:
            transition.jump = transition.jump | {second.name: "+1"}


def batches(rng, chain):
    variable = rng.choice(chain.variables)
    size, word = rng.randint(2, 3), rng.choice(["in", "out"])
    if word == "in":  # slow enough to leave the slowest queue stable
        chain.jump("batch in", spread(rng, 0.003, 0.03), {variable.name: f"+{size}"}, kind="failure")
    else:
        chain.jump("batch out", spread(rng, 0.05, 1), {variable.name: f"-rr.minimum({variable.name}, {size})"})


def reset(rng, chain):
    chosen = rng.choice([chain.variables, [rng.choice(chain.variables)]])
    chain.jump("reset", spread(rng, 0.01, 0.5), {v.name: f"-{v.name}" for v in chosen}, kind="repair")


def shortcut(rng, chain):
    variable = rng.choice(chain.variables)
    name, level = variable.name, rng.choice([variable.top, max(1, variable.top - 2)])
    when = rng.choice([f"{name} < {level}", f"{name} == 0"])
    chain.jump("shortcut", spread(rng, 1e-14, 1e-5), {name: f"{level} - {name}"}, when=when, is_rare=True)


def stiff(rng, chain):
    factor = spread(rng, 1e2, 1e4)
    for transition in chain.moving(rng.choice(chain.variables)):
        if not transition.is_rare:
            transition.rate = f"{factor} * ({transition.rate})"


def far_start(rng, chain):
    variable = rng.choice(chain.variables)
    variable.initial = variable.top + (0 if variable.high is not None else rng.choice([0, 10, 100]))


def absorbing(rng, chain):
    """Nothing moves any more once a variable has reached some level."""
    variable = rng.choice(chain.variables)
    alive = f"{variable.name} < {rng.choice([variable.top, rng.randint(1, variable.top), min(2, variable.top)])}"
    if rng.random() < 0.25:
        variable.initial = max(1, variable.initial)
        alive = f"({alive}) & ({variable.name} > 0)"
    for transition in chain.transitions:
        transition.when = f"({transition.when}) & ({alive})" if transition.when else alive


PARTS = {queue: 5, population: 2, units: 4, wear: 1, epidemic: 1, near_wells: 2}
# The chance of each twist, in the order in which they apply.
TWISTS = {tandem: 0.4, mode: 0.25, batches: 0.2, reset: 0.15, shortcut: 0.2, stiff: 0.1, far_start: 0.15}
TWISTS[absorbing] = 0.3
# A jump across a far well's barrier would leave nothing far about it, so large chains have few twists.
LARGE_TWISTS = {far_start: 0.1, absorbing: 0.1}


def generate(rng):
    small = rng.choices(list(PARTS), list(PARTS.values()), k=rng.choice([1, 1, 2, 2, 2, 3]))
    layouts = [
        (small, TWISTS, None),
        ([far_well], LARGE_TWISTS, None),
        ([thrashing, thrashing], LARGE_TWISTS, None),
        (small[: rng.randint(0, 1)], TWISTS, growth),
        (small[: rng.randint(0, 1)], TWISTS, overload),
    ]
    ((parts, twists, runaway),) = rng.choices(layouts, [80, 7, 2, 8, 3])
    chain = Chain()
    for part, name in zip(parts, "xyz", strict=False):
        part(rng, chain, name)
        chain.features.append(part.__name__)
    for twist, chance in twists.items():
        if rng.random() < chance and parts and not (twist is mode and len(parts) == 3):
            twist(rng, chain)
            chain.features.append(twist.__name__)
    if runaway:  # it comes after the twists, so that nothing holds it back and its fate is as declared
        runaway(rng, chain, "n")
        chain.features.append(runaway.__name__)
    return chain
