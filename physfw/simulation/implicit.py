"""What the implicit stepper needs of Python: its coefficients, and the plan of its Jacobian.

The names are those of the fields in `runtime.state`.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from physfw.arrays import FloatArray, IntArray
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.codegen.jit import Kernels
from physfw.ir.graph import Node, Value
from physfw.ir.passes import Dependence, reachable
from physfw.numerics.sparse import bits, colours, elimination_order, with_fill
from physfw.runtime.constants import EXTRAPOLATION_DEGREE, LANES, PROBE
from physfw.runtime.state import RunState
from physfw.runtime.structures import Arrays
from physfw.simulation.tableaus import dense_basis

STAGES = LANES - 1
# In the operations of a kernel: a product of complex vectors, and all else that an iteration does
# for one state. A directional derivative takes about so many evaluations.
PRODUCT_COST, STATE_COST, TANGENT_COST = 8, 80, 2
FEW_COLOURS = (
    3  # so many calls of a plain kernel take no longer than one with a colour in each lane
)


@cache
def radau() -> dict[str, FloatArray]:
    """The coefficients. Each matrix is stored so as to multiply a row of stages from the right."""
    series = [0] * (STAGES - 1) + [-1, 1]
    x = legendre.legroots(series).real
    x -= legendre.legval(x, series) / legendre.legval(x, legendre.legder(series))
    points = np.r_[0.0, (1 + x[:-1]) / 2, 1.0]  # the start of the step, and the nodes
    probe = points[PROBE : PROBE + 2].mean()
    slopes = _differentiation(points)
    at_probe = _interpolation(points, probe)
    mu, vectors = np.linalg.eig(slopes[1:, 1:])
    real, *pairs = (k for k in np.argsort(mu.imag) if mu[k].imag >= 0)

    lanes, own = np.delete(np.arange(LANES), PROBE), np.eye(LANES)[PROBE]
    stages = np.eye(LANES)[lanes]  # picks them from the lanes
    error = own - at_probe[1:] @ stages
    derivative = stages.T @ slopes[1:, 1:] @ stages
    derivative[PROBE] = (at_probe @ slopes)[1:] @ stages + mu[real].real * error
    # The probe has the real mu too, so it takes the place of that system's imaginary part.
    basis = [vectors[:, real].real @ stages, own]
    basis += [part @ stages for k in pairs for part in (vectors[:, k].real, -vectors[:, k].imag)]

    known = np.linspace(0, STAGES, EXTRAPOLATION_DEGREE + 1).round().astype(int)
    powers = np.linalg.inv(polynomial.polyvander(points[known] - 1, EXTRAPOLATION_DEGREE))
    dense = np.linalg.solve(dense_basis(points[1:], STAGES), stages)
    return {
        "nodes": points[1:] @ stages + probe * own,
        "derivative": derivative.T,
        "eigenvalues": mu[[real, *pairs]].view(float),
        "from_eigenvectors": np.array(basis),
        "to_eigenvectors": np.linalg.inv(basis),
        "error_weights": error,
        "extrapolation": powers[:0:-1, 1:] @ stages[known[1:] - 1],
        "dense_weights": np.vstack([dense, np.zeros(LANES)]).T,
    }


def _interpolation(points: FloatArray, at: float) -> FloatArray:
    """The weights that give a polynomial's value from those at the points."""
    others = (np.delete(points, j) for j in range(len(points)))
    return np.array([np.prod((at - o) / (x - o)) for x, o in zip(points, others, strict=True)])


def _differentiation(points: FloatArray) -> FloatArray:
    """The matrix that gives a polynomial's slopes at the points from its values there."""
    gaps = points[:, None] - points + np.eye(len(points))
    matrix = gaps.prod(axis=1)[:, None] / gaps.prod(axis=1) / gaps
    return matrix - np.diag(matrix.sum(axis=1))


class JacobianPlan(NamedTuple):
    """The kernels and the index arrays of a `SparseJacobian`, and the products in one LU."""

    kernels: Kernels
    lanes: int
    terms: int
    indices: dict[str, IntArray]
    products: int


