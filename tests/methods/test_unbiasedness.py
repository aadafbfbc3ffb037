"""Everything built in, on generated chains, against rational arithmetic. Plugins test what they add themselves."""

import re
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, find, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable

import rarerust as rr
from rarerust.api.registry import registry
from rarerust.methods.biasing.tilting import tilt
from rarerust.plugin import NotApplicable, hookimpl, registered
from rarerust.testing import Case, assert_unbiased, chains, measures, networks

DYNAMICS = ["table", "on-the-fly"]
ROUGH = {"importance": "distance"}
GUIDES = ["learned", "coarse", "composed", "mean-field"]
ONLY_ON = {
    ("method", "auto"): ["table"],  # on the fly it is simulate
    ("method", "exact"): ["table"],
    **{("importance", name): ["table"] for name in ("exact", "best-path", "time-reversal")},
    **{("importance", name): ["on-the-fly"] for name in GUIDES},
    ("importance", "grid"): [],  # for fluids, which have tests of their own
    ("biasing", "tilt"): [],  # with no options it is cross-entropy, so it is among the variants
}
GUIDED = ["fixed-effort", "fixed-splitting", "restart", "adaptive-splitting", "importance-sampling", "weight-windows"]
UNLEARNED = {*(("method", name) for name in GUIDED), ("biasing", "zero-variance")}
"""On the fly these would learn an importance, which is slow and is tested on its own."""
SPECIAL = {
    ("method", "simulate"): {"examples": 8},
    **{("importance", name): {"examples": 8} for name in GUIDES},
    ("biasing", "cross-entropy"): {"examples": 8},
    ("method", "time-reversal"): {"cases": networks(), "examples": 25},
    ("importance", "time-reversal"): {"cases": networks()},
}
QUICK = settings(
    max_examples=15,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.filter_too_much],
    report_multiple_bugs=False,
)


def height(problem):
    """An importance that a batch jump raises by 2 or more, and so past several of `CLOSE`."""
    return sum(variable.symbol for variable in problem.model.variables)


def doubled(problem):
    return tilt(problem, multipliers={problem.model.transitions[0].name: 2})


CLOSE = {"importance": height, "levels": [1.5, 1.75, 2, 2.5, 3]}
FACTORS = [1.5, 1, 2, 1.25, 2]
WINDOWS = {"method": "weight-windows", **ROUGH}
VARIANTS = {
    "random-assignment": {"method": "fixed-effort", "assignment": "random", **ROUGH},
    "effort-truncated": {"method": "fixed-effort", "truncation": 0, "effort": 4, **CLOSE},
    "effort-given": {"method": "fixed-effort", "effort": [5, 1, 3, 2, 4, 3], **CLOSE},
    "splitting-given": {"method": "fixed-splitting", "factors": FACTORS, **CLOSE},
    "splitting-truncated": {"method": "fixed-splitting", "truncation": 0, "factors": FACTORS, **CLOSE},
    "single-step": {"method": "fixed-splitting", "step": "single", **ROUGH},
    "single-step-given": {"method": "fixed-splitting", "step": "single", "roots": 3, "factors": FACTORS, **CLOSE},
    "splitting-whole": {"method": "fixed-splitting", "randomised": False, **ROUGH},
    "restart-given": {"method": "restart", "factors": FACTORS, **CLOSE},
    "restart-whole": {"method": "restart", "randomised": False, **ROUGH},
    "adaptive-given": {"method": "adaptive-splitting", "particles": 16},
    "adaptive-few": {"method": "adaptive-splitting", "particles": 3, "discard": 2, "importance": height},
    "poor-guide": {"method": "importance-sampling", **ROUGH},
    **{
        f"tilt-{dynamics}": {"method": "importance-sampling", "biasing": doubled, "dynamics": dynamics}
        for dynamics in DYNAMICS
    },
    "windows-chains": {**WINDOWS, "biasing": "balanced-failure", "chains": 4},
    "windows-levels": {**WINDOWS, "biasing": "balanced-failure", "levels": "auto"},
    "windows-levels-given": {**WINDOWS, "biasing": "balanced-failure", "chains": 4, **CLOSE},
    "windows-ratio": {**WINDOWS, "biasing": "balanced-failure", "control": "likelihood-ratio"},
    "windows-uncalibrated": {**WINDOWS, "calibrate": False, "window": (0.9, 1.1)},
    "windows-calibrated": {"method": "weight-windows", "calibrate": True},
    **{f"windows-{kind}": {**WINDOWS, "biasing": f"{kind}-failure"} for kind in ("simple", "balanced", "distance")},
}

