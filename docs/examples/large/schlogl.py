"""Schlögl's bistable reaction, 2X ⇌ 3X and ∅ ⇌ X, whose species X cycles through five conformers that react alike.

It starts in its low state. How likely is it to be in its high state, with 800 molecules or more, at time 10?
"""

import rarerust as rr

INFLOW, OUTFLOW = 400, 3.5  # ∅ → X, which makes the first conformer, and X → ∅
AUTOCATALYSIS, REVERSE = 0.0075, 4.1667e-6  # 2X → 3X and 3X → 2X
CONVERSION_RATES = [1.8, 1.38, 1.15, 2.86, 2.09]  # from each conformer to the next
START = 33  # molecules of each conformer
LEVEL, TIME = 800, 10

model = rr.Model("Schlögl")
conformers = [model.variable(f"conformer{i}", initial=START) for i in range(len(CONVERSION_RATES))]
total = sum(conformers)

model.transition("inflow", rate=INFLOW, jump={conformers[0]: +1})
for i, x in enumerate(conformers):
    model.transition(f"copy {i}", rate=AUTOCATALYSIS * x * (total - 1), jump={x: +1})
    model.transition(f"remove {i}", rate=x * (OUTFLOW + REVERSE * (total - 1) * (total - 2)), jump={x: -1})
for i, x in enumerate(conformers):
    following = conformers[(i + 1) % len(conformers)]
    model.transition(f"convert {i}", rate=CONVERSION_RATES[i] * x, jump={x: -1, following: +1})

model.value_at(total >= LEVEL, time=TIME, name="high_state")
