"""View factors against closed forms, crossed strings and traced rays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import physfw as pf

BOX = np.array([(1.0, -1.0), (1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0)])


def ring(count, radius=1.0, centre=(0, 0)):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.c_[np.cos(angles), np.sin(angles)] + centre


@st.composite
def outlines(draw, least, most):
    """An outline whose corners lie between two radii, and that holds a third of the smaller."""
    count = draw(st.integers(4, 9))
    numbers = st.lists(st.floats(0, 1), min_size=count, max_size=count)
    angles = 2 * np.pi * (np.arange(count) + 0.5 * np.array(draw(numbers))) / count
    radii = least + (most - least) * np.array(draw(numbers))
    return (radii * [np.cos(angles), np.sin(angles)]).T[:: draw(st.sampled_from([1, -1]))]


def test_rectangle_and_triangle():
    areas, F = pf.view_factors([(0, 0), (4, 0), (4, "300 cm"), (0, 3), (0, 0)], depth="2 m")
    assert areas == pytest.approx([8, 6, 8, 6])
    assert F[0] == pytest.approx([0, 0.25, 0.5, 0.25], abs=1e-14)
    F = pf.view_factors([(0, 0), (4, 0), (0, 3)]).factors
    assert F[0] == pytest.approx([0, (4 + 5 - 3) / 8, (4 + 3 - 5) / 8], abs=1e-14)


def test_concentric_cylinders():
    found = pf.view_factors(ring(40, 2.5), ring(40)).merged(range(40), range(40, 80))
    assert found.factors == pytest.approx(np.array([[0.6, 0.4], [1, 0]]), abs=1e-13)


def test_a_body_shadows_opposite_walls():
    """Strings pass on either side of the body, and bend at its corners."""
    F = pf.view_factors(2 * BOX, BOX).factors
    crossed, uncrossed = 2 * (10**0.5 + 2**0.5), 4 + (2 + 2 * 2**0.5)
    assert F[0, 2] == pytest.approx(2 * (crossed - uncrossed) / (2 * 4))


def test_shadows_of_two_bodies_in_a_concave_room_against_rays():
    shapes = [
        np.array([(0, 0), (5, 0), (5, 2), (2, 2.5), (2, 5), (0, 5)]),
        ring(3, 0.6, (1.2, 1.2)),
        ring(4, 0.4, (3.5, 1)),
    ]
    F = pf.view_factors(*shapes).factors
    corners = [shape @ [1, 1j] for shape in shapes]
    starts = np.concatenate(corners)
    sides = np.concatenate([np.roll(c, -1) - c for c in corners])
    n = 46368  # a Fibonacci lattice over place and the sine of the direction
    place, sine = (np.arange(n) + 0.5) / n, 2 * ((np.arange(n) * 28657 % n) + 0.5) / n - 1
    for i, (start, side) in enumerate(zip(starts, sides, strict=True)):
        rays = (1j if i < 6 else -1j) * side * np.exp(1j * np.arcsin(sine))
        p = (starts[:, None] - (start + place * side)) / rays
        q = p + sides[:, None] / rays
        reach = p.real + p.imag / (p.imag - q.imag) * (q.real - p.real)
        hit = np.where((p.imag * q.imag < 0) & (reach > 1e-9), reach, np.inf).argmin(axis=0)
        assert F[i] == pytest.approx(np.bincount(hit, minlength=len(F)) / n, abs=5e-4)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(outlines(3.0, 6.0), st.lists(outlines(0.2, 1.0), max_size=1), st.floats(-7, 7))
def test_factors_sum_to_one_are_reciprocal_and_turn_with_the_room(room, bodies, angle):
    areas, F = pf.view_factors(room, *bodies)
    assert F.min() >= 0
    assert F.sum(axis=1) == pytest.approx(1, abs=1e-11)
    assert areas[:, None] * F == pytest.approx((areas[:, None] * F).T, abs=1e-12)
    turn = np.array([(np.cos(angle), np.sin(angle)), (-np.sin(angle), np.cos(angle))])
    moved = pf.view_factors(*(1e-3 * shape @ turn + (2, -1) for shape in (room, *bodies)))
    assert moved.factors == pytest.approx(F, abs=1e-9)


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([[(0, 0), (1, 0)]], "three or more"),
        ([[(0, 0), (1, 0), (0, np.nan)]], "finite"),
        ([[(0, 0), (1, 0), (0, "1 kg")]], "must list corners"),
        ([[(0, 0), (1, 0), (1, 0), (0, 1)]], "repeats"),
        ([[(0, 0), (1, 0), (2, 0)]], "touches or crosses itself"),
        ([BOX[[0, 2, 1, 3]]], "crosses itself"),
        ([BOX, 0.5 * BOX + 0.7], "crosses body 1"),
        ([BOX, 2 * BOX], "inside the enclosure"),
        ([3 * BOX, 2 * BOX, BOX], "body 2 must lie"),
    ],
)
def test_bad_outlines(shapes, message):
    with pytest.raises(pf.ModelError, match=message):
        pf.view_factors(*shapes)


def test_groups_must_cover_the_surfaces():
    with pytest.raises(pf.ModelError, match="exactly one group"):
        pf.view_factors(BOX).merged(0, [1, 2])
