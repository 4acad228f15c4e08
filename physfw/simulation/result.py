"""What a run returns."""

import csv
import html
import os
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from physfw.errors import ModelError
from physfw.files import whole_file
from physfw.ir.evaluate import evaluate, evaluate_once
from physfw.ir.graph import Value
from physfw.ir.passes import reachable
from physfw.model.arguments import numbers, several
from physfw.model.units import convert
from physfw.simulation import geometry, measures
from physfw.simulation.run import Event, Run
from physfw.simulation.system import System
from physfw.simulation.workspace import pooled_workspace


class Energy(NamedTuple):
    """The ledger, in joules. `residual` is the gain in `stored` - `supplied` + `dissipated`."""

    stored: Any
    supplied: Any
    dissipated: Any
    residual: Any


class IndeterminateWarning(UserWarning):
    """A force that redundant constraints share in a way that rigid parts do not determine."""


class Samples:
    """The results of a system at some times, by name or by sympy expression, in SI."""

    def __init__(self, system: System, samples: Any, rest: Any, first: Any) -> None:
        self.system = system
        self._samples = samples  # the inputs that change, in the last axis
        self._rest, self._first = rest, first
        self._single: list[float] | None = None  # all the inputs, if there is only one sample

    @property
    def t(self) -> Any:
        """The times."""
        return self._samples[..., 0].copy()[()]

    @property
    def parameters(self) -> dict[str, float]:
        """The values that the parameters had."""
        return dict(zip(self.system._declaration.parameters, self._rest.tolist(), strict=False))

    def __getitem__(self, name: Any) -> Any:
        if isinstance(name, str) and name == "t":
            return self.t
        e = self.system._equations
        value = e.express(name)
        if len(e.rows) > 1 and self._undetermined([value])[0]:
            warnings.warn(
                f"{str(name)!r} is statically indeterminate: redundant constraints share it, and "
                "this is one of many possible values. Remove the redundancy to fix it.",
                IndeterminateWarning,
                stacklevel=2,
            )
        return self._values([value])[0]

    def __contains__(self, name: object) -> bool:
        return name in self.system._declaration.units

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> list[str]:
        """The names of the results."""
        return self.system.names

    def to(self, name: str, unit: str) -> Any:
        """A result in another unit."""
        values = self[name]
        try:
            return convert(values, "s" if name == "t" else self.system.unit(name), unit)
        except ValueError as error:
            raise ModelError(f"Cannot give {name!r} in {unit!r}: {error}.") from None

    @property
    def energy(self) -> Energy:
        """The energy ledger."""
        e = self.system._equations
        stored, aside, supplied, dissipated = self._values(
            [e.stored, e.aside, *e.draft.groups["y"][-2:]]
        )
        first, first_aside = e.evaluate(
            [e.stored, e.aside], np.concatenate([self._first, self._rest])
        )
        residual = stored - first - supplied + dissipated
        return Energy(stored + aside, supplied + (aside - first_aside), dissipated, residual)

    @property
    def indeterminate(self) -> list[str]:
        """The results that are statically indeterminate, so that only their sums mean anything."""
        names = self.keys() if self._self_stresses else []
        flags = self._undetermined([self.system._equations.express(name) for name in names])
        return [name for name, flag in zip(names, flags, strict=True) if flag]

    def to_pandas(self, names: Sequence[str] | None = None) -> Any:
        """Some results, by default all, as a DataFrame indexed by time. `attrs` holds the units."""
        import pandas

        columns = {name: np.atleast_1d(values) for name, values in self._columns(names).items()}
        frame = pandas.DataFrame(columns, pandas.Index(np.atleast_1d(self.t), name="t"))
        frame.attrs["units"] = {name: self.system.unit(name) for name in columns}
        return frame

    def _repr_html_(self) -> str:
        names = self.keys()[:200] if np.size(self.t) else []
        single = not np.ndim(self.t)
        rows = [["result", "unit", *(["value"] if single else ["first", "last", "least", "most"])]]
        for name, v in self._columns(names).items():
            numbers = [v] if single else [v[0], v[-1], v.min(), v.max()]
            rows.append([name, self.system.unit(name) or "", *(f"{n:.6g}" for n in numbers)])
        lines = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
        caption = f"<caption>{html.escape(repr(self))}</caption>"
        return f'<table class="tex2jax_ignore">{caption}<tr>{"</tr><tr>".join(lines)}</tr></table>'

    def _columns(self, names: Sequence[str] | None) -> dict[str, Any]:
        names = self.keys() if names is None else [names] if isinstance(names, str) else list(names)
        values = self._values([self.system._equations.express(name) for name in names])
        return dict(zip(names, values, strict=True))

    def _values(self, values: Sequence[Value]) -> list[Any]:
        e, samples = self.system._equations, self._samples
        if samples.ndim == 1 or len(samples) == 1:
            if self._single is None:
                self._single = samples.ravel().tolist() + self._rest.tolist()
            if found := evaluate_once(values, e.place, self._single):
                return [np.array([v]) if samples.ndim > 1 else np.float64(v) for v in found]
        inputs, kept, shape = samples.T, samples.shape[-1], samples.shape[:-1]

        def leaf(node: Any) -> Any:
            i = e.place.get(node)
            if i is None:
                return self._motion[..., e.changes.index(node)]
            return inputs[i] if i < kept else self._rest[i - kept]

        return [np.full(shape, v, float)[()] for v in evaluate(values, leaf)]

    @property
    def _x(self) -> Any:
        """A copy of all the inputs, in the last axis."""
        return joined(self._samples, self._rest)

    @cached_property
    def _motion(self) -> Any:
        """The rate of each input, the unknowns included."""
        found = []
        with pooled_workspace(self.system) as workspace:
            for x in np.atleast_2d(self._x):
                workspace.x[:], y = x, x[1 : 1 + workspace.n.states]
                change = np.zeros((1, workspace.n.inputs))
                change[0, : 1 + workspace.n.states] = 1.0, *workspace.rates(x[0], y)
                found.append(workspace.tangents(x[0], y, change)[0][0])
        return np.reshape(found, (*self._samples.shape[:-1], workspace.n.inputs))

    @cached_property
    def _self_stresses(self) -> list[Any]:
        """Pairs of inputs whose row forces differ, yet which move alike."""
        e, pairs = self.system._equations, []
        if len(e.rows) < 2:
            return []
        samples = np.atleast_2d(self._samples)
        states = samples[:, e.where["active"].start :]
        changed = np.flatnonzero(
            np.r_[True, (states[1:] != states[:-1]).any(axis=1)][: len(states)]
        )
        for i in list({states[i].tobytes(): i for i in changed[::-1]}.values())[:50]:
            x = np.concatenate([samples[i], self._rest])
            rows = geometry.closed_rows(e, x)
            if x[e.where["active"]][rows].all():
                continue
            stress = np.random.default_rng(0).uniform(1, 2, len(rows))
            null = geometry.redundancies(e, x, rows)
            stress = null.T @ (null @ stress) * e.evaluate([e.rows[j].weight for j in rows], x)
            x[e.where["active"]][rows] = 1.0
            other, size = x.copy(), 1.0 + np.abs(x[e.where["w"]]).max()
            other[[e.place[e.rows[j].unknown] for j in rows]] += size * stress
            pairs.append((np.stack([x, other], axis=1), size * np.abs(stress).max()))
        return pairs

    def _undetermined(self, values: list[Value]) -> list[bool]:
        e, flags = self.system._equations, [False] * len(values)
        if e.row_unknowns.isdisjoint(reachable(values)):
            return flags
        for both, size in self._self_stresses:
            found = evaluate(
                values, defaultdict(float, zip(e.inputs, both, strict=True)).__getitem__
            )
            flags = [
                flag or bool(np.ptp(v) > 1e-5 * size) for flag, v in zip(flags, found, strict=True)
            ]
        return flags


