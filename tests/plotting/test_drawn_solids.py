"""Animations draw shapes and meshes where they are."""

import sys

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import physfw as pf
from physfw.plotting.sketch import scenes
from physfw.plotting.solids import coarsened, placed
from physfw.shapes import Box, Capsule, Disc, Mesh, Plane, Profile, Sphere, Visual

T = np.linspace(0, 1, 3)
CENTRE, VELOCITY, SPIN = np.array([[1, 2, 3], [0.5, 0, -1], [1, -2, 0.5]])
TURN = Rotation.from_rotvec([0.3, -0.5, 0.2])
CORNERS = np.array([[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]], float)
FACES = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]


def tumbling(*shapes):
    m = pf.Model()
    m.add(pf.Body("body", 1, (1, 1, 1), CENTRE, velocity=VELOCITY, spin=SPIN, shapes=shapes))
    return pf.simulate(m, 1.0)


def solids(*shapes):
    return scenes(tumbling(*shapes).at(T))[0].solids


def declared(found):
    """The corners of all faces at the end of the tumble, taken back by its closed form."""
    corners = np.concatenate([placed(s.vertices, s.poses[-1])[s.faces] for s in found])
    moved = corners.reshape(-1, 3) - CENTRE - VELOCITY
    return (CENTRE + Rotation.from_rotvec(-SPIN).apply(moved)).reshape(-1, 3, 3)


@pytest.fixture
def tetrahedron():
    return pytest.importorskip("trimesh").Trimesh(CORNERS, FACES)


@pytest.mark.parametrize(
    ("shape", "volume", "centroid", "reach"),
    [
        (Sphere((1, 0, 0), "50 cm"), np.pi / 6, (1, 0, 0), 0.5),
        (Disc((0, 1, 0), 2, (2, 2, 2), 0.5), 2 * np.pi, (0, 1, 0), 0.25),
        (Capsule((0, 0, 0), (1, 1, 1), 1), (3**0.5 + 4 / 3) * np.pi, (0.5,) * 3, 1 + 3**0.5 / 2),
        (
            Box((0, 0, 1), (1, 2, 3), TURN),
            6,
            (0, 0, 1),
            abs(TURN.inv().apply([1] * 3)) @ [1, 2, 3] / 12**0.5,
        ),
    ],
)
def test_a_shape_is_closed_and_moves_with_its_body(shape, volume, centroid, reach):
    corners = declared(solids(shape)) - centroid
    cones = np.linalg.det(corners) / 6
    assert cones.sum() == pytest.approx(volume, rel=0.011)  # 40 sides lose 1.03 % of a sphere
    np.testing.assert_allclose(cones @ corners.sum(axis=1), 0, atol=1e-6)
    assert (corners @ np.ones(3) / 3**0.5).max() == pytest.approx(reach, rel=0.007)


def test_planar_shapes_are_outlines_and_a_floor_lies_under_the_whole_motion(tmp_path):
    m = pf.Model()
    size = m.parameter("size", "1 m")
    block = m.add(pf.Body("block", 1, 1, (0, 5), velocity=(10, 0), spin=2))
    floor = m.ground.surface(Plane((7, 0.7), (-0.1, 1)))
    m.add(pf.SurfaceContact("touch"), floor, block.surface(Box((0, 5), (size, 0.5), 0.3)))
    result = pf.simulate(m, 1.0, parameters={"size": 2})
    slab, outline = scenes(result.at(T))[0].strokes
    corners = Rotation.from_rotvec([0, 0, -2.3]).apply(outline.points[-1] - [10, 5, 0])
    np.testing.assert_allclose(abs(corners) - [1, 0.25, 0], 0, atol=1e-7)
    assert ConvexHull(corners[:, :2]).volume == pytest.approx(1)
    x, y, _ = slab.points[0].T
    assert (y - 0.1 * x).max() == pytest.approx(0, abs=1e-12) and x.min() < -1 and x.max() > 11
    result.animate(tmp_path / "a.gif", frames=2)


def test_a_profile_is_smooth():
    m, angles = pf.Model(), np.arange(12) * np.pi / 6
    r = m.parameter("r", 2)
    points = [(1 + r * np.cos(angle), r * np.sin(angle)) for angle in angles]
    m.add(pf.Body("cam", 1, 1, (1, 0), velocity=(0, 3), shapes=Profile(points)))
    (cam,) = scenes(pf.simulate(m, 1.0).at(T))[0].strokes
    assert cam.style == "shape" and cam.points.shape[1] > 90
    # The polygon through the points would be 3 % short.
    np.testing.assert_allclose(np.linalg.norm(cam.points[-1] - [1, 3, 0], axis=1), 2, rtol=1e-4)


def test_shapes_without_thickness_are_marks_and_lines():
    (scene,) = scenes(tumbling(Sphere(CENTRE, 0), Capsule((0, 0, 0), (2, 4, 6), 0)).at(T))
    point, line = (stroke.points[-1] for stroke in scene.strokes)
    np.testing.assert_allclose([point[0], line.mean(axis=0)], [CENTRE + VELOCITY] * 2, atol=1e-7)


