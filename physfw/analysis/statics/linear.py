"""Linear models, modes and frequency responses, by default about the equilibrium."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from physfw.analysis.statics.balance import balance_of
from physfw.analysis.statics.equilibrium import Equilibrium, equilibrium
from physfw.analysis.statics.input_rates import InputRates
from physfw.analysis.statics.small_motions import SmallMotions
from physfw.analysis.statics.spectrum import Spectrum
from physfw.errors import ModelError, SolverError, listed
from physfw.model.arguments import numbers, several
from physfw.model.model import Model
from physfw.model.units import check_unit, measure
from physfw.simulation.compiling import compiled
from physfw.simulation.result import State, inputs_of
from physfw.simulation.simulate import continued
from physfw.simulation.system import System, parameter_index


class StateSpace(NamedTuple):
    """x' = A x + B u, y = C x + D u."""

    A: Any
    B: Any
    C: Any
    D: Any


class SecondOrder(NamedTuple):
    """M q'' + C q' + K q = 0. C holds the gyroscopic terms too."""

    M: Any
    C: Any
    K: Any


class Linearization:
    """Small changes about the state `about`, in SI.

    `A`, `B`, `C` and `D` are the `state_space`, on the `states`. `M`, `damping` and `K` are the
    `second_order` form, on the `coordinates`. So `C` is always the output matrix.
    """

    def __init__(self, about: State, small: SmallMotions, inputs: list[str], outputs: Any) -> None:
        self.about, self.inputs, self._small, self._asked = about, inputs, small, outputs
        self._gradients = [small.gradient(output) for output in outputs or ()]

    @property
    def states(self) -> list[str]:
        """The names of the states: minimal coordinates, their rates, and the others."""
        names = self._small.names
        return [names[i] for i in self._small.explicit[4]]

    @property
    def outputs(self) -> list[str]:
        """The names of the outputs, by default those of the states."""
        return self.states if self._asked is None else list(map(str, self._asked))

    @property
    def coordinates(self) -> list[str]:
        """The names of the coordinates of `M`, `damping` and `K`."""
        names = self._small.names
        return [names[i] for i in self._small.condensed[3]]

    @cached_property
    def second_order(self) -> SecondOrder:
        """M, C and K, with temperatures and other states held."""
        self._small.check_size()
        return SecondOrder(*(matrix + 0.0 for matrix in self._small.condensed[:3]))

    @cached_property
    def _shifted(self) -> tuple[Any, Any, Any]:
        """B, C and the factors of u, u', ... in the outputs, with no rate of u left in x'."""
        small, (A, B, T, U, _) = self._small, self._small.explicit
        m, k = small.m, small.k
        shift, plain = np.zeros_like(B), B[:, 5 * m :]
        for order in range(4, -1, -1):
            shift[:, order * m : (order + 1) * m] = plain
            plain = B[:, order * m : (order + 1) * m] + A @ plain
        if self._asked is None:
            return plain, np.eye(len(A)), np.zeros((len(A), 6 * m))
        U = U + T @ shift
        Y = np.reshape(self._gradients, (len(self._asked), 2 * k + 3 * m))
        rate = small.later(U)
        rate[:, :m] += T @ plain
        terms = np.c_[Y[:, 2 * k :], np.zeros((len(Y), 3 * m))], Y[:, :k], Y[:, k : 2 * k]
        D = terms[0] + terms[1] @ U + terms[2] @ rate
        size = np.abs(terms[0]) + np.abs(terms[1]) @ np.abs(U) + np.abs(terms[2]) @ np.abs(rate)
        return plain, terms[1] @ T + terms[2] @ T @ A, np.where(np.abs(D) > 1e-11 * size, D, 0.0)

    @property
    def A(self) -> Any:
        """The state matrix."""
        return self._small.explicit[0] + 0.0

    @property
    def B(self) -> Any:
        """The input matrix. Without any input it has one column of zeros, as SciPy needs one."""
        return self._shifted[0] + 0.0 if self.inputs else np.zeros((len(self.A), 1))

    @property
    def C(self) -> Any:
        """The output matrix. The damping matrix is `damping`."""
        return self._shifted[1] + 0.0

    @property
    def D(self) -> Any:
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
    def M(self) -> Any:
        """The mass matrix."""
        return self.second_order.M

    @property
    def damping(self) -> Any:
        """The damping matrix, with the gyroscopic terms."""
        return self.second_order.C

    @property
    def K(self) -> Any:
        """The stiffness matrix, with the geometric stiffness."""
        return self.second_order.K

    def __repr__(self) -> str:
        return f"<Linearization of {self.about.system.name!r}: inputs {listed(self.inputs)}>"


