"""A service shared by five tenants, in which requests that time out stay queued and are also sent again.

Timeouts begin when the backlog is long, and a rare glitch slows the service for a while. How likely is a retry storm,
a backlog of 120 requests, by time 600?
"""

import rarerust as rr

ARRIVAL_RATES = [0.651, 2.02, 0.913, 0.685, 0.734]  # of each tenant
SERVICE_RATE = 10  # shared equally among the queued requests
TIMEOUT_RATE, SAFE_BACKLOG = 0.1, 25  # each request beyond the safe backlog times out at this rate
RETRY_RATE, MAX_RETRIES = 0.5, 60  # the rate of one pending retry, and how many can be pending
GLITCH_RATE, RECOVERY_RATE, SLOWDOWN = 1e-4, 1, 0.6
STORM, HORIZON = 120, 600

model = rr.Model("retry storm")
queues = [model.variable(f"queued{i}") for i in range(len(ARRIVAL_RATES))]
retries = [model.variable(f"retries{i}") for i in range(len(ARRIVAL_RATES))]
glitch = model.variable("glitch", high=1)

model.transition("glitch starts", rate=GLITCH_RATE, jump={glitch: +1})
model.transition("glitch ends", rate=RECOVERY_RATE, jump={glitch: -1})

backlog = sum(queues)
timeouts = TIMEOUT_RATE * rr.maximum(0, backlog - SAFE_BACKLOG)
for i, (queued, pending) in enumerate(zip(queues, retries, strict=True)):
    share = queued / rr.maximum(1, backlog)
    model.transition(f"arrive {i}", rate=ARRIVAL_RATES[i], jump={queued: +1})
    model.transition(f"retry {i}", rate=RETRY_RATE * pending, jump={pending: -1, queued: +1})
    model.transition(f"serve {i}", rate=SERVICE_RATE * share * (1 - SLOWDOWN * glitch), jump={queued: -1})
    model.transition(f"time out {i}", rate=timeouts * share, jump={pending: +1}, when=sum(retries) < MAX_RETRIES)

model.reach(backlog >= STORM, within=HORIZON, name="storm")
