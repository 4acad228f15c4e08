"""What a run returns."""

import csv
import html
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, overload

import numpy as np
import sympy

from physfw.arrays import FloatArray, IntArray
from physfw.errors import ModelError
from physfw.files import FilePath, whole_file
from physfw.ir.graph import Value
from physfw.model import types
from physfw.model.arguments import numbers, several
from physfw.model.component import Component
from physfw.simulation import indeterminacy, joining, measures, replay
from physfw.simulation.archive import write_archive
from physfw.simulation.record import Event, Record
from physfw.simulation.record import joined as joined
from physfw.simulation.run import Run
from physfw.simulation.stored_heat import uncounted_heat
from physfw.simulation.system import System, same_model
from physfw.simulation.workspace import pooled_workspace

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from physfw.plotting.animation import Film

TIME_SLACK = 1e-12  # a time may pass the end by this share, as the last of a computed grid may
LISTED_RESULTS = 200  # in a notebook's table

Key: TypeAlias = types.Name | types.Expression  # a result: its name, or an expression of results


class Energy(NamedTuple):
    """The ledger, in joules. `residual` is the gain in `stored` - `supplied` + `dissipated`."""

    stored: FloatArray
    supplied: FloatArray
    dissipated: FloatArray
    residual: FloatArray


class IndeterminateWarning(UserWarning):
    """A force that redundant constraints share in a way that rigid parts do not determine.

    It is given when that force is read. `result.indeterminate` lists all such.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model(gravity=(0, 0, -9.81))
    >>> door = m.add(pf.Body("door", 20, (7, 8, 1), position=(0.4, 0, 1)))
    >>> upper = m.add(pf.Revolute("upper", at=(0, 0, 1.8)), door)
    >>> lower = m.add(pf.Revolute("lower", at=(0, 0, 0.2)), door)
    >>> "upper.fz" in pf.simulate(m, 0.1).indeterminate
    True
    """


