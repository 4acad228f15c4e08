"""What a run returns."""

import csv
import html
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, overload

import numpy as np
import sympy

from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.files import FilePath, whole_file
from physfw.ir.graph import Value
from physfw.model import types
from physfw.model.arguments import numbers, several
from physfw.simulation import indeterminacy, measures
from physfw.simulation.run import Event, Run
from physfw.simulation.stored_heat import uncounted_heat
from physfw.simulation.system import System
from physfw.simulation.workspace import pooled_workspace

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from physfw.plotting.animation import Film

TIME_SLACK = 1e-12  # a time may pass the end by this share, as the last of a computed grid may
FEW_TIMES = 20  # to find more than these between the samples, the whole run is repeated
NUMBERS_AT_ONCE = 100_000  # about, in each part of a run that is repeated with all its steps
LISTED_RESULTS = 200  # in a notebook's table

Key: TypeAlias = types.Name | types.Expression  # a result: its name, or an expression of results


class Energy(NamedTuple):
    """The ledger, in joules. `residual` is the gain in `stored` - `supplied` + `dissipated`."""

    stored: FloatArray
    supplied: FloatArray
    dissipated: FloatArray
    residual: FloatArray


class IndeterminateWarning(UserWarning):
    """A force that redundant constraints share in a way that rigid parts do not determine."""


