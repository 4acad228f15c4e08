"""A run without its model: what `Result.save` keeps, and what `read_result` makes of that."""

import os
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

import numpy as np
import sympy

from physfw import memory
from physfw.arrays import FloatArray, IntArray
from physfw.errors import ModelError, UnknownName, unknown
from physfw.files import FilePath
from physfw.ir.evaluate import Evaluator
from physfw.ir.from_sympy import Lowering
from physfw.ir.symbol_table import SymbolTable
from physfw.model.model import Model
from physfw.model.names import rate_unit, without_primes
from physfw.model.symbols import t as time
from physfw.model.unit_checks import UnitChecks
from physfw.model.units import Difference, OnScale
from physfw.numerics.eno import interpolate
from physfw.runtime.constants import SHORT_STEP
from physfw.simulation.archive import Archive, read_archive
from physfw.simulation.record import Event, last_until
from physfw.simulation.result import Result
from physfw.simulation.samples import Energy, Key, Samples, State, warn_indeterminate
from physfw.simulation.system import System, main_results


def read_result(path: FilePath) -> Result:
    """Read a run that `Result.save` has written. It needs no model, and runs no code.

    Results by name, expressions of them, units, events, parameters, the ledger, plots and tables
    work as before. `at`, `max`, `min`, `range` and `mean` interpolate between the samples. What
    needs the equations, such as going on from a state or an animation, raises a `ModelError`, as
    does a file that is damaged or of a newer format.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Result

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> _ = m.add(pf.Mass("cart", 2, v0="3 m/s"))
    >>> pf.simulate(m, 2).save("run.npz")
    >>> print(round(float(pf.read_result("run.npz").to("cart.x", "cm")[-1])))
    600
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"read_result takes the path of a file, and not {path!r}.")
    return SavedResult(read_archive(path))


def archive_of(result: Result) -> Archive:
    """All that can be asked of a run by name, but for the rates of what is no coordinate."""
    if isinstance(result, SavedResult):
        return result._archive
    system, listed, parameters = result.system, result.keys(), result.parameters
    unlisted = [n for n in [*system.states, *system._units] if n in result and "._" not in f".{n}"]
    constant = {n for n in parameters if (result[n] == parameters[n]).all()}
    names = [name for name in dict.fromkeys(listed + unlisted) if name not in constant]
    memory.afford(len(names) * len(result.t), 16, "values of this run")
    units = {name: system.unit(name) for name in [*names, *parameters]}
    absolute = system._checks.absolute | _stated_temperatures(units)
    return Archive(
        model=system.name,
        method=result.method,
        steps=result.steps,
        stopped=result.stopped,
        thinned=result._record.thinned,
        span=list(result._span),
        t=result.t,
        names=names,
        units=[units[name] or "" for name in names],
        values=np.reshape(list(result._columns(names).values()), (len(names), len(result.t))),
        listed=len(listed),
        energy=np.array(result.energy),
        parameter_names=list(parameters),
        parameter_units=[units[name] or "" for name in parameters],
        parameter_values=list(parameters.values()),
        event_t=[event.t for event in result.events],
        event_component=[event.component for event in result.events],
        event_kind=[event.kind for event in result.events],
        temperatures=[name for name in units if absolute.get(name)],
        differences=[name for name in units if absolute.get(name) is False],
        indeterminate=result.indeterminate,
        plot=main_results(system),
    )


def _stated_temperatures(units: dict[str, str | None]) -> dict[str, bool]:
    """Whether each temperature is absolute or a difference, where its unit tells."""
    stated = {name: unit for name, unit in units.items() if isinstance(unit, OnScale | Difference)}
    return {name: isinstance(unit, OnScale) for name, unit in stated.items()}


def _needs_model(what: str) -> ModelError:
    return ModelError(
        f"{what} needs the model, and a run that is read from a file has only its samples. "
        "Simulate the model again, with result.parameters."
    )


class SavedSystem(System):
    """The names and units of a model whose equations are gone."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._plot = archive, tuple(archive.plot)
        self._parameters = dict(zip(archive.parameter_names, archive.parameter_values, strict=True))
        names, units = (
            archive.names + archive.parameter_names,
            archive.units + archive.parameter_units,
        )
        self._units = {name: unit or None for name, unit in zip(names, units, strict=True)}
        absolute = dict.fromkeys(archive.temperatures, True) | dict.fromkeys(
            archive.differences, False
        )
        self._units |= {
            n: Difference("K") for n in archive.differences if self._units.get(n) == "K"
        }
        self._checks = UnitChecks(self._units, self._parameters, absolute)

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("dae", "explicit", "mobility"):
            raise _needs_model("This")
        raise AttributeError(name)

    def __repr__(self) -> str:
        return f"<System {self.name!r} of a saved run, without its equations>"

    @property
    def name(self) -> str:
        return self._archive.model

    @property
    def names(self) -> list[str]:
        return self._archive.names[: self._archive.listed]

    def unit(self, name: str) -> str | None:
        base, order = without_primes(str(name), self._units)
        if base not in self._units:
            raise UnknownName(unknown("result", name, [*self.names, *self.parameters]))
        return rate_unit(self._units[base], order)


