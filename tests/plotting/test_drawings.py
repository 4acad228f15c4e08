"""Plots, animations and graphs show what the model does, and names stay plain text."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.distance import pdist

import physfw as pf
from physfw.plotting.graph import draw_graph
from physfw.plotting.scenes import WIDER
from physfw.plotting.sketch import scenes

ODD = "_$\\nonsense{$<script>"
T = np.linspace(0, 1, 5)


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def model():
    m = pf.Model(ODD, plot=[f"{ODD}.x", "spring.force"])
    mass = m.add(pf.Mass(ODD, 1, x0=0.1))
    m.add(pf.Spring("spring", 4), mass)
    m.add(pf.Stop("stop", lower=-0.2), mass)
    m.add(pf.Inertia("wheel", 1, speed0=2))
    return m


@pytest.fixture(scope="module")
def result(model):
    return pf.simulate(model, 1.0)


def strokes(scene):
    return {(stroke.style, stroke.owner): stroke.points for stroke in scene.strokes}


def test_the_default_plot(result, tmp_path):
    top, bottom = result.plot(path=tmp_path / "a.png").axes
    assert [top.get_ylabel(), bottom.get_ylabel()] == [f"{ODD}.x [m]", "spring.force [N]"]
    assert bottom.get_xlabel() == "t [s]" and not plt.get_fignums()
    t, force = bottom.lines[0].get_data()
    np.testing.assert_allclose(force, 0.4 * np.cos(2 * t), atol=1e-8)
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


def test_units_lists_expressions_and_phase_plots(model, result, tmp_path):
    x, names = f"{ODD}.x", [f"{ODD}.v", "spring.v", "wheel.speed"]
    figure = result.plot(names, model[ODD].x ** 2, tmp_path / "a.svg", against=x, units={x: "mm"})
    speeds, _, square = figure.axes
    assert [text.get_text() for text in speeds.get_legend().get_texts()] == names[:2]
    assert square.get_xlabel() == f"{x} [mm]"
    millimetres, values = square.lines[0].get_data()
    np.testing.assert_allclose(values, (millimetres / 1000) ** 2)
    assert "<script>" not in (tmp_path / "a.svg").read_text().replace(f"<!-- {ODD}", "")
    with pytest.raises(pf.ModelError, match=r"Did you mean 'spring\.force'"):
        result.plot("spring.forse")


def test_units_may_be_given_for_symbols_and_expressions(model, result):
    x = model[ODD].x
    figure = result.plot(x, 2 * x, units={x: "mm", 2 * x: "cm"})
    assert [ax.lines[0].get_ydata()[0] for ax in figure.axes] == pytest.approx([100, 20])
    with pytest.raises(pf.ModelError, match=r"In units: .* Did you mean 'spring\.force'"):
        result.plot("spring.force", units={"spring.forse": "kN"})


@pytest.mark.parametrize("space", [False, True])
def test_the_camera_follows_a_body(space, tmp_path):
    def at(x, y):
        return (x, y, 0)[: 2 + space]

    m, skin = pf.Model(gravity=at(0, -10)), pf.shapes.Sphere(at(0, 0.1), 0.1)
    ball = m.add(pf.Body("ball", 1, shapes=skin, velocity=at(50, 0)))
    floor = m.ground.surface(pf.shapes.Plane(at(0, 0), at(0, 1)))
    m.add(pf.SurfaceContact("touch"), floor, ball.surface(skin))
    m.add(pf.Particle("left behind", 1, at(-0.2, 0.1)))
    result = pf.simulate(m, 1.0)
    (scene,) = scenes(result.at(T), "ball")
    view = np.array([[0, 0.1]]) + WIDER * np.array([[-0.1], [0.1]])
    np.testing.assert_allclose(np.array(scene.bounds())[:, :2], view, atol=1e-3)
    patch = scene.solids[0].extremes() if space else strokes(scene)["plane", "ground"]
    np.testing.assert_allclose(
        patch[..., 0].max(axis=1) + patch[..., 0].min(axis=1), 100 * T, atol=1e-3
    )
    film = result.animate(tmp_path / "a.gif", frames=2, follow=ball)
    assert np.mean(film.figure.axes[0].get_xlim()) == pytest.approx(50, abs=1e-3)
    with pytest.raises(pf.ModelError, match="Did you mean 'ball'"):
        result.animate(follow="bal")


def test_lines_and_shafts(result):
    rows, dials = map(strokes, scenes(result.at(T)))
    np.testing.assert_allclose(rows["block", ""][:, 0, 0], 0.1 * np.cos(2 * T), atol=1e-8)
    np.testing.assert_allclose(rows["spring", "spring"][:, -1], rows["block", ""][:, 0])
    np.testing.assert_allclose(rows["wall", "stop"][..., 0], -0.2)
    hand = dials["rod", "wheel.angle"][:, 1, :2]
    np.testing.assert_allclose(hand, np.c_[np.cos(2 * T), np.sin(2 * T)], atol=1e-8)


@pytest.mark.parametrize("space", [False, True])
def test_a_whirling_arm(space, tmp_path):
    def at(x):
        return (x, 0, 0)[: 2 + space]

    m = pf.Model(gravity=(0, 0, -9.81) if space else None)
    arm = m.add(pf.Body("arm", 1, (1, 1, 1) if space else 1, at(1)))
    hub = m.add(pf.Revolute("hub", at=at(0)), arm)
    m.add(pf.Motion("drive", 3 * pf.t), hub)
    bead = m.add(pf.Particle("bead", 1, at(2)))
    m.add(pf.Prismatic("slide", at=at(2)), arm, bead)
    m.add(pf.Rod("tie"), arm, bead)
    result = pf.simulate(m, 1.0)
    (scene,) = scenes(result.at(T))
    found, out = strokes(scene), np.c_[np.cos(3 * T), np.sin(3 * T), 0 * T]
    assert scene.kind == ("space" if space else "plane")
    np.testing.assert_allclose(found["particle", "bead"][:, 0], 2 * out, atol=1e-7)
    np.testing.assert_allclose(found["rod", "tie"], np.stack([out, 2 * out], 1), atol=1e-7)
    np.testing.assert_allclose(np.cross(found["guide", "slide"], out[:, None]), 0, atol=1e-7)
    outline = scene.solids[0].extremes() if space else found["plate", "arm"]
    np.testing.assert_allclose(pdist(outline[-1]), pdist(outline[0]), atol=1e-7)
    result.animate(tmp_path / "a.gif", frames=3)
    film = Image.open(tmp_path / "a.gif")
    first = np.array(film.convert("L"))
    film.seek(2)
    assert film.n_frames == 3 and (np.array(film.convert("L")) != first)[40:].sum() > 300


def test_a_part_of_several_frames_is_a_line():
    m = pf.Model(gravity=(0, -10))
    m.add(pf.ElasticBeam("beam", (0, 0), (1, 0), 1, 100, 1, elements=2))
    line = strokes(scenes(pf.simulate(m, 1.0).at(T))[0])["beam", "beam"]
    np.testing.assert_allclose(line[-1], [[0, -5, 0], [0.5, -5, 0], [1, -5, 0]], atol=1e-6)


def test_the_page_stands_alone(result, tmp_path):
    film = result.animate(tmp_path / "a.html", frames=2, end="500 ms")
    page = (tmp_path / "a.html").read_text()
    assert page.count("<script>") == 1 and "&lt;script&gt;" in page and "://" not in page
    film.save(tmp_path / "a.gif", writer="pillow")
    assert Image.open(tmp_path / "a.gif").n_frames == 2
    with pytest.raises(pf.ModelError, match=r"\.gif or \.html"):
        result.animate(tmp_path / "a.mp4")


def test_the_graph(model, tmp_path):
    (ax,) = draw_graph(model, tmp_path / "graph.png").axes
    places = {text.get_text().split("\n")[0]: text.get_position() for text in ax.texts}
    assert set(places) == {"ground", ODD, "spring", "stop", "wheel"}
    assert pdist(list(places.values())).min() > 0.8
    drawn = {frozenset(map(tuple, line.get_xydata())) for line in ax.lines}
    edges = [(a, b) for a in ("ground", ODD) for b in ("spring", "stop")]
    assert drawn == {frozenset([places[a], places[b]]) for a, b in edges}


def test_names_stay_plain_in_charts_and_flux_plots(tmp_path):
    name, m = r"_$\nonsense$", pf.Model()
    m.add(pf.Spring("spring", m.parameter(name, 1)), m.add(pf.Mass("mass", 1)))
    figure = pf.stability_chart(m, 1.0, {name: [1, 2]}).plot(tmp_path / "chart.png")
    assert figure.axes[0].get_xlabel().startswith(name)
    magnet = pf.fields.PermanentMagnet(name, pf.fields.Circle((0, 0), 0.01), remanence=1)
    ax = pf.fields.solve_field(pf.fields.Layout([magnet]), refinement=0.3).plot(tmp_path / "f.png")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [name]


def test_an_expression_is_plotted_with_its_unit(model, result):
    mass = model[ODD]
    first, second = result.plot(mass.x * mass.v, mass.x + mass.v).axes
    assert first.get_ylabel().endswith("[m^2 s^-1]") and "[" not in second.get_ylabel()


def test_the_graph_leads_heat_to_its_node():
    m = pf.Model()
    oil = m.add(pf.HeatCapacity("oil", 1))
    m.add(pf.Damper("damper", 1, heat_to=oil), m.add(pf.Mass("mass", 1)))
    (ax,) = draw_graph(m).axes
    places = {text.get_position(): text.get_text().split("\n")[0] for text in ax.texts}
    (dotted,) = (line for line in ax.lines if line.get_linestyle() == ":")
    assert {places[tuple(end)] for end in dotted.get_xydata()} == {"damper", "oil"}
