"""Galileo fault trees, against closed forms and a brute-force interpreter."""

import contextlib
import math
import random
from math import exp

import numpy as np
import pytest
from scipy import linalg, stats
from tree_oracle import Oracle, TooLargeError, galileo
from trees import A_THEN_B, AB, ABC, A, B, C, cases, close, exact, integral

import rarerust as rr


def random_tree(rng, features):
    """Make a tree of a few events. Triggers come from its first two, and dependents from the others."""
    names = list("ABCDE"[: rng.randint(3, 5)])
    kinds = ["and", "or", "vot2", *[kind for kind in ("wsp", "pand", "por") if kind in features] * 2]
    gates, unused = {}, names
    for i in range(rng.randint(2, 4)):
        children = rng.sample([*names, *gates], rng.randint(2, 3))
        gates[f"G{i}"] = (rng.choice(kinds), *children)
        unused = [*(name for name in unused if name not in children), f"G{i}"]
    tree = {"T": (rng.choice(["and", "or"]), *unused)} | gates
    for kind, trigger in (("fdep", "A"), ("pdep=0.3", "B")):
        if kind[:4] in features:
            tree[f"D{trigger}"] = (kind, trigger, *rng.sample(names[2:], rng.randint(1, len(names) - 2)))
    for kind in ("seq", "mutex", "2insp3", "1insp2"):
        if kind in features:
            tree[f"R{kind}"] = (kind, *rng.sample(names, rng.randint(2, 3)))
    for name in names:
        tree[name] = {"lambda": rng.randint(2, 15) / 10, "dorm": rng.choice([0, 0.3, 0.6, 1])}
        for feature, chance, attributes in (
            ("repair", 0.85, {"repair": rng.randint(5, 30) / 10}),
            ("phases", 0.3, {"phases": rng.randint(2, 3), "interval": rng.randint(1, 2)}),
            ("res", 0.4, {"res": 0.25}),
        ):
            if feature in features and rng.random() < chance:
                tree[name] |= attributes
    if "prob" in features:
        tree[rng.choice(names)] = {"prob": 0.3, "dorm": 1}
    return tree


@pytest.mark.filterwarnings("ignore:.*The order may matter")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "features",
    [
        "wsp phases res",
        "wsp repair",
        "pand por repair",
        "wsp pand por prob",
        "wsp pand por fdep pdep",
        "pand por fdep pdep repair",
        "wsp fdep repair res",
        "seq fdep pand",
        "seq phases repair wsp",
        "seq mutex repair por",
        "2insp3 phases wsp pand",
        "1insp2 phases pdep repair prob",
    ],
)
def test_a_random_tree_agrees_with_the_interpreter(read, features, seed):
    rng, oracle = random.Random(f"{features} {seed}"), None
    while oracle is None:
        tree = random_tree(rng, features.split())
        with contextlib.suppress(TooLargeError):
            oracle = Oracle(tree, max_states=150)
    queries = read(galileo(tree)).queries
    assert exact(queries["unreliability"]) == close(oracle.unreliability(1))
    if len(oracle.long_run_shares()) == 1:
        assert exact(queries["unavailability"]) == close(oracle.unavailability())
    if oracle.mttf() < math.inf:
        assert exact(queries["mttf"]) == close(oracle.mttf())
    else:
        with pytest.raises(rr.ModelError, match="infinite"):
            exact(queries["mttf"])


