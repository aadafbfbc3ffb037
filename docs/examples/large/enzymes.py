"""Five pools of enzymes that bind and release an abundant substrate hundreds of times faster than they catalyse.

How likely are they to make 75 molecules of product by time 1?
"""

import rarerust as rr

POOLS = [  # enzymes, and the rates at which one of them binds, unbinds and catalyses
    (20, 104, 80, 0.283),
    (21, 145, 80.3, 0.273),
    (22, 394, 284, 0.243),
    (23, 115, 275, 0.875),
    (24, 141, 283, 0.253),
]
LEVEL, HORIZON = 75, 1

model = rr.Model("enzymes")
complexes = [model.variable(f"bound{i}", high=size) for i, (size, *_) in enumerate(POOLS)]
product = model.variable("product")

for i, (size, binding, unbinding, catalysis) in enumerate(POOLS):
    bound = complexes[i]
    model.transition(f"bind {i}", rate=binding * (size - bound), jump={bound: +1})
    model.transition(f"unbind {i}", rate=unbinding * bound, jump={bound: -1})
    model.transition(f"catalyse {i}", rate=catalysis * bound, jump={bound: -1, product: +1})

model.reach(product >= LEVEL, within=HORIZON, name="excess")
