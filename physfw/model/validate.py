"""Checks that need the whole model: names, the kinds of junctions, and dimensions."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence

import sympy
from networkx.utils import UnionFind

from physfw.errors import unknown
from physfw.model.binding import FieldValue, Instance
from physfw.model.dimensions import Dimensions
from physfw.model.fields import Unit, entries
from physfw.model.ports import Axis, Point, Thermal
from physfw.model.signals import Lookup
from physfw.model.symbols import GRAVITY, Constant, t
from physfw.model.terms import Output, Require, State
from physfw.model.unit_lint import added_temperatures, missing_two_pi
from physfw.model.units import check_unit, dimension


class Validator:
    """Checks a model on construction, and then holds the findings.

    `problems` has a sentence for each fault, and `units` the SI unit of each parameter and
    variable. `faulty` has the prefixes of the components that could not state their terms.
    """

    def __init__(
        self, model: int, instances: Sequence[Instance], parameters: Mapping[str, str | None]
    ) -> None:
        self.model = model
        self.parameters = parameters
        self.units: dict[str, str | None] = dict(parameters)
        self.dimensions = Dimensions(self.units, parameters)
        self.problems: list[str] = []
        self.faulty = tuple(f"{i.component.name}." for i in instances if i.part is None)
        kinds = self._kinds(instances)
        for instance, kind in zip(instances, kinds, strict=True):
            for name, unit in instance.part.variables().items() if instance.part else ():
                self.units[name] = _unit(unit, kind)
        for instance, kind in zip(instances, kinds, strict=True):
            faults = [f for value in instance.values for f in self._field_faults(value, kind)]
            label = f"{type(instance.component).__name__} {instance.component.name!r}"
            for fault in [*instance.problems, *faults] or self._term_faults(instance):
                self.problems.append(f"{label}: {fault.rstrip('.')}{'.' * (fault[-1] != '?')}")

    def _kinds(self, instances: Sequence[Instance]) -> list[str | None]:
        """Whether each instance is on a "line" or a "shaft", which decides the units of its fields.

        A junction has no kind of its own. So instances that share junctions form a group, which
        takes the kind of a port in it or, failing that, the kind that a field's unit implies.
        """
        groups = UnionFind()
        for i, instance in enumerate(instances):
            for member in _kind_sources(instance):
                if {groups[i], groups[member]} == {groups["line"], groups["shaft"]}:
                    self.problems.append(
                        f"{instance.component.name!r} joins a line to a shaft through a junction; "
                        "couple them by a Gear."
                    )
                else:
                    groups.union(i, member)
        for i, instance in enumerate(instances):
            for value in instance.values:
                decided = groups[i] in (groups["line"], groups["shaft"])
                if isinstance(value.spec.unit, tuple) and not decided:
                    stated = getattr(value.value, "unit", None) or self.units.get(str(value.value))
                    if stated:
                        on_shaft = dimension(stated) == dimension(value.spec.unit[1])
                        groups.union(i, "shaft" if on_shaft else "line")
        names = {groups[kind]: kind for kind in ("line", "shaft")}
        return [names.get(groups[i]) for i in range(len(instances))]

    def _field_faults(self, given: FieldValue, kind: str | None) -> Iterator[str]:
        expected, label = _unit(given.spec.unit, kind), f"field {given.field!r}"
        for value in entries(given.value):
            if value.is_Number:
                continue
            if faults := list(self._unknown_symbols(value)):
                yield from (f"{label}: {fault}" for fault in faults)
                continue
            moving = sorted(s.name for s in value.free_symbols if s.name not in self.parameters)
            if given.spec.fixed and moving:
                yield f"{label} depends on {moving[0]}; use parameters only"
            for lint in (missing_two_pi, added_temperatures):
                if fault := lint(value, expected, self._stated_unit):
                    yield f"{label}: {fault}"
            if value.is_Symbol and not moving and self.units[value.name] is None:
                self.units[value.name] = expected  # a plain parameter takes the unit of its use
            try:
                check_unit(self.dimensions.unit(value), expected)
            except ValueError as error:
                if not self._has_plain_coefficients(value):
                    yield f"{label} cannot be {value}: {error}. Correct the units"

    def _stated_unit(self, atom: sympy.Expr) -> str | None:
        """The unit in which a parameter or a constant was given."""
        return self.parameters.get(atom.name) if atom.is_Symbol else getattr(atom, "unit", None)

    def _has_plain_coefficients(self, value: sympy.Expr) -> bool:
        """Whether a law states no unit at all. In -x - x**3, each unwritten 1 may carry a unit."""
        stated = any(self.parameters.get(symbol.name) for symbol in value.free_symbols)
        has_coefficients = value.has(sympy.Mul, sympy.Pow, sympy.Function)
        return has_coefficients and not (stated or value.has(Constant, Lookup))

    def _unknown_symbols(self, value: sympy.Expr) -> Iterator[str]:
        for symbol in sorted(value.free_symbols - {t, *GRAVITY}, key=str):
            if getattr(symbol, "model", self.model) != self.model:
                yield f"{symbol.name!r} belongs to another model; declare it in this one"
            elif symbol.name == "t":
                yield "this 't' is a plain symbol; use pf.t for time"
            elif symbol.name not in self.units and not symbol.name.startswith(self.faulty):
                yield unknown("parameter or variable", symbol.name, self.units)

    def _term_faults(self, instance: Instance) -> Iterator[str]:
        """The requirements that plain numbers break. It also infers the units of model outputs."""
        for term in instance.part.terms if instance.part else ():
            if isinstance(term, Require):
                if getattr(term.value, "is_Number", True) and term.value < 0:
                    yield term.otherwise
            elif isinstance(term, Output | State) and not term.name and not term.unit:
                with contextlib.suppress(ValueError):  # then its unit stays unknown
                    if unit := self.dimensions.unit(instance.values[0].value):
                        integrated = isinstance(term, State)
                        self.units[instance.component.name] = f"{unit} s" if integrated else unit


def _kind_sources(instance: Instance) -> list[str | sympy.Expr]:
    """What an instance takes its kind from: kinds by name, and the coordinates of junctions."""
    part, component = instance.part, instance.component
    ports = (part.ports or (part.port,)) if part else ()
    sources: list[str | sympy.Expr] = []
    for port in ports[1:] if component.mixes else ports:  # a gear takes the kind of b
        if isinstance(port, Axis):
            sources.append(port.kind or port.x)
        elif isinstance(port, Point | Thermal):
            sources.append("line" if isinstance(port, Point) else port.kind)
    allowed = [kind for kind in component.connects if kind != "point"]
    if len(allowed) == 1 and not any(isinstance(source, str) for source in sources):
        sources += allowed
    return sources


def _unit(unit: Unit, kind: str | None) -> str | None:
    if isinstance(unit, tuple):
        return {"line": unit[0], "shaft": unit[1]}.get(kind or "")
    return unit
