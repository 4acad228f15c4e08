"""Modes, stability and responses of what spins or runs, against closed forms."""

import math
import pickle
import warnings

import numpy as np
import pytest
import sympy
from pytest import approx

import physfw as pf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
G = 9.81


def oscillating(found):
    return np.sort(found.eigenvalues.imag[found.eigenvalues.imag > 0.01])


def rotor(how="declared", J=(0.2, 0.2, 0.28), kx=4e4, ky=4e4, gravity=None):
    """4 kg between two bearings, each 0.25 m from its centre."""
    m = pf.Model("rotor", gravity=gravity)
    speed = m.parameter("speed", "300 rad/s")
    if how == "declared":
        disc = m.add(pf.Body("disc", 4, J, (0, 0, 0), spin=(0, 0, speed)))
        carrier = disc
    else:
        carrier = m.add(pf.Body("case", 1, (0.05, 0.05, 0.05), (0, 0, 0)))
        disc = m.add(pf.Body("disc", 3, (J[0] - 0.05, J[1] - 0.05, J[2]), (0, 0, 0)))
        axle = m.add(pf.Revolute("axle", at=(0, 0, 0)), carrier, disc)
        m.add(pf.Spring("torque_arm", 1e3), carrier.at((1, 0, 0)).y - carrier.at((0, 0, 0)).y)
        if how == "motion":
            m.add(pf.Motion("drive", speed * pf.t), axle)
        else:
            m.add(pf.Motor("drive", speed * pf.quantity("0.5 N*m*s"), 0.5), axle)
    push = m.parameter("push", "0 N")
    m.add(pf.Force("shaker", (push, 0, 0)), disc)
    for end, z in (("a", 0.25), ("b", -0.25)):
        m.add(pf.Spring(f"{end}_x", kx), carrier.at((0, 0, z)).x)
        m.add(pf.Spring(f"{end}_y", ky), carrier.at((0, 0, z)).y)
    return m


def whirl(speed, kx=4e4, ky=4e4):
    """Two of translation, and the roots of (a - J w^2)(b - J w^2) = (Jp speed w)^2."""
    a, b = kx / 8, ky / 8
    squares = np.roots([0.04, -0.2 * (a + b) - (0.28 * speed) ** 2, a * b])
    return np.sort(np.sqrt([kx / 2, ky / 2, *squares]))


@pytest.mark.parametrize(("how", "ky"), [("declared", 9e4), ("motion", 4e4), ("motor", 9e4)])
def test_a_round_rotor_whirls_forwards_and_backwards_in_fixed_axes(how, ky):
    found = pf.modes(rotor(how, ky=ky))
    assert found.about["disc.wz"] == approx(300) and found.frame == "fixed" and found.stable
    for omega in whirl(300, ky=ky):
        assert np.abs(found.omega / omega - 1).min() < 1e-9


def test_a_rotor_that_sags_keeps_its_spin_and_a_run_gives_the_same():
    system = rotor(gravity=(0, -G, 0)).compile()
    found = pf.modes(system)
    assert found.about["disc.y"] == approx(-4 * G / 8e4) and oscillating(found) == approx(
        whirl(300)
    )
    forward = found.shapes["disc.wy"][-1] / found.shapes["disc.wx"][-1]
    assert forward == approx(-1j)
    later = pf.simulate(system, 0.1, initial=found.about).at(0.1)
    assert oscillating(pf.modes(system, about=later)) == approx(whirl(300), rel=1e-6)
    gain = pf.frequency_response(system, "push", [50])["disc.x"]
    assert gain == approx([1 / (8e4 - 4 * 50**2)])


def test_a_campbell_diagram_is_one_sweep(tmp_path):
    speeds = np.linspace(0, 600, 4)
    diagram = pf.sweep(pf.modes, rotor(), {"speed": speeds}, workers=1)
    exact = np.array([whirl(speed) for speed in speeds])
    assert diagram["omega"][:, 2:] == approx(exact)
    points, once_per_turn = diagram.plot(tmp_path / "campbell.png").axes[0].lines
    assert points.get_ydata().reshape(4, 6)[:, 2:] == approx(exact)
    assert once_per_turn.get_ydata() == approx(speeds)
    assert pickle.loads(pickle.dumps(diagram.values[1].about)).stable


