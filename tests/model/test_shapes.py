"""Declaring shapes and surfaces."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import physfw as pf
from physfw.model.surfaces import surfaces
from physfw.shapes import Box, Capsule, Disc, Plane, Profile, Sphere
from physfw.terms import Component, Output, frozen


@frozen
class Probe(Component):
    """The height of the centre of b's shape."""

    connects = ("surface",)

    def terms(self, a, b):
        yield Output("height", b.place(b.shape.center)[1], "m")


def test_shapes_take_units_and_parameters_and_survive_include():
    inner = pf.Model()
    r = inner.parameter("r", "5 cm")
    wheel = inner.add(pf.Body("wheel", 1, 1, (0, 0), spin=1, shapes=Box((0, 0), ("2 cm", r))))
    floor = inner.ground.surface(Plane((0, "-1 m"), (0, 1)))
    inner.add(Probe("probe"), floor, wheel.surface(Sphere((r, 0), "1 cm")))
    m = pf.Model()
    m.include("part", inner)
    result = pf.simulate(m, 1, parameters={"part.r": "20 cm"})
    assert result["part.probe.height"][-1] == pytest.approx(0.2 * np.sin(1), abs=1e-8)
    box, plane, sphere = surfaces(m.declaration())
    assert [s.frame.name for s in (box, plane, sphere)] == ["part.wheel", "ground", "part.wheel"]
    assert box.shape.size == (0.02, m["part.r"])


def test_a_box_takes_a_scipy_rotation():
    m = pf.Model()
    box = Box((0, 0, 0), (1, 2, 3), Rotation.from_euler("z", 90, degrees=True))
    m.add(pf.Particle("p", 1, (0, 0, 0), shapes=[box]))
    axes = np.array(surfaces(m.declaration())[0].shape.axes, float)
    assert axes == pytest.approx(np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]))


@pytest.mark.parametrize(
    ("shape", "fault"),
    [
        (Sphere((0, 0), -1), "Sphere.radius' is negative"),
        (Sphere((0, 0), "1 kg"), "Sphere.radius' cannot be"),
        (Sphere((0, 0), pf.t), "use parameters only"),
        (Sphere(0, 1), "2- or 3-vector"),
        (Plane((0, 0), (0, 0)), "'normal' of its Plane is zero"),
        (Plane((0, 0), (0, 0, 1)), "differ in length"),
        (Disc((0, 0), 1, (0, 1, 0)), "a planar one is a circle"),
        (Capsule((0, 0), (0, 0), 1), "use a Sphere"),
        (Box((0, 0), (1, 0)), "Box.size' is not positive"),
        (Box((0, 0, 0), (1, 1, 1), 0.3), "3 x 3 matrix"),
        (Box((0, 0, 0), (1, 1, 1), 2 * np.eye(3)), "not orthonormal"),
        (Profile([(0, 0), (1, 1)]), "three or more 2-vectors"),
        ("sphere", "give a shape of pf.shapes"),
    ],
)
def test_a_faulty_shape_is_refused_by_name(shape, fault):
    m = pf.Model()
    m.add(pf.Body("drawn", 1, 1, (0, 0), shapes=[shape]))
    with pytest.raises(pf.ModelError, match=f"Body 'drawn'.*{fault}"):
        m.compile()
    m = pf.Model()
    ball = m.add(pf.Particle("ball", 1, (0, 0)))
    m.add(Probe("probe"), m.ground.surface(shape), ball.surface(Sphere((0, 0), 1)))
    with pytest.raises(pf.ModelError, match=f"Probe 'probe'.*{fault}"):
        m.compile()
