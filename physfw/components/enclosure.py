"""Radiation among grey surfaces that reflect onto each other, by the radiosity method.

The radiosity J of a surface with the area A and the emissivity e follows from the balance
e A (sigma T^4 - J) = (1 - e) (the net heat that it loses). Each J is a `Store` without capacity.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import sympy
from attrs import frozen

from physfw.arrays import FloatArray
from physfw.components.heat import SIGMA, parts_of
from physfw.errors import ModelError
from physfw.model.component import NumberedResults, ThermalPorts, TypedComponent
from physfw.model.fields import ArrayField, field
from physfw.model.symbols import TINY
from physfw.model.terms import Flow, Output, Require, Store, Term
from physfw.model.types import Value, Vector
from physfw.model.units import ROOM, to_si

ROUNDING = 2e-3  # factors that are read from a table with three decimals disagree by this much


@frozen
class Enclosure(TypedComponent, NumberedResults):
    """Radiation among grey, diffuse surfaces that together fill each other's view.

    Surface i passes areas[i] view_factors[i][j] (J_i - J_j) to j. Its radiosity J is what it
    emits, emissivity sigma T^4, and what it reflects. An opening is a black surface. A stretch
    of a rod emits by its local temperatures, and is irradiated evenly.

    Parameters
    ----------
    name : str
    surfaces : list of thermal ports
        Two or more. The enclosure takes no other ports.
    areas : list, m^2
        Constants, one for each surface.
    view_factors : square table of numbers
        As `view_factors` finds them. They must sum to 1 from each surface and be reciprocal, within
        0.002.
    emissivity
        One value, or one for each surface. It may depend on parameters and temperatures.

    Attributes
    ----------
    heat_flow0, heat_flow1, ... : W
        The heat that each surface loses.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> plates = [m.add(pf.Temperature("hot", 1000)), m.add(pf.Temperature("cold", 0))]
    >>> gap = m.add(pf.Enclosure("gap", plates, [1, 1], [[0, 1], [1, 0]], emissivity=0.5))
    >>> print(round(pf.equilibrium(m)[gap.heat_flow0]))  # a third of sigma T^4
    18901
    """

    surfaces: ThermalPorts = field(shape="ports")
    areas: Iterable[Value]  # type: ignore[misc]  # mypy takes `field` for a default
    view_factors: Iterable[Vector]  # type: ignore[misc]
    emissivity: ArrayField = field("1", default=1, shape="scalar or list", least=0, most=1)

    def terms(self) -> Iterator[Term]:
        count, given = len(self.surfaces), self.emissivity
        areas, exchange = self._geometry(count)
        emissivities = given if isinstance(given, tuple) else (given,) * count
        if len(emissivities) != count:
            raise ModelError(f"it has {count} surfaces; give one emissivity, or one for each")
        yield Require(
            sum(emissivities) - TINY, "every emissivity is 0: nothing radiates; remove it"
        )

        # Emissions and radiosities are divided by sigma, so both are in K^4.
        emitted = [sympy.Add(*(share * T**4 for share, T in parts_of(s))) for s in self.surfaces]
        J = [emitted[i] if e == 1 else self.var(f"_J{i}") for i, e in enumerate(emissivities)]
        lost: list[list[sympy.Expr]] = [[] for _ in emissivities]
        for i, j in np.argwhere(np.triu(exchange, 1)):
            power = sympy.Mul(SIGMA * exchange[i, j], J[i] - J[j], evaluate=False)
            yield Flow(self.surfaces[i].T, self.surfaces[j].T, power)
            lost[i].append(power)
            lost[j].append(-power)
        for i, e in enumerate(emissivities):
            net = sympy.Add(*lost[i])
            yield Output(f"heat_flow{i}", net, "W")
            if e != 1:
                yield Store(f"_J{i}", 0, ROOM**4, "K^4")
                balance = e * SIGMA * areas[i] * (emitted[i] - J[i]) - (1 - e) * net
                yield Flow(self.surfaces[i].T, J[i], balance)  # which is zero once J is found
            # The flows above are spread evenly over a stretch, whose hotter parts emit more.
            parts = parts_of(self.surfaces[i])
            for share, T in parts if len(parts) > 1 else ():
                excess = e * SIGMA * areas[i] * share * (T**4 - emitted[i])
                yield Flow(T, self.surfaces[i].T, excess)

    def _geometry(self, count: int) -> tuple[FloatArray, FloatArray]:
        """The areas, and area times view factor for each pair, made exactly reciprocal."""
        try:
            areas = np.array([to_si(area, "m^2") for area in self.areas])
            F = np.array(self.view_factors, dtype=float)
        except (TypeError, ValueError) as error:
            raise ModelError(f"'areas' and 'view_factors' must list numbers: {error}") from None
        if count < 2 or areas.shape != (count,) or F.shape != (count, count):
            raise ModelError(
                f"it has {count} surfaces, {len(areas)} areas and view factors of shape {F.shape}; "
                "give two or more surfaces, an area for each and a square table of factors"
            )
        if not (np.isfinite(areas).all() and (areas > 0).all()):
            raise ModelError("every area must be positive and finite")
        if not (F >= 0).all():
            raise ModelError("a view factor is negative or NaN; give values between 0 and 1")
        problems = [
            f"the view factors from surface {i} sum to {total:.6g}, "
            + ("past 1; correct them" if total > 1 else "short of 1; add the opening as a surface")
            for i, total in enumerate(F.sum(axis=1))
            if abs(total - 1) > ROUNDING
        ]
        exchange, rounding = areas[:, None] * F, ROUNDING * np.maximum.outer(areas, areas)
        problems += [
            f"the view factors between surfaces {i} and {j} are not reciprocal: area times factor "
            f"is {exchange[i, j]:.6g} one way and {exchange[j, i]:.6g} the other; correct them"
            for i, j in np.argwhere(np.triu(np.abs(exchange - exchange.T) > rounding))
        ]
        if problems:
            raise ModelError(*problems)
        # The factor from the smaller surface is the larger one, which rounding harms least.
        smaller = np.less.outer(areas, areas) + np.equal.outer(areas, areas) / 2
        return areas, smaller * exchange + (smaller * exchange).T
