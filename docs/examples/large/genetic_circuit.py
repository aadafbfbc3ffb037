"""The genetic logic circuit 0x8E, made of four repressors and the reporter YFP, as its inputs change from 100 to 111.

The reporter starts off. How likely is it to reach 70 molecules by time 1000?

A weighted-SSA benchmark, as defined in the Ragtimer and STAMINA repositories.
"""

import rarerust as rr

STEP = 10  # proteins are made and degraded ten at a time
DEGRADATION = 0.00075
LEVEL, HORIZON = 70, 1000


def repressed(repressor: rr.Expr | int) -> rr.Expr | float:
    """Return the rate of a promoter that two molecules of a repressor shut."""
    return 0.099 / (1.99 + 0.25 * repressor * repressor)


OPEN = repressed(0)
ACTIVATED = 2 * (0.0001 * 0.99 + 7.5 * 0.039204) / (1.99 + 30 * 0.039204)
START = {"AmtR": 70, "BetI": 70, "HlyIIR": 0, "PhlF": 70, "YFP": 0}

model = rr.Model("circuit 0x8E")
proteins = {name: model.variable(name, initial=count) for name, count in START.items()}
promoters = {  # each gene has two
    "AmtR": (ACTIVATED, repressed(proteins["HlyIIR"])),
    "BetI": (repressed(proteins["HlyIIR"]), OPEN),
    "HlyIIR": (ACTIVATED, OPEN),
    "PhlF": (OPEN, repressed(proteins["AmtR"])),
    "YFP": (repressed(proteins["PhlF"]), repressed(proteins["BetI"])),
}

for name, protein in proteins.items():
    model.transition(f"degrade {name}", rate=DEGRADATION * protein, jump={protein: -STEP})
for name, rates in promoters.items():
    for i, rate in enumerate(rates, start=1):
        model.transition(f"make {name} from promoter {i}", rate=rate, jump={proteins[name]: +STEP})

model.reach(proteins["YFP"] >= LEVEL, within=HORIZON, name="glitch")