UNRELIABILITIES = {
    "an event as the top": ("T lambda=1;", A),
    "a rate of zero": ("T or A B; A lambda=1; B lambda=0;", A),
    "and": (f"T and A B; {AB}", A * B),
    "or": (f"T or A B; {AB}", C),
    "2of3": (f"T 2of3 A B C; {ABC}", A * B + A * C + B * C - 2 * A * B * C),
    "vot2": (f"T vot2 A B C; {ABC}", A * B + A * C + B * C - 2 * A * B * C),
    "a shared event": (f"T and G H; G or A B; H or A C; {ABC}", A + (1 - A) * B * C),
    "pand": (f"T pand A B; {AB}", A_THEN_B),
    "a pand of three": ("T pand A B C; A lambda=1; B lambda=1; C lambda=1;", A**3 / 6),
    "por": (f"T por A B C; {ABC}", (1 - exp(-6)) / 6),
    "a pand of children that fail together": (f"T pand G A; G or A B; {AB}", A),
    "a por of children that fail together": (f"T por A G; G or A B; {AB}", C / 3),
    "mutex": (f"T or A; M mutex A B; {AB}", C / 3),
    "a mutex with a gate": (f"T or A; G or B C; M mutex A G; {ABC}", (1 - exp(-6)) / 6),
    "fdep": (f"T and A B; F fdep C A B; {ABC}", C + (1 - C) * A * B),
    "a chain of fdeps": (f"T or A; F fdep C B; E fdep B A; {ABC}", 1 - exp(-6)),
    "a circle of fdeps": (f"T and A B; F fdep A B; E fdep B A; {AB}", C),
    "a gate as a trigger": (f"T or A; G and B C; F fdep G A; {ABC}", A + (1 - A) * B * C),
    "a trigger before its dependent": ("T pand A B; F fdep A B; A lambda=1; B lambda=0;", A),
    "a dependent after its trigger": ("T pand B A; F fdep A B; A lambda=1; B lambda=0;", 0),
    "one draw for all dependents": ("T and B C; F pdep=0.3 A B C; A lambda=1; B lambda=0; C lambda=0;", 0.3 * A),
    "a draw at each failure": ("T or B; F pdep=0.5 A B; A lambda=2 repair=1e9; B lambda=0;", A),
    "a dropped fdep": (f"T and A B F; F fdep C A; {ABC}", (1 - exp(-4)) * B),
    "a dropped pdep": (f"T and A F; F pdep=0 B A; {AB}", A),
    "a dropped mutex": (f"T and A M; M mutex A B; {AB}", C / 3),
    "a dropped inspection": ("T and I A; I 2insp4 A; A lambda=1;", A),
    "phases": ("T lambda=1 phases=3;", 1 - 2.5 * exp(-1)),
    "res": ("T lambda=4 res=0.75;", A),
    "prob": ("T or A P; A lambda=1; P prob=0.25;", 0.25 + 0.75 * A),
    "a prob of 0 and of 1": ("T or G Q; G and A P; A lambda=1; P prob=1; Q prob=0;", A),
    "a pand of two that start failed": ("T pand P Q; P prob=0.5; Q prob=0.4;", 0.2),
    "a por of two that start failed": ("T por P Q; P prob=0.5; Q prob=0.4;", 0.5),
    "all that start failed do so together": ("T pand A P; F fdep Q A; A lambda=0; P prob=0.5; Q prob=0.5;", 1 / 4),
    "and so do those that surely do": ("T pand A P; F fdep Q A; A lambda=0; P prob=1; Q prob=1;", 1),
    "cov and repl that change nothing": ("T and A B; A lambda=1 cov=0 repl=1; B lambda=2 cov=1;", A * B),
}


@cases(("text", "value"), UNRELIABILITIES)
def test_the_unreliability_has_its_closed_form(load, text, value):
    assert exact(load(text).queries["unreliability"]) == close(value)


