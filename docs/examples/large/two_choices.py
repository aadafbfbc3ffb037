"""A farm of twelve servers that sends each job to the shorter of two queues drawn at random.

How likely is any queue to reach eight jobs in a busy period of the farm?
"""

import rarerust as rr

SERVERS, LEVEL = 12, 8
SERVICE_RATE = 1
PAIR_RATE = 0.0364  # of the jobs that draw one ordered pair of servers: 12 × 11 pairs make a load of about 0.4


def wins(queue: rr.Expr, other: rr.Expr) -> rr.Expr:
    """Return in how many of the pair's two orders `queue` gets the job: 2 if shorter, 1 if tied, and 0 if longer."""
    return rr.minimum(2, rr.maximum(0, other - queue + 1))


model = rr.Model("two choices")
queues = [model.variable(f"queue{i}", high=LEVEL) for i in range(SERVERS)]

for i, queue in enumerate(queues):
    pairs_won = sum(wins(queue, other) for other in queues if other is not queue)
    model.transition(f"join {i}", rate=PAIR_RATE * pairs_won, jump={queue: +1})
    model.transition(f"serve {i}", rate=SERVICE_RATE, jump={queue: -1})

model.reach(rr.any_of(queue >= LEVEL for queue in queues), before=sum(queues) <= 0, name="overflow")
