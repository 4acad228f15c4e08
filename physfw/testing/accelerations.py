"""The compiled equations against those that `pf.derive` finds in sympy, which share no algebra.

At some states of a run, the native accelerations, rates and forces are put into the derived
equations. The multipliers of cut joints, which no result names, are solved for by least squares.
Testing residuals needs no inverse, so massless junctions and redundant loops are no special cases.

A residual passes if it is within its backward error: the most that it changes when the run's values
change at random by the share `tolerance`. That allows for cancellation in stiff laws, and for a
state that lies on a switch.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Basic, Expr, Symbol
from sympy.functions.elementary.piecewise import ExprCondPair

from physfw.arrays import FloatArray
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.errors import ModelError
from physfw.model.symbols import Variable
from physfw.symbolic.calculus import subexpressions
from physfw.symbolic.equations import EquationsOfMotion
from physfw.symbolic.lagrange import derive_declared
from physfw.testing.checks import ROUNDING, NotApplicable, Subject, Untested, read, require, run_of

STATES = 40  # of a run, evenly spread over its steps
PERTURBATIONS = 8  # each with both signs; the odds that all miss by a factor of 10 are 1e-9
SMALL = 0.01  # atol / rtol, in SI: the solver's error in a smaller value is absolute

Inputs = Mapping[Symbol, FloatArray]


class Evaluated(NamedTuple):
    """An expression's value at each state, and its backward error."""

    value: FloatArray
    error: FloatArray


def check_accelerations(subject: Subject, tolerance: float = 1e-7) -> None:
    """The accelerations, the forces and the rates of other states obey `pf.derive`'s equations.

    Parameters
    ----------
    subject : Model, System or Result
        A run, or a model to run.
    tolerance : float
        A share of the size of what is compared.

    Raises
    ------
    InvariantError
        If it does not hold.
    NotApplicable
        If the model has no such invariant, or `pf.derive` refuses it.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> spring = m.add(pf.Spring("spring", 30), m.add(pf.Mass("mass", 1, v0=1)))
    >>> testing.check_accelerations(m)
    """
    run = run_of(subject)
    eom = _derived(run.system.explicit)
    states = run.at(np.unique(run.t[np.linspace(0, len(run.t) - 1, STATES).astype(int)]))
    accelerations = sympy.Matrix(len(eom.speeds), 1, eom.accelerations)
    multipliers = sympy.Matrix(len(eom.multipliers), 1, eom.multipliers)
    forces = eom.forcing + eom.constraint_jacobian.T * multipliers - eom.mass_matrix * accelerations
    drifts = eom.constraint_jacobian * accelerations + eom.constraint_bias
    drift_of = dict(zip(eom.multipliers, drifts, strict=True))
    held = eom.multipliers[: len(eom.constraints) + len(eom.velocity_constraints)]
    rates = dict(zip(eom.coordinates, eom.coordinate_rates, strict=True)) | eom.state_rates

    zeros = {f"The balance of forces along {u}": f for u, f in zip(eom.speeds, forces, strict=True)}
    zeros |= {f"The balance that gives {x}": balance for x, balance in eom.balances.items()}
    zeros |= {f"The rate of {x}": Variable(f"{x}'", x.model) - law for x, law in rates.items()}
    zeros |= {f"The acceleration along {force}": drift_of[force] for force in held}
    for force in eom.contacts:
        closed = sympy.Piecewise((drift_of[force], force > 0), (0, True), evaluate=False)
        zeros[f"The acceleration along {force}"] = closed
    if not zeros:
        raise NotApplicable("it has no states")
    rows = {force: (force, drift_of[force], law.velocity) for force, law in eom.friction.items()}
    sliding = {
        force: (law.limit, law.breakaway, *rows[force], *rows.get(eom.across.get(force), ()))
        for force, law in eom.friction.items()
    }

    nodes = subexpressions([*zeros.values(), *(x for parts in sliding.values() for x in parts)])
    unknown = [force for force in eom.multipliers if force.name not in states]
    given = [x for x in nodes if x.is_Symbol and x not in unknown]
    inputs = dict(zip(given, read(states, given), strict=True))
    with np.errstate(all="ignore"):
        found = _residuals(zeros, inputs, unknown, eom, tolerance)
        for force, parts in sliding.items():
            measured = _measure(parts, inputs, eom, tolerance)
            found[f"The law of the friction {force}"] = _friction_residual(*measured)
    # Such as a spring of no length, whose direction is 0/0.
    defined = np.isfinite([residual.value for residual in found.values()]).all(axis=0)
    if not defined.any():
        raise Untested("its derived equations have no value at the states of the run")
    for what, (value, error) in found.items():
        fault = f"{what} differs from pf.derive's by {{}}"
        require(states, np.where(defined, np.abs(value), 0), np.nan_to_num(error), fault)


@memoized
def _derived(explicit: ExplicitForm) -> EquationsOfMotion:
    try:
        return derive_declared(explicit.dae.declaration)
    except ModelError as error:
        raise Untested(f"pf.derive refuses it: {error}") from None


