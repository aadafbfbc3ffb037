"""Draws the manual's pictures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rarerust as rr

HERE = Path(__file__).parent


def save(name, left, right):
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for draw, ax in zip((left, right), figure.subplots(1, 2), strict=True):
        draw(ax)
    figure.savefig(HERE / "images" / f"{name}.png", dpi=90)


outage = rr.load(HERE / "examples" / "cooling.py").queries["outage"]
why, risk = rr.explain(outage, seed=1), rr.curve(outage, np.geomspace(1, 8760, 20))
points = rr.sweep(outage, {"repair_time": [3, 6, 12, 24, 48], "pump_rate": [1e-5, 1e-4]})
save("explanation", lambda ax: rr.plot.elasticities(why, ax=ax), lambda ax: rr.plot.course(why, ax=ax))
save("sweep", lambda ax: rr.plot.sweep(points, ax=ax), lambda ax: rr.plot.curve(risk, ax=ax))

overflow = rr.load(HERE / "examples" / "tandem.py").queries["overflow"]
result = rr.estimate(overflow, "restart", rel_error=0.02, seed=1)
save(
    "overflow",
    lambda ax: rr.plot.contours(overflow, "q2", "q1", paths=2, seed=1, ax=ax),
    lambda ax: rr.plot.convergence(result, ax=ax),
)
