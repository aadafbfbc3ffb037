"""A genetic toggle switch with explicit mRNA: the proteins A and B each repress the transcription of the other.

It starts with A high. What is the mean time until B leads by 20 molecules? Time is in lifetimes of a protein.
"""

import rarerust as rr

TRANSCRIPTION_A, TRANSCRIPTION_B = 56, 30  # when not repressed
HALF_REPRESSION, HILL = 14, 4
TRANSLATION, MRNA_DECAY = 5, 5
LEAD = 20

model = rr.Model("toggle with mRNA")
mrna_a, mrna_b = model.variable("mrna_a", initial=11, high=30), model.variable("mrna_b", high=17)
a, b = model.variable("a", initial=56, high=105), model.variable("b", high=42)

for gene, transcription, mrna, protein, repressor in [
    ("A", TRANSCRIPTION_A, mrna_a, a, b),
    ("B", TRANSCRIPTION_B, mrna_b, b, a),
]:
    repression = 1 + (repressor / HALF_REPRESSION) ** HILL
    model.transition(f"transcribe {gene}", rate=transcription / repression, jump={mrna: +1})
    model.transition(f"degrade mRNA of {gene}", rate=MRNA_DECAY * mrna, jump={mrna: -1})
    model.transition(f"translate {gene}", rate=TRANSLATION * mrna, jump={protein: +1})
    model.transition(f"degrade {gene}", rate=protein, jump={protein: -1})

model.mean_time_to(b - a >= LEAD, name="switching_time")
