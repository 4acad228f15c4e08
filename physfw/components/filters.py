"""Linear blocks: transfer functions, state-space systems and dead times. The output is `y`."""

import math
from collections.abc import Iterator, Sequence

import sympy
from attrs import field as plain_field
from attrs import frozen
from sympy import Matrix

from physfw.components.control import Block
from physfw.components.state_space import StateSpace, in_tuples, state_space
from physfw.errors import ModelError
from physfw.model.component import Component, NumberedResults
from physfw.model.fields import ArrayField, OptionalField, ScalarField, entries, field
from physfw.model.symbols import TINY
from physfw.model.terms import Clock, Discrete, Output, Reset, State, Term

SAME_PERIOD = 1e-9  # two times that differ by less than this share differ by their rounding
HIGHEST_ORDER = (
    12  # of Pade's approximation, whose poles have ten good digits, and lose more beyond
)
LONGEST_DELAY = 2000  # periods, each of which is a state


@frozen
class LinearSystem(Block, NumberedResults):
    """A linear system: x' = A x + B u and y = C x + D u.

    A discrete one computes y and the next x at each tick, and holds them.

    Parameters
    ----------
    name : str
    u
        The input, or a list of them.
    system
        (numerator, denominator) with the highest power first, (A, B, C, D), or a system of
        scipy.signal or python-control. The coefficients in a tuple may hold parameters.
    period : s
        The time between ticks. It makes a tuple a discrete system, in z. The discrete systems of
        the two libraries bring their own.
    x0
        The states at the start, by default zero. The first of a transfer function is y - D u.
    unit
        The SI unit of the outputs.

    Attributes
    ----------
    y
        The output, if there is only one.
    y1, y2, ...
        The outputs, if there are several.
    x1, x2, ...
        The states.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> lag = m.add(pf.LinearSystem("lag", pf.step(0), ([1], [0.5, 1])))
    >>> print(round(float(pf.simulate(m, 0.5)[lag.y][-1]), 4))
    0.6321
    """

    u: ArrayField = field(shape="scalar or list")
    system: object = plain_field(default=None, converter=in_tuples)
    period: OptionalField = field("s", default=None, least=TINY, fixed=True)
    x0: ArrayField = field(default=(), shape="scalar or list", fixed=True, kw_only=True)

    def terms(self) -> Iterator[Term]:
        system, period, u = state_space(self.system), self._period(), entries(self.u)
        x0 = entries(self.x0) or [0] * system.A.rows
        if len(u) != system.B.cols or len(x0) != system.A.rows:
            raise ModelError(
                f"its system has {system.B.cols} inputs and {system.A.rows} states, but 'u' has "
                f"{len(u)} values and 'x0' {len(x0)}; give one for each"
            )
        names = [f"x{i + 1}" for i in range(len(x0))]
        outputs = ["y"] if system.C.rows == 1 else [f"y{i + 1}" for i in range(system.C.rows)]
        x = Matrix(len(names), 1, list(map(self.var, names)))
        rates, y = system.A * x + system.B * Matrix(u), system.C * x + system.D * Matrix(u)
        if period is None:
            yield from _states(self, names, rates, x0, system)
            yield from (Output(*each, self.unit) for each in zip(outputs, y, strict=True))
        else:
            yield from (Discrete(*each) for each in zip(names, x0, strict=True))
            first = system.C * Matrix(len(x0), 1, x0)
            yield from (Discrete(*each, self.unit) for each in zip(outputs, first, strict=True))
            variables = map(self.var, names + outputs)
            yield Reset(Clock(period), zip(variables, [*rates, *y], strict=True))

    def _period(self) -> sympy.Expr | None:
        """A library's system has `dt`: None or 0 if continuous, True if its period is open."""
        own = getattr(self.system, "dt", None)
        if own is True and self.period is None:
            raise ModelError("its system is discrete, but has no period; give 'period'")
        if own is True or not hasattr(self.system, "dt"):
            return self.period
        if self.period is None:
            return sympy.Float(own) if own else None
        if not (own and self.period.is_number and abs(self.period / own - 1) < SAME_PERIOD):
            kind = f"has the period {own} s" if own else "is continuous"
            raise ModelError(f"its system {kind}; leave out 'period', or discretise it for that")
        return self.period


