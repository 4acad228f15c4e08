"""The inputs u of a linear model: parameters, whose rates u' and u'' the equations may read too."""

import warnings
from collections.abc import Sequence

import attrs
import numpy as np
import sympy

from physfw.analysis.statics.balance import balance_of
from physfw.analysis.statics.matrices import Matrix, dense
from physfw.arrays import IntArray
from physfw.assembly.dae import DAE
from physfw.errors import ModelError, listed
from physfw.ir.passes import reachable
from physfw.ir.symbol_table import PARAMETER_RATES
from physfw.model.symbols import Rate
from physfw.model.terms import Frame, Kinetic, Link
from physfw.model.types import Name
from physfw.simulation.system import System, parameter_index


class Inputs:
    """Where some parameters stand in the Jacobian of the balance.

    `columns[order, input]` is the column of an input or of a rate of it. `counted` is False for the
    rates of a parameter that shapes a body or a joint, since the kinematics takes it as constant.
    """

    def __init__(self, system: System, given: Sequence[Name]) -> None:
        self.balance = balance = balance_of(system.explicit)
        index = np.array([parameter_index(system, name) for name in given], int)
        self.names = [list(system.parameters)[i] for i in index]
        first_rates = balance.parameter_rates.start + PARAMETER_RATES * index
        rates = first_rates + np.arange(PARAMETER_RATES)[:, None]
        self.columns = np.vstack([balance.parameters.start + index, rates])
        self._shaping = _shaping(system.dae) & set(self.names)
        self.counted = np.ones(self.columns.shape, bool)
        self.counted[1:] = [name not in self._shaping for name in self.names]

    def warn_of_lost_rates(self) -> None:
        """Say so if an input has a rate that would count, and is left out."""
        if self._shaping and (names := sorted(self._shaping & _differentiated(self.balance.dae))):
            warnings.warn(
                f"{listed(names)} sets the place or the inertia of a body or a joint, so its rate "
                "is left out, which is right only for slow changes. To shake a part, use a Motion.",
                stacklevel=3,
            )

    def _readers(self, rows: Matrix, order: int) -> IntArray:
        """The pairs of a row and an input whose rate of this order it reads."""
        return np.argwhere((dense(rows[:, self.columns[order]]) != 0) & self.counted[order])

    def check_third_rates(self, rows: Matrix) -> None:
        """Refuse rows of the Jacobian that read a rate beyond u''."""
        for _, j in self._readers(rows, PARAMETER_RATES):
            raise ModelError(
                f"A law takes the third rate of the input {self.names[j]!r}, which cannot be "
                "linearised. Make a rate of it the input."
            )

    def check_equations(self, J: Matrix, active: IntArray) -> None:
        """Refuse what the linear model cannot express, such as a rate inside a constraint."""
        balance = self.balance
        self.check_third_rates(J[balance.unknowns])
        by_speed = (balance.nonholonomic & balance.bilateral)[active]
        rows = J[
            active + np.where(by_speed, balance.velocity_rows.start, balance.multipliers.start)
        ]
        for order in range(1, 1 + PARAMETER_RATES):
            for i, j in self._readers(rows, order):
                raise ModelError(
                    f"{balance.dae.label(balance.dae.constraints[active[i]].owner)} holds a motion "
                    f"that follows a rate of the input {self.names[j]!r}, which cannot be "
                    "linearised. Make that motion itself the input."
                )


def _differentiated(dae: DAE) -> set[str]:
    """The parameters on which something depends whose rate a law takes."""
    terms = [term for part in dae.declaration.parts for term in part.terms]
    laws = [x for term in terms for x in attrs.astuple(term, recurse=False)]
    rates = sympy.Tuple(*(x for x in laws if isinstance(x, sympy.Basic))).atoms(Rate)
    values = [dae.output(rate.argument) for rate in rates]
    values += [dae.output(term.energy) for term in terms if isinstance(term, Kinetic)]
    leaves = set(reachable(values, dae.symbols.definitions))
    return {name for name, leaf in dae.symbols.parameters.items() if leaf in leaves}


def _shaping(dae: DAE) -> set[str]:
    """The parameters that shape bodies and joints."""
    terms = [term for part in dae.declaration.parts for term in part.terms]
    shapes = [attrs.astuple(term) for term in terms if isinstance(term, Link)]
    shapes += [(x.position, x.mass, x.inertia) for x in terms if isinstance(x, Frame)]
    return {symbol.name for symbol in _symbols(shapes)}


def _symbols(item: object) -> set[sympy.Symbol]:
    if isinstance(item, list | tuple):
        return set().union(*map(_symbols, item))
    return getattr(item, "free_symbols", set())
