"""Solving a layout, and what can be read from its field."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, cast

import attrs
import numpy as np

from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.fields.regions import Layout
from physfw.fields.shapes import Pair, cross, pair
from physfw.model.arguments import number, numbers, several
from physfw.model.types import Value, Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from physfw.fields.magnetostatics import FieldProblem

BALANCED = 1e-12  # a net current below this share of all currents is rounding error


class Field:
    """A solved field, from `solve_field`. Results are SI, for the layout's whole depth.

    Examples
    --------
    >>> from physfw.fields import Circle, Layout, Winding, solve_field
    >>> wire = Winding("wire", Circle((0, 0), "2 mm"), current="100 A")
    >>> field = solve_field(Layout([wire], boundary=Circle((0, 0), "20 mm")))
    >>> print(round(field.flux_density(("10 mm", 0))[1], 4))  # mu0 I / (2 pi r)
    0.002
    """

    def __init__(self, equations: "FieldProblem", currents: Mapping[str, Value]) -> None:
        self.layout = equations.layout
        self._problem = equations
        self._currents = {name: w.current for name, w in self.layout._windings().items()}
        for name, current in currents.items():
            self.layout._winding(name)
            self._currents[name] = number(current, "A", f"The current of {name!r}")
        self._potential = equations.solve(self._currents)

    @property
    def energy(self) -> float:
        """The integral of H dB from H = 0: mu H^2 / 2 in linear materials, magnets included."""
        self._check_net_current("The energy")
        return self.layout.depth * self._problem.energy(self._potential)

    @property
    def coenergy(self) -> float:
        """Current times flux linkage, less the energy. Its gradient at fixed current is force."""
        return -self.energy + sum(i * self._linkage(name) for name, i in self._currents.items())

    def flux_linkage(self, winding: str) -> float:
        """The flux through all the turns of a winding, positive for its own positive current.

        Parameters
        ----------
        winding : str
        """
        if self.layout._winding(winding).back is None and self.layout.boundary is None:
            raise _no_return("The flux linkage", [winding])
        return self._linkage(winding)

    def _linkage(self, winding: str) -> float:
        return float(self.layout.depth * self._problem.windings[winding] @ self._potential)

    def _check_net_current(self, what: str) -> None:
        windings = self.layout._windings().items()
        net = {n: w.turns * self._currents[n] for n, w in windings if w.back is None}
        unbalanced = abs(sum(net.values())) > BALANCED * sum(map(abs, net.values()))
        if unbalanced and self.layout.boundary is None:
            raise _no_return(what, list(net))

    def flux_density(self, points: Pair | Iterable[Pair]) -> FloatArray:
        """(Bx, By) in teslas.

        Parameters
        ----------
        points : m
            A point (x, y), or an array [..., 2] of them.
        """
        from physfw.fields.probing import flux_density

        given = _lengths(points)
        if given.shape[-1:] != (2,):
            raise ModelError(f"points has the shape {given.shape}; give (x, y), or rows of them.")
        B = flux_density(self._problem, self._potential, given.reshape(-1, 2))
        return B.reshape(given.shape)

    def force(self, parts: str | Iterable[str], *, method: str = "energy") -> FloatArray:
        """(Fx, Fy) in newtons, on some parts together.

        Parameters
        ----------
        parts : str or list of str
            The names of the regions.
        method : str
            "energy" for virtual work, or "stress" for Maxwell's stress.
        """
        return self._loads(parts, method)[1].sum(axis=0)

    def torque(self, parts: str | Iterable[str], about: Pair, *, method: str = "energy") -> float:
        """The anticlockwise torque in newton metres, on some parts together.

        Parameters
        ----------
        parts : str or list of str
            The names of the regions.
        about : (x, y), m
        method : str
            "energy" for virtual work, or "stress" for Maxwell's stress.
        """
        points, forces = self._loads(parts, method)
        return float(cross(points - pair(about, "about"), forces).sum())

    def _loads(self, parts: str | Iterable[str], method: str) -> tuple[FloatArray, FloatArray]:
        from physfw.fields.forces import loads

        chosen = self.layout._select(parts)
        points, forces = loads(self._problem, self._potential, self._currents, chosen, method)
        return points, self.layout.depth * forces

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        ax: "Axes | None" = None,
        lines: int = 30,
        mesh: bool = False,
    ) -> "Axes":
        """Draw the regions and the flux lines, and return the matplotlib axes.

        Parameters
        ----------
        path : str or Path, optional
            A file to write the figure to.
        ax : matplotlib.axes.Axes, optional
            Where to draw, in place of a new figure.
        lines : int
            How many flux lines to draw.
        mesh : bool
            Whether to draw the elements too.
        """
        from physfw.plotting.flux import plot_flux

        return plot_flux(self._problem, self._potential, path, ax, lines, mesh)


def _lengths(values: Values | Iterable[Values]) -> FloatArray:
    """Nested sequences of lengths as an array in metres."""
    if isinstance(values, np.ndarray) and values.dtype == float and np.isfinite(values).all():
        return values
    if not (isinstance(values, Iterable) and several(values)):
        return np.array(number(cast(Value, values), "m", "A point's coordinate"))
    rows = [_lengths(value) for value in values]
    if len({row.shape for row in rows}) > 1:
        raise ModelError("The points differ in length; give each as (x, y).")
    return np.array(rows)


def _no_return(what: str, windings: list[str]) -> ModelError:
    return ModelError(
        f"{what} is unbounded, as the current of {', '.join(map(repr, windings))} never returns; "
        "give the winding a back shape, or the layout a boundary."
    )


def _check_layout(layout: object) -> None:
    if not isinstance(layout, Layout):
        raise ModelError(f"A {type(layout).__name__} is not a layout; give Layout([regions]).")


def solve_field(
    layout: Layout, *, currents: Mapping[str, Value] | None = None, refinement: float = 1.0
) -> Field:
    """The magnetostatic field of a layout, by finite elements.

    Parameters
    ----------
    layout : Layout
    currents : dict, A, optional
        Replaces the declared currents of the windings that it names.
    refinement : float
        2 halves the size of every element.

    Returns
    -------
    Field

    Examples
    --------
    >>> from physfw.fields import Circle, Layout, PermanentMagnet, solve_field
    >>> rod = PermanentMagnet("rod", Circle((0, 0), "10 mm"), remanence="1.2 T")
    >>> print(round(solve_field(Layout([rod])).flux_density((0, 0))[0], 3))  # half the remanence
    0.6
    """
    from physfw.fields.magnetostatics import FieldProblem

    _check_layout(layout)
    if not isinstance(currents, Mapping | None):
        raise ModelError(f"currents is {currents!r}; give a current by name, as {{'coil': 2}}.")
    return Field(FieldProblem(layout, refinement), currents or {})


@attrs.frozen(eq=False)
class ForceMap:
    """Force and flux linkage against position and current, as the law of a `Magnet`.

    `force_map` computes one, or it may hold measurements.

    Parameters
    ----------
    position : array, m
        For a part that turns, its angle.
    current : array, A
        With no winding it is [0], and the flux linkage is zero.
    force : array [position, current], N
        For a part that turns, its torque.
    flux_linkage : array [position, current], Wb

    Examples
    --------
    >>> import numpy as np
    >>> from physfw.fields import ForceMap
    >>> x, i = np.linspace(-0.01, 0.01, 5), np.linspace(-2, 2, 3)
    >>> voice_coil = ForceMap(x, i, np.outer(np.ones(5), 5 * i), np.outer(5 * x, np.ones(3)))
    """

    position: FloatArray
    current: FloatArray
    force: FloatArray
    flux_linkage: FloatArray


def force_map(
    layout: Layout,
    parts: str | Iterable[str],
    positions: Values,
    *,
    along: Pair | None = None,
    about: Pair | None = None,
    winding: str | None = None,
    currents: Values | None = None,
    refinement: float = 1.0,
) -> ForceMap:
    """The force on parts and the flux linkage of a winding, against position and current.

    Parameters
    ----------
    layout : Layout
    parts : str or list of str
        The names of the regions.
    positions : list, m or rad
        They count from where the layout has the parts.
    along : (x, y), optional
        The direction in which they slide.
    about : (x, y), m, optional
        In place of that, the point about which they turn.
    winding : str, optional
        It may be left out if there is only one.
    currents : list, A, optional
        By default its declared current.
    refinement : float
        As for `solve_field`.

    Returns
    -------
    ForceMap

    Examples
    --------
    >>> from physfw.fields import Circle, Layout, Winding, force_map
    >>> left = Winding("left", Circle((0, 0), "2 mm"), current="1 kA")
    >>> right = Winding("right", Circle(("10 mm", 0), "2 mm"), current="1 kA")
    >>> layout = Layout([left, right], boundary=Circle((0, 0), "1 m"))
    >>> found = force_map(layout, "right", [0, "10 mm"], along=(1, 0), winding="right")
    >>> found.force[:, 0].round()  # mu0 I^2 / (2 pi d), attracting
    array([-20., -10.])
    """
    from physfw.fields.magnetostatics import FieldProblem

    _check_layout(layout)
    names = [part.name for part in layout._select(parts)]
    if (along is None) == (about is None):
        raise ModelError("Give either along=(x, y) for parts that slide or about=(x, y) to turn.")
    if along is not None:
        direction = np.array(pair(along, "along", ("1", "1")))
        if not direction.any():
            raise ModelError("along is zero; give a direction, such as (1, 0).")
        direction /= np.hypot(*direction)
    unit = "m" if about is None else "rad"
    position = numbers(positions, unit, "positions")

    winding, current = _mapped_currents(layout, winding, currents)
    force, linkage = np.zeros((2, len(position), len(current)))
    for i, x in enumerate(position):
        try:
            moved = (
                layout.moved(names, x * direction)
                if about is None
                else layout.moved(names, angle=x, about=about)
            )
            problem = FieldProblem(moved, refinement)
            for j, amperes in enumerate(current):
                field = Field(problem, {} if winding is None else {winding: amperes})
                force[i, j] = (
                    field.force(names) @ direction if about is None else field.torque(names, about)
                )
                linkage[i, j] = 0 if winding is None else field.flux_linkage(winding)
        except ModelError as error:
            raise ModelError(*(f"At position {x:g} {unit}: {p}" for p in error.problems)) from None
    return ForceMap(position, current, force, linkage)


def _mapped_currents(
    layout: Layout, winding: str | None, currents: Values | None
) -> tuple[str | None, FloatArray]:
    """The winding of a force map and its currents, with the defaults filled in."""
    windings = layout._windings()
    if winding is None and len(windings) > 1:
        raise ModelError(f"Say which winding to map: winding= one of {', '.join(windings)}.")
    winding = next(iter(windings), None) if winding is None else winding
    if winding is None and currents is not None:
        raise ModelError("There is no winding to carry the currents; add one to the layout.")
    declared = 0.0 if winding is None else layout._winding(winding).current
    return winding, numbers([declared] if currents is None else currents, "A", "currents")
