"""All of a model's queries, one after another."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import OptionError, RarerustError, suggest
from ..language.model import Model
from ..language.queries import Refused
from ..result import Interrupted, Result, reading
from ..session import Session
from ..simulation.schemes import Candidate
from .call import parse
from .estimation import answer
from .progress import watching
from .resolver import check
from .sheets import Sheet
from .tabular import Tabular, columns, figures, remarks, verdict

_FORMAT, _VERSION = "rarerust-results", 1


@dataclass(frozen=True)
class Results(Tabular, Mapping[str, Result]):
    """The `Result` of each query by its name, in the model's order. It prints as a table.

    A query that was refused or failed is not among the keys: its message is in `errors`. It has a row in the table,
    and in `to_arrays` and `to_pandas`, whose first column is `query`.
    """

    model: str
    seed: int
    complete: bool
    """False if Ctrl-C cut a query short or left some out."""
    _outcomes: dict[str, Result | str]

    @property
    def errors(self) -> dict[str, str]:
        """The message of each query that has no result."""
        return {name: outcome for name, outcome in self._outcomes.items() if isinstance(outcome, str)}

    @property
    def converged(self) -> bool:
        """Whether every query of the model has a result, and each converged."""
        return self.complete and not self.errors and all(result.converged for result in self.values())

    def __getitem__(self, name: str) -> Result:
        if isinstance(outcome := self._outcomes.get(name), Result):
            return outcome
        raise KeyError(f"Query {name!r} has no result.{f' {outcome}' if outcome else suggest(str(name), self)}")

    def __iter__(self) -> Iterator[str]:
        return (name for name, outcome in self._outcomes.items() if isinstance(outcome, Result))

    def __len__(self) -> int:
        return len(self._outcomes) - len(self.errors)

    def _rows(self) -> list[tuple[str, Result | None, str | None]]:
        pairs = self._outcomes.items()
        return [(name, None, each) if isinstance(each, str) else (name, each, None) for name, each in pairs]

    def _sheet(self, verbose: bool = False) -> Sheet:
        rows, is_sampled = self._rows(), any(result.replications for result in self.values())
        return Sheet(
            self.model + f", seed {self.seed}" * is_sampled + ("" if self.complete else "  (interrupted)"),
            ["query", "estimate", "rel. error", "method", ""],
            [[name, *figures(result), result.method if result else "-", verdict(result)] for name, result, _ in rows],
            remarks(rows, verbose),
        )

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {"query": np.array(list(self._outcomes), dtype=object), **columns([row[1:] for row in self._rows()])}

    def to_json(self) -> str:
        """Return strict JSON with a format version. Each query's `result` is as `Result.to_json` writes it."""
        queries = [
            {"name": name, "result": result and json.loads(result.to_json()), "error": error}
            for name, result, error in self._rows()
        ]
        data = {"model": self.model, "seed": self.seed, "complete": self.complete, "queries": queries}
        return json.dumps({"format": _FORMAT, "version": _VERSION, **data}, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Results:
        """Read what `to_json` wrote, in this release or an earlier one."""
        with reading(text, _FORMAT, _VERSION) as data:
            outcomes: dict[str, Result | str] = {
                q["name"]: str(q["error"]) if q["result"] is None else Result.from_json(json.dumps(q["result"]))
                for q in data["queries"]
            }
            return cls(data["model"], data["seed"], data["complete"], outcomes)


def estimate_all(model: Model, method: str = "auto", **options: Any) -> Results:
    """Estimate every query of a model.

    The options are those of `estimate` but `checkpoint`, and apply to each query, `max_seconds` too. All have the same
    seed, so each result is the one that `estimate` gives with it, and their errors are not independent. A query that
    is refused or fails keeps its message in `errors`, and the others go on. Ctrl-C raises `Interrupted`, whose `result`
    is the `Results` so far, with the estimate that was under way.
    """
    if options.pop("checkpoint", None) is not None:
        raise OptionError("A checkpoint holds one query. Call estimate for each, with a file of its own.")
    executor = options.pop("executor", None)
    return answer_all(model, *parse(method, **options), executor)


def answer_all(model: Model, candidate: Candidate, settings: Session, executor: Executor | None = None) -> Results:
    """Do the work of `estimate_all`."""
    if not isinstance(model, Model):
        raise OptionError(f"Expected a model, not {type(model).__name__}. For one query, call estimate.")
    if not (queries := dict(model.queries)):
        raise OptionError(f"Model {model.name!r} has no queries. Ask one, as with m.reach(...).")
    check(candidate)
    outcomes: dict[str, Result | str] = {}
    try:
        with watching(model.name, settings):
            for number, (name, query) in enumerate(queries.items(), 1):
                if isinstance(query, Refused):
                    outcomes[name] = query.reason
                    continue
                session = replace(settings, seed=settings.root_seed)
                with watching(f"[{number}/{len(queries)}] {name}", session) as on_progress:
                    try:
                        outcomes[name] = answer(query, candidate, session, on_progress, executor=executor)
                    except RarerustError as error:
                        outcomes[name] = str(error)
                    except MemoryError:
                        outcomes[name] = "Out of memory. Lower max_states."
                    except Interrupted as stop:
                        outcomes[name] = stop.result
                        raise
    except KeyboardInterrupt:
        raise Interrupted(Results(model.name, settings.root_seed, False, outcomes)) from None
    return Results(model.name, settings.root_seed, True, outcomes)
