"""An endemic SIS infection in four unlike patches, whose people mix mostly at home and partly with everyone.

What is the mean time until the infection dies out?
"""

import rarerust as rr

LOCAL, GLOBAL = 0.7, 0.3  # shares of a person's contacts
PATCHES = [  # population, infected at the start, contact rate, recovery rate
    (50, 22, 1.51, 0.868),
    (42, 18, 2.51, 1.15),
    (36, 16, 1.96, 1.2),
    (30, 13, 1.51, 1.02),
]
POPULATION = sum(size for size, *_ in PATCHES)

model = rr.Model("extinction")
infected = [model.variable(f"infected{i}", initial=start, high=size) for i, (size, start, *_) in enumerate(PATCHES)]
total = sum(infected)

for i, (size, _, contact, recovery) in enumerate(PATCHES):
    exposure = LOCAL * infected[i] / size + GLOBAL * total / POPULATION
    model.transition(f"infect in {i}", rate=contact * (size - infected[i]) * exposure, jump={infected[i]: +1})
    model.transition(f"recover in {i}", rate=recovery * infected[i], jump={infected[i]: -1})

model.mean_time_to(total <= 0, name="time_to_extinction")
