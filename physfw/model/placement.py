"""Placing a sub-assembly: from the frame that it is declared in to that of the model around it.

In the declared pose a placement takes the point r to p + Q r. Bodies, joints and shapes are moved
so. All other terms keep their laws, and see each body as from the sub-assembly's frame, whose axes
are A = Rc Q and whose origin P moves with a carrier of rotation Rc and angular velocity wc:

    x -> A^T (x - P)        R -> A^T R Q        w -> A^T (w - wc)

So a law may name a direction of its own, as a floor at y = 0 does. And as forces follow from these
expressions by virtual work, whatever bore on the ground now bears on the carrier.
"""

from collections.abc import Iterable, Iterator
from typing import TypeVar

import attrs
import sympy

from physfw.errors import ModelError
from physfw.model.component import Part
from physfw.model.names import QUATERNION, ROTATION_VECTOR, SPIN, turn_names
from physfw.model.ports import AXES, Ground, Point, Port, padded, rotation_of
from physfw.model.rewriting import expressions_in, names_in, rewritten, substituted
from physfw.model.shapes import Shape
from physfw.model.symbols import GRAVITY, Rate, Variable
from physfw.model.terms import Frame, Kinetic, Link, Output, Reset, Term
from physfw.model.vectors import Entries, Rows, applied, minus, plus, product, transposed

T = TypeVar("T")
Swaps = dict[sympy.Symbol, sympy.Expr]


@attrs.frozen
class Placement:
    """The `position` p and the `rotation` Q of a sub-assembly in the declared pose.

    The names of its components begin with that of `assembly`, which is empty for a whole model.
    `carrier` is the body that stands for its ground, if one does.
    """

    assembly: Variable
    position: Entries
    rotation: Rows
    carrier: Point | None = None

    @property
    def flat(self) -> bool:
        """Whether it keeps the plane of x and y."""
        return all(entry == 0 for entry in (self.position[2], *self.rotation[2][:2]))

    def direction(self, vector: Entries) -> Entries:
        """Q v. A 2-vector stays one if it stays in the plane."""
        return applied(self.rotation, padded(vector))[: len(vector) if self.flat else 3]

    def point(self, point: Entries) -> Entries:
        """p + Q r."""
        turned = self.direction(point)
        return plus(self.position[: len(turned)], turned)

    def tensor(self, J: Rows) -> Rows:
        """Q J Q^T."""
        return product(self.rotation, J, transposed(self.rotation))

    def inward(self, point: Entries) -> Entries:
        """The point of the sub-assembly that is placed at a given one."""
        found = applied(transposed(self.rotation), minus(padded(point), self.position))
        return found[: len(point) if self.flat else 3]


