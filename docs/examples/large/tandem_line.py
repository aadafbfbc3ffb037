"""Lines of single-server queues in series, fed by Poisson arrivals.

How likely is a busy period to bring the whole line, or its last queue alone, to a high level?
"""

from collections.abc import Sequence
from itertools import pairwise

import rarerust as rr

ARRIVAL_RATE = 1


def tandem_line(name: str, service_rates: Sequence[float], level: int, *, last_only: bool = False) -> rr.Model:
    """Return a line that overflows at `level` customers, counted in all its queues or in the last only."""
    m = rr.Model(name)
    queues = [m.variable(f"queue{i}") for i in range(1, len(service_rates) + 1)]

    m.transition("arrive", rate=ARRIVAL_RATE, jump={queues[0]: +1})
    for i, (here, following) in enumerate(pairwise(queues)):
        m.transition(f"forward from {i + 1}", rate=service_rates[i], jump={here: -1, following: +1})
    m.transition("depart", rate=service_rates[-1], jump={queues[-1]: -1})

    total = sum(queues)
    watched = queues[-1] if last_only else total
    m.reach(watched >= level, before=total <= 0, name="overflow")
    return m


model = tandem_line("ten equal queues", [3] * 10, level=50)
unequal = tandem_line("ten unequal queues", [4, 3, 2.5, 5, 2, 3.5, 4, 2.2, 6, 3], level=60)
last_queue = tandem_line("the last of five queues", [2, 2.5, 3, 3.5, 4], level=30, last_only=True)
