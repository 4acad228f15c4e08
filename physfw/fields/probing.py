"""The flux density at any point. scikit-fem cannot find points in curved triangles."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from physfw.arrays import BoolArray, FloatArray, IntArray
from physfw.errors import ModelError, SolverError
from physfw.fields.magnetostatics import FieldProblem
from physfw.fields.shapes import COINCIDENT, cross
from physfw.numerics.newton import LinearSolver, NewtonFailure, solve_newton

POWERS = np.array([(i, j) for i in range(4) for j in range(4 - i)]).T  # of x and y, in a cubic
# A penalty on the cubic terms, which the nodes of a thin region leave undetermined. It is small
# beside the weights of the nodes, which are about 1.
RIDGE = 1e-3
# How many of the nearest elements are tried for a point: a few, and then, for the points that are
# still lost because small elements crowd beside their large one, many.
CANDIDATES = (8, 200)
# On the last Newton step in an element's own coordinates. The error left is about its square.
LOCAL_TOLERANCE = 1e-6
LOCAL_ITERATIONS = 10  # an element is nearly affine, so two or three are usual


def flux_density(problem: FieldProblem, potential: FloatArray, points: FloatArray) -> FloatArray:
    """B [point, xy]."""
    boundary = problem.mesh.boundary
    inside = boundary._contains(points)
    inside |= boundary._distance(points) <= COINCIDENT * np.ptp(problem.nodes, axis=0).max()
    B = np.empty_like(points)
    if problem.exterior:
        B[~inside] = problem.exterior.flux_density(potential, points[~inside])
    elif not inside.all():
        x, y = points[~inside][0]
        raise ModelError(f"The point ({x:g}, {y:g}) m is outside the boundary; enlarge that.")
    B[inside] = _recovered(problem, potential, points[inside], _find(problem, points[inside]))
    return B


def _barycentric(corners: FloatArray, points: FloatArray) -> FloatArray:
    spokes = corners - points[..., None, :]
    areas = cross(np.roll(spokes, -1, axis=-2), np.roll(spokes, -2, axis=-2))
    return areas / areas.sum(axis=-1, keepdims=True)


def _find(problem: FieldProblem, points: FloatArray) -> IntArray:
    """The element that holds each point."""
    area = np.full(len(points), -1)
    for i, (_, shape) in enumerate(problem.layout._areas()):
        area[shape._contains(points)] = i
    corners = problem.nodes[problem.mesh.triangles.t.T]
    tree = KDTree(corners.mean(axis=1))
    elements = np.zeros(len(points), int)
    lost = np.arange(len(points))
    for count in CANDIDATES:
        near = tree.query(points[lost], k=min(count, len(corners)))[1]
        depth = _barycentric(corners[near], points[lost, None]).min(axis=2)
        # Between a chord and its arc, a point lies in the straight triangle of the wrong material.
        depth -= 0.5 * (problem.mesh.area[near] != area[lost, None])
        elements[lost] = near[np.arange(len(lost)), depth.argmax(axis=1)]
        lost = lost[depth.max(axis=1) < -COINCIDENT]
    return elements


def _recovered(
    problem: FieldProblem, potential: FloatArray, points: FloatArray, elements: IntArray
) -> FloatArray:
    """B at points whose elements are known, from a cubic fitted to A round each element.

    A is far more accurate at the nodes than its gradient is within one element.
    """
    if not len(points):
        return np.empty((0, 2))
    distinct, which = np.unique(elements, return_inverse=True)
    nodes, present = _patches(problem, distinct)
    corners = problem.nodes[problem.mesh.triangles.t.T[distinct]]
    centre = corners.mean(axis=1, keepdims=True)
    size = np.linalg.norm(corners - centre, axis=2, keepdims=True).max(axis=1, keepdims=True)
    local = (problem.nodes[nodes] - centre) / size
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


def _patches(problem: FieldProblem, elements: IntArray) -> tuple[IntArray, BoolArray]:
    """The nodes of all elements of the same area that touch each one, in rows, with a mask."""
    dofs, area = problem.basis.element_dofs.T, problem.mesh.area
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


def in_elements(
    problem: FieldProblem, potential: FloatArray, points: FloatArray, elements: IntArray
) -> FloatArray:
    """B at points whose elements are known, as the gradient of A within them."""
    dofs = problem.basis.element_dofs[:, elements]
    nodes = problem.nodes[dofs]

    def shape_functions(local: FloatArray) -> list[FloatArray]:
        """Their values [node, point] and their derivatives [node, local axis, point]."""
        functions = [problem.basis.elem.lbasis(local.T, i) for i in range(len(nodes))]
        return [np.array(part) for part in zip(*functions, strict=True)]

    def linearize(local: FloatArray) -> LinearSolver:
        jacobians = np.einsum("kpi,kjp->pij", nodes, shape_functions(local)[1])
        return lambda right: np.linalg.solve(jacobians, right[..., None])[..., 0]

    try:  # to invert the map from each curved element's own coordinates to x and y
        found = solve_newton(
            _barycentric(nodes[:3].transpose(1, 0, 2), points)[:, 1:],
            lambda local: np.einsum("kp,kpi->pi", shape_functions(local)[0], nodes) - points,
            linearize,
            move=np.add,
            converged=lambda iterate: bool((np.abs(iterate.step) < LOCAL_TOLERANCE).all()),
            max_iterations=LOCAL_ITERATIONS,
        )
    except NewtonFailure:
        raise SolverError("An element is too strongly curved; raise the refinement.") from None
    local = found.x + found.step
    slopes = np.einsum("kp,kjp->pj", potential[dofs], shape_functions(local)[1])
    dx, dy = ((slopes * linearize(local)(axis + 0 * points)).sum(axis=1) for axis in np.eye(2))
    return np.column_stack([dy, -dx])
