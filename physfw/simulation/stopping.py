"""A condition that ends a run.

It is added to the DAE as a latch, so it is located like any other event, and sees only states that
are consistent. The run's record then loses that latch and its modes, and is the model's again.
"""

import copy
from collections.abc import Callable
from functools import lru_cache

import attrs
import numpy as np
import sympy
from sympy.logic.boolalg import Boolean, BooleanAtom

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.assembly.modes import ModeTable, mode_guards
from physfw.errors import ModelError
from physfw.model.fields import plain
from physfw.model.symbols import Constant
from physfw.model.unit_checks import UnitChecks, Usage
from physfw.simulation.record import Record
from physfw.simulation.system import System

KEPT_CONDITIONS = 8  # of each model, with their machine code


class StopCondition:
    """`system` is the model with the condition as its mode number `latch`."""

    def __init__(self, system: System, condition: sympy.Basic) -> None:
        if isinstance(condition, bool | np.bool_ | BooleanAtom):
            raise ModelError(
                f"stop is always {bool(condition)}; write it with < or >, as in stop=mass.x >= 1, "
                "since == compares the symbols."
            )
        if not isinstance(condition, Boolean | sympy.Expr) or not condition.free_symbols:
            raise ModelError(
                f"stop is {condition!r}; give a condition such as mass.x >= 1, or "
                "m['mass.x'] >= pf.quantity('1 cm'). Join several with & and |."
            )
        if isinstance(condition, sympy.Expr):
            condition = condition > 0
        self.system = watched = copy.copy(system)
        watched.explicit = explicit = _watching(system.explicit)(condition)
        watched.dae, known = explicit.dae, len(system.dae.modes)
        self.latch = len(watched.dae.modes) - 1
        self._added = np.zeros(len(explicit.inputs), bool)
        for group in ("modes", "previous_modes"):
            self._added[explicit.slices[group]][known:] = True

    def inputs(self, x: FloatArray) -> FloatArray:
        """The model's inputs as those of `system`."""
        found = np.zeros(len(self._added))
        found[~self._added] = x
        return found

    def unwatched(self, record: Record) -> Record:
        """The record of a run of `system` as one of the model."""
        row, rest = np.split(~self._added, [len(record.first)])
        return record._replace(
            samples=record.samples[:, row],
            legs=record.legs[:, row],
            first=record.first[row],
            rest=record.rest[rest],
            given=record.given[~self._added],
        )


@memoized
def _watching(explicit: ExplicitForm) -> Callable[[sympy.Basic], ExplicitForm]:
    @lru_cache(KEPT_CONDITIONS)
    def form(condition: sympy.Basic) -> ExplicitForm:
        dae = explicit.dae
        _check_units(dae.declaration.unit_checks, condition)
        with dae.graph.lock:
            table = ModeTable(dae.symbols.branch())
            by_leaf = {mode.leaf: mode for mode in dae.modes}
            table.modes = {selector: by_leaf[x] for selector, x in dae.symbols.mode_of.items()}
            holds = table.lowering("stop", silent=True)(plain(condition))
            table.latch("stop", dae.graph.leaf("stop"), holds, 0.0, 0.0)
            added = [
                attrs.evolve(mode, silent=True)
                for mode in table.modes.values()
                if mode.leaf not in by_leaf
            ]
            guards = [g for i, m in enumerate(added, len(dae.modes)) for g in mode_guards(i, m)]
            modes = (*dae.modes, *added)
            return ExplicitForm(attrs.evolve(dae, modes=modes, guards=(*dae.guards, *guards)))

    return form


def _check_units(checks: UnitChecks, condition: sympy.Basic) -> None:
    for comparison in sorted(condition.atoms(sympy.Rel), key=str):
        usage = Usage("stop", comparison, None)
        faults = list(checks.faults(usage))
        # In a law that states no unit, such as x**2 + v**2 > 1, each unwritten 1 may carry one.
        if not faults and comparison.has(Constant):
            faults = [checks.dimension_fault(usage)]
        if any(faults):
            raise ModelError(*(f"{fault}." for fault in faults))
