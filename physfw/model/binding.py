"""Binding a component to its ports: converting its fields and collecting its terms.

Faults are recorded and not raised, so that `Model.compile` can list all those of a model at once.
"""

import inspect
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar, get_args

import attrs
import sympy

from physfw.errors import ModelError, WrongCall, symbols_explained
from physfw.model.component import Component, Handle, Part, PortLike, Scope, specs
from physfw.model.domains import HEAT
from physfw.model.fields import Converted, Law, Spec, entries, expression, plain
from physfw.model.laws import traced
from physfw.model.placement import Placement
from physfw.model.ports import Axis, Ground, Point, Port, Surface
from physfw.model.shapes import Shape
from physfw.model.signals import Table
from physfw.model.symbols import TINY, t
from physfw.model.terms import Require, Term, declared

Fielded = TypeVar("Fielded", Component, Shape)


@attrs.frozen
class FieldValue:
    """A value given to a field, kept with its units until the whole model can be checked."""

    field: str
    value: Converted
    spec: Spec


@attrs.frozen
class Instance:
    """A component as added to a model. `part` is None if it is too faulty to state any terms.

    The component and its `ports` are in the frame of the model that it was added to. The part has
    gone through the `placements` of that model and of those around it, in this order.
    """

    component: Component
    part: Part | None
    values: tuple[FieldValue, ...]
    problems: tuple[str, ...]
    ports: tuple[Port, ...] = ()
    placements: tuple[Placement, ...] = ()


def bind(
    component: Component, given: Sequence[PortLike], ground: Ground, scope: Scope | None = None
) -> Instance:
    """Convert the fields of a component, check its ports and collect its terms."""
    conversion = _Conversion(component._in_model(ground.frame.model), ground)
    component = conversion.fields(conversion.component)
    values, problems = conversion.values, conversion.problems
    component = component if scope is None else component._within_scope(scope)
    part, ports = None, tuple[Port, ...]()
    try:
        ports = tuple(map(conversion.port, _ports(component, given, ground)))
        if not problems:
            of_ports = (term for port in ports for term in getattr(port, "requirements", ()))
            of_shapes = [Require(*c) for shape in conversion.shapes for c in shape.conditions()]
            bounds = (*_bounds(values), *of_shapes)
            # Such a fault as a normal of no length would leave no law to state.
            broken = [each for each in bounds if sympy.S(each.value).is_negative]
            if conversion.shapes and broken:
                raise ModelError(*(each.otherwise for each in broken))
            component = component._completed()
            terms = (*bounds, *_terms(component, ports), *of_ports)
            units = component._units(*ports)
            for i, value in enumerate(values):
                if unit := units.get(value.field):
                    values[i] = attrs.evolve(value, spec=attrs.evolve(value.spec, unit=unit))
            part = Part(component.name, type(component).__name__, ports, component.port(), terms)
    except ModelError as error:
        problems += error.problems
    return Instance(component, part, tuple(values), tuple(problems), ports)


