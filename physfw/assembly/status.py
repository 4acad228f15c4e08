"""The layout of the kernel "constraint_status", which the integration loop reads at an event.

It gives `STATUS_FIELDS` numbers for each constraint. After them come the value that each mode
should take, the time at which each guard is due, and for each source of impulses what the last
change of modes has made of it.
"""

GAP, VELOCITY, ACCELERATION, MULTIPLIER = range(4)
TOLERANCE = 4  # added to one of those four, the place of its event tolerance
BREAKAWAY = 8  # the largest multiplier that friction can hold
RESTITUTION = 9
MASSLESS = 10  # 1 if it can move without moving any inertia
GAP_JUMP = 11  # what the last change of modes has added to the gap
SIZE = 12  # the size of the mechanism, in the unit of the gap
ENGAGED = 13  # 0 for friction whose contacts are all open
LIMITS = 14  # of coupled friction, forwards and then backwards; those of breakaway if saturated
TRAVEL, TRAVEL_TOLERANCE = 16, 17  # how far the jump of the junctions moves it, which GAP includes
STATUS_FIELDS = 18

CREEP = 1e3  # times atol: the direction of a slower velocity is lost in the error of the steps

# What a source of impulses gives: nothing, an impulse too small to log, an impact, one in which a
# damper loses an infinite energy, or something that has no limit.
NO_IMPULSE, SLIGHT_IMPULSE, IMPULSE, INFINITE_LOSS, UNDEFINED_IMPULSE = range(5)
