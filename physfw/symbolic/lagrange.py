"""The principle of Lagrange and d'Alembert, applied to the terms of a model.

The virtual work of all forces, those of inertia included, is zero. Along the speed u_j:

    rigid body       -m a . dv/du_j - (J w' + w x J w) . dw/du_j, with w in the body's axes
    Kinetic T        -d/dt dT/du_j + dT/dq_j
    Potential V      -dV/dq_j
    Source, Loss     +force or -force, times d(velocity)/du_j
    a constraint     its multiplier times d(velocity)/du_j

The factors of the accelerations make the mass matrix, and the rest is the forcing. For bodies this
is the form of Kane and Levinson, Dynamics: Theory and Applications (1985).
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement
from numbers import Real
from typing import TYPE_CHECKING, get_args

import attrs
import sympy
from sympy import Basic, Expr, ImmutableMatrix, Matrix, Symbol

from physfw.errors import ModelError
from physfw.model import terms
from physfw.model.loops import Iterate
from physfw.model.model import Declaration, Model
from physfw.model.ports import Thermal
from physfw.model.symbols import GRAVITY, Held
from physfw.symbolic.calculus import Differential, Partials, combination
from physfw.symbolic.equations import ContactLaw, EquationsOfMotion, FrictionLaw, LatchLaw, ResetLaw
from physfw.symbolic.forms import plain_form, shortened
from physfw.symbolic.kinematics import IDENTITY, ZERO, Linkage, Placement, Restraint
from physfw.symbolic.networks import network_laws
from physfw.symbolic.variables import Variables

if TYPE_CHECKING:
    from physfw.simulation.system import System

# A derivation takes about a millisecond for each unit of size: 6 s for a planar chain of 30 links
# (9,487), and 7 s for a truss of beams with 108 speeds (5,565).
MAX_SIZE = 10_000
TEXTBOOK_SPEEDS = 3  # the terms of a body that more speeds move are too long to be worth tidying
ONE = sympy.S.One
_LAWS = (
    *(terms.Kinetic, terms.Potential, terms.Source, terms.Loss, terms.Constraint, terms.Contact),
    *(terms.Stick, terms.State, terms.Store, terms.Flow, terms.Switch),
    *get_args(terms.BranchTerm),
)


def derive(model: "Model | System", max_size: float = MAX_SIZE) -> EquationsOfMotion:
    """Derive a model's equations of motion in sympy, with its parameters left as symbols.

    Parameters
    ----------
    model
        A `Model` or a compiled `System`.
    max_size
        A larger model is refused at once with a `ModelError`. Its size is the number of distinct
        operations in its laws, plus n^2 for each body that n freedoms join to the ground, plus
        3^k for each body in space behind k hinges.

    Returns
    -------
    EquationsOfMotion
        mass_matrix d(speeds)/dt = forcing + constraint_jacobian^T multipliers, and the rest.

    Examples
    --------
    >>> import physfw as pf
    >>> m = pf.Model()
    >>> mass = m.add(pf.Mass("mass", 2))
    >>> spring = m.add(pf.Spring("spring", m.parameter("k", "100 N/m")), mass)
    >>> eom = pf.derive(m)
    >>> eom.mass_matrix, eom.forcing
    (Matrix([[2]]), Matrix([[-k*mass.x]]))
    """
    if not isinstance(max_size, Real) or not max_size > 0:
        raise ModelError(f"max_size is {max_size!r}; give a positive number.")
    if isinstance(model, Model):
        return derive_declared(model.declaration(), max_size)
    if not hasattr(model, "dae"):
        raise ModelError(f"derive takes a Model or a compiled System, not {model!r}.")
    return derive_declared(
        attrs.evolve(model.dae.declaration, parameters=model.parameters), max_size
    )


def derive_declared(declaration: Declaration, max_size: float = MAX_SIZE) -> EquationsOfMotion:
    """The equations of a model that has passed its checks."""
    variables = Variables(declaration)
    read = variables.read_by(list(_laws(declaration)))
    if any(isinstance(part, Iterate) for part in read):
        raise ModelError(
            f"{declaration.name!r} has no equations in closed form: the place at which a Profile "
            "touches is found by a search. See system.equations, or use a Sphere, Capsule or Box."
        )
    linkage = Linkage(variables, read)
    if (size := len(read) + linkage.size()) > max_size:
        raise ModelError(
            f"{declaration.name!r} is too large to derive in sympy: its size is {size:,}, "
            f"and the limit is {max_size:,}. Use fewer elements or joints in a row, or raise "
            "max_size and expect to wait."
        )
    for q, _ in variables.each(terms.Coordinate):
        variables.add_coordinate(q)
    linkage.place()
    return _equations(variables, linkage)


def _laws(declaration: Declaration) -> Iterator[Basic]:
    """The expressions in those terms that enter the equations."""
    for part in declaration.parts:
        for term in part.terms:
            if isinstance(term, _LAWS):
                yield from (x for x in attrs.astuple(term) if isinstance(x, Basic))
            elif isinstance(term, terms.Reset):
                yield from (x for pair in term.values for x in pair)
                yield from [term.when] if isinstance(term.when, Basic) else []


class VirtualWork:
    """The sums that make the mass matrix, the forcing and the energies."""

    def __init__(self, variables: Variables, linkage: Linkage) -> None:
        self.variables, resolve = variables, variables.resolve
        self.masses: dict[Symbol, list[tuple[Expr, Partials]]] = defaultdict(list)  # row by row
        self.forces: list[tuple[Expr, Partials]] = []  # each with its direction
        self.kinetic: list[Expr] = []
        self.potential: list[Expr] = []
        for name, frame in linkage.frames.items():
            self._add_body(frame, linkage.poses[name].at(variables.vector(frame.position)))
        for _, kinetic in variables.each(terms.Kinetic):
            self._add_kinetic(resolve(kinetic.energy))
        for name, potential in variables.each(terms.Potential):
            if variables.by_speeds(resolve(potential.energy)):
                raise ModelError(
                    f"The potential energy of {name.name!r} depends on a speed; mark that part "
                    "with held(), or state it as a Loss or a Source."
                )
            self._add_potential(resolve(potential.energy))
        for _, source in variables.each(terms.Source):
            self._add_force(resolve(source.force), resolve(source.velocity))
        for _, loss in variables.each(terms.Loss):
            self._add_force(-resolve(loss.force), resolve(loss.velocity))

    def _add_force(self, force: Expr, velocity: Expr) -> None:
        self.forces.append((force, self.variables.by_speeds(velocity)))

    def _add_potential(self, energy: Expr) -> None:
        self.potential.append(energy)
        self.forces.append((-ONE, self.variables.variation(energy)))

    def _add_kinetic(self, energy: Expr) -> None:
        self.kinetic.append(energy)
        self.forces.append((ONE, self.variables.variation(energy)))
        for u, momentum in self.variables.by_speeds(energy).items():
            self.masses[u].append((ONE, self.variables.by_speeds(momentum)))
            self._add_force(-self.variables.bias(momentum), u)

    def _add_body(self, frame: terms.Frame, pose: Placement) -> None:
        variables = self.variables
        mass, gravity = variables.resolve(frame.mass), variables.vector(GRAVITY)
        self._add_potential(-mass * _dot(gravity, pose.position))
        velocity, spin = pose.position.applyfunc(variables.rate), pose.body_spin
        self._add_inertia(mass * IDENTITY, velocity, ZERO)
        if frame.inertia is not None:
            spatial = isinstance(frame.inertia, tuple)
            given = Matrix(frame.inertia) if spatial else sympy.diag(0, 0, frame.inertia)
            inertia = given.applyfunc(variables.resolve)
            self._add_inertia(inertia, spin, spin.cross(inertia * spin))

    def _add_inertia(self, inertia: Matrix, velocity: Matrix, gyroscopic: Matrix) -> None:
        """Add the force -(inertia velocity' + gyroscopic), which acts along a 3-vector velocity."""
        slopes = [self.variables.by_speeds(entry) for entry in velocity]
        speeds = dict.fromkeys(u for slope in slopes for u in slope)
        partials = {u: [slope.get(u, 0) for slope in slopes] for u in speeds}
        entries = inertia.todok().items()
        tidy = shortened if len(speeds) <= TEXTBOOK_SPEEDS else lambda x: x

        def product(left: Sequence[Expr], right: Sequence[Expr]) -> Expr:
            return sympy.Add(*(J * _dot([left[i]], [right[j]]) for (i, j), J in entries))

        self.kinetic.append(tidy(product(velocity, velocity) / 2))
        bias = [tidy(self.variables.bias(entry)) for entry in velocity]
        for u, along in partials.items():
            self._add_force(tidy(-product(along, bias) - _dot(gyroscopic, along)), u)
        for u, w in combinations_with_replacement(speeds, 2):
            entry = tidy(product(partials[u], partials[w]))
            for row, column in {u: w, w: u}.items():
                self.masses[row].append((entry, {column: ONE}))


def _dot(left: Iterable[Expr], right: Iterable[Expr]) -> Expr:
    """It skips zeros: before sympy multiplies by one, it searches the other factor for infinity."""
    return sympy.Add(*(a * b for a, b in zip(left, right, strict=True) if a != 0 and b != 0))


def _heat_received(variables: Variables) -> Partials:
    """The heat that flows into each store. A weighted temperature shares it by its weights."""
    stores = dict(variables.each(terms.Store))
    weights = Differential(lambda x: {x: ONE} if x in stores else {})
    deposits: list[tuple[Expr, Expr | None]] = []

    def temperature(port: Thermal | None) -> Expr | None:
        return None if port is None else port.T

    for _, flow in variables.each(terms.Flow):
        deposits += [(flow.power, flow.target), (-flow.power, flow.source)]
    for _, loss in variables.each(terms.Loss):
        deposits.append((loss.force * loss.velocity, temperature(loss.heat_to)))
    for force, stick in variables.each(terms.Stick):
        deposits.append((-force * stick.velocity, temperature(stick.heat_to)))
    return combination(
        (power, weights(variables.resolve(T))) for power, T in deposits if T is not None
    )


def _other_states(variables: Variables) -> dict[Symbol, Expr]:
    """State the laws of temperatures and other states, and return the balances of heat."""
    heat, balances = _heat_received(variables), {}
    for T, store in variables.each(terms.Store):
        if store.capacity == 0:
            balances[T] = heat.get(T, sympy.S.Zero)
        else:
            variables.state_laws[T] = heat.get(T, sympy.S.Zero) / store.capacity
    return balances


def _restraints(variables: Variables, linkage: Linkage) -> list[Restraint]:
    """The holonomic constraints, and then the non-holonomic ones."""
    holonomic, others = list(linkage.closures), []
    for force, term in variables.each(terms.Constraint):
        signals = () if term.position is None else sympy.S(term.position).atoms(Held)
        varies = any(signal.free_symbols - variables.parameters.keys() for signal in signals)
        if term.position is None or (varies and term.velocity is not None):
            others.append(Restraint(force, None, variables.resolve(term.velocity)))
        else:
            position = variables.resolve(term.position)
            holonomic.append(Restraint(force, position, variables.rate(position)))
    return holonomic + others


def _equations(variables: Variables, linkage: Linkage) -> EquationsOfMotion:
    plain, resolve, speeds = plain_form(), variables.resolve, list(variables.speeds)

    def law(stated: Basic | float) -> Expr:
        return plain(resolve(stated))

    def column(entries: Iterable[Expr]) -> ImmutableMatrix:
        listed = [plain(entry) for entry in entries]
        return ImmutableMatrix(len(listed), 1, listed)

    def matrix(rows: list[Partials]) -> ImmutableMatrix:
        place = {u: j for j, u in enumerate(speeds)}
        entries = {(i, place[u]): plain(x) for i, row in enumerate(rows) for u, x in row.items()}
        return ImmutableMatrix(sympy.SparseMatrix(len(rows), len(speeds), entries))

    def reset_law(owner: Symbol, reset: terms.Reset) -> ResetLaw:
        when = reset.when
        when = (
            terms.Clock(law(when.period), law(when.offset))
            if isinstance(when, terms.Clock)
            else law(when)
        )
        return ResetLaw(owner.name, when, {law(x): law(value) for x, value in reset.values})

    store_rates, balances = network_laws(variables)
    balances = _other_states(variables) | balances
    state_rates = {x: plain(variables.rate(x)) for x in variables.state_laws}
    state_rates |= {x: law(rate) for x, rate in store_rates.items()}
    work, restraints = VirtualWork(variables, linkage), _restraints(variables, linkage)
    contacts, sticks = dict(variables.each(terms.Contact)), dict(variables.each(terms.Stick))
    velocities = {restraint.multiplier: restraint.velocity for restraint in restraints}
    velocities |= {force: variables.rate(resolve(x.gap)) for force, x in contacts.items()}
    velocities |= {force: resolve(x.velocity) for force, x in sticks.items()}
    forcing = combination(work.forces)
    equations = EquationsOfMotion(
        coordinates=list(variables.coordinates),
        speeds=speeds,
        accelerations=list(variables.speeds.values()),
        parameters=variables.parameters,
        coordinate_rates=column(variables.coordinates.values()),
        mass_matrix=matrix([combination(work.masses[u]) for u in speeds]),
        forcing=column(forcing.get(u, sympy.S.Zero) for u in speeds),
        kinetic=plain(sympy.Add(*work.kinetic)),
        potential=plain(sympy.Add(*work.potential)),
        constraints=column(x.position for x in restraints if x.position is not None),
        velocity_constraints=column(x.velocity for x in restraints if x.position is None),
        contacts={f: ContactLaw(law(x.gap), law(x.restitution)) for f, x in contacts.items()},
        friction={
            force: FrictionLaw(law(x.velocity), law(x.limit), law(x.breakaway))
            for force, x in sticks.items()
        },
        across={
            force: variables.symbol(force.name.removesuffix(x.name) + x.across)
            for force, x in sticks.items()
            if x.across
        },
        multipliers=list(velocities),
        constraint_jacobian=matrix([variables.by_speeds(v) for v in velocities.values()]),
        constraint_bias=column(map(variables.bias, velocities.values())),
        state_rates=state_rates,
        balances={T: law(heat) for T, heat in balances.items()},
        latches={s: LatchLaw(law(x.on), law(x.off)) for s, x in variables.each(terms.Switch)},
        resets=[reset_law(*each) for each in variables.each(terms.Reset)],
    )
    # Only now are all the conditions known.
    named = linkage.reactions | variables.tests
    equations.balances.update({name: plain(value - name) for name, value in named.items()})
    return equations
