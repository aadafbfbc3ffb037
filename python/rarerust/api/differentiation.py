"""A run whose parts also give their derivatives: by the adjoint where they are solved, and else by the score."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import _engine
from ..arrays import Floats
from ..deadline import watching
from ..errors import ModelError, NotApplicable
from ..explaining.directions import Directions
from ..explaining.paths import Findings
from ..explaining.retraced import Retraced
from ..explaining.scored import Scored, can_score
from ..explaining.scores import Scores
from ..explaining.telling import Told, needs_own_paths, own_problem, told
from ..language.queries import Query
from ..methods.reversal.estimator import Reversal
from ..runs.run import Part, Run
from ..runs.stream import Stream
from ..session import Session
from ..simulation.batches import Batches, LongPaths
from ..simulation.problem import Problem
from ..simulation.samplers import BlockSampler
from ..simulation.schemes import Candidate
from ..simulation.walk import EngineSampler, Walk
from .adjoints import SEVERAL_CLASSES, SOLVING_SHARE, Solved, of_parts, solved
from .call import Call, whole_chain
from .resolver import Resolver

_SCORING = ("crude", "importance-sampling", "weight-windows", "time-reversal")
_LEAST_SCALE = 1e-3
"""An answer whose elasticities are all smaller hardly depends on the rates, and their errors count against this."""
_MOST_GROWTH, _MARGIN = 3.0, 1.1
_TOLD_PATHS, _TELLING_STEPS = 512, 5e6


class _Scorable(Resolver):
    """Offers `auto` only what can carry a score."""

    def candidates(self, problem: Problem) -> list[Candidate]:
        return [each for each in super().candidates(problem) if each.method in _SCORING]


class Study:
    """`known` are the names that the user has given. `run` is None until the set-up has ended."""

    def __init__(self, query: Query, candidate: Candidate, session: Session, known: set[str]) -> None:
        self.call, self.session, self.resolver = Call(query, candidate), session, _Scorable(candidate.options)
        self._whole, self._known = whole_chain(query, session, self.resolver), known
        self.directions = Directions(query, self._whole.model, self._whole.dynamics.has_ages)
        self.run: Run | None = None
        self._solved: Mapping[int, Findings] = {}
        self._told: Told | None = None
        self._teller: tuple[Problem, Stream] | None = None
        """The simulation whose paths lead to the event."""

    def finish(self, on_progress: Callable[[Run], None]) -> None:
        """Run until the estimate and its elasticities are precise. Raises `OutOfTime`."""
        with watching(self.session.budget):
            run, self._solved, self._told = self._solve() or self._simulate()
        self.run = run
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

    def told(self) -> Told | None:
        """Return the paths that lead to the event, if any was seen."""
        if not (self._teller and self.run):
            return self._told
        (problem, stream), parts = self._teller, [(weight, found) for _, weight, found in self._weighted()]
        assert isinstance(stream.sampler, Scores)
        return told(problem, stream.sampler.findings(stream.tally), stream.sampler.paths(), parts, self.directions)

    @property
    def _counted(self) -> list[int]:
        return [place for place in range(self.directions.moves) if place not in self.directions.reasons]

    def _weighted(self) -> list[tuple[Part, float, Findings]]:
        """Return each part that has a say, with the elasticity of the answer to it."""
        found = list[tuple[Part, float, Findings]]()
        for place, (part, weight) in enumerate(
            zip(self.run.parts, self.run.elasticities(), strict=True) if self.run else ()
        ):
            if isinstance(part, Stream) and isinstance(part.sampler, Scores):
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

    def _solve(self) -> Solved | None:
        candidate, session = self.call.candidate, self.session
        is_open = candidate.importance is None and candidate.biasing is None and session.dynamics != "on-the-fly"
        if candidate.method != "exact" and not (candidate.method == "auto" and is_open):
            return None
        with session.doing("solving"):
            found = solved(self._whole, self.directions, self._known, patient=candidate.method == "exact")
        if not found:
            session.rewind(())
        return found

    def _simulate(self) -> Solved:
        (query, candidate), self.session.differentiates = self.call, True
        call = Call(query, replace(candidate, method="simulate") if candidate.method == "auto" else candidate)
        problems, run = call.prepare(self.session, self.resolver)
        if not problems:
            raise ModelError(SEVERAL_CLASSES)
        parts = [
            Stream(self._scored(problem, part.sampler, not place), part.key) if isinstance(part, Stream) else part
            for place, (problem, part) in enumerate(zip(problems, run.parts, strict=True))
        ]
        if isinstance(parts[0], Stream):
            self._teller = self._own_paths(problems[0]) if needs_own_paths(problems[0]) else (problems[0], parts[0])
        return of_parts(problems, run.with_parts(parts), self.directions)

    def _scored(self, problem: Problem, sampler: BlockSampler, tells: bool) -> Scores:
        """Long paths give way to cycles, and `auto`'s last resort, which splits in stages, to weight windows."""
        if isinstance(sampler, Reversal):
            return Retraced(sampler, self.directions)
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
        return Scored(sampler, problem, self.directions, tells and not needs_own_paths(problem))

    def _own_paths(self, first: Problem) -> tuple[Problem, Stream] | None:
        problem = own_problem(first)
        with suppress(NotApplicable, _engine.Exhausted), self.session.attempt(SOLVING_SHARE):
            plain = EngineSampler(Walk(problem, on_the_fly=True), "direct")
            stream = Stream(Scored(plain, problem, self.directions, tells=True), self.session.new_key())
            while (left := _TOLD_PATHS - stream.tally.count) > 0 and stream.tally.steps < _TELLING_STEPS:
                if not stream.extend(left, _TELLING_STEPS):
                    break
            return problem, stream
        return None
