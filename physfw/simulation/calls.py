"""Calling a model's Python functions from the loop, before it applies the resets of an instant."""

import math
import reprlib
from typing import NamedTuple

import numpy as np

from physfw.assembly.calls import Returned, calls_of
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.codegen.callbacks import PythonKernel
from physfw.errors import ModelError
from physfw.ir.evaluate import Evaluator
from physfw.ir.passes import reachable
from physfw.simulation.workspace import Workspace


class PlannedCall(NamedTuple):
    """`compute` gives whether it is due, and then its arguments, from the inputs at `places`."""

    mode: Returned
    compute: Evaluator
    places: list[int]
    target: int  # the place of its mode


@memoized
def planned_calls(explicit: ExplicitForm) -> list[PlannedCall]:
    """The model's calls, in order."""
    dae, found = explicit.dae, []
    for call in calls_of(dae):
        (fires,) = (reset.fires for reset in dae.resets if reset.owner == call.owner)
        values = list(map(explicit.resolve, [fires, *call.arguments]))
        if any(not node.args and node not in explicit.index for node in reachable(values)):
            raise ModelError(
                f"{dae.label(call.owner)} reads the rate of what is itself found only by solving "
                "the equations. Give that a mass or a capacity, or follow it through a short lag."
            )
        found.append(PlannedCall(call, *explicit.evaluator(values), explicit.index[call.leaf]))
    return found


class Caller:
    """Makes the calls of one run, as the kernel at `address`.

    Attributes
    ----------
    running : whether a function is being called now
    called : whether any has been, since this was last cleared. The loop then pauses
    problem, cause : why a call has failed, and the exception that it has raised
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._calls = workspace, planned_calls(workspace.explicit)
        self._kernel = PythonKernel(self._make_calls)
        self.address = self._kernel.address
        self.running = self.called = False
        self.problem = ""
        self.cause: BaseException | None = None

    def _make_calls(self, *_: int) -> None:
        x, control = self._workspace.x, self._workspace.control
        for mode, compute, places, target in self._calls:
            x[target], last = math.nan, x[target]  # the reset refuses it, if the call fails
            try:
                due, *arguments = map(float, compute.at(list(map(x.item, places))))
                if due:
                    self.running = self.called = True
                    control.work = control.budget
                    returned = mode.function.function(*arguments)
            except BaseException as error:  # Ctrl-C too
                self.cause, fault = error, f"raised {type(error).__name__}: {error}"
            else:
                x[target] = _as_number(returned) if due else last
                if math.isfinite(x.item(target)):
                    continue
                fault = f"returned {reprlib.repr(returned)}; return one finite number, in SI"
            finally:
                self.running = False
            self.problem = f"{self._workspace.explicit.dae.label(mode.owner)} has {fault}."
            return


def _as_number(value: object) -> float:
    """NaN for what is not one real number. An array may hold it, as a product of matrices does."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str | bytes | complex | np.complexfloating | np.ndarray):
        return math.nan
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan
