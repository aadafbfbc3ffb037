"""The reversible isomerisation A ⇌ B of a hundred molecules, all of which start as A.

How likely are 30 of them to be B at once by time 10?

A weighted-SSA benchmark, as defined in the Ragtimer and STAMINA repositories.
"""

import rarerust as rr

FORWARD, BACKWARD = 0.12, 1
LEVEL, HORIZON = 30, 10

model = rr.Model("reversible isomerisation")
a, b = model.variable("A", initial=100), model.variable("B")

model.transition("A to B", rate=FORWARD * a, jump={a: -1, b: +1})
model.transition("B to A", rate=BACKWARD * b, jump={b: -1, a: +1})

model.reach(b >= LEVEL, within=HORIZON, name="excess")
