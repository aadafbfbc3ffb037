"""What a guide adds to the cost of a step, on one thread."""

from dataclasses import replace

from rarerust.api.call import Call
from rarerust.runs.stream import Stream
from rarerust.session import Session
from rarerust.simulation.schemes import Candidate

from .measuring import ROUNDS, Figure, timed
from .subjects import components, example

PLAIN = Candidate("crude")
GUIDED = Candidate("weight-windows", biasing="zero-variance")
SECONDS = 0.5


def step_seconds(query, candidate):
    """Those of full rounds of the rare part, with the splitting and the beginnings of its paths."""
    session = Session(seed=1, threads=1, max_seconds=600, dynamics="on-the-fly", replications=2**40)
    problem = Call(query, candidate).reduce(session).problems[0]
    stream, times = Stream(problem.resolver.sampler(problem, candidate), session.new_key()), []
    count = 0
    while len(times) < ROUNDS:
        before = stream.tally.steps
        seconds = timed(lambda count=count: stream.extend(max(count, stream.least_round)))[1]
        if seconds > SECONDS / 2:
            times.append(seconds / (stream.tally.steps - before))
        else:
            count = min(7 * stream.tally.count, int(max(count, 1) * SECONDS / seconds))
    return min(times)


def against_plain(name, query, importance):
    guided, plain = (step_seconds(query, each) for each in (replace(GUIDED, importance=importance), PLAIN))
    detail = f"{guided * 1e9:.0f} ns; plain {plain * 1e9:.0f}"
    return Figure(f"guided step, {name}, {importance}", guided / plain, "×", detail, at_most=3)


def guided_steps():
    for case, importance in [
        ("enzymes", "coarse"),
        ("blocking-line", "coarse"),
        ("outbreak", "coarse"),
        ("loan-book", "coarse"),
        ("cascade10", "mean-field"),
        ("yeast-polarisation", "mean-field"),
        ("mesh", "composed"),
        ("fault-tree", "composed"),
    ]:
        yield against_plain(case, example(case), importance)


def guided_locality():
    """The components are independent, so a jump touches one of them and the count of those that are down."""
    for importance in ("coarse", "composed"):
        candidate = replace(GUIDED, importance=importance)
        few, many = (step_seconds(components(count, has_crew=False), candidate) for count in (100, 1000))
        detail = f"{many * 1e9:.0f} ns against {few * 1e9:.0f}"
        yield Figure(f"guided step on ten times the components, {importance}", many / few, "×", detail, at_most=2)


BENCHMARKS = [guided_steps, guided_locality]
