"""Random shapes thrown at each other, against distances that are found by brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import physfw as pf
from physfw.shapes import Box, Capsule, Disc, Plane, Profile, Sphere
from physfw.testing import check_accelerations

pytestmark = pytest.mark.filterwarnings("ignore::physfw.IndeterminateWarning")

ROUND = np.linspace(0, 2 * np.pi, 2401)
# Metres: the chords of an outline miss it by less, and so does a spline through every 20th point.
# A disc that is almost flat may sink in by 1e-5 of its radius.
ORACLE = 3e-6


def turned(points, angle):
    return points @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def planar(kind, rng, center):
    """A shape that reaches less than 0.4 m from a centre, or a floor; and points of its outline."""
    angle, (a, b) = rng.uniform(-3, 3), rng.uniform(0.05, 0.25, 2)
    circle = np.c_[np.cos(ROUND), np.sin(ROUND)]
    half = turned(np.array([a, 0]), angle)
    if kind == "plane":
        normal = turned(np.array([0, 1]), angle / 6)
        line = np.linspace(-30, 30, 61)[:, None] * turned(normal, np.pi / 2)
        return Plane(center, 2 * normal), center + line
    if kind == "track":
        x = np.linspace(-1.5, 1.5, 2401)
        points = center + np.c_[x, a * x**2 + b / 4 * np.cos(6 * x + angle)][:: rng.choice([1, -1])]
        return Profile(points[::20]), points
    if kind in ("circle", "point"):
        radius = a * (kind == "circle")
        return Sphere(center, radius), center + radius * circle
    if kind in ("capsule", "rod"):
        radius = b / 2 * (kind == "capsule")
        ends = np.outer(np.where(circle[:, 0] > 0, a, -a), [1, 0]) + radius * circle
        corners, shape = ends, Capsule(center - half, center + half, radius)
    elif kind == "box":
        corners = np.array([(a, b), (-a, b), (-a, -b), (a, -b), (a, b)])
        shape = Box(center, (2 * a, 2 * b), angle)
    else:
        lobes = 0.2 + (0.05 + b / 10) * np.cos(3 * ROUND)
        corners = circle * ((a + 0.1, b + 0.1) if kind == "oval" else lobes[:, None])
        shape = Profile(center + turned(corners, angle)[:: 20 * rng.choice([1, -1])])
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    along = np.union1d(lengths, np.linspace(0, lengths[-1], 1000))
    along = along[np.r_[True, np.diff(along) > 1e-9]]
    return shape, center + turned(
        np.array([np.interp(along, lengths, x) for x in corners.T]).T, angle
    )


def from_outline(points, outline):
    """The least distance of some points from a polyline, which is negative within a closed one."""
    closed = np.allclose(outline[0], outline[-1])
    nearest = KDTree(outline).query(points, k=4)[1]
    pieces = np.clip(np.c_[nearest - 1, nearest], 0, len(outline) - 2)
    arms, edges = points[:, None] - outline[pieces], np.diff(outline, axis=0)[pieces]
    along = np.clip((arms * edges).sum(2) / ((edges**2).sum(2) + 1e-300), 0, 1)
    distances = np.linalg.norm(arms - along[..., None] * edges, axis=2).min(1)
    return (distances * np.where(closed & Path(outline).contains_points(points), -1, 1)).min()


def spatial(kind, rng, center):
    """A shape, and how far it reaches from its centre along a unit vector."""
    turn, size = Rotation.from_rotvec(rng.normal(size=3)), rng.uniform(0.05, 0.2, 3)
    axes, (a, b, _) = turn.as_matrix().T, size
    if kind == "plane":
        return Plane(center, (a, b - 0.1, 0.5)), None
    if kind in ("sphere", "point"):
        return Sphere(center, a * (kind == "sphere")), lambda n: a * (kind == "sphere")
    if kind == "box":
        return Box(center, 2 * size, turn), lambda n: abs(axes @ n) @ size
    if kind == "capsule":
        shape = Capsule(center - a * axes[0], center + a * axes[0], b)
        return shape, lambda n: a * abs(axes[0] @ n) + b
    half = b * (kind == "cylinder")
    shape = Disc(center, a, 3 * axes[0], 2 * half)
    return shape, lambda n: half * abs(axes[0] @ n) + a * np.linalg.norm(axes[1:] @ n)


class Throw:
    """A body that is thrown at a fixed shape. Unless that is a floor, a spring brings it back."""

    def __init__(self, size, fixed, moving, seed, **law):
        rng, self.size = np.random.default_rng(seed), size
        make, up = (planar if size == 2 else spatial), np.eye(size)[-1]
        self.start = 0.85 * up + rng.uniform(-0.05, 0.05, size)
        self.fixed, self.moving = make(fixed, rng, 0 * up), make(moving, rng, self.start)
        floor = fixed in ("plane", "track")
        self.model = m = pf.Model(gravity=-9.81 * up * floor)
        spin = rng.normal(0, 4, 3)
        J, spin = (0.02, spin[0]) if size == 2 else ((0.01, 0.015, 0.02), spin)
        body = m.add(pf.Body("body", 1, J, self.start, rng.normal(0, 0.2, size), spin))
        if not floor:
            m.add(pf.Spring("spring", 20), m.ground.at(0 * up), body)
        pair = [m.ground.surface(self.fixed[0]), body.surface(self.moving[0])]
        m.add(pf.SurfaceContact("touch", **law), *pair[:: rng.choice([1, -1])])

    def distance(self, state):
        (shape, fixed), (_, moving) = self.fixed, self.moving
        center = np.array([state[f"body.{x}"] for x in "xyz"[: self.size]])
        if self.size == 2:
            moving = center + turned(moving - self.start, state["body.angle"])
            if isinstance(shape, Plane):
                return (moving @ shape.normal).min() / 2
            return min(from_outline(moving, fixed), from_outline(fixed, moving))
        R = np.array([[state[f"body.R{i}{j}"] for j in "xyz"] for i in "xyz"])

        def overlap(n):
            n = n / np.linalg.norm(n)
            return moving(-n @ R) - n @ center + (fixed(n) if fixed else 0)

        if not fixed:
            return -overlap(np.array(shape.normal))
        n = center
        for _ in range(4):  # the simplex may stall on a ridge
            n = minimize(overlap, n / np.linalg.norm(n) + 1e-3, method="Nelder-Mead", tol=1e-9).x
        return -overlap(n)


def check_throw(throw, friction, duration=1.5, looks=6):
    result = pf.simulate(throw.model, duration)
    impacts = [event.t for event in result.events if event.kind == "impact"]
    for t in np.linspace(0, duration, looks):
        assert result.at(t)["touch.gap"] == pytest.approx(throw.distance(result.at(t)), abs=ORACLE)
    for t in impacts[:: 1 + len(impacts) // looks]:
        assert abs(throw.distance(result.at(t))) < ORACLE
    gap, push = result["touch.gap"], result["touch.normal_force"]
    assert gap.min() > -ORACLE
    assert push.min() > -1e-7
    assert not (push[gap > ORACLE] > 0).any()
    assert (result["touch.friction_force"] <= friction * push + 1e-7 * (1 + push)).all()
    energy = result.energy
    assert np.diff(energy.stored).max() < 1e-6
    assert abs(energy.residual).max() < 1e-6
    assert abs(energy.supplied).max() < 1e-9
    return impacts


PAIRS = [
    *((2, "box", other) for other in ("box", "capsule", "rod", "circle", "point")),
    *((2, "capsule", other) for other in ("capsule", "circle")),
    (2, "lobes", "circle"),
    (2, "oval", "oval"),
    (2, "track", "point"),
    (2, "track", "capsule"),
    (2, "plane", "lobes"),
    *((3, other, "sphere") for other in ("sphere", "capsule", "disc", "box")),
    (3, "cylinder", "point"),
]


@pytest.mark.parametrize(("size", "fixed", "moving"), PAIRS)
def test_a_pair_touches_where_its_shapes_do(size, fixed, moving):
    throw = Throw(size, fixed, moving, seed=1, friction=0.3, restitution=0.6)
    assert check_throw(throw, 0.3, duration=0.5, looks=3)


@pytest.mark.parametrize(
    ("size", "fixed", "moving", "law"),
    [
        (2, "box", "box", {}),
        (2, "capsule", "capsule", {"stiffness": 1e5}),
        (3, "box", "sphere", {"stiffness": 1e5, "damping": 0.3}),
    ],
)
def test_sympy_derives_contacts_whose_branches_are_nested(size, fixed, moving, law):
    result = pf.simulate(Throw(size, fixed, moving, seed=1, friction=0.3, **law).model, 0.4)
    assert result["touch.normal_force"].any()
    check_accelerations(result)


@pytest.mark.parametrize("order", [1, -1])
def test_a_shape_on_a_beam_turns_with_its_node(order):
    rng, m = np.random.default_rng(2), pf.Model(gravity=(0, -9.81))
    (wall, fixed), (shoe, moving) = planar("box", rng, [1, -0.6]), planar("circle", rng, [1.1, 0])
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), 2, 1e4, 1, elements=2))
    m.add(pf.Weld("root"), beam.a)
    m.add(pf.SurfaceContact("touch"), *[m.ground.surface(wall), beam.b.surface(shoe)][::order])
    result = pf.simulate(m, 0.4)
    impact = next(event.t for event in result.events if event.kind == "impact")
    for state in map(result.at, (impact / 2, impact, 0.4)):
        tip = np.array([state["beam.b.x"], state["beam.b.y"]])
        distance = from_outline(tip + turned(moving - (1, 0), state["beam.b.angle"]), fixed)
        assert state["touch.gap"] == pytest.approx(distance, abs=ORACLE)
    assert abs(result.at(impact)["touch.gap"]) < ORACLE


ON_SLOPES = [
    *((2, kind) for kind in ("circle", "capsule", "box", "oval")),
    *((3, kind) for kind in ("sphere", "capsule", "disc", "cylinder", "box")),
]


@settings(max_examples=max(settings.default.max_examples // 3, 1))
@given(
    st.sampled_from(ON_SLOPES),
    st.integers(0, 2**16),
    st.sampled_from([0, 0.1, 0.5, 1.2]),
    st.sampled_from([0, 0.3, 0.7]),
)
def test_any_shape_on_any_slope_keeps_the_laws_of_contact(shape, seed, friction, restitution):
    throw = Throw(shape[0], "plane", shape[1], seed, friction=friction, restitution=restitution)
    check_throw(throw, friction)
