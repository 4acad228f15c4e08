"""One trial cycle: an integration, its mismatch from end to start, and its monodromy matrix."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from physfw.analysis.periodic.phase_space import (
    MinimalCoordinates,
    common_period,
    phase_space,
)
from physfw.analysis.periodic.turns import Symmetries
from physfw.analysis.sensitivity import integrate_variational
from physfw.arrays import FloatArray, IntArray
from physfw.assembly.dae import CONTACT
from physfw.errors import SolverError
from physfw.simulation.initialize import GAP_ROUNDING, check_parameters
from physfw.simulation.run import Run, Settings
from physfw.simulation.samples import inputs_of
from physfw.simulation.simulate import result_of
from physfw.simulation.system import System

Period = Callable[[FloatArray], float]  # of the kernels' inputs

# Fractions that fill 0 to 1 evenly and never fall into step with a periodic motion.
GOLDEN = (5**0.5 - 1) / 2
# The laws are inspected at this many instants of a run, and after as many of its events.
SAMPLES = 13
# A generous bound on the global error of a short run, in units of the tolerance of one step. It
# doubles over the first ERROR_STEPS steps, and goes on growing in proportion.
ERROR_FACTOR, ERROR_STEPS = 200, 100
# A quantity that is this many times its error has three good digits, and is taken to be real.
SIGNIFICANT = 1e3
# A coordinate that hardly moves is scaled by this share of its value, or of the range of its peers.
LEAST_SCALE = 1e-3
# A mode is slow if it decays by less than this in a cycle. At the default tolerances the mismatch
# could then hide a distance from the orbit of more than STEP_TOLERANCE.
SLOW = 1e-4
CONSERVED = 1e-14  # a decay below this share of the fastest is rounding error
# How far a closed orbit may be from the true one by Newton's estimate, as a share of its scale.
STEP_TOLERANCE = 1e-4
# The rounding error of one step of the integrator, as a share of the state: a few operations.
STEP_ROUNDING = 1e-15
# Two states of a cycle are the same within this share of their range: well above the error of
# integration, and well below any distinct part of a motion.
SAME_STATE = 1e-5
# What exceeds a bound on the error by this factor is surely no error of integration.
LENIENCE = 10


def spread_indices(count: int, length: int) -> IntArray:
    """`count` indices all over an array, in step with no pattern in it."""
    return (np.arange(count) * GOLDEN % 1 * length).astype(np.int64)


class Shot:
    """A run from the inputs `given` for the time `span`, and how far it is from ending as it began.

    `forcing` gives the period of a forced motion, and is None for a self-excited one. `xs` holds
    the inputs at each sample, `x` the first of them, and `y` the time and states at each sample.
    A `relative` one need end as it began only up to the turns of turns.py.
    """

    def __init__(
        self,
        system: System,
        given: FloatArray,
        span: float,
        settings: Settings,
        forcing: Period | None = None,
        relative: bool = False,
    ) -> None:
        self.system, self.given, self.span, self.relative = system, given, span, relative
        self.space, self.settings, self.forcing = phase_space(system), settings, forcing
        self.run = Run(system, given, given[0] + span, None, settings)
        self.result = result_of(system, self.run)
        self.xs = inputs_of(self.result)
        self.x, self.y = self.xs[0], self.space.states(self.xs)

    def other(self, x: FloatArray, span: float, forcing: Period | None = None) -> "Shot":
        """Another run of the same system, to the same accuracy."""
        return Shot(self.system, x, span, self.settings, forcing, self.relative)

    def restarted(self, x: FloatArray, span: float) -> "Shot":
        """Another shot of the same problem. It refuses a start that the model cannot have."""
        explicit = self.space.explicit
        check_parameters(explicit, x[explicit.slices["p"]])
        for contact in self.system.dae.constraints:
            if contact.kind == CONTACT and not x[explicit.index[contact.active]]:
                gap, size = explicit.evaluate(
                    [contact.position, explicit.magnitude(contact.position)], x
                )
                if gap < -GAP_ROUNDING * size - self.settings.atol:
                    raise SolverError(f"The start lies beyond {explicit.dae.label(contact.owner)}.")
        span = self.forcing(self.space.consistent(x)) if self.forcing else span
        return self.other(x, span, self.forcing)

    @cached_property
    def symmetries(self) -> Symmetries:
        """The shifts and turns that change no law along this motion."""
        times, last = [event.t for event in self.run.events[:SAMPLES]], len(self.xs) - 1
        after = np.minimum(np.searchsorted(self.xs[:, 0], times) + 1, last)
        samples = self.xs[np.r_[spread_indices(SAMPLES, len(self.xs)), after]]
        return Symmetries(self.space, samples, self.relative)

    @property
    def autonomous(self) -> bool:
        """Whether the laws are the same at any time, but for a shift of the states."""
        return bool(self.symmetries.shifts[:, 0].any())

    @cached_property
    def coordinates(self) -> MinimalCoordinates:
        """Minimal coordinates at the start."""
        return self.space.coordinates(self.x, self.symmetries.directions)

    def aligned(self, y: FloatArray) -> FloatArray:
        """Time and states, with the turns since the start undone."""
        return self.symmetries.undone(y, y)[0]

    def departure(self, y: FloatArray, reference: FloatArray) -> FloatArray:
        """How time and states `y` differ from a reference, in coordinates, less whole turns."""
        found = (self.aligned(y) - self.aligned(reference)) @ self.coordinates.projection.T
        for j, place in enumerate(self.coordinates.picked):
            if turn := common_period(self.space.frequencies(place, self.x)):
                found[..., j] -= turn * np.round(found[..., j] / turn)
        return found

    @cached_property
    def path(self) -> FloatArray:
        """The departure of every sample from the start."""
        return self.departure(self.y, self.y[0])

    @property
    def mismatch(self) -> FloatArray:
        """The departure of the end from the start."""
        return self.path[-1]

    @cached_property
    def scale(self) -> FloatArray:
        """A size for each coordinate: its range, unless it hardly moves."""
        picked, ranges = self.coordinates.picked, np.ptp(self.path, axis=0)
        kinds = self.space.kinds[picked]
        peers = [ranges[kinds == kind].max() for kind in kinds]
        least = LEAST_SCALE * np.maximum(peers, np.abs(self.y[0, picked]))
        return np.maximum(ranges, least).clip(SIGNIFICANT * self.settings.atol)

    def _error(self, sizes: FloatArray) -> FloatArray:
        """A bound on the error of integration in quantities of some sizes."""
        tolerance = self.settings.rtol * sizes + self.settings.atol
        return ERROR_FACTOR * tolerance * (1 + self.run.steps / ERROR_STEPS)

    @cached_property
    def noise(self) -> FloatArray:
        """The mismatch in each coordinate that the error of integration may cause."""
        return self._error(np.abs(self.y[:, self.coordinates.picked]).max(axis=0) + self.scale)

    @property
    def moves(self) -> bool:
        """Whether a coordinate changes by more than noise, and far more than it would at rest."""
        at_rest = self._error(np.abs(self.y[:, self.coordinates.picked]).min(axis=0))
        least = np.maximum(LENIENCE * self.noise, SIGNIFICANT * at_rest)
        return bool((np.ptp(self.path, axis=0) > least).any())

    @cached_property
    def slow_modes(self) -> tuple[FloatArray, FloatArray]:
        """Combinations of scaled states, one in each row, that are `SLOW`, and their decays.

        Such a mode, as the heat of a housing, has a small mismatch however far it is from its
        orbit. They come from the mean Jacobian of the states that are not mechanical.
        """
        picked, basis, projection, _ = self.coordinates
        own = np.flatnonzero(self.space.kinds[picked] == "state")
        if not len(own):
            return np.zeros((0, len(picked))), np.zeros(0)
        seeds = (basis * self.scale).T[own] @ np.eye(self.space.size, len(self.x))
        samples = self.xs[spread_indices(SAMPLES, len(self.xs))]
        rates = np.mean([self.space.linearize(x, seeds)[1] for x in samples], axis=0)
        jacobian = projection[own, 1:] @ np.nan_to_num(rates.T, posinf=0, neginf=0)
        left, decays, _ = np.linalg.svd(self.span * jacobian / self.scale[own, None])
        conserved = decays <= CONSERVED * decays.max()
        slow = (decays < SLOW) & ~conserved
        return left.T[slow] @ np.eye(len(picked))[own], decays[slow]

    @property
    def creeps(self) -> bool:
        """Whether a slow mode is still on its way, by more than errors could account for."""
        modes, decays = self.slow_modes
        start = np.abs(self.y[0, self.coordinates.picked])
        error = STEP_ROUNDING * (1 + self.run.steps) ** 0.5 * start
        error += ERROR_FACTOR * self.settings.rtol * np.ptp(self.path, axis=0)
        allowed = STEP_TOLERANCE * decays + np.abs(modes) @ (error / self.scale)
        return bool((np.abs(modes @ (self.mismatch / self.scale)) > allowed).any())

    @property
    def closed(self) -> bool:
        """Whether the mismatch is within the error of integration."""
        return bool((np.abs(self.mismatch) <= self.noise).all()) and not self.creeps

    @cached_property
    def monodromy(self) -> FloatArray:
        """The derivative of the coordinates at the end by those at the start."""
        return monodromy(
            self.system,
            self.x,
            self.span,
            self.coordinates,
            self.settings,
            self.scale,
            self.symmetries,
        )

    def flow(self, sample: int) -> FloatArray:
        """The rates of the scaled coordinates at a sample."""
        rates = self.symmetries.undone(self.y[sample], self.space.rates(self.xs[sample]))[1]
        return self.coordinates.projection @ rates / self.scale

    def repeats(self) -> bool:
        """Whether all speeds and latches come back too, and a second cycle ends like the first."""
        speeds = self.aligned(self.y)[:, self.space.kinds == "v"]
        latches = self.xs[:, self.space.latches]
        allowed = (
            SAME_STATE * np.abs(speeds).max(initial=0) + LENIENCE * SIGNIFICANT * self.settings.atol
        )
        if (latches[-1] != latches[0]).any() or (abs(speeds[-1] - speeds[0]) > allowed).any():
            return False
        second = self.other(self.xs[-1], self.span)
        expected = self.noise + np.abs(self.monodromy) @ self.noise
        return bool((np.abs(self.departure(second.y[-1], self.y[-1])) <= LENIENCE * expected).all())


def monodromy(
    system: System,
    x: FloatArray,
    span: float,
    coordinates: MinimalCoordinates,
    settings: Settings,
    scale: FloatArray | float = 1.0,
    symmetries: Symmetries | None = None,
) -> FloatArray:
    """The matrix that takes small changes of the coordinates from the inputs `x` through `span`.

    The variational equations start from changes of the size `scale`, to suit the tolerances.
    """
    space = phase_space(system)
    if not coordinates.picked:
        return np.zeros((0, 0))
    seeds = (coordinates.basis * scale).T @ np.eye(space.size, len(x))
    (end,), (tangents,), _ = integrate_variational(system, x, seeds, x[:1] + span, settings)
    y, columns = space.states(end), space.state_tangents(end, tangents)
    columns = symmetries.undone(y, columns)[1] if symmetries else columns * space.signs(y, x)
    return coordinates.projection @ columns.T / scale