def test_a_flat_rotor_is_unstable_between_its_critical_speeds():
    """In its own axes the tilt obeys J q'' + gyroscopic terms + (k + (Jp - J') speed^2) q = 0."""
    system = rotor(J=(0.3, 0.4, 0.2)).compile()
    for speed in (100, 190, 300):
        found = pf.modes(system, parameters={"speed": speed})
        a, b, coupling = 5e3 - 0.2 * speed**2, 5e3 - 0.1 * speed**2, 0.5 * speed
        roots = np.roots([0.12, 0, 0.3 * b + 0.4 * a + coupling**2, 0, a * b])
        assert found.stable == (a * b > 0) and f"turning at {speed} rad/s" in found.frame
        assert found.frame.endswith("fixed for the translation of 'disc'")
        for root in roots[(roots.imag > 1) | (roots.real > 1)]:
            assert np.abs(found.eigenvalues - root).min() < 1e-6
    assert pf.buckling_load(system, "speed", (157, 159)) == approx(math.sqrt(5e3 / 0.2), rel=1e-6)


@pytest.mark.parametrize("how", ["declared", "motion"])
def test_a_flat_rotor_on_unequal_bearings_is_left_to_floquet(how):
    system = rotor(how, J=(0.3, 0.4, 0.2), ky=9e4).compile()
    steady = pf.equilibrium(system)
    assert steady["disc.wz"] == approx(300) and "floquet" in repr(steady)
    for ask in (
        lambda: steady.stable,
        lambda: pf.modes(system),
        lambda: pf.linearize(system),
        lambda: pf.frequency_response(system, "push", 1),
        lambda: pf.modes(system, about=pf.simulate(system, 0.01, initial=steady).at(0.01)),
    ):
        with pytest.raises(pf.ModelError, match=r"pf\.floquet"):
            ask()


@pytest.mark.parametrize("axis", range(3))
def test_a_free_box_is_unstable_about_its_middle_axis_only(axis):
    J, turn = np.array([2.0, 3.0, 4.5]), np.linalg.qr([[1, 2, 3], [4, 5, 7], [2, 0, 1]])[0]
    m = pf.Model("box")
    inertia, spin = (turn * J @ turn.T).tolist(), (7 * turn[:, axis]).tolist()
    m.add(pf.Body("box", 1, inertia, (0, 0, 0), velocity=(1, 0, 0), spin=spin))
    others, system = np.delete(J, axis), m.compile()
    root = 7 * np.sqrt(-np.prod((J[axis] - others) / others) + 0j)
    for about in (None, pf.simulate(system, 0.4).at(0.4)):
        found = pf.modes(system, about=about)
        assert np.abs(found.eigenvalues - root).min() < 1e-5
        assert found.stable == (axis != 1) and found.frame.startswith("turning at 7 rad/s")
    assert pf.equilibrium(system).stable == (axis != 1)


def top(tilt=0.0, precession=0.0):
    """About its tip, 0.03 kg m^2 across its axis and 0.02 along it; m g l is 0.2 g."""
    m = pf.Model("top", gravity=(0, 0, -G))
    axis = np.array([math.sin(tilt), 0, math.cos(tilt)])
    spin = m.parameter("spin", "40 rad/s") * axis + precession * (np.eye(3)[2] - axis[2] * axis)
    J = 0.01 * (np.eye(3) + np.outer(axis, axis))
    body = m.add(pf.Body("top", 2, J.tolist(), (0.1 * axis).tolist(), spin=tuple(spin)))
    m.add(pf.Spherical("tip", at=(0, 0, 0)), body)
    return m.compile()


def test_a_top_sleeps_above_its_critical_spin():
    system, critical = top(), math.sqrt(4 * 0.03 * 0.2 * G) / 0.02
    assert oscillating(pf.modes(system)) == approx(np.sort(np.roots([0.03, -0.8, 0.2 * G])))
    for share in (0.999, 1.001):
        assert pf.equilibrium(system, parameters={"spin": share * critical}).stable == (share > 1)