class Samples:
    """The results of a system at some times, by name or by sympy expression, in SI."""

    def __init__(
        self, system: System, samples: FloatArray, rest: FloatArray, first: FloatArray
    ) -> None:
        self.system = system
        self._samples = samples  # the kernels' inputs that change, in the last axis
        self._rest, self._first = rest, first  # the other inputs, and the sample at the start

    @property
    def t(self) -> FloatArray:
        """The times."""
        return self._samples[..., 0].copy()[()]

    @property
    def parameters(self) -> dict[str, float]:
        """The values that the parameters had."""
        return dict(zip(self.system.parameters, self._rest.tolist(), strict=False))

    def __getitem__(self, name: Key) -> FloatArray:
        if isinstance(name, str) and name == "t":
            return self.t
        explicit = self.system.explicit
        value = explicit.result(name)
        if (
            indeterminacy.reads_multipliers(explicit, value)
            and indeterminacy.indeterminate(explicit, [value], self._self_stresses)[0]
        ):
            warnings.warn(
                f"{str(name)!r} is statically indeterminate: redundant constraints share it, and "
                "this is one of many possible values. Remove the redundancy to fix it.",
                IndeterminateWarning,
                stacklevel=2,
            )
        return values_of(self, [value])[0]

    def __contains__(self, name: object) -> bool:
        return self.system.dae.symbols.knows(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        """The names of the results."""
        return self.system.names

    def to(self, name: Key, unit: str) -> FloatArray:
        """A result in another unit. A difference of temperatures gets no offset in degC or degF."""
        values, checks = self[name], self.system.dae.declaration.unit_checks
        value = sympy.Symbol(name, real=True) if isinstance(name, str) else sympy.sympify(name)
        try:
            return checks.convert(values, value, unit)
        except ValueError as error:
            raise ModelError(f"Cannot give {str(name)!r} in {unit!r}: {error}.") from None

    @property
    def energy(self) -> Energy:
        """The energy ledger."""
        explicit, ledger = self.system.explicit, self.system.dae.ledger
        energies = [explicit.stored, explicit.external]
        stored, external, supplied, dissipated = values_of(
            self, [*energies, ledger.supplied.leaf, ledger.dissipated.leaf]
        )
        start = joined(self._first, self._rest)
        first, first_external = explicit.evaluate(energies, start)
        stored += sum(heat for _, _, heat in uncounted_heat(explicit, start, self._samples))
        residual = stored - first - supplied + dissipated
        return Energy(
            stored + external, supplied + (external - first_external), dissipated, residual
        )

    @property
    def indeterminate(self) -> list[str]:
        """The results that are statically indeterminate, so that only their sums mean anything."""
        explicit, names = self.system.explicit, self.keys() if self._self_stresses else []
        values = list(map(explicit.result, names))
        flags = indeterminacy.indeterminate(explicit, values, self._self_stresses)
        return [name for name, flag in zip(names, flags, strict=True) if flag]

    def to_pandas(self, names: Sequence[str] | None = None) -> "pandas.DataFrame":
        """Some results, by default all, as a DataFrame indexed by time. `attrs` holds the units."""
        import pandas

        columns = {name: np.atleast_1d(values) for name, values in self._columns(names).items()}
        frame = pandas.DataFrame(columns, pandas.Index(np.atleast_1d(self.t), name="t"))
        frame.attrs["units"] = {name: self.system.unit(name) for name in columns}
        return frame

    def _repr_html_(self) -> str:
        names = self.keys()[:LISTED_RESULTS] if np.size(self.t) else []
        single = not np.ndim(self.t)
        rows = [["result", "unit", *(["value"] if single else ["first", "last", "least", "most"])]]
        for name, v in self._columns(names).items():
            numbers = [v] if single else [v[0], v[-1], v.min(), v.max()]
            rows.append([name, self.system.unit(name) or "", *(f"{n:.6g}" for n in numbers)])
        lines = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
        caption = f"<caption>{html.escape(repr(self))}</caption>"
        return f'<table class="tex2jax_ignore">{caption}<tr>{"</tr><tr>".join(lines)}</tr></table>'

    def _columns(self, names: Sequence[str] | None) -> dict[str, FloatArray]:
        names = self.keys() if names is None else [names] if isinstance(names, str) else list(names)
        values = values_of(self, list(map(self.system.explicit.result, names)))
        return dict(zip(names, values, strict=True))

    @cached_property
    def _input_rates(self) -> FloatArray:
        """The rate of each input, the unknowns included."""
        found = []
        with pooled_workspace(self.system) as workspace:
            for x in np.atleast_2d(inputs_of(self)):
                workspace.x[:], y = x, x[1 : 1 + workspace.n.states]
                change = np.zeros((1, workspace.n.inputs))
                change[0, : 1 + workspace.n.states] = 1.0, *workspace.rates(x[0], y)
                found.append(workspace.tangents(x[0], y, change)[0][0])
        return np.reshape(found, (*self._samples.shape[:-1], workspace.n.inputs))

    @cached_property
    def _self_stresses(self) -> list[indeterminacy.SelfStress]:
        samples = np.atleast_2d(self._samples)
        return indeterminacy.self_stresses(self.system.explicit, samples, self._rest)


class State(Samples):
    """The results at one time. `simulate` can go on from it."""

    if TYPE_CHECKING:  # at one time, each result is a number

        def __getitem__(self, name: Key) -> float: ...  # type: ignore[override]

        def to(self, name: Key, unit: str) -> float: ...  # type: ignore[override]

        @property
        def t(self) -> float: ...  # type: ignore[override]

    def __repr__(self) -> str:
        return f"<State of {self.system.name!r} at t = {self.t:g} s>"


class Result(Samples):
    """A run. `events` lists what happened, and `method` is "stiff" if SUNDIALS took any step."""

    def __init__(self, system: System, x: FloatArray, run: Run, t_end: float) -> None:
        super().__init__(system, run.samples, run.rest, run.first)
        self.events: list[Event] = run.events
        self.method, self.steps, self._thinned = run.method, run.steps, run.thinned
        self._start, self._settings, self._span = x, run.settings, (x[0], run.t, t_end)

    @overload
    def at(self, t: float | str) -> State: ...

    @overload
    def at(self, t: types.Values) -> Samples: ...

    def at(self, t: types.Values) -> Samples:
        """The `State` at any time of the run, or `Samples` at several, to the solver's accuracy."""
        times = numbers(t, "s", "t")
        start, reached, end = self._span
        if times.min() < start or times.max() > reached * (1 + TIME_SLACK):
            raise ModelError(
                f"The run covers {start:g} to {reached:g} s; ask for a time within it."
            )
        times, order = np.unique(times.clip(max=reached), return_inverse=True)
        known = self._samples[:, 0]
        before = np.searchsorted(known, times, side="right") - 1
        if before[0] >= 0 and (known[before] == times).all():
            rows = self._samples[before]
        elif len(times) > FEW_TIMES or before[0] < 0:
            rows = self._again(self._start, reached if reached < end else end, times, True)
        else:
            starts = (np.concatenate([self._samples[i], self._rest]) for i in before)
            rows = np.vstack(
                [
                    self._again(x, t, np.array([t]), False)
                    for x, t in zip(starts, times, strict=True)
                ]
            )
        return self._with(rows[order] if several(t) else rows[0])

    def max(self, name: Key) -> float:
        """The greatest value of a result over the run, between the samples too."""
        return max(measures.extreme(part, name, 1.0) for part in self._every_step())

    def min(self, name: Key) -> float:
        """The least value of a result."""
        return min(measures.extreme(part, name, -1.0) for part in self._every_step())

    def range(self, name: Key) -> float:
        """The greatest value of a result less the least."""
        return self.max(name) - self.min(name)

    def mean(self, name: Key) -> float:
        """The mean of a result over time. The impulses of impacts are not in it."""
        return float(np.mean([measures.mean(part, name) for part in self._every_step()]))

    def _with(self, samples: FloatArray) -> Samples:
        kind = State if samples.ndim == 1 else Samples
        return kind(self.system, samples, self._rest, self._first)

    def _every_step(self) -> Iterator["Result"]:
        """The run with all its steps, in parts of equal length that each take little memory."""
        if not self._thinned:
            yield self
            return
        x, count = self._start, 1 + self.steps * len(self._first) // NUMBERS_AT_ONCE
        for end in np.linspace(*self._span[:2], count + 1)[1:].tolist():
            run = Run(self.system, x, end, None, self._settings, x is self._start)
            if run.problem:
                raise run.failure(self)
            yield Result(self.system, x, run, end)
            x = joined(run.samples[-1], run.rest)

    def _again(self, x: FloatArray, end: float, times: FloatArray, fresh: bool) -> FloatArray:
        """Steps are taken again rather than kept, so that memory follows the output asked for."""
        run = Run(self.system, x, end, times, self._settings, fresh)
        if len(run.samples) < len(times):
            raise run.failure(self)
        return run.samples

    def plot(
        self,
        *names: Key | Sequence[Key] | FilePath,
        path: FilePath | None = None,
        units: Mapping[str, str] | None = None,
        against: Key = "t",
        title: str | None = None,
    ) -> "Figure":
        """Plot results against time; see `physfw.plotting.histories.plot`."""
        from physfw.plotting.histories import plot

        return plot(self, *names, path=path, units=units, against=against, title=title)

    def animate(
        self,
        path: FilePath | None = None,
        *,
        frames: int = 150,
        fps: float = 25,
        start: types.Value | None = None,
        end: types.Value | None = None,
        title: str | None = None,
    ) -> "Film":
        """Draw the mechanism as it moves; see `physfw.plotting.animation.animate`."""
        from physfw.plotting.animation import animate

        return animate(self, path, frames=frames, fps=fps, start=start, end=end, title=title)

    def to_csv(self, path: FilePath, names: Sequence[str] | None = None) -> None:
        """Write the time and some results, by default all, with their SI units in the header."""
        found = self._columns(names)
        names, columns = list(found), [self.t, *found.values()]
        units = [self.system.unit(name) for name in names]
        header = [
            f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=True)
        ]
        # A spreadsheet would run a name that starts like a formula.
        header = [f"'{name}" if name.lstrip()[0] in "=+-@" else name for name in header]
        with whole_file(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["t [s]", *header])
            writer.writerows(row.tolist() for row in np.column_stack(columns))

    def __repr__(self) -> str:
        return f"<Result of {self.system.name!r}: {len(self.t)} samples, {len(self.events)} events>"


