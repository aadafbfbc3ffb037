"""A single species that is made by a catalyst and degrades, starting at its mean of 40 molecules.

How likely is it to double by time 100?

A weighted-SSA benchmark, as defined in the Ragtimer and STAMINA repositories.
"""

import rarerust as rr

PRODUCTION, DEGRADATION = 1, 0.025
LEVEL, HORIZON = 80, 100

model = rr.Model("production and degradation")
catalyst, product = model.variable("catalyst", initial=1), model.variable("product", initial=40)

model.transition("produce", rate=PRODUCTION * catalyst, jump={product: +1})
model.transition("degrade", rate=DEGRADATION * product, jump={product: -1})

model.reach(product >= LEVEL, within=HORIZON, name="excess")
