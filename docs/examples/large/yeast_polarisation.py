"""The G-protein cycle of yeast polarisation: receptors that have bound a ligand split the G protein into its subunits.

How likely are all 50 Gβγ subunits to be free at once by time 20? The answer is 1.67e-6; the often quoted 1.2e-6 does
not fit this model.

A weighted-SSA benchmark, as defined in the Ragtimer and STAMINA repositories.
"""

import rarerust as rr

G_PROTEINS, HORIZON = 50, 20

model = rr.Model("yeast polarisation")
receptor, ligand, bound = model.variable("R", initial=50), model.variable("L", initial=2), model.variable("RL")
g_protein = model.variable("G", initial=G_PROTEINS)
active, beta_gamma, inactive = model.variable("Ga"), model.variable("Gbg"), model.variable("Gd")  # Gα is Ga or Gd

model.transition("make receptor", rate=0.0038, jump={receptor: +1})
model.transition("degrade receptor", rate=0.0004 * receptor, jump={receptor: -1})
model.transition("bind", rate=0.042 * receptor * ligand, jump={receptor: -1, bound: +1})  # the ligand is not used up
model.transition("unbind", rate=0.01 * bound, jump={bound: -1, receptor: +1})
model.transition(
    "activate", rate=0.011 * bound * g_protein, jump={bound: -1, g_protein: -1, active: +1, beta_gamma: +1}
)
model.transition("hydrolyse", rate=0.1 * active, jump={active: -1, inactive: +1})
model.transition("reassemble", rate=1050 * inactive * beta_gamma, jump={inactive: -1, beta_gamma: -1, g_protein: +1})
model.transition("make bound receptor", rate=3.21, jump={bound: +1})

model.reach(beta_gamma >= G_PROTEINS, within=HORIZON, name="full_activation")
