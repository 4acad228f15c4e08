"""The model: an editable graph of components."""

import math
import uuid
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, cast

import attrs
import networkx as nx
import sympy

from physfw.errors import ModelError, UnknownName, unknown
from physfw.model.arguments import several
from physfw.model.binding import FieldValue, Instance, bind
from physfw.model.component import Component, Handle, Part, PortLike, Scope, specs
from physfw.model.fields import Law, ScalarField, VectorField, entries, expression, field, plain
from physfw.model.names import clashes, turn_names, without_primes
from physfw.model.ports import Ground, Point, Port, Thermal, padded
from physfw.model.symbols import Variable, rate
from physfw.model.terms import Output, Require, State, Term
from physfw.model.types import Scalar, Value, Vector
from physfw.model.unit_checks import UnitChecks, Usage
from physfw.model.units import Measured, meanings, to_si
from physfw.model.validate import Validator

if TYPE_CHECKING:
    from physfw.simulation.system import System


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


@attrs.frozen
class ModelOutput(Component):
    """What `Model.output` and `Model.integral` add."""

    value: ScalarField = field()
    unit: str | None = None
    integrated: bool = False

    def terms(self) -> Iterator[Term]:
        yield (State if self.integrated else Output)("", self.value, unit=self.unit)


@attrs.frozen
class Requirement(ModelOutput):
    """What `Model.require` adds."""

    value: ScalarField = field(default=True, shape="condition")
    otherwise: str = ""

    def terms(self) -> Iterator[Term]:
        holds = self.value
        margin = holds.gts - holds.lts if holds.is_Relational else int(bool(holds)) - 1
        yield Require(margin, self.otherwise)


@attrs.frozen
class Gravity(Component):
    """Carries the model's gravity through the same checks as a field."""

    value: VectorField = field("m/s^2", shape="vector", fixed=True)

    def terms(self) -> Iterator[Term]:
        yield from ()


