"""Units, at the edge: pint reads what users write, and everything inside is SI."""

import re
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, SupportsFloat, TypeGuard, TypeVar, cast

import numpy as np

from physfw.arrays import FloatArray
from physfw.importing import collector_paused
from physfw.model.types import Quantity, Value, Values

if TYPE_CHECKING:
    import pint

Numbers = TypeVar("Numbers", float, FloatArray)

ROOM = 293.15  # K: 20 degC, the default initial temperature

# Exponents of kg, m, s, K and A. Angles have no dimension. None is "not stated": a plain number.
Dimension = tuple[float, ...]
_BASES = {"[mass]": "kg", "[length]": "m", "[time]": "s", "[temperature]": "K", "[current]": "A"}
_NUMBER = re.compile(r"\s*([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan\b|inf\b))\s*(.*)", re.S)
# The SI units that are known by a name. Of two with one dimension, the first is used.
_NAMED = "1; m; kg; s; K; A; m/s; m/s^2; 1/s; 1/s^2; N; N m; W; N/m; N s/m; N m s; kg m^2; J/K; W/K"
_NAMED += "; V; ohm; H; T; Wb"
_GAUSSIAN = re.compile(r"\b(k|m|kilo|milli|)(G|gauss|Oe|oersted|Mx|maxwell)\b")
_CGS = {"g": "gauss", "ga": "gauss", "oe": "oersted", "mx": "maxwell", "ma": "maxwell"}


class OnScale(str):
    """The unit "K" of a temperature that was given on a scale with another zero, such as degC."""


@cache
def registry() -> "pint.UnitRegistry":
    """The pint registry, loaded on first use."""
    with collector_paused():
        import pint

        units = pint.UnitRegistry()
    units.define("@alias turn = rev")
    units.define("@alias pound = lbm")
    units.define("@alias revolutions_per_minute = RPM")
    # pint's own are Gaussian, and have other dimensions than their SI counterparts.
    units.define("SI_gauss = 1e-4 tesla")
    units.define("SI_oersted = 250 / pi ampere / meter")
    units.define("SI_maxwell = 1e-8 weber")
    return units


def is_quantity(value: object) -> TypeGuard[Quantity]:
    """Whether this is a pint quantity, of any registry."""
    return hasattr(value, "magnitude") and hasattr(value, "units")


@cache
def parse_unit(text: str) -> "pint.Unit":
    """A pint unit. In a compound such as Btu/degF a degree is a difference."""
    spelled = re.sub(r"(?<=[A-Za-z])-(?=[A-Za-z])", "*", text.strip())  # in-lbf
    if spelled.startswith("/"):
        spelled = "1" + spelled
    spelled = re.sub(r"\bmils?\b", "thou", spelled)
    spelled = re.sub(r"\b([kmM]?N)([cm]?m)\b", r"(\1*\2)", spelled)  # pint reads Nm as a yarn count
    spelled = re.sub(r"\bNms\b", "(N*m*s)", spelled)
    spelled = _GAUSSIAN.sub(lambda match: f"{match[1]}SI_{_CGS[match[2][:2].lower()]}", spelled)
    try:
        return registry().parse_units(spelled)
    except Exception as error:  # pint's parser raises many unrelated types
        raise ValueError(f"{text!r} is not a unit ({error})") from None


@cache
def dimension(unit: str) -> Dimension:
    """The dimension of a unit given as text."""
    powers = dict(parse_unit(unit).dimensionality)
    if set(powers) - set(_BASES):
        raise ValueError(f"{unit} is not made of kg, m, s, K and A")
    return tuple(float(powers.get(base, 0)) for base in _BASES)


@cache
def si_unit(powers: Dimension) -> str:
    """The SI unit of a dimension, by its usual name where it has one."""
    for name in _NAMED.split("; "):
        if dimension(name) == powers:
            return name
    parts = zip(_BASES.values(), powers, strict=True)
    return " ".join(base if n == 1 else f"{base}^{n:g}" for base, n in parts if n)


def measure(value: Value) -> tuple[float, str | None]:
    """A number, text or pint quantity as its SI value and SI unit (None for a plain number)."""
    if isinstance(value, str):
        return _measure_text(value)
    if is_quantity(value):
        return in_si(_real(value.magnitude), _unit_text(value))
    return _real(value), None


