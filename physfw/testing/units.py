"""Dimensional consistency of the laws that components state."""

from collections.abc import Iterator
from typing import Any

import attrs
import sympy

from physfw.errors import ModelError
from physfw.model import terms
from physfw.model.binding import Entry
from physfw.model.dimensions import Dimensions
from physfw.model.model import Model
from physfw.model.symbols import Variable
from physfw.model.units import dimension, si_unit
from physfw.testing.checks import InvariantError, NotApplicable


def check_dimensions(model: Model) -> None:
    """Each energy is in joules, each power in watts, and each result in the unit that it declares.

    Compiling checks the values given to fields. This checks what components make of their fields.
    A law that holds a decimal number is passed over, as that number may carry any unit.
    """
    if not isinstance(model, Model):
        raise NotApplicable("it takes the Model, and not a compiled System, to read its components")
    units = dict(model.declaration().units)
    dimensions = Dimensions(units, (), fractions_are_pure=True)
    for entry in model._entries:
        for what, law, unit in _laws(entry, units):
            try:
                found = dimensions.of(sympy.sympify(law))
                if unit and found and found != dimension(unit):
                    raise ValueError(f"it is in {si_unit(found)}, not {unit}")
            except ValueError as error:
                label = f"{type(entry.component).__name__} {entry.component.name!r}"
                raise InvariantError(f"The {what} of {label} is inconsistent: {error}.") from None


def _laws(entry: Entry, units: dict[str, str | None]) -> Iterator[tuple[str, Any, str | None]]:
    """The laws of a component whose fields are symbols with the units that they declare."""
    assert entry.part is not None
    name, ports, fields = entry.part.name, entry.part.ports, {}
    kinds = {port.kind for port in ports} & {"line", "shaft"}
    for claim in entry.claims:
        if claim.spec.shape in ("scalar", "scalar or vector") and not isinstance(
            claim.value, tuple
        ):
            unit = claim.spec.unit
            if isinstance(unit, tuple):
                unit = unit["shaft" in kinds] if len(kinds) == 1 else None
            fields[claim.field] = Variable(f"{name}:{claim.field}", 0)
            units[fields[claim.field].name] = unit
    if "point" in {port.kind for port in ports}:
        return  # the places of points are plain numbers
    changes: dict[str, Any] = dict(fields)
    try:
        stated = list(attrs.evolve(entry.component, **changes).terms(*ports))
    except (TypeError, ModelError):  # it needs some field as a number
        return
    for term in stated:
        if isinstance(term, terms.Kinetic | terms.Potential):
            yield "energy", term.energy, "J"
        elif isinstance(term, terms.Source | terms.Loss):
            yield "power", term.force * term.velocity, "W"
        elif isinstance(term, terms.Flow):
            yield "heat flow", term.power, "W"
        elif isinstance(term, terms.Output) and term.name:
            yield f"result {term.name!r}", term.value, units[f"{name}.{term.name}"]
