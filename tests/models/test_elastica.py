"""The film loop's closed form against the thesis's tables and against its differential equation."""

import numpy as np
import pytest
from scipy.integrate import solve_bvp

from physfw.errors import ModelError
from physfw.models.studies.elastica import Loop, ProgrammeA, Rolling, least_ratio
from physfw.models.studies.published import table
from physfw.models.studies.reproduction import Study

STEP = 1 / 12000
POINTS = 21.8 - 0.0374 * np.arange(99)


def assert_agrees(published, computed, **tolerance):
    """Every cell agrees, but those that are illegible or are listed as misread."""
    study = Study("film_loop", "", "")
    study.compare(published, computed, by="closed form", note="See the test.", **tolerance)
    assert {row.status for row in study.rows} - {"left out"} == {"agrees"}


def polar(vector):
    """The size in feet and the angle in degrees."""
    return np.hypot(*vector) / 12, np.degrees(np.arctan2(vector[1], vector[0])) % 360


def characteristics(loops, force):
    rows = [(x.modulus, x.height, getattr(x, force), x.top_moment * x.length) for x in loops]
    return dict(zip(("K", "height", "force", "moment"), np.transpose(rows), strict=True))


def test_table_1():
    printed = table("film_loop", "table1")
    loops = [Loop.between(1 + 2.805 * i / 40, 1) for i in printed["i"].value]
    for name, computed in characteristics(loops, "force_ratio").items():
        # Half a digit of rounding, and up to one more from the thesis's interpolated K.
        assert_agrees(printed[name], computed, digits=1.5)


def test_table_2():
    printed = table("film_loop", "table2")
    loops = [Loop.between(gap + 2.805, gap) for gap in printed["L"].value]
    assert_agrees(printed["alpha"], [np.degrees(x.steepest / 2) for x in loops])
    assert_agrees(printed["height"], [x.height for x in loops])
    assert_agrees(printed["critical_force"], [x.thrust / x.force_ratio / 16 for x in loops])
    assert_agrees(printed["force"], [x.thrust / 16 for x in loops])
    assert_agrees(printed["moment"], [x.top_moment / 8 for x in loops])


def test_table_5_within_the_rounding_of_its_first_column():
    printed, incline = table("film_loop", "table5"), np.arcsin(0.0555)
    found, above = (
        characteristics([Loop.between(R, 1, incline) for R in ratios], "inclined_force_ratio")
        for ratios in (printed["R"].value[:-1], printed["R"].value[:-1] + 0.0005)
    )
    least = characteristics(
        [Loop.between(least_ratio(incline), 1, incline)], "inclined_force_ratio"
    )
    assert_agrees(printed["R"][-1], least_ratio(incline))
    for name in found:
        assert_agrees(printed[name][:-1], found[name], atol=abs(above[name] - found[name]))
        assert_agrees(printed[name][-1:], least[name])


@pytest.mark.parametrize(("ratio", "incline"), [(1.07, 0), (3.8, 0), (1.2, 0.0555), (1.9, 0.6)])
def test_the_shape_solves_the_boundary_value_problem(ratio, incline):
    def rates(s, state, thrust):
        angle, curvature = state[2:]
        return np.array([np.cos(angle), np.sin(angle), curvature, -thrust[0] * np.sin(angle)])

    def ends(clamp, top, thrust):
        return np.array([clamp[0], clamp[1], clamp[2] + incline, top[0] - 0.5, top[2]])

    s = np.linspace(0, ratio / 2, 40)
    wave, swing = 2 * np.pi / ratio, 2 * np.sqrt(1 - 1 / ratio)
    guess = [s / ratio, 0 * s, swing * np.sin(wave * s), swing * wave * np.cos(wave * s)]
    exact = solve_bvp(rates, ends, s, np.array(guess), [wave**2], tol=1e-9, max_nodes=10000)
    assert exact.success
    loop, state = Loop.between(ratio, 1, incline), exact.sol(s)
    np.testing.assert_allclose([*loop.shape(s), loop.slope(s), loop.moment(s)], state, atol=1e-8)
    np.testing.assert_allclose(loop.shape(ratio - s), [1 - state[0], state[1]], atol=1e-8)
    found = loop.thrust, loop.height, loop.end_moment, -loop.top_moment
    assert found == pytest.approx((exact.p[0], state[1, -1], state[3, 0], state[3, -1]), abs=1e-7)


def test_the_tangent_turns_vertical_later_than_the_thesis_says():
    assert 1 / Loop(np.sqrt(0.5), 1).gap == pytest.approx(2.1884, abs=5e-5)


def test_a_flat_strip_carries_the_euler_load():
    flat = Loop.between(3, 3)
    assert (flat.height, flat.force_ratio) == pytest.approx((0, 1))


