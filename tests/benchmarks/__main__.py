"""Runs the benchmarks whose names contain any of the arguments, or all of them."""

import sys

from . import clocks, cluster, common, engine, explaining, guides, large, queues, scale, solver, trees

MODULES = (engine, clocks, guides, common, scale, solver, trees, large, explaining, queues, cluster)

for benchmark in (each for module in MODULES for each in module.BENCHMARKS):
    if not sys.argv[1:] or any(word in benchmark.__name__ for word in sys.argv[1:]):
        for figure in benchmark():
            print(figure, flush=True)
