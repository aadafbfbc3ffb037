"""Two-terminal reliability of a mesh of eleven nodes, whose 25 links fail and are repaired independently.

The nodes form a ring, each linked to its two nearest neighbours on either side, and there are three chords. All links
start up. How likely are the terminals to be cut off from each other at time 168? The event lists the 229 minimal cuts.
"""

from collections.abc import Iterator
from itertools import combinations

import rarerust as rr

SOURCE, SINK = 0, 5
TIME = 168
LINKS = {  # ends: (failure rate, repair rate)
    (0, 1): (1.38e-4, 0.0525),
    (0, 2): (8.06e-4, 0.0924),
    (0, 9): (1.68e-4, 0.0892),
    (0, 10): (7.13e-4, 0.115),
    (1, 2): (2.02e-4, 0.0793),
    (1, 3): (9.33e-4, 0.128),
    (1, 10): (3.29e-4, 0.0494),
    (2, 3): (2.10e-4, 0.0613),
    (2, 4): (1.92e-4, 0.163),
    (3, 4): (4.04e-4, 0.244),
    (3, 5): (2.16e-4, 0.176),
    (4, 5): (4.77e-4, 0.187),
    (4, 6): (1.43e-4, 0.172),
    (5, 6): (1.78e-4, 0.0924),
    (5, 7): (7.41e-4, 0.155),
    (6, 7): (3.98e-4, 0.115),
    (6, 8): (1.83e-4, 0.0914),
    (7, 8): (1.41e-4, 0.0657),
    (7, 9): (1.37e-4, 0.195),
    (8, 9): (1.77e-4, 0.0454),
    (8, 10): (2.41e-4, 0.179),
    (9, 10): (4.46e-4, 0.201),
    (0, 8): (6.88e-4, 0.0869),
    (1, 7): (5.97e-4, 0.184),
    (0, 7): (2.19e-4, 0.0747),
}
NODES = {node for link in LINKS for node in link}


def is_connected(nodes: set[int]) -> bool:
    """Tell whether the links among these nodes join them all."""
    links = [set(link) for link in LINKS if nodes.issuperset(link)]
    reached = {min(nodes)}
    while crossing := [link for link in links if len(link & reached) == 1]:
        reached.update(*crossing)
    return reached == nodes


def minimal_cuts() -> Iterator[list[tuple[int, int]]]:
    """Yield the links between the two sides of each split that parts the terminals and leaves both sides connected."""
    others = sorted(NODES - {SOURCE, SINK})
    for size in range(len(others) + 1):
        for chosen in combinations(others, size):
            side = {SOURCE, *chosen}
            if is_connected(side) and is_connected(NODES - side):
                yield [(a, b) for a, b in LINKS if (a in side) != (b in side)]


model = rr.Model("mesh")
is_down = {}
for (a, b), (failure, repair) in LINKS.items():
    down = model.variable(f"down{a}_{b}", high=1)
    model.transition(f"fail {a}-{b}", rate=failure, jump={down: +1}, kind="failure")
    model.transition(f"repair {a}-{b}", rate=repair, jump={down: -1}, kind="repair")
    is_down[a, b] = down >= 1

cut_off = rr.any_of(rr.all_of(is_down[link] for link in cut) for cut in minimal_cuts())
model.value_at(cut_off, time=TIME, name="disconnection")
