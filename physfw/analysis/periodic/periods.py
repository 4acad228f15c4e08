"""The period that a user gives, and the check that the equations do repeat after it."""

import warnings
from collections.abc import Callable, Iterable
from tokenize import TokenError

import numpy as np
import sympy

from physfw.analysis.periodic.phase_space import PhaseSpace, phase_space
from physfw.analysis.periodic.shot import GOLDEN, Period, Shot, spread_indices
from physfw.arrays import BoolArray, FloatArray
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.errors import ModelError, unknown
from physfw.ir.autodiff import Derivative
from physfw.ir.graph import Value as Formula
from physfw.ir.passes import Dependence, Substitution
from physfw.model.arguments import number
from physfw.model.types import Scalar, Value
from physfw.model.units import measure
from physfw.simulation.initialize import initial_inputs
from physfw.simulation.run import Settings
from physfw.simulation.samples import inputs_of
from physfw.simulation.system import System, parameter_index

GivenPeriod = Scalar | Callable[[dict[str, float]], Value]

# A wrong period is wrong along whole lines of a chart, so this many of its points will show it.
MAX_CHECKED = 1000
# Seven instants of one period and the same ones of the next, in periods.
PHASES = np.arange(1, 8) * GOLDEN % 1 + [[0], [1]]
# A coefficient repeats within this share of its range, which a period of three digits achieves,
# or within this share of its size, if it is constant but for the solver's error.
RANGE_SHARE, SIZE_SHARE = 1e-2, 1e-9


def period_function(system: System, period: GivenPeriod) -> Period:
    """A time, an expression of parameters or a function of a dict of them, as a `Period`."""
    given, space = _as_given(system, period), phase_space(system)
    return lambda x: space.in_whole_ticks(given(x), x)


def _as_given(system: System, period: GivenPeriod) -> Period:
    explicit, names = system.explicit, list(system.parameters)
    if isinstance(period, str) and not is_time(period):
        period = _parsed(period, names + system.names)
    if isinstance(period, sympy.Expr):
        known = {symbol: sympy.Symbol(symbol.name) for symbol in period.free_symbols}
        for name in sorted(symbol.name for symbol in known):
            if name not in names + system.names or not explicit.dae.symbols.is_constant(
                [explicit.result(name)]
            ):
                raise ModelError(
                    f"The period may depend only on parameters. {unknown('parameter', name, names)}"
                )
        formula = explicit.result(period.xreplace(known))
        return lambda x: _seconds(explicit.evaluate([formula], x)[0])
    if callable(period):
        return lambda x: _seconds(period(dict(zip(names, x[explicit.slices["p"]], strict=True))))
    fixed = _seconds(period)
    return lambda x: fixed


def _seconds(period: Value) -> float:
    return number(period, "s", "The period", positive=True)


def is_time(period: GivenPeriod) -> bool:
    """Whether a period is a constant, with a unit of time or without."""
    try:
        return not callable(period) and measure(period)[1] in (None, "s")
    except ValueError:
        return False


def _parsed(text: str, names: list[str]) -> sympy.Expr:
    """A text as an expression, in which names may hold dots and may shadow sympy's own."""
    known = {}
    for i, name in enumerate(sorted(names, key=len, reverse=True)):
        if name.isidentifier():
            known[name] = sympy.Symbol(name)
        elif name in text:
            text, known[f"_p{i}"] = text.replace(name, f"_p{i}"), sympy.Symbol(name)
    try:
        return sympy.sympify(text, known)
    except (sympy.SympifyError, TokenError, TypeError, AttributeError):
        raise ModelError(
            f"The period {text!r} is neither a time, such as '2 s', nor an expression of "
            "parameters, such as '2*pi/w'."
        ) from None