def _states(
    block: Component,
    names: Sequence[str],
    rates: Matrix,
    x0: Sequence[sympy.Expr],
    system: StateSpace,
) -> Iterator[Term]:
    """The states of a continuous system. One that stays very small is integrated magnified."""
    for name, rate, initial, size in zip(names, rates, x0, system.sizes(), strict=True):
        if size == 1:
            yield State(name, rate, initial)
        else:
            scaled = f"_scaled_{name.lstrip('_')}"
            yield State(scaled, rate / size, initial / size)
            yield Output(name, size * block.var(scaled))


@frozen
class Delay(Block):
    """A dead time: y(t) = u(t - time). Give either `period` or `order`.

    Parameters
    ----------
    name : str
    u
        The input.
    time : s
        The dead time.
    period : s
        The input is sampled at this period, and `y` is its stairs exactly `time` later. So it is
        exact for the output of a sampled block. time / period must be a plain number.
    order
        `y` is Pade's approximation with so many poles and one zero fewer. It is continuous, and has
        a linear model. From order 3 on it is within 1 % for angular frequencies up to
        (order - 1) / time.
    initial
        The input before the start.
    unit
        The SI unit of `y`.

    Attributes
    ----------
    y
        The input as it was `time` ago.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> late = m.add(pf.Delay("late", pf.t, "0.5 s", period="0.25 s"))
    >>> float(pf.simulate(m, 1.3)[late.y][-1])
    0.75
    """

    u: ScalarField = field()
    time: ScalarField = field("s", least=TINY, fixed=True)
    period: OptionalField = field("s", default=None, least=TINY, fixed=True)
    order: int | None = plain_field(default=None, kw_only=True)
    initial: ScalarField = field(default=0, fixed=True, kw_only=True)
    like_y = ("u", "initial")

    def terms(self) -> Iterator[Term]:
        if self.period is not None and self.order is None:
            yield from self._shift_register(self.period)
        elif self.period is None and self.order and self.order in range(1, HIGHEST_ORDER + 1):
            yield from self._pade(int(self.order))
        else:
            raise ModelError(
                "give either a 'period' at which to sample the input, or an 'order' from 1 to "
                f"{HIGHEST_ORDER} for Pade's approximation"
            )

    def _shift_register(self, period: sympy.Expr) -> Iterator[Term]:
        ratio = self.time / period
        if not (ratio.is_number and ratio.is_finite and 0 < ratio <= LONGEST_DELAY):
            raise ModelError(
                f"time / period is {ratio}, which sets its number of states; make that a plain "
                f"number up to {LONGEST_DELAY}, as period=time / 20 does, or give 'order'"
            )
        whole = math.floor(ratio * (1 + SAME_PERIOD))
        names = [f"_past{k}" for k in range(whole + 1)]
        if ratio - whole > SAME_PERIOD * ratio:
            later = Clock(period, (ratio - whole) * period)
            yield Discrete("y", self.initial, self.unit)
            yield Reset(later, {self.var("y"): self.var(names[-1])})
        else:
            names[-1] = "y"
        yield from (Discrete(name, self.initial, self.unit) for name in names)
        past = list(map(self.var, names))
        yield Reset(Clock(period), zip(past, [self.u, *past[:-1]], strict=True))

    def _pade(self, order: int) -> Iterator[Term]:
        def polynomial(degree: int, sign: int) -> list[float]:
            """Of exp(-s), with time counted in dead times."""
            powers = range(degree, -1, -1)
            return [sign**k * math.comb(degree, k) / math.perm(2 * order - 1, k) for k in powers]

        system = state_space((polynomial(order - 1, -1), polynomial(order, 1)))
        names = [f"_x{i + 1}" for i in range(order)]
        x = Matrix(list(map(self.var, names)))
        rates = (system.A * x + system.B * (self.u - self.initial)) / self.time
        yield from _states(self, names, rates, [sympy.S.Zero] * order, system)
        yield Output("y", self.initial + (system.C * x)[0], self.unit)
