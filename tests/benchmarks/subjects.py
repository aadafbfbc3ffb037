"""The models that the benchmarks run."""

import csv
import math
import runpy
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import rarerust as rr

LARGE = Path(__file__).parents[2] / "docs" / "examples" / "large"
ANSWERS = {row["case"]: row for row in csv.DictReader((LARGE / "answers.csv").read_text("utf-8").splitlines())}


def example(case):
    row = ANSWERS[case]
    return runpy.run_path(str(LARGE / row["file"]))[row["model"]].queries[row["query"]]


def components(count, has_crew=True):
    """Six of many unlike components are down within a time. A crew is shared equally by those that wait for it."""
    model = rr.Model("components")
    units = [model.variable(f"unit{i}", high=1) for i in range(count)]
    down = sum(units)
    for i, unit in enumerate(units):
        model.transition(f"fail{i}", 0.02 / count * (1 + i * 37 % count / count), {unit: +1})
        repair = 1 + i * 11 % count / count
        model.transition(f"repair{i}", repair / rr.maximum(down, 1) if has_crew else repair, {unit: -1})
    return model.reach(down >= 6, within=10)


def tandem(arrival, services, high=None):
    model = rr.Model("tandem")
    queues = [model.variable(f"q{i + 1}", initial=int(i == 0), high=high) for i in range(len(services))]
    model.transition("arrive", arrival, {queues[0]: +1})
    for i, rate in enumerate(services):
        model.transition(f"serve{i + 1}", rate, {queues[i]: -1} | dict.fromkeys(queues[i + 1 : i + 2], +1))
    return model, queues


@dataclass
class Network:
    """Mass-action reactions, as (rate, reactants, products), in which no reactant appears twice."""

    initial: dict
    reactions: list

    def model(self):
        model = rr.Model("network")
        for name, count in self.initial.items():
            model.variable(name, initial=count)
        for i, (rate, reactants, products) in enumerate(self.reactions):
            change = Counter(products.split())
            change.subtract(reactants.split())
            propensity = math.prod((model[name] for name in reactants.split()), start=rate)
            model.transition(f"r{i}", propensity, {model[name]: amount for name, amount in change.items()})
        return model

    def rebop(self):
        import rebop

        peer = rebop.Gillespie()
        for rate, reactants, products in self.reactions:
            peer.add_reaction(rate, reactants.split(), products.split())
        return peer


FUTILE_CYCLE = Network(
    {"S1": 1, "S2": 50, "S3": 0, "S4": 1, "S5": 50, "S6": 0},
    [
        (1.0, "S1 S2", "S3"),
        (1.0, "S3", "S1 S2"),
        (0.1, "S3", "S1 S5"),
        (1.0, "S4 S5", "S6"),
        (1.0, "S6", "S4 S5"),
        (0.1, "S6", "S4 S2"),
    ],
)

YEAST_POLARISATION = Network(
    {"R": 50, "L": 2, "RL": 0, "G": 50, "Ga": 0, "Gbg": 0, "Gd": 0},
    [
        (0.0038, "", "R"),
        (0.0004, "R", ""),
        (0.042, "R L", "RL L"),
        (0.01, "RL", "R"),
        (0.011, "RL G", "Ga Gbg"),
        (0.1, "Ga", "Gd"),
        (1050.0, "Gd Gbg", "G"),
        (3.21, "", "RL"),
    ],
)


def ring(size):
    """`size` species, each made, lost, and turned into its next three neighbours: five reactions for each."""
    names = [f"x{i}" for i in range(size)]
    reactions = []
    for i, name in enumerate(names):
        reactions += [(1 + i / size, "", name), (0.5, name, "")]
        reactions += [(0.1 * k, name, names[(i + k) % size]) for k in (1, 2)]
        reactions.append((0.01, f"{name} {names[i - 1]}", names[(i + 3) % size]))
    return Network(dict.fromkeys(names, 2), reactions)
