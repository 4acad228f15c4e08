"""What a magnetic device is made of: named regions, and the layout that holds them."""

from collections.abc import Iterable
from typing import Self, cast

import attrs
import numpy as np

from physfw.arrays import FloatArray
from physfw.errors import ModelError, unknown
from physfw.fields.shapes import XY, Move, Pair, Shape, checked, items, pair
from physfw.model.arguments import number
from physfw.model.types import Value

MU0 = 4e-7 * np.pi
MAX_POLARISATION = 5.0  # T; twice what iron-cobalt reaches, so the columns or units are mixed up


def _later(value: Value | None) -> float:
    """Marks a field that takes any value, and holds SI once `_convert` has checked it by name."""
    return cast(float, value)


@attrs.frozen
class Region:
    """A named area of one material. `mesh_size` limits the size of its elements."""

    name: str
    shape: Shape
    mesh_size: float | None = attrs.field(default=None, converter=_later, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ModelError(f"A region's first argument is its name, not {self.name!r}.")
        for shape in self._shapes():
            checked(shape, f"Region {self.name!r}")
        if self.mesh_size is not None:
            self._convert("mesh_size", "m", positive=True)

    def _convert(self, field: str, unit: str, *, positive: bool = False) -> None:
        what = f"The {field} of {self.name!r}"
        object.__setattr__(self, field, number(getattr(self, field), unit, what, positive=positive))

    def _shapes(self) -> tuple[Shape, ...]:
        return (self.shape,)

    def _moved(self, move: Move) -> Self:
        return attrs.evolve(self, shape=self.shape._moved(move))


@attrs.frozen
class Air(Region):
    """Air, like all undeclared space. Declare some to give it a `mesh_size`.

    Parameters
    ----------
    name : str
    shape : Circle, Rectangle or Polygon
    mesh_size : m, optional
        The largest size of its elements.

    Examples
    --------
    >>> from physfw.fields import Air, Rectangle
    >>> gap = Air("gap", Rectangle((0, 0), "30 mm", "1 mm"), mesh_size="0.5 mm")
    """


@attrs.frozen(kw_only=True)
class Steel(Region):
    """Soft magnetic material, which is linear or saturates.

    Parameters
    ----------
    name : str
    shape : Circle, Rectangle or Polygon
    mesh_size : m, optional
        The largest size of its elements.
    relative_permeability : float, optional
        That of a linear one.
    bh_curve : list of (B, H), T and A/m, optional
        In place of that: a rising curve. It starts from the origin, is interpolated by a monotone
        cubic, and goes on past its last point with the slope of air.

    Examples
    --------
    >>> from physfw.fields import Rectangle, Steel
    >>> core = Steel("core", Rectangle((0, 0), "30 mm", "6 mm"), bh_curve=[(1, 200), (1.6, 4000)])
    """

    relative_permeability: float | None = attrs.field(default=None, converter=_later)
    bh_curve: Iterable[Pair] | None = None

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if (self.relative_permeability is None) == (self.bh_curve is None):
            raise ModelError(f"Give {self.name!r} either a relative_permeability or a bh_curve.")
        if self.bh_curve is None:
            self._convert("relative_permeability", "1", positive=True)
        else:
            object.__setattr__(self, "bh_curve", _curve(self.bh_curve, self.name))


def _curve(given: Iterable[Pair], name: str) -> tuple[XY, ...]:
    what = f"The bh_curve of {name!r}"
    points = [pair(p, f"A (B, H) point of {name!r}", ("T", "A/m")) for p in items(given, what)]
    if points[:1] != [(0, 0)]:
        points.insert(0, (0.0, 0.0))
    if len(points) < 2 or (np.diff(points, axis=0) <= 0).any():
        raise ModelError(f"{what} must rise from (0, 0) in both B and H; list it in that order.")
    polarisation = max(B - MU0 * H for B, H in points)
    if polarisation > MAX_POLARISATION:
        raise ModelError(
            f"{what} reaches a polarisation of {polarisation:.3g} T, which no material does; "
            "give each point as (B, H), in T and A/m."
        )
    return tuple(points)


@attrs.frozen(kw_only=True)
class PermanentMagnet(Region):
    """A magnet with B = remanence + mu H.

    Parameters
    ----------
    name : str
    shape : Circle, Rectangle or Polygon
    mesh_size : m, optional
        The largest size of its elements.
    remanence : T
    angle : rad
        The direction of the remanence, anticlockwise from x.
    relative_permeability : float

    Examples
    --------
    >>> from physfw.fields import Circle, PermanentMagnet
    >>> rotor = PermanentMagnet("rotor", Circle((0, 0), "10 mm"), remanence="1.2 T", angle="90 deg")
    """

    remanence: float = attrs.field(converter=_later)
    angle: float = attrs.field(default=0.0, converter=_later)
    relative_permeability: float = attrs.field(default=1.0, converter=_later)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        self._convert("remanence", "T")
        self._convert("angle", "rad")
        self._convert("relative_permeability", "1", positive=True)

    def _moved(self, move: Move) -> Self:
        return attrs.evolve(self, shape=self.shape._moved(move), angle=self.angle + move.angle)


@attrs.frozen
class Winding(Region):
    """A coil, whose current runs along +z through `shape`.

    Parameters
    ----------
    name : str
    shape : Circle, Rectangle or Polygon
    mesh_size : m, optional
        The largest size of its elements.
    back : Circle, Rectangle or Polygon, optional
        Where the current returns. In unbounded air, energy and flux linkage need it.
    turns : float
    current : A
        That in each turn.

    Examples
    --------
    >>> from physfw.fields import Circle, Winding
    >>> out, back = Circle((0, "20 mm"), "2 mm"), Circle((0, "-20 mm"), "2 mm")
    >>> coil = Winding("coil", out, back, turns=50, current="2 A")
    """

    back: Shape | None = None
    turns: float = attrs.field(default=1, converter=_later, kw_only=True)
    current: float = attrs.field(default=0.0, converter=_later, kw_only=True)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        self._convert("turns", "1", positive=True)
        self._convert("current", "A")

    def _shapes(self) -> tuple[Shape, ...]:
        return (self.shape,) if self.back is None else (self.shape, self.back)

    def _moved(self, move: Move) -> Self:
        back = None if self.back is None else self.back._moved(move)
        return attrs.evolve(self, shape=self.shape._moved(move), back=back)


def _regions(regions: Iterable[Region]) -> tuple[Region, ...]:
    return tuple(items(regions, "regions"))


@attrs.frozen
class Layout:
    """The cross-section of a device that extends along z.

    Parameters
    ----------
    regions : list of Steel, PermanentMagnet, Winding and Air
        They may share edges, but not overlap.
    depth : m
        Its length along z, to which all results apply.
    boundary : Circle, Rectangle or Polygon, optional
        A shape around the regions that no flux crosses. Without it they lie in unbounded air.

    Examples
    --------
    >>> from physfw.fields import Circle, Layout, PermanentMagnet
    >>> rotor = PermanentMagnet("rotor", Circle((0, 0), "10 mm"), remanence="1.2 T")
    >>> turned = Layout([rotor], depth="30 mm").moved("rotor", angle="45 deg")
    """

    regions: tuple[Region, ...] = attrs.field(converter=_regions)
    depth: float = attrs.field(default=1.0, converter=_later, kw_only=True)
    boundary: Shape | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "depth", number(self.depth, "m", "The depth", positive=True))
        kinds = (Air, Steel, PermanentMagnet, Winding)
        if not self.regions or not all(isinstance(r, kinds) for r in self.regions):
            raise ModelError("Give a layout a list of Air, Steel, PermanentMagnet and Winding.")
        names = [region.name for region in self.regions]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ModelError(*(f"Two regions are named {n!r}; rename one." for n in repeated))
        if self.boundary is not None and checked(self.boundary, "The boundary").holes:
            raise ModelError("The boundary has holes; give it a single outline.")

    def moved(
        self,
        parts: str | Iterable[str],
        by: Pair = (0, 0),
        *,
        angle: Value = 0,
        about: Pair = (0, 0),
    ) -> "Layout":
        """A copy in which some parts are turned, and then shifted.

        Parameters
        ----------
        parts : str or list of str
            The names of the regions.
        by : (x, y), m
            The shift.
        angle : rad
            The turn, anticlockwise.
        about : (x, y), m
            Its centre.
        """
        move = Move(pair(by, "by"), number(angle, "rad", "angle"), pair(about, "about"))
        chosen = self._select(parts)
        regions = [r._moved(move) if r in chosen else r for r in self.regions]
        return attrs.evolve(self, regions=regions)

    def _select(self, parts: str | Iterable[str]) -> list[Region]:
        known = {region.name: region for region in self.regions}
        names = [parts] if isinstance(parts, str) else items(parts, "parts")
        if not names:
            raise ModelError(f"No part is named; choose from {', '.join(known)}.")
        if missing := [name for name in names if not isinstance(name, str) or name not in known]:
            raise ModelError(*(unknown("region", name, known) for name in missing))
        return [known[name] for name in names]

    def _windings(self) -> dict[str, Winding]:
        return {r.name: r for r in self.regions if isinstance(r, Winding)}

    def _winding(self, name: str) -> Winding:
        windings = self._windings()
        if name not in windings:
            raise ModelError(unknown("winding", name, windings))
        return windings[name]

    def _areas(self) -> list[tuple[Region, Shape]]:
        """Every shape with its region. Meshes label elements by their place in this list."""
        return [(region, shape) for region in self.regions for shape in region._shapes()]


def outlined(layout: Layout) -> tuple[list[Region], list[FloatArray]]:
    """For drawings: the region of each of a mesh's areas, and the points round every outline."""
    areas = layout._areas()
    loops = [loop for _, shape in areas for loop in shape._loops()]
    loops += [layout.boundary] if layout.boundary else []
    return [region for region, _ in areas], [loop._trace() for loop in loops]
