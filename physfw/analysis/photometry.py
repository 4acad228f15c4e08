"""The photographic exposure that a shutter gives, and the drive time for a wanted one.

The definitions are those of P. Newman, Dynamic Analysis of an Electromagnetic Shutter System,
chapter IV and eqs. 61 to 63.
"""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from physfw.errors import ModelError, SolverError
from physfw.model.arguments import number
from physfw.model.component import Part
from physfw.model.model import Model
from physfw.model.symbols import Variable
from physfw.model.terms import State
from physfw.model.units import check_unit
from physfw.simulation.initialize import compile_model, compiled
from physfw.simulation.simulate import duration, simulate
from physfw.simulation.system import System

DARK = 1e-9  # an area below this share of the peak is rounding error
STEP = 1.04  # from one trial drive time to the next


@attrs.frozen
class Exposure:
    """One exposure, in SI. If no light passed, its f-number and values in stops are infinite.

    `open_time` runs from the first light to the last, and `integral` is that of area over time.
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
    t_end: Any = None,
    *,
    area: Any = "area",
    focal_length: Any = "35 mm",
    parameters: Mapping[str, Any] | None = None,
) -> Exposure:
    """Simulate a shutter whose aperture is the result `area`, and measure its exposure.

    It must have closed for good by `t_end`, which defaults to the model's duration.
    """
    lens = number(focal_length, "m", "focal_length", positive=True)
    system = compiled(system)
    result = simulate(
        _following(system, area), t_end, parameters={**system.parameters, **(parameters or {})}
    )
    t, sampled = result.t, result[area]
    if sampled.min() < -DARK * max(sampled.max(), 1e-6):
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
    # Every kink of the area is an event, and so a sample: between samples it is smooth.
    edges = t[max(lit[0] - 1, 0) : lit[-1] + 2]
    nodes, weights = np.polynomial.legendre.leggauss(2)
    halves = np.diff(edges)[:, None] / 2
    gauss = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    top = int(sampled.argmax())
    near = np.linspace(t[max(top - 2, 0)], t[min(top + 2, len(t) - 1)], 201)
    fine = result.at(np.concatenate([gauss, near]))[area]
    integral = (halves * weights).ravel() @ fine[: len(gauss)]
    peak = max(fine.max(), sampled.max())
    return Exposure(float(edges[-1] - edges[0]), float(peak), float(integral), lens)


def drive_time(
    system: Model | System,
    ev: Any,
    t_end: Any = None,
    *,
    parameter: str = "OT",
    area: Any = "area",
    focal_length: Any = "35 mm",
    parameters: Mapping[str, Any] | None = None,
) -> Any:
    """The shortest value of the drive time `parameter` that gives `ev`, or each of several.

    A bounce can make a longer drive give less light, so that several times give one exposure.
    Times are tried in steps of 4 % from a thousandth of `t_end`, and the first crossing refined.
    """
    from scipy.optimize import brentq

    system, lens = compiled(system), number(focal_length, "m", "focal_length", positive=True)
    try:
        wanted = np.array(ev, dtype=float)
    except (TypeError, ValueError):
        wanted = np.array(np.nan)
    if not np.isfinite(wanted).all():
        raise ModelError(f"ev is {ev!r}; give a finite number, or several.")
    if parameter in (parameters or {}):
        raise ModelError(f"{parameter!r} is what is sought; leave it out of parameters.")
    if t_end is None and (t_end := system._declaration.duration) is None:
        raise ModelError(f"{system.name!r} has no default duration; give t_end.")
    end = duration(t_end, "t_end", 1e-300)

    def light(time: float) -> float:
        """2 ** -EV, which unlike EV is continuous where the shutter first opens."""
        values = {**(parameters or {}), parameter: time}
        return 2 ** -exposure(system, end, area=area, focal_length=lens, parameters=values).ev

    times, lights = [0.0], [light(0.0)]

    def search(value: float) -> float:
        goal = 2.0**-value
        while max(lights) < goal:
            time = max(STEP * times[-1], end / 1000)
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
            lambda s: light(s) - goal, *times[after - 1 : after + 1], xtol=1e-13
        )
        if not math.isclose(light(time), goal, rel_tol=1e-4):
            raise SolverError(
                f"No {parameter!r} gives EV {value:g}: the exposure jumps past it at {time:g} s."
            )
        return float(time)

    return np.reshape([search(value) for value in wanted.ravel().tolist()], wanted.shape)[()]


def _following(system: System, area: Any) -> System:
    """The system with the area integrated, since the kinks of a mere output are not events."""
    if (key := ("area", area)) not in system._kept:
        declaration, law = system._declaration, area
        system._equations.express(area)  # refuses an unknown name
        if isinstance(area, str):
            law = Variable(area, declaration.token)
            try:
                check_unit(system.unit(area), "m^2")
            except ValueError as error:
                raise ModelError(f"{area!r} is not an area: {error}. Give area=.") from None
        terms = (term for part in declaration.parts for term in part.terms)
        if any(isinstance(term, State) and term.rate == law for term in terms):
            return system
        meter = Part("exposure()", "Result", (), None, (State("_light", law),))
        units = declaration.units | {"exposure()._light": "m^2 s"}
        parts = (*declaration.parts, meter)
        system._kept[key] = compile_model(attrs.evolve(declaration, parts=parts, units=units))
    return system._kept[key]
