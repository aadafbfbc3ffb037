"""The seeds of the quick part on which a method that is asked for by name can miss a route, each with its reason.

A run of a listed seed is excused only if `routes` confirms that it missed one, and never one of `auto` or `simulate`.
Which runs get so far as to converge depends on the speed of the machine, so an entry need not fail.
"""

MISSED_ROUTES = {
    20: "two queues thrash above 95, where no path goes",
    54: "the same, asked for the mean length of one queue",
    182: "growth follows a seed whose rate is 5e-10",
    200: "nearly all of the reward is in a second well, which the cycles seldom enter",
    234: "the paths keep to the well in which they start",
}
