"""Six erasure-coded groups of eleven unlike disks. A group survives three erasures, and rebuilds a disk in about a day.

A latent sector error counts as an erasure until scrubbing finds it, and a group's failed disks share its rebuild
bandwidth. How likely is any group to lose data within ten years? Time is in hours.
"""

import rarerust as rr

TOLERATED = 3
SCRUB_RATE = 0.003
DECADE = 10 * 8760
LATENT_ERROR_RATES = [6.49e-5, 1.93e-4, 1.82e-4, 9.85e-5, 6.89e-5, 2.56e-5]  # of each group
REBUILD_RATES = [0.0587, 0.0496, 0.0361, 0.0264, 0.0569, 0.0506]
DISK_FAILURE_RATES = [  # a row for each group
    [6.68e-6, 1.17e-6, 3.26e-6, 2.08e-6, 4.76e-6, 1.40e-6, 5.45e-6, 2.88e-6, 5.79e-6, 2.53e-6, 2.31e-6],
    [2.05e-6, 6.59e-6, 6.10e-6, 1.41e-6, 3.27e-6, 3.94e-6, 6.26e-6, 3.65e-6, 1.30e-6, 2.63e-6, 2.61e-6],
    [1.98e-6, 1.55e-6, 2.76e-6, 3.48e-6, 6.22e-6, 3.10e-6, 1.68e-6, 6.11e-6, 2.60e-6, 3.72e-6, 2.53e-6],
    [4.48e-6, 1.45e-6, 2.45e-6, 2.02e-6, 1.39e-6, 1.54e-6, 6.51e-6, 5.59e-6, 2.10e-6, 4.22e-6, 1.09e-6],
    [4.93e-6, 1.71e-6, 2.08e-6, 1.97e-6, 6.63e-6, 2.31e-6, 2.64e-6, 6.43e-6, 5.80e-6, 2.16e-6, 1.82e-6],
    [2.15e-6, 5.50e-6, 5.96e-6, 1.58e-6, 1.17e-6, 4.63e-6, 3.35e-6, 1.59e-6, 2.68e-6, 1.15e-6, 3.91e-6],
]

model = rr.Model("storage")
erasures = []
for g, failure_rates in enumerate(DISK_FAILURE_RATES):
    disks = [model.variable(f"failed{g}_{i}", high=1) for i in range(len(failure_rates))]
    latent = model.variable(f"latent{g}", high=1)
    model.transition(f"latent error in {g}", rate=LATENT_ERROR_RATES[g], jump={latent: +1}, kind="failure")
    model.transition(f"scrub {g}", rate=SCRUB_RATE, jump={latent: -1}, kind="repair")

    rebuild = REBUILD_RATES[g] / rr.maximum(1, sum(disks))
    for i, disk in enumerate(disks):
        model.transition(f"fail {g}.{i}", rate=failure_rates[i], jump={disk: +1}, kind="failure")
        model.transition(f"rebuild {g}.{i}", rate=rebuild, jump={disk: -1}, kind="repair")
    erasures.append(sum(disks) + latent)

model.reach(rr.any_of(count > TOLERATED for count in erasures), within=DECADE, name="data_loss")
