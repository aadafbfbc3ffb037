"""A repairable fault tree over 24 modules of four components. What is the unavailability of its top event?

The system is down when both its trains are. A train is down when any of its four subsystems is, a subsystem when two
of its three modules are, and a module when two or three of its components are.

The last component of a module is a cold spare, which can fail only while another is out. A common cause fails the
first two together. Each module has one crew, which repairs the first component that is out.
"""

from collections.abc import Sequence

import rarerust as rr

MODULES_PER_SUBSYSTEM, SUBSYSTEM_DOWN_AT = 3, 2
SUBSYSTEMS_PER_TRAIN = 4
MODULES = [  # failures that take it down, failure rates, repair rates, rate of the common cause
    (2, [1.30e-3, 2.94e-3, 2.04e-3, 3.93e-4], [0.0998, 0.374, 0.0506, 0.331], 2.18e-5),
    (2, [4.96e-4, 4.61e-4, 4.29e-4, 7.59e-4], [0.16, 0.179, 0.495, 0.31], 1.29e-5),
    (3, [3.87e-3, 3.81e-4, 3.23e-4, 1.25e-3], [0.0553, 0.0543, 0.164, 0.146], 3.12e-5),
    (3, [9.33e-4, 8.86e-4, 4.20e-4, 2.07e-4], [0.0779, 0.246, 0.0794, 0.117], 2.02e-6),
    (2, [2.40e-3, 3.18e-4, 4.46e-4, 2.79e-3], [0.162, 0.352, 0.218, 0.276], 2.63e-6),
    (3, [9.15e-4, 2.72e-3, 5.90e-4, 1.20e-3], [0.0573, 0.122, 0.105, 0.0707], 2.31e-5),
    (2, [6.23e-4, 3.75e-3, 1.17e-3, 1.23e-3], [0.217, 0.237, 0.0708, 0.138], 4.10e-6),
    (2, [2.67e-4, 3.63e-3, 3.81e-4, 1.50e-3], [0.0999, 0.374, 0.23, 0.0677], 2.51e-5),
    (3, [3.39e-3, 3.00e-3, 1.10e-3, 3.09e-4], [0.0779, 0.424, 0.178, 0.0758], 2.83e-5),
    (3, [1.10e-3, 6.17e-4, 6.85e-4, 4.10e-4], [0.0546, 0.376, 0.147, 0.176], 5.25e-6),
    (2, [1.90e-3, 2.16e-4, 6.10e-4, 2.19e-4], [0.0664, 0.464, 0.227, 0.134], 9.60e-6),
    (3, [5.61e-4, 1.17e-3, 1.55e-3, 5.80e-4], [0.165, 0.291, 0.406, 0.0708], 3.28e-5),
    (3, [2.03e-4, 1.91e-3, 2.27e-3, 3.01e-4], [0.131, 0.327, 0.0517, 0.213], 2.15e-5),
    (3, [1.76e-3, 3.94e-4, 3.63e-4, 5.94e-4], [0.0756, 0.111, 0.444, 0.187], 5.54e-6),
    (3, [4.51e-4, 3.46e-3, 7.57e-4, 3.77e-3], [0.164, 0.166, 0.394, 0.277], 1.14e-5),
    (2, [2.78e-3, 6.86e-4, 3.17e-3, 2.46e-4], [0.135, 0.165, 0.447, 0.0891], 2.24e-5),
    (2, [1.52e-3, 1.71e-3, 1.32e-3, 3.67e-3], [0.108, 0.125, 0.0798, 0.0562], 3.78e-6),
    (3, [2.48e-3, 2.80e-4, 1.22e-3, 8.40e-4], [0.197, 0.228, 0.101, 0.457], 8.07e-6),
    (3, [1.31e-3, 1.34e-3, 3.47e-4, 2.41e-4], [0.129, 0.29, 0.327, 0.269], 2.81e-6),
    (3, [2.21e-3, 2.77e-3, 9.59e-4, 3.11e-3], [0.0557, 0.0536, 0.0524, 0.0895], 4.21e-6),
    (3, [3.51e-4, 1.09e-3, 2.25e-4, 1.17e-3], [0.0733, 0.238, 0.0525, 0.102], 3.33e-5),
    (3, [2.27e-3, 1.44e-3, 1.25e-3, 3.55e-4], [0.188, 0.0548, 0.317, 0.456], 2.58e-5),
    (2, [2.33e-4, 5.52e-4, 5.19e-4, 2.80e-4], [0.212, 0.314, 0.103, 0.365], 2.18e-5),
    (2, [1.99e-3, 2.81e-3, 3.61e-4, 1.12e-3], [0.218, 0.203, 0.0624, 0.229], 1.33e-5),
]


def add_module(
    m: rr.Model, index: int, down_at: int, failure: Sequence[float], repair: Sequence[float], common_cause: float
) -> rr.Expr:
    """Declare a module, and return the condition that it is down."""
    failed = [m.variable(f"failed{index}_{i}", high=1) for i in range(len(failure))]
    for i, out in enumerate(failed):
        ahead = sum(failed[:i])
        in_use = ahead >= 1 if i == len(failed) - 1 else None
        has_crew = ahead <= 0 if i else None
        m.transition(f"fail {index}.{i}", rate=failure[i], jump={out: +1}, when=in_use, kind="failure")
        m.transition(f"repair {index}.{i}", rate=repair[i], jump={out: -1}, when=has_crew, kind="repair")
    m.transition(f"common cause {index}", rate=common_cause, jump={failed[0]: +1, failed[1]: +1}, kind="failure")
    return sum(failed) >= down_at


def grouped(events: list[rr.Expr], size: int) -> list[list[rr.Expr]]:
    """Split events into the inputs of consecutive gates."""
    return [events[i : i + size] for i in range(0, len(events), size)]


model = rr.Model("fault tree")
modules = [add_module(model, index, *row) for index, row in enumerate(MODULES)]
subsystems = [sum(inputs) >= SUBSYSTEM_DOWN_AT for inputs in grouped(modules, MODULES_PER_SUBSYSTEM)]
trains = [rr.any_of(inputs) for inputs in grouped(subsystems, SUBSYSTEMS_PER_TRAIN)]

model.long_run(rr.all_of(trains), name="unavailability")
