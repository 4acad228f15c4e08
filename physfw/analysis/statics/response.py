"""The response to a harmonic input, from (s E - A) z = B (1, s, s^2) at s = i omega.

Where s is an eigenvalue the matrix is singular, and yet most results have a finite limit: a cart's
speed has one at s = 0, though its position has none. There the response is expanded in its Laurent
series, whose coefficients are means over a small circle about s, by Cauchy's formula. A result is
infinite if it has a part in the negative powers, and else it is the constant term.
"""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import scipy

from physfw.analysis.statics.descriptor import DescriptorSystem
from physfw.analysis.statics.eigenvalues import SPLITTING
from physfw.analysis.statics.inputs import Inputs
from physfw.analysis.statics.operating_point import operating_point, turning_inputs
from physfw.analysis.statics.spectrum import Spectrum
from physfw.analysis.statics.tolerances import MARGIN, ROUNDING, SIGNIFICANT, TINY
from physfw.arrays import ComplexArray, FloatArray
from physfw.errors import ModelError, SolverError
from physfw.files import FilePath
from physfw.model.arguments import numbers, several
from physfw.model.model import Model
from physfw.model.types import Name, ParameterValues, Value, Values
from physfw.model.units import check_unit, measure
from physfw.simulation.compiling import compiled
from physfw.simulation.samples import Key, State
from physfw.simulation.system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The circle's radius is this share of the way to the next pole. The error of a mean over its
# points is that share to the power of their number, less the order of the pole.
RADIUS, POINTS = 0.1, 24
POLE_ORDERS = 6  # more than a chain of integrators has in any real plant
DOUBTFUL = 1e-4  # a solution that rounding may change by this share is checked for a pole


