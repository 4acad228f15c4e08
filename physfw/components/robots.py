"""The components that robot descriptions need beside the common ones."""

from collections.abc import Iterator

from attrs import frozen

from physfw.components.bodies import Shapes, _Rigid
from physfw.components.joints import Attachment, _Joint
from physfw.model import arguments
from physfw.model.component import Component
from physfw.model.fields import POSITION, ArrayField, ScalarField, VectorField, field
from physfw.model.ports import MechanicalPort, Point, Surface, padded
from physfw.model.symbols import rate
from physfw.model.terms import Constraint, Frame, Freedom, Output, Term
from physfw.model.types import Vector
from physfw.model.vectors import applied, cross, plus
from physfw.model.visuals import Mesh, Visual


@frozen
class RobotLink(_Rigid):
    """A spatial body whose inertia `J` is used as written, and which has a frame of its own.

    In the declared pose that frame lies at `origin`, and the columns of `axes` are its axes.
    """

    m: ScalarField = field("kg", least=0, fixed=True)
    J: ArrayField = field("kg m^2", shape="inertia", fixed=True)
    position: VectorField = field("m", shape="vector", fixed=True)
    origin: VectorField = field("m", shape="vector", fixed=True)
    axes: ArrayField = field(None, shape="rotation", fixed=True)
    shapes: Shapes = field(default=(), shape="shapes", kw_only=True)

    def terms(self) -> Iterator[Term]:
        yield Frame(self.position, self.m, self.J, shapes=self.shapes)
        yield from self._motion(None)

    def point(self, xyz: Vector = (0, 0, 0)) -> Point:
        """A port at a point that is given in the link's frame."""
        offset = padded(arguments.point(xyz, f"{self.name}.point"))
        return self.at(plus(self.origin, applied(self.axes, offset)))

    @property
    def surfaces(self) -> list[Surface]:
        """Its collision primitives, as ports for contact."""
        return [self.surface(s) for s in self.shapes if not isinstance(s, Mesh | Visual)]


@frozen
class Planar(_Joint):
    """Slides by `x` and `y` along two perpendicular `axes` of a, and turns about their normal."""

    axes: ArrayField = field(default=((1, 0, 0), (0, 1, 0)), shape="two vectors", fixed=True)

    def terms(self, a: Attachment, b: Attachment) -> Iterator[Term]:
        slides = [Freedom("slide", name, axis) for name, axis in zip("xy", self.axes, strict=True)]
        yield from self._link(a, b, *slides, Freedom("turn", "angle", cross(*self.axes)))
        yield Output("speed", rate(self.var("angle")), "rad/s")


@frozen
class Mimic(Component):
    """b = multiplier a + offset, without loss. `force` acts on b, and its reaction on a."""

    multiplier: ScalarField = field(default=1, fixed=True)
    offset: ScalarField = field(POSITION, default=0, fixed=True)
    connects = ("line", "shaft")
    mixes = True

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        yield Constraint("force", b.x - self.multiplier * a.x - self.offset)
