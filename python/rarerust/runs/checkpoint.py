"""A run's plan and sums in a file, from which the same call goes on.

The file is a line with the format's name, its version and the SHA-256 of the rest, and then what `codec` packs.
"""

import hashlib
import os
import re
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

from .. import files
from ..errors import OptionError
from ..session import Session
from . import codec, stored
from .codec import Stored
from .run import LocalRunner, Run
from .stored import Builder, Call, Irreproducible, StoredPlan
from .stream import Milestone, Progress

_VERSION = 2
"""Version 1 is read as it is. It lacks only what has a default: wells, circuits, and a few traits of a sampler."""
_HEADER = re.compile(rb"rarerust-checkpoint (\d+) (\S*)\n")
_INTERVAL = 1.0
"""The least time between two saves, in seconds."""
_MOST_SHARE = 0.05
"""Of the time that goes into saving, where the plan is large or the disk slow."""
_HURRIED = "The set-up was cut short by max_seconds, so the plan is not the one that more time gives."
"""The note by which a saved plan is known to be hurried. Stored files have these very words, so they never change."""
_MORE_TIME = 2
"""A hurried plan is made again by a call with this many times the seconds that it would discard.

With less, the new plan is likely to be hurried too, and a series of equal calls must get ahead.
"""


@dataclass(frozen=True, eq=False)
class StoredRun:
    """`goal` is the `rel_error` and the `replications` that the round under way was sized for."""

    digests: Mapping[str, str]
    plan: StoredPlan
    progress: tuple[Progress, ...]
    goal: tuple[float, int | None]
    seconds: float


CLASSES = (
    Stored(StoredRun, "Saved", "digests blueprint:plan sums:progress goal seconds"),
    Stored(Progress, "Sums", "pooled loose blocks due block_size milestones sample sampled_blocks"),
    Stored(Milestone, "Milestone", "replications log_mean rel_error effective_hits"),
    *stored.CLASSES,
)
"""All that a checkpoint is made of."""


