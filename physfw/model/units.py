"""Units, at the edge: pint reads what users write, and everything inside is SI."""

import math
import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import TYPE_CHECKING, NamedTuple, SupportsFloat, TypeGuard, TypeVar, cast

import numpy as np

from physfw.arrays import FloatArray
from physfw.importing import collector_paused
from physfw.model import spelling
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
# Other quantities that engineers state. A reading that gives one of either list goes first.
_USUAL = "Pa; Pa s; W/m; W/m^2; W/(m K); W/(m^2 K); W/(m^2 K^4); J/kg; J/(kg K); J/(m^3 K); K/W"
_USUAL += "; 1/K; m^2 K/W; kg/m; kg/m^2; kg/m^3; kg/(m^2 s); N m^2; coulomb; farad; farad/m"
# pint's units that have another dimension there than in engineering, with their size in SI.
_RESTATED = {
    "gauss": (1e-4, "tesla"),
    "oersted": (250 / np.pi, "ampere / meter"),
    "maxwell": (1e-8, "weber"),
    "mil": (25.4e-6, "meter"),
    "counts_per_second": (1.0, "hertz"),
}
_WOUND = ("ampere", "weber", "maxwell")  # beside these, a turn is one of wire


class OnScale(str):
    """The unit "K" of a temperature that was given on a scale with another zero, such as degC."""


class Difference(str):
    """The unit "K" of a difference of temperatures, which has no offset on any scale."""


class Turns(str):
    """The SI unit of a value that was given in turns, each of which was taken for 2 pi."""


class Measured(NamedTuple):
    """A value in SI, with its SI unit, or None for a plain number."""

    number: float
    unit: str | None


@cache
def registry() -> "pint.UnitRegistry":
    """The pint registry, loaded on first use."""
    with collector_paused(for_good=True):
        import pint

        return pint.UnitRegistry()


def is_quantity(value: object) -> TypeGuard[Quantity]:
    """Whether this is a pint quantity, of any registry."""
    return hasattr(value, "magnitude") and hasattr(value, "units")


@cache
def _readings(text: str) -> tuple["pint.Unit", ...]:
    """What a text may mean, the likeliest first. In a compound a degree is a difference."""
    units = registry()
    try:
        found = [
            units.parse_units("*".join(f"{name}**{power}" for name, power in factors))
            for factors in spelling.readings(text, lambda word: bool(units.parse_unit_name(word)))
        ]
    except Exception as error:  # pint's parser raises many unrelated types
        raise ValueError(f"{text!r} is not a unit ({error})") from None
    if len(found) > 1:
        usual = f"{_NAMED}; {_USUAL}".split("; ") + ["kg m"] * ("*" in text)  # an unbalance, oz*in
        dimensions = set(map(dimension, usual))
        found.sort(key=lambda unit: _dimension(_restated(unit)[1]) not in dimensions)
    return tuple(found)


@cache
def dimension(unit: str) -> Dimension:
    """The dimension of a unit given as text."""
    return _dimension(_restated(_readings(unit)[0])[1])


def _dimension(unit: "pint.Unit") -> Dimension:
    powers = dict(unit.dimensionality)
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


def measure(value: Value, *expected: str | None) -> Measured:
    """A number, text or pint quantity in SI. A text is read to fit one of `expected`, if it can."""
    found = meanings(value)
    if len(found) == 1:
        return found[0]
    return next((m for m in found if any(fits(m.unit, unit) for unit in expected)), found[0])


def meanings(value: Value) -> tuple[Measured, ...]:
    """All that a value may mean, the likeliest first. Only a text can have several meanings."""
    if isinstance(value, str):
        return _text_meanings(value)
    if is_quantity(value):
        return (Measured(*_in_si(_real(value.magnitude), value.units)),)
    return (Measured(_real(value), None),)


