"""A test of bias that neither skewed weights nor rare hits set off.

A short run screens, at three standard errors. Skewed weights trip that far more often than a normal law says, so it
decides nothing: an independent run, fifty times as long, must then miss by six standard errors and by more than
outcomes too rare to have been seen could explain. With probability 1 - 1e-6, those that n replications have all
missed have a total probability below 14 / n. What they are worth cannot be known, so it is bounded by the scale of the
outcomes that were seen: a bound of 1 would hide any shortfall of a rare value.
"""

import math
import zlib
from contextlib import suppress
from fractions import Fraction
from operator import itemgetter
from typing import Any, NamedTuple

from hypothesis import assume, reject

from .. import _engine
from ..api.call import Call, parse
from ..api.resolver import check
from ..errors import NotApplicable
from ..result import Result
from ..runs.report import report
from ..runs.run import Run
from .cases import Case

_PROBE, _MOST_REPLICATIONS, _STEPS = 16, 20_000, 1_000_000
_LONGER = 50
_SCREEN, _CONFIRM = 3, 6
_UNSEEN = 14
_HEADROOM = 10
"""An unseen outcome is taken to be at most this many times the largest seen, as on a lattice of likelihood ratios."""
_SLIGHT = 0.01
"""The share of the value that unseen outcomes may hold whatever their size, as where nearly all paths agree."""
_ROUNDING = 1e-9
_SURE_HITS = 1000
"""A method that sees nothing where crude simulation expects this many hits is taken to be broken."""


def assert_unbiased(case: Case, method: str, **options: Any) -> None:
    """Raise `AssertionError` if `estimate(case.query, method, **options)` is biased. Call it in a hypothesis test.

    The seed follows from the case. The screening run has 20,000 replications, or fewer if they are costly. `seed` and
    `replications` override both. A ratio is only consistent, so its numerator and denominator are tested apart.

    An unbiased method fails less than once in a million cases, if its replications are at most 1 and at most ten times
    the largest that the long run saw. With larger weights that holds as far as the diagnostics behind `converged`
    notice a heavy tail. So a method that converges while it misses a rare route to the event fails, even if it is
    unbiased in theory. A bias of five standard errors of the short run, which is 5% for crude simulation of 1/3, is
    found 97 times in 100, however small the value. A shortfall passes if unseen paths can explain it: with n
    replications, up to 140 / n of the largest one or 1% of the value, whichever is more, but never over 14 / n.

    A case that shows nothing about the method is rejected, as by `assume`, so that a test with no others fails: the
    method raises `NotApplicable`, or its run is too poor to judge, or the value is 0 or 1 (which is still checked).
    """
    options = {"seed": zlib.crc32(repr(case).encode()), "rel_error": 0.5, "max_seconds": 30, **options}
    try:
        _judge(case, method, **options)
    except NotApplicable:
        reject()
    assume(case.value not in (0, 1))


def _judge(case: Case, method: str, seed: int, replications: int | None = None, **options: Any) -> None:
    def start(stage: int, count: int) -> _Trial:
        return _Trial(case, method, seed=(2 * seed + stage) % 2**64, replications=count, **options)

    first = min(replications or _PROBE, _PROBE)
    screening = start(0, first)
    if not (probes := screening.sampled(first)):
        return
    steps = max(probe.result.steps for probe in probes)
    count = replications or min(max(_STEPS * _PROBE // max(steps, 1), _PROBE), _MOST_REPLICATIONS)
    shorts = [(float(part.value), short) for part, short, _ in screening.sampled(count)]
    if any(not short.value and count * _LONGER * truth < _SURE_HITS for truth, short in shorts):
        reject()
    if any(not short.value or abs(short.value - truth) > _SCREEN * short.std_error for truth, short in shorts):
        for outcome in start(1, count * _LONGER).sampled(count * _LONGER):
            _confirm(*outcome)


class _Outcome(NamedTuple):
    """`largest` is the largest replication, on the scale of the result's value."""

    case: Case
    result: Result
    largest: float


class _Trial:
    """A run that is set up once, and can be made longer."""

    def __init__(self, case: Case, method: str, **options: Any) -> None:
        self.case, self.method, (candidate, self.session) = case, method, parse(method, **options)
        check(candidate)
        try:
            self.problems, self.run = Call(case.query, candidate).prepare(self.session)
        except _engine.OutOfTime:
            raise AssertionError(f"{method} did not finish its set-up.\n{case!r}") from None
        assume(all(problem.entrances is None and not problem.is_solved for problem in self.problems))
        for stream in self.run.streams:  # A shortfall must fail the test, and not just withhold `converged`.
            stream.sampler.log_floor = -math.inf

    def sampled(self, count: int) -> list[_Outcome]:
        """Run up to `count` replications. Check the parts that were computed, and return the others."""
        self.session.replications = count
        with suppress(_engine.OutOfTime):
            self.run.finish(lambda _: None)
        sampled = []
        for part, result, largest in self._parts():
            is_whole = result.replications == count or (not result.replications and result.converged)
            _require(is_whole, f"did not finish {count:,} replications", part, result)
            if result.replications:
                sampled.append(_Outcome(part, result, largest))
            else:
                low, high = result.interval
                _require(low * (1 - _ROUNDING) <= part.value <= high * (1 + _ROUNDING), "is wrong", part, result)
        return sampled

    def _parts(self) -> list[_Outcome]:
        """Return each problem of a ratio as a case of its own, with its estimate."""
        case, problems, run, session = self.case, self.problems, self.run, self.session
        if case.parts is None or len(problems) <= 1 or problems[0].horizon == 0:
            return [self._outcome(case, run)]
        truths = [truth or Fraction(0) for truth in case.parts(problems[0].start)[: len(problems)]]
        whole = math.exp(run.combine([math.log(truth) if truth else -math.inf for truth in truths]))
        if not math.isclose(whole, case.value, rel_tol=_ROUNDING):
            raise AssertionError(f"The exact parts combine to {whole:.12g}.\n{case!r}")
        runs = (Run([part], itemgetter(0), session) for part in run.parts)
        cases = [Case(case.query, truth, f"{case!r}\n# Its part {i}") for i, truth in enumerate(truths, 1)]
        return [self._outcome(part, each) for part, each in zip(cases, runs, strict=True)]

    def _outcome(self, case: Case, run: Run) -> _Outcome:
        result = report(case.query.name, math.inf, self.method, run, self.session, None)
        excess = max((stream.tally.leverage * stream.tally.count for stream in run.streams), default=0.0)
        return _Outcome(case, result, (1 + excess) * result.value)


def _confirm(case: Case, result: Result, largest: float) -> None:
    truth, unseen = float(case.value), _UNSEEN / result.replications
    if not result.value:
        _require(result.replications * truth < _SURE_HITS, "never sees the event", case, result)
        reject()
    margin = _CONFIRM * result.std_error
    _require(result.value - truth <= margin + unseen * result.value, "is biased upwards", case, result)
    missed = min(max(unseen * _HEADROOM * largest, _SLIGHT * truth), unseen * max(truth, 1))
    if truth - result.value > margin + missed:
        _require(not result.converged, "is biased downwards", case, result)
        reject()


def _require(holds: bool, fault: str, case: Case, result: Result) -> None:
    if not holds:
        ratio = result.value / float(case.value) if case.value else math.nan
        raise AssertionError(f"{result.method} {fault}: {ratio:.6g} of the exact value.\n{result}\n{case!r}")
