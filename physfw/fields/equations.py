"""The finite-element equations for the vector potential A, with B = (dA/dy, -dA/dx).

A minimises the field energy less the integral of J A (Newman, Dynamic Analysis of an
Electromagnetic Shutter System, eq. 29), a convex functional for any rising B-H curve.
"""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator
from scipy.sparse.linalg import splu
from skfem import Basis, BilinearForm, ElementTriP2, LinearForm
from skfem.helpers import dot

from physfw.errors import SolverError
from physfw.fields.exterior import Exterior
from physfw.fields.meshing import build_mesh
from physfw.fields.regions import MU0, Air, Layout, PermanentMagnet, Region, Steel, Winding
from physfw.fields.shapes import Array, Circle
from physfw.model.arguments import number

MAX_ITERATIONS = 100
TOLERANCE = 1e-8  # on the last Newton step, relative, in the energy norm


@BilinearForm
def _tangent(u: Any, v: Any, w: Any) -> Any:
    along = dot(w.direction, u.grad) * dot(w.direction, v.grad)
    return w.secant * dot(u.grad, v.grad) + (w.slope - w.secant) * along


@LinearForm
def _divergence(v: Any, w: Any) -> Any:
    return dot(w.vector, v.grad)


@LinearForm
def _source(v: Any, w: Any) -> Any:
    return w.density * v


class _Curve:
    """H(B) through the points of a B-H curve."""

    def __init__(self, points: Any) -> None:
        B, H = np.transpose(points)
        slopes = PchipInterpolator(B, H)(B, 1)
        # PCHIP may flatten an end, which would be an infinite permeability.
        slopes[[0, -1]] = (np.diff(H) / np.diff(B))[[0, -1]]
        self.end = B[-1]
        self.H = CubicHermiteSpline(B, H, slopes)
        self.energy = self.H.antiderivative()

    def __call__(self, B: Array) -> tuple[Array, Array, Array]:
        """The energy density, H / B and dH/dB."""
        within = np.minimum(B, self.end)
        beyond = B - within
        H = self.H(within)
        slope = np.where(beyond > 0, 1 / MU0, self.H(within, 1))
        secant = np.divide(H + beyond / MU0, B, out=slope.copy(), where=B > 0)
        return self.energy(within) + H * beyond + beyond**2 / (2 * MU0), secant, slope


