"""Poses and rotations, as values of the expression graph."""

import sys
from collections.abc import Iterable

import attrs
import numpy as np
import sympy

from physfw.ir.from_sympy import Lowering
from physfw.ir.graph import Value, ValueArray, call, cross, dot, greater, scaled, select, vector
from physfw.model.ports import padded

ZERO = vector(0.0, 0.0, 0.0)
IDENTITY: ValueArray = np.eye(3).astype(object)


@attrs.frozen(eq=False)
class Pose:
    """The motion of a frame in world axes, at its point that was at `origin` in the declared pose.

    `angle` is that of a planar frame. `path` names the nearest joints towards the root.
    """

    origin: ValueArray
    position: ValueArray
    rotation: ValueArray = IDENTITY
    angle: Value = 0.0
    velocity: ValueArray = ZERO
    spin: ValueArray = ZERO
    path: tuple[str, ...] = ()

    def shifted(self, origin: ValueArray, arm: ValueArray) -> "Pose":
        """The same motion at another point, which lies at `arm` from this one."""
        velocity = self.velocity + cross(self.spin, arm)
        return attrs.evolve(self, origin=origin, position=self.position + arm, velocity=velocity)


def lower_vector(lower: Lowering, entries: Iterable[sympy.Expr]) -> ValueArray:
    """A 2- or 3-vector of expressions as a 3-vector of values."""
    return vector(*map(lower, padded(tuple(entries))))


def skew(u: ValueArray) -> ValueArray:
    """The matrix of the vector product with u."""
    return np.array([[0.0, -u[2], u[1]], [u[2], 0.0, -u[0]], [-u[1], u[0], 0.0]], dtype=object)


def rotation_about(axis: ValueArray, angle: Value) -> ValueArray:
    """The rotation matrix for a unit axis and an angle, by Rodrigues' formula."""
    along = np.outer(axis, axis)
    return (
        along
        + scaled(IDENTITY - along, call("cos", angle))
        + scaled(skew(axis), call("sin", angle))
    )


def quaternion_rotation(s: Value, u: ValueArray) -> ValueArray:
    """The rotation matrix of the quaternion (s, u), whose length does not matter."""
    return IDENTITY + scaled(scaled(skew(u), s) + skew(u) @ skew(u), 2.0 / (s * s + dot(u, u)))


def rotation_vector(s: Value, u: ValueArray) -> ValueArray:
    """The axis of the rotation (s, u) times its angle, which is at most pi."""
    sign = select(greater(0.0, s), -1.0, 1.0)
    # Below this the quotient has reached its limit at zero, to all digits.
    turned = greater(dot(u, u), sys.float_info.epsilon * s * s)
    sine = call("sqrt", select(turned, dot(u, u), 1.0))
    return scaled(u, 2.0 * select(turned, sign * call("atan2", sine, sign * s) / sine, 1.0 / s))