def check_period(
    system: System, x: FloatArray, points: FloatArray, spans: FloatArray, varied: Iterable[str]
) -> None:
    """Warn if, at some of the `points` of parameters, the equations differ one period later.

    It compares the Jacobian of the rates, times one random vector, at the state in the inputs `x`.
    """
    space = phase_space(system)
    if space.dae.constraints and not space.linear:  # the whole motion is known to repeat
        return
    if len(points) > MAX_CHECKED:
        some = np.sort(spread_indices(MAX_CHECKED, len(points)))
        points, spans = points[some], spans[some]
    if space.dae.constraints or space.explicit.groups["w"]:
        starts = [x] if len(points) == 1 else (initial_inputs(system.explicit, p) for p in points)
        wrong = np.array([_differs(space, *point) for point in zip(starts, spans, strict=True)])
    else:
        wrong = _explicit_differ(space, x, points, spans)
    if wrong.any():
        first = wrong.argmax()
        values = ", ".join(f"{n} = {points[first, parameter_index(system, n)]:.7g}" for n in varied)
        where = f" at {values} ({wrong.sum()} of {len(wrong)} points tried)" if values else ""
        warnings.warn(
            f"The equations of {system.name!r} do not repeat after {spans[first]:.9g} s{where}, so "
            "the multipliers describe only that first stretch of time. Check the period, which "
            "may be an expression such as '2*pi/w'.",
            stacklevel=3,
        )


def _direction(count: int) -> FloatArray:
    """A change of the acting states in which no two coefficients cancel."""
    return np.random.default_rng(0).uniform(1, 2, count)


def _differs(space: PhaseSpace, x: FloatArray, span: float) -> bool:
    """The comparison at one point, with the algebraic variables solved for."""
    seed, times = np.zeros((1, len(x))), x[0] + span * PHASES.ravel()
    seed[0, space.acting] = _direction(len(space.acting))
    if (
        space.dae.constraints
    ):  # a drive ties the state to the time, so that only whole motions compare
        xs = inputs_of(Shot(space.system, x, 2 * span, Settings()).result.at(times))
    else:
        xs = np.array([space.consistent(np.append(t, x[1:])) for t in times])
    found = [space.linearize(then, seed)[1][0, np.array(space.acting, int) - 1] for then in xs]
    return bool(_unlike(np.reshape(found, (*PHASES.shape, -1))).any())


def _explicit_differ(
    space: PhaseSpace, x: FloatArray, points: FloatArray, spans: FloatArray
) -> BoolArray:
    """The comparison at many points at once, where nothing is solved for."""
    explicit = space.explicit

    inputs, wrong = list(x), np.zeros(len(points), bool)
    inputs[explicit.slices["p"]] = [p if np.ptp(p) else p[0] for p in points.T]
    inputs[0] = x[0] + PHASES[..., None] * (spans if np.ptp(spans) else spans[0])
    compute, places = explicit.evaluator(_time_dependent_tangents(explicit, tuple(space.acting)))
    for found in compute([inputs[i] for i in places]):
        wrong |= _unlike(np.asarray(found))
    return wrong


@memoized
def _time_dependent_tangents(explicit: ExplicitForm, acting: tuple[int, ...]) -> list[Formula]:
    """The tangents of the rates that depend on time, with each mode at the value of its law."""
    leaves, modes = [explicit.inputs[i] for i in acting], explicit.dae.modes
    tangent = Derivative(dict(zip(leaves, _direction(len(acting)).tolist(), strict=True)).get)
    switched = Substitution({m.leaf: explicit.resolve(m.update) for m in modes if not m.remembers})
    found = [switched(tangent(explicit.states[i - 1].rate)) for i in acting]
    return list(filter(Dependence({explicit.dae.symbols.time: 1}), found))


def _unlike(found: FloatArray) -> BoolArray:
    """For each column of values at the `PHASES`, whether the second period is unlike the first."""
    first, second = found
    low, high = found.min(axis=(0, 1)), found.max(axis=(0, 1))
    return np.abs(second - first).max(axis=0) > RANGE_SHARE * (high - low) + SIZE_SHARE * abs(high)
