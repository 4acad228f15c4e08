"""Sweeps: one function of a compiled system, over many values of its parameters."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from physfw.analysis.workers import Job, cores, outcomes
from physfw.errors import ModelError, UnknownName, unknown
from physfw.memory import afford
from physfw.model.model import Model
from physfw.model.units import si_array
from physfw.progress import progress_bar
from physfw.simulation.initialize import compiled
from physfw.simulation.system import System
from physfw.simulation.workspace import borrowed


class Sweep:
    """What a function returned at each point, in arrays with one axis for each of `dims`.

    `values` holds it whole, and `sweep[name]` one entry or attribute of it, or a swept parameter.
    `grid` holds the swept values, in SI. A point that failed is NaN, or None among objects; it is
    False in `ok`, and `failures` gives its reason by its index.
    """

    def __init__(self, points: "_Points", returned: list[Any], reasons: dict[int, str]) -> None:
        self.grid, self.dims, self.shape = points.grid, points.dims, points.shape
        self.failures = {
            tuple(map(int, np.unravel_index(i, self.shape))): reasons[i] for i in sorted(reasons)
        }
        self.ok = np.ones(self.shape, bool)
        self.ok.flat[list(reasons)] = False
        self._points = points
        self._returned = [value for i, value in enumerate(returned) if i not in reasons]

    @cached_property
    def values(self) -> Any:
        """Numbers and arrays of one shape are stacked; anything else is held as objects."""
        return self._stacked(self._returned)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        name = getattr(key, "name", key)
        if not isinstance(name, str):
            return self.values[key]
        if name in self.grid and name not in self._entries():
            return self._points.column(name).reshape(self.shape)
        try:
            return self._stacked([_entry(value, name) for value in self._returned])
        except (AttributeError, KeyError):
            raise UnknownName(unknown("entry", name, [*self._entries(), *self.grid])) from None

    def to_pandas(self) -> Any:
        """A pandas table with a row for each point: parameters, results and "failure"."""
        import pandas

        found = {name: self[name] for name in self._entries()} or {"value": self.values}
        table = {name: self._points.column(name) for name in self.grid}
        table |= {
            n: list(a.reshape(self.ok.size, *a.shape[self.ok.ndim :])) for n, a in found.items()
        }
        table["failure"] = [self.failures.get(i, "") for i in np.ndindex(self.shape)]
        return pandas.DataFrame(table)

    def __repr__(self) -> str:
        axes = ", ".join(f"{name}: {n}" for name, n in zip(self.dims, self.shape, strict=True))
        return f"<Sweep over {axes}; {len(self.failures)} failed>"

    def _entries(self) -> list[str]:
        first: Any = next(iter(self._returned), None)
        return list(first.keys() if hasattr(first, "keys") else getattr(first, "_fields", ()))

    def _stacked(self, items: list[Any]) -> Any:
        plain = float, int, complex, np.number, np.bool_, np.ndarray, list, tuple
        try:
            found = np.array(items) if all(isinstance(item, plain) for item in items) else None
        except ValueError:  # their shapes differ
            found = None
        if found is None or found.dtype.kind not in "fiubc":
            whole = np.full(self.shape, None)
            whole[self.ok] = np.fromiter(items, object, len(items))
            return whole
        if self.ok.all():
            return found.reshape(self.shape + found.shape[1:])
        whole = np.full(self.shape + found.shape[1:], np.nan, np.result_type(found, float))
        whole[self.ok] = found
        return whole


def _entry(value: Any, name: str) -> Any:
    if isinstance(value, Mapping) or (hasattr(value, "keys") and name in value):
        return value[name]
    return getattr(value, name)


def sweep(
    function: Callable[..., Any],
    system: Model | System,
    grid: Any,
    executor: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Call `function(system, parameters)` at each point, where `parameters` is a dict in SI.

    `grid` maps parameters to their values, and every combination is a point; or it lists the
    points, as dicts or as the rows of a DataFrame. The system that the function is given has the
    point's values as its own, so `function(system)` serves as well, as does one that takes the
    swept parameters by name. `parameters` sets others for all points.

    The points run on `workers` cores, by default all, or on any `concurrent.futures` executor.
    A progress bar is drawn on a terminal, unless `progress` says otherwise.
    """
    if not callable(function):
        raise ModelError(f"sweep takes a function first, then the system, not {function!r}.")
    if hasattr(executor, "get_executor"):  # a dask client
        executor = executor.get_executor()
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(f"executor is {executor!r}; give a concurrent.futures executor or None.")
    if workers is not None and not (isinstance(workers, int) and workers > 0):
        raise ModelError(f"workers is {workers!r}; give a whole number, 1 or more.")
    system = compiled(system)
    points = _points(system, grid, parameters or {})
    job, count = Job(_caller(function, system, points), system), math.prod(points.shape)
    with borrowed(system):  # the machine code is made here, once
        pass
    returned, reasons = [None] * count, {}
    with (
        progress_bar(f"Sweeping {system.name}", count, progress) as advance,
        closing(outcomes(job, count, executor, workers or cores())) as found,
    ):
        for done, (i, value, reason) in enumerate(found, 1):
            returned[i] = value
            if reason:
                reasons[i] = reason
            advance(done)
    if len(reasons) == count:
        warnings.warn(f"Every point of the sweep failed, the first with {reasons[0]}", stacklevel=2)
    return Sweep(points, returned, reasons)


