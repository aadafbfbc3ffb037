"""A tilt for large counts: h ≈ exp(θ(τ)·x), with θ from the backward equations of the mean field.

If every rate were linear in the state, the mean of exp(λS) after a time τ would have just that form, for any sum S.
That holds for first-order reactions, for branching processes and for the switches that drive them. Other rates are made
linear along the way to the event, and that way is found again under the tilt, until the two agree.

    channels    gives the coordinates of a state, and cuts the transitions into jumps that shift them by a constant
    affine      makes the rates linear, and solves the backward equations
    bounds      finds the sums that the event needs, and the λ at which each bounds it best
    guide       compiles the tilts into the chain's machine
    fitting     is the importance function
"""
