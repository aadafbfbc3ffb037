"""A cascade of first-order reactions: each molecule passes through ten intermediate forms and becomes product.

Starting from nothing, how likely are 60 molecules of product by time 10?
"""

from itertools import pairwise

import rarerust as rr

INFLOW = 5
CONVERSION_RATES = [1, 2, 1.5, 3, 1, 2.5, 2, 1.2, 4, 2]  # for each molecule of each form
LEVEL, HORIZON = 60, 10

model = rr.Model("cascade")
forms = [model.variable(f"form{i}") for i in range(1, len(CONVERSION_RATES) + 1)]
product = model.variable("product")

model.transition("inflow", rate=INFLOW, jump={forms[0]: +1})
for i, (form, following) in enumerate(pairwise([*forms, product])):
    model.transition(f"convert {i + 1}", rate=CONVERSION_RATES[i] * form, jump={form: -1, following: +1})

model.reach(product >= LEVEL, within=HORIZON, name="excess")
