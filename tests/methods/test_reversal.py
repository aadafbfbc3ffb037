"""Time reversal in the long run, against the product form or the exact solver."""

import math

import pytest
import shapes
from measuring import check, exactly, machines, queue, run
from scipy.stats import nbinom, poisson

import rarerust as rr
from rarerust.api.call import whole_chain
from rarerust.errors import NotApplicable
from rarerust.methods.reversal.law import Law
from rarerust.methods.reversal.regions import Region
from rarerust.session import Session

REVERSED = {"method": "time-reversal", "rel_error": 0.02}


def loop(nodes):
    """A line of queues, each at load 1/2, whose last sends half its customers back to the first."""
    m = rr.Model("loop")
    queues = [m.variable(f"q{i}") for i in range(nodes)]
    m.transition("arrive", 1, {queues[0]: +1})
    for i in range(nodes - 1):
        m.transition(f"pass{i}", 4, {queues[i]: -1, queues[i + 1]: +1})
    m.transition("return", 2, {queues[-1]: -1, queues[0]: +1})
    m.transition("leave", 2, {queues[-1]: -1})
    return m, queues


def crowd():
    """Independent Poisson counts of mean 20. No state recurs often."""
    m = rr.Model("crowd")
    counts = [m.variable(f"n{i}", initial=20) for i in range(6)]
    for i, count in enumerate(counts):
        m.transition(f"come{i}", 20, {count: +1})
        m.transition(f"go{i}", count, {count: -1})
    return m, counts


def test_auto_finds_the_tail_of_a_network_with_feedback():
    m, queues = loop(6)
    assert check(m.long_run(sum(queues) >= 90), nbinom.sf(89, 6, 0.5), rel_error=0.02).method == "time-reversal"


@pytest.mark.parametrize(
    "ask",
    [
        lambda m, a, b: m.long_run((a >= 30) | (a + 2 * b >= 62)),
        lambda m, a, b: m.long_run((a >= 20) & (b != 1)),
        lambda m, a, b: m.long_run(a * b),
        lambda m, a, b: m.long_run(rr.maximum(a - 25, 0), per=b),
        lambda m, a, b: m.long_run(a == 40, per=a >= 30),
        lambda m, a, b: m.mean_time_between(a + b >= 40),
        lambda m, a, b: m.mean_time_to(b >= 30),
    ],
)
def test_each_measure_agrees_with_the_solver(ask):
    m, queues = loop(2)
    query = ask(m, *queues)
    check(query, exactly(query), **REVERSED)


def test_a_condition_that_a_parameter_makes_true_covers_every_state():
    m, down = machines(3, 0.5)
    check(m.long_run(((m.parameter("n", 3) > 2) | (down >= 3)) * 2), 2, **REVERSED)


def test_a_cycles_need_no_state_that_recurs():
    m, counts = crowd()
    tail = check(m.long_run(counts[0] >= 80), poisson.sf(79, 20), **REVERSED)
    assert "No state recurs" in tail.explanation[0]
    check(m.mean_time_between(sum(counts) >= 250), 1 / (120 * poisson.pmf(249, 120)), **REVERSED)


def test_over_a_cycles_another_method_is_never_divided_by_a_reversal():
    m, counts = crowd()
    query = m.long_run(counts[0] >= 24, per=counts[1] >= 20)
    check(query, poisson.sf(23, 20) / poisson.sf(19, 20), method="crude", max_states=1000)


def test_a_law_that_leaves_out_a_rare_mode_is_refused():
    m, q = queue()
    other, slow = m.variable("other", high=1), m.variable("slow", high=1)
    m.transition("flip", 1e-3, {other: +1})
    m.transition("flop", 1, {other: -1})
    m.transition("break", 1e-9, {slow: +1}, when=(q == 60) & (other == 1))
    m.transition("mend", 1e-30, {slow: -1})
    with pytest.raises(NotApplicable, match="no mass at slow=1"):
        run(m.long_run(q >= 10), **REVERSED)


def test_the_answer_may_lie_below_the_smallest_float():
    m, q = queue()
    result = run(m.long_run(q >= 1500), **REVERSED)
    assert result.converged
    assert result.log10 == pytest.approx(-1500 * math.log10(2), abs=1e-6)


def test_a_law_that_is_wrong_only_while_two_spares_are_down_is_refused():
    with pytest.raises(NotApplicable, match="balance equation"):
        run(shapes.two_spares(), **REVERSED)


def valley(rise, high=None):
    """A level whose law falls by 200 bits, rises by `rise` bits, and then falls for good."""
    m, q = queue()
    x = m.variable("x", high=high)
    m.transition("up", rr.where((x >= 200) & (x < 200 + rise), 2, 0.5), {x: +1})
    m.transition("down", 1, {x: -1})
    return m, q, x


def law_of(query):
    return Law(whole_chain(query, Session()), None)


@pytest.mark.parametrize("high", [None, 1000, 410])
def test_a_marginal_goes_on_beyond_a_deep_valley(high):
    """The peak at 0 has the mass 2, and the one at 410 has 2^10 times 3, or times 2 if nothing lies above it."""
    m, _, x = valley(210, high)
    total = 2 + 2**10 * (2 if high == 410 else 3)
    assert law_of(m.long_run(x)).log_total(1) == pytest.approx(math.log(total))


