"""Meshes and visuals are converted, checked and moved as other shapes are."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import physfw as pf
from physfw.model.surfaces import surfaces
from physfw.shapes import Mesh, Visual


def converted(shape):
    m = pf.Model()
    m.add(pf.Body("body", 1, (1, 1, 1), (0, 0, 0), shapes=shape))
    (surface,) = surfaces(m.compile().dae.declaration)
    return surface.shape


def test_a_mesh_moves_with_its_visual():
    own, turn = Rotation.from_rotvec([0.3, 0, 0.4]), Rotation.from_rotvec([0, 1, 0])
    visual = converted(Visual(Mesh(Path("a.stl"), ("2 cm", 0, 0), own), np.array([1, 0, 0])))

    def direction(vector):
        return tuple(turn.apply(np.array(vector, float)))

    moved = visual.moved(lambda point: tuple(np.add(direction(point), 1)), direction)
    (mesh,) = moved.shapes
    assert (mesh.path, moved.color) == ("a.stl", (1, 0, 0))
    np.testing.assert_allclose(mesh.position, 1 + turn.apply([0.02, 0, 0]))
    np.testing.assert_allclose(mesh.rotation, (turn * own).as_matrix(), atol=1e-15)


@pytest.mark.parametrize("wrong", [{"position": (0, 0)}, {"rotation": 1}, {"scale": (1, 2)}])
def test_a_mesh_is_spatial(wrong):
    with pytest.raises(pf.ModelError, match=r"'body'.*a Mesh is spatial"):
        converted(Visual(Mesh("a.stl", **wrong)))
