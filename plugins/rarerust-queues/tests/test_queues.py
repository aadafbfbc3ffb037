"""The queues against closed forms. Each comparison allows 4.5 standard errors: one false alarm in 150,000."""

import itertools
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, stats

import rarerust as rr
import rarerust_queues as rq
from rarerust.cli import main
from rarerust.plugin import NotApplicable

UNIT = rq.Exponential(1)
BURSTY = [[0.9, 0.1], [0.3, 0.7]]
CIRCLING = [[0.7, 0.3, 0], [0.1, 0.3, 0.6], [0.8, 0, 0.2]]


def check(query, expected, rel_error=0.01):
    result = rr.estimate(query, rel_error=rel_error, seed=1)
    assert result.converged, result
    assert abs(result.value - expected) < 4.5 * result.std_error, (result, expected)


def tail(arrivals=None, service=UNIT, level=5):
    return rq.waiting_time_tail(rr.Model(), arrivals=arrivals or rq.Exponential(0.5), service=service, level=level)


def transform_of(distribution):
    return lambda s: integrate.quad(lambda x: math.exp(-s * x) * distribution.pdf(x), *distribution.support())[0]


ARRIVALS = {
    "M": (rq.Exponential(0.5), lambda s: 0.5 / (0.5 + s)),
    "D": (rq.Deterministic(1.5), lambda s: math.exp(-1.5 * s)),
    "light D": (rq.Deterministic(40), lambda s: math.exp(-40 * s)),
    "E2": (rq.Erlang(2, 1.2), lambda s: (1.2 / (1.2 + s)) ** 2),
    "gamma": (rq.Gamma(0.5, 0.2), lambda s: (0.2 / (0.2 + s)) ** 0.5),
    "H2": (rq.Hyperexponential([0.7, 0.3], [2, 0.1]), lambda s: 0.7 * 2 / (2 + s) + 0.3 * 0.1 / (0.1 + s)),
    "uniform": (rq.Uniform(0.5, 3), transform_of(stats.uniform(0.5, 2.5))),
    "empirical": (rq.Empirical([1, 4, 1]), lambda s: (2 * math.exp(-s) + math.exp(-4 * s)) / 3),
    "lognormal": (rq.Lognormal(0.5, 1), transform_of(stats.lognorm(1, scale=math.exp(0.5)))),
    "light lognormal": (rq.Lognormal(2, 0.2), transform_of(stats.lognorm(0.2, scale=math.exp(2)))),
    "Pareto": (rq.Pareto(1.5, 0.8), transform_of(stats.pareto(1.5, scale=0.8))),
    "fixed delay": (rr.delays.fixed(1, shift=0.5), lambda s: math.exp(-1.5 * s)),
    "shifted gamma": (rr.delays.gamma(0.5, 3, shift=0.2), lambda s: math.exp(-0.2 * s) / (1 + 3 * s) ** 0.5),
    "Weibull": (rr.delays.weibull(2, 2), transform_of(stats.weibull_min(2, scale=2))),
}
SERVICES = {
    "Weibull": (rr.delays.weibull(2, 1.2), stats.weibull_min(2, scale=1.2)),
    "shifted": (rr.delays.exponential(0.7, shift=0.5), stats.expon(0.5, 0.7)),
}


@pytest.mark.parametrize(("service", "distribution"), SERVICES.values(), ids=SERVICES)
def test_delays_as_service_times(service, distribution):
    """In M/G/1 a customer waits with the probability of the load, and far out the tail is Cramér's exponential."""

    def moment(theta, power):
        return integrate.quad(lambda x: x**power * math.exp(theta * x + distribution.logpdf(x)), 0, 99, points=[0.5])[0]

    load, theta = 0.5 * distribution.mean(), optimize.brentq(lambda x: 0.5 * (moment(x, 0) - 1) - x, 0.01, 1.2)
    check(tail(service=service, level=0), load, 0.003)
    check(tail(service=service, level=60), (1 - load) / (0.5 * moment(theta, 1) - 1) * math.exp(-60 * theta), 0.003)


