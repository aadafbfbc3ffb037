"""Makes the case of a seed, runs the very source that a failure prints, and gives each run its verdict."""

import random
import warnings
from dataclasses import dataclass

import rarerust as rr

from . import chains, judging, questions, refusals, routes, solver, ways
from .spaces import Unsolved

VERDICTS = RIGHT, UNCONVERGED, REFUSED, MISSED, WRONG = "right", "unconverged", "refused", "missed route", "wrong"
SECONDS = 0.3  # most runs converge well within this, and those that never do take most of the time


@dataclass(frozen=True)
class Case:
    seed: int
    chain: chains.Chain
    question: questions.Question
    ways: list
    truth: solver.Truth

    def source(self):
        return f"import rarerust as rr\n\n{self.chain.source()}\nquery = {self.question.source()}"


@dataclass(frozen=True)
class Run:
    seed: int
    index: int
    method: str
    verdict: str
    reason: str
    report: str


def case_of(seed):
    """None where the solver cannot vouch for the truth."""
    rng = random.Random(seed)
    chain = chains.generate(rng)
    question = questions.generate(rng, chain)
    try:
        return Case(seed, chain, question, ways.generate(rng, chain, question), solver.solve(chain, question))
    except Unsolved:
        return None


def runs_of(seed, seconds=SECONDS):
    case = case_of(seed)
    return [run(case, index, seconds) for index in range(len(case.ways))] if case else []


def run(case, index, seconds):
    way = case.ways[index]
    call = way.source(seconds)
    outcome = execute(case.source(), call)
    verdict, reason = judge(case, way, outcome)
    truth = " or ".join([repr(case.truth.value), *(f"refusal ({fault})" for fault in sorted(case.truth.faults))])
    lines = [f"# seed {case.seed}, run {index}: {reason}", case.source(), f"print({call})"]
    lines += [f"# truth: {truth}", f"# got: {describe(outcome)}"]
    return Run(case.seed, index, way.method, verdict, reason, "\n".join(lines))


def execute(source, call):
    """The result, or whatever was raised: a panic of the engine is no `Exception`."""
    names = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # remarks on odd models, which many of these are
            exec(source, names)
            return eval(call, names)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        return error


def judge(case, way, outcome):
    if isinstance(outcome, BaseException):
        reason = refusals.false_refusal(outcome, case, way)
        return (WRONG, reason) if reason else (REFUSED, "a true refusal")
    if not outcome.converged:
        return UNCONVERGED, "unconverged"
    mistake, flaw = judging.mistaken(outcome, case.truth), judging.malformed(outcome, case.question)
    route = mistake and way.method != "exact" and routes.missed(case, outcome)
    if mistake and not route:
        return WRONG, f"{mistake}, {'solved' if outcome.method == 'exact' else 'simulated'}"
    if flaw:
        return WRONG, flaw
    return (MISSED, f"missed {route}") if route else (RIGHT, "right")


def describe(outcome):
    if isinstance(outcome, rr.Result):
        state = "converged" if outcome.converged else "unconverged"
        return f"{outcome.value!r} ± {outcome.std_error:.3g} in {outcome.interval}, {state}, by {outcome.method}"
    return f"{type(outcome).__name__}: {' '.join(str(outcome).split())}"
