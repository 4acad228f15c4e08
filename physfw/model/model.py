"""The model: an editable graph of components."""

import math
import uuid
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import networkx as nx
import sympy

from physfw.errors import ModelError, UnknownName, unknown
from physfw.model.binding import Entry, bind
from physfw.model.component import Component, Handle, Part, specs
from physfw.model.fields import entries, expression, field, plain
from physfw.model.ports import Ground, Point, Thermal
from physfw.model.symbols import Variable
from physfw.model.terms import Output, Require, State
from physfw.model.units import measure, to_si
from physfw.model.validate import Review

if TYPE_CHECKING:
    from physfw.simulation.system import System


@attrs.frozen
class Declaration:
    """A model that has passed its checks, as plain data for the assembler."""

    name: str
    parts: tuple[Part, ...]
    parameters: dict[str, float]
    units: dict[str, str | None]
    gravity: tuple[Any, ...] | None
    assemble: bool
    duration: float | None
    plot: tuple[str, ...]
    token: int


@attrs.frozen
class Result(Component):
    """What `Model.output` and `Model.integral` add."""

    value: Any = field()
    unit: str | None = None
    integrated: bool = False

    def terms(self) -> Iterator[Any]:
        yield (State if self.integrated else Output)("", self.value, unit=self.unit)


@attrs.frozen
class Requirement(Result):
    """What `Model.require` adds."""

    otherwise: str = ""

    def terms(self) -> Iterator[Any]:
        yield Require(self.value, self.otherwise)


@attrs.frozen
class Gravity(Component):
    """Carries the model's gravity through the same checks as a field."""

    value: Any = field("m/s^2", shape="vector", fixed=True)

    def terms(self) -> Iterator[Any]:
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
        gravity: Any = None,
        *,
        assemble: bool = False,
        duration: Any = None,
        plot: Sequence[str] = (),
    ) -> None:
        self.name = name
        self.gravity = gravity
        self.assemble = assemble
        self.duration = duration
        self.plot = plot
        self._token = uuid.uuid4().int
        self.ground = Ground(Variable("ground", self._token))
        self._entries: list[Entry] = []
        self._parameters: dict[str, tuple[float, str | None]] = {}
        self._problems: list[str] = []
        self._names = {"ground", "t"}
        self._compiled: tuple[Any, System] | None = None

    def parameter(self, name: str, value: Any) -> Any:
        """Declare a value that can change between runs, and return its symbol."""
        try:
            number, unit = measure(value)
            if not math.isfinite(number):
                raise ValueError(f"it is {number} (NaN and infinity are refused); give a number")
        except ValueError as error:
            self._problems.append(f"Parameter {name!r}: {error}.")
            number, unit = 1.0, None
        if self._claim_name(name):
            self._parameters[name] = number, unit
        return Variable(name, self._token)

    def add(self, component: Component, *ports: Any) -> Any:
        """Add a node, or a component that acts on `b - a`. With one port, `a` is the ground."""
        if not isinstance(component, Component):
            raise ModelError(f"m.add takes a component such as pf.Mass('m', 1), not {component!r}.")
        new = self._claim_name(component.name)
        entry = bind(component, ports, self.ground)
        if new:
            self._entries.append(entry)
        return Handle(entry.component, entry.part)

    def output(self, name: str, expression: Any, unit: str | None = None) -> Any:
        """Add a named result, and return its symbol. `unit` labels it and must be SI."""
        return self.add(Result(name, expression, self._si(name, unit))).var()

    def integral(self, name: str, expression: Any, unit: str | None = None) -> Any:
        """Add a result that is the integral of an expression from the start of the run."""
        return self.add(Result(name, expression, self._si(name, unit), integrated=True)).var()

    def require(self, name: str, condition: Any, otherwise: str) -> None:
        """Refuse parameters, or stop a run, with the message `otherwise` unless `a >= b` holds."""
        if hasattr(condition, "gts"):
            margin = condition.gts - condition.lts
        elif condition in (True, False):
            margin = int(bool(condition)) - 1
        else:
            raise ModelError(f"require {name!r}: give an inequality such as a >= b.")
        self.add(Requirement(name, margin, otherwise=otherwise))

    def include(
        self, name: str, submodel: "Model", parameters: Mapping[str, Any] | None = None
    ) -> "Included":
        """Add a copy of another model, whose names gain the prefix `name` and a dot.

        `parameters` replaces some of its parameters by values or by expressions of this model.
        """
        if not isinstance(submodel, Model) or submodel is self:
            raise ModelError(f"include {name!r}: give another Model, not {submodel!r}.")
        self._claim_name(name)
        self._problems += [f"In {name!r}: {problem}" for problem in submodel._problems]
        if submodel.gravity is not None and not _same(submodel.gravity, self.gravity):
            self._problems.append(f"{name!r} has another gravity; give this model the same one.")
        swaps: dict[Any, Any] = {submodel.ground.frame: self.ground.frame}
        for key, value in (parameters or {}).items():
            try:
                if key not in submodel._parameters:
                    raise ValueError(unknown("parameter", key, submodel._parameters))
                if not isinstance(value, sympy.Expr):
                    value = to_si(value, submodel._parameters[key][1])
                swaps[Variable(key, submodel._token)] = plain(expression(value))
            except ValueError as error:
                self._problems.append(f"include {name!r}, parameter {key!r}: {error}")
        for key, value in submodel._parameters.items():
            if key not in (parameters or {}) and self._claim_name(f"{name}.{key}"):
                self._parameters[f"{name}.{key}"] = value
        rename = _Renaming(name, submodel._token, self._token, swaps)
        self._entries += [
            rename(entry)
            for entry in submodel._entries
            if self._claim_name(f"{name}.{entry.component.name}")
        ]
        return Included(self, name)

    def __getitem__(self, name: str) -> Any:
        """The handle of a component, or the symbol of a parameter or a result."""
        for entry in self._entries:
            if entry.component.name == name and not isinstance(entry.component, Result):
                return Handle(entry.component, entry.part)
        names = [*self._parameters, *(n for p in self._parts() for n in (p.name, *p.variables()))]
        if name in names:
            return Variable(name, self._token)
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
        for entry in self._entries:
            part = entry.part
            if part is None or isinstance(entry.component, Result):
                continue
            ends = [_owner(port, owners) for port in part.ports]
            named = [getattr(entry.component, name) for name in specs(entry.component)]
            heats = [_owner(p, owners) for v in named for p in entries(v) if isinstance(p, Thermal)]
            if ends:
                graph.add_edge(*ends, key=part.name, component=entry.component, heats=heats)
            if not ends or part.port is not None:  # a joint is an edge, and a node to drive
                graph.add_node(part.name, component=entry.component, heats=heats)
        return graph

    def declaration(self) -> Declaration:
        """Check the model, and raise a `ModelError` that lists all its problems."""
        found = list(self._entries)
        if self.gravity is not None:
            found.append(bind(Gravity("gravity", self.gravity), (), self.ground))
        review = Review(self._token, found, {n: unit for n, (_, unit) in self._parameters.items()})
        problems = self._problems + review.problems
        plot = (self.plot,) if isinstance(self.plot, str) else tuple(self.plot)
        if not review.faulty:
            problems += [
                unknown("result to plot", n, review.units) for n in plot if n not in review.units
            ]
        try:
            duration = None if self.duration is None else to_si(self.duration, "s")
        except ValueError as error:
            problems.append(f"The duration of {self.name!r}: {error}.")
        if problems:
            raise ModelError(*problems)
        return Declaration(
            name=self.name,
            parts=tuple(self._parts()),
            parameters={name: value for name, (value, _) in self._parameters.items()},
            units=review.units,
            gravity=None if self.gravity is None else plain(found[-1].claims[0].value),
            assemble=self.assemble,
            duration=duration,
            plot=plot,
            token=self._token,
        )

    def compile(self) -> "System":
        """Check the model, assemble its equations and compile them. Later edits leave it as is."""
        # The one import against the order of the stages: it is what `m.compile()` means.
        from physfw.simulation.initialize import compile_model

        settings = self.name, self.gravity, self.assemble, self.duration, self.plot
        key = len(self._names), len(self._problems), repr(settings)
        if self._compiled is None or self._compiled[0] != key:
            self._compiled = key, compile_model(self.declaration())
        return self._compiled[1]

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self._entries)} components>"

    def _repr_svg_(self) -> str | None:
        from physfw.plotting.graph import as_svg

        return as_svg(self)

    def _parts(self) -> list[Part]:
        return [entry.part for entry in self._entries if entry.part]

    def _claim_name(self, name: str) -> bool:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"The first argument is a name, such as 'spring', not {name!r}.")
        if name in self._names:
            why = "reserved" if name in ("ground", "t") else "used twice (a duplicate)"
            self._problems.append(f"The name {name!r} is {why}; choose another.")
            return False
        self._names.add(name)
        return True

    def _si(self, name: str, unit: str | None) -> str | None:
        try:
            if unit is not None and not math.isclose(to_si(f"1 {unit}", None), 1.0):
                raise ValueError("results are SI; give an SI unit and convert with result.to")
        except ValueError as error:
            self._problems.append(f"The unit {unit!r} of {name!r}: {error}.")
            return None
        return unit


