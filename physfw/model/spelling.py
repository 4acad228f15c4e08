"""How handbooks spell units. A text becomes a product of powers of units that pint knows.

Some spellings have more than one reading: `lb` is a mass or a force, `F` a degree or a farad, and
in `J/kg K` the solidus covers both factors, while in `N/m*s` it covers one. `readings` lists them
all, and `physfw.model.units` chooses by the dimension that is wanted.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import accumulate, product
from typing import NamedTuple, TypeAlias

Factors: TypeAlias = tuple[tuple[str, float], ...]  # units by name, each with its exponent

_SIGNS = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{MASCULINE ORDINAL INDICATOR}"
    "\N{RING ABOVE}\N{DIVISION SLASH}\N{DOT OPERATOR}\N{BULLET OPERATOR}\N{BULLET}"
    "\N{MULTIPLICATION SIGN}{}",
    "----°°/····()",
)
_SCALE = r"K|C|F|R|[Kk]elvins?|[Cc]elsius|[Cc]entigrade|[Ff]ahrenheit|[Rr]ankine"
_WORD = r"[^\W\d]+"
# Phrases, replaced in this order before the text is cut into words.
_PHRASES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"\s+per\s+|^per\s+", "/"),
    (rf"(?:°|(?<!_)[Dd]eg(?:rees?|s)?)[ .]*({_SCALE})\b", lambda m: f" deg{m[1][0].upper()}"),
    (r"\b(?:delta|Δ)[ _]*deg([CF])", r"delta_deg\1"),
    (rf"\b(?:sq|square)[ .]+({_WORD})|({_WORD}) squared", r"\1\2^2"),
    (rf"\b(?:cu|cubic)[ .]+({_WORD})|({_WORD}) cubed", r"\1\2^3"),
    (r"\b(lb|oz|kg|g|pound|ounce|kilogram|gram)s?(?:[- ]force|[-_]f)\b", r"\1_force"),
    (r"\b(?:lb|pound)s?(?:[- ]mass|_m)\b", "lbm"),
    (r"\b(?:r|U|tr)\s*/\s*(min|s)", r"rev/\1"),
    (r"^(?:c|cycles?)\s*/\s*(?:s|sec|second)$", "cps"),
    (r"^(?:c|cycles?)\s*/\s*(?:min|minute)$", "cpm"),
    (r"\bA[-·. ]t\b", "A"),  # ampere-turns
    (r"(?<=[^1V])/\(?m(?=[KC]\b)", r"\g<0> "),  # W/mK is not per millikelvin
    (r"^kg/ms$", "kg/(m s)"),
    (r"^(k?N/[cm]?m)[ ·.]s$", r"\1*s"),  # damping; nothing is measured in N/(m s)
]
# Words that pint does not know, or takes for something else: amps for attometres per second, PS for
# petasiemens, a mil for an angle.
_ALIASES = dict(
    pair.split("=")
    for pair in """
    revs=rev RPM=rpm Rpm=rpm kRPM=krpm lbm=avoirdupois_pound lb_force=lbf oz_force=ozf kg_force=kgf
    g_force=gf kp=kgf Kgf=kgf Kg=kg KG=kg Kgs=kg gm=g gms=g Km=km KN=kN KW=kW kw=kW KJ=kJ KV=kV
    KHz=kHz khz=kHz hz=Hz HZ=Hz KPa=kPa Kpa=kPa kpa=kPa Mpa=MPa Gpa=GPa psia=psi PSI=psi Msi=Mpsi
    HP=hp Hp=hp bhp=hp PS=metric_horsepower btu=Btu Sec=s Min=min Hr=hr mil=thou mils=thou ins=in
    amps=A Amp=A Amps=A AT=A Ohm=ohm Ohms=ohm kOhm=kohm mOhm=mohm MOhm=Mohm Volt=V Volts=V Watt=W
    Watts=W Kelvin=K Celsius=degC centigrade=degC Fahrenheit=degF oC=degC oF=degF R=degR degK=K
    Deg=deg DEG=deg Gauss=G ips=in/s fpm=ft/min cfm=ft^3/min gpm=gal/min lpm=L/min
    dimensionless=1 μ_0=mu_0
    """.split()  # noqa: SIM905
)
# Words with several meanings wherever they stand, the likeliest first.
_AMBIGUOUS = {
    "C": ["C", "degC"],
    "F": ["F", "degF"],
    "Gs": ["G", "Gs"],
    "cps": ["Hz", "rev/s", "centipoise"],
    "cpm": ["1/min", "rpm"],
}
_POUND = re.compile(r"(ft|in|)(lb|oz|pound|ounce)s?(ft|in|)")
# Symbols that are run together, as in kgm2, Nms and J/kgK. An exponent belongs to the last one.
_FIRST = r"[kmMμu]?(?:N|Pa|J|W|V|A)|Wb|T|H|kgf?|gf?|lb[fm]?|ozf?|ft|in|hr|Ω"
_NEXT = r"mm|cm|m|s|K|kg|in|ft|lbf?|ozf?|A"
_RUN_TOGETHER = re.compile(rf"({_FIRST})({_NEXT})({_NEXT})?")
_MISREAD = re.compile(r".?(N[cm]?ms?|Pas)|ftlb|Tm")  # pint reads Nm as a count of yarn
_NAME_WITH_DIGITS = r"\w*H2O\w*|\w+_[A-Z]?\d+\w*|(?:g|mu|eps)0"  # these are no exponents
_EXPONENT = r"(?:\^|\*\*)\s*(?:\(([-+\d./ ]+)\)|([-+]?\d*\.?\d+))|(-?\d+)"
_TOKEN = re.compile(
    rf"([*/(])|({_NAME_WITH_DIGITS}|{_WORD}|°(?![A-Za-z])|[%‰)]|1(?!\d))"
    rf"(?:\.?(?:\s*(?=[\^*]))?(?:{_EXPONENT}))?"
    r"|[\s·.]|-(?!\d)"
)


class _Word(NamedTuple):
    """A word of a unit, with its own exponent and the one that brackets and solidi give it."""

    text: str
    exponent: float
    outer: float = 1.0


def plain_text(text: str) -> str:
    """A text with its superscripts and typographic signs as one would type them."""
    raised = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", text).translate(_SIGNS)
    return unicodedata.normalize("NFKC", raised).translate(_SIGNS).strip()


def readings(text: str, is_known: Callable[[str], bool]) -> list[Factors]:
    """The ways to read a unit, the likeliest first. `is_known` says whether pint has a word."""
    text = plain_text(text)
    for phrase, replacement in _PHRASES:
        text = re.sub(phrase, replacement, text)
    depths = list(accumulate(({"(": 1, ")": -1}.get(sign, 0) for sign in text), initial=0))
    if depths[-1] or min(depths) < 0:
        raise ValueError("its brackets do not match")
    is_code = "*" in text.replace("**", "")  # which is read from left to right, as Python would
    found: list[Factors] = []
    for long_solidus in (not is_code, is_code):
        words = _words(_tokens(text), long_solidus)
        choices = [
            [tuple(_factors(meaning, word, is_known)) for meaning in _meanings(word, words)]
            for word in words
        ]
        found += [sum(choice, ()) for choice in product(*choices)]
    return list(dict.fromkeys(found))


def _tokens(text: str) -> Iterator[_Word]:
    """Words, brackets and solidi. The signs of multiplication, of which there are many, drop."""
    at = 0
    while at < len(text):
        if not (match := _TOKEN.match(text, at)):
            raise ValueError(f"{text[at:]!r} cannot be read; write it as in 'W/(m^2 K)'")
        at, token = match.end(), match[1] or match[2]
        if token and token != "*":
            exponent = Fraction((match[3] or match[4] or match[5] or "1").replace(" ", ""))
            yield _Word(token, float(exponent))


def _words(tokens: Iterator[_Word], long_solidus: bool) -> list[_Word]:
    """The words up to a closing bracket. A long solidus divides by all that follows it."""
    words: list[_Word] = []
    sign, divisor_due = 1, False
    for token in tokens:
        if token.text == "/" and not divisor_due:
            sign, divisor_due = -1, True
        elif token.text == ")" and not divisor_due:
            return [word._replace(outer=word.outer * token.exponent) for word in words]
        else:
            group = _words(tokens, long_solidus) if token.text == "(" else [token]
            words += [word._replace(outer=word.outer * sign) for word in group if word.text != "1"]
            sign, divisor_due = sign if long_solidus else 1, False
    if divisor_due:
        raise ValueError("nothing follows its '/'")
    return words


def _meanings(word: _Word, words: list[_Word]) -> list[str]:
    """What a word may stand for among all the `words` of its unit, the likeliest first."""
    text = _ALIASES.get(word.text, word.text)
    others = [(other.text, other.exponent * other.outer) for other in words if other is not word]
    if pound := _POUND.fullmatch(text):
        force = "lbf" if pound[2] in ("lb", "pound") else "ozf"
        both = [f"{pound[1]} {name} {pound[3]}" for name in (pound[2], force)]
        return both[::-1] if others in ([("in", -1)], [("in", -2)]) else both  # springs, and psi
    if text in ("kg", "g") and any(other in ("cm", "mm") for other, _ in others):
        both = [text, f"{text}f"]  # a servo's torque is in kg cm, and a pressure in kg/cm2
        return both[::-1] if text == "kg" and len(others) == 1 and others[0][1] < 0 else both
    if text == "g" and not others:
        return [text, "standard_gravity"]
    if text == "ms" and word.exponent < 0 and not others:
        return ["m s", text]
    return _AMBIGUOUS.get(text, [text])


def _factors(
    meaning: str, word: _Word, is_known: Callable[[str], bool]
) -> Iterator[tuple[str, float]]:
    """One meaning of a word as units with their exponents. The word's own goes to the last."""
    joined = _RUN_TOGETHER.fullmatch(meaning)
    if meaning == "kgs" and word.exponent == 1:  # a plural, unlike kgs-1
        meaning = "kg"
    elif joined and (_MISREAD.fullmatch(meaning) or not is_known(meaning)):
        meaning = " ".join(joined.groups(""))
    parts = _words(_tokens(meaning), long_solidus=False)
    for part in parts:
        name = {"rev": "turn", "%": "percent", "‰": "permille", "°": "deg"}.get(
            part.text, part.text
        )
        if not is_known(name):
            raise ValueError(f"{name!r} is not known; write it as in 'N m' or 'W/(m^2 K)'")
        own = word.exponent if part is parts[-1] or "/" in meaning else 1
        yield name, part.exponent * part.outer * own * word.outer
