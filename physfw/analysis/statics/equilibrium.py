"""States of rest."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from physfw.analysis.statics.balance import Balance, balance_of, dense
from physfw.analysis.statics.newton import Failed, Newton
from physfw.analysis.statics.relaxation import Relaxation, inertia
from physfw.analysis.statics.small_motions import SmallMotions
from physfw.analysis.statics.spectrum import Spectrum
from physfw.assembly.dae import FRICTION
from physfw.errors import ModelError, SolverError, listed
from physfw.ir.passes import reachable
from physfw.model.model import Model
from physfw.simulation.compiling import compiled
from physfw.simulation.initialize import initial_inputs, named_states
from physfw.simulation.result import State
from physfw.simulation.simulate import continued
from physfw.simulation.system import System, parameter_values


class Equilibrium(State):
    """A state of rest, indexed by name. `simulate` can go on from it."""

    def __init__(self, system: System, x: Any, newton: Newton) -> None:
        b, x = newton.b, x.copy()
        # Friction that has slid to a halt is stuck.
        halted = (b.kinds == FRICTION) & ((b.survey(x)["speed"] == 0) | (not newton.steady))
        x[b.slices["slip"]][halted] = x[b.slices["saturated"]][halted] = 0.0
        if halted.any():
            x = _carried(newton, x)
        self._whole, inputs = x, b.to_inputs(x)
        kept = system.explicit.slices["p"].start
        super().__init__(system, inputs[:kept], inputs[kept:], inputs[:kept])

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(SmallMotions(balance_of(self.system), self._whole))

    @cached_property
    def stable(self) -> bool:
        """Whether no small disturbance grows exponentially. A neutral state counts as stable."""
        return self._spectrum.stable

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_spectrum"}

    def __repr__(self) -> str:
        return f"<Equilibrium of {self.system.name!r}: {'stable' if self.stable else 'unstable'}>"


def _carried(newton: Newton, x: Any) -> Any:
    """Make stuck friction active, and hand the forces of redundant rows to those that are."""
    b = newton.b
    newton.choose(x)
    rows = b.block(x, "q", "f")
    force, active = x[b.at["f"]], x[newton.where["active"]] != 0
    idle = ~active & (x[newton.where["slip"]] == 0)
    force[active] += np.linalg.lstsq(rows[:, active], rows[:, idle] @ force[idle])[0]
    x[b.at["f"]] = force * ~idle
    return x


def equilibrium(
    system: Model | System,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: State | Mapping[str, Any] | None = None,
) -> Equilibrium:
    """The state of rest that the model creeps to from its declared start, or from `initial`.

    `initial` is a state, or values for some of `system.states`. Signals keep their values at the
    time of the start, but a drive at a constant speed runs on. The rest found is stable unless the
    start is balanced on an unstable one, or no stable one is within reach.
    """
    return settle(compiled(system), parameters, initial)[0]


def settle(system: System, parameters: Any, initial: Any) -> tuple[Equilibrium, Newton]:
    """The equilibrium, and the solver that has found it."""
    b = balance_of(system)
    x = starting(system, parameters, initial)
    x[b.at["v"]] = x[b.at["f"]] = 0.0
    for group in ("active", "slip", "saturated"):
        x[b.slices[group]] = 0.0
    if drives := _steady_drives(b):
        try:
            found = _search(system, newton := Newton(b, x, True), x)
            if persists(b, found._whole):
                return found, newton
        except Failed:
            pass
    try:
        found = _search(system, newton := Newton(b, x, False), x)
    except Failed as failure:
        raise SolverError(f"{system.name!r} has no equilibrium: {failure}.") from None
    if drives:
        warnings.warn(
            f"No steady state was found while {listed(drives)} moves, so it is held where it is "
            f"at t = {x[0]:g} s, and the results are those at a standstill. None is found for a "
            "beam or a free body that goes round, or for a speed that drag sets; simulate those.",
            stacklevel=3,
        )
    return found, newton


def starting(system: System, parameters: Any, initial: Any) -> Any:
    """The inputs of the balance for a start that the user gives."""
    if initial is None or isinstance(initial, Mapping):
        x = initial_inputs(system.explicit, parameter_values(system, parameters)).copy()
        given = named_states(system.explicit, initial or {})
        x[list(given)] = list(given.values())
    else:
        x = continued(system, initial, parameters)
    return balance_of(system).from_inputs(x)


def _steady_drives(b: Balance) -> list[str]:
    """The constraints that impose a speed which does not change with time."""
    dae = b.dae
    with dae.graph.lock:
        imposed = [dae.symbols.at_constant_parameters(b.final(c.imposed)) for c in dae.constraints]
    pairs = zip(dae.constraints, imposed, strict=True)
    return [c.owner for c, speed in pairs if speed and dae.symbols.time not in reachable([speed])]


def persists(b: Balance, x: Any) -> bool:
    """Whether the balance still holds as time goes on and the driven coordinates with it."""
    if not (x[b.at["v"]].any() or b.survey(x)["speed"].any()):
        return True
    J, motion = b.jacobian(x, "qswf", "t"), np.zeros(b.width)
    motion[b.columns["q"]], motion[-1] = x[b.at["v"]], 1.0
    lines = np.flatnonzero(~b.records[: b.lines["f"].start])
    drift, size = J[lines] @ motion, np.abs(J[lines]) @ np.abs(motion)
    rows = dense(J[lines][:, b.columns["f"]])[:, x[b.slices["active"]] != 0]
    drift -= rows @ np.linalg.lstsq(rows, drift)[0]
    forces = np.r_[b.survey(x)["size"][lines] * np.abs(x[b.at["v"]][b.turns]).max(initial=0.0)]
    return bool(np.abs(drift).max(initial=0.0) <= 1e-9 * (size + forces).max(initial=0.0))


def _search(system: System, newton: Newton, start: Any) -> Equilibrium:
    b = newton.b
    if not b.size:
        b.follow(start, latches=True)
        return Equilibrium(system, start, newton)
    descent = Relaxation(newton)
    try:
        x = descent.run(start)
    except Failed as failure:
        try:
            newton.unit[:] = 0.0
            newton.measure(start)
            found = Equilibrium(system, Relaxation(newton, descend=False).run(start), newton)
        except Failed:
            raise failure from None
        if descent.blocked and found.stable:  # it has leapt over what was in the way
            raise
        return found
    found = Equilibrium(system, x, newton)
    for _ in range(8):
        try:
            if (push := _fall(newton, found, start)) is None:
                break
            start = b.moved(found._whole, push)
            found = Equilibrium(system, Relaxation(newton).run(start), newton)
        except (Failed, ModelError):
            break
    return found


def _fall(newton: Newton, found: Equilibrium, start: Any) -> Any:
    """A push off an unstable state, to the side that the start was on, if it was on one."""
    b = newton.b
    offset = b.between(found._whole, start)
    if newton.norm(offset, newton.unit) < 1e-12 or found.stable:
        return None
    i, j, mass = inertia(newton, start)
    roots, vectors = found._spectrum.leading
    q, s = b.columns["q"], b.columns["s"]
    for k in np.argsort(-roots.real):
        if roots[k].real > 0 and roots[k].imag == 0:
            mode = direction(found._spectrum.small, vectors[:, k])
            mode /= newton.norm(mode, np.where(newton.unit > 0, newton.unit, np.inf)) or np.inf
            if mode[q].any():
                lean = mode[i] @ (mass * offset[j]) / (mode[i] @ (mass * mode[j]))
            else:
                lean = mode[s] @ offset[s] / (mode[s] @ mode[s] or 1.0)
            if abs(lean) > 1e-10:
                return 0.05 * np.sign(lean) * mode
    return None


def direction(small: SmallMotions, vector: Any) -> Any:
    """The change of the variables "qswf" along a real eigenvector, as if it were at rest."""
    stack = np.zeros(small.lift.shape[1])
    stack[: small.k] = (vector / vector[np.argmax(np.abs(vector))]).real
    stack[small.n : 2 * small.n] = 0.0
    return (small.lift @ stack)[: small.b.size]
