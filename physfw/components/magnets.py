"""Coils, and the magnets that they drive.

One co-energy W(x, i) gives both the force, dW/dx, and the flux linkage, dW/di. The ledger stores
i dW/di - W, and books what the coil's supply delivers, voltage times current, as supplied.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Self, TypeAlias

import attrs
import sympy
from attrs import frozen
from sympy import Expr

from physfw.components.antiderivatives import antiderivative
from physfw.components.force_maps import coenergy_of
from physfw.components.line import MECHANICAL, relative
from physfw.errors import ModelError
from physfw.model.component import RESULT, Handle, HeatPort, Scope, TypedComponent
from physfw.model.domains import ELECTRICITY
from physfw.model.fields import (
    FORCE,
    Field,
    Law,
    OptionalField,
    ScalarField,
    field,
    heat_port,
)
from physfw.model.ports import MechanicalPort, NetworkPort, span
from physfw.model.rewriting import names_in
from physfw.model.signals import Table
from physfw.model.symbols import TINY, Variable, held, rate, t
from physfw.model.terms import (
    Inductance,
    Loss,
    Output,
    Potential,
    Require,
    Share,
    Source,
    State,
    Term,
)
from physfw.model.types import Scalar

if TYPE_CHECKING:
    from physfw.fields import ForceMap

# The share of its range by which a force map may be extrapolated. That lets a plunger overshoot a
# stop at the end of its map, while the spline is still close to its last points.
OVERHANG = 0.02

# A field that may be left out, and whose name on the handle is that of a result.
FieldAndResult: TypeAlias = Field[Scalar | Law | None, Expr]
_Symbols: TypeAlias = Field[object, tuple[Variable, ...]]


@frozen
class Coil(TypedComponent):
    """voltage = resistance current + inductance d(current)/dt + back_emf.

    Put it between two terminals, or else give either the `current` or the `voltage` and no ports.
    The magnets that it drives are in series, and add their back-EMF and inductance.

    Parameters
    ----------
    name : str
    current : A, optional
        The drive, as any signal.
    voltage : V, optional
        The drive, in place of a current.
    resistance : ohm
    inductance : H, optional
        If left out, the current follows the voltage at once. Give 0 if its magnets hold all of it.
        One that depends on a position x pulls with current^2 d(inductance)/dx / 2.
    current0 : A, optional
        The initial current, under a voltage with an inductance or between terminals.
    heat_to : thermal node, optional
        Receives its loss.

    Attributes
    ----------
    current : A
    voltage, back_emf : V
    power : W
        voltage current.
    loss : W
        resistance current^2.
    v, i : V, A
        Between terminals only: the voltage of b less that of a, and the current from b to a.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> coil = m.add(pf.Coil("coil", voltage="6 V", resistance="6 ohm", inductance="6 mH"))
    >>> print(round(pf.simulate(m, "1 ms").max(coil.current), 4))  # 1 - exp(-1)
    0.6321
    """

    current: FieldAndResult = field("A", default=None)
    voltage: FieldAndResult = field("V", default=None)
    resistance: ScalarField = field("ohm", default=0, least=0)
    inductance: OptionalField = field("H", default=None, least=0)
    current0: OptionalField = field("A", default=None, fixed=True)
    heat_to: HeatPort = heat_port()
    connects = (ELECTRICITY.name,)
    _may_be_node = True
    back_emf = power = loss = v = i = RESULT

    def terms(self, *ports: NetworkPort) -> Iterator[Term]:
        i, emf, L = self.var("current"), self.var("back_emf"), self.var("_inductance")
        R, own = self.resistance, sympy.sympify(self.inductance or 0)
        lags = self.voltage is not None and self.inductance is not None
        if (self.current is not None) + (self.voltage is not None) + bool(ports) != 1:
            raise ModelError(
                "it needs one drive; give either 'current' or 'voltage', or put it on terminals"
            )
        if self.current0 is not None and not (lags or ports):
            raise ModelError("'current0' needs a 'voltage' and an 'inductance'; leave it out")
        if own.has(i):
            raise ModelError(
                "'inductance' depends on its current; state saturation as a Magnet's 'coenergy'"
            )
        voltage, known = self.voltage, i
        if ports:
            voltage, rest = self.var("v"), R * i + emf - self.var("_linked_emf")
            a, b = ports
            yield Inductance(a, b, self.var("_linkage"), self.current0, rest)
            yield Output("current", self.var("i"), "A")
        elif voltage is None:
            voltage = R * i + L * rate(i) + emf
            yield Output("current", self.current, "A")
        elif lags:
            yield Require(
                L - TINY,
                "its inductance, with that of its magnets, is not positive; give a larger "
                "'inductance', or leave it out to neglect it",
            )
            yield State("current", (voltage - R * i - emf) / L, self.current0 or 0, "A")
        else:
            known = sympy.S.Zero
            yield Require(R - TINY, "nothing limits its current; give 'resistance' or 'inductance'")
            yield Require(
                -self.var("_inductive"),
                "it drives a magnet that has inductance; give 'inductance', even if only 0",
            )
            yield Output("current", (voltage - emf) / R, "A")
        yield Loss(held(i), R * i, self.heat_to)
        if own != 0:
            yield from _field_energy(own * i**2 / 2, i)
        yield Output("voltage", voltage, "V")
        yield Output("power", voltage * i, "W")
        yield Output("loss", R * i**2, "W")
        # Its magnets add to the next five outputs. They take their back-EMF at `_known_current`,
        # which is zero where the current follows from the back-EMF, to avoid an algebraic loop.
        yield Output("back_emf", rate(own) * i, "V")
        yield Output("_linkage", own * i, "Wb")
        yield Output("_linked_emf", rate(own) * i, "V")  # the back-EMF that the linkage explains
        yield Output("_inductance", own, "H")
        yield Output("_inductive", 0)
        yield Output("_known_current", known, "A")


@frozen
class Magnet(TypedComponent):
    """A force on b that depends on x = b - a and on a current.

    It acts between two lines, shafts or points, or on a joint. Given a `Coil` as its current, it
    acts back on that coil. All else in its law is read as a signal.

    Parameters
    ----------
    name : str
    force : N or N m, optional
        A `Table` in x, a `physfw.fields.ForceMap`, an expression, or a function of `x` and
        `current`.
    current : A, optional
        A `Coil`, an expression such as `-coil.current`, or any signal. A permanent magnet has none.
    rated_current : A, optional
        The current at which a law holds that leaves the current out. The force is in proportion.
    coenergy : J, optional
        In place of `force`: a function W of `x` and `current`. The force is dW/dx, and the flux
        linkage dW/d(current).

    Attributes
    ----------
    force : N or N m
        Positive towards larger x.
    current : A
    power : W
        force v.
    x, v : m and m/s, or rad and rad/s
        b - a, which between points is their distance, and its rate.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> cone = m.add(pf.Mass("cone", "10 g"))
    >>> suspension = m.add(pf.Spring("suspension", "2 N/mm"), cone)
    >>> coil = m.add(pf.Coil("coil", voltage="3 V", resistance="6 ohm"))
    >>> motor = m.add(pf.Magnet("motor", "5 N", coil, rated_current="1 A"), cone)
    >>> print(round(pf.equilibrium(m).to(cone.x, "mm"), 6))
    1.25
    """

    force: Field["Scalar | Law | Table | ForceMap | None", Expr] = field(FORCE, default=None)
    current: Field[Scalar | Law | Handle | Coil | None, Expr] = field("A", default=None)
    rated_current: OptionalField = field("A", default=None, kw_only=True)
    coenergy: OptionalField = field("J", default=None, kw_only=True)
    _map: Field[object, "ForceMap | None"] = attrs.field(default=None, kw_only=True, repr=False)
    # The parameters and the coils that its fields refer to.
    _parameters: _Symbols = attrs.field(default=(), kw_only=True, repr=False, alias="parameters")
    _coils: _Symbols = attrs.field(default=(), kw_only=True, repr=False, alias="coils")
    connects = MECHANICAL
    power = x = v = RESULT

    def __attrs_post_init__(self) -> None:
        law = self.force
        if isinstance(self.current, Handle) and "current" in dir(self.current):
            object.__setattr__(self, "current", self.current.current)
        if isinstance(law, Table):
            object.__setattr__(self, "force", lambda x: law(x))
        elif hasattr(law, "flux_linkage"):
            object.__setattr__(self, "force", None)
            object.__setattr__(self, "_map", law)

    def _within_scope(self, scope: Scope) -> Self:
        used = names_in([self.force, self.current, self.rated_current, self.coenergy])
        parameters = tuple(Variable(n, self._model) for n in sorted(used) if n in scope.parameters)
        coils = tuple(
            each.var()
            for each in scope.components
            if isinstance(each, Coil) and used & {each.var("current").name, each.var("i").name}
        )
        known = (parameters, coils) == (self._parameters, self._coils)
        return self if known else attrs.evolve(self, parameters=parameters, coils=coils)

    def terms(self, a: MechanicalPort, b: MechanicalPort) -> Iterator[Term]:
        x, v = self.var("x"), self.var("v")
        law, coil = self._driven(self._law(a, b))
        i = self.var("current") if coil is None else coil.part("current")
        if self.force is not None:
            force, (direct, coenergy) = law, _split(law, x, i, coil is not None, self._signals(law))
        else:
            force, direct, coenergy = _derivative(law, x), sympy.S.Zero, law
        if direct != 0:
            yield Source(v, direct)
        if coenergy != 0:
            signals = {s: held(s) for s in coenergy.free_symbols - {x, i, t}}
            yield from _field_energy(coenergy.xreplace(signals), i)
        if coil is not None:
            yield from self._induction(coil, direct, coenergy)
        if self._map is not None:
            yield from self._on_map(self._map)
        current = i if self.current is None and coil is not None else self.current
        yield Output("current", 0 if current is None else current, "A")
        yield Output("force", force, FORCE)
        yield Output("power", force * v, "W")
        yield from relative(span(a, b))

    def _law(self, a: MechanicalPort, b: MechanicalPort) -> Expr:
        """The force or the co-energy as it was given, in the magnet's own x."""
        x = self.var("x")
        given = [law for law in (self.force, self.coenergy, self._map) if law is not None]
        if len(given) != 1:
            raise ModelError("it needs one law; give either 'force' or 'coenergy'")
        if self._map is not None:
            return coenergy_of(self._map, x, self.var("current"))
        law: Expr = given[0]
        if "point" in (a.kind, b.kind):
            return law
        return law.xreplace({b.x: x + a.x} if b.x.is_Symbol else {a.x: b.x - x})

    def _driven(self, law: Expr) -> tuple[Expr, Variable | None]:
        """The law in the current of its coil, and that coil; without one, in its own current."""
        i, aliases = self.var("current"), {c.part("i"): c.part("current") for c in self._coils}
        has_current = law.has(i, *aliases, *aliases.values())
        if self.coenergy is not None and not law.has(self.var("x")):
            raise ModelError("'coenergy' gives no force; write it as a function of x and current")
        if self.rated_current is not None and has_current:
            raise ModelError("'rated_current' scales a law that leaves the current out; remove one")
        if self.rated_current is None and self.current is not None and not has_current:
            raise ModelError(
                "its law does not depend on the current; give the 'rated_current' at which it "
                "holds, or a function of x and current"
            )
        if self.rated_current == 0:
            raise ModelError("'rated_current' is zero; give the current at which its law holds")
        if self.rated_current is not None:
            law = law * i / self.rated_current
        if self.current is None and law.has(i):
            raise ModelError("its law depends on the current; give 'current', a value or a Coil")
        driven = (law.xreplace({i: self.current}) if law.has(i) else law).xreplace(aliases)
        coils = [coil for coil in self._coils if driven.has(coil.part("current"))]
        if len(coils) > 1:
            first, second = (coil.part("current").name for coil in coils[:2])
            raise ModelError(f"it depends on both {first!r} and {second!r}; add a Magnet for each")
        return (driven, coils[0]) if coils else (law, None)

    def _signals(self, law: Expr) -> set[Expr]:
        """The symbols of a law that can change in a run."""
        return {symbol for symbol in law.free_symbols if symbol not in self._parameters}

    def _induction(self, coil: Variable, direct: Expr, coenergy: Expr) -> Iterator[Term]:
        """What it adds to its coil: d(linkage)/dt = inductance di/dt + back-EMF."""
        i, x = coil.part("current"), self.var("x")
        signals = sorted(coenergy.free_symbols - {x, i}, key=str)
        linkage = _derivative(coenergy, i)
        inductance = _derivative(linkage, i)
        emf = sum(_derivative(linkage, s) * rate(s) for s in (x, *signals))
        yield Share(coil.part("_linkage"), linkage)
        yield Share(coil.part("_linked_emf"), emf)
        emf += _derivative(direct, i) * self.var("v")
        yield Share(coil.part("back_emf"), emf.xreplace({i: coil.part("_known_current")}))
        yield Share(coil.part("_inductance"), inductance)
        yield Share(coil.part("_inductive"), int(inductance != 0))
        # The force was integrated over x with all other variables fixed. If one of them moves,
        # it may be x under another name, and the inductance would be wrong.
        for s in signals if self.force is not None else ():
            if s != t and s in self._signals(inductance):
                yield Require(
                    -(rate(s) ** 2),
                    f"its inductance cannot be found, as 'force' depends on {s.name!r}; write "
                    "it as a function of x and current, or give 'coenergy'",
                )

    def _on_map(self, grid: "ForceMap") -> Iterator[Require]:
        for name, knots in (("x", grid.position), ("current", grid.current)):
            low, high = min(knots), max(knots)
            slack = OVERHANG * (high - low)
            beyond = f"its {name} is outside its map, {low:g} to {high:g}; map a wider range"
            if slack:
                yield Require(self.var(name) - low + slack, beyond)
                yield Require(high + slack - self.var(name), beyond)


