"""Rotations that change no law, up to which a motion may repeat: a relative periodic orbit.

A wobbling coin comes back on another heading, with another point of its rim down. Such a symmetry
moves the states y along y' = A y + b, where A is skew. It is a combination of shifts b, of turns of
each free body and ball joint about fixed axes, and of turns about axes of its own. It takes motions
to motions if it leaves the constraints and the guards as they are, and the rates f obey

    (df/dy) (A y + b) = A f.

See Wulff and Schebesch, SIAM J. Appl. Dyn. Syst. 5 (2006).
"""

import numpy as np

from physfw.analysis.periodic.phase_space import PREFERENCE, REDUNDANT, PhaseSpace, unit_gradients
from physfw.analysis.statics.vectors import skew, speed_vectors
from physfw.arrays import FloatArray, IntArray
from physfw.numerics.rank import RowBasis

Generator = list[tuple[IntArray, FloatArray]]  # the diagonal blocks of A, each with its places

# The laws are also tested at this many states, this far beside the motion in radians or in sizes of
# the mechanism. On it, a part that stands still would seem free to turn.
TRIALS, SPREAD = 3, 0.01
ALIGNED = 1e-13  # rad: a turn that is left is a few roundings
MAX_ALIGNMENTS = 60  # an angle of nearly pi doubles its distance from that in each


class Symmetries:
    """The `shifts` of a motion through the inputs `xs`, and its turns if those are `wanted`.

    `directions` holds the changes of the first state that they make, in independent rows.
    `turns` holds the eigenvalues and eigenvectors of i A, and b.
    """

    def __init__(self, space: PhaseSpace, xs: FloatArray, wanted: bool) -> None:
        self.space, self.shifts, self._start = space, space.shifts(xs), space.states(xs[0])
        A, b = _symmetries(space, xs, _generators(space) if wanted else [])
        count, directions = len(self.shifts), np.r_[self.shifts, A @ self._start + b]
        # Two turns may be the same at the start, as those of an upright top are.
        chosen = RowBasis(directions, REDUNDANT, range(len(directions))).independent
        chosen = chosen[chosen >= count] - count
        self.directions = np.r_[self.shifts, directions[count + chosen]]
        self.turns = [(*np.linalg.eigh(1j * A[k]), b[k]) for k in chosen]
        weights = np.ones(space.size)  # angles and quaternions tell best how far it has turned
        weights[[*space.phases, *space.quaternions.flat]] = PREFERENCE
        self._angles = (np.linalg.pinv(self.directions * weights) * weights[:, None])[:, count:]

    def undone(self, y: FloatArray, tangents: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Some states, turned as near to the first as can be, and their tangents likewise."""
        for _ in range(MAX_ALIGNMENTS):
            signs = self.space.signs(y, self._start)
            y, tangents = y * signs, tangents * signs
            angles = (self._start - y) @ self._angles
            if np.abs(angles).max(initial=0.0) < ALIGNED:
                break
            for k, (rates, V, b) in enumerate(self.turns):  # exactly, along the eigenvectors of A
                angle, inverse = angles[..., k, None], V.conj()
                half = np.exp(-0.5j * rates * angle)
                shift = angle * half * np.sinc(rates * angle / (2 * np.pi)) * (b @ inverse)
                y = ((y @ inverse * half**2 + shift) @ V.T).real
                tangents = (tangents @ inverse * half**2 @ V.T).real
        return y, tangents


def _symmetries(
    space: PhaseSpace, xs: FloatArray, generators: list[Generator]
) -> tuple[FloatArray, FloatArray]:
    """A and b of each, for a basis of the symmetries that are no mere shifts."""
    size = space.size
    if not generators:
        return np.zeros((0, size, size)), np.zeros((0, size))

    def fields(y: FloatArray) -> FloatArray:
        """A y for each generator, in columns."""
        found = np.zeros((size, len(generators)))
        for k, blocks in enumerate(generators):
            for places, block in blocks:
                found[places, k] = block @ y[places]
        return found

    xs = np.r_[xs, _beside(space, xs[0])]
    shifted, conditions = [i for i in space.acting if space.kinds[i] != "v"], []
    for x, slopes in zip(xs, space.slopes(xs), strict=True):
        turned = slopes @ fields(x[:size])
        turned[: len(space.acting)] -= fields(space.rates(x))[space.acting]
        conditions.append(np.c_[slopes[:, shifted], turned])
    null = RowBasis(unit_gradients(np.vstack(conditions)), REDUNDANT).null_space
    null = null @ RowBasis(null[len(shifted) :], REDUNDANT**0.5).orthonormal.T
    A = np.array([fields(unit) @ null[len(shifted) :] for unit in np.eye(size)]).T
    return A, null[: len(shifted)].T @ np.eye(size)[shifted]


def _generators(space: PhaseSpace) -> list[Generator]:
    """The turns of each vector of speeds with its coordinates, and of each quaternion alone."""
    explicit, dae, found = space.explicit, space.dae, list[Generator]()
    if any(space.kinds[explicit.index[x]] != "state" for r in dae.resets for x in r.values):
        return found  # the condition on the rates would not cover a reset of a motion
    quaternions = iter(space.quaternions)
    for vector in speed_vectors(dae):
        n, speeds = len(vector.places), 1 + len(dae.coordinates) + vector.places
        axes = np.eye(3) if n == 3 else np.eye(3)[2:]
        if vector.is_spin:
            four = next(quaternions)
            found += [[(speeds, skew(axis)), (four, _product(axis, 1))] for axis in axes]
            found += [[(four, _product(axis, -1))] for axis in axes]
        else:
            places = np.array([explicit.index[q] for j in vector.places if (q := dae.speeds[j].q)])
            found += [[(j, skew(axis)[:n, :n]) for j in (places, speeds)] for axis in axes]
    return found


def _product(axis: FloatArray, side: int) -> FloatArray:
    """The rate of a quaternion that turns about a fixed axis (1), or about one of its own (-1)."""
    return np.block([[0.0, -axis], [axis[:, None], side * skew(axis)]]) / 2


def _beside(space: PhaseSpace, x: FloatArray) -> FloatArray:
    """Some inputs near `x` that meet its constraints."""
    picked, basis, _, _ = space.coordinates(x)
    slides = {x for s in space.dae.speeds if s.motion == "slide" for x in (s.q, s.v)}
    (length,) = space.explicit.evaluate([space.dae.kinematics.length], x)
    units = [length if space.explicit.inputs[i] in slides else 1.0 for i in picked]
    steps = SPREAD * np.random.default_rng(0).uniform(-1, 1, (TRIALS, len(picked))) * units
    return np.array([space.consistent(space.moved(x, basis @ step)) for step in steps])
