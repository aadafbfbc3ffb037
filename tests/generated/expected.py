"""The seeds of the quick part on which simulation is known to miss a route, each with its reason.

A run of a listed seed is excused only if `routes` confirms that it missed one. Which runs get so far as to converge
depends on the speed of the machine, so an entry need not fail.
"""

MISSED_ROUTES = {}
