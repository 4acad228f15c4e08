"""Checks that need the whole model: names, the kinds of junctions, and dimensions."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

import sympy
from networkx.utils import UnionFind

from physfw.errors import unknown
from physfw.model.binding import FieldValue, Instance
from physfw.model.dimensions import PURE
from physfw.model.fields import Unit, entries, plain
from physfw.model.ports import Axis, Point, Thermal
from physfw.model.signals import Lookup
from physfw.model.symbols import GRAVITY, Constant, t
from physfw.model.terms import Output, Require, Reset, State, Store, Watch
from physfw.model.unit_checks import UnitChecks, Usage
from physfw.model.units import Measured, check_unit, dimension, si_unit

_KELVIN = ("K", "kelvin", "degK", "°K")


class Validator:
    """Checks a model on construction, and then holds the findings.

    `problems` has a sentence for each fault, and `units` the SI unit of each parameter and
    variable. `faulty` has the prefixes of the components that could not state their terms.
    `given` are the values that `include` gave to the parameters of other models.
    """

    def __init__(
        self,
        model: int,
        instances: Sequence[Instance],
        parameters: Mapping[str, Measured],
        given: Sequence[Usage],
    ) -> None:
        self.model = model
        self.parameters = {name: unit for name, (_, unit) in parameters.items()}
        self.units: dict[str, str | None] = dict(self.parameters)
        self.checks = UnitChecks(self.units, {name: n for name, (n, _) in parameters.items()})
        self.problems: list[str] = []
        self.faulty = tuple(f"{i.component.name}." for i in instances if i.part is None)
        kinds = self._kinds(instances)
        for instance, kind in zip(instances, kinds, strict=True):
            for name, unit in instance.part.variables().items() if instance.part else ():
                self.units[name] = _unit(unit, kind)
        for instance in instances:
            self._note_samples(instance)
            self._note_temperatures(instance)
        self.checks.decide_results()
        for instance, kind in zip(instances, kinds, strict=True):
            label = f"{type(instance.component).__name__} {instance.component.name!r}"
            faults = [
                f for value in instance.values for f in self._field_faults(label, value, kind)
            ]
            own = instance.problems if faults or instance.problems else self._term_faults(instance)
            self._note([*(f"{label}: {fault}" for fault in own), *faults])
        for usage in given:
            self._note(self._usage_faults(usage))
        if not self.problems:
            self.checks.decide_temperatures()

    def _note(self, faults: Iterable[str]) -> None:
        self.problems += [f"{fault.rstrip('.')}{'.' * (fault[-1] != '?')}" for fault in faults]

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

    def _field_faults(self, owner: str, given: FieldValue, kind: str | None) -> Iterator[str]:
        expected, label = _unit(given.spec.unit, kind), f"{owner}: field {given.field!r}"
        for value in entries(given.value):
            if not value.is_Number:
                yield from self._usage_faults(Usage(label, value, expected), given.spec.fixed)

    def _usage_faults(self, usage: Usage, fixed: bool = False) -> Iterator[str]:
        value = usage.value
        if faults := list(self._unknown_symbols(value)):
            yield from (f"{usage.label}: {fault}" for fault in faults)
            return
        self.checks.usages.append(usage)
        moving = sorted(s.name for s in value.free_symbols if s.name not in self.parameters)
        if fixed and moving:
            yield f"{usage.label} depends on {moving[0]}; use parameters only"
        if value.is_Symbol and not moving and self.units[value.name] is None:
            self.units[value.name] = usage.unit and str(usage.unit)  # it takes the unit of its use
        faults = list(self.checks.faults(usage))
        conditions = [Usage(usage.label, c, None) for c in sorted(value.atoms(sympy.Rel), key=str)]
        strict = (u for u in (usage, *conditions) if not self._has_plain_coefficients(u.value))
        yield from faults or islice(filter(None, map(self.checks.dimension_fault, strict)), 1)

    def _note_samples(self, instance: Instance) -> None:
        """Give a variable without a unit that of the field, or the variable, that it is set to."""
        laws = {plain(law): law for each in instance.values for law in entries(each.value)}
        stated = instance.part.terms if instance.part else ()
        for x, value in (pair for r in stated if isinstance(r, Reset) for pair in r.values):
            law = laws.get(value, value if value.is_Symbol else None)
            unstated = x.is_Symbol and self.units.get(x.name, "") is None
            if unstated and law is not None and not self._has_plain_coefficients(law):
                with contextlib.suppress(ValueError):  # the field's own check reports that
                    self.units[x.name] = self.checks.unit(law)
                if self.units[x.name] == "K" and x not in law.free_symbols:
                    self.checks.definitions[x.name] = law

    def _note_temperatures(self, instance: Instance) -> None:
        """Note which variables are declared as temperatures, and how the others are defined."""
        if (part := instance.part) is None:
            return
        offered = part.port.T.free_symbols if isinstance(part.port, Thermal) else ()
        for term in (term for term in part.terms if isinstance(term, Output | State | Store)):
            name = f"{part.name}.{term.name}" if term.name else part.name
            if str(term.unit).startswith("delta_"):
                self.checks.absolute[name] = False
            elif term.name and term.unit not in _KELVIN:
                continue
            elif isinstance(term, Store) or name in (symbol.name for symbol in offered):
                self.checks.absolute[name] = True
            elif isinstance(term, Output):
                law = term.value if term.name else instance.values[0].value
                self.checks.definitions[name] = sympy.sympify(law)
            elif term.initial != 0:
                self.checks.absolute[name] = True
            elif not self.checks.temperatures.is_absolute(sympy.sympify(term.rate)):
                self.checks.absolute[name] = False  # the integral of a rate, from zero, is a change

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
        """The requirements that plain numbers break, and the faults of the model's own outputs."""
        for term in instance.part.terms if instance.part else ():
            if isinstance(term, Require):
                if getattr(term.value, "is_Number", True) and term.value < 0:
                    yield term.otherwise
            elif isinstance(term, Watch) and len(instance.values) == 1:
                for value in entries(instance.values[0].value):
                    yield from filter(None, [self.checks.temperatures.unbalanced(value)])
            elif isinstance(term, Output | State) and not term.name:
                yield from self._output_faults(instance, isinstance(term, State))

    def _output_faults(self, instance: Instance, integrated: bool) -> Iterator[str]:
        """Infer the unit of an output or an integral, or check the one that it states."""
        name, (value,) = instance.component.name, entries(instance.values[0].value)
        stated, found = self.units[name], None
        try:
            found = self.checks.unit(value)
        except ValueError as error:  # in a law such as x**2 + v**2, each unwritten 1 has a unit
            if all(term.is_Symbol or (-term).is_Symbol for term in sympy.Add.make_args(value)):
                yield f"{error}. Correct the units"
                return
        self.units[name] = stated or (_integrated(found) if found and integrated else found)
        if self.units[name] == "K" and not integrated:
            yield from filter(None, [self.checks.temperatures.added(value)])
        for term in sympy.Add.make_args(value) if stated else ():
            try:
                unit = self._unit_of_term(term)
                check_unit(_integrated(unit) if unit and integrated else unit, stated)
            except ValueError as error:
                yield (
                    f"its unit is not that of {'the integral of ' * integrated}{term}: {error}. "
                    "Correct it, or give a missing factor its unit with pf.quantity"
                )
                return

    def _unit_of_term(self, term: sympy.Expr) -> str | None:
        """The unit of a term of an output, where a ratio or an angle is a pure number."""
        with contextlib.suppress(ValueError):  # a law with plain coefficients
            if term.has(sympy.Function):
                return self.checks.unit(term)
            if term == t or term.free_symbols > {t}:  # in a field, t**2 is a signal of any unit
                term = term.xreplace({t: Constant(1.0, "s")})
            is_pure = self.checks.dimensions.of(term) == PURE
            return self.checks.unit(term) or ("1" if is_pure else None)
        return None


def validated(
    model: int,
    instances: Sequence[Instance],
    parameters: Mapping[str, Sequence[Measured]],
    given: Sequence[Usage],
) -> Validator:
    """The findings, with a parameter such as "10 lb" read in the likeliest way that passes."""
    chosen = {name: found[0] for name, found in parameters.items()}
    best = Validator(model, instances, chosen, given)
    for name, found in parameters.items():
        for other in found[1:] if best.problems else ():
            tried = Validator(model, instances, chosen | {name: other}, given)
            if len(tried.problems) < len(best.problems):
                best, chosen[name] = tried, other
    return best


def _integrated(unit: str) -> str:
    """The unit of an integral over time."""
    if unit in ("rad/s", "rad/s^2"):
        return {"rad/s": "rad", "rad/s^2": "rad/s"}[unit]
    is_product = "/" not in unit and "s^" not in unit and unit not in ("1", "Hz")
    return f"{unit} s" if is_product else si_unit(dimension(f"({unit}) s"))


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
