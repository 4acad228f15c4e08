"""The codes that Python and the loop exchange, and the numbers that several modules share."""

# Commands; see `driver.execute`.
INITIALIZE, START, RESUME, ADVANCE, ACCEPT, RATES, TANGENTS, CHANGE, CONES = range(9)
MEMBERS = -1  # see `ensemble.execute`

# What a command returns. PAUSED: call again. STIFF: prepare the implicit method first.
# RESTART: the states were changed after the step, so a stepper's history is void.
PAUSED, FINISHED, STIFF, RESTART = range(4)
# Failures, from FAILED on. Where one has a culprit, `RunState.culprit` is its number.
#   STALLED     the step size has underflowed
#   UNSOLVED    Newton's method has failed
#   CYCLING     the event iteration does not end (a constraint, or a mode counted after them)
#   LOCKED      projection cannot close a joint or a drive (that constraint)
#   JAMMED      no impulses satisfy the contacts (a contact)
#   JUMPED      a switch makes a constrained position jump (that constraint)
#   IMPULSIVE   a jump under `rate` gives an impulse that has no limit (its source)
#   PARADOX     no forces satisfy contacts with friction, even after an impact (a contact)
#   CAPPED      an impact whose restitution was lowered is to be differentiated (its contact)
#   UNDIFFERENTIATED_JAM  so is the impact that ends a jam (a contact)
#   VIOLATED    a component's requirement no longer holds (its guard)
#   CONFLICT    two resets of one instant give a variable different values (one of them)
#   UNDEFINED   a reset gives NaN or infinity (that reset)
#   PARTED      a parameter would part a reset from a switch that it is tied to (that reset)
FAILED = 4
STALLED, UNSOLVED, CYCLING, LOCKED, JAMMED, JUMPED, IMPULSIVE, VIOLATED = range(FAILED, FAILED + 8)
PARADOX, CAPPED, UNDIFFERENTIATED_JAM = range(VIOLATED + 1, VIOLATED + 4)
CONFLICT, UNDEFINED, PARTED = range(VIOLATED + 4, VIOLATED + 7)

# Kinds of mode. A BRANCH selects a piece of a law, and is a function of the continuous variables.
# A LATCH has a memory, and a WATCH is the sign of a value whose zero crossings are logged.
# A TRIGGER remembers the condition or the last tick of a reset.
BRANCH, LATCH, WATCH, TRIGGER = range(4)

# Kinds of logged event. Those from ON belong to modes, and the others to constraints. An impact may
# also belong to a source of impulses, and these are counted after the constraints.
EVENTS = (
    *("impact", "rest", "release", "stick", "slip", "singular"),
    *("on", "off", "rising", "falling", "switch", "reset"),
)
IMPACT, REST, RELEASE, STUCK, SLIP, SINGULAR, ON, OFF, RISING, FALLING, SWITCH, RESET = range(12)

DOP853, LOBATTO, RADAU, EXTERNAL = range(4)  # the steppers

EPS = 2.0**-52
TINY = 1e-300  # keeps a divisor from zero, and its reciprocal from overflow
ROUNDING = 1e-13  # the relative error of a kernel's result: some hundreds of roundings
SAME_TIME = 4.0 * EPS  # times that differ by less than this share are one instant
SAME_DUE_TIME = 1e-14  # the same for the times of two switches, each from a few operations
JUST_BEFORE = 2 * SAME_DUE_TIME  # the left limit of an event is sampled earlier by this share
SHORT_STEP = 1e3 * EPS  # as a share of the time: the length of such a step has only three digits
SLIVER = 0.01  # of a step: it is stretched by this much to reach a stop, and this near is "at" it
LANES = 8  # doubles in the widest vector register, and the stages that collocation takes at once
PROBE = 3  # the lane of the stage with which Radau's method measures its error, in its widest gap
EXTRAPOLATION_DEGREE = 3  # of the polynomial with which it predicts the next stages
SCAN_POINTS = 5  # at which the guards are evaluated in each interval of a step
LEAST_SAMPLES = 500  # in a run without given times: enough for a smooth plot

# A constraint's gap, velocity, acceleration and multiplier, and each guard, come with an event
# tolerance: a thousandth of atol, plus the rounding error. An event is located just over one
# tolerance past the zero of its guard. In units of that tolerance:
CROSSED = 0.5  # a value this far past zero has crossed, with room for rounding in either direction
AT_ZERO = 2.0  # a value within this of zero may be one whose crossing has just been located
SIGNIFICANT = 1e3  # about atol: more than the error of a step explains
GROSS = 1e5  # a hundred times that: an error of the model, not of the integration

# The constraint Jacobian is near a singular configuration if its smallest pivot is less than this
# share of the largest such pivot in the run, or is predicted to vanish within so many steps.
SINGULAR_PIVOT, SINGULAR_STEPS = 0.03, 3.0
