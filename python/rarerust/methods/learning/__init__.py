"""Learning h, what a path earns from a state on, from the model alone.

The event is cut into its clauses, the ways to fail, and h is a sum with one term for each. The logarithm of a term is
a sum of small tables over one or two *axes* (variables, and the sums of them that the model uses) and the time left.

    features    chooses the axes and the tables, with one axis for variables that `lumping` finds interchangeable
    triggers    finds the rare jumps that may open another route, each of which gets a term too
    relay       runs a population that resampling keeps alive, and traces back the paths that earned
    goals       gives stand-ins for an event that the paths do not reach yet
    evidence    counts how often each transition fired on those paths, and how often it was due to
    regression  fits the tables, as `splines`, so that the chain steered by h makes them likeliest (cross-entropy)
    levels      finds the level of log h, which the jumps do not show
    rounds      alternates relay and regression for one term, and `learned` does so for every term
    fit         holds the `terms`, which `steering` compiles into the chain's own machine
"""
