"""The memory that Python and the compiled loop share, and the codes that they pass in it."""

import ctypes
from typing import Any

# Commands.
START, RESUME, ADVANCE, ACCEPT, RATES, PROBE, SETTLE = range(7)
# What a command returns. From STALLED on they are failures, and `culprit` says more.
PAUSED, FINISHED, STIFF, RESTART, STALLED, UNSOLVED, UNSETTLED, LOCKED, JAMMED, LEAPT, REFUSED = (
    range(11)
)
# Kinds of mode.
FLIP, COUNT, LATCH, WATCH = range(4)
# Kinds of event. Those from ON belong to modes, and the others to rows.
EVENTS = ("impact", "rest", "release", "stick", "slip", "on", "off", "rising", "falling", "switch")
IMPACT, REST, RELEASE, STUCK, SLIP, ON, OFF, RISING, FALLING, SWITCH = range(10)
EPS = 2.0**-52
NEAR = 0.03  # of the widest margin in a run: a singular pose is near
LANES = 8  # numbers in a vector, and stages that collocation evaluates at once

# The fields of each structure: whole numbers, reals, and arrays of each.
SOLVER = (
    # A set of unknowns: their number, their place among the inputs, the entries and half
    # bandwidths of their Jacobian, and the first unknown that it leaves undetermined.
    "n first entries lower upper linear kernel tangent singular",
    "",
    "row column order pivot lenient positive",
    "out band scale step work start",
)
RUN = (
    # Sizes: inputs, the part of them in a sample, states, states with tangents, and so on.
    "nx kept ny size nw np nmodes nrows bilateral ncoordinates nspeeds entries nguards "
    "watched scanned timed columns "
    # Addresses of the two solvers and the kernels.
    "forces impulses rates guards constraint_status constraint_jacobian jump commit interpolate "
    "d_rates d_guards d_jump d_commit wide_rates "
    # What the model needs.
    "massless commits straight guards_solve lossy rank "
    # Progress.
    "status culprit steps work budget dense_ready collocated loosened noted trigger next_due "
    "stiff patience hampered damped near_singular "
    "samples wanted per_step room events event_room settles probes",
    "t t0 t_end h rtol atol max_step horizon spacing threshold worth "
    "drift_allowed margin widest singular_in",
    "mode_kind mode_logged guard_mode guard_fatal guard_peak row_kind row_massless "
    "entry_row entry_column order free struck blocked sources "
    "event_kind event_index",
    # Views of the inputs `x`; then the stepper's arrays; then those of events and of output.
    "x y w modes active slip saturated previous_modes projecting impact_factor dx "
    "Y Y0 Y1 K F A C E3 E5 D seeds spoilt errors "
    "wide slopes weights integrals highest basis "
    "seen frozen was move offset grace nodes low high grid largest values shift targets "
    "times first sampled carried event_time probed",
)


def fields(spec: tuple[str, ...], kinds: tuple[Any, ...]) -> list[tuple[str, Any]]:
    return [(name, kind) for names, kind in zip(spec, kinds, strict=True) for name in names.split()]


def _structure(spec: tuple[str, ...]) -> Any:
    kinds = ctypes.c_int64, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p
    return type("Structure", (ctypes.Structure,), {"_fields_": fields(spec, kinds)})


RunStructure, SolverStructure = _structure(RUN), _structure(SOLVER)
