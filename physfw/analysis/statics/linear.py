"""Linear models and modes, by default about the equilibrium.

Both come from the descriptor system E z' = A z + B (u, u', u''), whose modes solve A z = s E z.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from physfw.analysis.statics.descriptor import INPUT_ORDERS, DescriptorSystem
from physfw.analysis.statics.frames import MovingFrame
from physfw.analysis.statics.inputs import Inputs
from physfw.analysis.statics.matrices import without_noise
from physfw.analysis.statics.operating_point import operating_point, turning_inputs
from physfw.analysis.statics.signals import require_no_excitation
from physfw.analysis.statics.spectrum import Spectrum
from physfw.analysis.statics.state import Equilibrium
from physfw.analysis.statics.tolerances import CONVERGED, SIGNIFICANT
from physfw.arrays import ComplexArray, FloatArray
from physfw.errors import ModelError, listed
from physfw.model.model import Model
from physfw.model.types import Name, ParameterValues
from physfw.simulation.compiling import compiled
from physfw.simulation.samples import Key, State
from physfw.simulation.system import System


class StateSpace(NamedTuple):
    """x' = A x + B u, y = C x + D u."""

    A: FloatArray
    B: FloatArray
    C: FloatArray
    D: FloatArray


class SecondOrder(NamedTuple):
    """M q'' + C q' + K q = 0. C holds the gyroscopic terms too."""

    M: FloatArray
    C: FloatArray
    K: FloatArray