def test_a_region_goes_on_beyond_a_deep_valley():
    """Even a peak that is negligible in the whole law may hold most of a tail."""
    m, _, x = valley(190)
    for level, log_mass in ((30, math.log(2 * (3 * 2.0**-10 + 2.0**-29))), (3, math.log(2 * (3 * 2.0**-10 + 0.25)))):
        assert Region.covering(law_of(m.long_run(x)), x >= level).log_mass == pytest.approx(log_mass)
    m, _ = queue()
    x = m.variable("x")
    m.transition("up", rr.where((x >= 800) & (x < 1400), 2, 0.5), {x: +1})
    m.transition("down", 1, {x: -1})
    assert Region.covering(law_of(m.long_run(x)), x >= 300).log_mass == pytest.approx(math.log(2 * 3 * 2.0**-200))


def test_the_long_run_of_a_law_with_its_mass_beyond_a_valley_is_not_that_of_the_near_side():
    m, _, x = valley(210)
    result = run(m.long_run(x >= 10), max_seconds=2, **REVERSED)
    assert not result.converged or result.value == pytest.approx(1, rel=0.1)


def test_a_law_that_rises_for_ever_beyond_a_valley_is_doubted():
    m, q, _ = valley(10**9)
    result = run(m.long_run(q >= 10), **REVERSED)
    assert not result.converged
    assert any("'x' rises again" in warning for warning in result.warnings)


def test_a_law_whose_formula_overflows_far_out_still_serves():
    m, q = queue()
    other = m.variable("other")
    m.transition("come", 3, {other: +1})
    m.transition("go", 30, {other: -1})
    check(m.long_run(q >= 10), 2.0**-10, stationary=0.5**q * 3**other / 30**other, **REVERSED)


def test_a_law_that_holds_only_roughly_gives_the_true_chains_answer():
    m = rr.Model("nearly")
    a, b = m.variable("a", initial=1), m.variable("b")
    m.transition("arrive", 1 + 5e-5 * rr.minimum(b, 1), {a: +1})
    m.transition("forward", 3, {a: -1, b: +1})
    m.transition("depart", 2 + 5e-5 * rr.minimum(a, 1), {b: -1})
    query = m.reach(a + b >= 30, before=a + b == 0)
    result = rr.estimate(query, "time-reversal", seed=1)
    assert result.converged
    assert abs(result.value - rr.estimate(query, "exact").value) < 4 * result.std_error


def closed_network(each=5, high=None):
    """Two single servers, one with two, and a delay node."""
    m = rr.Model("closed")
    q = [m.variable(f"q{i}", initial=each, high=high) for i in range(4)]
    services = [3, 5 * rr.minimum(q[1], 2), 1.2, 0.8 * q[3]]
    for i, service in enumerate(services):
        m.transition(f"on{i}", 0.7 * service, {q[i]: -1, q[(i + 1) % 4]: +1})
        m.transition(f"back{i}", 0.3 * service, {q[i]: -1, q[i - 1]: +1})
    return m, q


@pytest.mark.parametrize("ask", ["long_run", "mean_time_between", "mean_time_to"])
@pytest.mark.parametrize("high", [None, 20, 25])
def test_a_closed_network_is_reversed(ask, high):
    m, q = closed_network(high=high)
    query = getattr(m, ask)(q[0] + q[1] >= 19)
    result = rr.estimate(query, "time-reversal", rel_error=0.03, seed=1)
    assert result.converged
    assert abs(result.value - rr.estimate(query, "exact").value) < 4 * result.std_error


def test_a_closed_network_that_blocks_is_refused():
    m, q = closed_network(high=15)
    with pytest.raises(rr.RarerustError, match="balance equation"):
        rr.estimate(m.long_run(q[0] + q[1] >= 19), "time-reversal")


def test_a_closed_network_with_a_node_that_is_never_left_is_refused():
    m = rr.Model("sink")
    a, b, c = (m.variable(name, initial=4) for name in "abc")
    for name, jump in (("ab", {a: -1, b: +1}), ("ba", {b: -1, a: +1}), ("ac", {a: -1, c: +1})):
        m.transition(name, 1, jump)
    with pytest.raises(rr.RarerustError, match="closed network"):
        rr.estimate(m.reach(b >= 8, before=a + b == 0), "time-reversal")


def links(reserved=0):
    """Calls of three widths on two links. The last kind must leave some circuits free, if they are `reserved`."""
    m = rr.Model("links")
    a, b, both = (m.variable(name) for name in ("a", "b", "both"))
    first, second = a + 3 * both, 2 * b + 3 * both
    fits = {a: first + 1 <= 24, b: second + 2 <= 30, both: ~((first + reserved > 21) | (second > 27))}
    for (calls, is_admitted), rate in zip(fits.items(), (2, 1, 0.4), strict=True):
        m.transition(f"admit {calls}", rate, {calls: +1}, when=is_admitted)
        m.transition(f"end {calls}", calls, {calls: -1})
    return m, ~fits[both]


@pytest.mark.parametrize("ask", ["long_run", "mean_time_between", "mean_time_to"])
def test_a_loss_network_is_reversed(ask):
    m, blocked = links()
    query = getattr(m, ask)(blocked)
    result = rr.estimate(query, "time-reversal", rel_error=0.02, seed=1)
    assert result.converged
    assert abs(result.value - rr.estimate(query, "exact").value) < 4 * result.std_error


def test_trunk_reservation_has_no_product_form():
    m, blocked = links(reserved=4)
    with pytest.raises(rr.RarerustError, match="product-form"):
        rr.estimate(m.long_run(blocked), "time-reversal", seed=1)
