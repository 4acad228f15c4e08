"""Mass, mass centre and inertia from shapes, against sums over points that fill them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import qmc

import physfw as pf
from physfw.shapes import Box, Capsule, Disc, Plane, Profile, Sphere

TURN = Rotation.from_rotvec([0.3, -0.5, 0.8])
AXIS = np.array([2, 3, 6]) / 7
ANGLES = np.linspace(0, 2 * np.pi, 60)


def in_capsule(p, a, b, radius):
    along = np.clip((p - a) @ (b - a) / np.sum((b - a) ** 2), 0, 1)
    return np.linalg.norm(p - a - np.outer(along, b - a), axis=1) < radius


def capsule(a, b, radius):
    return [Capsule(a, b, radius)], lambda p: in_capsule(p, np.array(a), np.array(b), radius)


def lobe(angle):
    return 0.6 + 0.2 * np.cos(angle) + 0.15 * np.sin(3 * angle)


SOLIDS = {
    "capsule": capsule((-0.4, 0.1, 0.0), (0.3, 0.4, -0.3), 0.5),
    "stadium": capsule((-0.4, 0.1), (0.3, 0.4), 0.5),
    "cylinder": (
        [Disc((0, 0, 0), 0.8, 7 * AXIS, thickness=0.7)],
        lambda p: (abs(p @ AXIS) < 0.35) & (np.linalg.norm(np.cross(p, AXIS), axis=1) < 0.8),
    ),
    "box and ball": (
        [Box((-0.3, -0.3, -0.3), (0.9, 0.5, 0.7), TURN), Sphere((0.5, 0.5, 0.5), 0.5)],
        lambda p: (
            (abs(TURN.inv().apply(p + 0.3)) < (0.45, 0.25, 0.35)).all(axis=1)
            | (np.linalg.norm(p - 0.5, axis=1) < 0.5)
        ),
    ),
    "clockwise cam": (
        [Profile((lobe(ANGLES) * [np.cos(ANGLES), np.sin(ANGLES)]).T[::-1])],
        lambda p: np.hypot(*p.T) < lobe(np.arctan2(p[:, 1], p[:, 0])),
    ),
}


@pytest.mark.parametrize("name", SOLIDS)
def test_a_body_has_the_mass_of_the_points_within_its_shapes(name):
    shapes, inside = SOLIDS[name]
    body = pf.Model().add(pf.Body("body", shapes=shapes, density=3))
    n = len(body.position)
    points = 2 * qmc.Sobol(n, seed=1).random_base2(18) - 1
    points, each = points[inside(points)], 3 * 2**n / len(points)
    arms = points - points.mean(axis=0)
    polar = each * np.sum(arms**2)
    J = polar if n == 2 else polar * np.eye(3) - each * arms.T @ arms
    error = 2e-3  # of counting 2^18 points: below one over their root
    assert float(body.m) == pytest.approx(each * len(points), rel=error)
    assert np.array(body.position, float) == pytest.approx(points.mean(axis=0), abs=error)
    assert np.array(body.J, float) == pytest.approx(J, abs=error * polar)


def test_a_thin_shape_takes_a_mass():
    m = pf.Model()
    coin = m.add(pf.Body("coin", 2, shapes=Disc((0, 0, 1), 3, (0, 1, 0))))
    rod = m.add(pf.Body("rod", 2, shapes=Capsule((0, 0), (0, 3), 0)))
    assert np.array(coin.J, float) == pytest.approx(np.diag([4.5, 9, 4.5]))
    assert np.array([rod.J, *rod.position], float) == pytest.approx([1.5, 0, 1.5])


def test_the_inertia_follows_parameters():
    m = pf.Model()
    a, rho = m.parameter("a", "1 m"), m.parameter("rho", "2 kg/m^2")
    ellipse = Profile([(5 + a * np.cos(x), np.sin(x)) for x in ANGLES])
    plate = m.add(pf.Body("plate", shapes=ellipse, density=rho))
    m.add(pf.Torque("torque", 1), plate)
    result = pf.simulate(m, 1, parameters={"a": 2, "rho": 3})
    assert result["plate.spin"][-1] == pytest.approx(1 / (3 * 2 * np.pi * 5 / 4), rel=1e-8)
    assert result["plate.x"][-1] == pytest.approx(5)


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"m": 1, "J": 1}, "missing 'position'"),
        ({"shapes": Sphere((0, 0), 1)}, "'m' or 'density'"),
        ({"shapes": Sphere((0, 0), 1), "m": 1, "density": 1}, "both"),
        ({"shapes": Sphere((0, 0), 1), "density": "1 kg/m^3"}, "density"),
        ({"shapes": Sphere((0, 0), 1), "m": 1, "position": (1, 0)}, "not at 'position'"),
        ({"shapes": Disc((0, 0, 0), 1), "density": 1}, "no volume"),
        ({"shapes": Disc((0, 0, 0), 1, (0, 0, 0)), "m": 1}, "'axis' of its Disc is zero"),
        ({"shapes": Plane((0, 0), (0, 1)), "density": 1}, "encloses nothing"),
        ({"shapes": [Sphere((0, 0), 1), Sphere((0, 0, 0), 1)], "m": 1}, "planar"),
    ],
)
def test_a_mass_that_does_not_follow_is_refused(fields, fault):
    m = pf.Model()
    m.add(pf.Body("body", **fields))
    with pytest.raises(pf.ModelError, match=f"Body 'body'.*{fault}"):
        m.compile()
