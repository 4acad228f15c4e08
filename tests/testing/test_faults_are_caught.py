"""Every check can fail: each wrong component here is caught, and its sound twin is not."""

import re

import pytest
import sympy
from hypothesis import HealthCheck, given, settings

import physfw as pf
from physfw import testing
from physfw.terms import (
    Component,
    Constraint,
    Contact,
    Flow,
    Kinetic,
    Loss,
    Output,
    Potential,
    Source,
    State,
    Stick,
    Store,
    field,
    frozen,
    held,
    rate,
    span,
)
from physfw.testing.report import findings, present


def part(law, unit, kind="line", value=1.0):
    """A component with one field, whose terms are `law(field, a, b)`."""

    @frozen
    class Suspect(Component):
        k: object = field(unit)
        connects = (kind,)

        def terms(self, a, b):
            return law(self.k, a, b)

    return Suspect("suspect", value)


def line(component, grounded=False):
    m = pf.Model(duration=2.0)
    a, b = m.add(pf.Mass("a", 1, v0=1)), m.add(pf.Mass("b", 2, x0=0.5))
    m.add(pf.Spring("spring", 10), a, b)
    if grounded:
        m.add(pf.Spring("mount", 5), a)
    m.add(component, a, b)
    return m


def plane(component):
    m = pf.Model(duration=1.0)
    a = m.add(pf.Particle("a", 1, (0, 0), (0, 1)))
    b = m.add(pf.Body("b", 2, 0.1, (1, 0.5)))
    m.add(component, a, b.at((1.1, 0.3)))
    return m


def heat(component, hot=350):
    m = pf.Model(duration=1.0)
    m.add(component, m.add(pf.HeatCapacity("a", 10, hot)), m.add(pf.HeatCapacity("b", 20, 300)))
    return m


def damper(wrong):
    sign = -1 if wrong else 1
    return line(part(lambda c, a, b: [Loss(b.v - a.v, sign * c * (b.v - a.v))], "N s/m"))


def pusher(wrong, grounded=False):
    def law(force, a, b):
        return [Source(b.v, force), *[Source(a.v, -force)] * (not wrong)]

    return line(part(law, "N"), grounded)


def grounded_pusher(wrong):
    return pusher(wrong, grounded=True)


def one_sided_spring(wrong):
    def law(k, a, b):
        return [Potential(k * (b.x - (held(a.x) if wrong else a.x)) ** 2 / 2)]

    return line(part(law, "N/m"), grounded=True)


def conductor(wrong):
    sign = -1 if wrong else 1
    return heat(part(lambda G, a, b: [Flow(a.T, b.T, sign * G * (a.T - b.T))], "W/K", "thermal"))


def radiator(wrong):
    def law(k, a, b):
        return [Flow(a.T, b.T, k * (a.T**3 - b.T**3 if wrong else a.T**4 - b.T**4))]

    return heat(part(law, "W/K^4", "thermal", 1e-8))


def spring(wrong):
    return line(part(lambda k, a, b: [Potential(0.5 * k * span(a, b) ** (2 + 2 * wrong))], "N/m"))


def tether(wrong):
    def law(k, a, b):
        return [Potential(k * span(a, b) ** (2 - wrong) / 2)]

    return plane(part(law, "N/m", "point"))


def gauge(wrong):
    def law(c, a, b):
        return [Output("force", c * (span(a, b) if wrong else rate(span(a, b))), "N")]

    return line(part(law, "N s/m"))


def odometer(wrong):
    return line(part(lambda _, a, b: [State("way", b.x if wrong else b.v, 0, "m")], "1"))


def thruster(wrong):
    @frozen
    class Thruster(Component):
        force: object = field("N", shape="vector")
        connects = ("point",)

        def terms(self, a, b):
            for x, force in zip(b.position, (3, 0) if wrong else self.force, strict=False):
                yield Source(rate(x), force)

    m = pf.Model(duration=1.0)
    m.add(Thruster("suspect", (3, 0)), m.add(pf.Particle("probe", 1, (0, 1))))
    return m


def skew_spring(wrong):
    def law(k, a, b):
        return [Potential(k * ((b.x - a.x) ** 2 + (2 if wrong else 1) * (b.y - a.y) ** 2) / 2)]

    return plane(part(law, "N/m", "point"))


def hysteretic_spring(wrong):
    def law(k, a, b):
        stiffness = held(k * (1 + sympy.tanh(0.7 * (b.v - a.v)) / 2)) if wrong else k
        return [Potential(stiffness * span(a, b) ** 2 / 2)]

    return line(part(law, "N/m"))


