"""Replacing and removing components, and finding what an edit has left without its partner."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

import attrs
import sympy

from physfw.errors import ModelError, listed
from physfw.model.binding import Instance, bind
from physfw.model.component import Component, Part, PortLike, Scope
from physfw.model.composition import parts_of, placed_like, restated
from physfw.model.placement import View
from physfw.model.ports import AXES, Ground, Point, Port, Surface
from physfw.model.rewriting import expressions_in, names_in, rewritten
from physfw.model.symbols import Variable
from physfw.model.terms import Frame, Output
from physfw.model.vectors import Entries

T = TypeVar("T")
P = TypeVar("P", bound=Port)
ENDS = ("a", "b")  # the ports of a beam, a shaft or a rod


def names_of(part: Part) -> set[str]:
    """The names by which others can refer to a part: its variables and its frames."""
    frames = (term.full_name(part.name) for term in part.terms if isinstance(term, Frame))
    return {*part.variables(), *frames}


def replaced(
    instances: Sequence[Instance],
    old: Instance,
    component: Component,
    ports: Sequence[PortLike],
    ground: Ground,
    scope: Scope,
) -> list[Instance]:
    """The instances with a component in place of `old`, and attached to it as they were to that."""
    new = bind(component, ports or (old.ports if component.connects else ()), ground, scope)
    if not ports:
        new = placed_like(new, old.placements, parts_of(instances))
    _refuse_faults(old, [new])
    found = [new if instance is old else instance for instance in instances]
    parts = parts_of(found)
    handover = _Handover(old, new, parts)
    attached = {
        i: handover.of(each)
        for i, each in enumerate(found)
        if each is not new and each.part and handover.names & names_in([each.part, each.placements])
    }
    if lost := [found[i].component.name for i, each in attached.items() if each is None]:
        raise ModelError(
            f"{old.component.name!r} cannot be replaced while places between its ends are in use, "
            f"by {listed(lost)}. Remove those first, and add them again afterwards."
        )
    renewed = {i: restated(each, ground, parts) for i, each in attached.items() if each}
    _refuse_faults(old, renewed.values())
    return [renewed.get(i, instance) for i, instance in enumerate(found)]


def _refuse_faults(old: Instance, instances: Iterable[Instance]) -> None:
    """A faulty instance has lost its ports, so it must not get into the model by an edit."""
    if faults := [
        f"Replacing {old.component.name!r}, {type(each.component).__name__} "
        f"{each.component.name!r}: {problem.rstrip('.')}."
        for each in instances
        for problem in each.problems
    ]:
        raise ModelError(*faults)


def _at(component: Component) -> Callable[[Entries], Point] | None:
    """Its method `at`, if it has one as bodies and beams do. That of a joint is a field."""
    method = getattr(component, "at", None)
    return method if callable(method) else None


class _Handover:
    """Finds the ports and variables of a new component that stand for those of an old one."""

    def __init__(self, old: Instance, new: Instance, parts: Sequence[Part]) -> None:
        self.at = _at(new.component)
        self.names = set().union(*map(names_of, parts_of([old, new])))
        whole, *ends = zip(_offered(old), _offered(new), strict=True)
        self.ports = {
            a: b for a, b in (whole, *ends) if isinstance(a, Port) and isinstance(b, Port)
        }
        # What an inner variable of a mesh means depends on that mesh. A rigid body has none.
        has_mesh = _at(old.component) and not isinstance(old.component.port(), Point)
        self.symbols = {
            x: y
            for a, b in (ends if has_mesh else [whole])
            for x, y in zip(expressions_in(a), expressions_in(b), strict=False)
            if isinstance(x, Variable) and x.name in self.names and isinstance(b, type(a))
        }
        inner = _mesh_variables(old.part) if has_mesh and old.part else set()
        self.inner = inner - {symbol.name for symbol in self.symbols}
        self.views = [View(placement, parts) for placement in old.placements]

    def of(self, instance: Instance) -> Instance | None:
        """An instance that refers to the new component, or None if that has no such place."""
        depth, bare = len(instance.placements), attrs.evolve(instance, part=None, placements=())
        try:
            outer = [self._within(p, depth - 1 - i) for i, p in enumerate(instance.placements)]
            return attrs.evolve(self._within(bare, depth), part=instance.part, placements=(*outer,))
        except LookupError:
            return None

    def _within(self, item: T, depth: int) -> T:
        """Rewrite what is declared inside `depth` placements. The component may lie within more."""
        views = self.views[: max(len(self.views) - depth, 0)]

        def outward(port: P) -> P:
            for view in views:
                port = view.outward(port)
            return port

        ports = {outward(a): outward(b) for a, b in self.ports.items()}
        centres = [(a, b) for a, b in ports.items() if type(a) is type(b) is Point and a != b]

        def change(item: object) -> object | None:
            if isinstance(item, Port) and item in ports:
                return ports[item]
            if isinstance(item, Point) and item.frame.name in self.names and self.at:
                location = item.location
                for view in reversed(views):
                    location = view.placement.inward(location)
                point = outward(self.at(location))
                return point.surface(item.shape) if isinstance(item, Surface) else point
            if not isinstance(item, sympy.Basic):
                return None
            if names_in(item) & self.inner:
                raise LookupError
            law = item
            for before, after in centres:
                law = _recentred(law, before, after)
            return law.xreplace(self.symbols)

        return rewritten(item, change)


def _recentred(law: sympy.Basic, before: Point, after: Point) -> sympy.Basic:
    """A law in which each point of a body is the same, though the body's mass centre has moved.

    The coordinate of a point is known by its form, x + R d. Alone, x is that of the mass centre.
    """
    former = Point(after.frame, before.location, after.origin).position

    def recentred(terms: sympy.Expr) -> sympy.Expr:
        for axis, position in zip(AXES, former, strict=True):
            x, row = after.frame.part(axis), (after.frame.part(f"R{axis}{j}") for j in AXES)
            if any(terms.coeff(entry) != 0 for entry in row):
                terms += terms.coeff(x) * (position - x)
        return terms

    return law.replace(lambda part: part.is_Add, recentred)


def _offered(instance: Instance) -> list[object]:
    """Its port and its ends. A faulty component may have no ends to ask for."""
    component = instance.component
    return [component.port(), *(instance.part and getattr(component, end, None) for end in ENDS)]


def _mesh_variables(part: Part) -> set[str]:
    """All but the listed results of the whole and of its ends."""
    results = {
        f"{part.name}.{term.name}"
        for term in part.terms
        if isinstance(term, Output) and term.name.rpartition(".")[0] in ("", *ENDS)
    }
    return names_of(part) - results


def dangling(
    instances: Sequence[Instance], removed: Mapping[str, str], parameters: Collection[str]
) -> Iterator[str]:
    """A fault for each component that refers to what edits have taken away or moved.

    `removed` has the former owner of each name that an edit has taken away.
    """
    parts = parts_of(instances)
    present = {part.name for part in parts}
    faulty = {instance.component.name for instance in instances} - present
    gone = removed.keys() - set(parameters).union(*map(names_of, parts))
    origins = {
        term.full_name(part.name): term.position
        for part in parts
        for term in part.terms
        if isinstance(term, Frame) and term.full_name(part.name) in removed
    }
    for part in parts:
        label = f"{part.kind} {part.name!r}"
        missing = {removed[name]: name for name in sorted(gone & names_in(part), reverse=True)}
        for owner in sorted(missing.keys() - faulty):
            what = f"{owner!r}, which has been removed"
            if owner in present:
                what = f"{missing[owner]!r}, which the new {owner!r} does not have"
            yield f"{label} still refers to {what}; remove or replace {part.name!r} too."
        for port in (port for port in part.ports if isinstance(port, Point)):
            if origins.get(port.frame.name, port.origin) != port.origin:
                yield (
                    f"{label} is attached to an earlier {port.frame.name!r}, which lay elsewhere; "
                    "take its port from a new handle, as m[name] gives."
                )