class Model:
    """A graph of components.

    `gravity` is a 2- or 3-vector and acts on particles and bodies. With `assemble`, the declared
    pose is a rough one and is moved onto the joints. `duration` and `plot` are the defaults of
    `physfw run`. Faults are noted as they are declared; `compile` raises them all at once.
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
        # Typed as a handle, so that one variable of a script may hold the ground and then a node.
        self.ground = cast(Handle, Ground(Variable("ground", self._token)))
        self._instances: list[Instance] = []
        self._parameters: dict[str, tuple[Measured, ...]] = {}  # each with all that it may mean
        self._given: list[Usage] = []  # to the parameters of included models
        self._problems: list[str] = []
        self._names = {"ground", "t"}
        self._compiled: tuple[list[str], System] | None = None

    def parameter(self, name: str, value: Value) -> sympy.Symbol:
        """Declare a value that can change between runs, and return its symbol."""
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

    def add(self, component: Component, *ports: PortLike) -> Handle:
        """Add a node, or a component that acts on `b - a`. With one port, `a` is the ground."""
        if not isinstance(component, Component):
            raise ModelError(f"m.add takes a component such as pf.Mass('m', 1), not {component!r}.")
        is_new = self._register(component.name)
        scope = Scope(self._parameters, (each.part for each in self._instances if each.part))
        instance = bind(component, ports, self.ground, scope)
        if is_new:
            self._instances.append(instance)
        return Handle(instance.component, instance.part)

    def output(self, name: str, expression: Scalar | Law, unit: str | None = None) -> sympy.Expr:
        """Add a named result, and return its symbol. `unit` must be SI, and the expression's."""
        return self._output(ModelOutput(name, expression, unit))

    def integral(self, name: str, expression: Scalar | Law, unit: str | None = None) -> sympy.Expr:
        """Add a result that is the integral of an expression from the start of the run."""
        return self._output(ModelOutput(name, expression, unit, integrated=True))

    def require(self, name: str, condition: sympy.Rel | bool, otherwise: str) -> None:
        """Refuse parameters, or stop a run, with the message `otherwise` unless `a >= b` holds."""
        if not isinstance(condition, sympy.Ge | sympy.Gt | sympy.Le | sympy.Lt):
            if condition not in (True, False):
                raise ModelError(f"require {name!r}: give an inequality such as a >= b.")
            condition = bool(condition)
        self.add(Requirement(name, value=condition, otherwise=otherwise))

    def include(
        self, name: str, submodel: "Model", parameters: Mapping[str, Scalar] | None = None
    ) -> "Included":
        """Add a copy of another model, whose names gain the prefix `name` and a dot.

        `parameters` replaces some of its parameters by values or by expressions of this model.
        """
        if not isinstance(submodel, Model) or submodel is self:
            raise ModelError(f"include {name!r}: give another Model, not {submodel!r}.")
        self._register(name)
        self._problems += [f"In {name!r}: {problem}" for problem in submodel._problems]
        if submodel.gravity is not None and not _same_vector(submodel.gravity, self.gravity):
            self._problems.append(f"{name!r} has another gravity; give this model the same one.")
        swaps: dict[Variable, sympy.Expr] = {submodel.ground.frame: self.ground.frame}
        units = submodel._validated()[0].units if parameters else {}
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
        rename = _Renaming(name, submodel._token, self._token, swaps)
        for instance in submodel._instances:
            if self._register(f"{name}.{instance.component.name}"):
                self._instances.append(cast(Instance, rename(instance)))
        self._given += cast(tuple[Usage, ...], rename(tuple(submodel._given)))
        return Included(self, name)

    def __getitem__(self, name: str) -> sympy.Expr:
        """The handle of a component, or the symbol of a parameter or a result.

        Which it is depends on the name, so type checkers take each for an expression.
        """
        for instance in self._instances:
            if instance.component.name == name and not isinstance(instance.component, ModelOutput):
                return Handle(instance.component, instance.part)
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
        graph = nx.MultiGraph(name=self.name)
        graph.add_node("ground", component=None, heats=[])
        owners = {name: part.name for part in self._parts() for name in part.variables()}
        for instance in self._instances:
            part = instance.part
            if part is None or isinstance(instance.component, ModelOutput):
                continue
            ends = [_owner(port, owners) for port in part.ports]
            named = [getattr(instance.component, name) for name in specs(instance.component)]
            heats = [_owner(p, owners) for v in named for p in entries(v) if isinstance(p, Thermal)]
            if ends:
                graph.add_edge(*ends, key=part.name, component=instance.component, heats=heats)
            if not ends or part.port is not None:  # a joint is an edge, and a node to drive
                graph.add_node(part.name, component=instance.component, heats=heats)
        return graph

    def declaration(self) -> Declaration:
        """Check the model, and raise a `ModelError` that lists all its problems."""
        checked, gravity = self._validated()
        problems = [*self._problems, *clashes(self._parameters, self._parts()), *checked.problems]
        plot = (self.plot,) if isinstance(self.plot, str) else tuple(self.plot)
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
            parts=tuple(self._parts()),
            parameters=dict(checked.checks.values),
            units=checked.units,
            gravity=None if self.gravity is None else plain(gravity[0].values[0].value),
            assemble=self.assemble,
            duration=duration,
            plot=plot,
            token=self._token,
            unit_checks=checked.checks,
            results=tuple(name for part in self._parts() for name in part.variables(listed=True)),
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

    def _validated(self) -> tuple[Validator, list[Instance]]:
        """The findings of the checks, and the gravity, if there is any, as an instance.

        A parameter such as "10 lb" is read in the likeliest way with which the model passes.
        """
        gravity = [] if self.gravity is None else [Gravity("gravity", self.gravity)]
        bound = [bind(component, (), self.ground) for component in gravity]
        instances = self._instances + bound
        chosen = {name: found[0] for name, found in self._parameters.items()}
        best = Validator(self._token, instances, chosen, self._given)
        for name, found in self._parameters.items():
            for other in found[1:] if best.problems else ():
                tried = Validator(self._token, instances, chosen | {name: other}, self._given)
                if len(tried.problems) < len(best.problems):
                    best, chosen[name] = tried, other
        return best, bound

    def _parts(self) -> list[Part]:
        return [instance.part for instance in self._instances if instance.part]

    def _result(self, name: str) -> sympy.Expr | None:
        """The expression of a result, which may be a rate or belong to a free turn."""
        parts = self._parts()
        known = {*turn_names(parts), *(each for part in parts for each in part.variables())}
        base, order = without_primes(str(name), known)
        found = Variable(base, self._token)
        for _ in range(order):
            found = rate(found)
        return found if base in known else None

    def _register(self, name: str) -> bool:
        """Reserve the name of an addition, and say whether it was free. Each edit starts here."""
        self._compiled = None
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"The first argument is a name, such as 'spring', not {name!r}.")
        if name in self._names:
            why = "reserved" if name in ("ground", "t") else "used twice (a duplicate)"
            self._problems.append(f"The name {name!r} is {why}; choose another.")
            return False
        self._names.add(name)
        return True

    def _output(self, output: ModelOutput) -> sympy.Expr:
        try:
            if output.unit is not None and not math.isclose(to_si(f"1 {output.unit}", None), 1.0):
                raise ValueError("results are SI; give an SI unit and convert with result.to")
        except ValueError as error:
            self._problems.append(f"The unit {output.unit!r} of {output.name!r}: {error}.")
            output = attrs.evolve(output, unit=None)
        return self.add(output).var()


