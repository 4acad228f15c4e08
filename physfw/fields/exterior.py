"""Unbounded air outside a circle, as a Fourier series in place of elements.

There A = a0 (1 - ln(r/R)) + Re sum c_n (R/z)^n, with z = x + i y from the centre. The first term
returns any net current at the radius e R, which changes A by a constant and B not at all.
"""

import numpy as np
from scipy import sparse
from skfem import MeshTri2

from physfw.arrays import FloatArray
from physfw.fields.regions import MU0
from physfw.fields.shapes import Circle
from physfw.numerics.quadrature import gauss_rule

GAUSS_POINTS = 8  # on each facet, over which the highest order makes one wave


class Exterior:
    """`stiffness` is the matrix K for which A K A / 2 is the energy outside the circle."""

    def __init__(self, mesh: MeshTri2, circle: Circle) -> None:
        self.circle = circle
        facets = mesh.boundary_facets()
        nodes = np.vstack([mesh.facets[:, facets], mesh.dofs.facet_dofs[:, facets]])
        z = (mesh.doflocs.T[nodes] - circle.centre) @ [1, 1j]
        s, weights = gauss_rule([-1, 1], GAUSS_POINTS)
        shapes = np.array([s * (s - 1) / 2, s * (s + 1) / 2, 1 - s**2])
        half = np.angle(z[1] / z[2])[:, None]
        angle = np.angle(z[2])[:, None] + half * s
        self.orders = np.arange(len(facets) + 1)
        waves = np.exp(1j * self.orders[:, None, None] * angle) * abs(half) * weights / np.pi
        self.nodes, place = np.unique(nodes, return_inverse=True)
        transform = np.zeros((len(self.nodes), len(self.orders)), complex)
        np.add.at(transform, place.reshape(3, -1), np.einsum("nfq,kq->kfn", waves, shapes))
        transform[:, 0] /= 2
        self.transform = transform.T
        energies = np.pi / MU0 * np.where(self.orders, self.orders, 2)
        block = ((transform * energies) @ transform.conj().T).real
        rows, columns = np.meshgrid(self.nodes, self.nodes)
        size = mesh.doflocs.shape[1]
        self.stiffness = sparse.csr_matrix(
            (block.ravel(), (rows.ravel(), columns.ravel())), (size, size)
        )

    def flux_density(self, potential: FloatArray, points: FloatArray) -> FloatArray:
        """B at points outside the circle."""
        z = (points - self.circle.centre) @ [1, 1j]
        series = np.maximum(self.orders, 1) * (self.transform @ potential[self.nodes])
        slope = -np.polynomial.polynomial.polyval(self.circle.radius / z, series) / z
        return np.column_stack([-slope.imag, -slope.real])