class Shapes(np.ndarray):
    """Mode shapes as columns. Indexed by a result's name, it gives that result in each mode."""

    _read: Any = None

    def __getitem__(self, key: Any) -> Any:
        if self._read and (isinstance(key, str) or hasattr(key, "free_symbols")):
            return self._read(key)
        return self.view(np.ndarray)[key]

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        return array.view(np.ndarray)[()]


class Modes:
    """The modes about the state `about`, in the order of rising `omega` (rad/s).

    `damping` is the ratio to critical damping and `eigenvalues` the leading root of each. The lines
    of `shapes` are the `coordinates`, and the largest entry of each column is 1.
    """

    def __init__(self, about: State, spectrum: Spectrum, count: int | None) -> None:
        small, self.about = spectrum.small, about
        self.omega, self.damping, self.eigenvalues, vectors = spectrum.modes(count)
        self.stable = spectrum.stable
        shown = np.r_[: small.n, 2 * small.n : small.k]
        names = small.names
        self.coordinates = [names[i] for i in shown]
        if vectors.size:
            first = np.argmax(
                np.abs(vectors[shown]) >= np.abs(vectors[shown]).max(0) * (1 - 1e-9), 0
            )
            vectors = vectors / vectors[shown[first], np.arange(len(first))]
        self._small, self._stack = small, np.r_[vectors, vectors * self.eigenvalues]
        self._shown = _real_if_close(vectors[shown])

    @property
    def shapes(self) -> Shapes:
        """The shapes, complex if the parts of a mode do not move in phase."""
        shapes = self._shown.copy().view(Shapes)
        shapes._read = lambda name: _real_if_close(self._small.gradient(name) @ self._stack)
        return shapes

    @property
    def frequency(self) -> Any:
        """`omega` in hertz."""
        return self.omega / (2 * np.pi)

    def __len__(self) -> int:
        return len(self.omega)

    def __repr__(self) -> str:
        first = ", ".join(f"{omega:.6g}" for omega in self.omega[:6])
        if not first:
            return f"<Modes of {self.about.system.name!r}: none, as everything is held>"
        return f"<Modes of {self.about.system.name!r}: {first}{', ...' * (len(self) > 6)} rad/s>"


class FrequencyResponse:
    """Complex amplitudes of results, by name, for a unit amplitude of the parameter `input`."""

    def __init__(self, about: State, small: SmallMotions, input: str, omega: Any) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        self.about, self.input, self.omega, self._small = about, input, omega, small
        self._stack = np.zeros((2 * small.k + 3, len(omega)), complex)
        for i, s in enumerate(1j * omega):
            u = np.array([1.0, s, s * s])
            try:
                z = splu(csc_array(s * small.E - small.A)).solve(small.B @ u) if small.k else u[:0]
            except RuntimeError:
                raise SolverError(
                    f"The response at {omega[i]:g} rad/s is infinite, as a mode there has no "
                    "damping. Leave that frequency out."
                ) from None
            self._stack[:, i] = np.r_[z, s * z, u]
        if not (small.lift[: small.b.columns["f"].start] @ self._stack).any():
            warnings.warn(
                f"A small change of {input!r} moves nothing. It must act at this state and time, "
                "as in Force(F) and not Force(F * sin(w * t)), on what no friction or stop holds.",
                stacklevel=3,
            )

    def __getitem__(self, name: Any) -> Any:
        return self._small.gradient(name) @ self._stack

    def __repr__(self) -> str:
        return f"<FrequencyResponse to {self.input!r} at {len(self.omega)} frequencies>"


