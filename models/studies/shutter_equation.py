"""The shutter as one differential equation, solved by SciPy: a check independent of physfw.

It takes no constant or formula from the model, so that a fault in either shows as a difference.
"""

import math
from collections.abc import Callable
from functools import cache

import attrs
import numpy as np
import sympy
from scipy.integrate import solve_ivp

from physfw.arrays import FloatArray
from physfw.models.studies.published import table

ROTOR, RADIUS, LENS = 13.1345e-7, 18.75e-3, 122.7e-6
SK, PRELOAD, C, STOP, RESTITUTION = 0.06, 0.1, 5e-5, 0.16, 0.3
BLADE_MASS, BLADE_INERTIA = 0.085675e-3, 0.08875e-7
ROTOR_PIN, FIXED_PIN, CENTROID = 21.25e-3, 18.1e-3, 15.416e-3
FIRST_LIGHT = math.radians(2)

Curve = tuple[FloatArray, FloatArray]


@cache
def _laws() -> tuple[Callable[[float], tuple[float, float]], Curve, Curve]:
    """The inertia with its slope, the torque and the area, against the rotor's angle."""
    angle = sympy.Symbol("angle")
    x, y = ROTOR_PIN * sympy.cos(angle) - FIXED_PIN, ROTOR_PIN * sympy.sin(angle)  # appendix 2
    u, turning = sympy.sqrt(x**2 + y**2), sympy.atan2(y, x).diff(angle)
    sliding = BLADE_MASS * (u.diff(angle) ** 2 + (turning * (CENTROID - u)) ** 2)
    inertia = ROTOR + 3 * (sliding + BLADE_INERTIA * turning**2)
    fx, area = table("shutter", "fx"), table("shutter", "area")
    return (
        sympy.lambdify(angle, (inertia, inertia.diff(angle)), "math", cse=True),
        (fx["angle"].si, 3 * RADIUS * fx["force"].si),
        (area["angle"].si, area["area"].si),
    )


def solve_exposure(drive_time: float) -> tuple[float, float, float]:
    """TT, AMAX and SUMA in SI, by eqs. 58 to 60, with the term that they lack.

    It ends as the rotor first returns, and is for drives too short to hold that at its stop.
    """
    inertias, torque, opening = _laws()

    def area(angle: float) -> float:
        return min(float(np.interp(angle, *opening)), LENS)

    def rates(_: float, y: FloatArray, driven: bool) -> tuple[float, float, float]:
        angle, speed, _ = y
        inertia, slope = inertias(angle)
        load = driven * np.interp(angle, *torque) - SK * (angle + PRELOAD) - C * speed
        return speed, (load - slope * speed**2 / 2) / inertia, area(angle) / LENS

    events = [
        _Event(lambda y: y[0] - STOP, 1, True),
        _Event(lambda y: y[0], -1, True),
        _Event(lambda y: y[0] - FIRST_LIGHT, 0, False),
        _Event(lambda y: y[1], -1, False),
    ]
    t, y, widest, lights = 0.0, np.zeros(3), 0.0, []
    for end, driven in ((drive_time, True), (1.0, False)):
        while t < end:
            run = solve_ivp(
                rates, (t, end), y, events=events, args=(driven,), rtol=1e-9, atol=1e-13
            )
            t, y = run.t[-1], run.y[:, -1]
            lights += list(run.t_events[2])
            widest = max(widest, y[0], *(turn[0] for turn in run.y_events[3]))
            if run.t_events[1].size:
                break
            if run.t_events[0].size:
                y[:2] = STOP, -RESTITUTION * y[1]
    return lights[-1] - lights[0] if lights else 0.0, area(widest), LENS * y[2]


@attrs.frozen
class _Event:
    """A zero of a function of the state, as `solve_ivp` takes it."""

    function: Callable[[FloatArray], float]
    direction: int
    terminal: bool

    def __call__(self, _t: float, y: FloatArray, _driven: bool) -> float:
        return self.function(y)
