"""A plant with four units of each of sixteen types, one repair crew, cold spares and failure propagation.

The crew works on the first type that has a unit out. Some types run only two units and keep the rest as cold spares.
Now and then a failure takes a unit of another type with it. How likely is the plant to lose all the units of a type
before it is whole again?
"""

import rarerust as rr

UNITS = 4
PROPAGATION = 0.01  # the rate of failures that spread, relative to those that do not
TYPES = [  # by priority: failure rate, repair rate, units that run at a time, the type to which a failure spreads
    (3.24e-4, 1.02, 4, 9),
    (3.14e-4, 0.588, 2, 12),
    (2.72e-4, 1.55, 4, 0),
    (4.64e-5, 0.997, 2, 12),
    (2.56e-5, 0.705, 4, 8),
    (4.21e-4, 1.47, 2, 14),
    (1.44e-4, 1.94, 4, 7),
    (2.02e-5, 1.05, 2, 8),
    (3.75e-4, 1.39, 4, 10),
    (4.76e-4, 1.98, 2, 5),
    (5.03e-5, 0.521, 4, 8),
    (2.74e-4, 1.15, 2, 0),
    (2.61e-5, 1.91, 4, 14),
    (8.20e-5, 0.588, 2, 15),
    (2.78e-4, 0.681, 4, 0),
    (7.45e-5, 1.07, 2, 14),
]

model = rr.Model("priority repair")
failed = [model.variable(f"failed{i}", high=UNITS) for i in range(len(TYPES))]

for i, (failure, repair, needed, victim) in enumerate(TYPES):
    out = failed[i]
    running = UNITS - out if needed == UNITS else rr.minimum(needed, UNITS - out)
    both = {out: +1, failed[victim]: +1}
    has_crew = sum(failed[:i]) <= 0 if i else None
    model.transition(f"fail {i}", rate=failure * running, jump={out: +1}, kind="failure")
    model.transition(f"fail {i} and {victim}", rate=PROPAGATION * failure * running, jump=both, kind="failure")
    model.transition(f"repair {i}", rate=repair, jump={out: -1}, when=has_crew, kind="repair")

model.reach(rr.any_of(out >= UNITS for out in failed), before=sum(failed) <= 0, name="failure_in_cycle")