def inerter(wrong):
    def law(m, a, b):
        return [Kinetic((1 - 3 * wrong * pf.step(0.2)) * m * (b.v - a.v) ** 2 / 2)]

    return line(part(law, "kg"))


def pad(wrong):
    def law(limit, a, b):
        return [Stick("force", b.v if wrong else b.v - a.v, limit, limit)]

    return line(part(law, "N"), grounded=True)


def bumper(wrong):
    def law(gap, a, b):
        return [Contact("force", b.x - (held(a.x) if wrong else a.x) + gap, 0.5)]

    return line(part(law, "m"), grounded=True)


def link(wrong):
    def law(length, a, b):
        return [Constraint("force", b.x - (held(a.x) if wrong else a.x) - length)]

    return line(part(law, "m", value=0.5), grounded=True)


def lively_bumper(wrong):
    return line(part(lambda e, a, b: [Contact("force", span(a, b), e)], "1", value=0.5 + wrong))


def tiny_damper(wrong):
    m = pf.Model(duration=5e-4)
    tip = m.add(pf.Mass("tip", "10 ng", x0="1 nm"))
    m.add(pf.Spring("spring", 0.1), tip)
    m.add(pf.Damper("suspect", -5e-8 if wrong else 5e-8), tip)
    return m


def late_damper(wrong):
    m = pf.Model(duration=100)
    mass = m.add(pf.Mass("mass", 1, v0=1))
    m.add(pf.Spring("spring", 400), mass)
    m.add(pf.Damper("suspect", 0.01 - 0.02 * wrong * pf.step(90)), mass)
    return m


def sloping_damper(wrong):
    """The sound one gives power back along one axis, and takes more along the other."""

    def law(c, a, b):
        along = 0.6 * rate(b.x - a.x) - 0.8 * rate(b.y - a.y)
        factors = (0.6, 0.8 if wrong else -0.8)
        return [Loss(rate(x), c * n * along) for n, x in zip(factors, (b.x, b.y), strict=True)]

    m = pf.Model(duration=1.0)
    point = m.add(pf.Particle("point", 1, (0, 0), (1, 0.2)))
    m.add(part(law, "N s/m", "point"), m.ground.at((0, 0)), point)
    return m


def idle_conductor(wrong):
    sign = -1 if wrong else 1
    suspect = part(lambda G, a, b: [Flow(a.T, b.T, sign * G * (a.T - b.T))], "W/K", "thermal")
    return heat(suspect, hot=300)


def one_way_conductor(wrong):
    def law(G, a, b):
        return [Flow(a.T, b.T, G * (abs(a.T - b.T) if wrong else a.T - b.T))]

    return heat(part(law, "W/K", "thermal"))


def relay(wrong):
    def law(G, a, b):
        power = G * (b.T - a.T if wrong else a.T - b.T)
        return [Flow(a.T, None, power), Flow(None, b.T, power)]

    return heat(part(law, "W/K", "thermal"))


def heat_pump(wrong):
    """Carnot's work lifts the heat of the sound one."""

    def law(power, a, b):
        return [Flow(b.T, a.T, power), *[Flow(None, a.T, power * (a.T / b.T - 1))] * (not wrong)]

    return heat(part(law, "W", "thermal"))


def lump(wrong):
    def law(C, a, b):
        return [Store("T", -C if wrong else C, 300), Flow(a.T, b.T, 0)]

    return heat(part(law, "J/K", "thermal"))


FAULTS = [
    (pad, "reactions", "'suspect' leaves 1 of its force"),
    (bumper, "reactions", "'suspect' leaves 1 of its force"),
    (link, "reactions", "'suspect' leaves 1 of its force"),
    (lively_bumper, "passivity", "restitution of Suspect 'suspect'"),
    (tiny_damper, "passivity", "'suspect' gives back"),
    (late_damper, "passivity", "'suspect' gives back"),
    (idle_conductor, "entropy production", "'suspect' destroys"),
    (relay, "entropy production", "'suspect' destroys"),
    (heat_pump, "entropy production", "'suspect' destroys"),
    (lump, "entropy production", "'suspect' has a heat capacity of -1 "),
    (inerter, "mass matrix", "The inertia along"),
    (damper, "passivity", "'suspect' gives back"),
    (pusher, "momentum", "The momentum of"),
    (grounded_pusher, "reactions", "'suspect' on its two ports sum to 1 "),
    (one_sided_spring, "reactions", "'suspect' on its two ports"),
    (skew_spring, "momentum", "The angular momentum of"),
    (conductor, "entropy production", "'suspect' destroys"),
    (spring, "dimensions", "energy of Suspect 'suspect'"),
    (tether, "dimensions", "energy of Suspect 'suspect'"),
    (radiator, "dimensions", "heat flow of Suspect 'suspect'"),
    (gauge, "dimensions", "result 'force' of Suspect 'suspect'"),
    (odometer, "dimensions", "rate of 'way' of Suspect 'suspect'"),
    (thruster, "frame invariance", "'probe' strays"),
    (hysteretic_spring, "time reversal", "Run backwards"),
]


