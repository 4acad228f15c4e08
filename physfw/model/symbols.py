"""The atoms that laws are written in: time, variables, constants with units, and rates."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Self, cast

import sympy
from sympy.core.sympify import converter

from physfw.errors import ModelError
from physfw.model.types import Expression, Quantity, Value
from physfw.model.units import is_quantity, measure

if TYPE_CHECKING:
    import pint

t = sympy.Symbol("t", real=True)
# The model's gravity, for components that spread their weight. It is zero if there is none.
GRAVITY = tuple(sympy.Symbol(f"<gravity {axis}>", real=True) for axis in "xyz")
# Below any physical value, yet a normal float. `x - TINY >= 0` is how a requirement says x > 0.
TINY = 1e-300

_TRACING = ContextVar("tracing", default=False)


@contextmanager
def tracing() -> Iterator[None]:
    """While a user's function is turned into a law, `if symbol:` is an error, not a warning."""
    token = _TRACING.set(True)
    try:
        yield
    finally:
        _TRACING.reset(token)


class ModelSymbol(sympy.Symbol):
    """A parameter or a result. `model` tells it from one of the same name in another model."""

    __slots__ = ("model",)
    model: int

    def __new__(cls, name: str, model: int) -> "ModelSymbol":
        _accept_quantities()
        symbol = sympy.Symbol.__xnew__(cls, name, real=True)
        symbol.model = model
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[str, int], dict[str, bool]]:
        return (self.name, self.model), {}

    def _hashable_content(self) -> tuple[str, int]:
        return self.name, self.model

    def __bool__(self) -> bool:
        """Warn of `if symbol:` in a user's code. Libraries use it to ask "is it not zero?"."""
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if caller.partition(".")[0] not in ("physfw", "sympy", "numpy"):
            fault = (
                f"{self.name!r} is a symbol, which Python takes as true whatever its value. In a "
                "law, multiply by it or use sympy.Piecewise."
            )
            if _TRACING.get():
                raise ValueError(fault)
            warnings.warn(fault, stacklevel=2)
        return True

    def part(self, name: str) -> "ModelSymbol":
        """The variable `name` under this one, such as `body.x` under `body`."""
        return ModelSymbol(f"{self.name}.{name}", self.model)


# sympy's code printers go by the name of a class, and would take "Variable" for their own.
Variable = ModelSymbol


class Datum(sympy.AtomicExpr):
    """An atom that holds data, which sympy does not look into. It is made from its `__slots__`."""

    __slots__: tuple[str, ...] = ()
    is_commutative = True

    def __new__(cls, *values: object) -> Self:
        atom: Self = super().__new__(cls)
        for name, value in zip(cls.__slots__, values, strict=True):
            setattr(atom, name, value)
        return atom

    def __getnewargs__(self) -> tuple[object, ...]:
        return tuple(getattr(self, name) for name in self.__slots__)

    def _hashable_content(self) -> tuple[object, ...]:
        return self.__getnewargs__()

    def _latex(self, printer: object) -> str:
        return str(self)


class Constant(Datum):
    """A number in SI that remembers its unit, so that expressions with it can be checked."""

    __slots__ = ("value", "unit")  # noqa: RUF023
    is_real = True
    value: float
    unit: str

    def _hashable_content(self) -> tuple[float, str, str]:
        return self.value, self.unit, type(self.unit).__name__  # "0 degC" is not "273.15 K"

    def _sympystr(self, printer: object) -> str:
        return f"({self.value:g} {self.unit})"


class _Branches(sympy.Function):
    """A `Piecewise` under a rate, with its values and conditions in turn.

    Within a condition sympy would move the `Piecewise` out of the rate, and so lose its jumps.
    """

    is_real = True


class Rate(sympy.Function):
    """The derivative in time of `argument`, along the motion."""

    nargs = 1
    is_real = True

    @property
    def argument(self) -> sympy.Expr:
        """What is differentiated."""
        return self.args[0].replace(_Branches, _piecewise) if self.has(_Branches) else self.args[0]


def _piecewise(*args: sympy.Basic) -> sympy.Expr:
    return sympy.Piecewise(*zip(args[::2], args[1::2], strict=True), evaluate=False)


class Held(sympy.Function):
    """A value that counts as a constant when forces are derived, as an external signal does."""

    nargs = 1
    is_real = True


class SmallAngle(sympy.atan2):
    """An atan2 that a law keeps away from its branch cut, so that no event need watch for that."""


def rate(expression: Expression) -> sympy.Expr:
    """The derivative in time, along the motion.

    Parameters
    ----------
    expression
        Of results, parameters and time.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cart = m.add(pf.Mass("cart", 1, x0=2, v0=3))
    >>> print(round(pf.simulate(m, 1).at(0)[pf.rate(cart.x**2)], 6))
    12.0
    """
    inner = sympy.sympify(expression, strict=True)
    if inner.has(sympy.Piecewise):
        inner = inner.replace(sympy.Piecewise, lambda *pairs: _Branches(*sympy.flatten(pairs)))
    return Rate(inner, evaluate=False) if inner.free_symbols else sympy.S.Zero


def held(expression: Expression) -> sympy.Expr:
    """Mark a field as a signal inside an energy or a constraint, so no force derives from it.

    Parameters
    ----------
    expression
        Usually a field that may depend on motion.

    Examples
    --------
    >>> import sympy
    >>> from physfw.terms import Potential, held
    >>> k, x = sympy.symbols("k x")
    >>> spring = Potential(held(k) * x**2 / 2)  # the force is k x, even if k depends on x
    """
    inner = sympy.sympify(expression, strict=True)
    return Held(inner, evaluate=False) if inner.free_symbols else inner


def quantity(value: Value) -> sympy.Expr:
    """A constant with units, for use inside an expression.

    Parameters
    ----------
    value : str or pint quantity
        Such as "9.81 m/s^2".

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> height = m.output("height", pf.quantity("2 cm/s") * pf.t)
    >>> print(round(pf.simulate(m, 5).max(height), 6))
    0.1
    """
    try:
        number, unit = measure(value)
    except ValueError as error:
        raise ModelError(f"quantity: {error}.") from None
    return sympy.Float(number) if unit is None else Constant(number, unit)


def _accept_quantities() -> None:
    """Let sympy take a pint quantity or unit as an operand, as in `mass.x * ureg("3 N/m")`.

    pint is slow to import, and whoever has a quantity has imported it. So this is tried whenever a
    symbol is made, and not once at the start.
    """
    if plain := sys.modules.get("pint.facets.plain"):
        for name in ("PlainQuantity", "PlainUnit"):
            if kind := getattr(plain, name, None):
                converter.setdefault(kind, from_pint)


def from_pint(value: "Quantity | pint.Unit") -> sympy.Expr:
    """A pint quantity, whose magnitude may be an expression, as an expression with units."""
    if not is_quantity(value):
        return from_pint(1.0 * cast("pint.Unit", value))
    if isinstance(value.magnitude, sympy.Expr):
        return value.magnitude * quantity(1.0 * value.units)
    number, unit = measure(value)
    return sympy.Float(number) if unit in ("1", "rad") else quantity(value)


_accept_quantities()
