"""pf.derive against the closed forms of textbooks, and as people use its expressions."""

import ast
import doctest
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy
from sympy import Matrix, cos, sin

import physfw as pf
from physfw.symbolic import lagrange
from physfw.terms import Component, Constraint, Freedom, Kinetic, Link, frozen, rate

G = 9.81


def same(found, expected):
    difference = sympy.simplify(Matrix([found]) - Matrix([expected]))
    return difference.is_zero_matrix


def parameters(m, names):
    return [m.parameter(name, 1.0 + i / 10) for i, name in enumerate(names.split())]


def weighted(dimensions=2):
    m = pf.Model()
    g = m.parameter("g", G)
    m.gravity = (0, -g, 0)[:dimensions]
    return m, g


def evaluated(expression, state):
    symbols = list(expression.free_symbols)
    function = sympy.lambdify(symbols, expression, "numpy", cse=True)
    return np.array(function(*(state[s.name] for s in symbols)), float)


def solved(eom, state):
    """The accelerations and multipliers, as a user would find them."""
    M, f = evaluated(eom.mass_matrix, state), evaluated(eom.forcing, state)
    if not eom.multipliers:
        return np.linalg.solve(M, f).ravel()
    A, bias = evaluated(eom.constraint_jacobian, state), evaluated(eom.constraint_bias, state)
    matrix = np.block([[M, -A.T], [A, np.zeros((len(A), len(A)))]])
    return np.linalg.solve(matrix, np.vstack([f, -bias])).ravel()


def native(eom, state):
    return [state[pf.rate(u)] for u in eom.speeds]


def chain(count, spatial=False):
    m = pf.Model(gravity=(0, -G, 0)[: 2 + spatial])
    last = m.ground
    for i in range(count):
        if spatial:
            body = m.add(pf.Body(f"link{i}", 1.3, (0.1, 0.2, 0.25), (i + 0.5, 0.1, 0)))
            m.add(
                pf.Revolute(f"pin{i}", (i, 0, 0), np.eye(3)[[2, 1, 1, 0, 1, 0][i % 6]]), last, body
            )
        else:
            body = m.add(pf.Body(f"link{i}", 1.3, 0.1, (i + 0.5, 0)))
            m.add(pf.Revolute(f"pin{i}", (i, 0)), last, body)
        last = body
    return m


def test_an_oscillator_keeps_its_parameters_as_the_symbols_that_were_declared():
    m = pf.Model()
    k, c = parameters(m, "k c")
    mass = m.add(pf.Mass("mass", "2 kg"))
    m.add(pf.Spring("spring", k), mass)
    m.add(pf.Damper("damper", c), mass)
    m.add(pf.Force("push", 3.0 * sin(pf.t)), mass)
    for eom in (pf.derive(m), pf.derive(m.compile()), pickle.loads(pickle.dumps(pf.derive(m)))):
        assert (eom.coordinates, eom.speeds, eom.accelerations) == ([mass.x], [mass.v], [mass.a])
        assert eom.parameters == {k: 1.0, c: 1.1}
        assert str(eom.mass_matrix) == "Matrix([[2]])"
        assert eom.forcing.subs({k: 2}) == Matrix([3 * sin(pf.t) - 2 * mass.x - c * mass.v])
        assert (eom.kinetic, eom.potential) == (mass.v**2, k * mass.x**2 / 2)
        assert eom.constraints.jacobian(eom.coordinates).shape == (0, 1)


def test_a_pendulum_is_written_as_in_a_textbook():
    m, g = weighted()
    M, L, J = parameters(m, "M L J")
    pin = m.add(pf.Revolute("pin", (0, 0)), m.add(pf.Body("bob", M, J, (0, -L))))
    eom = pf.derive(m)
    assert eom.mass_matrix == Matrix([J + M * L**2])
    assert eom.forcing == Matrix([-M * g * L * sin(pin.angle)])
    assert eom.potential == -M * g * L * cos(pin.angle)


