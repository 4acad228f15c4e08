"""Friction that is tied to contacts: in impacts, in a round cone, and on redundant supports."""

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import physfw as pf
from physfw.terms import Component, Contact, Coordinate, Kinetic, Potential, Stick, frozen, rate
from physfw.testing import check_accelerations, check_energy, check_passivity

G = 9.81


def thrown_block(restitution=0.0, law=lambda force: 0.3 * force, friction=None):
    """A point that is thrown at 3 m/s from 0.2 m above a floor, as two masses on lines."""
    m = pf.Model()
    x, y = m.add(pf.Mass("x", 1, v0=3)), m.add(pf.Mass("y", 1, x0=0.2))
    m.add(pf.Force("weight", -G), y)
    floor = m.add(pf.Stop("floor", lower=0, restitution=restitution), y)
    m.add(
        pf.Friction("rub", law(floor.force) if friction is None else friction(m) * floor.force), x
    )
    return m


@pytest.fixture(scope="module")
def crate():
    """A box on a floor, with friction 0.5. Its loads are parameters: a push, and rising ones."""
    m, size = pf.Model(gravity=(0, 0, -G)), np.array([0.4, 0.3, 0.2])
    e, x, y, lift, twist = (m.parameter(name, 0.0) for name in ("e", "x", "y", "lift", "twist"))
    box = m.add(pf.Body("box", 1, (size @ size - size**2) / 12, (0, 0, 0.1)))
    floor = m.ground.surface(pf.shapes.Plane((0, 0, 0), (0, 0, 1)))
    m.add(pf.SurfaceContact("touch", 0.5, e), floor, box.surface(pf.shapes.Box((0, 0, 0.1), size)))
    m.add(pf.Force("push", (x, y, lift * pf.t)), box)
    m.add(pf.Torque("turn", (0, 0, twist * pf.t)), box)
    return m.compile()


def rod(angle, velocity, friction, restitution=0.0, inertia=1 / 3, height=0.0):
    """A rod of half length 1, whose lower end is at `height` over a floor."""
    m = pf.Model(gravity=(0, -G))
    centre = np.cos(angle), np.sin(angle) + height
    end = m.add(pf.Body("rod", 1, inertia, centre, velocity)).at((0, height))
    stop = m.add(pf.Stop("floor", lower=0, restitution=restitution), end.y)
    m.add(pf.Friction("rub", friction * stop.force), end.x)
    return m, end


@pytest.mark.parametrize("restitution", [0, 0.4])
@pytest.mark.parametrize(
    "law", [lambda n: 0.3 * n, lambda n: 0.3 * abs(n), lambda n: sympy.Max(0, 0.3 * n)]
)
def test_friction_takes_its_share_of_every_impulse(restitution, law):
    """The normal impulses add up to g t, so the block stops when one that only slid would."""
    run = pf.simulate(thrown_block(restitution, law), 2)
    (stop,) = [event.t for event in run.events if event.kind == "stick"]
    assert stop == pytest.approx(3 / (0.3 * G), abs=1e-9)
    check_energy(run)
    if not restitution:
        fall = np.sqrt(0.4 / G)
        slide = (3 - 0.3 * G * fall) ** 2 / (2 * 0.3 * G)
        assert run["x.x"][-1] == pytest.approx(3 * fall + slide, abs=1e-9)


def test_a_sliding_block_is_lifted_off_smoothly():
    m = thrown_block()
    m.add(pf.Force("lift", G * pf.t), m["y.x"])
    run = pf.simulate(m, 2, initial={"y.x": 0})
    assert run["x.v"][-1] == pytest.approx(3 - 0.3 * G / 2, abs=1e-8)


def test_a_limit_that_levels_off_takes_no_impulse():
    run = pf.simulate(thrown_block(law=lambda force: sympy.Min(0.3 * force, 100)), 2)
    assert run["x.x"][-1] == pytest.approx(3 * np.sqrt(0.4 / G) + 9 / (2 * 0.3 * G), abs=1e-9)


