"""The compiled model."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from physfw.assembly.explicit import LOCK, Equations
from physfw.assembly.printing import readable
from physfw.codegen.jit import Kernels
from physfw.codegen.reference import ReferenceKernels
from physfw.errors import ModelError, UnknownName, unknown
from physfw.model.model import Declaration
from physfw.model.units import to_si

WIDEST = 30_000  # operations; eight lanes of a larger kernel no longer fit the processor's cache


class Mobility(NamedTuple):
    """The degrees of freedom that joints and drives leave, and how many of those are redundant."""

    freedoms: int
    redundant: int


class System:
    """A model with its equations assembled. It never changes, and threads may share it.

    `mobility` is counted in the initial pose, with stops open and friction sliding.

    A pickle of it spares another process the assembly, but is not storage: only the same release
    of physfw can load it.
    """

    mobility: Mobility
    _point: Mapping[str, float] | None = None  # the values that a sweep has given it

    def __init__(self, declaration: Declaration) -> None:
        self._declaration = declaration
        self._equations = Equations(declaration)
        self._kept: dict[Any, Any] = {}  # whatever is made on first use, and never pickled

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": {}}

    def __repr__(self) -> str:
        return f"<System {self.name!r}: {len(self.states)} states>"

    def _repr_latex_(self) -> str:
        return str(self.equations._repr_latex_())

    @property
    def name(self) -> str:
        """The name of the model."""
        return self._declaration.name

    @property
    def parameters(self) -> dict[str, float]:
        """The declared values of the parameters, in SI."""
        return dict(self._declaration.parameters)

    @property
    def names(self) -> list[str]:
        """The names of the results."""
        return self._equations.draft.names()

    @property
    def states(self) -> list[str]:
        """The coordinates, their rates (marked with a prime) and the other states."""
        return [slot.name for slot in self._equations.slots if slot.kind != "ledger"]

    @property
    def equations(self) -> Any:
        """The equations of motion, in sympy, for people to read."""
        return self._once("readable", lambda: readable(self._equations))

    def unit(self, name: str) -> str | None:
        """The SI unit of a result or a parameter, or None if the model does not tell."""
        if name not in self._declaration.units:
            raise UnknownName(unknown("result", name, [*self.names, *self.parameters]))
        return self._declaration.units[name]

    def _place(self, parameter: Any) -> int:
        """Where a parameter, given by its name or its symbol, is among all."""
        name, known = getattr(parameter, "name", parameter), self._declaration.parameters
        if not isinstance(name, str) or name not in known:
            hint = " Only what m.parameter declares can be varied."
            raise ModelError(unknown("parameter", name, known) + hint)
        return list(known).index(name)

    def _named(self, given: Any) -> list[str]:
        """The names of one parameter, of several, or of all for None."""
        known = list(self._declaration.parameters)
        given = known if given is None else given
        many = isinstance(given, Iterable) and not isinstance(given, str)
        if not (names := [known[self._place(p)] for p in (given if many else [given])]):
            raise ModelError(f"Name a parameter of {self.name!r}; m.parameter declares one.")
        return list(dict.fromkeys(names))

    def _at(self, point: Mapping[str, float]) -> "System":
        """The same compiled system with other declared values of its parameters, in SI."""
        other = object.__new__(System)
        declared = attrs.evolve(self._declaration, parameters={**self.parameters, **point})
        vars(other).update(vars(self), _declaration=declared, _point=point)
        return other

    def _values(self, parameters: Mapping[str, Any] | None, state: Any = None) -> np.ndarray:
        """The values of all parameters, with some of them changed.

        A `state` brings its own, except that one from outside a sweep's point yields to that.
        """
        values, problems = dict(self._declaration.parameters), []
        if own := getattr(state, "parameters", None):
            values |= {name: value for name, value in own.items() if name in values}
            if self._point and state.system._point is not self._point:
                values |= self._point
        if parameters is not None and not hasattr(parameters, "items"):
            raise ModelError(
                f"parameters is {parameters!r}; give values by name, as in {{'k': 2}}."
            )
        for name, value in (parameters or {}).items():
            name = getattr(name, "name", name)
            if name not in values:
                problems.append(unknown("parameter", name, values))
                continue
            try:
                values[name] = to_si(value, self._declaration.units[name])
                if not np.isfinite(values[name]):
                    raise ValueError("give a finite number")
            except ValueError as error:
                problems.append(f"Parameter {name!r} cannot be {value!r}: {error}.")
        if problems:
            raise ModelError(*problems)
        return np.array(list(values.values()), dtype=float)

    @property
    def _collocates(self) -> bool:
        """Whether the native method takes its steps with the wide kernel."""
        return not self._equations.draft.groups["w"] and self._equations.cost <= WIDEST

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        """What is made on first use, and then kept."""
        with LOCK:
            if key not in self._kept:
                self._kept[key] = make()
            return self._kept[key]

    def _kernels(self, reference: bool = False, tangent: bool = False) -> Any:
        """The kernels, or their tangents, as machine code or as Python functions."""

        def make() -> Any:
            e, kernels = self._equations, self._equations.kernels
            if tangent:
                sizes = {"algebraic": "w", "impulse": "impulses"}
                counts = {k: len(e.draft.groups[group]) for k, group in sizes.items()}
                counts |= {
                    "guards": len(e.guards),
                    "constraint_status": 0,
                    "constraint_jacobian": 0,
                }
                kernels = {k: e.tangent(v[: counts.get(k)]) for k, v in kernels.items()}
            place = {leaf: i for i, leaf in enumerate(e.inputs + e.changes)}
            if reference:
                return ReferenceKernels(kernels, place)
            return Kernels(kernels, place, quick=self._collocates and not tangent)

        return self._once(("kernels", reference, tangent), make)

    def _wide_rates(self, lanes: int) -> Kernels:
        """The kernel of the rates, for several sets of inputs at once."""
        e = self._equations
        return self._once("wide", lambda: Kernels({"rates": e.kernels["rates"]}, e.place, lanes))