@pytest.mark.parametrize("which", [0, 1])
def test_a_top_nods_about_its_steady_precession(which):
    rate = np.roots([0.03 * math.cos(0.6), -0.8, 0.2 * G])[which]
    system, pull = top(0.6, rate), 0.2 * G / 0.03
    nod = math.sqrt(rate**2 - 2 * pull * math.cos(0.6) + (pull / rate) ** 2)
    for about in (None, pf.simulate(system, 0.5).at(0.5)):
        found = pf.modes(system, about=about)
        assert oscillating(found) == approx([nod], rel=1e-5) and found.stable
        assert found.about["top.z"] == approx(0.1 * math.cos(0.6)) and "turning" in found.frame


@pytest.mark.parametrize("joint", ["rod", "ball"])
@pytest.mark.parametrize("digits", [16, 5])
def test_a_conical_pendulum(joint, digits):
    rate, m = math.sqrt(G / 0.8), pf.Model("cone", gravity=(0, 0, -G))
    bob = m.add(pf.Particle("bob", 3, (0.6, 0, -0.8), (0, round(0.6 * rate, digits), 0)))
    if joint == "rod":
        m.add(pf.Rod("string"), m.ground.at((0, 0, 0)), bob)
    else:
        m.add(pf.Spherical("string", at=(0, 0, 0)), bob)
    for about in (None, pf.simulate(m, 1).at(1)):
        with warnings.catch_warnings():
            if digits == 5:  # the double zero splits, to either axis
                warnings.filterwarnings("ignore", "The state is too far from a steady motion")
            found = pf.modes(m, about=about)
        assert np.abs(found.omega / (rate * math.sqrt(1 + 3 * 0.64)) - 1).min() < 1e-4
        assert found.stable and found.frame.startswith("turning at 3.50")


def wobbling_box(stiffness, damping):
    """A fast spin that is not quite steady, beside a slow mass that does not feel it."""
    m = pf.Model("box")
    m.add(pf.Body("box", 1, (2, 3, 4), (0, 0, 0), spin=(0.002, 0, 1000)))
    mass = m.add(pf.Mass("slow", 1))
    k, c = stiffness * pf.quantity("1 N/m"), damping * pf.quantity("1 N*s/m")
    m.add(pf.Force("law", -k * mass.x - c * mass.v), mass)
    return pf.modes(m, about=pf.simulate(m, 0.01).at(0.01))


def test_a_nearly_steady_spin_does_not_hide_a_slow_flutter():
    found = wobbling_box(1, -0.4)
    assert not found.stable and found.eigenvalues.real.max() == approx(0.2)


def test_a_growth_that_an_unsteady_state_may_explain_is_warned_of():
    with pytest.warns(UserWarning, match="a growth of 1 1/s"):
        wobbling_box(-1, 0)


@pytest.mark.parametrize("how", ["motion", "motor", "free"])
def test_a_flyball_rises_to_its_steady_height(how):
    m = pf.Model("governor", gravity=(0, 0, -G))
    spindle = m.add(pf.Body("spindle", 1, (0.2, 0.2, 0.2), (0, 0, 0)))
    ball = m.add(pf.Particle("ball", 2, (0.3, 0, -0.4)))
    axle = m.add(pf.Revolute("axle", at=(0, 0, 0), speed0=8 if how == "free" else None), spindle)
    m.add(pf.Revolute("arm", at=(0, 0, 0), axis=(0, 1, 0)), spindle, ball)
    if how != "free":
        m.add(pf.Motion("drive", 8 * pf.t) if how == "motion" else pf.Motor("drive", 4, 0.5), axle)
    found, cos = pf.modes(m), G / 32
    assert found.about["ball.z"] == approx(-G / 64) and found.about["axle.speed"] == approx(8)
    assert found.stable and found.frame.startswith("turning with the joints")
    inertia, coupling = 0.2 + 0.5 * (1 - cos**2), 8 * cos * math.sqrt(1 - cos**2)
    arm = [0.5, 0, 32 * (1 - cos**2)]
    if how != "motion":
        arm = np.polyadd(np.polymul(arm, [inertia, 0.5 * (how == "motor")]), [coupling**2, 0])
    assert found.eigenvalues[-1] == approx(max(np.roots(arm), key=np.imag))