def test_sensitivities_pass_through_a_frictional_impact():
    m = thrown_block(friction=lambda m: m.parameter("mu", 0.3))
    fall, mu = np.sqrt(0.4 / G), sympy.Symbol("mu")
    distance = (3 - mu * G * fall) ** 2 / (2 * mu * G)
    assert pf.sensitivities(m, 2)["x.x", "mu"] == pytest.approx(
        float(distance.diff().subs(mu, 0.3))
    )


def test_sensitivities_follow_the_direction_of_a_sliding_impact():
    m = pf.Model(gravity=(0, 0, -G))
    mu, side = m.parameter("mu", 0.2), m.parameter("side", 1.0)
    box = m.add(pf.Body("box", 1, (0.01, 0.02, 0.025), (0, 0, 0.5), (4, side, 0)))
    floor = m.ground.surface(pf.shapes.Plane((0, 0, 0), (0, 0, 1)))
    foot = box.surface(pf.shapes.Sphere((0.1, 0.05, 0.4), 0.05))
    m.add(pf.SurfaceContact("touch", mu, 0.5), floor, foot)
    found = pf.sensitivities(m, 0.3)
    for name, value in {"mu": 0.2, "side": 1.0}.items():
        ends = [pf.simulate(m, 0.3, parameters={name: value + h}) for h in (1e-5, -1e-5)]
        assert [event.kind for event in ends[0].events] == ["impact"]
        for what in ("box.vy", "box.wz"):
            difference = (ends[0][what][-1] - ends[1][what][-1]) / 2e-5
            assert found[what, name] == pytest.approx(difference, rel=1e-5)


@frozen
class Woodpecker(Component):
    """The small-angle model of Leine, Glocker and van Campen (ASME DETC2001/VIB-21608)."""

    def terms(self):
        y, sleeve, bird = (self.var(name) for name in ("y", "sleeve", "bird"))
        yield Coordinate("y", 0, -0.3411, "m")
        yield Coordinate("sleeve", -0.0006 / 0.0058, 0, "rad")
        yield Coordinate("bird", -0.2788, -7.4583, "rad")
        z = y + 0.01 * sleeve + 0.015 * bird
        inertias = {y: 0.0003, sleeve: 5e-9, bird: 7e-7, z: 0.0045}
        yield Kinetic(sum(inertia * rate(x) ** 2 / 2 for x, inertia in inertias.items()))
        yield Potential(G * (0.0003 * y + 0.0045 * z) + 0.0056 * (sleeve - bird) ** 2 / 2)
        contacts = {
            "beak": (0.0024 - 0.02 * bird, y + 0.01 * sleeve - 0.0051 * bird, 0.5),
            "lower": (0.0006 + 0.0058 * sleeve, y + 0.0031 * sleeve, 0),
            "upper": (0.0006 - 0.0058 * sleeve, y + 0.0031 * sleeve, 0),
        }
        for name, (gap, slip, restitution) in contacts.items():
            yield Contact(name, gap, restitution)
            yield Stick(f"{name}_rub", rate(slip), 0.3 * self.var(name), 0.3 * self.var(name))


def test_the_woodpecker_keeps_its_period():
    """Siconos, with Newton's law too, gives 0.1460 s and a fall of 19.5 mm in each cycle."""
    m = pf.Model()
    toy = m.add(Woodpecker("toy"))
    m.add(pf.Crossing("upright", toy.bird))
    run = pf.simulate(m, 3)
    pecks = [event.t for event in run.events if event.kind == "rising"][-11:]
    assert np.diff(pecks).mean() == pytest.approx(0.1460, rel=2e-3)
    assert np.diff(run.at(pecks)["toy.y"]).mean() == pytest.approx(-0.01948, rel=5e-3)
    check_energy(run)