def _real(value: object) -> float:
    try:
        if isinstance(value, complex) or getattr(value, "ndim", 0) != 0:
            raise TypeError
        return float(cast(SupportsFloat, value))
    except (TypeError, ValueError):
        raise ValueError(f"{value!r} is not a real number, with a unit or without") from None


@cache
def _text_meanings(text: str) -> tuple[Measured, ...]:
    match = _NUMBER.fullmatch(spelling.plain_text(text))
    if not match:
        raise ValueError(f"{text!r} is not a number followed by a unit, such as '2 kg'")
    number, unit = float(match[1]), match[2].removeprefix("*").strip()
    if re.match(r",\d", unit):
        raise ValueError(f"{text!r} has a comma in its number; write a decimal point, no groups")
    if not unit:
        return (Measured(number, None),)
    try:
        return tuple(Measured(*_in_si(number, reading)) for reading in _readings(unit))
    except ArithmeticError:
        raise ValueError(f"{text!r} is out of range; check its exponents") from None


def in_si(values: Numbers, unit: str, expected: str | None = None) -> tuple[Numbers, str]:
    """Numbers in a unit as numbers in SI, with the name of the SI unit."""
    return _in_si(values, _reading(unit, expected))


def _reading(text: str, expected: str | None) -> "pint.Unit":
    """The reading of a unit that fits `expected`, or else the likeliest."""
    found = _readings(text)
    return next((unit for unit in found if fits(_in_si(1.0, unit)[1], expected)), found[0])


def _restated(unit: "pint.Unit") -> tuple[float, "pint.Unit"]:
    """A unit as a factor times one that its own registry converts as an engineer means it."""
    units = unit._REGISTRY  # pint has no public way from a unit to its registry
    items = dict(units.Quantity(1, unit).unit_items())
    factor, restated = 1.0, units.Unit("")
    for name, power in items.items():
        prefix, stem, _ = units.parse_unit_name(name)[0]
        if stem in _RESTATED and (stem != "mil" or units.Unit(name).dimensionless):
            size, name = _RESTATED[stem]
            factor *= (size * units.Quantity(1, f"{prefix}meter").m_as("meter")) ** power
        elif name == "turn" and any(
            other.endswith("henry") or (other.endswith(_WOUND) and exponent * power > 0)
            for other, exponent in items.items()
        ):
            continue
        elif list(items.values()) != [1] and f"delta_{name}" in units:
            name = f"delta_{name}"
        restated *= units.Unit(name) ** power
    return factor, restated


def _base(unit: "pint.Unit") -> str:
    """The SI unit of the same dimension, in words that any registry reads."""
    names = ("kilogram", "meter", "second", "kelvin", "ampere")
    return "*".join(f"{name}**{n}" for name, n in zip(names, _dimension(unit), strict=True) if n)


def _in_si(values: Numbers, unit: "pint.Unit") -> tuple[Numbers, str]:
    """Numbers in a unit of any registry in SI. That registry converts them, as only it can."""
    factor, restated = _restated(unit)
    quantity, base = restated._REGISTRY.Quantity, _base(restated)
    converted = quantity(values, restated).m_as(base) * factor
    name, spelled = si_unit(_dimension(restated)), dict(quantity(1, restated).unit_items())
    if dict(quantity(1, restated).to_root_units().unit_items()).get("radian") == 1:
        name = {"1": "rad", "1/s": "rad/s", "1/s^2": "rad/s^2"}.get(name, name)
    if name == "1/s" and (spelled == {"minute": -1} or any("hertz" in word for word in spelled)):
        name = "Hz"  # both count cycles
    elif name == "K" and quantity(0.0, restated).m_as(base):
        name = OnScale(name)
    elif name == "K" and any(word.startswith("delta_") for word in spelled):
        name = Difference(name)
    elif spelled.get("turn", 0) > 0 and name not in ("rad/s", "rad/s^2"):
        name = Turns(name)
    return cast(Numbers, converted if np.ndim(values) else float(converted)), name


