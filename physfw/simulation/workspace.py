"""The arrays of one run, laid out for the compiled loop."""

import ctypes
from typing import Any

import numpy as np

from physfw.assembly.constraints import CONTACT
from physfw.assembly.explicit import Implicit
from physfw.assembly.guards import SCANNED, TIMED
from physfw.codegen import callbacks
from physfw.runtime import layout
from physfw.runtime.build import entry
from physfw.simulation.system import System
from physfw.simulation.tableaus import dop853, lobatto

_MODE_KINDS = {"gt": layout.FLIP, "ge": layout.FLIP, "latch": layout.LATCH, "watch": layout.WATCH}


class Block:
    """A structure `c` of the loop, which keeps the `arrays` that it points to."""

    def __init__(self, structure: Any) -> None:
        self.c = structure()
        self.address = ctypes.addressof(self.c)
        self.arrays: dict[str, Any] = {}

    def set(self, **values: Any) -> None:
        """Set fields. A list becomes an array of whole numbers."""
        for name, value in values.items():
            if isinstance(value, list | np.ndarray):
                self.arrays[name] = np.array(value, np.int64) if isinstance(value, list) else value
                if self.arrays[name].dtype not in (np.float64, np.int64):
                    raise TypeError(f"The loop cannot read {name!r} as {self.arrays[name].dtype}.")
                value = address(self.arrays[name])
            setattr(self.c, name, value)

    def zeros(self, size: int, names: str, dtype: Any = float) -> None:
        """Give each of some fields a new array."""
        self.set(**{name: aligned(size, dtype) for name in names.split()})


