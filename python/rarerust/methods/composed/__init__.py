"""h composed through the event, as if the chain fell into small independent blocks.

The chance G(x, τ) of being in the event after a time τ is then a sum of products of the blocks' own chances. That is h
for a reward at the horizon, and its integral over τ stands for h in every other problem.

    partition   finds the blocks, from how strongly each variable acts on the rates of the others
    formula     writes G as a circuit, whose leaves are functions of one block's state
    motion      gives each block its mean rates, and carries the leaves through time
    guide       lays that out for the engine, which works the circuit out at every step
    composing   is the importance function
"""
