"""Stock-outs and the fill rate of three machines in a row, each of which makes to a base stock.

Every demand sends an order to all stages at once. A stage works on an order once the one before has a part for it.
"""

import rarerust as rr

RATES, STOCKS = (4, 3, 5), (2, 4, 16)

model = rr.Model("base stock")
demand = model.parameter("demand", 1)
orders = [model.variable(f"orders{i}") for i in (1, 2, 3)]
stocks = [model.parameter(f"stock{i}", stock) for i, stock in enumerate(STOCKS, 1)]
model.transition("demand", demand, dict.fromkeys(orders, +1))

owed = 0  # the orders for which the stage before has no part yet
for i, (rate, open_orders, stock) in enumerate(zip(RATES, orders, stocks, strict=True), 1):
    model.transition(f"make{i}", model.parameter(f"rate{i}", rate), {open_orders: -1}, when=open_orders > owed)
    owed = rr.maximum(open_orders - stock, 0)

# Poisson demands see the long run, so this is also one minus the fill rate. Ask for the side that is rare.
model.long_run(orders[-1] >= stocks[-1], name="unfilled")
model.mean_time_between(orders[-1] > stocks[-1], name="time between stock-outs")
model.long_run(owed, name="backlog")
