"""Generated chains, asked in every way and judged against an independent solver: `python -m tests.generated`.

A seed makes a chain (`chains`), a question (`questions`) and some ways to ask it (`ways`). `solver` finds the truth
on the chain's states (`spaces`) with the arithmetic of `numerics`. `judging` and `refusals` compare, `routes` tells the
known weakness of simulation from other faults, and `running` puts these together.
"""