MEAN_TIMES = {
    "csp is cold": (f"T csp A B; {AB}", 1 + 1 / 2),
    "hsp is hot": (f"T hsp A B; {AB}", 1 + 1 / 2 - 1 / 3),
    **{f"dorm under {kind}": (f"T {kind} A B; A lambda=1; B lambda=2 dorm=0.5;", 1.25) for kind in ("wsp", "spare")},
    **{f"dorm overrules {kind}": (f"T {kind} A B; A lambda=1; B lambda=2 dorm=0.5;", 1.25) for kind in ("csp", "hsp")},
    "dorm leaves a primary alone": ("T csp A B; A lambda=1 dorm=0; B lambda=2;", 1.5),
    "dorm scales every stage": ("T wsp A B; A lambda=1; B lambda=2 dorm=0.5 phases=2;", 1 + 1 / 2 + 1 / 8),
    "spares go from left to right": ("T csp A B C; A lambda=1; B lambda=2 dorm=0; C lambda=3 dorm=1;", 1.5 + 1 / 30),
    "a gate as a spare": (f"T csp A G; G and B C; {ABC}", 1 + 1 / 2 + 1 / 3 - 1 / 5),
    "a gate as a primary": (f"T csp G C; G or A B; {ABC}", 1 / 3 + 1 / 3),
    "nested cold spares": (f"T csp A G; G csp B C; {ABC}", 1 + 1 / 2 + 1 / 3),
    "a shared spare": (f"T or G H; G csp A C; H csp B C; {ABC}", 1 / 3 + 1 / 3 / 5 + 2 / 3 / 4),
    "a spare that is also under the top": (f"T and G B; G csp A B; {AB}", 1 + 1 / 2 - 1 / 3),
    "another gate's primary": ("T or G H; G csp A B; H csp B C; A lambda=1; B lambda=0; C lambda=0;", 1),
    "seq": (f"T and A B C; S seq A B C; {ABC}", 1 + 1 / 2 + 1 / 3),
    "a seq holds back a gate": (f"T or G; G or B C; S seq A G; {ABC}", 1 + 1 / 5),
    "a seq stops wear": ("T or B; S seq A B; A lambda=1; B lambda=1 phases=2;", 3),
    "a seq holds back a dependent": ("T or B; S seq A B; F fdep C B; A lambda=1; B lambda=0; C lambda=1;", 1.5),
    # B's first stage takes 1, and then A is down with the chance 1/3. The last takes 2, or 3 if A is down.
    "a mutex stops the wear": ("T or B; M mutex A B; A lambda=1 repair=1; B lambda=1 phases=2;", 4),
    "repair": ("T and A B; A lambda=1 repair=5; B lambda=1 repair=5;", (3 + 5) / 2),
    "a repaired primary takes over": ("T csp A B; A lambda=1 repair=5; B lambda=1;", 2 + 5),
    "an inspection finds wear": ("T lambda=1 phases=2 interval=1; I 1insp5 T;", 2 + 5),
    "an inspection finds only a failure": ("T lambda=1 phases=2; I 1insp5 T;", 2),
}


@cases(("text", "value"), MEAN_TIMES)
def test_the_mean_time_has_its_closed_form(load, text, value):
    assert exact(load(text).queries["mttf"]) == close(value)


def test_a_pdep_whose_trigger_a_repair_can_fail_is_refused(load):
    with pytest.raises(rr.ModelError, match="above 'G', a 'por' with repair"):
        load("T or B; G por A C; F pdep=0.5 G B; A lambda=1; B lambda=0; C lambda=1 repair=1;")


def test_a_dormant_spare_gate_claims_at_once(load):
    tree = load("T or G H; G csp N D; D csp B S; H csp A S; N lambda=0; S lambda=0; A lambda=1; B lambda=2 dorm=1;")
    assert exact(tree.queries["unreliability"]) == close(A * B - A_THEN_B)


REPAIRED = "A lambda=1 repair=3; B lambda=2 repair=2;"  # down for 1/4 and 1/2 of the time, for spells at rates 3 and 2
UNAVAILABILITIES = {
    "each event has a repairer": (f"T and A B; {REPAIRED}", 1 / 8),
    "a repair undoes all phases": ("T lambda=1 phases=3 repair=1;", 1 / 4),
    "a pand forgets": (f"T pand A B; {REPAIRED}", 1 / 8 * 2 / 5),
    "a por forgets": (f"T por A B; {REPAIRED}", 1 / 8 + 1 / 8 * 2 / 5),
    "a dependent comes back with its trigger": (f"T or B; F fdep A B; {REPAIRED}", 1 - 3 / 8),
    "a pdep lasts as long as its trigger": (f"T or B; F pdep=0.4 A B; {REPAIRED}", 1 - 0.9 / 2),
    "mutex": (f"T or A; M mutex A B; {REPAIRED}", (1 / 3) / (1 + 1 / 3 + 1)),
    "an inspection of one stage": ("T lambda=1; I 1insp4 T;", 1 / 5),
    "an inspection of two stages": ("T lambda=1; I 2insp4 T;", 1 - (1 - (4 / 5) ** 2) / (2 / 4)),
    "an inspection renews all that it lists": ("T or A B; I 1insp4 A B; A lambda=1; B lambda=2;", 3 / 7),
    "an inspection may list a gate with its events": (f"T or A B; I 1insp4 T A B; {AB}", 3 / 7),
    "nothing is repaired": (f"T and A B; {AB}", 1),
    "a pand that does not matter": ("T or A G; G pand B C; A lambda=1 repair=3; B lambda=1; C lambda=0;", 1 / 4),
    "every fate is a failure": (f"T or A G; G pand B C; {ABC}", 1),
}


