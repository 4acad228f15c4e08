"""Dimensional consistency of the laws that components state."""

from collections.abc import Iterator, Sized

import attrs
import sympy

from physfw.errors import ModelError
from physfw.model import terms
from physfw.model.binding import Instance
from physfw.model.dimensions import Dimensions
from physfw.model.fields import Unit
from physfw.model.model import Model
from physfw.model.ports import Point, Port
from physfw.model.symbols import Variable
from physfw.model.types import Expression
from physfw.model.units import dimension, si_unit
from physfw.testing.checks import InvariantError, NotApplicable

Units = dict[str, str | None]
_HALVES = {sympy.Float(0.5): sympy.S.Half, sympy.Float(-0.5): -sympy.S.Half}


def check_dimensions(model: Model) -> None:
    """Each energy is in joules, each power in watts, and each result in the unit that it declares.

    Compiling checks the values given to fields. This checks what components make of their fields.
    A product with a number other than a small fraction is passed over: it may carry any unit.

    Parameters
    ----------
    model : Model

    Raises
    ------
    InvariantError
        If a dimension is wrong.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> spring = m.add(pf.Spring("spring", "30 N/m"), m.add(pf.Mass("mass", "1 kg")))
    >>> testing.check_dimensions(m)
    """
    if not isinstance(model, Model):
        raise NotApplicable("it takes the Model, and not a compiled System, to read its components")
    units = dict(model.declaration().units)
    dimensions = Dimensions(units, (), fractions_are_pure=True)
    for instance in model._instances:
        for what, law, unit in _laws(instance, units):
            try:
                found = dimensions.of(sympy.sympify(law).xreplace(_HALVES))
                if unit and found and found != dimension(unit):
                    raise ValueError(f"it is in {si_unit(found)}, not {unit}")
            except ValueError as error:
                label = f"{type(instance.component).__name__} {instance.component.name!r}"
                raise InvariantError(f"The {what} of {label} is inconsistent: {error}.") from None


def _restated(instance: Instance, units: Units) -> list[object]:
    """A component's terms with symbols for its fields and points, whose units go into `units`."""
    assert instance.part is not None
    name, ports = instance.part.name, instance.part.ports
    if any(isinstance(port, Point) and type(port) is not Point for port in ports):
        return []  # its place is interpolated with plain numbers
    kinds = {port.kind for port in ports} & {"line", "shaft", "point"}

    def symbol(label: str, unit: Unit) -> Variable:
        if isinstance(unit, tuple):  # one on a line and another on a shaft
            unit = unit["shaft" in kinds] if len(kinds) == 1 else None
        units[f"{name}:{label}"] = unit
        return Variable(f"{name}:{label}", 0)

    def vector(label: str, like: Sized, unit: Unit = "m") -> tuple[Variable, ...]:
        return tuple(symbol(label + axis, unit) for axis in "xyz"[: len(like)])

    def symbolic(end: str, port: Port) -> Port:
        if not isinstance(port, Point):
            return port
        origin = port.origin and vector(f"{end}0", port.origin)
        return attrs.evolve(port, location=vector(end, port.location), origin=origin)

    fields: dict[str, sympy.Expr] = {}
    for given in instance.values:
        if not isinstance(given.value, tuple):
            if given.spec.shape in ("scalar", "scalar or vector"):
                fields[given.field] = symbol(given.field, given.spec.unit)
        elif ports and "vector" in given.spec.shape and given.spec.unit:
            fields[given.field] = vector(given.field, given.value, given.spec.unit)
    try:
        return list(attrs.evolve(instance.component, **fields).terms(*map(symbolic, "ab", ports)))
    except (TypeError, ModelError):  # it needs some field as a number
        return []


def _laws(instance: Instance, units: Units) -> Iterator[tuple[str, Expression, str | None]]:
    """The laws of a component, each with what it is and the unit that it should have."""
    name = instance.component.name
    for term in _restated(instance, units):
        if isinstance(term, terms.Kinetic | terms.Potential):
            yield "energy", term.energy, "J"
        elif isinstance(term, terms.Source | terms.Loss | terms.Stick):
            force = term.limit if isinstance(term, terms.Stick) else term.force
            if not sympy.sympify(force).is_number:
                yield "power", force * term.velocity, "W"
        elif isinstance(term, terms.State) and term.name and units[f"{name}.{term.name}"]:
            yield f"rate of {term.name!r}", term.rate, f"({units[f'{name}.{term.name}']})/s"
        elif isinstance(term, terms.Branch | terms.OneWay):
            yield "law", term.law if isinstance(term, terms.Branch) else term.gap, None
        elif isinstance(term, terms.Capacitance | terms.Inductance):
            _, unit = (term.domain.across, term.domain.through)[isinstance(term, terms.Capacitance)]
            yield "content", term.content, f"({unit}) s"
            yield "rest", term.rest, unit
        elif isinstance(term, terms.Reset):
            yield from ((f"new value of {x}", new, units.get(str(x))) for x, new in term.values)
        elif isinstance(term, terms.Flow):
            yield "heat flow", term.power, "W"
        elif isinstance(term, terms.Output) and term.name:
            yield f"result {term.name!r}", term.value, units[f"{name}.{term.name}"]