def test_a_double_pendulum_is_written_as_in_a_textbook():
    m, g = weighted()
    m1, m2, l1, l2 = parameters(m, "m1 m2 l1 l2")
    upper, lower = m.add(pf.Body("a", m1, 0, (0, -l1))), m.add(pf.Body("b", m2, 0, (0, -l1 - l2)))
    top = m.add(pf.Revolute("top", (0, 0)), upper)
    knee = m.add(pf.Revolute("knee", (0, -l1)), upper, lower)
    eom, h = pf.derive(m), m2 * l1 * l2
    (q1, q2), (w1, w2) = (top.angle, knee.angle), (top.speed, knee.speed)
    coupling = m2 * l2**2 + h * cos(q2)
    first = m1 * l1**2 + m2 * l1**2 + m2 * l2**2 + 2 * h * cos(q2)
    assert eom.mass_matrix == Matrix([[first, coupling], [coupling, m2 * l2**2]])
    weight = m2 * g * l2 * sin(q1 + q2)
    forcing = [
        h * sin(q2) * (2 * w1 * w2 + w2**2) - (m1 + m2) * g * l1 * sin(q1) - weight,
        -h * sin(q2) * w1**2 - weight,
    ]
    assert eom.forcing.expand() == Matrix(forcing).expand()


def test_numbers_leave_no_rounding_error_in_place_of_a_term_that_cancels():
    eom = pf.derive(chain(3))
    assert min(abs(n) for n in (eom.mass_matrix.row_join(eom.forcing)).atoms(sympy.Float)) > 0.01


def test_a_cart_and_pole_lambdifies_with_its_dotted_names():
    m, g = weighted()
    M, mass, L = parameters(m, "M mass L")
    cart, bob = m.add(pf.Body("cart", M, 1, (0, 0))), m.add(pf.Body("bob", mass, 0, (0, L)))
    rail, pin = m.add(pf.Prismatic("rail"), cart), m.add(pf.Revolute("pin", (0, 0)), cart, bob)
    eom, coupling = pf.derive(m), -mass * L * cos(pin.angle)
    assert list(map(str, eom.coordinates + eom.speeds)) == [
        "rail.x",
        "pin.angle",
        "rail.v",
        "pin.speed",
    ]
    assert eom.mass_matrix == Matrix([[M + mass, coupling], [coupling, mass * L**2]])
    assert same(eom.forcing, mass * L * sin(pin.angle) * Matrix([-(pin.speed**2), g]))
    function = sympy.lambdify([*eom.coordinates, *eom.speeds, *eom.parameters], eom.mass_matrix)
    assert function(0, 0, 0, 0, G, 3, 2, 0.5).tolist() == [[5, -1], [-1, 0.5]]
    assert rail.x not in eom.forcing.free_symbols


def test_a_rod_is_a_constraint_whose_multiplier_is_its_tension():
    m, g = weighted()
    ball = m.add(pf.Particle("ball", 2, (3, -4)))
    rod = m.add(pf.Rod("rod"), m.ground.at((0, 0)), ball)
    eom = pf.derive(m)
    assert (eom.coordinates, eom.speeds) == ([ball.x, ball.y], [ball.vx, ball.vy])
    assert eom.constraints == Matrix([5 - sympy.sqrt(ball.x**2 + ball.y**2)])
    assert (eom.multipliers, eom.forcing) == ([rod.force], Matrix([0, -2 * g]))
    assert same(eom.constraints.jacobian(eom.coordinates), eom.constraint_jacobian)
    state = {"ball.x": 3, "ball.y": -4, "ball.vx": 4, "ball.vy": 3, "g": G}
    assert solved(eom, state)[2] == pytest.approx(2 * G * 4 / 5 + 2 * 5**2 / 5)


