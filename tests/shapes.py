"""Models of many shapes, each small enough to solve, on which to try the learned importance without the table."""

import rarerust as rr


def _queues(name, *capacities, initial=1):
    m = rr.Model(name)
    return m, *(m.variable(f"q{i + 1}", initial=initial * (i == 0), high=high) for i, high in enumerate(capacities))


def batch_arrivals():
    m, a, b = _queues("batches", 60, 60)
    for size, rate in {1: 0.3, 2: 0.15, 5: 0.04}.items():
        m.transition(f"batch{size}", rate, {a: +size})
    m.transition("forward", 4, {a: -1, b: +1})
    m.transition("depart", 3, {b: -1})
    return m.reach(a + b >= 45, before=a + b == 0)


def many_servers():
    m, a, b = _queues("servers", 50, 50)
    m.transition("arrive", 2, {a: +1})
    m.transition("forward", 1.5 * rr.minimum(a, 4), {a: -1, b: +1})
    m.transition("depart", 2.5 * rr.minimum(b, 2), {b: -1})
    return m.reach(b >= 25, before=a + b == 0)


def blocking():
    m, a, b, c = _queues("blocking", 30, 3, 3)
    m.transition("arrive", 1, {a: +1})
    m.transition("first", 4, {a: -1, b: +1})
    m.transition("second", 3, {b: -1, c: +1})
    m.transition("depart", 3.5, {c: -1})
    return m.long_run(a == 30)


def priorities():
    m, urgent, patient = _queues("priorities", 40, 40)
    m.transition("urgent", 1, {urgent: +1})
    m.transition("patient", 0.5, {patient: +1})
    m.transition("serve_urgent", 4, {urgent: -1})
    m.transition("serve_patient", 3, {patient: -1}, when=urgent == 0)
    return m.reach(patient >= 20, before=urgent + patient == 0)


def rival_ways():
    """A long climb of common steps, and a short one of rare steps, about as likely as each other."""
    m, queue, failed = _queues("rivals", 30, 4)
    m.transition("arrive", 1, {queue: +1})
    m.transition("serve", 2, {queue: -1})
    m.transition("fail", 0.002 * (4 - failed), {failed: +1})
    m.transition("repair", 1, {failed: -1})
    return m.reach((queue >= 30) | (failed >= 4), before=queue + failed == 0)


def two_things_at_once():
    m, a, b = _queues("both", 35, 35)
    m.transition("arrive1", 1, {a: +1})
    m.transition("arrive2", 1, {b: +1})
    m.transition("serve1", 3, {a: -1})
    m.transition("serve2", 2, {b: -1})
    return m.reach((a >= 10) & (b >= 15), before=a + b == 0)


def breakdowns():
    """The likely way to overflow is a long outage of the server, of which the target says nothing."""
    m, queue, down = _queues("breakdowns", 60, 1)
    m.transition("arrive", 1, {queue: +1})
    m.transition("serve", 5, {queue: -1}, when=down == 0)
    m.transition("break", 1e-4, {down: +1})
    m.transition("mend", 0.5, {down: -1})
    return m.reach(queue >= 40, before=queue + down == 0)


def breakdowns_in_time():
    m = breakdowns().model
    return m.reach(m["q1"] >= 30, within=20)


def stormy(onset, components=1):
    """28 components, counted or named one by one, which fail sooner and are mended later in a storm."""
    m = rr.Model("storms")
    storm, size = m.variable("storm", high=1), 28 // components
    failed = [m.variable(f"x{i}", high=size) for i in range(components)]
    down = sum(failed)
    m.transition("onset", onset, {storm: +1})
    m.transition("calm", 0.5, {storm: -1})
    for i, x in enumerate(failed):
        m.transition(f"fail{i}", (0.004 + 0.02 * storm) * (size - x), {x: +1})
        m.transition(f"mend{i}", (1 - 0.8 * storm) * x * rr.minimum(down, 2) / rr.maximum(down, 1), {x: -1})
    return m, down >= 12


def storms_in_time():
    """Half the answer is owed to a storm, which none of the paths that fall short have any use for."""
    m, outage = stormy(5e-12)
    return m.reach(outage, within=100)


