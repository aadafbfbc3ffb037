"""Block errors of a code that corrects 10 errors in 127 bits, on a Gilbert-Elliott channel.

Each jump sends one bit, and its rate is its probability. Interleaving puts `depth` uses of the channel between bits.
"""

import rarerust as rr

model = rr.Model("bursty channel")
length, corrected, depth = (model.parameter(*pair) for pair in (("length", 127), ("corrected", 10), ("depth", 20)))
worsens, recovers = model.parameter("worsens", 1e-3), model.parameter("recovers", 0.1)
noise = model.parameter("good_noise", 1e-4), model.parameter("bad_noise", 0.2)
sent, errors, bad = model.variable("sent", high=length), model.variable("errors"), model.variable("bad", high=1)

usually_bad = worsens / (worsens + recovers)
memory = rr.where(sent == 0, 0, (1 - worsens - recovers) ** depth)  # The first bit meets the channel as it usually is.
turns_bad = usually_bad + (bad - usually_bad) * memory
for state, (name, chance) in enumerate([("good", 1 - turns_bad), ("bad", turns_bad)]):
    model.transition(f"{name}, right", chance * (1 - noise[state]), {sent: +1, bad: state - bad})
    model.transition(f"{name}, wrong", chance * noise[state], {sent: +1, bad: state - bad, errors: +1})

model.reach(errors > corrected, before=sent == length, name="block error")
