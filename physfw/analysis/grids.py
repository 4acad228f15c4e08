"""Grids of parameters, as sweeps and ensembles take them."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, TypeAlias

import attrs
import numpy as np

from physfw.arrays import FloatArray
from physfw.errors import ModelError, unknown
from physfw.memory import afford
from physfw.model.types import ByName, ParameterValues, Values
from physfw.simulation.system import System, parameter_array

if TYPE_CHECKING:
    import pandas

Grid: TypeAlias = "ByName[Values] | Iterable[ParameterValues] | pandas.DataFrame"

POINT_BYTES = 100  # the least that a point takes: its parameters, and a number in a Python list


@attrs.frozen(eq=False)
class Points:
    """Every combination of the values in `grid` if `crossed`, or else its rows, with `fixed`."""

    grid: dict[str, FloatArray]
    fixed: dict[str, float]
    crossed: bool

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.grid.values()))[: None if self.crossed else 1]

    @property
    def columns(self) -> dict[str, FloatArray]:
        """The value of each swept parameter at every point, as views that take no memory."""
        if not self.crossed:
            return self.grid
        axes = np.meshgrid(*self.grid.values(), indexing="ij", copy=False)
        return dict(zip(self.grid, axes, strict=True))

    def values(self, i: int) -> dict[str, float]:
        """The parameters at a point."""
        index = np.unravel_index(i, self.shape) if self.crossed else (np.intp(i),) * len(self.grid)
        pairs = zip(self.grid, index, strict=True)
        return self.fixed | {name: self.grid[name].item(j) for name, j in pairs}


def grid_points(system: System, grid: Grid, parameters: ParameterValues) -> Points:
    """The points of a sweep in SI. A parameter with a single value in a grid gets no axis."""
    columns = grid if isinstance(grid, Mapping) else _by_parameter(grid)
    swept, fixed, problems = {}, {}, []
    for key, given in [*parameters.items(), *columns.items()]:
        if (name := getattr(key, "name", key)) not in system.parameters:
            problems.append(unknown("parameter", name, system.parameters))
            continue
        try:
            values = parameter_array(system, name, given)
            if values.ndim > (key in columns) or not values.size or not np.isfinite(values).all():
                raise ValueError("give a finite value, or in the grid a flat sequence of them")
            if values.ndim:
                swept[name] = values
            else:
                fixed[name] = float(values)
        except ValueError as error:
            problems.append(f"Parameter {name!r} of the sweep: {error}.")
    if problems or not swept:
        raise ModelError(*problems or ["The sweep has no points; give a parameter some values."])
    points = Points(swept, fixed, isinstance(grid, Mapping))
    afford(prod(points.shape), POINT_BYTES, "points of the grid")
    return points


def _by_parameter(samples: "Iterable[ParameterValues] | pandas.DataFrame") -> ByName[Values]:
    """Samples, given as dicts or as the rows of a DataFrame, as one column for each parameter."""
    try:
        rows = samples.to_dict("records") if hasattr(samples, "to_dict") else [*map(dict, samples)]
    except (TypeError, ValueError):
        raise ModelError(
            "Give the grid as {'k': [1, 2], 'c': [3]}, or samples as [{'k': 1, 'c': 3}, ...]."
        ) from None
    if any(row.keys() != rows[0].keys() for row in rows):
        raise ModelError("Every sample must give the same parameters.")
    return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}


def by_index(reasons: Mapping[int, str], shape: tuple[int, ...]) -> dict[tuple[int, ...], str]:
    """The reasons for some failures in order, by the index of each point in place of its number."""
    return {tuple(map(int, np.unravel_index(i, shape))): reasons[i] for i in sorted(reasons)}


class GridResults:
    """What was found at the points, with the `reasons` for which some failed, by their numbers."""

    def __init__(self, points: Points, reasons: Mapping[int, str]) -> None:
        self.grid, self.shape = points.grid, points.shape
        self.dims = tuple(points.grid) if points.crossed else ("sample",)
        self.failures = by_index(reasons, self.shape)
        self.ok = np.ones(self.shape, bool)
        self.ok.flat[list(reasons)] = False

    def __repr__(self) -> str:
        axes = ", ".join(f"{name}: {n}" for name, n in zip(self.dims, self.shape, strict=True))
        return f"<{type(self).__name__} over {axes}; {len(self.failures)} failed>"
