"""The load on a part, as forces at points of the air round it.

Both methods start from a weight that is 1 on the part and 0 on every other part. It changes only
towards the middle of the air between them, away from the corners where the field is singular.
"""

from collections.abc import Mapping

import numpy as np

from physfw.arrays import FloatArray
from physfw.errors import ModelError, unknown
from physfw.fields.magnetostatics import FieldProblem
from physfw.fields.probing import in_elements
from physfw.fields.regions import MU0, Air, Region
from physfw.fields.shapes import Shape, cross

MARGIN = 0.1  # the share of a gap, on each side, over which the weight stays constant


def loads(
    problem: FieldProblem,
    potential: FloatArray,
    currents: Mapping[str, float],
    parts: list[Region],
    method: str,
) -> tuple[FloatArray, FloatArray]:
    """Points, and forces at them that add up to the load on the parts, per unit depth.

    Air feels no force, and a part alone in space feels none. Whatever this mesh gives for those
    two cases is error, and is taken off: a strong magnet's would otherwise swamp a weak force.
    """
    methods = {"energy": _by_energy, "stress": _by_stress}
    if method not in methods:
        raise ModelError(unknown("method", method, methods))
    if tuple(parts) not in problem.force_weights:
        problem.force_weights[tuple(parts)] = _weights(problem, parts)
    weights = problem.force_weights[tuple(parts)]
    points, forces = methods[method](problem, potential, weights)
    forceless = [tuple(region for region in problem.layout.regions if region not in parts)]
    if problem.exterior:
        forceless.append(tuple(parts))
    for regions in forceless:
        subset = problem.only(regions)
        forces -= methods[method](subset, subset.solve(currents), weights)[1]
    return points, forces


def _distance(shapes: list[Shape], points: FloatArray) -> FloatArray:
    return np.min([loop._distance(points) for s in shapes for loop in s._loops()], axis=0)


def _weights(problem: FieldProblem, parts: list[Region]) -> FloatArray:
    """The weight at each node."""
    moving = np.zeros(problem.basis.N, bool)
    fixed = {"the boundary": problem.rim}
    own, others = [], [problem.mesh.boundary]
    for i, (region, shape) in enumerate(problem.layout._areas()):
        if isinstance(region, Air):
            continue
        nodes = problem.basis.element_dofs[:, problem.mesh.area == i].ravel()
        if region in parts:
            moving[nodes] = True
            own.append(shape)
        else:
            fixed[repr(region.name)] = np.append(fixed.get(repr(region.name), nodes), nodes)
            others.append(shape)
    names = ", ".join(repr(part.name) for part in parts)
    if not own:
        raise ModelError(f"No force acts on the air {names}; name a steel, magnet or winding.")
    if touching := [name for name, nodes in fixed.items() if moving[nodes].any()]:
        raise ModelError(
            f"The force on {names} needs air all round, but it touches {', '.join(touching)}; "
            "leave a gap, or name together the parts that move together."
        )
    near, far = _distance(own, problem.nodes), _distance(others, problem.nodes)
    s = np.clip((far / (near + far) - MARGIN) / (1 - 2 * MARGIN), 0, 1)
    weights = np.where(moving, 1, s * s * (3 - 2 * s))
    weights[np.concatenate(list(fixed.values()))] = 0
    return weights


def _stress(Bx: FloatArray, By: FloatArray) -> FloatArray:
    tension = (Bx**2 - By**2) / 2
    return np.array([[tension, Bx * By], [Bx * By, -tension]]) / MU0


def _by_energy(
    problem: FieldProblem, potential: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Points and forces from the exact derivative of the discrete co-energy.

    Each node moves with the part in proportion to its weight, so that only air is strained: the
    local virtual work of Coulomb and Meunier. No energies of different meshes are subtracted.
    """
    dx, dy = problem.gradient(potential) * problem.air[:, None]
    forces = np.column_stack([-problem.divergence(row) for row in _stress(dy, -dx)])
    return problem.nodes, weights[:, None] * forces


def _by_stress(
    problem: FieldProblem, potential: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Points and forces from Maxwell's stress on the closed line where the weight is a half."""
    triangles = problem.mesh.triangles.t.T
    within = weights[triangles] > 0.5
    cut = np.flatnonzero(within.any(axis=1) & ~within.all(axis=1))
    lone = (within[cut] != (within[cut].sum(axis=1, keepdims=True) == 2)).argmax(axis=1)
    apex, *base = (triangles[cut, (lone + k) % 3] for k in range(3))
    x, excess = problem.nodes, weights[:, None] - 0.5
    a, b = (x[apex] + (x[n] - x[apex]) * excess[apex] / (excess[apex] - excess[n]) for n in base)
    sense = np.sign(cross(x[base[0]] - x[apex], x[base[1]] - x[apex]))
    outward = np.where(excess[apex, 0] > 0, sense, -sense)
    normal = outward * np.array([(b - a)[:, 1], (a - b)[:, 0]])
    points = np.vstack([(a + b) / 2 + s * (b - a) / 2 for s in (-(3**-0.5), 3**-0.5)])
    B = in_elements(problem, potential, points, np.tile(cut, 2))
    return points, np.einsum("ijp,jp->pi", _stress(*B.T), np.tile(normal, 2)) / 2
