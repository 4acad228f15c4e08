"""Dimensional consistency of the laws that components state."""

from collections.abc import Iterator
from typing import Any

import attrs
import sympy

from physfw.errors import ModelError
from physfw.model import terms
from physfw.model.binding import Instance
from physfw.model.dimensions import Dimensions
from physfw.model.model import Model
from physfw.model.ports import Point
from physfw.model.symbols import Variable
from physfw.model.units import dimension, si_unit
from physfw.testing.checks import InvariantError, NotApplicable

_HALVES = {sympy.Float(0.5): sympy.S.Half, sympy.Float(-0.5): -sympy.S.Half}


def check_dimensions(model: Model) -> None:
    """Each energy is in joules, each power in watts, and each result in the unit that it declares.

    Compiling checks the values given to fields. This checks what components make of their fields.
    A product with a number other than a small fraction is passed over: it may carry any unit.
    """
    if not isinstance(model, Model):
        raise NotApplicable("it takes the Model, and not a compiled System, to read its components")
    units = dict(model.declaration().units)
    dimensions = Dimensions(units, (), fractions_are_pure=True)
    for entry in model._instances:
        for what, law, unit in _laws(entry, units):
            try:
                found = dimensions.of(sympy.sympify(law).xreplace(_HALVES))
                if unit and found and found != dimension(unit):
                    raise ValueError(f"it is in {si_unit(found)}, not {unit}")
            except ValueError as error:
                label = f"{type(entry.component).__name__} {entry.component.name!r}"
                raise InvariantError(f"The {what} of {label} is inconsistent: {error}.") from None


def _laws(entry: Instance, units: dict[str, str | None]) -> Iterator[tuple[str, Any, str | None]]:
    """The laws of a component whose fields are symbols with the units that they declare."""
    assert entry.part is not None
    name, ports, fields = entry.part.name, entry.part.ports, {}
    kinds = {port.kind for port in ports} & {"line", "shaft", "point"}

    def symbols(label: str, vector: Any, unit: Any = "m") -> Any:
        made = tuple(Variable(f"{name}:{label}{axis}", 0) for axis in "xyz")
        units.update((symbol.name, unit) for symbol in made)
        return vector and made[: len(vector)]

    ports = tuple(
        attrs.evolve(p, location=symbols(end, p.location), origin=symbols(f"{end}0", p.origin))
        if type(p) is Point
        else p
        for end, p in zip("ab", ports, strict=False)
    )
    for given in entry.values:
        if given.spec.shape in ("scalar", "scalar or vector") and not isinstance(
            given.value, tuple
        ):
            unit = given.spec.unit
            if isinstance(unit, tuple):
                unit = unit["shaft" in kinds] if len(kinds) == 1 else None
            fields[given.field] = Variable(f"{name}:{given.field}", 0)
            units[fields[given.field].name] = unit
        elif ports and "vector" in given.spec.shape and given.spec.unit:
            fields[given.field] = symbols(given.field, given.value, given.spec.unit)
    if any(isinstance(p, Point) and type(p) is not Point for p in ports):
        return  # its place is interpolated with plain numbers
    changes: dict[str, Any] = dict(fields)
    try:
        stated = list(attrs.evolve(entry.component, **changes).terms(*ports))
    except (TypeError, ModelError):  # it needs some field as a number
        return
    for term in stated:
        if isinstance(term, terms.Kinetic | terms.Potential):
            yield "energy", term.energy, "J"
        elif isinstance(term, terms.Source | terms.Loss | terms.Stick):
            force = term.limit if isinstance(term, terms.Stick) else term.force
            if not sympy.sympify(force).is_number:
                yield "power", force * term.velocity, "W"
        elif isinstance(term, terms.State) and term.name and units[f"{name}.{term.name}"]:
            yield f"rate of {term.name!r}", term.rate, f"({units[f'{name}.{term.name}']})/s"
        elif isinstance(term, terms.Flow):
            yield "heat flow", term.power, "W"
        elif isinstance(term, terms.Output) and term.name:
            yield f"result {term.name!r}", term.value, units[f"{name}.{term.name}"]
