"""A run whose parts also give their derivatives: by the adjoint where they are solved, and else by the score."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..chain.bounds import Bounds
from ..chain.payoff import NEVER
from ..deadline import watching
from ..errors import ModelError, NotApplicable
from ..explaining.directions import Directions
from ..explaining.independent import of_blocks
from ..explaining.paths import Findings
from ..explaining.scored import Scored, can_score
from ..explaining.solved import of_table
from ..language.expressions import Expr
from ..language.queries import Query
from ..runs.run import Part, Run
from ..runs.stream import Stream
from ..session import Session
from ..simplification.piece import SMALL
from ..simulation.batches import Batches, LongPaths
from ..simulation.problem import Problem
from ..simulation.samplers import BlockSampler
from ..simulation.schemes import Candidate
from ..simulation.walk import EngineSampler, Walk
from .call import Call, whole_chain
from .resolver import Resolver

_SOLVING_SHARE = 0.5
"""Of the time left, for each way to solve. The rest is for a simulation."""
_SCORING = ("crude", "importance-sampling", "weight-windows")
_LEAST_SCALE = 1e-3
"""An answer whose elasticities are all smaller hardly depends on the rates, and their errors count against this."""
_MOST_GROWTH, _MARGIN = 3.0, 1.1
_SEVERAL_CLASSES = "A long run over several recurrent classes cannot be explained. Ask about a late time instead."
_TOLD_PATHS, _TELLING_STEPS = 512, 5e6


class _Scorable(Resolver):
    """Offers `auto` only what can carry a score."""

    def candidates(self, problem: Problem) -> list[Candidate]:
        return [each for each in super().candidates(problem) if each.method in _SCORING]


class Study:
    """`run` is None until the set-up has ended."""

    def __init__(self, query: Query, candidate: Candidate, session: Session) -> None:
        self.call, self.session, self.resolver = Call(query, candidate), session, _Scorable(candidate.options)
        self._whole = whole_chain(query, session)
        self.directions = Directions(query, self._whole.model, self._whole.dynamics.has_ages)
        self.run: Run | None = None
        self._problems: Sequence[Problem] = ()
        self._solved: dict[int, Findings] = {}
        self._told: tuple[Problem, Findings] | None = None

    def finish(self, on_progress: Callable[[Run], None]) -> None:
        """Run until the estimate and its elasticities are precise. Raises `OutOfTime`."""
        with watching(self.session.budget):
            self.run = run = self._solve() or self._simulate()
            self._tell_apart()
        run.finish(on_progress)
        while run.streams and self.session.replications is None and self.rel_error > self.session.rel_error:
            if not (shortfalls := self._shortfalls()):
                break
            for stream, count in shortfalls:
                stream.plan(count)
            run.finish(on_progress)

    def elasticities(self) -> tuple[Floats, Floats]:
        """Return them and their errors, in the order of the directions' names."""
        if not (parts := self._weighted()):
            return np.full(len(self.directions.names), np.nan), np.full(len(self.directions.names), np.inf)
        values, errors = (
            np.array([weight * getattr(found, name) for _, weight, found in parts]) for name in ("values", "errors")
        )
        return values.sum(axis=0) + self.directions.offset, np.linalg.norm(errors, axis=0)

    @property
    def rel_error(self) -> float:
        """The largest error of a transition's elasticity, over the largest elasticity."""
        values, errors = (each[self._counted] for each in self.elasticities())
        error = errors.max(initial=0) / max(np.abs(values).max(initial=0), _LEAST_SCALE)
        return math.inf if math.isnan(error) else float(error)

    def told(self) -> tuple[Problem, Findings] | None:
        """Return the problem whose paths lead to the event, and what was found of it."""
        if self._told or not self._problems or not (parts := self._weighted()) or _needs_own_paths(self._problems[0]):
            return self._told
        return self._problems[0], parts[0][2]

    @property
    def _counted(self) -> list[int]:
        return [place for place in range(self.directions.moves) if place not in self.directions.reasons]

    def _weighted(self) -> list[tuple[Part, float, Findings]]:
        """Return each part that has a say, with the elasticity of the answer to it."""
        found = list[tuple[Part, float, Findings]]()
        for place, (part, weight) in enumerate(
            zip(self.run.parts, self.run.elasticities(), strict=True) if self.run else ()
        ):
            if isinstance(part, Stream) and isinstance(part.sampler, Scored):
                found.append((part, weight, part.sampler.findings(part.tally)))
            elif place in self._solved:
                found.append((part, weight, self._solved[place]))
        return [each for each in found if each[1] or each is found[0]]

    def _shortfalls(self) -> list[tuple[Stream, float]]:
        """Share the further replications out by Neyman's rule, for the elasticity that is the least precise."""
        parts = [
            (part, abs(weight) * found.errors) for part, weight, found in self._weighted() if isinstance(part, Stream)
        ]
        worst, growth = (
            max(self._counted, key=lambda place: sum(errors[place] ** 2 for _, errors in parts)),
            (self.rel_error / self.session.rel_error) ** 2,
        )
        if not growth < math.inf:
            return [(stream, stream.tally.count) for stream, _ in parts]
        costs = [math.sqrt(stream.tally.steps * stream.sampler.step_cost + 1) for stream, _ in parts]
        errors = np.array([errors[worst] for _, errors in parts])
        factors = _MARGIN * growth * (errors @ costs) * errors / costs / (errors @ errors)
        pairs = zip(parts, np.minimum(factors - 1, _MOST_GROWTH).tolist(), strict=True)
        return [(stream, max(more * stream.tally.count, stream.least_round)) for (stream, _), more in pairs if more > 0]

    def _solve(self) -> Run | None:
        candidate, session, whole = self.call.candidate, self.session, self._whole
        is_open = candidate.importance is None and candidate.biasing is None and session.dynamics != "on-the-fly"
        if candidate.method != "exact" and not (candidate.method == "auto" and is_open):
            return None
        if not (whole.dynamics.has_ages or whole.model.fluids) and whole.chain.volume > SMALL:
            with (
                suppress(NotApplicable, ModelError, RecursionError, _engine.Exhausted),
                session.attempt(_SOLVING_SHARE),
            ):
                bounds, findings = of_blocks(whole.query, whole.chain, self.directions)
                self._solved, self._told = {0: findings}, (_with_event(whole), findings)
                return Run([bounds], sum, session)
        try:
            with session.attempt(1 if candidate.method == "exact" else _SOLVING_SHARE):
                return self._on_tables(patient=candidate.method == "exact")
        except (NotApplicable, _engine.Exhausted) as reason:
            if candidate.method == "exact":
                raise NotApplicable(
                    f"The elasticities cannot be found exactly. {reason} Use the method 'auto'."
                ) from None
        session.rewind(())
        return None

    def _on_tables(self, patient: bool) -> Run:
        reduction, parts = self.call.reduce(self.session, self.resolver), []
        if reduction.known:
            raise ModelError(_SEVERAL_CLASSES)
        for problem in reduction.problems:
            log = problem.chain.evident_log()
            log = -math.inf if log is None and problem.solver.is_zero() else log
            parts.append(problem.solver.bounds(patient or problem.is_solved) if log is None else Bounds(log, log))
        run = Run(parts, reduction.combine, self.session)
        if run.combine(run.logs) == math.inf:
            raise ModelError("The mean time is infinite: in the long run the chain never enters the target.")
        self._differentiate(reduction.problems, run)
        return run

    def _differentiate(self, problems: Sequence[Problem], run: Run) -> None:
        """Find the adjoints of the parts that are solved."""
        solved = [
            place for place, part in enumerate(run.parts) if isinstance(part, Bounds) and part.log_lower > -math.inf
        ]
        is_zero = run.parts[0] == Bounds(-math.inf, -math.inf) and not problems[0].has_rival_homes
        self._solved = {
            place: of_table(problems[place].solver, self.directions, not (place or _needs_own_paths(problems[0])))
            for place in ([] if is_zero else solved)
        }
        self._problems = problems

    def _simulate(self) -> Run:
        (query, candidate), self.session.differentiates = self.call, True
        call = Call(query, replace(candidate, method="simulate") if candidate.method == "auto" else candidate)
        problems, run = call.prepare(self.session, self.resolver)
        if not problems:
            raise ModelError(_SEVERAL_CLASSES)
        parts = [
            Stream(self._scored(problem, part.sampler, not place), part.key) if isinstance(part, Stream) else part
            for place, (problem, part) in enumerate(zip(problems, run.parts, strict=True))
        ]
        self._differentiate(problems, run := run.with_parts(parts))
        return run

    def _scored(self, problem: Problem, sampler: BlockSampler, tells: bool) -> Scored:
        """Long paths give way to cycles, and `auto`'s last resort, which splits in stages, to weight windows."""
        inner, chosen = sampler.inner if isinstance(sampler, Batches) else sampler, self.call.candidate
        if isinstance(sampler, LongPaths):
            sampler = self.resolver.sampler(problem, Candidate("crude"))
        elif not can_score(sampler) and chosen.method in ("auto", "simulate") and isinstance(inner, EngineSampler):
            doubts, sampler = (
                sampler.doubts,
                self.resolver.sampler(problem, Candidate("weight-windows", inner.walk.importance, "none")),
            )
            sampler.doubts += doubts
        if not can_score(sampler):
            raise NotApplicable(
                f"The paths of {sampler.description} carry no derivatives. Use the method 'auto', or one of "
                f"{', '.join(_SCORING)} without `levels` or `chains`, and in the long run with no biasing by rates."
            )
        return Scored(sampler, problem, self.directions, tells and not _needs_own_paths(problem))

    def _tell_apart(self) -> None:
        """A mean time that is not cut into cycles weighs paths by their length, so its story needs others."""
        if (
            not self._problems
            or not _needs_own_paths(first := self._problems[0])
            or first.chain.evident_log() is not None
        ):
            return
        problem = replace(first, prize=1, running=None)
        with suppress(NotApplicable, _engine.Exhausted), self.session.attempt(_SOLVING_SHARE):
            if 0 in self._solved:
                problem.solver.bounds(patient=False)
                self._told = problem, of_table(problem.solver, self.directions, tells=True)
                return
            scored = Scored(
                EngineSampler(Walk(problem, on_the_fly=True), "direct"), problem, self.directions, tells=True
            )
            stream = Stream(scored, self.session.new_key())
            while (left := _TOLD_PATHS - stream.tally.count) > 0 and stream.tally.steps < _TELLING_STEPS:
                if not stream.extend(left, _TELLING_STEPS):
                    break
            self._told = problem, scored.findings(stream.tally)


def _needs_own_paths(problem: Problem) -> bool:
    return not problem.prize and problem.target is not NEVER and problem.landmark is None


def _with_event(whole: Problem) -> Problem:
    """Return the problem of a query that the blocks answer, as far as its event goes."""
    given = whole.query.arguments()
    return (
        replace(whole, target=Expr(given["target"]))
        if "target" in given
        else replace(whole, at_end=Expr(given["reward"]))
    )
