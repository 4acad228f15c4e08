"""Including one model in another: new names, a placement, and another ground."""

import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import attrs
import sympy

from physfw.errors import ModelError
from physfw.model import arguments
from physfw.model.binding import FieldValue, Instance, as_port, bind
from physfw.model.component import Component, Handle, Part, PortLike
from physfw.model.fields import Converted, entries, expression, plain
from physfw.model.placement import Placement, View
from physfw.model.ports import Ground, Point, Port, padded
from physfw.model.rewriting import expressions_in, rewritten, with_rewritten_fields
from physfw.model.rotations import RotationLike, rotation_matrix
from physfw.model.symbols import Variable
from physfw.model.terms import Frame
from physfw.model.types import Dynamic, Vector
from physfw.model.unit_checks import Usage
from physfw.model.vectors import applied, minus, squared

T = TypeVar("T")

# In m/s^2. A difference below it is the rounding of a turn or of a change of units.
SAME_GRAVITY = 1e-9


@attrs.frozen
class Renaming:
    """Copies instances, and all that they hold, from the model `old` to `new` under a prefix.

    `swaps` maps the old symbols to their replacements, and grows as more of them are met.
    """

    prefix: str
    old: int
    new: int
    swaps: dict[Variable, sympy.Expr]

    def __call__(self, item: T) -> T:
        return rewritten(item, self._renamed)

    def _renamed(self, item: object) -> object | None:
        if isinstance(item, sympy.Basic):
            return item.xreplace({old: plain(new) for old, new in self._swaps_for(item).items()})
        if isinstance(item, FieldValue | Usage):  # these keep their units, to be checked
            return rewritten(item, self._with_units)
        if not isinstance(item, Component | Part):
            return None
        given = {"name": f"{self.prefix}.{item.name}"}
        owner = {"model": self.new} if isinstance(item, Component) else {}
        return with_rewritten_fields(item, self._renamed, **given, **owner)

    def _with_units(self, item: object) -> sympy.Basic | None:
        return item.xreplace(self._swaps_for(item)) if isinstance(item, sympy.Basic) else None

    def _swaps_for(self, expression: sympy.Basic) -> dict[Variable, sympy.Expr]:
        own = [symbol for symbol in expression.atoms(Variable) if symbol.model == self.old]
        for symbol in own:
            self.swaps.setdefault(symbol, Variable(f"{self.prefix}.{symbol.name}", self.new))
        return {symbol: self.swaps[symbol] for symbol in own}


def parts_of(instances: Iterable[Instance]) -> list[Part]:
    """The parts of those that have one."""
    return [instance.part for instance in instances if instance.part]


def placed(instance: Instance, view: View) -> Instance:
    """An instance with one more placement. If that cannot be, it is one of its problems."""
    instance = attrs.evolve(instance, placements=(*instance.placements, view.placement))
    try:
        return attrs.evolve(instance, part=instance.part and view.placed(instance.part))
    except ModelError as error:
        return attrs.evolve(instance, part=None, problems=error.problems)


def placed_like(
    instance: Instance, placements: Sequence[Placement], parts: Iterable[Part]
) -> Instance:
    """A new instance in a sub-assembly that has been placed."""
    others = [part for part in parts if part.name != instance.component.name]
    for placement in placements:
        instance = placed(instance, View(placement, [*others, *parts_of([instance])]))
    return instance


def restated(instance: Instance, ground: Ground, parts: Iterable[Part]) -> Instance:
    """An instance whose terms are stated anew, after a change of its fields, ports or carrier."""
    if instance.part is None:  # its faults stand
        return instance
    new = bind(instance.component, instance.ports, ground)
    return placed_like(attrs.evolve(new, values=instance.values), instance.placements, parts)


