"""What is right to the digits that were typed is accepted, and a drive may start anywhere."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial.transform import Rotation

import physfw as pf


def spinning(J):
    m = pf.Model("m")
    m.add(pf.Body("plate", 1, J, (0, 0, 0), spin=(1, 2, 3)))
    return m


@pytest.mark.parametrize(
    ("J", "energy"),
    [
        ((0.0833, 0.0833, 0.1667), 0.9584),
        ((0.08, 0.08, 0.17), 0.965),
        ((833, 833, 1670), 9597.5),
        (("1.33 lb*in^2", "1.33 lb*in^2", "2.67 lb*in^2"), 15.34 * 0.45359237 * 0.0254**2),
        ([[2, 0.123, 0], [0.1234, 3, 0], [0, 0, 4]], 25.2464),
    ],
)
def test_a_rounded_inertia_runs_as_it_was_given(J, energy):
    assert pf.simulate(spinning(J), 1).energy.stored == approx(energy, rel=1e-7)


@pytest.mark.parametrize(
    "J",
    [
        (1, 1, 2.2),
        (0.1, 0.1, 0.3),
        (0.083333, 0.083333, 0.16669),
        (-0.001, 1, 1),
        [[2, 0.123, 0], [0.126, 3, 0], [0, 0, 4]],
        [[2, 0.123, 0], [-0.123, 3, 0], [0, 0, 4]],
        [[1, 1.3, 0], [1.3, 1, 0], [0, 0, 2]],
    ],
)
def test_an_inertia_that_no_rounding_explains(J):
    with pytest.raises(pf.ModelError, match=r"'plate'.*'J' is (impossible|not symmetric).*digits"):
        spinning(J).compile()


@given(
    st.sampled_from([(0, 1, 1), (1, 1, 2), (1, 2, 3)]),
    st.tuples(*[st.floats(-2, 2)] * 3),
    st.floats(0.01, 100),
    st.sampled_from([".2e", ".3e", ".5e", ".4f"]),
)
def test_any_rod_or_plate_may_be_rounded(moments, turn, size, style):
    R = Rotation.from_rotvec(turn).as_matrix()
    exact = size * R * moments @ R.T
    typed = [[float(format(x, style)) for x in row] for row in exact]
    (frame,) = (x for x in spinning(typed).declaration().parts[0].terms if hasattr(x, "inertia"))
    used = np.array(frame.inertia, float)
    assert used == approx(exact, abs=0.02 * size)
    assert np.linalg.eigvalsh(used)[0] >= -1e-6 * np.trace(used)


def four_bar(drive=None, tip=(1, 1)):
    """A crank of 0.4 and a rocker of 1 on a base of 1; the coupler has its end at `tip`."""
    m = pf.Model("four-bar")
    crank, coupler, rocker = (
        m.add(pf.Body(name, 1, 0.1, at))
        for name, at in (("crank", (0, 0.2)), ("coupler", (0.5, 0.7)), ("rocker", (1, 0.5)))
    )
    axle = m.add(pf.Revolute("axle", (0, 0)), crank)
    m.add(pf.Revolute("elbow", (0, 0.4)), crank, coupler)
    m.add(pf.Revolute("knee"), coupler.at(tip), rocker.at((1, np.sqrt(0.75))))
    m.add(pf.Revolute("pivot", (1, 0)), rocker)
    if drive is not None:
        m.add(pf.Motion("drive", drive(m)), axle)
    return m


def test_a_drive_that_starts_elsewhere_keeps_the_branch_of_a_loop():
    m = four_bar(
        lambda m: m.parameter("start", 0.0) + pf.quantity("1 rad/s") * pf.t, (1, np.sqrt(0.75))
    )
    starts = [0.3, 2, 3.5, 5, 8]
    turned = pf.simulate(m, t_eval=starts)["pivot.angle"]
    for start, wanted in zip(starts, turned, strict=True):
        for initial in (None, {"axle.angle": start}):
            run = pf.simulate(m, 0.01, parameters={"start": start}, initial=initial)
            assert run["pivot.angle"][0] == approx(wanted, abs=1e-7)


@pytest.mark.parametrize("joint", [pf.Revolute("q", (0, 0)), pf.Prismatic("q")])
def test_a_joint_follows_its_drive_from_the_start(joint):
    m = pf.Model("m")
    path = m.add(
        pf.Motion("path", 0.3 + sympy.sin(pf.t)),
        m.add(joint, m.add(pf.Body("arm", 1, 0.1, (0.5, 0)))),
    )
    name = m.compile().states[0]
    assert pf.simulate(m, t_eval=[0, 1])[name] == approx([0.3, 0.3 + np.sin(1)])
    assert pf.simulate(m, 1, initial={name: 0.3})[path.v][0] == approx(1)
    with pytest.raises(pf.ModelError, match=r"'q' contradict 'path' by 0\.2"):
        pf.simulate(m, 1, initial={name: 0.5})


def test_a_drive_that_starts_out_of_reach():
    m = pf.Model("m")
    arm = m.add(pf.Body("arm", 1, 0.1, (0.5, 0)))
    m.add(pf.Revolute("q", (0, 0)), arm)
    m.add(pf.Motion("lift", 0.8), arm.y)
    with pytest.raises(pf.ModelError, match=r"'lift' cannot be assembled.*within reach"):
        m.compile()


@pytest.mark.parametrize("height", [0.866, 0.86603, 0.866025])
def test_points_meet_to_the_digits_that_were_typed(height):
    m = four_bar(lambda m: pf.t, (1, height))
    run, ends = pf.simulate(m, 2), (m["coupler"].at((1, height)), m["rocker"].at((1, 0.75**0.5)))
    assert run[abs(ends[0].x - ends[1].x) + abs(ends[0].y - ends[1].y)] == approx(0, abs=1e-8)


@pytest.mark.parametrize(("height", "rounded"), [(0.87, True), (0.8665, True), (0.9, False)])
def test_points_that_miss_by_more(height, rounded):
    with pytest.raises(pf.ModelError, match=r"'knee' are .* m apart") as caught:
        four_bar(tip=(1, height)).compile()
    assert ("precision" in str(caught.value)) == rounded


def pendulum(position):
    m = pf.Model("m", gravity=(0, -9.81))
    m.add(pf.Rod("rod", 1), m.ground.at((0, 0)), m.add(pf.Particle("bob", 1, position)))
    return m


@pytest.mark.parametrize("x", [0.707, 0.7071, 0.707107])
def test_a_rod_takes_up_the_rounding_of_its_ends(x):
    run = pf.simulate(pendulum((x, -x)), 1)
    assert run["bob.x"][0] == approx(0.5**0.5, abs=1e-12)


def test_a_rod_that_is_drawn_too_roughly_says_so():
    with pytest.raises(pf.ModelError, match=r"contradict 'rod'.*precision"):
        pendulum((0.7, -0.7)).compile()


def test_the_place_and_the_axes_of_a_joint_may_be_rounded():
    m = pf.Model("m")
    bob = m.add(pf.Body("bob", 1, (1, 1, 1), (0, 0, 0)))
    axes = (0.577, 0.577, 0.577), (0.408, 0.408, -0.817)
    m.add(pf.Universal("cross", (0.866, 0, 0), axes), bob.at((0.75**0.5, 0, 0)))
    assert m.compile().mobility == (2, 0)