class State(Samples):
    """The results at one time. `simulate` can go on from it."""

    def __repr__(self) -> str:
        return f"<State of {self.system.name!r} at t = {self.t:g} s>"


class Result(Samples):
    """A run. `events` lists what happened, and `method` is "stiff" if SUNDIALS took any step."""

    def __init__(self, system: System, x: Any, run: Run, t_end: float) -> None:
        super().__init__(system, run.samples, run.rest, run.first)
        self.events: list[Event] = run.events
        self.method, self.steps, self._thinned = run.method, run.steps, run.thinned
        self._start, self._settings, self._span = x, run.settings, (x[0], run.t, t_end)

    def at(self, t: Any) -> Any:
        """The `State` at any time of the run, or `Samples` at several, to the solver's accuracy."""
        times = numbers(t, "s", "t")
        start, reached, end = self._span
        if times.min() < start or times.max() > reached * (1 + 1e-12):
            raise ModelError(
                f"The run covers {start:g} to {reached:g} s; ask for a time within it."
            )
        times, order = np.unique(times.clip(max=reached), return_inverse=True)
        known = self._samples[:, 0]
        before = np.searchsorted(known, times, side="right") - 1
        if before[0] >= 0 and (known[before] == times).all():
            rows = self._samples[before]
        elif len(times) > 20 or before[0] < 0:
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

    def max(self, name: Any) -> float:
        """The greatest value of a result over the run, between the samples too."""
        return max(measures.extreme(part, name, 1.0) for part in self._every_step())

    def min(self, name: Any) -> float:
        """The least value of a result."""
        return min(measures.extreme(part, name, -1.0) for part in self._every_step())

    def range(self, name: Any) -> float:
        """The greatest value of a result less the least."""
        return self.max(name) - self.min(name)

    def mean(self, name: Any) -> float:
        """The mean of a result over time. The impulses of impacts are not in it."""
        return float(np.mean([measures.mean(part, name) for part in self._every_step()]))

    def _with(self, samples: Any) -> Samples:
        kind = State if samples.ndim == 1 else Samples
        return kind(self.system, samples, self._rest, self._first)

    def _every_step(self) -> Iterator["Result"]:
        """The run with all its steps, in parts of equal length that each take little memory."""
        if not self._thinned:
            yield self
            return
        x, count = self._start, 1 + self.steps * len(self._first) // 100_000
        for end in np.linspace(*self._span[:2], count + 1)[1:].tolist():
            run = Run(self.system, x, end, None, self._settings, x is self._start)
            if run.problem:
                raise run.failure(self)
            yield Result(self.system, x, run, end)
            x = joined(run.samples[-1], run.rest)

    def _again(self, x: Any, end: float, times: Any, fresh: bool) -> Any:
        """Steps are taken again rather than kept, so that memory follows the output asked for."""
        run = Run(self.system, x, end, times, self._settings, fresh)
        if len(run.samples) < len(times):
            raise run.failure(self)
        return run.samples

    def plot(self, *names: Any, **options: Any) -> Any:
        """Plot results against time; see `physfw.plotting.histories.plot`."""
        from physfw.plotting.histories import plot

        return plot(self, *names, **options)

    def animate(self, *args: Any, **options: Any) -> Any:
        """Draw the mechanism as it moves; see `physfw.plotting.animation.animate`."""
        from physfw.plotting.animation import animate

        return animate(self, *args, **options)

    def to_csv(self, path: str | os.PathLike[str], names: Sequence[str] | None = None) -> None:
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


def state_at(system: System, x: Any) -> State:
    """The state that some inputs describe."""
    kept = system._equations.where["p"].start
    return State(system, x[:kept], x[kept:], x[:kept])


def joined(samples: Any, rest: Any) -> Any:
    """Samples, each followed by the inputs that do not change."""
    return np.concatenate([samples, np.broadcast_to(rest, (*samples.shape[:-1], len(rest)))], -1)