@pytest.mark.parametrize(("arrivals", "transform"), ARRIVALS.values(), ids=ARRIVALS)
def test_exponential_service(arrivals, transform):
    """In GI/M/1 the tail is σ exp(−(1 − σ) x), where σ is the transform of the arrivals at 1 − σ."""
    sigma = optimize.brentq(lambda x: transform(1 - x) - x, 0, 0.95, xtol=1e-300)
    check(tail(arrivals, level=math.log(sigma / 1e-30) / (1 - sigma)), 1e-30, 0.002)


@pytest.mark.parametrize("level", [0, 2, 150])
@pytest.mark.parametrize(
    ("service", "first", "phases"),
    [
        (rq.Erlang(2, 3), [1, 0], [[-3, 3], [0, -3]]),
        (rq.Hyperexponential([0.9, 0.1], [4, 0.6]), [0.9, 0.1], [[-4, 0], [0, -0.6]]),
    ],
)
def test_poisson_arrivals_and_service_in_phases(service, first, phases, level):
    """The waiting time of M/PH/1 is of phase type."""
    phases = np.array(phases, dtype=float)
    ladder = -0.5 * np.array(first) @ np.linalg.inv(phases)
    expected = (ladder @ linalg.expm((phases - np.outer(phases.sum(axis=1), ladder)) * level)).sum()
    check(tail(service=service, level=level), expected, 0.003)


@pytest.mark.parametrize(
    ("service", "mgf", "mean"),
    [
        (rq.Deterministic(1), math.exp, 1),
        (rq.Uniform(0.5, 2), lambda x: (math.exp(2 * x) - math.exp(0.5 * x)) / (1.5 * x), 1.25),
        (rq.Gamma(2.5, 3), lambda x: (3 / (3 - x)) ** 2.5, 2.5 / 3),
    ],
)
def test_poisson_arrivals_at_both_ends(service, mgf, mean):
    """The chance of waiting at all is the load, and far out the Cramér-Lundberg asymptote is exact."""
    check(tail(service=service, level=0), 0.5 * mean, 0.003)
    theta = optimize.brentq(lambda x: 0.5 * (mgf(x) - 1) - x, 0.01, 2.9)
    slope = (mgf(theta + 1e-6) - mgf(theta - 1e-6)) / 2e-6
    check(tail(service=service, level=50), (1 - 0.5 * mean) / (0.5 * slope - 1) * math.exp(-50 * theta), 0.003)


def test_a_wait_equal_to_the_level_does_not_exceed_it():
    """The walk goes up or down by 0.1, so it is a gambler's ruin."""
    check(tail(rq.Deterministic(0.3), rq.Empirical([0.2, 0.2, 0.4]), level=0.3), 0.5**4)


@pytest.mark.parametrize(
    ("query", "log"), [(tail(level=2000), math.log(0.5) - 1000), (tail(rq.Deterministic(5000), level=1), -5001)]
)
def test_a_tail_below_the_smallest_float(query, log):
    assert rr.estimate(query, seed=1).log10 == pytest.approx(log / math.log(10), abs=1e-5)


def test_heavy_tailed_arrivals_against_lindleys_recursion():
    """With a constant service the answer depends on the tilted times, and not on θ* alone."""
    rng, waits = np.random.default_rng(1), np.zeros(100_000)
    for _ in range(100):
        waits = np.maximum(waits + 1 - rng.lognormal(0.5, 1, len(waits)), 0)
    result, crude = rr.estimate(tail(rq.Lognormal(0.5, 1), rq.Deterministic(1), 0.3), seed=1), (waits > 0.3).mean()
    assert abs(result.value - crude) < 4.5 * math.hypot(result.std_error, math.sqrt(crude / len(waits)))


