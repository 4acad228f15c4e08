"""What a run returns."""

import csv
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, overload

import numpy as np

from physfw.arrays import FloatArray, IntArray
from physfw.errors import ModelError
from physfw.files import FilePath, whole_file
from physfw.model import types
from physfw.model.arguments import numbers, several
from physfw.model.component import Component
from physfw.simulation import joining, measures, replay
from physfw.simulation.archive import write_archive
from physfw.simulation.record import Event, Record
from physfw.simulation.run import Run
from physfw.simulation.samples import Key, Samples, State, values_of
from physfw.simulation.system import System, same_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from physfw.plotting.animation import Film

    class _Several(Samples):
        """No base of `State`, or pyright would infer it for a time of unknown type, as t[-1]."""


TIME_SLACK = 1e-12  # a time may pass the end by this share, as the last of a computed grid may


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


def span_of(result: Result) -> tuple[float, float]:
    """The time at which a run started and the one that it reached, whatever samples it kept."""
    return result._span