class View:
    """Applies a placement to the parts of its sub-assembly, which it picks from those given."""

    def __init__(self, placement: Placement, parts: Iterable[Part]) -> None:
        prefix = placement.assembly.name and f"{placement.assembly.name}."
        self.placement = placement
        self._parts = {part.name: part for part in parts if part.name.startswith(prefix)}
        self._swaps: dict[tuple[str, bool], Swaps] = {}

    def outward(self, item: T) -> T:
        """A copy with all its points and shapes placed."""
        return rewritten(item, self._moved)

    def placed(self, part: Part) -> Part:
        """A part of the sub-assembly, as the model around it holds it."""
        carried = self._is_carried(part)
        swaps, (axes, origin) = self._seen(part, carried), self._frame(carried)
        motions = _own_motions(part)
        terms = [
            t if isinstance(t, Output) and t.name in motions else self._term(t, swaps, axes)
            for t in part.terms
        ]
        laws = {term.name: sympy.S(term.value) for term in terms if isinstance(term, Output)}
        in_world: dict[str, sympy.Expr] = {}
        for names, is_point in _vector_outputs(part):
            vector = applied(axes, padded(laws[name] for name in names))
            in_world |= zip(names, plus(origin, vector) if is_point else vector, strict=False)
        for i, term in enumerate(terms):
            if isinstance(term, Output) and term.name in in_world:
                terms[i] = attrs.evolve(term, value=in_world[term.name])
        return attrs.evolve(
            part,
            ports=tuple(self._port(port, part, swaps) for port in part.ports),
            port=self.outward(part.port),
            terms=tuple(terms),
            typed=part.coordinates(),
        )

    def _is_carried(self, part: Part) -> bool:
        """Whether its laws are those seen from a carrier. Inertia and weight never are."""
        if self.placement.carrier is None:
            return False
        has_weight = any(law.has(*GRAVITY) for law in expressions_in(part.terms))
        if not has_weight and not any(isinstance(term, Kinetic) for term in part.terms):
            return True
        points = [port for port in part.ports if isinstance(port, Point)]
        if points and sum(point.origin is not None for point in points) < len(part.ports):
            raise ModelError(
                "it has inertia or weight and is attached to the ground, which now moves; add it "
                "to the outer model, and attach it to the body there"
            )
        return False

    def _frame(self, carried: bool) -> tuple[Rows, Entries]:
        """The axes A and the origin P."""
        p, Q, carrier = self.placement.position, self.placement.rotation, self.placement.carrier
        if not (carried and carrier):
            return Q, p
        origin = Point(carrier.frame, p, carrier.origin).position
        return product(rotation_of(carrier.frame), Q), origin

    def _seen(self, item: object, carried: bool) -> Swaps:
        """What the variables in it that have a direction are, as seen from the sub-assembly."""
        swaps = dict(
            zip(GRAVITY, applied(transposed(self.placement.rotation), GRAVITY), strict=True)
        )
        # A name is its owner's, followed by a local one. Either may have dots in it.
        owners = {name[:i] for name in names_in(item) for i, c in enumerate(name) if c == "."}
        for owner in owners & self._parts.keys():
            if (owner, carried) not in self._swaps:
                self._swaps[owner, carried] = self._variables_seen(self._parts[owner], carried)
            swaps |= self._swaps[owner, carried]
        return swaps

    def _variables_seen(self, part: Part, carried: bool) -> Swaps:
        owner, Q = Variable(part.name, self.placement.assembly.model), self.placement.rotation
        axes, origin = self._frame(carried)
        carrier = self.placement.carrier if carried else None
        spin = carrier.angular_velocity if carrier else ()
        angle = carrier.frame.part("angle") if carrier else 0
        swaps: Swaps = {}

        def see(
            names: Iterable[str], less: Entries = (), prefix: str = "", axes: Rows = axes
        ) -> None:
            symbols = tuple(owner.part(prefix + name) for name in names)
            vector = minus(padded(symbols), less) if less else padded(symbols)
            swaps.update(zip(symbols, applied(transposed(axes), vector), strict=False))

        if any(turn_names([part])):  # a free turn is counted in the axes of the declared pose
            for names in (ROTATION_VECTOR, QUATERNION[1:], SPIN):
                see(names, axes=Q)
        for term in part.terms:
            if isinstance(term, Frame):
                frame = Variable(term.full_name(part.name), owner.model)
                see(AXES, origin, term.prefix)
                see(SPIN, spin, term.prefix)
                R = rotation_of(frame)
                swaps |= zip(sum(R, ()), sum(product(transposed(axes), R, Q), ()), strict=True)
                if len(term.position) == 2:
                    swaps[frame.part("angle")] = Q[2][2] * (frame.part("angle") - angle)
            elif isinstance(term, Link):
                see(AXES, prefix="f")
                see(AXES, prefix="m")
        for outputs, is_point in _vector_outputs(part):
            see(outputs, origin if is_point else ())
        return swaps | {owner.part(n): law.xreplace(swaps) for n, law in _own_motions(part).items()}

    def _term(self, term: Term, swaps: Swaps, axes: Rows) -> Term:
        if isinstance(term, Frame):
            return self._body(term)
        if isinstance(term, Link):
            turn = self.placement.direction
            freedoms = (attrs.evolve(f, axis=f.axis and turn(f.axis)) for f in term.freedoms)
            return attrs.evolve(self.outward(term), freedoms=tuple(freedoms))
        if isinstance(term, Reset):
            values = self._reset(term, swaps, axes)
            return attrs.evolve(term, when=substituted(term.when, swaps), values=values)
        return substituted(term, swaps)

    def _reset(self, reset: Reset, swaps: Swaps, axes: Rows) -> dict[sympy.Expr, sympy.Expr]:
        """The new values in the world. To set one entry of a vector is to add along that axis."""
        carrier, found = self.placement.carrier, dict[sympy.Expr, sympy.Expr]()
        planar = carrier is not None and len(carrier.location) == 2
        for key, value in reset.values:
            seen, value = key.xreplace(swaps), value.xreplace(swaps)
            if seen == key:
                found[key] = value
                continue
            symbol = min(key.atoms(Variable), key=str)
            stem, local = symbol.name[:-1], symbol.name[-1]
            shares = {key: self.placement.rotation[2][2]}  # an angle or a spin in the plane
            if local in (names := AXES[: 3 - planar]):
                siblings = (key.xreplace({symbol: Variable(stem + i, symbol.model)}) for i in names)
                shares = dict(zip(siblings, transposed(axes)[AXES.index(local)], strict=False))
            for target, share in shares.items():
                if share != 0:
                    found[target] = found.get(target, target) + share * (value - seen)
        return found

    def _body(self, frame: Frame) -> Frame:
        placement, J, spin = self.placement, frame.inertia, frame.spin
        if len(frame.position) == 2 and not placement.flat:
            raise ModelError(
                "it is planar, and its placement leads out of the plane; give a 2-vector as "
                "'position' and an angle as 'rotation'"
            )
        if isinstance(spin, tuple):
            spin = placement.direction(spin)
        elif spin is not None:
            spin = placement.direction((0, 0, spin))[2]
        return attrs.evolve(
            self.outward(frame),
            position=placement.point(frame.position),
            inertia=placement.tensor(J) if isinstance(J, tuple) else J,
            velocity=frame.velocity and placement.direction(frame.velocity),
            spin=spin,
        )

    def _port(self, port: Port, part: Part, swaps: Swaps) -> Port:
        if isinstance(port, Ground) and any(isinstance(other, Point) for other in part.ports):
            return self.placement.carrier or port
        return self.outward(port) if isinstance(port, Point) else substituted(port, swaps)

    def _moved(self, item: object) -> Point | Shape | None:
        placement = self.placement
        if isinstance(item, Shape):
            return item.moved(placement.point, placement.direction)
        if not isinstance(item, Point):
            return None
        if item.loose:  # its place is a law, which is stated in the sub-assembly's frame
            item = substituted(item, self._seen(item, False))
        point = item.moved(placement.point, placement.direction)
        if point.origin is None and placement.carrier:
            return attrs.evolve(
                point, frame=placement.carrier.frame, origin=placement.carrier.origin
            )
        return point


