"""The model: an editable graph of components."""

import math
import uuid
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar, overload

import attrs
import networkx as nx
import sympy

from physfw.errors import ModelError, UnknownName, unknown
from physfw.model.arguments import several
from physfw.model.binding import Instance, bind
from physfw.model.component import Component, Handle, Part, PortLike, Scope, TypedComponent
from physfw.model.composition import Mounting, Renaming, handle_of, parts_of, restated
from physfw.model.editing import dangling, names_of, replaced
from physfw.model.fields import Law, expression, plain
from physfw.model.implicit import Gravity, ModelOutput, Requirement
from physfw.model.names import clashes, result_named
from physfw.model.ports import Ground
from physfw.model.rewriting import names_in
from physfw.model.rotations import RotationLike
from physfw.model.symbols import Variable
from physfw.model.topology import graph_of
from physfw.model.types import Dynamic, Scalar, Value, Vector
from physfw.model.unit_checks import UnitChecks, Usage
from physfw.model.units import Measured, check_si, meanings, to_si
from physfw.model.validate import validated

if TYPE_CHECKING:
    from physfw.simulation.system import System

RESERVED = frozenset({"ground", "t"})
Typed = TypeVar("Typed", bound=TypedComponent)


@attrs.frozen
class Declaration:
    """A model that has passed its checks, as plain data for the assembler.

    `parameters` holds their default values in SI, and `units` the SI unit of every parameter and
    variable. `token` is the `model` of the symbols that belong to it.
    """

    name: str
    parts: tuple[Part, ...]
    parameters: dict[str, float]
    units: dict[str, str | None]
    gravity: tuple[sympy.Expr, ...] | None
    assemble: bool
    duration: float | None
    plot: tuple[str, ...]
    token: int
    unit_checks: UnitChecks = attrs.field(eq=False, repr=False)
    results: tuple[str, ...]  # the variables that are listed
    if_varying: tuple[tuple[str, sympy.Expr, str], ...]  # a component, a field and its warning


