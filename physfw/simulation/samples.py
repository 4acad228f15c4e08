"""The results of a system at some times, which runs, ensembles and equilibria all return."""

import html
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import sympy

from physfw.arrays import FloatArray
from physfw.errors import ModelError
from physfw.ir.graph import Value
from physfw.model import types
from physfw.simulation import indeterminacy
from physfw.simulation.readers import reader
from physfw.simulation.record import joined
from physfw.simulation.stored_heat import uncounted_heat
from physfw.simulation.system import System
from physfw.simulation.workspace import pooled_workspace

if TYPE_CHECKING:
    import pandas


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
        explicit, table, rest = self.system.explicit, self._samples, self._rest
        value, compute, places, reads_rates, shared = reader(explicit, name)
        if shared and indeterminacy.indeterminate(explicit, [value], self._self_stresses)[0]:
            warn_indeterminate(str(name))
        kept = len(self._first)
        if reads_rates or table.size != kept:
            return values_of(self, [value])[0]
        # For one state, numpy would take longer than a short run does.
        found = compute.at([table.item(i) if i < kept else rest.item(i - kept) for i in places])
        return np.array(found if table.ndim > 1 else found[0], float)[()]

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


def inputs_of(samples: Samples) -> FloatArray:
    """A copy of all the kernels' inputs at the samples, in the last axis."""
    return joined(samples._samples, samples._rest)


def values_of(samples: Samples, values: Sequence[Value]) -> list[FloatArray]:
    """Values of the DAE or of its explicit form, at each of the samples."""
    compute, places = samples.system.explicit.evaluator(values)
    table, rest = samples._samples, samples._rest
    shape, kept = table.shape[:-1], table.shape[-1]
    count = kept + len(rest)

    def leaf(i: int) -> FloatArray:
        if i < count:
            return table[..., i] if i < kept else rest[i - kept]
        return samples._input_rates[..., i - count]

    return [np.full(shape, value, float)[()] for value in compute(list(map(leaf, places)))]


def state_at(system: System, x: FloatArray) -> State:
    """The state that some inputs describe."""
    kept = system.explicit.slices["p"].start
    return State(system, x[:kept], x[kept:], x[:kept])
