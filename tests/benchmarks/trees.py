"""Fault trees against Storm's modular mode, from the file to the unreliability, on one thread.

    python -m tests.benchmarks.trees [FILE.dft ...]

Without files, and in `make bench`, it takes trees of its own. Storm's symmetry reduction is off where it is wrong.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import stormpy
import stormpy.dft

import rarerust as rr

from .files import apart
from .measuring import Figure

AGREEMENT = 1e-4


def quoted(*names):
    return " ".join(f'"{name}"' for name in names)


def event(name, rate, dormancy=0):
    return f'"{name}" lambda={rate:.6g} dorm={dormancy};'


def pump_trains(sites, trains):
    """At each site, unlike trains of a valve and a pump share two warm spare pumps. All the sites must fail."""
    yield f'"top" and {quoted(*(f"site{s}" for s in range(sites)))};'
    for s in range(sites):
        yield f'"site{s}" {trains - 1}of{trains} {quoted(*(f"train{s}_{t}" for t in range(trains)))};'
        yield from (event(f"spare{s}_{k}", 0.02, 0.3) for k in range(2))
        for t in range(trains):
            own = f"{s}_{t}"
            yield f'"train{own}" or {quoted(f"valve{own}", f"pumps{own}")};'
            yield f'"pumps{own}" wsp {quoted(f"pump{own}", f"spare{s}_0", f"spare{s}_1")};'
            yield from (event(f"valve{own}", 1e-3 * (1 + t)), event(f"pump{own}", 0.01 * (2 + t + s)))


def ring_of_stations(count):
    """Each station has a standby and two of the ring's supplies. A vote over all of them leaves few modules."""
    yield f'"top" 3of{count} {quoted(*(f"station{i}" for i in range(count)))};'
    for i in range(count):
        yield f'"station{i}" or {quoted(f"units{i}", f"dark{i}")};'
        yield f'"units{i}" csp {quoted(f"unit{i}", f"standby{i}")};'
        yield f'"dark{i}" and {quoted(f"supply{i}", f"supply{(i + 1) % count}")};'
        yield from (event(f"{kind}{i}", 0.01 * (1 + i / 5)) for kind in ("unit", "standby", "supply"))


def guarded_lines(count):
    """A line fails if its guard does before its machine. One surge takes out every guard."""
    yield f'"top" 2of{count} {quoted(*(f"line{i}" for i in range(count)))};'
    yield f'"surges" fdep {quoted("surge", *(f"guard{i}" for i in range(count)))};'
    yield event("surge", 1e-3)
    for i in range(count):
        yield f'"line{i}" pand {quoted(f"guard{i}", f"machine{i}")};'
        yield from (event(f"guard{i}", 0.01 * (1 + i)), event(f"machine{i}", 0.02 + 0.003 * i))


TREES = {
    "pump trains, 4 sites of 5": lambda: pump_trains(4, 5),
    "pump trains, 3 sites of 7": lambda: pump_trains(3, 7),
    "a ring of 6 stations": lambda: ring_of_stations(6),
    "a ring of 7 stations": lambda: ring_of_stations(7),
    "7 guarded lines": lambda: guarded_lines(7),
    "9 guarded lines": lambda: guarded_lines(9),
}


def by_rarerust(path):
    warnings.simplefilter("ignore")
    result = rr.estimate(rr.load(path, {"mission_time": 1}).queries["unreliability"], threads=1, seed=1)
    assert result.converged, result
    return result.value, result.rel_error


def by_storm(path, uses_symmetry):
    environment = stormpy.dft.DftEnvironment()
    environment.analysis_environment.use_modularisation = True
    environment.model_builder_environment.use_symmetry_reduction = uses_symmetry
    tree = stormpy.dft.prepare_for_analysis(stormpy.dft.load_dft_galileo_file(str(path)))
    (formula,) = stormpy.parse_properties('Pmin=? [ F<=1 "failed" ]')
    return stormpy.dft.analyze_dft(tree, [formula], environment=environment)[0]


def against_storm(name, path):
    """Where Storm gives no answer, the ratio is not a number."""
    if isinstance(ours := apart(by_rarerust, path), str):
        theirs = apart(by_storm, path, True)
        return Figure(f"tree, {name}", float("nan"), "×", f"{ours}; Storm: {theirs}")
    (value, error), seconds = ours
    for uses_symmetry in (True, False):
        if isinstance(theirs := apart(by_storm, path, uses_symmetry), str):
            return Figure(f"tree, {name}", float("nan"), "×", f"{value:.7g} in {seconds:.2f} s; Storm: {theirs}")
        if agrees := abs(theirs[0] / value - 1) <= AGREEMENT + 4 * error:
            break
    detail = f"{value:.7g} in {seconds:.2f} s; Storm {theirs[1]:.2f} s" + (
        "" if agrees else f", DIFFERS: {theirs[0]:.7g}"
    )
    return Figure(f"tree, {name}", theirs[1] / seconds, "×", detail, at_least=1 if theirs[1] > 1 else None)


def fault_trees(paths=()):
    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)
    with tempfile.TemporaryDirectory() as folder:
        files = {name: Path(folder) / f"{number}.dft" for number, name in enumerate(TREES)}
        for name, path in files.items():
            path.write_text("\n".join(['toplevel "top";', *TREES[name]()]))
        by_rarerust(next(iter(files.values())))  # for the imports
        for name, path in ({path.stem: path for path in paths} or files).items():
            yield against_storm(name, path)


BENCHMARKS = [fault_trees]

if __name__ == "__main__":
    for figure in fault_trees(list(map(Path, sys.argv[1:]))):
        print(figure, flush=True)
