"""Two small models, and the check of a run against its true value."""

import rarerust as rr


def run(query, **options):
    return rr.estimate(query, **{"seed": 1, "rel_error": 0.05, "max_seconds": 60, "threads": 1, **options})


def exactly(query):
    return rr.estimate(query, "exact").value


def check(query, truth, **options):
    result = run(query, **options)
    assert result.converged, result
    assert abs(result.value - truth) <= 4.5 * result.std_error + 1e-9 * truth, f"{result}\nis not {truth}"
    return result


def queue(arrival=1, service=2, initial=0, high=None):
    m = rr.Model("queue")
    q = m.variable("q", initial=initial, high=high)
    m.transition("arrive", rate=arrival, jump={q: +1}, kind="failure")
    m.transition("serve", rate=service, jump={q: -1}, kind="repair")
    return m, q


def machines(count, failure, repair=1):
    """Each fails and is repaired on its own."""
    m = rr.Model("machines")
    down = m.variable("down", high=count)
    m.transition("fail", rate=failure * (count - down), jump={down: +1}, kind="failure")
    m.transition("repair", rate=repair * down, jump={down: -1}, kind="repair")
    return m, down
