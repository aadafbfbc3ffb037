"""An enzymatic futile cycle: one enzyme turns a substrate into a product, and another turns it back.

How likely is the product to fall from 50 molecules to 25 by time 100?

A weighted-SSA benchmark, as defined in the Ragtimer and STAMINA repositories.
"""

import rarerust as rr

BINDING, UNBINDING, CATALYSIS = 1, 1, 0.1
LEVEL, HORIZON = 25, 100

model = rr.Model("futile cycle")
forward_enzyme = model.variable("forward_enzyme", initial=1)
substrate = model.variable("substrate", initial=50)
forward_complex = model.variable("forward_complex")
reverse_enzyme = model.variable("reverse_enzyme", initial=1)
product = model.variable("product", initial=50)
reverse_complex = model.variable("reverse_complex")

for way, enzyme, bound, consumed, made in [
    ("forward", forward_enzyme, forward_complex, substrate, product),
    ("reverse", reverse_enzyme, reverse_complex, product, substrate),
]:
    model.transition(f"{way} binding", rate=BINDING * enzyme * consumed, jump={enzyme: -1, consumed: -1, bound: +1})
    model.transition(f"{way} unbinding", rate=UNBINDING * bound, jump={bound: -1, enzyme: +1, consumed: +1})
    model.transition(f"{way} catalysis", rate=CATALYSIS * bound, jump={bound: -1, enzyme: +1, made: +1})

model.reach(product <= LEVEL, within=HORIZON, name="depletion")