@cases(("text", "value"), UNAVAILABILITIES)
def test_the_unavailability_has_its_closed_form(load, text, value):
    assert exact(load(text).queries["unavailability"]) == close(value)


CLOCKS = {
    "the rate of a Weibull life is its scale": ("T shape=2 rate=3;", "unreliability", 1 - exp(-1 / 9)),
    "a lognormal life has the moments of its logarithm": ("T mean=0.5 stddev=0.4;", "mttf", exp(0.5 + 0.08)),
    "a cold Weibull spare": ("T csp A B; A lambda=1; B shape=2 rate=2;", "mttf", 1 + math.sqrt(math.pi)),
    "a hot Weibull spare": ("T hsp A B; A lambda=1; B shape=2 rate=2;", "unreliability", A * (1 - exp(-1 / 4))),
    "a Weibull trigger": ("T or A; F fdep B A; A lambda=1; B shape=2 rate=2;", "unreliability", 1 - exp(-1.25)),
    "a repaired Weibull life": ("T shape=2 rate=2 repair=1;", "unavailability", 1 / (1 + math.sqrt(math.pi))),
    "a fixed period": ("T lambda=1; I insp3 T;", "unavailability", 1 - C / 3),
    "a period that finds wear": (
        "T lambda=1 phases=2 interval=1; I insp0.4 T;",
        "unreliability",
        1 - 1.4**2 * 1.2 * exp(-1),
    ),
}


@cases(("text", "query", "value"), CLOCKS)
def test_a_tree_with_clocks_is_simulated(load, text, query, value):
    result = rr.estimate(load(text).queries[query], "crude", rel_error=0.01, seed=1, threads=1)
    assert abs(result.value - value) < 4 * result.std_error < 0.05 * value


def test_gates_and_events_are_conditions_and_labels(load):
    text = 'T or "the pumps" C; "the pumps" and A B; C lambda=3; ' + REPAIRED
    tree = load(text)
    assert list(tree.queries) == ["unreliability", "unavailability", "mttf"]
    assert exact(tree.long_run(tree["the pumps"])) == close(1 / 8)
    assert exact(tree.reach(tree["C"], within=1)) == close(C)
    tree = load(text, property='"pumps": S=? [ "the pumps" ]; "first": P=? [ !"C" U "A" ]')
    assert {name: exact(query) for name, query in tree.queries.items()} == close({"pumps": 1 / 8, "first": 1 / 4})


def test_the_stage_is_a_variable(load):
    tree = load("T or A; A lambda=1 phases=3;")
    assert exact(tree.value_at(tree["A.stage"] == 2, 1)) == close(exp(-1) / 2)


def test_rates_and_the_mission_time_are_parameters(load):
    tree = load("T or A; A lambda=1 repair=1;", parameters={"A.lambda": 2, "A.repair": 6, "mission_time": 1.5})
    assert exact(tree.queries["unreliability"]) == close(C)
    assert exact(tree.queries["unavailability"]) == close(1 / 4)


def test_a_rate_of_zero_is_a_parameter_too(load):
    assert exact(load("T lambda=0;", parameters={"T.lambda": 1}).queries["unreliability"]) == close(A)


def test_attributes_may_calculate_with_a_param(load):
    text = "param x; param y; T wsp A B; A lambda=2*x; B lambda=(x+y)/0.5 dorm=y;"
    assert exact(load(text, parameters={"x": 0.5, "y": 0.5}).queries["mttf"]) == close(1.25)
    with pytest.raises(rr.ModelError, match="'x' has no value"):
        exact(load(text, parameters={"y": 0.5}).queries["mttf"])


