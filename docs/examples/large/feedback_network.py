"""An open Jackson network of eight stations, in which a job may be sent back for rework or skip a station.

For what fraction of the time does the network hold 50 jobs or more?
"""

import rarerust as rr

ARRIVAL_RATE = 1
SERVICE_RATES = [4, 5, 3.5, 4.5, 3, 5, 4, 3]
ROUTING = {-1: 0.2, +1: 0.7, +2: 0.1}  # the probability of each step; a step past either end leaves the network
LEVEL = 50

model = rr.Model("feedback network")
queues = {i: model.variable(f"queue{i}") for i in range(1, len(SERVICE_RATES) + 1)}

model.transition("arrive", rate=ARRIVAL_RATE, jump={queues[1]: +1})
for i, service in enumerate(SERVICE_RATES, start=1):
    inside = {i + step: share for step, share in ROUTING.items() if i + step in queues}
    for j, share in inside.items():
        model.transition(f"route {i} to {j}", rate=service * share, jump={queues[i]: -1, queues[j]: +1})
    if leaving := sum(share for step, share in ROUTING.items() if i + step not in queues):
        model.transition(f"depart from {i}", rate=service * leaving, jump={queues[i]: -1})

model.long_run(sum(queues.values()) >= LEVEL, name="congestion")