class FrequencyResponse:
    """Complex amplitudes of results, by name, for a unit amplitude of the parameter `input`.

    A result that grows without bound at one of the frequencies `omega` is `inf` there. `frame`
    says whether they are seen from "fixed" axes, or from axes "turning" with a steady motion.
    """

    def __init__(
        self, about: State, descriptor: DescriptorSystem, input: str, omega: FloatArray, frame: str
    ) -> None:
        self.about, self.input, self.omega, self.frame = about, input, omega, frame
        self._descriptor = descriptor
        self._stack = np.zeros((2 * descriptor.k + 3, len(omega)), complex)
        self._circles: dict[int, ComplexArray] = {}  # the stack round each pole
        self._noise = SIGNIFICANT  # the share of those that may be rounding error
        for i, s in enumerate(1j * omega):
            self._stack[:, i], error = self._solve(s)
            if (
                error > DOUBTFUL
                and (circle := self._circle(s, np.isnan(self._stack[0, i]))) is not None
            ):
                self._stack[:, i], self._circles[i] = circle.mean(axis=1), circle
        if len(self._circles) == len(omega) and omega.all() and self._all_infinite():
            raise SolverError(
                f"The response at {omega[0]:g} rad/s is infinite, as a mode there has no "
                "damping. Leave that frequency out."
            )
        moved = descriptor.basis[: descriptor.balance.multipliers.start] @ self._stack
        if not (moved.any() or self._circles):
            warnings.warn(
                f"A small change of {input!r} moves nothing. It must act at this state and time, "
                "as in Force(F) and not Force(F * sin(w * t)), on what no friction or stop holds.",
                stacklevel=3,
            )

    def _solve(self, s: complex) -> tuple[ComplexArray, float]:
        """The stack (z, z', u, u', u''), and the share by which rounding may have changed it."""
        descriptor, u = self._descriptor, np.array([1.0, s, s * s])
        if not descriptor.k:
            return u, 0.0
        try:
            factors = scipy.sparse.linalg.splu(
                scipy.sparse.csc_array(s * descriptor.E - descriptor.A)
            )
        except RuntimeError:
            return np.full(2 * descriptor.k + 3, np.nan + 0j), np.inf
        z, (E, A, signs) = factors.solve(descriptor.B @ u), self._magnitudes
        error = factors.solve(ROUNDING * signs * (abs(s) * (E @ np.abs(z)) + A @ np.abs(z)) + 0j)
        return np.r_[z, s * z, u], float(np.abs(error).max() / (np.abs(z).max() + TINY))

    @cached_property
    def _magnitudes(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """|E|, |A| and arbitrary factors, which together imitate the rounding of a solve."""
        descriptor = self._descriptor
        factors = np.random.default_rng(0).uniform(-1, 1, descriptor.k)
        return np.abs(descriptor.E), np.abs(descriptor.A), factors

    @cached_property
    def _poles(self) -> ComplexArray:
        return Spectrum(self._descriptor).roots

    def _circle(self, s: complex, singular: bool) -> ComplexArray | None:
        """The stack at points round s, or None if s is no pole after all."""
        distances = np.abs(self._poles - s)
        own = distances <= SPLITTING * abs(s)
        if not (singular or own.any()):
            return None
        radius = RADIUS * min(distances[~own], default=abs(s) or 1.0)
        points = s + radius * np.exp(2j * np.pi * np.arange(POINTS) / POINTS)
        stacks, errors = zip(*map(self._solve, points), strict=True)
        found, self._noise = np.array(stacks).T, max(self._noise, MARGIN * max(errors))
        if np.isnan(found).any():
            raise SolverError("Nothing determines the response of a part; give each one a mass.")
        return found

    def _has_pole(self, gradient: FloatArray, circle: ComplexArray) -> bool:
        """Whether the Laurent series of a result has negative powers."""
        negative = np.fft.ifft(gradient @ circle)[1 : 1 + POLE_ORDERS]
        sizes = np.abs(circle).max(axis=1)
        noise = (
            self._noise * np.abs(gradient) @ sizes + ROUNDING * np.abs(gradient).max() * sizes.max()
        )
        return bool(np.abs(negative).max() > noise)

    def _all_infinite(self) -> bool:
        rows = np.eye(self._descriptor.k, len(self._stack))
        return all(self._has_pole(row, circle) for circle in self._circles.values() for row in rows)

    def __getitem__(self, name: Key) -> ComplexArray:
        gradient = self._descriptor.gradient(name)
        found = np.asarray(gradient @ self._stack, complex)
        found[[i for i, circle in self._circles.items() if self._has_pole(gradient, circle)]] = (
            np.inf
        )
        return found

    def plot(self, *names: Key | FilePath, path: FilePath | None = None) -> "Figure":
        """Draw a Bode diagram, and return the matplotlib figure.

        Parameters
        ----------
        *names
            Results or expressions, by default the model's main ones.
        path : str or Path, optional
            A file to write the figure to.
        """
        from physfw.plotting.responses import plot_response

        return plot_response(self, names, path)

    def __repr__(self) -> str:
        return f"<FrequencyResponse to {self.input!r} at {len(self.omega)} frequencies>"


def frequency_response(
    system: Model | System,
    input: Name,
    omega: Values,
    *,
    parameters: ParameterValues | None = None,
    about: State | None = None,
) -> FrequencyResponse:
    """The steady response to a small harmonic change of a parameter.

    Parameters
    ----------
    system : Model or System
    input : str
        The parameter.
    omega : list, rad/s
        A frequency in Hz or rpm counts cycles, so "1 Hz" is 2 pi rad/s.
    parameters : dict, optional
        Other values for some parameters, by name.
    about : State, optional
        The operating point, by default the `equilibrium`.

    Returns
    -------
    FrequencyResponse
        The complex amplitude of each result, by name.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> mass = m.add(pf.Mass("mass", "1 kg"))
    >>> spring = m.add(pf.Spring("spring", m.parameter("k", "100 N/m")), mass)
    >>> load = m.add(pf.Force("load", m.parameter("F", "0 N")), mass)
    >>> pf.frequency_response(m, "F", [0, 20])["mass.x"].real.round(6)
    array([ 0.01    , -0.003333])
    """
    system = compiled(system)
    chosen, omega = Inputs(system, [input]), _frequencies(omega)
    about, frame = operating_point(system, parameters, about, chosen)
    chosen.warn_of_lost_rates()
    if not frame.constant_inputs:
        raise ModelError(turning_inputs(chosen.names, frame.description))
    descriptor = frame.descriptor(integrals=True)
    return FrequencyResponse(about, descriptor, chosen.names[0], omega, frame.description)


def _frequencies(omega: Values) -> FloatArray:
    """In rad/s, from values that may count cycles."""
    found = []
    try:
        for value in omega if several(omega) else [cast(Value, omega)]:
            number, unit = measure(value)
            check_unit(unit, "1/s")
            found.append(number * (2 * np.pi if unit == "Hz" else 1))
    except ValueError as error:
        raise ModelError(f"omega must hold frequencies: {error}.") from None
    return numbers(found, None, "omega")