def jeffcott(unbalance):
    """A disc on a shaft that is damped in its own axes, by 6 N s/m, and in fixed ones by 3."""
    m = pf.Model("jeffcott")
    speed, disc = m.parameter("speed", "50 rad/s"), m.add(pf.Body("disc", 2, 0.1, (unbalance, 0)))
    hub, inner = disc.at((0, 0)), pf.quantity("6 N*s/m")
    m.add(pf.Motion("drive", speed * pf.t), disc.angle)
    for name, x in (("x", hub.x), ("y", hub.y)):
        m.add(pf.Spring(f"k{name}", 2e4), x)
        m.add(pf.Damper(f"c{name}", 3), x)
    slip = pf.rate(hub.x) + speed * hub.y, pf.rate(hub.y) - speed * hub.x
    m.add(pf.Force("hysteresis", (-inner * slip[0], -inner * slip[1])), hub)
    return m.compile()


@pytest.mark.parametrize(("unbalance", "speeds"), [(0, (50, 149, 151)), (1e-3, (50, 151))])
def test_internal_damping_makes_a_jeffcott_rotor_whirl(unbalance, speeds):
    system = jeffcott(unbalance)
    for speed in speeds:
        found = pf.modes(system, parameters={"speed": speed})
        roots = np.roots([2, 9, 2e4 - 6j * speed])
        assert np.sort(found.eigenvalues.real) == approx(np.sort(roots.real))
        assert oscillating(found) == approx(np.abs(roots.imag))
        assert found.stable == (speed < 150) and found.frame == "fixed"
        radius = unbalance * (1 + 2 * speed**2 / (2e4 - 2 * speed**2 + 3j * speed))
        assert found.about["disc.x"] + 1j * found.about["disc.y"] == approx(radius)


def test_the_onset_of_whirl_is_found_along_the_speed():
    assert pf.buckling_load(jeffcott(0), "speed", (149, 152)) == approx(150, rel=1e-6)


def motor(load=None):
    m = pf.Model("motor")
    shaft, volts = m.add(pf.Inertia("shaft", 1e-4)), m.parameter("V", "24 V")
    winding = m.add(pf.Coil("winding", voltage=volts, resistance=2, inductance=5e-3))
    m.add(pf.Magnet("field", 0.1, winding, rated_current=1), shaft)
    if load:
        m.add(load(shaft), shaft)
    return m


FAN = pf.quantity("1e-5 N*m*s^2")


@pytest.mark.parametrize(
    ("load", "speed", "drag"),
    [
        (None, 240, 0),
        (lambda shaft: pf.Damper("load", 1e-3), 200, 1e-3),
        (lambda shaft: pf.Torque("load", -0.3), 180, 0),
        (lambda shaft: pf.Torque("load", -1.5), -60, 0),
        (lambda shaft: pf.Friction("load", 0.3, 0.6), 180, 0),
        (lambda shaft: pf.Torque("load", -FAN * shaft.speed**2), 177.2001873, 3.544004e-3),
    ],
)
def test_a_motor_runs_at_the_speed_that_its_load_sets(load, speed, drag):
    response = pf.frequency_response(motor(load), "V", [0, 30])
    s = 1j * response.omega
    assert response.about["shaft.speed"] == approx(speed) and response.about.stable
    assert response["shaft.speed"] == approx(0.1 / ((1e-4 * s + drag) * (2 + 5e-3 * s) + 0.01))
    assert response["shaft.angle"] == approx([np.inf, response["shaft.speed"][1] / 30j])


def test_a_motor_that_friction_stalls_is_at_rest():
    rest = pf.equilibrium(motor(lambda shaft: pf.Friction("load", 1.3)))
    assert rest["shaft.speed"] == 0 and rest["load.force"] == approx(1.2)


