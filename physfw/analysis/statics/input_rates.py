"""What the rates of the inputs add to a linear model: the slopes of the DAE by u' and u''."""

import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import sympy

from physfw.analysis.statics.balance import balance_of
from physfw.errors import ModelError, listed
from physfw.ir.passes import reachable
from physfw.ir.symbol_table import PARAMETER_RATES
from physfw.model.symbols import Rate
from physfw.model.terms import Frame, Kinetic, Link
from physfw.simulation.system import System, parameter_index


class InputRates:
    """Slopes at `x` by the first rate of each of the parameters `names`, then by the second."""

    def __init__(self, system: System, x: Any, names: Sequence[str]) -> None:
        self.system, self.b, self.x, self.names = system, balance_of(system), x, list(names)
        self.shaping = _shaping(system)
        self._places = [parameter_index(system, name) for name in names]

    def warn(self) -> None:
        """Say so if an input has a rate that would count, and is left out."""
        shaping = self.shaping & set(self.names)
        if shaping and (names := sorted(shaping & _differentiated(self.system))):
            warnings.warn(
                f"{listed(names)} sets the place or the inertia of a body or a joint, so its rate "
                "is left out, which is right only for slow changes. To shake a part, use a Motion.",
                stacklevel=3,
            )

    def lines(self) -> Any:
        """Those of all equations of the balance."""
        b = self.b
        slopes = np.zeros((b.lines["a"].stop, len(b.at["r"])))
        i, j, values = b.entries(self.x, "r")
        slopes[i, j - b.width] = values
        slopes[b.lines["v"]] *= (b.anchored & b.joints)[:, None]
        slopes[b.lines["a"]] = 0.0
        found = self._chosen(slopes)
        rows = np.flatnonzero(self.x[b.slices["active"]])
        # The rate of a constraint's position is followed already, but not a rate within it.
        for i, j in np.argwhere((found[b.lines["f"]] + found[b.lines["v"]])[rows])[:1]:
            raise ModelError(
                f"{b.dae.label(b.dae.constraints[rows[i]].owner)} holds a motion that follows a "
                f"rate of the input {self.names[j % len(self.names)]!r}, which cannot be "
                "linearised. Make that motion itself the input."
            )
        found[b.size :] = 0.0
        return found

    def result(self, result: Any) -> Any:
        """Those of a result, given by name or as a sympy expression."""
        return self._chosen(self.b.gradient(result, self.x, rates=True)[None, self.b.width :])[0]

    def _chosen(self, slopes: Any) -> Any:
        """From the columns of all parameters' rates to those of the inputs."""
        slopes = slopes.reshape(len(slopes), len(self.b.at["p"]), PARAMETER_RATES)[:, self._places]
        slopes[:, [name in self.shaping for name in self.names]] = 0.0
        for j in np.flatnonzero(slopes[..., -1].any(axis=0))[:1]:
            raise ModelError(
                f"A law takes the third rate of the input {self.names[j]!r}, which cannot be "
                "linearised. Make a rate of it the input."
            )
        return np.hstack([slopes[..., 0], slopes[..., 1]])


def _differentiated(system: System) -> set[str]:
    """The parameters on which something depends whose rate a law takes."""
    dae = system.dae
    terms = [term for part in dae.declaration.parts for term in part.terms]
    laws = [x for term in terms for x in attrs.astuple(term, recurse=False)]
    rates = sympy.Tuple(*(x for x in laws if isinstance(x, sympy.Basic))).atoms(Rate)
    values = [dae.output(rate.args[0]) for rate in rates]
    values += [dae.output(term.energy) for term in terms if isinstance(term, Kinetic)]
    leaves = set(reachable(values, dae.symbols.definitions))
    return {name for name, leaf in dae.symbols.parameters.items() if leaf in leaves}


def _shaping(system: System) -> set[str]:
    """The parameters that shape bodies and joints."""
    terms = [term for part in system.dae.declaration.parts for term in part.terms]
    shapes = [attrs.astuple(term) for term in terms if isinstance(term, Link)]
    shapes += [(x.position, x.mass, x.inertia) for x in terms if isinstance(x, Frame)]
    return {symbol.name for symbol in _symbols(shapes)}


def _symbols(item: Any) -> set[Any]:
    if isinstance(item, list | tuple):
        return set().union(*map(_symbols, item))
    return getattr(item, "free_symbols", set())