def linearize(
    system: Model | System,
    *,
    inputs: Any = None,
    outputs: Any = None,
    parameters: Mapping[str, Any] | None = None,
    about: State | None = None,
) -> Linearization:
    """The linear model about the equilibrium, or about the state `about`.

    `inputs` are parameters, by default all. `outputs` are results or expressions, by default the
    states. Contacts and friction stay as they are, and each law stays on its branch.
    """
    system = compiled(system)
    names = list(system.parameters) if inputs is None else _several(inputs)
    names = [list(system.parameters)[parameter_index(system, name)] for name in names]
    about, x = _operating_point(system, parameters, about)
    asked = None if outputs is None else _several(outputs)
    rates = InputRates(system, x, names)
    if inputs is not None:
        rates.warn()
    small = SmallMotions(balance_of(system), x, rates, records=bool(asked))
    if asked:  # an integral is a state only if an output needs it
        used = np.any([small.gradient(name) for name in asked], axis=0)
        used = (used[: small.k] | used[small.k : 2 * small.k])[2 * small.n :]
        if not (used & small.b.records[small.b.lines["s"]]).any():
            small = SmallMotions(small.b, x, rates)
    return Linearization(about, small, names, asked)


def modes(
    system: Model | System,
    count: int | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    about: State | None = None,
) -> Modes:
    """The lowest `count` modes, by default all, about the equilibrium or the state `about`."""
    if count is not None and not (isinstance(count, int | np.integer) and count > 0):
        raise ModelError(f"count is {count!r}; give a whole number of modes, 1 or more.")
    system = compiled(system)
    about, x = _operating_point(system, parameters, about)
    if isinstance(about, Equilibrium):
        return Modes(about, about._spectrum, count)
    return Modes(about, Spectrum(SmallMotions(balance_of(system), x)), count)


def frequency_response(
    system: Model | System,
    input: Any,
    omega: Any,
    *,
    parameters: Mapping[str, Any] | None = None,
    about: State | None = None,
) -> FrequencyResponse:
    """The steady response to a small harmonic change of the parameter `input`.

    `omega` is in rad/s. A frequency in Hz or rpm counts cycles, so "1 Hz" is 2 pi rad/s.
    """
    system = compiled(system)
    name, omega = list(system.parameters)[parameter_index(system, input)], _frequencies(omega)
    about, x = _operating_point(system, parameters, about)
    rates = InputRates(system, x, [name])
    rates.warn()
    small = SmallMotions(balance_of(system), x, rates, records=bool(omega.all()))
    return FrequencyResponse(about, small, name, omega)


def _operating_point(system: System, parameters: Any, about: Any) -> tuple[State, Any]:
    if about is None or isinstance(about, Equilibrium):
        if about is None or parameters or about.system is not system:
            about = equilibrium(system, parameters=parameters, initial=about)
        return about, about._whole
    if not isinstance(about, State):
        raise ModelError("'about' must be a state, such as pf.equilibrium(...) or result.at(t).")
    x = continued(system, about, None)
    if parameters or (x != inputs_of(about)).any():
        raise ModelError("The state 'about' has its own parameters; give them where it is made.")
    return about, balance_of(system).from_inputs(x, moving=True)


def _several(names: Any) -> list[Any]:
    return list(names) if isinstance(names, Sequence) and not isinstance(names, str) else [names]


def _frequencies(omega: Any) -> Any:
    """In rad/s, from values that may count cycles."""
    found = []
    try:
        for value in omega if several(omega) else [omega]:
            number, unit = measure(value)
            check_unit(unit, "1/s")
            found.append(number * (2 * np.pi if unit == "Hz" else 1))
    except ValueError as error:
        raise ModelError(f"omega must hold frequencies: {error}.") from None
    return numbers(found, None, "omega")


def _real_if_close(values: Any) -> Any:
    close = np.abs(values.imag).max(initial=0.0) <= 1e-9 * np.abs(values).max(initial=0.0)
    return values.real.copy() if close else values