def test_a_free_body_obeys_eulers_equations():
    m = pf.Model()
    A, B, C = parameters(m, "A B C")
    top = m.add(pf.Body("top", 2, (A, B, C), (0, 0, 0), spin=(1, 2, 3)))
    eom, (p, q, r) = pf.derive(m), (top.wx, top.wy, top.wz)
    upright = dict(zip(eom.coordinates[3:], sympy.eye(3), strict=True))
    assert eom.mass_matrix.subs(upright) == sympy.diag(2, 2, 2, A, B, C)
    euler = Matrix([0, 0, 0, (B - C) * q * r, (C - A) * r * p, (A - B) * p * q])
    assert same(eom.forcing.subs(upright), euler)
    state = pf.simulate(m, 1.0).at(1.0)
    assert solved(eom, state) == pytest.approx(native(eom, state))
    turning = [state[pf.rate(x)] for x in eom.coordinates]
    assert evaluated(eom.coordinate_rates, state).ravel() == pytest.approx(turning)


def test_a_spherical_pendulum_on_a_cross():
    m, g = weighted(3)
    bob = m.add(pf.Particle("bob", 1, (0, -2, 0)))
    cross = m.add(pf.Universal("cross", (0, 0, 0), ((0, 1, 0), (0, 0, 1))), bob)
    eom, tilt = pf.derive(m), cross.angle2
    circling, nodding = eom.speeds
    assert circling.name == "cross.angle1'"
    assert same(eom.mass_matrix, sympy.diag(4 * sin(tilt) ** 2, 4))
    forcing = (
        -4 * sin(2 * tilt) * circling * nodding,
        2 * sin(2 * tilt) * circling**2 - 2 * g * sin(tilt),
    )
    assert same(eom.forcing, Matrix(forcing))


def test_a_beam_element_has_the_matrices_of_euler_and_bernoulli():
    m = pf.Model()
    EI, mu = parameters(m, "EI mu")
    m.add(pf.Weld("clamp"), m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), EI, 1000, mu, 1)).a)
    eom = pf.derive(m)
    rest = dict.fromkeys(eom.coordinates + eom.speeds, 0) | {eom.coordinates[0]: 1, EI: 1, mu: 420}
    still = eom.forcing.xreplace(dict.fromkeys(eom.speeds, 0))
    stiffness = -still.jacobian(eom.coordinates).xreplace(rest)
    expected = np.array([[1000, 0, 0], [0, 12, -6], [0, -6, 4]])
    assert np.array(stiffness, float) == pytest.approx(expected)
    bending = np.array(eom.mass_matrix.xreplace(rest)[1:, 1:], float)
    assert bending == pytest.approx(np.array([[156, -22], [-22, 4]]))


def test_a_moving_string_is_gyroscopic():
    m = pf.Model()
    L, rho, P, v = parameters(m, "L rho P v")
    s = m.add(pf.MovingString("string", L, rho, P, v, 2))
    eom, k, c = pf.derive(m), (P - rho * v**2) * sympy.pi**2 / (2 * L), 8 * rho * v / 3
    assert same(eom.mass_matrix, rho * L / 2 * sympy.eye(2))
    assert same(eom.forcing, Matrix([c * s.v2 - k * s.q1, -c * s.v1 - 4 * k * s.q2]))


def test_a_solenoid_pulls_and_induces():
    m = pf.Model()
    V, R, a = parameters(m, "V R a")
    core = m.add(pf.Mass("core", 1))
    coil = m.add(pf.Coil("coil", voltage=V, resistance=R, inductance=2))
    m.add(pf.Magnet("gap", current=coil, coenergy=lambda x, current: a * x * current**2 / 2), core)
    eom, i = pf.derive(m), coil.current
    assert same(eom.forcing, a * i**2 / 2)
    assert same(eom.state_rates[i], (V - R * i - a * core.v * i) / (2 + a * core.x))
    assert same(eom.potential, (2 + a * core.x) * i**2 / 2)


