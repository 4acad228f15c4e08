"""Measured histories, from a file, a mapping or a DataFrame, matched to a system's results."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from physfw.errors import ModelError, unknown
from physfw.io.csv import Data, column_in_si, read_data, split_header
from physfw.model.units import check_unit, si_array, si_difference
from physfw.simulation.system import System


def measurements(
    system: System, data: Any, columns: Mapping[str, str] | None, sigma: Any
) -> tuple[Any, dict[str, Any], Any]:
    """The times, each measured result at them, and its noise at each if that is given."""
    if isinstance(data, str | os.PathLike):
        data = read_data(data)
    found = _columns(system, data)
    skipped = data.skipped if isinstance(data, Data) else {}
    chosen = {getattr(name, "name", name): column for name, column in (columns or {}).items()}
    timed = [name for name, (_, unit) in found.items() if unit in ("s", "ms", "min")]
    clocks = [n for n in [*found, *skipped] if n == "t" or n.lower() == "time"] or timed[:1]
    clock = chosen.pop("t", None) or next(iter(clocks), None)
    if clock is None:
        raise ModelError(
            f"The data have no column 't' among {', '.join(found)}; "
            "name the time with columns={'t': ...}."
        )
    known = system.dae.declaration.units
    if not chosen:
        chosen = {n: n for n in [*found, *(n for n in skipped if n in known)] if n != clock}
    hint = "Say which column holds which result, as in columns={'mass.x': 'position'}."
    wrong = [unknown("result", name, system.names) for name in chosen if name not in known]
    if wrong or not chosen:
        raise ModelError(" ".join([*wrong[:3], hint]))

    def column(name: str, unit: str | None) -> Any:
        name = name if name in found else split_header(name)[0]
        if name not in found:
            raise ModelError(skipped.get(name) or unknown("column", name, found))
        values, stated = found[name]
        try:
            values, stated = column_in_si(si_array(values, None if stated else unit), stated)
            check_unit(stated, unit)
            if values.ndim != 1 or np.isinf(values).any() or np.isnan(values).all():
                raise ValueError("give a sequence of finite numbers, with NaN where one is missing")
        except ValueError as error:
            raise ModelError(f"The column {name!r} of the data: {error}.") from None
        return values

    t, measured = column(clock, "s"), {n: column(c, system.unit(n)) for n, c in chosen.items()}
    for name, values in measured.items():
        if len(values) != len(t):
            raise ModelError(f"The data have {len(t)} times and {len(values)} values of {name!r}.")
    for i in np.flatnonzero(np.isnan(t))[:1]:
        where = f"{data.source}, line {data.lines[i]}" if isinstance(data, Data) else f"Row {i + 1}"
        raise ModelError(f"{where}: the time is missing; give it, or remove the row.")
    if sigma is None:
        return t, measured, None
    return t, measured, np.array([_noise(system, name, sigma, len(t)) for name in measured])


def _columns(system: System, data: Any) -> dict[str, tuple[Any, str | None]]:
    """The values of each column, and the unit that its header states."""
    if isinstance(data, Data):
        return {name: (data[name], data.units[name]) for name in data}
    if not hasattr(data, "keys"):
        raise ModelError(
            "Give the data as a file, a DataFrame or a mapping such as {'t': ..., 'mass.x': ...}."
        )
    pairs = [(str(getattr(key, "name", key)), data[key]) for key in list(data.keys())]
    if getattr(getattr(data, "index", None), "name", None):
        pairs.append((str(data.index.name), data.index))
    found = {}
    for header, values in pairs:
        name, unit = (
            (header, None) if header in system.dae.declaration.units else split_header(header)
        )
        found[name] = values, unit
    return found


def _noise(system: System, name: str, sigma: Any, count: int) -> Any:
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
