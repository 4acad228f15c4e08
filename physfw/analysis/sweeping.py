"""Sweeps: one function of a compiled system, over many values of its parameters."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from numpy.typing import DTypeLike

from physfw.analysis.grids import Grid, GridResults, Points, grid_points
from physfw.analysis.runner import Runner
from physfw.arrays import BoolArray, IntArray
from physfw.errors import ModelError, UnknownName, unknown
from physfw.files import FilePath
from physfw.model.model import Model
from physfw.model.types import Name, ParameterValues
from physfw.simulation.compiling import compiled
from physfw.simulation.system import System, with_parameters

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Index: TypeAlias = int | slice | IntArray | BoolArray


class Sweep(GridResults):
    """What a function returned at each point, in arrays with one axis for each of `dims`.

    `values` holds it whole, and `sweep[name]` one entry or attribute of it, or a swept parameter.
    `grid` holds the swept values, in SI. A point that failed is NaN, or None among objects; it is
    False in `ok`, and `failures` gives its reason by its index.
    """

    def __init__(
        self, points: Points, returned: list[object], reasons: dict[int, str], system: System
    ) -> None:
        super().__init__(points, reasons)
        self._units = {name: system.unit(name) for name in points.grid}
        self._columns = points.columns
        self._returned = [value for i, value in enumerate(returned) if i not in reasons]

    @cached_property
    def values(self) -> np.ndarray:
        """Numbers and arrays of one shape are stacked; anything else is held as objects."""
        return self._stacked(self._returned)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Name | Index | tuple[Index, ...]) -> np.ndarray:
        name = getattr(key, "name", key)
        if not isinstance(name, str):
            return self.values[name]
        if name in self.grid and name not in self._entries():
            return self._columns[name].copy()
        try:
            return self._stacked([_entry(value, name) for value in self._returned])
        except (AttributeError, KeyError):
            raise UnknownName(unknown("entry", name, [*self._entries(), *self.grid])) from None

    def to_pandas(self) -> "pandas.DataFrame":
        """A pandas table with a row for each point: parameters, results and "failure"."""
        import pandas

        found = {name: self[name] for name in self._entries()} or {"value": self.values}
        results = {name: [found[name][i] for i in np.ndindex(self.shape)] for name in found}
        failures = [self.failures.get(i, "") for i in np.ndindex(self.shape)]
        swept = {name: column.ravel() for name, column in self._columns.items()}
        return pandas.DataFrame({**swept, **results, "failure": failures})

    def plot(self, path: FilePath | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw a sweep over one parameter. One of `modes` is a Campbell diagram.

        Parameters
        ----------
        path : str or Path, optional
            A file to write the figure to.
        ax : matplotlib.axes.Axes, optional
            Where to draw, in place of a new figure.
        """
        from physfw.plotting.responses import plot_sweep

        return plot_sweep(self, self._units, ax, path)

    def _entries(self) -> list[str]:
        """The keys, or the fields of a named tuple, of what the function returned."""
        first = next(iter(self._returned), None)
        return list(first.keys() if hasattr(first, "keys") else getattr(first, "_fields", ()))

    def _stacked(self, items: list[object]) -> np.ndarray:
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


def _entry(value: object, name: str) -> object:
    """A key of a mapping, a result or a pandas row; or else an attribute."""
    keyed = cast(Mapping[str, object], value)
    if isinstance(value, Mapping) or (hasattr(value, "keys") and name in keyed):
        return keyed[name]
    return getattr(value, name)


def sweep(
    function: Callable[..., object],
    system: Model | System,
    grid: Grid,
    executor: Executor | None = None,
    *,
    parameters: ParameterValues | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Compute anything at many values of the parameters, in parallel.

    A point that fails is recorded, and no other is lost.

    Parameters
    ----------
    function
        It takes `(system, parameters)`, where `parameters` is a dict in SI, or `(system)`, or the
        system and the swept parameters by name. That system has the point's values as its own.
    system : Model or System
    grid : dict, list of dict or DataFrame
        The values of each parameter, of which every combination is a point, or else the points.
    executor : concurrent.futures.Executor, optional
        Where the points run, in place of this machine's cores.
    parameters : dict, optional
        Values for other parameters, at all points.
    workers : int, optional
        How many cores to use, by default all.
    progress : bool, optional
        Whether to draw a progress bar. By default one is drawn on a terminal.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> mass = m.add(pf.Mass("mass", "1 kg"))
    >>> spring = m.add(pf.Spring("spring", m.parameter("k", "100 N/m")), mass)
    >>> study = pf.sweep(lambda system: pf.modes(system).omega[0], m, {"k": [1, 4, 9]}, workers=1)
    >>> study.values.round(6)
    array([1., 2., 3.])
    """
    if not callable(function):
        raise ModelError(f"sweep takes a function first, then the system, not {function!r}.")
    base = compiled(system)
    runner = Runner(base, "Sweeping", executor, workers, progress)
    points = grid_points(base, grid, parameters or {})
    call, count = _caller(function, list(points.values(0))), prod(points.shape)

    def work(i: int) -> object:
        values = points.values(i)
        return call(with_parameters(base, values), values)

    returned: list[object] = [None] * count
    reasons = {}
    for i, value, reason in runner.map(work, range(count)):
        returned[i] = value
        if reason:
            reasons[i] = reason
    if len(reasons) == count:
        warnings.warn(f"Every point of the sweep failed, the first with {reasons[0]}", stacklevel=2)
    return Sweep(points, returned, reasons, base)


def _caller(
    function: Callable[..., object], names: list[str]
) -> Callable[[System, dict[str, float]], object]:
    """`function` as one of (system, parameters), whichever documented form it has.

    After the system, an argument is filled by its name: that of a parameter, `parameters` for the
    dict of all, or `**`. If none is, a second argument takes the dict, unless it has a default
    other than None.
    """
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # a built-in function
        return function
    others = list(signature.parameters.values())[1:]
    keywords = [p.name for p in others if p.name in (*names, "parameters")]
    has_default = any(p.default is not p.empty and p.default is not None for p in others[:1])
    takes_dict = not (has_default or set(keywords) & set(names))
    if "parameters" not in keywords and any(p.kind is p.VAR_KEYWORD for p in others):
        keywords = names
    if keywords and _accepts(signature, **dict.fromkeys(keywords)):
        return lambda system, given: function(system, **{k: given.get(k, given) for k in keywords})
    if takes_dict and _accepts(signature, {}):
        return function
    if _accepts(signature):
        return lambda system, _: function(system)
    raise ModelError(
        f"sweep cannot call a function of {signature}; write one of (system, parameters)."
    )


def _accepts(signature: inspect.Signature, /, *arguments: object, **keywords: object) -> bool:
    """Whether a function can be called with a system and these."""
    try:
        signature.bind(None, *arguments, **keywords)
    except TypeError:
        return False
    return True