def test_heat_is_stored_or_balanced_and_friction_makes_it():
    m = pf.Model()
    C, K = parameters(m, "C K")
    disc, skin = m.add(pf.HeatCapacity("disc", C)), m.add(pf.HeatCapacity("skin", 0))
    m.add(pf.Conductor("inner", K), disc, skin)
    m.add(pf.Conductor("outer", 3), skin, m.add(pf.Temperature("air", 300)))
    car = m.add(pf.Mass("car", 1, v0=1))
    m.add(pf.Friction("brake", 2, 3, heat_to=disc), car)
    m.add(pf.Stop("wall", upper=4, restitution=0.5), car)
    latch = m.add(pf.Latch("alarm", disc.T > 400, disc.T < 350))
    eom = pf.derive(m)
    wall, brake = eom.multipliers
    assert same(eom.state_rates[disc.T], (-brake * car.v - K * (disc.T - skin.T)) / C)
    assert same(eom.balances[skin.T], K * (disc.T - skin.T) - 3 * (skin.T - 300))
    assert (eom.friction, eom.contacts) == ({brake: (car.v, 2, 3)}, {wall: (4 - car.x, 0.5)})
    assert eom.constraint_jacobian == Matrix([-1, 1])
    assert eom.latches == {latch.state: (disc.T > 400, disc.T < 350)}


def test_a_junction_has_no_mass_and_a_varying_gear_ties_speeds():
    m = pf.Model()
    wheel, hub = m.add(pf.Inertia("wheel", 2)), m.add(pf.Junction("hub"))
    m.add(pf.Gear("gear", 2 + pf.t), wheel, hub)
    eom = pf.derive(m)
    assert eom.mass_matrix == sympy.diag(2, 0)
    assert not eom.constraints
    assert eom.velocity_constraints == Matrix([(2 + pf.t) * hub.v - wheel.speed])
    assert eom.constraint_bias == Matrix([hub.v])


def test_a_law_that_reads_a_reaction_gets_its_balance():
    m, _ = weighted()
    rail = m.add(pf.Prismatic("rail", v0=1), m.add(pf.Body("block", 2, 1, (0, 0))))
    m.add(pf.Friction("pad", 0.3 * abs(rail.fy)), rail)
    eom = pf.derive(m)
    forces = eom.forcing + eom.constraint_jacobian.T * Matrix(eom.multipliers)
    upwards = forces[list(map(str, eom.speeds)).index("block.vy")]
    (solution,) = sympy.solve(
        [upwards, eom.balances[rail.fy]], [rail.fy, eom.multipliers[1]], dict=True
    )
    assert solution[rail.fy].subs(eom.parameters) == pytest.approx(2 * G)


@pytest.mark.parametrize("kind", ["linear", "cubic"])
def test_tables_and_switches_become_plain_sympy(kind):
    m = pf.Model()
    mass = m.add(pf.Mass("mass", 1, v0=4))
    table = pf.Table([-1, 0, 0.5, 2], [3, 0, -2, -3], kind)
    m.add(pf.Magnet("cogging", table), mass)
    m.add(
        pf.Force("kick", table(pf.t) * pf.pulse(0.5, "1 s") - 0.7 * sympy.Max(mass.x, 1) ** 1.5),
        mass,
    )
    m.add(pf.Spring("cam", 2), abs(mass.x) + sympy.Mod(mass.x, 50) * sympy.Heaviside(mass.x - 9))
    eom, run = pf.derive(m), pf.simulate(m, t_eval=np.linspace(0.01, 4, 50))
    assert run["mass.x"].min() < -1 and run["mass.x"].max() > 1
    for part in sympy.preorder_traversal(sympy.Tuple(*eom.forcing, eom.potential)):
        assert part.is_Symbol or type(part).__module__.startswith("sympy.")
        assert not isinstance(part, sympy.Derivative | sympy.DiracDelta)
    force = sympy.lambdify([pf.t, mass.x], eom.forcing[0], "numpy")
    assert force(run.t, run["mass.x"]) == pytest.approx(run["mass.a"])


def andrews():
    return pf.load(Path(__file__).parents[1] / "data" / "andrews.py")


