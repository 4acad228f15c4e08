"""Conduction along a rod, by finite volumes about a row of nodes.

Each node stores the heat of half of each element beside it, and each element conducts between its
two nodes. The temperature is linear between nodes, so a port between them is a weighted sum of
nodes, with the weights that the hat functions give. `s` lists the nodes as shares of the length.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import sympy
from attrs import frozen

from physfw.arrays import FloatArray
from physfw.components.heat import Spread, above_absolute_zero, absolute_temperature
from physfw.components.stations import ROUNDOFF, Count, locate, mesh, share
from physfw.errors import ModelError
from physfw.model.arguments import distance, several
from physfw.model.binding import within
from physfw.model.component import RESULT, TypedComponent
from physfw.model.fields import ScalarField, field
from physfw.model.ports import Thermal
from physfw.model.symbols import TINY, held
from physfw.model.terms import Flow, Output, Require, Store, Term
from physfw.model.types import Expression, Scalar
from physfw.model.units import ROOM

# A place within this share of the length from a node is on it. It is less than on a beam, since a
# graded mesh may have very short elements.
NEAR = 1e-9
BYTES_PER_ELEMENT = 24e3  # roughly what compiling one takes, to refuse a hopeless mesh at once


@frozen
class ConductingRod(TypedComponent):
    """A rod that conducts heat along its length, and is insulated where nothing is attached.

    ::

        density specific_heat area dT/dt = d/dx (conductivity area dT/dx) + heating

    Every field but `length` may be a function of `x`, the distance from the end a, and all but `T0`
    of the local `T`. Its ports are the ends `a` and `b`, `at(x)`, `between(x1, x2)` and the whole
    rod. Each has a `T`, which for a stretch is the mean.

    Parameters
    ----------
    name : str
    length : m
    area : m^2
        That of the cross-section.
    conductivity : W/(m K)
    density : kg/m^3
        With a plain 0, the rod is always steady.
    specific_heat : J/(kg K)
    T0 : K
        The initial temperature, by default 20 degC.
    elements : int or list
        A count, or a list of their relative lengths. The error falls as the square of their size.
    heating : W/m
    expansion : 1/K
        The coefficient of linear expansion.

    Attributes
    ----------
    T : K
        The mean over the length.
    a.T, b.T : K
        The temperatures of the ends.
    node0.T, node1.T, ... : K
        Those of the nodes, by name alone.
    elongation : m
        The integral of expansion (T - T0) along the rod.
    x : m
        length + elongation.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> bar = m.add(pf.ConductingRod("bar", "1 m", "1 cm^2", 400, 8900, 385, elements=4))
    >>> heater = m.add(pf.HeatSource("heater", "2 W"), bar.a)
    >>> sink = m.add(pf.Conductor("sink", "1 W/K"), bar.b, m.add(pf.Temperature("room", 300)))
    >>> print(round(pf.equilibrium(m)[bar.a.T], 6))
    352.0
    """

    length: ScalarField = field("m", least=TINY, fixed=True)
    area: ScalarField = field("m^2")
    conductivity: ScalarField = field("W/(m K)")
    density: ScalarField = field("kg/m^3")
    specific_heat: ScalarField = field("J/(kg K)")
    T0: ScalarField = field("K", default=ROOM)
    elements: Count | Sequence[float] | FloatArray = 50
    heating: ScalarField = field("W/m", default=0, kw_only=True)
    expansion: ScalarField = field("1/K", default=0, kw_only=True)
    T = elongation = x = RESULT

    def terms(self) -> Iterator[Term]:
        s = self._nodes()
        T, shares = self._temperatures(range(len(s))), _shares(s, 0.0, 1.0)
        mean = _weighted(shares, T)
        yield from dict.fromkeys(self._requirements(s, T))
        if self.T0.has(self.var("T")):
            raise ModelError("field 'T0' depends on T; give a value or a function of x")

        capacity = self._local(self.density * self.specific_heat * self.area * self.length)
        T0, heating = self._local(self.T0), self._local(self.heating * self.length)
        for i, weight in enumerate(shares):
            yield Store(f"node{i}.T", capacity(s[i], T[i]) * weight, T0(s[i], T[i]))
            yield above_absolute_zero(T[i])
            if self.heating != 0:
                yield Flow(None, T[i], heating(s[i], T[i]) * weight)

        conductance = self._local(self.conductivity * self.area / self.length)
        varies = self.conductivity.has(self.var("T")) or self.area.has(self.var("T"))
        for i, size in enumerate(np.diff(s).tolist()):
            G = conductance(s[i] + size / 2, (T[i] + T[i + 1]) / 2 if varies else None) / size
            # Not multiplied out, which would lose the digits of a small difference.
            yield Flow(T[i], T[i + 1], sympy.Mul(G, T[i] - T[i + 1], evaluate=False))

        # Where the strain is the same linear law everywhere, the mean temperature gives its mean.
        if self.expansion.has(self.var("T"), self.var("x")) or self.T0.has(self.var("x")):
            strain = self._local(self.expansion * (self.var("T") - self.T0))
            mean_strain = _weighted(shares, list(map(strain, s, T)))
        else:
            mean_strain = self.expansion * (self.var("T") - self.T0)
        yield Output("T", mean, "K")
        yield Output("a.T", T[0], "K")
        yield Output("b.T", T[-1], "K")
        yield Output("elongation", self.length * mean_strain, "m")
        yield Output("x", self.length + self.var("elongation"), "m")

    @property
    def a(self) -> Thermal:
        """The end at x = 0."""
        return Thermal(self.var("node0.T"))

    @property
    def b(self) -> Thermal:
        """The end at x = length."""
        return Thermal(self.var(f"node{len(self._nodes()) - 1}.T"))

    def at(self, x: Scalar) -> Thermal:
        """The port at a place. Between nodes it is shared by the nearest two.

        Parameters
        ----------
        x : m
            The distance from a, which may vary.
        """
        s, place = self._nodes(), self._place(x, "at")
        if isinstance(place, float):
            i, along = locate(s, place, NEAR)
            T = self._temperatures((i, i + 1))
            return Thermal(_weighted((1 - along, along), T) if along % 1 else T[int(along)])
        # Which element holds it is not known until the run, so every node has its hat function.
        place = held(place)
        ramps = [sympy.Max(place - start, 0, evaluate=False) for start in s[1:-1]]
        ramps = [place, *ramps, 0]
        passed = [1, *((ramps[i] - ramps[i + 1]) / size for i, size in enumerate(np.diff(s))), 0]
        hats = [passed[i] - passed[i + 1] for i in range(len(s))]
        on_rod = sympy.Piecewise((1, (place >= -NEAR) & (place <= 1 + NEAR)))  # NaN off the rod
        return Thermal(on_rod * _weighted(hats, self._temperatures(range(len(s)))))

    def between(self, x1: Scalar, x2: Scalar) -> Spread:
        """The port over a stretch. What is attached is spread evenly, on the local temperatures.

        Parameters
        ----------
        x1, x2 : m
            The distances of its ends from a, the smaller first.
        """
        low, high = (self._place(x, "between") for x in (x1, x2))
        where = f"{self.name}.between({x1!r}, {x2!r})"
        if not (isinstance(low, float) and isinstance(high, float)):
            raise ModelError(f"{where}: give fixed shares of the length, as in 0.3 * length.")
        if high - low < NEAR:
            raise ModelError(f"{where}: give the smaller distance first; for a point use at(x).")
        found = _shares(self._nodes(), low, high)
        nodes = [i for i, weight in enumerate(found) if weight > 0]
        shares, T = [found[i] for i in nodes], self._temperatures(nodes)
        return Spread(_weighted(shares, T), tuple(zip(shares, T, strict=True)))

    def port(self) -> Spread:
        shares = _shares(self._nodes(), 0.0, 1.0)
        T = self._temperatures(range(len(shares)))
        return Spread(self.var("T"), tuple(zip(shares, T, strict=True)))

    def _nodes(self) -> list[float]:
        """Where the nodes are, as shares of the length."""
        if not several(self.elements):
            return mesh(self.name, self.elements, [], BYTES_PER_ELEMENT)
        sizes = np.asarray(self.elements)
        listed = sizes.dtype.kind in "fiu" and sizes.ndim == 1 and sizes.size
        if not (listed and np.isfinite(sizes).all() and (sizes > 0).all()):
            raise ModelError(f"{self.name!r}: its list of 'elements' must hold positive lengths.")
        ends = np.cumsum([0, *sizes])
        return (ends / ends[-1]).tolist()

    def _temperatures(self, nodes: Iterable[int]) -> list[sympy.Expr]:
        return [self.var(f"node{i}.T") for i in nodes]

    def _place(self, x: Scalar, method: str) -> sympy.Expr:
        """A distance as a share of the length: a float, unless it can change."""
        where = f"{self.name}.{method}({x!r})"
        along = distance(x, where)
        if isinstance(self.length, sympy.Expr) and (along / self.length).free_symbols:
            return along / self.length
        return share(along, self.length, where, NEAR)

    def _local(self, law: sympy.Expr) -> Callable[[float, sympy.Expr], sympy.Expr]:
        """A law as a function of the share of the length and the temperature there."""
        x, T = self.var("x"), self.var("T")
        if not law.has(x, T):
            return lambda *_: law
        return lambda s, local: law.xreplace({x: self.length * sympy.Float(s), T: local})

    def _requirements(self, s: list[float], T: list[sympy.Expr]) -> Iterator[Require]:
        """The bounds of the fields, which are checked at every node since they may vary."""
        checks = [absolute_temperature("T0", self.T0)]
        for name in ("area", "conductivity", "density", "specific_heat"):
            value = getattr(self, name)
            may_be_zero = name == "conductivity" or (name != "area" and value == 0)
            checks += within(name, value, 0 if may_be_zero else TINY)
        for check in checks:
            value = self._local(check.value)
            yield from (Require(value(*node), check.otherwise) for node in zip(s, T, strict=True))


def _shares(s: list[float], low: float, high: float) -> list[float]:
    """Each node's share of a stretch: the mean of its hat function there."""
    nodes = np.array(s)
    ends = nodes.clip(low, high)
    covered = np.diff(ends)
    covered[covered < ROUNDOFF * (high - low)] = 0.0
    right = ((ends[1:] + ends[:-1]) / 2 - nodes[:-1]) / np.diff(nodes)
    shares = np.r_[covered * (1 - right), 0] + np.r_[0, covered * right]
    return (shares / shares.sum()).tolist()


def _weighted(shares: Iterable[Expression], values: Iterable[sympy.Expr]) -> sympy.Expr:
    """A weighted sum, left as it is written, since sympy would take long to tidy a large one."""
    products = (sympy.Mul(*pair, evaluate=False) for pair in zip(shares, values, strict=True))
    return sympy.Add(*products, evaluate=False)