class Equations:
    """A meshed layout, ready to solve for any currents. Everything is per unit depth."""

    def __init__(self, layout: Layout, refinement: float) -> None:
        self.layout = layout
        self.mesh = build_mesh(layout, number(refinement, "1", "The refinement", positive=True))
        self.basis = Basis(self.mesh.triangles, ElementTriP2(), intorder=4)
        self.nodes = self.mesh.triangles.doflocs.T
        self.rim = self.basis.get_dofs().flatten()
        self.free = np.arange(self.basis.N)
        self.exterior = None
        self.force_weights: dict[tuple[Region, ...], Array] = {}  # by parts, for every current
        if layout.boundary is None:
            assert isinstance(self.mesh.boundary, Circle)
            self.exterior = Exterior(self.mesh.triangles, self.mesh.boundary)
        else:
            self.free = np.setdiff1d(self.free, self.rim)
        self._fill(layout.regions)

    def only(self, regions: tuple[Region, ...]) -> "Equations":
        """The same mesh, with air in place of all other regions."""
        if regions not in self._subsets:
            subset = copy(self)
            subset._fill(regions)
            if not self.curves and np.array_equal(subset.reluctivity, self.reluctivity):
                subset._factors = self._factors
            self._subsets[regions] = subset
        return self._subsets[regions]

    def _fill(self, regions: tuple[Region, ...]) -> None:
        self._factors: Any = None
        self._subsets: dict[tuple[Region, ...], Equations] = {}
        weights = self.basis.dx
        self.air = self.mesh.area < 0
        self.reluctivity = np.full(weights.shape, 1 / MU0)
        self.remanent = np.zeros((2, *weights.shape))  # the gradient of A at which H = 0
        self.curves: list[tuple[Array, _Curve]] = []
        self.windings: dict[str, Array] = {}  # load per ampere, and so also linkage per unit of A
        for i, (region, _) in enumerate(self.layout._areas()):
            mine = self.mesh.area == i
            if isinstance(region, Air) or region not in regions:
                self.air |= mine
                continue
            if isinstance(region, Winding):
                turns = -region.turns if region.name in self.windings else region.turns
                density = np.where(mine[:, None], turns / weights[mine].sum(), 0 * weights)
                load = _source.assemble(self.basis, density=density)
                self.windings[region.name] = self.windings.get(region.name, 0) + load
            elif isinstance(region, Steel) and region.bh_curve:
                self.curves.append((mine, _Curve(region.bh_curve)))
            elif isinstance(region, Steel | PermanentMagnet):
                self.reluctivity[mine] /= region.relative_permeability
            if isinstance(region, PermanentMagnet):
                self.remanent[0, mine] = -region.remanence * np.sin(region.angle)
                self.remanent[1, mine] = region.remanence * np.cos(region.angle)

    def gradient(self, potential: Array) -> Array:
        """grad A [xy, element, quadrature point]."""
        values = potential[self.basis.element_dofs, None]
        return np.sum([a * phi.grad for a, (phi,) in zip(values, self.basis.basis, strict=True)], 0)

    def _state(self, potential: Array) -> tuple[Array, Array, Array, Array]:
        """At quadrature points: grad A less its remanent part, energy density, H / B, dH/dB."""
        gradient = self.gradient(potential) - self.remanent
        B = np.hypot(*gradient)
        secant, slope = self.reluctivity.copy(), self.reluctivity.copy()
        density = secant * B**2 / 2
        for mine, curve in self.curves:
            density[mine], secant[mine], slope[mine] = curve(B[mine])
        return gradient, density, secant, slope

    def energy(self, potential: Array) -> float:
        """The integral of H dB from H = 0, over all space."""
        energy = (self._state(potential)[1] * self.basis.dx).sum()
        if self.exterior:
            energy += potential @ (self.exterior.stiffness @ potential) / 2
        return float(energy)

    def divergence(self, vector: Array) -> Array:
        """For each node, the integral of a vector field times its shape function's gradient."""
        return _divergence.assemble(self.basis, vector=vector)

    def _residual(self, potential: Array, load: Array) -> Array:
        gradient, _, secant, _ = self._state(potential)
        residual = load - self.divergence(secant * gradient)
        return residual - self.exterior.stiffness @ potential if self.exterior else residual

    def _step(self, potential: Array, residual: Array) -> Array:
        if self.curves or self._factors is None:
            gradient, _, secant, slope = self._state(potential)
            B = np.hypot(*gradient)
            direction = gradient / np.where(B > 0, B, 1)
            matrix = _tangent.assemble(self.basis, secant=secant, slope=slope, direction=direction)
            if self.exterior:
                matrix = matrix + self.exterior.stiffness
            # The matrix is positive definite, so it needs no pivoting.
            self._factors = splu(
                matrix[self.free][:, self.free].tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
        step = np.zeros_like(potential)
        step[self.free] = self._factors.solve(residual[self.free])
        return step

    def solve(self, currents: Mapping[str, float]) -> Array:
        """A at the nodes, by Newton's method if any steel saturates."""
        potential = np.zeros(self.basis.N)
        load = sum((currents[name] * unit for name, unit in self.windings.items()), potential)
        if not load.any() and not self.remanent.any():
            return potential
        residual = self._residual(potential, load)
        for _ in range(MAX_ITERATIONS):
            step = self._step(potential, residual)
            descent = step @ residual
            if not self.curves or descent <= TOLERANCE**2 * self.energy(potential):
                return potential + step
            # The functional is convex along the step: bisect until its slope has mostly gone.
            low, high, length = 0.0, 1.0, 1.0
            for _ in range(40):
                trial = potential + length * step
                residual = self._residual(trial, load)
                left = step @ residual / descent
                if abs(left) < 0.3 or (left > 0 and length == 1):
                    break
                low, high = (length, high) if left > 0 else (low, length)
                length = (low + high) / 2
            potential = trial
        names = [repr(r.name) for r in self.layout.regions if isinstance(r, Steel) and r.bh_curve]
        raise SolverError(
            f"The field did not converge in {MAX_ITERATIONS} iterations; round the knee of the "
            f"bh_curve of {', '.join(names)} with more points."
        )