def gimbal():
    """A user's own joint, with freedoms on both sides of a ball, and a law on a body's spin."""

    @frozen
    class Telescope(Component):
        connects = ("point",)

        def terms(self, a, b):
            yield Link(
                a,
                b,
                (
                    Freedom("slide", "x", (1, 0, 1)),
                    Freedom("ball"),
                    Freedom("slide", "y", (0, 1, 2)),
                ),
            )
            yield Kinetic(
                (rate(self.var("x")) ** 2 + rate(self.var("y")) ** 2 + rate(b.x) ** 2) / 2
            )
            yield Constraint("force", velocity=b.angular_velocity[0] - rate(self.var("x")))

    m = pf.Model(gravity=(0, -G, 0))
    body = m.add(pf.Body("body", 2, (1, 2, 2.5), (1, 0.3, 0.2)))
    m.add(Telescope("joint"), body.at((0, 0, 0)), m.ground.at((0, 0, 0)))
    return m


@pytest.mark.parametrize(
    ("build", "time"),
    [(lambda: chain(10), 0.5), (lambda: chain(6, True), 0.5), (andrews, 0.02), (gimbal, 0.5)],
    ids=["chain", "arm", "andrews", "gimbal"],
)
def test_larger_mechanisms_have_the_accelerations_and_energy_of_their_runs(build, time):
    m = build()
    eom, state = pf.derive(m), pf.simulate(m, time).at(time)
    values = {
        s.name: state[pf.rate(q)]
        for q, s in zip(eom.coordinates, eom.coordinate_rates, strict=True)
        if s.is_Symbol
    }
    values |= {name: state[name] for name in state if not name.endswith("force")}
    accelerations = [
        state[pf.rate(pf.rate(m[u.name[:-1]]) if "'" in u.name else u)] for u in eom.speeds
    ]
    # Each run keeps its constraints to 1e-9, and the squeezer magnifies that a hundredfold.
    assert solved(eom, values)[: len(eom.speeds)] == pytest.approx(accelerations, rel=1e-6)
    assert evaluated(eom.kinetic + eom.potential, values) == pytest.approx(
        state.energy.stored, abs=1e-8
    )


def test_it_is_displayed_as_latex_unless_it_is_too_long():
    eom = pf.derive(pf.load("shutter", friction=True, inductance=True))
    text = eom._repr_latex_()
    assert text == f"$${sympy.latex(eom)}$$" and text.count("{") == text.count("}")
    assert all(
        word in text
        for word in (r"\mathrm{stop.\_lower}", "restitution", "at rest", "coil.current")
    )
    assert pf.derive(chain(10))._repr_latex_() is None


@pytest.mark.parametrize(("count", "spatial"), [(40, False), (8, True)])
def test_a_large_model_is_refused_before_any_algebra(count, spatial, monkeypatch):
    monkeypatch.setattr(lagrange.Linkage, "place", None)
    with pytest.raises(pf.ModelError, match=r"too large.*limit is 10,000.*max_size"):
        pf.derive(chain(count, spatial))


def test_the_limit_can_be_moved():
    with pytest.raises(pf.ModelError, match="too large"):
        pf.derive(chain(2), max_size=3)
    assert len(pf.derive(chain(2), max_size=float("inf")).speeds) == 2


def test_bad_input_is_refused():
    with pytest.raises(pf.ModelError, match="takes a Model"):
        pf.derive("washer")
    with pytest.raises(pf.ModelError, match="positive number"):
        pf.derive(chain(1), max_size="big")
    m = pf.Model()
    m.add(pf.Force("echo", lambda force: force / 2 + 1), m.add(pf.Mass("mass", 1)))
    with pytest.raises(pf.ModelError, match=r"'echo\.force' is defined by itself"):
        pf.derive(m)


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(lagrange)[:] == (0, 6)


def test_no_algebra_is_shared_with_the_assembler():
    imported = {
        node.module.split(".")[1]
        for path in Path(lagrange.__file__).parent.glob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith("physfw")
    }
    assert imported == {"errors", "model", "symbolic"}
