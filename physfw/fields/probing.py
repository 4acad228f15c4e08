"""The flux density at any point. scikit-fem cannot find points in curved triangles."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from physfw.errors import ModelError
from physfw.fields.equations import Equations
from physfw.fields.shapes import Array, cross

POWERS = np.array([(i, j) for i in range(4) for j in range(4 - i)]).T  # of x and y, in a cubic
RIDGE = 1e-3  # holds down the cubic terms that the nodes of a thin region leave open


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
    B[inside] = _recovered(equations, potential, points[inside], _find(equations, points[inside]))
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


def _recovered(equations: Equations, potential: Array, points: Array, elements: Array) -> Array:
    """B at points whose elements are known, from a cubic fitted to A round each element.

    A is far more accurate at the nodes than its gradient is within one element.
    """
    if not len(points):
        return np.empty((0, 2))
    distinct, which = np.unique(elements, return_inverse=True)
    nodes, present = _patches(equations, distinct)
    corners = equations.nodes[equations.mesh.triangles.t.T[distinct]]
    centre = corners.mean(axis=1, keepdims=True)
    size = np.linalg.norm(corners - centre, axis=2, keepdims=True).max(axis=1, keepdims=True)
    local = (equations.nodes[nodes] - centre) / size
    weights = present / (1 + (local**2).sum(axis=2)) ** 2
    terms = weights[..., None] * (local[..., None] ** POWERS).prod(axis=2)
    normal = terms.mT @ terms + np.diag(RIDGE * (POWERS.sum(axis=0) > 2))
    values = weights * (potential[nodes] - potential[nodes[:, :1]])
    coefficients = np.linalg.solve(normal, terms.mT @ values[..., None])[which, :, 0]
    at = (points[:, None] - centre[which]) / size[which]
    dx, dy = (
        (coefficients * POWERS[k] * (at.mT ** np.maximum(POWERS - unit, 0)).prod(axis=1)).sum(1)
        for k, unit in enumerate(np.eye(2, dtype=int)[..., None])
    )
    return np.column_stack([dy, -dx]) / size[which, 0]


def _patches(equations: Equations, elements: Array) -> tuple[Array, Array]:
    """The nodes of all elements of the same area that touch each one, in rows, with a mask."""
    dofs, area = equations.basis.element_dofs.T, equations.mesh.area
    starts = np.arange(0, dofs.size + 1, dofs.shape[1])
    incidence = sparse.csr_array((np.ones(dofs.size), dofs.ravel(), starts))
    touching = (incidence[elements] @ incidence.T).tocoo()
    touching.data *= area[elements[touching.row]] == area[touching.col]
    touching.eliminate_zeros()
    patches = (touching @ incidence).tocsr()
    counts = np.diff(patches.indptr)
    present = np.arange(counts.max()) < counts[:, None]
    nodes = np.zeros(present.shape, int)
    nodes[present] = patches.indices
    return nodes, present


def in_elements(equations: Equations, potential: Array, points: Array, elements: Array) -> Array:
    """B at points whose elements are known, as the gradient of A within them."""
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
