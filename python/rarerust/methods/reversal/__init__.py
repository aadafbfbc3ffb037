"""Time reversal for chains with a product-form stationary law π.

Seen backwards, the way to a rare state is the way home from it, which is no rare event at all. The reversed chain
jumps from y to x at the rate π(x) r(x, y) / π(y). If z is drawn from the flow π(z) r(z, target) into the target,

    π(x) h(x) = flow × E[time that the reversed chain from z spends in x],

where the reversed path ends when the forward one would have: in the target, or on leaving `before`. For a
reward, π(z) × reward(z) takes the place of that flow.
"""