@pytest.mark.parametrize(("limit", "speeds"), [(8, [50, 50]), (3, [70, 30])])
def test_a_clutch_locks_or_slips(limit, speeds):
    m = pf.Model("clutch")
    a, b = m.add(pf.Inertia("a", 1)), m.add(pf.Inertia("b", 2))
    m.add(pf.Motor("motor", 10, 0.1), a)
    m.add(pf.Friction("clutch", limit), a, b)
    m.add(pf.Damper("load", 0.1), b)
    steady = pf.equilibrium(m)
    assert [steady["a.speed"], steady["b.speed"]] == approx(speeds)


def car(v0=0.0):
    m = pf.Model("car")
    body, trailer = m.add(pf.Mass("car", 1000, v0=v0)), m.add(pf.Mass("trailer", 500, v0=v0))
    m.add(pf.Spring("hitch", 1e5), body, trailer)
    m.add(pf.Damper("air", pf.quantity("0.5 kg/m") * abs(trailer.v)), trailer)
    m.add(pf.Force("engine", m.parameter("F", "800 N")), body)
    return m, body


@pytest.mark.parametrize("v0", [0, 70, -5])
def test_a_car_and_its_trailer_reach_their_terminal_speed(v0):
    m, _ = car(v0)
    response = pf.frequency_response(m, "F", 0)
    assert [response.about["car.v"], response.about["hitch.force"]] == approx([40, -800])
    assert [response[name][0] for name in ("car.v", "hitch.x", "car.x")] == approx(
        [1 / 40, -1e-5, np.inf]
    )
    assert pf.equilibrium(m, parameters={"F": 0})["car.v"] == 0
    with pytest.raises(pf.SolverError, match=r"pf\.sweep"):
        pf.continuation(m, "F", [800, 900])


def test_a_car_that_still_gains_speed_is_not_steady():
    system = car()[0].compile()
    run = pf.simulate(system, 400)
    with pytest.warns(UserWarning, match="no steady motion"):
        pf.modes(system, about=run.at(20))
    gain = pf.frequency_response(system, "F", 0, about=run.at(400))["car.v"]
    assert gain == approx([1 / 40], rel=1e-4)  # its speed is 5e-5 short of the terminal one


def test_the_rounding_of_a_long_shaft_is_no_pole():
    m = pf.Model("line")
    shaft = m.add(pf.ElasticShaft("shaft", 1, 2e3, 1, 120))
    m.add(pf.Motor("motor", m.parameter("stall", "5 N*m"), 1), shaft.a)
    m.add(pf.Damper("load", 1), shaft.b)
    assert pf.frequency_response(m, "stall", 0)["load.force"] == approx([0.5])


def test_an_integrator_holds_a_set_speed():
    class Cruise(pf.Component):
        def terms(self):
            yield pf.terms.State("effort", 50 * (25 - body.v), 0)
            yield pf.terms.Source(body.v, self.var("effort") + 400 * (25 - body.v))

    m, body = car()
    m.add(Cruise("cruise"))
    steady = pf.equilibrium(m)
    assert [steady["car.v"], steady["cruise.effort"]] == approx([25, 312.5 - 800])


@pytest.mark.parametrize("how", ["motion", "motor"])
def test_a_spinning_blade_stiffens(how):
    """The tabulated frequency across the plane is 4.7973 at a speed of 3. In it, 3^2 is lost."""
    m = pf.Model("blade")
    blade = m.add(pf.ElasticBeam("blade", (0, 0), (1, 0), 1, 1e6, 1, 5))
    hub = m.add(pf.Body("hub", 1, 1e6, (0, 0)))
    m.add(pf.Weld("root"), hub, blade.a)
    axle = m.add(pf.Revolute("axle", at=(0, 0)), hub)
    m.add(pf.Motion("drive", 3 * pf.t) if how == "motion" else pf.Motor("drive", 6, 2), axle)
    found = pf.modes(m)
    assert oscillating(found)[0] == approx(math.sqrt(4.7973**2 - 9), rel=2e-4)
    assert found.about["blade.a.axial"] == approx(4.5, rel=1e-4)
    assert found.stable and found.frame.startswith("turning at 3 rad/s")


