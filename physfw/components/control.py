"""Blocks that sample, control and disturb. Each reads expressions, and its output is `y`."""

from collections.abc import Iterator
from typing import ClassVar

import sympy
from attrs import field as plain_field
from attrs import frozen

from physfw.errors import ModelError
from physfw.model.component import RESULT, TypedComponent
from physfw.model.fields import OptionalField, ScalarField, Unit, field
from physfw.model.ports import Port
from physfw.model.symbols import TINY
from physfw.model.terms import Clock, Discrete, Output, Require, Reset, State, Term
from physfw.model.units import check_si

DERIVATIVE_GAIN = 10  # times kp, at high frequencies: the usual choice, and Modelica's
# The multiplier and the modulus of two congruential generators, from P. L'Ecuyer, Communications of
# the ACM 31 (1988). Their products are exact in floating point.
GENERATORS = (40014, 2147483563), (40692, 2147483399)
SEED_PRIME = 67108859  # the largest below 2^26, so that the square of a residue is exact
MOST_SEED = 10**6  # far below that prime, so that two seeds hardly ever scramble alike


@frozen
class Block(TypedComponent):
    """A component without ports, whose output is in the SI `unit`, as are the fields `like_y`."""

    unit: str | None = plain_field(default=None, kw_only=True)
    like_y: ClassVar[tuple[str, ...]] = ()
    y = RESULT

    def _units(self, *ports: Port) -> dict[str, Unit]:
        try:
            check_si(self.unit)
        except ValueError as error:
            raise ModelError(f"its unit cannot be {self.unit!r}: {error}") from None
        return dict.fromkeys(self.like_y, self.unit)


@frozen
class Sample(Block):
    """Sample and hold: `y` takes the value of an expression at each tick, and keeps it.

    The expression sees the new output of any other block that ticks at the same time, and its own
    `y` as it was: `lambda y: y + 1` counts the ticks.

    Parameters
    ----------
    name : str
    expression
        What is sampled. It can be a whole control law.
    period, offset : s
        The ticks fall at offset, offset + period, and so on.
    when
        In place of a period: a condition, which makes a tick whenever it comes true.
    initial
        The value of `y` until the first tick.
    unit
        The SI unit of `y`, if it is not to be that of the expression.

    Attributes
    ----------
    y
        The expression at the last tick.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> stairs = m.add(pf.Sample("stairs", 2 * pf.t, period="250 ms"))
    >>> float(pf.simulate(m, 0.9)[stairs.y][-1])
    1.5
    """

    expression: ScalarField = field()
    period: OptionalField = field("s", default=None, least=TINY, fixed=True)
    offset: ScalarField = field("s", default=0, least=0, fixed=True, kw_only=True)
    when: OptionalField = field(default=None, shape="condition", kw_only=True)
    initial: ScalarField = field(default=0, fixed=True, kw_only=True)
    like_y = ("expression", "initial")

    def terms(self) -> Iterator[Term]:
        if (self.period is None) == (self.when is None) or (
            self.period is None and self.offset != 0
        ):
            raise ModelError("give either 'period', with any 'offset', or a condition as 'when'")
        when = self.when if self.period is None else Clock(self.period, self.offset)
        yield Discrete("y", self.initial, self.unit)
        yield Reset(when, {self.var("y"): self.expression})


