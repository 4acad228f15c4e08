"""The motion between events: rates and their tangents.

The stepper's vector `Y` holds the states and then, if derivatives are asked for, one column of
their changes for each of them. `seeds` holds the changes of the parameters for each column.
"""

import math
from typing import Any

from physfw.assembly.status import STATUS_FIELDS
from physfw.runtime.algebra import solve, solve_change
from physfw.runtime.layout import LATCH
from physfw.runtime.memory import at, call, compiled, copy, finite, solver_at


@compiled
def load(c: Any, t: float, Y: Any) -> None:
    """Put a time and states into the kernels' inputs."""
    c.x[0] = t
    copy(Y, c.y, c.ny)


@compiled
def load_change(c: Any, dt: float, change: Any, column: int) -> None:
    """Put in a change of time, of the states and (for a column) of the parameters."""
    c.dx[0] = dt
    copy(change, at(c.dx, 1), c.ny)
    for k in range(c.np):
        c.dx[c.kept + k] = c.seeds[column * c.np + k] if column >= 0 else 0.0
    solve_change(c, solver_at(c.forces))


@compiled
def _try(c: Any, out: Any) -> bool:
    solved = c.nw == 0 or solve(c, solver_at(c.forces))
    call(c.rates, c.x, out)
    if not solved:
        out[0] = math.nan
    return solved and finite(out, c.ny)


@compiled
def evaluate(c: Any, out: Any) -> None:
    """The rates at the inputs. Call `restore` afterwards.

    A law may have no value beyond its switch, like x^1.5 for x > 0. Then the modes follow at once.
    """
    if _try(c, out):
        return
    if c.nmodes:
        c.loosened = 1
        copy(c.modes, c.frozen, c.nmodes)
        for _ in range(3):
            call(c.constraint_status, c.x, c.values)
            for i in range(c.nmodes):
                if c.mode_kind[i] < LATCH:
                    c.modes[i] = c.values[c.nrows * STATUS_FIELDS + i]
            if _try(c, out):
                return
    if not c.noted and finite(c.y, c.ny):
        c.noted = 1
        copy(c.x, c.spoilt, c.nx)


@compiled
def restore(c: Any) -> None:
    if c.loosened:
        c.loosened = 0
        copy(c.frozen, c.modes, c.nmodes)


@compiled
def rates(c: Any, t: float, Y: Any, out: Any) -> None:
    """The rates of the states and of their columns."""
    load(c, t, Y)
    evaluate(c, out)
    for column in range(c.columns):
        first = (column + 1) * c.ny
        load_change(c, 0.0, at(Y, first), column)
        call(c.d_rates, c.x, at(out, first))
    restore(c)