@attrs.define
class _Conversion:
    """Converts the fields of a component and of its shapes to SI.

    It keeps their `values` with units, what is wrong with them, and the converted `shapes`.
    """

    component: Component
    ground: Ground
    values: list[FieldValue] = attrs.Factory(list)
    problems: list[str] = attrs.Factory(list)
    shapes: list[Shape] = attrs.Factory(list)

    def fields(self, owner: Fielded, prefix: str = "") -> Fielded:
        """The component or the shape with its fields in SI. `prefix` labels them in messages."""
        converted = dict[str, sympy.Expr]()
        for name, spec in specs(owner).items():
            given, label = getattr(owner, name), prefix + name
            if given is None and attrs.fields_dict(type(owner))[name].default is None:
                continue
            try:
                converted[name] = self._field(label, given, spec)
            except ValueError as error:
                shown = "this function" if inspect.isroutine(given) else repr(given)
                self.problems.append(f"field {label!r} cannot be {shown}: {error}")
        return attrs.evolve(owner, **converted)

    def port(self, port: Port) -> Port:
        """A port, with its shape converted if it has one."""
        if not isinstance(port, Surface):
            return port
        try:
            return attrs.evolve(port, shape=self._shape(port.shape, f"{port.frame.name}."))
        except ValueError as error:
            raise ModelError(f"the surface of {_label(port)} is {port.shape!r}: {error}") from None

    def _field(self, label: str, given: object, spec: Spec) -> object:
        if spec.shape == "port":
            return _port(given, spec.kinds, self.ground, HEAT.name not in spec.kinds)
        if spec.shape == "ports":
            if not isinstance(given, list | tuple):
                raise ValueError("give a list of thermal nodes")
            return tuple(_port(node, spec.kinds, self.ground) for node in given)
        if spec.shape == "shapes":
            return tuple(map(self._shape, given if isinstance(given, list | tuple) else [given]))
        value = expression(_law(self.component, label, given, spec.shape), spec.shape, spec.unit)
        self.values.append(FieldValue(label, value, spec))
        return plain(value)

    def _shape(self, shape: object, prefix: str = "") -> Shape:
        if not isinstance(shape, Shape):
            raise ValueError("give a shape of pf.shapes, such as pf.shapes.Sphere(center, radius)")
        self.shapes.append(self.fields(shape, f"{prefix}{type(shape).__name__}."))
        return self.shapes[-1]


def _terms(component: Component, ports: tuple[Port, ...]) -> Iterator[Term]:
    with symbols_explained():
        stated = component.terms(*ports)
        if not isinstance(stated, Iterable):
            raise ModelError("its method 'terms' must yield its terms, rather than return one")
        for term in stated:
            if not isinstance(term, Term) or type(term) not in get_args(Term):  # no subclasses
                raise ModelError(f"it yields {term!r}; yield terms such as Potential or Loss")
            declared(term)  # which refuses the wrong ports of a branch
            yield term


def _law(component: Component, field: str, value: object, shape: str) -> object:
    """A function, called on what its arguments name: the component's own variables, or `t`."""
    if isinstance(value, Table):
        raise ValueError("call the table on what it depends on, as in table(pf.t)")
    if isinstance(value, Handle):
        raise ValueError(f"choose one of its variables: {', '.join(value._results())}")
    if isinstance(value, list | tuple):
        return [_law(component, field, entry, "scalar") for entry in value]
    if inspect.isfunction(value) and not inspect.isgeneratorfunction(value):
        return _traced(component, field, value, shape)
    if isinstance(value, Iterator) or (callable(value) and not isinstance(value, sympy.Basic)):
        raise ValueError(
            "a law is an expression, or a plain function that returns one, as in lambda t: "
            "sympy.sin(t). For samples or noise, give pf.Table(times, samples)(pf.t)"
        )
    return value


def _traced(component: Component, field: str, function: Law, shape: str) -> sympy.Expr:
    """An argument keeps its default, as in `lambda t, k=k`, unless that is a number or None."""
    symbols = {
        name: t if name == "t" else component.var(name)
        for name, argument in inspect.signature(function).parameters.items()
        if argument.default is argument.empty or isinstance(argument.default, int | float | None)
    }
    try:
        return traced(function, symbols, shape)
    except TypeError as error:
        refusal = WrongCall(
            f"{type(component).__name__} {component.name!r}: the function for {field!r} cannot "
            f"take symbols ({error}). Use sympy's functions, sympy.Piecewise in place of if, and "
            "a pf.Table for data."
        )
        refusal.__notes__ = getattr(error, "__notes__", [])
        raise refusal from error


def _bounds(values: list[FieldValue]) -> Iterator[Require]:
    for value in values:
        for entry in entries(plain(value.value)):
            yield from within(value.field, entry, value.spec.least, value.spec.most)


