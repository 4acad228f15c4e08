"""Bodies and joints, against closed forms and against sympy's Kane's method."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.physics import mechanics

import physfw as pf

G = 9.81


@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.booleans(), st.integers(0, 9)), min_size=2, max_size=3),
    st.integers(0, 99),
)
def test_accelerations_of_trees_agree_with_kane(joints, seed):
    random, n = np.random.default_rng(seed), len(joints)
    q, u = mechanics.dynamicsymbols(f"q:{n}"), mechanics.dynamicsymbols(f"u:{n}")
    m, world, origin = (
        pf.Model(gravity=(0, 0, -G)),
        mechanics.ReferenceFrame("N"),
        mechanics.Point("O"),
    )
    origin.set_vel(world, 0)
    nodes, bodies, loads, speeds = (
        [(m.ground, world, origin, np.zeros(3))],
        [],
        [],
        random.normal(size=n),
    )

    def fixed(frame, v):
        return v[0] * frame.x + v[1] * frame.y + v[2] * frame.z

    for i, (turns, parent) in enumerate(joints):
        handle, frame, point, place = nodes[parent % len(nodes)]
        at, centre, axis, *cloud = random.normal(size=(6, 3))
        axis, cloud = axis / np.linalg.norm(axis), np.array(cloud)
        J = np.sum(cloud**2) * np.eye(3) - cloud.T @ cloud
        body = m.add(pf.Body(f"body{i}", i + 1, J, centre))
        m.add(
            (pf.Revolute if turns else pf.Prismatic)(f"joint{i}", at, axis, speeds[i]), handle, body
        )
        child, along, turn = mechanics.ReferenceFrame(f"B{i}"), fixed(frame, axis), int(turns)
        # The declared pose is as general as any, and there the turn is needed only to first order.
        skew = sympy.Matrix(np.cross(np.eye(3), axis))
        child.orient_explicit(frame, sympy.eye(3) + q[i] * turn * skew)
        child.set_ang_vel(frame, u[i] * turn * along)
        pin = point.locatenew("pin", fixed(frame, at - place) + q[i] * (1 - turn) * along)
        carried = point.vel(world) + frame.ang_vel_in(world).cross(pin.pos_from(point))
        pin.set_vel(world, carried + u[i] * (1 - turn) * along)
        mass_centre = pin.locatenew("centre", fixed(child, centre - at))
        mass_centre.v2pt_theory(pin, world, child)
        inertia = mechanics.inertia(child, *np.diag(J), J[0, 1], J[1, 2], J[2, 0])
        bodies.append(
            mechanics.RigidBody(f"b{i}", mass_centre, child, i + 1, (inertia, mass_centre))
        )
        loads.append((mass_centre, -(i + 1) * G * world.z))
        nodes.append((body, child, mass_centre, centre))
    kane = mechanics.KanesMethod(world, q, u, [a.diff() - b for a, b in zip(q, u, strict=True)])
    kane.kanes_equations(bodies, loads)
    state = pf.simulate(m, 0).at(0)
    ours = [m[f"joint{i}"].port().x for i in range(n)]
    values = {a: sympy.Float(state[x]) for a, x in zip(q, ours, strict=True)}
    values |= {a: sympy.Float(state[pf.rate(x)]) for a, x in zip(u, ours, strict=True)}
    mass, forcing = (np.array(x.xreplace(values), float) for x in (kane.mass_matrix, kane.forcing))
    assert [state[pf.rate(pf.rate(x))] for x in ours] == pytest.approx(
        np.linalg.solve(mass, forcing)[:, 0], abs=1e-9
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_reaction_and_drive_of_a_turned_arm(sign):
    m = pf.Model(gravity=(0, -G))
    arm = m.add(pf.Body("arm", 2, 0.1, (0.5, 0)))
    hinge = m.add(pf.Revolute("hinge", (0, 0)), *[m.ground, arm][::sign])
    m.add(pf.Motion("drive", sign * 3 * pf.t), hinge)
    r = pf.simulate(m, 2)
    assert sign * r["hinge.fx"] == pytest.approx(-9 * np.cos(3 * r.t), abs=1e-7)
    assert sign * r["hinge.fy"] == pytest.approx(2 * G - 9 * np.sin(3 * r.t), abs=1e-7)
    assert sign * r["drive.force"] == pytest.approx(G * np.cos(3 * r.t), abs=1e-7)


def slider_crank(rod_length=2.0, rod_mass=1.0, slider_at=None, **options):
    m = pf.Model(**options)
    length = m.parameter("length", rod_length)
    crank = m.add(pf.Body("crank", 1, 0.1, (0.5, 0)))
    rod = m.add(pf.Body("rod", rod_mass, rod_mass / 3, (1 + length / 2, 0)))
    slider = m.add(pf.Body("slider", 1, 1, slider_at or (1 + length, 0)))
    m.add(pf.Revolute("main", (0, 0)), crank)
    m.add(pf.Revolute("pin", (1, 0)), crank, rod)
    m.add(pf.Revolute("wrist"), rod.at((1 + length, 0)), slider.local((0, 0)))
    m.add(pf.Prismatic("guide"), slider)
    m.add(pf.Motion("drive", pf.t), m["main"])
    return m


@pytest.mark.parametrize("rod_mass", [1, 0])
def test_geometry_follows_parameters(rod_mass):
    r = pf.simulate(slider_crank(rod_mass=rod_mass), 7, parameters={"length": 3})
    assert r["slider.x"] == pytest.approx(np.cos(r.t) + np.sqrt(9 - np.sin(r.t) ** 2), abs=1e-7)
    assert r.energy.supplied == pytest.approx(r.energy.stored - r.energy.stored[0], abs=1e-7)


def test_a_rough_pose_is_assembled_only_on_request():
    with pytest.raises(pf.ModelError, match=r"'wrist'.*assemble=True"):
        slider_crank(slider_at=(2.7, 0.5)).compile()
    start = pf.simulate(slider_crank(slider_at=(2.7, 0.5), assemble=True), 0).at(0)
    assert (start["slider.x"], start["slider.y"]) == pytest.approx((1 + np.sqrt(4 - 0.25), 0.5))
    with pytest.raises(pf.ModelError, match=r"'wrist'.*cannot be assembled"):
        slider_crank(slider_at=(2.7, 5), assemble=True).compile()


@pytest.mark.parametrize("method", ["native", "stiff"])
def test_a_mechanism_driven_into_a_lock(method):
    with pytest.raises(pf.SolverError, match=r"locks.*'wrist'.*'drive'") as caught:
        pf.simulate(slider_crank(0.5), 2, method=method)
    assert caught.value.t == pytest.approx(np.pi / 6, abs=1e-3)


def test_an_impact_is_carried_through_a_mechanism():
    """The upper link is stopped dead; the lower keeps its angular momentum about the elbow."""
    m = pf.Model()
    upper, lower = (
        m.add(pf.Body(name, 1, 1 / 12, (x, 0))) for name, x in (("upper", 0.5), ("lower", 1.5))
    )
    m.add(pf.Stop("stop", upper=1e-9), m.add(pf.Revolute("shoulder", (0, 0), speed0=1), upper))
    m.add(pf.Revolute("elbow", (1, 0)), upper, lower)
    assert pf.simulate(m, 1e-6)["lower.spin"][-1] == pytest.approx((1 / 12 + 0.75) * 3, rel=1e-5)


@pytest.mark.parametrize(
    "J", [np.diag([1, 1, 3]), np.diag([1, 1, -1]), [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]]
)
def test_an_impossible_inertia(J):
    m = pf.Model()
    m.add(pf.Body("brick", 1, J, (0, 0, 0)))
    with pytest.raises(pf.ModelError, match=r"'brick'.*'J'"):
        m.compile()


def test_mobility_counts_redundant_constraints():
    m = pf.Model()
    door = m.add(pf.Body("door", 1, np.eye(3), (0.5, 0, 1)))
    for z in (0, 2):
        m.add(pf.Revolute(f"hinge{z}", (0, 0, z)), door)
    assert m.compile().mobility == (1, 5)


def test_equations_read_as_in_a_textbook():
    m = pf.Model(gravity=(0, -10))
    m.add(pf.Revolute("pin", (0, 0)), m.add(pf.Particle("bob", m.parameter("m", 1), (0, -2))))
    (equation,), angle = m.compile().equations, sympy.Function("pin.angle", real=True)(pf.t)
    mass = sympy.Symbol("m", real=True)
    assert equation == sympy.Eq(4 * mass * angle.diff(pf.t, 2), -20 * mass * sympy.sin(angle))
    assert r"\ddot{\textrm{pin.angle}}" in m.compile()._repr_latex_()


def test_an_expression_of_coordinates_is_a_port():
    m = pf.Model(gravity=(0, -G))
    ball = m.add(pf.Particle("ball", 1, (0, 1)))
    m.add(pf.Stop("ramp", lower=0, restitution=1), ball.y - ball.x)
    after = pf.simulate(m, 0.5).at(np.sqrt(2 / G) + 1e-9)
    assert (after["ball.vx"], after["ball.vy"]) == pytest.approx((-np.sqrt(2 * G), 0), abs=1e-6)


@pytest.mark.parametrize("across", [0, 1 / 3])
def test_a_particle_or_a_thin_rod_on_a_ball_joint_swings_in_a_cone(across):
    along = np.array([0.6, 0, -0.8])
    speed = 0.6 * np.sqrt(G / 0.8 / (1 + across))
    m, J = pf.Model(gravity=(0, 0, -G)), across * (np.eye(3) - np.outer(along, along))
    fields = along, (0, speed, 0)
    bob = m.add(pf.Body("bob", 1, J, *fields) if across else pf.Particle("bob", 1, *fields))
    m.add(pf.Spherical("ball", (0, 0, 0)), bob)
    assert pf.simulate(m, 5)["bob.z"] == pytest.approx(-0.8, abs=1e-7)


def test_a_body_that_is_welded_twice_has_no_freedom():
    m = pf.Model(gravity=(0, -9.81))
    plate = m.add(pf.Body("plate", 2, 1, (0, 0)))
    for i in (-1, 1):
        m.add(pf.Weld(f"weld{i}", at=(i, 0)), plate)
    result = pf.simulate(m, 1)
    assert m.compile().mobility == (0, 3)
    assert result[m["weld-1"].fy + m["weld1"].fy] == pytest.approx(2 * 9.81)