def _field_energy(coenergy: Expr, i: Expr) -> Iterator[Potential]:
    """The potential -W gives the force dW/dx. Adding i dW/di makes it the field's energy."""
    yield Potential(-coenergy.xreplace({i: held(i)}))
    if coenergy.has(i):
        yield Potential(held(i * _derivative(coenergy, i)))


def _split(force: Expr, x: Expr, i: Expr, on_coil: bool, signals: set[Expr]) -> tuple[Expr, Expr]:
    """Split a force into a part that is applied as a `Source`, and the co-energy of the rest.

    A force in proportion to the current stores no energy, so it needs no integral. The force at
    zero current (cogging) is stored wherever its integral can be found.
    """
    unpowered = force.xreplace({i: sympy.S.Zero})
    if unpowered.has(sympy.nan, sympy.zoo):
        raise ModelError("'force' has no value at zero current; give a law that is finite there")
    direct, stored = force - unpowered, sympy.S.Zero
    if on_coil and _derivative(_derivative(force, i), i) != 0:
        direct, stored = sympy.S.Zero, antiderivative(direct, x)
        if stored is None:
            raise ModelError(
                "its inductance needs the integral of 'force' over x, which has no closed form; "
                "give 'coenergy' instead, or write the force with a Table"
            )
    varies = signals & unpowered.free_symbols - {x}
    cogging = None if varies else antiderivative(unpowered, x)
    return (direct + unpowered, stored) if cogging is None else (direct, stored + cogging)


def _derivative(law: Expr, by: Expr) -> Expr:
    """The derivative of a law away from its jumps."""
    return law.diff(by).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)