def test_the_variance_of_a_run_stays_bounded():
    queries = [tail(service=rq.Uniform(0, 2), level=level) for level in (5, 100)]
    queries += [losses([rq.Source(BURSTY, copies=2)], buffer=buffer) for buffer in (10, 80)]
    near, far, small, large = (rr.estimate(query, replications=20_000, seed=1) for query in queries)
    for low, high in ((near, far), (small, large)):
        assert high.value < 1e-15 * low.value
        assert high.rel_error < 1.3 * low.rel_error


def losses(sources=None, capacity=1, buffer=10, measure=rq.loss_probability):
    return measure(rr.Model(), sources or [rq.Source(BURSTY, copies=2)], capacity=capacity, buffer=buffer)


def solved(sources, capacity, buffer):
    """Return the loss and overflow probabilities, from the whole chain by elimination without subtraction."""
    matrix, packets = np.ones((1, 1)), np.zeros(1, dtype=int)
    for source in sources:
        for _ in range(source.copies):
            matrix, packets = np.kron(matrix, source.transitions), np.add.outer(packets, source.packets).ravel()
    levels, modes = buffer - capacity + 1, len(packets)
    chain = np.zeros((levels, modes, levels, modes))
    for level, mode in itertools.product(range(levels), range(modes)):
        chain[level, :, max(min(level + packets[mode], buffer) - capacity, 0), mode] = matrix[:, mode]
    chain, law = chain.reshape(levels * modes, -1), np.ones(levels * modes)
    for n in range(len(law) - 1, 0, -1):
        chain[:n, n] /= chain[n, :n].sum()
        chain[:n, :n] += np.outer(chain[:n, n], chain[n, :n])
    for n in range(1, len(law)):
        law[n] = law[:n] @ chain[:n, n]
    slots = (law / law.sum()).reshape(levels, modes) @ matrix
    lost = np.maximum(np.add.outer(np.arange(levels), packets) - buffer, 0)
    return (slots * lost).sum() / (slots * packets).sum(), slots[lost > 0].sum()


@pytest.mark.parametrize(
    ("sources", "capacity", "buffer"),
    [
        ([rq.Source(BURSTY, copies=2)], 1, 40),
        ([rq.Source(BURSTY, copies=3)], 1, 3),
        ([rq.Source(BURSTY, copies=3)], 1, 1),
        ([rq.Source(CIRCLING, packets=[0, 5, 2])], 2, 4),
        ([rq.Source(CIRCLING, packets=[0, 4, 1]), rq.Source(BURSTY), rq.Source([[1]], packets=[1])], 3, 25),
        ([rq.Source([[0, 1], [1, 0]]), rq.Source(BURSTY, packets=[0, 3])], 2, 12),
    ],
)
def test_a_modulated_queue_against_its_whole_chain(sources, capacity, buffer):
    measures = rq.loss_probability, rq.overflow_probability
    for measure, expected in zip(measures, solved(sources, capacity, buffer), strict=True):
        check(losses(sources, capacity, buffer, measure), expected, 0.02 if buffer > 10 else 0.01)


@pytest.mark.parametrize("query", [tail(rq.Uniform(2, 3), rq.Uniform(1, 2)), losses(capacity=2)])
def test_a_queue_that_never_forms_is_exactly_zero(query):
    result = rr.estimate(query)
    assert (result.value, result.converged, result.replications) == (0, True, 0)


@pytest.mark.parametrize("query", [tail(service=rq.Uniform(0, 2)), losses()])
def test_seeds_and_budgets_work_as_for_a_chain(query):
    first, again, other = (rr.estimate(query, replications=3000, seed=seed) for seed in (1, 1, 2))
    assert first.value == again.value != other.value
    assert (first.replications, first.method) == (3000, "importance-sampling")


@pytest.mark.parametrize("query", [tail(level=1e12), losses(buffer=10**12)])
def test_an_endless_run_stops_at_the_deadline(query):
    result = rr.estimate(query, max_seconds=0.2, seed=1)
    assert not result.converged
    assert "time ran out" in result.warnings[0]