class Checkpoint:
    """Making one refuses a path that cannot be written and a file that is not this call's, and changes nothing.

    Until it is closed, no other run saves to the file.
    """

    def __init__(self, path: Any, call: Call, session: Session) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise OptionError(f"checkpoint must be the path of a file, not {path!r}.")
        self.name, self.call, self.session = os.fsdecode(path), call, session
        self.path = files.writable(self.name)
        self.digests = call.digests(session)
        self._next_save, self._has_warned = 0.0, False
        self._claim, self._is_saving = files.Claim(self.path), True
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        try:
            self._claim.take()
        except files.Taken:
            self.close()
        self.saved = self._read(self.path) if self.path.exists() else None
        if self.saved:
            self._require_same_call(self.saved)
            self.session.root_seed = self.saved.plan.settings["seed"]
        if not self._is_saving:
            self._give_way()

    def close(self) -> None:
        """Save no more, and leave the file to other runs."""
        self._is_saving = False
        self._claim.close()

    def resume(self) -> tuple[Run, StoredPlan] | None:
        """Return the saved run and its plan, if it is to go on. An exact answer has no sums, and is found again."""
        if (saved := self.saved) is None or not saved.progress:
            return None
        session, builder = self.session, Builder(saved.plan, self.call, self.session)
        if (is_hurried := _HURRIED in saved.plan.notes) and session.max_seconds >= _MORE_TIME * saved.seconds:
            return None
        try:
            parts = builder.parts(must_repeat=not saved.plan.is_stored)
            run = Run(parts, builder.combine(), session, saved.seconds)
        except Irreproducible as reason:
            self._refuse(f"cannot be resumed. {reason}")
        for stream, progress in zip(run.streams, saved.progress, strict=True):
            stream.progress = progress if saved.goal == _goal(session) else progress.with_round(0)
        if not builder.keeps_its_cycles():
            if not run.is_finished:
                self.close()
                self._warn(
                    "holds cycles that this version of rarerust would begin in other states, and the two cannot be "
                    "pooled. This run starts afresh without saving. Resume the file with the version that saved it, "
                    "or remove it."
                )
                return None
        elif is_hurried:
            self._warn(
                "has a plan whose set-up was cut short by max_seconds. The run goes on with it, but will not end with "
                "the bits of an unbroken one. To plan again, remove the file, or give a max_seconds of "
                f"{_MORE_TIME} times what all its calls took, which is {saved.seconds:.3g} s before this one."
            )
        elif not builder.repeats:  # A stored plan is unbiased on any engine, so its replications can still be pooled.
            self._warn(
                "was saved by another version of rarerust, or on a machine that rounds differently. The run goes on, "
                "but will not end with the bits of an unbroken one."
            )
        session.notes, session.pilot_steps, session.wells = (
            list(saved.plan.notes),
            saved.plan.pilot_steps,
            saved.plan.wells,
        )
        return run, saved.plan

    def describe(self, run: Run) -> StoredPlan:
        """Return the plan of a run that has just been set up, with a note if the clock had a part in it."""
        if self.session.is_hurried and run.streams:
            self.session.notes.append(_HURRIED)
        return StoredPlan.of(run)

    def begin(self, run: Run, plan: StoredPlan) -> None:
        """Save a run that is about to start or to go on."""
        self.saved = StoredRun(self.digests, plan, (), _goal(self.session), 0.0)
        self.save(run)
        if self._is_saving:
            files.remove_drafts(self.path)

    def runner(self) -> LocalRunner:
        """Return one that pauses often enough to save."""
        return LocalRunner(self.session.thread_count, _INTERVAL / 2)

    def keep_up(self, run: Run) -> None:
        """Save the run if that is due."""
        if time.monotonic() >= self._next_save:
            self.save(run)

    def save(self, run: Run) -> None:
        """Replace the file. If that fails the run goes on, since stopping would lose more."""
        assert self.saved is not None
        if not self._is_saving:
            return
        began = time.monotonic()
        progress = tuple(stream.progress for stream in run.streams)
        body = codec.pack(replace(self.saved, progress=progress, seconds=run.seconds), CLASSES)
        header = f"rarerust-checkpoint {_VERSION} {hashlib.sha256(body).hexdigest()}\n"
        try:
            self._claim.save(header.encode() + body)
        except files.Taken:
            self._give_way()
        except OptionError as error:
            if not self._has_warned:
                warnings.warn(f"{error} The run goes on, and the file stays as it was.", RuntimeWarning, stacklevel=2)
            self._has_warned = True
        self._next_save = began + max(_INTERVAL, (time.monotonic() - began) / _MOST_SHARE)

    def _read(self, path: Path) -> StoredRun:
        try:
            with path.open("rb") as file:
                header = _HEADER.fullmatch(file.readline(200))
                body = file.read() if header else b""
        except OSError as error:
            raise OptionError(f"Cannot read {self.name!r}: {error.strerror}.") from None
        if header is None:
            self._refuse("is not a checkpoint, or is damaged.")
        if not 1 <= int(header[1]) <= _VERSION:
            self._refuse(f"has format version {int(header[1])}: upgrade rarerust to read it.")
        if hashlib.sha256(body).hexdigest().encode() != header[2]:
            self._refuse("is damaged: its checksum does not match.")
        try:
            saved = codec.unpack(body, CLASSES)
        except Exception as error:  # whatever zipfile, NumPy or a constructor makes of it
            self._refuse(f"is damaged ({type(error).__name__}: {error}).")
        return saved if isinstance(saved, StoredRun) else self._refuse("is damaged: it holds no run.")

    def _require_same_call(self, saved: StoredRun) -> None:
        for difference, digest in self.digests.items():
            if saved.digests.get(difference) != digest:
                self._refuse(f"is the checkpoint of a run with {difference}.")
        seed = saved.plan.settings["seed"]
        if self.session.seed is not None and self.session.root_seed != seed:
            self._refuse(f"is the checkpoint of a run with the seed {seed}.")

    def _give_way(self) -> None:
        self.close()
        self._warn("is in use by another run. This one goes on without saving. To save it, give another path.")

    def _warn(self, reason: str) -> None:
        warnings.warn(f"{self.name!r} {reason}", RuntimeWarning, stacklevel=2)

    def _refuse(self, reason: str) -> NoReturn:
        message = f"{self.name!r} {reason} It was left untouched. To start afresh, remove it or give another path."
        raise OptionError(message) from None


def _goal(session: Session) -> tuple[float, int | None]:
    return session.rel_error, session.replications
