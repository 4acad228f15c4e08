"""The compiled model, and the values of its parameters."""

import copy
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy

from physfw.arrays import FloatArray
from physfw.assembly.assembler import assemble
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.assembly.lint import model_warnings
from physfw.assembly.printing import printed_equations
from physfw.assembly.typesetting import PrintedEquations
from physfw.errors import ModelError, UnknownName, unknown
from physfw.ir.from_sympy import result_names
from physfw.model.arguments import numbers
from physfw.model.dimensions import Dimensions
from physfw.model.model import Declaration
from physfw.model.names import without_primes
from physfw.model.terms import Output
from physfw.model.types import Expression, Name, ParameterValues, Values
from physfw.model.units import check_unit, measure, si_array, stated_units
from physfw.simulation import geometry
from physfw.simulation.initialize import initial_inputs

if TYPE_CHECKING:
    from physfw.simulation.samples import Samples


class Mobility(NamedTuple):
    """The degrees of freedom that joints and drives leave, and how many of those are redundant."""

    freedoms: int
    redundant: int


class System:
    """A model with its equations assembled, as `Model.compile` returns it.

    It never changes, and threads may share it. The analyses work on `dae` and on its `explicit`
    form, which may change from one release to the next.

    A pickle of it spares another process the assembly, but is not storage: only the same release
    of physfw can load it.

    Attributes
    ----------
    mobility : (int, int)
        The degrees of `freedoms`, and the number of `redundant` constraints. They are counted in
        the initial pose, with stops open and friction sliding.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cart = m.add(pf.Mass("cart", m.parameter("m", "500 g")))
    >>> system = m.compile()
    >>> system.parameters, system.unit("cart.v")
    ({'m': 0.5}, 'm/s')
    """

    mobility: Mobility
    _start: FloatArray | None = None  # see `declared_inputs`

    def __init__(self, declaration: Declaration) -> None:
        self.dae = dae = assemble(declaration)
        for text in dict.fromkeys(model_warnings(dae)):
            warnings.warn(text, stacklevel=2)
        self.explicit = explicit = ExplicitForm(dae)
        for part in declaration.parts:  # so that a fault in what `Model.output` adds is told now
            if any(isinstance(term, Output) and not term.name for term in part.terms):
                dae.output(part.name)
        # What a run can tell of its model, even without the equations.
        self._parameters, self._plot = declaration.parameters, declaration.plot
        self._units, self._checks = dae.symbols.units, declaration.unit_checks
        self._point: Mapping[str, float] | None = None  # see `with_parameters`
        x = declared_inputs(self)
        joints = [i for i, constraint in enumerate(dae.constraints) if constraint.bilateral]
        redundant = len(geometry.redundancies(explicit, x, joints)) if joints else 0
        self.mobility = Mobility(len(dae.speeds) - len(joints) + redundant, redundant)

    def __repr__(self) -> str:
        return f"<System {self.name!r}: {len(self.states)} states>"

    def _repr_latex_(self) -> str:
        return self.equations._repr_latex_()

    @property
    def name(self) -> str:
        """The name of the model."""
        return self.dae.declaration.name

    @property
    def parameters(self) -> dict[str, float]:
        """The declared values of the parameters, in SI."""
        return dict(self._parameters)

    @property
    def names(self) -> list[str]:
        """The names of the results."""
        return result_names(self.dae.declaration)

    @property
    def states(self) -> list[str]:
        """The coordinates, their rates (marked with a prime), the spins and the other states."""
        return [state.name for state in self.explicit.states if state.kind != "ledger"]

    @property
    def equations(self) -> PrintedEquations:
        """The equations and inequalities that are integrated, as a list of sympy relations."""
        return _printed(self.explicit)

    def unit(self, name: str) -> str | None:
        """The SI unit of a result or a parameter, or None if the model does not tell.

        Parameters
        ----------
        name : str
        """
        if not self.dae.symbols.knows(name):
            raise UnknownName(unknown("result", name, [*self.names, *self.parameters]))
        return self.dae.symbols.unit(str(name))


@memoized
def _printed(explicit: ExplicitForm) -> PrintedEquations:
    return printed_equations(explicit.dae)


