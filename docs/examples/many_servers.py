"""GI/GI/m: Weibull interarrival times, three servers with shifted gamma service times, and a finite waiting room."""

import rarerust as rr

SERVERS = 3

model = rr.Model("GI/GI/m")
room, scale = model.parameter("room", 15), model.parameter("scale", 1)
waiting = model.variable("waiting", high=room)
busy = [model.variable(f"busy{i}", high=1) for i in range(SERVERS)]

# An arrival goes to the first idle server, or waits, or is lost. Its clock runs even when its jump changes nothing.
is_full = sum(busy) == SERVERS
arrival = {x: rr.where(rr.all_of([x == 0, *(y == 1 for y in busy[:i])]), 1, 0) for i, x in enumerate(busy)}
model.clock("arrive", rr.delays.weibull(1.5, scale), arrival | {waiting: rr.where(is_full & (waiting < room), 1, 0)})

for i, x in enumerate(busy):
    departure = {x: rr.where(waiting > 0, 0, -1), waiting: rr.where(waiting > 0, -1, 0)}
    model.clock(f"serve{i}", rr.delays.gamma(2.5, 0.6, shift=0.3), departure, when=x == 1)

model.long_run(waiting == room, name="full")
