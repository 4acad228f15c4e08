"""Checks that need the whole model: names, the kinds of junctions, and dimensions."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy
from networkx.utils import UnionFind

from physfw.errors import unknown
from physfw.model.binding import Claim, Entry
from physfw.model.dimensions import Dimensions
from physfw.model.fields import Unit, entries
from physfw.model.ports import Axis, Ground
from physfw.model.signals import Lookup
from physfw.model.symbols import GRAVITY, Constant, t
from physfw.model.terms import Output, Require, State
from physfw.model.unit_lint import doubled_zero, lost_turns
from physfw.model.units import check_unit, dimension


class Review:
    """Reads a model once. It leaves `problems`, and the SI `units` of all that has a name."""

    def __init__(
        self, model: int, found: Sequence[Entry], parameters: Mapping[str, str | None]
    ) -> None:
        self.model = model
        self.parameters = parameters
        self.units: dict[str, str | None] = dict(parameters)
        self.dimensions = Dimensions(self.units, parameters)
        self.problems: list[str] = []
        self.faulty = tuple(f"{e.component.name}." for e in found if e.part is None)
        kinds = self._kinds(found)
        for entry, kind in zip(found, kinds, strict=True):
            for name, unit in entry.part.variables().items() if entry.part else ():
                self.units[name] = _unit(unit, kind)
        for entry, kind in zip(found, kinds, strict=True):
            faults = [*entry.problems, *(f for c in entry.claims for f in self._claim(c, kind))]
            faults += self._terms(entry) if entry.part and not faults else []
            label = f"{type(entry.component).__name__} {entry.component.name!r}"
            self.problems += [
                f"{label}: {fault.rstrip('.')}{'' if fault[-1] == '?' else '.'}" for fault in faults
            ]

    def _kinds(self, found: Sequence[Entry]) -> list[str | None]:
        """Whether each entry is on a line or a shaft. Junctions take after their neighbours."""
        groups = UnionFind()
        for i, entry in enumerate(found):
            connects = entry.component.connects
            ports = (entry.part.ports or (entry.part.port,)) if entry.part else ()
            hints = [{"point": "line"}.get(k, k) for k in connects if k != "point"]
            members: list[Any] = [
                p.x
                if isinstance(p, Axis) and p.kind is None
                else str(p.kind).replace("point", "line")
                for p in (ports[1:] if entry.component.mixes else ports)
                if p is not None and not isinstance(p, Ground) and (p.kind or isinstance(p, Axis))
            ]
            if len(hints) == 1 and not any(isinstance(member, str) for member in members):
                members += hints
            for member in members:
                if {groups[i], groups[member]} == {groups["line"], groups["shaft"]}:
                    self.problems.append(
                        f"{entry.component.name!r} joins a line to a shaft through a junction; "
                        "couple them by a Gear."
                    )
                else:
                    groups.union(i, member)
        for i, entry in enumerate(found):
            for claim in entry.claims:
                if isinstance(claim.spec.unit, tuple) and groups[i] not in (
                    groups["line"],
                    groups["shaft"],
                ):
                    stated = getattr(claim.value, "unit", None) or self.units.get(str(claim.value))
                    if stated:
                        on_shaft = dimension(stated) == dimension(claim.spec.unit[1])
                        groups.union(i, "shaft" if on_shaft else "line")
        names = {groups[kind]: kind for kind in ("line", "shaft")}
        return [names.get(groups[i]) for i in range(len(found))]

    def _claim(self, claim: Claim, kind: str | None) -> Iterator[str]:
        expected = _unit(claim.spec.unit, kind)
        for value in entries(claim.value):
            if value.is_Number:
                continue
            if strangers := list(self._strangers(value)):
                yield from (f"field {claim.field!r}: {problem}" for problem in strangers)
                continue
            moving = sorted(s.name for s in value.free_symbols if s.name not in self.parameters)
            if claim.spec.fixed and moving:
                yield f"field {claim.field!r} depends on {moving[0]}; use parameters only"
            for slip in (
                lost_turns(value, expected, self._stated),
                doubled_zero(value, expected, self._stated),
            ):
                if slip:
                    yield f"field {claim.field!r}: {slip}"
            if value.is_Symbol and not moving and self.units[value.name] is None:
                self.units[value.name] = expected  # a plain parameter takes the unit of its use
            try:
                check_unit(self.dimensions.unit(value), expected)
            except ValueError as error:
                if self._has_plain_coefficients(value):
                    continue
                yield f"field {claim.field!r} cannot be {value}: {error}. Correct the units"

    def _stated(self, atom: Any) -> str | None:
        """The unit in which a parameter or a constant was given."""
        return self.parameters.get(atom.name) if atom.is_Symbol else getattr(atom, "unit", None)

    def _has_plain_coefficients(self, value: Any) -> bool:
        """Whether a law such as -x - x**3 states no unit, so that its ones may be SI too."""
        stated = any(self.parameters.get(symbol.name) for symbol in value.free_symbols)
        return not (stated or value.has(Constant, Lookup)) and value.has(
            sympy.Mul, sympy.Pow, sympy.Function
        )

    def _strangers(self, value: Any) -> Iterator[str]:
        for symbol in sorted(value.free_symbols - {t, *GRAVITY}, key=str):
            if getattr(symbol, "model", self.model) != self.model:
                yield f"{symbol.name!r} belongs to another model; declare it in this one"
            elif symbol.name == "t":
                yield "this 't' is a plain symbol; use pf.t for time"
            elif symbol.name not in self.units and not symbol.name.startswith(self.faulty):
                yield unknown("parameter or variable", symbol.name, self.units)

    def _terms(self, entry: Entry) -> Iterator[str]:
        assert entry.part is not None
        for term in entry.part.terms:
            if (
                isinstance(term, Require)
                and getattr(term.value, "is_Number", True)
                and term.value < 0
            ):
                yield term.otherwise
            if isinstance(term, Output | State) and not term.name and not term.unit:
                unit = None
                with contextlib.suppress(ValueError):
                    unit = self.dimensions.unit(entry.claims[0].value)  # of m.output or m.integral
                self.units[entry.part.name] = unit and (
                    unit if isinstance(term, Output) else f"{unit} s"
                )


def _unit(unit: Unit, kind: str | None) -> str | None:
    if isinstance(unit, tuple):
        return {"line": unit[0], "shaft": unit[1]}.get(kind or "")
    return unit