def inputs_of(samples: Samples) -> FloatArray:
    """A copy of all the kernels' inputs at the samples, in the last axis."""
    return joined(samples._samples, samples._rest)


def span_of(result: Result) -> tuple[float, float]:
    """The time at which a run started and the one that it reached, whatever samples it kept."""
    return result._span[:2]


def values_of(samples: Samples, values: Sequence[Value]) -> list[FloatArray]:
    """Values of the DAE or of its explicit form, at each of the samples."""
    compute, places = samples.system.explicit.evaluator(values)
    table, rest = samples._samples, samples._rest
    shape, kept = table.shape[:-1], table.shape[-1]
    count = kept + len(rest)
    if table.size == kept and (not places or max(places) < count):  # one state, and no tangents
        found = compute.at([table.item(i) if i < kept else rest.item(i - kept) for i in places])
        return [np.array([value] if shape else value, float)[()] for value in found]

    def leaf(i: int) -> FloatArray:
        if i < count:
            return table[..., i] if i < kept else rest[i - kept]
        return samples._input_rates[..., i - count]

    return [np.full(shape, value, float)[()] for value in compute(list(map(leaf, places)))]


def state_at(system: System, x: FloatArray) -> State:
    """The state that some inputs describe."""
    kept = system.explicit.slices["p"].start
    return State(system, x[:kept], x[kept:], x[:kept])


def joined(samples: FloatArray, rest: FloatArray) -> FloatArray:
    """Samples, each followed by the inputs that do not change."""
    return np.concatenate([samples, np.broadcast_to(rest, (*samples.shape[:-1], len(rest)))], -1)