def unit_of(system: System, item: Name | Expression) -> str | None:
    """The unit of a result or of an expression, if it has one."""
    if str(item) == "t":
        return "s"
    if without_primes(str(item), system._units)[0] in system._units:
        return system.unit(str(item))
    try:
        return Dimensions(system._units, system._parameters).unit(sympy.sympify(item))
    except ValueError:  # its parts disagree
        return None


def main_results(system: System) -> list[str]:
    """The results that the model names to plot, or else a few of its states."""
    if system._plot:
        return list(system._plot)
    names = system.names
    known = set(names)
    return ([name for name in system.states if name in known] or names)[:4]


def same_model(first: System, second: System) -> bool:
    """Whether a state of one is a state of the other."""
    return (
        first.dae.declaration.token == second.dae.declaration.token
        and first.states == second.states
        and first.explicit.slices == second.explicit.slices
    )


def with_parameters(system: System, point: Mapping[str, float]) -> System:
    """The same compiled system with other values of some parameters, in SI, for a sweep."""
    other = copy.copy(system)
    other._parameters, other._point = {**system._parameters, **point}, point
    other._start = None
    return other


def declared_inputs(system: System) -> FloatArray:
    """The kernels' inputs at the system's own start. Read only."""
    if system._start is None:
        system._start = initial_inputs(system.explicit, parameter_values(system))
    return system._start


def parameter_index(system: System, parameter: Name) -> int:
    """Where a parameter, given by its name or its symbol, is among all."""
    name, known = getattr(parameter, "name", parameter), system._parameters
    if not isinstance(name, str) or name not in known:
        hint = " Only what m.parameter declares can be varied."
        raise ModelError(unknown("parameter", name, known) + hint)
    return list(known).index(name)


def parameter_names(system: System, given: Name | Iterable[Name] | None) -> list[str]:
    """The names of one parameter, of several, or of all for None."""
    known = list(system._parameters)
    given = known if given is None else given
    many = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not (names := [known[parameter_index(system, p)] for p in many]):
        raise ModelError(f"Name a parameter of {system.name!r}; m.parameter declares one.")
    return list(dict.fromkeys(names))


def parameter_array(system: System, name: str, given: Values) -> FloatArray:
    """Values of one parameter in SI. Raises ValueError unless the model could declare each."""
    given = list(given) if isinstance(given, Iterator) else given
    values = si_array(given, system.unit(name))
    for unit in stated_units(given, system.unit(name)):
        system.dae.declaration.unit_checks.check_change({name: unit})
    return values


def parameter_grid(system: System, name: str, given: Values, what: str) -> FloatArray:
    """As `parameter_array`, flat and finite. `what` names the values in an error."""
    given = list(given) if isinstance(given, Iterator) else given
    values = numbers(given, system.unit(name), what)
    try:
        parameter_array(system, name, given)
    except ValueError as error:
        raise ModelError(f"{what}: {error}.") from None
    return values


def parameter_values(
    system: System,
    changes: ParameterValues | None = None,
    initial: "Samples | ParameterValues | None" = None,
) -> FloatArray:
    """The values of all parameters in SI, with some `changes`.

    An `initial` state brings its own values. If it comes from outside a sweep, the values of the
    sweep's point overrule them.
    """
    values, problems = dict(system._parameters), []
    stated: dict[str, str] = {}  # the units of the changes
    declaration = system.dae.declaration
    if initial is not None and not isinstance(initial, Mapping) and hasattr(initial, "system"):
        values |= {name: value for name, value in initial.parameters.items() if name in values}
        if system._point and initial.system._point is not system._point:
            values |= system._point
    if changes is not None and not hasattr(changes, "items"):
        raise ModelError(f"parameters is {changes!r}; give values by name, as in {{'k': 2}}.")
    for key, value in (changes or {}).items():
        name = getattr(key, "name", key)
        if name not in values:
            problems.append(unknown("parameter", name, values))
            continue
        try:
            unit = declaration.units[name]
            values[name], found = (value, None) if type(value) is float else measure(value, unit)
            if found:
                check_unit(found, unit)
                declaration.unit_checks.check_change(stated | {name: found})
                stated[name] = found
            if not math.isfinite(values[name]):
                raise ValueError("give a finite number")
        except ValueError as error:
            problems.append(f"Parameter {name!r} cannot be {value!r}: {error}.")
    if problems:
        raise ModelError(*problems)
    return np.array(list(values.values()), dtype=float)
