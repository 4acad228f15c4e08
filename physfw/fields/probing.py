"""The flux density at any point. scikit-fem cannot find points in curved triangles."""

import numpy as np
from scipy.spatial import KDTree

from physfw.errors import ModelError
from physfw.fields.equations import Equations
from physfw.fields.shapes import Array, cross


def flux_density(equations: Equations, potential: Array, points: Array) -> Array:
    """B [point, xy]."""
    boundary = equations.mesh.boundary
    inside = boundary._contains(points)
    inside |= boundary._distance(points) <= 1e-9 * np.ptp(equations.nodes, axis=0).max()
    B = np.empty_like(points)
    if equations.exterior:
        B[~inside] = equations.exterior.flux_density(potential, points[~inside])
    elif not inside.all():
        x, y = points[~inside][0]
        raise ModelError(f"The point ({x:g}, {y:g}) m is outside the boundary; enlarge that.")
    B[inside] = in_elements(equations, potential, points[inside], _find(equations, points[inside]))
    return B


def _barycentric(corners: Array, points: Array) -> Array:
    spokes = corners - points[..., None, :]
    areas = cross(np.roll(spokes, -1, axis=-2), np.roll(spokes, -2, axis=-2))
    return areas / areas.sum(axis=-1, keepdims=True)


def _find(equations: Equations, points: Array) -> Array:
    """The element that holds each point."""
    area = np.full(len(points), -1)
    for i, (_, shape) in enumerate(equations.layout._areas()):
        area[shape._contains(points)] = i
    corners = equations.nodes[equations.mesh.triangles.t.T]
    tree = KDTree(corners.mean(axis=1))
    elements = np.zeros(len(points), int)
    lost = np.arange(len(points))
    for count in (8, 200):
        near = tree.query(points[lost], k=min(count, len(corners)))[1]
        depth = _barycentric(corners[near], points[lost, None]).min(axis=2)
        # Between a chord and its arc, a point lies in the straight triangle of the wrong material.
        depth -= 0.5 * (equations.mesh.area[near] != area[lost, None])
        elements[lost] = near[np.arange(len(lost)), depth.argmax(axis=1)]
        lost = lost[depth.max(axis=1) < -1e-9]
    return elements


def in_elements(equations: Equations, potential: Array, points: Array, elements: Array) -> Array:
    """B at points whose elements are known."""
    dofs = equations.basis.element_dofs[:, elements]
    nodes = equations.nodes[dofs]
    local = _barycentric(nodes[:3].transpose(1, 0, 2), points)[:, 1:]
    for _ in range(4):  # Newton's method on a map that is nearly affine
        functions = [equations.basis.elem.lbasis(local.T, i) for i in range(6)]
        values, slopes = map(np.array, zip(*functions, strict=True))
        inverse = np.linalg.inv(np.einsum("kpi,kjp->pij", nodes, slopes))
        miss = points - np.einsum("kp,kpi->pi", values, nodes)
        local = local + np.einsum("pji,pi->pj", inverse, miss)
    dx, dy = np.einsum("kp,kjp,pji->ip", potential[dofs], slopes, inverse)
    return np.column_stack([dy, -dx])
