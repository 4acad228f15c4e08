"""The two assemblers agree, and a sign that is flipped on purpose in either one is found."""

import attrs
import pytest
import sympy

import physfw as pf
from physfw import testing
from physfw.assembly import constraints, dynamics, energy
from physfw.symbolic import kinematics, lagrange, variables
from physfw.terms import Component, State, frozen

G = (0, -9.81, 0)


def line():
    """A mass that sticks, slides and comes to rest on a stop, with a junction and a gear."""
    m = pf.Model(duration=3.0)
    mass, wheel = m.add(pf.Mass("mass", 2)), m.add(pf.Inertia("wheel", 0.1))
    knot, pad = m.add(pf.Junction("knot")), m.add(pf.HeatCapacity("pad", 5))
    m.add(pf.Force("push", 6.1 * pf.t), mass)
    m.add(pf.Spring("spring", 4), mass, knot)
    m.add(pf.Damper("damper", 3), knot)
    m.add(pf.Gear("rack", 0.5), mass, wheel)
    m.add(pf.Friction("rub", 1, 2, heat_to=pad), mass)
    m.add(pf.Stop("wall", upper=1), mass)
    return m


def heat():
    m = pf.Model(duration=3.0)
    rod = m.add(pf.ConductingRod("rod", 1, 1e-2, 200, 10, 900, 400, 3))
    skin = m.add(pf.HeatCapacity("skin", 0))
    m.add(pf.Conductor("glue", 3), rod.at(0.4), skin)
    m.add(pf.RadiatingSurface("face", 1, 0.8), skin, m.add(pf.Temperature("sky", 200)))
    return m


def top():
    m = pf.Model(gravity=G, duration=0.5)
    body = m.add(pf.Body("top", 1, (0.1, 0.2, 0.25), (0.1, 0.3, 0), spin=(1, 9, 2)))
    m.add(pf.Spherical("tip", (0, 0, 0)), body)
    return m


def parallelogram():
    """Its third crank is redundant."""
    m = pf.Model(gravity=G[:2], duration=0.3)
    bar = m.add(pf.Body("bar", 1, 1, (1.6, -0.8)))
    for i in range(3):
        crank = m.add(pf.Body(f"crank{i}", 1 + i, 0.1, (i + 0.3, -0.4)))
        m.add(pf.Revolute(f"base{i}", (i, 0)), crank)
        m.add(pf.Revolute(f"pin{i}", (i + 0.6, -0.8)), crank, bar)
    return m


def loaded_joints():
    """Friction that grows with the reactions of a driven slide and of a hinge on it."""
    m = pf.Model(gravity=G, duration=0.5)
    cart, arm = (
        m.add(pf.Body(n, 1, (1, 1, 1), (i, 0.2, i))) for i, n in enumerate(["cart", "arm"])
    )
    rail = m.add(pf.Prismatic("rail", (0, 0, 0), (1, 0.3, 0), v0=1), cart, m.ground)
    pin = m.add(pf.Revolute("pin", (0.5, 0, 0), speed0=-1), cart, arm)
    m.add(pf.Force("drive", 2), rail)
    m.add(pf.Friction("shoe", 0.1 * abs(rail.fy) + 0.03 * abs(rail.mx) / pf.quantity("1 m")), rail)
    m.add(pf.Friction("bush", 0.01 * sympy.sqrt(pin.fx**2 + pin.fy**2)), pin)
    return m


def feedback():
    """Laws that read an acceleration, the rate of a state, and their own rate."""

    @frozen
    class Lag(Component):
        def terms(self):
            yield State("y", sympy.cos(pf.t) - 0.3 * pf.rate(self.var("y")))

    m = pf.Model(duration=1.0)
    a, b, lag = m.add(pf.Mass("a", 1)), m.add(pf.Mass("b", 1)), m.add(Lag("lag"))
    m.add(pf.Force("inerter", 0.7 * pf.rate(lag.y) - 0.3 * a.a), a)
    m.add(pf.Motion("follower", 0.7 * a.x), b)
    return m


def rod_on_balls():
    """Nothing determines the spin of a thin rod about its own line."""
    m = pf.Model(gravity=G, duration=0.5)
    rod = m.add(pf.Body("rod", 1, (0, 0.1, 0.1), (0.5, 0, 0)))
    bob = m.add(pf.Particle("bob", 1, (1, 0, 1)))
    m.add(pf.Spherical("root", (0, 0, 0)), rod)
    m.add(pf.Spherical("knee", (1, 0, 0)), rod, bob)
    return m


