"""The film loop in closed form, at rest and rolling.

H. V. Minh, thesis on film motion in the Rolling Loop Projector, chapters 4 and 5 and appendix B.
Any one unit of length and of time will do. Forces and moments are per unit of stiffness EI.

The thesis joins four arcs. Jacobi's functions of u = C s - F1 give all of them at once:
the slope is 2 asin(K sn u), and u runs from -F1 to 4 F0 + F1.
"""

import math
from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ellipe, ellipeinc, ellipj, ellipk, ellipkinc

from physfw.arrays import FloatArray
from physfw.errors import ModelError

Shape = Callable[[FloatArray], FloatArray]  # x and y of a loop, from the arc length

_CLOSED = 0.91  # a modulus just past the one at which the clamps of a flat loop meet


@attrs.frozen
class Loop:
    """A strip of this `length` between two clamps, each tilted down into the gap by `incline`.

    `modulus` is the thesis's K: the sine of half the steepest slope.
    """

    modulus: float
    length: float
    incline: float = 0.0

    @classmethod
    def between(cls, length: float, gap: float, incline: float = 0.0) -> "Loop":
        """The loop that spans `gap` (eqs. 4-413 and B-27).

        At or below `least_ratio` the film leaves the curved wall sooner, where it is less steep
        (eq. B-28); the loop that is returned has that smaller incline.
        """
        if not 0 < gap <= length < math.inf:
            raise ModelError(f"A strip of length {length:g} cannot span a gap of {gap:g}.")
        if not 0 <= incline <= math.pi / 2:
            raise ModelError(f"The incline is {incline:g} rad; it must lie from 0 to pi / 2.")
        if incline and length / gap <= least_ratio(incline) * (1 + 1e-12):
            modulus = cls.between(length, gap).modulus
            return cls(modulus, length, 2 * math.asin(modulus))

        def excess(modulus: float) -> float:
            return cls(modulus, 1.0, incline).gap - gap / length

        upper = 0.999 if incline else _CLOSED
        return cls(brentq(excess, math.sin(incline / 2), upper, xtol=1e-16), length, incline)

    def as_interpolated(self) -> "Loop":
        """With the largest error of the thesis's K, which it interpolates between hundredths."""
        h = 0.01
        K = max(self.modulus, h) + np.array([-h, 0, h])
        low, middle, high = ellipe(K**2) / ellipk(K**2)
        error = abs((high - 2 * middle + low) / 8 / ((high - low) / (2 * h)))
        return attrs.evolve(self, modulus=self.modulus + error)

    @property
    def _phi1(self) -> float:
        return self.incline and math.asin(min(1, math.sin(self.incline / 2) / self.modulus))

    @property
    def _half(self) -> float:
        """F1 + 2 F0, the range of u over half the strip."""
        return ellipkinc(self._phi1, self.modulus**2) + 2 * ellipk(self.modulus**2)

    @property
    def wavenumber(self) -> float:
        """The thesis's C, the square root of the thrust (eq. B-25)."""
        return 2 * self._half / self.length

    @property
    def gap(self) -> float:
        """The distance between the clamps (eq. B-26)."""
        m = self.modulus**2
        return self.length * (2 * (ellipeinc(self._phi1, m) + 2 * ellipe(m)) / self._half - 1)

    @property
    def height(self) -> float:
        """The rise of the top above the clamps (eq. B-321)."""
        return 2 * self.modulus * (1 + math.cos(self._phi1)) / self.wavenumber

    @property
    def steepest(self) -> float:
        """The slope at the inflection points, twice the thesis's alpha."""
        return 2 * math.asin(self.modulus)

    @property
    def thrust(self) -> float:
        """The force along the line between the clamps, the thesis's P1."""
        return self.wavenumber**2

    @property
    def force_ratio(self) -> float:
        """P / Pc of Table 1: the thrust over the Euler load of a clamped strut across the gap."""
        return self.thrust * (self.gap / (2 * math.pi)) ** 2

    @property
    def inclined_force_ratio(self) -> float:
        """P / Pc of Table 5, whose Pc is eq. B-313 at the loop's own K and so varies with it."""
        return (self._half / (3 * ellipk(self.modulus**2))) ** 2

    @property
    def top_moment(self) -> float:
        """The largest bending moment, M2 (eq. B-332)."""
        return 2 * self.modulus * self.wavenumber

    @property
    def end_moment(self) -> float:
        """The bending moment at a clamp, M1 (eq. B-331)."""
        return self.top_moment * math.cos(self._phi1)

    def jacobi(self, s: ArrayLike) -> tuple[FloatArray, ...]:
        """sn, cn, dn and the amplitude phi, at the arc length `s` from a clamp."""
        u = self.wavenumber * np.asarray(s, float) - ellipkinc(self._phi1, self.modulus**2)
        return ellipj(u, self.modulus**2)

    def shape(self, s: ArrayLike) -> FloatArray:
        """x and y, along the first axis, at the arc length `s` from a clamp."""
        _, cn, _, phi = self.jacobi(s)
        m, C = self.modulus**2, self.wavenumber
        x = 2 * (ellipeinc(phi, m) + ellipeinc(self._phi1, m)) / C - np.asarray(s)
        return np.array([x, 2 * self.modulus * (math.cos(self._phi1) - cn) / C])

    def slope(self, s: ArrayLike) -> FloatArray:
        """The angle of the tangent."""
        return 2 * np.arcsin(self.modulus * self.jacobi(s)[0])

    def moment(self, s: ArrayLike) -> FloatArray:
        """The bending moment, which is the curvature: positive at the clamps."""
        return self.top_moment * self.jacobi(s)[1]