@pytest.mark.parametrize(("build", "invariant", "words"), FAULTS)
def test_a_wrong_component_is_caught_and_its_twin_is_not(build, invariant, words):
    with pytest.raises(testing.InvariantError, match=f"(?m)^{invariant}: .*{words}"):
        testing.check_model(build(wrong=True), 2)
    found = testing.check_model(build(wrong=False), 2)
    assert (invariant, "holds") in [finding[:2] for finding in found]


def test_the_losses_of_a_component_count_together():
    testing.check_passivity(sloping_damper(wrong=False))
    with pytest.raises(testing.InvariantError, match="'suspect' gives back"):
        testing.check_model(sloping_damper(wrong=True), skip="frame invariance")


def test_either_node_is_drawn_as_the_hotter():
    testing.check_model(one_way_conductor(wrong=False))
    with pytest.raises(testing.InvariantError, match=r"destroys.*Counterexample: .*\.T = "):
        testing.check_model(one_way_conductor(wrong=True))


def test_chaos_is_no_fault_of_the_frame():
    m = pf.Model(gravity=(0, -9.81))
    last = m.ground.at((0, 0))
    for i in range(3):
        m.add(pf.Rod(f"rod{i}"), last, last := m.add(pf.Particle(f"bob{i}", 1, (i + 1, 0))))
    testing.check_frame_invariance(m, duration=30)


def test_a_model_that_cannot_run_its_duration_fails():
    m = late_damper(wrong=False)
    m.require("life", pf.t <= 80, "it wears out")
    with pytest.raises(testing.InvariantError, match=r"^the declared run: .*wears out"):
        testing.check_model(m, 1)


@settings(max_examples=3, suppress_health_check=[HealthCheck.too_slow])
@given(testing.thermal_networks())
def test_the_whole_check_runs_inside_a_property_test(model):
    assert testing.check_model(model, 2)[0].status == "holds"


@pytest.mark.parametrize(
    "component", [pf.Rod("suspect"), pf.Stop("suspect", upper=1.2, restitution=0.5)]
)
def test_a_run_that_leaves_a_constraint_is_caught(component):
    """No component can do this, since the solver holds it; so the run itself is spoilt."""
    m = pf.Model(gravity=(0, -9.81))
    m.add(component, m.ground.at((0, 0)), m.add(pf.Particle("bob", 1, (1, 0))))
    run = pf.simulate(m, 1.0)
    testing.check_constraints(run)
    run._samples[:, 1:] *= 1.001
    with pytest.raises(testing.InvariantError, match="'suspect' is violated"):
        testing.check_constraints(run)


def test_a_ledger_that_does_not_close_is_caught():
    """Forces and ledger follow from the same terms, so only a poor run can part them."""
    model = line(pf.Damper("suspect", 0.1))
    testing.check_energy(pf.simulate(model, 20.0))
    with pytest.raises(testing.InvariantError, match="ledger is out"):
        testing.check_energy(pf.simulate(model, 20.0, rtol=0.03, atol=0.03))


def test_the_shutter_as_published_is_caught():
    with pytest.raises(testing.InvariantError, match="passivity: Damper 'missing_term' gives back"):
        testing.check_model(pf.load("shutter", published=True), 1, skip="frame invariance")


def test_a_damper_that_blows_the_run_up_is_named():
    model = line(part(lambda c, a, b: [Loss(b.v - a.v, -c * (b.v - a.v))], "N s/m", value=500))
    with pytest.raises(testing.InvariantError, match="'suspect' gives back"):
        testing.check_model(model, 1)


def fading_damper():
    """Its coefficient turns negative once the parameter `wear` passes 1.1."""
    m = pf.Model(duration=1.0)
    mass = m.add(pf.Mass("mass", m.parameter("m", 2.0), v0=1))
    m.add(pf.Spring("spring", m.parameter("k", 30.0)), mass)
    m.add(pf.Damper("damper", 1.1 - m.parameter("wear", 1.0)), mass)
    return m


