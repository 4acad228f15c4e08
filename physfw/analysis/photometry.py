"""The photographic exposure that a shutter gives, and the drive time for a wanted one.

The definitions are those of P. Newman, Dynamic Analysis of an Electromagnetic Shutter System,
chapter IV and eqs. 61 to 63.
"""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.errors import ModelError, SolverError
from physfw.model.arguments import number
from physfw.model.component import Part
from physfw.model.model import Model
from physfw.model.symbols import Variable
from physfw.model.terms import State
from physfw.model.types import Expression, Name, ParameterValues, Value
from physfw.model.units import check_unit
from physfw.simulation.compiling import compile_model, compiled
from physfw.simulation.simulate import simulate
from physfw.simulation.system import System

DARK = 1e-9  # an area below this share of the peak is rounding error
SMALL_APERTURE = 1e-6  # m^2: stands in for the peak in that test, if the shutter stays shut
# Trial drive times start at this share of the run, and each is STEP times the last. That changes
# the light by a few hundredths of a stop, less than a bounce does.
SHORTEST, STEP = 1e-3, 1.04
TIME_TOLERANCE = 1e-13  # s: a billionth of the fastest shutter's time, as the solver's rtol
# The share by which the light may miss its goal at a root. A true root is within the solver's
# error, so that a greater miss means a jump.
LIGHT_TOLERANCE = 1e-4


@attrs.frozen
class Exposure:
    """One exposure, in SI. If no light passed, its f-number and values in stops are infinite.

    Attributes
    ----------
    open_time : s
        From the first light to the last.
    peak_area : m^2
    integral : m^2 s
        That of the area over time.
    focal_length : m
    """

    open_time: float
    peak_area: float
    integral: float
    focal_length: float

    @property
    def effective_time(self) -> float:
        """How long an ideal shutter would stay at the peak area, to pass as much light."""
        return self.integral / self.peak_area if self.peak_area else 0.0

    @property
    def f_number(self) -> float:
        """The focal length over the diameter of a circle with the peak area."""
        diameter = math.sqrt(4 * self.peak_area / math.pi)
        return self.focal_length / diameter if diameter else math.inf

    @property
    def av(self) -> float:
        """The aperture value, 2 log2(f_number)."""
        return 2 * math.log2(self.f_number)

    @property
    def tv(self) -> float:
        """The time value, -log2(effective_time in seconds)."""
        return -math.log2(self.effective_time) if self.integral else math.inf

    @property
    def ev(self) -> float:
        """The exposure value, av + tv. One more is half the light."""
        return self.av + self.tv


class _StillOpen(SolverError):
    """The run ended before the exposure did."""


def exposure(
    system: Model | System,
    t_end: Value | None = None,
    *,
    area: Name | Expression = "area",
    focal_length: Value = "35 mm",
    parameters: ParameterValues | None = None,
) -> Exposure:
    """Simulate a shutter, and measure its exposure.

    Parameters
    ----------
    system : Model or System
    t_end : s, optional
        It must have closed for good by then. By default the model's duration.
    area : str or expression
        The result that is the area of its aperture.
    focal_length : m
    parameters : dict, optional
        Other values for some parameters, by name.

    Returns
    -------
    Exposure

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(duration="20 ms")
    >>> area = m.output("area", pf.quantity("15 mm^2") * pf.pulse("1 ms", "8 ms"))
    >>> shot = pf.exposure(m)
    >>> print(round(shot.f_number, 1), round(1 / shot.effective_time), round(shot.ev))
    8.0 125 13
    """
    lens = number(focal_length, "m", "focal_length", positive=True)
    system = compiled(system)
    values = {**system.parameters, **(parameters or {})}
    result = simulate(_with_light_meter(system.explicit, area) or system, t_end, parameters=values)
    t, sampled = result.t, result[area]
    if sampled.min() < -DARK * max(sampled.max(), SMALL_APERTURE):
        raise ModelError(f"The area {area!r} is negative; bound it with sympy.Max(0, ...).")
    lit = np.flatnonzero(sampled > DARK * sampled.max())
    if not lit.size:
        return Exposure(0.0, 0.0, 0.0, lens)
    if lit[-1] == len(t) - 1:
        raise _StillOpen(
            f"The aperture {area!r} is still open at {t[-1]:g} s; give a later t_end.",
            result,
            t[-1],
        )
    # The area's kinks are events, and so samples: the dark ones next to the light bound it.
    open_time = t[lit[-1] + 1] - t[max(lit[0] - 1, 0)]
    integral = result.mean(area) * (t[-1] - t[0])
    return Exposure(float(open_time), result.max(area), float(integral), lens)


