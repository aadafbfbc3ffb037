"""A random query of any kind about a generated chain."""

from dataclasses import dataclass

from .chains import spread

KINDS = {"reach": 5, "value_at": 3, "time_average": 3, "long_run": 4, "mean_time_to": 2, "mean_time_between": 1.5}


@dataclass(frozen=True)
class Question:
    kind: str
    subject: str  # the target or the reward
    score: str  # an importance that a user might give
    is_condition: bool = True
    before: str | None = None
    time: float | None = None
    per: str | None = None

    @property
    def is_probability(self):
        return self.is_condition and self.per is None and not self.kind.startswith("mean_time")

    def source(self):
        named = {"before": self.before, "time" if self.kind == "value_at" else "within": self.time, "per": self.per}
        return f"m.{self.kind}({', '.join([self.subject, *(f'{k}={v}' for k, v in named.items() if v is not None)])})"


def above(rng, variable):
    level = rng.choice([variable.top, rng.randint(1, variable.top), rng.randint(1, min(3, variable.top))])
    return f"{variable.name} >= {level}"


def condition(rng, chain, variable):
    """A condition on the variable, and a score that rises towards it."""
    name, other = variable.name, rng.choice(chain.variables)
    options = [(above(rng, variable), name)] * 4
    if other is not variable:
        total = f"{name} + {other.name}"
        options += [(f"({above(rng, variable)}) | ({above(rng, other)})", total)] * 2
        options += [(f"{total} >= {rng.randint(2, max(2, variable.top, other.top))}", total)]
        options += [(f"({above(rng, variable)}) & ({above(rng, other)})", total)]
    options += [rng.choice([(f"{name} == 0", f"-{name}"), (f"{name} == {rng.randint(1, variable.top)}", name)])]
    return rng.choice(options)


def amount(rng, chain, variable):
    name, other = variable.name, rng.choice(chain.variables).name
    if variable.fate == "grows":
        return rng.choice([name, f"1 + {name}", f"1 + {name}"])
    excess, huge = (
        f"rr.maximum({name} - {variable.top // 2}, 0)",
        f"1 + {spread(rng, 1e3, 1e12):g} * ({name} >= {variable.top})",
    )
    return rng.choice(
        [name, f"1 + {name}", f"{name} ** 2", f"{name} + 0.5 * {other}", f"{variable.top} / (1 + {name})", excess, huge]
    )


def home(rng, chain, variable):
    total = " + ".join(v.name for v in chain.variables)
    return rng.choice([f"{total} == 0", f"{total} == 0", f"{variable.name} == 0", f"{variable.name} <= 1"])


def horizon(rng, variable):
    return spread(rng, 15, 35) if variable.fate == "grows" and rng.random() < 0.7 else spread(rng, 0.3, 40)


def generate(rng, chain):
    kinds = dict(KINDS)
    if chain.variables[0].top > 100:  # a far well matters only to the queries that have no horizon
        kinds |= {"value_at": 0.5, "time_average": 0.5, "reach": 2, "long_run": 8}
    (kind,) = rng.choices(list(kinds), list(kinds.values()))
    variable = rng.choice([v for v in chain.variables if v.fate != "returns"] or chain.variables)
    subject, score = condition(rng, chain, variable)
    if kind == "reach":
        has_before, has_time = rng.choice([(1, 0), (1, 0), (1, 0), (0, 1), (0, 1), (1, 1), (0, 0)])
        before, time = home(rng, chain, variable), horizon(rng, variable)
        return Question(kind, subject, score, before=before if has_before else None, time=time if has_time else None)
    if kind.startswith("mean_time"):
        return Question(kind, subject, score)
    is_condition = rng.random() < (0.15 if variable.fate == "grows" else 0.55)
    if not is_condition:
        subject, score = amount(rng, chain, variable), variable.name
    if kind != "long_run":
        return Question(kind, subject, score, is_condition, time=horizon(rng, variable))
    other = rng.choice(chain.variables)
    per = rng.choice([above(rng, other), f"{other.name} == 0", f"1 + {other.name}"]) if rng.random() < 0.3 else None
    return Question(kind, subject, score, is_condition, per=per)