def test_a_crank_has_no_modes():
    m = pf.Model("crank")
    crank = m.add(pf.Body("crank", 1, 0.1, (0, 0)))
    m.add(pf.Motion("drive", 5 * pf.t), m.add(pf.Revolute("axle", at=(0, 0)), crank))
    bob = m.add(pf.Particle("bob", 1, (0.2, -1)))
    m.add(pf.Revolute("pin", at=(0.2, 0)), crank, bob)
    m.add(pf.Force("weight", (0, -G)), bob)
    with pytest.warns(UserWarning, match="standstill"):
        with pytest.raises(pf.ModelError, match=r"pf\.floquet"):
            pf.modes(m)
        standstill = pf.equilibrium(m)
    assert pf.modes(m, about=standstill).omega == approx([math.sqrt(G)])


@pytest.mark.parametrize("time", [0, 0.3, 0.525])
def test_a_passing_state_is_linearised_with_a_warning(time):
    m = pf.Model("pendulum", gravity=(0, -G))
    bob = m.add(pf.Particle("bob", 1, (0.6, -0.8)))
    m.add(pf.Damper("air", 1), m.add(pf.Revolute("pin", at=(0, 0)), bob))
    run = pf.simulate(m, 40)
    with pytest.warns(UserWarning, match="nothing of stability"):
        assert pf.linearize(m, about=run.at(time)).K[0, 0] == approx(-G * run.at(time)["bob.y"])
    assert pf.modes(m, about=run.at(40)).omega == approx([math.sqrt(G)])


def test_a_spin_that_cannot_last_is_dropped_with_a_warning():
    m = rotor()
    m.add(pf.Torque("windage", -pf.quantity("0.01 N*m*s") * m["disc"].wz), m["disc"])
    with pytest.warns(UserWarning, match="'disc' is not steady"):
        assert oscillating(pf.modes(m)) == approx(whirl(0))


def test_a_stiffness_that_varies_with_time_is_frozen_with_a_warning():
    m = pf.Model("mathieu")
    mass = m.add(pf.Mass("mass", 1))
    m.add(pf.Force("spring", -(4 + sympy.sin(4 * pf.t)) * mass.x), mass)
    with pytest.warns(UserWarning, match=r"change with time.*pf\.floquet"):
        assert pf.modes(m).omega == approx([2])


def shaken_pendulum(path):
    m = pf.Model("kapitza", gravity=(0, -G))
    pivot, bob = m.add(pf.Body("pivot", 1, 1, (0, 0))), m.add(pf.Particle("bob", 1, (0, 0.1)))
    m.add(pf.Motion("shaker", path), m.add(pf.Prismatic("guide", axis=(0, 1)), pivot))
    m.add(pf.Revolute("hinge", at=(0, 0)), pivot, bob)
    return m


def pumped(signal):
    m = pf.Model("hill")
    m.add(pf.Spring("spring", 1 + 0.3 * signal), m.add(pf.Mass("mass", 1)))
    return m


@pytest.mark.parametrize(
    ("m", "period", "stable"),
    [
        (shaken_pendulum(0.01 * sympy.sin(300 * pf.t)), math.pi / 150, True),
        (pumped(sympy.cos(2 * pf.t)), math.pi, False),
        (pumped(sympy.sign(sympy.cos(2 * pf.t))), math.pi, False),
    ],
)
def test_a_periodic_signal_leaves_the_verdict_to_floquet(m, period, stable):
    """In each of these, the eigenvalues of an instant give the opposite one."""
    with pytest.warns(UserWarning, match="change with time"):
        found = pf.modes(m)
    assert (found.eigenvalues.real.max() > 0) == stable
    assert (np.abs(pf.floquet(m, period).multipliers).max() < 1.001) == stable
    for frozen in (found, found.about):
        with pytest.raises(pf.ModelError, match=r"pf\.floquet"):
            bool(frozen.stable)


