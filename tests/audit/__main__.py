"""Runs the cells that are not saved yet, prints the tables, and fails if a cell does."""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path

from .cells import cells
from .measuring import Count, measure

SEEDS, POOLED_SEEDS = 400, 2000
VERSION = 1


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.audit", description=__doc__)
    parser.add_argument("words", nargs="*", help="take only the cells whose group/row/method contains one of these")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="run each cell on the seeds from 0 up to this")
    parser.add_argument("--saved", type=Path, default=Path("build/audit"), help="the folder of finished cells")
    parser.add_argument("--again", action="store_true", help="ignore what is saved, as after a change to the code")
    options = parser.parse_args(arguments)
    chosen = [cell for cell in cells() if not options.words or any(word in cell.name for word in options.words)]
    if not chosen or options.seeds < 1:
        parser.error("--seeds must be at least 1" if chosen else "no cell has such a name")
    options.saved.mkdir(parents=True, exist_ok=True)

    counts = {}
    for cell in chosen:
        file = options.saved / f"{cell.name.replace('/', '.')}.json"
        count = extended(cell, Count() if options.again else load(file), options.seeds, file)
        if count.runs >= SEEDS and not count.passes:  # one honest cell in 250 fails by chance
            count = extended(cell, count, POOLED_SEEDS, file)
        counts[cell.name] = count
        print(f"{cell.name}: {count.converged} of {count.runs} converged, {count.covered} cover", file=sys.stderr)
    for group in dict.fromkeys(cell.group for cell in chosen):
        print(f"{group}\n\n{table([cell for cell in chosen if cell.group == group], counts, options.seeds)}\n")
    failed = [name for name, count in counts.items() if not count.passes]
    print(f"Failed: {', '.join(failed)}." if failed else f"All {len(counts)} cells pass.")
    return int(bool(failed))


def extended(cell, count, seeds, file):
    if count.runs < seeds:
        count += measure(cell, range(count.runs, seeds))
        draft = file.with_suffix(".draft")
        draft.write_text(json.dumps({"version": VERSION, **asdict(count)}))
        draft.replace(file)
    return count


def load(file):
    """A file that is missing, damaged or of another version counts for nothing, and the cell runs again."""
    try:
        saved = json.loads(file.read_bytes())
        runs, converged, covered = (int(saved[key]) for key in ("runs", "converged", "covered"))
        is_sound = saved["version"] == VERSION and 0 <= covered <= converged <= runs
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
