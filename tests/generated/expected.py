"""The runs of the quick part that are known to miss a route, by seed and run, each with its reason.

A listed run is excused only while `routes` confirms that it missed a route. It may also be right or unconverged.
"""

MISSED_ROUTES = {}