def test_restitution_is_lowered_where_friction_would_gain_energy():
    """Kane's case: the slip is stopped, and Newton's law would add energy."""
    angle, velocity = 1.2, np.array([0.4, -1.0])
    jacobian = np.array([[1, 0, np.sin(angle)], [0, 1, -np.cos(angle)]])
    delassus = jacobian @ np.diag([1, 1, 30]) @ jacobian.T

    def work(restitution):  # of an impact that ends stuck
        after = np.array([0, restitution])
        return np.linalg.solve(delassus, after - velocity) @ (after + velocity) / 2

    assert work(1) > 0.01
    m, end = rod(angle, velocity, 3, 1, inertia=1 / 30)
    after = pf.simulate(m, 1e-9).at(1e-9)
    assert after[rate(end.y)] == pytest.approx(brentq(work, 0, 1), abs=1e-6)
    assert after.energy.dissipated == pytest.approx(0, abs=1e-8)
    m.parameter("unused", 1)
    with pytest.raises(pf.SolverError, match="restitution of Stop 'floor' was lowered"):
        pf.sensitivities(m, 0.01)


def test_painleves_rod_jams_in_an_impact_without_collision():
    """Sliding end first with friction 2, no normal force keeps the end on the floor."""
    angle, speed = 1.1, -1.0
    assert 1 + 3 * np.cos(angle) * (np.cos(angle) - 2 * np.sin(angle)) < 0
    m, end = rod(angle, (speed, 0), 2)
    run = pf.simulate(m, 0.01)
    assert pf.Event(0.0, "floor", "impact") in run.events
    # The end stops, and the angular momentum about it is kept.
    assert run.at(1e-12)["rod.spin"] == pytest.approx(-speed * np.sin(angle) * 3 / 4)
    assert run.at(1e-12)[rate(end.x)] == pytest.approx(0, abs=1e-9)
    check_passivity(run)


def test_a_jam_is_not_differentiated():
    m, _ = rod(1.1, (-1, 0), 2)
    m.add(pf.Force("hand", (m.parameter("push", 0.1), 0)), m["rod"])
    with pytest.raises(pf.SolverError, match="jams Stop 'floor'"):
        pf.sensitivities(m, [0.01], ["push"])


def test_a_blow_on_the_verge_of_a_jam_has_its_impulses():
    m, outline = pf.Model(gravity=(-0.9269336, 2.5789849, -9.4194337)), (0.18, 0.32, 0.38)
    outline = pf.shapes.Box((0, 0, 0.19), outline)
    box = m.add(pf.Body("box", 1, shapes=outline, velocity=(-1.4495217, -0.5285324, 0)))
    floor = m.ground.surface(pf.shapes.Plane((0, 0, 0), (0, 0, 1)))
    m.add(pf.SurfaceContact("touch", 1.5, 0.8031445), floor, box.surface(outline))
    check_passivity(pf.simulate(m, 0.01))


def test_a_normal_force_that_friction_drives_to_infinity_ends_in_an_impact():
    m, outline = pf.Model(gravity=(0, 0, -G)), pf.shapes.Box((0, 0, 0.22), (0.32, 0.17, 0.44))
    box = m.add(pf.Body("box", 1, shapes=outline, velocity=(0.513, 1.279, 0), spin=(0, 0, -9.431)))
    floor = m.ground.surface(pf.shapes.Plane((0, 0, 0), (0, 0, 1)))
    m.add(pf.SurfaceContact("touch", 1.5), floor, box.surface(outline))
    run = pf.simulate(m, 0.03)
    first = min(event.t for event in run.events if event.kind == "impact")
    assert run["touch.normal_force"][run.t < first].max() > 1e4 * G
    check_passivity(run)


@pytest.mark.parametrize("heading", [0, 0.4, np.pi / 4])
@pytest.mark.parametrize("excess", [-1e-6, 1e-2])
def test_the_cone_is_round(crate, heading, excess):
    along = 0.5 * G * np.array([np.cos(heading), np.sin(heading)])
    push = dict(zip("xy", (1 + excess) * along, strict=True))
    run = pf.simulate(crate, 2, parameters=push)
    end = [run["box.x"][-1], run["box.y"][-1]]
    assert end == pytest.approx(2 * max(excess, 0) * along, abs=1e-8)


