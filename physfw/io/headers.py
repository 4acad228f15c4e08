"""The names and units of columns, as people and instruments spell them."""

import re
from functools import lru_cache

from physfw.arrays import FloatArray
from physfw.model.units import in_si, measure

_AMBIGUOUS_UNITS = {"C": "degC or coulomb", "F": "degF or farad"}
_AMBIGUOUS_UNITS |= {"Mm": "mm or megameter", "Ms": "ms or megasecond"}  # as title case leaves them
# The symbols that capitals leave recognisable: no other unit of the laboratory has their letters.
_SYMBOLS = "s ms us μs ns min m mm cm um μm km in ft kg kN kV uV μV mA uA μA kW kJ Hz kHz"
_SYMBOLS += " Pa hPa kPa MPa GPa mbar kohm degC degF"
_BY_CAPITALS = {symbol.upper(): symbol for symbol in _SYMBOLS.split()}
_LOST_IN_CAPITALS = re.compile(r"M(V|W|N|J|G|T|H|HZ|OHM)|NM|G|H")  # mV or MV, nm or Nm, ...
_WORD = re.compile(r"[^\W\d_²³]+")


@lru_cache(maxsize=1024)
def is_unit(text: str) -> bool:
    try:
        return bool(re.match(r"\D|1", text) and measure(f"1 {'1' if text == '-' else text}")[1])
    except ValueError:
        return False


def split_header(header: str, slashes: bool = False) -> tuple[str, str | None]:
    """The name and the unit in `x [mm]`, `x (mm)`, `x / mm`, `x in mm` or, if allowed, `x/mm`."""
    if match := re.fullmatch(r"(.+?)\s*\[\s*([^][]*?)\s*\]", header):
        index = match[2].isdigit() and " [" not in header
        return (header, None) if index else (match[1], match[2] or None)
    match = re.fullmatch(r"(.+?) (?:\[([^][]+)\]|\(([^()]+)\))( [^][]+)", header)
    if match and is_unit(unit := match[2] or match[3]) and not split_header("x" + match[4])[1]:
        return match[1] + match[4], unit  # x [mm] left
    for form in (
        r"(.+?)\s*\(\s*((?:[^()]|\([^()]*\))+?)\s*\)(?<!\(t\))",
        r"(.+?) (?:/|in) (.+)",
        *[r"(.+?)/(.+)"] * slashes,
    ):
        if (match := re.fullmatch(form, header)) and is_unit(match[2]):
            return match[1], match[2]
    if (match := re.fullmatch(r"(.+?) ?\((.+)\)", header)) and respelled(match[2]) != match[2]:
        return match[1], match[2]
    return header, None


def split_headers(headers: list[str]) -> list[tuple[str, str | None]]:
    """The names and units in a row of headers, with the case that capitals have cost the units."""
    slashes = all("/" in header for header in headers if header)
    pairs = [split_header(header or str(j + 1), slashes) for j, header in enumerate(headers)]
    # Symbols such as "P [MW]" are capitals by nature. Words, a unit such as MM, and a first column
    # in siemens are not.
    capitals = "".join(headers).isupper() and (
        pairs[0][1] in ("S", "MS")
        or any(re.search("[A-Z]{4}", name) or (unit and not is_unit(unit)) for name, unit in pairs)
    )
    return [(name, unit and _cased(name, unit, capitals)) for name, unit in pairs]


def _cased(name: str, unit: str, capitals: bool) -> str:
    if name.lower() == "time" and re.fullmatch("[mMuUμnN]?S", unit):  # not siemens
        return unit.lower()
    if not capitals:
        return respelled(unit)
    for word in filter(_LOST_IN_CAPITALS.fullmatch, _WORD.findall(unit)):
        raise ValueError(
            f"the unit {word!r} of {name!r} is ambiguous in a header of capitals; write it in its "
            "own case, or in full, as in millivolt or megavolt"
        )
    return respelled(_WORD.sub(lambda word: _BY_CAPITALS.get(word[0], word[0]), unit))


def respelled(unit: str) -> str:
    """A unit such as Volts, KHZ or Deg C in the case that makes it one. Others stay as they are."""

    def cased(word: re.Match[str]) -> str:
        if is_unit(word[0]) or _LOST_IN_CAPITALS.fullmatch(word[0].upper()):
            return word[0]
        return _BY_CAPITALS.get(word[0], word[0].lower() if len(word[0]) > 2 else word[0])

    joined = re.sub(r"(?i)\bdeg(?:rees?)? ([CFR])\b", r"deg\1", unit)
    if is_unit(joined):
        return joined
    return lowered if is_unit(lowered := _WORD.sub(cased, joined)) else unit


def column_in_si(values: FloatArray, unit: str | None) -> tuple[FloatArray, str | None]:
    """An array in a unit as an array in SI, with the name of the SI unit."""
    if unit is None:
        return values, None
    if match := re.search(r"\bM[ms](?![a-z])|^[CF]$", unit):
        raise ValueError(f"the unit {match[0]!r} is ambiguous; write {_AMBIGUOUS_UNITS[match[0]]}")
    return in_si(values, "1" if unit == "-" else unit)
