"""What the rates of the inputs add to a linear model.

To the assembler a parameter has no rate. So where a law may take that of an input u, a variant of
the model is assembled with u + u' (t - t0) + u'' (t - t0)^2 / 2 + ... in its place. At t0 the two
agree, and the variant's slopes by u' and u'' are those that were missing.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import sympy

from physfw.analysis.statics.balance import Balance, balance_of, dense
from physfw.assembly.explicit import LOCK, Equations
from physfw.errors import ModelError, listed
from physfw.ir.passes import reachable
from physfw.model.symbols import Rate, Variable, t
from physfw.model.terms import Frame, Kinetic, Link, Require
from physfw.simulation.system import System

ORDERS = (1, 2, 3)  # the last is there only to be refused
STILL = {"x0", "v0", "initial", "capacity", "source", "target"}  # fields that take no signal


class InputRates:
    """Slopes at `x` by the first rate of each of the parameters `names`, then by the second."""

    def __init__(self, system: System, x: Any, names: Sequence[str]) -> None:
        self.system, self.b, self.x, self.names = system, balance_of(system), x, list(names)
        self.used, self.shaping = system._once("rated", lambda: _uses(system))
        self.moving = sorted(set(names) - self.shaping)

    def warn(self) -> None:
        """Say so if an input has a rate that would count, and is left out."""
        if names := sorted(self.used & self.shaping & set(self.names)):
            warnings.warn(
                f"{listed(names)} sets the place or the inertia of a body or a joint, so its rate "
                "is left out, which is right only for slow changes. To shake a part, use a Motion.",
                stacklevel=3,
            )

    def lines(self) -> Any:
        """Those of all equations of the balance."""
        b = self.b
        if self.used.isdisjoint(self.moving):
            return np.zeros((b.lines["a"].stop, 2 * len(self.names)))
        other, x, _ = self._variant
        found = dense(other.jacobian(x, "p")[:, self._columns])
        rows = np.flatnonzero(self.x[b.e.where["active"]])
        # The rate of a row's position is followed already, but not a rate within it.
        within = found[b.lines["f"]] + found[b.lines["v"]] * (b.anchored & b.joints)[:, None]
        for i, j in np.argwhere(within[rows])[:1]:
            raise ModelError(
                f"{b.e.label(b.e.rows[rows[i]].owner)} holds a motion that follows a rate of the "
                f"input {self.moving[j % len(self.moving)]!r}, which cannot be linearised. Make "
                "that motion itself the input."
            )
        found[b.size :] = 0.0
        return self._spread(found)

    def result(self, result: Any) -> Any:
        """Those of a result, given by name or as a sympy expression."""
        own = _rated(self.b.e, [result]) if isinstance(result, sympy.Basic) else set()
        if (self.used | own).isdisjoint(self.moving):
            return np.zeros(2 * len(self.names))
        other, x, swaps = self._variant
        result = result.xreplace(swaps) if isinstance(result, sympy.Basic) else result
        return self._spread(other.gradient(result, x)[None, self._columns])[0]

    @property
    def _columns(self) -> slice:
        stop = self._variant[0].columns["p"].stop
        return slice(stop - len(ORDERS) * len(self.moving), stop)

    def _spread(self, slopes: Any) -> Any:
        """From the variant's columns to those of all inputs."""
        slopes = slopes.reshape(len(slopes), len(ORDERS), len(self.moving))
        for j in np.flatnonzero(slopes[:, -1].any(axis=0))[:1]:
            raise ModelError(
                f"A law takes the third rate of the input {self.moving[j]!r}, which cannot be "
                "linearised. Make a rate of it the input."
            )
        choice = np.array(self.moving)[:, None] == np.array(self.names)
        return (slopes[:, :-1] @ choice).reshape(len(slopes), -1)

    @cached_property
    def _variant(self) -> tuple[Balance, Any, dict[Any, Any]]:
        """Its balance, the same state in its inputs, and what it has put for each input."""
        b, key = self.b, ("moving", *self.moving)
        other, swaps = self.system._once(key, lambda: _moved(self.system, self.moving))
        x = np.zeros(len(other.inputs))
        for group, places in b.at.items():
            x[other.at[group][: len(places)]] = self.x[places]
        x[other.at["p"][len(b.at["p"])]] = self.x[0]
        for group in ("active", "slip", "saturated", "atol"):
            x[other.e.where[group]] = self.x[b.e.where[group]]
        x[other.e.where["modes"]][other.latches] = self.x[b.e.where["modes"]][b.latches]
        other.follow(x)
        return other, x, swaps


def _moved(system: System, names: Sequence[str]) -> tuple[Balance, dict[Any, Any]]:
    """The variant. Its last parameters are t0, the first rates, the second and the third."""
    old = system._declaration
    since = t - Variable("<t0>", old.token)
    rates = {f"<rate {k} of {name}>": (name, k) for k in ORDERS for name in names}
    swaps = {Variable(name, old.token): Variable(name, old.token) for name in names}
    for label, (name, k) in rates.items():
        swaps[Variable(name, old.token)] += (
            Variable(label, old.token) * since**k / math.factorial(k)
        )

    def moved(term: Any) -> Any:
        return attrs.evolve(term, **{name: law.xreplace(swaps) for name, law in _laws(term)})

    parts = tuple(attrs.evolve(part, terms=tuple(map(moved, part.terms))) for part in old.parts)
    parameters = old.parameters | dict.fromkeys(["<t0>", *rates], 0.0)
    return Balance(Equations(attrs.evolve(old, parts=parts, parameters=parameters))), swaps


def _laws(term: Any) -> Iterator[tuple[str, Any]]:
    """The fields of a term that may change with time."""
    if not isinstance(term, Frame | Link | Require):
        for name, value in attrs.asdict(term, recurse=False).items():
            if name not in STILL and isinstance(value, sympy.Basic):
                yield name, value


def _uses(system: System) -> tuple[set[str], set[str]]:
    """The parameters whose rates may count, and those that shape bodies and joints."""
    e, terms = system._equations, [term for p in system._declaration.parts for term in p.terms]
    laws = [law for term in terms for _, law in _laws(term)]
    laws += [Rate(term.energy) for term in terms if isinstance(term, Kinetic)]  # as momenta have
    shapes = [attrs.astuple(term) for term in terms if isinstance(term, Link)]
    shapes += [
        (term.position, term.mass, term.inertia) for term in terms if isinstance(term, Frame)
    ]
    return _rated(e, laws), {symbol.name for symbol in _symbols(shapes)}


def _symbols(item: Any) -> set[Any]:
    if isinstance(item, list | tuple):
        return set().union(*map(_symbols, item))
    return getattr(item, "free_symbols", set())


def _rated(e: Equations, laws: Sequence[Any]) -> set[str]:
    """The parameters on which something depends whose rate the laws take."""
    draft, rates = e.draft, sympy.Tuple(*laws).atoms(Rate)
    with LOCK:
        leaves = set(reachable([draft.lower(rate.args[0]) for rate in rates], draft.definitions))
    return {name for name in draft.declaration.parameters if draft.variables[name] in leaves}