def within(
    name: str, value: sympy.Expr, least: float | None, most: float | None = None
) -> Iterator[Require]:
    """Require a field to keep its bounds. With `least=TINY` it must be positive."""
    if least == TINY:
        yield Require(value - TINY, f"field {name!r} is not positive; give more than 0")
    elif least is not None:
        low = "negative" if least == 0 else f"below {least:g}"
        yield Require(value - least, f"field {name!r} is {low}; give {least:g} or more")
    if most is not None:
        yield Require(most - value, f"field {name!r} is above {most:g}; give {most:g} or less")


def _ports(component: Component, given: Sequence[PortLike], ground: Ground) -> tuple[Port, ...]:
    """The ports a and b of a component, or none for a node."""
    if isinstance(component.connects, str):
        raise ModelError(f"its 'connects' is a text; write a tuple, ({component.connects!r},)")
    if not (component.connects and (given or not component._may_be_node)):
        if given:
            raise ModelError("it is a node and takes no ports; join it to others by a component")
        return ()
    if len(given) not in ((1, 2) if component.grounded else (2,)):
        raise ModelError(
            f"it acts between two ports, not {len(given)}; write m.add(component, a, b)"
        )
    ports, problems = [], []
    for value in (ground, *given)[-2:]:
        try:
            ports.append(_port(value, component.connects, ground, component.grounded))
        except ValueError as error:
            problems.append(f"cannot attach to {_label(value)}: {error}")
    if problems:
        raise ModelError(*problems)
    a, b = ports
    _check_pair(component, a, b, given)
    return a, b


def _check_pair(component: Component, a: Port, b: Port, given: Sequence[PortLike]) -> None:
    if a == b:
        raise ModelError(f"both its ports are {_label(given[-1])}; join two different things")
    kinds = [port.kind or "junction" for port in (a, b) if not isinstance(port, Ground)]
    if len(set(kinds)) > 1 and ("point" in kinds or not (component.mixes or "junction" in kinds)):
        raise ModelError(
            f"it joins {_label(given[0])}, a {kinds[0]}, to {_label(given[1])}, a {kinds[1]}; use "
            "ports of one kind, or couple them by a Gear or a joint"
        )


def as_port(value: PortLike, ground: Ground) -> Port:
    """The port that a value stands for. Raises ValueError if it is none of this model."""
    port = value
    if isinstance(value, Handle):
        port = value._part.port if value._part else value._component.port()
    if isinstance(port, sympy.Expr) and port.free_symbols:  # such as ball.y, or a cam's lift
        port = Axis(plain(port), None)
    if isinstance(value, Component):
        raise ValueError("pass the handle that m.add returns, as in mass = m.add(pf.Mass(...))")
    if not isinstance(port, Port):
        raise ValueError(
            "that is not a port; use the handle of a node or a joint, a point of a body or m.ground"
        )
    symbols = [s for e in attrs.astuple(port) if isinstance(e, sympy.Basic) for s in e.free_symbols]
    if any(getattr(s, "model", ground.frame.model) != ground.frame.model for s in symbols):
        raise ValueError("it belongs to another model; add it to this one, or use m.include")
    return port


def _port(value: PortLike, kinds: tuple[str, ...], ground: Ground, grounded: bool = False) -> Port:
    """The port that a value stands for: one of `kinds` or, if `grounded`, the ground."""
    port, wanted = as_port(value, ground), " or ".join(kinds)
    if kinds == ("surface",) and port.kind != "surface":
        raise ValueError("give it a shape, as in body.surface(pf.shapes.Sphere(center, radius))")
    if isinstance(port, Ground):
        if not grounded:
            raise ValueError(f"use {_a(wanted)} node")
    elif not set(kinds) & ({port.kind} if port.kind else {"line", "shaft"}):
        raise ValueError(f"that is {_a(port.kind or 'junction')} port; use {_a(wanted)} port")
    return port


def _a(noun: str) -> str:
    return f"{'an' if noun.startswith(tuple('aeiou')) else 'a'} {noun}"


def _label(value: PortLike) -> str:
    if isinstance(value, Handle | Component):
        return repr(value.name)
    return repr(value.frame.name) if isinstance(value, Point | Ground) else repr(value)