TIMED = ["reach", "value_at", "time_average"]
STEADY = ["long_run", "mean_time_between"]
MEASURES = [*TIMED, *STEADY, "mean_time_to"]
BIASED = {"method": "importance-sampling", "biasing": "balanced-failure"}
STEERED = {"method": "weight-windows", "biasing": "zero-variance", "examples": 3}
MEASURING = {
    "crude": (MEASURES, DYNAMICS, {"method": "crude"}),
    "fixed-effort": (MEASURES, DYNAMICS, {"method": "fixed-effort"}),
    "fixed-splitting": (MEASURES, DYNAMICS, {"method": "fixed-splitting"}),
    "restart": (MEASURES, DYNAMICS, {"method": "restart"}),
    "adaptive-splitting": (MEASURES, DYNAMICS, {"method": "adaptive-splitting"}),
    "windows": (MEASURES, DYNAMICS, {"method": "weight-windows"}),
    "biased-windows": (MEASURES, DYNAMICS, {**WINDOWS, "biasing": "balanced-failure"}),
    "zero-variance": (MEASURES, DYNAMICS, {"method": "importance-sampling"}),
    "failure-biasing": (MEASURES, DYNAMICS, {**BIASED, "clock": "sampled", "forcing": True}),
    "integrated": (TIMED, ["table"], {**BIASED, "clock": "integrated"}),
    "bayes": (STEADY, DYNAMICS, {"method": "restart", "variant": "bayes", "factors": FACTORS, **CLOSE}),
    **{name: (MEASURES, ["on-the-fly"], {**STEERED, "importance": name}) for name in GUIDES},
}


def measuring_ways():
    for name, (kinds, all_dynamics, options) in MEASURING.items():
        for kind in kinds:
            for dynamics in all_dynamics:
                learns = dynamics == "on-the-fly" and options["method"] in GUIDED and "biasing" not in options
                way = {"examples": 6, **(ROUGH if learns else {}), **options, "dynamics": dynamics}
                yield pytest.param(kind, way, id=f"{kind}-{name}-{dynamics}")


def ways():
    hosts = {"method": {}, "importance": {"method": "fixed-effort"}, "biasing": {"method": "importance-sampling"}}
    for kind, host in hosts.items():
        for name, entry in registry().entries[kind].items():
            if entry.plugin.startswith("rarerust.") or entry.plugin == "temporary":
                for dynamics in ONLY_ON.get((kind, name), DYNAMICS):
                    guide = ROUGH if dynamics == "on-the-fly" and (kind, name) in UNLEARNED else {}
                    options = {**host, **guide, **SPECIAL.get((kind, name), {}), kind: name, "dynamics": dynamics}
                    yield pytest.param(options, id=f"{kind}-{name}-{dynamics}")


def check(examples=QUICK.max_examples, cases=None, **options):
    @settings(QUICK, max_examples=examples)
    @given(chains() if cases is None else cases)
    def unbiased(case):
        assert_unbiased(case, **options)

    unbiased()


def plugin(estimator):
    return registered(SimpleNamespace(rarerust_estimators=hookimpl(lambda: {"suspect": estimator})))


def distorted(distort):
    """Coin flips at the exact value, with `distort(rng, values)` applied to its replications."""

    def estimator(problem):
        value = np.exp(rr.estimate(problem.query, "exact").log10 * np.log(10))
        return SimpleNamespace(sample=lambda rng, count: distort(rng, 1.0 * (rng.random(count) < value)))

    return estimator


@pytest.mark.parametrize("options", list(ways()))
def test_is_unbiased(options):
    check(**options)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_is_unbiased(variant):
    """On the table unless it says otherwise, since one sampler serves both dynamics."""
    check(**{"dynamics": "table", **VARIANTS[variant]})


@pytest.mark.parametrize("method", ["fixed-effort", "importance-sampling"])
def test_time_reversal_importance_is_unbiased_where_its_law_is_approximate(method):
    check(cases=networks(buffers=True), method=method, importance="time-reversal")


@pytest.mark.parametrize("kind", [*STEADY, "mean_time_to"])
def test_time_reversal_is_unbiased_over_a_cycle(kind):
    check(cases=measures(kind, product_form=True), method="time-reversal")


def test_the_solver_agrees_with_rational_arithmetic_on_many_chains():
    check(150, method="exact")


@pytest.mark.parametrize(("kind", "options"), list(measuring_ways()))
def test_a_measure_is_unbiased(kind, options):
    check(cases=measures(kind), **options)


@pytest.mark.parametrize("kind", MEASURES)
def test_the_solver_agrees_on_each_measure(kind):
    check(40, measures(kind), method="exact")


def earns_when_absorbed(case):
    table = rr.tabulate(case.query.model)
    names = [variable.name for variable in case.query.model.variables]
    reward = re.search(r"reward=(.*?)(, \w+=|\)$)", case.source)[1]
    return any(eval(reward, dict(zip(names, state, strict=True))) for state in table.states[table.exit_rates == 0])


@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.parametrize("method", ["crude", "restart", "importance-sampling"])
@pytest.mark.parametrize("kind", ["value_at", "time_average", "long_run"])
def test_an_absorbing_state_goes_on_earning(kind, method, dynamics):
    guide = ROUGH if dynamics == "on-the-fly" and method in GUIDED else {}
    check(4, measures(kind).filter(earns_when_absorbed), method=method, dynamics=dynamics, **guide)


