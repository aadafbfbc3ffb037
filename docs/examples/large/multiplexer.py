"""A multiplexer: forty on-off sources send packets into one finite buffer, which a single link empties.

For what fraction of the time is the buffer full, and how likely is it to fill soon after an idle start?
"""

import rarerust as rr

SOURCES, BUFFER = 40, 60
ON_RATE, OFF_RATE = 0.2, 0.8
PACKET_RATE, LINK_RATE = 1, 20  # of a source that is on, and of the link
HORIZON = 20

model = rr.Model("multiplexer")
queue = model.variable("queue", high=BUFFER)
sources = [model.variable(f"on{i}", high=1) for i in range(1, SOURCES + 1)]

for i, on in enumerate(sources, start=1):
    model.transition(f"source {i} starts", rate=ON_RATE, jump={on: +1})
    model.transition(f"source {i} stops", rate=OFF_RATE, jump={on: -1})
model.transition("arrive", rate=PACKET_RATE * sum(sources), jump={queue: +1})
model.transition("transmit", rate=LINK_RATE, jump={queue: -1})

model.long_run(queue >= BUFFER, name="time_full")
model.reach(queue >= BUFFER, within=HORIZON, name="overflow")
