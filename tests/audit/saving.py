"""Counts that are kept on disk, for as long as the code that gave them stays the same."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path

import rarerust
from rarerust import _engine

from .cells import cells
from .measuring import Count, measure

SEEDS, POOLED_SEEDS = 400, 2000
VERSION = 2
SOURCES = (Path(rarerust.__file__).parent, Path(__file__).parent)


def audited(options, code, name):
    cell, file = next(each for each in cells() if each.name == name), options.saved / f"{name.replace('/', '.')}.json"
    count = extended(cell, Count() if options.again else load(file, code), options.seeds, file, code)
    if count.runs >= SEEDS and not count.passes:  # one honest cell in 250 fails by chance
        count = extended(cell, count, POOLED_SEEDS, file, code)
    return count


def digest():
    """Of the code that a count comes from: the product's sources, its compiled engine, and the audit's own sources."""
    files = [(file.relative_to(root).as_posix(), file) for root in SOURCES for file in sorted(root.rglob("*.py"))]
    files.append(("engine", Path(_engine.__file__)))
    hashes = [(name, hashlib.sha256(file.read_bytes()).hexdigest()) for name, file in files]
    return hashlib.sha256(json.dumps(hashes).encode()).hexdigest()


def extended(cell, count, seeds, file, code):
    if count.runs < seeds:
        count += measure(cell, range(count.runs, seeds))
        draft = file.with_suffix(".draft")
        draft.write_text(json.dumps({"version": VERSION, "code": code, **asdict(count)}))
        draft.replace(file)
    return count


def load(file, code):
    """A file that is missing, damaged, or of another version or code counts for nothing, and the cell runs again."""
    try:
        saved = json.loads(file.read_bytes())
        runs, converged, covered = (int(saved[key]) for key in ("runs", "converged", "covered"))
        is_sound = (saved["version"], saved["code"]) == (VERSION, code) and 0 <= covered <= converged <= runs
    except (OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError):
        return Count()
    return Count(runs, converged, covered) if is_sound else Count()