class SavedSamples(Samples):
    """The results of a saved run at some `times`, or else at its own."""

    def __init__(self, system: SavedSystem, times: FloatArray | None = None) -> None:
        self.system, self._archive, self._times = system, system._archive, times
        self._samples = np.asarray(self._archive.t if times is None else times)[..., None]
        self._rows = dict(zip(self._archive.names, self._archive.values, strict=True))

    @property
    def parameters(self) -> dict[str, float]:
        found = self.system.parameters
        if self._times is not None:
            found |= {n: float(np.ravel(self[n])[-1]) for n in found if n in self._rows}
        return found

    @property
    def energy(self) -> Energy:
        return Energy(*map(self._sampled, self._archive.energy))

    @property
    def indeterminate(self) -> list[str]:
        return list(self._archive.indeterminate)

    def __contains__(self, name: object) -> bool:
        return str(name) in self.system._units

    def __getitem__(self, name: Key) -> FloatArray:
        if not isinstance(name, str | int | float | sympy.Basic):
            raise ModelError(f"{name!r} is not a result; give a name such as 'mass.x', or mass.x.")
        read = [name] if isinstance(name, str) else getattr(name, "free_symbols", ())
        for doubtful in set(map(str, read)).intersection(self._archive.indeterminate):
            warn_indeterminate(doubtful)
        return self._column(name) if isinstance(name, str) else self._evaluate(name)

    def _columns(self, names: Sequence[str] | None) -> dict[str, FloatArray]:
        names = self.keys() if names is None else [names] if isinstance(names, str) else names
        return {name: self._column(name) if isinstance(name, str) else self[name] for name in names}

    def _column(self, name: str) -> FloatArray:
        parameters = self.system._parameters
        if name == "t":
            return self.t
        if name in self._rows:
            return self._sampled(self._rows[name])
        base, order = without_primes(name, self.system._units)
        if base in parameters:
            return np.full(np.shape(self.t), 0.0 if order else parameters[name])[()]
        if order:
            raise _needs_model(f"The rate {name!r} was not saved. It")
        raise UnknownName(unknown("result", name, self.keys()))

    def _evaluate(self, expression: sympy.Basic | float) -> FloatArray:
        """Its symbols are matched by name, and compiled as the parameters of an empty model."""
        model, expression = Model(), sympy.sympify(expression)
        given = {x: x.name for x in expression.free_symbols - {time}}
        symbols = {name: model.parameter(name, 0.0) for name in set(given.values())}
        lower = Lowering(SymbolTable(model.declaration()), "the result")
        compute = Evaluator([lower(expression.xreplace({x: symbols[n] for x, n in given.items()}))])
        (found,) = compute([self._column(leaf.label) for leaf in compute.leaves])
        return np.full(np.shape(self.t), found, float)[()]

    def _sampled(self, values: FloatArray) -> FloatArray:
        if self._times is None:
            return values.copy()
        t = self._archive.t
        events = np.diff(t) <= SHORT_STEP * t[1:]  # between the two limits of one
        return interpolate(t, values, events, self._times)[()]


class SavedState(SavedSamples, State):  # type: ignore[misc]  # see State
    """The results of a saved run at one time."""


class SavedResult(SavedSamples, Result):
    """A run that was read from a file."""

    system: SavedSystem

    def __init__(self, archive: Archive) -> None:
        super().__init__(SavedSystem(archive))
        columns = archive.event_t, archive.event_component, archive.event_kind
        self.events = list(map(Event, *columns))
        self.method, self.steps, self.stopped = archive.method, archive.steps, archive.stopped
        self._span = archive.span[0], archive.span[1]

    def _at(self, times: FloatArray, order: IntArray) -> Samples:
        t = self._archive.t
        if not (len(t) and t[0] <= times[0] and times[-1] <= t[-1]):
            raise _needs_model("A time before the first sample or after the last")
        known = t[last_until(t, times)]
        if (known < times).any():
            self._warn_if_thinned()
        kind = SavedSamples if np.ndim(order) else SavedState
        return kind(self.system, np.maximum(known, times)[order])

    def _finer_times(self, name: Key) -> FloatArray:
        return np.empty(0)  # the expressions of its results are gone

    def _every_step(self) -> Iterator[Result]:
        if not len(self._archive.t):
            raise _needs_model("A measure of a run without samples")
        self._warn_if_thinned()
        return iter([SavedResult(self._archive._replace(thinned=False))])

    def _warn_if_thinned(self) -> None:
        if self._archive.thinned:
            warnings.warn(
                "This run was saved with only the times t_eval, so what lies between them is "
                "estimated, and may have been missed. Save a run without t_eval, or use the model.",
                stacklevel=4,
            )
