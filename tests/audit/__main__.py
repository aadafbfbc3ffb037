"""Runs the cells that are not saved yet, prints the tables, and fails if a cell does."""

import argparse
import hashlib
import json
import sys
from dataclasses import asdict
from pathlib import Path

import rarerust
from rarerust import _engine

from .cells import cells
from .measuring import Count, measure

SEEDS, POOLED_SEEDS = 400, 2000
VERSION = 2
SOURCES = (Path(rarerust.__file__).parent, Path(__file__).parent)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.audit", description=__doc__)
    parser.add_argument("words", nargs="*", help="take only the cells whose group/row/method contains one of these")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="run each cell on the seeds from 0 up to this")
    parser.add_argument("--saved", type=Path, default=Path("build/audit"), help="the folder of finished cells")
    parser.add_argument("--again", action="store_true", help="ignore what is saved, as after an upgrade of NumPy")
    options = parser.parse_args(arguments)
    chosen = [cell for cell in cells() if not options.words or any(word in cell.name for word in options.words)]
    if not chosen or options.seeds < 1:
        parser.error("--seeds must be at least 1" if chosen else "no cell has such a name")
    options.saved.mkdir(parents=True, exist_ok=True)

    counts, code = {}, digest()
    for cell in chosen:
        file = options.saved / f"{cell.name.replace('/', '.')}.json"
        count = extended(cell, Count() if options.again else load(file, code), options.seeds, file, code)
        if count.runs >= SEEDS and not count.passes:  # one honest cell in 250 fails by chance
            count = extended(cell, count, POOLED_SEEDS, file, code)
        counts[cell.name] = count
        print(f"{cell.name}: {count.converged} of {count.runs} converged, {count.covered} cover", file=sys.stderr)
    for group in dict.fromkeys(cell.group for cell in chosen):
        print(f"{group}\n\n{table([cell for cell in chosen if cell.group == group], counts, options.seeds)}\n")
    failed = [name for name, count in counts.items() if not count.passes]
    print(f"Failed: {', '.join(failed)}." if failed else f"All {len(counts)} cells pass.")
    return int(bool(failed))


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


def table(chosen, counts, seeds):
    """Coverage in percent, then the share that converged unless all did, and a dagger if further seeds were pooled."""
    methods = list(dict.fromkeys(cell.method for cell in chosen))
    rows = {}
    for cell in chosen:
        count = counts[cell.name]
        rows.setdefault(cell.row, {})[cell.method] = f"{count}{'†' if count.runs > seeds else ''}"
    lines = [["", *(f"`{method}`" for method in methods)], ["---"] * (len(methods) + 1)]
    lines += [[row, *(entries.get(method, "") for method in methods)] for row, entries in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    sys.exit(main())
