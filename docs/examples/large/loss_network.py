"""A multirate loss network of three links, used by nine classes of calls from finite populations of callers.

A call holds its bandwidth on every link of its route, and is lost if one of them has no room. What share of all calls
is blocked in the long run?
"""

from typing import NamedTuple

import rarerust as rr


class Calls(NamedTuple):
    """A class of calls."""

    callers: int
    attempt_rate: float  # of one idle caller
    end_rate: float  # of one call
    bandwidth: int
    route: str  # a letter for each link


CAPACITIES = {"A": 90, "B": 110, "C": 80}
CLASSES = [
    Calls(16, 0.352, 1.83, 2, "A"),
    Calls(35, 0.0205, 0.64, 4, "B"),
    Calls(23, 0.222, 1.97, 1, "C"),
    Calls(23, 0.138, 1.97, 4, "AB"),
    Calls(36, 0.0139, 0.355, 4, "BC"),
    Calls(21, 0.279, 2.75, 4, "ABC"),
    Calls(38, 0.0211, 0.662, 4, "A"),
    Calls(22, 0.101, 0.451, 1, "B"),
    Calls(28, 0.132, 0.993, 1, "C"),
]

model = rr.Model("loss network")
active = [model.variable(f"calls{i}", high=calls.callers) for i, calls in enumerate(CLASSES)]
occupancy = {
    link: sum(calls.bandwidth * active[i] for i, calls in enumerate(CLASSES) if link in calls.route)
    for link in CAPACITIES
}

offered, lost = [], []
for i, calls in enumerate(CLASSES):
    attempts = calls.attempt_rate * (calls.callers - active[i])
    blocked = rr.any_of(occupancy[link] > CAPACITIES[link] - calls.bandwidth for link in calls.route)
    model.transition(f"connect {i}", rate=attempts, jump={active[i]: +1}, when=~blocked)
    model.transition(f"hang up {i}", rate=calls.end_rate * active[i], jump={active[i]: -1})
    offered.append(attempts)
    lost.append(rr.where(blocked, attempts, 0))

model.long_run(sum(lost), per=sum(offered), name="blocking")