def warn_indeterminate(name: str) -> None:
    """Warn whoever has indexed some samples with this name."""
    warnings.warn(
        f"{name!r} is statically indeterminate: redundant constraints share it, and "
        "this is one of many possible values. Remove the redundancy to fix it.",
        IndeterminateWarning,
        stacklevel=3,
    )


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
        """The values that the parameters had, at the last time if they have changed."""
        table = self._samples.reshape(-1, len(self._first))
        x = joined(table[-1] if len(table) else self._first, self._rest)
        values = x[self.system.explicit.slices["p"]].tolist()
        return dict(zip(self.system.parameters, values, strict=True))

    def __getitem__(self, name: Key) -> FloatArray:
        if isinstance(name, str) and name == "t":
            return self.t
        explicit = self.system.explicit
        value = explicit.result(name)
        if (
            indeterminacy.reads_multipliers(explicit, value)
            and indeterminacy.indeterminate(explicit, [value], self._self_stresses)[0]
        ):
            warn_indeterminate(str(name))
        return values_of(self, [value])[0]

    def __contains__(self, name: object) -> bool:
        return self.system.dae.symbols.knows(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        """The names of the results."""
        return self.system.names

    def to(self, name: Key, unit: str) -> FloatArray:
        """A result in another unit. A difference of temperatures gets no offset in degC or degF.

        Parameters
        ----------
        name : str or expression
            A result, or an expression of results.
        unit : str
            Such as "mm".
        """
        values, checks = self[name], self.system._checks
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
        """Some results as a DataFrame indexed by time, whose `attrs` holds the units.

        Parameters
        ----------
        names : list of str, optional
            By default all.
        """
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
    """The results at one time, as `Result.at` returns them.

    `state[name]` is a result or an expression, in SI. A run or an analysis can start from it.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cart = m.add(pf.Mass("cart", "2 kg", v0="3 m/s"))
    >>> state = pf.simulate(m, 2).at(1)
    >>> print(round(pf.simulate(m, 5, initial=state).min("cart.x"), 6))
    3.0
    """

    if TYPE_CHECKING:  # at one time, each result is a number

        def __getitem__(self, name: Key) -> float: ...  # type: ignore[override]

        def to(self, name: Key, unit: str) -> float: ...  # type: ignore[override]

        @property
        def t(self) -> float: ...  # type: ignore[override]

    def __repr__(self) -> str:
        return f"<State of {self.system.name!r} at t = {self.t:g} s>"


if TYPE_CHECKING:

    class _Several(Samples):
        """No base of `State`, or pyright would infer it for a time of unknown type, as t[-1]."""


class Result(Samples):
    """A run, as `simulate` returns it.

    `result[name]` is an array in SI, with an entry for each of the times `t`. `name` is that of a
    result, with a prime for its rate, or any expression of results.

    Attributes
    ----------
    events : list of Event
        What happened, in order.
    method : str
        The method, which is "stiff" if that took any step.
    steps : int
        How many steps that took.
    stopped : bool
        Whether the condition `stop` has ended it.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cart = m.add(pf.Mass("cart", "2 kg", v0="3 m/s"))
    >>> result = pf.simulate(m, t_eval=[0, 1, 2])
    >>> result["cart.x"].round(6), result[cart.v**2].round(6)
    (array([0., 3., 6.]), array([9., 9., 9.]))
    """

    def __init__(self, system: System, x: FloatArray, run: Run, t_end: float) -> None:
        """That of one run, which has `x` and `t_end` in it. `from_record` makes any other."""
        self._keep(system, run.record())

    def _keep(self, system: System, record: Record) -> None:
        super().__init__(system, record.samples, record.rest, record.first)
        self.events: list[Event] = record.events
        self.method, self.steps, self.stopped = record.method, record.steps, record.stopped
        self._record, self._span = record, (record.first.item(0), record.t)

    @overload
    def at(self, t: float | str) -> State: ...  # type: ignore[overload-overlap]

    @overload
    def at(self, t: types.Values) -> "_Several": ...

    def at(self, t: types.Values) -> Samples:
        """The `State` at any time of the run, or `Samples` at several, to the solver's accuracy.

        Parameters
        ----------
        t : s
            A time, or a list of them.
        """
        times = numbers(t, "s", "t")
        order, (start, reached) = times.argsort(kind="stable"), self._span
        if times[order[0]] < start or times[order[-1]] > reached * (1 + TIME_SLACK):
            raise ModelError(
                f"The run covers {start:g} to {reached:g} s; ask for a time within it."
            )
        rising = np.minimum(times[order], reached)
        return self._at(rising, order.argsort(kind="stable") if several(t) else order[0])

    def join(self, *later: "Result") -> "Result":
        """This run and others as one, where each goes on from a state of the one before.

        Each takes over at its start. The ledger runs through, and the energy that new parameters
        add to what is stored counts as supplied.

        Parameters
        ----------
        *later : Result
            The other runs, in order.

        Examples
        --------
        >>> import physfw as pf
        >>> m = pf.Model()
        >>> cart = m.add(pf.Mass("cart", 2))
        >>> _ = m.add(pf.Force("push", m.parameter("u", 4)), cart)
        >>> first = pf.simulate(m, 1)
        >>> whole = first.join(pf.simulate(m, 2, initial=first.at(1), parameters={"u": -4}))
        >>> round(whole.max("cart.v"), 9), round(whole.max("cart.x"), 9)
        (2.0, 2.0)
        """
        for other in (self, *later):
            if not isinstance(other, Result) or not same_model(other.system, self.system):
                raise ModelError(f"Only results of one model can be joined, and not {other!r}.")
        records = [result._record for result in (self, *later)]
        return from_record(self.system, joining.join(self.system, records))

    def max(self, name: Key) -> float:
        """The greatest value of a result over the run, between the samples too.

        Parameters
        ----------
        name : str or expression
            A result, or an expression of results.
        """
        return max(measures.extreme(part, name, 1.0) for part in self._every_step())

    def min(self, name: Key) -> float:
        """The least value of a result.

        Parameters
        ----------
        name : str or expression
            A result, or an expression of results.
        """
        return min(measures.extreme(part, name, -1.0) for part in self._every_step())

    def range(self, name: Key) -> float:
        """The greatest value of a result less the least.

        Parameters
        ----------
        name : str or expression
            A result, or an expression of results.
        """
        return self.max(name) - self.min(name)

    def mean(self, name: Key) -> float:
        """The mean of a result over time. The impulses of impacts are not in it.

        Parameters
        ----------
        name : str or expression
            A result, or an expression of results.
        """
        return float(np.mean([measures.mean(part, name) for part in self._every_step()]))

    def _at(self, times: FloatArray, order: IntArray) -> Samples:
        """The results at `times[order]`, where the times rise."""
        rows = replay.rows_at(self.system, self._record, times)[order]
        return (State if rows.ndim == 1 else Samples)(self.system, rows, self._rest, self._first)

    def _finer_times(self, name: Key) -> FloatArray:
        """The times that a result needs between the samples, if it varies faster than they do."""
        return measures.finer_times(
            self.system.explicit, name, self.t, lambda t, values: values_of(self.at(t), values)
        )

    def _every_step(self) -> Iterator["Result"]:
        """The run with all its steps, in parts of equal length."""
        if not self._record.thinned:
            return iter([self])
        parts = replay.every_step(self.system, self._record)
        return (from_record(self.system, part) for part in parts)

    def plot(
        self,
        *names: Key | Sequence[Key] | FilePath,
        path: FilePath | None = None,
        units: types.ByName[str] | None = None,
        against: Key = "t",
        title: str | None = None,
    ) -> "Figure":
        """Plot results against time, and return the matplotlib figure.

        Parameters
        ----------
        *names
            Results or expressions, by default the model's `plot`. Each gets a panel; those in one
            list share a panel if they share a unit.
        path : str or Path, optional
            A file to write the figure to.
        units : dict, optional
            Other units than SI, by result or expression, as in {"t": "ms"}.
        against : str or expression
            What is plotted across, in place of time.
        title : str, optional
        """
        from physfw.plotting.histories import plot

        return plot(self, names, path, units or {}, against, title)

    def animate(
        self,
        path: FilePath | None = None,
        *,
        frames: int = 150,
        fps: float = 25,
        start: types.Value | None = None,
        end: types.Value | None = None,
        title: str | None = None,
        follow: str | Component | None = None,
    ) -> "Film":
        """Draw the mechanism as it moves, and return the matplotlib animation.

        Parameters
        ----------
        path : str or Path, optional
            A GIF or HTML file to write. With the extra `view`, the page of a spatial model has a
            camera that orbits.
        frames : int
            The number of pictures, at evenly spaced times.
        fps : float
            How many are shown in a second.
        start, end : s, optional
            The part of the run, by default all of it.
        title : str, optional
        follow : body or its name, optional
            The camera travels with its mass centre. By default it stands, and sees all the motion.
        """
        from physfw.plotting.animation import animate

        return animate(self, path, frames, fps, start, end, title, follow)

    def to_csv(self, path: FilePath, names: Sequence[str] | None = None) -> None:
        """Write the time and some results, with their SI units in the header.

        Parameters
        ----------
        path : str or Path
        names : list of str, optional
            By default all.
        """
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

    def save(self, path: FilePath) -> None:
        """Write a .npz file that `pf.read_result` opens without the model, in any later release.

        It holds all results at the samples, with units, events, parameters and the ledger.

        Parameters
        ----------
        path : str or Path
        """
        from physfw.simulation.saved import archive_of

        write_archive(path, archive_of(self))

    def __repr__(self) -> str:
        return f"<Result of {self.system.name!r}: {len(self.t)} samples, {len(self.events)} events>"


def from_record(system: System, record: Record) -> Result:
    """The result that a record describes."""
    result = Result.__new__(Result)
    result._keep(system, record)
    return result


def inputs_of(samples: Samples) -> FloatArray:
    """A copy of all the kernels' inputs at the samples, in the last axis."""
    return joined(samples._samples, samples._rest)


def span_of(result: Result) -> tuple[float, float]:
    """The time at which a run started and the one that it reached, whatever samples it kept."""
    return result._span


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
