"""From the state of a run to its result: the interval, the verdict and the warnings."""

import math
from collections.abc import Container

import numpy as np

from ..chain.bounds import Bounds
from ..diagnostics.verdict import Doubt, Kind, verdict
from ..diagnostics.witness import MOST_DISAGREEMENT
from ..result import Result
from ..session import Session
from .run import Run
from .stream import Milestone, Progress, Stream

_Rows = tuple[tuple[float, ...], ...]
_RANKS = 16
_LEAST_EXCESS, _MOST_EXCESS = 1.1, 300
"""Only for an error between these multiples of its goal is the work that is left worth a figure."""


def report(
    name: str,
    most: float,
    method: str,
    run: Run | None,
    session: Session,
    cause: str | None,
    excused: Container[Kind] = (),
) -> Result:
    """`most` is what the value cannot exceed. `run` is None if set-up never finished. The rest is for `verdict`."""
    log, rel_error, interval, doubts = -math.inf, math.inf, (0.0, most), list[Doubt]()
    if run is not None:
        log, rel_error, doubts = run.combine(run.logs), run.rel_error, run.doubts()
        log = -math.inf if math.isnan(log) else log
        interval = _interval(run, log, rel_error, most)
        if -math.expm1(min(math.log(most) - log, 0)) > MOST_DISAGREEMENT * rel_error:
            text = f"The estimate of a probability came out as {_exp(log):.4g}, so the method is at fault."
            text += " Use another, such as 'auto'."
            doubts.append(Doubt(Kind.LASTING, text))
        log = min(log, math.log(most))
    converged, warnings = verdict(doubts, rel_error, session.rel_error, cause, excused, _remedy(run, rel_error))
    streams = run.streams if run else []
    value = _exp(log)
    return Result(
        query=name,
        value=value,
        log10=log / math.log(10),
        std_error=rel_error if rel_error in (0, math.inf) else value * rel_error,
        rel_error=rel_error,
        interval=interval,
        confidence=session.confidence,
        converged=converged,
        warnings=warnings,
        method=streams[0].sampler.method if streams else method,
        explanation=tuple(session.notes),
        seed=session.root_seed,
        replications=streams[0].tally.count if streams else 0,
        steps=session.pilot_steps + sum(stream.tally.steps for stream in streams),
        seconds=run.seconds if run else session.seconds,
        history=_history(run, most) if run and streams else (),
        weights=_weights(streams[0].progress) if streams else (),
    )


def _remedy(run: Run | None, rel_error: float) -> str:
    """Say which setting stands between the run and its precision. The error falls as the square root of the work."""
    if run is None or not run.streams:
        return "raise max_states and max_seconds, so that more of the chain is solved"
    limit, excess = run.session.limit, rel_error / run.session.rel_error
    if not _LEAST_EXCESS < excess < _MOST_EXCESS:
        return f"raise {limit}"
    return f"raise {limit}: the run needs to be about {float(f'{excess**2:.2g}'):,g} times as long"


def _interval(run: Run, log: float, rel_error: float, most: float) -> tuple[float, float]:
    confidence = run.session.confidence
    if len(run.parts) == 1 and isinstance(bounds := run.parts[0], Bounds):
        rounding = min(rel_error, 1e-10)
        return min(_exp(log - rounding), most), min(_exp(run.combine([bounds.log_upper]) + rounding), most)
    if rel_error == 0:
        return min(_exp(log), most), min(_exp(log), most)
    if not math.isfinite(rel_error):
        return 0.0, min(_upper_bound_without_hits(run, confidence), most)
    width = rel_error * (_quantile(min(s.tally.effective_hits for s in run.streams), confidence) if run.streams else 2)
    # Skewed values give too low a mean and too low an error together. So each part gets room for one more replication
    # like its largest, on the side to which that would move the answer.
    pairs = zip(run.parts, run.elasticities(), strict=True)
    moves = [elasticity * part.tally.leverage for part, elasticity in pairs if isinstance(part, Stream)]
    low, high = 1 - width + sum(min(move, 0) for move in moves), 1 + width + sum(max(move, 0) for move in moves)
    return min(_exp(log) * max(low, 0), most), min(_exp(log) * high, most)


def _upper_bound_without_hits(run: Run, confidence: float) -> float:
    """Clopper and Pearson's bound for crude simulation. For weighted samplers, no hit says nothing."""
    if len(run.parts) > 1 or not run.streams[0].sampler.is_bernoulli:
        return math.inf
    tally = run.streams[0].tally
    return -math.expm1(math.log1p(-confidence) / tally.count) if tally.count and not tally.hits else math.inf


def _quantile(effective_hits: float, confidence: float) -> float:
    from scipy.special import stdtrit  # noqa: PLC0415 (slow to import, and exact answers do not need it)

    return float(stdtrit(max(effective_hits - 1, 1), (1 + confidence) / 2))


def _history(run: Run, most: float) -> _Rows:
    """The answer as the first stream grew, with the other parts of a ratio as they ended."""
    stream, logs, errors = run.streams[0], run.logs, run.errors()
    index, last = run.parts.index(stream), Milestone.at(stream.tally)
    elasticity, least_hits = abs(run.elasticities()[index]), min(s.tally.effective_hits for s in run.streams)
    rows = []
    for then in [*(m for m in stream.progress.milestones if m.replications < last.replications), last]:
        logs[index], errors[index] = then.log_mean, then.rel_error * elasticity
        if math.isfinite(error := math.hypot(*errors)) and math.isfinite(log := run.combine(logs)):
            width = error * _quantile(min(then.effective_hits, least_hits), run.session.confidence)
            rows.append((then.replications, min(log, math.log(most)) / math.log(10), _rounded(width)))
    return tuple(rows)


def _weights(progress: Progress) -> _Rows:
    """Points of the hits' survival function: its tail from the whole run, and its body from the first hits."""
    tally = progress.tally
    if not tally.hits:
        return ()
    tail, body = np.log(tally.largest[tally.largest > 0]) + tally.log_scale, -np.sort(-progress.sample)
    points = [(tail[rank - 1], rank / tally.hits) for rank in _ranks(len(tail))]
    lowest, share = points[-1]
    points += [
        (body[r - 1], r / len(body)) for r in _ranks(len(body)) if r / len(body) > share and body[r - 1] <= lowest
    ]
    log_mean_hit = tally.log_mean + math.log(tally.count / tally.hits)
    return tuple((round(float(log - log_mean_hit) / math.log(10), 4), _rounded(share)) for log, share in points)


def _ranks(count: int) -> list[int]:
    spaced = [*np.geomspace(1, count, _RANKS), *np.linspace(1, count, _RANKS // 2)] if count else []
    return sorted(set(map(round, spaced)))


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _exp(log: float) -> float:
    return math.exp(log) if log < 709.7 else math.inf