@pytest.mark.parametrize("kind", MEASURES)
def test_a_biased_measure_fails(kind):
    def inflated(problem):
        crude = problem.sampler("crude")
        return SimpleNamespace(sample=lambda rng, count: 1.2 * crude.sample(rng, count))

    with plugin(inflated), pytest.raises(AssertionError, match="upwards"):
        check(cases=measures(kind), method="suspect", replications=1000)


def test_measures_print_as_their_source():
    @settings(QUICK, max_examples=20)
    @given(measures())
    def rebuilt(case):
        exec(repr(case), namespace := {"rr": rr})
        assert rr.estimate(namespace["query"], "exact").value == pytest.approx(float(case.value), rel=1e-9)

    rebuilt()


@pytest.mark.parametrize(("factor", "verdict"), [(1.1, "upwards"), (0.9, "downwards"), (0, "never sees")])
def test_a_biased_estimator_fails(factor, verdict):
    with plugin(distorted(lambda _, values: factor * values)), pytest.raises(AssertionError, match=verdict):
        check(method="suspect")


RARE_SHAPES = {
    "constant": lambda rng, count: np.ones(count),
    "uniform": lambda rng, count: 2 * rng.random(count),
    "lognormal": lambda rng, count: rng.lognormal(-1 / 2, 1, count),
    "seldom": lambda rng, count: 100.0 * (rng.random(count) < 0.01),
}
"""Replications of mean 1."""


def check_rare(case, shape, **options):
    sampler = SimpleNamespace(sample=lambda rng, count: float(case.value) * shape(rng, count))
    with plugin(lambda problem: sampler):
        check(1, st.just(case), method="suspect", **options)


@pytest.mark.parametrize("top", [30, 300])
@pytest.mark.parametrize("shape", RARE_SHAPES)
@pytest.mark.parametrize(("factor", "verdict"), [(0.5, "downwards"), (2, "upwards")])
def test_a_biased_estimator_of_a_rare_value_fails(ruin, top, shape, factor, verdict):
    with pytest.raises(AssertionError, match=verdict):
        check_rare(ruin(top), lambda rng, count: factor * RARE_SHAPES[shape](rng, count))


@pytest.mark.parametrize(("factor", "verdict"), [(0.95, "downwards"), (1.05, "upwards")])
def test_a_slight_bias_of_a_rare_value_fails(ruin, factor, verdict):
    with pytest.raises(AssertionError, match=verdict):
        check_rare(ruin(30), lambda rng, count: factor * RARE_SHAPES["uniform"](rng, count))


@pytest.mark.parametrize("shape", RARE_SHAPES)
def test_an_unbiased_estimator_of_a_rare_value_passes(ruin, shape):
    for seed in range(10):
        check_rare(ruin(30), RARE_SHAPES[shape], seed=seed)


@pytest.mark.parametrize(("chance", "size"), [(1e-3, 9), (1e-9, 5e6)])
def test_a_correction_too_rare_to_be_seen_raises_no_false_alarm(ruin, chance, size):
    """Nearly all replications agree, and are too low. The long run has 1,000, so it often sees no other."""

    def shape(rng, count):
        return 1 + size * ((rng.random(count) < chance) - chance)

    for seed in range(10):
        check_rare(ruin(30), shape, seed=seed, replications=20)


def test_skewed_weights_raise_no_false_alarm():
    with plugin(distorted(lambda rng, values: values * rng.lognormal(-(3**2) / 2, 3, len(values)))):
        check(method="suspect")


def test_a_new_estimator_joins_by_being_registered():
    with plugin(distorted(None)):
        assert {"method-suspect-table", "method-suspect-on-the-fly"} <= {way.id for way in ways()}


def test_a_method_that_never_applies_fails(ruin):
    def refuse(problem):
        raise NotApplicable("Never.")

    answered_without_it = Case(ruin(1).query, Fraction(1))
    with plugin(refuse), pytest.raises(Unsatisfiable):
        check(cases=st.sampled_from([ruin(3), answered_without_it]), method="suspect")


def test_most_cases_are_open_questions_and_their_source_solves_to_their_value():
    values = []

    @settings(QUICK, max_examples=50)
    @given(chains())
    def collect(case):
        values.append(case.value)
        exec(repr(case), namespace := {"rr": rr})
        assert rr.estimate(namespace["query"], "exact").value == pytest.approx(float(case.value), rel=1e-9, abs=0)

    collect()
    assert sum(0 < value < 1 for value in values) > 0.7 * len(values)


def has_dead_end(case):
    table = rr.tabulate(case.query)
    return ((table.exit_rates == 0) & ~table.is_target & ~table.is_stopped).any()


def starts_inside_before(case):
    return "initial=1" not in case.source


@pytest.mark.parametrize(
    "feature",
    [has_dead_end, starts_inside_before, "z = ", ": +2", "x: -x", "when=x", "000.0", "high=None", "'repair'"],
    ids=lambda feature: getattr(feature, "__name__", feature),
)
def test_the_strategy_reaches(feature):
    has = feature if callable(feature) else lambda case: feature in case.source
    assert has(
        find(chains(), lambda case: 0 < case.value < 1 and has(case), settings=settings(QUICK, max_examples=200))
    )