def test_a_puck_thrown_across_a_slope_follows_its_ode():
    m = pf.Model(gravity=(2, 0, -G))
    puck = m.add(pf.Particle("puck", 1, (0, 0, 0.1), (0, 2, 0)))
    floor = m.ground.surface(pf.shapes.Plane((0, 0, 0), (0, 0, 1)))
    m.add(pf.SurfaceContact("touch", 0.5), floor, puck.surface(pf.shapes.Sphere((0, 0, 0.1), 0.1)))
    run = pf.simulate(m, 1)
    path = solve_ivp(
        lambda _, y: [*y[2:], *((2, 0) - 0.5 * G * y[2:] / np.hypot(*y[2:]))],
        (0, 0.45),
        [0, 0, 0, 2],
        rtol=1e-12,
        atol=1e-13,
    )
    assert [run.at(0.45)[f"puck.{x}"] for x in "xy"] == pytest.approx(path.y[:2, -1], abs=1e-8)
    (stop,) = [event.t for event in run.events if event.kind == "stick"]
    assert stop == pytest.approx(2 * 0.5 * G / ((0.5 * G) ** 2 - 4), abs=1e-7)
    check_accelerations(run)


def test_four_corners_hold_a_twist_together(crate):
    """Each bears a quarter of the weight, and gives way only when all do."""
    run = pf.simulate(crate, 1.5, parameters={"twist": 1})
    breakaway = 0.5 * G * 0.25
    assert [event.kind for event in run.events] == ["slip"]
    assert run.events[0].t == pytest.approx(breakaway, abs=1e-7)
    assert run["box.wz"][-1] == pytest.approx((1.5 - breakaway) ** 2 / 2 * 12 / 0.25, rel=1e-7)


def test_a_box_that_is_lifted_ever_harder_leaves_when_it_is_weightless(crate):
    run = pf.simulate(crate, 2, parameters={"lift": G})
    assert [event.t for event in run.events if event.kind == "release"][-1] == pytest.approx(1)
    assert run["box.z"][-1] == pytest.approx(0.1 + G / 6)


def test_a_run_goes_on_from_redundant_supports(crate):
    whole = pf.simulate(crate, 1, initial={"box.vx": 1, "box.vy": 0.5, "box.wz": 5})
    rest = pf.simulate(crate, 1, initial=whole.at(0.1))
    assert rest["box.x"][-1] == pytest.approx(whole["box.x"][-1], abs=1e-8)


def test_corners_share_the_weight_of_a_box_that_slides_and_turns_as_equal_springs(crate):
    corners = np.array([(x, y) for x in (-0.2, 0.2) for y in (-0.15, 0.15)])

    def rates(_, state):
        cos, sin = np.cos(state[2]), np.sin(state[2])
        arms = corners @ [[cos, sin], [-sin, cos]]
        slips = state[3:5] + state[5] * arms[:, ::-1] * (-1, 1)
        drags = -0.5 * slips / np.linalg.norm(slips, axis=1)[:, None]  # per normal force
        planes = np.c_[np.ones(4), arms]  # the forces of equal springs are linear in the place
        balance = np.c_[np.ones(4), arms + 0.1 * drags].T  # of weight and of tilting moments
        friction = drags * (planes @ np.linalg.solve(balance @ planes, (G, 0, 0)))[:, None]
        torque = (arms[:, 0] * friction[:, 1] - arms[:, 1] * friction[:, 0]).sum()
        return [*state[3:], *friction.sum(axis=0), torque * 12 / 0.25]

    path = solve_ivp(rates, (0, 0.2), [0, 0, 0, 1, 0.5, 5], rtol=1e-11, atol=1e-12)
    run = pf.simulate(crate, 0.2, initial={"box.vx": 1, "box.vy": 0.5, "box.wz": 5})
    found = [run[f"box.{name}"][-1] for name in ("vx", "vy", "wz")]
    assert found == pytest.approx(path.y[3:, -1], abs=1e-7)


