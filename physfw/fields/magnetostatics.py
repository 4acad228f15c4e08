"""The finite-element equations for the vector potential A, with B = (dA/dy, -dA/dx).

A minimises the field energy less the integral of J A (Newman, Dynamic Analysis of an
Electromagnetic Shutter System, eq. 29), a convex functional for any rising B-H curve.
"""

from collections.abc import Iterable, Mapping
from copy import copy
from functools import cache

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator
from scipy.optimize import brentq
from scipy.sparse.linalg import SuperLU, splu
from skfem import Basis, BilinearForm, DiscreteField, ElementTriP2, LinearForm
from skfem.assembly.form.form import FormExtraParams
from skfem.helpers import dot

from physfw.arrays import BoolArray, FloatArray
from physfw.errors import SolverError
from physfw.fields.exterior import Exterior
from physfw.fields.meshing import build_mesh
from physfw.fields.regions import MU0, Air, Layout, PermanentMagnet, Region, Steel, Winding
from physfw.fields.shapes import Circle, Pair
from physfw.model.arguments import number
from physfw.model.types import Value
from physfw.numerics.newton import LinearSolver, NewtonFailure, NewtonIterate, solve_newton

MAX_ITERATIONS = 100  # a smooth B-H curve needs about ten, and a sharp knee some dozens
TOLERANCE = 1e-8  # on the last Newton step, relative, in the energy norm; its square is rounding
LINE_TOLERANCE = 0.01  # relative, on a step's length: more digits would save no iteration


