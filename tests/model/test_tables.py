"""The kinds of table, against SciPy's interpolants and closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.interpolate import CubicSpline

import physfw as pf


def values(table, points):
    return np.array([float(table(x)) for x in points])


@pytest.mark.parametrize("kind", ["linear", "cubic", "monotone", "step"])
@pytest.mark.parametrize("way", [1, -1])
def test_an_abscissa_given_twice_is_a_step(kind, way):
    m = pf.Model()
    push = pf.Table([0, 1, 1, 2][::way], [0, 0, 5, 5][::way], kind)
    m.add(pf.Force("push", push(pf.t)), m.add(pf.Mass("cart", 1)))
    assert pf.simulate(m, t_eval=[1, 2, 3])["cart.v"] == approx([0, 5, 10])


def test_steps_at_the_ends_and_held_values():
    assert values(pf.Table([0, 0, 1, 1], [7, 1, 2, 9]), [-1, 0, 0.5, 1]) == approx([7, 1, 1.5, 9])
    held = pf.Table([0, 1, 3], [4, 5, 6], "step")
    assert values(held, [-1, 0.9, 1, 2.9, 3, 4]) == approx([4, 4, 5, 5, 6, 6])


def test_a_point_given_twice_makes_no_kink():
    x = np.array([0, 1, 2, 2, 3, 4.0])
    assert values(pf.Table(x, x**3, "cubic"), [1.5, 2.5]) == approx([1.5**3, 2.5**3])


@pytest.mark.parametrize("x", [[0, 1, 1, 1, 2], [0, 2, 1, 3, 4], [1, 1, 1, 1, 1]])
def test_points_out_of_order_are_refused(x):
    with pytest.raises(pf.ModelError, match="x does not increase at point"):
        pf.Table(x, [0, 1, 2, 3, 4])


def test_a_periodic_spline_is_scipys():
    x, y, points = [1, 1.5, 2.7, 3, 4], [2, -1, 0.5, 3, 2], np.linspace(-7, 9, 83)
    wanted = CubicSpline(x, y, bc_type="periodic")(points)
    assert values(pf.Table(x, y, "cubic", periodic=True), points) == approx(wanted)


def test_a_periodic_table_may_have_a_step_but_must_be_closed():
    sawtooth = pf.Table(["0 mm", "2 mm", "2 mm"], ["0 N", "4 N", "0 N"], periodic=True)
    assert values(sawtooth, [-0.0005, 0.0005, 0.0035]) == approx([3, 1, 3])
    m = pf.Model()
    cart = m.add(pf.Mass("cart", 1, v0=1))
    m.add(pf.Force("ripple", sawtooth(cart.x)), cart)
    result = pf.simulate(m, 0.1)
    whole, rest = divmod(result["cart.x"][-1], 0.002)
    assert result.energy.supplied[-1] == approx(0.004 * whole + 1000 * rest**2)
    with pytest.raises(pf.ModelError, match="starts at 0 and ends at 4"):
        pf.Table([0, 2], [0, 4], periodic=True)


@given(st.lists(st.floats(-9, 9), min_size=3, max_size=7), st.booleans())
def test_a_monotone_table_stays_between_its_points(y, periodic):
    y = [round(value, 3) for value in [*y, y[0]]]
    table = pf.Table(range(len(y)), y, "monotone", periodic)
    for i, pair in enumerate(pairwise(y)):
        found = values(table, np.linspace(i, i + 1, 7))
        assert (found[0], found[-1]) == approx(pair, abs=1e-12)
        assert (np.diff(found) * np.sign(pair[1] - pair[0]) >= -1e-12).all()
        assert np.ptp(found) == approx(np.ptp(pair), abs=1e-12)


def test_a_file_gives_steps_and_periods(tmp_path):
    (path := tmp_path / "load.csv").write_text("t [s],F [N]\n0,0\n1,0\n1,5\n2,5\n2,0\n")
    assert values(pf.Table.read(path, periodic=True), [0.5, 1.5, 2.5, 3.5]) == approx([0, 5, 0, 5])