def test_parameters_reach_sweeps_and_the_command_line(tmp_path, capfd):
    (file := tmp_path / "queue.py").write_text(
        "import rarerust as rr, rarerust_queues as rq\n"
        "m = rr.Model()\n"
        "arrivals = rq.Exponential(m.parameter('lam', 0.5))\n"
        "rq.waiting_time_tail(m, arrivals=arrivals, service=rq.Exponential(1), level=20, name='late')\n"
    )
    stable, unstable = rr.sweep(rr.load(file).queries["late"], {"lam": [0.25, 2]}, seed=1)
    assert stable.result.value == pytest.approx(0.25 * math.exp(-15), rel=1e-6, abs=0)
    assert "unstable" in unstable.error

    def run(command, *arguments):
        return main([command, str(file), *arguments]), "".join(capfd.readouterr())

    assert json.loads(run("estimate", "--set", "lam=0.1", "--json")[1])["value"] == pytest.approx(
        0.1 / math.e**18, rel=1e-6, abs=0
    )
    assert "waiting_time_tail(arrivals=Exponential(rate=lam)" in run("describe")[1]
    status, text = run("estimate", "--set", "lam=1")
    assert status == 2
    assert "unstable" in text


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda: tail(rq.Exponential(1)), "unstable: its load is 1,"),
        (lambda: tail(rq.Deterministic(0)), "unstable"),
        (lambda: tail(service=rq.Pareto(3, 0.1)), "heavy tail"),
        (lambda: tail(service=rq.Lognormal(-2, 1)), "heavy tail"),
        (lambda: tail(rq.Lognormal(20, 0.01)), "cannot be drawn"),
        (lambda: tail(service=2), "must be a distribution"),
        (lambda: tail(service=rq.Exponential(-1)), "service time .* rate must be positive"),
        (lambda: tail(rq.Exponential("fast")), "interarrival time .* rate"),
        (lambda: tail(rq.Erlang(1.5, 1)), "whole number"),
        (lambda: tail(rq.Uniform(3, 2)), "below the lower end"),
        (lambda: tail(rq.Empirical([])), "at least one"),
        (lambda: tail(rq.Empirical([3, math.nan])), "must be finite"),
        (lambda: tail(rq.Hyperexponential([0.5, 0.6], [1, 2])), "must be 1, not 1.1"),
        (lambda: tail(rq.Hyperexponential([1], [1, 2])), "1 probabilities for 2 rates"),
        (lambda: tail(level=-1), "level must not be negative"),
        (lambda: tail(level=rr.Model().parameter("x", 1)), "another model"),
        (lambda: losses([rq.Source(BURSTY, copies=4)]), "unstable"),
        (lambda: losses([rq.Source([[0.5, 0.5], [1, 0]], packets=[0, 2])]), "no θ"),
        (lambda: losses([rq.Source([[1, 0], [0.5, 0.5]])]), "each of its states"),
        (lambda: losses([rq.Source([[0.5, 0.4], [0.5, 0.5]])]), "row 0 must be 1"),
        (lambda: losses([rq.Source([[0.5, 0.5]])]), "1 entries in each"),
        (lambda: losses([rq.Source(BURSTY, packets=[0, -1])]), "whole number"),
        (lambda: losses([rq.Source(BURSTY, copies=10**6)]), "At most"),
        (lambda: losses([BURSTY]), "must be a Source"),
        (lambda: losses(rq.Source(BURSTY)), "must be a list"),
        (lambda: losses(capacity=1.5), "capacity must be a whole number"),
        (lambda: losses(capacity=3, buffer=2), "buffer"),
    ],
)
def test_a_refusal_gives_its_reason(query, message):
    with pytest.raises(rr.RarerustError, match=message):
        rr.estimate(query())


def test_the_methods_for_chains_do_not_apply():
    with pytest.raises(NotApplicable, match="answered by importance-sampling"):
        rr.estimate(tail(), "restart")


def test_the_readme_runs(capsys):
    text = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert capsys.readouterr().out.count("importance-sampling") == 3
