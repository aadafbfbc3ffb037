"""A data centre's cooling: four pumps of which two must run, two chillers of which one must, and one repair crew."""

import rarerust as rr

m = rr.Model("cooling")
pumps = m.variable("pumps", high=4)  # how many are down
chillers = m.variable("chillers", high=2)
pump_rate = m.parameter("pump_rate", 1e-4)  # per hour
chiller_rate = m.parameter("chiller_rate", 2e-6)
repair_time = m.parameter("repair_time", 12)

m.transition("pump fails", rate=pump_rate * (4 - pumps), jump={pumps: +1})
m.transition("chiller fails", rate=chiller_rate * (2 - chillers), jump={chillers: +1})
m.transition("mend chiller", rate=1 / repair_time, jump={chillers: -1})
m.transition("mend pump", rate=1 / repair_time, jump={pumps: -1}, when=chillers == 0)

outage = m.reach((pumps >= 3) | (chillers == 2), within=8760, name="outage")
