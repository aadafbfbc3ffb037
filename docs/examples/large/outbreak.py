"""A subcritical outbreak in a ring of six districts, each of which infects itself and the next.

Very rarely an infection gives rise to a variant that spreads faster. How likely is one infectious person to cause 250
further cases before the outbreak dies out, by luck or through the variant?
"""

import rarerust as rr

MUTATION = 1e-8  # the rate at which the wild type passes on the variant, relative to passing on itself
LEVEL = 250
RECOVERY_RATES = [0.779, 1.13, 1.36, 1.39, 1.11, 0.784]
# Rates of infection by one person of each district: at home, and in the next district.
WILD_SPREAD = [(0.437, 0.108), (0.565, 0.151), (0.511, 0.0426), (0.648, 0.17), (0.655, 0.0447), (0.277, 0.0789)]
VARIANT_SPREAD = [(0.699, 0.173), (0.904, 0.242), (0.818, 0.0681), (1.04, 0.271), (1.05, 0.0715), (0.443, 0.126)]
DISTRICTS = len(RECOVERY_RATES)

model = rr.Model("outbreak")
wild = [model.variable(f"wild{i}", initial=1 if i == 0 else 0) for i in range(DISTRICTS)]
variant = [model.variable(f"variant{i}") for i in range(DISTRICTS)]
cases = model.variable("cases")

for name, infectious, infected, spread, factor in [
    ("wild type", wild, wild, WILD_SPREAD, 1),
    ("new variant", wild, variant, WILD_SPREAD, MUTATION),
    ("variant", variant, variant, VARIANT_SPREAD, 1),
]:
    for i, (at_home, onward) in enumerate(spread):
        for j, rate in [(i, at_home), ((i + 1) % DISTRICTS, onward)]:
            jump = {infected[j]: +1, cases: +1}
            model.transition(f"{name} from {i} to {j}", rate=factor * rate * infectious[i], jump=jump)

for name, infectious in [("wild type", wild), ("variant", variant)]:
    for i, recovery in enumerate(RECOVERY_RATES):
        model.transition(f"recover from {name} in {i}", rate=recovery * infectious[i], jump={infectious[i]: -1})

model.reach(cases >= LEVEL, before=sum(wild + variant) <= 0, name="large_outbreak")
