"""The load on a part, as forces at points of the air round it.

Both methods start from a weight that is 1 on the part and 0 on every other part. It changes only
towards the middle of the air between them, away from the corners where the field is singular.
"""

from collections.abc import Mapping

import numpy as np

from physfw.errors import ModelError, unknown
from physfw.fields.equations import Equations
from physfw.fields.probing import in_elements
from physfw.fields.regions import MU0, Air, Region
from physfw.fields.shapes import Array, Shape, cross

MARGIN = 0.1  # the share of a gap, on each side, over which the weight stays constant


def loads(
    equations: Equations,
    potential: Array,
    currents: Mapping[str, float],
    parts: list[Region],
    method: str,
) -> tuple[Array, Array]:
    """Points, and forces at them that add up to the load on the parts, per unit depth.

    Air feels no force, and a part alone in space feels none. Whatever this mesh gives for those
    two cases is error, and is taken off: a strong magnet's would otherwise swamp a weak force.
    """
    methods = {"energy": _by_energy, "stress": _by_stress}
    if method not in methods:
        raise ModelError(unknown("method", method, methods))
    if tuple(parts) not in equations.force_weights:
        equations.force_weights[tuple(parts)] = _weights(equations, parts)
    weights = equations.force_weights[tuple(parts)]
    points, forces = methods[method](equations, potential, weights)
    forceless = [tuple(region for region in equations.layout.regions if region not in parts)]
    if equations.exterior:
        forceless.append(tuple(parts))
    for regions in forceless:
        subset = equations.only(regions)
        forces -= methods[method](subset, subset.solve(currents), weights)[1]
    return points, forces


def _distance(shapes: list[Shape], points: Array) -> Array:
    return np.min([loop._distance(points) for s in shapes for loop in s._loops()], axis=0)


def _weights(equations: Equations, parts: list[Region]) -> Array:
    """The weight at each node."""
    moving = np.zeros(equations.basis.N, bool)
    fixed = {"the boundary": equations.rim}
    own, others = [], [equations.mesh.boundary]
    for i, (region, shape) in enumerate(equations.layout._areas()):
        if isinstance(region, Air):
            continue
        nodes = equations.basis.element_dofs[:, equations.mesh.area == i].ravel()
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
    near, far = _distance(own, equations.nodes), _distance(others, equations.nodes)
    s = np.clip((far / (near + far) - MARGIN) / (1 - 2 * MARGIN), 0, 1)
    weights = np.where(moving, 1, s * s * (3 - 2 * s))
    weights[np.concatenate(list(fixed.values()))] = 0
    return weights


def _stress(Bx: Array, By: Array) -> Array:
    tension = (Bx**2 - By**2) / 2
    return np.array([[tension, Bx * By], [Bx * By, -tension]]) / MU0


def _by_energy(equations: Equations, potential: Array, weights: Array) -> tuple[Array, Array]:
    """Points and forces from the exact derivative of the discrete co-energy.

    Each node moves with the part in proportion to its weight, so that only air is strained: the
    local virtual work of Coulomb and Meunier. No energies of different meshes are subtracted.
    """
    dx, dy = equations.gradient(potential) * equations.air[:, None]
    forces = np.column_stack([-equations.divergence(row) for row in _stress(dy, -dx)])
    return equations.nodes, weights[:, None] * forces


def _by_stress(equations: Equations, potential: Array, weights: Array) -> tuple[Array, Array]:
    """Points and forces from Maxwell's stress on the closed line where the weight is a half."""
    triangles = equations.mesh.triangles.t.T
    within = weights[triangles] > 0.5
    cut = np.flatnonzero(within.any(axis=1) & ~within.all(axis=1))
    lone = (within[cut] != (within[cut].sum(axis=1, keepdims=True) == 2)).argmax(axis=1)
    apex, *base = (triangles[cut, (lone + k) % 3] for k in range(3))
    x, excess = equations.nodes, weights[:, None] - 0.5
    a, b = (x[apex] + (x[n] - x[apex]) * excess[apex] / (excess[apex] - excess[n]) for n in base)
    sense = np.sign(cross(x[base[0]] - x[apex], x[base[1]] - x[apex]))
    outward = np.where(excess[apex, 0] > 0, sense, -sense)
    normal = outward * np.array([(b - a)[:, 1], (a - b)[:, 0]])
    points = np.vstack([(a + b) / 2 + s * (b - a) / 2 for s in (-(3**-0.5), 3**-0.5)])
    B = in_elements(equations, potential, points, np.tile(cut, 2))
    return points, np.einsum("ijp,jp->pi", _stress(*B.T), np.tile(normal, 2)) / 2
