"""The telescope's axial temperature from the report's integral equation, with no mesh along x.

Reed, Blanton and Wilms, Deployment of Spacecraft Appendages and Temperature Control of
Experiments, IV.3 and IV.4. Without dimensions, V_t = V_xx from V = 1, with the radiated flux
V_x(0) = J = H (V^4 - Ve^4) and the sun's flux V_x(1) = G. With theta(x, t) the temperature after
a unit pulse of heat at x = 0, which is Jacobi's theta_3(x / 2, t), eq. 4-50 reads

    V(x, t) = 1 - int theta(x, t - u) J(u) du + G int theta(1 - x, u) du

and at x = 0 it is a Volterra equation for V(0, t). As in the report J is a polygon, but here the
singular kernel is integrated exactly against it.
"""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import erfc

from physfw.arrays import FloatArray
from physfw.errors import ModelError

_EARLY = 0.05  # either series below is exact to rounding on its side of this time


def responses(x: float, t: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The rise at `x` under a unit step and a unit ramp of flux: theta integrated once, twice."""
    time = np.asarray(t, float)
    step, ramp = np.zeros_like(time), np.zeros_like(time)

    early = (time > 0) & (time < _EARLY)
    reach = 2 * np.sqrt(time[early])
    for distance in (x, 2 - x, 2 + x):  # the source and its images in the two ends
        z = distance / reach
        bell, tail = np.exp(-(z**2)) / math.sqrt(math.pi), erfc(z)
        step[early] += reach * (bell - z * tail)
        ramp[early] += reach**3 * ((1 + z**2) * bell - z * (1.5 + z**2) * tail) / 6

    late = time >= _EARLY
    u, profile = time[late], 1 / 3 - x + x**2 / 2
    rates = (math.pi * np.arange(1, 9)) ** 2
    modes = 2 * np.cos(np.sqrt(rates) * x) * np.exp(-np.outer(u, rates))
    step[late] = u + profile - modes @ (1 / rates)
    ramp[late] = u**2 / 2 + u * profile - 1 / 45 + (x * (2 - x)) ** 2 / 24 + modes @ rates**-2
    return step, ramp


def _weights(x: float, t: FloatArray, nodes: FloatArray) -> FloatArray:
    """The rise at `x` and each time in `t` for a unit of flux at each corner of the polygon."""
    step, ramp = responses(x, t[..., None] - nodes)
    mean_step = -np.diff(ramp) / np.diff(nodes)
    return -np.diff(mean_step, prepend=step[..., :1], append=0)


@attrs.frozen(eq=False)
class RodHistory:
    """The radiated flux `J` at the times `t`, from which every temperature follows."""

    t: FloatArray
    J: FloatArray
    G: float

    def temperature(self, x: float, t: ArrayLike) -> FloatArray:
        """V at `x`, which is 0 at the radiating end and 1 at the sunlit end."""
        times = np.asarray(t, float)
        if not (0 <= x <= 1 and np.all((times >= 0) & (times <= self.t[-1]))):
            raise ModelError(f"The solution covers x from 0 to 1 and t from 0 to {self.t[-1]:g}.")
        return 1 + self.G * responses(1 - x, times)[0] - _weights(x, times, self.t) @ self.J


def solve_rod(H: float, Ve: float, G: float, t_end: float, steps: int = 600) -> RodHistory:
    """March the Volterra equation to `t_end`. The error falls as the square of `steps`."""
    if not (all(0 <= v < math.inf for v in (H, Ve, G)) and 0 < t_end < math.inf and steps > 0):
        raise ModelError("H, Ve and G must be finite and not negative; t_end and steps positive.")

    def radiated(V: float) -> float:
        return H * (V * abs(V) ** 3 - Ve**4)

    def balance(V: float, free: float, weight: float) -> float:
        return V - free + weight * radiated(V)

    t = t_end * np.linspace(0, 1, steps + 1) ** 2  # V(0) starts as the square root of time
    weights, sunlit = _weights(0, t, t), 1 + G * responses(1, t)[0]
    J = np.full_like(t, radiated(1))
    for n in range(1, steps + 1):
        free = sunlit[n] - weights[n, :n] @ J[:n]  # V(0) if nothing were radiated just now
        bracket = min(free, Ve) - 1, max(free, Ve) + 1
        J[n] = radiated(brentq(balance, *bracket, args=(free, weights[n, n]), xtol=1e-14))
    return RodHistory(t, J, G)