def least_ratio(incline: float) -> float:
    """The length over the gap at which the moment at inclined clamps vanishes (eq. B-28)."""
    return 1 / Loop(math.sin(incline / 2), 1.0).gap


@attrs.frozen
class Rolling:
    """A gap that travels towards x = 0 while film is fed in behind it (chapter 5).

    The film is flat at t = 0, with the gap's trailing edge at `start`. A point of the film is
    named by its x at that time. Vectors have x and y along their first axis. The defaults are
    those of the thesis's programme A, in inches and seconds.
    """

    gap: float = 3.0
    speed: float = 452.3893
    feed: float = 67.5
    start: float = 21.8

    def loop(self, t: float) -> Loop:
        """The static loop that the gap holds at this time."""
        return Loop.between(self.gap + self.feed * t, self.gap)

    def top(self, t: float) -> float:
        """The point of the film that is at the top of the loop."""
        return self.start - (self.speed - self.feed) * t - (self.gap + self.feed * t) / 2

    def arc(self, points: ArrayLike, t: float) -> FloatArray:
        """How far along the film these points are from the gap's trailing edge."""
        return self.start - (self.speed - self.feed) * t - np.asarray(points, float)

    def _shift(self, points: ArrayLike, t: float, sorted_at: float) -> FloatArray:
        """The displacement of points, each by the law of the stretch it is on at `sorted_at`."""
        s, then = self.arc(points, t), self.arc(points, sorted_at)
        behind, ahead = then <= 0, then >= self.gap + self.feed * sorted_at
        x, y = self.loop(t).shape(s)
        shift = np.where(behind, 0, s - x) - self.feed * t
        return np.array([np.where(ahead, 0, shift), np.where(behind | ahead, 0, y)])

    def position(self, points: ArrayLike, t: float) -> FloatArray:
        """Where these points are (eqs. 5-31 and 5-32)."""
        x, y = self._shift(points, t, t)
        return np.array([np.asarray(points) + x, y])

    def path(self, point: float, times: ArrayLike) -> FloatArray:
        """Where one point is at each of these times."""
        return np.transpose([self.position(point, t) for t in np.ravel(times)])

    def motion(self, points: ArrayLike, t: float) -> tuple[FloatArray, FloatArray]:
        """The true velocity and acceleration, to about eight digits.

        They are fourth-order differences that never straddle an end of the loop, where the
        acceleration jumps.
        """
        if not t > 0:
            raise ModelError("The loop rises as the square root of time; ask for a time after 0.")
        h = 0.005 * min(t, self.gap / (2 * math.pi * (abs(self.speed) + abs(self.feed))))
        a, b, c, d, e = (self._shift(points, t + n * h, t) for n in range(-2, 3))
        return (a - e + 8 * (d - b)) / (12 * h), (16 * (b + d) - a - e - 30 * c) / (12 * h**2)

    def differences(
        self, points: ArrayLike, t: float, step: float
    ) -> tuple[FloatArray, FloatArray]:
        """The thesis's velocity and acceleration: backward and second differences over `step`."""
        return _differences([self.position(points, t + n * step) for n in (-1, 0, 1)], step)


@attrs.frozen
class ProgrammeA:
    """`film` as the thesis's programme computes it, at whole multiples of `step`.

    The programme interpolates K linearly between hundredths, counted from its last value. That
    takes 0.6 % off the first speeds of Table 3b and 1.4 % off the accelerations of Table 3c.
    """

    step: float
    film: Rolling = Rolling()

    def loop(self, n: int) -> Loop:
        """The loop after `n` steps. With its interpolated K it misses the gap a little."""
        film, modulus = self.film, 0.0
        lengths = film.gap + film.feed * self.step * np.arange(n + 1)
        for length in lengths[1:]:
            K = np.arange(modulus, 0.99, 0.01)
            modulus = np.interp(-(1 + film.gap / length) / 2, -ellipe(K**2) / ellipk(K**2), K)
        return Loop(modulus, lengths[-1])

    def position(self, points: ArrayLike, n: int, shape: Shape | None = None) -> FloatArray:
        """Where these points are after `n` steps. A `shape` stands in for that of the loop."""
        film, t, loop = self.film, n * self.step, self.loop(n)
        s = film.arc(points, t)
        on_loop = np.clip(s, 0, loop.length)
        x, y = (shape or loop.shape)(on_loop)
        # The loop's four arcs are hung on the ends and the middle of the gap.
        share = np.select([s < loop.length / 4, s < 0.75 * loop.length], [0, 0.5], 1)
        x += s - on_loop + share * (film.gap - loop.gap)
        return np.array([film.start - film.speed * t - x, y])

    def error(self, points: ArrayLike, n: int) -> FloatArray:
        """How far along the film the programme may misplace these points after `n` steps.

        It interpolates the amplitude phi between hundredths too, and a chord errs by h^2 F'' / 8.
        """
        loop = self.loop(n)
        sn, cn, dn, _ = loop.jacobi(self.film.arc(points, n * self.step).clip(0, loop.length))
        return 0.01**2 / 8 * loop.modulus**2 * np.abs(sn * cn) / dn**3 / loop.wavenumber

    def differences(self, points: ArrayLike, n: int) -> tuple[FloatArray, FloatArray]:
        """The velocity and acceleration that the programme prints after `n` steps."""
        return _differences([self.position(points, n + k) for k in (-1, 0, 1)], self.step)


def _differences(positions: list[FloatArray], step: float) -> tuple[FloatArray, FloatArray]:
    before, now, after = positions
    return (now - before) / step, (after - 2 * now + before) / step**2