def string():
    return pf.load("moving_string", terms=2)


def solenoid():
    return pf.load("shutter", inductance=True, friction=True)


def film():
    m = pf.load("film_loop", elements=3)
    m.duration = "10 ms"
    return m


@pytest.mark.parametrize(
    "build",
    [line, heat, top, parallelogram, loaded_joints, feedback, rod_on_balls, string, solenoid],
)
def test_the_assemblers_agree(build):
    testing.check_accelerations(build())


def negated(field):
    """Flips a field of the term that a function is given."""

    def flip(original):
        return lambda first, term, *rest: original(
            first, attrs.evolve(term, **{field: -getattr(term, field)}), *rest
        )

    return flip


def negated_argument(place):
    def flip(original):
        return lambda *args: original(*args[:place], -args[place], *args[place + 1 :])

    return flip


def negated_result(original):
    return lambda *args: -original(*args)


def negated_values(original):
    return lambda *args: {key: -value for key, value in original(*args).items()}


def driving_friction(original):
    def flipped(*args):
        found = original(*args)
        return attrs.evolve(found, inactive_force=-found.inactive_force)

    return flipped


FLIPS = {
    "native potential": (dynamics.ForceBalance, "add_potential", negated("energy"), line),
    "native strain energy": (dynamics.ForceBalance, "add_potential", negated("energy"), film),
    "native source": (dynamics.ForceBalance, "add_source", negated("force"), line),
    "native loss": (dynamics.ForceBalance, "add_loss", negated("force"), line),
    "native gravity": (dynamics, "lower_vector", negated_result, parallelogram),
    "native gyroscopic": (dynamics, "cross", negated_result, top),
    "native multiplier": (constraints, "accumulate", negated_argument(2), feedback),
    "native friction": (constraints, "friction_constraint", driving_friction, line),
    "native heat flow": (energy.EnergyFlows, "conduct", negated_argument(1), heat),
    "native heat of friction": (energy.EnergyFlows, "lose", negated_argument(1), line),
    "sympy potential": (lagrange.VirtualWork, "_add_potential", negated_argument(1), line),
    "sympy kinetic": (lagrange.VirtualWork, "_add_kinetic", negated_argument(1), string),
    "sympy beam inertia": (lagrange.VirtualWork, "_add_kinetic", negated_argument(1), film),
    "sympy force": (lagrange.VirtualWork, "_add_force", negated_argument(1), line),
    "sympy gyroscopic": (lagrange.VirtualWork, "_add_inertia", negated_argument(3), top),
    "sympy centripetal": (variables.Variables, "bias", negated_result, top),
    "sympy rotation": (kinematics, "_rodrigues", negated_argument(1), parallelogram),
    "sympy reaction": (kinematics.Linkage, "_hold", negated_result, loaded_joints),
    "sympy heat flow": (lagrange, "_heat_received", negated_values, heat),
}


@pytest.mark.parametrize("flip", FLIPS)
def test_a_flipped_sign_is_found(flip, monkeypatch):
    owner, name, flipped, build = FLIPS[flip]
    monkeypatch.setattr(owner, name, flipped(getattr(owner, name)))
    try:
        run = pf.simulate(build())
    except pf.SolverError as error:  # some flips make the model unstable
        run = pf.simulate(build(), error.t / 2)
    with pytest.raises(testing.InvariantError, match=r"differs from pf\.derive's"):
        testing.check_accelerations(run)


def test_the_whole_check_has_it(monkeypatch):
    monkeypatch.setattr(dynamics, "cross", negated_result(dynamics.cross))
    with pytest.raises(testing.InvariantError, match=r"(?m)^accelerations: .* along top\.w"):
        testing.check_model(top(), 1)


def test_it_does_not_apply_past_the_size_limit():
    with pytest.raises(testing.NotApplicable, match="too large"):
        testing.check_accelerations(pf.simulate(hanging_chain(), 0.01))


def hanging_chain():
    m = pf.Model(gravity=G[:2])
    last = m.ground
    for i in range(32):
        body = m.add(pf.Body(f"link{i}", 1, 0.1, (i + 0.5, 0)))
        m.add(pf.Revolute(f"pin{i}", (i, 0)), last, last := body)
    return m