def test_below_the_least_ratio_the_film_leaves_the_wall_without_a_moment():
    loop = Loop.between(1.01, 1, incline=0.5)
    assert loop.incline == pytest.approx(2 * np.sqrt(0.01 / 1.01), rel=2e-3)  # a shallow sine
    assert (loop.gap, loop.end_moment) == pytest.approx((1, 0), abs=1e-7)


@pytest.mark.parametrize("arguments", [(2, 3), (1, 0), (np.nan, 1), (2, 1, -0.1)])
def test_an_impossible_loop_is_refused(arguments):
    with pytest.raises(ModelError, match=r"cannot span|incline"):
        Loop.between(*arguments)


def test_table_3a():
    printed, (x, y) = table("film_loop", "table3a"), Rolling().position(POINTS, STEP)
    assert_agrees(printed["x"], x)
    assert_agrees(printed["y"], y)


def test_tables_3b_and_3c_follow_from_the_programmes_interpolation():
    velocity, acceleration = ProgrammeA(STEP).differences(POINTS, 1)
    for name, size, vector in (("3b", "speed", velocity), ("3c", "acceleration", acceleration)):
        printed, (found, angle) = table("film_loop", f"table{name}"), polar(vector)
        assert_agrees(printed[size], found, digits=1.5)  # the programme interpolates phi too
        moving = found > 0.005  # rounding sets the angle of the others
        assert_agrees(printed["angle"][moving], angle[moving], digits=2)


def test_point_40_by_differences_and_in_truth():
    """Values from a separate SciPy calculation."""
    film, point = Rolling(), POINTS[39]
    assert film.position(point, STEP) == pytest.approx((20.3386, 0.0822), abs=5e-5)
    velocity, acceleration = film.differences(point, STEP, STEP)
    assert polar(velocity)[0] == pytest.approx(82.25, abs=0.005)
    assert polar(acceleration)[0] == pytest.approx(587275, abs=1)
    assert polar(film.motion(point, STEP)[0])[0] == pytest.approx(40.75, abs=0.005)


def test_table_4():
    printed, film, points = table("film_loop", "table4"), Rolling(), 21.8 - 0.374 * np.arange(66)
    rows, as_programmed = [], []
    for n in printed["step"].value.astype(int) - 1:
        t = n / 1200
        highest = points[film.position(points, t)[1].argmax()]
        velocity, acceleration = film.differences(highest, t, 1 / 1200)
        rows.append([*polar(velocity), *polar(acceleration)])
        as_programmed.append(polar(ProgrammeA(1 / 1200).differences(highest, n)[1])[0])
    speed, heading, acceleration, direction = np.transpose(rows)
    assert_agrees(printed["speed"], speed)
    assert_agrees(printed["speed_angle"], heading)
    assert_agrees(printed["acceleration_angle"], direction, digits=1.5)
    # The interpolated K is 0.06 % low at the first step, and a second difference doubles that.
    assert_agrees(printed["acceleration"], acceleration, rtol=2e-3)
    assert_agrees(printed["acceleration"], np.array(as_programmed), rtol=1e-5)


@pytest.mark.parametrize("t", [1e-5, 1e-3, 0.04])
def test_the_top_moves_with_the_gap_less_the_film_that_runs_through_it(t):
    film = Rolling()
    loop, top = film.loop(t), film.top(t)
    assert film.position(top, t) == pytest.approx((21.8 - film.speed * t - 1.5, loop.height))
    rise = (film.loop(1.0001 * t).height - film.loop(0.9999 * t).height) / (0.0002 * t)
    assert film.motion(top, t)[0] == pytest.approx((-film.feed / 2, rise), rel=1e-7)


def test_the_true_acceleration_is_the_limit_of_differences_and_jumps_at_the_ends():
    film, t = Rolling(), 0.02
    loop = film.loop(t)
    points = film.top(t) + loop.length * np.linspace(-0.45, 0.45, 9)
    expected = film.differences(points, t, 1e-6)[1]  # its truncation is about 1e-7
    np.testing.assert_allclose(film.motion(points, t)[1], expected, atol=1e-6 * abs(expected).max())
    # Film enters the leading end at the gap's speed and meets its curvature at once.
    outside, inside = film.top(t) - loop.length / 2 + np.array([-1e-9, 1e-9])
    assert film.motion(outside, t)[1] == pytest.approx((0, 0))
    assert film.motion(inside, t)[1][1] == pytest.approx(film.speed**2 * loop.end_moment, rel=1e-7)


def test_a_passing_loop_advances_the_film_by_its_excess():
    film = Rolling()
    x, y = film.path(12.0, [0, 1 / 24])
    assert (*x, *y) == pytest.approx((12, 12 - 67.5 / 24, 0, 0))
    with pytest.raises(ModelError, match="after 0"):
        film.motion(12.0, 0)
