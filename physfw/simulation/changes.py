"""What new values of parameters do to a run in progress, before the loop resolves their event.

The states stay as they are. So the stored energy may change, which is booked as supplied, and a
bound may move away from its contact, which opens. A position that would have to jump is refused.
"""

import math
from typing import TypeAlias

import numpy as np

from physfw.assembly.dae import CONTACT
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.assembly.guards import EVENT_TOLERANCE, SUM_ROUNDING
from physfw.errors import ModelError
from physfw.ir.graph import Value
from physfw.ir.passes import Dependence
from physfw.numerics.sparse import bits
from physfw.runtime.constants import GROSS, SIGNIFICANT
from physfw.simulation.workspace import Workspace

Change: TypeAlias = dict[int, float]  # new values, by their places among the inputs

_SMOOTHLY = "Set its speed instead, as in Motion(m.integral('x', u)), or act through a spring."


class ParameterEffects:
    """`places` are those of the parameters for which `apply` has anything to do."""

    def __init__(self, explicit: ExplicitForm) -> None:
        self.explicit, dae = explicit, explicit.dae
        marks = {leaf: 1 << explicit.index[leaf] for leaf in explicit.groups["p"]}
        depends = Dependence(marks)

        def places(*values: Value) -> set[int]:
            return {i for value in values for i in bits(depends(explicit.resolve(value)))}

        self._required = [(r, places(r.value)) for r in dae.requirements]
        self._gaps = [(c, places(c.position)) for c in dae.constraints]
        self._bodies = [(body, places(*body.position)) for body in dae.kinematics.bodies]
        self._storing, self._impulsive = places(explicit.stored), _under_rates(explicit)
        self._placing = set().union(*(found for _, found in [*self._gaps, *self._bodies]))
        self._bounded = set().union(*(found for _, found in self._required))
        self.places = self._storing | self._placing | self._bounded | self._impulsive.keys()
        self._margins = explicit.evaluator([r.value for r in dae.requirements])
        self._stored = explicit.evaluator([explicit.stored])

    def apply(self, workspace: Workspace, change: Change) -> list[str]:
        """Refuse a change, or prepare the workspace for it. Returns whose contacts it opens."""
        explicit, old = self.explicit, workspace.x.tolist()
        new, opened = old.copy(), []
        for place, value in change.items():
            new[place] = value
        if not self._bounded.isdisjoint(change):
            compute, places = self._margins
            margins = compute.at([new[i] for i in places])
            for (r, _), margin in zip(self._required, margins, strict=True):
                if not margin >= 0:
                    raise ModelError(f"{explicit.dae.label(r.owner)}: {r.message}.")
        if not self._placing.isdisjoint(change):
            opened = self._check_positions(change, old, new)
        for place in self._impulsive.keys() & change:
            raise ModelError(
                f"{explicit.dae.label(self._impulsive[place])} takes the rate of "
                f"{explicit.inputs[place].label!r}, so a jump in that would be an impulse. "
                + _SMOOTHLY
            )
        if not self._storing.isdisjoint(change):
            compute, places = self._stored
            work = compute.at([new[i] for i in places])[0] - compute.at([old[i] for i in places])[0]
            if not math.isfinite(work):
                raise ModelError("With these values the stored energy is not finite; check them.")
            workspace.y[workspace.n.physical] += work
        for i in opened:
            workspace.x[explicit.slices["active"].start + i] = 0.0
        return [explicit.dae.constraints[i].owner for i in opened]

    def _check_positions(self, change: Change, old: list[float], new: list[float]) -> list[int]:
        """Refuse a jump in a position. Returns the closed contacts whose gaps it opens."""
        explicit, opened = self.explicit, []
        atol = old[explicit.slices["atol"].start]

        def jump(position: Value) -> tuple[float, float]:
            """Its change and its new value, in event tolerances."""
            values = [position, _magnitude(explicit, position)]
            (before, _), (after, size) = (
                explicit.evaluate(values, np.array(x)) for x in (old, new)
            )
            tolerance = EVENT_TOLERANCE * atol + SUM_ROUNDING * size
            return (after - before) / tolerance, after / tolerance

        moved = [
            body.name
            for body, places in self._bodies
            if not places.isdisjoint(change) and any(abs(jump(x)[0]) > GROSS for x in body.position)
        ]
        for i, (c, places) in enumerate(self._gaps):
            if not places.isdisjoint(change):
                growth, gap = jump(c.position)
                if c.kind == CONTACT and growth > SIGNIFICANT:
                    opened += [i] if old[explicit.index[c.active]] else []
                elif abs(growth) > GROSS and (c.bilateral or gap < -GROSS):
                    moved += [] if c in explicit.can_jump else [c.owner]
        if moved:
            raise ModelError(
                f"These values make a position of {explicit.dae.label(moved[0])} jump, which takes "
                f"an infinite force. {_SMOOTHLY}"
            )
        return opened


parameter_effects = memoized(ParameterEffects)


@memoized
def _magnitude(explicit: ExplicitForm, value: Value) -> Value:
    return explicit.magnitude(value)


def _under_rates(explicit: ExplicitForm) -> dict[int, str]:
    """The places of the parameters whose rate a force or a state follows, each with its owner."""
    dae, symbols = explicit.dae, explicit.dae.symbols
    marks = {
        rate: 1 << explicit.index[leaf]
        for name, leaf in symbols.parameters.items()
        for rate in symbols.parameter_rates[name]
    }
    depends = Dependence(marks, symbols.definitions)
    loads = [force for _, force in dae.dynamics.loads] + [state.rate for state in dae.states]
    followed = {i for value in loads for i in bits(depends(value))}
    owners = {i: owner for owner, law in dae.laws for i in bits(depends(law))}
    return {i: owners.get(i, "a law") for i in followed}