def test_a_shaker_under_a_linear_model_and_a_ramp_leave_the_verdict():
    m = pf.Model("shaken")
    base, mass = m.add(pf.Mass("base", 1)), m.add(pf.Mass("mass", 1))
    m.add(pf.Motion("shaker", sympy.sin(5 * pf.t)), base)
    m.add(pf.Spring("spring", 4), base, mass)
    assert pf.modes(m).stable
    assert pf.equilibrium(pumped(sympy.tanh(pf.t))).stable
    assert not pf.equilibrium(shaken_pendulum(0.01 * sympy.tanh(pf.t))).stable


@pytest.mark.parametrize("coupling", [pf.ViscousClutch, pf.Damper])
def test_a_drive_drags_its_load_through_a_viscous_coupling(coupling):
    m = pf.Model("fan")
    shaft, fan = m.add(pf.Inertia("shaft", 2)), m.add(pf.Inertia("fan", 1))
    m.add(pf.Motion("drive", 10 * pf.t), shaft)
    m.add(coupling("coupling", 3), shaft, fan)
    m.add(pf.Damper("air", 2), fan)
    assert pf.equilibrium(m)["fan.speed"] == approx(6)
    assert np.linalg.eigvals(pf.linearize(m).A).min() == approx(-5)


@pytest.mark.parametrize("how", ["motor", "clutch"])
@pytest.mark.parametrize(
    ("limit", "breakaway", "speed"), [(6, 6, 8), (6, 9, 8), (6, 31, 0), (40, 40, 0)]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_load_breaks_away_from_its_friction_or_stays(how, limit, breakaway, speed, sign):
    m = pf.Model("load")
    load = m.add(pf.Inertia("load", 1))
    m.add(pf.Friction("bearing", limit, breakaway), load)
    if how == "motor":
        m.add(pf.Motor("motor", sign * 30, 3), load)
    else:
        m.add(pf.Motion("drive", sign * 10 * pf.t), shaft := m.add(pf.Inertia("shaft", 2)))
        m.add(pf.ViscousClutch("clutch", 3), shaft, load)
    assert pf.equilibrium(m)["load.speed"] == approx(sign * speed)


def test_a_locked_clutch_joins_a_motor_to_its_load():
    m = pf.Model("locked")
    a, b = m.add(pf.Inertia("a", 1.7)), m.add(pf.Inertia("b", 1.15))
    m.add(pf.Motor("motor", 18.92, 2.2), a)
    m.add(pf.Friction("clutch", 20), a, b)
    m.add(pf.Damper("bearing", 0.45), a)
    m.add(pf.Damper("load", 1.01), b)
    assert pf.equilibrium(m)["b.speed"] == approx(18.92 / 3.66)


def test_friction_behind_a_spring_breaks_away_too():
    m = pf.Model("shaft")
    a, b = m.add(pf.Inertia("a", 1)), m.add(pf.Inertia("b", 2))
    m.add(pf.Motor("motor", 10, 1), a)
    m.add(pf.Spring("shaft", 50), a, b)
    m.add(pf.Friction("near", 2), a)
    m.add(pf.Friction("far", 5), b)
    assert pf.equilibrium(m)["b.speed"] == approx(3)


@pytest.mark.parametrize("seed", range(8))
def test_a_drive_turns_a_train_of_gears_that_has_no_freedom(seed):
    """Every position stays zero but for rounding, which must not count as a gap in a gear."""
    ratios, m = np.random.default_rng(seed).uniform(0.5, 2, 3), pf.Model("train")
    shafts = [m.add(pf.Inertia(f"s{i}", 1 + i / 3)) for i in range(4)]
    m.add(pf.Motion("drive", 7 * pf.t), shafts[0])
    for i, ratio in enumerate(ratios):
        m.add(pf.Gear(f"gear{i}", ratio), shafts[i], shafts[i + 1])
        m.add(pf.Damper(f"load{i}", ratio), shafts[i + 1])
    assert pf.equilibrium(m)["s3.speed"] == approx(7 / ratios.prod())


def test_an_input_in_fixed_axes_has_no_response_in_turning_ones():
    m = rotor(J=(0.3, 0.4, 0.2))
    m.add(pf.Torque("tilt", (m.parameter("moment", "0 N*m"), 0, 0)), m["disc"])
    with pytest.raises(pf.ModelError, match="'moment' changes as the motion goes on"):
        pf.frequency_response(m, "moment", 10)


def test_an_infinite_gain_leaves_the_others(tmp_path):
    m = pf.Model("pair")
    a, b = m.add(pf.Mass("a", 0.3)), m.add(pf.Mass("b", 0.7))
    m.add(pf.Spring("link", 0.21 * 49), a, b)
    m.add(pf.Force("push", m.parameter("F", "0 N")), a)
    response, centre = pf.frequency_response(m, "F", [0, 2, 7]), 0.3 * a.x + 0.7 * b.x
    assert response["link.force"] == approx([-0.7, -0.7 * 49 / 45, np.inf])
    assert response[centre] == approx([np.inf, -1 / 4, -1 / 49])
    assert response[pf.rate(a.v)][0] == approx(1)
    gain, phase = response.plot(centre, tmp_path / "bode.png").axes
    assert gain.lines[0].get_ydata() == approx([1 / 4, 1 / 49])
    assert phase.lines[0].get_ydata() == approx([-180, -180])


@pytest.mark.parametrize(("limit", "speeds"), [(25, (8, 8)), (10, (14, 5))])
def test_a_clutch_before_a_spring_locks_or_slips(limit, speeds):
    m = pf.Model()
    engine, plate, load = (m.add(pf.Inertia(name, 1)) for name in ("engine", "plate", "load"))
    m.add(pf.Motor("motor", 24, 1), engine)
    m.add(pf.Friction("clutch", limit), engine, plate)
    m.add(pf.Spring("shaft", 100), plate, load)
    m.add(pf.Damper("drag", 2), load)
    found = pf.equilibrium(m)
    assert (found["engine.speed"], found["load.speed"]) == pytest.approx(speeds)


@pytest.mark.parametrize("tilt", [1.5, 1.9, 2.3])
def test_rounding_does_not_upset_a_top_that_hangs(tilt):
    with pytest.warns(UserWarning, match="'tip' is not steady"):
        found = pf.equilibrium(top(tilt, 3.5))
    assert found["top.z"] == approx(-0.1) and found.stable


@pytest.mark.parametrize("stiffness", [1e6, 1e8])
def test_a_stiff_blade_goes_round_at_the_rim_of_its_hub(stiffness):
    m = pf.Model("blade")
    blade = m.add(pf.ElasticBeam("blade", (0.2, 0), (1.2, 0), 1, stiffness, 1, 3))
    m.add(pf.Weld("root", at=(0.2, 0)), hub := m.add(pf.Body("hub", 1, 1, (0, 0))), blade.a)
    m.add(pf.Motion("drive", 3 * pf.t), m.add(pf.Revolute("axle", at=(0, 0)), hub))
    found = pf.modes(m)
    assert found.about["blade.a.axial"] == approx(3**2 * 0.7, rel=1e-4)
    assert found.stable and found.frame.startswith("turning at 3 rad/s")


@pytest.mark.parametrize(
    ("sling", "radius"),
    [(pf.Rod("sling"), 0.7), (pf.Spring("sling", 100, 0.5), 0.7 / (1 - 25 / 100))],
)
def test_a_mass_slung_from_a_driven_hub_swings_out_from_a_start_to_one_side(sling, radius):
    m = pf.Model()
    hub = m.add(pf.Body("hub", 1, 0.1, (0, 0)))
    m.add(pf.Motion("drive", 5 * pf.t), m.add(pf.Revolute("axle", at=(0, 0)), hub))
    m.add(sling, hub.at((0.2, 0)), m.add(pf.Particle("mass", 1, position=(0.5, 0.4))))
    found = pf.equilibrium(m)
    assert (found["mass.x"], found["mass.vy"]) == approx((radius, 5 * radius))
