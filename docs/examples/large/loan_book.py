"""A book of a hundred loans: eight large names, and many small ones that suffer far more in their sector's crisis.

A crisis is rare, and lasts for the rest of the year. How likely is the book to lose 230 or more in a year, through a
few large defaults or through many small ones? Time is in years.
"""

import rarerust as rr

CRISIS_RATE = 0.001
LARGE_STRESS, SMALL_STRESS = 2, 10  # the factors by which a crisis multiplies default rates
LIMIT, HORIZON = 230, 1

# Each loan's loss on default, and its default rate outside a crisis.
LARGE_LOANS = [
    (49, 0.0011), (53, 0.00236), (35, 0.00201), (52, 0.00127),
    (45, 0.0012), (58, 0.0058), (35, 0.0042), (36, 0.003),
]  # fmt: skip
SMALL_LOANS = [
    (4, 0.0107), (6, 0.0344), (1, 0.0149), (8, 0.0158), (6, 0.00754), (4, 0.0147), (1, 0.0182), (3, 0.0226),
    (6, 0.02), (5, 0.0305), (7, 0.00487), (6, 0.0337), (7, 0.0154), (1, 0.00825), (8, 0.0234), (1, 0.00531),
    (3, 0.00553), (6, 0.0396), (2, 0.0264), (1, 0.0354), (5, 0.00735), (1, 0.0107), (7, 0.00829), (3, 0.0351),
    (6, 0.0353), (2, 0.0242), (2, 0.0043), (7, 0.00683), (2, 0.0199), (7, 0.00983), (2, 0.00503), (2, 0.0375),
    (7, 0.00556), (2, 0.00498), (4, 0.0146), (3, 0.00679), (4, 0.00828), (5, 0.00856), (4, 0.0111), (5, 0.0161),
    (8, 0.0273), (4, 0.0117), (7, 0.0191), (4, 0.0215), (7, 0.0114), (3, 0.00528), (6, 0.0308), (3, 0.00959),
    (1, 0.0324), (5, 0.012), (3, 0.0184), (3, 0.0228), (6, 0.0113), (4, 0.00704), (8, 0.0249), (5, 0.0291),
    (7, 0.00715), (3, 0.00789), (7, 0.00659), (3, 0.00438), (7, 0.00885), (2, 0.00949), (2, 0.0307), (3, 0.00867),
    (7, 0.0203), (2, 0.0132), (4, 0.0231), (3, 0.0064), (5, 0.00694), (6, 0.00529), (1, 0.0177), (2, 0.0153),
    (8, 0.0265), (5, 0.00592), (5, 0.0351), (4, 0.00764), (7, 0.0325), (2, 0.00972), (4, 0.00504), (3, 0.02),
    (3, 0.0353), (3, 0.0346), (7, 0.00844), (3, 0.0309), (8, 0.0341), (1, 0.00645), (2, 0.0375), (5, 0.00557),
    (5, 0.00467), (5, 0.00469), (4, 0.00812), (2, 0.00811),
]  # fmt: skip
LOANS = [(*loan, LARGE_STRESS) for loan in LARGE_LOANS] + [(*loan, SMALL_STRESS) for loan in SMALL_LOANS]

model = rr.Model("loan book")
defaulted = [model.variable(f"defaulted{i}", high=1) for i in range(len(LOANS))]
crisis = model.variable("crisis", high=1)

losses = []
for i, (exposure, rate, stress) in enumerate(LOANS):
    model.transition(f"default {i}", rate=rate * (1 + (stress - 1) * crisis), jump={defaulted[i]: +1}, kind="failure")
    losses.append(exposure * defaulted[i])
model.transition("crisis starts", rate=CRISIS_RATE, jump={crisis: +1})

model.reach(sum(losses) >= LIMIT, within=HORIZON, name="large_loss")