class Model:
    """A graph of components, which the analyses take.

    Faults are noted as they are declared, and `compile` raises them all at once.

    Parameters
    ----------
    name : str
    gravity : vector, m/s^2, optional
        It acts on particles, bodies and beams.
    assemble : bool
        Whether the declared pose is only rough. The bodies are then moved until the two points
        given to each joint meet.
    duration : s, optional
        The default length of a run.
    plot : list of str
        The results that a plot shows by default.

    Attributes
    ----------
    ground
        The fixed world, as a port. `ground.at(point)` is a fixed point, and `ground.surface(shape)`
        a fixed surface.

    Notes
    -----
    `m[name]` is the handle of a component, or the symbol of a parameter or a result.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model("oscillator", duration="1 s")
    >>> mass = m.add(pf.Mass("mass", "1 kg", x0="1 cm"))
    >>> spring = m.add(pf.Spring("spring", m.parameter("k", "100 N/m")), mass)
    >>> pf.modes(m, parameters={"k": 400}).omega.round(6)
    array([20.])
    """

    def __init__(
        self,
        name: str = "model",
        gravity: Vector | None = None,
        *,
        assemble: bool = False,
        duration: Value | None = None,
        plot: Sequence[str] = (),
    ) -> None:
        self.name = name
        self.gravity = gravity
        self.assemble = assemble
        self.duration = duration
        self.plot = plot
        self._token = uuid.uuid4().int
        # Dynamic too, so that one variable of a script may hold the ground and then a node.
        self.ground: Ground | Dynamic = Ground(Variable("ground", self._token))
        self._instances: list[Instance] = []
        self._parameters: dict[str, tuple[Measured, ...]] = {}  # each with all that it may mean
        self._given: list[Usage] = []  # to the parameters of included models
        self._problems: list[str] = []
        self._names = set(RESERVED)
        self._removed: dict[str, str] = {}  # the names that edits took away, with their owners
        self._compiled: tuple[list[str], System] | None = None

    def parameter(self, name: str, value: Value) -> sympy.Symbol:
        """Declare a value that can change between runs. All other numbers are compiled in.

        Parameters
        ----------
        name : str
        value
            The default: a number in SI, a text with units or a pint quantity.

        Returns
        -------
        sympy.Symbol
            It stands for the value in fields and expressions.
        """
        try:
            found = meanings(value)
            if not math.isfinite(number := found[0].number):
                raise ValueError(f"it is {number} (NaN and infinity are refused); give a number")
        except ValueError as error:
            self._problems.append(f"Parameter {name!r}: {error}.")
            found = (Measured(1.0, None),)
        if self._register(name):
            self._parameters[name] = found
        return Variable(name, self._token)

    @overload
    def add(self, component: Typed, *ports: PortLike) -> Typed: ...  # type: ignore[overload-overlap]
    @overload
    def add(self, component: Component, *ports: PortLike) -> Handle: ...
    def add(self, component: Component, *ports: PortLike) -> Handle | TypedComponent:
        """Add a component, and return its handle.

        Parameters
        ----------
        component : Component
        *ports
            None for a node. Otherwise a and b, where the component acts on b - a; with one port, a
            is the ground. A port is the handle of a node or a joint, a place such as
            `body.at(point)`, `m.ground`, or an expression of coordinates such as `ball.y`.

        Returns
        -------
        handle
            Its attributes are the component's results as expressions, its fields in SI, and its
            ports.
        """
        if not isinstance(component, Component):
            raise ModelError(f"m.add takes a component such as pf.Mass('m', 1), not {component!r}.")
        is_new = self._register(component.name)
        instance = bind(component, ports, self.ground, self._scope())
        if is_new:
            self._instances.append(instance)
        return Handle(instance.component, instance.part)

    def output(self, name: str, expression: Scalar | Law, unit: str | None = None) -> sympy.Expr:
        """Add a named result, and return its symbol.

        Parameters
        ----------
        name : str
        expression
            Of parameters, results and time.
        unit : str, optional
            Its SI unit, which is checked against the expression.
        """
        return self._output(ModelOutput(name, expression, unit))

    def integral(self, name: str, expression: Scalar | Law, unit: str | None = None) -> sympy.Expr:
        """Add a result that is an integral from the start of the run, and return its symbol.

        Parameters
        ----------
        name : str
        expression
            What is integrated over time, to the solver's accuracy.
        unit : str, optional
            The SI unit of the integral, which is checked against the expression.
        """
        return self._output(ModelOutput(name, expression, unit, integrated=True))

    def signal(self, name: str) -> sympy.Symbol:
        """The symbol of a result that may be declared later, to close a loop.

        Parameters
        ----------
        name : str
            Such as "pid.y". `compile` checks it.
        """
        if not isinstance(name, str):
            raise ModelError(f"m.signal takes the name of a result, such as 'pid.y', not {name!r}.")
        return Variable(name, self._token)

    def require(self, name: str, condition: sympy.Rel | bool, otherwise: str) -> None:
        """Refuse parameters, or stop a run, unless an inequality holds.

        Parameters
        ----------
        name : str
        condition
            Such as `mass.x <= 0.2`.
        otherwise : str
            The message of the error.
        """
        if not isinstance(condition, sympy.Ge | sympy.Gt | sympy.Le | sympy.Lt):
            if condition not in (True, False):
                raise ModelError(f"require {name!r}: give an inequality such as a >= b.")
            condition = bool(condition)
        self.add(Requirement(name, value=condition, otherwise=otherwise))

    def include(
        self,
        name: str,
        submodel: "Model",
        parameters: Mapping[str, Scalar] | None = None,
        *,
        position: Vector | None = None,
        rotation: "RotationLike | None" = None,
        ground: PortLike | None = None,
    ) -> "Included":
        """Add a copy of another model, whose names gain the prefix `name` and a dot.

        Parameters
        ----------
        name : str
        submodel : Model
        parameters : dict, optional
            Replaces some of its parameters by values or by expressions of this model.
        position : vector, m, optional
            The world point of the declared pose at which its origin is put.
        rotation : optional
            Turns it about its origin: an angle about z, a SciPy `Rotation` or a 3 x 3 matrix.
        ground : optional
            The body or the node that stands for its ground. A point of a body is also the
            default of `position`.

        Returns
        -------
        Included
            It gives the copy's handles and parameters, by attribute or by index.

        Examples
        --------
        >>> import physfw as pf
        >>> stage = pf.Model()
        >>> mount = stage.add(pf.Spring("mount", 100), stage.add(pf.Mass("mass", 1)))
        >>> m = pf.Model()
        >>> lower = m.include("lower", stage)
        >>> upper = m.include("upper", stage, ground=lower.mass)
        >>> upper.mass.x
        upper.mass.x
        """
        if not isinstance(submodel, Model) or submodel is self:
            raise ModelError(f"include {name!r}: give another Model, not {submodel!r}.")
        self._register(name)
        self._problems += [f"In {name!r}: {problem}" for problem in submodel._problems]
        rename = Renaming(
            name, submodel._token, self._token, self._swaps(name, submodel, parameters)
        )
        instances = [rename(each) for each in submodel._instances]
        instances = [each for each in instances if self._register(each.component.name)]
        mounting = Mounting(Variable(name, self._token), position, rotation, ground)
        try:
            instances = mounting.mounted(instances, self.ground, self._parameters)
            self._given += mounting.usages()
            if submodel.gravity is not None and not mounting.agrees(submodel.gravity, self.gravity):
                self._problems.append(
                    f"{name!r} has another gravity; give this model the same one."
                )
        except ValueError as error:
            self._problems.append(f"include {name!r}: {error}.")
        self._instances += instances
        self._given += rename(submodel._given)
        self._names |= {f"{name}.{inner}" for inner in submodel._names - RESERVED}
        self._removed |= {f"{name}.{k}": f"{name}.{v}" for k, v in submodel._removed.items()}
        return Included(self, name)

    @overload
    def replace(self, name: str, component: Typed, *ports: PortLike) -> Typed: ...  # type: ignore[overload-overlap]
    @overload
    def replace(self, name: str, component: Component, *ports: PortLike) -> Handle: ...
    def replace(self, name: str, component: Component, *ports: PortLike) -> Handle | TypedComponent:
        """Put a component in the place of another, and return its handle.

        What was attached to the old one is attached to it.

        Parameters
        ----------
        name : str
            That of the old one, which the new one takes.
        component : Component
            Inside a placed sub-assembly its fields are in the frame of that.
        *ports
            By default those of the old one. If they are given, its fields are in this model's
            frame.

        Examples
        --------
        >>> import physfw as pf
        >>> m = pf.Model()
        >>> brake = m.add(pf.Damper("brake", 1), m.add(pf.Mass("cart", 1, v0=2)))
        >>> m.replace("brake", pf.Friction("brake", "4 N"))
        <Friction 'brake'>
        """
        if not isinstance(component, Component):
            raise ModelError(f"m.replace takes a name and a component, not {component!r}.")
        if (old := self._named(name)[0]).component.name != name:
            raise ModelError(f"{name!r} is an included model; remove it, and include another.")
        component, scope = attrs.evolve(component, name=name), self._scope()
        self._instances = replaced(self._instances, old, component, ports, self.ground, scope)
        self._forget([old])
        return handle_of(self._named(name)[0], self._parts())

    def remove(self, *names: str) -> None:
        """Take out components, outputs or whole included models.

        What still refers to them when the model is compiled is named in a `ModelError`.

        Parameters
        ----------
        *names : str

        Examples
        --------
        >>> import physfw as pf
        >>> m = pf.Model()
        >>> brake = m.add(pf.Damper("brake", 1), m.add(pf.Mass("cart", 1, v0=2)))
        >>> m.remove("brake")
        >>> print(round(pf.simulate(m, 3).max("cart.x"), 6))
        6.0
        """
        gone = [instance for name in names for instance in self._named(name)]
        groups = tuple(f"{name}." for name in set(names) - {i.component.name for i in gone})
        inside = {name for name in self._names if name.startswith(groups)}
        self._names -= {*names, *inside}
        self._instances = [each for each in self._instances if each.component.name in self._names]
        self._removed |= dict(zip(inside, inside, strict=True))
        self._parameters = {k: v for k, v in self._parameters.items() if k not in inside}
        self._given = [u for u in self._given if not any(n.startswith(groups) for n in names_in(u))]
        self._forget(gone)

    def __copy__(self) -> "Model":
        """A model with the same components, which is edited apart from this one."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        for name, value in vars(self).items():
            if isinstance(value, list | dict | set):
                setattr(twin, name, value.copy())
        return twin

    def __getitem__(self, name: str) -> Dynamic:
        """The handle of a component, or the symbol of a parameter or a result."""
        for instance in self._instances:
            if instance.component.name == name and not isinstance(instance.component, ModelOutput):
                return handle_of(instance, self._parts())
        names = [*self._parameters, *(n for p in self._parts() for n in (p.name, *p.variables()))]
        if name in names:
            return Variable(name, self._token)
        if (result := self._result(name)) is not None:
            return result
        if any(other.startswith(f"{name}.") for other in names):
            return Included(self, name)
        raise UnknownName(unknown("component, parameter or variable", name, names))

    @property
    def graph(self) -> nx.MultiGraph:
        """The nodes, and the components between them as edges.

        Each holds its `component`, and in `heats` the nodes that fields such as `heat_to` name.
        """
        return graph_of(self.name, self._instances)

    def declaration(self) -> Declaration:
        """Check the model, and raise a `ModelError` that lists all its problems."""
        instances = self._in_scope()
        if self._removed and (faults := [*dangling(instances, self._removed, self._parameters)]):
            raise ModelError(*self._problems, *faults)
        parts, gravity = parts_of(instances), self._gravity()
        checked = validated(self._token, instances + gravity, self._parameters, self._given)
        problems = [*self._problems, *clashes(self._parameters, parts), *checked.problems]
        plot = self._plotted()
        if not checked.faulty:
            missing = [n for n in plot if n not in checked.units and self._result(n) is None]
            problems += [unknown("result to plot", name, checked.units) for name in missing]
        try:
            duration = None if self.duration is None else to_si(self.duration, "s")
        except ValueError as error:
            problems.append(f"The duration of {self.name!r}: {error}.")
        if problems:
            raise ModelError(*problems)
        return Declaration(
            name=self.name,
            parts=tuple(parts),
            parameters=dict(checked.checks.values),
            units=checked.units,
            gravity=plain(gravity[0].values[0].value) if gravity else None,
            assemble=self.assemble,
            duration=duration,
            plot=plot,
            token=self._token,
            unit_checks=checked.checks,
            results=tuple(name for part in parts for name in part.variables(listed=True)),
            if_varying=tuple(
                (instance.component.name, *each)
                for instance in self._instances
                for each in instance.component._if_varying().items()
            ),
        )

    def compile(self) -> "System":
        """Check the model, assemble its equations and compile them. Later edits leave it as is."""
        # The one import against the order of the stages: it is what `m.compile()` means.
        from physfw.simulation.compiling import compile_model

        # Every addition drops the compiled system. The public attributes can change unseen, even in
        # place, so they are compared each time: as text, entry by entry, which keeps all digits.
        gravity = self.gravity if several(self.gravity) else [self.gravity]
        settings = [*map(str, (self.name, self.assemble, self.duration, self.plot, *gravity))]
        if self._compiled is None or self._compiled[0] != settings:
            self._compiled = settings, compile_model(self.declaration())
        return self._compiled[1]

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self._instances)} components>"

    def _repr_svg_(self) -> str | None:
        from physfw.plotting.graph import as_svg

        return as_svg(self)

    def _gravity(self) -> list[Instance]:
        """The gravity, if there is any, as an instance that is checked with the others."""
        return (
            []
            if self.gravity is None
            else [bind(Gravity("gravity", self.gravity), (), self.ground)]
        )

    def _in_scope(self) -> list[Instance]:
        """The instances, each of which now knows of all that was added after it."""
        found = list(self._instances)
        for i, instance in enumerate(found):
            component = instance.component._within_scope(self._scope())
            if component is not instance.component:
                instance = attrs.evolve(instance, component=component)
                found[i] = restated(instance, self.ground, self._parts())
        return found

    def _plotted(self) -> tuple[str, ...]:
        return (self.plot,) if isinstance(self.plot, str) else tuple(self.plot)

    def _parts(self) -> list[Part]:
        return parts_of(self._instances)

    def _scope(self) -> Scope:
        return Scope(self._parameters, (each.component for each in self._instances))

    def _swaps(
        self, name: str, submodel: "Model", parameters: Mapping[str, Scalar] | None
    ) -> dict[Variable, sympy.Expr]:
        """What stands for a submodel's ground and for `parameters`. Its others are taken over."""
        swaps: dict[Variable, sympy.Expr] = {submodel.ground.frame: self.ground.frame}
        declared = submodel._instances + submodel._gravity(), submodel._parameters, submodel._given
        units = validated(submodel._token, *declared).units if parameters else {}
        for key, value in (parameters or {}).items():
            try:
                if key not in submodel._parameters:
                    raise ValueError(unknown("parameter", key, submodel._parameters))
                given = expression(value, unit=units[key])
                self._given.append(Usage(f"include {name!r}, parameter {key!r}", given, units[key]))
                swaps[Variable(key, submodel._token)] = given
            except ValueError as error:
                self._problems.append(f"include {name!r}, parameter {key!r}: {error}")
        for key, value in submodel._parameters.items():
            if Variable(key, submodel._token) not in swaps and self._register(f"{name}.{key}"):
                self._parameters[f"{name}.{key}"] = value
        return swaps

    def _named(self, name: str) -> list[Instance]:
        """The component of a name, or else all those of the included model."""
        by_name = {each.component.name: each for each in self._instances}
        if not isinstance(name, str):
            raise ModelError(f"Give the name of a component, such as 'spring', not {name!r}.")
        if name in self._parameters:
            raise ModelError(
                f"{name!r} is a parameter; give the analysis parameters= to change it."
            )
        inside = [each for key, each in by_name.items() if key.startswith(f"{name}.")]
        if name not in by_name and not inside:
            raise UnknownName(unknown("component", name, by_name))
        return [by_name[name]] if name in by_name else inside

    def _forget(self, gone: Sequence[Instance]) -> None:
        """Note the names that an edit may have taken away, and plot them no longer."""
        lost = {name: part.name for part in parts_of(gone) for name in names_of(part)}
        self._compiled = None
        self._removed |= lost
        plot = self._plotted()
        self.plot = [n for n in plot if n.rstrip("'") not in lost or self._result(n) is not None]

    def _result(self, name: str) -> sympy.Expr | None:
        return result_named(str(name), self._parts(), self._token)

    def _register(self, name: str) -> bool:
        """Reserve the name of an addition, and say whether it was free. Each edit starts here."""
        self._compiled = None
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"The first argument is a name, such as 'spring', not {name!r}.")
        if name in self._names:
            why = "reserved" if name in RESERVED else "used twice (a duplicate)"
            self._problems.append(f"The name {name!r} is {why}; choose another.")
            return False
        self._names.add(name)
        return True

    def _output(self, output: ModelOutput) -> sympy.Expr:
        try:
            check_si(output.unit)
        except ValueError as error:
            self._problems.append(f"The unit {output.unit!r} of {output.name!r}: {error}.")
            output = attrs.evolve(output, unit=None)
        return self.add(output).var()


class Included:
    """The parts of an included model, by attribute or by index."""

    def __init__(self, model: Model, prefix: str) -> None:
        self._model, self._prefix = model, prefix

    def __getitem__(self, name: str) -> Dynamic:
        return self._model[f"{self._prefix}.{name}"]

    def __getattr__(self, name: str) -> Dynamic:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]