def two_spares():
    """With either server up this is an M/M/1 queue, but half the overflows come while both are down."""
    m, queue, first, second = _queues("spares", 40, 1, 1, initial=0)
    m.transition("arrive", 1, {queue: +1})
    m.transition("serve", 3, {queue: -1}, when=first + second < 2)
    for down, mending in ((first, 0.3), (second, 0.2)):
        m.transition(f"break {down}", 3e-5, {down: +1})
        m.transition(f"mend {down}", mending, {down: -1})
    return m.long_run(queue >= 25)


def admission():
    """The queue is capped unless its control has failed, and the backlog outlasts the failure."""
    m, queue, failed = _queues("admission", 40, 1, initial=0)
    m.transition("arrive", 1, {queue: +1}, when=(queue < 8) | (failed == 1))
    m.transition("serve", 2, {queue: -1})
    m.transition("fail", 1e-6, {failed: +1})
    m.transition("mend", 0.5, {failed: -1})
    return m.time_average(queue >= 20, within=20)


def full_at_a_time():
    m, a, b = _queues("snapshot", 16, 16, initial=0)
    m.transition("arrive", 1, {a: +1})
    m.transition("forward", 2, {a: -1, b: +1})
    m.transition("depart", 3, {b: -1})
    return m.value_at(b == 16, time=25)


def shortest_queue():
    m, a, b = _queues("shortest", 30, 30)
    m.transition("join1", 1, {a: +1}, when=a <= b)
    m.transition("join2", 1, {b: +1}, when=a > b)
    m.transition("serve1", 1, {a: -1})
    m.transition("serve2", 1.5, {b: -1})
    return m.mean_time_to(a >= 12)


def catastrophes():
    m, population, _ = _queues("catastrophes", 120, 0)
    m.transition("birth", 1 + 0.02 * population, {population: +1})
    m.transition("death", 1, {population: -1})
    m.transition("crash", 0.5, {population: -rr.floor((population + 1) / 2)})
    return m.reach(population >= 80, before=population == 0)


def epidemic():
    m = rr.Model("epidemic")
    well, ill = m.variable("S", initial=100), m.variable("I", initial=2)
    m.transition("infect", 0.006 * well * ill, {well: -1, ill: +1})
    m.transition("recover", ill, {ill: -1})
    return m.reach(ill >= 30, within=5)


def extinction():
    m = rr.Model("logistic")
    x = m.variable("x", initial=25, high=80)
    m.transition("birth", 2 * x, {x: +1})
    m.transition("death", x + x * x / 40, {x: -1})
    return m.reach(x == 0, within=10)


def bursts():
    m = rr.Model("gene")
    on, protein = m.variable("on", high=1), m.variable("protein", high=150)
    m.transition("activate", 0.5, {on: +1})
    m.transition("silence", 3, {on: -1})
    m.transition("express", 30 * on, {protein: +1})
    m.transition("decay", 0.5 * protein, {protein: -1})
    return m.value_at(protein >= 70, 4)


def k_out_of_n():
    """Failures spread, and a crew starts only once two parts are down."""
    m, pumps, valves = _queues("plant", 6, 6, initial=0)
    m.transition("pump", 0.004 * (6 - pumps), {pumps: +1})
    m.transition("valve", 0.002 * (6 - valves) * (1 + pumps), {valves: +1})
    m.transition("both", 1e-5, {pumps: +1, valves: +1})
    m.transition("mend_pump", 1, {pumps: -1}, when=pumps + valves >= 2)
    m.transition("mend_valve", 2, {valves: -1}, when=pumps + valves >= 2)
    return m.time_average((pumps >= 5) | (pumps + valves >= 7), within=20)


def retrials():
    m, busy, orbit = _queues("retrials", 3, 40)
    m.transition("call", 1.2, {busy: +1})
    m.transition("blocked", 1.2, {orbit: +1}, when=busy == 3)
    m.transition("retry", 0.3 * orbit, {orbit: -1, busy: +1})
    m.transition("finish", busy, {busy: -1})
    return m.mean_time_between(orbit >= 25)


SHAPES = [
    batch_arrivals,
    many_servers,
    blocking,
    priorities,
    rival_ways,
    two_things_at_once,
    breakdowns,
    breakdowns_in_time,
    storms_in_time,
    two_spares,
    admission,
    full_at_a_time,
    shortest_queue,
    catastrophes,
    epidemic,
    extinction,
    bursts,
    k_out_of_n,
    retrials,
]
