"""Newton's method on the map from the start of a cycle to its end."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from physfw.analysis.periodic.structure import common_period, structure
from physfw.analysis.sensitivity import carry
from physfw.assembly.dae import CONTACT
from physfw.errors import PhysfwError, SolverError
from physfw.simulation.initialize import check_parameters
from physfw.simulation.run import Run, Settings
from physfw.simulation.simulate import result_of
from physfw.simulation.system import System

Period = Callable[[Any], float]  # of the kernels' inputs
NUDGE = 1e-4  # for differences; well above the jitter that the choice of steps causes


class Shot:
    """A run from the inputs `x` for the time `span`, and how far it is from ending as it began.

    `forcing` gives the period of a forced motion. `like` is an earlier shot, whose coordinates
    and scales this one keeps so that their misses can be compared.
    """

    def __init__(
        self,
        system: System,
        x: Any,
        span: float,
        chosen: Settings,
        forcing: Period | None = None,
        like: "Shot | None" = None,
    ) -> None:
        self.system, self.chosen, self.forcing, self.like = system, chosen, forcing, like
        self.form, self.span = structure(system), span
        self.run = Run(system, x, x[0] + span, None, chosen)
        self.result = result_of(system, x, self.run, x[0] + span)
        self.given, self.xs = x, self.result._x
        self.x, self.y = self.xs[0], self.form.states(self.xs)

    def again(self, x: Any, span: float, alike: bool = False) -> "Shot":
        """Another shot of the same problem. It refuses a start that the model cannot have."""
        e, x = self.form.e, x.copy()
        check_parameters(e, x[e.slices["p"]])
        for row in e.dae.constraints:
            if row.kind == CONTACT and not x[e.index[row.active]]:
                gap, size = e.evaluate([row.position, e.magnitude(row.position)], x)
                if gap < -1e-9 * size - self.chosen.atol:
                    raise SolverError(f"The start lies beyond {e.dae.label(row.owner)}.")
        span = self.forcing(self.form.settled(x)) if self.forcing else span
        return Shot(self.system, x, span, self.chosen, self.forcing, self if alike else None)

    @cached_property
    def shifts(self) -> Any:
        """The shifts of time and states that change no law along this motion."""
        spread = (np.arange(13) * 0.618034 % 1 * len(self.xs)).astype(int)
        after = np.searchsorted(self.xs[:, 0], [event.t for event in self.run.events[:12]]) + 1
        return self.form.shifts(self.xs[np.r_[spread, after].astype(int).clip(0, len(self.xs) - 1)])

    @cached_property
    def coordinates(self) -> Any:
        """Minimal coordinates at the start."""
        if not self.like:
            return self.form.coordinates(self.x, self.shifts)
        old, p = self.like.coordinates, self.form.e.slices["p"]
        # Only a shift that mixes coordinates, as for a spring on tow, depends on parameters.
        if np.count_nonzero(old.read) == len(old.read) or (self.like.x[p] == self.x[p]).all():
            return old
        own = self.form.coordinates(self.x, self.shifts)
        return own if own.picked == old.picked else old

    def departure(self, y: Any, reference: Any) -> Any:
        """How time and states `y` differ from a reference, in coordinates, less whole turns."""
        form, picked = self.form, self.coordinates.picked
        found = (y * form.signs(y, reference) - reference) @ self.coordinates.read.T
        for j, i in enumerate(picked):
            if turn := common_period(form.frequencies(i, self.x)):
                found[..., j] -= turn * np.round(found[..., j] / turn)
        return found

    @cached_property
    def path(self) -> Any:
        """The departure of every sample from the start."""
        return self.departure(self.y, self.y[0])

    @property
    def miss(self) -> Any:
        """The departure of the end from the start."""
        return self.path[-1]

    @property
    def closed(self) -> bool:
        """Whether the miss is within the error of integration."""
        return bool((np.abs(self.miss) <= self.noise).all()) and not self.creeps

    @cached_property
    def slow(self) -> tuple[Any, Any]:
        """Combinations of scaled states that decay by under 1e-4 in the span, and by how much.

        Such a one, as the heat of a housing, misses by little however far it is from its orbit.
        """
        form, (picked, basis, read, _) = self.form, self.coordinates
        own = np.flatnonzero(form.kinds[picked] == "state")
        if not len(own):
            return np.zeros((0, len(picked))), np.zeros(0)
        changes = np.zeros((len(own), len(self.x)))
        changes[:, : form.size] = (basis * self.scale).T[own]
        samples = self.xs[(np.arange(8) * 0.618034 % 1 * len(self.xs)).astype(int)]
        rates = np.mean([form.probe(x, changes)[2] for x in samples], axis=0)
        slopes = read[own, 1:] @ np.nan_to_num(rates.T, posinf=0, neginf=0) / self.scale[own, None]
        left, decays, _ = np.linalg.svd(self.span * slopes)
        slow = (decays < 1e-4) & (decays > 1e-14 * decays.max())  # the least are conserved
        return left.T[slow] @ np.eye(len(picked))[own], decays[slow]

    @property
    def creeps(self) -> bool:
        """Whether a slow state is still on its way, by more than errors could feign."""
        ways, decays = self.slow
        rounding = 1e-15 * (1 + self.run.steps) ** 0.5 * np.abs(self.y[0, self.coordinates.picked])
        error = (rounding + 200 * self.chosen.rtol * np.ptp(self.path, axis=0)) / self.scale
        allowed = 1e-4 * decays + np.abs(ways) @ error
        return bool((np.abs(ways @ (self.miss / self.scale)) > allowed).any())

    @cached_property
    def noise(self) -> Any:
        """The miss in each coordinate that the error of integration may cause."""
        sizes = np.abs(self.y[:, self.coordinates.picked]).max(axis=0) + self.scale
        return 200 * (self.chosen.rtol * sizes + self.chosen.atol) * (1 + self.run.steps / 100)

    @cached_property
    def scale(self) -> Any:
        """A size for each coordinate: its range, unless it hardly moves."""
        if self.like:
            return self.like.scale
        picked, ranges = self.coordinates.picked, np.ptp(self.path, axis=0)
        kinds = self.form.kinds[picked]
        floors = [1e-3 * ranges[kinds == kind].max() for kind in kinds]
        sizes = np.maximum(np.maximum(ranges, floors), 1e-3 * np.abs(self.y[0, picked]))
        return np.maximum(sizes, 1e3 * self.chosen.atol)

    @property
    def moves(self) -> bool:
        """Whether the coordinates change by far more than the error of integration."""
        return bool((np.ptp(self.path, axis=0) > 1e3 * self.noise).any())

    @cached_property
    def monodromy(self) -> Any:
        """The derivative of the coordinates at the end by those at the start."""
        return transition(self.system, self.x, self.span, self.coordinates, self.scale, self.chosen)

    def flow(self, sample: int) -> Any:
        """The rates of the coordinates at a sample."""
        x = self.xs[sample]
        rates = self.form.probe(x, np.zeros((1, len(x))))[0]
        return self.coordinates.read @ (rates * self.form.signs(self.y[sample], self.y[0]))

    def moved(self, step: Any, free: Sequence[int], sizes: Any) -> "Shot":
        """The shot after a scaled step of the coordinates, the span and the inputs `free`."""
        n, x = len(self.scale), self.x.copy()
        x[: self.form.size] += self.coordinates.basis @ (step[:n] * self.scale)
        x[list(free)] += step[n + 1 :] * sizes
        return self.again(x, self.span * (1 + step[n]), alike=True)

    def alone(self) -> "Shot":
        """This shot, with coordinates and scales of its own."""
        if self.like:
            self.like = None
            for name in ("coordinates", "path", "noise", "scale", "slow", "monodromy"):
                self.__dict__.pop(name, None)
        return self

    def repeats(self) -> bool:
        """Whether speeds and latches come back too, and a second cycle ends like the first."""
        form, ends = self.form, self.xs[[0, -1]]
        speeds = self.y[:, form.kinds == "v"]
        allowed = 1e-5 * np.abs(speeds).max(initial=0) + 1e4 * self.chosen.atol
        if (
            np.ptp(ends[:, form.latches], axis=0).any()
            or (abs(speeds[-1] - speeds[0]) > allowed).any()
        ):
            return False
        second = Shot(self.system, ends[1], self.span, self.chosen)
        allowed = 10 * (self.noise + np.abs(self.monodromy) @ self.noise)
        return bool((np.abs(self.departure(second.y[-1], self.y[-1])) <= allowed).all())


def transition(
    system: System, x: Any, span: float, coordinates: Any, scale: Any, chosen: Settings
) -> Any:
    """The matrix that takes small changes of the coordinates from the inputs `x` through `span`."""
    form, count = structure(system), len(coordinates.picked)
    if not count:
        return np.zeros((0, 0))
    changes = np.zeros((count, len(x)))
    changes[:, : form.size] = (coordinates.basis * scale).T
    found = carry(system, x, changes, [x[0] + span], chosen)
    end = found.x[0]
    columns = form.state_changes(end, found.changes[0]) * form.signs(end[: form.size], x)
    return coordinates.read @ columns.T / scale


def close(
    shot: Shot,
    free: Sequence[int] = (),
    sizes: Any = (),
    goals: Callable[[Shot], Any] | None = None,
) -> Shot | None:
    """The closed orbit near a shot, or None. The inputs `free` change until `goals` are zero."""

    def residuals(shot: Shot) -> Any:
        return np.r_[shot.miss / shot.scale, 0.0, goals(shot) if goals else ()]

    reach = np.inf
    try:
        for _ in range(12 if goals else 25):
            if not (shot.alone().forcing or shot.moves):
                return None
            shot = shot if shot.forcing or goals else _retimed(shot)
            now, n, rtol = residuals(shot), len(shot.scale), shot.chosen.rtol
            # A slow state's miss is exact far below the tolerance, and is weighted to count.
            (ways, decays), weights = shot.slow, np.eye(len(now))
            weights[:n, :n] += ways.T * (1e-4 / decays - 1) @ ways
            slopes = weights @ _slopes(shot, free, sizes, residuals, now)
            left, values, right = np.linalg.svd(slopes, False)
            # Directions in which nothing changes belong to a family of orbits, or to a resonance.
            real = values > max(1e-8, 1e3 * rtol)
            inverse = right[real].T / values[real] @ left[:, real].T @ weights
            step = -inverse @ now
            met = np.abs(now[n:]).max() <= max(1e-8, 1e3 * rtol)
            # A slow decay also misses by little, but its step leads all the way to rest.
            brisk = np.abs(np.r_[step[:n] - ways.T @ (ways @ step[:n]), step[n:]])
            closed = met and shot.closed and (shot.forcing or brisk.max() < 1e-4)
            before, reach = reach, brisk[n if shot.forcing else 0 :].max()
            if goals and reach > max(before, 1.0):  # the goals recede
                return None
            for share in [1.0] if closed else 0.4 / max(reach, 0.4) / 3.0 ** np.arange(4):
                with suppress(PhysfwError):
                    trial = shot.moved(share * step, free, sizes)
                    if np.linalg.norm(inverse @ residuals(trial)) < np.linalg.norm(step):
                        shot = trial if not closed or trial.closed else shot
                        break
            else:
                if not closed:
                    return None
            if closed:
                return shot if shot.alone().repeats() else None
    except (PhysfwError, np.linalg.LinAlgError):
        pass
    return None


def _retimed(shot: Shot) -> Shot:
    """Mend a miss that lies along the motion by the span alone. In a family, the orbit stays."""
    for _ in range(3):
        miss, flow = shot.miss / shot.scale, shot.flow(-1) / shot.scale
        late = miss @ flow / (flow @ flow or 1.0)
        if shot.closed or abs(late) > 0.1 * shot.span:
            break
        if np.linalg.norm(miss - late * flow) > 0.1 * np.linalg.norm(miss):
            break
        shot = shot.again(shot.x, shot.span - late)
    return shot


def _slopes(shot: Shot, free: Sequence[int], sizes: Any, residuals: Any, now: Any) -> Any:
    """The scaled Jacobian. Its row after the misses fixes the phase, or else the period.

    The misses have exact derivatives by the state. Goals and free parameters are differenced,
    which sets how fast the search converges but not where.
    """
    n, scale = len(shot.scale), shot.scale
    slopes = np.zeros((len(now), n + 1 + len(free)))
    if len(now) > n + 1:
        for j, step in enumerate(NUDGE * np.eye(slopes.shape[1])):
            try:
                slopes[:, j] = (residuals(shot.moved(step, free, sizes)) - now) / NUDGE
            except PhysfwError:
                slopes[:, j] = (now - residuals(shot.moved(-step, free, sizes))) / NUDGE
    slopes[:n, :n] = (shot.monodromy - np.eye(n)) * scale / scale[:, None]
    if shot.forcing:
        slopes[n, n] = 1.0
    else:
        slopes[:n, n], flow = shot.flow(-1) * shot.span / scale, shot.flow(0) / scale
        slopes[n, :n] = flow / (np.linalg.norm(flow) or 1.0)
    return slopes