@attrs.frozen
class Mounting:
    """Where `Model.include` is asked to put the sub-assembly `assembly`, as the user gave it."""

    assembly: Variable
    position: Vector | None
    rotation: "RotationLike | None"
    ground: PortLike | None

    def usages(self) -> Iterator[Usage]:
        """The entries of its position and rotation, for the checks of units."""
        for name, value in self._pose().items():
            unit = "m" if name == "position" else "1" if isinstance(value, tuple) else "rad"
            label = f"include {self.assembly.name!r}, {name}"
            yield from (
                Usage(label, entry, unit) for entry in entries(value) if not entry.is_Number
            )

    def mounted(
        self, instances: list[Instance], ground: Ground, parameters: Collection[str]
    ) -> list[Instance]:
        """The sub-assembly's instances in their place. Raises ValueError for a faulty argument."""
        pose = {name: plain(value) for name, value in self._pose().items()}
        used = {s.name for entry in expressions_in([*pose.values()]) for s in entry.free_symbols}
        if others := used.difference(parameters):
            raise ValueError(f"its place depends on {min(others)}; use this model's parameters")
        with _explained("ground"):
            port = as_port(ground if self.ground is None else self.ground, ground)
            if not isinstance(port, Point | Ground):
                instances = _regrounded(instances, port, ground)
        carrier = None
        if isinstance(port, Point):
            if not port.whole:
                pose.setdefault("position", port.location)
            with _explained("ground"):
                carrier = _carrier(port, parts_of(instances))
        if not pose and carrier is None:
            return instances
        with _explained("rotation"):
            rotation = rotation_matrix(pose.get("rotation", sympy.S.Zero))
        position = padded(pose.get("position", (sympy.S.Zero,) * 3))
        view = View(Placement(self.assembly, position, rotation, carrier), parts_of(instances))
        return [placed(instance, view) for instance in instances]

    def agrees(self, own: Vector, gravity: Vector | None) -> bool:
        """Whether the sub-assembly's `own` gravity is the model's, as given or once turned."""
        try:
            inner, outer = (padded(plain(expression(g, "vector"))) for g in (own, gravity))
        except ValueError:
            return False
        turned = applied(rotation_matrix(plain(self._pose().get("rotation", sympy.S.Zero))), inner)
        misses = (squared(d) - SAME_GRAVITY**2 for d in (minus(outer, inner), minus(outer, turned)))
        return any(miss.is_negative for miss in misses)

    def _pose(self) -> dict[str, Converted]:
        found = {}
        for name, shape, unit in (("position", "vector", "m"), ("rotation", "rotation", "rad")):
            if (given := getattr(self, name)) is not None:
                with _explained(name):
                    found[name] = expression(given, shape, unit)
        return found


@contextmanager
def _explained(argument: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"its {argument!r} cannot be used: {error}") from None


def _carrier(port: Point, parts: Sequence[Part]) -> Point | None:
    """The frame of a point, as the carrier of some parts. The ground is none."""
    if port.loose:
        raise ValueError(port.loose)
    if port.origin is None:
        return None
    places = (item for part in parts for item in (*part.ports, *part.terms))
    if not any(isinstance(item, Point | Frame) for item in places):
        raise ValueError("nothing in it can be attached to a body; give a coordinate, as in body.y")
    return Point(port.frame, port.origin, port.origin)


def _regrounded(instances: Sequence[Instance], port: Port, ground: Ground) -> list[Instance]:
    """Instances in which what joined a node to the ground joins it to a port of its kind."""
    parts = parts_of(instances)
    if any(isinstance(term, Frame) for part in parts for term in part.terms):
        raise ValueError("a sub-assembly with bodies needs a body as its ground")
    kinds = {port.kind} if port.kind else {"line", "shaft"}
    junctions = {part.port for part in parts} if kinds & {"line", "shaft"} else set()

    def regrounded(instance: Instance) -> Instance:
        nodes = [end for end in instance.ports if not isinstance(end, Ground)]
        if len(nodes) == 1 and (nodes[0].kind in kinds if nodes[0].kind else nodes[0] in junctions):
            ports = tuple(port if isinstance(end, Ground) else end for end in instance.ports)
            return restated(attrs.evolve(instance, ports=ports), ground, parts)
        return instance

    found = list(map(regrounded, instances))
    if all(map(operator.is_, found, instances)):
        raise ValueError(f"nothing in it joins a {' or '.join(sorted(kinds))} node to the ground")
    return found


class PlacedHandle(Handle):
    """The handle of a placed component. Its ports, and the point given to `at`, are the world's."""

    def __init__(self, instance: Instance, parts: Sequence[Part]) -> None:
        super().__init__(instance.component, instance.part)
        self._views = [View(placement, parts) for placement in instance.placements]

    def __getattr__(self, name: str) -> Dynamic:
        found = super().__getattr__(name)
        if name == "surface" and self._part and isinstance(self._part.port, Point):
            return self._part.port.surface
        if isinstance(found, sympy.Basic) or not callable(found):
            return self._outward(found)
        return self._at(found) if name == "at" else lambda *a, **k: self._outward(found(*a, **k))

    def _at(self, method: Callable[..., T]) -> Callable[..., T]:
        def at(point: sympy.Expr) -> T:
            if arguments.several(point):
                point = arguments.point(point, f"{self._component.name}.at")
                for view in reversed(self._views):
                    point = view.placement.inward(point)
            return self._outward(method(point))

        return at

    def _outward(self, item: T) -> T:
        for view in self._views:
            item = view.outward(item)
        return item


def handle_of(instance: Instance, parts: Iterable[Part]) -> Handle:
    """What stands for an instance in a user's program. `parts` are those of its model."""
    if instance.placements:
        return PlacedHandle(instance, list(parts))
    return Handle(instance.component, instance.part)
