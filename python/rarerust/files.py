"""Output files, which are checked before the work and then written whole or not at all."""

import hashlib
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from weakref import WeakSet

from .errors import OptionError


def writable(path: str, source: str | None = None) -> Path:
    """Return the file that a path leads to, or raise if it cannot be written or is the model's own file."""
    with _explaining(path):
        target = Path(os.path.realpath(path))
        if path.endswith(("/", os.sep)) or (os.path.exists(path) and not target.is_file()) or target.is_dir():
            raise OptionError(f"Cannot write {path!r}: it is not a regular file.")
        if source and target.exists() and os.path.exists(source) and target.samefile(source):
            raise OptionError(f"Cannot write {path!r}: it is the model's file.")
        if target.exists() and not os.access(target, os.W_OK):
            raise OptionError(f"Cannot write {path!r}: it is read-only.")
        with _draft(target):
            return target


def save(target: Path, contents: str | bytes, on_draft: Callable[[Path], None] = lambda _: None) -> None:
    """Replace a file in one step, so that a failure or a crash leaves the old one. `on_draft` is called just before."""
    with _explaining(str(target)), _draft(target) as draft:
        with draft.open("wb") as file:
            file.write(contents.encode(errors="backslashreplace") if isinstance(contents, str) else contents)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        on_draft(draft)
        draft.replace(target)


class Taken(Exception):
    """Another writer has the file."""


class Claim:
    """Saves a file again and again, and keeps other claims from doing so meanwhile. On Windows it only saves.

    The lock is on the file itself, so it ends with its process and leaves nothing behind. Each draft is locked before
    it takes the file's place. A file that does not exist yet goes to the first that saves it.
    """

    def __init__(self, target: Path) -> None:
        self.target = target
        self._held: list[BinaryIO] = []
        _claims.add(self)

    def take(self) -> None:
        """Lock the file if there is one, or raise `Taken`."""
        with suppress(OSError):  # which whoever reads or saves it will explain
            self._lock(self.target)
            self._require_held()

    def save(self, contents: bytes) -> None:
        """Replace the file, or raise `Taken` if it is no longer the one that was locked."""

        def hand_over(draft: Path) -> None:
            self._lock(draft)
            self._require_held()

        try:
            save(self.target, contents, hand_over)
        finally:
            for file in [file for file in self._held if not self._is_target(file)]:
                self._held.remove(file)
                file.close()

    def close(self) -> None:
        """Let go of the file."""
        while self._held:
            self._held.pop().close()

    def _lock(self, path: Path) -> None:
        if sys.platform != "win32":
            import fcntl  # noqa: PLC0415 (which Windows lacks)

            self._held.append(path.open("r+b", buffering=0))
            try:
                fcntl.flock(self._held[-1], fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise Taken from None
            except OSError:
                pass  # The file system has no locks. The first to see its file replaced then gives way.

    def _require_held(self) -> None:
        if self._held and self.target.exists() and not any(map(self._is_target, self._held)):
            raise Taken

    def _is_target(self, file: BinaryIO) -> bool:
        try:
            return os.path.samestat(os.fstat(file.fileno()), self.target.stat())
        except OSError:
            return False


_claims: WeakSet[Claim] = WeakSet()


def _disinherit() -> None:
    """A forked worker shares its parent's locks, and would keep them if it outlived the parent."""
    for claim in _claims:
        claim.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disinherit)


def remove_drafts(target: Path) -> None:
    """Remove what a process left behind that was killed while it saved this file."""
    for draft in target.parent.glob(f"{_draft_prefix(target)}*"):
        with suppress(OSError):
            draft.unlink()


def _draft_prefix(target: Path) -> str:
    return f".rarerust-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}-"


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    draft = target.with_name(_draft_prefix(target) + secrets.token_hex(8))
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _explaining(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OptionError(f"Cannot write {path!r}: {error.strerror}.") from None
    except ValueError as error:
        raise OptionError(f"Cannot write {path!r}: {error}.") from None