def test_only_the_unreliability_needs_a_mission_time(tmp_path):
    (tmp_path / "tree.DFT").write_text("toplevel T; T lambda=2;")
    tree = rr.load(tmp_path / "tree.DFT")
    assert exact(tree.queries["mttf"]) == close(0.5)
    with pytest.raises(rr.ModelError, match="mission_time"):
        exact(tree.queries["unreliability"])


def plant(top, modules, **attributes):
    """Make a tree of modules with three events each, and an interpreter of each module alone."""
    tree, oracles = {"T": (top, *(f"M{i}" for i in range(modules)))}, []
    for i in range(modules):
        a, b, c = (f"{letter}{i}" for letter in "ABC")
        module = {f"M{i}": (["wsp", "2of3", "pand", "and"][i % 4], a, b, c)}
        for j, name in enumerate((a, b, c)):
            module[name] = {"lambda": (10 + i + 3 * j) / 100, "dorm": 0.5, **attributes}
        tree |= module
        oracles.append(Oracle(module))
    return tree, oracles


def at_least(count, chances):
    shares = [1.0]
    for chance in chances:
        shares = np.convolve(shares, [1 - chance, chance])
    return shares[count:].sum()


def assert_estimated(query, value):
    result = rr.estimate(query, threads=1, seed=1)
    assert result.converged
    assert abs(result.value - value) < 4 * result.std_error


def assert_solved(query, value):
    result = rr.estimate(query, threads=1, seed=1, max_seconds=10)
    assert result.method == "exact"
    assert result.value == pytest.approx(value, rel=1e-5, abs=0)


@pytest.mark.parametrize(("count", "modules"), [(1, 33), (3, 10)])
def test_a_vote_of_many_modules_is_solved_exactly(read, count, modules):
    tree, oracles = plant(f"vot{count}", modules)
    value = at_least(count, [oracle.unreliability(1) for oracle in oracles])
    assert_solved(read(galileo(tree)).queries["unreliability"], value)


def test_many_repaired_modules_are_solved_exactly(read):
    tree, oracles = plant("or", 10, repair=2)
    value = at_least(1, [oracle.unreliability(1) for oracle in oracles])
    assert_solved(read(galileo(tree)).queries["unreliability"], value)
    tree["T"] = ("vot3", *tree["T"][1:])
    value = at_least(3, [oracle.unavailability() for oracle in oracles])
    assert_solved(read(galileo(tree)).queries["unavailability"], value)


def survival(oracles, time):
    return math.prod(1 - oracle.unreliability(time) for oracle in oracles)


def test_the_mean_time_of_many_modules(read):
    tree, oracles = plant("or", 10)
    assert_estimated(read(galileo(tree)).queries["mttf"], integral(lambda time: survival(oracles, time), 60))


@pytest.mark.parametrize("query", ["unreliability", "unavailability", "mttf"])
def test_many_modules_under_one_inspection(read, query):
    """Each inspection leaves the tree as new, so the time between two is a regenerative cycle."""
    tree, oracles = plant("or", 10)
    tree["I"] = ("2insp4", *(name for name, node in tree.items() if isinstance(node, dict)))
    cycle = stats.gamma(2, scale=1 / 4)
    uptime = integral(lambda time: survival(oracles, time) * cycle.sf(time), 10)
    if query == "unavailability":
        value = 1 - uptime / cycle.mean()
    elif query == "mttf":
        value = uptime / (1 - integral(lambda time: survival(oracles, time) * cycle.pdf(time), 10))
    else:
        coarse, fine = (renewed_survival(oracles, cycle, steps) for steps in (100, 200))
        value = 1 - (4 * fine - coarse) / 3
    (assert_estimated if query == "unreliability" else assert_solved)(read(galileo(tree)).queries[query], value)


def renewed_survival(oracles, cycle, steps):
    """Solve the renewal equation up to the time 1 by the trapezoidal rule."""
    times = np.linspace(0, 1, steps + 1)
    alive = np.array([survival(oracles, time) for time in times])
    kernel = np.tril(linalg.toeplitz(alive * cycle.pdf(times))) / steps
    kernel[:, 0] /= 2
    kernel[np.diag_indices(steps + 1)] /= 2
    kernel[0] = 0
    return np.linalg.solve(np.eye(steps + 1) - kernel, alive * cycle.sf(times))[-1]