class Included:
    """The parts of an included model, by attribute or by index."""

    def __init__(self, model: Model, prefix: str) -> None:
        self._model, self._prefix = model, prefix

    def __getitem__(self, name: str) -> Any:
        return self._model[f"{self._prefix}.{name}"]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


@attrs.frozen
class _Renaming:
    """Copies entries from the model `old` to the model `new`, under a prefix."""

    prefix: str
    old: int
    new: int
    swaps: dict[Any, Any]

    def __call__(self, item: Any) -> Any:
        if isinstance(item, sympy.Basic):
            for symbol in item.atoms(Variable) - self.swaps.keys():
                if symbol.model == self.old:
                    self.swaps[symbol] = Variable(f"{self.prefix}.{symbol.name}", self.new)
            return item.xreplace(self.swaps)
        if isinstance(item, tuple):
            return tuple(map(self, item))
        if not attrs.has(type(item)):
            return item
        changes = {f.alias: self(getattr(item, f.name)) for f in attrs.fields(type(item))}
        if isinstance(item, Component | Part):
            changes["name"] = f"{self.prefix}.{item.name}"
        if isinstance(item, Component):
            changes["model"] = self.new
        return attrs.evolve(item, **changes)


def _same(first: Any, second: Any) -> bool:
    try:
        a, b = ([*entries(plain(expression(g, "vector"))), 0][:3] for g in (first, second))
    except ValueError:
        return False
    return a == b


def _owner(port: Any, owners: Mapping[str, str]) -> str:
    if isinstance(port, Point | Ground):
        return owners.get(f"{port.frame.name}.x", "ground")
    symbols = attrs.astuple(port)[0].free_symbols
    return min((owners[s.name] for s in symbols if s.name in owners), default="ground")
