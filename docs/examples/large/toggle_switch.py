"""A genetic toggle switch, in which TetR and LacI each repress the other's gene. It starts with LacI high.

How likely is it to flip by itself by time 2100?

A weighted-SSA benchmark, as defined in the Ragtimer and STAMINA repositories.
"""

import rarerust as rr

BURST = 10  # molecules made at a time
DEGRADATION = 0.0075
HORIZON = 2100

model = rr.Model("toggle switch")
tetr, laci = model.variable("TetR"), model.variable("LacI", initial=60)

for name, protein, repressor in [("TetR", tetr, laci), ("LacI", laci, tetr)]:
    model.transition(f"make {name}", rate=0.099 / (1.99 + 0.25 * repressor**2), jump={protein: +BURST})
    model.transition(f"degrade {name}", rate=DEGRADATION * protein, jump={protein: -1})

model.reach((laci < 20) & (tetr > 40), within=HORIZON, name="flip")
