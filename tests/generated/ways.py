"""The ways to ask a question: a method, and the keywords of `rr.estimate` as source code."""

from dataclasses import dataclass

SPLITTING = ["fixed-effort", "fixed-splitting", "restart", "adaptive-splitting"]
METHODS = ["auto", "simulate", "exact", "crude", *SPLITTING, "importance-sampling", "weight-windows", "time-reversal"]
FAILURE_BIASINGS = ["simple-failure", "balanced-failure", "distance-failure"]
BIASINGS = ["zero-variance", "cross-entropy", "tilt", "none", *FAILURE_BIASINGS]
FURTHER_WAYS = 6  # beside the plain `auto`, so that the solver's time is shared among several runs
REL_ERROR = 0.03  # five standard errors are then 15% at most, and most runs take a few hundredths of a second


@dataclass(frozen=True)
class Way:
    method: str
    options: dict

    def get(self, name, default=None):
        return self.options.get(name, default)

    def source(self, seconds):
        options = self.options | {"max_seconds": seconds, "threads": 1}
        words = [f"{key}={value if isinstance(value, Code) else repr(value)}" for key, value in options.items()]
        return f"rr.estimate(query, {self.method!r}, {', '.join(words)})".replace("'", '"')


class Code(str):
    """An option that is an expression of the state, not a name."""


def guidance(rng, method, chain, question):
    """An importance, a biasing and their options, each now and then."""
    options = {}
    if method in (*SPLITTING, "weight-windows") and rng.random() < 0.4:
        names = ["distance", "exact", "learned", "best-path", "time-reversal"]
        options["importance"] = rng.choice([*names, Code(question.score)])
    if method in ("importance-sampling", "weight-windows") and rng.random() < 0.55:
        options["biasing"] = rng.choice(BIASINGS)
    if options.get("biasing") == "tilt":
        options["multipliers"] = {t.name: rng.choice([1, 1.3, 2]) for t in chain.transitions if t.kind == "failure"}
    if options.get("biasing") == "cross-entropy":
        options["importance"] = Code(question.score)
    by_rates = options.get("biasing", "zero-variance") != "zero-variance"
    if method == "importance-sampling" and question.time is not None and by_rates:
        options["clock"] = rng.choice(["auto", "integrated", "integrated", "sampled"])
    if method == "restart" and question.kind in ("long_run", "mean_time_between") and rng.random() < 0.3:
        options["variant"] = "bayes"
    return options


def way(rng, method, chain, question):
    options = guidance(rng, method, chain, question)
    if method != "exact" and rng.random() < 0.5:
        options["dynamics"] = rng.choice(["table", "on-the-fly"])
    if rng.random() < 0.2:
        options["max_states"] = rng.choice([8, 30, 100, 1000, 5000])
    return Way(method, options | {"rel_error": REL_ERROR, "seed": rng.randrange(1000)})


def generate(rng, chain, question):
    plain = Way("auto", {"rel_error": REL_ERROR, "seed": rng.randrange(1000)})
    weights = dict.fromkeys(METHODS, 1) | {"simulate": 1.5, "importance-sampling": 2, "time-reversal": 0.5}
    methods = rng.choices(list(weights), list(weights.values()), k=FURTHER_WAYS)
    return [plain, *(way(rng, method, chain, question) for method in methods)]