@pytest.mark.parametrize("kind", ["stl", "STL", "obj", "ply", "glb", "dae"])
def test_a_mesh_is_scaled_then_turned_then_placed(kind, tetrahedron, tmp_path):
    tetrahedron.export(path := tmp_path / f"a part.{kind}", kind.lower())
    found = declared(solids(Mesh(path, (0, 0, "2 m"), TURN, scale=(1, -2, 0.5))))
    expected = TURN.apply(CORNERS * [1, -2, 0.5]) + np.array([0, 0, 2])
    np.testing.assert_allclose(found, expected[FACES], atol=1e-7)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_text_mesh_with_its_material_in_any_encoding(encoding, tmp_path):
    pytest.importorskip("trimesh")
    (tmp_path / "a.mtl").write_text("newmtl red\nKd 1 0 0\n")
    text = "v 0 0 0\rv 1 0 0\rv 0 2 0\rv 0 0 3\r# Gehäuse\rmtllib a.mtl\rusemtl red\rf 1 2 3\r"
    (tmp_path / "a.obj").write_bytes(text.encode(encoding))
    found = solids(Mesh(tmp_path / "a.obj"))
    np.testing.assert_allclose(declared(found), [CORNERS[:3]], atol=1e-7)
    assert found[0].color == (1, 0, 0, 1)


def test_collada_states_its_unit(tetrahedron, tmp_path):
    text = tetrahedron.export(file_type="dae").decode()
    (path := tmp_path / "a.dae").write_text(
        text.replace("<up_axis>", '<unit name="inch" meter="0.0254"/><up_axis>')
    )
    np.testing.assert_allclose(declared(solids(Mesh(path))), 0.0254 * CORNERS[FACES], atol=1e-7)


def test_visuals_hide_other_shapes_and_their_colour_wins(tetrahedron, tmp_path):
    tetrahedron.visual.vertex_colors = [0, 255, 0, 255]
    tetrahedron.export(path := tmp_path / "a.ply")
    own, given = solids(Sphere(CENTRE, 1), Visual(Mesh(path)), Visual(Mesh(path), "red"))
    assert (own.color, given.color) == ((0, 1, 0, 1), (1, 0, 0, 1))
    with pytest.raises(pf.ModelError, match=r"'body'.*'color'.*'rouge'"):
        solids(Visual(Mesh(path), "rouge"))


def test_unreadable_meshes_are_reported_once_and_other_shapes_stand_in(tetrahedron, tmp_path):
    files = {"cut.stl": tetrahedron.export(file_type="stl")[:100], "empty.obj": b""}
    files |= {"text.dae": b"<robot", "part.step": b"ISO"}
    for name, contents in files.items():
        (tmp_path / name).write_bytes(contents)
    paths = [*(tmp_path / name for name in files), tmp_path, "package://a/b.stl"]
    box = Box(CENTRE, (1, 1, 1))
    result = tumbling(*(Visual(Mesh(p, scale=s)) for p in paths for s in (1, 2)), box)
    with pytest.warns(UserWarning) as caught:
        film = result.animate(tmp_path / "a.gif", frames=2)
    (warning,) = caught
    assert [str(warning.message).count(repr(str(path))) for path in paths] == [1] * 6
    assert warning.filename == __file__
    assert [solid.style for solid in film._panels[0].solids] == ["shape"]


def test_without_the_extra_a_page_has_pictures(tmp_path, monkeypatch):
    for name in "k3d", "trimesh":
        monkeypatch.setitem(sys.modules, name, None)
    (tmp_path / "a.stl").touch()
    result = tumbling(Mesh(tmp_path / "a.stl"), Sphere(CENTRE, 1))
    with pytest.warns(UserWarning, match=r"physfw\[view\]"):
        result.animate(tmp_path / "a.html", frames=2)
    page = (tmp_path / "a.html").read_text()
    assert page.count("data:image/png") == 3 and "physfw[view]" in page


@pytest.mark.parametrize("gravity", [(0, 0, -2), (0, 0, 2), (0, -2, 0), (2, 0, 0)])
def test_a_solid_falls_downward_in_a_gif(gravity, tmp_path):
    m = pf.Model(gravity=gravity)
    m.add(pf.Particle("ball", 1, CENTRE, shapes=Visual(Sphere(CENTRE, 0.2), "red")))
    pf.simulate(m, 1.0).animate(tmp_path / "a.gif", frames=2)
    film, rows = Image.open(tmp_path / "a.gif"), []
    for i in range(2):
        film.seek(i)
        red, green, _ = np.array(film.convert("RGB"), int).transpose(2, 0, 1)
        rows.append(np.nonzero(red - green > 100)[0])
    assert min(map(len, rows)) > 1000 and rows[1].min() > rows[0].max()


def test_a_coarse_mesh_keeps_its_shape():
    (fine,) = solids(Capsule((0, 0, 0), (0, 0, 50), 1))
    coarse = coarsened(fine, 8)
    assert 0 < len(coarse.faces) < len(fine.faces) / 4
    np.testing.assert_allclose(np.ptp(coarse.vertices, axis=0), [2, 2, 52], rtol=1 / 8)
