"""Twenty-five subsystems of four units each, with one repair crew that shares its effort among all failed units.

The system fails when three units of one subsystem are out. Asked are the probability that it fails before it is whole
again, and its mean time to failure.
"""

import rarerust as rr

SUBSYSTEMS, UNITS, DOWN_AT = 25, 4, 3
FAILURE_RATE, REPAIR_RATE = 2e-4, 1

model = rr.Model("shared repair")
failed = [model.variable(f"failed{i}", high=UNITS) for i in range(1, SUBSYSTEMS + 1)]
backlog = sum(failed)

for i, out in enumerate(failed, start=1):
    model.transition(f"fail {i}", rate=FAILURE_RATE * (UNITS - out), jump={out: +1}, kind="failure")
    model.transition(f"repair {i}", rate=REPAIR_RATE * out / rr.maximum(1, backlog), jump={out: -1}, kind="repair")

down = rr.any_of(out >= DOWN_AT for out in failed)
model.reach(down, before=backlog <= 0, name="failure_in_cycle")
model.mean_time_to(down, name="mttf")
