"""A plant with six units of each of twenty types. Every unit fails and is repaired on its own.

The plant is down while five units of any one type are out. Asked are the probability that it goes down before it is
whole again, its unreliability over a mission, and its steady-state unavailability.
"""

import rarerust as rr

UNITS, DOWN_AT = 6, 5
REPAIR_RATE = 1
MISSION = 100
FAILURE_RATES = [  # of one unit of each type
    0.001, 0.001129, 0.001274, 0.001438, 0.001624, 0.001833, 0.002069, 0.002336, 0.002637, 0.002976,
    0.00336, 0.003793, 0.004281, 0.004833, 0.005456, 0.006158, 0.006952, 0.007848, 0.008859, 0.01,
]  # fmt: skip

model = rr.Model("plant")
failed = []
for i, failure in enumerate(FAILURE_RATES, start=1):
    out = model.variable(f"failed{i}", high=UNITS)
    model.transition(f"fail {i}", rate=failure * (UNITS - out), jump={out: +1}, kind="failure")
    model.transition(f"repair {i}", rate=REPAIR_RATE * out, jump={out: -1}, kind="repair")
    failed.append(out)

down = rr.any_of(out >= DOWN_AT for out in failed)
model.reach(down, before=sum(failed) <= 0, name="failure_in_cycle")
model.reach(down, within=MISSION, name="unreliability")
model.long_run(down, name="unavailability")