@attrs.frozen(eq=False)
class _Points:
    grid: dict[str, Any]
    fixed: dict[str, float]
    dims: tuple[str, ...]
    shape: tuple[int, ...]

    def __getitem__(self, i: int) -> dict[str, float]:
        found = {}
        for name, values in reversed(self.grid.items()):
            found[name] = values[i % len(values)].item()
            i //= len(values) if len(self.dims) > 1 else 1
        return self.fixed | dict(reversed(found.items()))

    def column(self, name: str) -> Any:
        if len(self.dims) == 1:
            return self.grid[name].copy()
        return np.meshgrid(*self.grid.values(), indexing="ij")[self.dims.index(name)].ravel()


def _points(system: System, grid: Any, parameters: Mapping[str, Any]) -> _Points:
    declared, crossed = system.parameters, isinstance(grid, Mapping)
    if not crossed:
        try:
            rows = grid.to_dict("records") if hasattr(grid, "to_dict") else list(map(dict, grid))
        except (TypeError, ValueError):
            raise ModelError(
                "Give the grid as {'k': [1, 2], 'c': [3]}, or samples as [{'k': 1, 'c': 3}, ...]."
            ) from None
        if any(row.keys() != rows[0].keys() for row in rows):
            raise ModelError("Every sample must give the same parameters.")
        grid = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    swept, fixed, problems = {}, {}, []
    for key, given in [*parameters.items(), *grid.items()]:
        name = getattr(key, "name", key)
        try:
            if name not in declared:
                problems.append(unknown("parameter", name, declared))
                continue
            values = si_array(given, system.unit(name))
            if (
                np.ndim(values) > (key in grid)
                or not np.size(values)
                or not np.isfinite(values).all()
            ):
                raise ValueError("give a finite value, or in the grid a flat sequence of them")
        except ValueError as error:
            problems.append(f"Parameter {name!r} of the sweep: {error}.")
            continue
        if np.ndim(values):
            swept[name] = values
        else:
            fixed[name] = float(values)
    if problems or not swept:
        raise ModelError(*problems or ["The sweep has no points; give a parameter some values."])
    shape = tuple(map(len, swept.values()))[: None if crossed else 1]
    afford(math.prod(shape), 100, "points of the grid")
    return _Points(swept, fixed, tuple(swept) if crossed else ("sample",), shape)


def _caller(function: Callable[..., Any], system: System, points: _Points) -> Any:
    """The function of a system and a point's number, whichever way `function` takes its values."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        signature = inspect.signature(lambda system, parameters: None)
    point, takes = points[0], list(signature.parameters.values())[1:]
    named = [p.name for p in takes if p.name in point]
    forms: list[Callable[[Any], tuple[tuple[Any, ...], dict[str, Any]]]] = [
        lambda p: ((p,), {}),
        lambda p: ((), {}),
    ]
    if any(p.name == "parameters" for p in takes):
        forms.insert(0, lambda p: ((), {"parameters": p} | {name: p[name] for name in named}))
    elif any(p.kind == p.VAR_KEYWORD for p in takes):
        forms.insert(0, lambda p: ((), p))
    elif named:
        forms = [lambda p: ((), {name: p[name] for name in named})]
    elif takes and takes[0].default is not takes[0].empty and takes[0].default is not None:
        forms.reverse()
    for form in forms:
        try:
            signature.bind(system, *form(point)[0], **form(point)[1])
            break
        except TypeError:
            continue
    else:
        raise ModelError(
            f"sweep cannot call a function of {signature}; write one of (system, parameters)."
        )

    def call(system: System, i: int) -> Any:
        values = points[i]
        arguments, keywords = form(values)
        return function(system._at(values), *arguments, **keywords)

    return call