def drive_time(
    system: Model | System,
    ev: ArrayLike,
    t_end: Value | None = None,
    *,
    parameter: str = "OT",
    area: Name | Expression = "area",
    focal_length: Value = "35 mm",
    parameters: ParameterValues | None = None,
) -> float | FloatArray:
    """The shortest drive time that gives a shutter an exposure value.

    A bounce can make a longer drive give less light, so that several times give one exposure.
    Times are tried in steps of 4 % from a thousandth of `t_end`, and the first crossing refined.

    Parameters
    ----------
    system : Model or System
    ev : float or array
        The exposure value, or several.
    parameter : str
        The one that is the drive time.
    t_end, area, focal_length, parameters
        As for `exposure`.

    Returns
    -------
    float or array, s

    Raises
    ------
    SolverError
        If no time gives that exposure.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(duration="20 ms")
    >>> is_open = pf.pulse("1 ms", m.parameter("OT", "1 ms"))
    >>> area = m.output("area", pf.quantity("15 mm^2") * is_open)
    >>> print(round(pf.drive_time(m, ev=13), 4))
    0.0078
    """
    from scipy.optimize import brentq  # slow to import

    system = compiled(system)
    try:
        wanted = np.array(ev, dtype=float)
    except (TypeError, ValueError):
        wanted = np.array(np.nan)
    if not np.isfinite(wanted).all():
        raise ModelError(f"ev is {ev!r}; give a finite number, or several.")
    if parameter in (parameters or {}):
        raise ModelError(f"{parameter!r} is what is sought; leave it out of parameters.")
    if t_end is None and (t_end := system.dae.declaration.duration) is None:
        raise ModelError(f"{system.name!r} has no default duration; give t_end.")
    end = number(t_end, "s", "t_end", positive=True)

    def light(time: float) -> float:
        """2 ** -EV, which unlike EV is continuous where the shutter first opens."""
        values = {**(parameters or {}), parameter: time}
        found = exposure(system, end, area=area, focal_length=focal_length, parameters=values)
        return 2**-found.ev

    times, lights = [0.0], [light(0.0)]

    def search(value: float) -> float:
        """Extend the trials until one passes enough light, and find the root before the first."""
        goal = 2.0**-value
        while max(lights) < goal:
            time = max(STEP * times[-1], SHORTEST * end)
            try:
                if time > end:
                    raise _StillOpen("")
                lights.append(light(time))
            except _StillOpen:
                most = f"EV {-math.log2(max(lights)):.2f} at most" if any(lights) else "no light"
                raise SolverError(
                    f"No {parameter!r} gives EV {value:g}: those that close by {end:g} s give "
                    f"{most}. Give a later t_end or a stronger drive."
                ) from None
            times.append(time)
        after = next(n for n, found in enumerate(lights) if found >= goal)
        time = after and brentq(
            lambda s: light(s) - goal, *times[after - 1 : after + 1], xtol=TIME_TOLERANCE
        )
        if not math.isclose(light(time), goal, rel_tol=LIGHT_TOLERANCE):
            raise SolverError(
                f"No {parameter!r} gives EV {value:g}: the exposure jumps past it at {time:g} s."
            )
        return float(time)

    return np.reshape([search(value) for value in wanted.ravel().tolist()], wanted.shape)[()]


@memoized
def _with_light_meter(explicit: ExplicitForm, area: Name | Expression) -> System | None:
    """The model with a state that integrates the area, or None if it has one.

    The kinks of a state's rate are events, whereas those of a mere output are not.
    """
    declaration, law = explicit.dae.declaration, area
    explicit.result(area)  # refuses an unknown name
    if isinstance(area, str):
        law = Variable(area, declaration.token)
        try:
            check_unit(declaration.units.get(area), "m^2")
        except ValueError as error:
            raise ModelError(f"{area!r} is not an area: {error}. Give area=.") from None
    terms = (term for part in declaration.parts for term in part.terms)
    if any(isinstance(term, State) and term.rate == law for term in terms):
        return None
    meter = Part("exposure()", "Result", (), None, (State("_light", law),))
    units = declaration.units | {"exposure()._light": "m^2 s"}
    return compile_model(attrs.evolve(declaration, parts=(*declaration.parts, meter), units=units))