def _own_motions(part: Part) -> dict[str, sympy.Expr]:
    """The outputs that only name a variable of the part's own bodies, or a rate of one, as vx does.

    Like those variables, they are results in the world.
    """
    frames = [term for term in part.terms if isinstance(term, Frame)]
    variables = {f"{part.name}.{name}" for frame in frames for name in frame.variables()}
    found = {}
    for term in (term for term in part.terms if isinstance(term, Output)):
        base = term.value
        while isinstance(base, Rate):
            base = base.argument
        if isinstance(base, Variable) and base.name in variables:
            found[term.name] = term.value
    return found


def _vector_outputs(part: Part) -> Iterator[tuple[list[str], bool]]:
    """The other outputs that are the entries of a vector, such as fx to fz, and if that is a point.

    Only a part that has bodies or acts on points can have them.
    """
    places = [item for item in (*part.ports, *part.terms) if isinstance(item, Point | Frame)]
    outputs = {term.name: term.unit for term in part.terms if isinstance(term, Output)}
    outputs = {name: outputs[name] for name in outputs.keys() - _own_motions(part) if outputs[name]}
    planar = all(len(p.position if isinstance(p, Frame) else p.location) == 2 for p in places)
    for stem in (name[:-1] for name in outputs if places and name.endswith("x")):
        names = [stem + axis for axis in AXES if outputs.get(stem + axis) == outputs[stem + "x"]]
        if len(names) == 3 or (planar and stem + "y" in names):
            yield names, stem[-1:] in ("", ".")
