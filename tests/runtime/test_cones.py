"""The solver of the cone problem, on random impacts of bodies with high friction."""

import numpy as np
import pytest

from physfw.simulation.cones import solve_cones


def impact(seed):
    """Up to six contacts of one or two bodies, each with a round friction, as a scaled problem."""
    draw = np.random.default_rng(seed)
    count, speeds = draw.integers(1, 7), draw.choice([6, 12])
    jacobian = draw.normal(size=(3 * count, speeds))
    jacobian[:count, 0] = 2 + np.abs(jacobian[:count, 0])  # all can open at once, so none is wedged
    jacobian[count:, 0] = 0
    jacobian /= np.linalg.norm(jacobian, axis=1, keepdims=True)
    velocities = jacobian @ draw.normal(size=speeds)
    motion = np.c_[jacobian @ jacobian.T, velocities / np.abs(velocities).max()]
    limits, frictions = np.zeros_like(motion), np.arange(2 * count)
    limits[count + frictions, frictions // 2] = draw.uniform(0.5, 3)
    partner = np.r_[np.arange(count), count + (frictions ^ 1)]
    return np.array([motion, limits, limits]), np.arange(3 * count) < count, partner


@pytest.mark.parametrize("first", [0, 500])
def test_a_plastic_impact_always_has_impulses_that_obey_the_laws(first):
    for seed in range(first, first + 500):
        matrices, contact, partner = impact(seed)
        force, _ = solve_cones(matrices, contact, partner)
        motion, limit, _ = matrices @ np.r_[force, 1]
        projected = force - motion
        share = np.minimum(1, limit / np.hypot(projected, projected[partner]))
        allowed = np.where(contact, projected.clip(0), share * projected)
        assert force == pytest.approx(allowed, abs=1e-7 * (1 + np.abs(force).max())), seed