def test_a_slider_without_clearance_is_not_pinched():
    m = pf.Model()
    x, y = m.add(pf.Mass("x", 1, v0=1)), m.add(pf.Mass("y", 1))
    m.add(pf.Force("weight", -G), y)
    for name, bound in (("floor", {"lower": 0}), ("ceiling", {"upper": 0})):
        m.add(pf.Friction(f"{name}_rub", 0.5 * abs(m.add(pf.Stop(name, **bound), y).force)), x)
    assert pf.simulate(m, 1)["x.x"][-1] == pytest.approx(1 / G)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("restitution", [0, 0.5])
def test_a_tumbling_box_comes_to_rest_on_a_face(crate, seed, restitution):
    random = np.random.default_rng(seed)
    start = {f"box.{kind}{axis}": random.normal() for kind in "rvw" for axis in "xyz"}
    run = pf.simulate(crate, 4, initial=start | {"box.z": 0.5}, parameters={"e": restitution})
    assert min(abs(run["box.z"][-1] - half) for half in (0.1, 0.15, 0.2)) < 1e-9
    assert max(abs(run[f"box.w{axis}"][-1]) for axis in "xyz") < 1e-9
    assert run["touch.gap"].min() > -1e-7
    check_passivity(run)


def test_a_round_limit_needs_both_its_rows():
    @frozen
    class Half(Component):
        connects = ("line",)

        def terms(self, a, b):
            yield Stick("one", b.v, 1, 1, across="other")

    m = pf.Model()
    m.add(Half("half"), m.add(pf.Mass("mass", 1)))
    with pytest.raises(pf.ModelError, match="'half' has a Stick 'one' across 'other'"):
        m.compile()


def table(friction):
    """A body on four feet, whose centre lies at (0.2, 0.1); and what equal springs would bear."""
    m, feet = pf.Model(gravity=(0, 0, -G)), [(-0.5, -0.4), (0.5, -0.4), (0.5, 0.4), (-0.5, 0.4)]
    body = m.add(pf.Body("table", 1, (0.1, 0.12, 0.2), (0.2, 0.1, 0.5)))
    floor = m.ground.surface(pf.shapes.Plane((0, 0, 0), (0, 0, 1)))
    for i, place in enumerate(feet):
        foot = body.surface(pf.shapes.Sphere((*place, 0), 0))
        m.add(pf.SurfaceContact(f"foot{i}", friction), floor, foot)
    return m.compile(), [G / 4 * (1 + 0.2 * x / 0.5**2 + 0.1 * y / 0.4**2) for x, y in feet]


@pytest.mark.parametrize("friction", [0, 0.5])
def test_the_load_on_one_foot_of_four_is_called_indeterminate(friction):
    system, _ = table(friction)
    for found in (pf.simulate(system, 0.1), pf.equilibrium(system)):
        with pytest.warns(UserWarning, match="indeterminate"):
            found["foot0.normal_force"]


def test_blocks_that_lie_apart_move_as_each_would_alone():
    """Each is an island, so the light one's forces are not lost beside those of the heavy one."""
    m, masses = pf.Model(gravity=(0, -G)), (1e-6, 1.0, 1e6)
    floor = m.ground.surface(pf.shapes.Plane((0, 0), (0, 1)))
    for i, mass in enumerate(masses):
        outline = pf.shapes.Box((5 * i, 0.06 + 0.01 * i), (0.4, 0.1))
        block = m.add(pf.Body(f"block{i}", mass, shapes=outline, velocity=(1 + i, 0)))
        m.add(pf.SurfaceContact(f"touch{i}", 0.3), floor, block.surface(outline))
    run = pf.simulate(m, 2)
    for i in range(3):
        speed, fall = 1 + i, np.sqrt(0.02 * (1 + i) / G)
        slide = (speed - 0.3 * G * fall) ** 2 / (2 * 0.3 * G)
        assert run[f"block{i}.x"][-1] - 5 * i == pytest.approx(speed * fall + slide, abs=1e-8)
