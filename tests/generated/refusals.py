"""Whether a refusal gives a true reason. Each known message has a check, and an unknown message is a failure."""

import re

import rarerust as rr
from rarerust.plugin import NotApplicable

NEEDS_TABLE = ("exact", "best-path", "time-reversal")
DEFAULT_MAX_STATES = 2_000_000
LONG_HORIZON = 1200  # jumps at the largest rate; the documented limit is "about 1,600"

# What a ModelError may claim, and the solver's word for it.
CLAIMS = {
    "several recurrent classes": "classes",
    "it may have several such": "classes",
    "stays for ever in state": "classes",  # with one class, or with a horizon, there is an answer to give
    "mean time is infinite": "infinite",
    "'per' is zero": "per",
    "does not settle": "unstable",
    "It seems unstable": "unstable",
}


def reverses(case, way):
    return way.method == "time-reversal" or way.get("importance") == "time-reversal"


def has_no_end(case, way):
    question = case.question
    return reverses(case, way) and (question.time is not None or (question.kind == "reach" and not question.before))


def has_varying_jumps(case, way):
    changes = [change for t in case.chain.transitions for change in t.jump.values()]
    return reverses(case, way) and not all(re.fullmatch(r"[+-]\d", change) for change in changes)


def has_no_product_form(case, way):
    """Only independent birth-death chains that are recurrent are sure to have one."""
    plain = {"queue", "population", "units", "near_wells", "far_well", "thrashing", "stiff", "far_start"}
    return reverses(case, way) and not plain.issuperset(case.chain.features)


def is_too_large(case, way):
    """A table may list the start twice, and its neighbours inside `before` too."""
    copies = 2 if case.question.before else 1
    return copies * case.truth.states + 1 > way.get("max_states", DEFAULT_MAX_STATES)


def needs_table(case, way):
    return way.method == "exact" or way.get("dynamics") == "table" or way.get("importance") in NEEDS_TABLE


def lacks_table(case, way):
    return (needs_table(case, way) or way.get("clock") == "integrated") and is_too_large(case, way)


def may_use_a_cycles(case, way):
    """Whether the pilot chose them cannot be checked, only that this importance cannot use them."""
    return case.question.kind.startswith(("long_run", "mean_time")) and way.get("importance") in NEEDS_TABLE


def declines_table(case, way):
    return way.get("dynamics") == "on-the-fly" and way.get("importance") in NEEDS_TABLE


def cannot_integrate(case, way):
    if way.get("clock") != "integrated":
        return False
    is_long = case.truth.fastest * case.question.time > LONG_HORIZON
    return is_long or way.get("dynamics") == "on-the-fly" or is_too_large(case, way)


def learns(case, way):
    """What a pilot saw cannot be checked, only that there was one to run."""
    return way.method not in ("exact", "crude") and way.get("importance", "learned") == "learned"


def is_timed_directly(case, way):
    """Whether the pilot did right cannot be checked, only that it had the choice."""
    return case.question.kind == "mean_time_to" and (reverses(case, way) or way.get("importance") == "learned")


REASONS = {
    "simulate the time directly|Paths earn in every state": is_timed_directly,
    "Time reversal needs paths that end": has_no_end,
    "Time reversal needs short jumps": has_varying_jumps,
    "product-form law|No stationary law|stationary law has no mass": has_no_product_form,
    "needs more than max_states": lacks_table,
    "its cycles have no single start": may_use_a_cycles,
    "needs the table, not 'on-the-fly'": declines_table,
    "Integrating time out needs": cannot_integrate,
    "No path of the pilots reached": learns,
}


def false_refusal(error, case, way):
    """Why this is no acceptable way to end a run, or None if it is one."""
    message = " ".join(str(error).split())
    gist = re.split(r"[(\d]|\. ", message)[0].strip(" .")[:90]
    if isinstance(error, NotApplicable):
        if way.method in ("auto", "simulate") and "dynamics" not in way.options:
            return f"the default gives up: {gist}"
        checks = [check for pattern, check in REASONS.items() if re.search(pattern, message)]
        is_true = any(check(case, way) for check in checks)
    elif isinstance(error, rr.ModelError):
        checks = [fault for words, fault in CLAIMS.items() if words in message]
        if "does not get from" in message:  # A class that is left for good counts as a second one, on a cut table.
            checks += ["classes", "per"] if is_too_large(case, way) else []
        is_true = not case.truth.faults.isdisjoint(checks)
    else:
        return f"{type(error).__name__}: {gist}"
    return None if is_true else f"{'a false' if checks else 'an unconfirmed'} refusal: {gist}"
