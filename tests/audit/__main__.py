"""Runs the cells that are not saved yet, prints the tables, and fails if a cell does."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from .cells import cells
from .saving import SEEDS, audited, digest


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.audit", description=__doc__)
    parser.add_argument("words", nargs="*", help="take only the cells whose group/row/method contains one of these")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="run each cell on the seeds from 0 up to this")
    parser.add_argument("--saved", type=Path, default=Path("build/audit"), help="the folder of finished cells")
    parser.add_argument("--again", action="store_true", help="ignore what is saved, as after an upgrade of NumPy")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    options = parser.parse_args(arguments)
    chosen = [cell for cell in cells() if not options.words or any(word in cell.name for word in options.words)]
    if not chosen or min(options.seeds, options.jobs) < 1:
        parser.error("--seeds and --jobs must be at least 1" if chosen else "no cell has such a name")
    options.saved.mkdir(parents=True, exist_ok=True)

    names, counts = [cell.name for cell in chosen], {}
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        found = (pool.map if options.jobs > 1 else map)(partial(audited, options, digest()), names)
        for name, count in zip(names, found, strict=True):
            counts[name] = count
            print(f"{name}: {count.converged} of {count.runs} converged, {count.covered} cover", file=sys.stderr)
    for group in dict.fromkeys(cell.group for cell in chosen):
        print(f"{group}\n\n{table([cell for cell in chosen if cell.group == group], counts, options.seeds)}\n")
    failed = [name for name, count in counts.items() if not count.passes]
    print(f"Failed: {', '.join(failed)}." if failed else f"All {len(counts)} cells pass.")
    return int(bool(failed))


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
