"""Radiation among surfaces that reflect onto each other."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy
from attrs import frozen

from physfw.components.heat import SIGMA, fraction
from physfw.errors import ModelError
from physfw.model.component import Component
from physfw.model.fields import field
from physfw.model.terms import TINY, Flow, Output, Require, Store
from physfw.model.units import ROOM, to_si

ROUNDING = 2e-3  # factors that are read from a table with three decimals disagree by this much


@frozen
class Enclosure(Component):
    """Grey, diffuse `surfaces`: thermal ports that together fill each other's view.

    Surface i passes areas[i] view_factors[i][j] (J_i - J_j) to j. Its radiosity J is what it
    emits, emissivity sigma T^4, and what it reflects. `emissivity` is one value or one for each.
    The results `heat_flow0`, `heat_flow1` and so on are the heat that each surface loses.
    """

    surfaces: Any = field(shape="ports")
    areas: Any  # type: ignore[misc]  # mypy takes `field` for a default
    view_factors: Any  # type: ignore[misc]
    emissivity: Any = field("1", 1, shape="scalar or list")

    def terms(self) -> Iterator[Any]:
        count = len(self.surfaces)
        areas, exchange = self._geometry(count)
        greys = self.emissivity if isinstance(self.emissivity, tuple) else [self.emissivity] * count
        if len(greys) != count:
            raise ModelError(f"it has {count} surfaces; give one emissivity, or one for each")
        yield from dict.fromkeys(term for grey in greys for term in fraction("emissivity", grey))
        yield Require(sum(greys) - TINY, "every emissivity is 0, so nothing radiates; remove it")

        # Radiosities and emissions are kept over sigma, in K^4, and the first are solved for.
        emitted = [surface.T**4 for surface in self.surfaces]
        J = [emitted[i] if grey == 1 else self.var(f"_J{i}") for i, grey in enumerate(greys)]
        lost: list[list[Any]] = [[] for _ in greys]
        for i, j in np.argwhere(np.triu(exchange, 1)):
            power = sympy.Mul(SIGMA * exchange[i, j], J[i] - J[j], evaluate=False)
            yield Flow(self.surfaces[i].T, self.surfaces[j].T, power)
            lost[i].append(power)
            lost[j].append(-power)
        for i, grey in enumerate(greys):
            net = sympy.Add(*lost[i])
            yield Output(f"heat_flow{i}", net, "W")
            if grey != 1:
                yield Store(f"_J{i}", 0, ROOM**4, "K^4")
                balance = grey * SIGMA * areas[i] * (emitted[i] - J[i]) - (1 - grey) * net
                yield Flow(self.surfaces[i].T, J[i], balance)  # which is zero once J is found

    def _geometry(self, count: int) -> tuple[Any, Any]:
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