def _residuals(
    zeros: Mapping[str, Expr],
    inputs: Inputs,
    unknown: Sequence[Symbol],
    eom: EquationsOfMotion,
    tolerance: float,
) -> dict[str, Evaluated]:
    """What is left of some expressions, which are linear in `unknown`, at its best values."""
    from scipy.linalg import orth

    laws = list(zeros.values())
    if not unknown:
        return dict(zip(zeros, _measure(laws, inputs, eom, tolerance), strict=True))
    units = np.eye(len(unknown), len(unknown) + 1)[..., None]  # each unknown alone, and then none
    table = np.nan_to_num(_evaluate(laws, {**inputs, **dict(zip(unknown, units, strict=True))}))
    offsets, slopes = table[:, -1].T, (table[:, :-1] - table[:, -1:]).transpose(2, 0, 1)
    solved = -np.linalg.pinv(slopes, rtol=tolerance) @ offsets[..., None]
    inputs = {**inputs, **dict(zip(unknown, solved[..., 0].T, strict=True))}
    values, errors = np.array(_measure(laws, inputs, eom, tolerance)).transpose(1, 2, 0)
    # Again, with each equation weighted by its error, lest a rough one spoil an exact one.
    for slope, value, error in zip(slopes, values, errors, strict=True):
        rows = slope.any(axis=1)
        if np.isfinite(value + error).all():
            basis, weights = orth(slope[rows], tolerance), 1 / error[rows]
            best = np.linalg.lstsq(weights[:, None] * basis, weights * value[rows])[0]
            value[rows] -= basis @ best
    return dict(zip(zeros, map(Evaluated, values.T, errors.T), strict=True))


def _friction_residual(limit: Evaluated, breakaway: Evaluated, *rows: Evaluated) -> Evaluated:
    """Sliding, the force is the limit. At rest it is within breakaway, and holds if it is less.

    `rows` has the force, the acceleration and the velocity of one row, and then of the other.
    """
    force, acceleration, velocity = (
        Evaluated(*np.linalg.norm(np.broadcast_arrays(*map(np.array, rows[k::3])), axis=0))
        for k in range(3)
    )
    slides, turns = velocity.value > velocity.error, acceleration.value > acceleration.error
    at_rest = np.maximum(force.value - breakaway.value, turns * (limit.value - force.value))
    sliding = rows[0].value + limit.value * rows[2].value / velocity.value
    turning = limit.value * velocity.error / velocity.value * (len(rows) > 3)
    error = force.error + limit.error + breakaway.error + np.where(slides, turning, 0)
    return Evaluated(np.where(slides, sliding, at_rest.clip(min=0)), error)


def _measure(
    laws: Sequence[Expr], inputs: Inputs, eom: EquationsOfMotion, tolerance: float
) -> list[Evaluated]:
    random, perturbed = np.random.default_rng(0), dict(inputs)
    for symbol, values in inputs.items():
        shares = random.normal(size=(PERTURBATIONS, 1)) * (symbol not in eom.parameters)
        step = tolerance * (np.abs(values).max() + SMALL)
        perturbed[symbol] = values + step * np.vstack([[0], shares, -shares])
    tables = _evaluate(laws, perturbed)
    errors = np.fmax.reduce(np.abs(tables - tables[:, :1]), axis=1)
    # No perturbation moves a term that is zero by an identity, yet rounding does.
    errors += ROUNDING / tolerance * np.fmax.reduce(errors)
    return list(map(Evaluated, tables[:, 0], errors))


def _evaluate(laws: Sequence[Expr], inputs: Inputs) -> FloatArray:
    """The values of some expressions. Unlike `lambdify`, it never writes shared parts out."""
    shape = np.broadcast_shapes(*(values.shape for values in inputs.values()))
    known: dict[Basic, FloatArray] = dict(inputs)
    for node in subexpressions(laws):
        if node not in known:
            args = [known[arg] for arg in node.args]
            known[node] = _operation(node.func, len(args))(*args) if args else _constant(node)
    return np.array([np.broadcast_to(known[law], shape) for law in laws])


def _constant(atom: Basic) -> FloatArray:
    return np.array(float(atom) if atom.is_number else bool(atom))


@cache
def _operation(kind: type[Basic], count: int) -> Callable[..., FloatArray]:
    """The numpy function of a sympy operation with `count` arguments."""
    if kind is sympy.Add or kind is sympy.Mul:
        return lambda *args: reduce(np.add if kind is sympy.Add else np.multiply, args)
    if kind is ExprCondPair:
        return lambda *pair: np.array(np.broadcast_arrays(*pair))
    if kind is sympy.Piecewise:
        return lambda *pairs: np.select(
            [pair[1] != 0 for pair in pairs], [pair[0] for pair in pairs], np.nan
        )
    symbols = sympy.symbols(f"x:{count}")
    function = sympy.lambdify(symbols, kind(*symbols), ["scipy", "numpy"])
    return lambda *args: function(*np.broadcast_arrays(*args))
