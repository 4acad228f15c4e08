"""Meshing of awkward layouts, and the errors for wrong ones."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from physfw.errors import ModelError
from physfw.fields import (
    Air,
    Circle,
    Layout,
    PermanentMagnet,
    Polygon,
    Rectangle,
    Steel,
    Winding,
    force_map,
    solve_field,
)

MU0 = 4e-7 * np.pi
SQUARE, DISC = Rectangle((0, 0), 2, 2), Circle((0, 0), 1)


def steel(name, shape):
    return Steel(name, shape, relative_permeability=100)


def solve(*regions, **options):
    return solve_field(Layout(regions, **options), refinement=0.5)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(0.1, 1), min_size=3, max_size=9), st.floats(0, 6), st.integers(-5, 1))
def test_the_demagnetising_factors_of_any_polygon_add_up_to_one(radii, turn, exponent):
    z = 10.0**exponent * np.array(radii) * np.exp(2j * np.pi * np.arange(len(radii)) / len(radii))
    area = (z.conj() * np.roll(z, -1)).imag.sum() / 2
    shape = Polygon(zip(z.real, z.imag, strict=True))
    layouts = [Layout([PermanentMagnet("m", shape, remanence=1, angle=a)]) for a in (0, np.pi / 2)]
    energy = sum(solve_field(layout.moved("m", angle=turn)).energy for layout in layouts)
    assert energy == pytest.approx(area / (2 * MU0), rel=0.01)


@pytest.mark.parametrize(
    ("whole", "pieces"),
    [
        (DISC, [Circle((0, 0), 1, holes=[Circle((0.2, 0), 0.5)]), Circle((0.2, 0), 0.5)]),
        (
            SQUARE,
            [
                Rectangle((0, -0.5), 2, 1),
                Rectangle((-0.7, 0.5), 0.6, 1),
                Polygon([(-0.4, 0), (1, 0), (1, 1)]),
                Polygon([(-0.4, 0), (-0.4, 1), (1, 1), (-0.4, 0)]),
            ],
        ),
    ],
)
def test_regions_that_share_edges_act_as_one(whole, pieces):
    magnets = [PermanentMagnet(f"m{i}", piece, remanence=1) for i, piece in enumerate(pieces)]
    expected = solve(PermanentMagnet("m", whole, remanence=1)).energy
    assert solve(*magnets).energy == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (SQUARE, SQUARE),
        (DISC, DISC),
        (SQUARE, Rectangle((1, 1), 2, 2)),
        (SQUARE, Rectangle((1.999, 0), 2, 2)),
        (SQUARE, Circle((0, 0), 0.2)),
        (SQUARE, Circle((1, 0), 0.2)),
        (DISC, Circle((1.5, 0), 1)),
        (DISC, Circle((2, 0), 1)),
        (DISC, Rectangle((0, 0), 0.2, 0.2)),
    ],
)
def test_overlapping_regions_are_named(first, second):
    with pytest.raises(ModelError, match=r"Regions '[ab]' and '[ab]' overlap"):
        solve(steel("a", first), steel("b", second))


@pytest.mark.parametrize(
    "shape",
    [
        Circle((0, 0), 0),
        Rectangle((0, 0), 1, 0),
        Rectangle((0, 0), -1, 1),
        Polygon([]),
        Polygon([(0, 0), (1, 1), (2, 2)]),
        Rectangle((0, 0), 2, 2, holes=[SQUARE]),
        Circle((0, 0), 1, holes=[Circle((0, 0), 2)]),
    ],
)
def test_empty_regions_are_named(shape):
    with pytest.raises(ModelError, match="'a' is empty"):
        solve(steel("a", shape))


def pair_of_parts(x=3, **options):
    return Layout([steel("a", SQUARE), Winding("w", Rectangle((x, 0), 2, 2), current=1)], **options)


def field(**options):
    return solve_field(pair_of_parts(**options), refinement=0.5)


FAULTS = {
    "outlines of 'a' cross": lambda: solve(steel("a", Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]))),
    "keep its holes inside": lambda: solve(steel("a", Circle((5, 0), 1, holes=[DISC]))),
    "sides of a winding apart": lambda: solve(Winding("w", DISC, DISC)),
    "'w' is not inside the boundary": lambda: field(boundary=Rectangle((0, 0), 3, 3)),
    "'[aw]' have edges only 1e-06 m apart": lambda: field(x=2.000001),
    "raise mesh_size": lambda: solve(Air("a", SQUARE, mesh_size=1e-3)),
    "Two regions are named 'a'": lambda: Layout([steel("a", DISC), steel("a", SQUARE)]),
    "Give a layout a list": lambda: Layout([]),
    "first argument is its name": lambda: Air(DISC, "a"),
    "remanence of 'm'.*dimension": lambda: PermanentMagnet("m", DISC, remanence="1 A"),
    "current of 'w' is nan": lambda: Winding("w", DISC, current=np.nan),
    "'a' either a relative_permeability or": lambda: Steel("a", DISC),
    "bh_curve of 'a' must rise": lambda: Steel("a", DISC, bh_curve=[(1, 100), (0.9, 200)]),
    r"each point as \(B, H\)": lambda: Steel("a", DISC, bh_curve=[(100, 1), (1000, 1.5)]),
    "no region 'A'. Did you mean 'a'": lambda: field().force("A"),
    "no winding 'a'": lambda: solve_field(pair_of_parts(), currents={"a": 1}),
    "no method 'lorentz'": lambda: field().force("a", method="lorentz"),
    "force on 'a' needs air all round, but it touches 'w'": lambda: field(x=2).force("a"),
    "energy is unbounded.*'w' never returns": lambda: field().energy,
    "linkage is unbounded.*'w' never returns": lambda: field().flux_linkage("w"),
    "outside the boundary": lambda: field(boundary=Circle((0, 0), 9)).flux_density((10, 0)),
    r"give \(x, y\)": lambda: field().flux_density((1, 2, 3)),
    "either along": lambda: force_map(pair_of_parts(), "a", [0]),
    "At position 2 m: Regions": lambda: force_map(pair_of_parts(), "a", [2], along=(1, 0)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_explained(message):
    with pytest.raises(ModelError, match=message):
        FAULTS[message]()


def test_importing_fields_loads_no_heavy_library():
    code = "import sys, physfw.fields; sys.exit(bool({'skfem', 'matplotlib'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
