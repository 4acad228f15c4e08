"""A string that travels between two pulleys, by the Rayleigh-Ritz method on a sine series."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np
import sympy
from attrs import frozen

from physfw.arrays import FloatArray
from physfw.components.stations import ROUNDOFF, Count, whole_number
from physfw.errors import ModelError
from physfw.memory import afford
from physfw.model.arguments import distance
from physfw.model.component import RESULT, HeatPort, NumberedResults, TypedComponent
from physfw.model.fields import ScalarField, field, heat_port
from physfw.model.ports import Axis
from physfw.model.symbols import TINY, held, rate
from physfw.model.terms import Coordinate, Kinetic, Loss, Output, Potential, Require, Term
from physfw.model.types import Scalar

if TYPE_CHECKING:
    from physfw.simulation.result import Result
    from physfw.simulation.samples import State

BYTES_PER_PAIR = 4e3  # roughly what compiling takes for each pair of shapes, all being coupled


@frozen
class MovingString(TypedComponent, NumberedResults):
    """A string that travels between two fixed ends, and vibrates sideways.

    Its deflection is y = sum of q_i sin(i pi x / length). Per unit length, the kinetic energy is
    mass_per_length (y_t + speed y_x)^2 / 2 and the potential energy tension y_x^2 / 2. Its ports
    are the places `at(x)`.

    Parameters
    ----------
    name : str
    length : m
    mass_per_length : kg/m
    tension : N
        Any signal.
    speed : m/s
        That of its travel, which may be any signal.
    terms : int
        The number of sines. At a steady speed the error of the frequencies falls as its cube.
    viscosity : N s
        It damps the string by the force viscosity y_xxt per unit length.
    pluck : m
        The string starts at rest in its first shape, so high at mid-span.
    heat_to : thermal node, optional
        Receives its loss.

    Attributes
    ----------
    y : m
        The deflection at mid-span.
    q1, q2, ... : m
        The amplitudes of the sines.
    v1, v2, ... : m/s
        Their rates.
    speed, tension : m/s, N
        The values of those fields.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> belt = m.add(pf.MovingString("belt", "1 m", "50 g/m", "80 N", speed="20 m/s", terms=4))
    >>> print(round(float(pf.modes(m).frequency[0]), 1))  # 20 Hz at rest
    15.0
    """

    length: ScalarField = field("m", least=TINY, fixed=True)
    mass_per_length: ScalarField = field("kg/m", least=TINY, fixed=True)
    tension: ScalarField = field("N")
    speed: ScalarField = field("m/s", default=0)
    count: Count = attrs.field(default=8, alias="terms")
    viscosity: ScalarField = field("N s", default=0, least=0)
    pluck: ScalarField = field("m", default=0, fixed=True)
    heat_to: HeatPort = heat_port()
    y = RESULT

    def terms(self) -> Iterator[Term]:
        count = whole_number(self.name, "'terms'", self.count)
        afford(count, BYTES_PER_PAIR * count, "'terms'")
        if self.length.is_nonpositive:  # refused by its bound, and the terms divide by it
            return
        q = {i: self.var(f"q{i}") for i in range(1, count + 1)}
        for i in q:
            yield Coordinate(f"q{i}", self.pluck if i == 1 else 0, 0, "m")
            if self.viscosity != 0:
                damping = self.viscosity * (i * sympy.pi) ** 2 / (2 * self.length)
                yield Loss(rate(q[i]), damping * rate(q[i]), self.heat_to)
            yield Output(f"v{i}", rate(q[i]), "m/s")
        # The integrals over the span of y_t^2, y_t y_x and y_x^2.
        motion = self.length / 2 * sympy.Add(*(rate(q[i]) ** 2 for i in q))
        mixed = sympy.Add(*(rate(q[i]) * _slope_along(i, q) for i in q))
        slope = sympy.pi**2 / (2 * self.length) * sympy.Add(*((i * q[i]) ** 2 for i in q))
        v = held(self.speed)
        yield Kinetic(self.mass_per_length * (motion + 2 * v * mixed + v**2 * slope) / 2)
        yield Potential(held(self.tension) * slope / 2)
        yield Output("y", self.at(self.length / 2).x, "m")
        yield Output("speed", self.speed, "m/s")
        yield Output("tension", self.tension, "N")

    def at(self, x: Scalar) -> "Station":
        """A port on a line across the string, whose deflection is `y`.

        Parameters
        ----------
        x : m
            The distance along the span.
        """
        share = distance(x, f"{self.name}.at({x!r})") / self.length
        off = f"its port is off the string {self.name!r}; give a place from 0 to its length"
        within = Require(share + ROUNDOFF, off), Require(1 + ROUNDOFF - share, off)
        if share.is_number and not -ROUNDOFF <= share <= 1 + ROUNDOFF:
            raise ModelError(f"{self.name}.at({x!r}) is off the string; give 0 to its length.")
        numbers = range(1, whole_number(self.name, "'terms'", self.count) + 1)
        parts = (self.var(f"q{i}") * sympy.sin(i * sympy.pi * share) for i in numbers)
        return Station(sympy.Add(*parts), "line", within)

    def shape(self, result: "Result | State", x: Iterable[Scalar]) -> FloatArray:
        """The deflections at some places, along the last axis of an array.

        Parameters
        ----------
        result : Result or State
        x : list, m
            The distances along the span.
        """
        return np.stack([result[self.at(place).y] for place in x], axis=-1)


@frozen
class Station(Axis):
    """A place on a string, whose deflection is `y`.

    The `requirements` keep it on the string, and pass to the component that is attached there.
    """

    requirements: tuple[Require, ...] = ()

    @property
    def y(self) -> sympy.Expr:
        """The deflection."""
        return self.x


def _slope_along(i: int, q: dict[int, sympy.Expr]) -> sympy.Expr:
    """The integral over the span of the i-th shape times y_x."""
    return sympy.Add(*(sympy.Rational(2 * i * j, i * i - j * j) * q[j] for j in q if (i + j) % 2))