class Included:
    """The parts of an included model, by attribute or by index."""

    def __init__(self, model: Model, prefix: str) -> None:
        self._model, self._prefix = model, prefix

    def __getitem__(self, name: str) -> sympy.Expr:
        return self._model[f"{self._prefix}.{name}"]

    def __getattr__(self, name: str) -> sympy.Expr:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


@attrs.frozen
class _Renaming:
    """Copies instances, and all that they hold, from the model `old` to `new` under a prefix.

    `swaps` maps the old symbols to their replacements, and grows as more of them are met.
    """

    prefix: str
    old: int
    new: int
    swaps: dict[Variable, sympy.Expr]

    def __call__(self, item: object, with_units: bool = False) -> object:
        if isinstance(item, sympy.Basic):
            for symbol in item.atoms(Variable) - self.swaps.keys():
                if symbol.model == self.old:
                    self.swaps[symbol] = Variable(f"{self.prefix}.{symbol.name}", self.new)
            swaps = {symbol: self.swaps.get(symbol, symbol) for symbol in item.atoms(Variable)}
            return item.xreplace(swaps if with_units else {s: plain(v) for s, v in swaps.items()})
        if isinstance(item, tuple):
            return tuple(self(entry, with_units) for entry in item)
        if not attrs.has(kind := type(item)):
            return item
        with_units = isinstance(item, FieldValue | Usage)  # these are yet to be checked
        changes = {f.alias: self(getattr(item, f.name), with_units) for f in attrs.fields(kind)}
        if isinstance(item, Component | Part):
            changes["name"] = f"{self.prefix}.{item.name}"
        if isinstance(item, Component):
            changes["model"] = self.new
        return kind(**changes)


def _same_vector(first: Vector | None, second: Vector | None) -> bool:
    try:
        a, b = (padded(plain(expression(vector, "vector"))) for vector in (first, second))
    except ValueError:
        return False
    return a == b


def _owner(port: Port, owners: Mapping[str, str]) -> str:
    """The component that a port lies on. `owners` maps variables to their components."""
    if isinstance(port, Ground) or (isinstance(port, Point) and port.origin is None):
        return "ground"
    if isinstance(port, Point):
        return owners.get(f"{port.frame.name}.x", "ground")
    symbols = attrs.astuple(port)[0].free_symbols
    return min((owners[s.name] for s in symbols if s.name in owners), default="ground")