class Linearization:
    """Small changes about the state `about`, in SI.

    `A`, `B`, `C` and `D` are the `state_space`, on the `states`. `M`, `damping` and `K` are the
    `second_order` form, on the `coordinates`. So `C` is always the output matrix. `frame` says
    whether they are taken along "fixed" axes, or along axes "turning" with a steady motion.
    """

    def __init__(
        self,
        about: State,
        descriptor: DescriptorSystem,
        inputs: list[str],
        outputs: list[Key] | None,
        frame: MovingFrame,
    ) -> None:
        self.frame, self._constant_inputs = frame.description, frame.constant_inputs
        self.about, self.inputs, self._descriptor, self._asked = about, inputs, descriptor, outputs
        self._gradients = [descriptor.gradient(output) for output in outputs or ()]

    @property
    def states(self) -> list[str]:
        """The names of the states: minimal coordinates, their rates, and the others."""
        names = self._descriptor.names
        return [names[i] for i in self._descriptor.standard_form.kept]

    @property
    def outputs(self) -> list[str]:
        """The names of the outputs, by default those of the states."""
        return self.states if self._asked is None else list(map(str, self._asked))

    @property
    def coordinates(self) -> list[str]:
        """The names of the coordinates of `M`, `damping` and `K`."""
        names = self._descriptor.names
        return [names[i] for i in self._descriptor.condensed.kept]

    @cached_property
    def second_order(self) -> SecondOrder:
        """M, C and K, with temperatures and other states held."""
        self._descriptor.check_size()
        self._descriptor.check_second_order()
        return SecondOrder(*(matrix + 0.0 for matrix in self._descriptor.condensed[:3]))

    @cached_property
    def _shifted(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """B, C and the factors of u, u', ... in the outputs, with no rate of u left in x'.

        The states are shifted by multiples of u and its rates, the highest rate first.
        """
        descriptor, (A, B, T, U, _) = self._descriptor, self._descriptor.standard_form
        m, k = descriptor.m, descriptor.k
        shift, plain = np.zeros_like(B), np.zeros((len(A), m))
        for order in reversed(range(INPUT_ORDERS)):
            shift[:, order * m : (order + 1) * m] = plain
            plain = B[:, order * m : (order + 1) * m] + A @ plain
        if self._asked is None:
            return plain, np.eye(len(A)), np.zeros_like(B)
        U = U + T @ shift
        rate = descriptor.differentiated(U)
        rate[:, :m] += T @ plain
        inputs = np.vstack([U, rate, np.eye(3 * m, B.shape[1])])  # the stack, by u, u', ...
        Y = np.reshape(self._gradients, (len(self._asked), len(inputs)))
        D = without_noise(Y @ inputs, CONVERGED * np.abs(Y) @ np.abs(inputs))
        return plain, Y[:, :k] @ T + Y[:, k : 2 * k] @ T @ A, D

    @property
    def A(self) -> FloatArray:
        """The state matrix."""
        return self._descriptor.standard_form.A + 0.0

    @property
    def B(self) -> FloatArray:
        """The input matrix. Without any input it has one column of zeros, as SciPy needs one."""
        if not self._constant_inputs:
            warnings.warn(turning_inputs(self.inputs, self.frame), stacklevel=2)
        return self._shifted[0] + 0.0 if self.inputs else np.zeros((len(self.A), 1))

    @property
    def C(self) -> FloatArray:
        """The output matrix. The damping matrix is `damping`."""
        return self._shifted[1] + 0.0

    @property
    def D(self) -> FloatArray:
        """The feedthrough matrix."""
        D, m = self._shifted[2], len(self.inputs)
        for i, j in np.argwhere(D[:, m:])[:1]:
            raise ModelError(
                f"{self.outputs[i]!r} follows a rate of the input {self.inputs[j % m]!r}, which no "
                "state-space model can express. Use frequency_response, or other inputs or outputs."
            )
        return D[:, :m] + 0.0 if m else np.zeros((len(D), 1))

    @property
    def state_space(self) -> StateSpace:
        """A, B, C and D, as in `scipy.signal.StateSpace(*linear.state_space)`."""
        return StateSpace(self.A, self.B, self.C, self.D)

    @property
    def M(self) -> FloatArray:
        """The mass matrix."""
        return self.second_order.M

    @property
    def damping(self) -> FloatArray:
        """The damping matrix, with the gyroscopic terms."""
        return self.second_order.C

    @property
    def K(self) -> FloatArray:
        """The stiffness matrix, with the geometric stiffness."""
        return self.second_order.K

    def __repr__(self) -> str:
        return f"<Linearization of {self.about.system.name!r}: inputs {listed(self.inputs)}>"


class Shapes(np.ndarray):
    """Mode shapes as columns. Indexed by a result's name, it gives that result in each mode."""

    _read: Callable[[Key], ComplexArray | FloatArray] | None = None

    def __getitem__(self, key: Key | slice | tuple[int | slice, ...]) -> np.ndarray:
        if self._read and (isinstance(key, str) or hasattr(key, "free_symbols")):
            return self._read(key)
        return self.view(np.ndarray)[key]  # type: ignore[index]

    def __array_wrap__(  # type: ignore[override]
        self, array: np.ndarray, context: object = None, scalar: bool = False
    ) -> np.ndarray:
        return array.view(np.ndarray)[()]


class Modes:
    """The modes of small motions, from the lowest up.

    Attributes
    ----------
    omega : array, rad/s
    damping : array
        The ratio of each to critical damping.
    eigenvalues : array, 1/s
        The leading root of each.
    coordinates : list of str
        The names of the rows of `shapes`. The largest entry of each column is 1.
    about : State
        The state that they depart from.
    frame : str
        Whether they are seen from "fixed" axes, or from axes "turning" with a steady motion.
    """

    def __init__(
        self, about: State, spectrum: Spectrum, count: int | None, frame: MovingFrame
    ) -> None:
        descriptor, self.about, self.frame = spectrum.descriptor, about, frame.description
        self.omega, self.damping, self.eigenvalues, vectors = spectrum.modes(count)
        self._spectrum, self._excited = spectrum, frame.signals.swinging
        shown = np.r_[: descriptor.n, 2 * descriptor.n : descriptor.k]
        names = descriptor.names
        self.coordinates = [names[i] for i in shown]
        if vectors.size:
            sizes = np.abs(vectors[shown])  # of entries that are equally large, the first is 1
            first = np.argmax(sizes >= (1 - SIGNIFICANT) * sizes.max(axis=0), axis=0)
            vectors = vectors / vectors[shown[first], np.arange(len(first))]
        self._descriptor, self._stack = descriptor, np.r_[vectors, vectors * self.eigenvalues]
        self._shown = _real_if_close(vectors[shown])

    @property
    def stable(self) -> bool:
        """Whether no mode grows. It is refused if a signal of time makes the equations periodic."""
        require_no_excitation(self._excited)
        return self._spectrum.stable

    @property
    def shapes(self) -> Shapes:
        """The shapes, complex if the parts of a mode do not move in phase."""
        shapes = self._shown.copy().view(Shapes)
        shapes._read = lambda name: _real_if_close(self._descriptor.gradient(name) @ self._stack)
        return shapes

    @property
    def frequency(self) -> FloatArray:
        """`omega` in hertz."""
        return self.omega / (2 * np.pi)

    def __len__(self) -> int:
        return len(self.omega)

    def __repr__(self) -> str:
        first = ", ".join(f"{omega:.6g}" for omega in self.omega[:6])
        if not first:
            return f"<Modes of {self.about.system.name!r}: none, as everything is held>"
        first += ", ..." * (len(self) > 6)
        axes = "" if self.frame == "fixed" else f", in axes {self.frame}"
        return f"<Modes of {self.about.system.name!r}: {first} rad/s{axes}>"


def linearize(
    system: Model | System,
    *,
    inputs: Name | Sequence[Name] | None = None,
    outputs: Key | Sequence[Key] | None = None,
    parameters: ParameterValues | None = None,
    about: State | None = None,
) -> Linearization:
    """The linear model of small changes.

    Contacts and friction stay as they are, and each law stays on its branch.

    Parameters
    ----------
    system : Model or System
    inputs : str or list, optional
        Parameters, by default all.
    outputs : str, expression or list, optional
        Results, by default the states.
    parameters : dict, optional
        Other values for some parameters, by name.
    about : State, optional
        The operating point, by default the `equilibrium`.

    Returns
    -------
    Linearization
        It has `A`, `B`, `C` and `D`, and `M`, `damping` and `K`.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> mass = m.add(pf.Mass("mass", "1 kg"))
    >>> spring = m.add(pf.Spring("spring", m.parameter("k", "100 N/m")), mass)
    >>> load = m.add(pf.Force("load", m.parameter("F", "0 N")), mass)
    >>> linear = pf.linearize(m, inputs="F", outputs="mass.x")
    >>> linear.A.tolist(), linear.B.tolist()
    ([[0.0, 1.0], [-100.0, 0.0]], [[0.0], [1.0]])
    """
    system = compiled(system)
    chosen = Inputs(system, list(system.parameters) if inputs is None else _several(inputs))
    about, frame = operating_point(system, parameters, about, chosen)
    asked, balance = None if outputs is None else _several(outputs), chosen.balance
    if inputs is not None:
        chosen.warn_of_lost_rates()
    descriptor = frame.descriptor(integrals=bool(asked))
    if asked and balance.integrals.any():  # an integral is a state only if an output needs it
        used = np.any([descriptor.gradient(name) for name in asked], axis=0)
        used = (used[: descriptor.k] | used[descriptor.k : 2 * descriptor.k])[2 * descriptor.n :]
        if not (used & balance.integrals[balance.states]).any():
            descriptor = frame.descriptor()
    return Linearization(about, descriptor, chosen.names, asked, frame)


def modes(
    system: Model | System,
    count: int | None = None,
    *,
    parameters: ParameterValues | None = None,
    about: State | None = None,
) -> Modes:
    """The natural frequencies, the damping and the shapes of small motions.

    Parameters
    ----------
    system : Model or System
    count : int, optional
        How many of the lowest to find. By default all.
    parameters : dict, optional
        Other values for some parameters, by name.
    about : State, optional
        The operating point, by default the `equilibrium`.

    Returns
    -------
    Modes

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> mass = m.add(pf.Mass("mass", "1 kg"))
    >>> spring = m.add(pf.Spring("spring", m.parameter("k", "100 N/m")), mass)
    >>> damper = m.add(pf.Damper("damper", "2 N s/m"), mass)
    >>> found = pf.modes(m)
    >>> found.omega.round(6), found.damping.round(6)
    (array([10.]), array([0.1]))
    """
    if count is not None and not (isinstance(count, int | np.integer) and count > 0):
        raise ModelError(f"count is {count!r}; give a whole number of modes, 1 or more.")
    system = compiled(system)
    about, frame = operating_point(system, parameters, about)
    spectrum = about._spectrum if isinstance(about, Equilibrium) else Spectrum(frame.descriptor())
    return Modes(about, spectrum, count, frame)


def _several(names: Key | Sequence[Key]) -> list[Key]:
    return list(names) if isinstance(names, Sequence) and not isinstance(names, str) else [names]


def _real_if_close(values: ComplexArray) -> ComplexArray | FloatArray:
    close = np.abs(values.imag).max(initial=0.0) <= SIGNIFICANT * np.abs(values).max(initial=0.0)
    return values.real.copy() if close else values
