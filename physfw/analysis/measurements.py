"""Measured histories, from a file, a mapping or a DataFrame, matched to a system's results."""

import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from physfw.arrays import FloatArray
from physfw.errors import ModelError, unknown
from physfw.io.csv import Data, read_data
from physfw.io.headers import column_in_si, split_header
from physfw.model.types import ByName, Name, Values
from physfw.model.units import check_unit, si_array, si_difference
from physfw.simulation.system import System

_Found = dict[str, tuple[Values, str | None]]  # each column, and the unit that its header states


class Columns(Protocol):
    """Values by the header of their column, as in a dict or a DataFrame."""

    def keys(self) -> Iterable[Name]: ...

    def __getitem__(self, header: Name, /) -> Values: ...


class Measurements(NamedTuple):
    """The `values` [result, time] in SI, NaN where missing, and their `noise` if that is given."""

    t: FloatArray
    results: list[str]
    values: FloatArray
    noise: FloatArray | None


def read_measurements(
    system: System,
    data: str | os.PathLike[str] | Columns,
    columns: ByName[str] | None,
    sigma: Values | Mapping[str, Values] | None,
) -> Measurements:
    """Check and convert the arguments of `fit` that describe the data."""
    if isinstance(data, str | os.PathLike):
        data = read_data(data)
    found = _columns(system, data)
    skipped = data.skipped if isinstance(data, Data) else {}
    chosen = {str(getattr(name, "name", name)): column for name, column in (columns or {}).items()}
    clock = chosen.pop("t", None) or _time_column(found, skipped)
    known = system.dae.symbols.knows
    if not chosen:
        chosen = {n: n for n in [*found, *(n for n in skipped if known(n))] if n != clock}
    hint = "Say which column holds which result, as in columns={'mass.x': 'position'}."
    wrong = [unknown("result", name, system.names) for name in chosen if not known(name)]
    if wrong or not chosen:
        raise ModelError(" ".join([*wrong[:3], hint]))

    t = _in_si(found, skipped, clock, "s")
    rows = [_in_si(found, skipped, column, system.unit(name)) for name, column in chosen.items()]
    for name, row in zip(chosen, rows, strict=True):
        if len(row) != len(t):
            raise ModelError(f"The data have {len(t)} times and {len(row)} values of {name!r}.")
    for i in np.flatnonzero(np.isnan(t))[:1]:
        where = f"{data.source}, line {data.lines[i]}" if isinstance(data, Data) else f"Row {i + 1}"
        raise ModelError(f"{where}: the time is missing; give it, or remove the row.")
    noise = None if sigma is None else np.array([_noise(system, n, sigma, len(t)) for n in chosen])
    return Measurements(t, list(chosen), np.array(rows), noise)


def _time_column(found: _Found, skipped: Iterable[str]) -> str:
    """The column that is called "t" or "time", or else the first in a unit of time."""
    clocks = [name for name in [*found, *skipped] if name == "t" or name.lower() == "time"]
    clocks += [name for name, (_, unit) in found.items() if unit in ("s", "ms", "min")]
    if not clocks:
        raise ModelError(
            f"The data have no column 't' among {', '.join(found)}; "
            "name the time with columns={'t': ...}."
        )
    return clocks[0]


def _in_si(found: _Found, skipped: Mapping[str, str], name: str, unit: str | None) -> FloatArray:
    """One column. `skipped` says why a file's other columns could not be read."""
    name = name if name in found else split_header(name)[0]
    if name not in found:
        raise ModelError(skipped.get(name) or unknown("column", name, found))
    given, stated = found[name]
    try:
        values, stated = column_in_si(si_array(given, None if stated else unit), stated)
        check_unit(stated, unit)
        if values.ndim != 1 or np.isinf(values).any() or np.isnan(values).all():
            raise ValueError("give a sequence of finite numbers, with NaN where one is missing")
    except ValueError as error:
        raise ModelError(f"The column {name!r} of the data: {error}.") from None
    return values


def _columns(system: System, data: Columns) -> _Found:
    if isinstance(data, Data):
        return {name: (data[name], data.units[name]) for name in data}
    if not hasattr(data, "keys"):
        raise ModelError(
            "Give the data as a file, a DataFrame or a mapping such as {'t': ..., 'mass.x': ...}."
        )
    pairs = [(str(getattr(key, "name", key)), data[key]) for key in list(data.keys())]
    if (index := getattr(data, "index", None)) is not None and getattr(index, "name", None):
        pairs.append((str(index.name), index))
    found: _Found = {}
    for header, values in pairs:
        name, unit = (header, None) if system.dae.symbols.knows(header) else split_header(header)
        found[name] = values, unit
    return found


def _noise(
    system: System, name: str, sigma: Values | Mapping[str, Values], count: int
) -> FloatArray:
    try:
        if isinstance(sigma, Mapping):
            if name not in sigma:
                raise ValueError("it is missing; give one for each measured result")
            sigma = sigma[name]
        noise = np.asarray(si_difference(sigma, system.unit(name)))
        if noise.shape not in ((), (count,)) or not np.all((noise > 0) & np.isfinite(noise)):
            raise ValueError("give a positive number, or one for each time")
    except ValueError as error:
        raise ModelError(f"sigma of {name!r}: {error}.") from None
    return np.broadcast_to(noise, count)