def _unit_text(quantity: "pint.Quantity") -> str:
    """The unit of a quantity as text, since its own registry may not be this module's."""
    return " * ".join(f"{name}**{power}" for name, power in quantity.unit_items())


def _real(value: object) -> float:
    try:
        if isinstance(value, complex) or getattr(value, "ndim", 0) != 0:
            raise TypeError
        return float(cast(SupportsFloat, value))
    except (TypeError, ValueError):
        raise ValueError(f"{value!r} is not a real number, with a unit or without") from None


@cache
def _measure_text(text: str) -> tuple[float, str | None]:
    match = _NUMBER.fullmatch(text)
    if not match:
        raise ValueError(f"{text!r} is not a number followed by a unit, such as '2 kg'")
    number, unit = float(match[1]), match[2].removeprefix("*").strip()
    if re.match(r",\d", unit):
        raise ValueError(f"{text!r} has a comma in its number; write a decimal point, no groups")
    return in_si(number, unit) if unit else (number, None)


def in_si(values: Numbers, unit: str) -> tuple[Numbers, str]:
    """Numbers in a unit as numbers in SI, with the name of the SI unit."""
    base = registry().Quantity(values, parse_unit(unit)).to_base_units()
    name, spelled = si_unit(dimension(unit)), str(parse_unit(unit))
    if dict(base.unit_items()).get("radian") == 1:
        name = {"1": "rad", "1/s": "rad/s", "1/s^2": "rad/s^2"}.get(name, name)
    elif spelled.endswith("hertz") or spelled == "1 / minute":  # both count cycles
        name = "Hz"
    elif name == "K" and spelled.startswith("degree_") and "Rankine" not in spelled:
        name = OnScale(name)
    return cast(Numbers, base.magnitude if np.ndim(values) else float(base.magnitude)), name


def check_unit(found: str | None, expected: str | None) -> None:
    """Raise ValueError unless a value in the SI unit `found` may stand for `expected`."""
    if found is None or expected is None:
        return
    if {found, expected} == {"Hz", "rad/s"}:
        raise ValueError(
            f"it is in {found}, where {expected} is expected; Hz and 1/min count cycles and differ "
            "from rad/s and rpm by 2 pi"
        )
    if dimension(found) != dimension(expected):
        names = parse_unit(expected).dimensionality
        raise ValueError(f"it has the dimension of {found}, where {expected} ({names}) is expected")


def to_si(value: Value, unit: str | None) -> float:
    """The SI value of a number, text or quantity that must have the dimension of `unit`."""
    if type(value) is float:
        return value
    number, found = measure(value)
    check_unit(found, unit)
    return number


def si_array(values: Values, unit: str | None) -> FloatArray:
    """As `to_si`, for any array or sequence. None becomes NaN."""
    if is_quantity(values):
        array, found = in_si(np.array(values.magnitude, dtype=float), _unit_text(values))
        check_unit(found, unit)
        return np.asarray(array)
    if isinstance(values, Iterator):
        values = list(values)
    if isinstance(values, list | tuple) and any(map(is_quantity, values)):
        return np.array([to_si(value, unit) for value in values])
    array = np.asarray(values)
    if array.dtype.kind == "m":
        check_unit("s", unit)
        return np.divide(array, np.timedelta64(1, "s"))
    if array.dtype.kind == "M":
        raise ValueError("it holds dates; subtract the start from them")
    if array.dtype.kind in "fiub":
        return array.astype(float)
    numbers = [np.nan if value is None else to_si(value, unit) for value in array.ravel().tolist()]
    return np.reshape(numbers, array.shape)


def si_difference(value: Values, unit: str | None) -> FloatArray:
    """As `si_array`, for a difference, in which "5 degC" is 5 K."""
    if is_quantity(value):
        return si_array(value, unit) - in_si(0.0, _unit_text(value))[0]
    match = _NUMBER.fullmatch(value) if isinstance(value, str) else None
    return si_array(value, unit) - (measure(f"0 {match[2]}")[0] if match else 0.0)


def convert(values: Numbers, unit: str | None, target: str) -> Numbers:
    """SI values in the `target` unit. With `unit` None they are taken to have its dimension."""
    check_unit(in_si(1.0, target)[1], unit)
    source = parse_unit(si_unit(dimension(target)))
    return registry().Quantity(values, source).to(parse_unit(target)).magnitude
