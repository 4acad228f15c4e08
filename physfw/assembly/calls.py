"""Python functions in the values of resets.

What such a function has last returned is a mode, which only Python sets. The reset reads that mode,
and before it is applied the loop lets Python make the calls that are due; see `simulation.calls`.
"""

from collections.abc import Sequence

from attrs import field, frozen

from physfw.assembly.dae import DAE, Mode
from physfw.assembly.modes import ModeTable
from physfw.errors import ModelError
from physfw.ir.graph import Node, Value
from physfw.model.calls import PythonFunction


@frozen(eq=False)
class Returned(Mode):
    """The last value of a function of some `arguments`, which is called as its owner resets."""

    function: PythonFunction = field(kw_only=True)
    arguments: Sequence[Value] = field(kw_only=True)


def add_call(
    table: ModeTable, owner: str, function: PythonFunction, arguments: Sequence[Value]
) -> Node:
    """Its mode follows those of the calls that its arguments read, as these are lowered first."""
    leaf = table.symbols.graph.leaf(f"{owner}.returned")
    table.modes[leaf] = Returned(
        "latch", owner, leaf, leaf, silent=True, function=function, arguments=arguments
    )
    return leaf


def calls_of(dae: DAE) -> list[Returned]:
    """The calls of a model, in an order in which they can be made."""
    return [mode for mode in dae.modes if isinstance(mode, Returned)]


def refuse_calls(dae: DAE) -> None:
    """For an analysis that differentiates the motion."""
    for call in calls_of(dae):
        raise ModelError(
            f"This analysis needs the derivative of {dae.label(call.owner)}, and a Python function "
            "has none. Write its law as an expression in a Sample, or vary the parameters with "
            "pf.sweep."
        )
