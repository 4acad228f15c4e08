"""The speeds that come in vectors, and the rotations that turn them."""

from typing import NamedTuple

import numpy as np

from physfw.arrays import FloatArray, IntArray
from physfw.assembly.dae import DAE


class SpeedVector(NamedTuple):
    """The two or three speeds that are the velocity of `owner`, or else its spin."""

    owner: str
    places: IntArray
    is_spin: bool

    def of(self, speeds: FloatArray) -> FloatArray:
        """Its entries, as a 3-vector."""
        return np.r_[speeds[self.places], 0.0][:3]


def speed_vectors(dae: DAE) -> list[SpeedVector]:
    """The velocities of free bodies, and the spins of those in space and of ball joints."""
    found: dict[tuple[str, bool], list[int]] = {}
    bodies = {body.name for body in dae.kinematics.bodies}
    for j, speed in enumerate(dae.speeds):
        if speed.q is None or (speed.motion == "slide" and speed.owner in bodies):
            found.setdefault((speed.owner, speed.q is None), []).append(j)
    return [SpeedVector(owner, np.array(index), spin) for (owner, spin), index in found.items()]


def skew(vector: FloatArray) -> FloatArray:
    """The matrix of the vector product with a vector."""
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def rotation(turn: FloatArray) -> FloatArray:
    """The matrix of a rotation vector, by Rodrigues' formula."""
    angle, cross = np.linalg.norm(turn) / np.pi, skew(turn)
    return np.eye(3) + np.sinc(angle) * cross + np.sinc(angle / 2) ** 2 / 2 * cross @ cross


def quaternion_product(p: FloatArray, q: FloatArray) -> FloatArray:
    """The turn q and then the turn p."""
    return np.r_[p[0] * q[0] - p[1:] @ q[1:], p[0] * q[1:] + q[0] * p[1:] + np.cross(p[1:], q[1:])]