@BilinearForm
def _tangent(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> FloatArray:
    along = dot(w.direction, u.grad) * dot(w.direction, v.grad)
    return w.secant * dot(u.grad, v.grad) + (w.slope - w.secant) * along


@LinearForm
def _divergence(v: DiscreteField, w: FormExtraParams) -> FloatArray:
    return dot(w.vector, v.grad)


@LinearForm
def _source(v: DiscreteField, w: FormExtraParams) -> FloatArray:
    return w.density * v


class _BHCurve:
    """H(B) through the points of a B-H curve."""

    def __init__(self, points: Iterable[Pair]) -> None:
        B, H = np.array(list(points), float).T
        slopes = PchipInterpolator(B, H)(B, 1)
        # PCHIP may flatten an end, which would be an infinite permeability.
        slopes[[0, -1]] = (np.diff(H) / np.diff(B))[[0, -1]]
        self.end = B[-1]
        self.H = CubicHermiteSpline(B, H, slopes)
        self.energy = self.H.antiderivative()

    def __call__(self, B: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The energy density, H / B and dH/dB."""
        within = np.minimum(B, self.end)
        beyond = B - within
        H = self.H(within)
        slope = np.where(beyond > 0, 1 / MU0, self.H(within, 1))
        secant = np.divide(H + beyond / MU0, B, out=slope.copy(), where=B > 0)
        return self.energy(within) + H * beyond + beyond**2 / (2 * MU0), secant, slope


class FieldProblem:
    """A meshed layout, ready to solve for any currents. Everything is per unit depth."""

    def __init__(self, layout: Layout, refinement: Value) -> None:
        self.layout = layout
        self.mesh = build_mesh(layout, number(refinement, "1", "The refinement", positive=True))
        self.basis = Basis(self.mesh.triangles, ElementTriP2(), intorder=4)
        self.nodes = self.mesh.triangles.doflocs.T
        self.rim = self.basis.get_dofs().flatten()
        self.free = np.arange(self.basis.N)
        self.exterior = None
        self.force_weights: dict[tuple[Region, ...], FloatArray] = {}  # by parts, for every current
        if layout.boundary is None:
            assert isinstance(self.mesh.boundary, Circle)
            self.exterior = Exterior(self.mesh.triangles, self.mesh.boundary)
        else:
            self.free = np.setdiff1d(self.free, self.rim)
        self._set_materials(layout.regions)

    def only(self, regions: tuple[Region, ...]) -> "FieldProblem":
        """The same mesh, with air in place of all other regions."""
        if regions not in self._subsets:
            subset = copy(self)
            subset._set_materials(regions)
            if not self.curves and np.array_equal(subset.reluctivity, self.reluctivity):
                subset._factors = self._factors
            self._subsets[regions] = subset
        return self._subsets[regions]

    def _set_materials(self, regions: tuple[Region, ...]) -> None:
        """Give the elements the materials of these regions, and air elsewhere."""
        self._factors: SuperLU | None = None
        self._subsets: dict[tuple[Region, ...], FieldProblem] = {}
        weights = self.basis.dx
        self.air = self.mesh.area < 0
        self.reluctivity = np.full(weights.shape, 1 / MU0)
        self.remanent = np.zeros((2, *weights.shape))  # the gradient of A at which H = 0
        self.curves: list[tuple[BoolArray, _BHCurve]] = []
        # The load per ampere, which is also the flux linkage per unit of A.
        self.windings: dict[str, FloatArray] = {}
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
                self.curves.append((mine, _BHCurve(region.bh_curve)))
            elif isinstance(region, Steel | PermanentMagnet) and region.relative_permeability:
                self.reluctivity[mine] /= region.relative_permeability
            if isinstance(region, PermanentMagnet):
                self.remanent[0, mine] = -region.remanence * np.sin(region.angle)
                self.remanent[1, mine] = region.remanence * np.cos(region.angle)

    def gradient(self, potential: FloatArray) -> FloatArray:
        """grad A [xy, element, quadrature point]."""
        values = potential[self.basis.element_dofs, None]
        return np.sum([a * phi.grad for a, (phi,) in zip(values, self.basis.basis, strict=True)], 0)

    def _material_response(self, potential: FloatArray) -> tuple[FloatArray, ...]:
        """At quadrature points: grad A less its remanent part, energy density, H / B, dH/dB."""
        gradient = self.gradient(potential) - self.remanent
        B = np.hypot(*gradient)
        secant, slope = self.reluctivity.copy(), self.reluctivity.copy()
        density = secant * B**2 / 2
        for mine, curve in self.curves:
            density[mine], secant[mine], slope[mine] = curve(B[mine])
        return gradient, density, secant, slope

    def energy(self, potential: FloatArray) -> float:
        """The integral of H dB from H = 0, over all space."""
        energy = (self._material_response(potential)[1] * self.basis.dx).sum()
        if self.exterior:
            energy += potential @ (self.exterior.stiffness @ potential) / 2
        return float(energy)

    def divergence(self, vector: FloatArray) -> FloatArray:
        """For each node, the integral of a vector field times its shape function's gradient."""
        return _divergence.assemble(self.basis, vector=vector)

    def _residual(self, potential: FloatArray, load: FloatArray) -> FloatArray:
        """The gradient of the functional by the nodal values of A."""
        gradient, _, secant, _ = self._material_response(potential)
        residual = self.divergence(secant * gradient) - load
        return residual + self.exterior.stiffness @ potential if self.exterior else residual

    def _linearize(self, potential: FloatArray) -> LinearSolver:
        """A solver for the tangent stiffness. That of linear materials is factorised only once."""
        if self.curves or self._factors is None:
            gradient, _, secant, slope = self._material_response(potential)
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
        factors = self._factors

        def solve(right: FloatArray) -> FloatArray:
            step = np.zeros_like(right)
            step[self.free] = factors.solve(right[self.free])
            return step

        return solve

    def _converged(self, iterate: NewtonIterate[FloatArray]) -> bool:
        """Whether one more step is enough, as it always is if no steel saturates."""
        decrement = -iterate.step @ iterate.residual
        return not self.curves or bool(decrement <= TOLERANCE**2 * self.energy(iterate.x))

    def solve(self, currents: Mapping[str, float]) -> FloatArray:
        """A at the nodes, by Newton's method."""
        zero = np.zeros(self.basis.N)
        load = sum((currents[name] * unit for name, unit in self.windings.items()), zero)
        if not load.any() and not self.remanent.any():
            return zero

        def line_search(iterate: NewtonIterate[FloatArray]) -> FloatArray:
            """The step, cut short at the functional's minimum if it would pass that."""
            x, step = iterate.x, iterate.step
            slope = cache(lambda share: step @ self._residual(x + share * step, load))
            return step if slope(1.0) <= 0 else step * brentq(slope, 0, 1, rtol=LINE_TOLERANCE)

        try:
            found = solve_newton(
                zero,
                lambda potential: self._residual(potential, load),
                self._linearize,
                move=np.add,
                converged=self._converged,
                max_iterations=MAX_ITERATIONS,
                limit=line_search,
            )
        except NewtonFailure as failure:
            steels = [r.name for r in self.layout.regions if isinstance(r, Steel) and r.bh_curve]
            raise SolverError(
                f"The field did not converge in {failure.last.count} iterations; round the knee of "
                f"the bh_curve of {', '.join(map(repr, steels))} with more points."
            ) from None
        return found.x + found.step
