"""A production line of six machines with finite buffers. A machine is blocked while the buffer after it is full.

Parts arrive as a Poisson stream, and are lost if the first buffer is full. What is the loss probability?
"""

from itertools import pairwise

import rarerust as rr

ARRIVAL_RATE = 1
CAPACITIES = [12, 10, 12, 9, 12, 9]
MACHINE_RATES = [5.5, 4, 1.8, 3, 2.2, 3.5]

model = rr.Model("blocking line")
buffers = [model.variable(f"buffer{i}", high=capacity) for i, capacity in enumerate(CAPACITIES)]

# Blocking needs no guard: a jump that would overfill a buffer is disabled.
model.transition("arrive", rate=ARRIVAL_RATE, jump={buffers[0]: +1})
for i, (here, following) in enumerate(pairwise(buffers)):
    model.transition(f"forward from {i}", rate=MACHINE_RATES[i], jump={here: -1, following: +1})
model.transition("depart", rate=MACHINE_RATES[-1], jump={buffers[-1]: -1})

model.long_run(buffers[0] >= CAPACITIES[0], name="loss")