def check_unit(found: str | None, expected: str | None) -> None:
    """Raise ValueError unless a value in the SI unit `found` may stand for `expected`."""
    if found is None or expected is None:
        return
    if {found, expected} == {"Hz", "rad/s"}:
        raise ValueError(
            f"it is in {found}, where {expected} is expected; Hz and 1/min count cycles and differ "
            "from rad/s and rpm by 2 pi"
        )
    if isinstance(found, OnScale) and isinstance(expected, Difference):
        raise ValueError(
            "it is a temperature, counted from absolute zero, where a difference is expected; give "
            "it in K, or as in '5 delta_degC'"
        )
    if isinstance(found, Difference) and isinstance(expected, OnScale):
        raise ValueError("it is a difference, where a temperature is expected; give degC or K")
    if found != expected and dimension(found) != dimension(expected):
        names = _readings(expected)[0].dimensionality
        gap = tuple(a - b for a, b in zip(dimension(expected), dimension(found), strict=True))
        hint = "; as forces, write lbf, ozf and kgf" * (gap == dimension("m/s^2"))
        raise ValueError(
            f"it has the dimension of {found}, where {expected} ({names}) is expected{hint}"
        )


def fits(found: str | None, expected: str | None) -> bool:
    """Whether `check_unit` passes."""
    try:
        check_unit(found, expected)
    except ValueError:
        return False
    return True


def to_si(value: Value, unit: str | None) -> float:
    """The SI value of a number, text or quantity that must have the dimension of `unit`."""
    if type(value) is float:
        return value
    number, found = measure(value, unit)
    check_unit(found, unit)
    return number


def si_array(values: Values, unit: str | None) -> FloatArray:
    """As `to_si`, for any array or sequence. None becomes NaN."""
    if is_quantity(values):
        array, found = _in_si(np.array(values.magnitude, dtype=float), values.units)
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


def stated_units(values: Values, unit: str | None) -> list[str]:
    """The SI units in which some values, that `si_array` takes, are given. Plain ones have none."""
    if is_quantity(values):
        return [_in_si(1.0, values.units)[1]]
    if isinstance(values, str):
        return [found] if (found := measure(values, unit).unit) else []
    if not isinstance(values, Iterable) or getattr(values, "dtype", np.dtype("O")).kind in "fiub":
        return []
    entries = values.ravel().tolist() if isinstance(values, np.ndarray) else values
    found_in = (stated_units(entry, unit) for entry in entries if type(entry) is not float)
    return list({(one, type(one)): one for found_ in found_in for one in found_}.values())


def si_difference(value: Values, unit: str | None) -> FloatArray:
    """As `si_array`, for differences, in which "5 degC" is 5 K."""
    if isinstance(value, list | tuple):
        return np.array([si_difference(entry, unit) for entry in value])
    unit = unit and str(unit)  # of no kind, so that it takes degC and delta_degC alike
    if is_quantity(value):
        return si_array(value, unit) - _in_si(0.0, value.units)[0]
    match = _NUMBER.fullmatch(spelling.plain_text(value)) if isinstance(value, str) else None
    return si_array(value, unit) - (to_si(f"0 {match[2]}", unit) if match else 0.0)


def convert(values: Numbers, unit: str | None, target: str) -> Numbers:
    """SI values in the `target` unit. With `unit` None they are taken to have its dimension."""
    expected = unit and str(unit)
    reading = _reading(target, expected)
    check_unit(expected, _in_si(1.0, reading)[1])
    factor, restated = _restated(reading)
    if isinstance(unit, Difference) and f"delta_{restated}" in registry():
        restated = registry().Unit(f"delta_{restated}")
    return cast(Numbers, registry().Quantity(values / factor, _base(restated)).m_as(restated))


def check_si(unit: str | None) -> None:
    """Raise ValueError unless the unit that is stated for a result, if any, is an SI unit."""
    if unit is not None and not math.isclose(to_si(f"1 {unit}", None), 1.0):
        raise ValueError("results are SI; give an SI unit and convert with result.to")