@memoized
def plan_jacobian(explicit: ExplicitForm) -> JacobianPlan:
    """Colour the Jacobian of the rates, order its elimination, and compile its kernels."""
    n, depends = len(explicit.states), explicit.dependence()
    owners, terms = zip(*_terms(explicit, depends), strict=True)
    slopes = [(k, j) for k, term in enumerate(terms) for j in bits(depends(term))]
    source, column = np.array(slopes, int).reshape(-1, 2).T
    colour = colours(source, column, n)
    lanes = LANES if colour.max() >= FEW_COLOURS else 1
    batch, lane = np.divmod(colour[column], lanes)
    by_batch = np.argsort(batch, kind="stable")

    pattern = [depends(rate) | 1 << i for i, rate in enumerate(explicit.kernels["rates"])]
    order = elimination_order(pattern)
    rows = with_fill(pattern, order)
    place = {entry: e for e, entry in enumerate((i, j) for i in range(n) for j in rows[i])}
    start = np.cumsum([0, *map(len, rows)])
    diagonal = np.array([place[i, i] for i in range(n)])
    indices = {
        "colour": colour,
        "first_slope": np.cumsum([0, *np.bincount(batch)]),
        "source": (source * lanes + lane)[by_batch],
        "target": np.array([place[owners[k], j] for k, j in slopes], int)[by_batch],
        "order": np.array(order),
        "start": start,
        "diagonal": diagonal,
        "column": np.concatenate(rows),
    }
    upper = start[1:] - diagonal
    products = sum(upper[row[: row.index(i)]].sum() for i, row in enumerate(rows))
    kernels = Kernels({"terms": explicit.tangent(terms)}, explicit.index, lanes)
    return JacobianPlan(kernels, lanes, len(terms), indices, int(products))


@memoized
def residual_tangent(explicit: ExplicitForm) -> Kernels:
    """The one tangent kernel that the Jacobian needs besides its own: that of the unknowns."""
    residuals = explicit.kernels["algebraic"][: len(explicit.unknowns)]
    return Kernels({"algebraic": explicit.tangent(residuals)}, explicit.index)


def _terms(explicit: ExplicitForm, depends: Dependence) -> Iterator[tuple[int, Value]]:
    """The rates, each with its state's number. Those of the ledger come as the terms of a sum.

    They may depend on all states, and whole they would give each column a colour of its own.
    """
    rates, kinds = explicit.kernels["rates"], [state.kind for state in explicit.states]
    physical = [rate for rate, kind in zip(rates, kinds, strict=True) if kind != "ledger"]
    widest = max((depends(rate).bit_count() for rate in physical), default=0)
    for i, rate in enumerate(rates):
        weights: dict[Value, float] = {rate: 1.0}
        for node in reversed(reachable([rate]) if kinds[i] == "ledger" else []):
            if node in weights and depends(node).bit_count() > widest:
                for part, share in _summands(node):
                    weights[part] = weights.get(part, 0.0) + share * weights[node]
                if _summands(node):
                    del weights[node]
        yield from ((i, weight * term) for term, weight in weights.items())


def _summands(node: Node) -> list[tuple[Value, float]]:
    """The values of which a node is a weighted sum, or none if it is no such sum."""
    if node.op == "scale" and isinstance(share := node.args[1], float):
        return [(node.args[0], share)]
    return [(part, 1.0) for part in node.args] if node.op == "add" else []


def lay_out(explicit: ExplicitForm, state: RunState, arrays: Arrays) -> None:
    """Fill in a run's `RadauState`."""
    plan, method, matrix, n = plan_jacobian(explicit), state.radau, state.radau.jacobian, state.n
    for name, values in radau().items():
        setattr(method, name, arrays.new(float, values))
    method.dither = arrays.new(float, np.random.default_rng(0).normal(size=(n.integrated, LANES)))
    for name, indices in plan.indices.items():
        setattr(matrix, name, arrays.new(int, indices))
    matrix.kernel, matrix.lanes = plan.kernels.addresses["terms"], plan.lanes
    entries, matrix.colours = len(plan.indices["column"]), 1 + plan.indices["colour"].max()
    matrix.x = arrays.new(float, np.zeros((2 * n.inputs + plan.kernels.room, plan.lanes)))
    matrix.out = arrays.new(float, np.zeros((plan.terms, plan.lanes)))
    matrix.values = arrays.new(float, np.zeros(entries))
    matrix.factors = arrays.new(float, np.zeros((entries, LANES)))

    solving = (STATE_COST * n.states + PRODUCT_COST * entries) / explicit.cost
    method.iteration_work = (1 if state.wide.rates else LANES) + solving
    calls = matrix.colours if explicit.unknowns else len(plan.indices["first_slope"])
    method.jacobian_work = TANGENT_COST * calls / (1 + n.sensitivities)
    factoring = PRODUCT_COST * (plan.products + entries) / explicit.cost
    method.factor_work = factoring / (1 + n.sensitivities)
