"""Runs the cases of many seeds, prints each failure and the counts, and fails if a run is wrong."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from .running import MISSED, SECONDS, VERDICTS, WRONG, runs_of
from .ways import METHODS


def seed_range(text):
    first, _, end = text.partition(":")
    seeds = range(int(first), int(end or int(first) + 1))
    if not seeds:
        raise ValueError(text)
    return seeds


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.generated", description=__doc__)
    parser.add_argument("--seeds", type=seed_range, default="0:700", help="A:B for A up to but not B, or one seed")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="the time limit of each run")
    parser.add_argument("--missed", action="store_true", help="print the source of each missed route too")
    options = parser.parse_args(arguments)
    if options.jobs < 1 or not options.seconds > 0:
        parser.error("--jobs and --seconds must be positive")

    runs, skipped = [], 0
    for batch in batches(options.seeds, options.jobs, options.seconds):
        runs += batch
        skipped += not batch
        for run in batch:
            if run.verdict == WRONG or (run.verdict == MISSED and options.missed):
                print(run.report, end="\n\n", flush=True)
    print(f"{table(runs)}\n\nThe solver skipped {skipped} of {len(options.seeds)} seeds.")
    for line in summary(runs):
        print(line)
    return int(any(run.verdict == WRONG for run in runs))


def batches(seeds, jobs, seconds):
    work = partial(runs_of, seconds=seconds)
    if jobs == 1:
        yield from map(work, seeds)
    else:
        with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
            yield from pool.map(work, seeds)


def table(runs):
    counts = Counter((method, run.verdict) for run in runs for method in (run.method, "all"))
    rows = [["", *VERDICTS], *([m, *(counts[m, verdict] for verdict in VERDICTS)] for m in [*METHODS, "all"])]
    return "\n".join(f"{name:20}" + "".join(f"{cell:>14}" for cell in cells) for name, *cells in rows)


def summary(runs):
    """For each kind of failure, the seeds and runs that show it."""
    kinds = {}
    for run in runs:
        if run.verdict in (MISSED, WRONG):
            kinds.setdefault((run.verdict == WRONG, run.reason), []).append(f"{run.seed}.{run.index}")
    for (is_wrong, reason), names in sorted(kinds.items()):
        yield f"{'WRONG' if is_wrong else 'Known'}, {reason}: {' '.join(names)}"


if __name__ == "__main__":
    sys.exit(main())