@pytest.mark.parametrize(
    ("options", "step"),
    [
        ({}, 0.002),
        ({"ranges": {"wear": (0, 3)}, "spread": 0}, 0.03),
        ({"ranges": {"wear": (0, 1.101)}}, 0.001),  # only its very end is at fault
    ],
)
def test_a_fault_at_some_parameters_gives_a_shrunk_counterexample(options, step):
    testing.check_passivity(fading_damper())
    with pytest.raises(testing.InvariantError, match="passivity") as caught:
        testing.check_model(fading_damper(), **options)
    # Nothing else is left changed, and the value is the first that is drawn past the threshold.
    wear = re.search(r"Counterexample: wear = ([\d.]+)\.$", str(caught.value))
    assert wear, caught.value
    assert 1.1 <= float(wear[1]) <= 1.1 + 1.01 * step


def test_a_draw_that_leaves_the_range_of_a_model_is_told_and_is_no_fault():
    m = pf.Model(duration=1.0)
    mass = m.add(pf.Mass("mass", 1, v0=m.parameter("v0", 1.0)))
    m.require("track", mass.x <= 1.05, "it runs off the track")
    first = testing.check_model(m, 5, ranges={"v0": (1.5, 2)})[0]
    assert first.status == "holds"
    assert "cut short" in first.detail and "runs off the track" in first.detail


def draining(height=0.5):
    """Its law takes the root of a number that turns negative if `level` is below 1."""
    m = pf.Model(duration=1.0)
    level, mass = m.parameter("level", 1 + height), m.add(pf.Mass("mass", 1))
    m.add(pf.Force("jet", 0.7 * sympy.sqrt(level - pf.t / pf.quantity("1 s"))), mass)
    return m


def test_a_draw_that_dies_is_a_failure_and_confirms_nothing(capsys):
    options = {"duration": 0.5, "ranges": {"level": (0.1, 3.1)}}
    with pytest.raises(
        testing.InvariantError, match=r"^the drawn runs: 1 of 2 died.*'jet'.*level = "
    ):
        testing.check_model(draining(), 2, **options)
    assert present(findings(draining(), 2, **options)) == 1
    assert "as declared for 0.5 s, and in 1 of 2 draws for 0.5 s; 1 died" in capsys.readouterr().out
    assert present(findings(draining(), 2, duration=0.5, spread=0.1)) == 0


def test_nothing_holds_if_every_run_dies():
    found = list(findings(draining(-0.5), 2, duration=1.0))
    assert {f.invariant for f in found if f.status == "holds"} == {"dimensions"}
    assert found[0][:2] == ("energy balance", "untested")
    assert [f[:2] for f in found[-2:]] == [
        ("the declared run", "fails"),
        ("the drawn runs", "fails"),
    ]


@pytest.mark.parametrize("stiffness", [1, 5000])  # it dies within the steps of a drawn run, or not
def test_a_death_is_not_hidden_by_shortening_the_runs(stiffness):
    m = draining(8)
    m.duration = None
    m.add(pf.Spring("spring", stiffness, 1), m["mass"])
    with pytest.raises(testing.InvariantError, match=r"(?m)^the declared run: .*'jet'"):
        testing.check_model(m, 1)


def floor(m):
    ball = m.add(pf.Particle("ball", 1, (0, 0.5), (1, -1)))
    m.add(pf.Stop("floor", 0, restitution=0.5), m.output("height", ball.y))


def cam(m):
    shaft, follower = m.add(pf.Inertia("shaft", 0.01, speed0=10)), m.add(pf.Mass("follower", 1))
    m.add(pf.Spring("pad", 100), 0.05 * sympy.sin(shaft.angle), follower)


def beam(m):
    bar = m.add(pf.ElasticBeam("bar", (0, 0), (1, 0), 1, 100, 1, elements=2, points=[(0.4, 0)]))
    m.add(pf.Revolute("pin"), bar.at((0.4, 0)))
    m.add(pf.Force("load", (0, 0.1)), bar.b)


@pytest.mark.parametrize("add", [floor, cam, beam])
def test_a_sound_model_with_unusual_ports_raises_no_alarm(add):
    m = pf.Model(duration=1.0)
    add(m)
    assert testing.check_model(m, 2)[0].status == "holds"


def test_an_invariant_can_be_skipped():
    found = testing.check_model(thruster(wrong=True), 1, skip="frame invariance")
    assert ("frame invariance", "skipped") in [finding[:2] for finding in found]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"skip": ["pasivity"]}, "Did you mean 'passivity'"),
        ({"spread": "wide"}, "spread"),
        ({"spread": -1}, "0 or more"),
        ({"examples": 0}, "1 or more"),
        ({"ranges": {"wear": 2}}, "give a pair"),
        ({"ranges": {"ware": (0, 1)}}, "Did you mean 'wear'"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(pf.ModelError, match=words):
        testing.check_model(fading_damper(), **options)