@frozen
class PID(Block):
    """A PID controller in parallel form, with limits and anti-windup by back-calculation.

    ::

        demand = kp error + integral + kd s / (filter s + 1) error
        y = demand, held within lower and upper
        d(integral)/dt = ki error + (y - demand) / tracking

    With a `period`, s is the backward difference, and `y` is held from one tick to the next. The
    filter starts from an error of zero.

    Parameters
    ----------
    name : str
    error
        The set point less the measured value.
    kp, ki, kd
        The gains.
    lower, upper
        The limits of the output. Either may be left out, or vary.
    period : s
        The time between ticks, or None for a continuous controller.
    filter : s
        The time constant of the derivative's filter, by default kd / (10 kp).
    tracking : s
        That of the anti-windup, by default kp / ki. With kp = 0 the integral stops at the limits.
    initial
        The integral at the start.
    unit
        The SI unit of `y`.

    Attributes
    ----------
    y
        The output.
    integral
        The integral's part of the demand.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> rotor = m.add(pf.Inertia("rotor", 0.1))
    >>> pid = m.add(pf.PID("pid", 100 - rotor.speed, kp=2, ki=10, lower=-5, upper=5))
    >>> drive = m.add(pf.Torque("drive", pid.y), rotor)
    >>> print(round(float(pf.simulate(m, 5)[rotor.speed][-1]), 3))
    100.0
    """

    error: ScalarField = field()
    kp: ScalarField = field()
    ki: ScalarField = field(default=0)
    kd: ScalarField = field(default=0)
    lower: OptionalField = field(default=None)
    upper: OptionalField = field(default=None)
    period: OptionalField = field("s", default=None, least=TINY, fixed=True)
    filter: OptionalField = field("s", default=None, least=0, kw_only=True)
    tracking: OptionalField = field("s", default=None, least=TINY, kw_only=True)
    initial: ScalarField = field(default=0, fixed=True, kw_only=True)
    like_y = ("lower", "upper", "initial")
    integral = RESULT

    def terms(self) -> Iterator[Term]:
        if self.lower is not None and self.upper is not None:
            yield Require(self.upper - self.lower, "'lower' is above 'upper'; swap them")
        if self.filter is None:
            yield _kp_needed(
                self.kp, self.kd, "give the time constant of its derivative as 'filter'"
            )
        if self.ki == 0:
            yield Output("integral", self.initial, self.unit)
        # A tick is a backward Euler step of the continuous law, whose own step is zero.
        step, states = self.period or sympy.S.Zero, []
        demand = self.kp * self.error + self.var("integral") + step * self.ki * self.error
        if self.kd != 0:
            lag = self._lag(step)
            yield Require(lag - TINY, "'filter' is 0; give it a short time, or give a 'period'")
            states.append(State("_filtered", (self.error - self.var("_filtered")) / lag))
            demand += self.kd * states[0].rate
        if self.period is None:  # named, to keep the printed equations short
            yield Output("_demand", demand, self.unit)
            demand = self.var("_demand")
        y = self._limited(demand)
        if self.ki != 0:
            gain = abs(self.kp) + step * abs(self.ki)
            if y != demand and self.tracking is None and gain != 0:
                yield _kp_needed(gain, self.ki, "give the time of its anti-windup as 'tracking'")
            growth = self._growth(y - demand, gain, step)
            states.append(State("integral", growth, self.initial, self.unit))
        yield from self._output(y, states)

    def _output(self, y: sympy.Expr, states: list[State]) -> Iterator[Term]:
        """`y` and the states: continuous, or else stepped at each tick."""
        if self.period is None:
            yield Output("y", y, self.unit)
            yield from states
        else:
            yield Discrete("y", self.initial, self.unit)
            yield from (Discrete(x.name, x.initial, x.unit) for x in states)
            new = {self.var(x.name): self.var(x.name) + self.period * x.rate for x in states}
            yield Reset(Clock(self.period), new | {self.var("y"): y})

    def _growth(self, excess: sympy.Expr, gain: sympy.Expr, step: sympy.Expr) -> sympy.Expr:
        """The rate of the integral. `excess` is y - demand, and `gain` acts at once."""
        growth = self.ki * self.error
        if self.tracking is not None:
            return growth + excess / (self.tracking + step)
        if gain == 0:
            return sympy.Piecewise((0, self._winds_up(growth)), (growth, True))
        return growth + excess * _ratio(self.ki, gain)

    def _lag(self, step: sympy.Expr) -> sympy.Expr:
        """The time constant of the filter, plus the step. With kd = 0 it need only be positive."""
        lag = _ratio(self.kd, self.kp) / DERIVATIVE_GAIN if self.filter is None else self.filter
        return lag + step if step != 0 else sympy.Piecewise((1, sympy.Eq(self.kd, 0)), (lag, True))

    def _limited(self, value: sympy.Expr) -> sympy.Expr:
        value = value if self.lower is None else sympy.Max(value, self.lower, evaluate=False)
        return value if self.upper is None else sympy.Min(value, self.upper, evaluate=False)

    def _winds_up(self, growth: sympy.Expr) -> sympy.Basic:
        """Whether the integral is at a limit, and would go on past it."""
        integral = self.var("integral")
        low = self.lower is not None and (integral <= self.lower) & (growth < 0)
        high = self.upper is not None and (integral >= self.upper) & (growth > 0)
        return sympy.Or(low, high)


def _ratio(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    """The size of a / b, which is zero where a is, even if b is too."""
    return abs(a) / (abs(b) + TINY)


def _kp_needed(kp: sympy.Expr, gain: sympy.Expr, remedy: str) -> Require:
    """A default time that is the ratio of a gain and kp exists unless kp alone is zero."""
    return Require(abs(kp) - TINY * abs(gain), f"its kp is 0, so {remedy}")


@frozen
class Noise(Block):
    """Seeded noise: at each tick `y` takes a new Gaussian value of mean zero, and keeps it.

    Below the rate of the ticks it is white, with the two-sided spectral density sigma^2 period.

    Parameters
    ----------
    name : str
    sigma
        The standard deviation.
    period : s
        The time between ticks.
    seed
        A whole number up to a million, which may be a parameter. Equal seeds give equal noise, so
        give each source its own.
    unit
        The SI unit of `y`.

    Attributes
    ----------
    y
        The value drawn at the last tick.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> noise = m.add(pf.Noise("noise", "2 mm", period="1 ms", seed=1))
    >>> print(round(pf.simulate(m, 10).mean(noise.y**2) ** 0.5, 4))
    0.002
    """

    sigma: ScalarField = field(least=0)
    period: ScalarField = field("s", least=TINY, fixed=True)
    seed: ScalarField = field("1", least=0, most=MOST_SEED, fixed=True)
    like_y = ("sigma",)

    def terms(self) -> Iterator[Term]:
        seed, new, uniform = sympy.floor(self.seed), {}, []  # floor gives it a derivative of zero
        yield Require(seed - self.seed, "give a whole number as its 'seed'")
        for k, (multiplier, modulus) in enumerate(GENERATORS):
            yield Discrete(f"_state{k}", 1 + _scrambled(len(GENERATORS) * seed + k))
            state = self.var(f"_state{k}")
            new[state] = sympy.Mod(multiplier * state, modulus, evaluate=False)
            uniform.append(new[state] / modulus)
        radius, angle = sympy.sqrt(-2 * sympy.log(uniform[0])), 2 * sympy.pi * uniform[1]
        new[self.var("y")] = self.sigma * radius * sympy.cos(angle)  # Box and Muller
        yield Discrete("y", 0, self.unit)
        yield Reset(Clock(self.period), new)


def _scrambled(seed: sympy.Expr) -> sympy.Expr:
    """A number below SEED_PRIME. Without it, seeds in a row would give related sequences."""
    for multiplier, _ in GENERATORS * 2:
        seed = sympy.Mod((seed + multiplier) ** 2, SEED_PRIME, evaluate=False)
    return seed