class Machine(Block):
    """The loop's memory for one system, with `columns` of derivatives carried beside the states.

    `x` holds the kernels' inputs and `Y` the states, then each column.
    """

    def __init__(self, system: System, reference: bool = False, columns: int = 0) -> None:
        super().__init__(layout.RunStructure)
        self.system, self.reference, self.columns = system, reference, columns
        self._entry = entry()
        self.equations = e = system._equations
        self.kernels = kernels = system._kernels(reference)
        self.ny, self.nx, self.kept = len(e.slots), len(e.inputs), e.where["p"].start
        size, rows, guards = self.ny * (1 + columns), e.rows, e.guards
        cost = e.cost * (1 + columns)
        count = {group: part.stop - part.start for group, part in e.where.items()}
        self.set(nx=self.nx, kept=self.kept, ny=self.ny, size=size, nw=count["w"], np=count["p"])
        self.set(nmodes=len(e.modes), nrows=len(rows), nguards=len(guards), columns=columns)
        self.set(
            **{k: v for k, v in kernels.addresses.items() if k not in ("algebraic", "impulse")}
        )
        self.forces = self._solver(e.forces, "algebraic", e.row_unknowns)
        self.impulses = self._solver(e.impulses, "impulse", set(e.draft.groups["impulses"]))
        self.set(
            forces=self.forces.address,
            impulses=self.impulses.address,
            bilateral=sum(row.kind < CONTACT for row in rows),
            ncoordinates=len(e.kinematics.q),
            nspeeds=len(e.kinematics.speeds),
            entries=len(e.entries),
            entry_row=[i for i, _ in e.entries],
            entry_column=[j for _, j in e.entries],
            scanned=sum(guard.sort == SCANNED for guard in guards),
            timed=sum(guard.sort <= TIMED for guard in guards),
            guards_solve=e.guards_solve,
            massless=bool(e.massless),
            commits=bool(e.kernels["commit"]),
            straight=e.straight,
            threshold=e.threshold,
            mode_kind=[_MODE_KINDS.get(mode.kind, layout.COUNT) for mode in e.modes],
            mode_logged=[not mode.silent for mode in e.modes],
            guard_mode=[guard.mode for guard in guards],
            guard_fatal=[bool(guard.message) for guard in guards],
            guard_peak=[guard.mode >= 0 and e.modes[guard.mode].peak for guard in guards],
            move=np.array([guard.move for guard in guards]),
            row_kind=[row.kind for row in rows],
            row_massless=[row.massless for row in rows],
            event_room=1000,
            per_step=8,
            drift_allowed=1.0,
            budget=1 if reference else 1 + 50_000_000 // cost,  # evaluations between returns
            worth=max(2e7 / cost, 2000),  # steps, below which a change of method does not pay
            **dop853(),
        )
        self._lay_out(kernels.room)
        self.zeros(size, "Y Y0 Y1 errors")
        self.zeros(len(rows), "order free struck blocked", np.int64)
        self.zeros(len(rows), "largest targets")
        self.set(watched=len(e.kernels["guards"]))
        self.zeros(self.c.watched, "offset grace low high")
        self.zeros(self.kept, "frozen was first")
        self.zeros(max(map(len, e.kernels.values())), "seen values")
        events = self.c.event_room + 2 * len(rows) + len(e.modes) + 1
        self.zeros(events, "event_kind event_index", np.int64)
        for name, length in {
            "K": 16 * size,
            "F": 9 * size,
            "nodes": 5 * self.c.watched,
            "grid": len(rows) * self.c.nspeeds,
            "spoilt": self.nx,
            "shift": columns,
            "seeds": columns * count["p"],
            "event_time": events,
        }.items():
            self.zeros(length, name)
        self.Y = self.arrays["Y"]
        self._tangents: Any = None
        if columns:
            self.differentiate()
        if system._collocates and not (columns or reference):
            self._widen()

    def _widen(self) -> None:
        """Let the steps be taken by collocation."""
        e, lanes = self.equations, layout.LANES
        kernels = self.system._wide_rates(lanes)
        self.zeros(lanes * (self.nx + kernels.room), "wide")
        self.zeros(lanes * self.ny, "slopes")
        self.zeros(self.ny, "weights")
        speeds = {slot.leaf for slot in e.slots if slot.kind == "v"}
        sources = [
            self.c.wide + 8 * lanes * e.place[rate]
            if slot.kind == "q" and rate in speeds
            else self.c.slopes + 8 * lanes * i
            for i, (slot, rate) in enumerate(zip(e.slots, e.kernels["rates"], strict=True))
        ]
        self.set(lossy=any(e.kernels["rates"][len(e.kinematics.q) + len(speeds) :]))
        self.set(wide_rates=kernels.addresses["rates"], sources=sources, **lobatto())

    def _lay_out(self, room: int) -> None:
        old = self.arrays.get("x", np.zeros(self.nx))
        self.x = np.concatenate([old[: self.nx], np.zeros(self.nx + room)])
        groups = (
            "y",
            "w",
            "modes",
            "active",
            "slip",
            "saturated",
            "previous_modes",
            "projecting",
            "impact_factor",
        )
        views = {group: self.x[self.equations.where[group].start :] for group in groups}
        self.set(x=self.x, dx=self.x[self.nx :], **views)

    def _solver(self, implicit: Implicit, kernel: str, lenient: Any) -> Block:
        """Order the unknowns so that their Jacobian is a narrow band."""
        block, unknowns = Block(layout.SolverStructure), self.equations.draft.groups[implicit.group]
        n, (i, j) = len(unknowns), np.array(implicit.entries, dtype=int).reshape(-1, 2).T
        order = np.arange(n)
        if n > 16:  # fewer do not repay the import
            from scipy.sparse import csr_array
            from scipy.sparse.csgraph import reverse_cuthill_mckee

            order = reverse_cuthill_mckee(csr_array((np.ones(len(i)), (i, j)), (n, n)))
        place = np.argsort(order)
        lower, upper = (int(np.max(d * (place[i] - place[j]), initial=0)) for d in (1, -1))
        block.set(n=n, entries=len(i), lower=lower, upper=upper, linear=implicit.linear)
        block.set(first=self.equations.where[implicit.group].start)
        block.set(kernel=self.kernels.addresses[kernel], lenient=[w in lenient for w in unknowns])
        block.set(positive=[bool(self.equations.draft.guesses.get(w)) for w in unknowns])
        block.set(order=order.tolist(), row=place[i].tolist(), column=place[j].tolist())
        block.set(
            pivot=[0] * n, out=np.zeros(n + len(i)), band=np.zeros(n * (2 * lower + upper + 1))
        )
        block.zeros(n, "scale step work start")
        return block

    def differentiate(self) -> None:
        """Bring in the tangent kernels, which are compiled only when they are first needed."""
        if self._tangents is None:
            self._tangents = self.system._kernels(self.reference, tangent=True)
            found = self._tangents.addresses
            self.set(**{f"d_{name}": found[name] for name in ("rates", "guards", "jump", "commit")})
            self.forces.set(tangent=found["algebraic"])
            self.impulses.set(tangent=found["impulse"])
            self._lay_out(max(self.kernels.room, self._tangents.room))

    def execute(self, command: int) -> int:
        """Run one command of the loop, and return its status."""
        status = self._entry(self.address, command)
        callbacks.reraise()
        return status

    def rates(self, t: float, Y: Any) -> Any:
        """The rates of the states and columns, at the present modes. The array is used again."""
        self.c.t, self.Y[:] = t, Y
        self.execute(layout.RATES)
        return self.arrays["K"][: self.c.size]

    def probe(self, t: float, y: Any, changes: Any) -> tuple[Any, Any]:
        """Exact directional derivatives at the present modes, for each row of `changes`.

        A row is a change of the inputs. It comes back with that of the unknowns filled in, and
        with the change of the rates.
        """
        self.differentiate()
        table = np.zeros((len(changes), self.nx + self.ny))
        table[:, : self.nx] = changes
        self.c.t, self.Y[: self.ny] = t, y
        self.set(probed=table, probes=len(table))
        self.execute(layout.PROBE)
        return table[:, : self.nx], table[:, self.nx :]


class borrowed:  # not a generator, which would take a tenth of a short run
    """A machine for the length of a block. Laying one out takes longer than a short run."""

    def __init__(self, system: System, reference: bool = False, columns: int = 0) -> None:
        self._idle = system._kept.setdefault(("machines", reference, columns), [])
        try:
            spare = self._idle.pop()  # in one step, as threads share the list
        except IndexError:
            spare = None
        self._machine = spare or Machine(system, reference, columns)

    def __enter__(self) -> Machine:
        return self._machine

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            self._idle.append(self._machine)


def aligned(size: int, dtype: Any = float) -> Any:
    """Zeros that start on a cache line."""
    whole = np.zeros(size + 8, dtype)
    return whole[-address(whole) // 8 % 8 :][:size]


def address(array: Any) -> int:
    """Where an array's numbers are. numpy's own way to tell takes four times as long."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else array.ctypes.data
